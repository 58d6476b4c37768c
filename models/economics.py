"""Inverse demand p(h), cost C(h, x), and what a fishery may maximise.

A fleet with share s of the catch h earns the profit Π = p(h)·s h − C(s h, x).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.core.forms import Form, Forms, Value

DEMAND = Forms("demand")
COST = Forms("cost", variables=2)

OBJECTIVES = ("yield", "revenue", "profit", "value-added", "surplus")


@DEMAND.add("constant", positive=["price"])
def constant(h: Value, price: Value) -> Value:
    return price + 0 * h


@DEMAND.add("linear", positive=["a"])
def linear(h: Value, a: Value, b: Value) -> Value:
    return a - b * h


@DEMAND.add("bounded", positive=["ceiling", "a"])
def bounded(h: Value, ceiling: Value, floor: Value, a: Value) -> Value:
    return (ceiling * a + floor * h) / (a + h)


@DEMAND.add("exponential", positive=["ceiling", "b"])
def exponential(h: Value, ceiling: Value, floor: Value, b: Value) -> Value:
    return floor + (ceiling - floor) * np.exp(-b * h)


@DEMAND.add("isoelastic", positive=["price", "elasticity", "h0"])
def isoelastic(h: Value, price: Value, elasticity: Value, h0: Value, rest: Value = 0.0) -> Value:
    return price * ((rest + h) / (rest + h0)) ** (-1 / elasticity)


@COST.add("power", positive=["harvest_power"])
def power(
    h: Value,
    x: Value,
    c: Value,
    harvest_power: Value,
    stock_power: Value,
    unit: Value = 0.0,
    fixed: Value = 0.0,
) -> Value:
    return unit * h + c * h**harvest_power / x**stock_power + fixed


def revenue_of(demand: Form, h: Value, values: Mapping[Any, Any], *, prefix: str) -> Value:
    """p(h) · h. It is 0 at zero catch, even if the price there is infinite."""
    return h * demand(np.where(h > 0, h, 1.0), values=values, prefix=prefix)


def profit_of(demand: Form, cost: Form, share: float, values: Mapping[Any, Any], h: Value, x: Value) -> Value:
    """Π, from parameters that have the prefixes `demand_` and `cost_`."""
    revenue = share * revenue_of(demand, h, values, prefix="demand_")
    return revenue - cost(share * h, x, values=values, prefix="cost_")


def value_added(revenue: Value, cost: Value, factor_share: Value) -> Value:
    """Profit plus the share of cost that pays labour and capital."""
    return revenue - (1 - factor_share) * cost


def crra(y: float, sigma: float, floor: float) -> float:
    """Utility (y^(1−σ) − 1)/(1 − σ) of an income y.

    Below `floor` it follows its tangent, so that a closed year or a loss is very bad but finite.
    """
    if sigma == 0:
        return y
    at = max(y, floor)
    if sigma == 0.5:
        utility = 2 * (math.sqrt(at) - 1)
    elif sigma == 1:
        utility = np.log(at)
    else:
        utility = (at ** (1 - sigma) - 1) / (1 - sigma)
    return utility + (y - floor) / floor**sigma if y < floor else utility


def certain_income(utility: float, sigma: float, floor: float) -> float:
    """The income that has this utility: the inverse of `crra`."""
    if sigma == 0:
        return utility
    lowest = crra(floor, sigma, floor)
    if utility <= lowest:
        return floor + (utility - lowest) * floor**sigma
    return float(np.exp(utility) if sigma == 1 else (1 + (1 - sigma) * utility) ** (1 / (1 - sigma)))
