"""The parts of an age-structured study, in the order in which they are fitted."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.core.parameters import Prior
from gadus.data.errors import DataError, prefixed
from gadus.data.options import Options
from gadus.data.read import Table, read_table
from gadus.estimation.age_structured import other_species, weight
from gadus.estimation.common.parts import drawn
from gadus.estimation.recruitment import fit as recruitment
from gadus.pipeline.kind import Inputs
from gadus.studies.age_structured.economics import CostPart, DemandPart
from gadus.studies.age_structured.stock import STOCK_PARTS, food_of, recruitment_of, stock_draws, stock_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.parts import StudyPart, given_parameters
from gadus.studies.recruitment import CurvePart


class _SpeciesPart(StudyPart):
    """The prey or the bycatch species."""

    needs = STOCK_PARTS
    rows: Callable[..., pd.DataFrame]
    sample: Callable[..., xr.DataTree]
    build: Callable[..., Any]

    def read(self, stock: Table | None) -> Inputs:
        if self.settings.file is None:
            other_species.given_species(self.settings)
            return Inputs()
        unit = (self.study.data and self.study.data.unit) or self.study.unit or None
        keys = self.settings.model_dump(include={"columns", "zeros", "checked"})
        try:
            table = read_table(self.settings.file, Options(**keys, unit=unit))
            table.require_settled(catch=False)
        except DataError as error:
            raise InputError(str(error).replace("[data]", f"[{self.name}]")) from None
        self.rows(frame := table.frame.set_index("year"), self.tables["history"])
        remarks = (prefixed(f"[{self.name}] ", remark) for remark in table.remarks)
        return Inputs({self.name: frame}, tuple(remarks))

    def fit(self) -> xr.DataTree:
        run = self.run | {"seed": self.study.seed + 2 + list(self.study.other_species).index(self.name)}
        return self.sample(
            self.tables[self.name], self.tables["history"], self.settings, self.study.fit, **run
        )

    def draw(self) -> xr.DataTree:
        return other_species.draw_species(self.settings, self.study.fit, seed=self.study.seed)

    def model(self) -> Any:
        return self.build(self.rows(self.tables[self.name], self.tables["history"]), self.settings)[0].pymc()


class PreyPart(_SpeciesPart):
    name = "prey"
    rows, sample = staticmethod(other_species.prey_rows), staticmethod(other_species.fit_prey)
    build = staticmethod(other_species.prey_model)


class BycatchPart(_SpeciesPart):
    name = "bycatch"
    rows, sample = staticmethod(other_species.bycatch_rows), staticmethod(other_species.fit_bycatch)
    build = staticmethod(other_species.bycatch_model)


class RecruitmentPart(CurvePart):
    needs = STOCK_PARTS

    @property
    def has_data(self) -> bool:
        return "history" in self.tables

    @property
    def inputs(self) -> tuple[pd.DataFrame, Any]:
        return self.tables["history"], recruitment_of(self.study, self.tables)

    def read(self, stock: Table | None) -> Inputs:
        stock_of(self.study, self.tables)  # raises if the stock's own keys or tables are wrong
        if self.has_data:
            recruitment.check_recruitment(*self.inputs)
        elif not self.is_supplied:
            recruitment.given_recruitment(self.settings)
        return Inputs()

    def series(self) -> xr.Dataset | None:
        return stock_draws(self.earlier) if self.study.estimated else None

    def fit(self) -> xr.DataTree:
        if (joint := self.series()) is not None and self.study.source(
            self.study, self.tables
        ).fits_recruitment:
            return recruitment.describe_recruitment(*self.inputs, joint, seed=self.study.seed)
        return super().fit()

    def draw(self) -> xr.DataTree:
        return recruitment.draw_recruitment(self.settings, self.study.fit, seed=self.study.seed)


class WeightPart(StudyPart):
    name = "weight"

    @property
    def has_data(self) -> bool:
        return "ages" in self.tables

    @property
    def inputs(self) -> tuple[xr.DataArray, Any, Any]:
        return self.tables["ages"]["weight"], food_of(self.study, self.tables), self.settings

    def read(self, stock: Table | None) -> Inputs:
        if not self.has_data:
            weight.given_weight(self.settings)
            weight.modelled_ages(stock_of(self.study, self.tables).ages, self.settings)
        return Inputs()

    def fit(self) -> xr.DataTree:
        return weight.fit_weight(*self.inputs, self.study.fit, **self.run | {"seed": self.study.seed + 1})

    def draw(self) -> xr.DataTree:
        ages = stock_of(self.study, self.tables).ages
        return weight.draw_weight(ages, self.settings, self.study.fit, seed=self.study.seed)

    def model(self) -> Any:
        return weight.weight_model(*self.inputs)


class GivenPart(StudyPart):
    name, present = "given", True

    def read(self, stock: Table | None) -> Inputs:
        _as_given(self.study)
        return Inputs()

    def draw(self) -> xr.DataTree:
        return drawn(_as_given(self.study), self.shape, self.study.seed)


_LATER = DemandPart, CostPart, GivenPart
PARTS = RecruitmentPart, WeightPart, PreyPart, BycatchPart, *_LATER
"""They follow the study's source."""
READING_ORDER = PreyPart, BycatchPart, RecruitmentPart, WeightPart, *_LATER
"""The stock's weights depend on the prey's table, so that is read first."""


def _as_given(study: AgeStructuredStudy) -> dict[str, float | Prior]:
    """What is never fitted: other species' prices and costs, and the error in today's stock."""
    sd = 0 if study.estimated else study.start.sd
    given: dict[str, Any] = {"start_scale": Prior.lognormal(1, sd) if sd else 1.0}
    parts = {}
    for name, settings in study.other_species.items():
        parts[f"{name}_cost"] = settings.cost
        prices = {f"{name}_{key}": getattr(settings, key, None) for key in ("price", "late_price")}
        given |= {key: price for key, price in prices.items() if price is not None}
    for name, part in parts.items():
        if part is not None:
            given |= given_parameters(name.replace("_", "."), part, prefix=f"{name}_")
    return given
