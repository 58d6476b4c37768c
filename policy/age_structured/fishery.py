"""All that defines an age-structured fishery: the stock by age, and each parameter as an array of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gadus.core.forms import Form, Value
from gadus.core.types import Array
from gadus.models.economics import COST, DEMAND
from gadus.models.fleet import Curve, Fleet
from gadus.models.recruitment import expected_recruits
from gadus.policy.best_estimate import FITTED_APART, best_estimate
from gadus.policy.fleets import Fleets, Objective
from gadus.policy.mse.draws import evenly_spaced

NO_CROWDING = (0.0, 1.0, 1.0)
TRACE = 1e-9
"""The share of its first size below which a stock does not fall, so that cost stays finite."""
LOW_INCOME = 0.01
"""Below this share of the income at MSY, utility is linear, so that it stays finite."""
TODAY = ("start_numbers", "past_ssb", "past_immature")
"""The draws of an assessed stock's state: by age, and for the years of `Start.ssb`."""
LOWEST_PARENTS = "lowest_parents"
"""The draws of the lowest spawning stock whose recruits are known."""
RECENT_RECRUITS, RESAMPLED_YEARS = "recent_recruits", 3
"""The draws, by year, from which recruits are resampled in any interim year and in so many years after it."""
MOST_PREY, MOST_SPAWNERS, MOST_IMMATURE = "most_prey", "most_spawners", "most_immature"
"""The largest stocks in the data to which the effects between species were fitted."""
ESTIMATED_WEIGHTS = ("spawning_weight", "immature_weight", "catch_weight")
"""The draws, by age, of what one fish adds to these totals, where the weights are estimated."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a fish of each age weighs in the catch and in the stock, and the share that is mature."""

    weight: Array
    stock_weight: Array
    maturity: Array


@dataclass(frozen=True, eq=False)
class Start:
    """Today's estimate of the stock on 1 January of `year`."""

    year: int
    numbers: Array
    """NaN at the first age means that the recruits are not yet known."""
    schedule: Schedule
    catch: float
    """Last year's catch."""
    ssb: Array
    """Spawning biomass in the years before, as far back as the age of recruitment. NaN where not known."""
    immature: Array
    recruits: tuple[float, ...] = ()
    """Estimates of the recruits in the next years."""
    recruits_sd: float = 0.0
    young_ages: int = 1
    """How many of the first ages have errors of their own, like `recruits`, and not the common one."""
    interim_catch: float | None = None
    """The catch in `year`, if that is settled. Advice is then for the year after."""
    fishing: float = 0.0
    """Last year's F."""


@dataclass(frozen=True, eq=False)
class StockByAge:
    ages: NDArray[np.int64]
    selectivity: Array
    natural_mortality: Array
    schedule: Schedule
    start: Start
    lag: int
    """Years from spawning to the count of recruits at the first age."""
    plus_group: bool = False
    fishable_age: int = 0
    immature_weight: Array | float = 1.0
    """The weight of an immature fish, over its age's weight in the catch."""
    crowding: tuple[float, float, float] = NO_CROWDING
    most_immature: float = np.inf
    """The largest immature stock seen. Where xi < 0 it is not extrapolated, since the stock would explode."""
    before_spawning: Array | None = None
    """The shares of F and of M that come before spawning, over (2, age). Without them it is on 1 January."""
    landed: Array | None = None
    """The share of each age's catch in weight that is landed, if any is discarded."""
    removals: float = 1.0
    """The weight that fishing kills, over the catch that is recorded."""

    def weights(self, schedule: Schedule) -> Array:
        """What a fish of each age adds to the four totals of `kernels.weigh`, and then its catch weight."""
        w, mature = schedule.weight, schedule.maturity
        immature = (1 - mature) * w * self.immature_weight
        fishable = w * (self.ages >= self.fishable_age)
        return np.array(
            [schedule.stock_weight * mature, immature, fishable, w * self.selectivity, w / self.removals]
        )


@dataclass(frozen=True, eq=False)
class AgeStructuredFishery:
    """A stock with its draws. A part that has no entries in `values` is not in the model."""

    stock: StockByAge
    values: Mapping[str, Array]
    """Over (draw), or (age, draw), under the names that they have in a fit. Those of an assessment, such as
    `selectivity` and `TODAY`, take the place of the stock's single values."""
    draws: NDArray[Any]
    recruitment: tuple[Form, ...]
    demand: Form | None = None
    cost: Form | None = None
    discount: float = 0.05
    factor_share: float = 0.0
    """The share of cost that pays labour and capital."""
    share: float = 1.0
    """The share of the catch that is taken by the fleet whose profit counts."""
    cost_stock: str = "exploitable"
    """The stock that cost depends on, as `[cost] stock` names it."""
    deviation_year: int | None = None
    """The year in which the recruits of `recruitment_last_deviation` were counted."""
    proxy: str = ""
    """The point per recruit that stands for Fmsy, if one does. MSY is then not that of a steady state."""

    @cached_property
    def compact(self) -> dict[str, Value]:
        """`values`, with a plain number where all draws agree. NumPy then skips powers such as 0 and 1."""
        return {name: v if np.ptp(v) else float(v.flat[0]) for name, v in self.values.items()}

    @property
    def assessed(self) -> bool:
        """Whether today's stock comes from an assessment's joint draws."""
        return TODAY[0] in self.values

    @property
    def selectivity(self) -> Array:
        """By age, or by (age, draw)."""
        return self.values.get("selectivity", self.stock.selectivity)

    @property
    def has_estimated_weights(self) -> bool:
        return ESTIMATED_WEIGHTS[0] in self.values

    @cached_property
    def weights(self) -> Array:
        """`StockByAge.weights` in future years, with a last axis of draws if they are estimated."""
        stock = self.stock
        if not self.has_estimated_weights:
            return stock.weights(stock.schedule)
        spawning, immature, w = (self.values[name] for name in ESTIMATED_WEIGHTS)
        fishable = w * (stock.ages >= stock.fishable_age)[:, None]
        return np.array(
            [spawning, immature, fishable, w * self.selectivity.reshape(len(w), -1), w / stock.removals]
        )

    @cached_property
    def mortality(self) -> Array:
        """Natural mortality by (age, draw)."""
        scale = self.values.get("natural_mortality_scale", np.ones(len(self.draws)))
        return self.stock.natural_mortality[:, None] * scale

    def has(self, part: str) -> bool:
        return f"{part}_recruits" in self.values

    @property
    def other_species(self) -> list[str]:
        return [part for part in ("prey", "bycatch") if self.has(part)]

    @property
    def growth(self) -> Array | None:
        """Level, carry, prey effect and sd of each age's condition, over (4, age, draw)."""
        if "weight_carry_at_age" not in self.values:
            return None
        return np.array([self.values[f"weight_{n}_at_age"] for n in ("level", "carry", "prey", "sd")])

    def food(self, prey: Value) -> Value:
        """Its effect on weight grows no more beyond the most prey that was seen."""
        return np.minimum(prey, self.compact.get(MOST_PREY, np.inf)) / self.compact["weight_prey_mean"] - 1

    @cached_property
    def _highest_immature(self) -> Array | None:
        helped = self.values.get("recruitment_xi", np.zeros(1)) < 0
        return np.where(helped, self.stock.most_immature, np.inf) if helped.any() else None

    def recruits(self, S: Value, J: Value) -> Value:
        """Median recruitment: the curve times any `recruit_level`.

        It does not go on rising past `largest_ssb`, where the draws have that.
        """
        if self._highest_immature is not None:
            J = np.minimum(J, self._highest_immature)
        values, largest = self.values, self.values.get("largest_ssb")
        recruits = expected_recruits(self.recruitment, S, J, values)
        if largest is not None and (largest < S).any():
            at_largest = expected_recruits(self.recruitment, np.minimum(S, largest), J, values)
            recruits = np.minimum(recruits, at_largest)
        return recruits * values["recruit_level"] if "recruit_level" in values else recruits

    def at_mean_recruitment(self) -> Self:
        """For steady states that have the mean of the log-normal recruitment, which is above its median."""
        level = self.values.get("recruit_level", 1.0) * np.exp(self.values["recruitment_sd"] ** 2 / 2)
        return replace(self, values={**self.values, "recruit_level": level})

    @cached_property
    def fleets(self) -> Fleets:
        """The stock's own fleet, and then those of any other species that have a price or a cost."""
        if self.demand is None:
            return Fleets((Fleet(self.share),))
        values, flat = self.compact, DEMAND.get("constant")
        each = [Fleet.of(self.demand, self.cost, values, share=self.share)]
        for part in self.other_species:
            price = Curve(flat, {"price": values.get(f"{part}_price", 0.0)})
            cost = (
                Curve.of(COST.get("power"), values, f"{part}_cost_") if f"{part}_cost_c" in values else None
            )
            each.append(Fleet(1.0, price, cost, None, f"{part}_"))
        if "prey_late_price" in values:
            extra = Curve(flat, {"price": values["prey_late_price"] - values["prey_price"]})
            each.append(Fleet(1.0, extra, None, None, "prey_late_"))
        return Fleets(tuple(each), self.factor_share, ("profit", "revenue", "value-added"))

    def income_scales(self, objective: Objective, catch: Array) -> Array:
        """By draw, the yield or the revenue of this catch. Utility is of an income over that."""
        if objective.income != "yield" and self.demand is not None:
            catch = catch * self.demand(catch + 1e-300, values=self.values, prefix="demand_")
        return np.where(catch != 0, self.share * np.abs(catch), 1.0)

    def scaled(self, objective: Objective) -> Objective:
        """The objective, with incomes as shares of the mean income at MSY."""
        scale = float(np.mean(self.income_scales(objective, self.values["msy"])))
        return replace(objective, floor=LOW_INCOME, scale=scale)

    def take(self, index: Any) -> Self:
        """The fishery with these of its draws."""
        values = {name: np.ascontiguousarray(value[..., index]) for name, value in self.values.items()}
        return replace(self, values=values, draws=self.draws[index])

    def thinned(self, count: int) -> Self:
        """At most `count` draws, evenly spaced."""
        return self.take(evenly_spaced(len(self.draws), min(count, len(self.draws))))

    def central(self) -> Self:
        """One draw: today's stock, and the best estimate within the recruitment form of most weight."""
        form = self.values.get("recruitment_form", np.zeros(len(self.draws))).astype(int)
        chosen = self.take(form == np.bincount(form).argmax())
        values = {name: np.median(value, axis=-1, keepdims=True) for name, value in chosen.values.items()}
        parameters = {
            name: x for name, x in chosen.values.items() if x.ndim == 1 and FITTED_APART.match(name)
        }
        values |= {name: np.array([x]) for name, x in best_estimate(parameters).items()}
        if self.assessed:
            values |= {name: np.median(self.values[name], axis=-1, keepdims=True) for name in TODAY}
            # A sum of medians is below the median of the sum.
            weight = (self.stock.start.schedule.weight * self.stock.selectivity)[:, None]
            each, summed = (
                np.nansum(x.get("spawning_weight", weight) * x["start_numbers"], axis=0)
                for x in (self.values, values)
            )
            values["start_numbers"] *= np.median(each) / summed
        return replace(self, values=values | {"start_scale": np.ones(1)}, draws=np.zeros(1, dtype=int))
