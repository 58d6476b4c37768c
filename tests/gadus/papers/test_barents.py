"""The Barents Sea paper: its printed results, and our test bed against the real history."""

import importlib.util
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gadus.core.errors import InputError
from gadus.data import bundled
from gadus.papers import barents, barents_history, barents_scenarios
from gadus.papers.barents_published import QUANTITIES, RANKINGS, RESULTS, STRATEGIES
from gadus.papers.barents_tables import FILES, read_barents
from gadus.papers.scorecard import scores
from gadus.pipeline import stages as pipeline
from gadus.studies.two_stock.managing import setting_of


@pytest.fixture(scope="module")
def history(shared):
    return read_barents(shared)


@pytest.fixture(scope="module")
def job():
    return pipeline.prepare("barents", {}, until="fit")


def test_the_scorecard_has_every_table_and_figure(monkeypatch):
    full = barents.at_the_papers_values
    small = {"policy": {"nodes": 65}, "evaluation": {"years": 15, "draws": 20}}
    monkeypatch.setattr(barents, "at_the_papers_values", lambda b4: full(b4) | small)
    found = {score.item.label: score.status for score in scores(barents.reproduce(data=None, seed=0))}
    numbered = {f"Table 4.{n}" for n in range(1, 8)} | {f"Figure 4.{n}" for n in range(1, 24)}
    assert numbered <= set(found)
    assert [label for label, status in found.items() if status == "missing"] == ["Our test bed"]
    assert found["Figure 4.1"] == "matches"
    assert (found["Table 4.2"], found["Table 4.3"]) == ("differs", "matches")


def test_the_printed_tables_give_the_printed_ranking_under_constant_herring():
    assert barents_scenarios.order(RESULTS["constant herring, 800 kt"].frame) == RANKINGS["constant"]


def test_the_sd_is_between_the_settled_years_of_a_run():
    values = np.array([[[99, 99, 1, 3, 1, 3], [99, 99, 10, 14, 10, 14]]], dtype=float)
    paths = xr.Dataset(dict.fromkeys(QUANTITIES, (("rule", "draw", "year"), values)), {"rule": ["A1"]})
    assert barents_scenarios.long_run(paths).loc["A1", "tac"].tolist() == [7, 1.5]


def test_a_gap_within_the_monte_carlo_error_is_a_tie(job):
    tacs = np.array([[6, 6], [5, 5], [4.2, 3.9], [3.9, 4.1], [2, 2], [1, 1]])[..., None]
    paths = xr.Dataset({"tac": (("rule", "draw", "year"), tacs)}, {"rule": STRATEGIES})
    _, text = barents_scenarios.ranking(job.study, dict.fromkeys(RESULTS, paths), "constant")
    assert text == "A1 > A2 > B1 ≈ B2 > C1 > C2"


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match="lacks at-age/nea-cod, "):
        read_barents(tmp_path)


def test_a_file_without_its_columns_is_named(tmp_path):
    for name in FILES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("year 1\n1972 3\n")
    with pytest.raises(InputError, match=r"bifrost_cap\.dat: there is no column '2'"):
        read_barents(tmp_path)


def test_the_scorecard_shows_a_test_bed_that_strays_from_history():
    runs = {
        barents_history.UNDER_TONNES: xr.Dataset(attrs={"predator_close": 0.5}),
        barents_history.UNDER_F: xr.Dataset(attrs={"predator_covered": 0.95}),
    }
    item = barents_history.history_item(runs)
    assert [claim.holds for claim in item.claims] == [False, True] and "in 50% of years" in item.why


def test_our_assessment_of_cod_is_near_that_of_ices(history, shared):
    ices = pd.read_csv(shared / "barents/cod/sag_summary_2021.csv", index_col="Year")["SSB"] / 1e3
    ratio = (history.cod.biomass * history.cod.maturity).sum(axis=1) / ices
    assert ratio.loc[1974:2019].between(0.85, 1.15).all()


def test_the_bundled_test_bed_is_what_the_calibration_prints(history):
    script = Path(__file__).parents[3] / "benchmarks" / "calibrate_barents.py"
    spec = importlib.util.spec_from_file_location("calibrate_barents", script)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    printed = tomllib.loads(f"testbed = {module.as_toml(module.calibrate(history))}")
    assert printed["testbed"] == tomllib.loads(bundled.studies()["barents"].read_text("utf-8"))["testbed"]


def test_the_test_bed_follows_the_cod_in_the_years_that_it_was_estimated_from(history, job):
    """Over all years, and under the real catches alone, it misses the aim: see docs/barents.md."""
    setting = setting_of(job.study, pipeline.run(job, until="fit").fit)
    runs = barents_history.hindcasts(
        setting,
        job.study.testbed,
        barents_history.past_of(history, 1984),
        seed=0,
        ceiling=job.study.evaluation.max_f,
    )
    assert runs[barents_history.UNDER_F].predator_covered >= barents_history.AIM
    for name in ("Real F; real recruits", "The same, with the real cannibalism"):
        assert runs[name].predator_close >= barents_history.AIM
