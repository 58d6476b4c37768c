"""The dynamics of two stocks: what both models of them share, and the biomass model of the fit.

The predator is the stock that the advice is for. In the biomass model, its Bmsy and MSY are those of its
growth with the prey held at its usual size.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.economics import log_mean
from gadus.models.fleet import Season
from gadus.models.two_stock import CEILING, ROLES, Pair, covariate_factor, sustainable_point
from gadus.policy.best_estimate import at_best_estimate
from gadus.policy.mse.dynamics import Recent, Stock, biomass_stock
from gadus.policy.mse.metrics import STOCK
from gadus.policy.two_stock.settings import TwoStockEvaluation, Variation

LEAST = 1e-9
"""No stock falls below this share of its start, so that ratios and costs stay finite."""


@dataclass(frozen=True)
class Setting:
    """Two fisheries at the start of the advice year."""

    formulas: Pair
    draws: xr.Dataset
    """Over `draw`: the parameters, and each stock's `_start` and `_mean` biomass."""
    year: int
    last_catch: tuple[float, float]
    discount: float

    def at_best_estimate(self, runs: int) -> Self:
        """So many draws that all have the best estimate."""
        draws = at_best_estimate(self.draws).isel(draw=0, drop=True).expand_dims(draw=np.arange(runs))
        return replace(self, draws=draws.copy(deep=True))


def covariate_paths(variation: Variation, conditions: TwoStockEvaluation, noise: Noise, shape: Any) -> Array:
    """The third stock over its historical mean, by (year, draw)."""
    level = 1.0 if conditions.covariate_level is None else conditions.covariate_level / variation.mean
    if not conditions.covariate_varies or variation.cv == 0:
        return np.full(shape, level)
    scores = np.linspace(-6, 6, 1201)
    sizes = gammaincinv(variation.cv**-2, ndtr(scores)) * variation.cv**2
    return level * np.interp(
        noise.series("process", "covariate", shape, sd=1, rho=variation.rho), scores, sizes
    )


class PairDynamics(ABC):
    """See `policy.mse.dynamics.Dynamics`. The prey's `ssb` is what would be left to spawn without a catch."""

    points: Mapping[str, Array]
    highest_fishing: float
    labels: Mapping[str, tuple[str, str]] = {
        "biomass": ("Predator stock", STOCK),
        "catch": ("Predator catch", STOCK),
        "fishing": ("Harvest rate of the predator", "1"),
        "prey_biomass": ("Prey stock", STOCK),
        "prey_tac": ("Total allowable catch of the prey", STOCK),
        "prey_catch": ("Prey catch", STOCK),
    }

    def __init__(self, setting: Setting, conditions: TwoStockEvaluation) -> None:
        self.setting, self.conditions = setting, conditions
        self.values = {str(name): variable.values for name, variable in setting.draws.data_vars.items()}
        self.years = setting.year + np.arange(conditions.years)
        self.draws = setting.draws["draw"].values
        self.shape = (len(self.years), len(self.draws))
        self.usual_prey = self.values["prey_mean"]
        self.productivity = conditions.productivities(self.years)

    @cached_property
    def recent(self) -> Mapping[str, Recent]:
        """Last year's stocks are taken to be today's."""
        catches, values = dict(zip(ROLES, self.setting.last_catch, strict=True)), self.values
        return {
            role: Recent(
                now.fishable, now.ssb, catches[role], values[f"{role}_start"], np.log(values[f"{role}_mean"])
            )
            for role, now in self.stocks(self.start(1)).items()
        }

    @property
    def prey_point(self) -> tuple[Array, Array]:
        """The prey's Bmsy and MSY in the biomass model, with the predator at its usual size."""
        return sustainable_point(self.setting.formulas.prey, self.values["predator_mean"], self.values)

    def _shocks(self, noise: Noise, role: str, third: Array) -> Array:
        """The yearly factors on a stock in the biomass model."""
        shocks = noise.series("process", f"growth {role}", self.shape, sd=self.values[f"{role}_process_sd"])
        effect = self.values.get("covariate_effect", 0.0) if role == "prey" else 0.0
        return np.exp(shocks) * covariate_factor(third, effect)

    def _grown(self, stocks: Sequence[Array], t: int, s: int) -> Array:
        growth = self.setting.formulas.stocks[s].surplus(stocks[s], stocks[1 - s], self.values)
        return np.maximum(stocks[s] + np.where(growth > 0, self.productivity[t] * growth, growth), 0)

    def _biomass_year(
        self, stocks: Sequence[Array], t: int, s: int, wanted: Array, shock: Array
    ) -> tuple[Array, Array]:
        """The catch of stock s in the biomass model, and its size a year later."""
        grown, start, K = self._grown(stocks, t, s), *(self.values[f"{ROLES[s]}_{x}"] for x in ("start", "K"))
        catch = np.minimum(wanted, self.conditions.max_rate * np.minimum(stocks[s], grown))
        return catch, np.clip((grown - catch) * shock, LEAST * start, np.maximum(CEILING * K, start))

    @abstractmethod
    def start(self, variants: int) -> Any: ...

    @abstractmethod
    def stocks(self, state: Any) -> dict[str, Stock]: ...

    @abstractmethod
    def fish(self, state: Any, t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        """Move `state` on a year. Gives `prey_catch`, `catch` and `fishing`."""

    def seasons(self, state: Any, t: int) -> dict[str, Season]:
        """Each stock is expected to stay as it is."""
        return {role: Season(one.fishable, one.fishable, 0.0) for role, one in self.stocks(state).items()}

    def step(self, state: Any, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        predator, prey = self.stocks(state).values()
        record = self.fish(state, t, *(wanted[role].sum(axis=0) for role in ROLES))
        if any(stock.demand for stock in self.setting.formulas.stocks):
            for prefix, before, after in zip(
                ("", "prey_"), (predator, prey), self.stocks(state).values(), strict=True
            ):
                record[f"{prefix}mean_stock"] = log_mean(before.fishable, after.fishable)
        return record | {
            "biomass": predator.ssb,
            "predator_biomass": predator.fishable,
            "prey_biomass": prey.fishable,
        }


class PairBiomassDynamics(PairDynamics):
    """In the annual steps of the fit. The state is a list of the two stocks."""

    def __init__(
        self, setting: Setting, variation: Variation, conditions: TwoStockEvaluation, noise: Noise
    ) -> None:
        super().__init__(setting, conditions)
        third = covariate_paths(variation, conditions, noise, self.shape)
        self.shocks = [self._shocks(noise, role, third) for role in ROLES]
        bmsy, msy = self.values["bmsy"], self.values["msy"]
        self.points, self.highest_fishing = (
            {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy},
            conditions.max_rate,
        )

    def start(self, variants: int) -> list[Array]:
        return [np.tile(self.values[f"{role}_start"], (variants, 1)) for role in ROLES]

    def stocks(self, state: list[Array]) -> dict[str, Stock]:
        return {"predator": biomass_stock(state[1]), "prey": biomass_stock(state[0])}

    def seasons(self, state: list[Array], t: int) -> dict[str, Season]:
        return {
            role: Season(state[s], self._grown(state, t, s) * self.shocks[s][t], self.shocks[s][t])
            for s, role in enumerate(ROLES)
        }

    def fish(self, state: list[Array], t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        now, catches = tuple(state), [prey_wanted, wanted]
        for s in range(len(ROLES)):
            catches[s], state[s] = self._biomass_year(now, t, s, catches[s], self.shocks[s][t])
        return {"prey_catch": catches[0], "catch": catches[1], "fishing": catches[1] / now[1]}
