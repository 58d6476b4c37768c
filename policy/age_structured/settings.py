"""The `[policy]`, `[evaluation]` and `[[scenarios]]` tables of an age-structured study."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from gadus.core.errors import InputError
from gadus.core.settings import Settings
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.policy.mse.settings import (
    Conditions,
    EvaluationSettings,
    FishingMortality,
    MonitoredEvaluation,
    MonitoredScenario,
    Monitoring,
    Scenario,
)
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PLUG_IN, PRECAUTIONARY, STATUS_QUO

TUNED = "tuned"
BUILT_IN_RULES = (CLOSED, STATUS_QUO, ICES, TUNED, PLUG_IN, BAYES, PRECAUTIONARY, OPTIMUM)
PATHS = 7
"""The most yearly series that a simulation keeps."""

Discount = Annotated[float, Field(ge=0, le=2)]


class AgeStructuredPolicy(Settings):
    objective: Literal["yield", "revenue", "profit", "value-added", "surplus"] | None = None
    """What the rules maximise.
    Default: profit with demand and cost, revenue with demand alone, else yield."""
    sigma: NonNegativeFloat | None = None
    """Aversion to swings in income: the σ of CRRA utility. Default: 0.5 for yield, else 0."""
    discount: Discount | Annotated[list[Discount], Field(min_length=1)] = 0.05
    """Continuous yearly discount rates. Each of a list gets its own feedback rules, and the first is for the
    optimal paths and the advice."""
    share: float = Field(1.0, gt=0, le=1)
    """The share of the catch that is taken by the fleet whose profit counts."""
    noise: bool = True
    """Whether the feedback rules are solved under the draw's noise."""
    factor_share: float | None = Field(None, ge=0, le=1)
    """The share of cost that pays labour and capital, and so counts as value added."""
    adjustment_years: int = Field(11, ge=2, le=25)
    """An optimal path reaches its long-run F in this year, counted from the start."""
    adjustment_sigmas: list[PositiveFloat] = Field(default_factory=list, max_length=5)
    """For each of these values of σ, a further optimal path to the long-run F is solved."""
    draws: int = Field(100, ge=1, le=1000)
    """How many draws get a feedback rule and optimal paths of their own."""

    @property
    def discounts(self) -> list[float]:
        return list(dict.fromkeys(self.discount)) if isinstance(self.discount, list) else [self.discount]

    @field_validator("adjustment_sigmas")
    @classmethod
    def _distinct(cls, sigmas: list[float]) -> list[float]:
        if len({f"{sigma:g}" for sigma in sigmas}) < len(sigmas):
            raise InputError("must not have a value twice.")
        return sigmas


class AgeStructuredConditions(Conditions, Monitoring):
    manager: Literal["noisy", "refit"] = "noisy"
    """How the assessment is simulated: as the true stock with an error (`"noisy"`), or by an update each year
    on simulated data (`"refit"`)."""
    max_f: FishingMortality = HIGHEST_F
    """The highest F that the fleet can exert, whatever the TAC. A year at this F counts as overfishing."""
    crowding: bool = True
    """Whether `[stock] crowding` acts."""


class AgeStructuredScenario(Scenario, AgeStructuredConditions, MonitoredScenario):
    pass


class AgeStructuredEvaluation(EvaluationSettings, AgeStructuredConditions, MonitoredEvaluation):
    collapse_ssb: PositiveFloat | None = None
    """The spawning stock below which the stock has collapsed, in place of `collapse`."""
    catch_goal: PositiveFloat | None = None
    """A catch. The metrics then include the probability and the first year of passing it."""
    replay_from: int | None = None
    """The past year from which the rules are replayed. Default: the first whose tables are complete."""
    long_run_years: int = Field(7, ge=1)
    """The means of so many last years stand for the long run, and go on for ever in the objective."""

    def levels(self, points: Mapping[str, Array]) -> dict[str, Array]:
        found = super().levels(points)
        if self.collapse_ssb:
            found["collapse"] = np.full(len(found["blim"]), self.collapse_ssb)
        elif "blim" in points:  # a stock with a history
            found["collapse"] = np.minimum(found["collapse"], found["blim"] / 3)
        return found
