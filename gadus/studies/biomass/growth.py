"""The growth part of a biomass study: fitted, taken from supplied draws, or drawn as given."""

import json
from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.core.parameters import Prior
from gadus.data.draws import read_draws
from gadus.data.read import Table
from gadus.estimation.common.parts import drawn
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.evidence import GrowthEvidence
from gadus.estimation.growth.fit import check_growth, fit_growth, problems
from gadus.estimation.growth.priors import ABSOLUTE_CATCHABILITY, capacity_from
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.growth.supplied import SuppliedDraws
from gadus.models.growth import msy_point
from gadus.pipeline.kind import Inputs
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.economics import has_priors
from gadus.studies.parts import StudyPart, given_parameters


class GrowthPart(StudyPart):
    name, draws_key = "growth", "posterior"

    @property
    def present(self) -> bool:
        return "stock" in self.tables or self.study.data is None

    @property
    def has_data(self) -> bool:
        return "stock" in self.tables

    @property
    def inputs(self) -> tuple[Any, GrowthSettings, FitSettings]:
        return self.tables["stock"], growth_settings(self.study, self.tables), self.study.fit

    def read(self, stock: Table | None) -> Inputs:
        if stock is None:
            _given_growth(self.study)
            return Inputs()
        check_growth(*self.inputs)
        if self.study.posterior is None:
            return Inputs()
        draws = read_draws(self.study.posterior)
        stated = "form" in self.settings.model_fields_set and len(self.settings.forms) == 1
        if not stated and not draws.columns.str.startswith("surplus_production[").any():
            raise InputError(
                "posterior: what r means depends on the growth form. Give the draws' one [growth] form."
            )
        return Inputs(
            {"posterior": draws}, (f"Growth is not fitted here: {len(draws):,} draws were supplied.",)
        )

    def supplied(self) -> SuppliedDraws:
        return SuppliedDraws(self.tables["posterior"], problems(*self.inputs)[0], self.study.seed)

    def fit(self) -> xr.DataTree:
        return _as_growth(fit_growth(*self.inputs, **self.run))

    def take(self) -> xr.DataTree:
        return _as_growth(self.supplied().fit())

    def draw(self) -> xr.DataTree:
        return _without_data(self.study)

    def evidence(self, form: int) -> GrowthEvidence:
        return GrowthEvidence(problems(*self.inputs)[form], self.study.fit)


def _as_growth(tree: xr.DataTree) -> xr.DataTree:
    tree.attrs["resolved"] = json.dumps({"growth": json.loads(tree.attrs["resolved"])})
    return tree


def growth_settings(study: BiomassStudy, tables: Any) -> GrowthSettings:
    """`[growth]`, with what the data state of the indices, unless the study states its own."""
    growth, keys = study.growth, dict[str, Any]()
    if tables["timing"] and not isinstance(growth.timing, float):
        keys["timing"] = tables["timing"] | (growth.timing or {})
    if absolute := tables.get("absolute"):
        if not isinstance(growth.catchability, float | Prior):
            keys["catchability"] = dict.fromkeys(absolute, ABSOLUTE_CATCHABILITY) | (
                growth.catchability or {}
            )
        if "K" not in growth.given and study.fit.priors != "jabba":
            keys["K"] = capacity_from(float(tables["stock"][list(absolute)].max(axis=None)))
    return growth.model_copy(update=keys)


def _given_growth(study: BiomassStudy) -> dict[str, float | Prior]:
    growth = study.growth
    noise = {"process_sd": growth.process_sd or 0.0, "process_rho": growth.process_rho or 0.0}
    try:
        return given_parameters("growth", growth, prefix="") | noise
    except InputError as error:
        raise InputError(f"{error} Or add a [data] table.") from None


def _without_data(study: BiomassStudy) -> xr.DataTree:
    form, start = study.growth.forms[0], study.start
    parameters = _given_growth(study) | ({"biomass": start.biomass} if start else {})
    uncertain = has_priors(study) or any(isinstance(value, Prior) for value in parameters.values())
    tree = drawn(parameters, (study.fit.chains, study.fit.draws) if uncertain else (1, 1), study.seed)
    posterior = tree["posterior"].to_dataset()
    posterior["process_rho"] = posterior["process_rho"].clip(-0.99, 0.99)
    for name, values in zip(("bmsy", "msy"), msy_point(form, posterior), strict=True):
        posterior[name] = (("chain", "draw"), values)
    posterior["growth_form"] = xr.zeros_like(posterior["K"], dtype=int)
    if start:  # nothing is known of the year before, so its stock is taken to be the same
        posterior["biomass"] = (
            posterior["biomass"].expand_dims(year=[start.year - 1, start.year], axis=-1).copy()
        )
        tree["constant_data"] = xr.Dataset({"catch": ("year", [start.catch])}, {"year": [start.year - 1]})
    tree["posterior"] = posterior
    tree.attrs["growth_forms"] = json.dumps([form.name])
    return tree
