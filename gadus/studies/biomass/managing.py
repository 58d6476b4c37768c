"""The policy and evaluation stages of a biomass study."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import checks_dataset, is_rejected
from gadus.core.draws import catches, flat
from gadus.pipeline.kind import Job, Managing
from gadus.policy.biomass.advice import BiomassProblem
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import solve_rules, solve_sweep, solver_checks
from gadus.policy.biomass.past import score_past
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.solved_rules import annual
from gadus.policy.biomass.system import BiomassSystem
from gadus.policy.feedback_cube import rule_quantiles
from gadus.policy.mse.assessment import recent_errors
from gadus.policy.mse.cases import Case
from gadus.policy.mse.draws import thinned
from gadus.policy.mse.fallback import Fallback, by_year, fallback
from gadus.policy.mse.procedure import TrueStock
from gadus.policy.sweeps import names_in_use, with_sweeps
from gadus.studies.biomass.choices import refits
from gadus.studies.biomass.procedure import procedure_of, true_stock_of
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.choices import choices_of

SURVEY_YEARS = 5
"""Future surveys are as precise as those of so many last years."""
NO_SURVEY = 3.0
"""The log sd of a survey that gives almost no information."""


def fishery_of(study: BiomassStudy, fit: xr.DataTree) -> Fishery:
    posterior = fit["posterior"].to_dataset()
    draws = flat(
        posterior[[name for name, v in posterior.data_vars.items() if v.ndim == 2 or name == "biomass"]]
    )
    if "biomass" in draws:
        catch = catches(fit)
        draws["catch"] = flat(catch.to_dataset())["catch"] if "draw" in catch.dims else catch
    draws = thinned(draws, study.policy.draws)
    demand, cost = (part.forms[0] if part else None for part in (study.demand, study.cost))
    return Fishery(draws, tuple(study.growth.forms), demand, cost, study.policy)


def _in_use(job: Job[BiomassStudy], fit: xr.DataTree) -> Fishery:
    """With any rho adjustment of today's stock."""
    fishery, factor = fishery_of(job.study, fit), job.basis.forecast.stock_factor
    if factor == 1:
        return fishery
    biomass = fishery.draws["biomass"]
    adjusted = biomass.where(biomass["year"] < biomass["year"][-1], biomass * factor)
    return replace(fishery, draws=fishery.draws.assign(biomass=adjusted))


def solve(job: Job[BiomassStudy], fit: xr.DataTree) -> xr.DataTree:
    fishery = fishery_of(job.study, fit)
    base = solve_rules(fishery, progress=job.progress)
    groups = {"summary": rule_quantiles(base), "checks": checks_dataset(solver_checks(base))}
    if fishery.draws.sizes.get("year", 0) > 2:
        groups["past"] = score_past(fishery, base.isel(discount=0, drop=True))
    cube = base
    if fishery.policy.sweep:
        cube = solve_sweep(fishery, taken=names_in_use(base, groups), progress=job.progress)
        groups["checks"] = checks_dataset(solver_checks(cube))
    objective, sigma = fishery.objective
    name = objective.__name__ if callable(objective) else objective
    filled = {"sigma": sigma, "max_rate": fishery.policy.rate_limit} | (
        {} if callable(objective) else {"objective": name}
    )
    cube.attrs = {
        "objective": name,
        "sigma": sigma,
        "time": fishery.policy.time,
        "resolved": json.dumps({"policy": filled}),
    }
    return with_sweeps(cube, [str(dim) for dim in cube.dims if dim not in base.dims], groups)


def _as_the_data_allow(settings: BiomassEvaluation, fishery: Fishery, fit: xr.DataTree) -> BiomassEvaluation:
    """Make simulated assessments no more precise than the real data allow, unless the study says so."""
    if fishery.draws.sizes["year"] < 3:  # a study without data
        return settings
    recent = np.zeros(0)
    if "residuals" in fit.children:
        seen, today = fit["residuals"].to_dataset(), int(fishery.draws["year"][-1])
        recent = seen["sd"].values[seen["time"].values >= today - SURVEY_YEARS]
    if not recent.size and "assessment_sd" not in settings.model_fields_set:
        settings = settings.with_defaults(manager="filter")
    survey_sd = min((np.sum(recent**-2) / SURVEY_YEARS + 1e-9) ** -0.5, NO_SURVEY)
    settings = settings.with_defaults(survey_sd=round(max(float(survey_sd), settings.survey_sd), 3))
    return settings.no_surer_than(*recent_errors(fishery.draws["biomass"].transpose("draw", "year").values))


def _fallback(fit: xr.DataTree, last_tac: float | None) -> Fallback:
    indices = pd.DataFrame()
    if "observed_data" in fit.children and "abundance" in fit["observed_data"]:
        seen = fit["observed_data"].to_dataset().to_dataframe()
        indices = by_year(seen["time"], seen["of_series"], seen["abundance"])
    return fallback(fit["constant_data"]["catch"].to_series(), indices, last_tac)


def problem(job: Job[BiomassStudy], fit: xr.DataTree, policy: xr.DataTree) -> BiomassProblem:
    study = job.study
    fishery = annual(_in_use(job, fit))
    if study.policy.time == "annual" and not study.policy.sweep:
        optimal = policy.to_dataset()
    else:
        optimal = solve_rules(fishery, progress=job.progress)
    return BiomassProblem.of(
        fishery,
        optimal.isel(discount=0),
        _as_the_data_allow(study.evaluation.on(job.basis), fishery, fit),
        study.seed,
        study.policy.sweep,
        discounts=study.policy.discount,
        search=study.bayes,
        fallback=_fallback(fit, study.forecast.last_tac) if is_rejected(fit) else None,
        procedure=procedure_of(job, fit, fishery),
        choices=lambda: choices_of(job, fit, _case, refits(job, fit)),
    )


def _case(job: Job[BiomassStudy], fit: xr.DataTree) -> Case:
    fishery = annual(_in_use(job, fit))
    settings = _as_the_data_allow(job.study.evaluation.on(job.basis), fishery, fit)
    return Case(BiomassSystem.in_advice_year(fishery, settings, job.study.seed), settings)


def true_stock(job: Job[BiomassStudy], fit: xr.DataTree) -> TrueStock:
    return true_stock_of(job, fit, _in_use(job, fit))


MANAGING = Managing(solve, problem, true_stock)
