"""Replay the history of a stock by age under other rules.

Each year keeps its own weights, maturity, natural mortality and pattern of F over the ages. Each cohort keeps
whatever gain or loss the tables show beyond its catch and M, and each year class its deviation from the
recruitment curve. So the actual catches give the actual stock again. The draws differ in their curves, their
prices and costs, and the errors of their assessments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.recruitment import immature_lag
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.other_species import own_accounts
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.mse.loop import steps
from gadus.policy.mse.past import replay_group
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import DrawTable

_TABLES = ["numbers", "fishing", "natural_mortality", "weight", "stock_weight", "maturity"]
_TOTALS = ["ssb", "immature", "fishable"]
HIGHEST_F = 10.0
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


class ReplayModel:
    """See `policy.mse.loop.OperatingModel`, of which it has the part that `steps` needs."""

    def __init__(
        self,
        fishery: AgeStructuredFishery,
        past: History,
        settings: AgeStructuredEvaluation,
        noise: Noise | None,
    ) -> None:
        """Without `noise`, rules see the true stock and their TACs are taken exactly."""
        self.fishery, self.draws, self._past = fishery, fishery.draws, past.totals
        self.reference = fishery.values
        """Today's `fmsy` and `bmsy` are among them."""
        self.years = np.array(past.whole_years(settings.replay_from))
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
        shape = (len(self.years), len(self.draws))
        self._errors = settings.assessment_errors(noise, shape) if noise else np.ones(shape)
        self._overshoots = settings.overshoots(noise, shape) if noise else np.ones(shape)
        before = past.totals.loc[max(self.years[0] - 1, past.totals.index[0])].fillna(
            past.totals.loc[self.years[0]]
        )
        self.history: Mapping[str, Any] = {
            **dict.fromkeys(("last_tac", "last_catch"), before["catch"]),
            "last_biomass": before["fishable"],
            "last_ssb": before["ssb"],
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
            tac, mass, *self._gear(t), HIGHEST_F, fishery.stock.plus_group, numbers
        )
        exposed = (mass * fishery.selectivity.reshape(mass.shape[1], -1)).sum(axis=1)
        record = {"catch": catch, "exploitable": exposed, "fishable": fishable}
        if "demand_by_age" in fishery.values:
            record["priced_catch"] = kernels.catch_at(
                F, mass * fishery.values["demand_by_age"], *self._gear(t)
            )
        income = (
            fishery.share * catch if fishery.demand is None else np.subtract(*own_accounts(fishery, record))
        )
        return {"catch": catch, "income": income}

    def start(self, variants: int) -> _State:
        numbers = self._actual(0, variants)
        return _State(numbers, {int(self.years[0]): self._totals(numbers, 0)})

    def observe(self, state: _State, t: int) -> dict[str, Any]:
        ssb, _, fishable = state.totals[int(self.years[t])] * self._errors[t]
        mass = state.numbers * self._tables["weight"][t][:, None] * self._errors[t]

        def catch_at(F: Any) -> Array:
            return kernels.catch_at(np.full(ssb.shape, F, dtype=float), mass, *self._gear(t))

        return {"biomass": fishable, "ssb": ssb, "catch_at": catch_at}

    def advance(self, state: _State, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        year = int(self.years[t])
        record = self._fish(state.numbers, t, tac * self._overshoots[t]) | {"biomass": state.totals[year][2]}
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

    def paths(self, rule: Variants) -> xr.Dataset:
        model: Any = self
        records = [record for record, _ in steps(model, rule, self.start(len(rule)))]
        variables = {
            name: (("year", "rule", "draw"), [record[name] for record in records])
            for name in ("biomass", "catch", "income")
        }
        return xr.Dataset(variables, {"year": self.years, "rule": rule.labels, "draw": self.draws})


def _as_caught(catches: Mapping[int, float], year: int) -> float:
    return catches[year]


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
    exact, noisy = (ReplayModel(fishery, past, settings, one) for one in (None, noise))

    def run(rules: Sequence[Variants], perfect: bool) -> xr.Dataset:
        return xr.concat([(exact if perfect else noisy).paths(rule) for rule in rules], "rule")

    actual = exact.paths(Variants("", partial(_as_caught, past.totals["catch"].to_dict())))
    income = "yield" if fishery.demand is None else "profit" if fishery.cost else "revenue"
    return replay_group(
        actual.isel(rule=0, drop=True), run, rules, optimal, income=income, discount=fishery.discount
    )
