"""The improvement step in continuous time, by upwind differences.

    δ V = max over u, v of  Π₁(u, x) + Π₂(v, y) + V_x (f₁ − u) + V_y (f₂ − v) + ½ σ₁² x² V_xx + ½ σ₂² y² V_yy

The maximum splits into one for each stock. A stock that rises takes the forward difference, one that falls
the backward one, and one held still neither. Each node then moves to its neighbours at rates that are not
negative, so the scheme is monotone and policy iteration converges to the global optimum. Growth beyond the
grid's top is lost.
"""

import numpy as np
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.compute.compiled import cached_njit
from gadus.policy.two_stock.optimal.chain import Chain
from gadus.policy.two_stock.optimal.tables import Axis, best_catch, gain_at


class Continuous:
    """The scheme on one grid. `growth` and `harvest` are over (stock, prey, predator)."""

    def __init__(self, axes: tuple[Axis, Axis], growth: Array, sigma: Array, discount: float) -> None:
        self.axes, self.growth, self.sigma, self.discount = axes, growth, sigma, discount
        self.harvest = np.zeros_like(growth)
        self.size = growth[0].size
        self.chain = Chain.empty(self.size, 4)

    def unknowns(self, value: Array) -> Array:
        return value.flatten()

    def improve(self, unknowns: Array) -> float:
        """Make `harvest` and `chain` the best against this value. Returns the bound on the value's error."""
        _, _, reward = self.chain
        reward[:] = 0
        for s, axis in enumerate(self.axes):
            growth, harvest = self.growth[s].ravel(), self.harvest[s].ravel()
            stride = 1 if s else self.growth.shape[2]
            _choose(*axis[:-1], growth, self.sigma[s], stride, 2 * s, unknowns, harvest, *self.chain)
        return _discount(*self.chain, self.discount, unknowns)


@cached_njit(nogil=True, error_model="numpy")
def _choose(
    x: Array,
    catch: Array,
    marginal: Array,
    gain: Array,
    max_rate: float,
    growth: Array,
    sigma: float,
    stride: int,
    column: int,
    value: Array,
    harvest: Array,
    to: NDArray[np.int32],
    rate: Array,
    reward: Array,
) -> None:
    """One stock's catch at every node, with its gain and its rates of moving up and down."""
    for i in range(x.size):
        below = x[i] - x[i - 1] if i else x[1]
        above = x[i + 1] - x[i] if i + 1 < x.size else below
        spread = (sigma * x[i]) ** 2 / (above + below)
        for block in range(i * stride, value.size, x.size * stride):
            for node in range(block, block + stride):
                up, down = node + stride if i + 1 < x.size else node, node - stride if i else node
                f = growth[node] if i else 0.0
                best, h, earned = -np.inf, 0.0, gain[i, 0]
                if f > 0:
                    price = (value[up] - value[node]) / above
                    h, earned = best_catch(catch, marginal, gain, i, price, max_rate * x[i])
                    if h < f:
                        best = earned + price * (f - h)
                if i:
                    price = (value[node] - value[down]) / below
                    more, earns = best_catch(catch, marginal, gain, i, price, max_rate * x[i])
                    if more > f and earns + price * (f - more) > best:
                        best, h, earned = earns + price * (f - more), more, earns
                    if best == -np.inf:
                        h, earned = f, gain_at(catch, marginal, gain, i, f)
                harvest[node] = h
                reward[node] += earned
                to[node, column], to[node, column + 1] = up, down
                rate[node, column] = (max(f - h, 0.0) + spread) / above if up > node else 0.0
                rate[node, column + 1] = (max(h - f, 0.0) + spread) / below


@cached_njit(nogil=True, error_model="numpy")
def _discount(to: NDArray[np.int32], rate: Array, reward: Array, discount: float, value: Array) -> float:
    """Turn rates into weights. Returns the largest residual of the equation, over δ."""
    worst = 0.0
    for node in range(value.size):
        total, residual = discount, reward[node] - discount * value[node]
        for k in range(4):
            total += rate[node, k]
            residual += rate[node, k] * (value[to[node, k]] - value[node])
        worst = max(worst, abs(residual))
        reward[node] /= total
        for k in range(4):
            rate[node, k] /= total
    return worst / discount
