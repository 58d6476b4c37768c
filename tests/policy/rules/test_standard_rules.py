"""The rules of ICES and of the US, against their definitions."""

import numpy as np
import pandas as pd
import pytest

from gadus.policy.mse.dynamics import biomass_stock
from gadus.policy.mse.fallback import fallback
from gadus.policy.rules.index import Index
from gadus.policy.rules.rule import Rule


def tacs(stocks, last_tac=0.0, seen=(), **rule):
    """Of stocks that grow by a fifth in a year."""
    stock = biomass_stock(np.array([stocks], dtype=float), lambda x: 1.2 * x)
    known = stock.seen() | {
        "year": 2020,
        "last_tac": np.full((1, len(stocks)), last_tac),
        "estimated_fmsy": 0.3,
    }
    return Rule(name="a rule", **rule).variants().decider(np.arange(len(stocks)))(known | dict(seen), 0)[0]


ICES = {"form": "ices", "fmsy": 0.3, "trigger": 140, "limit": 100, "percentile": 50}


def test_below_blim_ices_advises_the_catch_that_leaves_blim_or_else_none():
    found = tacs([200, 130, 100, 90, 80], **ICES, plain_closure=0)
    assert found == pytest.approx([60, 0.3 * 130**2 / 140, 120 - 100, 108 - 100, 0], rel=1e-3)


def test_a_production_model_closes_below_blim():
    assert tacs([100, 99], **ICES) == pytest.approx([0.3 * 100**2 / 140, 0])


@pytest.mark.parametrize(("p_star", "sigma", "buffer"), [(0.45, 0.5, 0.939), (0.4, 1.0, 0.776), (0.5, 2, 1)])
def test_the_acceptable_catch_is_a_quantile_of_the_overfishing_limit(p_star, sigma, buffer):
    assert tacs([1000], form="p-star", p_star=p_star, sigma=sigma) == pytest.approx(300 * buffer, rel=1e-3)


def test_the_40_10_rule_lowers_the_catch_in_a_straight_line():
    found = tacs([800, 400, 250, 100, 50], form="forty-ten", unfished=1000, p_star=0.5)
    assert found == pytest.approx([240, 120, 60, 0, 0])


def test_a_cap_on_change_is_lifted_by_the_stock_that_the_rule_reads():
    limits = {
        "max_change": 0.1,
        "suspend_below": 100,
        "last_tac": 50,
        "seen": {"ssb": np.array([[90.0, 110]])},
    }
    assert tacs([300, 90], form="constant-f", f=0.1, **limits) == pytest.approx([30, 45])
    assert tacs([300, 90], form="constant-rate", rate=0.1, **limits) == pytest.approx([45, 9])


def test_a_rule_of_ones_own_gets_the_catch_at_any_f_and_the_forecast():
    def own(ssb, catch_at, forecast):
        catches, stocks = forecast(ssb / 1000, 2)
        return catch_at(0.137) + catches[1] + stocks[0]

    x = np.array([100.0, 333.0])
    after = x * (1.2 - x / 1000)
    assert tacs(x, form=own) == pytest.approx(0.137 * x + x / 1000 * after + after, rel=1e-6)


def test_the_2_over_3_ratio_counts_calendar_years():
    every_other = Index(np.array([9.0, 9, 4, 2, 6]), np.array([2012.0, 2014, 2016, 2018, 2020]), lowest=1)
    assert every_other.two_over_three == 6 / 3


RISING = pd.DataFrame({"index": np.arange(10.0, 20)}, range(2015, 2025))


@pytest.mark.parametrize("indices", [RISING, pd.DataFrame()])
@pytest.mark.parametrize("last", [0.0, 10.0])
def test_no_fallback_undoes_a_closure_or_a_deep_cut(indices, last):
    found = fallback(pd.Series([845, 300, last], range(2022, 2025)), indices).after(last)
    assert found.tac == pytest.approx(last if indices.empty else 1.2 * last) and "cut to" in found.basis


def test_the_fallback_starts_from_a_stated_tac():
    found = fallback(pd.Series([845.0, 300, 10], range(2022, 2025)), RISING, last_tac=100).after(100)
    assert found.tac == pytest.approx(100 * 18.5 / 16)
