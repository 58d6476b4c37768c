"""The Bayes rule: the one function of the estimated stock that does best across the whole posterior.

    max over h(·) of  E[ Σ β^t Π(h(x̂_t), x_t) + β^T V(x_T) ],    optionally with Prob3 ≤ limit

The expectation is over draws, process noise and assessment error, all held fixed while the rule is tuned.
h is piecewise linear and never falls as the estimate rises. SLSQP finds it. One run of the closed loop gives
the finite differences for all its knots. The search uses a smoothed risk. A last step scales the rule so that
the exact risk is within the limit.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.compute.compiled import kernel
from gadus.policy.mse.loop import CHUNK, Simulator, simulate, steps
from gadus.policy.mse.tuning import RiskLimit, best_variant
from gadus.policy.rules.rule import TableRule, Variants
from gadus.policy.rules.tables import KnotRule

STEP = 0.01
"""The step of the differences, as a share of MSY."""
SMOOTHING = 0.15
"""While tuning, a stock within this share of Blim counts as partly below it."""


@kernel
def _smoothed_risk(biomass: Array, blim: Array) -> Array:
    risk = np.zeros(len(biomass))
    for v in range(len(biomass)):
        for d in range(len(blim)):
            z = min(max((blim[d] - biomass[v, d]) / (SMOOTHING * blim[d]), -1.0), 1.0)
            risk[v] += 0.5 + z * (0.75 - 0.25 * z * z)
    return risk / len(blim)


def tail_mean(objective: Array, tail: float) -> Array:
    """The mean of the worst share `tail` of the draws, along the last axis."""
    if tail == 1:
        return objective.mean(axis=-1)
    return np.sort(objective, axis=-1)[..., : max(1, round(tail * objective.shape[-1]))].mean(axis=-1)


class _Search:
    """The score and the yearly risks, as functions of a rule's first TAC and its rises from knot to knot."""

    def __init__(self, model: Simulator, rule: KnotRule, tail: float, risk: RiskLimit | None) -> None:
        self._model, self._rule, self._tail = model, rule, tail
        self._judged = np.isin(model.years, [] if risk is None else risk.ceilings.year)
        self.msy = float(np.median(model.reference["msy"]))
        self._known: dict[tuple[bytes, bool], Array] = {}

    def _run(self, rule: Variants) -> Array:
        model, state = self._model, self._model.start(len(rule))
        risks = [
            _smoothed_risk(record["biomass"], model.reference["blim"])
            for (record, _), judged in zip(steps(model, rule, state), self._judged, strict=True)
            if judged
        ]
        return np.column_stack([tail_mean(model.metrics(state)["objective"], self._tail), *risks])

    def outcomes(self, points: Array) -> Array:
        """A row for each point: its score, then its risks."""
        rule = Variants("bayes", self._rule, {"tacs": self.msy * np.cumsum(points, axis=1)})
        pieces = list(rule.chunks(max(1, CHUNK // len(self._model.draws))))
        return np.vstack(list(parallel.each(self._run, pieces)))

    def __call__(self, point: Array, slopes: bool) -> Array:
        key = point.tobytes(), slopes
        if key not in self._known:
            if slopes:
                shifts = STEP * np.eye(len(point))
                up, down = np.split(self.outcomes(np.vstack([point + shifts, point - shifts])), 2)
                self._known[key] = np.ascontiguousarray((up - down).T / (2 * STEP))
            else:
                self._known[key] = self.outcomes(point[None])[0]
        return self._known[key]


def through(table: TableRule, top: float, knots: int) -> KnotRule:
    """A rule with so many knots that follows `table`, opening the fishery where that does."""
    x = np.linspace(0, top, knots)
    tacs = np.maximum.accumulate(table(x))
    opens = table.estimates[max(int(np.argmax(table.tacs > 0)) - 1, 0)]
    first = int(np.argmax(tacs > 0))
    if first > 0:
        tacs[:first] = tacs[first] * (x[:first] - opens) / max(x[first] - opens, 0.2 * x[1])
    return KnotRule(top, np.minimum.accumulate(tacs[::-1])[::-1])


@parallel.here()
def optimise(
    model: Simulator, start: KnotRule, *, tail: float = 1.0, risk: RiskLimit | None = None
) -> KnotRule:
    """The best rule with the knots of `start`, searched from there."""
    if risk is not None:
        start = _scaled(model, start, tail, risk)
    search = _Search(model, start, tail, risk)
    first = np.diff(start.tacs, prepend=0) / search.msy
    closed = search(np.zeros_like(first), False)
    scale = abs(search(first, False)[0] - closed[0]) or 1.0
    constraints = []
    if risk is not None:
        # Smoothing biases the risk a little. The difference from a closed fishery has less of that bias.
        counted = simulate(model, [Variants("", replace(start, tacs=0 * start.tacs))], paths=False).p_below[0]
        room = closed[1:] + (risk.ceilings - counted).values.clip(min=0) + 1e-4
        constraints = [
            {
                "type": "ineq",
                "fun": lambda point: 10 * (room - search(point, False)[1:]),
                "jac": lambda point: -10 * search(point, True)[1:],
            }
        ]
    found = minimize(
        lambda point: -10 * (search(point, False)[0] - closed[0]) / scale,
        first,
        jac=lambda point: -10 * search(point, True)[0] / scale,
        method="SLSQP",
        bounds=[(min(first[0], -50), 0)] + [(0, max(first.max(), 50))] * (len(first) - 1),
        constraints=constraints,
        options={"maxiter": 60, "ftol": 2e-6},
    )
    rule = replace(start, tacs=search.msy * np.cumsum(found.x))
    if risk is not None:
        rule = _scaled(model, rule, tail, risk)
    return _best(model, start, np.array([rule.tacs, start.tacs]), tail, risk)


def _best(
    model: Simulator, rule: KnotRule, candidates: Array, tail: float, risk: RiskLimit | None
) -> KnotRule:
    cube = simulate(model, [Variants("", rule, {"tacs": candidates})], paths=False)
    excess = np.zeros(len(candidates)) if risk is None else risk.excess(cube).values
    return replace(rule, tacs=candidates[best_variant(tail_mean(cube.objective.values, tail), excess)])


def _scaled(model: Simulator, rule: KnotRule, tail: float, risk: RiskLimit) -> KnotRule:
    """The best rule within the limit, of those that are `rule` made smaller or moved to higher stocks."""
    sizes = np.concatenate([np.linspace(0, 0.85, 12), np.linspace(0.88, 1.08, 21)])[:, None]
    drop = np.median(model.reference["msy"]) * np.geomspace(0.004, 1.5, 20)[:, None]
    return _best(model, rule, np.vstack([sizes * rule.tacs, rule.tacs - drop]), tail, risk)


def straightened(rule: KnotRule, estimates: Array) -> KnotRule:
    """The straight line through `rule` at the quartiles of these estimates: a start for `optimise`."""
    x = np.quantile(estimates, [0.25, 0.75]) * [0.9, 1.1]
    tacs = rule.at(x)
    slope = max((tacs[1] - tacs[0]) / (x[1] - x[0]), tacs[1] / x[1])
    return KnotRule(rule.top, tacs[1] + slope * (np.array([0, rule.top]) - x[1]))
