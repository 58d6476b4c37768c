"""Whole runs whose economics are easily got wrong. The cases that are kept here are invented."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.core.checks import read_checks
from gadus.pipeline.precision import BITS

pytestmark = pytest.mark.slow

INVENTED = Path(__file__).parents[1] / "cases"
TEXTBOOK = Path(__file__).parent / "cases" / "gordon-schaefer.toml"
BRISK = {"fit": {"peels": 0}, "bayes": {"information": False}, "policy": {"draws": 400}, "progress": False}
CERTAIN = {
    "growth": {"process_sd": 0},
    "evaluation": {"assessment_sd": 0, "draws": 10},
    "bayes": {"information": False},
    "progress": False,
}


@pytest.fixture(scope="module")
def cases(shared):
    if not (folder := shared.parent / "cases" / "profit").is_dir():
        pytest.skip("these cases rest on real data, and ../shared/cases is absent")
    return folder


def golden_rule(c=400, price=1, discount=0.05, r=0.5, K=1000):
    a = c / (price * K) + 1 - discount / r
    return K / 4 * (a + np.sqrt(a**2 + 8 * c * discount / (price * K * r)))


def medians(result, rule="precautionary"):
    return result.group("fans").sel(rule=rule, quantile=0.5)


def means(result, metric="pv_profit"):
    return result.group("summary")["mean"].sel(metric=metric).to_series()


def assert_no_simple_rule_is_better(result):
    assert result.summary["advice"]["over_best_simple_rule"] >= 0.97
    assert not [check for check in read_checks(result.evaluation) if check.name.startswith("Audit: ")]


def test_the_textbook_fishery_settles_at_the_golden_rule():
    result = gadus.evaluate(TEXTBOOK, progress=False)
    later = medians(result).isel(year=slice(12, 22))
    assert later["biomass"].values == pytest.approx(golden_rule(), rel=0.04)
    assert later["catch"].values == pytest.approx(108, rel=0.04)
    assert later["quota_price"].values == pytest.approx(1 - 400 / golden_rule(), abs=0.03)
    assert medians(result, "optimum")["catch"].min() > 50
    assert means(result)["precautionary"] > means(result).drop(["bayes", "optimum", "precautionary"]).max()
    assert_no_simple_rule_is_better(result)


def test_a_scenario_s_advice_is_that_of_a_study_with_its_values():
    scenarios = [{"name": "dear", "cost_factor": 1.25}, {"name": "hasty", "discount": 0.2}]
    cases = gadus.evaluate(TEXTBOOK, scenarios=scenarios, **CERTAIN).group("cases")["case_tac"].to_series()
    dear, hasty = (
        gadus.evaluate(TEXTBOOK, **CERTAIN | change).summary["advice"]["tac"]
        for change in ({"cost": {"c": 500}}, {"policy": {"discount": 0.2}})
    )
    assert cases[["Scenario: dear", "Scenario: hasty"]].values == pytest.approx([dear, hasty], abs=2.5)
    assert dear + 5 < cases["As in the study"] < hasty - 5


def test_society_s_optimum_takes_more_than_the_sole_owner_s():
    """With price a − b·h and no cost, the owner stops at a / 2b = 100, and society goes on towards MSY."""
    study = {
        "start": {"year": 2025, "biomass": 500, "catch": 110},
        "growth": {"r": 0.5, "K": 1000},
        "demand": {"form": "linear", "a": 2, "b": 0.01},
        "cost": {"c": 0, "harvest_power": 1, "stock_power": 1},
    }
    owner, society = (
        gadus.evaluate(study, policy={"objective": objective}, **CERTAIN)
        for objective in ("profit", "surplus")
    )
    h = float(medians(owner, "optimum")["catch"][-10])
    assert h == pytest.approx(100, rel=0.02)
    assert medians(owner, "optimum")["consumer_surplus"][-10] == pytest.approx(0.01 * h**2 / 2, rel=0.01)
    assert medians(society, "optimum")["catch"][10] == pytest.approx(123.75, rel=0.03)
    assert means(owner)["optimum"] > means(society)["optimum"]
    assert means(owner, "pv_surplus")["optimum"] < means(society, "pv_surplus")["optimum"]
    assert "as a sole owner would" in owner.html() and "pursue that sum" in society.html()


def test_discards_earn_nothing(tmp_path):
    priced = shutil.copytree(INVENTED / "money" / "discards-sold", tmp_path / "case")
    by_price = gadus.fit(priced / "study.toml", progress=False).summary["status"]["mey_profit"]["median"]
    table = pd.read_csv(priced / "stock.csv")
    table["revenue (EUR)"] = 1000 * table.pop("price (EUR/kg)") * table["landings (t)"]
    table.to_csv(priced / "stock.csv", index=False)
    by_revenue = gadus.fit(priced / "study.toml", progress=False).summary["status"]["mey_profit"]["median"]
    assert by_price == pytest.approx(by_revenue, rel=0.05)
    assert by_price == pytest.approx(2.1e6, rel=0.15)


def test_an_elasticity_with_no_instrument_carries_its_doubt():
    """The truth is 2. Least squares gives about 40.

    With 24,000 draws the 90% interval starts at 1.94. That is within the Monte Carlo error of these draws, so
    the 95% interval is tested.
    """
    sure, unsure = (
        gadus.fit(
            INVENTED / "defaults" / "market.toml", demand=demand, fit={"peels": 0}, progress=False
        ).draws["demand_elasticity"]
        for demand in ({"landings_respond": False}, {})
    )
    assert sure.quantile(0.05) > 10
    assert unsure.quantile(0.025) < 2 < unsure.quantile(0.975)


def test_catches_above_the_biomass_are_asked_about_before_any_fit(cases):
    with pytest.raises(gadus.InputError, match="the catch is above the biomass"):
        gadus.fit(cases / "catch-above-biomass.csv", progress=False)


def test_yellowfin_gets_a_steady_tac_and_a_fleet_that_stops(cases):
    result = gadus.evaluate(cases / "yellowfin.toml", **BRISK)
    assert medians(result)["tac"].min() > 5000
    first = result.evaluation.dataset.sel(rule="precautionary").isel(year=0)
    assert (idle := first["catch"] == 0).any() and not (idle * first["quota_price"]).any()
    assert result.evaluation["profit"].min() > -0.01 * result.evaluation["revenue"].max()
    assert means(result)["precautionary"] > means(result)["status-quo"] > 0
    assert_no_simple_rule_is_better(result)


def test_three_species_have_a_plausible_msy_and_little_cost_of_caution(cases):
    result = gadus.evaluate(cases / "three-species.toml", fit={"peels": 0}, progress=False)
    assert 50 < result.summary["status"]["msy"]["median"] < 130
    assert means(result)["precautionary"] > 0.9 * means(result)["bayes"]
    assert_no_simple_rule_is_better(result)


def test_the_bayes_rule_of_two_stocks_is_no_worse_than_a_rule_that_it_could_be(cases):
    result = gadus.evaluate(cases / "baltic.toml", fit={"peels": 0}, progress=False)
    assert means(result)["bayes"] > 0.98 * means(result)["guarded"]
    assert means(result)["bayes"] == pytest.approx(2200, rel=0.15)
    assert_no_simple_rule_is_better(result)


@pytest.fixture(scope="module")
def hake(cases):
    return gadus.evaluate(cases / "hake.toml", **BRISK)


def test_hake_s_quota_price_is_the_price_less_the_marginal_cost(hake):
    cube, draws = hake.evaluation.dataset.sel(rule="precautionary"), hake.draws
    h, now, then = cube["catch"][:, 0], cube["biomass"][:, 0], cube["biomass"][:, 1]
    price = draws["demand_price"] * (h / draws["demand_h0"]) ** (-1 / draws["demand_elasticity"])
    power, stock = draws["cost_harvest_power"], (now - then) / np.log(now / then)
    marginal = draws["cost_c"] * power * (0.33 * h) ** (power - 1) / stock ** draws["cost_stock_power"]
    stated = hake.summary["status"]["quota_price"]["median"]
    assert stated == pytest.approx(float((price - marginal).median()), rel=0.02)
    assert_no_simple_rule_is_better(hake)


def test_hake_s_table_says_whose_rent_it_is(hake):
    assert "of the fleet with 33% of the catch" in hake.html()
    table = hake.table("economics-by-year")
    assert {"TAC (kt)", "Profit (million USD)", "Effort (index)"} <= set(table)
    first = hake.evaluation.dataset.sel(rule="precautionary").isel(year=0)
    revenue = 0.33 * first["catch"] * first["price"]
    assert table["Revenue (million USD)"][0] == pytest.approx(float(revenue.median()), rel=1e-4)


def test_hake_s_draws_line_up_or_fail(hake):
    cube, draws = hake.evaluation.dataset.sel(rule="closed"), hake.draws
    assert cube["biomass"].isel(year=0).values == pytest.approx(
        draws["biomass"].isel(year=-1).values, rel=2.0**-BITS
    )
    with pytest.raises(ValueError, match="draw"):
        _ = cube["biomass"] < hake.fit["posterior"]["bmsy"]
