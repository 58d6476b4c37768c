"""Fit the state-space growth model to a stock, with the diagnostics that say whether to believe it.

The model is in `plain`. Given several forms, each is fitted and scored on years that it did not see,
and their draws are pooled by stacking weights.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import checks_dataset, read_checks
from gadus.core.draws import SAMPLES
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.common.influence import influence, log_prior_group
from gadus.estimation.common.parts import pooled
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.common.statistics import stacking_weights
from gadus.estimation.growth import diagnostics
from gadus.estimation.growth.checks import growth_checks
from gadus.estimation.growth.draws import Draws, prior_draws, with_long_names
from gadus.estimation.growth.history import History
from gadus.estimation.growth.peels import Peel, fit_peel, hindcast, pooled_retrospective, possible_peels
from gadus.estimation.growth.priors import priors_for
from gadus.estimation.growth.problem import GrowthProblem
from gadus.estimation.growth.rescaling import in_standard_units, in_users_units
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.sampling.sampler import sample

COMPARED_YEARS = 10
PRIOR_DRAWS = 4000


@dataclass(frozen=True)
class FormFit:
    run: xr.DataTree
    draws: Draws
    peels: list[Peel]


def problems(table: pd.DataFrame, growth: GrowthSettings, fit: FitSettings) -> list[GrowthProblem]:
    """The data and priors of each form."""
    history = History.read(table, growth)
    return [GrowthProblem(history, priors_for(form, history, growth, fit)) for form in growth.forms]


def check_growth(table: pd.DataFrame, growth: GrowthSettings, fit: FitSettings) -> None:
    """Raise any InputError that can be found without sampling."""
    problems(table, growth, fit)


def fit_growth(
    table: pd.DataFrame,
    growth: GrowthSettings,
    fit: FitSettings,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """The posterior, the groups behind the diagnostics, and their verdicts in `checks`."""
    each = problems(table, growth, fit)
    history, names = each[0].history, [form.name for form in growth.forms]
    shown = possible_peels(history, fit.peels)
    count = possible_peels(history, max(fit.peels, COMPARED_YEARS)) if len(each) > 1 else shown
    fits = []
    for problem, name in zip(each, names, strict=True):
        part = f"{name} growth" if len(each) > 1 else "growth"
        fits.append(fit_form(problem, fit, count, part=part, seed=seed, cores=cores, progress=progress))
    scores = np.array([[peel.log_score for peel in one.peels] for one in fits]).T
    scores = scores[np.isfinite(scores).all(axis=1)]
    weights = stacking_weights(scores)
    converged = [one.run.attrs["converged"] for one in fits]
    groups = _groups(fits, weights, shown, seed)
    if len(fits) > 1:
        groups["comparison"] = diagnostics.comparison(names, scores, weights, converged)
    checks = [check for one in fits for check in read_checks(one.run)]
    checks += growth_checks(groups, fits[weights.argmax()].draws, peels=fit.peels, converged=all(converged))
    groups["checks"] = checks_dataset(checks)
    attrs = {"converged": min(converged), "growth_forms": json.dumps(names)} | _assumptions(each)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def fit_form(
    problem: GrowthProblem,
    fit: FitSettings,
    peels: int = 0,
    *,
    part: str = "growth",
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> FormFit:
    """One form's posterior and peels, without diagnostics."""
    entropy = [seed, *problem.priors.form.name.encode()]
    seeds = np.random.SeedSequence(entropy).generate_state(2 + peels).tolist()
    standard, factor = in_standard_units(problem)
    location = standard.pilot(seed=seeds[0], cores=cores, progress=progress)
    run = sample(
        standard.model(location),
        fit,
        part=part,
        seed=seeds[1],
        cores=cores,
        progress=progress,
        revise=lambda failed: standard.model(standard.location_after(failed)),
    )
    run["posterior"] = sampled = in_users_units(run["posterior"].to_dataset(), factor)
    location, peeled, task = problem.location_of(sampled), [], f"Refitting {part} without its last years"
    for peel in range(1, peels + 1):
        progress(task, (peel - 1) / peels)
        peeled.append(fit_peel(problem, location, peel, seed=seeds[1 + peel], cores=cores))
        progress(task, peel / peels)
    return FormFit(run, Draws(problem, sampled), peeled)


def _groups(fits: list[FormFit], weights: Array, peels: int, seed: int) -> dict[str, xr.Dataset]:
    rng, best = np.random.default_rng([seed, 1]), int(weights.argmax())
    draws = [one.draws for one in fits]
    problem, history = draws[best].problem, draws[best].problem.history
    posteriors, priors = [one.posterior(rng) for one in draws], []
    for one in draws:
        parameters, depletion = prior_draws(one.problem, PRIOR_DRAWS, rng)
        priors.append(parameters.assign(depletion=(("chain", "draw", "step"), depletion[None])))
    prior = pooled(priors, weights, seed, label="growth_form")
    statistics = [one.run["sample_stats"].to_dataset() for one in fits]
    form_priors = {name: problem.priors.scalars[name] for name in problem.priors.form.parameters}
    sampled = draws[best].sampled
    ranked = {name: sampled[name] for name, one in problem.priors.scalars.items() if not one.fixed}
    ranked["biomass"] = sampled["biomass"].sel(year=history.last)
    groups = {
        "posterior": with_long_names(pooled(posteriors, weights, seed, label="growth_form")),
        "sample_stats": pooled(statistics, weights, seed),
        "constant_data": diagnostics.constant_data(history),
        "prior": with_long_names(prior.drop_vars("depletion")),
        "prior_predictive": diagnostics.prior_predictive(problem, prior, rng),
        "influence": diagnostics.sensitivity(draws[best], posteriors[best], priors[best]),
        **log_prior_group("growth", pooled(list(map(_main_log_prior, draws)), weights, seed)["log_prior"]),
        **influence("growth", form_priors, sampled, ranked=ranked),
    }
    for figure, worst in {"rhat": max, "ess": min, "divergences": sum, "attempts": max}.items():
        groups["sample_stats"].attrs[figure] = worst(one.attrs[figure] for one in statistics)  # type: ignore[operator]
    if history.series:
        expected = pooled([diagnostics.expectations(one) for one in draws], weights, seed)
        groups |= diagnostics.observation_groups(history, expected, rng)
    if peels:
        by_peel = [[one.peels[peel] for one in fits] for peel in range(peels)]
        groups["retrospective"] = pooled_retrospective(draws, by_peel, weights, seed)
        if (forecasts := hindcast(history, by_peel, weights, seed)) is not None:
            groups["hindcast"] = forecasts
    return groups


def _main_log_prior(draws: Draws) -> xr.Dataset:
    """Of the form's parameters, and of the priors on the stock's level."""
    main, terms = (
        {*draws.values, "initial_depletion", "depletion", "past_fishing"},
        diagnostics.prior_terms(draws),
    )
    total = sum((x for name, x in terms.items() if name.partition("[")[0] in main), 0 * draws["K"])
    return xr.Dataset({"log_prior": (SAMPLES, total.reshape(draws.sampled["K"].shape))})


def _assumptions(each: list[GrowthProblem]) -> dict[str, str]:
    """The priors as text, and as `[growth]` keys. The keys leave out a default that differs by form."""
    texts: dict[str, dict[str, str]] = {}
    values: dict[str, list[Any]] = {}
    for problem in each:
        for name, text in problem.priors.texts.items():
            texts.setdefault(name, {})[problem.priors.form.name] = text
        for name, value in problem.priors.resolved.items():
            values.setdefault(name, []).append(value)
    priors = {
        name: "; ".join(f"{form}: {text}" for form, text in by_form.items())
        if len(set(by_form.values())) > 1
        else next(iter(by_form.values()))
        for name, by_form in texts.items()
    }
    names = [problem.priors.form.name for problem in each]
    if len(names) > 1 and "r" in priors:  # r means another thing in each form
        del priors["r"]
        priors |= {f"r[{form}]": text for form, text in texts["r"].items()}
    resolved = {name: found[0] for name, found in values.items() if all(one == found[0] for one in found)}
    form = {"form": names if len(names) > 1 else names[0]}
    return {"priors": json.dumps(priors), "resolved": json.dumps(form | resolved)}
