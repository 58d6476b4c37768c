"""One fleet's revenue, cost and effort in a year, and the catch at which it stops fishing.

A *record* holds one year's catches and stocks by name, as arrays whose last axis is the draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gadus.core.forms import Form, Value
from gadus.core.types import Array
from gadus.models.economics import log_mean, mean_value

Record = Mapping[str, Any]
LEAST_LEFT = 0.02
"""The share of its stock that a `Season` leaves, however large the catch."""
HALVINGS = 9


def _of_draws(value: Value, draws: Any) -> Value:
    return value[..., draws] if np.ndim(value) else value


@dataclass(frozen=True, eq=False)
class Curve:
    """A form of demand or cost, with its parameters as numbers or as arrays of draws."""

    form: Form
    values: Mapping[str, Value]

    @classmethod
    def of(cls, form: Form, values: Mapping[Any, Any], prefix: str = "") -> Self:
        """A parameter that all draws share becomes a number. NumPy then skips powers such as 0 and 1."""
        found = {
            name: np.asarray(values[prefix + name]) for name in form.parameters if prefix + name in values
        }
        return cls(form, {name: x if np.ptp(x) else float(x.flat[0]) for name, x in found.items()})

    def __call__(self, *variables: Value) -> Value:
        return self.form.function(*variables, **self.values)

    def take(self, draws: Any) -> Self:
        return replace(self, values={name: _of_draws(x, draws) for name, x in self.values.items()})


class Season(NamedTuple):
    """The stock that cost depends on, at the start of a year and at its end if nothing is caught."""

    first: Array
    last: Array
    taken: Value = 1.0
    """What a unit of catch takes from `last`."""

    def mean(self, catch: Value) -> Array:
        return log_mean(self.first, np.maximum(self.last - self.taken * catch, LEAST_LEFT * self.last))


@dataclass(frozen=True, eq=False)
class Fleet:
    share: float = 1.0
    demand: Curve | None = None
    """The price, from the landings of all fleets."""
    cost: Curve | None = None
    """From the fleet's own catch and the year's mean stock."""
    stock: str | None = ""
    """The stock whose TAC it shares. None for a fishery that no rule manages."""
    prefix: str = ""
    """Of its records: `catch`, `mean_stock`, and perhaps `landings` and their `relative_price` by age."""
    landed: float = 1.0
    """The share of the catch that is landed, where a record has no landings."""
    per_effort: Value = None
    """The cost of a unit of effort, if cost was fitted to effort."""

    @classmethod
    def of(
        cls, demand: Form | None, cost: Form | None, values: Mapping[Any, Any], role: str = "", **rest: Any
    ) -> Self:
        """From parameters with the names that they have in a fit. `role` is a prefix of those names."""
        per_effort = values.get(f"{role}cost_per_effort")
        return cls(
            demand=Curve.of(demand, values, f"{role}demand_") if demand else None,
            cost=Curve.of(cost, values, f"{role}cost_") if cost else None,
            landed=float(np.ravel(values.get(f"{role}demand_landed", 1.0))[0]),
            per_effort=None if per_effort is None else np.asarray(per_effort),
            **rest,
        )

    @property
    def moves_the_price(self) -> bool:
        return self.demand is not None and self.demand.form.name != "constant"

    def record(self, catch: Value, mean_stock: Value) -> Record:
        return {f"{self.prefix}catch": catch, f"{self.prefix}mean_stock": mean_stock}

    def catch(self, record: Record) -> Array:
        return self.share * record[f"{self.prefix}catch"]

    def _landings(self, record: Record) -> tuple[Array, Array]:
        """Of all fleets, and the same with 1 in place of 0, since the price of nothing may be infinite."""
        landings = record.get(f"{self.prefix}landings")
        landings = self.landed * record[f"{self.prefix}catch"] if landings is None else landings
        return landings, landings + (landings <= 0)

    def _sales(self, record: Record, landings: Array, price: Value) -> Array:
        return self.share * record.get(f"{self.prefix}relative_price", 1.0) * landings * price

    def revenue(self, record: Record) -> Array:
        landings, priced = self._landings(record)
        return 0 * landings if self.demand is None else self._sales(record, landings, self.demand(priced))

    def consumer_surplus(self, record: Record) -> Array:
        """What the fleet's landings are worth to their buyers, beyond what they pay."""
        landings, priced = self._landings(record)
        if self.demand is None or not self.moves_the_price:
            return 0 * landings
        return self._sales(record, landings, mean_value(self.demand, priced) - self.demand(priced))

    def _cost(self, cost: Curve, catch: Value, record: Record) -> Array:
        return cost(catch, record[f"{self.prefix}mean_stock"] + 1e-30)

    def spending(self, record: Record) -> Array:
        catch = self.catch(record)
        return 0 * catch if self.cost is None else self._cost(self.cost, catch, record)

    def profit(self, catch: Value, mean_stock: Value) -> Array:
        record = self.record(catch, mean_stock)
        return self.revenue(record) - self.spending(record)

    def effort(self, record: Record) -> Array:
        """In the data's unit if there is `per_effort`, and else in proportion to the effort."""
        catch = self.catch(record)
        if self.cost is None:
            return catch / (record[f"{self.prefix}mean_stock"] + 1e-30)
        cost = self.cost
        if cost.form.name == "power":  # `unit` is a cost of handling, and not of effort
            cost = replace(cost, values={**cost.values, "unit": 0.0})
        spent = self._cost(cost, catch, record) - self._cost(cost, 0.0, record)
        return spent if self.per_effort is None else spent / self.per_effort

    def margins(self, record: Record, smallest: Value) -> tuple[Array, Array, Array]:
        """The price of a tonne landed, the revenue from a tonne caught, and the marginal cost of that tonne.

        A vessel is too small to change the price or the stock, so both are held fixed. For a year with no
        catch, they are those of the catch `smallest`.
        """
        whole = record[f"{self.prefix}catch"]
        closed = whole <= 0
        some = {f"{self.prefix}landings": self.landed * smallest, f"{self.prefix}catch": smallest}
        some[f"{self.prefix}relative_price"] = 1.0
        record = {**record} | {
            key: np.where(closed, x, record[key]) for key, x in some.items() if key in record
        }
        catch, revenue = self.catch(record), self.revenue(record)
        more, less = (
            0 * catch if self.cost is None else self._cost(self.cost, step * catch, record)
            for step in (1.001, 0.999)
        )
        price = revenue / (self.share * self._landings(record)[1])
        return price, revenue / catch, (more - less) / (0.002 * catch)

    def worth_taking(self, wanted: Array, season: Season, terms: Value = 1.0) -> Array:
        """The largest share of each catch `wanted` whose revenue covers its variable cost.

        Any other fleets are taken to stop when this one does. `terms` is the year's multiplier of prices over
        that of costs.
        """
        assert self.demand is not None and self.cost is not None
        fixed = self.cost(0.0, 1.0)

        def loses(fleet: Fleet, catch: Array, season: Season, terms: Value, fixed: Value) -> Any:
            record = fleet.record(catch, season.mean(catch))
            return terms * fleet.revenue(record) + fixed < fleet.spending(record)

        tried, share = np.minimum(wanted, season.first + season.last), np.ones_like(wanted)
        where = np.nonzero(loses(self, tried, season, terms, fixed) & (wanted > 0))
        if not len(draws := where[-1]):
            return share
        fleet = replace(self, demand=self.demand.take(draws), cost=self.cost.take(draws))
        season = Season(*(np.broadcast_to(x, wanted.shape)[where] for x in season))
        step, catch = tried[where], np.zeros(len(draws))
        terms, fixed = _of_draws(terms, draws), _of_draws(fixed, draws)
        for _ in range(HALVINGS):
            step = step / 2
            catch += step * ~loses(fleet, catch + step, season, terms, fixed)
        share[where] = catch / wanted[where]
        return share
