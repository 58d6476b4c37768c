"""Rules that need no model, against paths worked out by hand. The real index is 10, 10, 10, 12, 12."""

import numpy as np
import pandas as pd
import pytest

from gadus.core.errors import InputError
from gadus.policy.mse.loop import steps
from gadus.policy.mse.observation import JoinedIndex, Observations
from gadus.policy.rules.rule import Rule

YEARS = pd.RangeIndex(1995, 2000)


def joined(**indices):
    return JoinedIndex(Observations(pd.Series(100.0, YEARS), pd.DataFrame(indices, YEARS, dtype=float)), None)


class Scripted:
    """A stock whose later index values are given. NaN is a year without a survey."""

    draws = np.arange(1)

    def __init__(self, later, real=(10, 10, 10, 12, 12), **seen):
        self.years, self.later, self.seen = 2000 + np.arange(len(later) + 1), later, seen
        self.index, self.history = joined(index=real), {"last_tac": 100, "last_catch": 100}

    def observe(self, state, t):
        known = [(2000 + k, np.full((1, 1, 1), value)) for k, value in enumerate(self.later[:t])]
        seen = {"index": self.index.with_values(known, (1, 1)), "estimated_fmsy": 0.4}
        return seen | {n: x[t] for n, x in self.seen.items()}

    def advance(self, state, t, tac, others):
        return {"catch": tac}


def tacs(model, **rule):
    return [record["tac"].item() for record, _ in steps(model, Rule(name="r", **rule).variants(), None)]


def test_index_trend_answers_a_fall_twice_as_hard_as_a_rise():
    """Over two values, the slope is the log of their ratio: 0, then 0.1, then -0.2."""
    model = Scripted([12 * np.exp(0.1), 12 * np.exp(-0.1)])
    assert tacs(model, form="index-trend", window=2) == pytest.approx([100, 110, 110 * 0.6])


def test_index_trend_takes_the_slope_on_years_where_a_survey_is_missed():
    """The index rises by 0.1 a year throughout. The TAC stays in the year without a new value."""
    model = Scripted([np.nan, np.exp(0.6)], real=np.exp([0, 0.1, 0.2, 0.3, 0.4]))
    assert tacs(model, form="index-trend") == pytest.approx([110, 110, 121])


def test_index_target():
    """The means of two values are 12, 10 and 7, against a target of 10."""
    found = tacs(Scripted([8, 6]), form="index-target", target=10, window=2)
    assert found == pytest.approx([110, 110, 110 * 0.85])


def test_rb_holds_for_two_years_and_drops_its_stability_clause_below_the_trigger():
    """The lowest real value is 5, so Itrigger is 7.

    2000: r = 12 / 10, and 100 * 1.2 * 0.5 = 60 is held at 70. 2002: r = 4.25 / 11.33, and b = 3.5 / 7.
    """
    found = tacs(Scripted([5, 3.5, 9], real=(5, 15, 10, 12, 12)), form="rb")
    assert found == pytest.approx([70, 70, *[70 * 0.375 * 0.5 * 0.5] * 2])


def test_rfb():
    """2000: 100 * 1.2 * 0.95 * 0.9 = 102.6. 2002: r = 17 / 11.33 = 1.5, and the rise is held to 20%."""
    model = Scripted([16, 18], real=(5, 15, 10, 12, 12), length_ratio=[0.95, 0.5, 1.0])
    assert tacs(model, form="rfb") == pytest.approx([102.6, 102.6, 102.6 * 1.2])


def test_chr():
    """12 * 18 * 0.5 = 108; 20 * 9 = 180 is held to 129.6; 3.5 * 9 * (3.5 / 7) = 15.75 is not held."""
    found = tacs(Scripted([20, 3.5], real=(5, 15, 10, 12, 12)), form="chr", rate=18)
    assert found == pytest.approx([108, 129.6, 15.75])


@pytest.mark.parametrize("rule", [{"form": "index-trend"}, {"form": "index-target", "target": 10}])
def test_a_list_of_windows_gives_each_the_path_that_it_has_alone(rule):
    model, grid = Scripted([8, 6, 9]), Rule(name="r", window=[2, 4], **rule).variants()
    together = np.hstack([record["tac"] for record, _ in steps(model, grid, None)])
    assert together == pytest.approx(np.array([tacs(model, window=window, **rule) for window in (2, 4)]))


def test_any_tac_can_be_set_every_third_year():
    model = Scripted([1] * 4, biomass=[1000, 900, 800, 700, 600])
    found = tacs(model, form="constant-rate", rate=0.1, tac_interval=3)
    assert found == pytest.approx([100, 100, 100, 70, 70])


@pytest.mark.parametrize(("of_fmsy", "unit"), [(0, 1), (1, 0.4)])
def test_f_follows_its_path(of_fmsy, unit):
    model = Scripted([1] * 4, catch_at=[lambda F: 1000 * F] * 5)
    found = tacs(model, form="f-path", points=[(2001, 0.6), (2003, 0.2)], of_fmsy=of_fmsy)
    assert found == pytest.approx(unit * np.array([600, 600, 400, 200, 200]))


def test_a_users_function_gets_the_index_as_an_array():
    found = tacs(Scripted([24]), form=lambda index, last_tac: last_tac * index[-1] / index[-2])
    assert found == pytest.approx([100, 200])


def test_an_index_that_starts_late_makes_no_step_in_the_joined_index():
    stock = np.array([1, 2, 4, 8, 16.0])
    index = joined(a=3 * stock, b=[np.nan, np.nan, *(500 * stock[2:])]).with_values([], (1, 1))
    assert index.values.ravel() == pytest.approx(stock / 4)


def test_too_short_an_index_is_refused():
    with pytest.raises(InputError, match="5 or more years"):
        joined(index=[np.nan, 1, 1, 1, 1])
