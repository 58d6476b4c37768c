"""Replay the history of a stock by age under other rules.

Each year keeps its own weights, maturity, natural mortality and pattern of F over the ages. Each cohort keeps
whatever gain or loss the tables show beyond its catch and M, and each year class its deviation from the
recruitment curve. So the actual catches give the actual stock again. The draws differ in their curves, their
prices and costs, and the errors of their assessments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.models.fleet import Season
from gadus.models.recruitment import immature_lag
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.market import Gear, market_records, season_of, season_weights
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.system import catch_at, points_in_use
from gadus.policy.fleets import Objective, Valuation
from gadus.policy.mse.dynamics import Recent, Stock
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.past import as_it_was, replay_group
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import DrawTable

_TABLES = ["numbers", "fishing", "natural_mortality", "weight", "stock_weight", "maturity"]
_TOTALS = ["ssb", "immature", "fishable"]
FEWEST_YEARS = 3


@dataclass(frozen=True, eq=False)
class History:
    """The medians by year and age, and the totals by year. Both end a year after the last catch."""

    ages: xr.Dataset
    totals: pd.DataFrame

    def whole_years(self, since: int | None = None) -> list[int]:
        """The last unbroken run of years with no gap in any table."""
        whole = self.ages[_TABLES].to_dataarray().notnull().all(["variable", "age"]).to_series()
        whole &= self.totals[[*_TOTALS, "catch"]].notna().all(axis=1) & (whole.index >= (since or 0))
        return sorted(whole.index[:-1][whole.iloc[:-1].iloc[::-1].cummin().iloc[::-1]].tolist())


@dataclass
class _State:
    numbers: Array
    totals: dict[int, Array]
    """By year, the `_TOTALS` over (total, variant, draw)."""
    t: int = 0


class ReplayDynamics:
    """See `policy.mse.dynamics.Dynamics`. The record `biomass` is the fishable stock."""

    labels: Mapping[str, tuple[str, str]] = {}

    def __init__(self, fishery: AgeStructuredFishery, past: History, since: int | None = None) -> None:
        self.fishery, self.draws, self._past = fishery, fishery.draws, past.totals
        self.points = points_in_use(fishery)
        self.years = np.array(past.whole_years(since))
        self._tables = {name: past.ages[name].sel(year=self.years).values for name in _TABLES}
        w, mature, stock = self._tables["weight"], self._tables["maturity"], fishery.stock
        shares = (
            self._tables["stock_weight"] * mature,
            w * (1 - mature),
            w * (stock.ages >= stock.fishable_age),
        )
        # Scaled to the history's own totals, which may be at spawning time or in other weights.
        summed = (np.array(shares) * self._tables["numbers"]).sum(axis=-1, keepdims=True)
        actual = past.totals.loc[self.years, _TOTALS].to_numpy().T[..., None]
        self._shares = np.array(shares) * actual / np.where(summed > 0, summed, 1)
        level = past.totals.loc[self.years, "fishing"].to_numpy()[:, None]
        self._patterns = np.where(level > 0, self._tables["fishing"] / (level + 1e-300), stock.selectivity)
        self.highest_fishing = max(HIGHEST_F, 2 * float(level.max()))  # the actual catches must be in reach
        first = past.totals.loc[self.years[0]]
        before = past.totals.loc[max(self.years[0] - 1, past.totals.index[0])].fillna(first)
        self.recent: Mapping[str, Recent] = {
            "": Recent(before["fishable"], before["ssb"], before["catch"], first["fishable"])
        }

    def _gear(self, t: int) -> tuple[Array, Array]:
        M = self._tables["natural_mortality"][t][:, None] * np.ones(len(self.draws))
        return M, np.ascontiguousarray(self._patterns[t])

    def _actual(self, t: int, variants: int) -> Array:
        return np.tile(self._tables["numbers"][t][:, None], (variants, 1, len(self.draws)))

    def _totals(self, numbers: Array, t: int) -> Array:
        return np.einsum("ka,vad->kvd", self._shares[:, t], numbers)

    def _fish(self, numbers: Array, t: int, tac: Array) -> dict[str, Array]:
        """Take the catch, and age `numbers` in place."""
        fishery, mass = self.fishery, numbers * self._tables["weight"][t][:, None]
        fishable = self._totals(numbers, t)[2]
        F, catch = kernels.harvest_all(
            tac, mass, *self._gear(t), self.highest_fishing, fishery.stock.plus_group, numbers
        )
        exposed = (mass * fishery.selectivity.reshape(mass.shape[1], -1)).sum(axis=1)
        record = {"catch": catch, "fishing": F, "exploitable": exposed, "fishable": fishable}
        return record | market_records(fishery, record, Gear(mass, *self._gear(t)))

    def start(self, variants: int) -> _State:
        numbers = self._actual(0, variants)
        return _State(numbers, {int(self.years[0]): self._totals(numbers, 0)})

    def stocks(self, state: _State) -> dict[str, Stock]:
        ssb, _, fishable = state.totals[int(self.years[state.t])]
        mass = state.numbers * self._tables["weight"][state.t][:, None]
        return {"": Stock(fishable, ssb, partial(catch_at, mass, *self._gear(state.t)))}

    def seasons(self, state: _State, t: int) -> dict[str, Season]:
        mass = state.numbers * self._tables["weight"][t][:, None]
        return {"": season_of(self.fishery, mass, season_weights(self.fishery, *self._gear(t)))}

    def step(self, state: _State, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        year, state.t = int(self.years[t]), t + 1
        record = self._fish(state.numbers, t, wanted[""].sum(axis=0)) | {"biomass": state.totals[year][2]}
        if t + 1 < len(self.years):
            expected, actual = self._actual(t, 1), self._actual(t + 1, 1)
            self._fish(expected, t, np.full((1, len(self.draws)), self._past.loc[year, "catch"]))
            state.numbers = np.where(expected > 0, state.numbers / (expected + 1e-300), 1.0) * actual
            state.totals[year + 1] = self._totals(state.numbers, t + 1)
            state.numbers[:, 0] *= self._more_recruits(state, year + 1)
            state.totals[year + 1] = self._totals(state.numbers, t + 1)
        return record

    def _more_recruits(self, state: _State, year: int) -> Any:
        """The curve at the replayed stock, over the curve at the actual one."""
        lag = self.fishery.stock.lag
        if year - lag < self.years[0]:
            return 1.0
        when = year - lag, year - immature_lag(lag)
        replayed = (state.totals[at][k] for k, at in enumerate(when))
        actual = (np.full(len(self.draws), self._past.loc[at, _TOTALS[k]]) for k, at in enumerate(when))
        return self.fishery.recruits(*replayed) / np.maximum(self.fishery.recruits(*actual), 1e-300)

    def as_caught(self) -> dict[str, Array]:
        """The records under the actual catches, over (year, draw)."""
        state, each = self.start(1), np.ones((1, 1, len(self.draws)))
        catches = self._past.loc[self.years, "catch"]
        years = [self.step(state, t, {"": catch * each}) for t, catch in enumerate(catches)]
        return {name: np.concatenate([record[name] for record in years]) for name in years[0]}


def replay(
    fishery: AgeStructuredFishery,
    past: History,
    rules: Sequence[Variants],
    settings: AgeStructuredEvaluation,
    noise: Noise,
    *,
    optimal: DrawTable | None = None,
) -> xr.Dataset:
    """Run rules from a past year, beside what happened. `biomass` is the fishable stock."""
    dynamics = ReplayDynamics(fishery, past, settings.replay_from)
    fleets, actual = replace(fishery.fleets, each=tuple(fishery.fleets.managed)), dynamics.as_caught()
    conditions, valuation = as_it_was(settings, len(dynamics.years)), Valuation(Objective(), fishery.discount)
    model = partial(OperatingModel, dynamics, fleets, valuation, conditions, noise)
    return replay_group(model, rules, optimal, actual | fleets.all_incomes(actual))
