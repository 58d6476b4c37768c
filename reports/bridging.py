"""The part of a comparison that says why the advice changed."""

from collections.abc import Mapping, Sequence
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import series_title
from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.common.headline import Card
from gadus.reports.common.inputs import series_as_read
from gadus.reports.numbers import amount, capital, listed, number, percent, stated
from gadus.reports.style import BLUE, GREY, ORANGE, with_unit

Steps = Sequence[Mapping[str, Any]]
"""The old run, and then each step towards the new one."""
_SET_BY = {
    "optimum": "the optimum",
    "overfishing": "the limit on overfishing",
    "risk": "the limit on risk",
    "rise": "the bound on rises",
}


def signed(value: float | None) -> str:
    return "+" * (value is not None and value > 0) + number(value)


def _noticeable(inputs: Mapping[str, float]) -> dict[str, float]:
    """Without the parts that are under 1% of the largest."""
    return {name: x for name, x in inputs.items() if abs(x) > 0.01 * max(map(abs, inputs.values()))}


def change_card(steps: Steps, inputs: Mapping[str, float], unit: str) -> Card:
    answer = "From {} to {}".format(
        *(f"{amount(one['tac'], unit)} in {one['year']}" for one in (steps[0], steps[-1]))
    )
    detail = " ".join(f"{step['step']}: {signed(step['change'])} {unit}".strip() + "." for step in steps[1:])
    parts = [f"{name[0].lower()}{name[1:]} {signed(x)}" for name, x in _noticeable(inputs).items()]
    detail += f" In the forecast, that comes from: {'; '.join(parts)}." * bool(parts)
    doubtful = any(step["verdict"] == "reject" or not step["converged"] for step in steps)
    detail += " A fit on the way is rejected or did not converge, so a part may be due to that." * doubtful
    return Card("Why did the advice change?", answer, detail, "caution" if doubtful else "plain")


def waterfall(steps: Steps, unit: str, ax: Axes) -> None:
    tacs = [step["tac"] for step in steps]
    starts, ends = np.array([0, *tacs[:-1], 0]), np.array([*tacs, tacs[-1]])
    colours = [GREY, *(BLUE if step["change"] > 0 else ORANGE for step in steps[1:]), GREY]
    texts = [number(tacs[0]), *(signed(step["change"]) for step in steps[1:]), number(tacs[-1])]
    rows = np.arange(len(texts))
    ax.barh(rows, ends - starts, left=starts, color=colours, height=0.6)
    ax.vlines(tacs, rows[:-1] - 0.3, rows[1:] + 0.3, color=GREY, linewidth=0.7)
    for row, right, text in zip(rows, np.maximum(starts, ends), texts, strict=True):
        ax.annotate(text, (right, row), (4, 0), textcoords="offset points", va="center")
    labels = [fill(step["step"], 24) for step in steps[1:]]
    ax.set_yticks(
        rows, [f"Old advice, {steps[0]['year']}", *labels, f"New advice, {steps[-1]['year']}"], size=9
    )
    ax.set(xlabel=with_unit("TAC", unit), xlim=(0, 1.25 * max(tacs) or 1), ylim=(len(rows) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=4)


def steps_table(steps: Steps, unit: str) -> Table:
    def row(step: Mapping[str, Any]) -> dict[str, Any]:
        cells = {"Step": step["step"], "Year": step["year"]}
        for prefix, title in {"": "TAC", "prey_": "TAC of the prey"}.items():
            if f"{prefix}tac" in step:
                cells[with_unit(title, unit)] = number(step[f"{prefix}tac"])
                cells[f"Change{' for the prey' * bool(prefix)}"] = signed(step[f"{prefix}change"])
        known = step["verdict"] != "reject"
        titles = {"b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy", "msy": with_unit("MSY", unit)}
        cells |= {title: number(step[key] if known else None) for key, title in titles.items()}
        cells["Verdict"] = step["verdict"] if step["converged"] else f"{step['verdict']}: NOT CONVERGED"
        return cells | {"Set by": _SET_BY.get(step["held_by"], f"the rule '{step['rule']}'")}

    caption = (
        "The study after each step. The parts depend on the order of the steps. A part of a few percent of "
        "MSY can be Monte Carlo error. The status is a median, and a rejected fit gives none."
    )
    shown = pd.DataFrame(map(row, steps)).fillna("–")
    return Table("change", pd.DataFrame(steps), caption, shown=shown, graded=["Verdict"])


def inputs_table(inputs: Mapping[str, float], unit: str) -> list[Block]:
    title = with_unit("Change in the TAC", unit)
    frame = pd.DataFrame({"Input": list(inputs), title: list(inputs.values())})
    caption = (
        "The same change, by the input of the forecast that caused it. Each run's forecast is repeated at "
        "its medians, and the inputs are replaced in this order."
    )
    shown = frame.assign(**{title: [signed(_noticeable(inputs).get(name, 0.0)) for name in inputs]})
    return [Table("change-by-input", frame, caption, shown=shown)] if inputs else []


def _series(fit: xr.DataTree) -> dict[str, "pd.Series[float]"]:
    """The yearly data of a fit. Those by age are summed over their ages."""
    found = {
        f"{one['stock']} {series_title(one['name'])}".strip(): pd.Series(one["values"], one["years"])
        for one in series_as_read(fit)
    }
    if not found and "residuals" in fit.children and "fleet" in fit["residuals"]:
        sums = fit["residuals"].to_dataset().to_dataframe().groupby(["fleet", "year"])["observed"].sum()
        found = {f"{name or 'catch'}, all ages": sums[name] for name in sums.index.unique("fleet")}
    return {name: values.groupby(level=0).mean() for name, values in found.items()}


def _years(years: Any) -> str:
    runs = np.split(np.asarray(years, dtype=int), np.flatnonzero(np.diff(years) > 1) + 1)
    return listed([f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)]) or "–"


def data_table(old: xr.DataTree, new: xr.DataTree) -> list[Block]:
    before, after, rows = _series(old), _series(new), []
    for name in {**before, **after}:
        was, now = (found.get(name, pd.Series(dtype=float)) for found in (before, after))
        shared, then = now.align(was, join="inner")
        revised = shared.index[~np.isclose(shared, then, rtol=1e-9, atol=0)]
        changes = (shared[revised] / then[revised] - 1).abs()
        years = [now.index.difference(was.index), was.index.difference(now.index), revised]
        if any(map(len, years)):
            rows.append((capital(name), *map(_years, years), percent(changes.max())))
    titles = ["Series", "Years added", "Years removed", "Years revised", "Largest revision"]
    return (
        [Table("changed-data", pd.DataFrame(rows, columns=titles), "What changed in the data.")]
        if rows
        else []
    )


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_setting(one)}" for key, one in value.items()) or "in the study"
    if isinstance(value, list):
        return ("; " if any(isinstance(one, Mapping) for one in value) else ", ").join(
            map(_setting, value)
        ) or "none"
    return "–" if value is None else stated(value, 4) if isinstance(value, float) else str(value)


def settings_table(settings: Sequence[tuple[Sequence[str], Any, Any]]) -> list[Block]:
    rows = [
        (f"[{key[0]}] {' '.join(key[1:])}" if key[1:] else key[0], _setting(before), _setting(after))
        for key, before, after in settings
    ]
    frame = pd.DataFrame(rows, columns=["Setting", "Old", "New"])
    caption = "What changed in the settings. Where a run states no value, this is its default."
    return [Table("changed-settings", frame, caption)] if rows else []


def change_section(
    steps: Steps,
    inputs: Mapping[str, float],
    settings: Sequence[tuple[Sequence[str], Any, Any]],
    fits: Sequence[xr.DataTree],
) -> Section:
    unit = fits[-1].attrs["unit"]
    caption = "From the old advice to the new, a step at a time."
    alt = "A waterfall chart of the TAC, with a bar for each cause of its change."
    figure = Figure("change", partial(waterfall, steps, unit), caption, alt)
    blocks = [
        figure,
        steps_table(steps, unit),
        *inputs_table(inputs, unit),
        *data_table(*fits),
        *settings_table(settings),
    ]
    return Section("From the old advice to the new", blocks)
