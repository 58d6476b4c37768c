"""Search for the precautionary rule under its limits, and for the simple rules that it must not lose to.

The simple rules are a constant catch, a constant F and a hockey stick. Each is the precautionary rule with
some of its values fixed, so all have the same limits. A *point* holds those values in sizes near 1:

    F over the highest F,  closure / Bmsy,  (full − 2 closure) / Bmsy,  weight,  cap on the TAC / MSY

The ramp is never steeper than from a closure to twice that stock, so the rule does not fish in pulses.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse.draws import FEWEST_DRAWS, every_draw
from gadus.policy.mse.metrics import binomial_error
from gadus.policy.mse.models import Limited, OperatingModels
from gadus.policy.mse.precaution import LEVERS, Precautionary, highest_f, seen_today
from gadus.policy.mse.search import Search
from gadus.policy.mse.tuning import best_variant
from gadus.policy.rules.rule import PRECAUTIONARY, Variants

Worth = Callable[[Array, float], float]
"""From a point and its score."""

NO_CAP = 100.0
_SHARES_OF_F = (1.0, 0.7, 0.45, 0.25, 0.1)
_RAMPS = ((0.0, 0.0), (0.15, 0.6), (0.45, 0.6))
_HOCKEY_STICKS = [(f, *ramp, 1.0, NO_CAP) for f, ramp in itertools.product(_SHARES_OF_F, _RAMPS)]
_STARTS = [*((*point[:3], 0.0, NO_CAP) for point in _HOCKEY_STICKS[:9]), *_HOCKEY_STICKS]
_F, _CLOSURE, _WEIGHT, _CAP = 0, 1, 3, 4
"""The places of values in a point."""
_BOUNDS = ((0.0, 1.0), (0.0, 5.0), (0.0, 5.0), (0.0, 1.0), (0.0, 10.0))
_PLAIN = np.array([1.0, 0.0, 0.0, 0.0, NO_CAP])
"""The optimal rule, cut by the limits on overfishing and on rises alone."""
_LINEAR, _SQUARED = np.array([-0.002, 0, 0, 0.003, 0]), np.array([0.004, 0.025, 0.004, 0.003, 0])
"""The share of the fishery's value that a step away from `_PLAIN` must gain. Many rules are nearly as good as
the best, and without this the seed would choose among them. A closure must gain the most."""
LEAST_F = 0.01
"""A rule with less than this share of the highest F is a closure."""
SURE = 0.9
"""A stock is clearly above Bmsy if it is so with this probability."""


class Limits:
    """The limits of one study. `sized` says that the stock's scale is well known."""

    def __init__(self, models: OperatingModels, *, sized: bool = False) -> None:
        self.models, self._sized = models, sized
        self._msy, self._bmsy, risk = models.today.msy, models.today.points["bmsy"], models.limited.risk
        # No catch is advised if the risk a year later is over the limit even with the fishery closed. The
        # limit does not restrain a catch in such a year, so worse data could otherwise raise the TAC.
        next_year = int(models.all_draws.years[1])
        over_when_closed = next_year < risk.start or next_year in risk.years_out_of_reach
        self._lowest = float(np.max(seen_today(models.all_draws)["ssb"])) if over_when_closed else 0.0

    @cached_property
    def _highest_f(self) -> float:
        return highest_f(self.models.all_draws, self.models.settings.overfishing_limit)

    @cached_property
    def _large(self) -> float:
        """The estimate from which the stock is clearly above Bmsy, if later ones are as sure as today's."""
        model = self.models.all_draws
        if self._sized or self._bmsy <= 0:
            return self._bmsy or np.inf
        stock = next(iter(model.dynamics.stocks(model.dynamics.start(1)).values()))
        return self.models.today.ssb / float(np.quantile(stock.ssb / model.reference["bmsy"], 1 - SURE))

    def plain(self, optimum: Variants) -> Precautionary:
        settings, f = self.models.settings, self._highest_f
        trigger = settings.basis.agreed.get("btrigger", 0.0)
        return Precautionary(optimum, f, f, settings.max_rise, self._msy, large=self._large, trigger=trigger)

    def _levers(self, points: Array) -> dict[str, Array]:
        f, closure, further, weight, most = points.T
        closure = self._lowest + self._bmsy * closure
        most = np.where(most < NO_CAP, self._msy * most, np.inf)
        values = self._highest_f * f, closure, 2 * closure + self._bmsy * further, weight, most
        return dict(zip(LEVERS, values, strict=True))

    def _search(self, optimum: Variants, limited: Limited) -> Search:
        plain = self.plain(optimum)

        def rules_at(points: Array) -> Variants:
            return Variants(PRECAUTIONARY, plain, self._levers(points), others=optimum.others)

        return Search(limited.model, rules_at, 0 * _PLAIN, limited.risk)

    def _searches(self, optimum: Variants, count: int) -> tuple[Search, Search]:
        """On so many simulations, for the rule's shape, and on all of them, for its risk."""
        whole, some = self._search(optimum, self.models.limited), self.models.thinned(count)
        return whole if some is self.models.limited else self._search(optimum, some), whole

    def _rule(self, name: str, optimum: Variants, point: Array, **facts: Any) -> Variants:
        found: dict[str, Any] = {lever: float(value) for lever, value in self._levers(point).items()}
        return Variants(name, replace(self.plain(optimum), **found, **facts), others=optimum.others)

    def _worth(self, search: Search, points: Array, *, pulled: bool = False) -> Worth | None:
        """A rule's gain over a closed fishery, as a share of that of the best of these points.

        None if fishing does not pay, or if the objective is not a number.
        """
        income = self.models.limited.model.steady_income
        closed = income(search.when_closed[0])
        scale = max(income(score) - closed for score in search.outcomes(points)[:, 0])

        def worth(point: Array, score: float) -> float:
            step = point - _PLAIN
            return (income(score) - closed) / scale - pulled * float(_LINEAR @ step + _SQUARED @ step**2)

        return worth if scale > 0 else None

    @parallel.here()
    def best(self, optimum: Variants) -> Variants:
        """The precautionary rule. The rules of `optimum` for other stocks are kept as they are."""
        models, starts = self.models, np.array(_STARTS)
        some, whole = self._searches(optimum, models.system.search_count)
        point = _PLAIN
        if worth := self._worth(some, starts, pulled=True):
            point = _climbed(some, worth, starts, rounds=15, tolerance=1e-5)
        at_risk = bool(self._lowest or some.excess(some(np.append(_PLAIN[:3], point[3:]))) > 0)
        point = _at_the_limit(whole, [point], may_rise=some is not whole and _binds(some, point))
        error = 0.0
        if _binds(whole, point) and point[_F] > 0:
            slope = (
                whole.excess(whole(point)) - whole.excess(whole(_with(point, _F, 0.9 * point[_F])))
            ) / 0.1
            distinct = len(np.unique(models.system.origins(every_draw(len(models.system)))))
            error = float(binomial_error(models.settings.risk_limit, distinct) / max(slope, 1e-3))
        return self._rule(PRECAUTIONARY, optimum, point, at_risk=at_risk, error=min(error, 1.0))

    def point_of(self, rule: Precautionary) -> Array:
        ramp = np.divide((rule.closure - self._lowest, rule.full - 2 * rule.closure), self._bmsy or 1).clip(0)
        return np.array([rule.f / (self._highest_f or 1), *ramp, rule.weight, NO_CAP])

    @parallel.here()
    def shaped_like(self, point: Array, optimum: Variants, *, at_risk: bool) -> Variants:
        """The rule at a point that was found for other draws, with its F moved to within the limit on risk.

        F may rise if that limit had held it down.
        """
        search, top = self._search(optimum, self.models.limited), 1.0 if at_risk else point[_F]

        def excess(f: float) -> float:
            return float(search.excess(search(_with(point, _F, f))))

        if excess(top) > 0:
            ends = (point[_F], top) if excess(point[_F]) <= 0 else (0.0, point[_F])
            top = brentq(excess, *ends, xtol=0.01 * top) if excess(ends[0]) < 0 else ends[0]
        return self._rule(PRECAUTIONARY, optimum, _with(point, _F, top))

    @parallel.here()
    def simple_rules(self, precautionary: Variants) -> list[Variants]:
        """The best constant catch, constant F and hockey stick. Other stocks keep their rules."""
        some, whole = self._searches(precautionary, FEWEST_DRAWS)
        plain = _with(_PLAIN, _WEIGHT, 1.0)
        found = {
            "constant catch": [self._along(some, plain, _CAP, np.geomspace(0.03, 2, 7))],
            "constant F": [constant := self._along(some, plain, _F, np.geomspace(0.05, 1, 6))],
        }
        own = precautionary.function
        assert isinstance(own, Precautionary)
        like_ours = _with(self.point_of(own), _WEIGHT, 1.0)
        starts = np.array([constant, like_ours, *_HOCKEY_STICKS[1:9]])
        found["hockey stick"] = [starts[1]]
        if worth := self._worth(some, starts):
            found["hockey stick"].append(_climbed(some, worth, starts, rounds=4, tolerance=5e-4))
        return [
            self._rule(name, precautionary, _at_the_limit(whole, points, may_rise=_binds(some, points[-1])))
            for name, points in found.items()
        ]

    def _along(self, search: Search, point: Array, lever: int, values: Array) -> Array:
        """The best point that differs in one value: on this grid, and then on finer ones."""
        for _ in range(3):
            points = np.array([_with(point, lever, value) for value in values])
            outcomes = search.outcomes(points)
            best = best_variant(outcomes[:, 0], np.maximum(search.excess(outcomes), 0))
            beside = np.concatenate([[values[0] / 3], values, values[-1:]])[best : best + 3]
            values = np.unique([*np.linspace(beside[0], beside[1], 3), *np.linspace(beside[1], beside[2], 3)])
        return points[best]


def _with(point: Array, lever: int, value: float) -> Array:
    return np.where(np.arange(len(point)) == lever, value, point)


def _binds(search: Search, point: Array) -> bool:
    """Whether a tenth more fishing would break the limit on risk."""
    lever = _CAP if point[_CAP] < NO_CAP else _F
    return bool(search.excess(search(_with(point, lever, 1.1 * point[lever]))) > 0)


def _climbed(search: Search, worth: Worth, starts: Array, *, rounds: int, tolerance: float) -> Array:
    """The best point, from the best of the `starts`. A value in which they do not differ stays as it is."""

    def best(points: Array) -> Array:
        """A rule that is over the limit is charged about what it will lose on the way to it."""
        found = search.outcomes(points)
        worths = np.array([worth(point, score) for point, score in zip(points, found[:, 0], strict=True)])
        return points[np.argmax(worths - 20 * np.maximum(search.excess(found), 0))]

    bounds = [ends if np.ptp(values) else (0.0, 0.0) for ends, values in zip(_BOUNDS, starts.T, strict=True)]
    found = search.maximise(first := best(starts), bounds, worth, rounds=rounds, tolerance=tolerance)
    return best(np.array([np.where(np.abs(found - _PLAIN) < 0.005, _PLAIN, found), first]))


def _at_the_limit(search: Search, points: Sequence[Array], *, may_rise: bool) -> Array:
    """The best point within the limit on risk, of those that differ from one of these in F, closure or cap.

    With `may_rise` they were found on fewer draws, and so may be further within the limit than they need be.
    """
    tried = [_with(points[0], _F, 0.0)]

    def excess(point: Array, lever: int, value: float) -> float:
        tried.append(_with(point, lever, value))
        return float(search.excess(search(tried[-1])))

    for point in points:
        f, closure, further, _, cap = point.tolist()
        ways = {_CAP: (1.2 * cap, 0.9 * cap, 0.0)} if cap < NO_CAP else {_F: (min(1.2 * f, 1), 0.9 * f, 0.0)}
        if closure or further:
            ways[_CLOSURE] = max(closure - 0.1, 0), closure + 0.05, closure + 2
        over = excess(point, _F, f) > 0
        for lever, (bolder, safer, safest) in ways.items() if over or may_rise else ():
            along, now = partial(excess, point, lever), float(point[lever])
            ends = (now, safer if along(safer) <= 0 else safest) if over else (bolder, now)
            if along(ends[0]) > 0 >= along(ends[1]):
                close = 0.02 * abs(now - safer) + 1e-12
                along(brentq(along, *ends, xtol=close) + np.sign(safer - now) * close / 2)
    outcomes = search.outcomes(np.array(tried))
    best = tried[best_variant(outcomes[:, 0], np.maximum(search.excess(outcomes), 0))]
    return best if best[_F] >= LEAST_F else tried[0]
