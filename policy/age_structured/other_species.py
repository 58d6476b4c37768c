"""The two other species, and the accounts of all three.

The prey is one cohort, fished down to an escapement in a season that spans the new year. What is left on
1 January feeds the stock. The bycatch species is fished so as to hold its biomass where it began.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gadus.core.forms import Value
from gadus.models.age_structured import bycatch_stock, prey_stock
from gadus.models.economics import COST, revenue_of
from gadus.policy.age_structured.fishery import AgeStructuredFishery

Values = Mapping[str, Value]

TRACE = 1e-9
"""The share of its first size below which a stock does not fall, so that cost stays finite."""


class Season(NamedTuple):
    stock: Value
    early: Value
    """The catch before the new year."""
    late: Value


def prey_season(values: Values, recruits: Value, S: Value) -> Season:
    stock = prey_stock(recruits, S, values["prey_predation"])
    tac = np.maximum(stock - values["prey_escapement"], 0.0)
    early = values["prey_early_share"] * tac
    return Season(stock, early, tac - early)


def bycatch_year(values: Values, B: Value, J: Value) -> tuple[Value, Value]:
    """The catch, and the stock that it leaves for next year."""
    coefficients = (values[f"bycatch_{name}"] for name in ("survival", "recruits", "predation"))
    unfished, aim = bycatch_stock(B, 0.0, J, *coefficients), values["bycatch_biomass"]
    catch = np.maximum(unfished - aim, 0.0)
    return catch, np.maximum(unfished - catch, TRACE * aim)


class Accounts(NamedTuple):
    """A year's revenue and cost: of the main stock alone, and of all species."""

    own_revenue: Value
    own_cost: Value
    revenue: Value
    cost: Value


def _trace(fishery: AgeStructuredFishery) -> float:
    return TRACE * np.nansum(fishery.stock.start.numbers * fishery.stock.schedule.weight)


def own_accounts(fishery: AgeStructuredFishery, record: Values) -> tuple[Value, Value]:
    """The fleet's revenue and cost. `priced_catch` is the catch with each age at its relative price."""
    assert fishery.demand is not None
    values, h = fishery.compact, record["catch"]
    revenue = fishery.share * revenue_of(fishery.demand, h, values, prefix="demand_")
    if "priced_catch" in record:
        revenue = revenue * record["priced_catch"] / np.maximum(h, 1e-300)
    if fishery.cost is None:
        return revenue, 0 * h
    stock = record[fishery.cost_stock] + _trace(fishery)
    return revenue, fishery.cost(fishery.share * h, stock, values=values, prefix="cost_")


def accounts(fishery: AgeStructuredFishery, record: Values) -> Accounts:
    """From a year's record. A species that has no price is left out."""
    values, trace = fishery.compact, _trace(fishery)
    revenue, cost = own_revenue, own_cost = own_accounts(fishery, record)
    for part in fishery.other_species:
        catch = record[f"{part}_catch"]
        if f"{part}_price" in values:
            revenue = revenue + values[f"{part}_price"] * catch
        if f"{part}_late_price" in values:
            revenue = revenue + (values["prey_late_price"] - values["prey_price"]) * record["prey_late_catch"]
        if f"{part}_cost_c" in values:
            cost = cost + COST.get("power")(
                catch, record[part] + trace, values=values, prefix=f"{part}_cost_"
            )
    return Accounts(own_revenue, own_cost, revenue, cost)


def year_weights(years: int, discount: float, tail: int) -> Value:
    """Discount factors by year. If `discount` > 0, the mean of the last `tail` years continues for ever."""
    weights = np.exp(-discount * np.arange(years))
    if discount > 0:
        weights[-tail:] += np.exp(-discount * years) / -np.expm1(-discount) / min(tail, years)
    return weights
