"""An assessment's residuals, peels, hindcasts and fits without each survey, and the checks on them.

All rest on the Laplace approximation of `mode`. Each refit starts from the full fit, and takes under a
second. Refits are compared with the full data's mode, and not with the posterior's median.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_triangular

from gadus.core.checks import Check, Status
from gadus.core.draws import SAMPLES
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.mode import Linearised, Mode, find_mode
from gadus.estimation.age_structured.assessment.observations import CATCH, closed_years
from gadus.estimation.age_structured.assessment.specification import Specification
from gadus.estimation.common.checks import hindcast_checks, listed_figures, runs_checks
from gadus.estimation.common.parts import described
from gadus.estimation.common.peels import retrospective, retrospective_checks
from gadus.estimation.common.statistics import mase, mohn_rho, runs_test

COMPARED = {"ssb": "SSB", "fbar": "mean F", "recruits": "recruits"}
FEWEST_YEARS = 7
"""A peel keeps so many years of catches."""
CATCH_MISFIT = 0.2


def _log_errors(mode: Mode, like: Mode) -> Array:
    """Observed less expected under `mode`, for all of the observations of `like`."""
    at = Linearised(like.problem, mode.at.states, mode.at.u)
    return at.residuals(at.u)[0][-len(like.problem.observations) :]


def one_step_residuals(mode: Mode) -> Array:
    """Each observation against its forecast from all before it, by year, fleet and age, in standard errors.

    This is a Kalman filter on the linear model. Unlike plain residuals, these are independent if the model is
    right. The first year has no forecast, and gives NaN.
    """
    at, rows = mode.at, mode.problem.rows
    innovate, width = at.innovator(at.theta), at.states.shape[1]
    W, e = innovate @ at.jacobian, innovate @ at.residuals(at.u)[0]
    observed = np.arange(len(rows)) >= len(rows) - len(mode.problem.observations)
    residuals, precision, shift = np.full(len(rows), np.nan), np.zeros((0, 0)), np.zeros(0)
    for year in range(len(at.states)):
        process, seen = (np.flatnonzero((rows["year"] == year) & which) for which in (~observed, observed))
        A, before = W[process][:, max(year - 1, 0) * width : (year + 1) * width].toarray(), len(shift)
        joint, pull = A.T @ A, -A.T @ e[process]
        joint[:before, :before] += precision
        pull[:before] += precision @ shift
        covariance = np.linalg.inv(joint)[before:]
        forecast, covariance = covariance @ pull, covariance[:, before:]
        B = W[seen][:, year * width : (year + 1) * width].toarray()
        surprise = e[seen] + B @ forecast
        if year and len(seen):
            root = np.linalg.cholesky(B @ covariance @ B.T + np.eye(len(seen)))
            residuals[seen] = solve_triangular(root, surprise, lower=True)
        precision = np.linalg.inv(covariance) + B.T @ B
        shift = forecast - np.linalg.solve(precision, B.T @ surprise)
    return residuals[observed]


def residuals(mode: Mode) -> xr.Dataset:
    seen = mode.problem.observations
    columns = {
        "fleet": (seen["fleet"].to_numpy(str), "The survey, or empty for the catch"),
        "year": (seen["year"], "Year"),
        "age": (seen["age"], "Age, or -1 for an index of biomass or a total catch"),
        "observed": (seen["value"], "Observed"),
        "fitted": (seen["value"] * np.exp(-_log_errors(mode, mode)), "Expected at the likeliest states"),
        "residual": (one_step_residuals(mode), "One-step-ahead residual, in standard errors"),
    }
    return described({name: ("observation", np.asarray(x), text) for name, (x, text) in columns.items()})


def _as_draws(mode: Mode, specification: Specification, years: int | None = None) -> xr.Dataset:
    totals = {name: ("year", values) for name, values in specification.totals(mode.at.stock).items()}
    by_year = xr.Dataset(totals, {"year": specification.tables.year.values}).isel(year=slice(years))
    return by_year[list(COMPARED)].expand_dims(SAMPLES)


def peels(full: Mode, specification: Specification) -> dict[str, xr.Dataset]:
    """The groups `retrospective` and `hindcast`. Peel k lacks each fleet's last k years."""
    seen, years = full.problem.observations, specification.tables.sizes["year"]
    ends = seen.groupby("fleet")["year"].transform("max")
    from_end = ends.mask(seen["fleet"] == CATCH, specification.tables.attrs["last_catch"]) - seen["year"]
    last = specification.tables.attrs["last_catch"] - int(specification.tables.year[0]) + 1
    modes, forecasts = [full], []
    for k in range(1, min(specification.fit.peels, last - FEWEST_YEARS) + 1):
        if not ((from_end >= k) & (seen["fleet"] != CATCH)).any():
            break
        modes.append(find_mode(full.problem.keeping(from_end >= k), like=modes[-1]))
        kept = seen[from_end >= k].groupby(["fleet", "age"])["value"].last().rename("naive")
        ahead = seen.assign(forecast=seen["value"] * np.exp(-_log_errors(modes[-1], full)))
        ahead = ahead[(from_end == k - 1) & (seen["fleet"] != CATCH)]
        forecasts.append(ahead.join(kept, on=["fleet", "age"], how="inner"))
    if len(modes) == 1:
        return {}
    runs = [_as_draws(mode, specification, years - k) for k, mode in enumerate(modes)]
    group = retrospective(runs, [mode.settled for mode in modes[1:]], COMPARED)
    group["mohn_rho"].loc["fbar"] = _rho_of_open_years(
        group["fbar"].values, closed_years(specification.tables)
    )
    for name, text in COMPARED.items():
        group[name].attrs["long_name"] = f"likeliest {text}"
    group["settled"].attrs["long_name"] = "whether the peel's optimisation converged"
    return {"retrospective": group} | _hindcast(pd.concat(forecasts))


def _rho_of_open_years(F: Array, closed: Array) -> float:
    """Mohn's rho of F over (peel, year). A closed year has no F to revise."""
    ends = np.array([k for k in range(1, len(F)) if not closed[-1 - k]], dtype=int)
    return mohn_rho(F[ends, -1 - ends], F[0, -1 - ends]) if len(ends) else np.nan


def _hindcast(rows: pd.DataFrame) -> dict[str, xr.Dataset]:
    skill = {name: mase(own["value"], own["forecast"], own["naive"]) for name, own in rows.groupby("fleet")}
    columns = {"year": "year", "age": "age", "observed": "value", "forecast": "forecast", "naive": "naive"}
    variables = {name: ("hindcast", rows[column].to_numpy()) for name, column in columns.items()}
    group = xr.Dataset(
        variables | {"fleet": ("hindcast", rows["fleet"].to_numpy(str))}, {"survey": list(skill)}
    )
    about = {"long_name": "Error of forecasts a year ahead, over that of no change", "units": "1"}
    return {"hindcast": group.assign(mase=("survey", list(skill.values()), about))} if skill else {}


def without_each_survey(full: Mode, specification: Specification) -> dict[str, xr.Dataset]:
    fleets = full.problem.observations["fleet"]
    surveys = [name for name in fleets.unique() if name != CATCH]
    if len(surveys) < 2 or not specification.fit.peels:
        return {}
    modes = [find_mode(full.problem.keeping(fleets != name), like=full) for name in surveys]
    runs = [_as_draws(mode, specification).squeeze(SAMPLES) for mode in modes]
    group = xr.concat(runs, pd.Index(surveys, name="survey", dtype=object))
    about = {"long_name": "The last year's SSB, over that with all surveys", "units": "1"}
    group["ratio"] = (group["ssb"].isel(year=-1, drop=True) / full.at.stock.ssb[-1]).assign_attrs(about)
    return {"without_survey": group.assign(settled=("survey", [int(mode.settled) for mode in modes]))}


def checks(groups: dict[str, xr.Dataset], posterior: xr.Dataset) -> Iterator[Check]:
    rows = groups["residuals"].to_dataframe().dropna()
    yearly = rows.groupby(["fleet", "year"], sort=False)["residual"].mean().groupby("fleet", sort=False)
    remedy = "See the residuals by fleet. Split a survey whose method changed, or leave out its early years."
    runs = runs_checks("assessment", {name or "catch": runs_test(own) for name, own in yearly}, remedy)
    yield from map(_as_a_note, runs) if "retrospective" in groups else runs
    yield _catch_check(groups["at_age"])
    if "retrospective" in groups:
        judged = {name: COMPARED[name] for name in ("ssb", "fbar")}
        yield from map(_as_a_note, retrospective_checks(groups["retrospective"], judged, size=("ssb", "SSB")))
    if "hindcast" in groups:
        yield from hindcast_checks(groups["hindcast"]["mase"].to_series().dropna().to_dict())
    if "without_survey" in groups:
        yield _surveys_check(groups["without_survey"], posterior["ssb"])


def _as_a_note(check: Check) -> Check:
    """The peels and the fits without each survey measure what a misfit does to today's stock.

    So the verdict rests on those: on the agreement of surveys, and on the forecast's rho adjustment.
    """
    return replace(check, status="warn") if (check.status, check.verdict) == ("fail", "accept") else check


def catch_ratio(at_age: xr.Dataset) -> float:
    """The fitted catch of the last five years over the recorded one, in weight."""
    aged = at_age.year[(at_age["catch"] > 0).any("age")]
    recent = at_age.sel(year=aged[-5:])
    fitted = recent["fitted_catch"].where(
        (recent["catch"] > 0) | (recent.age > recent.get("plus_age", np.inf))
    )
    return float((fitted * recent["weight"]).sum() / (recent["catch"] * recent["weight"]).sum())


def _catch_check(at_age: xr.Dataset) -> Check:
    ratio = catch_ratio(at_age)
    finding = f"The fitted catch of the last five years is {ratio:.2f} times the recorded one, in weight."
    remedy = "Look for missing catch, or give the main ages an error of their own with catch_sd_groups."
    if ratio > 1:  # the forecast allows for it, and has its own check
        return Check("Fit to the catch", "warn" if ratio > 1 + CATCH_MISFIT else "pass", finding, remedy)
    status: Status = "warn" if ratio < 1 - CATCH_MISFIT else "pass"
    case = "On the scale of the recorded catch"
    return Check("Fit to the catch", status, finding, remedy, "caution", factor=1 / ratio, case=case)


def _surveys_check(group: xr.Dataset, ssb: xr.DataArray) -> Check:
    low, median, high = ssb.isel(year=-1).quantile([0.025, 0.5, 0.975]).values
    ratio = group["ratio"].to_series()
    last = ratio * median
    outside: Sequence[str] = last.index[(last < low) | (last > high)].tolist()
    shares = listed_figures(ratio.to_dict())
    finding = f"Without each survey in turn, today's SSB is this share of the full fit's: {shares}."
    remedy = (
        "The surveys disagree, so the interval is too narrow. Decide which to trust, and compare the advice."
    )
    if not outside:
        return Check("Agreement of surveys", "pass", finding, remedy)
    worst = np.log(ratio[outside]).abs().idxmax()
    finding = f"The surveys disagree: without {worst}, today's SSB is {ratio[worst]:.2f} times as large."
    case = "Without that survey"
    return Check("Agreement of surveys", "warn", finding, remedy, "caution", factor=ratio[worst], case=case)
