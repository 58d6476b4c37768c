"""Why the advice changed, against rules whose TAC has a closed form and against runs made by hand."""

import shutil
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest

import gadus
from gadus.data import bundled
from gadus.pipeline.provenance import data_hash, stage_key
from gadus.pipeline.saved_study import SETTINGS, SavedStudy, joined
from gadus.pipeline.stages import prepare

FORMAT_1 = Path(__file__).parent / "format-1"


def run(out, *, year=2025, biomass=400, r=0.4, share=0.5, **more):
    """The TAC is `share` × Fmsy × the stock, and Fmsy is r/2."""
    rule = {"name": "mine", "form": "f-path", "points": [[2000, share]], "of_fmsy": 1}
    study = {
        "start": {"year": year, "biomass": biomass, "catch": 60},
        "growth": {"r": r, "K": 1000},
        "rules": [rule],
        "evaluation": {"advice": "mine", "years": 3, "draws": 10},
    }
    gadus.evaluate(study | more, out=out, progress=False)
    return out


def parts(*folders, **options):
    table = gadus.compare(*folders, progress=False, **options)
    return {step["causes"]: step["change"] for step in table.attrs["change"][1:]}, table.attrs["notices"]


def test_each_part_has_its_closed_form(tmp_path, command):
    old, new = run(tmp_path / "old"), run(tmp_path / "new", year=2026, biomass=500, r=0.3, share=0.8)
    done = command("compare", old, new, "--out", tmp_path / "why")
    assert done.returncode == 0, done.stderr
    steps = pd.read_csv(tmp_path / "why" / "change.csv")
    assert steps["tac"].tolist() == pytest.approx([0.5 * 0.2 * 400, 0.5 * 0.2 * 500, 0.5 * 0.15 * 500, 60])
    assert steps["causes"].tolist()[1:] == ["data", "fit", "rule"]
    assert steps["year"].tolist() == [2025, 2026, 2026, 2026]
    said = " ".join(done.stdout.split())
    assert "From 40.0 in 2025 to 60.0 in 2026 New data: +10.0. Changed settings of the fit: −12.5." in said
    page = (tmp_path / "why" / "report.html").read_text(encoding="utf-8")
    assert "figure-change" in page and '[growth] r</td><td class="text">0.4</td><td class="text">0.3<' in page


@pytest.mark.slow
def test_one_cause_needs_no_further_run(tmp_path):
    old = run(tmp_path / "old")
    for name, changes, expected in (("data", {"biomass": 300}, -10), ("rule", {"share": 1.0}, 40)):
        found = parts(old, run(tmp_path / name, name="Renamed", **changes), out=tmp_path / "why")
        assert found == (pytest.approx({name: expected}), [])
    assert parts(old, run(tmp_path / "same")) == ({"": 0}, [])
    assert not (tmp_path / "why" / "steps").exists()


@pytest.mark.slow
def test_what_cannot_be_split_is_said(tmp_path):
    def own(biomass):
        return 0.1 * biomass

    old = run(tmp_path / "old", rules=[{"name": "mine", "form": own}], unit="t")
    found, (notice,) = parts(old, run(tmp_path / "new", biomass=500, share=0.8, unit="t"))
    assert found == pytest.approx({"data rule": 40}) and "Python function own" in notice
    found, (notice,) = parts(old, run(tmp_path / "other", unit="kt"))
    assert found == {} and "t and kt" in notice
    assert parts(old, tmp_path / "new", explain=False) == ({}, [])


@pytest.mark.slow
def test_a_year_added_to_the_same_spreadsheet(cod_study, tmp_path):
    """The defaults that the old run scaled to its data are no settings, so they follow the new data."""
    whole = pd.read_csv(tmp_path / "cod.csv")
    rule = {"name": "mine", "form": "constant-rate", "rate": 0.1}
    tables = {"rules": [rule], "evaluation": {"advice": "mine"}}
    whole[:15].to_csv(tmp_path / "cod.csv", index=False)
    old = gadus.evaluate(cod_study(**tables), out=tmp_path / "old", progress=False)
    whole.loc[14, "catch"] *= 1.5
    whole[:17].to_csv(tmp_path / "cod.csv", index=False)
    between = gadus.evaluate(cod_study(**tables), progress=False)
    gadus.evaluate(
        cod_study(**tables | {"rules": [rule | {"rate": 0.2}]}), out=tmp_path / "new", progress=False
    )
    before, then = (result.summary["advice"]["tac"] for result in (old, between))
    found = parts(tmp_path / "old", tmp_path / "new", out=tmp_path / "why")
    assert found == (pytest.approx({"data": then - before, "rule": then}), [])
    book = (tmp_path / "why" / "report.html").read_text(encoding="utf-8")
    assert ">1977–1978</td>" in book and "<td>50%</td>" in book

    whole.to_csv(tmp_path / "cod.csv", index=False)
    found, (notice,) = parts(tmp_path / "old", tmp_path / "new")
    assert found == pytest.approx({"data rule": 2 * then - before}) and "no longer hold" in notice


@pytest.mark.slow
def test_a_run_of_an_earlier_release_gets_a_part_for_the_version(tmp_path):
    old = shutil.copytree(FORMAT_1 / "age-structured", tmp_path / "old") / "run"
    # The hash covers catches worked out from F, whose last bit depends on the processor.
    with h5netcdf.File(old / "fit.nc", "r+") as fit:
        fit.attrs["data_hash"] = data_hash(prepare(old / "study.toml", {}, until="evaluation"))
    today = gadus.evaluate(old / "study.toml", progress=False).summary["advice"]["tac"]
    rules = [{"name": "fixed", "form": "constant-catch", "catch": 33}]
    gadus.evaluate(
        old / "study.toml", rules=rules, evaluation={"advice": "fixed"}, out=tmp_path / "new", progress=False
    )
    found, (notice,) = parts(old, tmp_path / "new")
    before = gadus.load(old).summary["advice"]["tac"]
    assert found == pytest.approx({"version": today - before, "rule": 33 - today})
    assert "its defaults count as settings" in notice


@pytest.mark.slow
@pytest.mark.parametrize("example", ["northern-cod", "iceland", "barents", "simulated-at-age"])
def test_a_saved_study_joined_with_itself_is_the_same_study(advised, example):
    result = gadus.load(advised(example))
    saved = SavedStudy.read(advised(example), result.evaluation)
    labels = {key: result.fit.attrs[key] for key in ("name", "note")}
    job, key = prepare(joined(dict.fromkeys(("data", *SETTINGS), saved)) | labels, {}, until="evaluation"), ""
    assert data_hash(job) == result.fit.attrs["data_hash"]
    for stage in ("fit", "reference", "policy", "evaluation"):
        assert (key := stage_key(job, stage, key)) == getattr(result, stage).attrs["key"]
    assert str(bundled.FOLDER) not in result.evaluation.attrs["stated"]
