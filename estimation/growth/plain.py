"""The state-space growth model as a plain PyMC model, to read, to extend and to simulate from.

With x_t the biomass at the start of year t, h_t the catch, g the growth form and y the covariates:

    x_(t+1) = (x_t + g(x_t) − h_t + Σ b x_t (y_t − level)) · e^(ε_t)
    ε_t = ρ ε_(t−1) + N(0, σ² (1 − ρ²))
    I = q · e^(c (t − t̄)) · K · (x/K)^β · e^η,      η ~ N(0, se² + sd²)

An index I is taken a fraction of the way through year t, where ln x is interpolated. Its catchability changes
by c a year, from its mean year t̄. It is proportional to the stock if β = 1. The real stock survived its
catches, so a path loses weight if a catch leaves almost nothing. Where only trends are seen, the terms of
`harvest_rate` are added.

`fast.graph` has the same density in other variables, with one difference. There, a catchability with no prior
is uniform on the log scale. Here it has a wide prior around the value that suits each path, so that the model
can simulate data. That prior favours no path over another.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from gadus.core.forms import Form, Value
from gadus.estimation.common.plain import CATCHABILITY_SD, parameter, vector
from gadus.estimation.growth.dynamics import log_bearable, multiplier, soft_log
from gadus.estimation.growth.harvest_rate import log_fmsy_line
from gadus.estimation.growth.problem import GrowthProblem
from gadus.models.growth import interaction

LOWEST_DEPLETION = 1e-6
"""A simulated stock that cannot give its catches stays here."""


def plain_model(problem: GrowthProblem) -> pm.Model:
    """Each parameter is a random variable of its own name, or `pm.Data` if the study fixes it."""
    history, priors, years = problem.history, problem.priors, problem.history.years
    coords = {"year": years, "series": history.series, "point": range(len(history.observations))}
    with pm.Model(coords=coords | {"covariate": list(priors.covariate_b)}) as model:
        values = {name: parameter(name, prior) for name, prior in priors.scalars.items()}
        catch = vector("catch", [problem.parameters["catch", year] for year in years.tolist()], "year")
        effect = pt.zeros(len(years))
        if priors.covariate_b:
            y = pm.Data("covariate_anomaly", problem.anomalies(years), dims=("year", "covariate"))
            effect = interaction(1, y, vector("covariate_b", priors.covariate_b.values(), "covariate")).sum(
                axis=1
            )

        mean, sd = priors.initial_log_depletion
        start = mean, pt.sqrt(sd**2 + values["process_sd"] ** 2)
        inputs = catch, effect, *start, *values.values()
        log_depletion = pm.CustomDist(
            "log_depletion",
            *inputs,
            dist=partial(_simulated_path, priors.form),
            logp=partial(_path_density, priors.form),
            support_point=lambda path, size, catch, effect, start, *_: pt.zeros_like(catch) + start,
            signature=f"(t),(t){',()' * (len(inputs) - 2)}->(t)",
            dims="year",
        )
        biomass = pm.Deterministic("biomass", values["K"] * pt.exp(log_depletion), dims="year")
        pm.Deterministic("surplus_production", priors.form(biomass, values=values), dims="year")

        if history.series:
            _observe_abundance(problem, log_depletion, values["K"])
        for year, prior in priors.depletion.items():
            median, sd = np.exp(prior.normal[0]), prior.normal[1]
            pm.LogNormal(f"depletion_{year}", log_depletion[year - history.first], sd, observed=median)
        _observe_fishing(problem, pt.log(biomass), values)
    return model


def _simulated_path(
    form: Form, catch: Value, effect: Value, start: Value, start_sd: Value, *rest: Value
) -> Value:
    *parameters, sd, rho, _size = rest
    z = pm.Normal.dist(shape=catch.shape)

    def step(
        z: Value, h: Value, effect: Value, rho: Value, now: Value, last: Value, sd: Value, *own: Value
    ) -> Any:
        values = dict(zip(form.parameters, own, strict=True))
        deviation = rho * last + sd * pt.sqrt(1 - rho**2) * z
        s = multiplier(form, values["K"] * pt.exp(now), h, effect, values)
        return pt.maximum(now + soft_log(s) + deviation, np.log(LOWEST_DEPLETION)), deviation

    first = start + start_sd * z[0]
    later, _ = pytensor.scan(
        step,
        sequences=[z[1:], catch[:-1], effect[:-1], rho * (pt.arange(catch.shape[0] - 1) > 0)],
        outputs_info=[first, pt.zeros_like(first)],
        non_sequences=[sd, *parameters],
        return_updates=False,
    )
    return pt.concatenate([first[None], later])


def _path_density(
    form: Form, path: Value, catch: Value, effect: Value, start: Value, start_sd: Value, *rest: Value
) -> Value:
    *parameters, sd, rho = rest
    values = dict(zip(form.parameters, parameters, strict=True))
    s = multiplier(form, values["K"] * pt.exp(path), catch, effect, values)
    deviation = path[1:] - path[:-1] - soft_log(s[:-1])
    return (
        pm.logp(pm.Normal.dist(start, start_sd), path[0])
        + pm.logp(pm.Normal.dist(0, sd), deviation[0])
        + pm.logp(pm.Normal.dist(0, sd * pt.sqrt(1 - rho**2)), deviation[1:] - rho * deviation[:-1]).sum()
        + log_bearable(s).sum()
    )


def _observe_abundance(problem: GrowthProblem, log_depletion: Value, K: Value) -> None:
    history, priors, seen = problem.history, problem.priors, problem.history.observations
    series = np.array([history.series.index(name) for name in seen["series"]])
    sd, trend, power = (
        vector(name, getattr(priors, name).values(), "series")[series]
        for name in ("observation_sd", "catchability_trend", "index_power")
    )
    before, timing = seen["year"].to_numpy() - history.first, seen["timing"].to_numpy()
    depletion = (1 - timing) * log_depletion[before] + timing * log_depletion[before + (timing > 0)]
    elapsed = (seen["year"] - seen["series"].map(priors.mean_year)).to_numpy(float)
    known_sd = np.hypot(seen["se"], seen["series"].map(priors.least_sd)).to_numpy(float)
    log_stock = pt.log(K) + trend * elapsed + power * depletion
    pm.LogNormal(
        "abundance",
        mu=pt.log(_catchability(problem, log_stock))[series] + log_stock,
        sigma=pt.sqrt(pm.Data("known_sd", known_sd, dims="point") ** 2 + sd**2),
        observed=pm.Data("observed_abundance", seen["value"].to_numpy(), dims="point"),
        dims="point",
    )


def _catchability(problem: GrowthProblem, log_stock: Value) -> Value:
    """`log_stock` is what each observation would be expected to be if q were 1, on the log scale."""
    priors, seen = problem.priors.catchability, problem.history.observations
    ratios = np.log(seen["value"].to_numpy()) - log_stock
    suited = pt.stack([ratios[np.flatnonzero(seen["series"] == name)].mean() for name in priors])
    if not problem.absolute:
        q = pm.LogNormal("catchability", suited, CATCHABILITY_SD, dims="series")
    else:
        each = [
            parameter(f"catchability_{i}", prior)
            if prior.proper
            else pm.LogNormal(f"catchability_{i}", suited[i], CATCHABILITY_SD)
            for i, prior in enumerate(priors.values())
        ]
        q = pm.Deterministic("catchability", pt.stack(each), dims="series")
    if any(slopes := [prior.slope for prior in priors.values()]):  # JABBA's prior is uniform on q itself
        pm.Potential("uniform_catchability", (np.array(slopes) * pt.log(q)).sum())
    return q


def _observe_fishing(problem: GrowthProblem, log_biomass: Value, values: dict[str, Value]) -> None:
    """The terms of `harvest_rate`. Each prior on the path is an observation of the prior's median."""
    priors, data = problem.priors, problem.fishing_data()
    if priors.harvest_rate_change and len(steps := np.flatnonzero(data["change_precision"])):
        change, observed = pt.diff(log_biomass)[steps], np.diff(data["log_catch"])[steps]
        pm.StudentT("log_catch_change", nu=4, mu=change, sigma=priors.harvest_rate_change, observed=observed)
    if priors.past_fishing:
        log_fmsy, slopes = log_fmsy_line(priors.form, priors.scalars)
        for name, slope in zip(priors.form.parameters, slopes, strict=True):
            log_fmsy += slope * (pt.log(values[name]) if priors.scalars[name].link == "log" else values[name])
        log_rate = ((data["log_catch"] - log_biomass) * data["catch_share"]).sum()
        mean, sd = priors.past_fishing.normal
        pm.LogNormal("past_fishing", log_rate - log_fmsy, sd, observed=np.exp(mean))
