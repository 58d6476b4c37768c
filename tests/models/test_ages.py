"""The equations of a stock by age, against sums by hand and SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from gadus.models.age_structured import (
    LOWEST_F,
    fishing_for_catch,
    log_one_year_older,
    one_year_older,
    share_alive,
    share_caught,
)

BIOMASS, SELECTIVITY, M = np.array([[500, 300, 120.0], [0, 0.8, 1.6], [0.4, 0.2, 0.2]])


def test_the_catch_is_f_times_the_stock_through_the_year():
    assert share_caught(0.7, 0.2) == pytest.approx(quad(lambda t: 0.7 * share_alive(0.7, 0.2, t, t), 0, 1)[0])


@pytest.mark.parametrize(("plus_group", "expected"), [(True, [8, 4, 3]), (False, [8, 4, 2])])
def test_only_a_plus_group_keeps_its_survivors(plus_group, expected):
    survivors = np.tile([8, 4, 2, 1.0], (2, 5, 1))
    expected = np.tile(expected, (2, 5, 1))
    assert one_year_older(survivors, plus_group) == pytest.approx(expected)
    assert np.exp(log_one_year_older(np.log(survivors), plus_group)) == pytest.approx(expected)


@pytest.mark.parametrize(("halvings", "error"), [(18, 1e-4), (50, 1e-10)])
def test_the_f_that_takes_a_catch_is_the_one_that_scipy_finds(halvings, error):
    def excess(F, catch):
        return BIOMASS @ share_caught(F * SELECTIVITY, M) - catch

    catches = np.array([2, 60, 300.0])
    found = fishing_for_catch(catches, BIOMASS, SELECTIVITY, M, highest=5, halvings=halvings)
    assert found == pytest.approx(
        [brentq(excess, 0, 5, (catch,), xtol=1e-15) for catch in catches], rel=error
    )


def test_a_catch_out_of_reach_gives_the_nearer_bound():
    found = fishing_for_catch(np.array([0, 1e4]), BIOMASS, SELECTIVITY, M, highest=5)
    assert found * SELECTIVITY.max() == pytest.approx([LOWEST_F, 5])
