"""Fleets and their accounts, for every kind of study.

A fleet with the share s of a stock's catch h earns the revenue p(h) · s h, and has the cost C(s h, x).
Present values are dated at the start of the advice year, and cover the simulated years. The objective also
counts the years after them, so that it does not pay to fish the stock down at the end.

A *record* holds one year's catches and stocks by name, as arrays whose last axis is the draw.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.models.economics import certain_income, crra, value_added
from gadus.policy.compute.compiled import inlined, kernel

Record = Mapping[str, Any]
LAST_YEARS = 7
"""Where a stock's value is not known, the mean income of so many last years is taken to go on for ever."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
AREA_NODES, AREA_WEIGHTS = ((_NODES + 1) / 2) ** 4, 2 * _WEIGHTS * ((_NODES + 1) / 2) ** 3
"""For the area under a demand curve from 0 to 1. The nodes crowd near 0, where the price may be very high."""

_crra = inlined(crra)


@dataclass(frozen=True, eq=False)
class Fleet:
    share: float = 1.0
    demand: Callable[[Array], Array] | None = None
    """The price, from the whole catch."""
    cost: Callable[[Array, Array], Array] | None = None
    """From the fleet's own catch and the stock."""
    stock: str | None = ""
    """The stock whose TAC it shares. None for a fishery that no rule manages."""
    catch_record: str = "catch"
    """If the record also has `priced_<this name>`, that is the catch with each age at its relative price."""
    stock_record: str = "biomass"
    """The measure of the stock that cost depends on."""

    def catch(self, record: Record) -> Array:
        return self.share * record[self.catch_record]

    def revenue(self, record: Record) -> Array:
        whole = record[self.catch_record]
        if self.demand is None:
            return 0 * whole
        price = self.demand(np.where(whole > 0, whole, 1.0))  # the price of no catch may be infinite
        return price * (self.share * record.get(f"priced_{self.catch_record}", whole))

    def spending(self, record: Record) -> Array:
        catch = self.catch(record)
        return 0 * catch if self.cost is None else self.cost(catch, record[self.stock_record])

    def willingness_to_pay(self, record: Record) -> Array:
        """The fleet's share of the area under the demand curve."""
        assert self.demand is not None
        whole = np.where(record[self.catch_record] > 0, record[self.catch_record], 1.0)
        prices = (w * self.demand(u * whole) for u, w in zip(AREA_NODES, AREA_WEIGHTS, strict=True))
        return self.catch(record) * sum(prices)


class Accounts(NamedTuple):
    """One year, with an entry for each fleet."""

    revenue: list[Array]
    cost: list[Array]


def _total(values: list[Array]) -> Array:
    return sum(values[1:], values[0])


@dataclass(frozen=True, eq=False)
class Fleets:
    """The fleets whose income counts. Any share of a TAC that they leave is taken by others."""

    each: tuple[Fleet, ...] = (Fleet(),)
    factor_share: float = 0.0
    """The share of cost that pays labour and capital, and so counts as value added."""
    reported: tuple[str, ...] = ()
    """The incomes whose present values are reported."""

    @property
    def managed(self) -> list[Fleet]:
        return [fleet for fleet in self.each if fleet.stock is not None]

    def shares(self, stock: str) -> Array:
        """Of a stock's TAC, by fleet. The last is the others', if they have any."""
        shares = [fleet.share for fleet in self.each if fleet.stock == stock]
        return np.array(shares + [1 - sum(shares)] * (sum(shares) < 1))

    def accounts(self, record: Record, price: Value = None, cost: Value = None) -> Accounts:
        """`price` and `cost` are the year's shocks to them, as multipliers."""
        revenue, spent = (
            [fleet.revenue(record) for fleet in self.each],
            [fleet.spending(record) for fleet in self.each],
        )
        return Accounts(
            revenue if price is None else [price * one for one in revenue],
            spent if cost is None else [cost * one for one in spent],
        )

    def incomes(self, record: Record, price: Value = None, cost: Value = None) -> dict[str, Array]:
        """A year's incomes by name. `yield` and `own-profit` are those of the managed fleets alone."""
        found = {"yield": _total([fleet.catch(record) for fleet in self.managed])}
        if not any(fleet.demand for fleet in self.each):
            return found
        accounts = self.accounts(record, price, cost)
        revenue, spent = _total(accounts.revenue), _total(accounts.cost)
        found |= {"revenue": revenue, "profit": revenue - spent}
        found["value-added"] = value_added(revenue, spent, self.factor_share)
        own = [r - c for fleet, r, c in zip(self.each, *accounts, strict=True) if fleet.stock is not None]
        return found | {"own-profit": _total(own)}


@kernel
def add_utility(income: Array, scale: float, sigma: float, floor: float, weight: float, total: Array) -> None:
    for v in range(income.shape[0]):
        for d in range(income.shape[1]):
            total[v, d] += weight * _crra(income[v, d] / scale, sigma, floor)


@dataclass(frozen=True)
class Objective:
    """The CRRA utility of a year's income over `scale`. Below `floor` it is linear, and so stays finite."""

    income: str = "yield"
    sigma: float = 0.5
    floor: float = 0.0
    scale: float = 1.0
    own: Callable[[Record], Array] | None = None
    """A user's function, which gives the income in place of the accounts."""

    def add(
        self, fleets: Fleets, record: Record, incomes: Record, price: Value, weight: float, total: Array
    ) -> None:
        """Add `weight` times the year's utility to `total`. `price` is the shock to prices, or None."""
        if self.own is not None:
            income = self.own(record)
        elif self.income == "surplus":
            worth = _total([fleet.willingness_to_pay(record) for fleet in fleets.each])
            income = (worth if price is None else price * worth) - (incomes["revenue"] - incomes["profit"])
        else:
            income = incomes[self.income]
        add_utility(income, self.scale, self.sigma, self.floor, weight, total)

    def income_of(self, utility: float) -> float:
        """The income that has this utility."""
        return self.scale * certain_income(utility, self.sigma, self.floor)


def year_weights(years: int, discount: float, tail: int) -> Array:
    """Discount factors by year. If `discount` > 0, the mean of the last `tail` years continues for ever."""
    weights = np.exp(-discount * np.arange(years))
    if discount > 0 and tail:
        weights[-tail:] += np.exp(-discount * years) / -np.expm1(-discount) / min(tail, years)
    return weights


@dataclass(frozen=True, eq=False)
class Valuation:
    """How the fleets' incomes are summed over the years."""

    objective: Objective
    discount: float
    value_left: Callable[..., Array] | None = None
    """The solver's value of the stocks that are left after the last year, from their fishable biomass."""
    tail: int = LAST_YEARS
    """Without `value_left`, the mean of so many last years goes on for ever in the objective."""
    money_for_ever: bool = False
    """Whether it does so in present values too, as on an optimal path."""

    def weights(self, years: int) -> tuple[Array, Array]:
        """By year: for the objective, and for present values."""
        tails = self.tail * (self.value_left is None), self.tail * self.money_for_ever
        return year_weights(years, self.discount, tails[0]), year_weights(years, self.discount, tails[1])

    def steady_income(self, objective: float, years: int) -> float:
        """The yearly income that has this value of the objective."""
        return self.objective.income_of(objective * (-np.expm1(-self.discount) or 1 / years))
