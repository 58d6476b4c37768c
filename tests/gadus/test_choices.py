"""The TAC under other years, forms and priors."""

import numpy as np
import pytest
import xarray as xr

import gadus
from gadus.core.draws import SAMPLES
from gadus.core.parameters import Prior
from gadus.estimation.common.influence import main_log_prior
from gadus.studies.choices import reweightings

FULL_RUN = {"bayes": {"information": False}, "progress": False}


def test_wider_priors_give_the_posterior_of_a_wider_prior():
    """One observation of 2 with the error 0.7, under a standard normal prior and under a wider one."""
    variance, wider = 1 / (1 + 0.7**-2), 1 / (1.5**-2 + 0.7**-2)
    x = np.random.default_rng(0).normal(2 * variance / 0.7**2, variance**0.5, (4, 10_000))
    posterior = xr.Dataset({"x": (SAMPLES, x), "x_sd": (SAMPLES, np.exp(x))})
    priors = {"x": Prior(mean=0, sd=1), "x_sd": Prior.lognormal(1, 1)}
    fit = xr.DataTree.from_dict({"posterior": posterior, **main_log_prior("part", priors, posterior)})
    ((name, weights),) = reweightings(fit)
    assert name == "priors 1.5 times as wide"
    assert np.average(x.ravel(), weights=weights) == pytest.approx(2 * wider / 0.7**2, abs=0.02)


def test_priors_are_not_widened_by_a_few_draws():
    posterior = xr.Dataset({"x": (SAMPLES, np.random.default_rng(0).normal(20, 1, (4, 1000)))})
    fit = xr.DataTree.from_dict(
        {"posterior": posterior, **main_log_prior("part", {"x": Prior(mean=0, sd=1)}, posterior)}
    )
    assert not list(reweightings(fit))


@pytest.mark.slow
def test_another_growth_form_has_the_tac_of_a_full_run(advised):
    result = gadus.load(advised("simulated-survey"))
    tacs = result.summary["uncertainty"]["tac_by_choice"]
    full = gadus.evaluate("simulated-survey", growth={"form": "logistic"}, fit={"peels": 0}, **FULL_RUN)
    assert tacs["As in the study"] == pytest.approx(result.summary["advice"]["tac"])
    assert tacs["logistic growth"] == pytest.approx(full.summary["advice"]["tac"], rel=0.02)
    assert tacs["logistic growth"] > 1.01 * tacs["As in the study"] and len(result.table("choices")) == 4
    assert not any("choice of model" in text for text in result.summary["warnings"])
    assert "choices" not in full.tables


@pytest.mark.slow
def test_cod_is_told_what_all_its_cohorts_would_give(shared, advised):
    study = shared.parent / "cases" / "uncertainty" / "cod.toml"
    summary = gadus.load(advised(study)).summary
    full = gadus.evaluate(
        study, recruitment={"cohorts": [1900, 2014]}, policy={"draws": 10}, **FULL_RUN
    ).summary
    assert full["advice"]["tac"] > 1.1 * summary["advice"]["tac"]
    assert summary["uncertainty"]["tac_by_choice"]["all cohorts"] == pytest.approx(
        full["advice"]["tac"], rel=0.08
    )
    assert any("choice of model matters" in text and "all cohorts" in text for text in summary["warnings"])


@pytest.mark.slow
def test_a_choice_that_cannot_be_fitted_says_why():
    early = {"depletion": {1990: {"median": 0.8, "cv": 0.3}}, "form": "fox", "r": {"median": 0.2, "cv": 0.5}}
    result = gadus.evaluate(
        "simulated-survey", growth=early, fit={"peels": 0}, policy={"draws": 200}, progress=False
    )
    row = result.table("choices").set_index("Choice").loc["The years from 2005 alone"]
    assert (
        np.isnan(row.iloc[0]) and "depletion has a prior for 1990" in row["From"] and "1990" in result.html()
    )
    assert list(result.summary["uncertainty"]["tac_by_choice"]) == [
        "As in the study",
        "priors 1.5 times as wide",
    ]
