"""Advice on real stocks by age, against the official values in the data's README."""

from pathlib import Path

import numpy as np
import pytest

import gadus

pytestmark = pytest.mark.slow

BRIEF = {"policy": {"draws": 2}, "bayes": {"knots": 3, "information": False}, "progress": False}
SHORT = BRIEF | {"fit": {"chains": 2, "draws": 600, "peels": 0}}
CASES = Path(__file__).parents[1] / "cases" / "defaults"


@pytest.fixture(scope="module")
def cases(shared):
    if not (folder := shared.parent / "cases").is_dir():
        pytest.skip("these cases rest on real data, and ../shared/cases is absent")
    return folder


def tac_of(result, label):
    return float(result.evaluation["options"]["option_tac"].sel(option=label))


def test_saithe_has_the_catch_options_of_ices(shared, cases, tmp_path):
    study = cases / "advice" / "saithe-forecast.toml"
    # The case's 108,000 t has recruits from the curve of all cohorts, which is twice the recent level.
    tables = SHORT | {"recruitment": {"cohorts": [1967, 2014]}}
    result = gadus.evaluate(study, out=tmp_path, forecast={"recruitment_years": "curve"}, **tables)
    assert result.summary["advice"]["f"] == pytest.approx(0.363, rel=0.002)
    assert result.summary["advice"]["tac"] == tac_of(result, "Rule: Fmsy") == pytest.approx(108_000, rel=0.05)

    agreed = {"fmsy": 0.363, "flower": 0.21, "fupper": 0.536, "bpa": 149_098}
    forecast = {"interim_catch": None, "interim_f": "status-quo", "last_tac": 116_008}
    result = gadus.evaluate(study, out=tmp_path, reference_points=agreed, forecast=forecast, **tables)
    official = {
        "F = Fmsy": 103_327,
        "F = Flower": 64_046,
        "F = Fupper": 141_887,
        "F as in the last catch": 93_610,
    }
    official |= {"SSB a year later = Bpa": 202_910, "SSB a year later = Blim": 248_039}
    assert {label: tac_of(result, label) for label in official} == pytest.approx(official, rel=0.07)


def test_herring_below_blim_gets_no_catch_and_a_blim_that_is_what_its_label_says(cases):
    result = gadus.evaluate(cases / "advice" / "herring-below-blim.toml", **SHORT)
    advice, posterior = result.summary["advice"], result.fit["posterior"]
    assert advice["tac"] == tac_of(result, "Rule: ices") == 0 and advice["p_below_blim"] > 0.9
    history = result.fit["history"].to_dataset().to_dataframe().dropna(subset=["ssb", "recruits"])
    by_hand = history["ssb"][history["recruits"] >= history["recruits"].median()].nsmallest(3).mean()
    assert float(posterior["blim"].median()) == pytest.approx(by_hand, rel=0.02)
    assert "three lowest stocks" in result.fit["future_recruitment"].attrs["basis"]


def test_cape_cod_yellowtail_gets_a_proxy_and_is_depleted(shared):
    result = gadus.evaluate(
        shared / "working-groups" / "cape-cod-yellowtail", **BRIEF | {"fit": {"chains": 2}}
    )
    summary, points = result.summary, result.summary["reference_points"]
    assert "proxy F40%" in summary["reference_basis"]["fmsy"] and points["fmsy"] == points["f40"]
    assert (points["fmsy"], points["bmsy"]) == pytest.approx((0.273, 4640), rel=0.2)
    assert (
        summary["status"]["b_over_bmsy"]["median"] < 0.5
        and "large" not in repr(result).splitlines()[2].lower()
    )
    assert summary["unit"] == "t" and summary["advice"]["f"] < points["fmsy"]
    assert summary["forecast"]["rho"] > 0.2 and "the TAC would be" in summary["verdict_reasons"][0]
    options = result.evaluation["options"].to_dataset()
    assert (np.diff(options["next_p_below"]) >= 0).all() and options["p_not_taken"].notnull().all()


def test_southern_yellowtail_is_forecast_from_its_recent_recruits_and_has_one_msy(shared):
    result = gadus.evaluate(
        shared / "working-groups" / "southern-yellowtail", **BRIEF | {"fit": {"chains": 2}}
    )
    summary, stock = result.summary, result.evaluation["biomass"].median("draw")
    assert summary["advice"]["tac"] == 0 and summary["forecast"]["recruitment_years"] == [2007, 2016]
    at_todays_catch = stock.sel(rule="status-quo", year=2021)
    assert at_todays_catch < 4 * summary["status"]["ssb"]["median"]
    long_run = result.evaluation["long_run_catch"].mean("draw")
    assert long_run.max() < summary["status"]["msy"]["median"] == summary["parameters"]["msy"]["median"]


def test_gulf_of_maine_haddock_gets_a_rise_in_the_words_of_its_rule(shared):
    result = gadus.evaluate(shared / "working-groups" / "gulf-of-maine-haddock", **SHORT)
    advice = result.summary["advice"]
    assert advice["tac"] > 1.5 * advice["last_catch"] and "grow in proportion" in advice["rule_in_words"]
    assert tac_of(result, "F = Fmsy") == pytest.approx(13_600, rel=0.15)
    assert not any("audit" in warning for warning in result.summary["warnings"])


def test_where_no_f_meets_the_limit_there_is_no_fp05(cases):
    assert (
        gadus.fit(cases / "advice" / "fp05-none.toml", progress=False).summary["reference_points"]["fp05"]
        is None
    )


def test_a_summary_table_keeps_its_agreed_points_and_its_advice_over_a_blank_catch(cases):
    whole, blank = (
        gadus.evaluate(cases / "summary" / name, **BRIEF | {"fit": {"chains": 2}})
        for name in ("agreed-blim.toml", "one-blank-catch.csv")
    )
    official = {"blim": 69_841, "bpa": 97_777, "btrigger": 97_777, "fmsy": 0.28, "fpa": 0.49, "flim": 0.58}
    for summary in (whole.summary, blank.summary):
        assert summary["reference_points"].items() >= official.items()
    fishing = whole.fit["stock_draws"]["fishing"].median(("chain", "draw")).dropna("year")[-5:]
    table = np.genfromtxt(cases / "summary" / "complete.csv", delimiter=",", names=True)
    assert fishing.mean() == pytest.approx(
        table["F"][np.isin(table["Year"], fishing["year"])].mean(), rel=0.02
    )
    tacs = [one.summary["advice"]["tac"] for one in (whole, blank)]
    assert abs(tacs[0] - tacs[1]) < 0.1 * whole.summary["advice"]["last_catch"]


def test_the_fallback_stays_near_a_catch_that_was_cut():
    advice = gadus.evaluate(CASES / "catch-only-cut.csv", **BRIEF | {"policy": {"draws": 200}}).summary[
        "advice"
    ]
    assert (advice["rule"], advice["tac"]) == ("catch fallback", 10)


def test_the_cod_plans_cap_is_lifted_by_the_spawning_stock(cases):
    exact = {"assessment_sd": 0, "draws": 400}
    result = gadus.evaluate(cases / "uncertainty" / "cod.toml", start={"sd": 0}, evaluation=exact, **BRIEF)
    ssb, tac = (result.evaluation[name].sel(rule="plan").values for name in ("biomass", "tac"))
    beyond_the_cap, low = np.abs(np.diff(tac)) > 0.201 * tac[:, :-1], ssb[:, 1:] < 460
    assert beyond_the_cap[low].mean() > 0.2 and not beyond_the_cap[~low].any()


def test_a_curve_that_the_data_fix_keeps_its_fmsy_though_that_leaves_few_spawners(cases):
    """Northeast Arctic cod has an official Fmsy of 0.40. Its F40% is 0.12."""
    summary = gadus.fit(cases / "uncertainty" / "cod.toml", progress=False).summary
    assert "proxy" not in summary["reference_basis"]["fmsy"]
    assert summary["reference_points"]["fmsy"] == pytest.approx(0.4, rel=0.25)
    assert summary["status"]["mey"]["median"] < summary["reference_points"]["msy"]
