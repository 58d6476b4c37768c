"""The model of `fit` as a plain PyMC model. A test holds the two densities equal.

There is one difference. Each index has a wide prior on its catchability, around the value that suits the
path, so that the model can simulate data. That prior favours no path over another.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.core.forms import Value
from gadus.core.parameters import Priors
from gadus.core.types import Array
from gadus.estimation.common.plain import CATCHABILITY_SD, parameter, states
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import normal_log_density
from gadus.estimation.growth.harvest_rate import log_changes, log_past_fishing
from gadus.estimation.growth.plain import LOWEST_DEPLETION
from gadus.estimation.two_stock import fit
from gadus.estimation.two_stock.history import TwoStockHistory
from gadus.estimation.two_stock.settings import TwoStockGrowth
from gadus.models.two_stock import ROLES

HIGHEST_DEPLETION = 1000.0
"""A simulated stock stays below this multiple of K."""


def plain_model(history: TwoStockHistory, growths: Mapping[str, TwoStockGrowth], priors: Priors) -> pm.Model:
    data, seen = fit.two_stock_model(history, growths, priors).arrays, history.observations
    names, years = list(dict.fromkeys(["covariate_effect", *priors])), len(history.years)
    forms = {f"{role}_form": growths[role].forms[0] for role in ROLES}
    log_K, sd = ([names.index(f"{role}_{name}") for role in ROLES] for name in ("K", "process_sd"))

    def expected(logs: Value, theta: Value) -> Value:
        return fit.expected_logs(logs.ravel(), theta, data, **forms).reshape((2, years - 1))

    def log_density(logs: Value, theta: Value) -> Value:
        first = logs[:, 0] - pt.log(theta[log_K]) - fit.FIRST_DEPLETION[0]
        steps = normal_log_density(logs[:, 1:] - expected(logs, theta), theta[sd][:, None])
        return normal_log_density(first, fit.FIRST_DEPLETION[1]).sum() + steps.sum()

    def simulate(rng: np.random.Generator, theta: Array) -> Array:
        low, high = np.log(np.outer([LOWEST_DEPLETION, HIGHEST_DEPLETION], theta[log_K]))
        logs = np.outer(np.log(theta[log_K]) + rng.normal(*fit.FIRST_DEPLETION, 2), np.ones(years))
        for t in range(years - 1):
            logs[:, t + 1] = np.clip(rng.normal(expected(logs, theta)[:, t], theta[sd]), low, high)
        return logs

    coords = {"role": ROLES, "year": history.years, "observation": np.arange(len(seen))}
    with pm.Model(coords=coords) as model:
        each = {name: ParameterPrior.of(priors.get(name, 0.0)) for name in names}
        values = {name: parameter(name, prior) for name, prior in each.items()}
        theta, start = pt.stack(list(values.values())), data["line"].reshape(2, years)
        logs = states(
            "log_biomass", start, [theta], log_density=log_density, simulate=simulate, dims=("role", "year")
        )
        for role, own in zip(ROLES, (logs[0], logs[1]), strict=True):
            pm.Deterministic(f"{role}_biomass", pt.exp(own), dims="year")
        _observe(history, fit.when_observed(logs.ravel(), data), values)
        if any(fit.sees_only_trends(history, role, growths[role]) for role in ROLES):
            u = pt.stack([pt.log(values[n]) if each[n].link == "log" else values[n] for n in names])
            log_fmsy = data["fmsy_intercept"] + data["fmsy_slopes"][:, : len(names)] @ u
            pm.Potential(
                "harvest_rate", (log_past_fishing(logs, log_fmsy, data) + log_changes(logs, data)).sum()
            )
    return model


def _observe(history: TwoStockHistory, log_stock: Value, values: Mapping[str, Any]) -> None:
    seen, mean = history.observations, log_stock
    logs = np.log(seen["value"].to_numpy())
    for (role, series), rows in seen[seen["series"] != "biomass"].groupby(["role", "series"]).groups.items():
        at = seen.index.get_indexer(rows)
        suited = (logs[at] - log_stock[at]).mean()
        mean = pt.inc_subtensor(mean[at], pm.Normal(f"{role}_log_q_{series}", suited, CATCHABILITY_SD))
    sd = pt.stack([values[f"{role}_observation_sd"] for role in ROLES])[
        seen["role"].map(ROLES.index).to_numpy()
    ]
    observed = pm.Data("observed_log_abundance", logs, dims="observation")
    sd = pt.sqrt(sd**2 + seen["se"].to_numpy() ** 2)
    pm.Normal("log_abundance", mean, sd, observed=observed, dims="observation")
