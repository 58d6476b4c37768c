"""Agreed reference points and the forecast's assumptions, in every kind of study."""

import json
import re
import shutil

import numpy as np
import pytest

import gadus
from gadus.core.draws import SAMPLES
from gadus.pipeline.study_file import load_study

STOCK = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}
QUICK = {"evaluation": {"years": 5, "draws": 100}, "bayes": {"knots": 3, "information": False}}


def option(result, name, label):
    return float(result.evaluation["options"][name].sel(option=label))


def test_agreed_points_and_the_last_tac_drive_a_biomass_study():
    agreed = {"fmsy": 0.1, "bmsy": 800, "blim": 200, "btrigger": 500, "flim": 0.3}
    forecast = {"last_tac": 20, "options_f": [0.05]}
    result = gadus.advise(STOCK, reference_points=agreed, forecast=forecast, progress=False, **QUICK)
    summary = result.summary
    assert summary["reference_points"].items() >= agreed.items()
    assert summary["own_reference_points"]["fmsy"] == pytest.approx(0.2)
    status = [summary["status"][name]["median"] for name in ("b_over_bmsy", "f_over_fmsy")]
    assert status == pytest.approx([400 / 800, 60 / 400 / 0.1])
    tacs = [option(result, "option_tac", label) for label in ("F = Fmsy", "F = Flim", "F = 0.05")]
    assert tacs == pytest.approx([40, 120, 20]) and option(result, "tac_change", "F = Fmsy") == pytest.approx(
        1
    )
    assert option(result, "p_overfishing", "Rule: status-quo") == 1  # 0.15 is under the estimated Fmsy
    assert summary["advice"]["tac"] == pytest.approx(0.1 * 400 / 500 * 400)
    assert summary["advice"]["f"] == pytest.approx(0.08) and "The last TAC was 20" in repr(result)
    assert (result.evaluation["p_below"].sel(rule="closed") == 0).all()
    assert (
        "agreed; gadus estimates 0.200"
        in result.table("reference-values").set_index("Reference point")["Meaning"]["Fmsy"]
    )


def test_an_interim_year_at_an_f_takes_the_catch_at_that_f():
    result = gadus.evaluate(STOCK, forecast={"interim_f": 0.25}, progress=False, **QUICK)
    assert (result.summary["advice"]["year"], result.summary["advice"]["interim_catch"]) == (
        2026,
        pytest.approx(100),
    )
    assert result.evaluation["biomass"].sel(rule="closed", year=2026).values == pytest.approx(400 + 96 - 100)


def test_an_agreed_point_in_another_unit_is_questioned():
    summary = gadus.fit(STOCK, reference_points={"blim": 150_000}, progress=False).summary
    assert any("may be in another unit" in reason for reason in summary["verdict_reasons"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"reference_points": {"blim": 300, "bpa": 200}}, "blim is 300, and cannot be above bpa, 200"),
        ({"reference_points": {"fmsy": "F40%"}}, "needs a stock by age"),
        ({"reference_points": {"fmsy": "high"}}, "or a proxy"),
        ({"reference_points": {"fmsy": 1.2}}, "must be below 1"),
        ({"reference_points": {"blim": "a third"}}, "30% Bmsy"),
        ({"forecast": {"interim_f": 0.1, "interim_catch": 5}}, "not both"),
        ({"forecast": {"recruitment_years": [2010, 2020]}}, "no effect without a stock by age"),
        ({"forecast": {"rho_adjust": True}}, "has no peels"),
        ({"evaluation": {"blim": 0.5}}, '`[reference_points] blim = "50% Bmsy"`'),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(tables, message):
    with pytest.raises(gadus.InputError, match=re.escape(message)):
        gadus.fit(STOCK, progress=False, **tables)


@pytest.mark.parametrize(
    ("old", "blim", "forecast"),
    [
        ("[evaluation]\nblim = 0.3\nblim_ssb = 220", 220, {}),
        ('[evaluation]\nblim = 0.3\nblim_from = "recruitment"', None, {}),
        ('[evaluation]\nblim_from = "bmsy"', "30% Bmsy", {}),
        ("[evaluation]\nblim = 0.45\n[start]\ninterim_catch = 7", "45% Bmsy", {"interim_catch": 7}),
        ("[start]\ninterim = false", None, {"interim_f": "none"}),
        ("[start]\ninterim = true", None, {}),
    ],
)
def test_an_earlier_study_file_keeps_its_meaning(tmp_path, old, blim, forecast):
    (path := tmp_path / "study.toml").write_text(f'[data]\nfolder = "."\n{old}')
    study = load_study(path)
    assert (study.reference_points.blim, study.forecast.model_dump(exclude_unset=True)) == (blim, forecast)


@pytest.mark.slow
def test_agreed_points_drive_two_stocks():
    study = {
        "policy": {"draws": 2, "nodes": 17},
        "evaluation": {"years": 4, "draws": 50},
        "bayes": {"knots": 3},
    }
    result = gadus.advise("barents", reference_points={"fmsy": 0.11, "blim": 9000}, progress=False, **study)
    assert option(result, "option_f", "F = Fmsy") == pytest.approx(0.11, rel=1e-3)
    assert result.summary["advice"]["tac"] == 0 and result.summary["advice"]["p_below_blim"] > 0.99


BY_AGE = {"fit": {"chains": 2, "draws": 400}, "policy": {"draws": 1}, "progress": False} | QUICK
ICES = {"evaluation": QUICK["evaluation"] | {"advice": "ices"}}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Each run starts from a copy of the first one's folder."""
    folder = tmp_path_factory.mktemp("by-age")

    def run(name, points=(), **forecast):
        if name != "base":
            shutil.copytree(folder / "base", folder / name)
        agreed = {"fmsy": 0.25, "blim": 20_000} | dict(points)
        tables = {"reference_points": agreed, "forecast": {"interim_f": 0.3} | forecast}
        return gadus.evaluate("simulated-at-age", out=folder / name, **BY_AGE | ICES | tables)

    found = {
        "base": run("base"),
        "points": run("points", {"fmsy": 0.2}),
        "interim": run("interim", interim_f=0.6),
    }
    years = found["base"].fit["history"]["recruits"].to_series().dropna()
    found["recruits"] = run("recruits", recruitment_years=[int(years.idxmax())] * 2)
    found["rho"] = run("rho", rho_adjust=True)
    return folder, found


@pytest.mark.slow
def test_changing_them_does_not_refit(runs):
    folder, found = runs
    files = {(folder / name / "fit.nc").stat().st_mtime_ns for name in found}
    assert len(files) == 1 and len({one.summary["advice"]["tac"] for one in found.values()}) == len(found)


@pytest.mark.slow
def test_the_forecast_follows_its_assumptions(runs):
    base, recruits = (runs[1][name] for name in ("base", "recruits"))
    forecast = base.evaluation["forecast"].to_dataset().sel(quantile=0.5)
    assert forecast["fishing"].values[:2] == pytest.approx([0.3, 0.25], rel=0.005)
    N, Z = forecast["numbers"].values, (forecast["fishing_at_age"] + forecast["natural_mortality"]).values
    assert N[1, 1:-1] == pytest.approx((N * np.exp(-Z))[0, :-2], rel=0.05)
    assert recruits.evaluation["forecast"]["recruits"].sel(quantile=0.5)[-1] == pytest.approx(
        float(base.fit["history"]["recruits"].max()), rel=0.01
    )
    assert {"forecast", "forecast-numbers-at-age", "forecast-fishing-at-age"} <= set(base.tables)
    assert base.summary["status"]["ssb"]["median"] == pytest.approx(
        float(base.fit["posterior"]["ssb"].sel(year=base.summary["status"]["year"]).median(SAMPLES))
    )


@pytest.mark.slow
def test_the_rho_adjustment_divides_the_stock_and_says_what_it_changed(runs):
    base, adjusted = (runs[1][name] for name in ("base", "rho"))
    rho = float(base.fit["retrospective"]["mohn_rho"].sel(quantity="ssb"))
    before, after = (one.evaluation["forecast"]["numbers"].values[0, 1:] for one in (base, adjusted))
    assert after == pytest.approx(before / (1 + rho))
    without = json.loads(adjusted.evaluation.attrs["tac_if"])["Rho adjustment"]
    assert without == pytest.approx(adjusted.summary["advice"]["tac"] * (1 + rho))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("points", "Reference points"),
        ("interim", "The interim year"),
        ("recruits", "Recruits"),
        ("rho", "Stock size"),
    ],
)
@pytest.mark.slow
def test_a_comparison_credits_the_input_that_changed(runs, name, cause):
    folder, found = runs
    parts = gadus.compare(folder / "base", folder / name, out=folder / f"{name}-compared").attrs["inputs"]
    change = found[name].summary["advice"]["tac"] - found["base"].summary["advice"]["tac"]
    assert sum(parts.values()) == pytest.approx(change)
    assert parts.pop(cause) == pytest.approx(change, rel=0.2)
    assert parts["Weights, maturity, selectivity and M"] == 0
