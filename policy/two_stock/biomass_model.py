"""The two-stock biomass model as an operating model, in the annual steps of its fit.

The predator's Bmsy and MSY are those of its growth with the prey held at its usual size.
"""

from functools import partial

import numpy as np

from gadus.core.forms import Formula
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.two_stock import CEILING, ROLES, covariate_factor
from gadus.policy.mse.metrics import MONEY, STOCK
from gadus.policy.two_stock.operating_model import (
    LEAST,
    Setting,
    Truth,
    TwoStockModel,
    TwoStockState,
    at_rate,
    covariate_paths,
)
from gadus.policy.two_stock.settings import TwoStockEvaluation, Variation


class TwoStockBiomassModel(TwoStockModel):
    def __init__(
        self, setting: Setting, variation: Variation, conditions: TwoStockEvaluation, noise: Noise
    ) -> None:
        super().__init__(setting, conditions, noise)
        self.shocks = [
            np.exp(
                noise.series("process", f"growth {role}", self.shape, sd=self.values[f"{role}_process_sd"])
            )
            for role in ROLES
        ]
        third = covariate_paths(variation, conditions, noise, self.shape)
        self.shocks[0] *= covariate_factor(third, self.values.get("covariate_effect", 0.0))
        bmsy, msy = self.values["bmsy"], self.values["msy"]
        self._ready(conditions, fmsy=msy / bmsy, bmsy=bmsy, msy=msy)

    def _first(self, variants: int) -> list[Array]:
        return [np.tile(self.values[f"{role}_start"], (variants, 1)) for role in ROLES]

    def _truth(self, stocks: list[Array]) -> Truth:
        x, y = stocks
        return Truth(x, x, y, y, partial(at_rate, y))

    def _fish(self, stocks: list[Array], t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        now, catches = tuple(stocks), []
        for s, (stock, most) in enumerate(
            zip(self.setting.formulas.stocks, (prey_wanted, wanted), strict=True)
        ):
            x, growth = now[s], stock.surplus(now[s], now[1 - s], self.values)
            grown = np.maximum(x + np.where(growth > 0, self.productivity[t] * growth, growth), 0)
            catches.append(np.minimum(most, self.conditions.max_rate * np.minimum(x, grown)))
            start, K = self.values[f"{stock.role}_start"], self.values[f"{stock.role}_K"]
            after = (grown - catches[s]) * self.shocks[s][t]
            stocks[s] = np.clip(after, LEAST * start, np.maximum(CEILING * K, start))
        return {"prey_catch": catches[0], "catch": catches[1], "fishing": catches[1] / now[1]}


class ValuedModel(TwoStockBiomassModel):
    """Its objective counts the `value` of the stocks that are left, so that it does not pay to empty them.

    With `at_median_scale`, that value is of the median parameters, and each draw's stocks are put on their
    scale. With `perfect`, rules see the true stocks.
    """

    def __init__(
        self,
        setting: Setting,
        variation: Variation,
        conditions: TwoStockEvaluation,
        noise: Noise,
        *,
        value: Formula,
        at_median_scale: bool = False,
        perfect: bool = False,
    ) -> None:
        super().__init__(
            setting, variation, conditions.model_copy(update={"lag": 0} if perfect else {}), noise
        )
        if perfect:
            self.errors = [np.ones(self.shape)] * 2
        means = [self.values[f"{role}_mean"] for role in ROLES]
        self._value, self._scales = value, [np.median(x) / x if at_median_scale else 1.0 for x in means]
        self.income_unit = STOCK if setting.formulas.objective == "yield" else MONEY

    def metrics(self, state: TwoStockState) -> dict[str, Array]:
        metrics = super().metrics(state)
        left = self._value(*(x * scale for x, scale in zip(state.stocks, self._scales, strict=True)))
        weight = np.exp(-self.setting.discount * len(self.years))
        return metrics | {"objective": metrics["objective"] + weight * left}

    def steady_income(self, objective: float) -> float:
        """For yield, the total of two equal catches that have this value."""
        yearly = float(-np.expm1(-self.setting.discount) * objective)
        return 2 * (yearly / 4) ** 2 if self.setting.formulas.objective == "yield" else yearly
