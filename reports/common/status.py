"""Where a stock stands: the Kobe plot and the production curve."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES
from gadus.core.reference import draws_in_use
from gadus.core.stock_draws import GROUP, has_history, status_by_year
from gadus.reports.blocks import Figure, Section, Stages
from gadus.reports.numbers import percent
from gadus.reports.style import (
    GREEN,
    INK,
    ORANGE,
    RED,
    YELLOW,
    fan,
    legend,
    stock_axis,
    with_unit,
)

History = tuple[xr.DataArray, xr.DataArray]
"""A stock and its catch, by year."""
KOBE = (
    "Kobe plot: the median path, and draws of the last year with their share in each quarter. Green is a "
    "large stock with no overfishing."
)


def trail(ax: Axes, x: xr.DataArray, y: xr.DataArray, *, label: str = "History") -> None:
    """A path through the years, with its ends named."""
    ax.plot(x, y, ".-", color=INK, linewidth=0.8, markersize=4, label=label)
    for end, marker in ((0, "s"), (-1, "^")):
        look: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "markersize": 7, "zorder": 5}
        ax.plot(x[end], y[end], marker, label=str(int(x.year[end])), **look)


def median_history(fit: xr.DataTree) -> History:
    """Stock and catch, in each year that has a catch."""
    past = fit[GROUP].to_dataset()[["ssb", "catch"]].isel(year=slice(-1)).median(SAMPLES)
    return past["ssb"], past["catch"]


def kobe_quarters(ax: Axes, right: float, top: float, labels: Sequence[str] = "____") -> None:
    """The background of a Kobe plot. `labels` name its quarters, in reading order."""
    corners = {RED: (0, 1, 1, top), ORANGE: (1, right, 1, top), YELLOW: (0, 1, 0, 1), GREEN: (1, right, 0, 1)}
    for (colour, (x0, x1, y0, y1)), label in zip(corners.items(), labels, strict=True):
        ax.fill_between([x0, x1], y0, y1, color=colour, alpha=0.3, linewidth=0, label=label)
    ax.set(xlim=(0, right), ylim=(0, top), xlabel="Stock (B/Bmsy)", ylabel="Fishing (F/Fmsy)")


def status_history(stages: Stages) -> list[xr.DataArray]:
    """Draws of B/Bmsy and of F/Fmsy, in the years that have both."""
    draws = draws_in_use(stages)
    assert draws is not None
    ratios = status_by_year(draws)
    return list(ratios.isel(year=ratios.to_dataarray().notnull().any(SAMPLES).all("variable")).values())


def kobe_plot(stages: Stages, ax: Axes) -> None:
    ratios = status_history(stages)
    path = [ratio.median(SAMPLES) for ratio in ratios]
    size, fishing = (ratio.isel(year=-1).values.ravel() for ratio in ratios)
    right, top = (
        1.08 * max(1.8, float(past.max()), np.quantile(now, 0.97))
        for past, now in zip(path, (size, fishing), strict=True)
    )
    large, hard = size >= 1, fishing > 1
    quarters = ~large & hard, large & hard, ~large & ~hard, large & ~hard
    kobe_quarters(ax, right, top, [percent(float(np.mean(inside))) for inside in quarters])
    step = max(1, len(size) // 600)
    ax.scatter(size[::step], fishing[::step], s=4, color="#4d5966", alpha=0.3, linewidths=0)
    trail(ax, path[0], path[1], label="_")
    legend(ax, columns=6)


def production_curve(fit: xr.DataTree, ax: Axes) -> None:
    curve, unit = fit["production"], fit.attrs["unit"]
    fan(ax, curve["stock"], curve["growth"], label="Surplus growth")
    if has_history(fit):
        trail(ax, *median_history(fit), label="Catch")
    ax.set(ylabel=with_unit("Growth or catch in a year", unit), xlim=0)
    ax.set_ylim(0, 1.08 * ax.dataLim.y1)
    stock_axis(ax, "Stock", unit)
    legend(ax, columns=4)


def kobe_figure(stages: Stages) -> Figure:
    return Figure(
        "kobe", partial(kobe_plot, stages), KOBE, "Fishing against stock size, both relative to MSY."
    )


def status_section(fit: xr.DataTree) -> Section:
    if "production" not in fit.children:
        return Section("Production")
    caption = (
        "Production curve: what the stock adds in a year, by its size. A catch above the curve shrinks the "
        "stock."
    )
    alt = "Surplus growth and past catches against stock size."
    return Section("Production", [Figure("production", partial(production_curve, fit), caption, alt)])
