"""What a stock by age brings to the advice."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.policy.age_structured import ices
from gadus.policy.age_structured.crossings import crossings
from gadus.policy.age_structured.forecast import forecast_group
from gadus.policy.age_structured.past import FEWEST_YEARS, History, replay
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.settings import BUILT_IN_RULES, TUNED, AgeStructuredEvaluation
from gadus.policy.age_structured.system import AgeDynamics, AgeSystem, run_without_noise
from gadus.policy.mse.draws import Positions
from gadus.policy.mse.evaluation import Evaluation, Past
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.one_stock import OneStockProblem
from gadus.policy.rules import forms
from gadus.policy.rules.rule import ICES, PLUG_IN, RuleError, TableRule, Variants
from gadus.policy.rules.tables import DrawTable

SAMPLE_PATHS = 5


@dataclass(eq=False, kw_only=True)
class AgeProblem(OneStockProblem):
    """It adds the groups `steady`, `samples` and `forecast`."""

    estimated_record = "fishable"
    knows_its_size = True

    system: AgeSystem
    settings: AgeStructuredEvaluation
    rules: xr.Dataset
    """The feedback rules of the draws that were solved."""
    history: History | None

    @classmethod
    def of(
        cls,
        system: AgeSystem,
        rules: xr.Dataset,
        settings: AgeStructuredEvaluation,
        seed: int = 0,
        history: History | None = None,
        **rest: Any,
    ) -> "AgeProblem":
        start = system.fishery.stock.start
        stocks = (
            {} if history is None else {"biomass": ("spawning stock", history.totals["ssb"].to_numpy(float))}
        )
        return cls(
            system=system,
            settings=with_assessment_error(system, settings, seed),
            rule_names=BUILT_IN_RULES,
            past=Past(float(start.catch), start.interim_catch, stocks),
            optimal=rules["harvest"],
            solved=np.searchsorted(system.fishery.draws, rules["draw"].values),
            rules=rules,
            history=history,
            **rest,
        )

    def add_standard_rules(self, rule_set: RuleSet) -> TableRule:
        models = rule_set.models
        usual, fishery = ices.ices_values(models.all_draws), self.system.fishery
        rule_set.usual |= usual | {"unfished": float(np.median(fishery.values["unfished_ssb"]))}
        stated = {"f": usual["fmsy"], "trigger": usual["trigger"], "limit": usual["limit"]}
        rule_set.add(Variants(ICES, partial(forms.ices, **usual)), tuned=stated)
        bmsy, fmsy, blim = (
            float(np.median(models.tuning.reference[name])) for name in ("bmsy", "fmsy", "blim")
        )
        bounds = {
            "f": (0.0, min(1.5 * fmsy, self.settings.max_f)),
            "trigger": (blim, max(1.5 * bmsy, 2 * blim)),
        }
        rule_set.add_tuned(Variants(TUNED, ices.sliding_f), bounds)

        plug_in = TableRule(np.append(0, self.rules["biomass"]), np.append(0, self.rules["plug_in"]))
        rule_set.add(Variants(PLUG_IN, plug_in))
        return plug_in

    def largest_estimate(self, models: OperatingModels) -> float:
        return max(1.8 * float(self.rules["target_biomass"].median()), 1.2 * models.today.fishable)

    def further_options(self, models: OperatingModels) -> Mapping[str, float]:
        return ices.standard_options(models.all_draws, self.system.fishery.stock.start.fishing)

    def replay(
        self, models: OperatingModels, chosen: Positions, rules: Sequence[Variants], optimal: DrawTable
    ) -> xr.Dataset | None:
        if self.history is None or len(self.history.whole_years(self.settings.replay_from)) < FEWEST_YEARS:
            return None
        part = self.system.fishery.take(chosen)
        return replay(part, self.history, rules, self.settings, models.noise, optimal=optimal)

    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        fishery, ceiling, groups = self.system.fishery, self.settings.max_f, result.groups
        dynamics = cast(AgeDynamics, rule_set.models.all_draws.dynamics)
        groups["options"] = ices.with_landings(groups["options"], dynamics)
        result.facts["estimate_of"] = "fishable stock"
        groups["forecast"] = forecast_group(dynamics, self.settings.overshoot * result.facts["advice_tac"])

        others = [rule for rule in result.rules if not rule.swept and rule is not result.advised]
        steady = [rule for rule in (result.advised, *others) if rule.is_yearly_function_of_the_stock]
        groups["steady"] = crossings(self.system.central, steady[:12], ceiling)
        if fishery.demand is not None and fishery.discount > 0:
            with suppress(RuleError):  # a rule that reads more than the stock, such as a survey
                calm = run_without_noise(fishery, result.advised, ceiling)
                result.facts["pv_profit_without_noise"] = float(calm["pv_profit"])
        groups["samples"] = _sample_paths(result.with_paths(result.advised))
        super().add_results(result, rule_set)


def with_assessment_error(
    system: AgeSystem, settings: AgeStructuredEvaluation, seed: int
) -> AgeStructuredEvaluation:
    return settings.no_surer_than(*_assessment_error(system, settings, seed))


def _assessment_error(system: AgeSystem, settings: AgeStructuredEvaluation, seed: int) -> tuple[float, float]:
    """The sd of the log error in the advice year's stock, and its autocorrelation.

    For a Kalman filter in a steady state, the correlation between successive years' errors equals the
    slope of last year's state on this year's in the posterior.
    """
    fishery = system.fishery
    if not fishery.assessed:
        return float(np.log(fishery.values["start_scale"]).std()), 0.0
    state, _ = Population(fishery, 1, Noise(seed, "error")).past_interim(settings.max_f)
    exposed = system.central.selectivity.ravel() @ state.at_age
    before, now, exploitable = (np.log(x[0]) for x in (*state.ssb[-2:], exposed))
    return float(max(now.std(), exploitable.std())), float(np.cov(before, now)[0, 1] / now.var(ddof=1))


def _sample_paths(cube: xr.Dataset) -> xr.Dataset:
    """A few single simulations. They are far apart, because consecutive draws of a chain are alike."""
    paths = cube[[name for name, variable in cube.data_vars.items() if variable.ndim == 3]].isel(
        rule=0, drop=True
    )
    apart = slice(None, None, -(-paths.sizes["draw"] // SAMPLE_PATHS))
    return paths.isel(draw=apart).compute().drop_vars("draw").rename(draw="path")
