"""Tune a rule's parameters to the objective under a limit on Prob3, or find where a limit binds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.parameters import Z90
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import Simulator, simulate
from gadus.policy.mse.metrics import binomial_error, first_fair_year
from gadus.policy.rules.forms import closed
from gadus.policy.rules.rule import CLOSED, Variants

ROUNDS = 3
POINTS = 32
LEAST_ROOM = 0.05

Bounds = Mapping[str, tuple[float, float]]
"""The lowest and the highest value of each parameter that is tuned."""


@dataclass(frozen=True, eq=False)
class RiskLimit:
    """Prob3 must not exceed `limit`, counted from the year `start` on."""

    limit: float
    start: int
    ceilings: xr.DataArray
    """The highest p_y that tuning allows, in each year that is judged."""
    closed: xr.DataArray
    """p_y of a closed fishery, in those years."""

    @classmethod
    def fair(cls, model: Simulator, limit: float) -> "RiskLimit":
        """The limit from the first year in which a closed fishery meets it. If none does, from the start."""
        risk = _when_closed(model)
        start = first_fair_year(risk, limit)
        risk = risk.sel(year=slice(start, None))
        return cls(limit, int(risk.year[0]), xr.full_like(risk, limit), risk)

    @property
    def years_out_of_reach(self) -> list[int]:
        """The years that are judged, and in which even a closed fishery is over the limit."""
        return self.closed.year[self.closed > self.limit].values.tolist()

    @classmethod
    def with_margin(cls, model: Simulator, limit: float) -> "RiskLimit":
        """The limit for tuning on `model`, where no other operating model judges the rule."""
        risk = cls.fair(model, limit)
        return risk._less_margin(risk.closed, model)

    def for_tuning(self, model: Simulator) -> "RiskLimit":
        """The same limit, for tuning on the other draws that `model` has."""
        return self._less_margin(_when_closed(model), model)

    def moved_to(self, model: Simulator) -> "RiskLimit":
        """For other draws, on which fishing may add as much to the risk of a closed fishery."""
        closed = _when_closed(model).sel(year=self.ceilings.year)
        ceilings = closed + (self.ceilings - self.closed).clip(min=0)
        return replace(self, limit=1.0, ceilings=ceilings, closed=closed)

    def _less_margin(self, closed: xr.DataArray, model: Simulator) -> "RiskLimit":
        """With ceilings for tuning on `model`, in which a closed fishery has the risks `closed`.

        Fishing may add the difference between the limit and the risk of a closed fishery, less a margin. The
        margin is the one-sided 95% Monte Carlo error between two sets of draws. Without it, half of all tuned
        rules would be just over the limit on new draws.

        In the first year that is judged, a rebuilding stock has little room or none, by chance. That would
        decide the rule for all later years, so fishing may always add `LEAST_ROOM` of the limit.
        """
        rebuilding, draws = self.start > model.years[0] + 1, len(model.draws)
        room = (self.limit - self.closed).clip(0, 1)
        allowed = (room - Z90 * np.sqrt(2) * binomial_error(room, draws)).clip(
            min=LEAST_ROOM * self.limit * rebuilding
        )
        return replace(self, ceilings=(closed + allowed).where(self.closed <= self.limit, self.limit))

    def excess(self, cube: xr.Dataset) -> xr.DataArray:
        """By how much each rule is over its ceilings, summed over the years, or 0."""
        return (cube.p_below - self.ceilings).clip(min=0).sum("year")

    def prob3(self, cube: xr.Dataset) -> xr.DataArray:
        return cube.p_below.sel(year=slice(self.start, None)).max("year")


def _when_closed(model: Simulator) -> xr.DataArray:
    return simulate(model, [Variants(CLOSED, closed)], paths=False).p_below[0].drop_vars("rule")


def best_variant(objective: Array, excess: Array) -> int:
    """The position of the highest objective among the variants that exceed the risk limit least."""
    return int(np.lexsort([-objective, excess])[0])


def _even_points(dimensions: int, count: int) -> Array:
    """Sobol's points in the unit box. Those along a line are worked out here, which spares a slow import."""
    if dimensions == 1:  # the Gray code of each point's number, mirrored in the binary point
        number, digits = np.arange(count)[:, None], np.arange(count.bit_length())
        return (((number ^ number >> 1) >> digits & 1) / 2.0 ** (digits + 1)).sum(axis=1, keepdims=True)
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, scramble=False).random(count)


@parallel.here()
def tune(model: Simulator, rule: Variants, bounds: Bounds, risk: RiskLimit | None) -> Variants:
    """The rule with the highest mean objective within the limit, or the safest one if none is within it.

    Each round tries an even spread of points in a box, and the box then shrinks around the best so far.
    """
    lowest, highest = np.array(list(bounds.values())).T
    spread = _even_points(len(bounds), POINTS * 2 ** min(len(bounds) - 1, 3))
    low, high, best = lowest, highest, highest
    for _ in range(ROUNDS * len(bounds)):
        points = np.vstack([low + spread * (high - low), best])
        values = {name: np.repeat(value, len(points)) for name, value in rule.values.items()}
        cube = simulate(
            model, [replace(rule, values=values | dict(zip(bounds, points.T, strict=True)))], paths=False
        )
        excess = np.zeros(len(points)) if risk is None else risk.excess(cube).values
        best = points[best_variant(cube.objective.values.mean(axis=-1), excess)]
        reach = (high - low) * min(2 / len(spread) ** (1 / len(bounds)), 0.35)
        low, high = np.maximum(best - reach, lowest), np.minimum(best + reach, highest)
    return replace(rule, values={**rule.values, **dict(zip(bounds, best[:, None], strict=True))})


def last_true(
    holds: Callable[[Array], Any], inside: float, outside: float, *, points: int, rounds: int
) -> float:
    """The last point at which `holds` is true, on the way from `inside`, where it is true, to `outside`.

    Each round divides the remaining interval at `points` points. `holds` tests an array of them at once.
    """
    for _ in range(rounds):
        grid = np.linspace(inside, outside, points)
        last = int(np.argmin([*holds(grid[1:-1]), False]))
        inside, outside = grid[last], grid[last + 1]
    return float(inside)
