"""The `[evaluation]`, `[bayes]` and `[[scenarios]]` tables: errors to simulate, and how rules are judged."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from gadus.core.noise import Noise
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
        changed = scenario.model_fields_set - {"name"}
        return self.model_copy(update={key: getattr(scenario, key) for key in changed})
