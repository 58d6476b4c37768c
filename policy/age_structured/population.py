"""One year of the age-structured fishery, for arrays over (variant, draw).

In order: the prey's season and the bycatch follow from the stock on 1 January; the stock is fished and
ages; each cohort grows on the prey that is left; the recruits arrive; and the stock is weighed.
If spawning is later than 1 January, a year's spawning stock is first worked out at last year's F, which is
what a rule sees, and again when this year's F is known.

Noise in survival has a mean of 1, so that it adds no fish.
Year 0 is the start year. Without noise, the prey's recruitment stays at its mean.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gadus.core.noise import Noise, NoiseSource
from gadus.core.types import Array
from gadus.models.age_structured import prey_cycle
from gadus.models.economics import log_mean
from gadus.models.recruitment import immature_lag
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import (
    LOWEST_PARENTS,
    RECENT_RECRUITS,
    RESAMPLED_YEARS,
    AgeStructuredFishery,
)
from gadus.policy.age_structured.kernels import EXPLOITABLE, FISHABLE, IMMATURE, SPAWNING
from gadus.policy.age_structured.market import Gear, market_records
from gadus.policy.age_structured.other_species import bycatch_year, prey_season


@dataclass
class StateByAge:
    """The stock on 1 January. `ssb` and `immature` run over the last years, and end with this one."""

    numbers: Array
    condition: Array
    at_age: Array
    """Biomass at age, in catch weights."""
    totals: Array
    ssb: list[Array]
    immature: list[Array]
    prey_late_catch: Array
    bycatch: Array
    fishing: Array
    """Last year's F."""
    t: int = 0
    """Years since the start."""

    def repeated(self, variants: int) -> "StateByAge":
        """A copy with each variant so many times."""
        copies: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, list):
                copies[field.name] = [np.repeat(year, variants, axis=0) for year in value]
            elif field.name != "t":
                copies[field.name] = np.repeat(value, variants, axis=int(field.name == "totals"))
        return StateByAge(**copies, t=self.t)


class Population:
    """The fishery over so many years, with all its noise drawn. Steps change only a `StateByAge`."""

    def __init__(
        self, fishery: AgeStructuredFishery, years: int, noise: Noise | None = None, productivity: Any = 1.0
    ) -> None:
        """`productivity` multiplies the recruits of each year from the start year on: `years + 1` values."""
        self.fishery, self._noise = fishery, noise
        stock, values, start = fishery.stock, fishery.values, fishery.stock.start
        self._shape = (years + 1, len(fishery.draws))
        self.mortality = fishery.mortality
        self.growth = fishery.growth
        self.weights, self.crowding = fishery.weights, np.array(stock.crowding, dtype=float)
        # The start year's weights are as observed: crowding is taken out of them before it is put back.
        low, high, least = stock.crowding
        crowded = np.interp(
            np.nansum(stock.weights(start.schedule)[SPAWNING] * start.numbers), [low, high], [1, least]
        )
        self._first_condition = start.schedule.weight / stock.schedule.weight / crowded
        self._first_weights = stock.weights(start.schedule) / (self._first_condition * crowded)
        if fishery.has_estimated_weights:
            self._first_weights = self.weights
        self.recruit_factor = np.exp(self._recruit_deviations()) * np.reshape(productivity, (-1, 1))
        known = np.array([start.numbers[0], *start.recruits])
        self.known_recruits = known[:, None] * self._errors("known recruits", len(known))
        if fishery.assessed:
            self.known_recruits[0] = values["start_numbers"][0]
        self._estimated = set(np.flatnonzero(np.isfinite(self.known_recruits[:, 0])).tolist())
        if RECENT_RECRUITS in values:
            self.known_recruits = self._with_resampled(self.known_recruits, productivity)
        self.survival_factor = None
        if noise is not None and (sd := values.get("survival_sd", values.get("process_sd"))) is not None:
            ages = len(stock.ages) - 1 if "survival_sd" in values else 1  # or one deviation for all ages
            shocks = self._normal("process", "survival", sd, years * ages).reshape(years, ages, -1)
            self.survival_factor = np.exp(shocks - sd**2 / 2)
        self.weight_shock = self._normal("process", "weight", 1.0) if self.growth is not None else None
        if fishery.has("prey"):
            self.prey_recruits = values["prey_recruits"] * np.exp(
                self._normal("process", "prey", values["prey_sd"])
            )
            if noise is not None:
                cycle = (values[f"prey_{name}"] for name in ("trough", "period", "amplitude"))
                self.prey_recruits *= prey_cycle(start.year + np.arange(years + 1)[:, None], *cycle)
        if fishery.has("bycatch"):
            self.bycatch_factor = np.exp(self._normal("process", "bycatch", values["bycatch_sd"]))

    def _normal(
        self, source: NoiseSource, name: str, sd: Any, years: int | None = None, rho: Any = 0.0
    ) -> Array:
        shape = (self._shape[0] if years is None else years, self._shape[1])
        if self._noise is None or not shape[0]:
            return np.zeros(shape)
        return self._noise.series(source, name, shape, sd=sd, rho=rho)

    def _errors(self, name: str, count: int) -> Array:
        return np.exp(self._normal("parameters", name, self.fishery.stock.start.recruits_sd, count))

    def _with_resampled(self, known: Array, productivity: Any) -> Array:
        """The next years' recruits where they are not known. Without noise, the recent geometric mean."""
        recent, draws = self.fishery.values[RECENT_RECRUITS], self._shape[1]
        years = RESAMPLED_YEARS + (self.fishery.stock.start.interim_catch is not None)
        found = np.full((max(years, len(known)), draws), np.exp(np.log(recent).mean(axis=0)))
        if self._noise is not None:
            chosen = self._noise.rng("process", "recent recruits").integers(len(recent), size=found.shape)
            found = np.take_along_axis(recent, chosen, axis=0)
        found *= np.resize(productivity, (len(found), 1))
        found[: len(known)] = np.where(np.isfinite(known), known, found[: len(known)])
        return found

    def _recruit_deviations(self) -> Array:
        """An AR(1) series from the fit's last deviation, if there is one. Without noise, that only fades."""
        values, last = self.fishery.values, self.fishery.deviation_year
        gap = 0 if last is None else self.fishery.stock.start.year - last
        sd, rho, years = values["recruitment_sd"], values["recruitment_rho"], self._shape[0]
        series = self._normal("process", "recruitment", sd, years + max(gap, 0), rho)
        if last is not None and gap >= 0:
            first = values["recruitment_last_deviation"] - np.log(values.get("recruit_level", 1.0))
            series += rho ** np.arange(len(series))[:, None] * (first - series[0])
        return series[-years:]

    def first(self) -> StateByAge:
        """One variant in the start year."""
        values, start = self.fishery.values, self.fishery.stock.start
        scale = values["start_scale"][None]
        numbers = start.numbers[:, None] * scale
        young = slice(1, start.young_ages)
        numbers[young] = start.numbers[young, None] * self._errors("young ages", len(numbers[young]))
        if self.fishery.assessed:
            numbers = values["start_numbers"].copy()
        condition = self._first_condition
        state = StateByAge(
            numbers=numbers[None],
            condition=(condition[:, None] * np.ones_like(scale))[None],
            at_age=np.empty((1, *numbers.shape)),
            totals=np.empty((4, *scale.shape)),
            ssb=[past * scale for past in values.get("past_ssb", start.ssb)],
            immature=[past * scale for past in values.get("past_immature", start.immature)],
            prey_late_catch=values.get("prey_catch", 0) * (1 - values.get("prey_early_share", 0)) + 0 * scale,
            bycatch=values.get("bycatch_biomass", 0) + 0 * scale,
            fishing=start.fishing + 0 * scale,
        )
        self._new_year(state, 0)
        return state

    def at(self, numbers: Array, condition: Array, F: Array, t: int) -> StateByAge:
        """One variant in year t, of a stock that has long had these numbers, by (age, draw), and this F."""
        state, depth = self.first(), max(self.fishery.stock.lag, 2)
        state.numbers, state.condition, state.fishing = numbers[None].copy(), condition[None].copy(), F[None]
        totals = self._weighed(state, numbers[None, 0], t)
        state.ssb, state.immature = [totals[SPAWNING]] * depth, [totals[IMMATURE]] * depth
        state.totals, state.prey_late_catch = totals, 0 * state.prey_late_catch
        return state

    def past_interim(self, ceiling: float) -> tuple[StateByAge, dict[str, Array] | None]:
        """One variant in the advice year, and the record of the interim year if there is one."""
        state, catch = self.first(), self.fishery.stock.start.interim_catch
        if catch is None:
            return state, None
        return state, self.step(state, 0, tac=np.full_like(state.bycatch, catch), F=ceiling)

    def step(self, state: StateByAge, t: int, *, tac: Array | None = None, F: Any) -> dict[str, Array]:
        """Take `tac` with a mortality of at most the number F; or, with no TAC, fish at the array F."""
        stock, totals = self.fishery.stock, state.totals
        record = {
            "biomass": totals[SPAWNING],
            "immature": totals[IMMATURE],
            "fishable": totals[FISHABLE],
            "exploitable": totals[EXPLOITABLE],
        }
        food = self._other_species(state, t, record)
        gear = Gear(state.at_age, self.mortality, self.fishery.selectivity)
        if tac is None:
            record["fishing"], record["catch"] = (
                F,
                kernels.fish_all(F, *gear, stock.plus_group, state.numbers),
            )
        else:
            record["fishing"], record["catch"] = kernels.harvest_all(
                tac, *gear, F, stock.plus_group, state.numbers
            )
        record |= market_records(self.fishery, record, gear)
        if stock.before_spawning is not None:
            state.fishing = record["fishing"]
            state.ssb[-1] = record["biomass"] = self._spawners(state, t)
        if self.survival_factor is not None:
            state.numbers[:, 1:] *= self.survival_factor[t]
        if self.growth is not None and self.weight_shock is not None:
            food = np.zeros_like(totals[SPAWNING]) if food is None else food
            kernels.feed_all(food, self.weight_shock[t], self.growth, state.condition)
        elif t == 0:
            state.condition[...] = 1
        self._new_year(state, t + 1)
        return record

    def _other_species(self, state: StateByAge, t: int, record: dict[str, Array]) -> Array | None:
        """Add the other species to the record, and give next January's food."""
        fishery = self.fishery
        if fishery.has("bycatch"):
            record["bycatch"] = state.bycatch
            record["bycatch_catch"], left = bycatch_year(fishery.compact, state.bycatch, record["immature"])
            record["bycatch_mean_stock"] = log_mean(state.bycatch, left)
            state.bycatch = left * self.bycatch_factor[t]
        if not fishery.has("prey"):
            return None
        season = prey_season(fishery.compact, self.prey_recruits[t], record["biomass"])
        record["prey"], record["prey_late_catch"] = season.stock, state.prey_late_catch
        record["prey_catch"] = state.prey_late_catch + season.early
        record["prey_mean_stock"], state.prey_late_catch = season.mean, season.late
        return fishery.food(season.stock - season.early) if self.growth is not None else None

    def _spawners(self, state: StateByAge, t: int) -> Array:
        fishery, weights = self.fishery, self.weights if t else self._first_weights
        gear = state.at_age, self.mortality, fishery.selectivity
        return kernels.spawners(
            state.fishing, *gear, weights[SPAWNING] / weights[-1], fishery.stock.before_spawning
        )

    def _weighed(self, state: StateByAge, recruits: Array, t: int) -> Array:
        weights, selectivity = self.weights if t else self._first_weights, self.fishery.selectivity
        state.at_age = np.empty_like(state.at_age)  # an assessment with a lag may still hold last year's
        totals = kernels.weigh_all(
            recruits, weights, self.crowding, state.condition, state.numbers, state.at_age
        )
        if selectivity.ndim > 1 and not self.fishery.has_estimated_weights:
            totals[EXPLOITABLE] = (
                np.einsum("vad,ad->vd", state.at_age, selectivity) * self.fishery.stock.removals
            )
        if self.fishery.stock.before_spawning is not None:
            totals[SPAWNING] = self._spawners(state, t)
        return totals

    def _new_year(self, state: StateByAge, t: int) -> None:
        lag, shape = self.fishery.stock.lag, state.totals.shape[1:]
        if t in self._estimated:
            recruits = np.tile(self.known_recruits[t], (shape[0], 1))
        else:
            S = state.ssb[-lag] if lag else self._weighed(state, np.zeros(shape), t)[SPAWNING]
            if t < len(self.known_recruits) and np.isfinite(self.known_recruits[t, 0]):
                # Resampled recruits fall in proportion below the lowest stock whose recruits are known.
                share = np.fmin(S / self.fishery.values.get(LOWEST_PARENTS, np.nan), np.ones(shape))
                recruits = self.known_recruits[t] * share
            else:
                recruits = self.fishery.recruits(S, state.immature[-immature_lag(lag)])
                recruits = recruits * self.recruit_factor[t]
        state.totals, state.t = self._weighed(state, recruits, t), t
        state.ssb = [*state.ssb, state.totals[SPAWNING]][-max(lag, 2) :]
        state.immature = [*state.immature, state.totals[IMMATURE]][-max(lag, 2) :]
