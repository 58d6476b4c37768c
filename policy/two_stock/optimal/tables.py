"""One draw's problem as tables, which is all that the compiled solvers see. So any formula can be used.

At each grid stock, the marginal gain m(h) = ∂Π/∂h is held at fixed catches and is linear between them. It is
made to fall, which replaces Π by its concave hull: what fishing in pulses would earn. The best catch at a
shadow price λ is then m⁻¹(λ), and Π is the integral of m.

In annual steps, cost depends on the year's mean stock, and so on the growth of both stocks. A row is worked
out with the other stock at its usual size. A node takes the row in which a year with no catch has the same
mean stock as its own, which is exact without interaction.
"""

from typing import NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models.two_stock import PairObjective, StockFormulas, Values
from gadus.policy.compute.compiled import cached_njit

CATCHES = 128
TINY = 1e-9
"""Stands for a stock or catch of 0 in a formula, as a share of the grid's top."""


class Axis(NamedTuple):
    """One stock's grid, with `marginal` and `gain` over (stock, catch)."""

    stock: Array
    catch: Array
    marginal: Array
    gain: Array
    max_rate: float
    """The cap on catch over stock. In annual steps that stock is the smaller of x and x + f."""
    unfished: Array
    """Each row's mean stock in a year with no catch."""

    def thinned(self, step: int) -> "Axis":
        tables = self.stock, self.marginal, self.gain, self.unfished
        stock, marginal, gain, unfished = (np.ascontiguousarray(table[::step]) for table in tables)
        return Axis(stock, self.catch, marginal, gain, self.max_rate, unfished)


def stock_grid(top: float, nodes: int) -> Array:
    """From 0 to `top`, closer near 0, where it is decided whether a stock survives."""
    return top * np.linspace(0, 1, nodes) ** 1.5


def tabulate(
    stock: StockFormulas,
    objective: PairObjective,
    grid: Array,
    values: Values,
    max_rate: float,
    *,
    annual: bool,
) -> Axis:
    edges = max_rate * grid[-1] * np.linspace(0, 1, CATCHES + 1) ** 3
    edges[0] = grid[-1] * TINY**2
    x = np.maximum(grid, TINY * grid[-1])[:, None]
    other = values.get(f"{'predator' if stock.role == 'prey' else 'prey'}_mean", 0.0)
    grown = np.maximum(x + stock.surplus(x, other, values), 0.2 * x)
    exact = stock.gain(objective, edges, _mean_stock(x, grown, edges) if annual else x, values)
    slopes = _falling(np.diff(exact) / np.diff(edges), np.diff(edges))
    catch = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    marginal = np.hstack([slopes[:, :1], slopes, slopes[:, -1:]])
    areas = (marginal[:, 1:] + marginal[:, :-1]) / 2 * np.diff(catch)
    gain = np.hstack([exact[:, :1], areas]).cumsum(axis=1)
    gain[0, 0] = gain[-1, 0]  # without a catch only fixed costs remain, even where the stock is 0
    unfished = (grid + np.maximum.accumulate(grown[:, 0])) / 2
    return Axis(grid, catch, marginal, gain, float(max_rate), unfished)


def _mean_stock(x: Array, grown: Array, catch: Array) -> Array:
    """The logarithmic mean of x and what is left. Beyond any catch that can be taken, it goes on falling."""
    rate = catch / grown
    fall = np.log(x / grown) - np.log1p(-np.minimum(rate, 0.95)) + 20 * np.maximum(rate - 0.95, 0) + 1e-300
    return x * -np.expm1(-fall) / fall


def _falling(slopes: Array, widths: Array) -> Array:
    rising = np.diff(slopes) > 1e-7 * np.abs(slopes[:, 1:])
    if rising.any():
        from scipy.optimize import isotonic_regression

        for i in np.flatnonzero(rising.any(axis=1) & np.isfinite(slopes).all(axis=1)):
            slopes[i] = isotonic_regression(slopes[i], weights=widths, increasing=False).x
    return np.minimum.accumulate(slopes, axis=1)


@cached_njit(nogil=True, error_model="numpy")
def locate(grid: Array, x: float) -> tuple[int, float]:
    """The cell that holds x, and how far along it x lies. Beyond the grid, its end."""
    low, size = 0, grid.size - 1
    while size > 1:
        half = size >> 1
        low += half if grid[low + half] <= x else 0
        size -= half
    return low, min(max((x - grid[low]) / (grid[low + 1] - grid[low]), 0.0), 1.0)


@cached_njit(nogil=True, error_model="numpy")
def bilinear(table: Array, i: int, a: float, j: int, b: float) -> float:
    near = table[i, j] + b * (table[i, j + 1] - table[i, j])
    far = table[i + 1, j] + b * (table[i + 1, j + 1] - table[i + 1, j])
    return near + a * (far - near)


@cached_njit(nogil=True, error_model="numpy")
def fill_row(axis: Axis, x: float, row: Axis) -> None:
    """Make the one row of `row` that of the unfished mean stock x, between two rows of `axis`."""
    i, along = locate(axis.unfished, x)
    for k in range(axis.catch.size):
        row.marginal[0, k] = (1 - along) * axis.marginal[i, k] + along * axis.marginal[i + 1, k]
        row.gain[0, k] = (1 - along) * axis.gain[i, k] + along * axis.gain[i + 1, k]


@cached_njit(nogil=True, error_model="numpy")
def gain_at(catch: Array, marginal: Array, gain: Array, i: int, h: float) -> float:
    """Π(h) at the i-th stock."""
    k, along = locate(catch, h)
    return gain[i, k] + (h - catch[k]) * (marginal[i, k] + along * (marginal[i, k + 1] - marginal[i, k]) / 2)


@cached_njit(nogil=True, error_model="numpy")
def best_catch(
    catch: Array, marginal: Array, gain: Array, i: int, price: float, most: float
) -> tuple[float, float]:
    """The h ≤ `most` that maximises Π(h) − price · h at the i-th stock, and Π(h)."""
    k, size = 0, catch.size - 1
    if price >= marginal[i, 0]:
        return 0.0, gain[i, 0]
    if price <= marginal[i, size]:
        return most, gain_at(catch, marginal, gain, i, most)
    while size > 1:
        half = size >> 1
        k += half if marginal[i, k + half] > price else 0
        size -= half
    beyond = (catch[k + 1] - catch[k]) * (marginal[i, k] - price) / (marginal[i, k] - marginal[i, k + 1])
    if catch[k] + beyond > most:
        return most, gain_at(catch, marginal, gain, i, most)
    return catch[k] + beyond, gain[i, k] + beyond * (marginal[i, k] + price) / 2
