"""Inverse demand p(h), cost C(h, x), and what a fishery may maximise.

Of a catch h, the landings q are sold. A fleet with the share s earns the profit Π = p(q)·s q − C(s h, x).
x is the year's mean stock, so the cost of a tonne rises as the stock is fished down within the year.
"""

import math
from collections.abc import Callable

import numpy as np

from gadus.core.forms import Forms, Value

DEMAND = Forms("demand")
COST = Forms("cost", variables=2)

OBJECTIVES = ("yield", "revenue", "profit", "value-added", "surplus")

CHOKE = 100.0
"""An isoelastic price stops at this multiple of `price`, so that revenue and surplus stay finite."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
AREA_NODES, AREA_WEIGHTS = ((_NODES + 1) / 2) ** 4, 2 * _WEIGHTS * ((_NODES + 1) / 2) ** 3
"""For the area under a demand curve from 0 to 1. The nodes crowd near 0, where the price may be very high."""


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
    fall = ((rest + h) / (rest + h0)) ** (1 / elasticity)
    return price / (fall + (1 / CHOKE - fall) * (fall < 1 / CHOKE))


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


def log_mean(first: Value, last: Value) -> Value:
    """The mean of a stock that changes at a steady rate from `first` to `last`."""
    ratio = np.maximum(last / (first + 1e-300), 1e-9)
    return first * ((ratio - 1 + 1e-300) / (np.log(ratio) + 1e-300))


def mean_value(demand: Callable[[Value], Value], landings: Value) -> Value:
    """The area under the demand curve, over the landings: what a tonne is worth to its buyers on average."""
    return sum(w * demand(u * landings) for u, w in zip(AREA_NODES, AREA_WEIGHTS, strict=True))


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
