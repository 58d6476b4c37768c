"""The history that a growth fit estimated, and how it met each series."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES, series_title
from gadus.core.reference import draws_in_use
from gadus.core.stock_draws import status_by_year
from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.sheet import Sheet
from gadus.reports.style import BLUE, GREY, INK, as_list, legend, short, with_unit, year_axis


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


class BiomassSheet(Sheet):
    def mark(self, ax: Axes, quantity: str, stock: int) -> None:
        if quantity == "ssb" and "biomass" in series_names(self.fit):
            seen = points_of(self.fit, "biomass")
            ax.plot(seen["time"], seen["abundance"], "o", color=INK, markersize=2.5, label="Data")
        elif quantity == "catch" and "catch" in self.fit["posterior"]:
            recorded = self.fit["constant_data"]["catch"]
            ax.plot(recorded["year"], recorded, "_", color=INK, markersize=4, label="Recorded")


def series_fits(fit: xr.DataTree, axes: Any) -> None:
    """Each series, with the fit's expectation and the interval for a new observation."""
    names = series_names(fit)
    axes = as_list(axes)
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


def history_table(stages: Stages) -> pd.DataFrame:
    fit, draws = stages["fit"], draws_in_use(stages)
    assert draws is not None
    recorded = fit["constant_data"]["catch"]
    biomass, unit = draws["ssb"], fit.attrs["unit"]
    low, median, high = biomass.quantile([0.05, 0.5, 0.95], SAMPLES).values
    fishing = status_by_year(draws)["f_over_fmsy"]
    return pd.DataFrame(
        {
            "year": biomass["year"].values,
            with_unit("catch", unit): recorded.reindex_like(biomass).values,
            with_unit("biomass", unit): median,
            "5%": low,
            "95%": high,
            "B/Bmsy": (biomass / draws["bmsy"]).median(SAMPLES).values,
            "F/Fmsy": fishing.median(SAMPLES).reindex_like(biomass).values,
        }
    )


def history_section(stages: Stages) -> Section:
    fit = stages["fit"]
    names, blocks = series_names(fit), list[Block]()
    if names:
        caption = (
            "Each series against the fit. The band holds 90% of the expected value; nine in ten points, "
            "or more, should lie on their grey bars."
        )
        blocks.append(
            Figure("series-fits", partial(series_fits, fit), caption, "The fit to each series", len(names))
        )
    else:
        blocks.append(
            "There is no index and no biomass series, so this history comes from catches and priors alone."
        )
    caption = "The history by year. Figures are medians; 5% and 95% bound the biomass."
    return Section(
        "History and fit", [*blocks, Table("history", history_table(stages), caption, folded=True)]
    )
