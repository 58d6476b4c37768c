"""The observation step of the closed loop: future values of a stock's real indices.

    ln I = ln q + c · year + β ln x + η        η_t = ρ η_(t−1) + noise

x is the operating model's abundance at the index's time of year. In each draw, q and the sd and the
autocorrelation of η are those that suit the real index and that draw's own past. So any operating model can
continue any study's indices. c is 0 and β is 1, unless the operating model was fitted with them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.errors import InputError, unknown
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.mse.fallback import FEWEST_VALUES, OLDEST
from gadus.policy.mse.settings import Monitoring
from gadus.policy.rules.index import Index

USUAL_SD, USUAL_SD_WEIGHT = 0.2, 2
"""The sd of an index is drawn towards this, as if by so many further values. Short series need it."""
HIGHEST_RHO = 0.9


def survey_design(years: Mapping[str, Sequence[int]], last_catch: int) -> pd.DataFrame:
    """A row for each survey that goes on: its `last` year, its usual `interval`, and its `lead`.

    `lead` is 1 if the survey has a value for the year after the last catch, as it then will every year.
    """
    rows = {}
    for name, seen in years.items():
        recent = np.unique(seen)[-FEWEST_VALUES:]
        if len(recent) and recent[-1] >= last_catch - OLDEST:
            interval = int(np.median(np.diff(recent))) if len(recent) > 1 else 1
            rows[name] = name, int(recent[-1]), interval, int(recent[-1] > last_catch)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["survey", "last", "interval", "lead"])


def named(given: Sequence[str], surveys: Sequence[str], key: str) -> list[str]:
    """The surveys that a study names, with or without the prefix of their columns."""
    known = {name.removeprefix("index_"): name for name in surveys} | {name: name for name in surveys}
    for name in given:
        if name not in known:
            raise unknown(f"survey in {key}", name, [name.removeprefix("index_") for name in surveys])
    return [known[name] for name in given]


@dataclass(frozen=True, eq=False)
class Observations:
    """A study's real catches and indices, by year."""

    catch: "pd.Series[float]"
    indices: pd.DataFrame
    timing: Mapping[str, float] = field(default_factory=dict)

    @property
    def last_year(self) -> int:
        return int(self.catch.index[-1])

    @cached_property
    def design(self) -> pd.DataFrame:
        """`survey_design`, with the `timing` of each index in the year whose catch it arrives with."""
        design = survey_design(
            {str(n): x.dropna().index.tolist() for n, x in self.indices.items()}, self.last_year
        )
        timing = np.array([self.timing.get(name, 0.0) for name in design.index])
        lead = design["lead"] * (timing == 0)  # a later time in that year depends on its own catch
        return design.assign(lead=lead, timing=timing + lead)

    def log_abundance(self, name: str, past: xr.DataArray) -> tuple["pd.Series[float]", Array]:
        """An index in the years that `past` covers, and the log of `past` at those times, by draw."""
        years, logs = past["year"].values, np.log(past.transpose("draw", "year").values)
        index = self.indices[name].dropna().loc[years[0] : years[-1]]
        at, timing = index.index.to_numpy(int) - years[0], self.timing.get(name, 0.0)
        return index, (1 - timing) * logs[:, at] + timing * logs[:, np.minimum(at + 1, len(years) - 1)]


class SurveyConditions:
    """What a scenario does to the rows of a `survey_design`."""

    def __init__(self, design: pd.DataFrame, settings: Monitoring, last_catch: int) -> None:
        self._settings, self._last_catch = settings, last_catch
        self._last, self._lead, interval = (design[key].to_numpy(int) for key in ("last", "lead", "interval"))
        wanted = {name.removeprefix("index_") for name in settings.changed_surveys or ()}
        names = [name.removeprefix("index_") for name in design["survey"]]
        self._changed = np.array(
            [bool(name) and (not wanted or name in wanted) for name in names], dtype=bool
        )
        self._interval = np.where(self._changed, settings.survey_interval or interval, interval)
        self.error = np.where(self._changed, settings.survey_error, 1.0)

    def taken(self, year: int) -> Any:
        """Whether each has a new value among the data that arrive with this year's catch."""
        since, stops = year + self._lead - self._last, self._settings.survey_stops
        stopped = self._changed & (False if stops is None else year + self._lead >= stops)
        return (since > 0) & (since % self._interval == 0) & ~stopped

    def log_bias(self, year: int, log_change: Array) -> Array:
        """`log_change` is the log of the stock over today's, with a last axis for the rows."""
        creep = self._settings.catchability_trend * (year + self._lead - self._last_catch)
        return self._changed * (creep + (self._settings.index_power - 1) * log_change)


@dataclass(frozen=True, eq=False)
class IndexErrors:
    """Over (draw, index)."""

    log_q: Array
    trend: Array
    power: Array
    sd: Array
    rho: Array
    last: Array
    """The last real value's residual."""

    @classmethod
    def suiting(cls, real: Observations, names: Iterable[str], past: xr.Dataset) -> "IndexErrors":
        """`past` has `abundance` by year, and may have `catchability_trend` and `index_power` by index."""
        columns = []
        for name in names:
            index, u = real.log_abundance(name, past["abundance"])
            if index.empty:
                raise InputError(f"the operating model has no stock in the years of the index '{name}'.")
            trend, power = (
                past[key].sel(index=label).values
                if key in past and (label := name.removeprefix("index_")) in past["index"]
                else np.full(len(u), usual)
                for key, usual in (("catchability_trend", 0.0), ("index_power", 1.0))
            )
            years = index.index.to_numpy(int)
            ratios = np.log(index.to_numpy()) - np.outer(trend, years - real.last_year) - power[:, None] * u
            residuals = ratios - ratios.mean(axis=1, keepdims=True)
            squares = (residuals**2).sum(axis=1) + USUAL_SD_WEIGHT * USUAL_SD**2
            products = (residuals[:, 1:] * residuals[:, :-1])[:, np.diff(years) == 1].sum(axis=1)
            sd = np.sqrt(squares / (len(years) - 1 + USUAL_SD_WEIGHT))
            rho = np.clip(products / squares, 0, HIGHEST_RHO)
            columns.append([ratios.mean(axis=1), trend, power, sd, rho, residuals[:, -1]])
        return cls(*np.reshape(columns, (len(columns), 6, past.sizes["draw"])).transpose(1, 2, 0))


class SimulatedIndices:
    def __init__(
        self, real: Observations, past: xr.Dataset, settings: Monitoring, noise: Noise, years: int
    ) -> None:
        self._real, self._errors = real, IndexErrors.suiting(real, real.design.index, past)
        self.conditions, errors = SurveyConditions(real.design, settings, real.last_year), self._errors
        self._timing, self._lead = (real.design[key].to_numpy(float) for key in ("timing", "lead"))
        self._noise = np.zeros((years, *errors.sd.shape))
        for j, name in enumerate(real.design.index):
            spread = {"sd": errors.sd[:, j], "rho": errors.rho[:, j], "first": errors.last[:, j]}
            self._noise[..., j] = noise.series("assessment", name, (years + 1, len(errors.sd)), **spread)[1:]

    def values(self, year: int, before: Array, after: Array, today: Array) -> Array:
        """Over (variant, draw, index), from the abundance at the year's start and end. NaN if not taken."""
        errors, step = self._errors, year - self._real.last_year - 1
        u = np.log(before)[..., None] * (1 - self._timing) + np.log(after)[..., None] * self._timing
        logs = errors.log_q + errors.trend * (step + 1 + self._lead) + errors.power * u
        logs += self.conditions.log_bias(year, u - np.log(today)[..., None])
        logs += self.conditions.error * self._noise[step]
        return np.where(self.conditions.taken(year), np.exp(logs), np.nan)


class JoinedIndex:
    """The one index that rules see.

    A single index keeps its units. Several are each divided by their own level, in a model of a year's effect
    times an index's, and their geometric mean has a geometric mean of 1 over the real years.
    """

    def __init__(self, real: Observations, chosen: Sequence[str] | None) -> None:
        going = real.design.index.tolist()
        names = named(chosen, going, "[evaluation] rule_indices") if chosen else going
        logs = pd.DataFrame(np.log(real.indices[names])).dropna(how="all")
        if len(logs) < FEWEST_VALUES:
            raise InputError(f"a rule on an index needs {FEWEST_VALUES} or more years of one that goes on.")
        levels = logs.mean() * (len(names) > 1)
        for _ in range(200 * (len(names) > 1)):
            yearly = (logs - levels).mean(axis=1)
            levels = logs.sub(yearly - yearly.mean(), axis=0).mean()
        self._places, self._levels = [going.index(name) for name in names], levels.to_numpy()
        self._lead, self._real = real.design["lead"][names].to_numpy(), logs - levels
        self._lowest = float(np.exp(self._real.mean(axis=1).min()))

    def with_values(self, simulated: Sequence[tuple[int, Array]], shape: tuple[int, ...]) -> Index:
        """`simulated` has the years that are known, each with the result of `SimulatedIndices.values`."""
        logs: dict[int, list[Any]] = {
            int(year): row[np.isfinite(row)].tolist()
            for year, row in zip(self._real.index, self._real.to_numpy(), strict=True)
        }
        age = 0
        for year, values in simulated:
            age += 1
            for place, level, lead in zip(self._places, self._levels, self._lead, strict=True):
                if not np.isnan(values[..., place]).all():
                    logs.setdefault(year + lead, []).append(np.log(values[..., place]) - level)
                    age = 0
        years = sorted(logs)
        joined = np.stack([np.broadcast_to(sum(logs[year]) / len(logs[year]), shape) for year in years], -1)
        return Index(np.exp(joined), np.array(years, dtype=float), self._lowest, age)
