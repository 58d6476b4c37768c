"""A study of one stock in a biomass model, as the pipeline runs it."""

import math
from collections.abc import Mapping

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Fitting, Job, Kind, Managing, Reporting, Stage
from gadus.policy.biomass.settings import BUILT_IN_RULES, PATHS
from gadus.policy.mse.settings import MAX_CELLS
from gadus.policy.mse.validation import check_size
from gadus.policy.settings import choose_objective, swept_parameter
from gadus.reports.blocks import Section
from gadus.studies import production_reference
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


def check(job: Job[BiomassStudy], stage: Stage) -> None:
    study = job.study
    production_reference.check_keys(study)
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


def _check_evaluation(job: Job[BiomassStudy], draws: int) -> None:
    study = job.study
    if "stock" not in job.inputs.tables and study.start is None:
        raise InputError(
            "to be evaluated, a study without [data] needs [start], with year, biomass and catch."
        )
    check_procedure(job, procedure.observations(job), refits=study.posterior is None)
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
    from gadus.studies.biomass.managing import MANAGING

    return MANAGING


def sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    from gadus.reports.biomass.sections import biomass_sections

    return biomass_sections(stages)


KIND = Kind(
    BiomassStudy,
    check,
    Fitting(
        fitting.read,
        fitting.fit,
        stock_draws_of,
        production_reference.reference,
        fitting.parts,
        fitting.complete,
        hands_over,
        procedure.observations,
    ),
    managing,
    Reporting(sections),
)
