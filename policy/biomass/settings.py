"""The `[evaluation]` and `[[scenarios]]` tables of a study of one stock."""

from typing import Literal

from pydantic import Field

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
    """The most that the fleet can take, as a share of the smaller of the stock before and after growth."""
    manager: Literal["noisy", "filter", "refit"] = "noisy"
    """How the assessment is simulated: as the true stock with an error (`"noisy"`), by a Kalman filter on a
    simulated survey (`"filter"`), or by an update of the whole fit each year (`"refit"`).
    Default: `"noisy"`; `"filter"` if the last five years have no survey."""
    survey_sd: float = Field(0.2, gt=0, le=3)
    """The log sd of the survey that `"filter"` uses.
    Default: 0.2, or that of the recent surveys if it is larger."""
    persistent_error: bool = True
    """Whether today's error in the scale of the stock stays in all later estimates."""


class BiomassScenario(BiomassConditions, MonitoredScenario, Scenario):
    pass


class BiomassEvaluation(BiomassConditions, MonitoredEvaluation, EvaluationSettings):
    replay_from: int | None = None
    """The past year from which the rules are replayed. Default: the first."""
