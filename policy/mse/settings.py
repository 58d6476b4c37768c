"""The `[evaluation]`, `[bayes]` and `[[scenarios]]` tables: errors to simulate, and how rules are judged."""

from collections.abc import Sequence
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

LogSd = Annotated[float, Field(ge=0, le=3)]
Rho = Annotated[float, Field(gt=-1, lt=1)]
HarvestRate = Annotated[float, Field(gt=0, lt=1)]
FishingMortality = Annotated[float, Field(gt=0, le=10)]

MAX_F = 1.5
"""The default for the highest fishing mortality that a fleet can exert."""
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
    assessment_rho: Rho = 0.5
    assessment_bias: PositiveFloat = 1.0
    """The estimate as a multiple of the truth."""
    lag: int = Field(0, ge=0, le=10)
    """Years between the stock that was assessed and the TAC."""
    overshoot: PositiveFloat = 1.0
    """The catch as a multiple of the TAC."""
    overshoot_sd: LogSd = 0.0
    overshoot_rho: Rho = 0.0
    price_sd: LogSd = 0.0
    cost_sd: LogSd = 0.0
    productivity: NonNegativeFloat = 1.0
    """A multiplier of surplus growth, or of recruitment, from `productivity_year` on."""
    productivity_year: int | None = None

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

    def market_shocks(self, noise: Noise, shape: tuple[int, int]) -> tuple[Array, Array]:
        """Multipliers of price and of cost, by (year, draw)."""
        return (
            np.exp(noise.series("process", "price", shape, sd=self.price_sd)),
            np.exp(noise.series("process", "cost", shape, sd=self.cost_sd)),
        )

    def productivities(self, years: NDArray[np.int64]) -> Array:
        shifted = years >= (years[0] if self.productivity_year is None else self.productivity_year)
        return np.where(shifted, self.productivity, 1.0)


class Scenario(Conditions):
    """Other conditions under which to test the same rules. Keys left out stay as in `[evaluation]`."""

    name: Text = Field(min_length=1)


def _function(given: Any) -> Any:
    if given is not None and not callable(given):
        raise InputError(f"expected a Python function of a table of the data; got {given!r}.")
    return given


class Monitoring(Settings):
    """How the data of future years differ from the real ones, and how they are assessed."""

    manager: str = "noisy"
    estimator: Annotated[Any, AfterValidator(_function)] = None
    """A user's assessment, which refits in place of the built-in one."""
    catchability_trend: float = Field(0.0, ge=-0.5, le=0.5)
    """The yearly change in the log catchability of the surveys, of which the manager does not know."""
    index_power: float = Field(1.0, gt=0, le=5)
    """Surveys follow changes in the stock to this power. Below 1 they are hyperstable."""
    unreported: float = Field(0.0, ge=0, le=10)
    """The catch that is taken and never reported, as a share of the reported one."""
    survey_error: float = Field(1.0, ge=0.01, le=10)
    """A multiplier of the log sd of the surveys."""
    survey_interval: int | None = Field(None, ge=1, le=50)
    survey_stops: int | None = None
    """The first year without the surveys."""
    changed_surveys: list[str] | None = Field(None, min_length=1)
    """The surveys to which the keys above apply. By default all."""
    weight: NonNegativeFloat | None = None
    """Of this operating model, in the pooled results."""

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
    """The indices that rules see, joined into one. By default all that go on."""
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
    bertalanffy_k: Positive | None = None
    maturity_age: Positive | None = None
    selection_age: Positive | None = None
    steepness: Parameter | None = None
    recruitment_sd: Positive | None = None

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
    """What stands for the true stock: a stock with ages, or another study's fit. By default this one's."""
    life_history: LifeHistory | None = None

    @model_validator(mode="after")
    def _has_ages(self) -> Self:
        if self.life_history is not None and self.operating_model != WITH_AGES:
            raise InputError(f'life_history goes with operating_model = "{WITH_AGES}".')
        return self


class BayesSettings(Settings):
    cap_risk: bool = True
    """Whether the rule must keep Prob3 within `[evaluation] risk_limit`."""
    tail: float = Field(1.0, gt=0, le=1)
    """The share of draws, worst first, whose mean objective is maximised. Below 1 is risk-averse."""
    knots: int = Field(10, ge=3, le=40)
    information: bool = True
    """Whether to work out the value of information."""


class EvaluationSettings(Conditions):
    years: int = Field(30, ge=1, le=MAX_YEARS)
    risk_limit: float = Field(0.05, gt=0, le=1)
    overfishing_limit: float = Field(0.4, gt=0, le=1)
    """The highest chance of F above Fmsy that the precautionary rule takes, in the advice year."""
    max_rise: NonNegativeFloat = 0.15
    """That rule's largest yearly rise, as a share of MSY. No rise takes the TAC past MSY."""
    advice: str | None = None
    """The rule whose TAC is the advice. By default the precautionary rule."""
    blim: PositiveFloat = 0.3
    """Blim, as a share of each draw's Bmsy; with two stocks, the predator's."""
    collapse: PositiveFloat = 0.1
    """The stock below which it has collapsed, as a share of Bmsy; for a prey, of its usual size."""
    draws: int | None = Field(None, ge=1, le=MAX_DRAWS)
    """How many draws to simulate."""
    paths: bool = True
    """Whether to keep each draw's paths, or the metrics alone."""
    options: list[NonNegativeFloat] | None = Field(None, min_length=1, max_length=500)
    """The TACs of the catch-options table, if not the default ones."""

    def with_defaults(self, **found: Any) -> Self:
        """With these values for the keys that the study leaves out."""
        return self.model_copy(update={k: v for k, v in found.items() if k not in self.model_fields_set})

    def no_surer_than(self, sd: float, rho: float = 0.0) -> Self:
        """With the assessment error's sd and autocorrelation raised to these, unless the study sets them."""
        worst = max(self.assessment_sd, min(sd, 3.0)), max(self.assessment_rho, min(rho, 0.95))
        return self.with_defaults(assessment_sd=round(worst[0], 3), assessment_rho=round(worst[1], 3))

    def under(self, scenario: Scenario) -> Self:
        changed = scenario.model_fields_set - {"name", "operating_model", "life_history"}
        return self.model_copy(update={key: getattr(scenario, key) for key in changed})
