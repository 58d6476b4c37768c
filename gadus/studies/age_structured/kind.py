"""A study of a stock by age, as the pipeline runs it."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Job, Kind, Stage
from gadus.policy.age_structured.settings import BUILT_IN_RULES, PATHS
from gadus.policy.mse.validation import check_size
from gadus.reports.blocks import Section
from gadus.studies.age_structured import fitting
from gadus.studies.age_structured.assessed import observations
from gadus.studies.age_structured.rule_words import AgeStructuredRules
from gadus.studies.age_structured.stock_draws import stock_draws_of
from gadus.studies.age_structured.study import AgeStructuredStudy, objective_of
from gadus.studies.procedure import check_procedure


def check(job: Job, stage: Stage) -> None:
    study: AgeStructuredStudy = job.study
    if stage != "fit":
        objective_of(study)
    if stage != "evaluation":
        return
    fleets = tuple(job.inputs.tables["surveys"]["fleet"].unique()) if study.assessed else ()
    check_procedure(job, observations(job), refits=study.assessed, at_age=fleets)
    if (year := study.evaluation.replay_from) is not None:
        history = job.inputs.tables.get("history")
        if history is None or not history.index[0] <= year <= history.index[-2]:
            span = "" if history is None else f", {history.index[0]}–{history.index[-2]}"
            raise InputError(f"[evaluation] replay_from must be one of the years with data{span}.")
    draws = study.fit.chains * study.fit.draws
    check_size(
        BUILT_IN_RULES, study.rules, study.scenarios, study.evaluation, posterior_draws=draws, paths=PATHS
    )


def solve(job: Job, fit: xr.DataTree) -> xr.DataTree:
    from gadus.studies.age_structured import managing

    return managing.solve(job, fit)


def problem(job: Job, fit: xr.DataTree, policy: xr.DataTree) -> Any:
    from gadus.studies.age_structured import managing

    return managing.problem(job, fit, policy)


def true_stock(job: Job, fit: xr.DataTree) -> Any:
    from gadus.studies.age_structured import procedure

    return procedure.true_stock(job, fit)


def conditioned(*arguments: Any, **options: Any) -> Any:
    from gadus.studies.age_structured import procedure

    return procedure.conditioned_stock(*arguments, **options)


def sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    from gadus.reports.age_structured.sections import age_structured_sections

    return age_structured_sections(stages)


KIND = Kind(
    AgeStructuredStudy,
    fitting.read,
    fitting.fit,
    solve,
    problem,
    stock_draws_of,
    sections,
    check,
    fitting.pymc_model,
    fitting.complete,
    observations=observations,
    true_stock=true_stock,
    conditioned=conditioned,
    rules=AgeStructuredRules,
)
