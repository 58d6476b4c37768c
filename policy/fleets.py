"""The accounts of all the fleets, and their sum over the years, for every kind of study.

Present values are dated at the start of the advice year, and cover the simulated years. The objective also
counts the years after them, so that it does not pay to fish the stock down at the end.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.models.economics import certain_income, crra, value_added
from gadus.models.fleet import Fleet, Record
from gadus.policy.compute.compiled import inlined, kernel

LAST_YEARS = 7
"""Where a stock's value is not known, the mean income of so many last years is taken to go on for ever."""

_crra = inlined(crra)


def _total(values: Iterable[Array]) -> Array:
    first, *rest = values
    return sum(rest, first)


@dataclass(frozen=True, eq=False)
class Fleets:
    """The fleets whose income counts. Any share of a TAC that they leave is taken by others."""

    each: tuple[Fleet, ...] = (Fleet(),)
    factor_share: float = 0.0
    """The share of cost that pays labour and capital, and so counts as value added."""
    incomes: tuple[str, ...] = ()
    """Those of "revenue", "profit" and "value-added" that the study has the figures for."""

    @property
    def managed(self) -> list[Fleet]:
        return [fleet for fleet in self.each if fleet.stock is not None]

    @property
    def reported(self) -> tuple[str, ...]:
        """The incomes whose present values are reported."""
        sloping = bool(self.incomes) and any(fleet.moves_the_price for fleet in self.each)
        return self.incomes + ("surplus",) * sloping

    def shares(self, stock: str) -> Array:
        """Of a stock's TAC, by fleet. The last is the others', if they have any."""
        shares = [fleet.share for fleet in self.each if fleet.stock == stock]
        return np.array(shares + [1 - sum(shares)] * (sum(shares) < 1))

    def accounts(self, record: Record, price: Value = None, cost: Value = None) -> "Accounts":
        """`price` and `cost` are the year's multipliers of them."""
        return Accounts(self, record, price, cost)

    def all_incomes(self, record: Record) -> dict[str, Array]:
        """`yield` and, where there are prices, every other income of `Accounts` but the surplus."""
        names = ("revenue", "profit", "value-added", "own-profit") * any(one.demand for one in self.each)
        accounts = self.accounts(record)
        return {name: accounts[name] for name in ("yield", *names)}


@dataclass(frozen=True, eq=False)
class Accounts:
    """One year. Each figure is worked out when it is first asked for."""

    fleets: Fleets
    record: Record
    price_factor: Value = None
    cost_factor: Value = None

    def _priced(self, value: Array) -> Array:
        return value if self.price_factor is None else self.price_factor * value

    @cached_property
    def revenue(self) -> list[Array]:
        return [self._priced(fleet.revenue(self.record)) for fleet in self.fleets.each]

    @cached_property
    def cost(self) -> list[Array]:
        spent = [fleet.spending(self.record) for fleet in self.fleets.each]
        return spent if self.cost_factor is None else [self.cost_factor * one for one in spent]

    @cached_property
    def consumer_surplus(self) -> Array:
        return self._priced(_total(fleet.consumer_surplus(self.record) for fleet in self.fleets.each))

    def __getitem__(self, income: str) -> Array:
        """One of `OBJECTIVES`, or "own-profit". That and "yield" are of the managed fleets alone."""
        if income == "yield":
            return _total(fleet.catch(self.record) for fleet in self.fleets.managed)
        if income == "own-profit":
            each = zip(self.fleets.each, self.revenue, self.cost, strict=True)
            return _total(revenue - cost for fleet, revenue, cost in each if fleet.stock is not None)
        revenue = _total(self.revenue)
        if income == "revenue":
            return revenue
        if income == "value-added":
            return value_added(revenue, _total(self.cost), self.fleets.factor_share)
        profit = revenue - _total(self.cost)
        return profit + self.consumer_surplus if income == "surplus" else profit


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

    def add(self, accounts: Accounts, weight: float, total: Array) -> None:
        """Add `weight` times the year's utility to `total`."""
        income = accounts[self.income] if self.own is None else self.own(accounts.record)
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
