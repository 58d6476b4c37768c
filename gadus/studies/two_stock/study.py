"""The study of two interacting stocks."""

import re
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
from gadus.models.two_stock import ROLES, Objective, Pair, StockFormulas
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


class _WithData(Settings):
    name: Text = ""
    data: DataSettings | None = None
    optional_data: OptionalData | None = None

    def read(self, folder: Path | None) -> Table | None:
        if self.data is not None:
            return self.data.read()
        if self.optional_data is not None and folder is not None:
            return read_table(folder / self.optional_data.file, self.optional_data)
        return None


class StockTable(_WithData):
    share: float = Field(1.0, gt=0, le=1)
    """The part of the catch whose profit counts."""
    start: Start | None = None
    """Used when there are no data."""
    growth: TwoStockGrowth = Field(default_factory=TwoStockGrowth)
    demand: DemandSettings | None = None
    cost: CostSettings | None = None


class CovariateTable(_WithData):
    """A third stock, or any abundance, that acts on the prey."""

    column: str = "biomass"
    """As `gadus check` names it."""
    lags: list[NonNegativeInt] = Field(default_factory=lambda: [0], min_length=1)
    """The covariate of a year is the column's mean over these years before it."""
    effect: Parameter | None = None


class PairOfStocks(Settings):
    """Their names in the tables of the prey and of the predator."""

    prey: str | int
    predator: str | int


class TwoStockStudy(Study):
    later: ClassVar[Mapping[str, Stage]] = {
        "policy": "policy",
        **dict.fromkeys(("bayes", "testbed", "rules", "scenarios", "evaluation"), "evaluation"),
    }

    prey: StockTable
    predator: StockTable
    pairs: list[PairOfStocks] = Field(default_factory=list)
    """For a batch."""
    covariate: CovariateTable | None = None
    fit: TwoStockFit = Field(default_factory=TwoStockFit)
    policy: TwoStockPolicy = Field(default_factory=TwoStockPolicy)
    bayes: TwoStockBayes = Field(default_factory=TwoStockBayes)
    testbed: TestBed | None = None
    evaluation: TwoStockEvaluation = Field(default_factory=TwoStockEvaluation)
    rules: list[TwoStockRule] = Field(default_factory=list)
    scenarios: list[TwoStockScenario] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _earlier_names(cls, given: Any) -> Any:
        """A study whose `advice` names a solved strategy as earlier releases did keeps those names."""
        table = given.get("evaluation") if isinstance(given, Mapping) else None
        if not isinstance(table, Mapping) or not re.fullmatch(r"[AB]\d+", str(table.get("advice"))):
            return given
        own = given["rules"] if isinstance(given.get("rules"), list | tuple) else ()
        if any(isinstance(rule, Mapping) and rule.get("name") == table["advice"] for rule in own):
            return given
        return {**given, "evaluation": {"strategy_prefixes": ("A", "B"), **table}}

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
    def objective(self) -> Objective:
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
