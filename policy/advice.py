"""From a posterior to its advice: the one path that every kind of study takes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from gadus.core.checks import Check
from gadus.core.forms import Formula
from gadus.core.progress import Progress, silent
from gadus.policy.audit import audit
from gadus.policy.mse.cases import AS_STUDIED, Case, case_row, cases_group, economic_cases
from gadus.policy.mse.evaluation import Evaluation, Past, evaluate_rules
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.limits import Limits
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.operating_model import System
from gadus.policy.mse.procedure import Procedure
from gadus.policy.mse.rivals import rivals
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import EvaluationSettings, Scenario, refits
from gadus.policy.mse.trials import Trials
from gadus.policy.rules.rule import OPTIMUM, PRECAUTIONARY, Rule, Variants
from gadus.policy.uncertainty.analysis import analyse
from gadus.policy.uncertainty.choices import choices_check
from gadus.policy.uncertainty.question import Question


@dataclass(eq=False, kw_only=True)
class AdviceProblem(ABC):
    """What a kind of study brings to the advice: its draws, and the rules that its solver gives."""

    knows_its_size: ClassVar[bool] = False
    """Whether the stock's scale is so well known that any estimate above Bmsy is clearly above it."""

    system: System
    settings: EvaluationSettings
    rule_names: Sequence[str]
    """The built-in rules, in the order in which they are reported."""
    past: Past
    fallback: Fallback | None = None
    """Given if the fit is rejected."""
    procedure: Procedure | None = None
    """Given if anything in the study needs simulated data."""
    discounts: Sequence[float] = ()
    """Those of `[policy]`. The first gives the advice."""
    swept: Mapping[str, System] = field(default_factory=dict)
    """The system with other values of the parameters of demand and cost, by a label."""

    @abstractmethod
    def add_rules(self, rule_set: RuleSet, limits: Limits) -> None:
        """Add ICES's rule, the optimal rules and the precautionary rule."""

    @abstractmethod
    def retuned(self, limits: Limits) -> tuple[Variants, Variants]:
        """The pure optimum and the precautionary rule, for other prices, costs or discounting."""

    @abstractmethod
    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        """Add the groups, facts and checks that only this kind has."""

    @abstractmethod
    def question(self, models: OperatingModels) -> Question | None:
        """What the analysis of uncertainty works on. None if the study leaves it out."""

    def variants_of(self, rule: Any, solved: Mapping[str, Formula]) -> Variants:
        """One of the study's own rules."""
        return rule.variants(solved)

    def under_other_choices(self, rule_set: RuleSet, limits: Limits) -> xr.Dataset | None:
        """The group `choices`, if there are any."""
        return None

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
    limits = Limits(models, sized=problem.knows_its_size)
    problem.add_rules(rule_set, limits)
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
    if question := problem.question(models):
        result.groups |= analyse(question, result, rule_set)
    if problem.fallback is None:
        progress("Testing the advice against simple rules", 0)
        result.groups["rivals"] = rivals(limits, rule_set)
        result.groups |= _other_economics(problem, rule_set, scenarios)
        if (choices := problem.under_other_choices(rule_set, limits)) is not None:
            result.groups["choices"] = choices
            result.checks.append(choices_check(choices, models.today.msy))
    result.checks += audit(result, rule_set)
    return result.tree()


def _other_economics(
    problem: AdviceProblem, rule_set: RuleSet, scenarios: Sequence[Scenario]
) -> dict[str, xr.Dataset]:
    settings, built_in = problem.settings, rule_set.built_in
    cases = economic_cases(problem.system, settings, scenarios, problem.discounts[1:])
    cases |= {name: Case(system, settings) for name, system in problem.swept.items()}
    if not cases or OPTIMUM not in built_in:
        return {}
    rows = {AS_STUDIED: case_row(rule_set.models, built_in[OPTIMUM], built_in[PRECAUTIONARY])}
    for done, (name, case) in enumerate(cases.items()):
        rule_set.progress("Advising at other prices, costs and discount rates", done / len(cases))
        models = OperatingModels(*case, rule_set.models.noise.seed, refits=refits(settings, scenarios))
        rows[name] = case_row(models, *problem.retuned(Limits(models, sized=problem.knows_its_size)))
    return {"cases": cases_group(rows)}
