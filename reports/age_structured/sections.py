"""The sections of a report on a stock by age."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES
from gadus.core.reference import points_of
from gadus.core.stock_draws import has_history
from gadus.reports.age_structured.assessment import assessment_sections
from gadus.reports.age_structured.forecast import forecast_section
from gadus.reports.age_structured.paths import future_section, paths_section
from gadus.reports.age_structured.sheet import AgeStructuredSheet
from gadus.reports.age_structured.summary_table import summary_sections
from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.feedback import feedback_section
from gadus.reports.common.past import past_section
from gadus.reports.common.status import kobe_figure, trail
from gadus.reports.parts.sections import part_sections
from gadus.reports.style import (
    BLUE,
    INK,
    ORANGE,
    RED,
    fan,
    legend,
    short,
    stock_axis,
    with_unit,
)

STOCKS = {"biomass": ("ssb", "Spawning stock"), "fishable": ("fishable", "Fishable stock")}


def at_age(fit: xr.DataTree, axes: list[Axes]) -> None:
    stock = fit["stock"].to_dataset()
    axes[0].plot(stock.age, stock.selectivity, "o-", label="Selectivity")
    if "selectivity" in fit["posterior"]:
        low, high = fit["posterior"]["selectivity"].quantile([0.05, 0.95], SAMPLES)
        axes[0].fill_between(stock.age, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes[0].plot(stock.age, stock.maturity, "s-", label="Maturity")
    axes[0].plot(stock.age, stock.natural_mortality, "^-", label="Natural mortality")
    axes[0].set_ylabel("Share, or rate a year")
    axes[1].plot(stock.age, stock.weight, "o-", label="In the catch")
    axes[1].plot(stock.age, stock.stock_weight, "s-", label="In the stock")
    axes[1].set_ylabel("Weight of a fish")
    for ax in axes:
        ax.set(xlabel="Age", ylim=0)
        ax.locator_params(axis="x", integer=True)
        legend(ax)


def steady_curves(stages: Stages, axes: list[Axes]) -> None:
    """The steady-state catch against each measure of the stock, with the advised rule and the history."""
    curves, fit = stages["policy"]["steady"].to_dataset(), stages["fit"]
    unit = fit.attrs.get("unit", "")
    for ax, (name, (past, label)) in zip(axes, STOCKS.items(), strict=True):
        if _advised_has_curve(stages):
            _rule_on_curve(stages["evaluation"], name, ax)
        else:
            ax.plot(curves[f"central_{name}"], curves.central_catch, color=BLUE, label="Steady catch")
        top = 1.5 * float(curves.central_catch.max())
        if "history" in fit.children:
            history = fit["history"].to_dataset()[[past, "catch"]].dropna("year")
            trail(ax, history[past], history.catch, label="_")
            top = max(top, 1.05 * float(history.catch.max()))
        ax.set(ylabel=with_unit("Yearly catch", unit), xlim=0, ylim=(0, top))
        stock_axis(ax, label, unit)
        legend(ax, columns=4)


def _advised_has_curve(stages: Stages) -> bool:
    if "evaluation" not in stages:
        return False
    return stages["evaluation"].attrs["advice_variant"] in stages["evaluation"]["steady"]["variant"]


def _rule_on_curve(evaluation: xr.DataTree, name: str, ax: Axes) -> None:
    steady, rule = evaluation["steady"].to_dataset(), evaluation.attrs["advice_variant"]
    x = steady[f"steady_{name}"]
    ax.plot(x, steady.steady_catch, color=BLUE, label="Steady catch")
    ax.plot(x.where(x > 0), steady.steady_tac.sel(variant=rule), color=ORANGE, label=short(rule))
    for stable, label, face in ((1, "Stable", RED), (0, "Unstable", "white")):
        met = (steady.crossing_rule == rule) & (steady.stable == stable)
        if met.any():
            points = steady[f"crossing_{name}"][met], steady.crossing_catch[met]
            ax.plot(*points, "o", color=RED, markerfacecolor=face, markersize=8, label=label, zorder=6)


def yield_curves(stages: Stages, axes: list[Axes]) -> None:
    curves, fit = stages["policy"]["steady"].to_dataset(), stages["fit"]
    levels = {name: point.value for name, point in points_of(stages["reference"]).items()}
    levels["fmey"] = float(fit["posterior"]["fmey"].median()) if "fmey" in fit["posterior"] else None
    for ax, name, label in zip(
        axes, ("catch", "biomass"), ("Steady catch", "Steady spawning stock"), strict=True
    ):
        fan(ax, curves.f, curves[f"steady_{name}"])
        for key, text, line in (("fmsy", "Fmsy", "--"), ("f01", "F0.1", ":"), ("fmey", "Fmey", "-.")):
            if (level := levels.get(key)) is not None:
                ax.axvline(level, color=INK, linestyle=line, linewidth=1, label=text)
        ax.set(
            xlabel="Fishing mortality (1/year)",
            ylabel=with_unit(label, fit.attrs.get("unit", "")),
            xlim=0,
            ylim=0,
        )
        legend(ax)


def crossings_table(evaluation: xr.DataTree) -> Table:
    steady, unit = evaluation["steady"].to_dataset(), evaluation.attrs.get("unit", "")
    columns = {
        "Rule": steady.crossing_rule,
        with_unit("Spawning stock", unit): steady.crossing_biomass,
        with_unit("Catch", unit): steady.crossing_catch,
        "F": steady.crossing_f,
        "Stable": np.where(steady.stable, "yes", "no"),
    }
    caption = "Where each rule meets the steady-state curve, and whether a stock nudged from there comes back"
    return Table("crossings", pd.DataFrame(columns), caption, folded=True)


def _stock_section(stages: Stages) -> Section:
    fit = stages["fit"]
    blocks: list[Block] = [kobe_figure(stages)] if has_history(fit) else []
    caption = "What the model assumes of each age in future years, before any effect of prey or crowding."
    blocks.append(
        Figure("at-age", partial(at_age, fit), caption, "Selectivity, maturity and weight by age.", 2)
    )
    return Section("The stock by age", blocks)


def steady_section(stages: Stages) -> Section:
    blocks: list[Block] = []
    if "policy" in stages:
        caption = (
            "The catch that holds the stock steady, at the median parameters and median recruitment. A "
            "catch above the curve shrinks the stock."
        )
        if _advised_has_curve(stages):
            caption += (
                " The advised rule settles at a stable crossing; below an unstable one the stock goes on "
                "falling."
            )
        elif "evaluation" in stages:
            caption += " The advised rule is not drawn, as it does not set each TAC from the stock alone."
        if "history" in stages["fit"].children:
            caption += " The thin line is the history."
        alt = "Steady catch against spawning stock and against fishable stock."
        blocks.append(Figure("steady-states", partial(steady_curves, stages), caption, alt, 2))
        caption = (
            "Steady catch and stock under a constant F, with 50% and 90% bands over the draws. Recruitment "
            "is at its median here, and at its mean in MSY."
        )
        blocks.append(
            Figure("yield", partial(yield_curves, stages), caption, "Steady catch and stock against F.", 2)
        )
    return Section(
        "Steady states",
        [*blocks, crossings_table(stages["evaluation"])] if "evaluation" in stages else blocks,
    )


def _feedback_sections(stages: Stages) -> list[Section]:
    fit, policy = stages["fit"], stages["policy"]
    if "harvest" not in policy.data_vars:
        return []
    curves, history = policy["steady"].to_dataset(), None
    steady = curves["central_catch"].assign_coords(stock=curves["central_fishable"])
    if "history" in fit.children:
        past = fit["history"].to_dataset()[["fishable", "catch"]].dropna("year")
        history = past["fishable"], past["catch"]
    return [feedback_section(stages, steady, history), past_section(stages, history)]


def age_structured_sections(stages: Stages) -> list[Section]:
    fit = stages["fit"]
    sections = [
        AgeStructuredSheet(stages).section(),
        forecast_section(stages),
        *assessment_sections(stages),
        *summary_sections(stages),
        _stock_section(stages),
        *part_sections(fit),
        steady_section(stages),
    ]
    if "policy" in stages:
        sections += [*_feedback_sections(stages), paths_section(stages)]
    if "evaluation" in stages:
        sections.append(future_section(stages["evaluation"], json.loads(fit.attrs["species"])))
    return sections
