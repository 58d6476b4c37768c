"""The study of two interacting stocks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, NonNegativeInt, model_validator

from gadus.core.errors import InputError
from gadus.core.parameters import Parameter
from gadus.core.settings import Settings, Text
from gadus.data.options import Options
from gadus.data.read import Table, read_table
from gadus.estimation.economics.settings import CostSettings, DemandSettings
from gadus.estimation.two_stock.settings import TwoStockFit, TwoStockGrowth
from gadus.models.two_stock import ROLES, Pair, PairObjective, StockFormulas
from gadus.pipeline.kind import Stage, Study
from gadus.policy.mse.validation import check_names
from gadus.policy.two_stock.settings import (
    TestBed,
    TwoStockBayes,
    TwoStockEvaluation,
    TwoStockPolicy,
    TwoStockRule,
    TwoStockScenario,
)
from gadus.studies.sources import DataSettings, Start


class OptionalData(Settings, Options):
    """A file in the `--data` folder, which is read only if that folder is given."""

    file: str
    """The path of the file inside the `--data` folder."""


class _WithData(Settings):
    name: Text = ""
    """The name in the report."""
    data: DataSettings | None = None
    """The yearly table, and how to read it."""
    optional_data: OptionalData | None = None
    """A table that is read only if `--data` is given."""

    def read(self, folder: Path | None) -> Table | None:
        if self.data is not None:
            return self.data.read()
        if self.optional_data is not None and folder is not None:
            return read_table(folder / self.optional_data.file, self.optional_data)
        return None


class StockTable(_WithData):
    share: float = Field(1.0, gt=0, le=1)
    """The share of the catch that is taken by the fleet whose profit counts."""
    start: Start | None = None
    """Today's stock. It is used when there are no data."""
    growth: TwoStockGrowth = Field(default_factory=TwoStockGrowth)
    """This stock's surplus production model and its priors."""
    demand: DemandSettings | None = None
    """Price as a function of this stock's catch."""
    cost: CostSettings | None = None
    """Cost as a function of this stock's catch and biomass."""


class CovariateTable(_WithData):
    """A third stock, or any abundance, that acts on the prey."""

    column: str = "biomass"
    """The column that holds the abundance, as `gadus check` names it."""
    lags: list[NonNegativeInt] = Field(default_factory=lambda: [0], min_length=1)
    """The covariate of a year is the column's mean over these years before it."""
    effect: Parameter | None = None
    """Next year's prey is multiplied by exp(effect · (z − 1)), where z is the covariate over its mean.
    Default: mean 0, sd 0.5."""


class PairOfStocks(Settings):
    """Their names in the tables of the prey and of the predator."""

    prey: str | int
    """The name of a stock in the prey's table."""
    predator: str | int
    """The name of a stock in the predator's table."""


class TwoStockStudy(Study):
    later: ClassVar[Mapping[str, Stage]] = {**Study.later, "testbed": "evaluation"}

    prey: StockTable
    """The first stock."""
    predator: StockTable
    """The second stock. Status, risk and catch options are for this one."""
    pairs: list[PairOfStocks] = Field(default_factory=list)
    """The pairs of stocks that `gadus batch` runs. Default: stocks are matched by name."""
    covariate: CovariateTable | None = None
    """A third stock, or any abundance, that acts on the prey."""
    fit: TwoStockFit = Field(default_factory=TwoStockFit)
    """How the posterior is sampled."""
    policy: TwoStockPolicy = Field(default_factory=TwoStockPolicy)
    """The objective, and how the optimal rules are solved."""
    bayes: TwoStockBayes = Field(default_factory=TwoStockBayes)
    """How the Bayes rule is tuned."""
    testbed: TestBed | None = None
    """An operating model with ages, in which the rules are tested in place of the fitted model."""
    evaluation: TwoStockEvaluation = Field(default_factory=TwoStockEvaluation)
    """The management strategy evaluation, and the limits on the advice."""
    rules: list[TwoStockRule] = Field(default_factory=list)
    """Your own pairs of harvest control rules, to test beside the built-in ones."""
    scenarios: list[TwoStockScenario] = Field(default_factory=list)
    """Other conditions under which the rules are tested."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        built_in = self.evaluation.built_in_rules(len(self.policy.discount))
        check_names(built_in, self.rules, self.scenarios, self.evaluation.advice)
        unpriced = [role for role, stock in self.stocks.items() if stock.demand is None]
        if unpriced and self.objective != "yield":
            raise InputError(
                f"the objective '{self.objective}' needs prices for both stocks: add [{unpriced[0]}.demand], "
                'or set [policy] objective = "yield".'
            )
        levels = [conditions.covariate_level for conditions in (self.evaluation, *self.scenarios)]
        if any(level is not None for level in levels) and not (self.covariate or self.testbed):
            raise InputError("covariate_level needs a [covariate] or a [testbed] table.")
        return self

    @property
    def stocks(self) -> dict[str, StockTable]:
        return {role: getattr(self, role) for role in ROLES}

    @property
    def objective(self) -> PairObjective:
        priced = any(stock.demand for stock in self.stocks.values())
        costed = any(stock.cost for stock in self.stocks.values())
        return self.policy.objective or ("yield" if not priced else "profit" if costed else "revenue")

    @property
    def formulas(self) -> Pair:
        def form(part: Any) -> Any:
            return part and part.forms[0]

        prey, predator = (
            StockFormulas(role, form(stock.growth), form(stock.demand), form(stock.cost), stock.share)
            for role, stock in self.stocks.items()
        )
        return Pair(prey, predator, self.objective)

    @property
    def names(self) -> dict[str, str]:
        """What to call each stock, as attributes of a result."""
        names = {f"{role}_name": stock.name or role for role, stock in self.stocks.items()}
        return names | {"covariate_name": (self.covariate and self.covariate.name) or "covariate"}
