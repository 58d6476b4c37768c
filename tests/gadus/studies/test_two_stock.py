"""Studies of two stocks, from the study file to the report."""

import numpy as np
import pytest
import xarray as xr

import gadus
from gadus.core.errors import InputError
from gadus.papers.barents_published import RESULTS
from gadus.pipeline.study_file import load_study
from gadus.reports.two_stock.cards import two_stock_cards

pytestmark = pytest.mark.slow

SMALL = {"policy": {"nodes": 33, "draws": 6}, "evaluation": {"years": 12, "draws": 40}, "progress": False}


def plain_study(**changes):
    prey = {"growth": {"r": 0.9, "K": 5000, "b": -1e-4, "process_sd": 0.2}}
    predator = {"growth": {"r": {"median": 0.4, "cv": 0.2}, "K": 2500, "b": 2e-5, "process_sd": 0.1}}
    prey["start"] = {"year": 2020, "biomass": 3000, "catch": 300}
    predator["start"] = {"year": 2020, "biomass": 1500, "catch": 200}
    return {"model": "two-stock", "prey": prey, "predator": predator} | changes


@pytest.fixture(scope="module")
def barents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("barents")
    return gadus.advise("barents", out=folder, **SMALL), folder


def test_barents_tests_six_strategies_in_four_herring_scenarios(barents):
    table = barents[0].table("strategies").set_index(["Scenario", "Strategy"])
    for scenario in RESULTS:
        assert {"plug-in-1", "plug-in-2", "no-ridge-1", "no-ridge-2", "C1", "C2"} <= set(
            table.loc[scenario].index
        )
    capelin = table["Prey stock mean"].xs("C1", level="Strategy")
    for kind in ("constant", "varying"):
        assert capelin[f"{kind} herring, 800 kt"] < capelin[f"{kind} herring, 500 kt"]
    assert (
        table.loc[("base", "no-ridge-2"), "Prey stock mean"]
        > table.loc[("base", "plug-in-2"), "Prey stock mean"]
    )


def test_barents_saves_its_cube_and_report(barents):
    result, folder = barents
    with xr.open_dataset(folder / "policy.nc", engine="h5netcdf") as cube:
        assert cube.value.dims == cube.prey_harvest.dims == ("discount", "draw", "prey", "predator")
        assert cube.prey.units == "kt" and cube.solved.all()
    assert {"surfaces-1", "phase-portrait-2", "prey-loss-1", "strategies"} <= set(result.figures)
    assert "not the paper" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_report_names_the_model_of_each_status(barents):
    result = barents[0]
    bed = result.summary["advice"]["test_bed_b_over_bmsy"]
    cod = load_study("barents", {}).testbed.predator
    spawning = 2620 * np.average(cod.maturity, weights=cod.start_composition)
    assert bed == pytest.approx(spawning / result.evaluation["fans"].attrs["bmsy"])
    stock = two_stock_cards(result.summary)[1]
    assert stock.answer.endswith("in the biomass model") and f"is {bed:.2f} times that Bmsy" in stock.detail
    assert "All figures are the test bed&#x27;s" in result.html().replace("&#39;", "&#x27;")


@pytest.mark.parametrize(("prey_risk", "tone"), [(0.02, "good"), (0.24, "caution")])
def test_the_risk_card_is_green_only_if_both_stocks_are_safe(barents, prey_risk, tone):
    summary = barents[0].summary
    safe = {"risk": 0.0, "risk_from": 2018, "p_overfishing": 0.0, "prey_risk": prey_risk}
    card = two_stock_cards(summary | {"advice": summary["advice"] | safe})[3]
    assert card.tone == tone and "for cod; capelin collapsed in" in card.answer


def test_the_preys_risk_is_the_share_of_its_simulated_years_below_a_tenth_of_its_usual_size():
    study = plain_study(
        rules=[{"name": "own", "form": "closed", "prey": {"form": "constant-catch", "catch": 900}}]
    )
    result = gadus.advise(study, **SMALL | {"evaluation": SMALL["evaluation"] | {"advice": "own"}})
    advice, collapsed = (
        result.summary["advice"],
        (result.evaluation["prey_biomass"] < 300).mean(["draw", "year"]),
    )
    for key, rule in {"prey_risk": "own", "prey_risk_ices": "ices", "prey_risk_closed": "closed"}.items():
        assert advice[key] == pytest.approx(float(collapsed.sel(rule=rule)))
    assert advice["prey_risk"] > 0.1 and any(
        "prey is collapsed" in text for text in result.summary["warnings"]
    )
    assert "test bed" not in " ".join(card.detail for card in two_stock_cards(result.summary))


def test_any_two_stocks_are_advised_in_their_own_model():
    def share_of_prey(biomass, prey_biomass):
        return 0.1 * min(biomass, prey_biomass)

    rules = [
        {"name": "own", "form": share_of_prey, "prey": {"form": "escapement", "escapement": 2500}},
        {"name": "swept", "form": "constant-rate", "rate": [0.1, 0.2]},
        {"name": "tuned", "form": "constant-rate", "tune": {"rate": [0.01, 0.5]}},
    ]
    exact = SMALL | {"evaluation": SMALL["evaluation"] | {"advice": "own"}}
    result = gadus.advise(plain_study(rules=rules), **exact)
    assert result.summary["advice"]["tac"] == pytest.approx(150)
    assert result.evaluation.attrs["advice_prey_tac"] == pytest.approx(500)
    r = result.fit["posterior"]["predator_r"]
    np.testing.assert_allclose(result.fit["posterior"]["msy"], (r + 0.06) ** 2 * 2500 / (4 * r), rtol=1e-6)
    table = result.table("strategies").set_index("Strategy")
    pooled = result.evaluation["prey_biomass"].sel(rule="own", year=slice(2024, None))
    assert table.loc["own", "Prey stock sd"] == pytest.approx(float(pooled.std()), rel=0.02)
    assert "biomass model" in result.html()


def test_a_depleted_predator_does_not_close_the_preys_fishery():
    study = plain_study()
    study["predator"]["start"] = {"year": 2020, "biomass": 200, "catch": 100}
    facts = gadus.advise(study, **SMALL | {"evaluation": {"years": 15, "draws": 300}}).evaluation.attrs
    assert facts["advice_tac"] == 0 < facts["advice_prey_tac"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policy": {"discount": 0}}, "0.001 or more"),
        ({"policy": {"objective": "profit"}}, r"add \[prey.demand\]"),
        ({"policy": {"nodes": 513, "draws": 4000}}, "Lower draws or nodes"),
        ({"prey": {"growth": {"r": 1, "K": 1}}}, r"\[prey\] needs start"),
        ({"prey": {"growht": {}}}, "Did you mean 'growth'"),
        ({"rules": 2 * [{"name": "B1", "form": "closed"}]}, "'B1' is taken"),
        ({"rules": [{"name": "x", "form": "bayes"}]}, "no 'bayes' rule"),
        ({"rules": [{"name": "x", "form": "closed", "prey": {"form": "escapement"}}]}, "needs escapement"),
        ({"evaluation": {"advice": "plug-in-2"}}, "unknown rule"),
        ({"evaluation": {"covariate_level": 5}}, "covariate_level needs"),
    ],
)
def test_bad_studies_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        gadus.advise(plain_study(**changes), progress=False)
