"""The operating models of a stock by age.

The record `biomass` is the spawning stock, and `fishing` is F. A rule's `biomass` is the fishable stock.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.fleet import Record, Season
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import NO_CROWDING, RECENT_RECRUITS, TODAY, AgeStructuredFishery
from gadus.policy.age_structured.kernels import EXPLOITABLE, FISHABLE, IMMATURE, SPAWNING
from gadus.policy.age_structured.market import season_of, season_weights
from gadus.policy.age_structured.population import Population, StateByAge
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.steady import conditions, per_recruit, steady_at_age
from gadus.policy.fleets import Objective, Valuation
from gadus.policy.mse.draws import FEWEST_DRAWS, Positions, labels_of
from gadus.policy.mse.dynamics import Recent, Stock
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.operating_model import Measures, OperatingModel, System
from gadus.policy.rules.own import LONGEST_FORECAST
from gadus.policy.rules.rule import Variants
from gadus.policy.uncertainty.parts import log_size

TUNING_DRAWS = 1000
CALM_YEARS = 60
"""Enough for a stock to settle in a run without noise."""
LABELS = {
    "biomass": ("Spawning stock", STOCK),
    "fishable": ("Fishable stock", STOCK),
    "catch": ("Catch", STOCK),
    "fishing": ("Fishing mortality", "1/year"),
    "prey_catch": ("Catch of the prey", STOCK),
    "bycatch_catch": ("Catch of the bycatch species", STOCK),
}


def catch_at(at_age: Array, mortality: Array, selectivity: Array, F: Any) -> Array:
    """From biomass in catch weights over (variant, age, draw)."""
    return kernels.catch_at(np.full(at_age[:, 0].shape, F, dtype=float), at_age, mortality, selectivity)


def points_in_use(fishery: AgeStructuredFishery) -> Mapping[str, Array]:
    """Those of the reference stage, if the fishery has them, and else its own."""
    values = fishery.values
    found = {name: values.get(f"{name}_in_use", values.get(name)) for name in ("msy", "bmsy", "fmsy", "blim")}
    return {name: draws for name, draws in found.items() if draws is not None}


class AgeDynamics:
    """See `policy.mse.dynamics.Dynamics`. The fishery's values include its reference points.

    A manager works out the catch at an F from the M and the selectivity of `central`, and not the draw's own.
    """

    labels: Mapping[str, tuple[str, str]] = LABELS

    def __init__(
        self,
        fishery: AgeStructuredFishery,
        central: AgeStructuredFishery,
        settings: AgeStructuredEvaluation,
        noise: Noise | None,
    ) -> None:
        if not settings.crowding:
            fishery = replace(fishery, stock=replace(fishery.stock, crowding=NO_CROWDING))
        start = fishery.stock.start
        self.fishery, self.draws, self.highest_fishing = fishery, fishery.draws, settings.max_f
        self._offset = int(start.interim_catch is not None)
        self.years = start.year + self._offset + np.arange(settings.years)
        self.points, self._central, self._lagged = points_in_use(fishery), central, settings.lag > 0
        span = self._offset + settings.years
        shifted = start.year + np.arange(span + 1) >= (settings.productivity_year or self.years[0])
        self._population = Population(fishery, span, noise, np.where(shifted, settings.productivity, 1.0))
        self.first, self.interim_record = self._population.past_interim(settings.max_f)
        self._assumed = np.repeat(central.mortality, len(self.draws), axis=1), central.selectivity.ravel()

        now, before = self.first.totals[FISHABLE, 0], self.first.ssb[-2]
        self.recent: Mapping[str, Recent] = {
            "": Recent(
                last_fishable=now if self.interim_record is None else self.interim_record["fishable"],
                last_ssb=before if np.isfinite(before).all() else self.first.ssb[-1],
                last_catch=start.catch if start.interim_catch is None else start.interim_catch,
                # An assessment knows least about the youngest fish, which are hardly caught.
                size=self._assumed[1] @ self.first.at_age[0] if fishery.assessed else now,
            )
        }

    def start(self, variants: int) -> StateByAge:
        return self.first.repeated(variants)

    def stocks(self, state: StateByAge) -> dict[str, Stock]:
        true = partial(catch_at, state.at_age, self.fishery.mortality, self.fishery.selectivity)
        assumed = partial(catch_at, state.at_age, *self._assumed)
        projection = partial(self._projected, state.repeated(1) if self._lagged else state)
        return {"": Stock(state.totals[FISHABLE], state.totals[SPAWNING], true, assumed, projection)}

    @cached_property
    def _expected(self) -> Population:
        """The manager's model: it has no noise, and the M and the selectivity of `central`."""
        known = {"selectivity", "natural_mortality_scale"} & set(self._central.values)
        values = {name: np.repeat(self._central.values[name], len(self.draws), axis=-1) for name in known}
        fishery = replace(self.fishery, values={**self.fishery.values, **values})
        return Population(fishery, self._offset + len(self.years) + LONGEST_FORECAST)

    def _projected(self, state: StateByAge, F: Any, years: int) -> tuple[Array, Array]:
        state, catch, ssb = state.repeated(1), [], []
        for _ in range(years):
            catch.append(
                self._expected.step(state, state.t, F=np.full(state.fishing.shape, F, float))["catch"]
            )
            ssb.append(state.totals[SPAWNING])
        return np.array(catch), np.array(ssb)

    @cached_property
    def _season_weights(self) -> Array:
        return season_weights(self.fishery, self.fishery.mortality, self.fishery.selectivity)

    def seasons(self, state: StateByAge, t: int) -> dict[str, Season]:
        return {"": season_of(self.fishery, state.at_age, self._season_weights)}

    def step(self, state: StateByAge, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        return self._population.step(
            state, t + self._offset, tac=wanted[""].sum(axis=0), F=self.highest_fishing
        )

    def sampled(self, state: StateByAge) -> dict[str, Array]:
        return {"abundance": np.maximum(state.totals[EXPLOITABLE], 1e-300), "numbers": state.numbers.copy()}

    def interim_year(self) -> tuple[dict[str, Array], dict[str, Array]] | None:
        record = self.interim_record
        return None if record is None else (self.sampled(self._population.first()), record)

    def mean_length(self, state: StateByAge) -> Array:
        """Of the fish that the fleet selects. Length is taken to follow the cube root of weight."""
        selected = state.numbers * self.fishery.selectivity.reshape(len(self.fishery.stock.ages), -1)
        length = np.cbrt(state.at_age / np.maximum(state.numbers, 1e-300))
        return (selected * length).sum(axis=1) / selected.sum(axis=1)


class _LongRun(Measures):
    """Means over the last years, and the first year in which the catch passes a goal."""

    labels = {  # noqa: RUF012
        "collapsed_at_end": ("Collapsed after the last year", "1"),
        "goal": ("Catch passes the goal", "1"),
        "goal_year": ("First year above the catch goal, where it is passed", "year"),
        "long_run_biomass": ("Long-run spawning stock", STOCK),
        "long_run_catch": ("Long-run catch", STOCK),
        "long_run_change": ("Long-run yearly change in catch", STOCK),
        "long_run_prey_catch": ("Long-run catch of the prey", STOCK),
        "long_run_bycatch_catch": ("Long-run catch of the bycatch species", STOCK),
    }

    def __init__(self, years: Any, settings: AgeStructuredEvaluation) -> None:
        self._years, self._goal = years, settings.catch_goal
        self._last = min(settings.long_run_years, settings.years)

    def add(self, sums: dict[str, Any], t: int, record: Record, last_catch: Array) -> None:
        if self._goal:
            passed = np.where(record["catch"] > self._goal, self._years[t], np.nan)
            sums["goal_year"] = np.fmin(sums.get("goal_year", np.nan), passed)
        if t >= len(self._years) - self._last:
            late = {**record, "change": np.abs(record["catch"] - last_catch)}
            for name in self.labels:
                if (key := name.removeprefix("long_run_")) in late:
                    sums[name] = sums.get(name, 0.0) + late[key] / self._last

    def results(self, sums: dict[str, Any], left: Stock, reference: Mapping[str, Array]) -> dict[str, Array]:
        goal: dict[str, Any] = {"goal": np.isfinite(sums["goal_year"]) * 1.0} if self._goal else {}
        return sums | {"collapsed_at_end": (left.ssb < reference["collapse"]).astype(float)} | goal


@dataclass(frozen=True, eq=False)
class AgeSystem(System):
    """With `money_for_ever`, present values go on after the last year, as those of the optimal paths do."""

    fishery: AgeStructuredFishery
    objective: Objective = field(default_factory=Objective)
    money_for_ever: bool = False
    noisy: bool = True
    judged_parity = 0  # the draws that are solved are mostly even ones
    search_count = TUNING_DRAWS

    @property
    def labels(self) -> Positions:
        return self.fishery.draws

    @property
    def tuning_count(self) -> int:
        return min(TUNING_DRAWS, len(self) // 2) or FEWEST_DRAWS

    def origins(self, chosen: Positions) -> Positions:
        """Supplied draws are repeated if they are few."""
        return super().origins(
            self.fishery.values.get("supplied_draw", self.fishery.draws)[chosen].astype(int)
        )

    @cached_property
    def central(self) -> AgeStructuredFishery:
        return self.fishery.central()

    def model_of(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        part = replace(self.fishery.take(chosen), draws=labels_of(self.fishery.draws, chosen))
        dynamics = AgeDynamics(part, self.central, settings, noise if self.noisy else None)
        objective, tail = self.fishery.scaled(self.objective), settings.long_run_years
        valuation = Valuation(objective, part.discount, tail=tail, money_for_ever=self.money_for_ever)
        measures = _LongRun(dynamics.years, settings)
        return OperatingModel(dynamics, part.fleets, valuation, settings, noise, measures=measures, **options)

    @cached_property
    def at_best_estimate(self) -> "AgeSystem":
        values = self.fishery.values
        kept = {name: values[name] for name in (*TODAY, "start_scale", "supplied_draw") if name in values}
        same = self.central.take(np.zeros(len(self), dtype=int))
        return replace(self, fishery=replace(same, values={**same.values, **kept}, draws=self.fishery.draws))

    def biology(self, model: OperatingModel) -> dict[str, list[Array]]:
        """Growth is all that sets the yield of one recruit."""
        dynamics = cast(AgeDynamics, model.dynamics)
        fishery, each = dynamics.fishery, np.ones(len(dynamics.draws))
        usual = Population(self.central, 1).first().totals[:, 0] * each
        per_fish = per_recruit(fishery, np.outer([0.1, 0.5], each), conditions(fishery)[:, :1, 0])
        stocks = (0.5, 1), (1, 1), (2, 1), (1, 0.5)
        recruits = [fishery.recruits(S * usual[SPAWNING], J * usual[IMMATURE]) for S, J in stocks]
        parts: dict[str, Any] = {
            "stock": dynamics.first.totals[[SPAWNING, FISHABLE], 0],
            "growth": [*per_fish[-1], per_fish[SPAWNING, 0]],
            "recruitment": [*recruits, fishery.values["recruitment_sd"]],
        }
        return {name: [log_size(x) for x in values] for name, values in parts.items()}

    def parameters(self, model: OperatingModel) -> dict[str, Array]:
        fishery = cast(AgeDynamics, model.dynamics).fishery
        names = [f"recruitment_{name}" for name in ("sd", "rho")] + ["natural_mortality_scale"]
        forms = {"demand": fishery.demand, "cost": fishery.cost}
        forms |= {"recruitment": fishery.recruitment[0]} if len(fishery.recruitment) == 1 else {}
        names += [f"{part}_{name}" for part, form in forms.items() if form for name in form.parameters]
        return {name: fishery.values[name] for name in names if name in fishery.values}

    def catch_at_fmsy(self, chosen: Positions, years: int, size: float = 1.0) -> Array | None:
        if self.fishery.proxy:
            return None
        fishery = self.fishery.take(chosen).at_mean_recruitment()
        values = {name: value for name, value in fishery.values.items() if name != RECENT_RECRUITS}
        fishery = replace(fishery, values=values, deviation_year=None)
        F, first = fishery.values["fmsy"][None], len(fishery.stock.start.recruits) + 1
        numbers, condition, _ = steady_at_age(fishery, F)
        population = Population(fishery, first + years)
        state = population.at(size * numbers[:, 0], condition[:, 0], F[0], first)
        for t in range(first, first + years):
            record = population.step(state, t, F=F)
        return record["catch"][0]


def model_without_noise(fishery: AgeStructuredFishery, years: int, ceiling: float) -> OperatingModel:
    """Recruitment is at its median, the prey has no cycle, and the stock is assessed without error."""
    exact = AgeStructuredEvaluation(years=years, assessment_sd=0, assessment_rho=0, max_f=ceiling)
    return AgeSystem(fishery, money_for_ever=True, noisy=False).model(exact.taking_every_tac(), Noise(0))


def run_without_noise(fishery: AgeStructuredFishery, rule: Variants, ceiling: float) -> xr.Dataset:
    """The paths and metrics of a rule with one variant, at the median parameters, as on an optimal path."""
    model = model_without_noise(fishery.central(), CALM_YEARS, ceiling)
    return simulate(model, [rule]).isel(rule=0, draw=0, drop=True).compute()
