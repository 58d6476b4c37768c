"""What both operating models of two stocks share: the assessment errors, the fleets and the accounts.

To the closed loop the predator is the stock, and the prey is the further stock `prey`. A rule also sees
`prey_biomass`, `prey_ssb` (what would be left to spawn without a catch), `predator_biomass`, and last year's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.two_stock import ROLES, Pair
from gadus.policy.mse.metrics import MONEY, STOCK
from gadus.policy.two_stock.settings import TwoStockEvaluation, Variation

LEAST = 1e-9
"""No stock falls below this share of its start, so that ratios and costs stay finite."""
SETTLING = 1 / 3
"""The share of the horizon that the long-run means and standard deviations leave out."""
LONG_RUN = {
    "predator_biomass": "predator stock",
    "tac": "predator TAC",
    "prey_biomass": "prey stock",
    "prey_tac": "prey TAC",
}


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


class Truth(NamedTuple):
    """The stocks at the start of a year, over (variant, draw)."""

    prey: Array
    prey_ssb: Array
    predator: Array
    ssb: Array
    catch_at: Callable[[Any], Array]


@dataclass
class TwoStockState:
    stocks: Any
    past: list[Truth]
    """This year's truth last, and as many earlier ones as the lag needs."""
    sums: dict[str, Any] = field(default_factory=dict)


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


def at_rate(stock: Array, rate: Any) -> Array:
    return rate * stock


def _scaled(catch_at: Callable[[Any], Array], error: Array, fishing: Any) -> Array:
    return error * catch_at(fishing)


class TwoStockModel:
    """An operating model. A subclass defines `_first`, `_truth` and `_fish`, and calls `_ready`."""

    reference: Mapping[str, Array]
    labels: Mapping[str, tuple[str, str]]
    history: Mapping[str, Any]

    def __init__(self, setting: Setting, conditions: TwoStockEvaluation, noise: Noise) -> None:
        self.setting, self.conditions = setting, conditions
        self.values = {str(name): variable.values for name, variable in setting.draws.data_vars.items()}
        self.years = setting.year + np.arange(conditions.years)
        self.draws = setting.draws["draw"].values
        self.shape = (len(self.years), len(self.draws))
        self.usual_prey = self.values["prey_mean"]
        self.errors = [self._errors(role, noise) for role in ROLES]
        self.overshoots = [conditions.overshoots(noise, self.shape, stock=role) for role in ROLES]
        self.price, self.cost = conditions.market_shocks(noise, self.shape)
        self.productivity = conditions.productivities(self.years)
        labels = {
            "biomass": ("Predator stock", STOCK),
            "catch": ("Predator catch", STOCK),
            "fishing": ("Harvest rate of the predator", "1"),
            "prey_biomass": ("Prey stock", STOCK),
            "prey_tac": ("Total allowable catch of the prey", STOCK),
            "prey_catch": ("Prey catch", STOCK),
            "first_prey_tac": ("TAC of the prey in the first year", STOCK),
            "prey_collapse_share": ("Share of years with the prey collapsed", "1"),
            "pv_profit": ("Present value of both fisheries' profit", MONEY),
            "pv_revenue": ("Present value of both fisheries' revenue", MONEY),
        }
        for name, text in LONG_RUN.items():
            labels[f"long_run_{name}"] = (f"Long-run mean of the {text}", STOCK)
            labels[f"long_run_{name}_sd"] = (f"Long-run yearly sd of the {text}", STOCK)
        self.labels = labels

    def _errors(self, role: str, noise: Noise) -> Array:
        """Estimate over truth. Estimates always have the median scale, and start at the median stock."""
        scale, start = self.values[f"{role}_mean"], self.values[f"{role}_start"]
        persistent = np.median(scale) / scale
        first = np.log(np.median(start) / start / persistent)
        return persistent * self.conditions.assessment_errors(noise, self.shape, stock=role, first=first)

    def _first(self, variants: int) -> Any:
        raise NotImplementedError

    def _truth(self, stocks: Any) -> Truth:
        raise NotImplementedError

    def _fish(self, stocks: Any, t: int, prey_wanted: Array, wanted: Array) -> dict[str, Array]:
        """Move `stocks` on a year. Gives `prey_catch`, `catch` and `fishing`."""
        raise NotImplementedError

    def _ready(self, conditions: TwoStockEvaluation, *, fmsy: Array, bmsy: Array, msy: Array) -> None:
        """The last step of `__init__`: set the reference points, and what rules see of the year before."""
        blim, collapse = conditions.blim * bmsy, conditions.collapse * bmsy
        self.reference = {"msy": msy, "blim": blim, "bmsy": bmsy, "fmsy": fmsy, "collapse": collapse}
        seen = self.observe(self.start(1), 0)
        prey_catch, catch = self.setting.last_catch
        last = {name: seen[name] for name in ("biomass", "ssb", "prey_biomass", "prey_ssb")}
        last |= {"tac": catch, "catch": catch, "prey_tac": prey_catch, "prey_catch": prey_catch}
        self.history = {f"last_{name}": value for name, value in last.items()}

    def start(self, variants: int) -> TwoStockState:
        stocks = self._first(variants)
        return TwoStockState(stocks, [self._truth(stocks)])

    def observe(self, state: TwoStockState, t: int) -> dict[str, Any]:
        truth, prey_error, error = state.past[0], self.errors[0][t], self.errors[1][t]
        prey, predator = truth.prey * prey_error, truth.predator * error
        return {
            "biomass": predator,
            "predator_biomass": predator,
            "ssb": truth.ssb * error,
            "catch_at": partial(_scaled, truth.catch_at, error),
            "prey_biomass": prey,
            "prey_ssb": truth.prey_ssb * prey_error,
            "prey_catch_at": partial(at_rate, prey),
        }

    def advance(
        self, state: TwoStockState, t: int, tac: Array, others: Mapping[str, Array]
    ) -> dict[str, Array]:
        now, prey_tac = state.past[-1], others.get("prey", np.zeros_like(tac))
        record = self._fish(state.stocks, t, prey_tac * self.overshoots[0][t], tac * self.overshoots[1][t])
        record |= {"biomass": now.ssb, "predator_biomass": now.predator, "prey_biomass": now.prey}
        self._account(state.sums, t, record | {"tac": tac, "prey_tac": prey_tac})
        state.past = [*state.past, self._truth(state.stocks)][-1 - self.conditions.lag :]
        return record

    def _account(self, sums: dict[str, Any], t: int, record: Mapping[str, Array]) -> None:
        formulas, weight = self.setting.formulas, np.exp(-self.setting.discount * t)
        collapsed = record["prey_biomass"] < self.conditions.collapse * self.usual_prey
        terms = {"prey_collapse_share": collapsed / len(self.years), "objective": 0.0}
        fisheries = (
            (record["prey_catch"], record["prey_biomass"]),
            (record["catch"], record["predator_biomass"]),
        )
        counted = {"objective": formulas.objective}
        if formulas.prey.demand and formulas.predator.demand:
            counted |= {"pv_revenue": "revenue", "pv_profit": "profit"}
        gains = {
            objective: weight
            * sum(
                stock.gain(objective, h, x, self.values, self.price[t], self.cost[t])
                for stock, (h, x) in zip(formulas.stocks, fisheries, strict=True)
            )
            for objective in set(counted.values())
        }
        terms |= {name: gains[objective] for name, objective in counted.items()}
        if t == 0:
            terms["first_prey_tac"] = record["prey_tac"]
        if t >= (first := int(SETTLING * len(self.years))):
            for name in LONG_RUN:
                terms[f"long_run_{name}"] = record[name] / (len(self.years) - first)
                terms[f"long_run_{name}_sd"] = record[name] ** 2 / (len(self.years) - first)
        for name, term in terms.items():
            sums[name] = sums.get(name, 0.0) + term

    def metrics(self, state: TwoStockState) -> dict[str, Array]:
        metrics = dict(state.sums)
        for name in LONG_RUN:
            mean, square = metrics[f"long_run_{name}"], metrics[f"long_run_{name}_sd"]
            metrics[f"long_run_{name}_sd"] = np.sqrt(np.maximum(square - mean**2, 0))
        return metrics
