"""A study's rules, run on the Icelandic fishery or on a changed copy of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Variants
from gadus.studies.age_structured.study import AgeStructuredStudy

BILLION = 1000.0
"""Money is in millions of kronur here, and in billions in the paper."""
BASE = "floor 165"


def _dated_earlier(values: xr.Dataset, interim: Mapping[str, Array], discount: float) -> xr.Dataset:
    """The paper dates present values at the interim year, 1994, and counts that year's `interim` incomes."""
    for name, income in interim.items():
        if (key := f"pv_{name.replace('-', '_')}") in values:
            values[key] = values[key].copy(data=np.squeeze(income) + np.exp(-discount) * values[key].values)
    return values


@dataclass(frozen=True)
class Trial:
    study: AgeStructuredStudy
    fishery: AgeStructuredFishery

    def rule(self, name: str, **changes: float) -> Variants:
        given = next(given for given in self.study.rules if given.name == name)
        return type(given).model_validate(given.model_dump(exclude_unset=True) | changes).variants()

    def cube(
        self, rule: str, *, paths: bool = False, blim: float | None = None, **conditions: Any
    ) -> xr.Dataset:
        settings = self.study.evaluation.model_copy(update=conditions)
        settings = settings.on(replace(settings.basis, agreed={"blim": blim})) if blim else settings
        model: Any = AgeSystem(self.fishery, money_for_ever=True).model(settings, Noise(self.study.seed))
        cube = simulate(model, [self.rule(rule)], paths=paths).isel(rule=0, drop=True).compute()
        if (interim := model.dynamics.interim_record) is None:
            return cube
        return _dated_earlier(cube, model.fleets.all_incomes(interim), self.fishery.discount)

    def dated_as_the_paper(self, values: xr.Dataset) -> xr.Dataset:
        """For present values at the median parameters, without noise."""
        central = self.fishery.central()
        interim = Population(central, 1).past_interim(self.study.evaluation.max_f)[1]
        return _dated_earlier(
            values, central.fleets.all_incomes(interim) if interim else {}, central.discount
        )

    def at_point(self) -> "Trial":
        """With the parameters and today's stock known, and all the future's noise kept."""
        fishery, stock = self.fishery, self.fishery.stock
        known = replace(stock, start=replace(stock.start, recruits_sd=0.0))
        point = fishery.central().take(np.zeros(len(fishery.draws), dtype=int))
        return replace(self, fishery=replace(point, stock=known, draws=fishery.draws))

    def with_values(self, **values: Any) -> "Trial":
        return replace(self, fishery=replace(self.fishery, values={**self.fishery.values, **values}))
