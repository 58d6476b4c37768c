"""A simulated assessment of one stock that allows for what the manager's model expects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.biomass.dynamics import BiomassDynamics
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.mse.assessment import Today
from gadus.policy.mse.dynamics import Stock, biomass_stock


class FilterAssessment:
    """Updates the estimate from a yearly survey, with an extended Kalman filter on log biomass.

    The filter's model is the growth curve at the best estimate, not the draw's own.
    """

    def __init__(
        self, dynamics: BiomassDynamics, settings: BiomassEvaluation, noise: Noise, today: Today
    ) -> None:
        persistent, fading = today.errors("", dynamics.recent[""], settings.assessment_bias)
        shape = len(dynamics.years), len(dynamics.draws)
        survey = noise.series("assessment", "survey", shape, sd=settings.survey_sd)
        self._errors = settings.assessment_bias * np.exp(persistent + survey)
        self._model = dynamics.fishery.at_best_estimate()
        self._survey_variance = settings.survey_sd**2
        self._today = today.fishable, float(fading.var())

    def _grown(self, x: Array) -> Array:
        return self._model.grown(x.reshape(1, -1)).reshape(x.shape)

    def estimates(
        self, memory: dict[str, Any], t: int, stocks: Mapping[str, Stock], last_catch: Array
    ) -> Mapping[str, Stock]:
        x, variance = memory.get("last") or (np.full_like(last_catch, self._today[0]), self._today[1])
        grown, nudged = self._grown(x), self._grown(x * (1 + 1e-6))
        predicted = np.maximum(grown - last_catch, 0.05 * x)
        slope = (nudged - grown) / (1e-6 * predicted)
        # The floor on process noise stands for the error of the filter's own model.
        variance = slope**2 * variance + max(self._model["process_sd"][0], 0.02) ** 2
        gain = variance / (variance + self._survey_variance)
        x = predicted * (stocks[""].fishable * self._errors[t] / predicted) ** gain
        memory["last"] = x, (1 - gain) * variance
        return {"": biomass_stock(x, self._grown)}
