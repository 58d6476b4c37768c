"""Maximum economic yield and open access, for a stock that is held as biomass.

A stock x is steady under the catch g(x), and then gives the yearly profit π(x) = Π(g(x), x). MEY is the catch
at which π is largest, with no discounting. Under open access boats enter until π is 0 (Gordon, 1954).
Stocks are arrays over (anything, draw).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gadus.core.draws import FAN
from gadus.core.types import Array

Growth = Callable[[Array], Array]
Profit = Callable[[Array, Array], Array]
"""Of the whole catch and the year's mean stock."""


class LastYear(NamedTuple):
    catch: Array
    stock: Array
    mean_stock: Array


SMALLEST = 1e-4
"""The share of Bmey below which the open-access stock counts as 0."""
ROUNDING = 1e-9
LABELS = {
    "mey": ("Catch at maximum economic yield", "{stock}"),
    "bmey": ("Stock at maximum economic yield", "{stock}"),
    "mey_profit": ("Largest sustainable profit in a year", "{money}"),
    "open_access_biomass": ("Stock at which open access leaves no profit", "{stock}"),
    "b_over_bmey": ("Stock over Bmey, in the last year with a catch", "1"),
    "rent_forgone": ("Profit at MEY less that of the last year with a catch", "{money}"),
}


def _boundary(holds: Callable[[Array], Any], inside: Array, outside: Array) -> Array:
    """The point between the two at which `holds` stops being true, by bisection."""
    for _ in range(44):
        middle = (inside + outside) / 2
        true = holds(middle)
        inside, outside = np.where(true, middle, inside), np.where(true, outside, middle)
    return inside


def _peak(steady: Growth, low: Array, high: Array) -> Array:
    """The highest point on a grid, and then on finer grids around it, since there may be several peaks."""
    steps, draws = np.linspace(0, 1, 41)[:, None], np.arange(len(low))
    for _ in range(5):
        stocks = low + (high - low) * steps
        best = steady(stocks).argmax(axis=0)
        low, high = (stocks[np.clip(best + step, 0, len(steps) - 1), draws] for step in (-1, 1))
    return stocks[best, draws]


def _open_access(steady: Growth, bmey: Array) -> Array:
    """The open-access equilibrium: the largest stock below Bmey at which profit is 0."""
    shares = np.concatenate([np.linspace(1, 0.02, 99), np.geomspace(0.016, SMALLEST, 20)])
    losing = steady(bmey * shares[:, None]) <= 0
    first = losing.argmax(axis=0)
    root = _boundary(lambda x: steady(x) > 0, bmey * shares[np.maximum(first - 1, 0)], bmey * shares[first])
    return np.where(losing.any(axis=0), root, 0.0)


def economic_yield(
    growth: Growth, profit: Profit, bmsy: Array, ceiling: Array, last: LastYear | None
) -> tuple[dict[str, Array], xr.Dataset]:
    """The `LABELS` by draw, and quantiles of π. `last` is the last year with a catch, if any.

    No stock is steady above `ceiling`. Bmey is sought above Bmsy, because any catch that a smaller stock
    gives can be had from a larger one at no more cost. Where no catch pays, it is the unfished stock.
    """

    def steady(x: Array) -> Array:
        return profit(np.maximum(growth(x), 0), x)

    with np.errstate(all="ignore"):
        unfished = _boundary(lambda x: growth(x) > 0, bmsy, ceiling)
        bmey = _peak(steady, bmsy, unfished)
        mey = np.maximum(growth(bmey), 0)
        # If no catch is profitable, the search gives a tiny catch from rounding error. MEY is then set to 0.
        gain = np.abs(steady(bmey) - profit(0 * mey, bmey))
        mey[(mey < ROUNDING * growth(bmsy)) & (gain < ROUNDING * np.abs(steady(bmsy)))] = 0
        best = profit(mey, bmey)
        points = {
            "mey": mey,
            "bmey": bmey,
            "open_access_biomass": np.where(best > 0, _open_access(steady, bmey), unfished),
        }
        points = {name: np.where(np.isfinite(best), x, np.nan) for name, x in points.items()}
        points["mey_profit"] = best
        if last is not None:
            points["b_over_bmey"] = last.stock / points["bmey"]
            points["rent_forgone"] = best - profit(last.catch, last.mean_stock)
        stocks = np.linspace(0.02, 1, 80) * np.median(unfished)
        curve = np.quantile(steady(stocks[:, None] + 0 * bmsy), FAN, axis=1)
    about = {"long_name": "Yearly profit from the catch that keeps the stock steady", "units": "{money}"}
    coords = {"quantile": FAN, "stock": ("stock", stocks, {"units": "{stock}"})}
    return points, xr.Dataset({"profit": (("quantile", "stock"), curve, about)}, coords)


def add_economic_yield(
    fit: xr.DataTree, growth: Growth, profit: Profit, ceiling: Array, last: LastYear | None
) -> None:
    """Add the `LABELS` to a posterior that has `bmsy`, and the group `sustainable_profit` to its fit."""
    posterior = fit["posterior"].to_dataset()
    bmsy = posterior["bmsy"]
    points, fit["sustainable_profit"] = economic_yield(growth, profit, bmsy.values.ravel(), ceiling, last)
    for name, draws in points.items():
        about = dict(zip(("long_name", "units"), LABELS[name], strict=True))
        posterior[name] = bmsy.dims, draws.reshape(bmsy.shape), about
    fit["posterior"] = posterior
