"""The observation step for a stock by age: future catches at age and surveys, with each draw's own errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.sampling_at_age import Biology, correlated, log_measured
from gadus.policy.age_structured.fishery import Schedule, StockByAge
from gadus.policy.age_structured.system import AgeDynamics
from gadus.policy.mse.draws import Positions
from gadus.policy.mse.observation import SurveyConditions
from gadus.policy.mse.settings import Monitoring


def biology_of(stock: StockByAge, schedule: Schedule) -> Biology:
    before = np.zeros((2, len(stock.ages))) if stock.before_spawning is None else stock.before_spawning
    return Biology(stock.natural_mortality, schedule.stock_weight, schedule.maturity, before, schedule.weight)


@dataclass(frozen=True, eq=False)
class SeriesErrors:
    """An assessment's series that go on, and their `log_q`, `sd` and `rho` over (draw, series)."""

    series: pd.DataFrame
    draws: Mapping[str, Array]

    def __call__(
        self,
        wanted: pd.DataFrame,
        dynamics: AgeDynamics,
        chosen: Positions,
        settings: Monitoring,
        noise: Noise,
    ) -> "SimulatedAtAge":
        if missing := wanted.index.difference(self.series.index).tolist():
            raise InputError(
                f"the operating model's assessment lacks the series '{missing[0]}', so cannot simulate it."
            )
        places = self.series.index.get_indexer(wanted.index)
        series = wanted.assign(**{end: self.series[end].to_numpy()[places] for end in ("start", "stop")})
        return SimulatedAtAge(
            series, {n: x[chosen][:, places] for n, x in self.draws.items()}, dynamics, settings, noise
        )


class SimulatedAtAge:
    def __init__(
        self,
        series: pd.DataFrame,
        draws: Mapping[str, Array],
        dynamics: AgeDynamics,
        settings: Monitoring,
        noise: Noise,
    ) -> None:
        fishery, self._series, self._log_q = dynamics.fishery, series, draws["log_q"]
        stock, self._first_year = fishery.stock, fishery.stock.start.year
        self.conditions = SurveyConditions(series, settings, self._first_year - 1)
        self._life = [
            biology_of(stock, schedule)._replace(natural_mortality=fishery.mortality.T)
            for schedule in (stock.start.schedule, stock.schedule)
        ]
        self._selectivity = fishery.selectivity.reshape(len(stock.ages), -1).T
        shape = (int(dynamics.years[-1]) + 1 - self._first_year, *draws["sd"].shape)
        z = noise.rng("assessment", "at age").standard_normal(shape)
        self._errors = self.conditions.error * draws["sd"] * correlated(z, draws["rho"])

    def values(
        self, year: int, before: Any, after: Any, fishing: Array, reported: Array, today: Array
    ) -> Array:
        """Over (variant, draw, series), with NaN for no value. `reported` is a share of the catch."""
        step, series = year - self._first_year, self._series
        numbers, F = (
            (x["numbers"].swapaxes(1, 2) for x in (before, after)),
            fishing[..., None] * self._selectivity,
        )
        with np.errstate(divide="ignore"):
            logs = log_measured(
                series, next(numbers), next(numbers), F, self._selectivity, self._life[min(step, 1)]
            )
        abundance = np.where(series["lead"], after["abundance"][..., None], before["abundance"][..., None])
        logs += (
            self._log_q
            + self._errors[step]
            + self.conditions.log_bias(year, np.log(abundance / today[..., None]))
        )
        logs += np.log(reported)[..., None] * (series["measures"] == "catch").to_numpy()
        return np.where(self.conditions.taken(year) & np.isfinite(logs), np.exp(logs), np.nan)
