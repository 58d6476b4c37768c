"""The history that a growth fit estimated, and how it met each series."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES, kobe, series_title
from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.common.status import mark_advice
from gadus.reports.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    as_list,
    band,
    legend,
    panels,
    short,
    styled,
    with_unit,
    year_axis,
)


def series_names(fit: xr.DataTree) -> list[str]:
    """The observed series, by their columns' names."""
    return fit["residuals"].to_dataset()["series"].values.tolist() if "residuals" in fit.children else []


def series_label(name: str) -> str:
    return "Biomass estimates" if name == "biomass" else series_title(name)


def series_axes(ax: Axes, fit: xr.DataTree, name: str) -> None:
    """Title and axes for a panel that shows one series in its own units."""
    ax.set_title(short(series_label(name), 44))
    ax.set_ylabel(
        with_unit("Biomass", fit.attrs.get("unit", "")) if name == "biomass" else "Index (own units)"
    )
    ax.set_ylim(0, 1.04 * ax.get_ylim()[1])
    year_axis(ax)


def points_of(fit: xr.DataTree, name: str) -> xr.Dataset:
    """One series' observations, with what the fit expected of them."""
    points = fit["residuals"].to_dataset().assign(abundance=fit["observed_data"]["abundance"])
    return points.isel(point=points["of_series"].values == name)


@styled
def biomass_history(
    fit: xr.DataTree, ax: Axes | None = None, *, evaluation: xr.DataTree | None = None
) -> Axes:
    ax = ax or panels()[0]
    posterior = fit["posterior"]
    biomass = posterior["biomass"]
    band(ax, biomass["year"], biomass, label="Biomass")  # type: ignore[arg-type]
    ax.axhline(float(posterior["bmsy"].median()), color=GREEN, linestyle="--", linewidth=1.2, label="Bmsy")
    if evaluation is not None:
        ax.axhline(evaluation["fans"].attrs["blim"], color=RED, linestyle=":", linewidth=1.3, label="Blim")
    if "biomass" in series_names(fit):
        seen = points_of(fit, "biomass")
        ax.plot(seen["time"], seen["abundance"], "o", color=INK, markersize=2.5, label="Data")
    ax.set_ylim(0, min(ax.get_ylim()[1], 4 * float(biomass.median(SAMPLES).max())))
    ax.set_ylabel(with_unit("Biomass", fit.attrs.get("unit", "")))
    year_axis(ax)
    legend(ax, columns=4)
    return ax


@styled
def fishing_history(fit: xr.DataTree, ax: Axes | None = None) -> Axes:
    ax, ratio = ax or panels()[0], kobe(fit)["f_over_fmsy"]
    band(ax, ratio["year"], ratio, label="Fishing")
    ax.axhline(1, color=GREEN, linestyle="--", linewidth=1.2, label="Fmsy")
    ax.set_ylim(0, max(1.1, min(ax.get_ylim()[1], 3 * float(ratio.median(SAMPLES).max()))))
    ax.set_ylabel("F/Fmsy")
    year_axis(ax)
    legend(ax)
    return ax


@styled
def catch_history(fit: xr.DataTree, ax: Axes | None = None, *, evaluation: xr.DataTree | None = None) -> Axes:
    ax = ax or panels()[0]
    recorded, posterior = fit["constant_data"].to_dataset()["catch"], fit["posterior"].to_dataset()
    years = recorded["year"].values
    ax.bar(years, np.nan_to_num(recorded.values), color=GREY, alpha=0.6, width=0.8, label="Recorded catch")
    if "catch" in posterior:
        low, median, high = posterior["catch"].sel(year=years).quantile([0.05, 0.5, 0.95], SAMPLES).values
        unsure = high > low
        errors = np.array([median - low, high - median])[:, unsure]
        ax.errorbar(
            years[unsure],
            median[unsure],
            errors,
            fmt="o",
            color=ORANGE,
            linewidth=1,
            markersize=3,
            label="Estimated",
        )
    mark_advice(ax, evaluation)
    low, median, high = np.quantile(posterior["msy"], [0.05, 0.5, 0.95])
    ax.axhline(median, color=GREEN, linestyle="--", linewidth=1.2, label="MSY")
    top = ax.get_ylim()[1]
    ax.axhspan(low, high, color=GREEN, alpha=0.12, linewidth=0, zorder=0)
    ax.set_ylim(0, max(top, min(1.05 * high, 1.5 * top)))
    ax.set_ylabel(with_unit("Catch per year", fit.attrs.get("unit", "")))
    year_axis(ax)
    legend(ax, columns=4)
    return ax


@styled
def series_fits(fit: xr.DataTree, axes: Any = None) -> list[Axes]:
    """Each series, with the fit's expectation and the interval for a new observation."""
    names = series_names(fit)
    axes = as_list(axes, len(names))
    for ax, name in zip(axes, names, strict=False):
        seen = points_of(fit, name)
        time, fitted, predicted = seen["time"].values, seen["fitted"].values, seen["predicted"].values
        ax.vlines(
            time,
            predicted[0],
            predicted[2],
            color=GREY,
            alpha=0.5,
            linewidth=1,
            label="90% for an observation",
        )
        ax.fill_between(time, fitted[0], fitted[2], color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(time, fitted[1], color=BLUE, label="Fit")
        ax.plot(time, seen["abundance"], "o", color=INK, markersize=3, label="Observed")
        series_axes(ax, fit, name)
    legend(axes[0])
    return axes


def history_table(fit: xr.DataTree) -> pd.DataFrame:
    posterior, recorded = fit["posterior"].to_dataset(), fit["constant_data"]["catch"]
    biomass, unit = posterior["biomass"], fit.attrs.get("unit", "")
    catch = posterior.get("catch", recorded).sel(year=recorded["year"])
    low, median, high = biomass.quantile([0.05, 0.5, 0.95], SAMPLES).values
    fishing = catch / biomass / (posterior["msy"] / posterior["bmsy"])
    return pd.DataFrame(
        {
            "year": biomass["year"].values,
            with_unit("catch", unit): recorded.reindex_like(biomass).values,
            with_unit("biomass", unit): median,
            "5%": low,
            "95%": high,
            "B/Bmsy": (biomass / posterior["bmsy"]).median(SAMPLES).values,
            "F/Fmsy": fishing.median(SAMPLES).reindex_like(biomass).values,
        }
    )


def standard_graphs(fit: xr.DataTree, evaluation: xr.DataTree | None = None) -> list[Figure]:
    return [
        Figure(
            "catch",
            partial(catch_history, fit, evaluation=evaluation),
            "Catches, against MSY with its 90% interval.",
            "Catch by year, against MSY",
        ),
        Figure(
            "biomass",
            partial(biomass_history, fit, evaluation=evaluation),
            "The stock at the start of each year. Bands hold 50% and 90%.",
            "Estimated biomass by year, against Bmsy",
        ),
        Figure(
            "fishing",
            partial(fishing_history, fit),
            "Fishing pressure: the catch over the stock, against that at MSY. Above 1 is overfishing.",
            "Estimated fishing pressure by year, against Fmsy",
        ),
    ]


def history_section(fit: xr.DataTree) -> Section:
    names, blocks = series_names(fit), list[Block](standard_graphs(fit))
    if names:
        caption = (
            "Each series against the fit. The band holds 90% of the expected value; nine in ten points, "
            "or more, should lie on their grey bars."
        )
        blocks.append(
            Figure("series-fits", partial(series_fits, fit), caption, "The fit to each series", len(names))
        )
    else:
        blocks.insert(
            0, "There is no index and no biomass series, so this history comes from catches and priors alone."
        )
    caption = "The history by year. Figures are medians; 5% and 95% bound the biomass."
    return Section("History and fit", [*blocks, Table("history", history_table(fit), caption, folded=True)])
