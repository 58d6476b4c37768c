"""Figures of the fits of recruitment, of weight at age, and of the prey and bycatch species."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.parts.common import findings
from gadus.reports.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    fan,
    legend,
    short,
    with_unit,
    year_axis,
)

RECENT = 10


def _cohorts(ax: Axes, stock: xr.DataArray, recruits: xr.DataArray) -> None:
    ax.plot(stock[:-RECENT], recruits[:-RECENT], "o", color=INK, label="Cohorts")
    ax.plot(stock[-RECENT:], recruits[-RECENT:], "s", color=ORANGE, label="Latest cohorts")


def recruitment_curve(fit: xr.DataTree, axes: list[Axes]) -> None:
    group = fit["recruitment"].to_dataset()
    curve, deviations = axes
    fan(curve, group.spawning, group.curve, label="Median recruitment")
    curve.plot(group.spawning, group.scatter[[0, -1]].T, "--", color=BLUE, linewidth=0.8)
    _cohorts(curve, group.ssb, group.recruits)
    curve.set(xlabel=with_unit("Spawning stock", fit.attrs.get("unit", "")), xlim=(0, group.spawning[-1]))
    curve.set(ylabel=f"Recruits at age {group.attrs['lag']}" if group.attrs["lag"] else "Recruits", ylim=0)
    curve.locator_params(axis="x", nbins=5)
    legend(curve)
    fan(deviations, group.cohort, group.deviation)
    deviations.axhline(0, color=GREY, linewidth=0.8)
    year_axis(deviations)
    deviations.set(xlabel="Year of spawning", ylabel="Log deviation from the curve")


def against_immature(fit: xr.DataTree, ax: Axes) -> None:
    group = fit["recruitment"].to_dataset()
    fan(ax, group.cannibals, group.by_immature, label="Median recruitment")
    _cohorts(ax, group.immature, group.adjusted)
    ax.set(
        xlabel=with_unit("Immature stock", fit.attrs.get("unit", "")),
        ylabel="Recruits at the median SSB",
        ylim=0,
    )
    ax.locator_params(axis="x", nbins=5)
    legend(ax)


def weight_fit(fit: xr.DataTree, axes: list[Axes]) -> None:
    group = fit["weight"].to_dataset()
    years, ages = axes
    years.plot(group.year, group.condition.mean("age"), "o", color=INK, label="Observed")
    years.plot(group.year, group.expected.mean("age"), label="Expected a year earlier")
    years.set_ylabel("Weight over the age's mean")
    year_axis(years)
    legend(years)
    fed = bool(group.food.any())
    effect = fit["posterior"]["weight_prey_at_age" if fed else "weight_carry_at_age"].sel(age=group.age)
    low, median, high = effect.quantile([0.05, 0.5, 0.95], ("chain", "draw")).values
    ages.errorbar(group.age, median, np.abs([median - low, high - median]), fmt="o")
    ages.axhline(0, color=GREY, linewidth=0.8)
    ages.set(xlabel="Age", xticks=group.age.values[:: 1 + len(group.age) // 12])
    ages.set_ylabel("Gain at twice the mean prey" if fed else "Lead in weight kept for a year")
    ages.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def species_fit(fit: xr.DataTree, ax: Axes, *, part: str = "prey") -> None:
    group = fit[part].to_dataset()
    fan(ax, group.year, group.expected, label="Expected")
    ax.plot(group.year, group.observed, "o", color=INK, label="Observed")
    name = short(json.loads(fit.attrs.get("species", "{}")).get(part, part))
    ax.set(ylabel=with_unit(f"Stock of {name}", fit.attrs.get("unit", "")), ylim=0)
    year_axis(ax)
    legend(ax)


def _recruitment(fit: xr.DataTree) -> Section:
    group = fit["recruitment"].to_dataset()
    caption = (
        f"Recruits against the stock that spawned them, {group.attrs['lag']} years earlier. The bands are "
        "the curve's 50% and 90% intervals, and nine in ten cohorts should lie between the dashed lines. A "
        "drift in the deviations is a change in productivity."
    )
    alt = "The stock-recruitment curve with the cohorts on it, and their deviations by year."
    blocks = [
        *findings(fit, "recruitment"),
        Figure("recruitment", partial(recruitment_curve, fit), caption, alt, 2),
    ]
    if "by_immature" in group:
        caption = (
            "Recruits against the immature fish that could eat them, with each cohort moved along the curve "
            "to the median spawning stock. Cannibalism shows as a fall. The curve is level if no form has it."
        )
        alt = "Recruits against the immature stock, with the fitted curve."
        blocks.append(Figure("recruitment-immature", partial(against_immature, fit), caption, alt))
    if group.sizes["form"] > 1:
        frame = pd.DataFrame({"Form": group.form, "Log score": group.score, "Weight": group.weight})
        frame["Log score less the best"] = frame["Log score"] - frame["Log score"].max()
        frame["Its error"] = group.get("score_se", np.nan)
        caption = (
            f"The forms' forecasts of {group.attrs['left_out']} left-out cohorts, and their shares of the "
            "draws. A gap within two errors does not tell forms apart."
        )
        blocks.append(Table("recruitment-forms", frame, caption, percent=["Weight"]))
    return Section("Recruitment", blocks)


def sections(fit: xr.DataTree) -> list[Section]:
    """One section for each of these parts that was fitted."""
    found = [_recruitment(fit)] if "recruitment" in fit.children else []
    if "weight" in fit.children:
        caption = (
            "Weights of the modelled ages, averaged, beside what the year before foretold; and each age's "
            "own coefficient with its 90% interval."
        )
        figure = Figure(
            "weight", partial(weight_fit, fit), caption, "Observed and expected weights by year.", 2
        )
        found.append(Section("Weight at age", [*findings(fit, "weight"), figure]))
    blocks: list[Block] = []
    for part in filter(fit.children.__contains__, ("prey", "bycatch")):
        caption = f"The {part} species' stock, and what its model expects before the year's noise."
        figure = Figure(
            f"{part}-fit", partial(species_fit, fit, part=part), caption, f"The fit to the {part} by year."
        )
        blocks += [*findings(fit, part), figure]
    return [*found, Section("Other species", blocks)] if blocks else found
