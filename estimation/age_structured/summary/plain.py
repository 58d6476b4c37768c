"""The model of a summary table as a plain PyMC model. A test holds its density equal to that of `model`.

A further column's ratio to the stock has a wide prior if it is an index. The joint prior on the life history
and the penalty on a catch that the stock cannot give are potentials, so prior draws ignore them.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.estimation.age_structured.summary import model as summary_model
from gadus.estimation.age_structured.summary.cohorts import Follow
from gadus.estimation.age_structured.summary.model import Summary
from gadus.estimation.common.plain import CATCHABILITY_SD, observe, parameter


def plain_model(summary: Summary) -> pm.Model:
    fast, rows = summary.model(), summary.observations
    data = fast.arrays
    coords = {dim: fast.coords[dim] for dim in ("year_class", "year", "catch_year", "age")}
    with pm.Model(coords=coords | {"observation": np.arange(len(rows))}) as model:
        values = {name: parameter(name, prior) for name, prior in summary.term_priors.items()}
        pm.Potential("life_history", summary_model.coherence(values, data))
        life = summary_model.biology(values, data)
        F, scale = summary_model.typical_state(life, data)
        life = life.scaled(scale * values["weight_factor"])

        R = pm.LogNormal("year_classes", data["recruits_mean"], data["recruits_spread"], dims="year_class")
        sd = data["first_sd"] + (data["first_sd"] <= 0) * values["process_sd"]
        deviation = pm.Normal("deviation", 0, sd, dims="year")
        first = (
            R[data["first_class"]]
            * summary_model.survivors(life, F * values["first_fishing_factor"], data)[0]
        )
        spawning = life.stock_weight * life.maturity
        cohorts = first, R[data["own_class"]], life.natural_mortality, life.selectivity, life.weight, spawning
        N, _, fishing, *_ = Follow()(data["log_ssb"], data["catch"], *cohorts, 0 * data["log_ssb"], deviation)
        pm.Deterministic("ssb", N @ spawning, dims="year")
        pm.Deterministic("recruits", N[:, 0], dims="year")
        pm.Potential("shortfall", summary_model.log_shortfall(fishing))

        sizes, ratios = summary_model.measured(N, life, summary), {}
        for name, sd in zip(summary.series, data["ratio_sd"], strict=True):
            own = np.flatnonzero(rows["column"] == name)
            suited = (rows["log_value"].to_numpy()[own] - sizes[own]).mean()
            prior = (suited, CATCHABILITY_SD) if name.startswith("index") else (0, sd)
            ratios[name] = pm.Normal(f"log_ratio[{name}]", *prior)
        mean, sd, memory = summary_model.table_errors(sizes, ratios, values, summary, pt.stack)
        observe("log_observation", mean, sd, memory, rows["log_value"].to_numpy(), "observation")
    return model
