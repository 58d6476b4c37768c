"""The `[evaluation]`, `[bayes]` and `[[scenarios]]` tables: errors to simulate, and how rules are judged."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.parameters import Parameter, Prior, central_90
from gadus.core.settings import Settings, Text
from gadus.core.types import Array
from gadus.policy.reference.in_use import Basis

LogSd = Annotated[float, Field(ge=0, le=3)]
Rho = Annotated[float, Field(gt=-1, lt=1)]
HarvestRate = Annotated[float, Field(gt=0, lt=1)]
FishingMortality = Annotated[float, Field(gt=0, le=10)]

BASE_SCENARIO = "base"
"""The usual name of the conditions in `[evaluation]` itself, where a study has scenarios."""

REFIT, WITH_AGES = "refit", "ages"
REFIT_DRAWS = 200
"""The usual number of simulations with refits."""

MAX_YEARS = 1000
MAX_DRAWS = 200_000
MAX_CELLS = 500_000_000
"""The most numbers that a cube may hold in memory: 4 GB."""


class Conditions(Settings):
    """The errors and shocks that any operating model applies. All noise is log-normal with median 1."""

    assessment_sd: LogSd = 0.15
    """The log sd of the yearly assessment error. Default: 0.15, or the fit's own if it is larger."""
    assessment_rho: Rho = 0.5
    """The autocorrelation of the assessment error. Default: 0.5, or the fit's own if it is larger."""
    assessment_bias: PositiveFloat = 1.0
    """Future estimates as a multiple of the true stock. Today's estimate stays as it is."""
    lag: int = Field(0, ge=0, le=10)
    """Years between the stock that was assessed and the TAC."""
    overshoot: PositiveFloat = 1.0
    """Implementation error: the catch as a multiple of the TAC."""
    overshoot_sd: LogSd = 0.0
    """The log sd of the yearly implementation error."""
    overshoot_rho: Rho = 0.0
    """The autocorrelation of the implementation error."""
    price_factor: PositiveFloat = 1.0
    """Future prices, as a multiple of those that the demand curve gives."""
    cost_factor: PositiveFloat = 1.0
    """Future costs, as a multiple of those that the cost function gives."""
    fleet_stops: bool = True
    """Whether fishing ends, short of the TAC, where the year's revenue would no longer cover its variable
    cost."""
    price_sd: LogSd = 0.0
    """The log sd of yearly noise in the price."""
    cost_sd: LogSd = 0.0
    """The log sd of yearly noise in the cost."""
    productivity: NonNegativeFloat = 1.0
    """A multiplier of surplus production, or of recruitment, from `productivity_year` on."""
    productivity_year: int | None = None
    """The first year in which `productivity` acts. Default: the first simulated year."""

    def assessment_errors(
        self, noise: Noise, shape: tuple[int, int], *, stock: str = "", first: Array | None = None
    ) -> Array:
        """Estimate over truth, by (year, draw). `first` is the first year's log error, if it is known."""
        sd, rho = self.assessment_sd, self.assessment_rho
        errors = noise.series("assessment", f"estimate {stock}", shape, sd=sd, rho=rho, first=first)
        return self.assessment_bias * np.exp(errors)

    def overshoots(self, noise: Noise, shape: tuple[int, int], *, stock: str = "") -> Array:
        """Catch over TAC, by (year, draw)."""
        errors = noise.series(
            "process", f"overshoot {stock}", shape, sd=self.overshoot_sd, rho=self.overshoot_rho
        )
        return self.overshoot * np.exp(errors)

    def market_factors(self, noise: Noise, shape: tuple[int, int]) -> tuple[Array, Array] | None:
        """Multipliers of price and of cost, by (year, draw). None if they are all 1."""
        if (self.price_factor, self.cost_factor, self.price_sd, self.cost_sd) == (1, 1, 0, 0):
            return None
        return (
            self.price_factor * np.exp(noise.series("process", "price", shape, sd=self.price_sd)),
            self.cost_factor * np.exp(noise.series("process", "cost", shape, sd=self.cost_sd)),
        )

    def productivities(self, years: NDArray[np.int64]) -> Array:
        shifted = years >= (years[0] if self.productivity_year is None else self.productivity_year)
        return np.where(shifted, self.productivity, 1.0)


class Scenario(Conditions):
    """Other conditions under which to test the same rules. Keys left out stay as in `[evaluation]`."""

    name: Text = Field(min_length=1)
    """The name of the scenario in the results."""
    discount: float | None = Field(None, ge=0, le=2)
    """The discount rate, in place of the first in `[policy]`."""


def _function(given: Any) -> Any:
    if given is not None and not callable(given):
        raise InputError(f"expected a Python function of a table of the data; got {given!r}.")
    return given


class Monitoring(Settings):
    """How the data of future years differ from the real ones, and how they are assessed."""

    manager: str = "noisy"
    """How the assessment is simulated."""
    estimator: Annotated[Any, AfterValidator(_function)] = None
    """Your own assessment, which is run each simulated year in place of the built-in one."""
    catchability_trend: float = Field(0.0, ge=-0.5, le=0.5)
    """The future yearly change in the surveys' log catchability. The assessment does not know of it."""
    index_power: float = Field(1.0, gt=0, le=5)
    """Future surveys follow changes in the stock to this power. Below 1 they are hyperstable."""
    unreported: float = Field(0.0, ge=0, le=10)
    """The catch that is taken and never reported, as a share of the reported one."""
    survey_error: float = Field(1.0, ge=0.01, le=10)
    """A multiplier of the log sd of future surveys."""
    survey_interval: int | None = Field(None, ge=1, le=50)
    """Years from one future survey to the next. Default: as in the data."""
    survey_stops: int | None = None
    """The first year without the surveys."""
    changed_surveys: list[str] | None = Field(None, min_length=1)
    """The surveys to which `catchability_trend`, `index_power`, `survey_error`, `survey_interval` and
    `survey_stops` apply. Default: all."""
    weight: NonNegativeFloat | None = None
    """The weight of this operating model in the pooled results.
    Default: 1 in `[evaluation]`; a scenario without a weight is not pooled."""

    @model_validator(mode="before")
    @classmethod
    def _refits_if_needed(cls, given: Any) -> Any:
        needs = [
            key for key in ("estimator", "operating_model") if isinstance(given, dict) and given.get(key)
        ]
        if needs and given.get("manager", REFIT) != REFIT:
            raise InputError(f'{needs[0]} goes with manager = "refit".')
        return {**given, "manager": REFIT} if needs else given


SURVEY_DESIGN = ("survey_error", "survey_interval", "survey_stops")
SURVEY_KEYS = (*SURVEY_DESIGN, "catchability_trend", "index_power")


class MonitoredEvaluation(Monitoring):
    rule_indices: list[str] | None = Field(None, min_length=1)
    """The indices that empirical rules use, joined into one. Default: all that continue."""
    length_ratio: PositiveFloat | None = None
    """Today's mean length in the catch over that at F = M, which the rule `rfb` needs."""


def refits(settings: Any, scenarios: Sequence[Scenario]) -> bool:
    return any(getattr(table, "manager", "") == REFIT for table in (settings, *scenarios))


def _positive(value: float | Prior) -> float | Prior:
    if not (value.log if isinstance(value, Prior) else value > 0):
        raise InputError("must be above 0, or have a prior that is (median and cv).")
    return value


Positive = Annotated[Parameter, AfterValidator(_positive)]


class LifeHistory(Settings):
    """Of an operating model with ages. A key that is left out gets a wide prior."""

    natural_mortality: Positive | None = None
    """M per year. Default: that of `[growth]`, or median 0.22, log sd 0.5."""
    bertalanffy_k: Positive | None = None
    """Von Bertalanffy's k. Default: M/1.5, log sd 0.25."""
    maturity_age: Positive | None = None
    """The age at which half of the fish are mature. Default: the age at 50% to 70% of the largest length."""
    selection_age: Positive | None = None
    """The age at which F is half of its full value. Default: 0.85 × the age at maturity, log sd 0.25."""
    steepness: Parameter | None = None
    """The steepness of the Beverton–Holt curve. Default: central 90% from 0.5 to 0.9."""
    recruitment_sd: Positive | None = None
    """The log sd of recruitment. Default: median 0.5, log sd 0.25."""

    @model_validator(mode="after")
    def _steep(self) -> Self:
        if self.steepness is not None and not all(0.2 < end < 1 for end in central_90(self.steepness)):
            raise InputError("steepness, or the central 90% of its prior, must lie between 0.2 and 1.")
        return self


def _operating_model(given: Any) -> Any:
    if not isinstance(given, str | Path | None):
        raise InputError(f'expected "{WITH_AGES}", or the name of a study or of its results; got {given!r}.')
    return given if given in (None, WITH_AGES) else Path(given or "")


class MonitoredScenario(Monitoring):
    operating_model: Annotated[Any, BeforeValidator(_operating_model)] = None
    """What stands for the true stock: `"ages"` for generated stocks with ages, or the path of another study
    or of its results. Default: this study's fit."""
    life_history: LifeHistory | None = None
    """The biology of the stocks that `operating_model = "ages"` generates."""

    @model_validator(mode="after")
    def _has_ages(self) -> Self:
        if self.life_history is not None and self.operating_model != WITH_AGES:
            raise InputError(f'life_history goes with operating_model = "{WITH_AGES}".')
        return self


class BayesSettings(Settings):
    cap_risk: bool = True
    """Whether the rule `bayes` must keep Prob3 within `[evaluation] risk_limit`."""
    tail: float = Field(1.0, gt=0, le=1)
    """The share of draws, worst first, whose mean objective is maximised. Below 1 is risk-averse."""
    knots: int = Field(10, ge=3, le=40)
    """The number of points at which the rule may change its slope."""
    information: bool = True
    """Whether to work out what uncertainty costs, where it comes from, the value of information, and the TAC
    under other choices of model."""


class EvaluationSettings(Conditions):
    years: int = Field(30, ge=1, le=MAX_YEARS)
    """The number of simulated years."""
    risk_limit: float = Field(0.05, gt=0, le=1)
    """The limit on Prob3: the highest yearly probability that the stock is below Blim."""
    overfishing_limit: float = Field(0.4, gt=0, le=1)
    """The highest probability of F above Fmsy that the precautionary rule allows in the advice year."""
    max_rise: NonNegativeFloat = 0.15
    """The precautionary rule's largest yearly rise, as a share of MSY. No rise takes the TAC past MSY.
    Both limits grow in proportion to a stock that is clearly above Bmsy."""
    advice: str | None = None
    """The name of the rule whose TAC is the advice. Default: `"precautionary"`."""
    collapse: PositiveFloat = 0.1
    """The stock below which it has collapsed, as a share of Bmsy; for a prey, of its usual size."""
    draws: int | None = Field(None, ge=1, le=MAX_DRAWS)
    """The number of simulations. If it is above the number of draws, they are repeated with new noise.
    It changes no first TAC.
    Default: half the posterior, at least 1,000; 200 with refits."""
    paths: bool = True
    """Whether to keep each simulation's yearly paths. `false` keeps the metrics alone."""
    options: list[NonNegativeFloat] | None = Field(None, min_length=1, max_length=500)
    """The TACs of the catch-options table. Default: chosen by gadus."""

    _basis: Basis = Basis()
    _discount: float | None = None

    @property
    def discount(self) -> float | None:
        """A scenario's own rate, if it has one."""
        return self._discount

    def taking_every_tac(self) -> Self:
        return self.model_copy(update={"fleet_stops": False})

    @property
    def basis(self) -> Basis:
        """The reference points in use, and the assumptions of the forecast."""
        return self._basis

    def on(self, basis: Basis) -> Self:
        settings = self.model_copy()
        settings._basis = basis
        return settings

    def levels(self, points: Mapping[str, Array]) -> dict[str, Array]:
        """The reference points in use and the level of collapse, by draw, from the draws' own points."""
        found = self.basis.levels(points)
        return found | {"collapse": self.collapse * found["bmsy"]}

    def with_defaults(self, **found: Any) -> Self:
        """With these values for the keys that the study leaves out."""
        return self.model_copy(update={k: v for k, v in found.items() if k not in self.model_fields_set})

    def no_surer_than(self, sd: float, rho: float = 0.0) -> Self:
        """With the assessment error's sd and autocorrelation raised to these, unless the study sets them."""
        worst = max(self.assessment_sd, min(sd, 3.0)), max(self.assessment_rho, min(rho, 0.95))
        return self.with_defaults(assessment_sd=round(worst[0], 3), assessment_rho=round(worst[1], 3))

    def under(self, scenario: Scenario) -> Self:
        changed = scenario.model_fields_set - {"name", "operating_model", "life_history", "discount"}
        settings = self.model_copy(update={key: getattr(scenario, key) for key in changed})
        settings._discount = scenario.discount
        return settings
