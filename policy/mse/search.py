"""Search for the best of a family of rules in an operating model, within a limit on Prob3.

The draws and the noise are held fixed. One run of the closed loop gives the finite differences for all the
parameters, and SLSQP climbs on them. Its limit is on a smoothed risk, since a count of draws has no slope.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.compute.compiled import kernel
from gadus.policy.mse.loop import CHUNK, Simulator, steps
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.rules.rule import Variants

STEP = 0.01
"""The step of the differences. The parameters should be near 1 in size."""
SMOOTHING = 0.15
"""A stock within this share of Blim counts as partly below it."""
SLACK = 1e-4
"""The smoothed risk that fishing may add in a year that has no room for any."""


@kernel
def _risks(biomass: Array, blim: Array) -> Array:
    """The smoothed and the counted share of draws below Blim, by variant."""
    risks = np.zeros((2, len(biomass)))
    for v in range(len(biomass)):
        smoothed = counted = 0.0
        for d in range(len(blim)):
            z = min(max((blim[d] - biomass[v, d]) / (SMOOTHING * blim[d]), -1.0), 1.0)
            smoothed += 0.5 + z * (0.75 - 0.25 * z * z)
            counted += z > 0
        risks[0, v], risks[1, v] = smoothed, counted
    return risks / len(blim)


def tail_mean(objective: Array, tail: float) -> Array:
    """The mean of the worst share `tail` of the draws, along the last axis."""
    if tail == 1:
        return objective.mean(axis=-1)
    return np.sort(objective, axis=-1)[..., : max(1, round(tail * objective.shape[-1]))].mean(axis=-1)


class Search:
    """`rules_at` turns points, over (variant, parameter), into rules. The point `closed` takes no catch.

    An *outcome* is a row: the score, then the smoothed risk in each year that is judged, then the counted.
    """

    def __init__(
        self,
        model: Simulator,
        rules_at: Callable[[Array], Variants],
        closed: Array,
        risk: RiskLimit | None,
        tail: float = 1.0,
    ) -> None:
        self._model, self._rules_at, self._closed, self._risk, self._tail = (
            model,
            rules_at,
            closed,
            risk,
            tail,
        )
        self._judged = np.isin(model.years, [] if risk is None else risk.ceilings.year)
        count = int(self._judged.sum())
        self._smoothed, self._counted = slice(1, 1 + count), slice(1 + count, None)
        self._known: dict[bytes, Array] = {}

    def _run(self, rule: Variants) -> Array:
        model, state = self._model, self._model.start(len(rule))
        years = [
            _risks(record["biomass"], model.reference["blim"])
            for (record, _), judged in zip(steps(model, rule, state), self._judged, strict=True)
            if judged
        ]
        score = tail_mean(model.metrics(state)["objective"], self._tail)
        return np.column_stack([score, *(year[0] for year in years), *(year[1] for year in years)])

    def outcomes(self, points: Array) -> Array:
        if new := {point.tobytes(): point for point in points if point.tobytes() not in self._known}:
            rules = self._rules_at(np.array(list(new.values())))
            pieces = list(rules.chunks(max(1, CHUNK // len(self._model.draws))))
            self._known |= zip(new, np.vstack(list(parallel.each(self._run, pieces))), strict=True)
        return np.array([self._known[point.tobytes()] for point in points])

    def __call__(self, point: Array) -> Array:
        return self.outcomes(point[None])[0]

    @cached_property
    def when_closed(self) -> Array:
        return self(self._closed)

    @cached_property
    def _room(self) -> Array:
        """Smoothing biases the risk a little. The difference from a closed fishery has less of that bias."""
        ceilings = np.zeros(0) if self._risk is None else self._risk.ceilings.values
        added = np.maximum(ceilings - self.when_closed[self._counted], SLACK)
        return self.when_closed[self._smoothed] + added

    def excess(self, outcomes: Array) -> Array:
        """By how much the worst year is over its smoothed ceiling, or its counted risk over the limit itself.

        It is negative within the limit.
        """
        assert self._risk is not None
        smoothed = (outcomes[..., self._smoothed] - self._room).max(axis=-1)
        limit = np.maximum(self._risk.ceilings.values, self.when_closed[self._counted]).clip(
            min=self._risk.limit
        )
        counted = (outcomes[..., self._counted] - limit).max(axis=-1)
        return np.where(counted > 0, np.maximum(smoothed, counted), smoothed)

    def maximise(
        self,
        first: Array,
        bounds: Sequence[tuple[float, float]],
        worth: Callable[[Array, float], float],
        *,
        rounds: int,
        tolerance: float,
    ) -> Array:
        """From `first`, the point whose `worth`, a function of the point and its score, is highest.

        A parameter whose two bounds are equal stays as it is.
        """
        free = np.array([low < high for low, high in bounds])
        shifts = STEP * np.eye(len(first))[free]

        def point_of(x: Array) -> Array:
            point = first.copy()
            point[free] = x
            return point

        def figures(points: Array) -> Array:
            """What is minimised, and then what must not be negative."""
            found = self.outcomes(points)
            worths = [worth(point, score) for point, score in zip(points, found[:, 0], strict=True)]
            return 10 * np.column_stack([-np.array(worths), self._room - found[:, self._smoothed]])

        def value(x: Array) -> Array:
            return figures(point_of(x)[None])[0]

        def slopes(x: Array) -> Array:
            up, down = np.split(figures(np.vstack([point_of(x) + shifts, point_of(x) - shifts])), 2)
            return np.ascontiguousarray((up - down).T / (2 * STEP))

        within = {"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: slopes(x)[1:]}
        found = minimize(
            lambda x: value(x)[0],
            first[free],
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=np.array(bounds)[free],
            constraints=[within] * (self._risk is not None),
            options={"maxiter": rounds, "ftol": 10 * tolerance},
        )
        return point_of(found.x) if np.isfinite(found.x).all() else first
