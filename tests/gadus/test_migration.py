"""What an earlier release stored opens whole. See the README in format-1/ and in format-2/."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import gadus
from gadus import batches
from gadus.data import bundled
from gadus.pipeline.migration import FORMAT, STUDY_HEADING
from gadus.pipeline.stages import prepare
from gadus.pipeline.storage import read_tree
from gadus.pipeline.study_file import load_study

HERE = Path(__file__).parent
FORMAT_1, FORMAT_2 = HERE / "format-1", HERE / "format-2"
RUNS = sorted(path.parent.relative_to(HERE).as_posix() for path in HERE.glob("format-*/**/fit.nc"))
GIVEN = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}
NEW_NAMES = {"A1": "plug-in-1", "B1": "no-ridge-1"}


def leaves(value, path=()):
    if not isinstance(value, dict):
        return {path: value}
    return {key: leaf for name, item in value.items() for key, leaf in leaves(item, (*path, name)).items()}


def written(folder, tables, heading=""):
    (folder / "study.toml").write_text(heading + tomli_w.dumps(tables), encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(params=RUNS)
def folder(request):
    return HERE / request.param


def test_every_stored_number_is_loaded(folder):
    """An array may get another name, but it stays in its group and keeps its values."""
    result = gadus.load(folder)
    for stage in ("fit", "policy", "evaluation"):
        tree = getattr(result, stage)
        assert tree.attrs["format"] == FORMAT
        with xr.open_datatree(folder / f"{stage}.nc") as plain:
            for node in plain.subtree:
                now = tree[node.path].to_dataset()
                for name, old in node.variables.items():
                    if old.dtype.kind in "fiub":
                        assert any(old.equals(new) for new in now.variables.values()), (node.path, name)
                numbers = {key: x for key, x in node.attrs.items() if not isinstance(x, str)}
                np.testing.assert_equal(
                    {key: now.attrs[key] for key in numbers if key != "format"},
                    {key: x for key, x in numbers.items() if key != "format"},
                )


def test_every_key_of_the_summary_keeps_its_value(folder):
    text = (folder / "summary.json").read_text(encoding="utf-8")
    for old, new in NEW_NAMES.items():
        text = text.replace(old, new)
    stored, now = leaves(json.loads(text) | {"format": FORMAT}), leaves(gadus.load(folder).summary)
    assert {key: now.get(key, "absent") for key in stored} == stored


def test_the_report_is_made_and_has_words_for_every_rule(folder):
    result = gadus.load(folder)
    page, words = result.html(), result.table("rules-in-words")
    assert {"reference-values", "catch-options"} <= set(result.tables) and "advised-rule" in result.figures
    assert [name for name in result.figures if f"figure-{name}" not in page] == []
    assert set(words["Rule"]) == set(result.evaluation["summary"]["name"].values)
    assert words["In words"][words["Rule"] != "optimum"].is_unique  # the optimum can be another rule too
    assert words["In words"].str.contains("cannot be used").sum() == ("fallback" in result.summary["advice"])


def test_the_stored_study_is_accepted(folder):
    study, fit = prepare(folder / "study.toml", {}, until="evaluation").study, gadus.load(folder).fit
    assert (study.name, study.model) == (fit.attrs["name"], fit.attrs["model"])


@pytest.mark.parametrize("run", ["run", "age-structured/run"])
def test_a_fit_that_was_never_judged_is_not_accepted(run):
    summary = gadus.load(FORMAT_1 / run).summary
    assert summary["verdict"] == ("caution" if summary["converged"] else "reject")
    assert "gave no verdict" in summary["verdict_reasons"][-1]


@pytest.mark.parametrize("release", [FORMAT_1, FORMAT_2])
def test_strategies_have_todays_names_and_their_own_numbers(release):
    run = release / "two-stock" / "run"
    now, old = gadus.load(run).evaluation, xr.load_dataset(run / "evaluation.nc")
    for before, after in NEW_NAMES.items():
        np.testing.assert_array_equal(now["mean_catch"].sel(rule=after), old["mean_catch"].sel(rule=before))
    texts = [str(x.values.tolist()) for node in now.subtree for x in node.variables.values() if x.ndim == 1]
    texts += [str(text) for key, text in now.attrs.items()]
    assert [text for text in texts if "A1" in text or "B1" in text] == []
    assert now.attrs["advice_rule"] == "no-ridge-1"


@pytest.mark.parametrize(
    ("evaluation", "own", "advice"),
    [
        ({"advice": "B1"}, "a", "no-ridge-1"),
        ({"advice": "x1", "strategy_prefixes": ["x", "y"]}, "a", "plug-in-1"),
        ({"advice": "B1"}, "B1", "B1"),
        ({"advice": "B1"}, "no-ridge-1", "no-ridge-1 (built in)"),
    ],
)
def test_a_study_file_with_old_names_of_strategies(tmp_path, evaluation, own, advice):
    tables = tomllib.loads((FORMAT_2 / "two-stock" / "study.toml").read_text(encoding="utf-8"))
    tables |= {"evaluation": evaluation, "rules": [{"name": own, "form": "closed"}]}
    assert load_study(written(tmp_path, tables)).evaluation.advice == advice


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({}, "bayes"),
        ({"rules": [{"name": "bayes", "form": "closed"}]}, "bayes (built in)"),
        ({"evaluation": {"advice": "ices"}}, "ices"),
        ({"bayes": {"cap_risk": True}}, None),
        ({"format": FORMAT}, None),
    ],
)
def test_an_old_study_file_without_the_cap_on_risk_keeps_its_advice(tmp_path, keys, advice):
    job = prepare(written(tmp_path, GIVEN | {"bayes": {"cap_risk": False}} | keys), {}, until="evaluation")
    assert job.study.evaluation.advice == advice
    assert any("cap_risk" in remark for remark in job.inputs.remarks) == str(advice).startswith("bayes")


def test_a_key_without_effect_is_dropped_only_from_an_old_runs_own_study(tmp_path):
    job = prepare(FORMAT_2 / "biomass" / "run" / "study.toml", {}, until="evaluation")
    assert any("[evaluation] productivity_year is left out" in remark for remark in job.inputs.remarks)
    tables = GIVEN | {"model": "biomass", "scenarios": [{"name": "a"}, {"name": "b", "price_sd": 0.2}]}
    assert (
        prepare(written(tmp_path, tables, STUDY_HEADING), {}, until="fit").study.scenarios[1].price_sd != 0.2
    )
    for path in FORMAT_2 / "biomass", written(tmp_path, tables | {"format": FORMAT}, STUDY_HEADING):
        with pytest.raises(gadus.InputError, match="has no effect"):
            prepare(path, {}, until="fit")


@pytest.mark.parametrize(
    ("number", "message"), [(FORMAT + 1, rf"has format {FORMAT + 1}.*Upgrade"), ("3", "a whole number")]
)
def test_a_study_file_of_an_unknown_format_is_refused(tmp_path, number, message):
    with pytest.raises(gadus.InputError, match=message):
        load_study(written(tmp_path, GIVEN | {"format": number, "of_a_later_release": 1}))


def test_every_study_file_that_gadus_gives_states_its_format(tmp_path):
    gadus.fit(GIVEN, out=tmp_path / "run", progress=False)
    data = bundled.FOLDER / "northern-cod" / "northern-cod.csv", bundled.FOLDER / "simulated-at-age"
    paths = [gadus.init(one, out=tmp_path / f"{one.stem}.toml") for one in data]
    for path in [tmp_path / "run" / "study.toml", *paths, *bundled.studies().values()]:
        assert tomllib.loads(path.read_text(encoding="utf-8"))["format"] == FORMAT, path


def test_a_stored_batch_opens():
    path = FORMAT_1 / "batch" / "run" / "batch.nc"
    cube = read_tree(path).to_dataset()
    xr.testing.assert_equal(cube, xr.load_dataset(path))
    assert cube.failed.values.tolist() == [False, False, True]


def test_the_stored_outcomes_of_a_batch_give_its_cube_table_and_page_again(tmp_path, monkeypatch):
    """A new release would fit each stock again. Here it is made to take the stored outcomes as its own."""
    old, new = FORMAT_1 / "batch" / "run", shutil.copytree(FORMAT_1 / "batch", tmp_path / "batch") / "run"

    def stored(task):
        return json.loads((old / "stocks" / f"{batches.slug(task.job.study.name)}.json").read_bytes())

    monkeypatch.setattr(batches, "_advise", stored)
    cube = gadus.batch(new.parent / "study.toml", out=new, workers=1, progress=False)
    before = xr.load_dataset(old / "batch.nc").drop_vars("reason")  # it quotes the path of the file
    xr.testing.assert_equal(cube[list(before.data_vars)], before)
    table = pd.read_csv(old / "batch.csv").drop(columns="reason")
    pd.testing.assert_frame_equal(pd.read_csv(new / "batch.csv")[table.columns], table)
    page = (new / "index.html").read_text(encoding="utf-8")
    assert [name for name in ["figure-kobe", *before.stock.values] if name not in page] == []
