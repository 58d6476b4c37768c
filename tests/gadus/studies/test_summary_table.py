"""Studies of a summary table, and the four fits on their way to the rule."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from four_parts import CHANGES, STOCK, changed_study, spread
from simulated_fisheries import Fishery

import gadus
from gadus.core.errors import InputError
from gadus.data import bundled
from gadus.pipeline.stages import prepare
from gadus.studies.age_structured.fitting import fishery_of

pytestmark = pytest.mark.slow

EXAMPLE = "simulated-fishery"
BRIEF = {
    "fit": {"chains": 2, "draws": 300, "attempts": 1},
    "policy": {"draws": 20},
    "bayes": {"knots": 3, "information": False},
    "evaluation": {"draws": 200},
    "progress": False,
}


@pytest.fixture(scope="module")
def example(advised):
    return gadus.load(advised(EXAMPLE))


@pytest.fixture
def table():
    return Fishery().table()[["year", "catch", "ssb", "recruits"]]


def first_tac(result):
    """That of the default rule. So brief a fit may not converge, and the advice is then the fallback's."""
    return float(result.evaluation["first_tac"].sel(rule="precautionary").median())


def model_of(source, **changes):
    return prepare(source, changes, until="fit").study.model


def test_the_examples_table_is_the_simulators():
    saved = pd.read_csv(bundled.FOLDER / EXAMPLE / f"{EXAMPLE}.csv")
    np.testing.assert_allclose(saved, Fishery().table(), rtol=6e-4)


def test_the_example_recovers_all_four_parts(example):
    posterior, truth = example.fit["posterior"].to_dataset(), Fishery()
    known = {
        "natural_mortality": truth.mortality,
        "maturity_age": truth.maturity_age,
        "selection_age": truth.selection_age,
        "recruitment_xi": truth.xi,
        "demand_elasticity": truth.elasticity,
        "cost_harvest_power": truth.harvest_power,
        "cost_stock_power": truth.stock_power,
    }
    assert example.summary["converged"]
    for name, value in known.items():
        assert posterior[name].quantile(0.005) < value < posterior[name].quantile(0.995), name
    low, high = posterior["ssb"].quantile([0.05, 0.95], ("chain", "draw")).values
    assert truth.truth[0]["ssb"].between(low, high).mean() > 0.75


def test_the_example_has_every_result_that_a_biomass_study_has(example):
    assert example.policy["harvest"].dims == ("discount", "draw", "biomass")
    assert example.policy["solved"].all()
    assert {"eta", "phi"} <= set(example.policy["past"].data_vars)
    parts = example.evaluation["information"]["group"].values.tolist()
    assert parts[:-3] == ["today's stock", "growth", "recruitment", "demand", "cost"]
    regret = example.evaluation["regret"].to_dataset().sel(policy="bayes")
    assert regret["regret"] > -2 * regret["regret_error"]
    replayed = example.evaluation["replay"].to_dataset().sel(quantile=0.5, variant="actual")
    np.testing.assert_allclose(replayed["catch"], Fishery().table()["catch"][:-1], rtol=1e-3)
    status = example.summary["status"]
    assert status["open_access_biomass"]["median"] < status["bmey"]["median"]
    assert status["mey"]["median"] < status["msy"]["median"]
    assert "million dollars" in example.html()


def test_the_first_tac_is_the_same_in_every_draw(example):
    first = example.evaluation["first_tac"]
    np.testing.assert_allclose(first.min("draw"), first.max("draw"))


def test_the_band_of_optimal_harvests_holds_the_true_optimum(example):
    stocks = [800.0, 1200.0, 1800.0]
    low, high = (
        example.policy["harvest"].isel(discount=0).interp(biomass=stocks).quantile([0.01, 0.99], "draw")
    )
    true = Fishery().optimal_harvest(stocks)
    assert (low <= true).all()
    assert (true <= high).all()


def test_holding_a_part_at_its_medians_narrows_the_results(example):
    """Cost adds too little to this spread to stand out from Monte Carlo error. It shows in the rules."""
    fishery = fishery_of(prepare(EXAMPLE, {}, until="fit"), example.fit)
    found = spread(fishery, example.fit, rule_draws=0)
    assert (found.loc[["growth", "recruitment", "demand"], "mey_profit"] < 1).all()


def test_the_data_of_each_part_move_the_rule_as_theory_says():
    rows = []
    for change in CHANGES.values():
        result = gadus.evaluate(changed_study(*change), **BRIEF)
        rules = result.policy.to_dataset().isel(discount=0).median("draw")
        at_stock, tac = float(rules["harvest"].interp(biomass=STOCK)), first_tac(result)
        rows.append({"at stock": at_stock, "steady": float(rules["target_harvest"]), "tac": tac})
    usual, productive, weak, dearer, costlier = rows
    assert productive["steady"] > 1.1 * usual["steady"]
    assert weak["tac"] < 0.9 * usual["tac"]
    assert costlier["at stock"] < usual["at stock"] < dearer["at stock"]
    assert costlier["tac"] < usual["tac"] < dearer["tac"]


def test_a_summary_table_is_fitted_by_year_class_unless_the_study_is_for_a_biomass_model(table):
    lag = {"recruitment": {"lag": 3}}
    assert model_of(table, **lag) == model_of(table.assign(RecruitmentAge=3)) == "age-structured"
    assert model_of(table) == "biomass"
    assert model_of(table, model="biomass", **lag) == "biomass"
    assert model_of(table, growth={"r": 0.3}, **lag) == "biomass"
    assert model_of(table.assign(index=table["ssb"] / 7), **lag) == "biomass"


def test_init_writes_the_study_that_the_table_alone_would_get(table, tmp_path):
    table.assign(RecruitmentAge=3).to_csv(tmp_path / "cod.csv", index=False)
    study = gadus.init(tmp_path / "cod.csv", out=tmp_path / "cod.toml")
    written, alone = (prepare(one, {}, until="evaluation") for one in (study, tmp_path / "cod.csv"))
    assert written.study.recruitment.model_dump() == alone.study.recruitment.model_dump()
    pd.testing.assert_frame_equal(written.inputs.tables["summary"], alone.inputs.tables["summary"])
    study.write_text(re.sub(r"(?m)^# (\w+_(mortality|age|catch|ssb) =)", r"\1", study.read_text()))
    assert prepare(study, {}, until="evaluation").study.life_history.natural_mortality.median == 0.2


def test_a_biomass_study_says_that_recruitment_does_not_bear_on_its_advice(table):
    fit = {"chains": 2, "draws": 100, "attempts": 1, "peels": 0}
    result = gadus.fit(table, model="biomass", recruitment={"lag": 3}, fit=fit, progress=False)
    words = "Recruitment is fitted, but it does not bear on the advice"
    assert any(words in warning for warning in result.summary["warnings"])
    assert words in result.html()


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda t: t, {"recruitment": {}}, "age of the recruits is not stated"),
        (lambda t: t.drop(columns="recruits"), {}, "has no recruits"),
        (lambda t: t.tail(11), {}, "10 are needed"),
        (
            lambda t: t.assign(catch=t["catch"].mask(t["year"].between(2015, 2018))),
            {},
            "since the last gap in the catches",
        ),
        (lambda t: t.assign(ssb=t["ssb"].mask(t["year"] > 2015)), {}, "no spawning stock after 2015"),
        (lambda t: t.assign(ssb=t["ssb"] / 1000), {}, "units seem to differ"),
        (lambda t: t, {"start": {"catch": 5}}, r"\[start\] catch is not for a summary table"),
        (lambda t: t, {"stock": {"ages": [1, 9]}}, "must start at 3"),
        (lambda t: t, {"stock": {"maturity": [0, 1]}}, "maturity has 2 values"),
        (lambda t: t, {"weight": {}}, "which a summary table lacks"),
    ],
)
def test_a_table_that_cannot_be_followed_is_refused(table, change, keys, message):
    study = {"model": "age-structured", "data": {"file": change(table)}, "recruitment": {"lag": 3}}
    with pytest.raises(InputError, match=message):
        prepare(study | keys, {}, until="fit")


def test_a_blank_catch_is_inferred_and_keeps_the_model(table):
    blank = table.assign(catch=table["catch"].mask(table["year"] == 2018))
    job = prepare(blank, {"recruitment": {"lag": 3}}, until="fit")
    around = table["catch"][table["year"].isin([2017, 2019])].mean()
    assert job.inputs.tables["summary"]["catch"][2018] == pytest.approx(around)
    assert "The catch of 2018 is inferred from the years around it." in job.inputs.caveats


def test_a_run_says_why_year_classes_are_not_followed(table):
    warnings = gadus.fit(table, fit={"peels": 0}, progress=False).summary["warnings"]
    assert "not followed by default, as the age of the recruits is not stated" in " ".join(warnings)


def test_units_of_recruits_gaps_and_known_biology_leave_the_status_as_it_is(table):
    truth = Fishery()
    known = {"natural_mortality": truth.mortality} | {k: x.tolist() for k, x in truth.by_age.items()}
    other = table.assign(recruits=1e6 * table["recruits"].mask(table["year"].isin([1990, 2025])))
    other.loc[20, "ssb"] = np.nan
    first, second = (
        gadus.fit(one, recruitment={"lag": 3}, stock=known, fit=BRIEF["fit"], progress=False)
        for one in (table, other)
    )
    for name in ("msy", "f_over_fmsy"):
        assert first.summary["status"][name]["median"] == pytest.approx(
            second.summary["status"][name]["median"], rel=0.15
        )
    assert "maturity_age" not in json.loads(first.fit.attrs["priors"])
    assert np.isnan(second.fit["posterior"]["start_numbers"][..., 0]).all()


def test_icelandic_cod_from_its_export_alone(shared):
    """Half were mature at age 6.3 in 2012. ICES had Blim at 125 kt, and the advice for 2021/22 was 222 kt."""
    result = gadus.evaluate(shared / "as-saved" / "ices_sag_export_cod.27.5a.csv", **BRIEF)
    assert result.summary["parameters"]["maturity_age"]["median"] == pytest.approx(6.3, abs=1.2)
    assert result.summary["reference_points"]["blim"] == pytest.approx(125_000, rel=0.25)
    assert first_tac(result) == pytest.approx(222_000, rel=0.3)


def test_north_sea_cod_is_not_explained_as_a_huge_immature_stock(shared):
    """Its spawning stock is small beside its catches. Half of its fish are mature by the age of 4."""
    found = gadus.fit(shared / "north-sea-cod" / "sag_summary_2022.csv", fit=BRIEF["fit"], progress=False)
    assert found.summary["parameters"]["maturity_age"]["high"] < 8


def test_demand_and_cost_are_fitted_on_another_assessments_tables(shared):
    study = shared.parent / "cases" / "economics" / "ages-fitted.toml"
    found = gadus.fit(study, fit=BRIEF["fit"], progress=False).fit["posterior"].to_dataset().median()
    price = found["demand_price"] * (251 / found["demand_h0"]) ** (-1 / found["demand_elasticity"])
    ours = price, *(found[name] for name in ("demand_elasticity", "cost_harvest_power", "cost_stock_power"))
    np.testing.assert_allclose(ours, [110, 2.5, 1, 0.7], rtol=0.2)


def test_the_effect_of_weight_on_price_is_estimated(shared):
    """The prices are simulated, on the real catches at age."""
    study = shared.parent / "cases" / "economics" / "ages-fitted.toml"
    ages = prepare(study, {}, until="fit").inputs.tables["ages"].isel(year=slice(-1))
    mass = (ages["catch"] * ages["weight"]).fillna(0)
    catch, usual = mass.sum("age").values, ages["weight"].isel(year=slice(-5, None)).mean("year")
    by_weight = (mass * usual**0.6).sum("age").values / catch
    noise = np.random.default_rng(0).lognormal(0, 0.02, len(catch))
    prices = pd.DataFrame({"year": ages.year, "catch": catch, "price": 500 * by_weight * catch**-0.4 * noise})
    for power in ("fit", 0.6):
        demand = {"file": prices, "weight_power": power}
        found = gadus.fit(study, demand=demand, fit=BRIEF["fit"], progress=False).summary["parameters"]
        assert found["demand_weight_power"]["median"] == pytest.approx(0.6, abs=0.1)
        assert found["demand_elasticity"]["median"] == pytest.approx(2.5, rel=0.15)
