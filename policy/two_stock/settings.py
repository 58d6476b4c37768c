"""The `[policy]`, `[evaluation]`, `[[rules]]` and `[testbed]` tables of a study of two stocks."""

import string
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part
from gadus.core.settings import Settings, Text
from gadus.models.recruitment import RECRUITMENT
from gadus.models.two_stock import Objective
from gadus.policy.mse.settings import (
    MAX_F,
    EvaluationSettings,
    FishingMortality,
    HarvestRate,
    LogSd,
    Rho,
    Scenario,
)
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PRECAUTIONARY, STATUS_QUO, Rule
from gadus.policy.settings import ANNUAL_RATE, Values, rate_limit

Share = Annotated[float, Field(ge=0, le=1)]

GUARDED = "guarded"
PATHS = 9
"""The most yearly series that a simulation keeps."""
ALSO_SEEN = (
    "prey_biomass",
    "prey_ssb",
    "predator_biomass",
    *(f"last_prey_{n}" for n in ("biomass", "ssb", "tac", "catch")),
)


class TwoStockPolicy(Settings):
    objective: Objective | None = None
    """By default profit, revenue or yield, as the study allows."""
    discount: Values = Field(default_factory=lambda: [0.05])
    time: Literal["annual", "continuous"] = "annual"
    noise: bool = True
    """Whether the rules are solved under the draw's process noise."""
    max_rate: PositiveFloat | None = None
    """The cap on catch over stock: by default 0.9 in annual steps, and 3 a year in continuous time."""
    nodes: int = Field(65, ge=17, le=513)
    """Points along each stock. One more than a multiple of 4 is fastest."""
    draws: int = Field(200, ge=1, le=20_000)
    """How many draws to solve."""

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if min(self.discount) < 0.001:
            raise InputError("with two stocks each discount rate must be 0.001 or more.")
        rate_limit(self.time, self.max_rate)
        return self


class TwoStockBayes(Settings):
    cap_risk: bool = True
    """Whether the rule must keep the predator's Prob3 within `[evaluation] risk_limit`."""
    tail: float = Field(1.0, gt=0, le=1)
    """The share of draws, worst first, whose mean objective is maximised."""
    knots: int = Field(6, ge=3, le=40)
    """In each stock's rule."""


class TwoStockConditions(Settings):
    max_rate: HarvestRate = ANNUAL_RATE
    """The most that a fleet can take of a stock that is held as biomass."""
    max_f: FishingMortality = MAX_F
    """The highest fishing mortality on the test bed's predator."""
    covariate_level: NonNegativeFloat | None = None
    """The covariate's mean in the future, if not its historical one."""
    covariate_varies: bool = True


class TwoStockScenario(TwoStockConditions, Scenario):
    pass


class TwoStockEvaluation(TwoStockConditions, EvaluationSettings):
    strategy_prefixes: tuple[Text, Text] = ("plug-in-", "no-ridge-")
    """How the names of the solved strategies begin: the optimal ones, and those without the ridge."""

    @field_validator("strategy_prefixes")
    @classmethod
    def _distinct(cls, prefixes: tuple[str, str]) -> tuple[str, str]:
        if len({prefix.rstrip(string.digits) for prefix in prefixes}) < 2:
            raise InputError("must differ in more than their last digits.")
        return prefixes

    def solved_names(self, discounts: int) -> tuple[list[str], list[str]]:
        """The names of the optimal strategies and of those without the ridge, numbered by discount rate."""
        optimal, no_ridge = (
            [f"{prefix}{n + 1}" for n in range(discounts)] for prefix in self.strategy_prefixes
        )
        return optimal, no_ridge

    def built_in_rules(self, discounts: int) -> list[str]:
        optimal, no_ridge = self.solved_names(discounts)
        return [CLOSED, STATUS_QUO, ICES, *optimal, *no_ridge, GUARDED, BAYES, PRECAUTIONARY, OPTIMUM]


def _named(given: Any) -> Any:
    return {"name": "prey", **given} if isinstance(given, dict) else given


class TwoStockRule(Rule):
    """A rule for the predator, with one for the prey. Without that, the prey's fishery is closed."""

    prey: Annotated[Rule, BeforeValidator(_named)] | None = None

    @model_validator(mode="after")
    def _one_prey_rule(self) -> Self:
        if self.is_solved and self.form not in (STATUS_QUO, ICES, PRECAUTIONARY):
            raise InputError(
                f"with two stocks there is no '{self.form}' rule to vary: the solved strategies always run."
            )
        if self.prey and (self.prey.swept or self.prey.tune or self.prey.is_solved):
            raise InputError("the prey's rule takes a form with one value for each of its parameters.")
        return self


class Recruitment(Part):
    catalogue: ClassVar[Forms] = RECRUITMENT
    sd: LogSd = 0.0
    rho: Rho = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.forms) > 1:
            raise InputError("the test bed takes one form of recruitment.")
        if missing := [name for name in self.forms[0].parameters if name not in self.given]:
            raise InputError(f"needs {' and '.join(missing)}.")
        return self


_SOMEWHERE_POSITIVE = ("composition", "start_composition", "maturity", "selectivity")


class _ByAge(Settings):
    composition: list[NonNegativeFloat] = Field(min_length=2, max_length=60)
    """Each age's usual share of the biomass. The last age holds all older fish."""
    start_composition: list[NonNegativeFloat] | None = None
    """The shares in the advice year, if they are known."""
    maturity: list[Share]
    mean_biomass: PositiveFloat
    """The stock at which the effects on the other one are stated."""
    recruitment: Recruitment

    @model_validator(mode="after")
    def _same_ages(self) -> Self:
        ages = len(self.composition)
        for name, value in self:
            if isinstance(value, list) and len(value) != ages:
                raise InputError(f"{name} has {len(value)} ages, and composition has {ages}.")
            if name in _SOMEWHERE_POSITIVE and value is not None and not any(value):
                raise InputError(f"{name} must be above 0 at some age.")
        return self


class PredatorByAge(_ByAge):
    first_age: int = Field(ge=1, le=20)
    weight: list[PositiveFloat]
    catch_weight: list[PositiveFloat]
    selectivity: list[Share]
    mortality: PositiveFloat
    cannibalism: list[NonNegativeFloat] | None = None
    cannibalism_relief: Parameter = 0.0
    survival_sd: LogSd = 0.0
    condition_level: float = Field(0.0, gt=-1, lt=1)
    condition_carry: Share = 0.0
    condition_food: Parameter = 0.0
    condition_crowding: Parameter = 0.0
    condition_sd: LogSd = 0.0
    catch_condition: Share = 1.0
    """The share of a change in condition that shows in the catch weights."""
    maturity_condition: float = Field(0.0, ge=0, le=20)
    """The odds of being mature go with this power of condition."""


class PreyByAge(_ByAge):
    winter_survival: float = Field(gt=0, le=1)
    winter_predation: Parameter = 0.0
    gain: list[NonNegativeFloat]
    """Growth times survival, over a year, of the fish that do not spawn."""
    gain_sd: LogSd = 0.0
    predation: Parameter = 0.0
    gain_suppression: Parameter = 0.0
    recruitment_suppression: Parameter = 0.0


class Variation(Settings):
    """How a third stock varies: a gamma distribution, with this correlation from year to year."""

    mean: PositiveFloat = 1.0
    cv: float = Field(0.0, ge=0, le=10)
    rho: Rho = 0.0


class TestBed(Settings):
    __test__: ClassVar[bool] = False

    predator: PredatorByAge
    prey: PreyByAge
    covariate: Variation = Variation()
