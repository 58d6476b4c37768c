"""A study of a stock by age, as the pipeline runs it."""

from collections.abc import Mapping

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Fitting, Job, Kind, Managing, Reporting, Stage
from gadus.policy.age_structured.change import forecast_parts
from gadus.policy.age_structured.settings import BUILT_IN_RULES, PATHS
from gadus.policy.mse.validation import check_size
from gadus.reports.blocks import Section
from gadus.studies.age_structured import fitting
from gadus.studies.age_structured.assessed import observations
from gadus.studies.age_structured.reference import reference
from gadus.studies.age_structured.rule_words import AgeStructuredRules
from gadus.studies.age_structured.stock_draws import stock_draws_of
from gadus.studies.age_structured.study import AgeStructuredStudy, objective_of
from gadus.studies.procedure import check_procedure


def check(job: Job[AgeStructuredStudy], stage: Stage) -> None:
    study = job.study
    if isinstance(years := study.forecast.recruitment_years, tuple):
        past = job.inputs.tables["history"].index
        if not past[0] <= years[0] <= years[1] <= past[-1]:
            raise InputError(f"[forecast] recruitment_years must lie within the data, {past[0]}–{past[-1]}.")
    if study.forecast.rho_adjust and not study.fit.peels:
        raise InputError("[forecast] rho_adjust needs Mohn's rho, so [fit] peels must be above 0.")
    if stage != "fit":
        objective_of(study)
    if stage != "evaluation":
        return
    fleets = tuple(job.inputs.tables["surveys"]["fleet"].unique()) if study.assessed else ()
    check_procedure(job, observations(job), refits=study.assessed, at_age=fleets)
    draws = study.fit.chains * study.fit.draws
    check_size(
        BUILT_IN_RULES,
        study.rules,
        study.scenarios,
        study.evaluation,
        posterior_draws=draws,
        paths=PATHS,
        priced=study.demand is not None,
    )


def managing() -> Managing:
    from gadus.studies.age_structured.managing import MANAGING

    return MANAGING


def sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    from gadus.reports.age_structured.sections import age_structured_sections

    return age_structured_sections(stages)


KIND = Kind(
    AgeStructuredStudy,
    check,
    Fitting(
        fitting.read,
        fitting.fit,
        stock_draws_of,
        reference,
        fitting.parts,
        fitting.complete,
        observations=observations,
        at_age=lambda job, fit: fitting.tables_of(job, fit).get("ages"),
    ),
    managing,
    Reporting(sections, AgeStructuredRules, change_by_input=forecast_parts),
)
