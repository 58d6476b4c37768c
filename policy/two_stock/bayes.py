"""The Bayes rule for two stocks: one pair of rules of the estimates that does best across the posterior.

    TAC = h( x̂ · (ŷ / y*)^γ )

x̂ is the estimate of the stock itself, ŷ that of the other stock, and y* the usual size of that one. h is
piecewise linear and never falls. The two rules are improved in turn, each by the search for one stock with
the other rule held. They are found in the fitted biomass model, even if a test bed then judges them.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from gadus.core.forms import Formula, Value
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.models.two_stock import ROLES
from gadus.policy.compute import parallel
from gadus.policy.mse import bayes
from gadus.policy.mse.assessment import ShortcutAssessment
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.search import tail_mean
from gadus.policy.mse.tuning import RiskLimit, best_variant
from gadus.policy.rules.rule import BAYES, TableRule, Variants
from gadus.policy.rules.tables import KnotRule
from gadus.policy.two_stock.dynamics import PairDynamics
from gadus.policy.two_stock.settings import TwoStockBayes
from gadus.policy.two_stock.strategies import with_prey

POWERS = np.array([0, 0.1, -0.1, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5, 0.75, -0.75, 1, -1])
"""The values of γ that are tried. Of equally good ones, the first is taken."""
_TURNS = (ROLES, ROLES[::-1])
TRIGGERS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 3)
"""The closures that are tried, as shares of the predator's Bmsy."""
PREY_SHARES = (1.0, 0.4)
LARGEST_RATIO = 10
"""ŷ / y* is held within this factor of 1."""

Rules = Mapping[str, Formula]
"""By role, functions of `prey_biomass` and `predator_biomass`."""


@dataclass(frozen=True, eq=False)
class PairRule:
    """One stock's TAC, from the estimates of both."""

    role: str
    knots: KnotRule
    usual: float
    power: float = 0.0

    def index(self, prey_biomass: Value, predator_biomass: Value, power: Value = None) -> Array:
        own, other = (prey_biomass, predator_biomass)[:: 1 if self.role == "prey" else -1]
        ratio = np.clip(other / self.usual, 1 / LARGEST_RATIO, LARGEST_RATIO)
        return np.ascontiguousarray(own * ratio ** (self.power if power is None else power))

    def __call__(self, prey_biomass: Value, predator_biomass: Value, *, power: Value = None) -> Array:
        return self.knots(self.index(prey_biomass, predator_biomass, power))


class OneFishery:
    """The operating model as the rule `own` sees it, while the rule `other` manages the other stock.

    The estimate `biomass` is the index of `own`. Records and Blim stay the predator's.
    """

    def __init__(self, model: OperatingModel, own: PairRule, other: Formula) -> None:
        self._model, self._own, self._other = model, own, other
        self.years, self.draws, self.history, self.labels = (
            model.years,
            model.draws,
            model.history,
            model.labels,
        )
        self.reference: Mapping[str, Array] = dict(model.reference)
        if own.role == "prey":  # MSY sets the size of the search's steps
            self.reference |= {"msy": cast(PairDynamics, model.dynamics).prey_point[1]}

    def start(self, variants: int) -> Any:
        return self._model.start(variants)

    def observe(self, state: Any, t: int) -> dict[str, Any]:
        seen = self._model.observe(state, t)
        return seen | {"biomass": self._own.index(seen["prey_biomass"], seen["predator_biomass"])}

    def advance(self, state: Any, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        seen = self._model.observe(state, t)
        held = np.maximum(self._other(seen["prey_biomass"], seen["predator_biomass"]), 0)
        prey, predator = (tac, held) if self._own.role == "prey" else (held, tac)
        return self._model.advance(state, t, predator, {"prey": prey})

    def metrics(self, state: Any) -> dict[str, Array]:
        return self._model.metrics(state)


def strategy(rules: Rules, name: str = BAYES) -> Variants:
    return with_prey(Variants(name, rules["predator"]), Variants(name, rules["prey"]))


def _following(model: OperatingModel, plug_in: Rules, knots: int) -> dict[str, PairRule]:
    """Rules that follow the plug-in pair, over the sizes to which that pair takes the stocks."""
    cube = simulate(model, [strategy(plug_in)])
    errors, values = (
        cast(ShortcutAssessment, model.assessment).errors,
        cast(PairDynamics, model.dynamics).values,
    )
    records = {"prey": "prey_biomass", "predator": "biomass"}
    estimates = [cube[record].values[0].T * errors[role] for role, record in records.items()]
    # A stock that the plug-in pair fishes out has no usual size under it, so its history sets a floor.
    usual = [
        max(float(np.median(seen)), 0.1 * float(np.median(values[f"{role}_mean"])))
        for role, seen in zip(ROLES, estimates, strict=True)
    ]
    rules = {}
    for s, role in enumerate(ROLES):
        top = 1.1 * max(float(np.quantile(estimates[s], 0.95)), float(estimates[s][0].max()), usual[s])
        own = np.linspace(0, top, 200)
        tacs = plug_in[role](*(own, usual[1 - s])[:: 1 if role == "prey" else -1])
        rules[role] = PairRule(role, bayes.through(TableRule(own, tacs), top, knots), usual[1 - s])
    return rules


@dataclass(frozen=True, eq=False)
class _Closing:
    rule: Formula
    trigger: float

    def __call__(self, prey_biomass: Value, predator_biomass: Value) -> Array:
        return np.where(predator_biomass < self.trigger, 0.0, self.rule(prey_biomass, predator_biomass))


def _scaled(rule: PairRule, share: float) -> PairRule:
    return replace(rule, knots=replace(rule.knots, tacs=share * rule.knots.tacs))


def _closing(rule: PairRule, trigger: float) -> PairRule:
    """With every TAC lowered by that at the index `trigger`."""
    return replace(rule, knots=replace(rule.knots, tacs=rule.knots.tacs - rule.knots.at(np.array([trigger]))))


def _best(model: Any, candidates: list[Variants], tail: float, risk: RiskLimit | None) -> int:
    cube = simulate(model, candidates, paths=False)
    excess = np.zeros(cube.sizes["rule"]) if risk is None else risk.excess(cube).values
    return best_variant(tail_mean(cube.objective.values, tail), excess)


def _with_power(model: OperatingModel, own: PairRule, other: Formula, tail: float) -> PairRule:
    each = Variants("", own, {"power": POWERS})
    return replace(own, power=float(POWERS[_best(OneFishery(model, own, other), [each], tail, None)]))


def _with_knots(
    model: OperatingModel, own: PairRule, other: Formula, tail: float, risk: RiskLimit | None = None
) -> PairRule:
    return replace(own, knots=bayes.optimise(OneFishery(model, own, other), own.knots, tail=tail, risk=risk))


@parallel.here()
def best_pair(
    model: OperatingModel, plug_in: Rules, search: TwoStockBayes
) -> tuple[dict[str, PairRule], Rules]:
    """The best pair of rules with knots, and the better of that and the plug-in pair.

    With little uncertainty the plug-in pair is hard to match with a few knots.
    """
    rules, tail = _following(model, plug_in, search.knots), search.tail
    for own, other in _TURNS:
        rules[own] = _with_power(model, rules[own], rules[other], tail)
    for own, other in _TURNS:
        tuned = _with_knots(model, rules[own], rules[other], tail)
        rules[own] = _with_power(model, tuned, rules[other], tail)
    pairs: list[Rules] = [rules, plug_in]
    return rules, pairs[_best(model, [strategy(pair) for pair in pairs], tail, None)]


@parallel.here()
def find_rules(
    model: OperatingModel, plug_in: Rules, search: TwoStockBayes, risk: RiskLimit, progress: Progress = silent
) -> tuple[Rules, Rules | None]:
    """The best pair, and the best within the predator's risk limit if the first is over it.

    The plug-in pair is kept if it does better, with or without a closure.
    """
    task, tail = "Tuning the Bayes rule", search.tail
    progress(task, 0)
    rules, free = best_pair(model, plug_in, search)
    progress(task, 2 / 3)
    if not risk.excess(simulate(model, [strategy(free)], paths=False)).any():
        return free, None
    bmsy = float(np.median(model.reference["bmsy"]))
    guarded: list[Rules] = [
        {**plug_in, "predator": _Closing(plug_in["predator"], bmsy * x)} for x in TRIGGERS
    ]
    # A search from rules that are far over the limit can end at a poor optimum, so it starts within it.
    starts: list[dict[str, PairRule]] = [
        {"prey": _scaled(rules["prey"], share), "predator": _closing(rules["predator"], bmsy * x)}
        for share, x in itertools.product(PREY_SHARES, TRIGGERS)
    ]
    capped = starts[_best(model, [strategy(pair) for pair in starts], tail, risk)]
    for own, other in reversed(_TURNS):
        capped[own] = _with_knots(model, capped[own], capped[other], tail, risk)
    pairs: list[Rules] = [capped, *guarded]
    return free, pairs[_best(model, [strategy(pair) for pair in pairs], tail, risk)]
