"""The improvement step in annual time.

    V(x, y) = max over u, v of  Π₁(u, x̄) + Π₂(v, ȳ) + e^(−δ) W(x + f₁ − u, y + f₂ − v)
    W(x, y) = E V(x e^ε₁, y e^ε₂)

x̄ and ȳ are the year's mean stocks.
V and W are bilinear between nodes. The expectation is taken one stock at a time, by Gauss–Hermite
quadrature, and its two stages are further nodes of the chain. The maximum is not concave: it may pay to
save the prey, or to fish it out. So each node scans a grid of catches, and searches locally from the best
of them and from its last choice.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.compute.compiled import cached_njit
from gadus.policy.two_stock.optimal.chain import Chain
from gadus.policy.two_stock.optimal.tables import Axis, best_catch, bilinear, fill_row, gain_at, locate

SHOCKS = 5
LATTICE = 9


class Annual:
    """The scheme on one grid. `growth` and `harvest` are over (stock, prey, predator)."""

    def __init__(self, axes: tuple[Axis, Axis], growth: Array, sigma: Array, discount: float) -> None:
        self.axes, self.growth, self.beta = axes, growth, float(np.exp(-discount))
        self.harvest = np.zeros_like(growth)
        self.size, self.layers = growth[0].size, 3 if sigma.any() else 1
        self.chain = Chain.empty(self.size * self.layers, 2 * SHOCKS if sigma.any() else 4)
        for s in range(self.layers - 1):
            self._expect(s, sigma[s])

    def _expect(self, s: int, sigma: float) -> None:
        """Make layer s + 1 the mean of layer s over the noise of stock s."""
        grid, (shocks, chances) = self.axes[s].stock, hermegauss(SHOCKS)
        place = np.interp(grid[:, None] * np.exp(sigma * shocks), grid, np.arange(grid.size))
        cell = np.minimum(place.astype(int), grid.size - 2)
        weights = np.hstack([1 - (place - cell), place - cell]) * np.tile(chances / chances.sum(), 2)
        own = np.indices(self.growth.shape[1:])[s].ravel()
        moves = (np.hstack([cell, cell + 1])[own] - own[:, None]) * (1 if s else self.growth.shape[2])
        rows = slice((s + 1) * self.size, (s + 2) * self.size)
        self.chain.to[rows] = s * self.size + np.arange(self.size)[:, None] + moves
        self.chain.weight[rows] = weights[own]

    def unknowns(self, value: Array) -> Array:
        unknowns = np.tile(value.ravel(), self.layers)
        for layer in range(1, self.layers):
            rows = slice(layer * self.size, (layer + 1) * self.size)
            unknowns[rows] = (self.chain.weight[rows] * unknowns[self.chain.to[rows]]).sum(axis=1)
        return unknowns

    def improve(self, unknowns: Array) -> float:
        """Make `harvest` and `chain` the best against this value. Returns the bound on the value's error."""
        later = self.beta * unknowns[-self.size :].reshape(self.growth.shape[1:])
        rows = (
            axis._replace(marginal=axis.marginal[:1].copy(), gain=axis.gain[:1].copy()) for axis in self.axes
        )
        best = _choose(*self.axes, *rows, self.growth, later, later.T.copy(), self.harvest, *self.chain)
        self.chain.weight[: self.size] *= self.beta
        self.chain.to[: self.size] += (self.layers - 1) * self.size
        return float(np.abs(best - unknowns[: self.size]).max()) / (1 - self.beta)


@cached_njit(nogil=True, error_model="numpy")
def _climb(axis: Axis, z: float, most: float, h: float, later: Array, j: int, b: float) -> float:
    """From h, the nearest maximum of Π(h) + later(z − h), with the other stock held b along its cell j."""
    x, catch, marginal, gain, _, _ = axis
    if most <= 0:
        return 0.0
    cell, heading = locate(x, z - h)[0], 0
    while True:
        rise = bilinear(later, cell, 1.0, j, b) - bilinear(later, cell, 0.0, j, b)
        wanted = best_catch(catch, marginal, gain, 0, rise / (x[cell + 1] - x[cell]), most)[0]
        turn = -1 if z - wanted < x[cell] else 1 if z - wanted > x[cell + 1] else 0
        if turn == 0:
            return wanted
        if turn > 0 and cell == x.size - 2:
            return best_catch(catch, marginal, gain, 0, 0.0, min(z - x[-1], most))[0]
        if turn == -heading:
            return z - x[cell + (turn > 0)]
        cell, heading = cell + turn, turn


@cached_njit(nogil=True, error_model="numpy")
def _choose(
    prey_rows: Axis,
    predator_rows: Axis,
    prey: Axis,
    predator: Axis,
    growth: Array,
    later: Array,
    later_by_predator: Array,
    harvest: Array,
    to: NDArray[np.int32],
    weight: Array,
    reward: Array,
) -> Array:
    """`prey` and `predator` have one row each, which is filled for each node."""
    x, y = prey.stock, predator.stock
    values = np.zeros(x.size * y.size)
    cells, along, gains = np.zeros(LATTICE, np.int64), np.zeros(LATTICE), np.zeros(LATTICE)
    for node in range(values.size):
        i, j = node // y.size, node % y.size
        zx, zy = max(x[i] + growth[0, i, j], 0.0), max(y[j] + growth[1, i, j], 0.0)
        fill_row(prey_rows, (x[i] + zx) / 2, prey)
        fill_row(predator_rows, (y[j] + zy) / 2, predator)
        most_u, most_v = prey.max_rate * min(x[i], zx), predator.max_rate * min(y[j], zy)
        for n in range(LATTICE):
            v = most_v * (n / (LATTICE - 1)) ** 2
            cells[n], along[n] = locate(y, zy - v)
            gains[n] = gain_at(predator.catch, predator.marginal, predator.gain, 0, v)
        best, scanned = -np.inf, (0.0, 0.0)
        for m in range(LATTICE):
            u = most_u * (m / (LATTICE - 1)) ** 2
            k, a = locate(x, zx - u)
            earned = gain_at(prey.catch, prey.marginal, prey.gain, 0, u)
            for n in range(LATTICE):
                total = earned + gains[n] + bilinear(later, k, a, cells[n], along[n])
                if total > best:
                    best, scanned = total, (u, most_v * (n / (LATTICE - 1)) ** 2)
        best = -np.inf
        for u, v in ((harvest[0, i, j], harvest[1, i, j]), scanned):
            n, b = locate(y, zy - v)
            for _ in range(3):
                u = _climb(prey, zx, most_u, u, later, n, b)
                k, a = locate(x, zx - u)
                before, v = v, _climb(predator, zy, most_v, v, later_by_predator, k, a)
                n, b = locate(y, zy - v)
                if abs(v - before) <= 1e-4 * v:
                    break
            earned = gain_at(prey.catch, prey.marginal, prey.gain, 0, u)
            earned += gain_at(predator.catch, predator.marginal, predator.gain, 0, v)
            if earned + bilinear(later, k, a, n, b) > best:
                best = values[node] = earned + bilinear(later, k, a, n, b)
                harvest[0, i, j], harvest[1, i, j], reward[node] = u, v, earned
                for corner in range(4):
                    to[node, corner] = (k + corner // 2) * y.size + n + corner % 2
                    weight[node, corner] = (a if corner // 2 else 1 - a) * (b if corner % 2 else 1 - b)
        for corner in range(4, to.shape[1]):
            to[node, corner] = 0
    return values
