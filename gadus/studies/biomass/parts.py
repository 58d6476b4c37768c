"""The parts of a biomass study, in the order in which they are fitted."""

from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.data.read import Table
from gadus.estimation.economics.recursive import Decisions, fit_recursive, recursive_model
from gadus.pipeline.kind import Inputs
from gadus.studies.biomass.growth import GrowthPart, growth_settings
from gadus.studies.economics import CostPart, DemandPart, mean_stocks
from gadus.studies.parts import StudyPart
from gadus.studies.recruitment import CurvePart


class BiomassCostPart(CostPart):
    needs = ("growth",)

    def latent_stock(self) -> xr.DataArray:
        return mean_stocks(self.earlier["growth"]["posterior"].to_dataset()["biomass"])


class RecursivePart(StudyPart):
    name = "recursive"

    @property
    def has_data(self) -> bool:
        return "stock" in self.tables

    @property
    def inputs(self) -> tuple[Any, Any, Any, Any]:
        return self.tables["stock"], self.settings, growth_settings(self.study, self.tables), self.study.fit

    def read(self, stock: Table | None) -> Inputs:
        if not self.has_data:
            raise InputError("[recursive] is fitted to a history, so it needs [data].")
        Decisions.read(*self.inputs)
        return Inputs()

    def fit(self) -> xr.DataTree:
        return fit_recursive(*self.inputs, **self.run)

    def model(self) -> Any:
        return recursive_model(*self.inputs)


class RecruitmentPart(CurvePart):
    @property
    def inputs(self) -> tuple[Any, Any]:
        return self.tables["recruitment"], self.settings

    def read(self, stock: Table | None) -> Inputs:
        from gadus.estimation.recruitment.fit import check_recruitment

        if stock is None:
            raise InputError("[recruitment] is fitted to `ssb` and `recruits`, so it needs [data].")
        check_recruitment(stock.frame, self.settings)
        return Inputs({"recruitment": stock.frame})


PARTS = GrowthPart, DemandPart, BiomassCostPart, RecursivePart, RecruitmentPart
