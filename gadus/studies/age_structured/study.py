"""The study of a stock by age, with a prey and a bycatch species if it has them."""

import os
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.settings import DataFile, Settings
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
from gadus.pipeline.kind import Study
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

if TYPE_CHECKING:
    from gadus.studies.age_structured.source import Source as StockSource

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


def _draws(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    from gadus.data.ages.draws import as_dataset

    return None if given is None else as_dataset(given)


class AgeData(Settings, Options):
    """Tables by year and age, and the keys that say how to read them.

    With `numbers`, they are another assessment's output. Without, the stock is assessed from its catch at age
    and its surveys. A summary table in `file` takes the place of them all.
    """

    file: DataFile | None = None
    """A summary table: catch, ssb and recruits by year. It takes the place of all tables at age."""
    folder: DataFile | None = None
    """A folder, or a workbook, in which the tables that are not named here are found by their usual names."""
    numbers: DataFile | None = None
    """Stock numbers at age from another assessment. With it, gadus does not assess the stock."""
    fishing: DataFile | None = None
    """F at age from that assessment."""
    catch: DataFile | None = None
    """Catch at age, in numbers. With `numbers`, one of `fishing` and `catch` is enough."""
    natural_mortality: DataFile | None = None
    """M at age."""
    weight: DataFile | None = None
    """Mean weight at age in the catch."""
    stock_weight: DataFile | None = None
    """Mean weight at age in the stock. Default: the catch weights."""
    maturity: DataFile | None = None
    """The share that is mature at age."""
    surveys: Annotated[list[DataFile] | dict[str, DataFile], BeforeValidator(_listed)] | None = None
    """The survey indices: one file, a list of files, or a table of files by name."""
    f_before_spawning: DataFile | None = None
    """The share of F that acts before spawning. Default: 0."""
    m_before_spawning: DataFile | None = None
    """The share of M that acts before spawning. Default: 0."""
    landed_share: DataFile | None = None
    """The share of the catch in numbers that is landed. Default: 1."""
    landings_weight: DataFile | None = None
    """Mean weight at age in the landings."""
    discards_weight: DataFile | None = None
    """Mean weight at age in the discards."""
    total_catch: DataFile | None = None
    """The catch in weight, by year. It checks the catch at age, raises shares to numbers, and stands in for a
    year with no ages."""
    scale: PositiveFloat = 1.0
    """Multiplies numbers and catches. With thousands and kilograms, 0.001 gives kilotonnes."""

    def given(self, keys: Iterable[str]) -> list[str]:
        """Those of these keys that are not at their defaults."""
        usual = AgeData()
        return [
            key
            for key in keys
            if hasattr(value := getattr(self, key), "columns") or value != getattr(usual, key)
        ]


class Crowding(Settings):
    """Weights fall in a straight line to the share `least`, as the spawning stock goes from start to end."""

    start: NonNegativeFloat
    """The spawning stock above which weights begin to fall."""
    end: PositiveFloat
    """The spawning stock at which they stop falling."""
    least: float = Field(gt=0, le=1)
    """The weights from there on, as a share of the usual ones."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start >= self.end:
            raise InputError("start must be below end.")
        return self


class ByAge(Settings):
    """Lists with one value for each age. They take the place of what the data would give."""

    weight: list[PositiveFloat] | None = None
    """Weight in the catch, one value for each age. Default: from the data."""
    stock_weight: list[PositiveFloat] | None = None
    """Weight in the stock, one value for each age. Default: from the data."""
    maturity: list[Share] | None = None
    """The share that is mature, one value for each age. Default: from the data."""


class StockSettings(ByAge):
    """The stock in future years."""

    ages: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(le=150)]] | None = None
    """The first and last age. Default: from the data."""
    plus_group: bool | None = None
    """Whether the last age holds all older fish.
    Default: true in an assessment; for given numbers, true if it is marked (`15+`) or keeps its survivors."""
    selectivity: list[NonNegativeFloat] | None = None
    """Relative F, one value for each age. Default: from the data."""
    natural_mortality: PositiveFloat | list[PositiveFloat] | None = None
    """M per year: one value, or one for each age. Default: from the data."""
    average_years: int = Field(5, ge=1)
    """Future selectivity and biology are the means of so many last years, unless they are given here."""
    f_ages: tuple[int, int] | None = None
    """The first and last age of the mean F.
    Default: in an assessment, the ages that give the middle half of the catch; else the most selected age."""
    fishable_age: int | None = None
    """The first age of the biomass that rules see. Default: the first age."""
    immature_weight: Literal["catch", "stock"] | list[PositiveFloat] = "catch"
    """The weights that the immature stock is counted in: those of a table, or a list of their own."""
    crowding: Crowding | None = None
    """Density dependence: weights fall when the spawning stock is large."""


class StartSettings(ByAge):
    """Today's estimate. With data, the tables give all but the errors."""

    year: int | None = None
    """The first simulated year. Default: the year after the last catch."""
    numbers: list[NonNegativeFloat] | None = None
    """Numbers at age at the start of that year. Default: from the data."""
    catch: NonNegativeFloat | None = None
    """The catch in the year before. Default: from the data."""
    ssb: list[NonNegativeFloat] = Field(default_factory=list)
    """The spawning stock in the years before, oldest first: the parents of the recruits that are still to
    come. Default: from the data."""
    immature: list[NonNegativeFloat] = Field(default_factory=list)
    """The immature stock in the years before, oldest first. Default: from the data."""
    sd: LogSd = 0.15
    """The log error of today's stock, which all ages share."""
    recruits: list[NonNegativeFloat] = Field(default_factory=list)
    """Estimates of the recruits in the years after."""
    recruits_sd: LogSd = 0.25
    """The further log error of those estimates, and of the youngest ages."""
    young_ages: int = Field(1, ge=1)
    """How many of the first ages have the error `recruits_sd`."""


class AgeStructuredStudy(Study):
    model: str = "age-structured"
    data: AgeData | None = None
    """The tables at age or the summary table, and how to read them."""
    posterior: Annotated[Any, BeforeValidator(_draws)] = None
    """Draws of numbers, F and biology by year and age, in place of the tables: a netCDF file, or in Python a
    Dataset."""
    assessment: AssessmentSettings | None = None
    """The state-space assessment at age."""
    surveys: dict[str, SurveySettings] = Field(default_factory=dict)
    """The settings of each survey in that assessment, by its name."""
    life_history: LifeHistorySettings | None = None
    """The biology behind a summary table."""
    stock: StockSettings = Field(default_factory=StockSettings)
    """Ages, and the biology and selectivity of future years."""
    start: StartSettings = Field(default_factory=StartSettings)
    """Today's stock and its uncertainty."""
    recruitment: RecruitmentSettings = Field(default_factory=lambda: RecruitmentSettings(form=POOLED))
    """The stock-recruitment curve."""
    weight: WeightSettings | None = None
    """A model of weight at age, which may follow the prey."""
    prey: PreySettings | None = None
    """A short-lived prey with its own fishery, such as capelin."""
    bycatch: BycatchSettings | None = None
    """A species that the immature fish eat, such as shrimp, with its own fishery."""
    demand: DemandByAge | None = None
    """Price as a function of the catch."""
    cost: CostByAge | None = None
    """Cost as a function of the catch and the stock."""
    fit: AgeFitSettings = Field(default_factory=AgeFitSettings)
    """How the posterior is sampled."""
    policy: AgeStructuredPolicy = Field(default_factory=AgeStructuredPolicy)
    """The objective, and how the optimal rules and paths are solved."""
    bayes: BayesSettings = Field(default_factory=BayesSettings)
    """How the Bayes rule is tuned."""
    evaluation: AgeStructuredEvaluation = Field(default_factory=AgeStructuredEvaluation)
    """The management strategy evaluation, and the limits on the advice."""
    rules: list[Rule] = Field(default_factory=list)
    """Your own harvest control rules, to test beside the built-in ones."""
    scenarios: list[AgeStructuredScenario] = Field(default_factory=list)
    """Other conditions or operating models under which the rules are tested."""

    @property
    def source(self) -> "type[StockSource]":
        """Where the stock comes from. The sources import this module, so they are looked up by name."""
        sources = import_module("gadus.studies.age_structured.sources").SOURCES
        return next(source for source in sources if source.suits(self))

    @property
    def assessed(self) -> bool:
        """Whether gadus assesses the stock itself."""
        return self.source.assessed

    @property
    def estimated(self) -> bool:
        """Whether the stock's history is a set of draws."""
        return self.source.estimated

    @property
    def other_species(self) -> dict[str, PreySettings | BycatchSettings]:
        return {part: table for part, table in (("prey", self.prey), ("bycatch", self.bycatch)) if table}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_names(BUILT_IN_RULES, self.rules, self.scenarios, self.evaluation.advice)
        self.source(self, {}).check_keys()
        priced = self.cost or any(
            table.price is not None or table.cost for table in self.other_species.values()
        )
        if priced and self.demand is None:
            raise InputError("costs, and prices of other species, need the stock's own price: add [demand].")
        if self.weight and self.weight.prey not in (None, 0):
            if self.prey is None:
                raise InputError("[weight] prey needs a [prey] table.")
            if self.source.has_history and self.prey.file is None and self.weight.prey_mean is None:
                raise InputError("[weight] prey needs prey_mean, or a [prey] file from which to take it.")
        for part, species in self.other_species.items():
            if species.file is not None and not self.source.has_history:
                raise InputError(f"[{part}] file is fitted against the stock's history, so it needs [data].")
        return self


def objective_of(study: Any) -> tuple[str, float]:
    return choose_objective(study.policy, demand=study.demand is not None, cost=study.cost is not None)
