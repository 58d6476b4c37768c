"""The growth model of `growth.plain`, in variables that NUTS samples quickly. A test holds the two equal.

With u_t = ln x_t, every observation and every prior on depletion is a row that observes u with normal error.
Absolute biomass is an index with q = 1, and a prior on depletion is an observation with q = 1/K. The path is
sampled as a shift from its most likely value, which `laplace` explains.

Every parameter, catches included, is one entry of the vector θ, which is read through `slot` arrays. So
the number of indices, the priors and what is fixed are all data, and each form is compiled once.
"""

from typing import Any

import numpy as np

from gadus.core.forms import Form, Value
from gadus.estimation.common.priors import log_density
from gadus.estimation.growth.dynamics import log_bearable, multiplier, smooth_rate, soft_log
from gadus.estimation.growth.harvest_rate import log_changes, log_past_fishing
from gadus.estimation.sampling.model import Tensors
from gadus.models.growth import interaction

NUDGE = 0.01
OVERSHOOT_REMOVED = 0.7
BY_SERIES = ("observation_sd", "catchability", "catchability_trend", "index_power")
VECTORS = dict.fromkeys(BY_SERIES, "series") | {"catch": "year", "covariate_b": "covariate"}
"""The parameters that are not scalars, and their dimensions."""


def productivity(step: Value, stock_share: Value) -> Value:
    """How the log of the catch that a stock can give grows with a `step` in ln r, at a given K.

    That catch is yearly growth plus the stock spread over the years; `stock_share` is the latter's share.
    """
    return np.log(stock_share + (1 - stock_share) * np.exp(step))


def _crowding(crowding: Value, unfished: Value) -> Value:
    """Density dependence for the change of variables. `unfished` is the year's multiplier without a catch.

    Where crowding exceeds that, a larger stock gives a smaller one next year. The floor on growth stops this
    above K and not below it, so the change of variables takes a slope between the two.
    """
    excess = crowding - unfished
    return crowding - OVERSHOOT_REMOVED * (excess + np.sqrt(excess**2 + 0.01)) / 2


def build(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    from gadus.estimation.growth.fast.nodes import Score, Step

    v, theta = _parameters(data, form)
    scalars = [*form.parameters, "process_sd", "process_rho"]
    values = {name: pm.Deterministic(name, theta[i]) for i, name in enumerate(scalars)}
    for name, dim in VECTORS.items():
        known = data["known_catch"] if name == "catch" else 0.0
        values[name] = pm.Deterministic(name, known + theta[data[f"{name}_slot"]], dims=dim)
    effect = interaction(1, data["covariates"], values["covariate_b"]).sum(axis=1)
    # Each observation is turned into the log biomass that it implies, with the variance of that value.
    log_K, power = v[scalars.index("K")], theta[data["power_slot"]]
    log_q = data["q_power"] * v[data["q_slot"]] + theta[data["trend_slot"]] * data["elapsed"]
    target = log_K + (data["observed"] - log_q - log_K) / power
    variance = (data["known_variance"] + theta[data["sd_slot"]] ** 2) / power**2
    rows = data["place"], data["timing"]
    errors = theta[len(scalars) - 2 : len(scalars)], target, variance

    # Two Gauss-Newton steps lead from a reference path to the likeliest one, and z is a shift from that.
    # The first step is linear, because a nonlinear step from a poor reference path can trap the chains.
    u = data["reference"] + data["follows_K"] * log_K
    for kept, z in ((data["linear"], data["zeros"]), (data["kept"], pm.Flat("_states", dims="year"))):
        x = np.exp(u)
        rate, nudged = (smooth_rate(form, at, values) for at in (x, x * (1 + NUDGE)))
        taken = values["catch"] / x
        local = 1 + rate - taken + effect, _crowding((rate - nudged) / NUDGE, 1 + rate + effect), taken
        u, log_jacobian, *_ = Step()(*rows, kept, u, *local, *errors, z)

    x = pm.Deterministic("biomass", np.exp(u), dims="year")
    s = multiplier(form, x, values["catch"], effect, values)
    score, *_ = Score()(*rows, u, u + soft_log(s), *errors)
    pm.Potential("_transitions_and_observations", (score + log_jacobian).sum() - np.log(power).sum())
    pm.Potential("_catches_were_there", log_bearable(s).sum())
    log_fmsy = data["fmsy_intercept"] + (data["fmsy_slopes"] * v).sum()
    pm.Potential("_harvest_rate", log_past_fishing(u, log_fmsy, data) + log_changes(u, data))


def _parameters(data: Tensors, form: Form) -> tuple[Any, Any]:
    """v and θ, which start with the form's parameters, σ and ρ.

    The sampler's variables are centred and scaled. Where only trends are seen, the posterior ends sharply
    at the least productive stock that can give the catches, and has a long tail towards larger stocks. So
    ln K falls as ln r rises, its scale is stretched in that tail, and each ln q falls as ln K rises.
    """
    import pymc as pm
    import pytensor.tensor as pt

    z = pm.Flat("_parameters", dims="free")[data["source"]]
    curve = data["stretch"] * pt.expm1(z)
    step = data["spread"] * ((1 - data["stretch"]) * z + curve)
    r = step[form.parameters.index("r")] if "r" in form.parameters else 0.0
    step = step - data["against_r"] * productivity(r, data["stock_share"])
    v = data["centre"] + step - data["against_K"] * step[form.parameters.index("K")]
    pm.Potential("_priors", (log_density(v, data) + pt.log1p(curve)).sum())
    return v, pt.switch(data["is_log"], pt.exp(v * data["is_log"]), pt.switch(data["is_tanh"], pt.tanh(v), v))
