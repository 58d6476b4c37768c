"""The study of a stock by age, with a prey and a bycatch species if it has them."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.settings import Settings, Source
from gadus.data.options import Options
from gadus.estimation.age_structured.assessment.settings import (
    AgeFitSettings,
    AssessmentSettings,
    SurveySettings,
)
from gadus.estimation.age_structured.settings import (
    BycatchSettings,
    CostByAge,
    DemandByAge,
    PreySettings,
    WeightSettings,
)
from gadus.estimation.age_structured.summary.settings import LifeHistorySettings
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.pipeline.kind import Stage, Study
from gadus.policy.age_structured.settings import (
    BUILT_IN_RULES,
    AgeStructuredEvaluation,
    AgeStructuredPolicy,
    AgeStructuredScenario,
)
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.mse.validation import check_names
from gadus.policy.rules.rule import Rule
from gadus.policy.settings import choose_objective

Share = Annotated[float, Field(ge=0, le=1)]
LogSd = Annotated[float, Field(ge=0, le=2)]
TABLES = ("numbers", "fishing", "catch", "natural_mortality", "weight", "stock_weight", "maturity")
ASSESSED_ONLY = (
    "folder",
    "surveys",
    "f_before_spawning",
    "m_before_spawning",
    "landed_share",
    "landings_weight",
    "discards_weight",
    "total_catch",
)
POOLED = ["ricker", "beverton-holt", "hockey-stick"]


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple | Mapping) else [given]


class AgeData(Settings, Options):
    """Tables by year and age, and the keys that say how to read them.

    With `numbers`, they are another assessment's output. Without, the stock is assessed from its catch at age
    and its surveys. A summary table in `file` takes the place of them all.
    """

    file: Source | None = None
    """A yearly table with catch, ssb and recruits."""
    folder: Source | None = None
    """A folder, or a workbook, in which the tables that are not named here are found by their usual names."""
    numbers: Source | None = None
    fishing: Source | None = None
    catch: Source | None = None
    """In numbers. With `numbers`, one of `fishing` and `catch` is enough."""
    natural_mortality: Source | None = None
    weight: Source | None = None
    """In the catch."""
    stock_weight: Source | None = None
    maturity: Source | None = None
    surveys: Annotated[list[Source] | dict[str, Source], BeforeValidator(_listed)] | None = None
    f_before_spawning: Source | None = None
    m_before_spawning: Source | None = None
    landed_share: Source | None = None
    """Of the catch in numbers."""
    landings_weight: Source | None = None
    discards_weight: Source | None = None
    total_catch: Source | None = None
    """In weight, by year. It is used only to check the units."""
    scale: PositiveFloat = 1.0
    """Multiplies numbers and catches. With thousands and kilograms, 0.001 gives kilotonnes."""

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.file is not None:
            if others := [
                key
                for key in (*TABLES, *ASSESSED_ONLY, "scale")
                if getattr(self, key) is not None and (key != "scale" or self.scale != 1)
            ]:
                raise InputError(
                    f"file is a summary table, which takes the place of {others[0]}. Give one of them."
                )
            return self
        if self.numbers is None:
            if self.fishing is not None:
                raise InputError("fishing is part of an assessment's output, and needs its numbers too.")
            needed = () if self.folder is not None else ("catch", "weight", "surveys")
            if missing := [key for key in needed if getattr(self, key) is None]:
                raise InputError(
                    f"needs {' and '.join(missing)} to assess the stock, or a folder that holds them. To use "
                    "another assessment's output, give its numbers, or its summary table as file."
                )
            return self
        if unused := [key for key in ASSESSED_ONLY if getattr(self, key) is not None]:
            raise InputError(
                f"{unused[0]} is for a stock that gadus assesses, so leave out either it or numbers."
            )
        if self.weight is None:
            raise InputError("weight: is needed.")
        if self.fishing is None and self.catch is None:
            raise InputError("needs fishing (F at age) or catch (numbers caught at age).")
        return self


class Crowding(Settings):
    """Weights fall in a straight line to the share `least`, as the spawning stock goes from start to end."""

    start: NonNegativeFloat
    end: PositiveFloat
    least: float = Field(gt=0, le=1)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start >= self.end:
            raise InputError("start must be below end.")
        return self


class ByAge(Settings):
    """Lists with one value for each age. They take the place of what the data would give."""

    weight: list[PositiveFloat] | None = None
    stock_weight: list[PositiveFloat] | None = None
    maturity: list[Share] | None = None


class StockSettings(ByAge):
    """The stock in future years."""

    ages: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(le=150)]] | None = None
    plus_group: bool | None = None
    """Whether the last age holds all older fish. By default, if the table of numbers marks it so, or is a
    Lowestoft file."""
    selectivity: list[NonNegativeFloat] | None = None
    natural_mortality: PositiveFloat | list[PositiveFloat] | None = None
    average_years: int = Field(5, ge=1)
    """How many of the last years are averaged, for all that is not given here."""
    f_ages: tuple[int, int] | None = None
    """F is the mean over these ages. By default it is that of the most exposed age."""
    fishable_age: int | None = None
    """The first age of the biomass that rules see."""
    immature_weight: Literal["catch", "stock"] | list[PositiveFloat] = "catch"
    """The weights that the immature stock is counted in: those of a table, or a list of their own."""
    crowding: Crowding | None = None


class StartSettings(ByAge):
    """Today's estimate. With data, the tables give all but the errors."""

    year: int | None = None
    numbers: list[NonNegativeFloat] | None = None
    catch: NonNegativeFloat | None = None
    """In the year before."""
    ssb: list[NonNegativeFloat] = Field(default_factory=list)
    immature: list[NonNegativeFloat] = Field(default_factory=list)
    """In the years before, oldest first: the parents of the recruits that are still to come."""
    sd: LogSd = 0.15
    """The log error that all ages share."""
    recruits: list[NonNegativeFloat] = Field(default_factory=list)
    """Estimates of the recruits in the years after."""
    recruits_sd: LogSd = 0.25
    young_ages: int = Field(1, ge=1)
    """How many of the first ages have that error of their own."""
    interim_catch: NonNegativeFloat | None = None
    """The catch in the start year, if it is settled. Advice is then for the year after."""
    interim: bool | None = None
    """Of an assessed stock: whether the start year is under way. By default it is if it has a survey. Its
    catch is then `interim_catch`, or else the catch at last year's F."""


class AgeStructuredStudy(Study):
    later: ClassVar[Mapping[str, Stage]] = {
        "policy": "policy",
        "bayes": "evaluation",
        "rules": "evaluation",
        "scenarios": "evaluation",
        "evaluation": "evaluation",
    }

    model: str = "age-structured"
    data: AgeData | None = None
    assessment: AssessmentSettings | None = None
    surveys: dict[str, SurveySettings] = Field(default_factory=dict)
    life_history: LifeHistorySettings | None = None
    stock: StockSettings = Field(default_factory=StockSettings)
    start: StartSettings = Field(default_factory=StartSettings)
    recruitment: RecruitmentSettings = Field(default_factory=lambda: RecruitmentSettings(form=POOLED))
    weight: WeightSettings | None = None
    prey: PreySettings | None = None
    bycatch: BycatchSettings | None = None
    demand: DemandByAge | None = None
    cost: CostByAge | None = None
    fit: AgeFitSettings = Field(default_factory=AgeFitSettings)
    policy: AgeStructuredPolicy = Field(default_factory=AgeStructuredPolicy)
    bayes: BayesSettings = Field(default_factory=BayesSettings)
    evaluation: AgeStructuredEvaluation = Field(default_factory=AgeStructuredEvaluation)
    rules: list[Rule] = Field(default_factory=list)
    scenarios: list[AgeStructuredScenario] = Field(default_factory=list)

    @property
    def assessed(self) -> bool:
        """Whether gadus assesses the stock itself."""
        return self.data is not None and self.data.numbers is None and self.data.file is None

    @property
    def summarised(self) -> bool:
        """Whether the data are a summary table."""
        return self.data is not None and self.data.file is not None

    @property
    def estimated(self) -> bool:
        """Whether the stock's history is a set of draws."""
        return self.assessed or self.summarised

    @property
    def other_species(self) -> dict[str, PreySettings | BycatchSettings]:
        return {part: table for part, table in (("prey", self.prey), ("bycatch", self.bycatch)) if table}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_names(BUILT_IN_RULES, self.rules, self.scenarios, self.evaluation.advice)
        own = {
            "[assessment]": self.assessment,
            "[surveys]": self.surveys,
            '[fit] priors = "sam"': self.fit.priors == "sam",
            '[evaluation] blim_from = "recruitment"': self.evaluation.blim_from == "recruitment"
            and not self.summarised,
        }
        if not self.assessed and (given := [name for name, value in own.items() if value]):
            raise InputError(
                f"{given[0]} is for a stock that gadus assesses: give [data] with surveys, and no numbers."
            )
        if self.life_history and not self.summarised:
            raise InputError("[life_history] is for a summary table, given as [data] file.")
        if self.weight and self.summarised:
            raise InputError("[weight] is fitted to weights at age, which a summary table lacks.")
        priced = self.cost or any(
            table.price is not None or table.cost for table in self.other_species.values()
        )
        if priced and self.demand is None:
            raise InputError("costs, and prices of other species, need the stock's own price: add [demand].")
        if self.weight and self.weight.prey not in (None, 0):
            if self.prey is None:
                raise InputError("[weight] prey needs a [prey] table.")
            if self.data and self.prey.file is None and self.weight.prey_mean is None:
                raise InputError("[weight] prey needs prey_mean, or a [prey] file from which to take it.")
        for part, species in self.other_species.items():
            if species.file is not None and self.data is None:
                raise InputError(f"[{part}] file is fitted against the stock's history, so it needs [data].")
        return self


def objective_of(study: Any) -> tuple[str, float]:
    return choose_objective(study.policy, demand=study.demand is not None, cost=study.cost is not None)
