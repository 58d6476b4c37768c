"""The optimal rules of one stock, with or without ages, and what they show of the cost of uncertainty."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.advice import AdviceProblem
from gadus.policy.mse import bayes
from gadus.policy.mse.assessment import Today
from gadus.policy.mse.cases import Case
from gadus.policy.mse.draws import FEWEST_DRAWS, Positions, repeated
from gadus.policy.mse.evaluation import Evaluation, first_tac
from gadus.policy.mse.limits import Limits
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import independent
from gadus.policy.mse.models import OperatingModels, for_tuning
from gadus.policy.mse.past import worth_replaying
from gadus.policy.mse.precaution import Precautionary
from gadus.policy.mse.rule_comparison import FoundRules, cost_of_the_cap, find_rules, regret, rule_table
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.rules.rule import BAYES, ICES, OPTIMUM, PERFECT, PRECAUTIONARY, TableRule, Variants
from gadus.policy.rules.tables import DrawTable, KnotRule, draw_table
from gadus.policy.uncertainty.choices import SIMULATIONS, Choice, choices_group
from gadus.policy.uncertainty.question import Draws, Question


@dataclass(eq=False, kw_only=True)
class OneStockProblem(AdviceProblem):
    """To the groups of `evaluate_rules` this adds `rules`, `regret` and `replay`."""

    estimated_record: ClassVar[str] = "biomass"
    """The record that a rule's `biomass` is an estimate of."""

    optimal: xr.DataArray
    """The optimal harvest of the draws that were solved, over (draw, biomass)."""
    solved: Positions
    """The positions of those draws."""
    search: BayesSettings
    choices: Callable[[], Iterable[Choice]] | None = None
    """The study itself, and then other choices of data, form and priors."""
    _found: FoundRules = field(init=False)

    @abstractmethod
    def add_standard_rules(self, rule_set: RuleSet) -> TableRule:
        """Add ICES's rule, the plug-in rule and any more. Gives the plug-in rule as a table."""

    @abstractmethod
    def largest_estimate(self, models: OperatingModels) -> float:
        """How far the knots of the Bayes rule reach."""

    @abstractmethod
    def replay(
        self, models: OperatingModels, chosen: Positions, rules: Sequence[Variants], optimal: DrawTable
    ) -> xr.Dataset | None:
        """The history of these draws under the rules, if there is enough of it."""

    def add_rules(self, rule_set: RuleSet, limits: Limits) -> None:
        models, plug_in = rule_set.models, self.add_standard_rules(rule_set)
        top, stock = self.largest_estimate(models), self.estimated_record
        self._found = find_rules(
            models, plug_in, self.search, top=top, stock=stock, progress=rule_set.progress
        )
        rule_set.add(Variants(BAYES, self._found.bayes))
        optimum = rule_set.add(Variants(OPTIMUM, self._found.free))
        rule_set.add(limits.best(optimum))

    def retuned(self, limits: Limits) -> tuple[Variants, Variants]:
        optimum = Variants(
            OPTIMUM, bayes.optimise(limits.models.tuning, self._found.free, tail=self.search.tail)
        )
        return optimum, limits.best(optimum)

    def under_other_choices(self, rule_set: RuleSet, limits: Limits) -> xr.Dataset | None:
        if self.choices is None or not self.search.information:
            return None
        rule, today = rule_set.built_in[PRECAUTIONARY], rule_set.models.today
        own = cast(Precautionary, rule.function)

        def short_tac(case: Case) -> float:
            models = OperatingModels(*case, rule_set.models.noise.seed, most=SIMULATIONS)
            size, level = models.today.fishable / today.fishable, models.today.msy / today.msy
            optimum = KnotRule(size * self._found.free.top, level * self._found.free.tacs)
            if own.weight < 1:
                optimum = bayes.rescaled(models.tuning, optimum, self.search.tail)
            other = Limits(models, sized=self.knows_its_size)
            found = other.shaped_like(limits.point_of(own), Variants(OPTIMUM, optimum), at_risk=own.at_risk)
            return first_tac(models.judged, found)

        rule_set.progress("Advising under other years, forms and priors", 0)
        return choices_group(self.choices(), short_tac, first_tac(rule_set.models.judged, rule))

    def _solved_rows(self, models: OperatingModels) -> Positions:
        """Perfect information needs each draw's own rule, so it is measured on draws that were solved."""
        everywhere = len(self.solved) == len(self.system)
        return models.judged_draws if everywhere else repeated(len(self.solved), FEWEST_DRAWS)

    def question(self, models: OperatingModels) -> Question | None:
        if not self.search.information:
            return None
        rows, found = self._solved_rows(models), self._found
        judged = Draws(
            self.system, models.judged_draws, for_tuning(self.settings), models.noise, {"today": models.today}
        )
        return Question(
            tuning=replace(judged, positions=models.tuning_draws, noise=Noise(models.noise.seed, "tuning")),
            judged=judged,
            solved=judged if rows is models.judged_draws else replace(judged, positions=self.solved[rows]),
            own_rules=Variants(PERFECT, draw_table(self.optimal, rows)),
            optimum=Variants(OPTIMUM, found.free),
            search=lambda model: Variants(OPTIMUM, bayes.optimise(model, found.free, tail=self.search.tail)),
        )

    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        models, found, groups, built_in = rule_set.models, self._found, result.groups, rule_set.built_in
        result.facts["estimate"] = estimate = models.today.fishable
        tabled = {name: partial(_as_today, built_in[name], models.today) for name in (ICES, PRECAUTIONARY)}
        groups["rules"] = rule_table(found, tabled, estimate)

        rows = self._solved_rows(models)
        chosen, origins = self.solved[rows], independent(rows)
        seeing, informed = (
            models.model(chosen, self.settings, models.noise, perfect=perfect, money=False)
            for perfect in (False, True)
        )
        bound = simulate(informed, [Variants(PERFECT, draw_table(self.optimal, rows))], paths=False)
        compared = found.compared(built_in[PRECAUTIONARY].function)
        groups["regret"] = regret(seeing, compared, bound, models.risk, origins)
        if rule_set.advised() is built_in[BAYES] and found.capped is not None:
            result.facts["capped_tac"] = float(found.capped.at(np.array([estimate]))[0])
            result.checks.append(cost_of_the_cap(groups["regret"], found, estimate))

        rows = rows if len(self.solved) == len(self.system) else np.arange(len(self.solved))
        rules, optimal = worth_replaying(rule_set), draw_table(self.optimal, rows)
        if (replay := self.replay(models, self.solved[rows], rules, optimal)) is not None:
            groups["replay"] = replay


def _as_today(rule: Variants, today: Today, estimates: Array) -> Array:
    """A rule's TACs for stocks of other sizes that have today's mix of ages, with no bound on rises."""
    sizes = estimates[None] / today.fishable
    seen = today.stocks(sizes.shape)[""].times(sizes).seen() | {"biomass": estimates[None], "last_tac": 1e300}
    return rule.function(**rule.inputs(seen))[0]
