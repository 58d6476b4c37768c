"""A stock that gadus assesses itself, from catch at age and surveys.

The other parts, and the stock's future biology, read the tables `ages` and `history`. Until the fit they
hold a rough cohort analysis, so that all input can be checked at once. Afterwards they hold the medians.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.data.ages.stated import CONFIGURATION, f_ages_in, unit_of
from gadus.data.errors import Caveat
from gadus.estimation.age_structured.assessment.problem import rough_numbers
from gadus.estimation.age_structured.assessment.settings import AssessmentSettings
from gadus.estimation.age_structured.assessment.specification import Specification
from gadus.estimation.common.acceptance import survey_checks
from gadus.pipeline.kind import Inputs, Job
from gadus.policy.mse.observation import Observations
from gadus.policy.reference.settings import STATUS_QUO, Forecast
from gadus.studies.age_structured.assessment_inputs import read_assessment
from gadus.studies.age_structured.assessment_tables import places_of
from gadus.studies.age_structured.source import Estimated, source_of
from gadus.studies.age_structured.stock import recruitment_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.age_structured.tables import f_ages_of, history_of

Tables = Mapping[str, Any]


def _read(study: AgeStructuredStudy) -> Inputs:
    tables, surveys, remarks = read_assessment(study)
    assert study.data is not None
    stated = f_ages_in(study.data.folder) if isinstance(study.data.folder, Path) else None
    if stated and tables.age[0] <= stated[0] <= stated[1] <= tables.age[-1]:
        tables.attrs["f_ages"] = list(stated)
    if study.stock.f_ages is None:
        low, high = f_ages_of(study.stock, tables)
        why = f"as {CONFIGURATION} says" if "f_ages" in tables.attrs else "which give most of the catch"
        remarks.append(f"Mean F is over ages {low}-{high}, {why}. [stock] f_ages sets them.")
    after = tables.attrs["last_catch"] + 1
    if (total := tables.attrs.get("interim_catch")) is not None:
        text = f"{after} has a total catch of {total:.6g}, and no catch at age. It is the interim catch"
        remarks.append(Caveat(f"{text}, unless [forecast] states the interim year."))
    elif after in tables.year:
        remarks.append(
            f"{after} has a survey and no catch. It is an interim year at the last F, and the advice is for "
            f"{after + 1}, unless [forecast] interim_catch or interim_f says otherwise."
        )
    numbers, F = (tables["catch"].copy(data=values) for values in rough_numbers(tables))
    own = {"assessment": tables, "surveys": surveys} | _by_age(
        study, tables, numbers, F, tables["catch"].fillna(0)
    )
    specification = specification_of(study, own)
    specification.problem()  # raises if a group of ages is wrong
    if specification.has_curve and specification.settings.recruits_sd is not None:
        raise InputError(
            '[assessment] recruits_sd is for recruits = "random-walk". With a curve, use [recruitment] sd.'
        )
    places, unit = places_of(study.data)[0], ""
    if not (study.unit or study.data.unit) and study.data.scale == 1:
        unit = unit_of(places["catch"].source, places["weight"].source)
    return Inputs(own | {"as_read": _as_read(tables, surveys)}, tuple(remarks), unit)


def _as_read(tables: xr.Dataset, surveys: pd.DataFrame) -> pd.DataFrame:
    """All the data in one table by year and age, for `gadus check`. An index of biomass has the age -1."""
    seen = surveys.pivot(index=["year", "age"], columns="fleet", values="value")[surveys["fleet"].unique()]
    by_age = tables.drop_vars("immature_weight").to_dataframe(["year", "age"])
    return by_age.join(seen.add_prefix("survey "), how="outer").reset_index()


def specification_of(study: AgeStructuredStudy, tables: Tables) -> Specification:
    return Specification(
        tables["assessment"],
        tables["surveys"],
        study.assessment or AssessmentSettings(),
        study.surveys,
        recruitment_of(study, tables),
        study.fit,
        f_ages_of(study.stock, tables["assessment"]),
        study.stock.average_years,
        study.stock.fishable_age or 0,
    )


def _by_age(
    study: AgeStructuredStudy,
    tables: xr.Dataset,
    numbers: xr.DataArray,
    F: xr.DataArray,
    fitted: xr.DataArray,
) -> dict[str, Any]:
    """`ages` and `history`, to the year after the last catch. A missing catch is the fitted one."""
    last = tables.attrs["last_catch"]
    catch = tables["catch"].fillna(fitted).where(tables.year <= last)
    ages = tables.drop_vars(["plus_age", "total_catch"], errors="ignore")
    ages = ages.assign(numbers=numbers, fishing=F.where(tables.year <= last), catch=catch)
    ages = ages.reindex(year=np.arange(int(tables.year[0]), last + 2))
    stock = study.stock.model_copy(update={"f_ages": f_ages_of(study.stock, tables)})
    history = history_of(ages, stock)
    if "landed" in ages:
        history["landings"] = (
            (ages["catch"] * ages["weight"] * ages["landed"]).sum("age", skipna=False).values
        )
    return {"ages": ages, "history": history}


def _estimated_tables(study: AgeStructuredStudy, tables: Tables, fit: xr.DataTree) -> dict[str, Any]:
    """`ages` and `history` at the posterior's medians."""
    middle, read = fit["at_age"].to_dataset().sel(quantile=0.5, drop=True), tables["assessment"]
    found = _by_age(study, read, middle["numbers"], middle["fishing"], middle["fitted_catch"])
    history, last = found["history"], read.attrs["last_catch"]
    for column, name in {
        "ssb": "ssb",
        "recruits": "recruits",
        "immature": "immature",
        "fishing": "fbar",
    }.items():
        history[column] = fit["posterior"][name].median(SAMPLES).to_series()
    history.loc[last + 1, "fishing"] = np.nan
    return found


def observations(job: Job[AgeStructuredStudy]) -> Observations | None:
    """The catches in weight, and each survey as one index."""
    return source_of(job).observations()


class Assessment(Estimated):
    """The state-space assessment, from catch at age and surveys."""

    name, assessed = "assessment", True
    takes = ("[assessment]", "[surveys]", '[fit] priors = "sam"')

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        return study.data is not None

    def check_keys(self) -> None:
        if self.data.fishing is not None:
            raise InputError("[data]: fishing is part of an assessment's output, and needs its numbers too.")
        needed = () if self.data.folder is not None else ("catch", "weight", "surveys")
        if missing := [key for key in needed if getattr(self.data, key) is None]:
            raise InputError(
                f"[data]: needs {' and '.join(missing)} to assess the stock, or a folder that holds them. To "
                "use another assessment's output, give its numbers, or its summary table as file."
            )
        super().check_keys()

    def read(self, stock: Any = None) -> Inputs:
        cause = "is for a stock that gadus does not assess. Here the fit gives it."
        self.refuse_start(("numbers", "ssb", "immature", "sd", "young_ages"), cause)
        return _read(self.study)

    def defaults(self) -> dict[str, dict[str, Any]]:
        """The warm-up is short, since the parameters' scales are known before they are sampled."""
        return super().defaults() | {
            "fit": self.sampling(tune=200, target_accept=0.9),
            "stock": {"f_ages": f_ages_of(self.study.stock, self.tables["assessment"])},
        }

    @property
    def fits_recruitment(self) -> bool:
        return specification_of(self.study, self.tables).fits_recruitment

    def fit(self) -> xr.DataTree:
        from gadus.estimation.age_structured.assessment.fit import fit_assessment

        return fit_assessment(specification_of(self.study, self.tables), **self.run)

    def estimates(self, result: xr.DataTree) -> Tables:
        return _estimated_tables(self.study, self.tables, result)

    def interim_year(self) -> Forecast:
        read = self.tables["assessment"]
        if "interim_catch" in read.attrs:
            return Forecast(interim_catch=read.attrs["interim_catch"])
        return Forecast(interim_f=STATUS_QUO if read.attrs["last_catch"] + 1 in read.year else None)

    def evidence(self, form: int) -> Any:
        from gadus.estimation.age_structured.assessment.evidence import AssessmentEvidence

        return AssessmentEvidence(specification_of(self.study, self.tables))

    def indices(self) -> pd.DataFrame:
        """Each survey by year: its numbers times their mean weights. A missing age is interpolated."""
        means, indices = self.tables["assessment"][["weight", "stock_weight"]].mean("year").to_pandas(), {}
        weights = means["weight"].where(means["weight"] > 0, means["stock_weight"])
        for name, rows in self.tables["surveys"].groupby("fleet", sort=False):
            by_age = rows.pivot(index="year", columns="age", values="value")
            by_age = np.exp(np.log(by_age).interpolate(limit_direction="both"))
            if by_age.shape[1] > 1 or by_age.columns[0] < 0:  # a single age says little about the whole stock
                indices[name] = by_age.mul(weights.reindex(by_age.columns, fill_value=1.0)).sum(axis=1)
        return pd.DataFrame(indices).sort_index()

    def catches(self) -> "pd.Series[float]":
        """A year with no catch at age has its total catch, if that is given, and is otherwise missing."""
        read = self.tables["assessment"]
        catch = (read["catch"] * read["weight"]).sum("age", min_count=1)
        return catch.fillna(read.get("total_catch", np.nan)).to_series().loc[: read.attrs["last_catch"]]

    def observations(self) -> Observations:
        catch, by_fleet = self.tables["history"]["catch"].iloc[:-1], self.tables["surveys"].groupby("fleet")
        timing = by_fleet["timing"].mean().where(by_fleet["year"].max() <= catch.index[-1], 0.0)
        return Observations(catch, self.indices(), {str(name): t for name, t in timing.items()})

    def own_checks(self, size: Array) -> Iterable[Check]:
        """If every survey is of one age, the estimated spawning stock stands in for them, in their years."""
        history, last = self.tables["history"], int(self.tables["surveys"]["year"].max())
        indices = [index.dropna() for _, index in self.indices().items()]
        indices = indices or [history["ssb"].dropna().loc[:last]]
        return survey_checks(size, indices, int(history.index[-2]), absolute=True)
