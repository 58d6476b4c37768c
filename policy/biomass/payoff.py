"""A year's payoff from the harvest h at the mean stock x, inside the solvers' kernels.

With the landings q and the fleet's share s, revenue is p(q)·s q and cost is C(s h, x). Surplus adds to profit
the area between the demand curve and the price. Any of these incomes, or the yield, may pass through a CRRA
utility. A test requires the same numbers as the accounts of `policy.fleets` give.
"""

from typing import NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models import economics
from gadus.models.economics import AREA_NODES, AREA_WEIGHTS
from gadus.policy.compute.compiled import Handle, Handles, call1, call2, handle, inlined, inner, kernel

YIELD, REVENUE, PROFIT, VALUE_ADDED, SURPLUS = range(len(economics.OBJECTIVES))
OWN = len(economics.OBJECTIVES)

crra, value_added = inlined(economics.crra), inner(economics.value_added)


class Terms(NamedTuple):
    """What the payoff is, the same in every draw."""

    objective: int
    share: float
    factor_share: float
    sigma: float
    floor: float
    landed: float = 1.0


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
def _income(economy: Economy, h: float, x: float) -> float:
    terms = economy.terms
    if terms.objective == OWN:
        return call2(economy.own, h, x)
    landings, price = terms.landed * h, 0.0
    if h > 0 and terms.objective == SURPLUS:
        for i in range(len(AREA_NODES)):
            price += AREA_WEIGHTS[i] * call1(economy.demand, landings * AREA_NODES[i])
    elif h > 0:
        price = call1(economy.demand, landings)
    revenue = price * terms.share * landings
    if terms.objective == REVENUE:
        return revenue
    paid_out = terms.factor_share if terms.objective == VALUE_ADDED else 0.0
    return value_added(revenue, call2(economy.cost, terms.share * h, x), paid_out)


@inlined
def payoff(economy: Economy, h: float, x: float) -> float:
    terms = economy.terms
    income = terms.share * h if terms.objective == YIELD else _income(economy, h, x)
    return crra(income, terms.sigma, terms.floor)


@kernel
def payoffs(economies: Economies, harvest: Array, biomass: Array) -> Array:
    """The payoff of each element of arrays over (draw, anything)."""
    result = np.empty_like(harvest)
    for d in range(harvest.shape[0]):
        economy = economy_of(economies, d)
        for i in range(harvest.shape[1]):
            result[d, i] = payoff(economy, harvest[d, i], biomass[d, i])
    return result
