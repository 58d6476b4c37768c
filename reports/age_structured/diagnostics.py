"""Diagnostics of an assessment at age: residuals, fits to the surveys, peels, and fits without a survey."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.stock_draws import GROUP
from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.numbers import number
from gadus.reports.parts.common import influence_table
from gadus.reports.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    RED,
    as_list,
    band,
    legend,
    short,
    with_unit,
    year_axis,
)

RECENT = 20
"""Years shown in the figures of refits."""
MOST_FLEETS = 12


def quantity_labels(fit: xr.DataTree) -> dict[str, str]:
    ssb, fishing, recruits = (fit[GROUP][name].attrs["long_name"] for name in ("ssb", "fishing", "recruits"))
    return {"ssb": with_unit(ssb, fit.attrs["unit"]), "fbar": fishing, "recruits": recruits}


def _fleets(fit: xr.DataTree) -> dict[str, pd.DataFrame]:
    """The catch has the name "", and comes first."""
    groups = fit["residuals"].to_dataset().to_dataframe().groupby("fleet", sort=False)
    return dict(list(groups)[:MOST_FLEETS])


def residual_bubbles(fit: xr.DataTree, axes: list[Axes]) -> None:
    fleets = _fleets(fit)
    for ax, (name, rows) in zip(axes, fleets.items(), strict=True):
        rows, colours = rows.dropna(), np.where(rows["residual"].dropna() > 0, BLUE, RED)
        if rows["age"].nunique() > 1:
            scale = min(45.0, 1200 / (np.ptp(rows["year"]) + 1))
            sizes = scale * rows["residual"].abs()
            ax.scatter(rows["year"], rows["age"], sizes, colours, alpha=0.6, linewidths=0, rasterized=True)
            ax.set_ylabel("Age")
            ax.locator_params(axis="y", integer=True)
            ax.margins(y=0.08)
        else:
            ax.bar(rows["year"], rows["residual"], color=colours, alpha=0.6)
            ax.axhline(0, color=GREY, linewidth=0.8)
            ax.set_ylabel("Residual")
        ax.set_title(f"{short(name, 34) or 'Catch'} (largest {rows['residual'].abs().max():.1f})")
        year_axis(ax)


def survey_fits(fit: xr.DataTree, axes: list[Axes]) -> None:
    surveys = {name: rows for name, rows in _fleets(fit).items() if name}
    axes = as_list(axes)
    for ax, (name, rows) in zip(axes, surveys.items(), strict=True):
        usual = np.log(rows["observed"]).groupby(rows["age"]).transform("mean")
        level = np.exp(np.log(rows[["observed", "fitted"]]).sub(usual, axis=0).groupby(rows["year"]).mean())
        ax.plot(level.index, level["observed"], "o", color=INK, label="Observed")
        ax.plot(level.index, level["fitted"], color=BLUE, label="Fitted")
        if "hindcast" in fit.children:
            ahead = fit["hindcast"].to_dataset().drop_dims("survey").to_dataframe()
            ahead = ahead[ahead["fleet"] == name]
            shift = np.log(ahead["forecast"]) - ahead["age"].map(usual.groupby(rows["age"]).first())
            forecast = np.exp(shift.groupby(ahead["year"]).mean())
            ax.plot(forecast.index, forecast, "s", color=ORANGE, label="Forecast a year ahead")
        ax.set(title=short(name, 40), ylabel="Index over its mean", ylim=0)
        year_axis(ax)
        legend(ax)


def refits(fit: xr.DataTree, axes: list[Axes], *, group: str) -> None:
    """The full posterior, and the likeliest path of each peel or of each fit without a survey."""
    runs, posterior = (
        fit[name].to_dataset().isel(year=slice(-RECENT, None)) for name in (group, "posterior")
    )
    peeled = group == "retrospective"
    for ax, (name, label) in zip(axes, quantity_labels(fit).items(), strict=False):
        band(ax, posterior.year, posterior[name], colour=GREY)
        for k, path in enumerate(runs[name]):
            path, colour = path.dropna("year"), COLOURS[k % len(COLOURS)]
            title = (f"-{k}" if k else "All") if peeled else short(path["survey"].item(), 26)
            ax.plot(path.year, path, "-o", color=colour, linewidth=1.1, markevery=[-1], label=title)
        if peeled:
            ax.set_title(f"Mohn's rho {number(float(runs['mohn_rho'].sel(quantity=name)), decimals=2)}")
        ax.set(ylabel=label, ylim=0)
        year_axis(ax)
        legend(ax, columns=6 if peeled else 2)


def diagnostic_blocks(fit: xr.DataTree) -> list[Block]:
    fleets = len(_fleets(fit))
    caption = (
        "Residuals by fleet. Each is an observation against its forecast from all earlier ones, in standard "
        "errors: blue above and red below, with the area for its size. They should show no pattern. A "
        "column of one colour is a year effect, and a diagonal is a cohort."
    ) + f" The first {MOST_FLEETS} fleets are drawn." * (
        len(set(fit["residuals"].dataset["fleet"].values)) > fleets
    )
    blocks: list[Block] = [
        Figure(
            "residuals", partial(residual_bubbles, fit), caption, "Residuals by fleet, year and age.", fleets
        ),
        Figure(
            "survey-fits",
            partial(survey_fits, fit),
            "Each survey and its fit, as a geometric mean over its ages. Forecasts are from the peels.",
            "Observed and fitted surveys by year.",
            fleets - 1,
        ),
    ]
    captions = {
        "retrospective": "Peels: the likeliest path without each fleet's last years. Grey is the full "
        "posterior. Ends that all lie on one side show a bias.",
        "without_survey": "The likeliest path without the survey that the legend names. Grey is the full "
        "posterior. A line that leaves it shows surveys that disagree.",
    }
    for (group, caption), count in zip(captions.items(), (3, 2), strict=True):
        if group in fit.children:
            draw = partial(refits, fit, group=group)
            blocks.append(
                Figure(group.replace("_", "-"), draw, caption, "Refits beside the full fit.", count)
            )
    if "hindcast" in fit.children:
        skill = fit["hindcast"]["mase"].to_series().rename_axis("Survey").rename("MASE").reset_index()
        caption = (
            "Skill of the peels' forecasts of each survey, at age. Below 1 beats 'the same as last time'."
        )
        blocks.append(Table("hindcast", skill, caption))
    return [*blocks, influence_table(fit, "assessment")]
