"""A study by age in the closed loop: its data and assessment, and its fit as another study's true stock."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import flat, flat_values
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.ensemble_filter import Ensemble, EnsembleFilter, StockToday
from gadus.estimation.age_structured.assessment.observations import CATCH, CLOSED
from gadus.estimation.age_structured.assessment.problem import Problem
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.kind import Job, Study
from gadus.policy.age_structured.conditioning import conditioned
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.kernels import IMMATURE
from gadus.policy.age_structured.observation import SeriesErrors, biology_of
from gadus.policy.age_structured.per_recruit import proxy_point
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.steady import msy_point
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.fleets import Objective
from gadus.policy.mse.fallback import FEWEST_VALUES
from gadus.policy.mse.observation import Observations, survey_design
from gadus.policy.mse.procedure import Procedure, TrueStock
from gadus.policy.mse.settings import LifeHistory
from gadus.policy.reference.in_use import Basis
from gadus.studies.age_structured.assessed import observations, specification_of
from gadus.studies.age_structured.fitting import tables_of
from gadus.studies.age_structured.reference import fishery_in_use
from gadus.studies.age_structured.study import AgeStructuredStudy, objective_of
from gadus.studies.procedure import is_monitored, with_other_stocks


def _named(problem: Problem) -> pd.DataFrame:
    """The observations of the kinds that go on, with a name for each one's series."""
    seen = problem.observations.query("measures != 'yield'")
    fleet = seen["fleet"].where(seen["fleet"] != CATCH, "catch")
    return seen.assign(series=fleet + np.where(seen["age"] >= 0, ", age " + seen["age"].astype(str), ""))


def _parameter(problem: Problem, posterior: xr.Dataset, slots: Any) -> Array:
    """Over (draw, slot). The first slot is 0."""
    columns = {0: np.zeros(posterior.sizes["chain"] * posterior.sizes["draw"])}
    for name, labels in problem.parameters.slots.items():
        for place, slot in enumerate(labels.values()):
            if slot in set(slots):
                columns[slot] = flat_values(posterior[name]).reshape(len(columns[0]), -1)[:, place]
    return np.column_stack([columns[slot] for slot in slots])


def _series_errors(problem: Problem, posterior: xr.Dataset) -> SeriesErrors:
    """Of the series that had a value in the last years of a fleet that goes on."""
    seen, last_catch = _named(problem), problem.tables.attrs["last_catch"]
    years = {str(name): rows["year"].tolist() for name, rows in seen.groupby("fleet")}
    design = survey_design(years | {CATCH: [last_catch]}, last_catch)  # also after a closure
    recent = seen.groupby("fleet")["year"].rank(method="dense", ascending=False) <= FEWEST_VALUES
    seen = seen[recent & seen["fleet"].isin(design.index)]
    series = seen.groupby("series").last().assign(se=seen.groupby("series")["se"].mean())
    series = series.sort_values(["fleet", "age"]).join(design, on="fleet")
    latest = series.groupby("fleet")["year"].transform("max") == series["year"]
    summed = series[latest & (series["age"] >= 0) & (series["oldest"] > series["age"])]
    series = series[~(series["age"] > series["fleet"].map(summed.groupby("fleet")["age"].min()))]
    first = int(problem.tables.age[0])
    series = series.assign(start=series["youngest"] - first, stop=series["oldest"] - first + 1)
    q, sd, rho = (
        _parameter(problem, posterior, series[f"{name}_slot"].tolist()) for name in ("q", "sd", "rho")
    )
    follows = (series["fleet"] == series["fleet"].shift()).to_numpy()
    draws = {
        "log_q": np.log(np.where(series["q_slot"] > 0, q, 1.0)),
        "sd": np.hypot(sd, series["se"].to_numpy(float)),
        "rho": follows * rho ** np.where(follows, series["age"].diff(), 1).astype(int),
    }
    return SeriesErrors(series, draws)


def _problem_of(job: Job[AgeStructuredStudy]) -> Problem | None:
    return specification_of(job.study, job.inputs.tables).problem() if job.study.assessed else None


def true_stock(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> TrueStock:
    return _true_stock(job, fit, fishery_in_use(job, fit), _problem_of(job))


def _true_stock(
    job: Job[AgeStructuredStudy], fit: xr.DataTree, fishery: AgeStructuredFishery, problem: Problem | None
) -> TrueStock:
    study, posterior = job.study, fit["posterior"].to_dataset()
    if study.estimated:
        past = flat(posterior[["exploitable"]])["exploitable"]
    else:
        ages = tables_of(job, fit)["ages"]
        usual = (ages["numbers"] * ages["weight"] * fishery.stock.selectivity).sum("age").to_series()
        past = (
            xr.DataArray(fishery.values["start_scale"], {"draw": fishery.draws})
            * usual[usual > 0].to_xarray()
        )
    at_age = None if problem is None else _series_errors(problem, posterior)
    system = AgeSystem(fishery, Objective(*objective_of(study)))
    return TrueStock(system, study.evaluation.on(job.basis), past.to_dataset(name="abundance"), at_age)


def conditioned_stock(
    job: Job[Study], real: Observations, sds: Mapping[str, float], life: Mapping[str, Any], **options: Any
) -> TrueStock:
    """Stocks with ages for a study of any kind. Blim is the same share of their own Bmsy."""
    study = job.study
    fishery, past = conditioned(
        real, sds, LifeHistory(**life), seed=study.seed, progress=job.progress, **options
    )
    settings = AgeStructuredEvaluation(collapse=study.evaluation.collapse).on(
        Basis(blim_share=job.basis.blim_share)
    )
    return TrueStock(AgeSystem(fishery), settings, past.to_dataset(name="abundance"))


class RefittedAssessment:
    """An estimator for `policy.mse.procedure`: the filter, and the reference points at its medians."""

    def __init__(self, filtered: EnsembleFilter, fishery: AgeStructuredFishery, *, blim_moves: bool) -> None:
        self._filter, self._blim_moves = filtered, blim_moves
        self._central = replace(fishery.central(), demand=None, cost=None)
        self._today = self._points(filtered.start(1))

    def start(self, count: int) -> Ensemble:
        return self._filter.start(count)

    def update(self, known: Ensemble, data: Mapping[str, Any]) -> None:
        self._filter.update(known, data)

    def _points(self, known: Ensemble) -> dict[str, Array]:
        fishery = self._central.take(np.zeros(len(known.selectivity), dtype=int))
        moved = {name: np.median(x, axis=1) for name, x in self._filter.parameters(known.members).items()}
        values = {**fishery.values, **moved, "selectivity": np.ascontiguousarray(known.selectivity.T)}
        if "largest_ssb" in values:
            values["largest_ssb"] = np.maximum(values["largest_ssb"], known.largest_ssb)
        fishery = replace(fishery, values=values)
        if fishery.proxy:
            return proxy_point(fishery, fishery.proxy, np.ones(len(fishery.draws)))
        return msy_point(fishery.at_mean_recruitment(), HIGHEST_F)

    def estimate(self, known: Ensemble, catches: Sequence[Array]) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            points = {name: value / self._today[name] for name, value in self._points(known).items()}
            stock = self._filter.stock_estimates(self._filter.projected(known, catches))
        return stock | points | {"rate": points["fmsy"], "blim": points["bmsy"] if self._blim_moves else 1.0}


def _ensemble(
    job: Job[AgeStructuredStudy],
    fit: xr.DataTree,
    fishery: AgeStructuredFishery,
    problem: Problem,
    errors: SeriesErrors,
) -> EnsembleFilter:
    specification, stock = specification_of(job.study, job.inputs.tables), fishery.stock
    posterior = fit["posterior"].to_dataset()
    schedules, in_mean = (stock.start.schedule, stock.schedule), specification.mean_f(np.eye(len(stock.ages)))
    today = StockToday(
        biology=(biology_of(stock, schedules[0]), biology_of(stock, schedules[1])),
        catch_weight=(schedules[0].weight, schedules[1].weight),
        immature_weight=stock.weights(stock.schedule)[IMMATURE],
        fishable=(stock.ages >= stock.fishable_age).astype(float),
        in_mean_f=in_mean,
        fishing_group=problem.fishing_group,
        plus_group=stock.plus_group,
        lag=stock.lag,
        average_years=job.study.stock.average_years,
        recruitment=fishery.recruitment,
    )
    draws = {name: values.T for name, values in fishery.values.items()} | dict(errors.draws)
    last_f = np.maximum(flat_values(posterior["fbar"].sel(year=stock.start.year - 1)), CLOSED)
    draws["fishing"] = last_f[:, None] * fishery.selectivity.reshape(len(stock.ages), -1).T
    draws["fishing_sd"] = _parameter(problem, posterior, problem.step_sd.tolist())
    return EnsembleFilter(today, draws, errors.series, job.study.seed)


def procedure_of(
    job: Job[AgeStructuredStudy], fit: xr.DataTree, fishery: AgeStructuredFishery
) -> Procedure | None:
    if not is_monitored(job.study) or (real := observations(job)) is None:
        return None
    problem = _problem_of(job)
    own = _true_stock(job, fit, fishery, problem)
    procedure = Procedure(real, own)
    if problem is not None and isinstance(errors := own.at_age, SeriesErrors):

        def estimator(settings: AgeStructuredEvaluation) -> RefittedAssessment:
            blim_moves = settings.basis.blim_share is not None
            filtered = _ensemble(job, fit, fishery, problem, errors)
            return RefittedAssessment(filtered, fishery, blim_moves=blim_moves)

        seen = _named(problem)
        by_year = seen.pivot(index="year", columns="series", values="value")[seen["series"].unique()]
        procedure = Procedure(real, own, estimator, errors.series, by_year)
    return with_other_stocks(job, procedure, fishery.stock.start.interim_catch)
