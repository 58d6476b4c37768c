"""The sections on a stock that gadus assessed: the standard graphs and tables, and their diagnostics."""

import json
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import FAN, SAMPLES
from gadus.reports.age_structured.diagnostics import diagnostic_blocks, quantity_labels
from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.outline import DIAGNOSTICS
from gadus.reports.intervals import interval_frames
from gadus.reports.style import (
    BLUE,
    INK,
    ORANGE,
    RED,
    SKY,
    band,
    legend,
    panels,
    styled,
    with_unit,
    year_axis,
)

POINTS = {
    "blim": ("Blim", "The spawning stock below which recruitment may be impaired"),
    "bpa": ("Bpa", "An estimate above this leaves under 5% chance that the stock is below Blim"),
    "btrigger": ("Btrigger", "Below this, ICES's rule lowers F. It is set at Bpa"),
    "fmsy": ("Fmsy", "The median, over the draws, of the F that gives the largest steady catch"),
    "fp05": ("Fp05", "The F at which that rule's long-run risk is 5%, or the fleet's highest F"),
}


def _points(stages: Stages) -> dict[str, float]:
    if "evaluation" in stages:
        return json.loads(stages["evaluation"].attrs["reference_points"])
    return {"fmsy": float(stages["fit"]["posterior"]["fmsy"].median())}


@styled
def standard_graphs(stages: Stages, axes: list[Axes] | None = None) -> list[Axes]:
    axes, fit, points = axes or panels(4), stages["fit"], _points(stages)
    history, posterior = fit["history"].to_dataset().isel(year=slice(-1)), fit["posterior"].to_dataset()
    catch, recruits, fishing, ssb = axes
    landed = history.get("landings", history.catch)
    catch.bar(history.year, landed, color=SKY, label="Landings" if "landings" in history else "Catch")
    if "landings" in history:
        catch.bar(history.year, history.catch - landed, bottom=landed, color=ORANGE, label="Discards")
    if "at_age" in fit.children:
        fitted = fit["at_age"]["fitted_total"].sel(quantile=0.5, year=history.year)
        catch.plot(history.year, fitted, color=INK, linewidth=1, label="Fitted catch")
    catch.set_ylabel(with_unit("Catch", fit.attrs["unit"]))
    for ax, (name, label) in zip((ssb, fishing, recruits), quantity_labels(fit).items(), strict=True):
        draws = posterior[name].sel(year=history.year) if name == "fbar" else posterior[name]
        band(ax, draws.year, draws, label="Median")
        ax.set_ylabel(label)
    lines = {
        "blim": (ssb, RED, "-"),
        "bpa": (ssb, ORANGE, "--"),
        "fmsy": (fishing, ORANGE, "--"),
        "fp05": (fishing, RED, ":"),
    }
    for name, (ax, colour, style) in lines.items():
        if name in points and points[name] < 2 * ax.dataLim.y1:
            ax.axhline(points[name], color=colour, linestyle=style, linewidth=1.2, label=POINTS[name][0])
    for ax in axes:
        ax.set_ylim(0)
        year_axis(ax)
        legend(ax)
    return axes


@styled
def fishing_at_age(fit: xr.DataTree, axes: list[Axes] | None = None) -> list[Axes]:
    axes, at_age = axes or panels(2), fit["at_age"].to_dataset()
    F = at_age["fishing"].sel(quantile=0.5, year=slice(at_age.attrs["last_catch"]))
    mesh = axes[0].pcolormesh(F.year, F.age, F.T, cmap="cividis", vmin=0, rasterized=True)
    axes[0].figure.colorbar(mesh, ax=axes[0], label="Median F (1/year)")
    axes[0].set_ylabel("Age")
    axes[0].locator_params(axis="y", integer=True)
    year_axis(axes[0])
    last = at_age.isel(year=-1)
    low, _, median, _, high = (last["numbers"] * last["stock_weight"]).values
    axes[1].errorbar(last.age, median, [median - low, high - median], fmt="o", color=BLUE)
    axes[1].set(
        xlabel="Age", ylabel=with_unit(f"Biomass on 1 January {int(last.year)}", fit.attrs["unit"]), ylim=0
    )
    axes[1].locator_params(axis="x", integer=True)
    return axes


def yearly_table(fit: xr.DataTree) -> Table:
    posterior, history = fit["posterior"].to_dataset(), fit["history"].to_dataset()
    columns = {label: posterior[name].quantile(FAN, SAMPLES) for name, label in quantity_labels(fit).items()}
    exact, shown = interval_frames(posterior["year"], "Year", columns)
    shown["Year"] = shown["Year"].astype(str)
    for name in filter(history.__contains__, ("catch", "landings")):
        title = with_unit(name.capitalize(), fit.attrs["unit"])
        exact[title] = shown[title] = history[name].sel(year=posterior["year"]).values
    caption = "The assessment by year: medians and 90% intervals. F in a year with no catch is a forecast"
    return Table("assessment-summary", exact, caption, folded=True, shown=shown)


def at_age_table(fit: xr.DataTree, name: str, title: str) -> Table:
    frame = (
        fit["at_age"][name].sel(quantile=0.5).to_pandas().add_prefix("Age ").rename_axis("Year").reset_index()
    )
    return Table(f"{name}-at-age", frame, title, folded=True, shown=frame.astype({"Year": str}))


def standard_blocks(stages: Stages) -> list[Block]:
    blocks: list[Block] = [
        Figure(
            "standard-graphs",
            partial(standard_graphs, stages),
            "Catch, recruits, F and the spawning stock at spawning time, with 50% and 90% bands.",
            "The four standard graphs of an assessment.",
            4,
        )
    ]
    if "evaluation" in stages:
        rows = [(POINTS[name][0], value, POINTS[name][1]) for name, value in _points(stages).items()]
        frame = pd.DataFrame(rows, columns=["Reference point", "Value", "Meaning"])
        caption = (
            "ICES's reference points, as gadus works them out. An agreed Blim goes in [evaluation] blim_ssb."
        )
        blocks.append(Table("ices-reference-points", frame, caption))
    return blocks


def assessment_sections(stages: Stages) -> list[Section]:
    fit = stages["fit"]
    if "at_age" not in fit.children:
        return []
    caption = "Who was fished, and when; and the ages that make up today's stock, with 90% intervals."
    alt = "Fishing mortality by year and age, and the last year's biomass by age."
    blocks = [
        *standard_blocks(stages),
        Figure("fishing-at-age", partial(fishing_at_age, fit), caption, alt, 2),
        yearly_table(fit),
        at_age_table(fit, "numbers", "Median numbers at age, on 1 January"),
        at_age_table(fit, "fishing", "Median F at age"),
    ]
    return [Section("Assessment", blocks), Section(DIAGNOSTICS, diagnostic_blocks(fit))]
