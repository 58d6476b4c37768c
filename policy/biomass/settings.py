"""The `[evaluation]` and `[[scenarios]]` tables of a study of one stock."""

from typing import Literal

from pydantic import Field, NonNegativeFloat

from gadus.policy.mse.settings import (
    EvaluationSettings,
    HarvestRate,
    MonitoredEvaluation,
    MonitoredScenario,
    Monitoring,
    Scenario,
)
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PLUG_IN, PRECAUTIONARY, STATUS_QUO
from gadus.policy.settings import ANNUAL_RATE

BUILT_IN_RULES = (CLOSED, STATUS_QUO, ICES, PLUG_IN, BAYES, PRECAUTIONARY, OPTIMUM)
PATHS = 4
"""The yearly series that a simulation keeps: stock, catch, harvest rate and TAC."""


class BiomassConditions(Monitoring):
    max_rate: HarvestRate = ANNUAL_RATE
    """The most that the fleet can take, as a share of the smaller of x and x + g(x)."""
    manager: Literal["noisy", "filter", "refit"] = "noisy"
    """Whether the estimate is the truth plus noise, filters a simulated survey, or comes from a refit."""
    survey_sd: float = Field(0.2, gt=0, le=3)
    persistent_error: bool = True


class BiomassScenario(BiomassConditions, MonitoredScenario, Scenario):
    pass


class BiomassEvaluation(BiomassConditions, MonitoredEvaluation, EvaluationSettings):
    interim_catch: NonNegativeFloat | None = None
    """The catch in a year between the data and the advice."""
    replay_from: int | None = None
    """The past year from which the rules are replayed. By default the first."""
