"""A part that gadus does not have gets its checks, pooling, peels and report section from the shared code."""

import numpy as np
import pytest
import xarray as xr

from gadus.core.checks import read_checks, verdict_of
from gadus.core.parameters import Prior
from gadus.estimation.common.checks import coverage_check, effect_check, runs_checks
from gadus.estimation.common.influence import influence, prior_checks
from gadus.estimation.common.parts import fitted_part, pooled
from gadus.estimation.common.peels import refit, retrospective, retrospective_checks
from gadus.estimation.sampling.model import Model, term, term_data
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.reports.parts.sections import part_sections

PRIORS = {"discards_mean": Prior(mean=0, sd=100), "discards_unseen": Prior(median=1, cv=0.5)}
RISING = np.arange(1.0, 21)


def build(data):
    import pymc as pm

    term("discards_unseen", data)
    pm.Normal("y", term("discards_mean", data), 0.5, observed=data["y"])


def model(y):
    return Model(build, {name: term_data(prior) for name, prior in PRIORS.items()} | {"y": y})


def test_a_new_part_gets_its_checks_and_its_section():
    run = sample(model(RISING), Sampling(), part="discards", seed=1)
    posterior = run["posterior"].to_dataset()
    effect = effect_check("discards", "Discards", "Discarding", posterior["discards_mean"], "its mean", "")
    fit = fitted_part("discards", run, posterior, PRIORS, checks=[effect])
    checks = {check.name: check for check in read_checks(fit)}
    assert checks["R-hat (discards)"].status == "pass"
    assert "posterior of unseen mostly repeats" in checks["Prior to posterior (discards)"].finding
    (section,) = part_sections(fit)
    assert section.title == "Discards" and section.blocks[0].startswith("Discarding is supported")
    ratios = section.blocks[1].frame.set_index("Parameter")["Posterior sd / prior sd"]
    assert ratios.to_dict() == pytest.approx({"mean": 0.5 / 20**0.5 / 100, "unseen": 1}, rel=0.1)


def test_a_new_part_gets_peels():
    """The mean of 1, ..., n is (n + 1)/2, so each peel is a known share below the full fit."""
    runs, settled = [], []
    for count in range(20, 14, -1):
        draws, fine = refit(model(RISING[:count]), part="discards", seed=count, cores=1)
        runs.append(draws.expand_dims(year=range(count), axis=-1))
        settled.append(fine)
    names = {"discards_mean": "mean"}
    group = retrospective(runs, settled[1:], names)
    assert group["mohn_rho"].item() == pytest.approx(-3 / 21, abs=0.003)
    assert [check.status for check in retrospective_checks(group, names)] == ["pass"]


def test_pooled_forms_have_their_shares_and_lack_each_others_parameters():
    first = xr.Dataset({"a": (("chain", "draw"), np.ones((2, 50)))})
    draws = pooled(
        [first, first.assign(a=2 * first["a"], b=first["a"])], np.array([0.3, 0.7]), 1, label="form"
    )
    assert (draws["form"] == 1).sum() == 70 and (draws["a"] == draws["form"] + 1).all()
    assert (draws["b"].isnull() == (draws["form"] == 0)).all()


@pytest.mark.parametrize(
    ("sd", "shift", "statuses"),
    [(1, 0, "warn pass"), (0.8, 0, "pass pass"), (1, 1, "pass pass"), (0.2, 3, "pass warn")],
)
def test_a_posterior_repeats_its_prior_or_conflicts_with_it(sd, shift, statuses):
    prior, z = Prior.lognormal(5, 2), np.random.default_rng(0).normal(shift, sd, 4000)
    group = influence("part", {"x": prior}, {"x": 5 * np.exp(2 * z)[None]})["part_influence"]
    assert [check.status for check in prior_checks("part", group)] == statuses.split()


def test_a_runs_test_fails_below_five_percent_in_any_part():
    assert runs_checks("demand", np.nan, "") == []
    assert [check.status for check in runs_checks("demand", 0.06, "")] == ["pass"]
    failed = runs_checks("demand", {"a": 0.5, "b": 0.04}, "")
    assert [check.status for check in failed] == ["warn"]
    assert verdict_of(failed)[0] == "accept"  # alone, it does not move the TAC


def test_coverage_warns_two_standard_errors_below_ninety_percent():
    assert [coverage_check("cost", np.arange(100) < n, "").status for n in (83, 85)] == ["warn", "pass"]
