"""Warnings on prices and costs that are used far from their data."""

import numpy as np
import pytest
import xarray as xr

from gadus.policy.economic_checks import advice_checks, money_checks, yield_checks


def fit(stock="", share=1.0, cost=50.0, **posterior):
    """Data with catches of 50 to 100 at a price of 1, and stocks of 0.8 to 1.25 times their mean."""
    catch, about = np.array([50.0, 75, 100]), {"share": share, "latest_stock": 1.0, "last_fished_stock": 1.0}
    prices = {"quantity": catch, "adjusted": np.ones(3)}
    costs = {"quantity": share * catch, "adjusted": np.full(3, share * cost), "stock": [0.8, 1, 1.25]}
    groups = {
        f"{stock}{topic}_rows": xr.Dataset({name: ("row", x) for name, x in rows.items()}, attrs=about)
        for topic, rows in (("demand", prices), ("cost", costs))
    }
    draws = xr.Dataset({name: ("draw", values) for name, values in posterior.items()})
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"prey_name": "sprat"}), "posterior": draws, **groups}
    )


def evaluation(catch=(80, 80), biomass=(500, 500), prey_catch=(80, 80)):
    paths = {"catch": catch, "biomass": biomass, "prey_catch": prey_catch, "prey_biomass": (9, 9)}
    fans = xr.Dataset({name: ("year", list(x)) for name, x in paths.items()})
    facts = {"advice_variant": "rule", "advice_tac": catch[0], "advice_prey_tac": prey_catch[0]}
    fans = fans.expand_dims(variant=["rule"], quantile=[0.5])
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=facts), "fans": fans})


def warnings(checks):
    return [check.finding for check in checks if check.status != "pass"]


@pytest.mark.parametrize(
    ("paths", "count", "words"),
    [
        ({"catch": (200, 80)}, 2, "the advised catch is 2 times the largest"),
        ({"catch": (80, 25)}, 2, "the long-run catch is 0.5 times the smallest"),
        ({"biomass": (500, 1250)}, 1, "cost far outside its data: the long-run stock is 2 times the largest"),
    ],
)
@pytest.mark.parametrize("share", [1, 0.3])
def test_advice_beyond_the_data_is_named(paths, count, words, share):
    found = warnings(advice_checks(fit(share=share), evaluation(**paths)))
    assert len(found) == count and words in found[-1]


def test_a_closure_and_advice_within_the_data_pass():
    assert [check.status for check in advice_checks(fit(), evaluation(catch=(0, 120)))] == ["pass", "pass"]


def test_each_stock_is_held_against_its_own_data():
    paths = evaluation(prey_catch=(400, 80))
    assert "price for sprat" in warnings(advice_checks(fit("prey_"), paths))[0]
    assert warnings(advice_checks(fit("predator_"), paths)) == []


def test_a_failed_draw_and_a_distant_bmey_are_reported():
    draws = {"mey": [80, 80, np.nan], "mey_profit": [1, 1, np.nan], "b_over_bmey": [0.4, 0.4, np.nan]}
    failed, distant = warnings(yield_checks(fit(**draws)))
    assert "1 of 3 draws" in failed and "its stock is 2 times the largest" in distant


def test_cost_in_other_money_than_the_price_is_noticed():
    assert warnings(money_checks(fit())) == []
    assert "different money" in warnings(money_checks(fit(cost=50e6)))[0]
