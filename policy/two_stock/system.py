"""The operating models of two stocks: their fleets, their objective and their own metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from gadus.core.forms import Formula
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.models.fleet import Record
from gadus.models.two_stock import ROLES
from gadus.policy.best_estimate import FITTED_APART
from gadus.policy.fleets import Accounts, Fleets, Objective, Valuation
from gadus.policy.mse.draws import FEWEST_DRAWS, Positions, take
from gadus.policy.mse.dynamics import Stock
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import MONEY, STOCK
from gadus.policy.mse.operating_model import Measures, OperatingModel, System
from gadus.policy.rules.forms import constant_f
from gadus.policy.rules.rule import Variants
from gadus.policy.two_stock.dynamics import PairBiomassDynamics, PairDynamics, Setting
from gadus.policy.two_stock.settings import TestBed, TwoStockEvaluation, Variation
from gadus.policy.two_stock.testbed import TestBedDynamics
from gadus.policy.uncertainty.parts import log_size

_SIGNED = ("_b", "_effect")
"""The endings of the parameters of growth that can be negative."""
SETTLING = 1 / 3
"""The share of the horizon that the long-run means and standard deviations leave out."""
LONG_RUN = {
    "predator_biomass": "predator stock",
    "tac": "predator TAC",
    "prey_biomass": "prey stock",
    "prey_tac": "prey TAC",
}


class _LongRun(Measures):
    labels = {  # noqa: RUF012
        "first_prey_tac": ("TAC of the prey in the first year", STOCK),
        "prey_collapse_share": ("Share of years with the prey collapsed", "1"),
        "pv_profit": ("Present value of both fisheries' profit", MONEY),
        "pv_revenue": ("Present value of both fisheries' revenue", MONEY),
        **{f"long_run_{name}": (f"Long-run mean of the {text}", STOCK) for name, text in LONG_RUN.items()},
        **{
            f"long_run_{name}_sd": (f"Long-run yearly sd of the {text}", STOCK)
            for name, text in LONG_RUN.items()
        },
    }

    def __init__(self, dynamics: PairDynamics) -> None:
        self._years, self._collapse = len(dynamics.years), dynamics.conditions.collapse * dynamics.usual_prey

    def add(self, sums: dict[str, Any], t: int, record: Record, last_catch: Array) -> None:
        terms = {"prey_collapse_share": (record["prey_biomass"] < self._collapse) / self._years}
        if t == 0:
            terms["first_prey_tac"] = record["prey_tac"]
        if t >= (first := int(SETTLING * self._years)):
            for name in LONG_RUN:
                terms[f"long_run_{name}"] = record[name] / (self._years - first)
                terms[f"long_run_{name}_sd"] = record[name] ** 2 / (self._years - first)
        for name, term in terms.items():
            sums[name] = sums.get(name, 0.0) + term

    def results(self, sums: dict[str, Any], left: Stock, reference: Mapping[str, Array]) -> dict[str, Array]:
        for name in LONG_RUN:
            mean, square = sums[f"long_run_{name}"], sums[f"long_run_{name}_sd"]
            sums[f"long_run_{name}_sd"] = np.sqrt(np.maximum(square - mean**2, 0))
        return sums


class _EachYield(Objective):
    """Each stock's catch h counts as 2√h, as in the solver."""

    def add(self, accounts: Accounts, weight: float, total: Array) -> None:
        total += weight * sum(2 * np.sqrt(fleet.catch(accounts.record)) for fleet in accounts.fleets.each)

    def income_of(self, utility: float) -> float:
        """The total of two equal catches."""
        return 2 * (utility / 4) ** 2


def model_of(dynamics: PairDynamics, noise: Noise, value_left: Any = None, **options: Any) -> OperatingModel:
    """`value_left` is a function of the predator and the prey. `options` are those of `OperatingModel`."""
    setting, stocks = dynamics.setting, dynamics.setting.formulas.stocks
    reported = ("revenue", "profit") if all(stock.demand for stock in stocks) else ()
    each = (stock.fleet(dynamics.values, "prey_" * (stock.role == "prey")) for stock in stocks)
    fleets = Fleets(tuple(each), incomes=reported)
    objective = (
        _EachYield() if setting.formulas.objective == "yield" else Objective(setting.formulas.objective, 0.0)
    )
    valuation, measures = Valuation(objective, setting.discount, value_left), _LongRun(dynamics)
    return OperatingModel(
        dynamics, fleets, valuation, dynamics.conditions, noise, measures=measures, **options
    )


def _value_left(value: Formula, scales: list[Any], predator: Array, prey: Array) -> Array:
    return value(prey * scales[0], predator * scales[1])


@dataclass(frozen=True, eq=False)
class PairSystem(System):
    """The biomass model of the fit."""

    setting: Setting
    variation: Variation = field(default_factory=Variation)
    search_count = FEWEST_DRAWS

    @property
    def labels(self) -> Positions:
        return self.setting.draws["draw"].values

    def _part(self, chosen: Positions) -> Setting:
        return replace(self.setting, draws=take(self.setting.draws, chosen))

    def model_of(
        self,
        chosen: Positions,
        settings: Any,
        noise: Noise,
        *,
        value: Formula | None = None,
        at_median_scale: bool = False,
        **options: Any,
    ) -> OperatingModel:
        """`value` is that of the prey and the predator that are left at the end.

        With `at_median_scale`, it is of the median parameters, and each draw's stocks are put on their scale.
        """
        dynamics = PairBiomassDynamics(self._part(chosen), self.variation, settings, noise)
        means = [dynamics.values[f"{role}_mean"] for role in ROLES]
        scales = [np.median(x) / x if at_median_scale else 1.0 for x in means]
        return model_of(dynamics, noise, value and partial(_value_left, value, scales), **options)

    @property
    def at_best_estimate(self) -> "PairSystem":
        draws = self.setting.draws
        best = self.setting.at_best_estimate(len(self)).draws.assign_coords(draw=draws["draw"])
        for role in ROLES:
            best[f"{role}_start"] = draws[f"{role}_start"] / draws[f"{role}_mean"] * best[f"{role}_mean"]
        return replace(self, setting=replace(self.setting, draws=best))

    def biology(self, model: OperatingModel) -> dict[str, list[Array]]:
        values = cast(PairDynamics, model.dynamics).values
        growth = [name for name in self.parameters(model) if not FITTED_APART.match(name)]
        return {
            "stock": [log_size(values[f"{role}_start"]) for role in ROLES],
            "growth": [values[name] if name.endswith(_SIGNED) else log_size(values[name]) for name in growth],
        }

    def parameters(self, model: OperatingModel) -> dict[str, Array]:
        values, names = cast(PairDynamics, model.dynamics).values, ["covariate_effect"]
        for stock in self.setting.formulas.stocks:
            forms = {"": stock.growth, "demand_": stock.demand, "cost_": stock.cost}
            own = [part + name for part, form in forms.items() if form for name in form.parameters]
            names += [f"{stock.role}_{name}" for name in (*own, "b", "process_sd")]
        return {name: values[name] for name in names if name in values}

    def catch_at_fmsy(self, chosen: Positions, years: int, size: float = 1.0) -> Array | None:
        part = self._part(chosen)
        calm = replace(part, draws=part.draws.assign(predator_process_sd=0 * part.draws["msy"]))
        dynamics = PairBiomassDynamics(calm, Variation(), TwoStockEvaluation(years=years), Noise(0))
        predator = size * dynamics.points["bmsy"][None]
        for t in range(years):
            state = [dynamics.usual_prey[None], predator]
            record = dynamics.fish(state, t, 0 * predator, dynamics.points["fmsy"] * predator)
            predator = state[1]
        return record["catch"][0]


@dataclass(frozen=True, eq=False, kw_only=True)
class TestBedSystem(PairSystem):
    """`peak` is the predator's Fmsy, Bmsy and MSY. Without `uncertain`, parameters are at their medians."""

    __test__ = False

    bed: TestBed
    peak: tuple[float, float, float] = (1.0, 1.0, 1.0)
    uncertain: bool = True

    def model_of(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        dynamics = TestBedDynamics(
            self._part(chosen), self.bed, self.peak, settings, noise, uncertain=self.uncertain
        )
        return model_of(dynamics, noise, **options)

    @property
    def at_best_estimate(self) -> "TestBedSystem":
        return replace(self, setting=super().at_best_estimate.setting, uncertain=False)

    def catch_at_fmsy(self, chosen: Positions, years: int, size: float = 1.0) -> None:
        return None


def sustainable_peak(
    setting: Setting, bed: TestBed, *, seed: int = 0, ceiling: float = HIGHEST_F
) -> tuple[float, float, float]:
    """The constant F with the predator's highest long-run mean catch, its mean spawning stock and catch.

    The prey is not fished, estimates are exact, and all else varies as usual.
    """
    levels, years = np.append(np.arange(0.04, ceiling, 0.04), ceiling), 90
    system = TestBedSystem(setting.at_best_estimate(100), bed=bed, uncertain=False)
    model = system.model(
        TwoStockEvaluation(years=years, assessment_sd=0, max_f=ceiling, fleet_stops=False),
        Noise(seed, "reference points"),
        money=False,
    )
    cube = simulate(model, [Variants("F", constant_f, {"f": levels}, ("f",))])
    means = cube[["catch", "biomass", "fishing"]].isel(year=slice(years // 3, None)).mean(["draw", "year"])
    best = means.compute().isel(rule=int(np.argmax(means.catch.values)))
    return float(best.fishing), float(best.biomass), float(best.catch)
