"""The demand and cost models of `graph` as plain PyMC models. A test holds the two densities equal.

Here the level is sampled, as steps back from the last year, in which it is 0.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.core.forms import Value
from gadus.estimation.common.plain import parameter, vector
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.economics import graph
from gadus.estimation.economics.cost import Cost
from gadus.estimation.economics.demand import NET_CONTROL, Demand
from gadus.estimation.economics.rows import Priors, Rows


def demand_model(demand: Demand) -> pm.Model:
    rows, fast = demand.rows, demand.model()
    data = fast.arrays
    with pm.Model(coords=_coords(rows, fast.coords)) as model:
        values = _parameters("demand", demand.priors)
        mean, slope = graph.demand_curve(data, demand.form, values)
        if demand.settings.instruments:
            priors = map(ParameterPrior.of, demand.first_stage_priors)
            expected = data["regressors"] @ vector("demand_first_stage", priors, "demand_regressor")
            sd = parameter("demand_first_stage_sd", ParameterPrior.of(demand.first_stage_sd))
            pm.Normal("log_quantity", expected, sd, observed=demand.log_quantity, dims="demand_row")
            control = pm.Normal("demand_control", -slope, NET_CONTROL.sd)
            mean += control * (demand.log_quantity - expected)
        elif demand.doubted:
            width = values["observation_sd"] / data["quantity_sd"]
            control = pm.StudentT("demand_control", nu=4, mu=0, sigma=width / 2)
            pm.Normal("net_slope", control + slope, NET_CONTROL.sd, observed=0.0)  # a wide prior on their sum
            mean += control * demand.log_quantity
        _observe(rows, values, mean)
    return model


def cost_model(cost: Cost) -> pm.Model:
    fast = cost.model()
    with pm.Model(coords=_coords(cost.rows, fast.coords)) as model:
        values, z = _parameters("cost", cost.priors), pm.Normal("stock_errors", dims="cost_year")
        _observe(cost.rows, values, graph.cost_curve(fast.arrays, cost.form, values, z))
    return model


def _coords(rows: Rows, of_the_graph: Any) -> dict[str, Any]:
    own = {f"{rows.part}_row": np.arange(len(rows.observed)), f"{rows.part}_time": rows.periods[0][:-1]}
    coords = {dim: labels for dim, labels in of_the_graph.items() if not dim.endswith("_term")} | own
    return {dim: labels for dim, labels in coords.items() if len(labels)}


def _parameters(part: str, priors: Priors) -> dict[str, Value]:
    return {name: parameter(f"{part}_{name}", ParameterPrior.of(prior)) for name, prior in priors.items()}


def _observe(rows: Rows, values: dict[str, Value], mean: Value) -> None:
    part, (times, period) = rows.part, rows.periods
    if rows.settings.covariates:
        mean += rows.covariates @ vector(
            f"{part}_effect", map(ParameterPrior.of, rows.effects), f"{part}_covariate"
        )
    if len(times) > 1:
        steps = values["drift_sd"] * np.sqrt(np.diff(times)) * pm.Normal("level_steps", dims=f"{part}_time")
        level = pm.Deterministic(f"{part}_level", steps[::-1].cumsum()[::-1], dims=f"{part}_time")
        mean += pt.concatenate([level, np.zeros(1)])[period]
    name, dim = f"log_{rows.settings.observed}", f"{part}_row"
    observed = pm.Data(f"observed_{name}", np.log(rows.observed), dims=dim)
    pm.Normal(name, mean, values["observation_sd"], observed=observed, dims=dim)
