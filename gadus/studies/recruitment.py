"""The recruitment part of any kind of study. It imports its modules late, as SciPy is slow to import."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from gadus.estimation.common.supplied import SuppliedPart
from gadus.studies.parts import StudyPart

if TYPE_CHECKING:
    from gadus.estimation.common.evidence import Evidence


class CurvePart(StudyPart):
    name = "recruitment"

    @property
    def inputs(self) -> tuple[pd.DataFrame, Any]:
        """The table of stocks and recruits, and the settings with their lag."""
        raise NotImplementedError

    def series(self) -> xr.Dataset | None:
        """Draws of the table's columns, if an earlier part estimates them."""
        return None

    def supplied(self) -> SuppliedPart:
        from gadus.estimation.recruitment.supplied import supplied_curve

        return supplied_curve(self.tables[self.draws_key], self.settings)

    def take(self) -> xr.DataTree:
        from gadus.estimation.recruitment.supplied import supplied_recruitment

        history, settings = self.inputs if self.has_data else (None, self.settings)
        series, seed = self.series(), self.study.seed
        return supplied_recruitment(self.supplied(), history, settings, self.shape, series=series, seed=seed)

    def fit(self) -> xr.DataTree:
        from gadus.estimation.recruitment.fit import fit_recruitment

        return fit_recruitment(*self.inputs, self.study.fit, series=self.series(), **self.run)

    def evidence(self, form: int) -> "Evidence":
        from gadus.estimation.recruitment.evidence import RecruitmentEvidence
        from gadus.estimation.recruitment.graph import cohorts_of

        table, settings = self.inputs
        return RecruitmentEvidence(
            settings.forms[form], cohorts_of(table, settings), settings, self.study.fit
        )
