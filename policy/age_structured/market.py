"""What the accounts need of a stock by age: its landings, their price by age, and the year's mean stock.

By Baranov's equation, the catch is F times the year's mean exploitable stock.
"""

from typing import NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models.age_structured import mean_share_alive
from gadus.models.fleet import Record, Season
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import AgeStructuredFishery


class Gear(NamedTuple):
    """A year's biomass in catch weights over (variant, age, draw), and the rates at which it dies."""

    mass: Array
    mortality: Array
    selectivity: Array

    @property
    def by_draw(self) -> Array:
        return self.selectivity.reshape(len(self.mortality), -1)


def _fishable(fishery: AgeStructuredFishery) -> Array:
    stock = fishery.stock
    return np.where(stock.ages >= stock.fishable_age, stock.removals, 0.0)[:, None]


def market_records(fishery: AgeStructuredFishery, record: Record, gear: Gear) -> dict[str, Array]:
    """The records that `Fleet` reads, beside the catch. `gear` may be per recruit."""
    if fishery.demand is None:
        return {}
    F, catch, found = record["fishing"], record["catch"], {}
    landed, prices = fishery.stock.landed, fishery.values.get("demand_by_age")

    def caught(mass: Array) -> Array:
        return kernels.catch_at(F, mass, gear.mortality, gear.selectivity) + 1e-300

    sold = gear.mass if landed is None else gear.mass * landed[:, None]
    if landed is not None:
        found["landings"] = catch * (caught(sold) / caught(gear.mass))
    if prices is not None:
        found["relative_price"] = caught(sold * prices) / caught(sold)

    if fishery.cost_stock == "exploitable":
        found["mean_stock"] = np.where(catch * F > 0, catch / (F + 1e-300), record["exploitable"])
    elif fishery.cost_stock == "fishable":
        mass, alive = (
            gear.mass * _fishable(fishery),
            mean_share_alive(gear.by_draw * F[:, None], gear.mortality),
        )
        found["mean_stock"] = record["fishable"] * (mass * alive).sum(axis=1) / (mass.sum(axis=1) + 1e-300)
    else:
        found["mean_stock"] = record["exploitable"]
    return found


def season_weights(fishery: AgeStructuredFishery, mortality: Array, selectivity: Array) -> Array:
    """Over (sum, age, draw). The catch is taken to come in mid-year, with the ages of a light fishery."""
    s, left = selectivity.reshape(len(mortality), -1), np.exp(-mortality)
    counted = _fishable(fishery) if fishery.cost_stock == "fishable" else s
    return np.stack(np.broadcast_arrays(counted, counted * left, counted * s * np.sqrt(left), s))


def season_of(fishery: AgeStructuredFishery, mass: Array, weights: Array) -> Season:
    first, last, lost, exposed = kernels.sums_over_ages(mass, weights)
    if fishery.cost_stock == "january":
        return Season(first, first, 0.0)
    return Season(first, last, lost / (exposed + 1e-300))
