"""Maximum economic yield, for any kind of study whose posterior has it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import FAN
from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.numbers import with_interval
from gadus.reports.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    fan,
    legend,
    stock_axis,
    with_unit,
)

TITLE = "Maximum economic yield"
ROWS = {
    "mey": "Maximum economic yield (MEY), a yearly catch",
    "bmey": "Stock at MEY (Bmey)",
    "b_over_bmey": "Stock over Bmey, in {year}",
    "open_access_biomass": "Stock under open access",
    "mey_profit": "Yearly profit at MEY",
    "rent_forgone": "Rent forgone in {year}",
}


def _stocks(posterior: xr.Dataset, year: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """The stocks to compare, each with its colour."""
    named = {"Open access": ("open_access_biomass", RED), "Bmsy": ("bmsy", GREY), "Bmey": ("bmey", GREEN)}
    stocks = {
        label: (posterior[name], colour) for label, (name, colour) in named.items() if name in posterior
    }
    if "b_over_bmey" in posterior:
        stocks[f"In {year}"] = posterior["b_over_bmey"] * posterior["bmey"], INK
    return stocks


def reference_stocks(fit: xr.DataTree, year: Any, ax: Axes) -> None:
    stocks = _stocks(fit["posterior"].to_dataset(), year)
    for row, (draws, colour) in enumerate(stocks.values()):
        levels = np.nanquantile(draws, FAN)
        ax.hlines([row, row], levels[:2], levels[:2:-1], color=colour, linewidth=[1.2, 4])
        ax.plot(levels[2], row, "o", color=colour, markerfacecolor="white", markersize=7)
    ax.set_yticks(range(len(stocks)), list(stocks))
    ax.set(xlim=0, ylim=(len(stocks) - 0.5, -0.5), ylabel="Reference point")
    stock_axis(ax, "Stock", fit.attrs["unit"])


def sustainable_profit(fit: xr.DataTree, year: Any, ax: Axes) -> None:
    posterior = fit["posterior"].to_dataset()
    curve = fit["sustainable_profit"].to_dataset()["profit"]
    fan(ax, curve["stock"], curve, colour=BLUE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for label, (draws, colour) in _stocks(posterior, year).items():
        ax.axvline(float(draws.median()), color=colour, linestyle="--", linewidth=1.1, label=label)
    if (top := float(curve[-1].quantile(0.95))) > 0:
        ax.set_ylim(max(ax.get_ylim()[0], -0.5 * top), 1.15 * top)
    ax.set(xlim=0, ylabel=with_unit("Yearly profit", curve.attrs["units"]))
    stock_axis(ax, "Stock", fit.attrs["unit"])
    legend(ax, columns=4)


def _table(posterior: xr.Dataset, status: Mapping[str, Any], year: Any, share: float) -> Table:
    whose = dict.fromkeys(("mey_profit", "rent_forgone"), f", of the fleet with {share:.0%}" * (share < 1))
    names = [name for name in ROWS if name in status]
    labels = pd.DataFrame(
        {
            "Quantity": [ROWS[name].format(year=year) + whose.get(name, "") for name in names],
            "Unit": [posterior[name].attrs.get("units", "1") for name in names],
        }
    ).replace({"Unit": {"1": ""}})
    exact = {
        title: [status[name][level] for name in names]
        for title, level in (("Median", "median"), ("5%", "low"), ("95%", "high"))
    }
    shown = labels.assign(**{"Median (90% interval)": [with_interval(status[name]) for name in names]})
    return Table("economic-yield", labels.assign(**exact), "Economic reference points.", shown=shown)


def economic_yield_section(fit: xr.DataTree, summary: Mapping[str, Any]) -> Section:
    status = summary.get("status", {})
    if "mey" not in status:
        return Section(TITLE)
    year = status.get("year", "the last year")
    text = (
        "MEY is the lasting catch that gives the largest yearly profit, at today's prices and costs and with "
        "no discounting. Under open access, boats enter until no profit is left; a stock of 0 there means "
        "that fishing pays down to the last fish. The rent forgone is the profit at MEY less the model's "
        "profit from last year's catch and stock. It is below 0 if that year earned more than can last. "
        "With a share of the catch, profit is the fleet's own, and the catch is that of all fleets."
    )
    blocks: list[Block] = [
        text,
        _table(fit["posterior"].to_dataset(), status, year, summary.get("share", 1.0)),
    ]
    if status["mey"]["median"] is None:
        return Section(TITLE, blocks)
    caption = "The reference stocks, with their medians and their central 50% and 90%."
    alt = "Intervals of the open-access stock, Bmsy, Bmey and the last stock."
    blocks.append(Figure("economic-stocks", partial(reference_stocks, fit, year), caption, alt))
    if "sustainable_profit" in fit.children:
        caption = (
            "Profit from the catch that keeps the stock steady, with its central 50% and 90%. The dashed "
            "lines are medians."
        )
        alt = "Sustainable profit against stock size."
        blocks.append(Figure("sustainable-profit", partial(sustainable_profit, fit, year), caption, alt))
    return Section(TITLE, blocks)
