"""Two interacting stocks: a prey x and a predator y, with catches u and v.

    f₁ = g₁(x) + b₁ x y        f₂ = g₂(y) + b₂ x y

Each g is any growth form. b₁ < 0 < b₂ makes a prey and its predator; two competitors have both below 0. In
continuous time dx/dt = f₁ − u, and in annual steps x' = (x + f₁ − u) · e^ε, as for one stock. The objective
is the sum of one term for each stock. A draw names each parameter after its stock: `prey_r`, `predator_b`,
`prey_demand_price`, `predator_cost_c`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gadus.core.forms import Form, Value
from gadus.models.fleet import Fleet
from gadus.models.growth import interaction, yearly_growth

ROLES = ("prey", "predator")
PairObjective = Literal["yield", "revenue", "profit", "surplus"]
Values = Mapping[Any, Any]

CEILING = 4.0
"""No stock passes this multiple of its K. Two stocks that each help the other could grow without end."""


def covariate_factor(z: Value, effect: Value) -> Value:
    """The factor on next year's prey from a third stock, whose size over its mean is z."""
    return np.exp(effect * (z - 1))


@dataclass(frozen=True)
class StockFormulas:
    """One stock's formulas. The parameters come with each call, as numbers or as arrays of draws."""

    role: str
    growth: Form
    demand: Form | None = None
    cost: Form | None = None
    share: float = 1.0
    """The part of the catch whose profit counts."""

    def own_growth(self, x: Value, values: Values) -> Value:
        return self.growth(x, values=values, prefix=f"{self.role}_")

    def surplus(self, x: Value, other: Value, values: Values, *, annual: bool = True) -> Value:
        own = self.own_growth(x, values)
        own = yearly_growth(own, x, values[f"{self.role}_K"]) if annual else own
        return own + interaction(x, np.minimum(other, self.reach(values)), values[f"{self.role}_b"])

    def reach(self, values: Values) -> Value:
        """The size of the other stock beyond which its effect grows no more.

        An effect that has the wrong sign for a prey or a predator is held within the sizes that were seen.
        """
        usual_sign = values[f"{self.role}_b"] * (1 if self.role == "predator" else -1) >= 0
        return np.where(usual_sign, np.inf, values.get(f"{self.role}_other_seen", np.inf))

    def fleet(self, values: Values, prefix: str = "") -> Fleet:
        role = self.role
        return Fleet.of(
            self.demand, self.cost, values, f"{role}_", share=self.share, stock=role, prefix=prefix
        )

    def gain(self, objective: PairObjective, h: Value, x: Value, values: Values) -> Value:
        """This stock's term of the objective, at the mean stock x.

        Yield counts as 2√h, which is CRRA utility with σ = 0.5 measured from a closed fishery.
        """
        if objective == "yield":
            return 2 * np.sqrt(self.share * h) + 0 * x
        fleet = self.fleet(values)
        record = fleet.record(h, x)
        income = fleet.revenue(record) + 0 * x - (0 if objective == "revenue" else fleet.spending(record))
        return income + fleet.consumer_surplus(record) if objective == "surplus" else income


@dataclass(frozen=True)
class Pair:
    prey: StockFormulas
    predator: StockFormulas
    objective: PairObjective = "profit"

    @property
    def stocks(self) -> tuple[StockFormulas, StockFormulas]:
        return self.prey, self.predator


def sustainable_point(stock: StockFormulas, other: Value, values: Values) -> tuple[Value, Value]:
    """Bmsy and MSY with the other stock held at `other`, for arrays of draws. Both stay above 0."""
    K = values[f"{stock.role}_K"]
    low, width = 0.01 * K, 3 * K
    for _ in range(4):
        steps = np.linspace(0, 1, 61).reshape(-1, *[1] * np.ndim(K))
        best = low + width * stock.surplus(low + width * steps, other, values).argmax(axis=0) / 60
        low, width = np.maximum(best - width / 60, 0.01 * K), width / 30
    return best, np.maximum(stock.surplus(best, other, values), 1e-9 * K)
