"""The plain PyMC model: its density against the fast one's, and PyMC's own tools on it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.draws import Draws
from gadus.estimation.growth.fit import problems
from gadus.estimation.growth.settings import GrowthSettings

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS", r"ignore:\s*ArviZ is undergoing"),
]
NAN = np.nan
TABLE = pd.DataFrame(
    {
        "year": range(2000, 2010),
        "catch": [10, 14, 20, NAN, 26, 22, 0.5, 15, 12, NAN],
        "index_a": [5.0, 4.6, 4.4, 3.5, NAN, 2.6, 2.4, 2.9, 3.1, 3.0],
        "se_a": 0.1,
        "index_b": [NAN, NAN, 80, 75, 60, 48, 50, NAN, 64, NAN],
        "warmth": [0.3, -1, 0.2, 1, 0.5, -0.4, 0, 0.8, -0.2, 0],
    }
)
SPREAD = {"median": 0.9, "cv": 0.2}
STUDIES = {
    "trends": (TABLE, {"form": "fox", "timing": {"b": 0.5}, "index_power": {"a": SPREAD}}, {}),
    "sized": (
        TABLE.assign(biomass=[150, NAN, 130, NAN, NAN, 85, NAN, NAN, 95, NAN]),
        {
            "form": "pella-tomlinson",
            "covariates": ["warmth"],
            "catch_sd": 0.1,
            "depletion": {2005: {"median": 0.4, "cv": 0.3}},
            "catchability_trend": {"mean": 0.01, "sd": 0.02},
            "r": 0.4,
        },
        {},
    ),
    "jabba": (TABLE, {}, {"priors": "jabba"}),
}


def problem_of(table, growth, fit):
    return problems(table, GrowthSettings(**growth), FitSettings(**fit))[0]


def plain(table=TABLE, **growth):
    from gadus.estimation.growth.plain import plain_model

    return plain_model(problem_of(table, growth, {}))


def as_draws(recorded):
    dims = {name: ("chain", "draw", f"{name}_element")[: 2 + x.ndim] for name, x in recorded.items()}
    return xr.Dataset({name: (dims[name], x[None, None]) for name, x in recorded.items()})


def value_of(name, recorded):
    """A random variable of the plain model, from what the fast one records."""
    if name == "log_depletion":
        return np.log(recorded["biomass"] / recorded["K"])
    if name.startswith("atanh_"):
        return np.arctanh(recorded[name.removeprefix("atanh_")])
    if name in recorded:
        return recorded[name]
    vector, _, position = name.rpartition("_")
    return recorded[vector][int(position)]


@pytest.mark.parametrize("study", STUDIES)
def test_the_plain_and_the_fast_model_have_the_same_density(study):
    """Up to a constant, once the Jacobian of the change of variables is found by finite differences."""
    from pymc.model.transform.conditioning import remove_value_transforms

    from gadus.estimation.common.plain import CATCHABILITY_SD
    from gadus.estimation.growth.plain import plain_model

    problem = problem_of(*STUDIES[study])
    fast, model = problem.model().pymc(), remove_value_transforms(plain_model(problem))
    outputs = [fast.logp(), *fast.replace_rvs_by_values(fast.deterministics)]
    evaluate = fast.compile_fn(outputs, inputs=fast.value_vars, mode="FAST_COMPILE")
    plain_density, free = model.compile_logp(mode="FAST_COMPILE"), len(fast.coords["free"])
    seen = problem.history.observations
    without_prior = [not prior.proper for prior in problem.priors.catchability.values()]

    def at(z):
        density, *values = evaluate({"_parameters": z[:free], "_states": z[free:]})
        recorded = dict(zip((v.name for v in fast.deterministics), values, strict=True))
        return density, recorded, {v.name: value_of(v.name, recorded) for v in model.free_RVs}

    def joined(z):
        return np.concatenate([np.ravel(x) for x in at(z)[2].values()])

    gaps, densities = [], []
    for z in np.random.default_rng(0).normal(0, 0.6, (4, free + len(problem.history.years))):
        jacobian = np.array([joined(z + step) - joined(z - step) for step in 1e-5 * np.eye(len(z))]) / 2e-5
        density, recorded, point = at(z)
        draws = Draws(problem, as_draws(recorded))
        residuals = np.log(seen["value"]) - draws.expected(np.log(draws["biomass"]), seen)[0][0]
        wide_prior = stats.norm.logpdf(
            residuals.groupby(seen["series"], sort=False).mean(), 0, CATCHABILITY_SD
        )
        densities.append(plain_density(point) - wide_prior[without_prior].sum())
        gaps.append(density - np.linalg.slogdet(jacobian)[1] - densities[-1])
    assert np.ptp(densities) > 1 and np.ptp(gaps) < 1e-4


def test_prior_prediction_follows_the_equations_and_an_intervention_changes_it():
    import pymc as pm

    table = TABLE.assign(catch=TABLE["catch"].fillna({3: 20}))
    model = plain(table, r=0.5, K=300, process_rho=0.6, initial_depletion=0.8, observation_sd=0.2)
    x = [240.0]
    for catch in table["catch"][:-1]:
        x.append(x[-1] + 0.5 * x[-1] * (1 - x[-1] / 300) - catch)
    calm = pm.draw(pm.do(model, {"process_sd": 1e-9})["biomass"], random_seed=1)
    np.testing.assert_allclose(calm, x, rtol=1e-4)

    prior = pm.sample_prior_predictive(4000, model=pm.do(model, {"process_sd": 0.05}), random_seed=1)
    b = prior.prior["biomass"].values[0]
    growth = np.maximum(0.5 * b * (1 - b / 300), np.where(b > 300, 300 - b, -np.inf))
    deviations = np.log(b[:, 1:] / (b + growth - table["catch"].values)[:, :-1])
    np.testing.assert_allclose(deviations.std(axis=0), 0.05, rtol=0.05)
    assert np.corrcoef(deviations[:, 3], deviations[:, 4])[0, 1] == pytest.approx(0.6, abs=0.04)
    assert prior.prior_predictive["abundance"].shape == (1, 4000, table[["index_a", "index_b"]].count().sum())
    assert prior.observed_data["abundance"].values[0] == 5


@pytest.mark.parametrize("study", ["trends", "sized"])
def test_default_priors_simulate_finite_data(study):
    import pymc as pm

    from gadus.estimation.growth.plain import plain_model

    prior = pm.sample_prior_predictive(300, model=plain_model(problem_of(*STUDIES[study])), random_seed=1)
    assert np.isfinite(prior.prior_predictive["abundance"]).all() and (prior.prior["biomass"] > 0).all()
