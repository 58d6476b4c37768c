"""The demand and cost models, as PyMC graphs. Row i falls in year t:

    ln p_i = ln D(h_i) + l_t + β·z_i + λ v_i + ε_i       ln h_i = π·(1, z_i, w_i) + v_i
    ln C_i = ln C(h_i, x_t) + l_t + β·z_i + ε_i          ln x ~ N(m, A Aᵀ), as the growth fit has it

z are covariates less their means, and ε is N(0, σ²). With instruments w, the part v of quantity that they
leave unexplained may move with the price, so the slope of D is learnt from the rest. Without them the data
cannot tell λ from that slope, and λ = t σ / sd(v), with t = ρ/√(1 − ρ²). ρ is the correlation of v with the
shock to demand, and has a Beta(2, 2) prior on −1…1. If landings do not respond to the price, λ = 0.

The level l is a random walk with steps of sd s, and is 0 in the last year, so the parameters are today's.
It is integrated out: along the eigenvectors of its covariance (eigenvalues e) the residuals are independent
with variance σ² + s² e, and across them with variance σ². So the level is not sampled.

All parameters are entries of one vector θ, whose priors are data, so each form is compiled once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.core.forms import Form, Value
from gadus.estimation.sampling.model import Tensors

MONEY = {
    "constant": ("price",),
    "isoelastic": ("price",),
    "linear": ("a", "b"),
    "bounded": ("ceiling", "floor"),
    "exponential": ("ceiling", "floor"),
}
"""The parameters in which a form is linear: the one that sets its height, and any other."""
PAIRS = {name: pair for name, pair in MONEY.items() if len(pair) == 2}


def positive_log(y: Value, typical: Value) -> Value:
    """ln y, changed near 0 so that a curve which dips below it is very unlikely and not undefined."""
    return np.log(1e-4 * typical) + np.arcsinh(y / (2e-4 * typical))


def demand_terms(form: Form) -> list[str]:
    """The first entries of θ. A pair's are a typical price and the logit of a ratio, unless given."""
    own = [f"{name}_base" if name in PAIRS.get(form.name, ()) else name for name in form.parameters]
    return [*own, "observation_sd", "drift_sd", "net_control", "first_stage_sd"]


def cost_terms(form: Form) -> list[str]:
    """The first entries of θ. `c_base` is the power term at a typical catch and stock, unless c is given."""
    own = ["c_base" if (form.name, name) == ("power", "c") else name for name in form.parameters]
    return [*own, "observation_sd", "drift_sd", "trend", "per_effort"]


def build_demand(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    values = _parameters(
        "demand", data, demand_terms(form), ("effect", "covariate"), ("first_stage", "regressor")
    )
    curve, slope = demand_curve(data, form, values)
    # The data measure the sum of λ and that slope well, so the sum is sampled in place of λ.
    free = data["instrumented"] + data["doubted"]
    control = pm.Deterministic("demand_control", free * (values["net_control"] - slope))
    width = values["observation_sd"] / data["quantity_sd"]
    pm.Potential("_response", data["doubted"] * (-2.5 * np.log(1 + (control / width) ** 2) - np.log(width)))
    v = data["log_quantity"] - (data["regressors"] * values["first_stage"]).sum(axis=1)
    sd = values["first_stage_sd"]
    pm.Potential("_quantities", data["instrumented"] * (-0.5 * (v / sd) ** 2 - np.log(sd)).sum())
    _likelihood(data, values, curve + control * v)


def demand_curve(data: Tensors, form: Form, values: dict[str, Any]) -> tuple[Value, Value]:
    """The log price at each row's quantity, and its slope on the log quantity at a typical one."""
    if form.name in PAIRS:
        values = values | _pair(data, form, values)
    # The last two quantities are a typical one and 1% more.
    curve = positive_log(form(data["quantities"], values=values), data["typical"])
    return curve[:-2], (curve[-1] - curve[-2]) / float(np.log(1.01))


def _pair(data: Tensors, form: Form, values: dict[str, Any]) -> dict[str, Any]:
    """The two parameters in money. Those left out are built so that price falls, and stays above 0."""
    import pymc as pm
    import pytensor.tensor as pt

    pair = PAIRS[form.name]
    first, second = (values[f"{name}_base"] for name in pair)
    ratio = pt.sigmoid(second) * data["largest_ratio"]
    at_middle = form(data["middle"], values=values | dict(zip(pair, (1.0, ratio), strict=True)))
    above = pt.switch(data["second_given"], second / data["largest_ratio"] + first, first / at_middle)
    height = pt.switch(data["first_given"], first, above)
    other = pt.switch(data["second_given"], second, height * ratio)
    return {
        name: pm.Deterministic(f"demand_{name}", v) for name, v in zip(pair, (height, other), strict=True)
    }


def build_cost(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    values = _parameters("cost", data, cost_terms(form), ("effect", "covariate"))
    z = pm.Flat("_stock", dims="cost_year")
    pm.Potential("_growth_posterior", -0.5 * (z**2).sum())
    _likelihood(data, values, cost_curve(data, form, values, z))


def cost_curve(data: Tensors, form: Form, values: dict[str, Any], z: Value) -> Value:
    """The log of what each row measures, with the trend. `z` are the stock's standard normal errors."""
    import pymc as pm
    import pytensor.tensor as pt

    u = data["log_stock"] + (data["stock_loadings"] * z).sum(axis=1)
    x = pm.Deterministic("cost_biomass", np.exp(u), dims="cost_year")[data["year"]]
    if form.name == "power":
        anchored = anchor(form, values, data["middle"], np.exp((u * data["year_weight"]).sum()))
        values["c"] = pm.Deterministic("cost_c", pt.switch(data["first_given"], values["c_base"], anchored))
        values |= {name: data["whole_cost"] * values[name] for name in ("unit", "fixed")}
    curve = positive_log(form(data["quantities"], x, values=values) / values["per_effort"], data["typical"])
    return curve + values["trend"] * data["time"]


def anchor(form: Form, values: Mapping[str, Value], h: Value, x: Value) -> Value:
    """The c at which the power term comes to `c_base`, in money, for the catch h and the stock x."""
    bare = form(h, x, values={**values, "c": 1.0, "unit": 0.0, "fixed": 0.0})
    return values["per_effort"] * values["c_base"] / bare


def _parameters(part: str, data: Tensors, scalars: list[str], *vectors: tuple[str, str]) -> dict[str, Any]:
    """θ by name. Each entry is normal, or its logarithm is, and a fixed one has sd 0."""
    import pymc as pm
    import pytensor.tensor as pt

    z = pm.Flat("_parameters", dims=f"{part}_term")
    pm.Potential("_priors", -0.5 * (z**2).sum())
    v = data["prior_mean"] + data["prior_sd"] * z
    theta = pt.switch(data["prior_log"], pt.exp(v * data["prior_log"]), v)
    values = {name: pm.Deterministic(f"{part}_{name}", theta[i]) for i, name in enumerate(scalars)}
    for name, dim in vectors:
        values[name] = pm.Deterministic(f"{part}_{name}", theta[data[f"{name}_slot"]], dims=f"{part}_{dim}")
    return values


def _likelihood(data: Tensors, values: dict[str, Any], mean: Value) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    residuals = data["observed"] - mean - (data["covariates"] * values["effect"]).sum(axis=1)
    noise = values["observation_sd"] ** 2
    sums = pt.inc_subtensor(pt.zeros_like(data["eigenvalues"])[data["period"]], residuals)
    along = (data["basis"] * sums[:, None]).sum(axis=0) ** 2
    variance = noise + values["drift_sd"] ** 2 * data["eigenvalues"]
    with_level = (along / variance - along / noise + np.log(variance)).sum()
    pm.Potential(
        "_rows", -0.5 * (with_level + (residuals**2).sum() / noise + data["spare_rows"] * np.log(noise))
    )
