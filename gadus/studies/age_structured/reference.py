"""The reference stage of a stock by age: the points in use, and the assumptions of its forecast."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from gadus.core.checks import Check, Verdict
from gadus.core.draws import flat_values
from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.parameters import Z90
from gadus.core.reference import Assumptions, Point, assumptions_of, median, reference_tree
from gadus.core.stock_draws import GROUP, POINTS
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.diagnostics import CATCH_MISFIT, catch_ratio
from gadus.estimation.common.peels import MOHN_RANGE
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.kind import Job
from gadus.policy.age_structured.fishery import LOWEST_PARENTS, RECENT_RECRUITS, AgeStructuredFishery
from gadus.policy.age_structured.ices import BPA
from gadus.policy.age_structured.per_recruit import WIDEST, proxy_f, proxy_point
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.recruit_history import RECENT_COHORTS
from gadus.policy.age_structured.stochastic import LongRun
from gadus.policy.age_structured.system import catch_at
from gadus.policy.mse.draws import every_draw
from gadus.policy.reference.forecast import (
    mohn_rho,
    outside_interval,
    rho_adjustment,
    with_interim_year,
)
from gadus.policy.reference.in_use import Points
from gadus.policy.reference.settings import CURVE, ReferencePoints, out_of_order
from gadus.studies.age_structured.fitting import fishery_of
from gadus.studies.age_structured.own_points import GROUP as FUTURE
from gadus.studies.age_structured.own_points import past_draws
from gadus.studies.age_structured.source import source_of
from gadus.studies.age_structured.study import AgeStructuredStudy

ADJUSTED_RHO = 0.1
IN_THE_EXPORT = "agreed, as the data file gives it"


def _recruits(fit: xr.DataTree, years: list[int] | tuple[int, int]) -> Array:
    """Over (year, draw), without the years that have none."""
    span = np.arange(years[0], years[1] + 1)
    known = fit["history"].dataset["recruits"].reindex(year=span).values > 0
    return past_draws(fit, "recruits", span[known])


def with_forecast(
    fishery: AgeStructuredFishery, fit: xr.DataTree, assumed: Assumptions, study: AgeStructuredStudy
) -> AgeStructuredFishery:
    values, stock = dict(fishery.values), fishery.stock
    scale = "start_numbers" if fishery.assessed else "start_scale"
    errors = Noise(study.seed, "forecast").rng("parameters", "peels").permutation(len(fishery.draws))
    errors = (assumed.stock_sd or 0.0) * ndtri((errors + 0.5) / len(errors))
    values[scale] = values[scale] * assumed.stock_factor * np.exp(errors)
    if assumed.recruitment_years:
        values[RECENT_RECRUITS] = np.ascontiguousarray(_recruits(fit, assumed.recruitment_years))
    if assumed.recruitment_years and study.forecast.recruitment_years is None:
        history = fit["history"].dataset
        cohorts = history["year"].values[history["recruits"].values > 0] - stock.lag
        values[LOWEST_PARENTS] = np.fmin.reduce(past_draws(fit, "ssb", cohorts), initial=np.nan)
    start = replace(
        stock.start, interim_catch=assumed.interim_catch, fishing=stock.start.fishing / assumed.stock_factor
    )
    return replace(
        fishery, values=values, stock=replace(stock, start=start, removals=assumed.removals or 1.0)
    )


def fishery_in_use(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> AgeStructuredFishery:
    """The fitted fishery, with the forecast and the points of the job's reference stage."""
    assert job.reference is not None
    fishery = with_forecast(fishery_of(job, fit), fit, assumptions_of(job.reference), job.study)
    points = {f"{name}_in_use": flat_values(job.reference.dataset[name]) for name in (*POINTS, "blim")}
    proxy = stated if isinstance(stated := job.study.reference_points.fmsy, str) else fishery.proxy
    return replace(fishery, values={**fishery.values, **points}, proxy=proxy)


def _rho(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> tuple[float | None, Check | None]:
    """By default an overestimate is adjusted, if rho is above ADJUSTED_RHO or is a major pattern.

    A major pattern is out of MOHN_RANGE, or moves SSB or F out of its 90% interval. It gives caution.
    """
    stated, rho, last = job.study.forecast.rho_adjust, mohn_rho(fit, "ssb"), fit.attrs["status_year"]
    if rho is None:
        return rho_adjustment(rho, adjust=bool(stated), stock="spawning stock")
    draws = fit["posterior"].dataset
    moved = (outside_interval(draws[name].sel(year=last), mohn_rho(fit, name)) for name in ("ssb", "fbar"))
    major = any(moved) or not MOHN_RANGE[0] <= rho <= MOHN_RANGE[1]
    if not (stated or major or rho > ADJUSTED_RHO):
        return None, None
    adjust = rho > 0 if stated is None else stated
    return rho_adjustment(rho, adjust=adjust, stock="spawning stock", major=major)


def _from_the_diagnostics(fit: xr.DataTree) -> Assumptions:
    """What an assessment's peels and its fit to the catch add to the forecast.

    Removals above the recorded catch count in full from CATCH_MISFIT on, and not at all up to half of that.
    """
    found = Assumptions()
    if "retrospective" in fit.children:
        ssb = fit["retrospective"].dataset["ssb"].values
        ends = np.arange(1, len(ssb))
        errors = np.log(ssb[ends, -1 - ends] / ssb[0, -1 - ends])
        found = replace(found, stock_sd=float(np.sqrt(np.mean(errors**2))))
    if "at_age" in fit.children and (ratio := catch_ratio(fit["at_age"].to_dataset())) > 1 + CATCH_MISFIT / 2:
        found = replace(found, removals=ratio ** min(2 * (ratio - 1) / CATCH_MISFIT - 1, 1))
    return found


def _forecast(
    job: Job[AgeStructuredStudy], fit: xr.DataTree, fishery: AgeStructuredFishery, rho: float | None
) -> Assumptions:
    stated, found = (
        job.study.forecast,
        replace(_from_the_diagnostics(fit), last_tac=job.study.forecast.last_tac, rho=rho),
    )
    if "history" in fit.children and stated.recruitment_years != CURVE:
        last = int(fit.attrs["status_year"])
        years = stated.recruitment_years or (
            max(last + 1 - RECENT_COHORTS, int(fit["history"].dataset["year"][0])),
            last,
        )
        if len(recent := _recruits(fit, years)):
            mean = float(np.median(np.exp(np.log(recent).mean(axis=0))))
            found = replace(found, recruitment_years=list(years), recruits=mean)
        elif stated.recruitment_years:
            raise InputError("[forecast] recruitment_years: the data have no recruits in those years.")
    today = with_forecast(fishery, fit, found, job.study).take(every_draw(len(fishery.draws)))

    def median_catch(f: float) -> float:
        at_age = Population(today, 1, Noise(job.study.seed, "precaution")).first().at_age
        return float(np.median(catch_at(at_age, today.mortality, today.selectivity, f)))

    if stated.interim_catch is not None or stated.interim_f is not None:
        return with_interim_year(found, stated, fit[GROUP].to_dataset(), median_catch)
    usual = source_of(job).interim_year()
    found = with_interim_year(found, usual, fit[GROUP].to_dataset(), median_catch)
    return replace(found, interim_basis="as the data give it") if usual.interim_catch is not None else found


def _agreed_proxy(points: Points, stated: ReferencePoints, proxy: dict[str, Array], basis: str) -> None:
    """It differs by draw. `own` keeps the estimates that it replaces."""
    for name, draws in proxy.items():
        if name not in points.agreed:
            phrase = (
                f"the agreed proxy {stated.fmsy}" if name == "fmsy" else f"at {stated.fmsy}, with {basis}"
            )
            points.draws[name] = points.draws[name].copy(data=draws.reshape(points.draws[name].shape))
            points.found[name] = Point(median(draws), points.found[name].own, phrase, agreed=True)


def _points(job: Job[AgeStructuredStudy], fit: xr.DataTree, fishery: AgeStructuredFishery) -> Points:
    stated, posterior, has_history = (
        job.study.reference_points,
        fit["posterior"].dataset,
        "history" in fit.children,
    )
    read = {name: x for name, x in source_of(job).agreed_points().items() if getattr(stated, name) is None}
    if fault := out_of_order(read | stated.numbers):
        raise InputError(f"[reference_points], with those in the data file: {fault} State them both.")
    points = Points(read | stated.numbers, dict.fromkeys(read, IN_THE_EXPORT))
    basis = json.loads(fit[FUTURE].attrs["basis"])
    for name in (*POINTS, "f01", "f40", "fmax"):
        points.add(name, posterior[name], basis.get(name, ""))
    if isinstance(stated.fmsy, str):
        _use_proxy(job, fit, fishery, points)
    points.add_blim(stated, posterior.get("blim"), basis.get("blim", ""))
    sd = float(np.log(fit[GROUP].dataset["ssb"].sel(year=fit.attrs["status_year"])).std())
    points.add("bpa", points["blim"] * max(BPA, np.exp(Z90 * sd)), "Blim, with a margin for the error in SSB")
    points.add("btrigger", points["bpa"], "Bpa")
    job.progress("Simulating the long run at each F", 0)
    runs = LongRun(fishery, float(posterior["fmsy"].median()), job.study.seed)
    fp05 = points.add("fp05", runs.fp05(points.draws["blim"].values.ravel(), points["btrigger"]))
    points.add("fpa", fp05, "Fp05")
    _add_simulated(points, fishery, runs, posterior["fmsy"], replaces=has_history)
    if has_history and not points.found["bmsy"].agreed and points["bmsy"] < points["bpa"]:
        raised = posterior["bmsy"] * points["bpa"] / points["bmsy"]
        points.add("bmsy", raised, "raised to Bpa, as the steady state at Fmsy lies below that")
    points.complete()
    return points


def _use_proxy(
    job: Job[AgeStructuredStudy], fit: xr.DataTree, fishery: AgeStructuredFishery, points: Points
) -> None:
    stated, years = job.study.reference_points, job.study.forecast.recruitment_years
    if median(proxy_f(fishery, str(stated.fmsy))) is None:
        raise InputError(f"[reference_points] fmsy: this stock has no {stated.fmsy} below F = {HIGHEST_F:g}.")
    recruits, basis = None, "the recruitment of the curve"
    if isinstance(years, tuple):
        recruits, basis = _recruits(fit, years).mean(axis=0), f"the mean recruitment of {years[0]}–{years[1]}"
    elif "recruitment" in fit.children:
        counted = fit["recruitment"].dataset["cohort"].values + fishery.stock.lag
        recruits, basis = (
            past_draws(fit, "recruits", counted).mean(axis=0),
            "the mean recruitment of the past",
        )
    _agreed_proxy(points, stated, proxy_point(fishery, str(stated.fmsy), recruits), basis)


def _add_simulated(
    points: Points, fishery: AgeStructuredFishery, runs: LongRun, steady: xr.DataArray, *, replaces: bool
) -> None:
    """Fmsy and its range. With `replaces`, the draws of the `steady` Fmsy are scaled to the simulated one.

    A proxy stays as it is defined. ICES's rule then takes the lower of it and Fp05.
    """
    fp05, known = points.found["fp05"].value or np.inf, points.found["fmsy"]
    found = dict.fromkeys(("fmsy", "flower", "fupper"), np.nan) if fishery.proxy else runs.yield_points
    own, basis = float(steady.median()), known.basis
    safe = fp05 < np.inf or runs.is_safe(
        found["fupper"], points.draws["blim"].values.ravel(), points["btrigger"]
    )
    if replaces and np.isfinite(found["fmsy"]):
        own, basis = found["fmsy"], "the F with the highest median landings in a stochastic simulation"
    if replaces and own > fp05 and not fishery.proxy:
        own, basis = fp05, f"Fp05, which is below {own:.3g}, {basis or 'the F with the largest steady catch'}"
    if known.agreed:
        points.found["fmsy"] = replace(known, own=own)
    else:
        points.add("fmsy", steady * own / float(steady.median()), basis)
    for name, end in {"flower": found["flower"], "fupper": np.minimum(found["fupper"], fp05)}.items():
        points.add(name, end if found["flower"] < fp05 and safe else None, "Fp05" * bool(end == fp05))
        if (
            known.agreed and name not in points.agreed
        ):  # the range is around the estimate, not the agreed value
            points.found[name] = replace(points.found[name], value=None)


def _checks(points: Points, fishery: AgeStructuredFishery, assumed: Assumptions) -> Iterator[Check]:
    if assumed.removals:
        finding = (
            "The fit has fishing kill more fish than were recorded as caught. The forecast removes "
            f"{assumed.removals:.2f} times each catch."
        )
        verdict: Verdict = "caution" if assumed.removals > 1 + CATCH_MISFIT else "accept"
        remedy, case = "Look for missing catch.", "Without that"
        yield Check("Removals", "warn", finding, remedy, verdict, factor=assumed.removals, case=case)
    low, high = np.quantile(points.draws["fmsy"], [0.05, 0.95])
    if high > WIDEST * low:
        finding = f"The data tell little of Fmsy: its 90% interval is {low:.2g} to {high:.2g}."
        yield Check("Precision of Fmsy", "warn", finding, "Give [reference_points] fmsy.", "caution")
    if (level := float(np.median(fishery.values.get("recruit_level", 1.0)))) < 0.95:
        finding = (
            f"The last ten cohorts were weak, so the simulations hold recruitment at {level:.0%} of its "
            "usual level in the long run."
        )
        remedy = "To choose the period that the curve is fitted to, give [recruitment] cohorts."
        yield Check("Recent recruitment", "warn", finding, remedy)


def reference(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> xr.DataTree:
    fishery, (rho, rho_check) = fishery_of(job, fit), _rho(job, fit)
    assumed = _forecast(job, fit, fishery, rho)
    points = _points(job, fit, fishery)
    checks = [*filter(None, [rho_check]), *points.checks(), *_checks(points, fishery, assumed)]
    draws = {name: points.draws[name] for name in (*POINTS, "blim")}
    return reference_tree(draws, points.found, assumed, checks)
