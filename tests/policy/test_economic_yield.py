"""Maximum economic yield and open access, against closed forms."""

import numpy as np
import pytest

import gadus

R, K, PRICE = 0.4, 1000, 2.0
START = {"year": 2025, "biomass": 400, "catch": 70}
DEMAND = {"form": "constant", "price": PRICE}
SCHAEFER = {"c": {"median": 500, "cv": 0.2}, "harvest_power": 1, "stock_power": 1}


def fitted(out=None, **tables):
    study = {"start": START, "growth": {"r": R, "K": K}, "demand": DEMAND, "cost": SCHAEFER} | tables
    return gadus.fit(study, out=out, fit={"draws": 100}, progress=False)


@pytest.mark.parametrize("share", [1, 0.3])
def test_gordon_schaefer(share):
    draws = fitted(policy={"share": share}).fit["posterior"]
    open_access = draws["cost_c"] / PRICE
    bmey = (K + open_access) / 2
    best = share * R * K * PRICE / 4 * (1 - open_access / K) ** 2
    exact = {
        "open_access_biomass": open_access,
        "bmey": bmey,
        "mey": R * bmey * (1 - bmey / K),
        "mey_profit": best,
        "b_over_bmey": 400 / bmey,
        "rent_forgone": best - share * 70 * (PRICE - draws["cost_c"] / 400),
    }
    for name, values in exact.items():
        np.testing.assert_allclose(draws[name], values, rtol=1e-5, atol=1e-6, err_msg=name)


def test_a_falling_price_and_a_rising_cost_hold_the_catch_below_msy():
    """Profit is s h (a − b h) − c (s h)², so the best catch is a / (2 (b + c s)) at any stock."""
    demand, cost = {"form": "linear", "a": 3, "b": 0.02}, {"c": 0.02, "harvest_power": 2, "stock_power": 0}
    status = fitted(demand=demand, cost=cost, policy={"share": 0.5}).summary["status"]
    assert status["mey"]["median"] == pytest.approx(50, rel=1e-5)
    assert status["bmey"]["median"] == pytest.approx(K / 2 * (1 + np.sqrt(1 - 4 * 50 / (R * K))), rel=1e-5)
    assert status["mey_profit"]["median"] == pytest.approx(37.5)


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        ({"c": 2500, "stock_power": 1}, {"mey": 0, "bmey": K, "open_access_biomass": K, "mey_profit": 0}),
        ({"c": 1, "stock_power": 0}, {"mey": 100, "bmey": 500, "open_access_biomass": 0, "mey_profit": 100}),
    ],
    ids=["nothing pays", "the last fish pays"],
)
def test_the_two_extremes(cost, expected):
    status = fitted(cost=cost | {"harvest_power": 1}).summary["status"]
    assert {name: status[name]["median"] for name in expected} == pytest.approx(expected, abs=1e-3)


def test_where_nothing_pays_the_catch_is_exactly_zero():
    demand = {"form": "isoelastic", "price": 2, "elasticity": 3, "h0": 100}
    result = fitted(demand=demand, cost=SCHAEFER | {"c": 1e9})
    assert result.summary["status"]["mey"]["high"] == 0
    assert "no catch pays" in repr(result)


def test_the_predator_is_valued_at_the_usual_prey():
    prey = {"growth": {"r": 0.9, "K": 5000, "b": -1e-4}, "start": START | {"biomass": 3000}}
    predator = {"growth": {"r": R, "K": K, "b": 2e-5}, "start": START, "cost": SCHAEFER | {"c": 500}}
    study = {
        "model": "two-stock",
        "prey": prey | {"demand": DEMAND},
        "predator": predator | {"demand": DEMAND},
    }
    status = gadus.fit(study, progress=False).summary["status"]
    unfished = K * (1 + 2e-5 * 3000 / R)
    assert status["bmey"]["median"] == pytest.approx((unfished + 250) / 2, rel=1e-5)
    assert status["open_access_biomass"]["median"] == pytest.approx(250)


def test_a_saved_fit_is_reused_unless_the_share_changes(tmp_path):
    def key_and_profit(**policy):
        result = fitted(tmp_path, policy=policy)
        return result.fit.attrs["key"], result.summary["status"]["mey_profit"]["median"]

    key, profit = key_and_profit()
    assert key_and_profit(discount=0.1)[0] == key
    assert key_and_profit(share=0.5)[1] == pytest.approx(profit / 2)


def test_the_report_gives_money_its_unit():
    result = fitted(money_unit="million ISK", unit="kt")
    table = result.table("economic-yield").set_index("Quantity")
    assert table.loc["Rent forgone in 2024", "Unit"] == result.summary["money_unit"] == "million ISK"
    assert table.loc["Stock at MEY (Bmey)", "Unit"] == "kt"
    assert "million ISK a year" in repr(result)
    assert result.plot("sustainable-profit").get_ylabel() == "Yearly profit (million ISK)"
