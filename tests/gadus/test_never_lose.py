"""gadus replaces or deletes only what it wrote and is unchanged. All else is set aside, in a usable state."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gadus
from gadus import batches
from gadus.pipeline import provenance
from gadus.pipeline.stages import prepare

FORMAT_1 = Path(__file__).parent / "format-1"
CASES = Path(__file__).parents[1] / "cases" / "defaults"


def study(biomass=400, **more):
    return {
        "start": {"year": 2025, "biomass": biomass, "catch": 60},
        "growth": {"r": 0.4, "K": 1000},
        "evaluation": {"years": 3, "draws": 10},
        "progress": False,
    } | more


def evaluate(out, **keys):
    return gadus.evaluate({}, out=out, **study(**keys))


def fit(out, **keys):
    return gadus.fit({}, out=out, **study(**keys))


def earlier(folder):
    return sorted((folder / "earlier").glob("*"))


def files(folder):
    found = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def edit(path):
    path.write_bytes(path.read_bytes() + b"\n# mine\n")
    return path.read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        {"biomass": 500},
        {"name": "Another stock"},
        {"unit": "kt"},
    ],
)
def test_a_run_from_other_data_is_set_aside_whole(tmp_path, capsys, change):
    old, before = evaluate(tmp_path).summary, files(tmp_path)
    new = evaluate(tmp_path, **change).summary
    (place,) = earlier(tmp_path)
    assert str(place) in capsys.readouterr().err
    assert files(place) == before
    assert (gadus.load(place).summary, gadus.load(tmp_path).summary) == (old, new)
    assert gadus.compare(place, tmp_path, progress=False).attrs["notices"] == []


def test_other_settings_replace_a_run_and_another_version_does_not(tmp_path, monkeypatch):
    fit(tmp_path)
    fit(tmp_path)
    fit(tmp_path, seed=1)
    evaluate(tmp_path, seed=1)
    assert earlier(tmp_path) == []
    before = files(tmp_path)
    monkeypatch.setattr(provenance, "code_hash", lambda: "another")
    evaluate(tmp_path, seed=1)
    assert files(*earlier(tmp_path)) == before


def test_a_shorter_run_sets_aside_the_run_whose_stages_it_outdates(tmp_path):
    old = evaluate(tmp_path).summary
    fit(tmp_path, policy={"discount": 0.1})
    (place,) = earlier(tmp_path)
    assert gadus.load(place).summary == old and "advice" not in gadus.load(tmp_path).summary
    assert not (tmp_path / "fit.nc").samefile(place / "fit.nc")


@pytest.mark.parametrize("name", ["study.toml", "summary.json", "report.html", "fit.nc"])
@pytest.mark.parametrize("change", [{"seed": 1}, {"biomass": 500}])
def test_an_edited_file_is_never_destroyed(tmp_path, name, change):
    fit(tmp_path)
    gadus.report(tmp_path)
    mine = edit(tmp_path / name)
    (tmp_path / "notes.txt").write_text("mine")
    fit(tmp_path, **change)
    assert mine in files(*earlier(tmp_path)).values()
    assert (tmp_path / "notes.txt").exists()


def test_a_report_replaces_its_own_page_and_no_other(tmp_path):
    fit(tmp_path)
    gadus.report(tmp_path)
    page = gadus.report(tmp_path)
    assert earlier(tmp_path) == []
    mine = edit(page)
    gadus.report(tmp_path)
    assert files(*earlier(tmp_path)) == {"report.html": mine}


def test_a_study_edited_and_run_in_its_folder_stays_and_the_earlier_run_has_its_own(tmp_path):
    fit(tmp_path)
    old, path = (tmp_path / "study.toml").read_text(encoding="utf-8"), tmp_path / "study.toml"
    path.write_text(new := old.replace("biomass = 400", "biomass = 500"), encoding="utf-8")
    gadus.fit(path, out=tmp_path)
    assert path.read_text(encoding="utf-8") == new != old
    assert (earlier(tmp_path)[0] / "study.toml").read_text(encoding="utf-8") == old


@pytest.mark.parametrize("copied", [["summary.json"], ["summary.json", "fit.nc"]])
def test_copied_results_do_not_open_a_folder_of_the_users(tmp_path, copied):
    fit(tmp_path / "run")
    (mine := tmp_path / "mine").mkdir()
    for name in copied:
        shutil.copy(tmp_path / "run" / name, mine)
    (mine / ("notes.txt" if "fit.nc" in copied else "study.toml")).write_text("mine")
    if "fit.nc" in copied:
        gadus.report(mine)
    with pytest.raises(gadus.InputError, match="did not write"):
        fit(mine)


@pytest.mark.parametrize("marker", [True, False])
def test_a_folder_without_a_manifest_loses_nothing(tmp_path, marker):
    out = shutil.copytree(FORMAT_1 / "age-structured", tmp_path / "old") / "run"
    if marker:
        (out / ".gadus").write_text("study")
    before, old = files(out), gadus.load(out).summary
    data = provenance.data_hash(prepare(out / "study.toml", {}, until="fit"))
    fit(out)
    (place,) = earlier(out)
    assert set(before.values()) <= set(files(place).values())
    assert gadus.load(place).summary == old
    assert provenance.data_hash(prepare(place / "study.toml", {}, until="fit")) == data


def test_a_manifest_reaches_no_file_outside_its_folder(tmp_path):
    fit(tmp_path / "run")
    place = gadus.export(tmp_path / "run", format="svg")
    manifest = json.loads((place / ".gadus").read_bytes())
    manifest["files"]["../fit.nc"] = json.loads((tmp_path / "run" / ".gadus").read_bytes())["files"]["fit.nc"]
    (place / ".gadus").write_text(json.dumps(manifest))
    gadus.export(tmp_path / "run", format="svg")
    assert (tmp_path / "run" / "fit.nc").exists()


@pytest.mark.slow
def test_a_stop_while_files_are_moved_leaves_the_old_run_whole_in_one_place(tmp_path, monkeypatch):
    old, replace, stop = evaluate(tmp_path / "first").summary, os.replace, 0
    while True:
        out, calls = shutil.copytree(tmp_path / "first", tmp_path / str(stop)), iter(range(100))

        def stopping(*names, calls=calls, stop=stop):
            if next(calls) == stop:
                raise KeyboardInterrupt
            replace(*names)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", stopping)
            try:
                new = fit(out, biomass=500).summary
                break
            except KeyboardInterrupt:
                stop += 1
        assert gadus.load([*earlier(out), out][0]).summary == old
        assert fit(out, biomass=500).summary == gadus.load(out).summary
    assert stop > 4 and gadus.load(out).summary == new


def test_an_export_keeps_other_formats_and_edited_files(tmp_path):
    fit(tmp_path)
    place = gadus.export(tmp_path)
    figure, book = edit(place / "production.svg"), edit(place / "tables.xlsx")
    gadus.export(tmp_path, format="png")
    assert (place / "production.svg").read_bytes() == figure
    gadus.export(tmp_path, format="svg")
    assert [files(one) for one in earlier(place)] == [{"tables.xlsx": book}, {"production.svg": figure}]
    assert (place / "production.png").exists()


@pytest.mark.parametrize(("again", "change"), [(fit, {"biomass": 500}), (fit, {"seed": 1}), (evaluate, {})])
def test_a_stale_export_is_set_aside_with_its_run(tmp_path, again, change):
    fit(tmp_path)
    gadus.export(tmp_path, format="svg")
    gadus.export(tmp_path, out=tmp_path / "figures", format="svg")
    before = files(tmp_path)
    fit(tmp_path)
    assert files(tmp_path) == before
    again(tmp_path, **change)
    assert files(*earlier(tmp_path)) == before
    assert not (tmp_path / "export").exists() and not (tmp_path / "figures").exists()


def test_an_export_of_another_run_is_set_aside(tmp_path):
    for name, biomass in (("cod", 400), ("hake", 500)):
        fit(tmp_path / name, biomass=biomass)
    before = files(place := gadus.export(tmp_path / "cod", out=tmp_path / "figures"))
    gadus.export(tmp_path / "hake", out=place, format="png")
    assert files(*earlier(place)) == before and not (place / "production.svg").exists()


@pytest.mark.slow
def test_a_comparison_of_other_runs_is_set_aside(tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    for folder, biomass in ((a, 400), (b, 500), (c, 600)):
        evaluate(folder, biomass=biomass)
    for _ in range(2):
        gadus.compare(a, b, out=(out := tmp_path / "why"), progress=False)
    before = files(out)
    gadus.compare(a, c, out=out, progress=False)
    assert files(*earlier(out)) == before
    mine = edit(out / "change.csv")
    gadus.compare(a, c, out=out, explain=False)
    assert files(earlier(out)[1]) == {"change.csv": mine} and not (out / "change.csv").exists()


@pytest.mark.slow
def test_a_reproduction_keeps_an_edited_table(tmp_path):
    gadus.reproduce("three-fisheries", out=tmp_path, progress=False)
    mine = edit(tmp_path / "scorecard.csv")
    gadus.reproduce("three-fisheries", out=tmp_path, progress=False)
    assert files(*earlier(tmp_path)) == {"scorecard.csv": mine}


@pytest.mark.slow
def test_two_files_of_one_name_are_both_kept(tmp_path, command):
    for stock, case in (("cod", "base.csv"), ("hake", "survey-low.csv")):
        (tmp_path / stock).mkdir()
        shutil.copy(CASES / case, tmp_path / stock / "data.csv")
        done = command("fit", f"{stock}/data.csv", cwd=tmp_path)
    (place,) = earlier(out := tmp_path / "results" / "data")
    assert str(place.relative_to(tmp_path)) in done.stderr
    for folder, stock in ((place, "cod"), (out, "hake")):
        job = prepare(folder, {}, until="fit")
        assert job.study.data.file.resolve() == (tmp_path / stock / "data.csv").resolve()
        assert provenance.data_hash(job) == gadus.load(folder).fit.attrs["data_hash"]


@pytest.mark.slow
def test_the_copy_of_a_data_frame_goes_with_its_run_and_stays_while_it_is_an_input(tmp_path, brief):
    table = pd.read_csv(CASES / "base.csv")
    for frame in (table[:-1], table):
        gadus.fit(frame, out=tmp_path, progress=False, **brief)
    gadus.fit(tmp_path, name="Renamed", out=tmp_path, progress=False)
    lengths = [
        len(prepare(one, {}, until="fit").inputs.tables["stock"]) for one in (*earlier(tmp_path), tmp_path)
    ]
    assert lengths == [len(table) - 1, len(table), len(table)]


@pytest.mark.slow
def test_a_batch_from_other_data_is_set_aside(tmp_path, brief, capsys):
    table, keys = pd.read_csv(CASES / "base.csv"), {"out": tmp_path, "workers": 1, "progress": False} | brief

    def stocks(**tables):
        return pd.concat(tables, names=["stock"]).reset_index("stock").reset_index(drop=True)

    old = gadus.batch(stocks(cod=table[:-1], hake=table), full=True, **keys)
    before = {name: content for name, content in files(tmp_path).items() if name.count("/") < 2}
    gadus.batch(stocks(cod=table), full=True, **keys)
    assert files(*earlier(tmp_path)) == before
    said = capsys.readouterr().err
    for name in ("cod", "hake"):
        (place,) = tmp_path.glob(f"stocks/{name}-*/earlier/*")
        assert gadus.load(place).summary["advice"]["tac"] == old.tac.sel(stock=name) and str(place) in said
    mine = edit(tmp_path / "batch.csv")
    gadus.batch(stocks(cod=table), full=True, **keys)
    assert files(earlier(tmp_path)[1]) == {"batch.csv": mine}


@pytest.mark.slow
def test_an_interrupted_batch_leaves_the_old_one_whole_and_resumes(tmp_path, monkeypatch):
    out, advise, ran = tmp_path / "out", batches._advise, []

    def stopping(task):
        ran.append(task.job.study.name)
        if ran.count("hake") % 2:
            raise KeyboardInterrupt
        return advise(task)

    monkeypatch.setattr(batches, "_advise", stopping)
    folders, before = [tmp_path / name for name in ("cod", "hake")], {}
    for biomass in (400, 500):
        for folder in folders:
            fit(folder, biomass=biomass, name=folder.name)
        with pytest.raises(KeyboardInterrupt):
            gadus.batch(folders, out=out, workers=1, progress=False)
        assert before.items() <= files(out).items()
        gadus.batch(folders, out=out, workers=1, progress=False)
        assert [files(place) for place in earlier(out)] == [before] * bool(before)
        before = files(out)
    assert ran == ["cod", "hake", "hake"] * 2
