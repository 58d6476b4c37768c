"""A study's rules, run on the Icelandic fishery or on a changed copy of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.operating_model import LABELS, AgeStructuredModel, Run, incomes
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import MONEY
from gadus.policy.rules.rule import Variants
from gadus.studies.age_structured.study import AgeStructuredStudy

BILLION = 1000.0
"""Money is in millions of kronur here, and in billions in the paper."""
BASE = "floor 165"


class _WithRevenue(AgeStructuredModel):
    labels: Mapping[str, tuple[str, str]] = LABELS | {"revenue": ("Revenue", MONEY)}

    def advance(self, state: Run, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        record = super().advance(state, t, tac, others)
        earned = incomes(self.fishery, record)
        return record | {"revenue": earned["revenue"]} if "revenue" in earned else record


@dataclass(frozen=True)
class Trial:
    study: AgeStructuredStudy
    fishery: AgeStructuredFishery

    def rule(self, name: str, **changes: float) -> Variants:
        given = next(given for given in self.study.rules if given.name == name)
        return type(given).model_validate(given.model_dump(exclude_unset=True) | changes).variants()

    def cube(self, rule: str, *, paths: bool = False, **conditions: Any) -> xr.Dataset:
        settings = self.study.evaluation.model_copy(update=conditions)
        model = _WithRevenue(self.fishery, settings, Noise(self.study.seed))
        return simulate(model, [self.rule(rule)], paths=paths).isel(rule=0, drop=True).compute()

    def at_point(self) -> "Trial":
        """With the parameters and today's stock known, and all the future's noise kept."""
        fishery, stock = self.fishery, self.fishery.stock
        known = replace(stock, start=replace(stock.start, recruits_sd=0.0))
        point = fishery.central().take(np.zeros(len(fishery.draws), dtype=int))
        return replace(self, fishery=replace(point, stock=known, draws=fishery.draws))

    def with_values(self, **values: Any) -> "Trial":
        return replace(self, fishery=replace(self.fishery, values={**self.fishery.values, **values}))
