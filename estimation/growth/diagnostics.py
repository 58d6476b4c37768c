"""The groups of a growth fit that compare it with its data and its priors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.parameters import Prior
from gadus.core.types import Array
from gadus.estimation.common.parts import described
from gadus.estimation.common.statistics import behind_the_best, power_scaling, runs_test
from gadus.estimation.growth.draws import Draws
from gadus.estimation.growth.harvest_rate import log_past_fishing
from gadus.estimation.growth.history import History
from gadus.estimation.growth.problem import GrowthProblem

KEPT = 400
"""Predictive draws that are saved."""


def constant_data(history: History) -> xr.Dataset:
    variables: dict[str, Any] = {"catch": ("year", history.catch.to_numpy(), "recorded catch")}
    coords: dict[str, Any] = {"year": history.catch.index.to_numpy()}
    if history.covariates.shape[1]:
        values = history.covariates.reindex(coords["year"]).to_numpy()
        variables["covariate_value"] = ("year", "covariate"), values, "covariate of growth"
        coords["covariate"] = list(history.covariates)
    return described(variables, coords)


def _points(history: History) -> dict[str, Any]:
    seen = history.observations
    return {
        "point": np.arange(len(seen)),
        "of_series": ("point", seen["series"].to_numpy(str)),
        "time": ("point", (seen["year"] + seen["timing"]).to_numpy()),
    }


def observed_data(history: History) -> xr.Dataset:
    """`se` is a coordinate, because ArviZ takes each variable here for one that the model predicts."""
    seen = history.observations
    se = "point", seen["se"].to_numpy(), {"long_name": "supplied log standard error (0 if none)"}
    variables = {"abundance": ("point", seen["value"].to_numpy(), "observed index or biomass")}
    return described(variables, _points(history) | {"se": se})


def expectations(draws: Draws) -> xr.Dataset:
    """The mean and sd of each log observation, by draw."""
    mean, sd = draws.expected(np.log(draws["biomass"]), draws.problem.history.observations)
    shape, dims = (*draws.sampled["K"].shape, mean.shape[1]), (*SAMPLES, "point")
    return xr.Dataset({"mean": (dims, mean.reshape(shape)), "sd": (dims, sd.reshape(shape))})


def observation_groups(
    history: History, expected: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups `observed_data`, `posterior_predictive` and `residuals`."""
    mean, sd = expected["mean"].values, expected["sd"].values
    y, noise = np.log(history.observations["value"].to_numpy()), rng.standard_normal(mean.shape)
    new = np.exp(mean + sd * noise)
    chains, draws, _ = mean.shape
    kept = np.arange(0, draws, max(1, chains * draws // KEPT))
    replicates = described(
        {"abundance": ((*SAMPLES, "point"), new[:, kept], "replicated index or biomass")},
        _points(history) | {"chain": np.arange(chains), "draw": kept},
    )
    residual, excess = y - mean.mean(axis=(0, 1)), noise**2 - ((y - mean) / sd) ** 2
    members = [(history.observations["series"] == name).to_numpy() for name in history.series]
    levels = [0.05, 0.5, 0.95]
    residuals = {
        "fitted": (("level", "point"), np.exp(np.quantile(mean, levels, axis=(0, 1))), "expected value"),
        "predicted": (("level", "point"), np.quantile(new, levels, axis=(0, 1)), "a new observation"),
        "residual": ("point", residual, "log observation less its posterior mean"),
        "sd": ("point", np.median(sd, axis=(0, 1)), "total log sd of the observation"),
        "rmse": (
            "series",
            [np.sqrt(np.mean(residual[m] ** 2)) for m in members],
            "root mean squared residual",
        ),
        "runs_p": ("series", [runs_test(residual[m]) for m in members], "p of the one-sided runs test"),
        "predictive_p": (
            "series",
            [np.mean(excess[..., m].sum(axis=-1) > 0) for m in members],
            "chance that a replicate lies further from the fit than the data do",
        ),
    }
    coords = _points(history) | {"level": levels, "series": history.series}
    return {
        "observed_data": observed_data(history),
        "posterior_predictive": replicates,
        "residuals": described(residuals, coords),
    }


def prior_predictive(problem: GrowthProblem, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Depletion in the prior draws that bear the catches, and where each series' trend falls among them."""
    history, depletion = problem.history, prior["depletion"].values[0]
    alive = np.isfinite(depletion).all(axis=1) & (depletion > 0).all(axis=1)
    paths, seen = np.log(depletion[alive]), history.observations
    simulated, chances = np.empty((len(paths), len(seen))), []
    for name, rows in seen.groupby("series", sort=False):
        logs = _simulated_series(problem, rows, paths, prior["K"].values[0][alive, None], rng)
        below = _trend(logs) <= _trend(np.log(rows["value"].to_numpy()))
        chances.append(np.mean(below) if len(paths) >= 20 and len(rows) > 1 else np.nan)
        simulated[:, seen["series"] == name] = np.exp(logs)
    kept = depletion[alive][None, :KEPT, : len(history.catch) + 1].astype("float32")
    variables: dict[str, Any] = {
        "depletion": ((*SAMPLES, "year"), kept, "biomass over K, in prior draws that bear the catches"),
        "survival": ((), alive.mean(), "share of prior draws that bear the catches"),
    }
    coords = {
        "chain": [0],
        "draw": np.arange(kept.shape[1]),
        "year": history.first + np.arange(kept.shape[2]),
    }
    if chances:
        variables["trend_p"] = "series", chances, "prior chance of a trend below the one observed"
        variables["abundance"] = (
            (*SAMPLES, "point"),
            simulated[None, :KEPT],
            "index or biomass under the priors",
        )
        coords |= _points(history) | {"series": history.series}
    return described(variables, coords)


def _simulated_series(
    problem: GrowthProblem, rows: pd.DataFrame, log_depletion: Array, K: Array, rng: np.random.Generator
) -> Array:
    """The logarithms of one series, in each prior draw.

    A catchability with no prior says nothing of the series' level, so that is set to the observed one.
    """
    priors, name, size = problem.priors, rows["series"].iloc[0], (len(K), 1)
    extra, trend, power = (
        by_series[name].draw(rng, size)
        for by_series in (priors.observation_sd, priors.catchability_trend, priors.index_power)
    )
    depletion = problem.history.when_observed(log_depletion, rows)
    logs = trend * (rows["year"].to_numpy() - priors.mean_year[name]) + power * depletion
    if (q := priors.catchability[name]).proper:
        logs += np.log(q.draw(rng, size) * K)
    else:
        logs += np.log(rows["value"]).mean() - logs.mean(axis=1, keepdims=True)
    return rng.normal(logs, np.sqrt(extra**2 + rows["se"].to_numpy() ** 2 + priors.least_sd[name] ** 2))


def _trend(logs: Array) -> Any:
    third = max(1, logs.shape[-1] // 3)
    return logs[..., -third:].mean(axis=-1) - logs[..., :third].mean(axis=-1)


def sensitivity(draws: Draws, posterior: xr.Dataset, prior: xr.Dataset) -> xr.Dataset:
    """How far the data moved each parameter, and how it responds to a stronger prior or likelihood."""
    log_prior, log_likelihood = sum(prior_terms(draws).values(), 0 * draws["K"]), _log_likelihood(draws)
    before, after = _columns(prior), _columns(posterior)
    last = posterior["biomass"].sel(year=draws.problem.history.last) / posterior["bmsy"]
    rows = {}
    for name, x in (after | {"b_over_bmsy": last.values.ravel()}).items():
        if np.ptp(x) <= 1e-9 * np.abs(x).max() or name not in [*before, "b_over_bmsy"]:
            continue
        signed = name == "process_rho" or float(min(x.min(), before.get(name, x).min())) <= 0
        ratios = _ratios(before[name], x, signed) if name in before else (np.nan, np.nan)
        scaled = x if signed else np.log(x)
        rows[name] = (*ratios, power_scaling(scaled, log_prior), power_scaling(scaled, log_likelihood))
    names = {
        "mean_ratio": "posterior mean over prior mean",
        "variance_ratio": "posterior over prior squared CV (variance, for a parameter with a sign)",
        "prior_sensitivity": "sensitivity to power-scaling the priors",
        "likelihood_sensitivity": "sensitivity to power-scaling the likelihood",
    }
    table = np.reshape(list(rows.values()), (-1, len(names)))
    variables = {name: ("parameter", table[:, i], text) for i, (name, text) in enumerate(names.items())}
    group = described(variables, {"parameter": list(rows)})
    return group.assign_attrs(form=draws.problem.priors.form.name)


def _ratios(prior: Array, posterior: Array, signed: bool) -> tuple[float, float]:
    if signed:
        return np.nan, float(posterior.var() / prior.var())
    means = posterior.mean() / prior.mean()
    return float(means), float((posterior / posterior.mean()).var() / (prior / prior.mean()).var())


def _columns(draws: xr.Dataset) -> dict[str, Array]:
    """Each parameter's draws, with those of a vector named as `name[label]`."""
    columns = {}
    for name, x in draws.data_vars.items():
        if x.dims == SAMPLES:
            columns[str(name)] = x.values.ravel()
        elif x.dims[-1] in ("index", "covariate"):
            for i, item in enumerate(x[x.dims[-1]].values):
                columns[f"{name}[{item}]"] = x.values[..., i].ravel()
    return columns


def prior_terms(draws: Draws) -> dict[str, Array]:
    """The log densities of the priors that users set: not of the process model, nor of catch errors."""
    problem, u, terms = draws.problem, np.log(draws["biomass"]), {}
    history, priors = problem.history, problem.priors
    for (name, label), v in problem.unbounded(draws.sampled).items():
        if name != "catch" and ((prior := problem.parameters[name, label]).proper or prior.slope):
            terms[name if label is None else f"{name}[{label}]"] = prior.log_density(v)
    depletion = u - np.log(draws["K"])[:, None]
    if isinstance(priors.initial_depletion, Prior):
        mean, sd = priors.initial_depletion.normal
        variance = sd**2 + draws["process_sd"] ** 2
        terms["initial_depletion"] = -0.5 * ((depletion[:, 0] - mean) ** 2 / variance + np.log(variance))
    for year, given in priors.depletion.items():
        apart = (depletion[:, year - history.first] - given.normal[0]) / given.normal[1]
        terms[f"depletion[{year}]"] = -0.5 * apart**2
    if priors.past_fishing:
        bmsy, msy = draws.reference_points
        terms["past_fishing"] = log_past_fishing(u, np.log(msy / bmsy), problem.fishing_data())
    return terms


def _log_likelihood(draws: Draws) -> Array:
    seen = draws.problem.history.observations
    expected, spread = draws.expected(np.log(draws["biomass"]), seen)
    errors = (np.log(seen["value"].to_numpy()) - expected) / spread
    return -(0.5 * errors**2 + np.log(spread)).sum(axis=1)


def comparison(forms: list[str], scores: Array, weights: Array, converged: list[int]) -> xr.Dataset:
    """`scores` are over (left-out year, form)."""
    behind, error = behind_the_best(scores)
    variables = {
        "weight": ("form", weights, "stacking weight"),
        "log_score": (
            "form",
            behind,
            "log predictive density of the left-out years, less the best",
        ),
        "log_score_se": ("form", error, "standard error of that difference"),
        "converged": ("form", converged, "whether the form's fit converged"),
    }
    return described(variables, {"form": forms}).assign_attrs(years=len(scores))
