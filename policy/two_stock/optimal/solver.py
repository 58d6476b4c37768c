"""The optimal pair of feedback rules u(x, y) and v(x, y), for one draw.

Policy iteration alternates the best catches against a value function with the exact value of those catches.
It starts on a coarse grid, and each solution is the first guess on a grid twice as fine. In continuous
time the value's error is in proportion to the spacing, so the last two grids cancel most of it (Richardson).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gadus.core.types import Array
from gadus.models.two_stock import ROLES, Pair, Values
from gadus.policy.settings import rate_limit
from gadus.policy.two_stock.optimal.annual import Annual
from gadus.policy.two_stock.optimal.chain import evaluate
from gadus.policy.two_stock.optimal.continuous import Continuous
from gadus.policy.two_stock.optimal.tables import TINY, tabulate

Time = Literal["annual", "continuous"]

TOLERANCE = 1e-4
"""On the distance to the grid's exact solution, as a share of the largest value."""
MAX_ITERATIONS = 200
COARSEST = 16


@dataclass(frozen=True)
class Solution:
    grids: tuple[Array, Array]
    value: Array
    harvest: Array
    """Over (stock, prey, predator)."""
    residual: float
    iterations: int

    @property
    def converged(self) -> bool:
        return self.residual <= TOLERANCE


class TwoStockProblem:
    """One draw on one grid. `noise` says whether the rules allow for the draw's process noise."""

    def __init__(
        self,
        formulas: Pair,
        values: Values,
        grids: tuple[Array, Array],
        *,
        time: Time,
        noise: bool = False,
        max_rate: float | None = None,
    ) -> None:
        self.formulas, self.values, self.grids, self.time = formulas, values, grids, time
        self.sigma = np.array(
            [values.get(f"{role}_process_sd", 0.0) if noise else 0.0 for role in ROLES], float
        )
        self.max_rate = rate_limit(time, max_rate)
        x, y = (np.maximum(grid, TINY * grid[-1]) for grid in grids)
        with np.errstate(all="ignore"):
            self.axes = [
                tabulate(s, formulas.objective, g, values, self.max_rate, annual=time == "annual")
                for s, g in zip(formulas.stocks, grids, strict=True)
            ]
            prey, predator = (
                formulas.prey.surplus(x[:, None], y, values, annual=time == "annual"),
                formulas.predator.surplus(y, x[:, None], values, annual=time == "annual"),
            )
        self.growth = np.stack([prey, predator])
        self.growth[0, 0, :] = self.growth[1, :, 0] = 0

    def scheme(self, discount: float, step: int = 1) -> Annual | Continuous:
        """The discrete problem on every `step`-th node."""
        axes = self.axes[0].thinned(step), self.axes[1].thinned(step)
        growth = np.ascontiguousarray(self.growth[:, ::step, ::step])
        return (Annual if self.time == "annual" else Continuous)(axes, growth, self.sigma, discount)

    def solve(self, discount: float) -> Solution:
        if not all(np.isfinite(table).all() for table in (self.growth, self.axes[0].gain, self.axes[1].gain)):
            return Solution(self.grids, np.nan * self.growth[0], np.nan * self.growth, np.inf, 0)
        cells, step = np.array(self.growth.shape[1:]) - 1, 1
        while not (cells % (2 * step)).any() and cells.min() >= 2 * step * COARSEST:
            step *= 2
        value, coarse = np.zeros(cells // step + 1), None
        while True:
            scheme = self.scheme(discount, step)
            value, residual, iterations = iterate(scheme, value)
            if step == 1:
                break
            coarse, value, step = value, _refined(value), step // 2
        if coarse is not None and self.time == "continuous":
            correction = _refined(value[::2, ::2] - coarse)
            # At the smallest stocks the coarse grid is too rough, and would even make the value negative.
            value = np.where(np.abs(correction) < np.abs(value) / 2, value + correction, value)
        return Solution(self.grids, value, scheme.harvest, residual, iterations)


def iterate(scheme: Annual | Continuous, guess: Array) -> tuple[Array, float, int]:
    unknowns = scheme.unknowns(guess)
    scheme.improve(unknowns)
    iterations, residual = 0, np.inf
    while residual > TOLERANCE and iterations < MAX_ITERATIONS:
        discounted = 1 - scheme.chain.weight[: scheme.size].sum(axis=1).max()
        margin = 30 if iterations < 10 else 3000  # a rough evaluation can stall just short of the tolerance
        evaluate(scheme.chain, unknowns, TOLERANCE * discounted / margin)
        residual = scheme.improve(unknowns) / (np.abs(unknowns).max() or 1.0)
        iterations += 1
    return unknowns[: guess.size].reshape(guess.shape), float(residual), iterations


def _refined(value: Array) -> Array:
    return _doubled(_doubled(value).T).T


def _doubled(value: Array) -> Array:
    """With a row between each two. Next to a stock of 0 the value jumps, so that row is a plain copy."""
    fine = np.repeat(value, 2, axis=0)[1:]
    fine[3::2] = (value[1:-1] + value[2:]) / 2
    return fine
