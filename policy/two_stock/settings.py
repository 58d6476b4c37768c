"""The `[policy]`, `[evaluation]`, `[[rules]]` and `[testbed]` tables of a study of two stocks."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part
from gadus.core.settings import DataFile, Settings
from gadus.models.age_structured import HIGHEST_F
from gadus.models.recruitment import RECRUITMENT
from gadus.models.two_stock import PairObjective
from gadus.policy.mse.settings import (
    EvaluationSettings,
    FishingMortality,
    HarvestRate,
    LogSd,
    Rho,
    Scenario,
)
from gadus.policy.rules.rule import (
    BAYES,
    CLOSED,
    FROM_THE_STUDY,
    ICES,
    OPTIMUM,
    PRECAUTIONARY,
    STATUS_QUO,
    Rule,
)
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
    objective: PairObjective | None = None
    """What is maximised, summed over both stocks.
    Default: profit with demand and cost, revenue with demand alone, else yield."""
    discount: Values = Field(default_factory=lambda: [0.05])
    """Continuous yearly discount rates, 0.001 or more. Each gets its own optimal rules."""
    time: Literal["annual", "continuous"] = "annual"
    """The time step of the optimal rules."""
    noise: bool = True
    """Whether the rules are solved under the draw's process noise."""
    max_rate: PositiveFloat | None = None
    """The cap on catch over stock in the optimal rules.
    Default: 0.9 in annual steps, and 3 a year in continuous time."""
    nodes: int = Field(65, ge=17, le=513)
    """Grid points along each stock. One more than a multiple of 4 is fastest."""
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
    """The number of points at which each stock's rule may change its slope."""
    information: bool = True
    """Whether to work out what uncertainty costs, where it comes from, and the value of information."""


class TwoStockConditions(Settings):
    max_rate: HarvestRate = ANNUAL_RATE
    """The largest share that a fleet can take of a stock that is modelled as biomass."""
    max_f: FishingMortality = HIGHEST_F
    """The highest F on the predator of `[testbed]`."""
    covariate_level: NonNegativeFloat | None = None
    """The covariate's mean in the future. Default: its historical mean."""
    covariate_varies: bool = True
    """`false` holds the covariate constant in the future."""


class TwoStockScenario(TwoStockConditions, Scenario):
    pass


class TwoStockEvaluation(TwoStockConditions, EvaluationSettings):
    def solved_names(self, discounts: int) -> tuple[list[str], list[str]]:
        """The names of the optimal strategies and of those without the ridge, numbered by discount rate."""
        optimal, no_ridge = (
            [f"{prefix}{n + 1}" for n in range(discounts)] for prefix in ("plug-in-", "no-ridge-")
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
    """The rule for the prey: a form, with one value for each parameter. Default: no catch of prey."""

    @model_validator(mode="after")
    def _one_prey_rule(self) -> Self:
        if self.is_solved and self.form not in (STATUS_QUO, ICES, PRECAUTIONARY):
            raise InputError(
                f"with two stocks there is no '{self.form}' rule to vary: the solved strategies always run."
            )
        if self.prey and (self.prey.swept or self.prey.tune or self.prey.is_solved):
            raise InputError("the prey's rule takes a form with one value for each of its parameters.")
        if self.prey and self.prey.form in FROM_THE_STUDY:
            if self.prey.form != ICES:
                raise InputError(f"the prey has no reference points, which '{self.prey.form}' needs.")
            if not {"fmsy", "trigger"} <= set(self.prey.values):
                raise InputError("the prey has no reference points, so its rule must state fmsy and trigger.")
        return self


class Recruitment(Part):
    catalogue: ClassVar[Forms] = RECRUITMENT
    sd: LogSd = 0.0
    """The stationary sd of the log deviations."""
    rho: Rho = 0.0
    """The autocorrelation of the log deviations."""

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
    """Each age's share of the biomass in the advice year. Default: `composition`."""
    maturity: list[Share]
    """The usual share that is mature, one value for each age."""
    mean_biomass: PositiveFloat
    """The usual size of this stock. Effects of density and on the other stock are relative to it."""
    recruitment: Recruitment
    """This stock's recruitment."""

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
    """The age of the recruits."""
    weight: list[PositiveFloat]
    """The usual weight in the stock, one value for each age."""
    catch_weight: list[PositiveFloat]
    """The usual weight in the catch, one value for each age."""
    selectivity: list[Share]
    """F as a share of that on fully selected fish, one value for each age."""
    mortality: PositiveFloat | list[PositiveFloat]
    """Natural mortality per year, without cannibalism: one value, or one for each age."""
    cannibalism: list[NonNegativeFloat] | None = None
    """Mortality from cannibalism at the usual density and food, one value for each age."""
    cannibalism_relief: Parameter = 0.0
    """Cannibalism is multiplied by exp(−cannibalism_relief · food). Food is the prey per predator over its
    usual value, minus 1."""
    survival_sd: LogSd = 0.0
    """The log sd of yearly noise in survival, at each age."""
    condition_level: float = Field(0.0, gt=-1, lt=1)
    """A constant that is added to condition each year. Condition is weight over the usual weight at that
    age."""
    condition_carry: Share = 0.0
    """The share of a cohort's deviation in condition that it keeps for a year."""
    condition_food: Parameter = 0.0
    """The gain in condition when the prey per predator is twice its usual value."""
    condition_crowding: Parameter = 0.0
    """The loss in condition when the predator is twice its usual size."""
    condition_sd: LogSd = 0.0
    """The sd of the yearly shock to condition."""
    catch_condition: Share = 1.0
    """The share of a change in condition that shows in the catch weights."""
    maturity_condition: float = Field(0.0, ge=0, le=20)
    """The odds of being mature are in proportion to this power of condition."""


class PreyByAge(_ByAge):
    winter_survival: float = Field(gt=0, le=1)
    """The share of the maturing biomass that survives to the fishery, at the usual predator stock."""
    winter_predation: Parameter = 0.0
    """That survival is multiplied by exp(−winter_predation · (d − 1)), where d is the predator over its usual
    size."""
    gain: list[NonNegativeFloat]
    """Growth times survival, over a year, of the fish that do not spawn. One value for each age."""
    gain_sd: LogSd = 0.0
    """The log sd of yearly noise in `gain`."""
    predation: Parameter = 0.0
    """`gain` is multiplied by exp(−predation · (d − 1)), where d is the predator over its usual size."""
    gain_suppression: Parameter = 0.0
    """`gain` is multiplied by exp(−gain_suppression · (z − 1)), where z is the covariate over its mean."""
    recruitment_suppression: Parameter = 0.0
    """Recruitment is multiplied by exp(−recruitment_suppression · (z − 1)), where z is the covariate over its
    mean."""


class Variation(Settings):
    """How a third stock varies: a gamma distribution, with this correlation from year to year."""

    mean: PositiveFloat = 1.0
    """The covariate's historical mean."""
    cv: float = Field(0.0, ge=0, le=10)
    """The CV of its gamma distribution."""
    rho: Rho = 0.0
    """Its correlation from one year to the next."""


class TestBed(Settings):
    __test__: ClassVar[bool] = False

    assessment: DataFile | None = None
    """A study of the predator by age, or its results. `predator` is then estimated from it."""
    predator: PredatorByAge | None = None
    """The predator, by age."""
    prey: PreyByAge | None = None
    """The prey, by age. It spawns once and dies. Default: the prey follows its fitted biomass model."""
    covariate: Variation = Variation()
    """How the third stock varies, for a prey by age."""

    @model_validator(mode="after")
    def _one_predator(self) -> Self:
        if (self.assessment is None) == (self.predator is None):
            raise InputError("give the predator once: as `assessment`, or as the table [testbed.predator].")
        return self

    @property
    def by_age(self) -> PredatorByAge:
        """The predator, once it is known."""
        assert self.predator is not None
        return self.predator
