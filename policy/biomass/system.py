"""The operating models of one stock in a biomass model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.biomass.assessment import FilterAssessment
from gadus.policy.biomass.dynamics import BiomassDynamics, after_interim_year
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.solved_rules import annual
from gadus.policy.fleets import Valuation
from gadus.policy.mse.assessment import SCALE_YEARS
from gadus.policy.mse.draws import Positions, take
from gadus.policy.mse.operating_model import OperatingModel, System
from gadus.policy.rules.tables import draw_table
from gadus.policy.uncertainty.parts import log_size


def model_of(
    fishery: Fishery,
    settings: BiomassEvaluation,
    noise: Noise,
    *,
    value_left: Any = None,
    deviations: Array | None = None,
    **options: Any,
) -> OperatingModel:
    """`options` are those of `OperatingModel`."""
    if settings.manager == "filter":
        options["assessment"] = FilterAssessment
    valuation = Valuation(fishery.loop_objective, fishery.policy.discount[0], value_left)
    dynamics = BiomassDynamics(fishery, settings, noise, deviations)
    return OperatingModel(dynamics, fishery.fleets, valuation, settings, noise, **options)


@dataclass(frozen=True, eq=False)
class BiomassSystem(System):
    fishery: Fishery
    """Its history ends in the advice year."""
    values: xr.DataArray | None = None
    """Each draw's value of a stock under its optimal rule, over (draw, biomass)."""

    @classmethod
    def in_advice_year(
        cls, fishery: Fishery, settings: BiomassEvaluation, seed: int, values: xr.DataArray | None = None
    ) -> "BiomassSystem":
        if (catch := settings.basis.forecast.interim_catch) is not None:
            fishery = after_interim_year(fishery, catch, settings, Noise(seed))
        return cls(fishery, values)

    @property
    def labels(self) -> Positions:
        return self.fishery.draws["draw"].values

    def model_of(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        value_left = None if self.values is None else draw_table(self.values, chosen)
        part = replace(self.fishery, draws=take(self.fishery.draws, chosen))
        return model_of(part, settings, noise, value_left=value_left, **options)

    @cached_property
    def at_best_estimate(self) -> "BiomassSystem":
        best, draws = self.fishery.at_best_estimate(), self.fishery.draws
        scale = xr.ufuncs.log(draws["biomass"].isel(year=slice(-SCALE_YEARS, None))).mean("year")
        biomass = draws["biomass"] * np.exp(scale.median() - scale)
        same = best.draws.isel(draw=np.zeros(len(self), int)).assign_coords(draw=draws["draw"])
        fishery = replace(best, draws=same.assign(biomass=biomass, catch=draws["catch"]))
        if self.values is None:
            return BiomassSystem(fishery)
        solved = solve_rules(annual(best), grid=self.values["biomass"].values)
        return BiomassSystem(fishery, solved["value"].isel(discount=0, draw=np.zeros(len(self), int)))

    def biology(self, model: OperatingModel) -> dict[str, list[Array]]:
        dynamics = cast(BiomassDynamics, model.dynamics)
        fishery, points = dynamics.fishery, dynamics.points
        growth = [*map(log_size, (points["bmsy"], points["msy"], fishery["K"])), fishery["process_sd"]]
        return {"stock": [log_size(dynamics.recent[""].size)], "growth": growth}

    def parameters(self, model: OperatingModel) -> dict[str, Array]:
        fishery = cast(BiomassDynamics, model.dynamics).fishery
        pooled = len(fishery.growth_forms) > 1
        return {name: fishery[name] for name in fishery.parameters if not (pooled and name == "r")}

    def catch_at_fmsy(self, chosen: Positions, years: int, size: float = 1.0) -> Array:
        calm = np.zeros((years, len(chosen)))
        dynamics = BiomassDynamics(self.fishery.take(chosen), BiomassEvaluation(years=years), Noise(0), calm)
        state = replace(dynamics.start(1), biomass=size * dynamics.points["bmsy"][None])
        for t in range(years):
            record = dynamics.step(state, t, {"": dynamics.points["fmsy"] * state.biomass[None]})
        return record["catch"][0]
