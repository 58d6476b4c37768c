"""The Bayes rule: the one function of the estimated stock that does best across the whole posterior.

    max over h(·) of  E[ Σ β^t Π(h(x̂_t), x_t) + β^T V(x_T) ],    optionally with Prob3 ≤ limit

The expectation is over draws, process noise and assessment error, all held fixed while the rule is tuned.
h is piecewise linear and never falls as the estimate rises. A last step scales the rule so
that the counted risk is within the limit.
"""

from dataclasses import replace

import numpy as np

from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import Simulator, simulate
from gadus.policy.mse.search import Search, tail_mean
from gadus.policy.mse.tuning import RiskLimit, best_variant
from gadus.policy.rules.rule import TableRule, Variants
from gadus.policy.rules.tables import KnotRule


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
    msy = float(np.median(model.reference["msy"]))

    def rules_at(points: Array) -> Variants:
        """A point has the first TAC and the rises from knot to knot, over MSY."""
        return Variants("bayes", start, {"tacs": msy * np.cumsum(points, axis=1)})

    first = np.diff(start.tacs, prepend=0) / msy
    search = Search(model, rules_at, np.zeros_like(first), risk, tail)
    closed = search.when_closed[0]
    scale = abs(search(first)[0] - closed) or 1.0
    bounds = [(min(first[0], -50), 0.0)] + [(0.0, max(first.max(), 50))] * (len(first) - 1)
    found = search.maximise(
        first, bounds, lambda _, score: (score - closed) / scale, rounds=60, tolerance=2e-6
    )
    rule = replace(start, tacs=msy * np.cumsum(found))
    if risk is not None:
        rule = _scaled(model, rule, tail, risk)
    return _best(model, start, np.array([rule.tacs, start.tacs]), tail, risk)


@parallel.here()
def rescaled(model: Simulator, rule: KnotRule, tail: float) -> KnotRule:
    """The best rule of those that are `rule` stretched along the stock, and with larger or smaller TACs."""
    knots = np.linspace(0, rule.top, len(rule.tacs))

    def tacs_at(points: Array) -> Array:
        stretch, size = points.T[..., None]
        return size * stretch * rule(knots / stretch)

    search = Search(
        model, lambda points: Variants("", rule, {"tacs": tacs_at(points)}), np.array([1.0, 0.0]), None, tail
    )
    closed, first = search.when_closed[0], np.ones(2)
    scale = abs(search(first)[0] - closed) or 1.0
    found = search.maximise(
        first, [(0.3, 3.0)] * 2, lambda _, score: (score - closed) / scale, rounds=12, tolerance=1e-5
    )
    return replace(rule, tacs=tacs_at(found[None])[0])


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
