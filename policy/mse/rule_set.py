"""The rules that a study compares: those that are built in, and its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gadus.core.checks import Check
from gadus.core.errors import InputError
from gadus.core.forms import Formula
from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.policy.mse.goal_tuning import tune_to
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.trials import Trials
from gadus.policy.mse.tuning import Bounds, tune
from gadus.policy.rules.forms import US_SIGMA, closed, constant_catch
from gadus.policy.rules.rule import (
    CLOSED,
    FROM_THE_STUDY,
    MONITORED,
    PRECAUTIONARY,
    STATUS_QUO,
    Rule,
    Variants,
    built_in_names,
)


def status_quo(last_catch: float) -> Variants:
    return Variants(STATUS_QUO, partial(constant_catch, catch=last_catch))


def overfishing_limit_sd(model: OperatingModel) -> float:
    """The log sd of the catch at Fmsy in the advice year, over the draws."""
    stock = next(iter(model.dynamics.stocks(model.dynamics.start(1)).values()))
    return float(np.log(stock.catch_at(model.reference["fmsy"][None])).std())


class RuleSet:
    """Collects and tunes the rules. It starts with `closed` and `status-quo`.

    `usual_names` lists a kind's built-in rules in the order in which they are reported. Code finds a built-in
    rule by its usual name. Results show it under another name if one of the study's `own` rules has that one.
    """

    def __init__(
        self, usual_names: Sequence[str], own: Sequence[Rule], trials: Trials, progress: Progress = silent
    ) -> None:
        self.names = built_in_names(usual_names, own)
        self.built_in: dict[str, Variants] = {}
        self.tuned: dict[str, dict[str, float]] = {}
        """For each rule that was tuned, the values that were found."""
        self.usual: dict[str, float] = {}
        """The study's values of the parameters in `FROM_THE_STUDY`. ICES's rule adds most of them."""
        self.filled: dict[str, dict[str, float]] = {}
        """For each of the study's own rules, those that it takes."""
        self.trials, self.models, self.progress = trials, trials.models, progress
        self.checks: list[Check] = []
        self._stated = own
        self._own: list[Variants] = []
        self.add(Variants(CLOSED, closed))
        self.add(status_quo(self.models.judged.history["last_catch"]))

    @property
    def all(self) -> list[Variants]:
        return [*(self.built_in[name] for name in self.names if name in self.built_in), *self._own]

    def add(self, rule: Variants, *, tuned: Mapping[str, float] | None = None) -> Variants:
        """Add a built-in rule that has its usual name. `tuned` holds any values that were found for it."""
        self.built_in[rule.name] = added = replace(
            rule, name=self.names[rule.name], relative=rule.name not in (CLOSED, STATUS_QUO)
        )
        if tuned:
            self.tuned[added.name] = dict(tuned)
        return added

    def add_tuned(self, rule: Variants, bounds: Bounds, *, within_risk: bool = True) -> Variants:
        """Add a built-in rule, with the best parameters between these bounds."""
        added = self._tune(self.add(rule), bounds, within_risk=within_risk)
        self.built_in[rule.name] = added
        return added

    def add_own(self, variants_of: Callable[[Any, Mapping[str, Formula]], Variants]) -> None:
        """Add the study's own rules. They can use the built-in rules as forms, so add those first."""
        forms = {name: _as_form(rule) for name, rule in self.built_in.items()}
        for stated in self._stated:
            rule = self._filled(variants_of(stated, forms), stated)
            if stated.tune_to is not None:
                rule, check = tune_to(self.trials, rule, stated.tune, stated.tune_to)
                self.tuned[rule.name] = {name: float(rule.values[name][0]) for name in stated.tune}
                self.checks.append(check)
            elif stated.tune:
                rule = self._tune(rule, stated.tune)
            self._own.append(rule)

    def _filled(self, rule: Variants, stated: Rule) -> Variants:
        names = () if stated.is_solved else FROM_THE_STUDY.get(stated.form, ())
        if not (left_out := [name for name in names if name not in (*stated.values, *stated.tune)]):
            return rule
        usual = {"sigma": max(US_SIGMA, overfishing_limit_sd(self.models.all_draws))} | self.usual
        if lacking := [name for name in left_out if name not in usual]:
            raise InputError(f"rule '{stated.name}': this study has no value for {lacking[0]}, so give one.")
        self.filled[rule.name] = values = {name: usual[name] for name in left_out}
        return replace(rule, function=partial(rule.function, **values))

    def advised(self) -> Variants:
        """The rule that the study names for its advice, or else the precautionary rule."""
        name = self.models.settings.advice or self.names[PRECAUTIONARY]
        for rule in self.all:
            if rule.name == name:
                return rule
        raise InputError(f"[evaluation] advice names '{name}', for which the solver did not converge.")

    def _tune(self, rule: Variants, bounds: Bounds, *, within_risk: bool = True) -> Variants:
        self.progress(f"Tuning {rule.name}", 0)
        models = self.models
        model: Any = models.tuning
        if rule.needs.intersection(MONITORED):
            model = self.trials.monitored(
                model, models.tuning_draws, Noise(models.noise.seed, "tuning"), [rule]
            )
        rule = tune(model, rule, bounds, models.tuning_risk if within_risk else None)
        self.tuned[rule.name] = {name: float(rule.values[name][0]) for name in bounds}
        return rule


def _as_form(rule: Variants) -> Formula:
    """The function of a rule that has one variant, with its parameters filled in."""
    values = {name: float(value[0]) for name, value in rule.values.items()}
    return partial(rule.function, **values) if values else rule.function
