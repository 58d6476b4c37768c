"""The pointwise densities, against the conditionals of a dense normal distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gadus.estimation.common.evidence import NormalErrors
from gadus.estimation.common.influence import influence
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.economics.evidence import LevelErrors
from gadus.estimation.economics.rows import Rows
from gadus.estimation.economics.settings import DemandSettings


def given_the_others(y, mean, covariance):
    each = np.arange(len(y))
    whole = stats.multivariate_normal(mean, covariance).logpdf(y)
    rest = [np.delete(each, i) for i in each]
    return [whole - stats.multivariate_normal(mean[k], covariance[np.ix_(k, k)]).logpdf(y[k]) for k in rest]


def test_autocorrelated_errors_with_a_gap():
    years, rng = np.array([0, 1, 2, 5, 6]), np.random.default_rng(0)
    covariance = 0.4**2 * 0.7 ** np.abs(years - years[:, None])
    memory, mean, y = np.append(0, 0.7 ** np.diff(years)), rng.normal(size=5), rng.normal(size=5)
    errors = NormalErrors(np.tile(mean, (40_000, 1)), 0.4 * np.sqrt(1 - memory**2), memory)
    np.testing.assert_allclose(errors.log_likelihood(y)[0], given_the_others(y, mean, covariance))
    np.testing.assert_allclose(np.cov(errors.replicates(rng).T), covariance, atol=0.005)


def test_a_drifting_level_is_integrated_out():
    years, rng = np.array([1990, 1990, 1991, 1995, 1995, 1996, 2000]), np.random.default_rng(0)
    table = pd.DataFrame({"year": years, "catch": rng.lognormal(size=7), "price": rng.lognormal(size=7)})
    rows, mean, before = (
        Rows.read("demand", table, DemandSettings(), "price"),
        rng.normal(size=7),
        2000 - years,
    )
    covariance, y = 0.2**2 * np.eye(7) + 0.3**2 * np.minimum.outer(before, before), np.log(rows.observed)
    errors = LevelErrors(rows, mean[None], np.array([[0.2]]), np.array([[0.3]]))
    np.testing.assert_allclose(errors.log_likelihood(y)[0], given_the_others(y, mean, covariance))
    early = stats.multivariate_normal(mean[:5], covariance[:5, :5]).logpdf(y[:5])
    assert errors.log_density(years < 1996)[0] == pytest.approx(early)


def test_the_ranks_show_a_chain_that_lies_apart():
    draws, prior = np.random.default_rng(0).normal(size=(4, 1000)), ParameterPrior("", precision=1)
    agree, apart = (
        influence("part", {"x": prior}, {"x": x})["part_ranks"]["count"].values[0]
        for x in (draws, draws + 100 * np.eye(4, 1))
    )
    assert np.abs(agree - 100).max() < 40
    assert apart[0].tolist() == [0] * 7 + [200, 400, 400]
