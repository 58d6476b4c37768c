"""The dynamics of two stocks: what both models of them share, and the biomass model of the fit.

The predator is the stock that the advice is for. In the biomass model, its Bmsy and MSY are those of its
growth with the prey held at its usual size.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.two_stock import CEILING, ROLES, Pair, covariate_factor, sustainable_point
from gadus.policy.mse.dynamics import Recent, Stock, biomass_stock, mean_of_ends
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

    def at_medians(self, runs: int) -> Self:
        """So many draws that all have the median of every value."""
        draws = self.draws.median("draw").expand_dims(draw=np.arange(runs))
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
    mean_stock = staticmethod(mean_of_ends)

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

    @abstractmethod
    def start(self, variants: int) -> Any: ...

    @abstractmethod
    def stocks(self, state: Any) -> dict[str, Stock]: ...

    @abstractmethod
    def fish(self, state: Any, t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        """Move `state` on a year. Gives `prey_catch`, `catch` and `fishing`."""

    def step(self, state: Any, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        predator, prey = self.stocks(state).values()
        record = self.fish(state, t, *(wanted[role].sum(axis=0) for role in ROLES))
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
        self.shocks = [
            np.exp(
                noise.series("process", f"growth {role}", self.shape, sd=self.values[f"{role}_process_sd"])
            )
            for role in ROLES
        ]
        third = covariate_paths(variation, conditions, noise, self.shape)
        self.shocks[0] *= covariate_factor(third, self.values.get("covariate_effect", 0.0))
        bmsy, msy = self.values["bmsy"], self.values["msy"]
        self.points, self.highest_fishing = (
            {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy},
            conditions.max_rate,
        )

    def start(self, variants: int) -> list[Array]:
        return [np.tile(self.values[f"{role}_start"], (variants, 1)) for role in ROLES]

    def stocks(self, state: list[Array]) -> dict[str, Stock]:
        return {"predator": biomass_stock(state[1]), "prey": biomass_stock(state[0])}

    def fish(self, state: list[Array], t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        now, catches = tuple(state), []
        for s, (stock, most) in enumerate(
            zip(self.setting.formulas.stocks, (prey_wanted, wanted), strict=True)
        ):
            x, growth = now[s], stock.surplus(now[s], now[1 - s], self.values)
            grown = np.maximum(x + np.where(growth > 0, self.productivity[t] * growth, growth), 0)
            catches.append(np.minimum(most, self.conditions.max_rate * np.minimum(x, grown)))
            start, K = self.values[f"{stock.role}_start"], self.values[f"{stock.role}_K"]
            after = (grown - catches[s]) * self.shocks[s][t]
            state[s] = np.clip(after, LEAST * start, np.maximum(CEILING * K, start))
        return {"prey_catch": catches[0], "catch": catches[1], "fishing": catches[1] / now[1]}
