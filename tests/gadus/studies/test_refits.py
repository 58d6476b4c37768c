"""Whole management procedures of a biomass study, on a simulated logistic stock."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from filelock import FileLock
from refits import as_study, recorded, trials_of

import gadus
from gadus.pipeline.stages import prepare
from gadus.pipeline.study_file import load_study
from gadus.policy.compute import parallel
from gadus.policy.mse import trials as trials_module

pytestmark = pytest.mark.slow

FIT = {"chains": 2, "draws": 1000, "peels": 0}
LIGHT = {"fit": FIT, "policy": {"draws": 400}, "bayes": {"information": False, "knots": 4}, "progress": False}
FEW = {"years": 8, "draws": 50}
RATE = {"name": "rate", "form": "constant-rate", "rate": 0.2}


def simulated_stock():
    """r = 0.5 and K = 1000. It is fished down and then rebuilt, so the data are informative."""
    rng, stock, rows = np.random.default_rng(1), 1000.0, []
    for year, rate in enumerate(np.interp(range(36), [0, 18, 24, 35], [0.03, 0.45, 0.1, 0.2]), start=1985):
        rows.append((year, rate * stock, 0.01 * stock * rng.lognormal(0, 0.15)))
        stock *= (1 + 0.5 * (1 - stock / 1000) - rate) * rng.lognormal(0, 0.05)
    return pd.DataFrame(rows, columns=["year", "catch", "index_survey"])


@pytest.fixture(scope="module")
def solved(tmp_path_factory, worker_id):
    root = tmp_path_factory.getbasetemp()
    folder = (root if worker_id == "master" else root.parent) / "refits"
    with FileLock(f"{folder}.lock"):
        if not (folder / "out" / "summary.json").exists():
            folder.mkdir(exist_ok=True)
            simulated_stock().to_csv(folder / "stock.csv", index=False)
            assert gadus.solve(folder / "stock.csv", out=folder / "out", **LIGHT).converged
    return folder


@pytest.fixture
def run(solved, tmp_path):
    shutil.copytree(solved / "out", tmp_path / "out")

    def evaluate(job=gadus.evaluate, **study):
        return job(solved / "stock.csv", out=tmp_path / "out", **LIGHT | study)

    return evaluate


@pytest.fixture
def loop(solved, tmp_path):
    """For so many simulations: the study, its trials, and its rules."""
    shutil.copytree(solved / "out", tmp_path / "loop")
    study = {"data": {"file": str(solved / "stock.csv")}} | {
        k: v for k, v in LIGHT.items() if k != "progress"
    }
    return lambda count: (study, *trials_of(study, tmp_path / "loop", count))


def test_the_filter_agrees_with_a_full_fit_to_the_simulated_data(loop):
    """Nine in ten are within 10%. The ten run evenly from the stock's largest fall to its largest rise."""
    study, trials, rules = loop(25)
    cube, table_of = recorded(trials, rules["precautionary"])
    moved = np.log(cube.estimated_biomass[:, 12] / cube.estimated_biomass[:, 0]).values
    assert np.ptp(moved) > 0.25
    misses = []
    for simulation in np.argsort(moved)[np.linspace(0, 24, 10).round().astype(int)]:
        full = gadus.fit(as_study(study, table_of(simulation, 12)), fit=FIT, progress=False)
        stock = full.fit["posterior"]["biomass"].isel(year=-1)
        assert stock.year == cube.year[12]
        low, median, high = stock.quantile([0.05, 0.5, 0.95]).values
        estimate = float(cube.estimated_biomass[simulation, 12])
        assert low < estimate < high
        misses.append(abs(estimate / median - 1))
    assert sorted(misses)[-2] < 0.1


def test_a_stopped_run_carries_on_and_gives_the_same_cube_on_any_workers(loop, tmp_path, monkeypatch):
    _, trials, rules = loop(50)
    chosen, calls, simulated = [rules["ices"], rules["status-quo"]], [], trials_module._simulated
    whole = trials.run(chosen)

    def stopping(piece):
        calls.append(piece)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return simulated(piece)

    trials._folder = tmp_path / "pieces"
    with monkeypatch.context() as patched, parallel.workers(cores=1):
        patched.setattr(trials_module, "_simulated", stopping)
        with pytest.raises(KeyboardInterrupt):
            trials.run(chosen)
        cut = next(trials._folder.iterdir())
        cut.write_bytes(cut.read_bytes()[:100])
        xr.testing.assert_allclose(trials.run(chosen), whole, rtol=1e-9)
    assert len(calls) == 3 + 3  # of four pieces, one was kept whole

    from distributed import Client

    trials._folder = None
    with Client(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
        xr.testing.assert_allclose(trials.run(chosen).compute(), whole, rtol=1e-9)


def test_scenarios_act_as_theory_says_and_reach_the_report(run, solved, tmp_path):
    scenarios = [
        {"name": "shortcut", "manager": "noisy"},
        {"name": "creep", "catchability_trend": 0.05, "weight": 2},
        {"name": "unreported", "unreported": 0.3},
        {"name": "precise", "survey_error": 0.2},
        {"name": "no survey", "survey_stops": 2021},
        {"name": "ages", "operating_model": "ages", "life_history": {"natural_mortality": 0.3}, "weight": 1},
        {"name": "itself", "operating_model": str(solved / "out")},
    ]
    rules = [RATE, {"name": "trend", "form": "index-trend"}]
    result = run(gadus.advise, evaluation=FEW | {"manager": "refit"}, scenarios=scenarios, rules=rules)
    cube = result.evaluation.to_dataset().sel(rule="rate")
    error = np.log(cube.estimated_biomass / cube.biomass).isel(year=-1)
    assert (cube.first_tac == cube.first_tac[0, 0]).all()
    assert abs(error.sel(scenario="base").mean()) < 0.08 < error.sel(scenario="creep").mean()
    assert error.sel(scenario="creep").mean() > error.sel(scenario="base").mean() + 0.1
    assert error.sel(scenario="precise").std() < error.sel(scenario="no survey").std()
    first = cube.sel(scenario="unreported").isel(year=0)
    assert first.catch.values == pytest.approx(1.3 * first.tac.values)
    xr.testing.assert_allclose(*(cube.catch.sel(scenario=n, drop=True) for n in ("base", "itself")))
    assert result.evaluation["catch_change"].sel(rule="trend", scenario="no survey").max() > 0
    assert result.evaluation["tac"].sel(rule="trend", scenario="no survey").std("year").max() < 1e-4

    by_hand = cube.mean_catch.sel(scenario=["base", "creep", "ages"]).mean("draw").values @ [0.25, 0.5, 0.25]
    pooled = result.evaluation["pooled"]["mean"].sel(variant="rate", metric="mean_catch")
    assert float(pooled) == pytest.approx(by_hand, rel=1e-5)
    gain = result.evaluation["survey_value"]["change"].sel(variant="rate", metric="mean_catch")
    paired = cube.mean_catch.sel(scenario="precise") - cube.mean_catch.sel(scenario="base")
    assert gain.survey_scenario.values.tolist() == ["precise", "no survey"]
    assert float(gain[0]) == pytest.approx(float(paired.mean()), abs=1e-3)

    advice = result.summary["advice"]
    assert advice["refits"] and advice["risk_by_scenario"]["base"] == pytest.approx(advice["risk"])
    assert {"advice-by-scenario", "pooled", "survey-value"} <= set(result.tables)
    assert "refitted in each simulated year" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert gadus.load(tmp_path / "out").summary == result.summary
    saved, stated = (
        load_study(tmp_path / "out", {}),
        load_study(solved / "stock.csv", {"scenarios": scenarios}),
    )
    assert saved.evaluation.manager == "refit"
    assert [saved.evaluation.under(one) for one in saved.scenarios] == [
        saved.evaluation.under(one) for one in stated.scenarios
    ]
    assert saved.scenarios[-1].operating_model.resolve() == (solved / "out").resolve()


def from_the_index(table):
    if table["year"].iloc[-1] == 2023:
        raise RuntimeError("no convergence")
    return 100 * table["index_survey"].iloc[-1]


def test_a_users_estimator_sets_the_tac_and_a_failure_keeps_the_last(run):
    tables = []

    def estimator(table):
        tables.append(table)
        return from_the_index(table)

    with parallel.workers(cores=1):
        result = run(evaluation={"years": 5, "draws": 4, "estimator": estimator}, rules=[RATE])
    cube = result.evaluation.to_dataset().sel(rule="rate")
    pd.testing.assert_frame_equal(tables[-1].iloc[:36], simulated_stock(), check_dtype=False)
    assert tables[-1]["catch"].values[36:] == pytest.approx(cube.catch.values[-1, :4])
    assert float(cube.tac[-1, -1]) == pytest.approx(20 * tables[-1]["index_survey"].iloc[-1])
    assert (cube.tac.sel(year=2024) == cube.tac.sel(year=2023)).all() and (cube.failed_refits == 1).all()
    assert any("25.0% of the refits failed" in warning for warning in result.summary["warnings"])


def test_a_rule_tuned_to_the_kobe_green_meets_its_goal_on_other_draws(run):
    goal = {"green": 0.6, "years": [15, 25]}
    rule = {"name": "tuned", "form": "constant-rate", "tune": {"rate": [0.05, 0.5]}, "tune_to": goal}
    result = run(
        evaluation={"years": 25}, rules=[rule, rule | {"name": "short", "tune": {"rate": [0, 0.02]}}]
    )
    green = result.evaluation["p_green"].sel(rule="tuned").isel(year=slice(14, 25)).mean()
    assert float(green) == pytest.approx(0.6, abs=0.07)
    assert json.loads(result.evaluation.attrs["tuned"])["tuned"]["rate"] < 0.3  # the true Fmsy is 0.25
    assert [w for w in result.summary["warnings"] if "The goal is" in w and "'short'" in w]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"evaluation": {"survey_error": 0.5}}, 'Set manager = "refit"'),
        ({"evaluation": {"manager": "refit", "changed_surveys": ["surve"]}}, "survey"),
        ({"evaluation": {"manager": "noisy", "estimator": from_the_index}}, 'goes with manager = "refit"'),
        ({"rules": [{"name": "a", "form": "rfb"}]}, "length_ratio"),
        ({"rules": [RATE | {"tune_to": {"green": 0.6}}]}, "one parameter in tune"),
        ({"scenarios": [{"name": "a", "life_history": {"steepness": 0.7}}]}, 'operating_model = "ages"'),
        ({"scenarios": [{"name": "a", "operating_model": "absent.toml"}]}, "'a' operating_model.*absent"),
        ({"scenarios": [{"name": "a", "operating_model": "northern-cod"}]}, "'a'.*operating.model"),
    ],
)
def test_a_procedure_that_cannot_run_is_refused_before_any_work(study, message):
    with pytest.raises(gadus.InputError, match=message):
        prepare(simulated_stock(), study, until="evaluation")
