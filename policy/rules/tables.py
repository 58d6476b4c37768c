"""Functions of the stock that are given as tables: one for each draw, or TACs at evenly spaced knots."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.compute.compiled import kernel


@kernel
def _by_draw(grid: Array, table: Array, x: Array) -> Array:
    result = np.empty_like(x)
    for d in range(x.shape[1]):
        for v in range(x.shape[0]):
            at = min(max(x[v, d], grid[0]), grid[-1])
            i = max(np.searchsorted(grid, at), 1)
            share = (at - grid[i - 1]) / (grid[i] - grid[i - 1])
            result[v, d] = table[d, i - 1] + share * (table[d, i] - table[d, i - 1])
    return result


@dataclass(frozen=True, eq=False)
class DrawTable:
    """A function of the stock that differs by draw, on arrays over (anything, draw)."""

    grid: Array
    table: Array

    def __call__(self, biomass: Array) -> Array:
        return _by_draw(self.grid, self.table, np.ascontiguousarray(biomass))


def draw_table(solved: xr.DataArray, rows: NDArray[np.int64]) -> DrawTable:
    """Some rows of a solver's table over (draw, biomass). A draw on which it failed gets zeros."""
    return DrawTable(solved["biomass"].values, solved.fillna(0).values[rows])


@kernel
def _by_knots(spacing: float, tacs: Array, x: Array) -> Array:
    result = np.empty_like(x)
    for v in range(x.shape[0]):
        for d in range(x.shape[1]):
            position = x[v, d] / spacing
            i = int(min(position, tacs.shape[1] - 2))
            result[v, d] = tacs[v, i] + (position - i) * (tacs[v, i + 1] - tacs[v, i])
    return result


@dataclass(frozen=True, eq=False)
class KnotRule:
    """Straight lines between TACs at evenly spaced estimates from 0 to `top`, with the last line extended.

    A TAC at a knot may be negative, which lets the fishery open anywhere between two knots.
    """

    top: float
    tacs: Array

    def __call__(self, biomass: Array, tacs: Array | None = None) -> Array:
        """`tacs` over (variant, knot) replaces the rule's own."""
        tacs = np.tile(self.tacs, (len(biomass), 1)) if tacs is None else tacs
        return _by_knots(self.top / (tacs.shape[1] - 1), np.ascontiguousarray(tacs), biomass)

    def at(self, estimates: Array) -> Array:
        return np.maximum(self(np.array(estimates, dtype=float)[None])[0], 0)
