"""What one stock in a biomass model brings to the advice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.past import replay
from gadus.policy.biomass.settings import BUILT_IN_RULES, BiomassEvaluation
from gadus.policy.biomass.solved_rules import IcesRule, PlugInRule
from gadus.policy.biomass.system import BiomassSystem
from gadus.policy.mse.draws import Positions, take
from gadus.policy.mse.evaluation import Evaluation, Past
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.production_rule import ices_values
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.one_stock import OneStockProblem
from gadus.policy.rules.forms import ICES_LIMIT, ices
from gadus.policy.rules.rule import ICES, PLUG_IN, TableRule, Variants
from gadus.policy.rules.tables import DrawTable


@dataclass(eq=False, kw_only=True)
class BiomassProblem(OneStockProblem):
    system: BiomassSystem
    settings: BiomassEvaluation
    fitted: Fishery
    """The draws before any interim year."""

    @classmethod
    def of(
        cls,
        fishery: Fishery,
        optimal: xr.Dataset,
        settings: BiomassEvaluation,
        seed: int = 0,
        sweep: Mapping[str, Sequence[float]] | None = None,
        **rest: Any,
    ) -> "BiomassProblem":
        """`optimal` holds each draw's annual rule and its value, over (draw, biomass)."""
        biomass, catch = fishery.history
        stocks = {"biomass": ("stock", np.median(biomass, axis=0))} if biomass.shape[1] > 2 else {}
        return cls(
            system=BiomassSystem.in_advice_year(fishery, settings, seed, optimal["value"]),
            settings=settings,
            rule_names=BUILT_IN_RULES,
            past=Past(float(np.median(catch[:, -1])), settings.basis.forecast.interim_catch, stocks),
            optimal=optimal["harvest"],
            solved=np.arange(len(fishery)),
            fitted=fishery,
            swept={
                f"{key} = {value:.10g}": BiomassSystem.in_advice_year(
                    fishery.with_value(key, value), settings, seed
                )
                for key, values in (sweep or {}).items()
                for value in values
                if key.startswith(("demand_", "cost_")) and not (key.endswith("_factor") and value == 1)
            },
            **rest,
        )

    def add_standard_rules(self, rule_set: RuleSet) -> TableRule:
        fishery = self.system.fishery
        usual, basis = ices_values(rule_set.models.all_draws), self.settings.basis
        rule_set.usual |= usual | {"unfished": float(np.median(fishery["K"]))}
        if basis.agreed or basis.blim_share not in (None, ICES_LIMIT):
            rule_set.add(Variants(ICES, partial(ices, **usual)), tuned=usual)
        else:
            rule_set.add(Variants(ICES, IcesRule(fishery)))
        rule_set.add(Variants(PLUG_IN, plug_in := PlugInRule(fishery)))
        return plug_in.table(fishery.policy.discount[0])

    def largest_estimate(self, models: OperatingModels) -> float:
        return 1.1 * float(np.median(self.fitted["K"][models.tuning_draws]))

    def replay(
        self, models: OperatingModels, chosen: Positions, rules: Sequence[Variants], optimal: DrawTable
    ) -> xr.Dataset | None:
        if not self.past.stocks:
            return None
        part = replace(self.fitted, draws=take(self.fitted.draws, chosen))
        return replay(part, rules, self.settings, models.noise, optimal=optimal)

    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        super().add_results(result, rule_set)
        result.facts["stock_label"] = "Stock"
