"""The state-space assessment as a plain PyMC model, to read, extend or sample with any sampler.

`equations` gives the model. Here the states are sampled as they are, which is simple and slow. gadus itself
samples `fast`, which has the same posterior.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment import equations
from gadus.estimation.age_structured.assessment.mode import Mode
from gadus.estimation.age_structured.assessment.priors import WIDE
from gadus.estimation.age_structured.assessment.problem import BIOLOGY, Problem
from gadus.estimation.age_structured.assessment.rows import form_values
from gadus.estimation.age_structured.assessment.specification import Specification
from gadus.estimation.common.evidence import NormalErrors
from gadus.estimation.common.plain import observe, states
from gadus.estimation.common.statistics import normal_log_density

FARTHEST = 20.0
"""A simulated ln N or ln F stays within this distance of the likeliest one."""


def plain_model(specification: Specification, mode: Mode) -> Any:
    """Its chains start at the likeliest states."""
    problem, ages, start = mode.problem, mode.problem.ages, mode.at.states
    years, observations = problem.tables.year.values, problem.observations
    coords = {
        "year": years,
        "age": problem.tables.age.values,
        "f_group": np.arange(start.shape[1] - ages),
        "observation": np.arange(len(observations)),
    }
    with pm.Model(coords=coords) as model:
        biology = [pm.Data(name, problem.data[name], dims=("year", "age")) for name in BIOLOGY]
        theta = _parameters(problem, model)
        log_f = states(
            "log_f",
            start[:, ages:],
            [theta],
            log_density=partial(_fishing_density, problem),
            simulate=partial(_simulated_fishing, mode),
            dims=("year", "f_group"),
        )
        log_n = states(
            "log_n",
            start[:, :ages],
            [log_f, theta, *biology],
            log_density=partial(_numbers_density, problem),
            simulate=partial(_simulated_numbers, mode),
            dims=("year", "age"),
        )
        stock = _stock(problem, log_n, log_f, theta, *biology)
        for name, total in specification.totals(stock).items():
            pm.Deterministic(name, total, dims="year")
        errors = equations.observation_errors(stock, theta, problem.observation_data)
        observe("log_observation", *errors, problem.data["observed"], "observation")
    return model


def _stock(problem: Problem, log_n: Value, log_f: Value, theta: Value, *biology: Value) -> equations.Stock:
    data = problem.data | dict(zip(BIOLOGY, biology, strict=True))
    return equations.stock_of(log_n, log_f, theta[problem.slot("natural_mortality_scale")], data)


def _fishing_density(problem: Problem, log_f: Value, theta: Value) -> Value:
    first = normal_log_density(log_f[0] - problem.first_states[0, problem.ages :], WIDE).sum()
    steps, sd = log_f[1:] - log_f[:-1], theta[problem.step_sd]
    return first + _autoregressive(steps.T, sd[:, None], theta[problem.slot("fishing_rho")])


def _simulated_fishing(mode: Mode, rng: np.random.Generator, theta: Array) -> Array:
    problem, likeliest = mode.problem, mode.at.states[:, mode.problem.ages :]
    steps = theta[problem.step_sd] * _correlated(rng, likeliest.shape, theta[problem.slot("fishing_rho")])
    steps[0] = rng.normal(problem.first_states[0, problem.ages :], WIDE)
    return np.clip(steps.cumsum(axis=0), likeliest - FARTHEST, likeliest + FARTHEST)


def _recruits(problem: Problem, stock: equations.Stock, theta: Value) -> tuple[Value, Value, Value]:
    """The median ln recruits of every year but the first, and their deviations' sd and autocorrelation."""
    if problem.curve is None:
        return stock.log_n[:-1, 0], theta[problem.slot("recruits_sd")], 0.0
    values = form_values(problem.form, theta, problem.data)
    curve = equations.log_curve(problem.form, stock.ssb, stock.immature, values, problem.data)
    return curve, theta[problem.slot("recruitment_sd")], theta[problem.slot("recruitment_rho")]


def _numbers_density(problem: Problem, log_n: Value, log_f: Value, theta: Value, *biology: Value) -> Value:
    stock, ages = _stock(problem, log_n, log_f, theta, *biology), problem.ages
    first = equations.first_deviations(pt.concatenate([log_n[0], log_f[0]]), problem.data)[:ages]
    median, sd, rho = _recruits(problem, stock, theta)
    noise = log_n[1:, 1:] - equations.log_survivors(stock, problem.data)
    return (
        normal_log_density(first, problem.first_sd[:ages]).sum()
        + _autoregressive(log_n[1:, 0] - median, sd, rho)
        + normal_log_density(noise, theta[problem.slot("survival_sd")]).sum()
    )


def _simulated_numbers(
    mode: Mode, rng: np.random.Generator, log_f: Array, theta: Array, *biology: Array
) -> Array:
    problem, ages = mode.problem, mode.problem.ages
    likeliest = mode.at.states[:, :ages]
    first = NormalErrors(problem.first_states[0, :ages], problem.first_sd[:ages], problem.within_sum[:ages])
    log_n = np.tile(first.replicates(rng), (len(likeliest), 1))
    _, sd, rho = _recruits(problem, mode.at.stock, theta)
    noise = theta[problem.slot("survival_sd")] * rng.standard_normal((len(log_n) - 1, ages))
    noise[:, 0] = sd * _correlated(rng, (len(noise),), rho)
    for t in range(1, len(log_n)):
        low, high = likeliest[t] - FARTHEST, likeliest[t] + FARTHEST
        survivors = equations.log_survivors(_stock(problem, log_n, log_f, theta, *biology), problem.data)
        log_n[t, 1:] = np.clip(survivors[t - 1] + noise[t - 1, 1:], low[1:], high[1:])
        median = _recruits(problem, _stock(problem, log_n, log_f, theta, *biology), theta)[0]
        log_n[t, 0] = np.clip(median[t - 1] + noise[t - 1, 0], low[0], high[0])
    return log_n


def _correlated(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> Array:
    """Standard normal variables that are correlated along their last axis by rho^distance."""
    memory = rho * (np.arange(shape[-1]) > 0)
    return NormalErrors(np.zeros(shape), np.sqrt(1 - memory**2), memory).replicates(rng)


def _autoregressive(x: Any, sd: Any, rho: Any) -> Any:
    """The log density of normal variables that are correlated along their first axis by rho^distance."""
    sd = sd * pt.ones_like(x)
    later = pm.Normal.dist(rho * sd[1:] / sd[:-1] * x[:-1], sd[1:] * pt.sqrt(1 - rho**2))
    return pm.logp(pm.Normal.dist(0, sd[0]), x[0]).sum() + pm.logp(later, x[1:]).sum()


def _parameters(problem: Problem, model: Any) -> Any:
    """Each parameter under its own name, and then all in one vector."""
    theta = pt.zeros(len(problem.parameters.priors))
    for name, labels in problem.parameters.slots.items():
        if name.startswith("recruitment_") and problem.curve is None:
            continue
        priors, dims = [problem.parameters.priors[slot] for slot in labels.values()], None
        if "" not in labels:
            model.add_coord(dims := f"{name}_group", list(labels))
        mean, precision = (
            np.array([getattr(prior, key) for prior in priors]) for key in ("mean", "precision")
        )
        mean, precision, link = mean if dims else mean[0], precision if dims else precision[0], priors[0].link
        if not np.any(precision):
            value = pt.as_tensor(priors[0].value(mean))
        elif link == "log" and np.all(precision):
            value = pm.LogNormal(name, mean, tau=precision, shape=np.shape(mean), dims=dims)
        else:
            # Every entry gets a normal variable. An entry that is fixed uses its given value instead.
            scale = {"log": "log", "tanh": "atanh", "identity": "free"}[link]
            tau = np.where(precision > 0, precision, 1)
            v = pm.Normal(f"{scale}_{name}", mean, tau=tau, shape=np.shape(mean), dims=dims)
            v = pt.switch(precision > 0, v, mean)
            value = pm.Deterministic(
                name, {"log": pt.exp, "tanh": pt.tanh}.get(link, pt.identity)(v), dims=dims
            )
        theta = pt.set_subtensor(theta[list(labels.values()) if dims else labels[""]], value)
    return theta
