"""The test bed: the dynamics of a predator by age, and a prey that spawns once and dies.

It has more detail than the model that the rules were solved in. With the formulas of `models.forage`, a year
runs as follows.

1. The prey's maturing fish lose part of their biomass to the predator, are fished, spawn and die.
2. The others grow and survive by a `gain`, which predator and third stock both lower. Any catch that the
   maturing fish could not give is taken from them. Last year's spawners give recruits, fewer when the third
   stock is large.
3. The predator is fished by Baranov's equation. Its young die faster when it is dense and prey is scarce.
4. Each cohort's weight follows its last weight, the prey per predator and the predator's own density. Its
   maturity follows its weight. Recruits come from the spawning stock of `first_age` years before.

A prey that has no ages follows its fitted biomass model in place of the first two steps.
Noise in survival has a mean of 1, so that it adds no fish.
The predator's Blim and Bmsy are spawning stocks, and F is that of the fully selected ages.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.parameters import Prior, centre, sample
from gadus.core.types import Array
from gadus.models.forage import (
    cannibalism,
    caught_condition,
    feeding,
    food_supply,
    mature_share,
    predation_survival,
    suppression,
)
from gadus.models.two_stock import ROLES
from gadus.policy.age_structured import kernels
from gadus.policy.mse.dynamics import Stock
from gadus.policy.mse.metrics import STOCK
from gadus.policy.two_stock.dynamics import LEAST, PairDynamics, Setting, covariate_paths
from gadus.policy.two_stock.settings import Recruitment, TestBed, TwoStockEvaluation


@dataclass
class Stocks:
    """By (variant, age, draw), except the spawning stocks of past years, of which the oldest comes first."""

    prey: Array
    numbers: Array
    condition: Array
    prey_spawners: Any = None
    spawners: Any = None
    mortality: Any = None
    """Last year's, which is what the assessment assumes."""
    catchable: Any = None
    """The predator's numbers times their weight in the catch."""
    predator: Any = None
    prey_stock: Any = None
    """The totals of the two, each as a `Stock`."""


def catch_at_f(B: Array, M: Array, selectivity: Array, fishing: Any) -> Array:
    F = np.array(np.broadcast_to(fishing, B[:, 0].shape), dtype=float)
    return np.concatenate(
        [kernels.catch_at(F[v, None], B[v, None], M[v], selectivity) for v in range(len(B))]
    )


class TestBedDynamics(PairDynamics):
    """`peak` is the predator's Fmsy, Bmsy and MSY. Without `uncertain`, parameters are at their medians.

    `third` is the third stock over its mean, by (year, draw), where that is known.
    """

    __test__ = False
    labels = {  # noqa: RUF012
        **PairDynamics.labels,
        "biomass": ("Predator spawning stock", STOCK),
        "predator_biomass": ("Predator stock", STOCK),
        "prey_spawners": ("Prey that spawn", STOCK),
        "fishing": ("Fishing mortality of the predator", "1/year"),
    }

    def __init__(
        self,
        setting: Setting,
        bed: TestBed,
        peak: tuple[float, float, float],
        conditions: TwoStockEvaluation,
        noise: Noise,
        *,
        uncertain: bool = True,
        third: Array | None = None,
    ) -> None:
        super().__init__(setting, conditions)
        self.bed, self.usual_prey = (
            bed,
            np.full(self.shape[1], bed.prey.mean_biomass) if bed.prey else self.usual_prey,
        )
        self.selectivity = np.array(bed.by_age.selectivity, dtype=float)
        self.drawn: dict[str, Any] = {"prey_composition": np.ones((1, 1))}
        tables = {role: table for role in ROLES if (table := getattr(bed, role)) is not None}
        for role, table in tables.items():
            given = dict(table) | {f"{role}_{name}": value for name, value in table.recruitment.given.items()}
            for name, value in given.items():
                if isinstance(value, list):
                    self.drawn[f"{role}_{name}"] = np.array(value, dtype=float)[:, None]
                elif isinstance(value, float | Prior):
                    rng = noise.rng("parameters", f"test bed {role} {name}")
                    self.drawn[name] = sample(value if uncertain else centre(value), rng, self.shape[1])
        self.third = covariate_paths(bed.covariate, conditions, noise, self.shape) if third is None else third
        self.recruit_factors = {
            role: self._recruit_factors(role, table.recruitment, noise) for role, table in tables.items()
        }
        if bed.prey is None:
            self.gain_factors = self._shocks(noise, "prey", self.third)
        else:
            self.recruit_factors["prey"] *= suppression(self.third, self.drawn["recruitment_suppression"])
            self.gain_factors = np.exp(noise.series("process", "prey gain", self.shape, sd=bed.prey.gain_sd))
        self.condition_shocks = noise.series("process", "condition", self.shape, sd=bed.by_age.condition_sd)
        years, draws = self.shape
        by_age = (years, (len(self.selectivity) - 1) * draws)
        survival = noise.series("process", "survival", by_age, sd=bed.by_age.survival_sd)
        self.survival_factors = np.exp(survival - bed.by_age.survival_sd**2 / 2).reshape(years, -1, draws)
        fmsy, bmsy, msy = (np.full(self.shape[1], level) for level in peak)
        self.points, self.highest_fishing = {"msy": msy, "bmsy": bmsy, "fmsy": fmsy}, conditions.max_f

    def _recruit_factors(self, role: str, recruitment: Recruitment, noise: Noise) -> Array:
        errors = noise.series(
            "process", f"recruits {role}", self.shape, sd=recruitment.sd, rho=recruitment.rho
        )
        return np.exp(errors) * self.productivity[:, None]

    def _recruits(self, role: str, t: int, spawners: Array, immature: Array) -> Array:
        form = getattr(self.bed, role).recruitment.forms[0]
        return form(spawners, immature, values=self.drawn, prefix=f"{role}_") * self.recruit_factors[role][t]

    def _first_biomass(self, role: str) -> Array:
        shares = self.drawn.get(f"{role}_start_composition", self.drawn[f"{role}_composition"])
        return shares / shares.sum() * self.values[f"{role}_start"]

    def _first_weight(self) -> Array:
        return self.drawn["predator_weight"]

    def start(self, variants: int) -> Stocks:
        """Past spawning stocks are taken to be today's."""
        prey, predator = (np.tile(self._first_biomass(role), (variants, 1, 1)) for role in ROLES)
        weight = self._first_weight() * np.ones_like(predator)
        stocks = Stocks(prey, predator / weight, weight / self.drawn["predator_weight"])
        stocks.mortality = self._mortality(predator.sum(axis=1) / self.bed.by_age.mean_biomass, 0.0)
        self._weigh(stocks)
        stocks.prey_spawners = stocks.prey_stock.ssb
        stocks.spawners = [stocks.predator.ssb] * (self.bed.by_age.first_age - 1)
        return stocks

    def _mortality(self, density: Array, food: Any) -> Array:
        by_cannibals = cannibalism(density, food, 1.0, self.drawn["cannibalism_relief"])[:, None]
        at_age = self.drawn.get("predator_cannibalism", 0 * self.drawn["predator_weight"])
        return np.reshape(self.bed.by_age.mortality, (-1, 1)) + by_cannibals * at_age

    def stocks(self, state: Stocks) -> dict[str, Stock]:
        return {"predator": state.predator, "prey": state.prey_stock}

    def _weigh(self, stocks: Stocks) -> None:
        drawn, predator = self.drawn, self.bed.by_age
        biomass = stocks.numbers * stocks.condition * drawn["predator_weight"]
        mature = mature_share(stocks.condition, drawn["predator_maturity"], predator.maturity_condition)
        total, ssb = biomass.sum(axis=1), (biomass * mature).sum(axis=1)
        prey = spawners = stocks.prey.sum(axis=1)
        if self.bed.prey is not None:
            density = total / self.bed.by_age.mean_biomass
            winter = predation_survival(density, drawn["winter_survival"], drawn["winter_predation"])
            spawners = (stocks.prey * drawn["prey_maturity"]).sum(axis=1) * np.minimum(winter, 1)
        caught = caught_condition(stocks.condition, predator.catch_condition)
        stocks.catchable = stocks.numbers * caught * drawn["predator_catch_weight"]
        catch_at = partial(catch_at_f, stocks.catchable, stocks.mortality, self.selectivity)
        stocks.predator, stocks.prey_stock = Stock(total, ssb, catch_at), Stock(prey, spawners, prey.__mul__)

    def fish(self, stocks: Stocks, t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        prey, usual = stocks.prey_stock.fishable, self.usual_prey
        density = stocks.predator.fishable / self.bed.by_age.mean_biomass
        prey_catch = self._prey_year(stocks, t, prey_wanted, density)
        food = food_supply(prey / usual, stocks.prey.sum(axis=1) / usual, density)
        stocks.mortality = self._mortality(density, food)
        fishing, catch = self._predator_year(stocks, t, wanted, food)
        self._weigh(stocks)
        return {
            "prey_catch": prey_catch,
            "prey_spawners": stocks.prey_spawners,
            "catch": catch,
            "fishing": fishing,
        }

    def _prey_year(self, stocks: Stocks, t: int, wanted: Array, density: Array) -> Array:
        if self.bed.prey is None:
            now = stocks.prey_stock.fishable, density * self.values["predator_mean"]
            catch, after = self._biomass_year(now, t, 0, wanted, self.gain_factors[t])
            stocks.prey, stocks.prey_spawners = after[:, None], np.maximum(now[0] - catch, 0)
            return catch
        drawn, most, z = self.drawn, self.conditions.max_rate, self.third[t]
        maturing = stocks.prey_stock.ssb
        winter = np.minimum(wanted, most * maturing)
        factor = self.gain_factors[t] * suppression(z, drawn["gain_suppression"])
        immature = stocks.prey * (1 - drawn["prey_maturity"])
        older = (
            immature * drawn["prey_gain"] * predation_survival(density, factor, drawn["predation"])[:, None]
        )
        left = older.sum(axis=1)
        autumn = np.minimum(wanted - winter, most * left)
        older *= (1 - autumn / np.maximum(left, 1e-300))[:, None]
        recruits = self._recruits("prey", t, stocks.prey_spawners, immature.sum(axis=1))
        recruits = np.maximum(recruits, LEAST * self.values["prey_start"])
        stocks.prey = np.concatenate([recruits[:, None], older[:, :-1]], axis=1)
        stocks.prey[:, -1] += older[:, -1]
        stocks.prey_spawners = maturing - winter
        return winter + autumn

    def _predator_year(self, stocks: Stocks, t: int, wanted: Array, food: Array) -> tuple[Array, Array]:
        drawn, now, B = self.drawn, stocks.predator, stocks.catchable
        fishing, catch = np.empty_like(wanted), np.empty_like(wanted)
        for v in range(len(B)):
            fishing[v], catch[v] = kernels.harvest_all(
                wanted[v, None],
                B[v, None],
                stocks.mortality[v],
                self.selectivity,
                self.conditions.max_f,
                True,
                stocks.numbers[v, None],
            )
        stocks.numbers[:, 1:] *= self.survival_factors[t]
        density = now.fishable / self.bed.by_age.mean_biomass
        fed = feeding(food, density, drawn["condition_food"], drawn["condition_crowding"])
        growth = np.ones((4, *B.shape[1:]))
        growth[0], growth[1] = drawn["condition_level"], drawn["condition_carry"]
        kernels.feed_all(np.asarray(fed), self.condition_shocks[t], growth, stocks.condition)
        stocks.spawners.append(now.ssb)
        parents = stocks.spawners.pop(0)
        recruits = self._recruits("predator", t, parents, now.fishable - now.ssb)
        stocks.numbers[:, 0] = np.maximum(
            recruits, LEAST * self.values["predator_start"] / drawn["predator_weight"][0]
        )
        return fishing, catch
