"""One stock and its economics, as a set of draws."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from gadus.core.forms import Form, Forms
from gadus.core.types import Array
from gadus.models.economics import COST, DEMAND, OBJECTIVES
from gadus.models.fleet import Fleet, Record
from gadus.models.growth import msy_point, yearly_growth
from gadus.policy.best_estimate import at_best_estimate
from gadus.policy.biomass.payoff import OWN, YIELD, Economies, Terms, payoffs
from gadus.policy.compute.compiled import FormulaByDraw
from gadus.policy.fleets import Fleets, Objective
from gadus.policy.settings import PolicySettings, choose_objective, swept_parameter

_OWN_OBJECTIVES = Forms("objective", variables=2)
_NO_PRICE = {"demand_price": 0.0}
_NO_COST = {"cost_c": 0.0, "cost_harvest_power": 1.0, "cost_stock_power": 1.0}


@dataclass(frozen=True, eq=False)
class Fishery:
    """Forms, and draws of their parameters.

    `draws` has the dimension `draw`. It holds each parameter, and `growth_form` if forms are pooled. For
    simulations it also holds `biomass` and `catch` by year, ending with the stock for which advice is sought.
    """

    draws: xr.Dataset
    growth_forms: tuple[Form, ...]
    demand: Form | None = None
    cost: Form | None = None
    policy: PolicySettings = field(default_factory=PolicySettings)
    utility_floor: float | None = None

    def __post_init__(self) -> None:
        if self.utility_floor is None:
            object.__setattr__(self, "utility_floor", self._utility_floor())

    def __len__(self) -> int:
        return self.draws.sizes["draw"]

    def __getitem__(self, name: str) -> Array:
        """A parameter by draw. Process noise that is not given is 0."""
        if name.startswith("process_") and name not in self.draws:
            return np.zeros(len(self))
        return np.array(np.broadcast_to(self.draws[name].values, len(self)), dtype=float)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "economies"}

    @property
    def parameters(self) -> list[str]:
        names = [name for form in self.growth_forms for name in form.parameters] + [
            "process_sd",
            "process_rho",
        ]
        for prefix, form in (("demand_", self.demand), ("cost_", self.cost)):
            names += [prefix + name for name in form.parameters] if form else []
        return [name for name in dict.fromkeys(names) if name in self.draws]

    @property
    def history(self) -> tuple[Array, Array]:
        """The stock over (draw, year), and the catch of every year but the last."""
        biomass = self.draws["biomass"].transpose("draw", "year").values
        catch = self.draws["catch"].transpose(..., "year").values
        return biomass, np.broadcast_to(catch, biomass.shape)[:, :-1]

    def take(self, draws: Any) -> Self:
        """The draws at these positions, with their labels."""
        return replace(self, draws=self.draws.isel(draw=draws))

    def at_best_estimate(self) -> Self:
        """One draw. Of pooled forms it takes the most probable."""
        which = np.bincount(self.growth.which).argmax()
        chosen = self.draws.isel(draw=self.growth.which == which)
        best = at_best_estimate(chosen[[*self.parameters, *{"demand_landed"} & set(chosen)]])
        return replace(self, draws=best, growth_forms=(self.growth_forms[which],))

    def with_value(self, key: str, value: float) -> Self:
        """With a parameter set to `value` or, for the key `<parameter>_factor`, multiplied by it."""
        name = swept_parameter(key, self.parameters)
        values = self[name] * value if key != name else np.full(len(self), value)
        return replace(self, draws=self.draws.assign({name: ("draw", values)}))

    @cached_property
    def growth(self) -> FormulaByDraw:
        which = self.draws["growth_form"].values if len(self.growth_forms) > 1 else 0
        return FormulaByDraw.of(self.growth_forms, self.draws, which=which, size=len(self))

    def grown(self, x: Array) -> Array:
        """The stock after a year's growth with no catch, on arrays over (draw, anything)."""
        return x + yearly_growth(self.growth(x), x, self["K"][:, None])

    @cached_property
    def msy_point(self) -> tuple[Array, Array]:
        """Bmsy and MSY by draw."""
        bmsy, msy = np.empty(len(self)), np.empty(len(self))
        for index, form in enumerate(self.growth_forms):
            chosen = self.growth.which == index
            values = dict(zip(form.parameters, self.growth.parameters[chosen].T, strict=False))
            bmsy[chosen], msy[chosen] = msy_point(form, values)
        return bmsy, msy

    @cached_property
    def objective(self) -> tuple[Any, float]:
        return choose_objective(self.policy, demand=self.demand is not None, cost=self.cost is not None)

    @cached_property
    def _formulas(self) -> tuple[FormulaByDraw, ...]:
        def bound(form: Form, values: Any, prefix: str) -> FormulaByDraw:
            return FormulaByDraw.of([form], values, prefix=prefix, size=len(self))

        demand = bound(
            self.demand or DEMAND.get("constant"), self.draws if self.demand else _NO_PRICE, "demand_"
        )
        cost = bound(self.cost or COST.get("power"), self.draws if self.cost else _NO_COST, "cost_")
        own = self.objective[0]
        return demand, cost, bound(_OWN_OBJECTIVES.get(own), self.draws, "") if callable(own) else cost

    @cached_property
    def economies(self) -> Economies:
        objective, sigma = self.objective
        code = OWN if callable(objective) else OBJECTIVES.index(objective)
        shares = self.policy.share, self.policy.factor_share or 0.0
        terms = Terms(code, *shares, sigma, self.utility_floor or 0.0, self.fleets.each[0].landed)
        if code == YIELD and self.demand is None:  # no formula is ever called, so none is compiled
            return Economies(terms, *[np.zeros((len(self), 2), dtype=np.int64)] * 3)
        return Economies(terms, *(formula.handles for formula in self._formulas))

    def payoff(self, harvest: Any, biomass: Any, *, objective: str | None = None) -> Array:
        """The payoff, or the plain income under another objective. Arrays are over (draw, anything)."""
        economies = self.economies
        if objective is not None:
            economies = economies._replace(
                terms=economies.terms._replace(objective=OBJECTIVES.index(objective), sigma=0.0)
            )
        shape = (len(self), *np.broadcast_shapes(np.shape(harvest), np.shape(biomass))[1:])
        flat = (
            np.array(np.broadcast_to(a, shape), dtype=float).reshape(len(self), -1)
            for a in (harvest, biomass)
        )
        return payoffs(economies, *flat).reshape(shape)

    def _utility_floor(self) -> float:
        """The income below which utility is linear, if it would otherwise be infinite at some income.

        It is 1% of the highest sustainable income, at the best estimate.
        """
        objective, sigma = self.objective
        if sigma == 0 or (sigma < 1 and objective in ("yield", "revenue")):
            return 0.0
        plain = replace(
            self, policy=self.policy.model_copy(update={"objective": objective, "sigma": 0.0})
        ).at_best_estimate()
        stocks = plain["K"][:, None] * np.linspace(0.01, 0.99, 99)
        incomes = plain.payoff(plain.growth(stocks), stocks)
        return 0.01 * float(incomes.max() if incomes.max() > 0 else np.abs(incomes).mean() or 1.0)

    @cached_property
    def fleets(self) -> Fleets:
        values = {name: x.values for name, x in self.draws.items()}
        fleet = Fleet.of(self.demand, self.demand and self.cost, values, share=self.policy.share)
        known = (
            0 if self.demand is None else 1 if self.cost is None else 3 - (self.policy.factor_share is None)
        )
        return Fleets((fleet,), self.policy.factor_share or 0.0, ("revenue", "profit", "value-added")[:known])

    @property
    def loop_objective(self) -> Objective:
        """The same as `economies` gives the solvers."""
        income, terms = self.objective[0], self.economies.terms
        if callable(income):
            return Objective(income.__name__, terms.sigma, terms.floor, own=self._own_income)
        return Objective(income, terms.sigma, terms.floor)

    def _own_income(self, record: Record) -> Array:
        return self._formulas[-1].by_column(record["catch"], record["mean_stock"])
