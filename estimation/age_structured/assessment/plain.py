"""The state-space assessment as a plain PyMC model, to read, extend or sample with any sampler.

`equations` gives the model. Here the states are sampled as they are, which is simple and slow. gadus itself
samples `fast`, which has the same posterior.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.estimation.age_structured.assessment import equations
from gadus.estimation.age_structured.assessment.problem import BIOLOGY, Problem
from gadus.estimation.age_structured.assessment.rows import form_values
from gadus.estimation.age_structured.assessment.specification import Specification


def plain_model(specification: Specification) -> Any:
    """Its chains start at the likeliest states."""
    mode = specification.mode()
    problem, ages, start = mode.problem, mode.problem.ages, mode.at.states
    years, observations = problem.tables.year.values, problem.observations
    coords = {
        "year": years,
        "age": problem.tables.age.values,
        "f_group": np.arange(start.shape[1] - ages),
        "observation": np.arange(len(observations)),
    }
    with pm.Model(coords=coords) as model:
        data = problem.data | {
            name: pm.Data(name, problem.data[name], dims=("year", "age")) for name in BIOLOGY
        }
        theta = _parameters(problem, model)

        def parameter(name: str) -> Any:
            return theta[problem.slot(name)]

        # The states get their distributions from the four potentials that follow.
        log_n = _flat("log_n", start[:, :ages], ("year", "age"))
        log_f = _flat("log_f", start[:, ages:], ("year", "f_group"))
        stock = equations.stock_of(log_n, log_f, parameter("natural_mortality_scale"), data)
        for name, total in specification.totals(stock).items():
            pm.Deterministic(name, total, dims="year")

        first = equations.first_deviations(pt.concatenate([log_n[0], log_f[0]]), data)
        pm.Potential("first_year", pm.logp(pm.Normal.dist(0, problem.first_sd), first).sum())

        steps, sd = log_f[1:] - log_f[:-1], theta[problem.step_sd]
        pm.Potential("fishing_steps", _autoregressive(steps.T, sd[:, None], parameter("fishing_rho")))

        if problem.curve is None:
            recruits = pm.Normal.dist(log_n[:-1, 0], parameter("recruits_sd"))
            pm.Potential("recruitment", pm.logp(recruits, log_n[1:, 0]).sum())
        else:
            values = form_values(problem.form, theta, data)
            deviations = log_n[1:, 0] - equations.log_curve(
                problem.form, stock.ssb, stock.immature, values, data
            )
            sd, rho = parameter("recruitment_sd"), parameter("recruitment_rho")
            pm.Potential("recruitment", _autoregressive(deviations, sd, rho))

        survivors = pm.Normal.dist(equations.log_survivors(stock, data), parameter("survival_sd"))
        pm.Potential("survival", pm.logp(survivors, log_n[1:, 1:]).sum())

        # Catches come first, and then the surveys. Each is conditional on the next younger age of its year.
        expected = equations.log_expected(stock, data)
        expected += pt.log(pt.set_subtensor(theta[0], 1)[data["q_slot"]])
        observed = pm.Data("log_observed", data["observed"], dims="observation")
        rows, younger = problem.rows[-len(observations) :], np.arange(len(observations)) - 1
        sd = pt.sqrt(theta[rows["sd"].to_numpy()] ** 2 + rows["known"].to_numpy() ** 2)
        rho = theta[rows["rho"].to_numpy()] ** rows["gap"].to_numpy()
        mean = expected + rho * sd * ((observed - expected) / sd)[younger]
        sd *= pt.sqrt(1 - rho**2)
        pm.Normal("log_observation", mean, sd, observed=observed, shape=len(observations), dims="observation")
    return model


def _flat(name: str, start: Any, dims: tuple[str, str]) -> Any:
    """`pm.Flat` with an `initval` would do the same, but `pm.do` refuses a model that has one."""
    return pm.CustomDist(
        name,
        start,
        logp=lambda value, start: pt.zeros_like(value),
        support_point=lambda variable, size, start: start,
        shape=start.shape,
        dims=dims,
    )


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
