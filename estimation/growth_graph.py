"""The state-space growth model, as a PyMC graph.

With u_t = ln x_t, the log biomass at the start of year t, and covariates y:

    u_(t+1) = u_t + ln s_t + ε_t          s_t = 1 + (g(x_t) − h_t)/x_t + Σ b (y_t − level)
    ε_t = ρ ε_(t−1) + N(0, σ² (1 − ρ²))   so that σ is the stationary sd
    ln I = ln q + (1 − τ) u_t + τ u_(t+1) + N(0, se² + sd²)

for an index I taken a fraction τ into year t. Absolute biomass is an index with q = 1, and a prior on
depletion is an observation with q = 1/K. The stock did bear its catches, so paths lose weight as s nears 0.

Every parameter, catches included, is one entry of the vector θ, which is read through `slot` arrays. So
the number of indices, the priors and what is fixed are all data, and each form is compiled once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.estimation.beliefs import log_density
from gadus.estimation.model import Tensors
from gadus.models.forms import Form, Value
from gadus.models.growth import interaction, skewed_logistic

FLOOR = 0.003
BRINK, BRINK_SD = 0.3, 0.12
NUDGE = 0.01
CUSP = 0.02
"""Skewed-logistic growth is infinitely steep at K, which stalls any gradient sampler. The fit tapers it to 0
over about this fraction of K; more than 5% from K that changes it by less than 0.2%."""
VECTORS = {"observation_sd": "series", "catchability": "series", "catch": "year", "covariate_b": "covariate"}
"""The parameters that are not scalars, and their dimensions."""


def multiplier(
    form: Form, x: Value, h: Value, effect: Value, values: Mapping[Any, Value], *, cusp: float = CUSP
) -> Value:
    """s: next year's stock over this year's, before noise. `effect` is Σ b (y − level)."""
    g = form(x, values=values)
    if form.function is skewed_logistic:
        g = g * (1 - np.exp(-(((1 - x / values["K"]) / cusp) ** 2)))
    return 1 + (g - h) / x + effect


def soft_log(s: Value) -> Value:
    """ln s, bent within a few FLOOR of 0 so that it stays finite and smooth below."""
    return float(np.log(FLOOR)) + np.arcsinh(s / (2 * FLOOR))


def log_bearable(s: Value) -> Value:
    """The log weight of a year in which catch leaves s of the stock: 0 above the BRINK, and −3 at s = 0."""
    return -0.5 * ((s - BRINK) * (s < BRINK) / BRINK_SD) ** 2


def _damped_log(s: Value) -> Value:
    """ln s with a wider bend, for the approximation alone: it must not chase a crash that the path avoids."""
    return float(np.log(0.03)) + np.arcsinh(s / 0.06)


def productivity(step: Value, standing: Value) -> Value:
    """How the log of the catch that a stock can bear grows with a `step` in ln r, at a given K.

    That catch is yearly growth plus the stock itself spread over the years; `standing` is the latter's share.
    """
    return np.log(standing + (1 - standing) * np.exp(step))


def build(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    from gadus.estimation.laplace import Residuals, Shift

    v, theta = _parameters(data, form)
    scalars = [*form.parameters, "process_sd", "process_rho"]
    values = {name: pm.Deterministic(name, theta[i]) for i, name in enumerate(scalars)}
    for name, dim in VECTORS.items():
        values[name] = pm.Deterministic(name, theta[data[f"{name}_slot"]], dims=dim)
    effect = interaction(1, data["covariates"], values["covariate_b"]).sum(axis=1)
    target = data["observed"] - data["q_power"] * v[data["q_slot"]]
    variance = data["known_variance"] + theta[data["sd_slot"]] ** 2

    def s_at(u: Any, cusp: float = CUSP) -> Any:
        return multiplier(form, np.exp(u), values["catch"], effect, values, cusp=cusp)

    def residuals(u: Any, predicted: Any, slope: Any) -> Any:
        noise = theta[len(scalars) - 2 : len(scalars)]
        return Residuals()(data["place"], data["timing"], u, predicted, slope, noise, target, variance)

    # Two Gauss-Newton steps lead from a reference path to the likeliest one, and z is a shift from that.
    u = data["reference"] + data["follows_K"] * v[scalars.index("K")]
    for z in (data["zeros"], pm.Flat("_states", dims="year")):
        predicted, nudged = (at + _damped_log(s_at(at, 5 * CUSP)) for at in (u, u + NUDGE))
        J, w, e = residuals(u, predicted, (nudged - predicted) / NUDGE)
        delta, log_jacobian, *_ = Shift()(data["place"], J, w, e, z)
        u = u + delta
    pm.Potential("_jacobian", log_jacobian.sum())

    s = s_at(u)
    *_, e = residuals(u, u + soft_log(s), data["zeros"])  # the slopes are not used here
    pm.Deterministic("biomass", np.exp(u), dims="year")
    pm.Potential("_transitions_and_observations", 0.5 * (np.log(w) - w * e**2).sum())
    pm.Potential("_catches_were_there", log_bearable(s).sum())


def _parameters(data: Tensors, form: Form) -> tuple[Any, Any]:
    """v and θ, which start with the form's parameters, σ and ρ.

    The sampler's variables are centred and scaled. Where only trends are seen, the posterior has a wall at
    the least productive stock that bears the catches, and a long tail beyond it. So K moves against r, along
    that wall; its scale is stretched away from it; and catchabilities move against K.
    """
    import pymc as pm
    import pytensor.tensor as pt

    z = pm.Flat("_parameters", dims="free")[data["source"]]
    bend = data["stretch"] * pt.expm1(z)
    step = data["spread"] * ((1 - data["stretch"]) * z + bend)
    r = step[form.parameters.index("r")] if "r" in form.parameters else 0.0
    step = step - data["against_r"] * productivity(r, data["standing"])
    v = data["centre"] + step - data["against_K"] * step[form.parameters.index("K")]
    pm.Potential("_priors", (log_density(v, data) + pt.log1p(bend)).sum())
    return v, pt.switch(data["is_log"], pt.exp(v * data["is_log"]), pt.switch(data["is_tanh"], pt.tanh(v), v))
