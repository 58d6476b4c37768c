"""Whole runs on inputs whose advice is easily got wrong. Those in `cases/` are invented."""

import json
from pathlib import Path

import numpy as np
import pytest
from simulated_stocks import SimulatedStock
from stocks import production, ram

import gadus

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"
BRISK = {"bayes": {"information": False}, "policy": {"draws": 1000}, "progress": False}
UNPEELED = BRISK | {"fit": {"peels": 0}}


@pytest.fixture(scope="module")
def real_cases(shared):
    if not (folder := shared.parent / "cases" / "advice").is_dir():
        pytest.skip("these cases rest on real data, and ../shared/cases is absent")
    return folder


def test_an_interim_catch_is_stated_and_is_not_the_last_catch():
    result = gadus.evaluate(CASES / "interim.toml", **UNPEELED)
    advice = result.summary["advice"]
    assert (round(advice["last_catch"]), advice["interim_catch"], advice["year"]) == (441, 300, 2022)
    assert "last catch was 441" in repr(result) and "2021 is assumed to be 300" in repr(result)


def test_each_catch_option_has_its_own_risk():
    result = gadus.evaluate(CASES / "options-risk.toml", **UNPEELED)
    options, advice = result.evaluation["options"].to_dataset(), result.summary["advice"]
    for name in ("prob3", "next_p_below", "p_overfishing"):
        assert (np.diff(options[name]) >= 0).all()
    quota = result.evaluation["summary"]["prob3"].sel(variant="quota (catch=3.5)")
    assert options["prob3"].sel(option="TAC of 3.5") == quota > options["prob3"].sel(option="TAC of 0")
    assert advice["p_overfishing"] < 0.5 and "chance of overfishing" in repr(result)


def test_a_closed_year_earns_nothing_with_two_stocks():
    evaluation = gadus.evaluate(CASES / "two-stock-nan-profit.toml", progress=False).evaluation
    assert np.isfinite(evaluation["pv_profit"]).all() and not evaluation["summary"]["failed"].any()
    assert (evaluation["pv_revenue"].sel(rule="closed") == 0).all()
    assert evaluation.attrs["advice_rule"] == "precautionary"
    assert evaluation.attrs["advice_p_overfishing"] < 0.5


def test_catches_alone_are_rejected_and_cut_by_a_fifth(tmp_path):
    table = SimulatedStock(1).table()[["year", "catch"]]
    result = gadus.advise(table, out=tmp_path / "out", **UNPEELED)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["verdict"] == "reject" and "priors alone" in " ".join(summary["verdict_reasons"])
    assert summary["advice"]["rule"] == "catch fallback"
    assert summary["advice"]["tac"] == pytest.approx(0.8 * table["catch"][-3:].mean())
    verdict, stock, *_ = repr(result).splitlines()[1:]
    assert (
        verdict.startswith("Can this fit be trusted? Reject") and "Unknown" in stock and "Bmsy" not in stock
    )
    assert 'role="alert"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    # The simulated manager gets no survey either.
    assert 'manager = "filter"' in (study := (tmp_path / "out" / "study.toml").read_text())
    assert "survey_sd = 3.0" in study


@pytest.mark.parametrize("number", [1, 7])
def test_a_lower_last_survey_never_raises_the_tac(number):
    stock, tacs = SimulatedStock(number), []
    for factor in (1.0, np.random.default_rng(number).uniform(0.4, 0.7)):
        table = stock.table()
        table.loc[table.index[-1], table.filter(like="index").columns] *= factor
        summary = gadus.evaluate(table, growth={"timing": 0.5}, **UNPEELED).summary
        tacs.append(summary["advice"]["tac"])
    assert tacs[0] > 0 and tacs[1] <= tacs[0] + 0.03 * stock.msy


def test_a_resolved_study_gives_the_same_advice(tmp_path):
    keys = {"growth": {"longevity": 25}, "evaluation": {"years": 5}}
    first = gadus.evaluate(SimulatedStock(1).table(), out=tmp_path / "a", **keys, **UNPEELED)
    again = gadus.evaluate(tmp_path / "a" / "study.toml", progress=False)
    assert again.summary["advice"] == first.summary["advice"]


def test_a_little_noise_does_not_flip_the_advice(real_cases):
    names = "cliff-huge-tac.csv", "cliff-no-catch.csv"
    first, second = (gadus.evaluate(real_cases / name, **UNPEELED).summary["advice"] for name in names)
    assert 0 < first["tac"] < 1.5 * first["last_catch"]
    assert second["tac"] == pytest.approx(first["tac"], rel=0.25)


@pytest.mark.parametrize("stock", ["ANCHOBAYB", "CAPENOR"])
def test_no_unfished_draw_dies_of_being_too_large(shared, stock):
    evaluation = gadus.evaluate(ram(shared)[stock], **UNPEELED).evaluation
    closed = evaluation["biomass"].sel(rule="closed").values
    assert (closed[:, 1:] > 1e-3 * closed[:, :-1]).all()
    risk = evaluation["summary"]["prob1"]
    assert risk.sel(variant="closed") == risk.min()


def test_a_spawning_stock_alone_is_used(shared):
    path = shared / "as-saved" / "ices_sag_export_ragged_pok.27.5a.csv"
    result = gadus.evaluate(path, model="biomass", **UNPEELED)
    assert set(result.fit["observed_data"]["of_series"].values) == {"index_ssb"}
    advice = result.summary["advice"]
    assert 0.5 < advice["tac"] / advice["last_catch"] < 1.25


@pytest.mark.parametrize("stock", ["albacore", "swos", "bet"])
def test_well_known_production_fits_are_not_rejected(shared, stock):
    assert gadus.fit(production(shared, stock), progress=False).summary["verdict"] != "reject"


@pytest.mark.parametrize("case", ["ages-risk-window", "ages-isoelastic-crash"])
def test_a_healthy_stock_by_age_is_judged_from_the_first_year(real_cases, case):
    result = gadus.evaluate(
        real_cases / f"{case}.toml", policy={"draws": 2}, fit={"chains": 2}, progress=False
    )
    advice = result.summary["advice"]
    assert advice["risk_from"] == advice["year"] == 2018
    assert advice["tac"] > 0 and advice["risk"] <= 0.05 and advice["p_overfishing"] < 0.5
    assert (result.evaluation["pv_revenue"].sel(rule="closed") == 0).all()


def test_surveys_that_found_nothing_give_no_more_than_low_ones():
    def tac(name, **data):
        result = gadus.evaluate(CASES.parents[1] / "cases" / "defaults" / name, data=data, progress=False)
        return result.summary["advice"]["tac"]

    assert tac("survey-zero.csv", zeros={"index": "real"}) <= tac("survey-low.csv")
