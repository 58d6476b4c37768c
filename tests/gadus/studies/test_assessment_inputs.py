"""A folder of tables at age, as people save it, and what can be wrong with it."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.api import one_error
from gadus.data import bundled
from gadus.data.ages.read import read_ages, read_fleets
from gadus.pipeline.stages import prepare

EXAMPLE = bundled.FOLDER / "simulated-at-age"
KEYS = {"cn": "catch", "cw": "weight", "sw": "stock_weight", "mo": "maturity", "nm": "natural_mortality"}
KEYS |= {"pf": "f_before_spawning", "pm": "m_before_spawning"}
SUITE = {"cn": "CANUM", "cw": "WECA", "sw": "WEST", "mo": "MATPROP", "nm": "NATMOR", "pf": "FPROP"}
SUITE |= {"pm": "MPROP", "survey": "FLEET"}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "stock", ignore=shutil.ignore_patterns("study.toml"))


def read(source, **study):
    with one_error():
        return prepare(source, study, until="evaluation").inputs


def assert_same(inputs):
    theirs = read(EXAMPLE).tables
    pd.testing.assert_frame_equal(inputs.tables["as_read"], theirs["as_read"], check_like=True)
    timing = (tables["surveys"].groupby("fleet")["timing"].first() for tables in (inputs.tables, theirs))
    pd.testing.assert_series_equal(*timing)


def frames():
    return {name: read_ages(EXAMPLE / f"{name}.dat").to_pandas() for name in KEYS}


def long_surveys():
    fleets = read_fleets(EXAMPLE / "survey.dat").items()
    parts = [x.to_series().rename("index").reset_index().assign(survey=k, timing=x.timing) for k, x in fleets]
    return pd.concat(parts, ignore_index=True)


def rewrite(path, change):
    lines = path.read_text().splitlines()
    path.write_text("\n".join(change(lines)) + "\n")


def times(factor):
    return lambda lines: [
        *lines[:5],
        *(" ".join(str(factor * float(x)) for x in row.split()) for row in lines[5:]),
    ]


@pytest.mark.parametrize(
    "name", [lambda n: f"cod_{n}.dat", lambda n: f"had27{n}.txt", lambda n: f"HER47{SUITE[n]}.DAT", SUITE.get]
)
def test_files_are_found_with_a_prefix_or_by_the_vpa_suites_names(folder, name):
    for path in list(folder.iterdir()):
        path.rename(folder / name(path.stem))
    (folder / "data.txt").write_text("notes")
    assert_same(read(folder))


def test_csv_files_a_workbook_and_data_frames_give_the_same_tables(tmp_path):
    (csv := tmp_path / "csv").mkdir()
    with pd.ExcelWriter(tmp_path / "stock.xlsx") as book:
        for name, frame in frames().items():
            frame.to_csv(csv / f"{name}.csv", sep=";", decimal=",")
            frame.to_excel(book, sheet_name=name)
        long_surveys().to_excel(book, sheet_name="surveys", index=False)
    for name, fleet in read_fleets(EXAMPLE / "survey.dat").items():
        fleet.to_pandas().assign(timing=fleet.timing).to_csv(csv / f"survey_{name}.csv")
    data = {KEYS[name]: frame for name, frame in frames().items()} | {"surveys": long_surveys()}
    for source in (csv, tmp_path / "stock.xlsx", {"data": data}):
        assert_same(read(source))


def test_supplied_errors_follow_their_cells(folder):
    surveys = long_surveys().assign(cv=lambda rows: 0.05 * rows["age"])
    rows = read(folder, data={"surveys": surveys}).tables["surveys"]
    np.testing.assert_allclose(rows["se"], np.sqrt(np.log1p((0.05 * rows["age"]) ** 2)))
    with pytest.raises(gadus.InputError, match="errors of 'Spring' must be standard errors of the logarithm"):
        read(folder, data={"surveys": surveys.rename(columns={"cv": "se"}).assign(se=40.0)})


@pytest.mark.parametrize(
    ("columns", "ages"),
    [
        ({"age": 2, "index": 5.0}, [2]),
        ({"age 2": 5.0}, [2]),
        ({"2": 5.0, "3": 4.0}, [2, 3]),
        ({"age": -1, "ssb": 5.0}, [-1]),
        ({"egg index": 5.0, "cv": np.nan}, [-1]),
    ],
)
def test_a_survey_of_one_or_two_ages_is_not_taken_for_biomass(folder, columns, ages):
    pd.DataFrame({"year": range(2015, 2025)} | columns).to_csv(folder / "survey_young.csv", index=False)
    rows = read(folder).tables["surveys"].query("fleet == 'young'")
    assert rows["age"].unique().tolist() == ages and len(rows) == 10 * len(ages)
    assert set(rows["measures"]) == {"ssb" if ages == [-1] else "numbers"}


def test_fewer_ages_keep_the_catch_in_numbers_and_in_weight(folder):
    whole, fewer = (read(folder, stock=stock).tables for stock in ({}, {"ages": [2, 6]}))
    for column in (lambda t: t["catch"], lambda t: t["catch"] * t["weight"]):
        np.testing.assert_allclose(*(column(tables["assessment"]).sum("age") for tables in (whole, fewer)))
    assert fewer["surveys"]["value"].sum() == pytest.approx(whole["surveys"]["value"].sum())


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("cn.dat", lambda lines: lines[:-1], r"cn.dat, line 42: the header calls for 38 rows of 8 values"),
        (
            "cw.dat",
            lambda x: [*x[:3], "2 8", x[4], x[5].rpartition(" ")[0]],
            r"cw.dat: has ages 2-8, .* 2-9 in cn.dat",
        ),
        ("mo.dat", lambda x: [*x[:3], "1 8", *x[4:]], r"mo.dat: has ages 1-8"),
        ("nm.dat", lambda x: [*x[:2], "1990 2024", *x[3:]], r"nm.dat: .* lacks 1987-1989"),
        ("mo.dat", times(100), r"mo.dat: maturity is .* a share from 0 to 1"),
        ("mo.dat", times(0), r"mo.dat: no age is mature"),
        (
            "cw.dat",
            times(1000),
            r"cw.dat: its weights are about 1000 times those in sw.dat, so one is in grams",
        ),
        ("sw.dat", times(1000), r"sw.dat: its weights are about 1000 times those in cw.dat"),
        ("survey.dat", lambda x: [*x[:5], "4 10", *x[6:]], r"survey.dat: the survey 'Spring' has ages 4-10"),
    ],
)
def test_a_wrong_table_is_named_with_its_cause(folder, file, change, message):
    rewrite(folder / file, change)
    with pytest.raises(gadus.InputError, match=message):
        read(folder)


def test_weights_in_grams_are_found_from_the_catch_in_tonnes(folder):
    tonnes = (frames()["cn"] * frames()["cw"]).sum(axis=1)
    for name in ("cw.dat", "sw.dat"):
        rewrite(folder / name, times(1000))
    assert any("cw.dat" in remark and "grams" in remark for remark in read(folder).remarks)
    (folder / "caton.dat").write_text("\n".join(["Catch", "1 1", "1987 2024", "2 9", "5", *map(str, tonnes)]))
    with pytest.raises(
        gadus.InputError, match=r"caton.dat: .* cw.dat gives 1000 times the catch here. Probably .* grams"
    ):
        read(folder)
    assert read(folder, data={"scale": 0.001}).tables["history"]["catch"].iloc[0] == pytest.approx(
        tonnes.iloc[0]
    )


@pytest.mark.parametrize("file", ["cn", "cw", "mo", "nm", "survey"])
def test_a_missing_file_is_named(folder, file):
    (folder / f"{file}.dat").unlink()
    with pytest.raises(gadus.InputError, match=rf"no .*\b{file}\b"):
        read(folder)


def test_two_files_for_one_table_are_queried(folder):
    shutil.copy(folder / "cw.dat", folder / "weca.dat")
    with pytest.raises(gadus.InputError, match=r"both cw.dat and weca.dat"):
        read(folder)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"surveys": {"Sprung": {"use": False}}}, "Spring"),
        ({"surveys": dict.fromkeys(("Spring", "Autumn"), {"use": False})}, "no survey"),  # noqa: RUF024
        ({"start": {"sd": 0.3}}, r"\[start\] sd"),
        ({"forecast": {"recruitment_years": [1900, 1910]}}, "must lie within the data"),
        ({"stock": {"f_ages": [1, 4]}}, "f_ages"),
        ({"data": {"numbers": "n.csv"}}, "leave out either it or numbers"),
    ],
)
def test_keys_that_cannot_apply_are_refused(folder, study, message):
    with pytest.raises(gadus.InputError, match=message):
        read(folder, **study)


def test_check_and_init_take_the_folder(folder, command, tmp_path):
    done = command("check", folder)
    assert done.returncode == 0 and "Survey 'Autumn'" in done.stderr
    assert done.stdout.startswith("year,age,catch,") and len(done.stdout.splitlines()) == 1 + 38 * 8
    assert gadus.check(folder)["survey Spring"].count() == 14 * 7
    study = gadus.init(folder, out=tmp_path / "elsewhere" / "study.toml")
    assert_same(read(study))
    lines = study.read_text().splitlines()
    keys = [
        line[2:] if line[2:].split(" = ")[0].strip("[]").isidentifier() and "use =" not in line else line
        for line in lines
    ]
    study.write_text(
        "\n".join(
            new if new == old or old.startswith("# ") else old for new, old in zip(keys, lines, strict=True)
        )
    )
    assert tomllib.loads(study.read_text())["fit"] == {"priors": "sam"}
    assert_same(read(study))


def test_real_landings_and_discards_add_up(shared):
    folder = shared / "at-age" / "north-sea-cod"
    catch, share, weight = (read_ages(folder / f"{name}.dat") for name in ("cn", "lf", "lw"))
    landings = read(folder).tables["history"]["landings"].dropna()
    np.testing.assert_allclose(landings, (catch * share * weight).sum("age"), rtol=0.01)
