"""The sources of a stock by age. A study has the first one that suits it. `source` has their interface."""

from collections.abc import Iterable, Iterator
from typing import Any

from gadus.core.checks import Check
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.estimation.common.acceptance import survey_checks
from gadus.pipeline.kind import Inputs
from gadus.studies.age_structured.assessed import Assessment
from gadus.studies.age_structured.source import Source
from gadus.studies.age_structured.study import ASSESSED_ONLY, AgeStructuredStudy
from gadus.studies.age_structured.summarised import SummaryTable
from gadus.studies.age_structured.supplied import SuppliedDraws
from gadus.studies.age_structured.tables import history_of, read_tables


class NoData(Source):
    """A stock that `[stock]` and `[start]` describe."""

    has_history = False

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        return study.data is None

    def read(self, stock: Any = None) -> Inputs:
        return Inputs(remarks=("No data: the parameters are taken as given.",))

    def observations(self) -> None:
        return None

    def checks(self, fit: Any, points: Any) -> Iterator[Check]:
        yield from ()


class GivenTables(Source):
    """Another assessment's numbers, and its F or catch, by year and age."""

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        return study.data is not None and study.data.numbers is not None

    def check_keys(self) -> None:
        if unused := self.data.given(ASSESSED_ONLY):
            raise InputError(
                f"[data]: {unused[0]} is for a stock that gadus assesses, so leave out either it or numbers."
            )
        if self.data.weight is None:
            raise InputError("[data]: weight: is needed.")
        if not self.data.given(("fishing", "catch")):
            raise InputError("[data]: needs fishing (F at age) or catch (numbers caught at age).")
        super().check_keys()

    def read(self, stock: Any = None) -> Inputs:
        ages, remarks = read_tables(self.data, self.study.stock, self.study.unit)
        return Inputs({"ages": ages, "history": history_of(ages, self.study.stock)}, tuple(remarks))

    def own_checks(self, size: Array) -> Iterable[Check]:
        ssb = self.indices()["ssb"].dropna()
        finding = (
            "The tables are an assessment's output, treated as data. Today's stock has the stated log "
            f"error of {self.study.start.sd:g}; selectivity, maturity and natural mortality have none."
        )
        remedy = "Set [start] sd from the assessment's own errors."
        yield from survey_checks(size, [ssb], int(ssb.index[-1]), absolute=True)
        yield Check("Assessment as data", "warn", finding, remedy)


SOURCES: list[type[Source]] = [SuppliedDraws, NoData, SummaryTable, GivenTables, Assessment]
