"""From a folder of tables at age to advice, on joint draws."""

import shutil

import numpy as np
import pandas as pd
import pytest
import simulated_at_age
from assessment import assess
from refits import trials_of

import gadus
from gadus.core.draws import flat_values
from gadus.core.noise import Noise
from gadus.data import bundled
from gadus.data.ages.read import read_ages, read_fleets
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.steady import steady_state
from gadus.studies.age_structured.fitting import fishery_of

pytestmark = pytest.mark.slow

EXAMPLE = bundled.FOLDER / "simulated-at-age"
BRIEF = {
    "fit": {"chains": 2, "draws": 150, "tune": 100, "peels": 1},
    "policy": {"draws": 2},
    "evaluation": {"years": 6, "draws": 200},
}


@pytest.fixture(scope="module")
def example(advised):
    return gadus.load(advised("simulated-at-age"))


@pytest.fixture(scope="module")
def fishery(example):
    return fishery_of(prepare("simulated-at-age", {}, until="fit"), example.fit)


def test_the_example_is_what_its_script_writes(tmp_path):
    for path in simulated_at_age.write(
        simulated_at_age.simulate(simulated_at_age.EXAMPLE_SEED), tmp_path
    ).iterdir():
        assert path.read_text() == (EXAMPLE / path.name).read_text()


def test_the_example_finds_its_true_history_in_the_years_with_a_survey(example):
    """The years before share one error of scale. A benchmark counts coverage over many stocks."""
    truth = simulated_at_age.simulate(simulated_at_age.EXAMPLE_SEED).truth.loc[2004:]
    assert example.converged and example.summary["verdict"] != "reject"
    for name in truth:
        low, high = np.quantile(
            flat_values(example.fit["posterior"][name].sel(year=truth.index)), [0.025, 0.975], axis=0
        )
        assert (high / low).max() < 3, name
        if name != "recruits":  # the next test counts those over several stocks
            assert ((low < truth[name]) & (truth[name] < high)).mean() > 0.8, name
    assert {"standard-graphs", "residuals", "retrospective", "without-survey"} <= set(example.figures)


def test_intervals_hold_the_recruits_of_simulated_stocks(tmp_path):
    """One stock's errors are correlated, so its own share is too variable to judge."""
    inside = []
    for seed in range(6):
        stock = simulated_at_age.simulate(seed)
        fit, _ = assess(simulated_at_age.write(stock, tmp_path / str(seed)), stock.f_ages, **BRIEF["fit"])
        truth = stock.truth["recruits"].loc[2004:]
        draws = flat_values(fit["posterior"]["recruits"].sel(year=truth.index))
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        inside += list((low < truth) & (truth < high))
    assert np.mean(inside) > 0.8


def test_each_simulation_starts_from_its_own_draw(example, fishery):
    posterior, first = example.fit["posterior"], Population(fishery, 1, Noise(0)).first()
    np.testing.assert_array_equal(first.numbers[0, 1:], flat_values(posterior["start_numbers"]).T[1:])
    np.testing.assert_array_equal(first.ssb[-2][0], flat_values(posterior["ssb"])[:, -1])
    assert np.corrcoef(np.log(first.ssb[-1][0]), np.log(first.ssb[-2][0]))[0, 1] > 0.8
    np.testing.assert_allclose(fishery.selectivity[2:5].mean(axis=0), 1)
    assert fishery.selectivity[0].std() > 0.05 * fishery.selectivity[0].mean()


def test_the_future_has_the_fitted_survival_noise(fishery):
    dynamics, F = Population(fishery, 1, Noise(0)), np.full((1, len(fishery.draws)), 0.3)
    state = dynamics.first()
    left = state.numbers[0] * np.exp(-0.3 * fishery.selectivity - fishery.mortality)
    dynamics.step(state, 0, F=F)
    sd = fishery.values["survival_sd"]
    z = (np.log(state.numbers[0, 1:-1] / left[:-2]) + sd**2 / 2) / sd  # the factor has a mean of 1
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.03)


def test_the_spawning_stock_is_counted_at_spawning_time_in_the_loop_and_in_the_steady_state(fishery):
    from dataclasses import replace

    before, few = np.outer([0.6, 0.4], np.ones(8)), fishery.thinned(5)
    values = {**few.values, "natural_mortality_scale": np.linspace(0.8, 1.2, 5)}
    few, F = (
        replace(few, stock=replace(few.stock, before_spawning=before), values=values),
        np.full((1, 5), 0.15),
    )
    dynamics, schedule = Population(few, 300), few.stock.schedule
    state = dynamics.first()
    for t in range(300):
        alive = state.numbers[0] * np.exp(-0.6 * 0.15 * few.selectivity - 0.4 * few.mortality)
        record = dynamics.step(state, t, F=F)
        np.testing.assert_allclose(record["biomass"][0], schedule.stock_weight * schedule.maturity @ alive)
    for name in ("biomass", "catch", "exploitable"):
        np.testing.assert_allclose(record[name], steady_state(few, F)[name], rtol=1e-4)


def test_the_catch_options_do_what_their_names_say(example):
    options, points = example.evaluation["options"].to_dataset(), example.summary["reference_points"]
    assert float(options["option_f"].sel(option="F = Fmsy")) == pytest.approx(points["fmsy"], rel=0.01)
    assert float(options["next_biomass"].sel(option="SSB a year later = Bpa")) == pytest.approx(
        points["bpa"], rel=0.002
    )
    assert points["bpa"] >= 1.4 * points["blim"] and example.summary["advice"]["p_overfishing"] < 0.5


def test_the_saved_study_gives_the_same_job(advised):
    saved, own = (
        prepare(source, {}, until="evaluation")
        for source in (advised("simulated-at-age"), "simulated-at-age")
    )
    assert (saved.study.reference_points, saved.study.forecast) == (
        own.study.reference_points,
        own.study.forecast,
    )
    assert (saved.study.fit, saved.study.stock) == (own.study.fit, own.study.stock)


def test_a_survey_after_the_last_catch_makes_an_interim_year_and_discards_are_split_off(tmp_path):
    stock = simulated_at_age.simulate(1)
    stock.tables["cn"] = stock.tables["cn"].iloc[:-1]
    stock.tables["lf"] = 0 * stock.tables["cw"] + 0.8
    folder = simulated_at_age.write(stock, tmp_path / "stock")
    result = gadus.advise(
        folder, recruitment={"form": "ricker"}, out=tmp_path / "out", progress=False, **BRIEF
    )
    advice, options = result.summary["advice"], result.evaluation["options"]
    assert (result.summary["status"]["year"], advice["year"]) == (2023, 2025)
    assert 0.6 < advice["interim_catch"] / advice["last_catch"] < 1.6
    np.testing.assert_allclose(options["discards"], 0.2 * options["option_tac"])
    assert "recruitment_sample_stats" not in result.fit.children  # the curve is that of the assessment itself
    assert "Discards" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_an_assessment_that_did_not_converge_is_rejected_and_gets_the_fallback():
    fit = {"chains": 2, "draws": 20, "tune": 50, "attempts": 1, "peels": 0}
    result = gadus.advise(EXAMPLE, progress=False, **BRIEF | {"fit": fit}, recruitment={"form": "ricker"})
    stock = simulated_at_age.simulate(simulated_at_age.EXAMPLE_SEED)
    weight = stock.tables["cw"]
    catch = (stock.tables["cn"] * weight).sum(axis=1).iloc[-3:].mean()
    spring, autumn = ((table * weight.mean()).sum(axis=1).iloc[-5:] for _, table in stock.surveys.values())
    index = np.sqrt(spring * autumn)
    assert (result.summary["verdict"], result.summary["advice"]["rule"]) == ("reject", "index fallback")
    trend = np.clip(index.iloc[-2:].mean() / index.iloc[:3].mean(), 0.8, 1.2)
    ices = float(result.evaluation["options"]["option_tac"].sel(option="Rule: ices"))
    assert result.summary["advice"]["tac"] == pytest.approx(min(catch * trend, ices), rel=1e-3)


def test_a_batch_takes_folders_and_one_bad_folder_stops_nothing(tmp_path):
    for name in ("good", "bad"):
        shutil.copytree(EXAMPLE, tmp_path / "stocks" / name, ignore=shutil.ignore_patterns("study.toml"))
    (tmp_path / "stocks" / "bad" / "survey.dat").unlink()
    keys = BRIEF | {"recruitment": {"form": "ricker"}, "progress": False}
    cube = gadus.batch(tmp_path / "stocks", out=tmp_path / "out", **keys)
    assert cube["failed"].to_series().to_dict() == {"bad": True, "good": False}
    assert "survey" in cube["reason"].sel(stock="bad").item() and cube["tac"].sel(stock="good") > 0
    assert "good" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")


def test_refits_at_age_follow_the_true_stock_while_the_surveys_go_on(advised, tmp_path):
    shutil.copytree(advised("simulated-at-age"), tmp_path / "out")
    trials, rules = trials_of("simulated-at-age", tmp_path / "out", 25)
    trials.settings["blind"] = trials.models.settings.model_copy(update={"survey_error": 10})
    trials.refitting = [*trials.refitting, "blind"]
    cube = trials.run([rules["ices"]], only=["base", "blind"]).isel(rule=0, year=slice(8, None))
    error = np.log(cube.estimated_biomass / cube.biomass)
    assert not cube.failed_refits.sel(scenario="base").any()
    assert abs(error.sel(scenario="base").mean()) < 0.08
    assert error.sel(scenario="base").std() < 0.8 * error.sel(scenario="blind").std()


def test_an_assessment_at_age_is_the_operating_model_of_a_biomass_study(advised, example, brief):
    """With no fishing, the rule plays no part, so the stock must be that of the assessment's own study."""
    caught, weight = (read_ages(EXAMPLE / f"{name}.dat") for name in ("cn", "cw"))
    survey = read_fleets(EXAMPLE / "survey.dat")["Spring"]
    series = {"catch": (caught * weight).sum("age"), "index": (survey * weight.mean("year")).sum("age")}
    table = pd.DataFrame({name: values.to_series() for name, values in series.items()}).reset_index()
    scenario = {"name": "at age", "operating_model": str(advised("simulated-at-age"))}
    evaluation = {"years": 6, "draws": 100}
    forecast = {"interim_catch": example.summary["advice"].get("interim_catch")}
    tried = gadus.evaluate(
        table, forecast=forecast, **brief | {"evaluation": evaluation, "scenarios": [scenario]}
    )

    year = example.summary["advice"]["year"] + 5
    there = tried.evaluation["biomass"].sel(scenario="at age", rule="closed", year=year)
    at_home = example.evaluation["biomass"].sel(rule="closed", year=year)
    assert float(there.median()) == pytest.approx(float(at_home.median()), rel=0.1)
