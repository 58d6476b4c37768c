"""A year's payoff from the harvest h at the stock x, inside a kernel.

With the fleet's share s, revenue is p(h)·s h and cost is C(s h, x). Surplus adds to profit the area between
the demand curve and the price. Any of these incomes, or the yield, may pass through a CRRA utility.
"""

from typing import NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models import economics
from gadus.policy.compute.compiled import Handle, Handles, call1, call2, handle, inlined, inner, kernel

YIELD, REVENUE, PROFIT, VALUE_ADDED, SURPLUS = range(len(economics.OBJECTIVES))
OWN = len(economics.OBJECTIVES)

crra, value_added = inlined(economics.crra), inner(economics.value_added)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Terms(NamedTuple):
    """What the payoff is, the same in every draw."""

    objective: int
    share: float
    factor_share: float
    sigma: float
    floor: float


class Economies(NamedTuple):
    """The economics of all draws."""

    terms: Terms
    demand: Handles
    cost: Handles
    own: Handles


class Economy(NamedTuple):
    """The economics of one draw."""

    terms: Terms
    demand: Handle
    cost: Handle
    own: Handle


@inner
def economy_of(economies: Economies, draw: int) -> Economy:
    demand, cost, own = economies.demand, economies.cost, economies.own
    return Economy(economies.terms, handle(demand, draw), handle(cost, draw), handle(own, draw))


@inner
def accounts(economy: Economy, h: float, x: float) -> tuple[float, float]:
    """Revenue and cost."""
    landed = economy.terms.share * h
    return call1(economy.demand, h) * landed if h > 0 else 0.0, call2(economy.cost, landed, x)


@inner
def _willingness(demand: Handle, h: float) -> float:
    """The area under the demand curve up to h. Substituting q = h u⁴ allows a very high price near 0."""
    total = 0.0
    for i in range(len(_NODES)):
        u = _NODES[i]
        total += _WEIGHTS[i] * 4 * u * u * u * call1(demand, h * u * u * u * u)
    return h * total


@inner
def payoff_from(
    economy: Economy, h: float, x: float, revenue: float, cost: float, price_shock: float
) -> float:
    terms = economy.terms
    if terms.objective == YIELD:
        income = terms.share * h
    elif terms.objective == REVENUE:
        income = revenue
    elif terms.objective == PROFIT:
        income = revenue - cost
    elif terms.objective == VALUE_ADDED:
        income = value_added(revenue, cost, terms.factor_share)
    elif terms.objective == SURPLUS:
        income = (price_shock * terms.share * _willingness(economy.demand, h) if h > 0 else 0.0) - cost
    else:
        income = call2(economy.own, h, x)
    return crra(income, terms.sigma, terms.floor)


@inlined
def payoff(economy: Economy, h: float, x: float) -> float:
    if economy.terms.objective == YIELD:
        return crra(economy.terms.share * h, economy.terms.sigma, economy.terms.floor)
    revenue, cost = accounts(economy, h, x)
    return payoff_from(economy, h, x, revenue, cost, 1.0)


@kernel
def payoffs(economies: Economies, harvest: Array, biomass: Array) -> Array:
    """The payoff of each element of arrays over (draw, anything)."""
    result = np.empty_like(harvest)
    for d in range(harvest.shape[0]):
        economy = economy_of(economies, d)
        for i in range(harvest.shape[1]):
            result[d, i] = payoff(economy, harvest[d, i], biomass[d, i])
    return result
