"""Short fits of recruitment to other cohorts, and in another form. The stock keeps its draws."""

from functools import partial
from typing import Any

import xarray as xr

from gadus.estimation.recruitment.fit import fit_recruitment
from gadus.estimation.recruitment.graph import cohorts_of
from gadus.pipeline.kind import Job
from gadus.pipeline.precision import add_stock_draws
from gadus.studies.age_structured.fitting import tables_of, with_points
from gadus.studies.age_structured.own_points import GROUP as FUTURE
from gadus.studies.age_structured.parts import RecruitmentPart
from gadus.studies.age_structured.stock_draws import stock_draws_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.choices import LONG_ENOUGH, Refit, Refits, for_a_short_fit, thinned


def refits(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> Refits:
    part = RecruitmentPart(job.study, tables_of(job, fit))
    if not part.has_data or part.is_supplied:
        return {}
    (history, settings), forms = part.inputs, part.settings.forms
    cohorts, tried = fit["recruitment"].dataset["cohort"].values, dict[str, dict[str, Any]]()
    if settings.cohorts is not None:
        if len(cohorts_of(history, settings.model_copy(update={"cohorts": None}))) > len(cohorts):
            tried["all cohorts"] = {"cohorts": None}
    elif len(cohorts) >= LONG_ENOUGH:
        first = int(cohorts[len(cohorts) // 2])
        tried[f"the cohorts from {first} alone"] = {"cohorts": (first, int(cohorts[-1]))}
    if len(forms) == 1 and set(settings.given) <= {"alpha"}:
        other = "ricker" if forms[0].name == "beverton-holt" else "beverton-holt"
        tried[f"{other} recruitment"] = {"form": other}
    return {name: partial(_refit, job, fit, keys) for name, keys in tried.items()}


def _refit(job: Job[AgeStructuredStudy], fit: xr.DataTree, keys: dict[str, Any]) -> Refit:
    """Pooled forms keep their weights."""
    job, tree = for_a_short_fit(job, recruitment=job.study.recruitment.model_copy(update=keys)), thinned(fit)
    weights = fit["recruitment"].dataset["weight"].values if len(job.study.recruitment.forms) > 1 else None
    part = RecruitmentPart(job.study, tables_of(job, tree))
    part.earlier = {"stock": tree}
    found = fit_recruitment(*part.inputs, job.study.fit, series=part.series(), weights=weights, **part.run)
    before = tree["posterior"].to_dataset()
    kept = before.drop_vars(
        [name for name in before.variables if str(name).startswith(("recruitment_", "cohort", "blim"))]
    )
    tree["posterior"] = kept.assign(found["posterior"].to_dataset().drop_vars(["chain", "draw"]))
    tree["recruitment"] = found["recruitment"].to_dataset()
    del tree[FUTURE]
    tree = with_points(job, tree)
    add_stock_draws(tree, stock_draws_of(tree))
    return Refit(job, tree, found["sample_stats"].attrs["rhat"])
