"""What two stocks bring to the advice: their built-in strategies, and the TAC and the risk of the prey."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.forms import Formula
from gadus.policy.advice import AdviceProblem
from gadus.policy.mse.evaluation import Evaluation
from gadus.policy.mse.limits import Limits
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.precaution import Precautionary
from gadus.policy.mse.production_rule import ices_values
from gadus.policy.mse.rule_set import RuleSet, status_quo
from gadus.policy.mse.tuning import best_variant
from gadus.policy.rules.forms import closed, ices
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PRECAUTIONARY, Variants
from gadus.policy.two_stock.bayes import TRIGGERS, Rules, strategy
from gadus.policy.two_stock.dynamics import PairDynamics
from gadus.policy.two_stock.regret import Uncertainty, rule_tables
from gadus.policy.two_stock.settings import GUARDED, TwoStockEvaluation
from gadus.policy.two_stock.strategies import Guarded, Surface, solved_strategies, stated, with_prey
from gadus.policy.two_stock.system import PairSystem, TestBedSystem
from gadus.policy.uncertainty.question import Question

PREY_MARGIN = 0.8
"""The share of the prey's risk limit that tuning may use. The rest allows for Monte Carlo error."""


def _guarded(models: OperatingModels, pair: Variants) -> Variants:
    """`pair`, with the predator's fishery closed below the best of the `TRIGGERS` that are safe.

    A trigger is safe if the predator is within the risk limit, and the prey is too. For the prey, the limit
    is on the share of years in which it is collapsed, beyond that share with both fisheries closed.
    """
    triggers = np.median(models.tuning.reference["bmsy"]) * np.array(TRIGGERS)
    each = replace(pair, name=GUARDED, function=Guarded(pair.function), values={"trigger": triggers})
    cube = simulate(models.tuning, [with_prey(Variants(CLOSED, closed)), each], paths=False)
    collapsed, risk = cube.prey_collapse_share.mean("draw").values, models.tuning_risk
    excess = risk.excess(cube).values + np.maximum(collapsed - collapsed[0] - risk.limit, 0)
    best = best_variant(cube.objective.values[1:].mean(axis=-1), excess[1:])
    return replace(each, values={"trigger": triggers[[best]]})


def _precautionary(limits: Limits, optimum: Variants) -> Variants:
    """Both fisheries of `optimum`, held to the limits on overfishing and on rises, and to each one's risk.

    The prey's Fmsy is that with the predator at its usual size. Its rate is lowered further until it is
    collapsed in at most `risk_limit` more of the years than it would be with no catch of its own.
    """
    model, settings = limits.models.limited.model, limits.models.settings
    bmsy, msy = cast(PairDynamics, model.dynamics).prey_point
    stock = model.dynamics.recent["prey"].size
    rate = float(np.quantile(stock * msy / bmsy, settings.overfishing_limit) / np.median(stock))

    def with_rate(predator: Variants, rate: float) -> Variants:
        held = Precautionary(optimum.others["prey"], rate, rate, settings.max_rise, float(np.median(msy)))
        return with_prey(predator, Variants(PRECAUTIONARY, held))

    predator = limits.best(with_rate(optimum, rate))
    rates = rate * np.linspace(0, 1, 9)
    cube = simulate(model, [with_rate(predator, one) for one in rates], paths=False)
    collapsed = np.maximum.accumulate(cube.prey_collapse_share.values.mean(axis=-1))
    safe = np.interp(collapsed[0] + PREY_MARGIN * settings.risk_limit, collapsed, rates)
    return with_rate(predator, float(safe))


def _by_role(pair: Variants) -> Rules:
    return {"prey": pair.others["prey"].function, "predator": pair.function}


@dataclass(eq=False, kw_only=True)
class PairProblem(AdviceProblem):
    """With `uncertainty`, it has the Bayes rule, and adds the groups `bayes_rules` and `regret`."""

    system: PairSystem
    settings: TwoStockEvaluation
    plug_in: xr.Dataset
    """The optimal rules at the best estimate."""
    uncertainty: Uncertainty | None = None
    _versions: dict[str, Rules] = field(default_factory=dict)
    """Of the Bayes rule, by label."""
    _basis: Rules = field(init=False)
    """The plug-in pair, from which the search for it starts."""

    @property
    def _value(self) -> Surface:
        plug_in = self.plug_in
        return Surface(plug_in.prey.values, plug_in.predator.values, plug_in.value.values[0].astype(float))

    def question(self, models: OperatingModels) -> Question | None:
        if self.uncertainty is None or not self._versions or not self.uncertainty.search.information:
            return None
        return self.uncertainty.question(self._basis, self._value, self._versions)

    def variants_of(self, rule: Any, solved: Mapping[str, Formula]) -> Variants:
        return stated(rule, solved)

    def add_rules(self, rule_set: RuleSet, limits: Limits) -> None:
        rule_set.progress("Choosing a strategy", 0)
        models, plug_in = rule_set.models, self.plug_in
        prey_catch, predator_catch = self.system.setting.last_catch
        rule_set.add(with_prey(Variants(CLOSED, closed)))
        rule_set.add(with_prey(status_quo(predator_catch), status_quo(prey_catch)))
        rule_set.usual |= (usual := ices_values(models.all_draws))
        # The precautionary rule rests on ICES's if the solver failed.
        basis = rule_set.add(with_prey(Variants(ICES, partial(ices, **usual))), tuned=usual)
        optimal, no_ridge = self.settings.solved_names(len(plug_in.solved))
        if plug_in.solved.all():
            for solved in solved_strategies(plug_in, [*optimal, *no_ridge]):
                rule_set.add(solved)
            basis = rule_set.built_in[no_ridge[0]]
            guarded = _guarded(models, basis)
            rule_set.add(guarded, tuned={"trigger": float(guarded.values["trigger"][0])})
            rule_set.add(replace(rule_set.built_in[optimal[0]], name=OPTIMUM))
            if self.uncertainty is not None:
                self._basis = _by_role(basis)
                self._versions = self.uncertainty.bayes_rules(self._basis, self._value, rule_set.progress)
                rule_set.add(strategy(self._versions[BAYES]))
        rule_set.add(_precautionary(limits, basis))

    def retuned(self, limits: Limits) -> tuple[Variants, Variants]:
        """The solved strategies are those for the nearest discount rate, and for the study's own prices."""
        rates = np.array(self.discounts)
        nearest = int(np.abs(rates - limits.models.judged.valuation.discount).argmin())
        optimal, no_ridge = self.settings.solved_names(len(rates))
        solved = solved_strategies(self.plug_in, [*optimal, *no_ridge])
        return solved[nearest], _precautionary(limits, solved[len(rates) + nearest])

    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        first = [names[0] for names in self.settings.solved_names(len(self.plug_in.solved))]
        if self.uncertainty and self._versions:
            # In a test bed the precautionary rule is set in that model's F and spawning stock.
            names = [*first, *[PRECAUTIONARY] * (not isinstance(self.system, TestBedSystem))]
            compared = [rule_set.built_in[name] for name in names]
            compared += [strategy(pair, label) for label, pair in self._versions.items()]
            result.groups["regret"] = self.uncertainty.regret(compared)
            tabled = {BAYES: self._versions[BAYES], compared[1].name: _by_role(compared[1])}
            result.groups["bayes_rules"] = rule_tables(tabled, self.system.setting.draws)

        summary, advised = result.groups["summary"], result.advised.name
        means = (summary.isel(scenario=0) if "scenario" in summary.dims else summary)["mean"]
        result.facts["advice_prey_tac"] = float(means.sel(metric="first_prey_tac", variant=advised))
        result.facts["first_solved"] = json.dumps(first)
        judged = {"risk": advised, "risk_ices": rule_set.names[ICES], "risk_closed": rule_set.names[CLOSED]}
        shares = means.sel(metric="prey_collapse_share", variant=list(judged.values())).values.tolist()
        result.facts |= {f"advice_prey_{key}": share for key, share in zip(judged, shares, strict=True)}
        usual = cast(PairDynamics, rule_set.models.all_draws.dynamics).usual_prey
        result.facts["advice_prey_collapse"] = self.settings.collapse * float(np.median(usual))
        result.checks.append(_prey_check(advised, shares, self.settings.risk_limit))


def _prey_check(advised: str, shares: Sequence[float], limit: float) -> Check:
    """A predator that is not fished can harm its prey, so the closure alone is no safe standard."""
    share, by_ices, unfished = shares
    safe = share <= min(by_ices, unfished) + limit
    return Check(
        "Risk to the prey",
        "pass" if safe else "warn",
        f"Under '{advised}' the prey is collapsed in {share:.0%} of years; under the ICES rule with no catch "
        f"of the prey, in {by_ices:.0%}; and with both fisheries closed, in {unfished:.0%}.",
        "" if safe else "Choose a strategy that takes less of the prey, or that keeps fewer predators.",
        verdict="caution",
    )
