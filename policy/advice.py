"""From a posterior to its advice: the one path that every kind of study takes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from gadus.core.checks import Check
from gadus.core.forms import Formula
from gadus.core.progress import Progress, silent
from gadus.policy.audit import audit
from gadus.policy.mse.evaluation import Evaluation, Past, evaluate_rules
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.operating_model import System
from gadus.policy.mse.procedure import Procedure
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import EvaluationSettings, Scenario, refits
from gadus.policy.mse.trials import Trials
from gadus.policy.rules.rule import Rule, Variants


@dataclass(eq=False, kw_only=True)
class AdviceProblem(ABC):
    """What a kind of study brings to the advice: its draws, and the rules that its solver gives."""

    system: System
    settings: EvaluationSettings
    rule_names: Sequence[str]
    """The built-in rules, in the order in which they are reported."""
    past: Past
    fallback: Fallback | None = None
    """Given if the fit is rejected."""
    procedure: Procedure | None = None
    """Given if anything in the study needs simulated data."""

    @abstractmethod
    def add_rules(self, rule_set: RuleSet) -> None:
        """Add ICES's rule, the optimal rules and the precautionary rule."""

    @abstractmethod
    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        """Add the groups, facts and checks that only this kind has."""

    def variants_of(self, rule: Any, solved: Mapping[str, Formula]) -> Variants:
        """One of the study's own rules."""
        return rule.variants(solved)

    def further_options(self, models: OperatingModels) -> Mapping[str, float]:
        """More TACs for the table of catch options, by name."""
        return {}


def advise(
    problem: AdviceProblem,
    rules: Sequence[Rule] = (),
    *,
    scenarios: Sequence[Scenario] = (),
    doubts: Sequence[Check] = (),
    unfinished: Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> xr.DataTree:
    """Judge the built-in rules and `rules`, and audit the advice. Gives the contents of evaluation.nc.

    `unfinished` is a folder in which a long run keeps its finished pieces. For each of the `doubts`
    that has another case, the advised TAC in that case is worked out.
    """
    settings = problem.settings
    models = OperatingModels(problem.system, settings, seed, refits=refits(settings, scenarios))
    trials = Trials(models, scenarios, problem.procedure, folder=unfinished, progress=progress)
    rule_set = RuleSet(problem.rule_names, rules, trials, progress)
    problem.add_rules(rule_set)
    rule_set.add_own(problem.variants_of)
    result = evaluate_rules(
        rule_set,
        problem.past,
        fallback=problem.fallback,
        options=problem.further_options(models),
        doubts=doubts,
    )
    progress("Measuring what uncertainty costs", 0)
    problem.add_results(result, rule_set)
    result.checks += audit(result, rule_set)
    return result.tree()
