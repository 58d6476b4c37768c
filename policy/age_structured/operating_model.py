"""The age-structured fishery as an operating model of the closed loop.

The record `biomass` is the spawning stock, and `fishing` is F. A rule's `biomass` is the estimated fishable
stock. In the first year all draws show today's estimate, and each draw's error then fades from there.
Present values are dated at the start year, and so include an interim year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.economics import certain_income, crra, value_added
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.dynamics import Dynamics, StateByAge
from gadus.policy.age_structured.fishery import NO_CROWDING, AgeStructuredFishery
from gadus.policy.age_structured.kernels import EXPLOITABLE, FISHABLE, IMMATURE, SPAWNING
from gadus.policy.age_structured.other_species import accounts, year_weights
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.steady import conditions, per_recruit
from gadus.policy.mse.information import logs_where_positive
from gadus.policy.mse.metrics import MONEY, STOCK

LOW_INCOME = 0.01
"""Below this share of the income at MSY, utility is linear, so that it stays finite."""

LABELS = {
    "biomass": ("Spawning stock", STOCK),
    "fishable": ("Fishable stock", STOCK),
    "catch": ("Catch", STOCK),
    "fishing": ("Fishing mortality", "1/year"),
    "prey_catch": ("Catch of the prey", STOCK),
    "bycatch_catch": ("Catch of the bycatch species", STOCK),
    "profit": ("Profit", MONEY),
    "collapsed_at_end": ("Collapsed after the last year", "1"),
    "goal": ("Catch passes the goal", "1"),
    "goal_year": ("First year above the catch goal, where it is passed", "year"),
    "long_run_biomass": ("Long-run spawning stock", STOCK),
    "long_run_catch": ("Long-run catch", STOCK),
    "long_run_change": ("Long-run yearly change in catch", STOCK),
    "long_run_prey_catch": ("Long-run catch of the prey", STOCK),
    "long_run_bycatch_catch": ("Long-run catch of the bycatch species", STOCK),
}

_crra = kernels.inlined(crra)


@kernels.kernel
def add_utility(income: Array, scale: float, sigma: float, weight: float, total: Array) -> None:
    for v in range(income.shape[0]):
        for d in range(income.shape[1]):
            total[v, d] += weight * _crra(income[v, d] / scale, sigma, LOW_INCOME)


@dataclass(frozen=True)
class Objective:
    """The discounted CRRA utility of an income, which is measured as a share of the income at MSY."""

    income: str = "yield"
    sigma: float = 0.5

    def scales(self, fishery: AgeStructuredFishery, catch: Array) -> Array:
        """By draw, the yield or the revenue of this catch."""
        if self.income != "yield" and fishery.demand is not None:
            catch = catch * fishery.demand(catch + 1e-300, values=fishery.values, prefix="demand_")
        return np.where(catch != 0, fishery.share * np.abs(catch), 1.0)

    def scale(self, fishery: AgeStructuredFishery) -> float:
        return float(np.mean(self.scales(fishery, fishery.values["msy"])))


def incomes(
    fishery: AgeStructuredFishery, record: Mapping[str, Array], price: Any = None, cost: Any = None
) -> dict[str, Array]:
    """A year's incomes by name, under shocks to price and cost."""
    if fishery.demand is None:
        return {"yield": fishery.share * record["catch"]}
    money = accounts(fishery, record)
    revenue = money.revenue if price is None else money.revenue * price
    spent = money.cost if cost is None else money.cost * cost
    return {
        "yield": fishery.share * record["catch"],
        "revenue": revenue,
        "profit": revenue - spent,
        "value-added": value_added(revenue, spent, fishery.factor_share),
        "own-profit": money.own_revenue - money.own_cost,
    }


def past_interim(dynamics: Dynamics, ceiling: float) -> tuple[StateByAge, dict[str, Array] | None]:
    """One variant in the advice year, and the record of the interim year if there is one."""
    state, catch = dynamics.first(), dynamics.fishery.stock.start.interim_catch
    if catch is None:
        return state, None
    return state, dynamics.step(state, 0, tac=np.full_like(state.bycatch, catch), F=ceiling)


@dataclass
class Run:
    stock: StateByAge
    assessed: list[tuple[Array, Array]]
    """Totals and biomass at age in the last years, for an assessment that has a lag."""
    sums: dict[str, Array]
    last_catch: Any


def _sampled(stock: StateByAge) -> dict[str, Array]:
    return {"abundance": np.maximum(stock.totals[EXPLOITABLE], 1e-300), "numbers": stock.numbers.copy()}


class AgeStructuredModel:
    """See `policy.mse.loop.OperatingModel`. The fishery's values include its reference points."""

    reference: Mapping[str, Any]
    history: Mapping[str, Any]
    labels: Mapping[str, tuple[str, str]] = LABELS

    def __init__(
        self,
        fishery: AgeStructuredFishery,
        settings: AgeStructuredEvaluation,
        noise: Noise,
        objective: Objective | None = None,
        *,
        estimate: AgeStructuredFishery | None = None,
        perfect: bool = False,
    ) -> None:
        """Today's estimate is at the medians of `estimate`, if these draws are only some of the posterior.

        With `perfect`, rules see the true stock.
        """
        if not settings.crowding:
            fishery = replace(fishery, stock=replace(fishery.stock, crowding=NO_CROWDING))
        start, values = fishery.stock.start, fishery.values
        self.fishery, self.settings, self.objective = fishery, settings, objective or Objective()
        self.draws, self._interim = fishery.draws, int(start.interim_catch is not None)
        self.years = start.year + self._interim + np.arange(settings.years)
        blim, collapse = settings.blim * values["bmsy"], settings.collapse * values["bmsy"]
        if settings.blim_from == "recruitment":
            blim = values["blim"]
        limit = np.full(len(blim), settings.blim_ssb) if settings.blim_ssb else blim
        self.reference = {
            "msy": values["msy"],
            "bmsy": values["bmsy"],
            "fmsy": values["fmsy"],
            "blim": limit,
            "collapse": settings.collapse_ssb
            or (np.minimum(collapse, limit / 3) if fishery.assessed else collapse),
        }
        span, shape = self._interim + settings.years, (settings.years, len(self.draws))
        calendar = start.year + np.arange(span + 1)
        shifted = calendar >= (settings.productivity_year or self.years[0])
        self._dynamics = Dynamics(fishery, span, noise, np.where(shifted, settings.productivity, 1.0))
        self._first, self._interim_record = past_interim(self._dynamics, settings.max_f)
        central, self._perfect = (estimate or fishery).central(), perfect
        self._today, before = past_interim(Dynamics(central, 1), settings.max_f)
        # A manager works out the catch at an F from the estimates of M and selectivity, not from the truth.
        self._assumed = np.repeat(central.mortality, len(self.draws), axis=1), central.selectivity.ravel()
        self.history = self._history(before)

        # An assessment knows least about the youngest fish, which are hardly caught.
        estimated, true = (
            self._assumed[1] @ state.at_age[0] if fishery.assessed else state.totals[FISHABLE, 0]
            for state in (self._today, self._first)
        )
        first = np.log(estimated / true)
        self._errors = settings.assessment_errors(noise, shape, first=first)
        self._overshoots = settings.overshoots(noise, shape)
        self._shocks = settings.market_shocks(noise, shape) if settings.price_sd or settings.cost_sd else None
        self._weights = year_weights(span, fishery.discount, min(settings.long_run_years, settings.years))
        self._scale = self.objective.scale(estimate or fishery)
        self.income_unit = STOCK if self.objective.income == "yield" else MONEY

    def first_year(self, *, tac: Array | None = None, F: Any) -> tuple[dict[str, Array], Array]:
        """The advice year's record, by (variant, draw), and its biomass at age. See `Dynamics.step`."""
        state = self._first.repeated(len(F if tac is None else tac))
        return self._dynamics.step(state, self._interim, tac=tac, F=F), self._first.at_age[0]

    def _history(self, interim: Mapping[str, Array] | None) -> dict[str, Any]:
        start, today = self.fishery.stock.start, self._today
        catch = start.catch if start.interim_catch is None else start.interim_catch
        last_ssb = today.ssb[-2] if np.isfinite(today.ssb[-2]).all() else today.ssb[-1]
        last_biomass = today.totals[FISHABLE] if interim is None else interim["fishable"]
        return {
            "last_tac": catch,
            "last_catch": catch,
            "last_ssb": last_ssb.item(),
            "last_biomass": last_biomass.item(),
        }

    def start(self, variants: int) -> Run:
        shape = (variants, len(self.draws))
        names = ["objective", "long_run_biomass", "long_run_catch", "long_run_change"]
        names += [f"long_run_{part}_catch" for part in self.fishery.other_species]
        names += ["pv_profit", "pv_revenue", "pv_value_added"] if self.fishery.demand else []
        sums = {name: np.zeros(shape) for name in names}
        if self.settings.catch_goal:
            sums["goal_year"] = np.full(shape, np.inf)
        if self._interim_record is not None:
            record = {
                name: np.repeat(value, variants, axis=0) for name, value in self._interim_record.items()
            }
            self._count(sums, incomes(self.fishery, record), self._weights[0])
        return Run(self._first.repeated(variants), [], sums, self.history["last_catch"])

    def observe(self, state: Run, t: int) -> dict[str, Any]:
        totals, at_age, error = state.stock.totals, state.stock.at_age, self._errors[t]
        if self._perfect:
            error = np.ones_like(error)
        elif self.settings.lag:
            state.assessed = [*state.assessed[-self.settings.lag :], (totals, at_age.copy())]
            totals, at_age = state.assessed[0]
        if t <= self.settings.lag and not self._perfect:
            totals, error = np.broadcast_to(self._today.totals, totals.shape), np.ones_like(error)
            at_age = np.broadcast_to(self._today.at_age, at_age.shape)
        return {
            "biomass": totals[FISHABLE] * error,
            "ssb": totals[SPAWNING] * error,
            "catch_at": partial(self._catch_at, at_age, error),
        }

    def _catch_at(self, at_age: Array, error: Array, F: Any) -> Array:
        F = np.full((len(at_age), len(error)), F, dtype=float)
        at_age = at_age if at_age.flags.writeable else at_age.copy()
        return kernels.catch_at(F, at_age, *self._assumed) * error

    def advance(self, state: Run, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        settings, sums, year = self.settings, state.sums, t + self._interim
        record = self._dynamics.step(state.stock, year, tac=tac * self._overshoots[t], F=settings.max_f)
        earned = incomes(self.fishery, record, *(shock[t] for shock in self._shocks or ()))
        self._count(sums, earned, self._weights[year])
        if "profit" in earned:
            record["profit"] = earned["profit"]
        if settings.catch_goal:
            passed = np.where(record["catch"] > settings.catch_goal, self.years[t], np.inf)
            np.minimum(sums["goal_year"], passed, out=sums["goal_year"])
        if t >= settings.years - settings.long_run_years:
            late = record | {"change": np.abs(record["catch"] - state.last_catch)}
            for name in (name for name in sums if name.startswith("long_run_")):
                sums[name] += late[name.removeprefix("long_run_")] / min(
                    settings.long_run_years, settings.years
                )
        state.last_catch = record["catch"]
        return record

    def sampled(self, state: Run) -> dict[str, Array]:
        return _sampled(state.stock)

    def interim_year(self) -> tuple[dict[str, Array], dict[str, Array]] | None:
        record = self._interim_record
        return None if record is None else (_sampled(self._dynamics.first()), record)

    def mean_length(self, state: Run) -> Array:
        """Of the fish that the fleet selects. Length is taken to follow the cube root of weight."""
        selected = state.stock.numbers * self.fishery.selectivity.reshape(len(self.fishery.stock.ages), -1)
        length = np.cbrt(state.stock.at_age / np.maximum(state.stock.numbers, 1e-300))
        return (selected * length).sum(axis=1) / selected.sum(axis=1)

    def _count(self, sums: dict[str, Array], earned: Mapping[str, Array], weight: float) -> None:
        add_utility(
            earned[self.objective.income], self._scale, self.objective.sigma, weight, sums["objective"]
        )
        if "profit" in earned:
            for name in ("profit", "revenue", "value-added"):
                sums[f"pv_{name.replace('-', '_')}"] += weight * earned[name]

    def metrics(self, state: Run) -> dict[str, Array]:
        metrics = state.sums | {
            "collapsed_at_end": (state.stock.totals[SPAWNING] < self.reference["collapse"]) * 1.0
        }
        if "goal_year" in metrics:
            passed = np.isfinite(metrics["goal_year"])
            metrics |= {"goal": passed * 1.0, "goal_year": np.where(passed, metrics["goal_year"], np.nan)}
        return metrics

    def steady_income(self, objective: float) -> float:
        return self._scale * certain_income(objective / self._weights.sum(), self.objective.sigma, LOW_INCOME)

    def knowledge(self) -> dict[str, Array]:
        """See `policy.mse.information`. Growth is all that sets the yield of one recruit."""
        fishery, values = self.fishery, self.fishery.values
        usual = np.ones(len(self.draws)) * self._today.totals[:, 0]
        per_fish = per_recruit(fishery, np.outer([0.1, 0.5], usual[0] > 0), conditions(fishery)[:, :1, 0])
        recruits = [fishery.recruits(size * usual[SPAWNING], usual[IMMATURE]) for size in (0.5, 1, 2)]
        parts = {
            "growth": [*per_fish[-1], per_fish[SPAWNING, 0]],
            "recruitment": [*recruits, values["recruitment_sd"]],
        }
        for part, form in (("demand", fishery.demand), ("cost", fishery.cost)):
            parts[part] = [values[f"{part}_{name}"] for name in form.parameters] if form else []
        parts["today's stock"] = list(self._first.totals[[SPAWNING, FISHABLE], 0])
        return {name: np.column_stack(logs_where_positive(x)) for name, x in parts.items() if x}
