"""A study of one stock in a biomass model, as the pipeline runs it."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Job, Kind, Stage
from gadus.policy.biomass.settings import BUILT_IN_RULES, PATHS
from gadus.policy.mse.settings import MAX_CELLS
from gadus.policy.mse.validation import check_size
from gadus.policy.settings import choose_objective, swept_parameter
from gadus.reports.blocks import Section
from gadus.studies.biomass import fitting, procedure
from gadus.studies.biomass.stock_draws import stock_draws_of
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.procedure import check_procedure
from gadus.studies.summary_table import is_summary_table


def hands_over(study: BiomassStudy) -> str | None:
    """A summary table with no survey of its own is fitted by year class, unless the study names its model."""
    if "model" in study.model_fields_set or study.data is None:
        return None
    age = study.recruitment.lag if study.recruitment else None
    return "age-structured" if is_summary_table(study.data.read(), age) else None


def check(job: Job, stage: Stage) -> None:
    study: BiomassStudy = job.study
    if stage == "fit":
        return
    if fitting.recruitment_alone(job):
        raise InputError(
            "spawners and recruits alone give no advice: use `gadus fit`, then `gadus report`. For advice, "
            'add catches, or give tables at age with model = "age-structured".'
        )
    choose_objective(study.policy, demand=study.demand is not None, cost=study.cost is not None)
    _ = study.policy.rate_limit
    draws = min(study.fit.chains * study.fit.draws, study.policy.draws or MAX_CELLS)
    _check_sweep(study, draws)
    if stage == "evaluation":
        _check_evaluation(job, draws)


def _check_sweep(study: BiomassStudy, draws: int) -> None:
    names = ["process_sd"]
    for prefix, part in (("", study.growth), ("demand_", study.demand), ("cost_", study.cost)):
        names += [prefix + name for form in (part.forms if part else []) for name in form.parameters]
    for key in study.policy.sweep:
        swept_parameter(key, names)
    cases = len(study.policy.discount) * math.prod(map(len, study.policy.sweep.values()))
    if 3 * cases * (draws if study.data else 1) * (study.policy.nodes or 200) > MAX_CELLS:
        raise InputError(
            f"[policy]: {cases:,} cases × {draws:,} draws would pass the limit of {MAX_CELLS * 8e-9:.0f} GB. "
            "Shorten the lists, or thin the posterior with [policy] draws."
        )


def _check_evaluation(job: Job, draws: int) -> None:
    study: BiomassStudy = job.study
    table = job.inputs.tables.get("stock")
    if table is None and study.start is None:
        raise InputError(
            "to be evaluated, a study without [data] needs [start], with year, biomass and catch."
        )
    if study.evaluation.replay_from is not None:
        years = [] if table is None else table["year"][table["catch"].notna()].tolist()
        if not years or not years[0] <= study.evaluation.replay_from <= years[-1]:
            span = f", {years[0]}–{years[-1]}" if years else ""
            raise InputError(f"[evaluation] replay_from must be one of the years with data{span}.")
    check_procedure(job, procedure.observations(job), refits=study.posterior is None)
    check_size(
        BUILT_IN_RULES, study.rules, study.scenarios, study.evaluation, posterior_draws=draws, paths=PATHS
    )


def solve(job: Job, fit: xr.DataTree) -> xr.DataTree:
    from gadus.studies.biomass import managing

    return managing.solve(job, fit)


def problem(job: Job, fit: xr.DataTree, policy: xr.DataTree) -> Any:
    from gadus.studies.biomass import managing

    return managing.problem(job, fit, policy)


def true_stock(job: Job, fit: xr.DataTree) -> Any:
    from gadus.studies.biomass import managing

    return procedure.true_stock_of(job, fit, managing.fishery_of(job.study, fit))


def sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    from gadus.reports.biomass.sections import biomass_sections

    return biomass_sections(stages)


KIND = Kind(
    BiomassStudy,
    fitting.read,
    fitting.fit,
    solve,
    problem,
    stock_draws_of,
    sections,
    check,
    fitting.pymc_model,
    fitting.complete,
    hands_over=hands_over,
    observations=procedure.observations,
    true_stock=true_stock,
)
