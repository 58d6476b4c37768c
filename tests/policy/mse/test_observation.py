"""Simulated surveys, against the errors and biases that they were given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gadus.core.noise import Noise
from gadus.policy.mse.observation import Observations, SimulatedIndices, survey_design
from gadus.policy.mse.settings import Monitoring

YEARS, DRAWS, Q, SD = np.arange(1600, 2000), 2000, 0.02, 0.3
STOCK = 1000 * np.exp(np.sin(np.arange(len(YEARS) + 1) / 9))


def surveys(stock=500.0, years=6, **settings):
    """The logs of later values over q times the stock, by (year, draw, index). Today's stock is 1000."""
    noise = np.random.default_rng(0).normal(0, SD, (len(YEARS), 2))
    noise = SD * (noise - noise.mean(axis=0)) / noise.std(axis=0)
    indices = pd.DataFrame(Q * STOCK[:-1, None] * np.exp(noise), YEARS, ["index_a", "index_b"])
    past = xr.Dataset({"abundance": (("draw", "year"), np.tile(STOCK, (DRAWS, 1)))}, {"year": [*YEARS, 2000]})
    real = Observations(pd.Series(1.0, YEARS), indices)
    simulated = SimulatedIndices(real, past, Monitoring(**settings), Noise(0), years)
    now = np.full((1, DRAWS), stock)
    values = [simulated.values(2000 + t, now, now, np.full((1, DRAWS), 1000.0))[0] for t in range(years)]
    return np.log(np.array(values) / (Q * stock))


def test_later_values_have_the_catchability_and_the_error_of_the_real_ones():
    logs = surveys()[2:]
    assert logs.mean() == pytest.approx(0, abs=0.01)
    assert logs.std() == pytest.approx(SD, rel=0.03)


def test_a_more_precise_survey_has_the_same_errors_scaled():
    assert surveys(survey_error=0.5) == pytest.approx(surveys() / 2, abs=1e-9)


def test_catchability_creeps_in_the_named_survey_alone():
    added = surveys(catchability_trend=0.02, changed_surveys=["b"]) - surveys()
    assert added[:, 0] == pytest.approx(np.outer(np.arange(1, 7), [0, 0.02]))


def test_a_hyperstable_index_falls_less_than_the_stock():
    assert surveys(index_power=0.6) - surveys() == pytest.approx(0.4 * np.log(2))


def test_a_survey_can_thin_out_and_stop():
    taken = np.isfinite(surveys(survey_interval=2, survey_stops=2005)[:, 0, 0])
    assert taken.tolist() == [False, True, False, True, False, False]


def test_the_design_follows_the_last_real_years():
    years = {"old": [1980, 1990], "biennial": [1992, 1994, 1996, 1998], "early": [1998, 1999, 2000]}
    assert survey_design(years, 1999)[["interval", "lead"]].T.to_dict("list") == {
        "biennial": [2, 0],
        "early": [1, 1],
    }
