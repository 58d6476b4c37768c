"""Faults in tables at age are read rightly or refused, and each question has a key that answers it."""

import random
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from refits import trials_of

import gadus
from gadus.api import one_error
from gadus.data.ages.read import read_ages, read_fleets
from gadus.pipeline.stages import prepare
from gadus.studies.age_structured.assessed import specification_of

CASES = Path(__file__).parents[2] / "cases" / "at-age"
FILES = {"catch": "cn", "weight": "cw", "stock_weight": "sw", "maturity": "mo", "natural_mortality": "nm"}


def job_of(source, **study):
    with one_error():
        return prepare(CASES / source if isinstance(source, str) else source, study, until="fit")


def read(source, **study):
    return job_of(source, **study).inputs


def likeliest_ssb(source, **study):
    job = job_of(source, **study)
    mode = specification_of(job.study, job.inputs.tables).mode()
    assert mode.settled
    return mode.at.stock.ssb


def said(inputs, text):
    return any(text in caveat for caveat in inputs.caveats)


@pytest.fixture
def data():
    """The stock `control`, as the DataFrames of a `[data]` table."""
    tables = {key: read_ages(CASES / "control" / f"{name}.dat").to_pandas() for key, name in FILES.items()}
    tables = {key: table.rename(columns={7: "7+"}) for key, table in tables.items()}
    survey = read_fleets(CASES / "control" / "survey.dat")["Summer"].to_pandas()
    return tables | {"surveys": {"Summer": survey.assign(timing=0.5)}}


@pytest.fixture
def given(data):
    """An assessment's output that agrees with itself."""
    rng = np.random.default_rng(0)
    F = 0 * data["weight"] + np.outer(rng.uniform(0.3, 0.5, 16), [0.1, 0.5, 1, 1, 1, 1, 1])
    N = 0 * F + 1000 * rng.lognormal(0, 0.3, (16, 1)) * np.exp(-0.4 * np.arange(7))
    for y in range(1, 16):
        left = (N * np.exp(-F - 0.2)).to_numpy()[y - 1]
        N.iloc[y, 1:] = [*left[:-2], left[-2:].sum()]
    own = {key: table for key, table in data.items() if key not in ("catch", "surveys")}
    return own | {"numbers": N, "fishing": F, "catch": N * F / (F + 0.2) * -np.expm1(-F - 0.2)}


def read_data(data, study=None, **keys):
    return read({"model": "age-structured", "data": data | keys} | (study or {}))


def totals_of(data):
    return (data["catch"] * data["weight"]).sum(axis=1).rename("catch").reset_index()


def an_index(name="index"):
    return pd.DataFrame({"year": range(2004, 2020), name: np.linspace(50, 80, 16)})


@pytest.mark.parametrize("case", ["control", "unedited"])
def test_a_stock_without_a_fault_has_no_caveat(case):
    assert read(case).caveats == []


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("shares-as-numbers", "catage.csv: the values of 2004-2019 add up to 1"),
        ("decimal-commas", "survey.dat, fleet 'Spring', line 7: '333,33'"),
        ("short-timing-line", "survey.dat, fleet 'Autumn', line 23"),
        ("one-year-in-grams", "cw.dat: the values of 2024 are about 1,000 times"),
        ("moratorium", 'cn.dat: every age is 0 in 2022-2024. .* zeros = { catch = "real" }'),
    ],
)
def test_cases_that_are_refused(case, cause):
    with pytest.raises(gadus.InputError, match=cause):
        read(case)


@pytest.mark.parametrize(
    ("case", "keys"),
    [("year-before-tuning-rows", {}), ("decimal-commas", {"decimal": ","}), ("zero-catch-weights", {})],
)
def test_cases_that_give_the_unedited_data(case, keys):
    pd.testing.assert_frame_equal(read(case, data=keys).tables["as_read"], read("unedited").tables["as_read"])


def test_zero_weights_are_filled_in():
    inputs, control = read("zero-weight"), read("control").tables["assessment"]
    for key in ("weight", "stock_weight"):
        np.testing.assert_allclose(inputs.tables["assessment"][key], control[key])
    assert said(inputs, "sw.dat: the gaps in 2016-2017, 2019 are filled in")
    real = read("zero-weight", data={"zeros": {"sw.dat": "real"}})
    assert (real.tables["assessment"]["stock_weight"] == 0).sum() == 5


def test_an_unmarked_last_age_is_a_plus_group_unless_the_study_says_not():
    np.testing.assert_allclose(likeliest_ssb("unmarked-plus-group"), likeliest_ssb("unedited"), rtol=0.01)
    assert said(read("unmarked-plus-group"), "not marked 9+")
    single = read("unmarked-plus-group", stock={"plus_group": False})
    assert not single.caveats and not single.tables["assessment"].attrs["plus_group"]


def test_an_earlier_plus_group_gives_the_stock_of_the_full_table():
    control = likeliest_ssb("control")
    summed, as_one_age = (
        np.abs(np.log(likeliest_ssb("moved-plus-group", data={"zeros": zeros}) / control)).mean()
        for zeros in ({}, {"catch": "missing"})
    )
    assert summed < 0.05 and summed < as_one_age / 2
    assert said(read("moved-plus-group"), "age 4 is taken to hold all older fish in 2004-2011")


def test_older_ages_that_were_not_recorded_are_no_plus_group(data):
    data["catch"].loc[:2011, [5, 6, "7+"]] = np.nan
    assert "plus_age" not in read_data(data).tables["assessment"]


def test_older_fish_in_an_earlier_plus_group_have_its_weight(data):
    data["catch"].loc[:2011, 4] = data["catch"].iloc[:8, 3:].sum(axis=1)
    for key in ("catch", "weight", "stock_weight"):
        data[key].loc[:2011, [5, 6, "7+"]] = np.nan
    data["stock_weight"].loc[:2011, 4] = 1.7
    assert (read_data(data).tables["assessment"]["stock_weight"].sel(year=2005, age=slice(4, 7)) == 1.7).all()


def spans_of(inputs, fleet):
    rows = inputs.tables["surveys"].query("fleet == @fleet")
    return sorted(set(zip(rows["youngest"], rows["oldest"], strict=True)))


def test_a_surveys_plus_group_is_marked_or_set():
    assert spans_of(read("survey-plus-group"), "summer") == [(2, 2), (3, 3), (4, 4), (5, 9)]
    assert spans_of(read("survey-plus-group", surveys={"summer": {"ages": [2, 4]}}), "summer")[-1] == (4, 4)
    assert spans_of(read("control", surveys={"Summer": {"plus_group": True}}), "Summer")[-1] == (6, 7)


def test_an_index_of_biomass_follows_its_ages():
    assert spans_of(read("biomass-index-ages"), "Juveniles") == [(1, 2)]
    job = job_of("biomass-index-ages")
    whole = job_of("biomass-index-ages", surveys={"Juveniles": {"measures": "biomass"}})
    sds = []
    for own in (job, whole):
        mode = specification_of(own.study, own.inputs.tables).mode()
        sds.append(mode.at.theta[mode.problem.parameters.slots["survey_sd"]["Juveniles"]])
    assert sds[0] < sds[1]


def test_a_table_of_cvs_is_its_surveys_errors(tmp_path):
    rows = read("errors-as-survey").tables["surveys"]
    cv = pd.read_csv(CASES / "errors-as-survey" / "survey_summer_cv.csv", index_col=0).to_numpy()
    assert set(rows["fleet"]) == {"summer"}
    np.testing.assert_allclose(rows.pivot(index="year", columns="age", values="se"), np.log1p(cv**2) ** 0.5)
    folder = shutil.copytree(CASES / "errors-as-survey", tmp_path / "stock")
    (folder / "survey_summer_cv.csv").rename(folder / "survey_winter_cv.csv")
    with pytest.raises(gadus.InputError, match="'winter_cv' seems to hold errors"):
        read(folder)


def test_columns_beside_a_surveys_ages_are_not_lost(data):
    survey, cv = data["surveys"]["Summer"], np.linspace(0.1, 0.4, 16)
    rows = read_data(data, surveys={"Summer": survey.assign(cv=cv)}).tables["surveys"]
    np.testing.assert_allclose(rows["se"], np.log1p(cv[rows["year"] - 2004] ** 2) ** 0.5)
    with pytest.raises(gadus.InputError, match="per unit of effort"):
        read_data(data, surveys={"Summer": survey.assign(effort=range(10, 26))})


def test_errors_in_the_surveys_own_unit(data):
    data["surveys"]["eggs"] = an_index().assign(se=lambda rows: 0.2 * rows["index"])
    with pytest.raises(gadus.InputError, match='errors = "natural"'):
        read_data(data)
    for errors in ("natural", {"eggs": "natural"}):
        rows = read_data(data, errors=errors).tables["surveys"].query("fleet == 'eggs'")
        np.testing.assert_allclose(rows["se"], np.log1p(0.2**2) ** 0.5)


@pytest.mark.parametrize(
    ("name", "measures"),
    [
        ("SSB-egg-based", "ssb"),
        ("Acoustic, spawning grounds", "ssb"),
        ("Trawl CPUE", "exploitable"),
        ("Coast-Q4(Aco)", "biomass"),
    ],
)
def test_the_name_of_an_index_says_what_it_follows(data, name, measures):
    data["surveys"][name] = an_index()
    assert read_data(data).tables["surveys"]["measures"].iloc[-1] == measures
    assert read_data(data, {"fit": {"priors": "sam"}}).tables["surveys"]["measures"].iloc[-1] == "ssb"


def test_an_index_whose_name_says_nothing_is_a_question(data):
    data["surveys"]["North"] = an_index()
    with pytest.raises(gadus.InputError, match=r'\[surveys."North"\] measures'):
        read_data(data)


def test_a_last_total_without_ages_is_the_interim_catch():
    inputs = read("total-without-ages")
    assert inputs.tables["assessment"].attrs == {"plus_group": 1, "last_catch": 2018, "interim_catch": 8296}
    assert said(inputs, "It is the interim catch")


@pytest.mark.parametrize("mark", [0.0, np.nan])
def test_an_earlier_total_without_ages_is_fitted(data, mark):
    totals = totals_of(data)
    totals.loc[totals["year"] == 2016, "catch"] *= 1.5
    data["catch"].loc[2016] = mark
    job = job_of({"data": data | {"total_catch": totals}})
    stock = specification_of(job.study, job.inputs.tables).mode().at.stock
    caught = (stock.numbers * stock.F / stock.Z * -np.expm1(-stock.Z) * data["weight"].to_numpy()).sum(axis=1)
    assert caught[12] == pytest.approx(totals["catch"][12], rel=0.1)  # two of its sds


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_are_raised_to_their_totals(data, whole):
    shares = data["catch"].div(data["catch"].sum(axis=1), axis=0) * whole
    inputs = read_data(data, catch=shares, total_catch=totals_of(data))
    np.testing.assert_allclose(inputs.tables["assessment"]["catch"], data["catch"])
    survey = data["surveys"]["Summer"].drop(columns="timing")
    with pytest.raises(gadus.InputError, match=f"survey 'Summer': .* add up to {whole} "):
        read_data(data, surveys={"Summer": survey.div(survey.sum(axis=1), axis=0) * whole})


def test_numbers_times_weights_must_give_each_years_total(data):
    totals = totals_of(data)
    data["catch"].loc[2015] *= 2
    with pytest.raises(gadus.InputError, match=r'in 2015, .* 2 times .* checked = \["total_catch"\]'):
        read_data(data, total_catch=totals)
    read_data(data, total_catch=totals, checked=["total_catch"])


def test_totals_settle_a_closure_and_a_deep_cut(data):
    data["catch"].loc[2018] /= 50
    data["catch"].loc[2019] = 0.0
    assert said(read_data(data, total_catch=totals_of(data)), "closed in 2019")
    with pytest.raises(gadus.InputError, match="the values of 2018 are about 1/"):
        read_data(data, zeros={"catch": "real"})


def test_a_closure_has_no_f_and_missing_years_end_the_catches():
    job = job_of("moratorium", data={"zeros": {"catch": "real"}})
    F = specification_of(job.study, job.inputs.tables).mode().at.stock.F
    assert F[-3:].max() < 1e-6 and F[-4].max() > 0.1
    missing = read("moratorium", data={"zeros": {"catch": "missing"}})
    assert missing.tables["assessment"].attrs["last_catch"] == 2021 and said(missing, "not used in 2023-2024")


def test_a_survey_that_ends_in_zeros_is_a_question_or_bad_news(data):
    usual = likeliest_ssb({"data": data})[-1]
    data["surveys"]["Summer"].loc[2017:, [1, 2, 3, 4, 5, 6]] = 0.0
    with pytest.raises(gadus.InputError, match=r'0 in 2017-2019.* zeros = { Summer = "real" }'):
        read_data(data)
    assert said(read_data(data, zeros={"Summer": "missing"}), "zeros in 2017-2019 are left out")
    assert likeliest_ssb({"data": data | {"zeros": {"Summer": "real"}}})[-1] < 0.75 * usual


@pytest.mark.parametrize(
    ("key", "cells", "factor", "cause"),
    [
        ("stock_weight", (2012, 3), 1000, "793 in 2012 at age 3 is 1,000 times"),
        ("weight", (slice(2015, None), slice(None)), 0.1, "2015 are about 1/10 of those of 2014"),
        ("weight", (slice(None), 4), 1000, "at age 4 are"),
        ("natural_mortality", (slice(None), slice(None)), 100, "M is 20 in 2004 at age 1"),
        ("natural_mortality", (2019, slice(None)), 10, "2019 are about 10 times"),
        ("catch", (2019, 3), 1000, "in 2019 at age 3 is"),
        ("catch", (2004, slice(None)), 1000, "2005 are about 1/"),
    ],
)
@pytest.mark.parametrize("kind", ["data", "given"])
def test_unlikely_values_are_refused_until_they_are_checked(request, kind, key, cells, factor, cause):
    tables = request.getfixturevalue(kind)
    tables[key].loc[cells] *= factor
    with pytest.raises(gadus.InputError, match=rf'{cause}.* checked = \["{key}"\]'):
        read_data(tables)
    read_data(tables, checked=[key, *["numbers", "catch"] * (kind == "given")])


def test_a_row_of_weights_that_lost_a_cell_is_refused(data):
    weights = data["stock_weight"].loc[2019].tolist()
    data["stock_weight"].loc[2019] = [*weights[:-1], np.nan]
    assert said(read_data(data), "gaps in 2019")
    data["stock_weight"].loc[2019] = [*weights[:2], *weights[3:], np.nan]
    with pytest.raises(gadus.InputError, match="2019 has no last age, and from age 3"):
        read_data(data)


def test_given_tables_must_agree_and_their_zeros_have_a_meaning(given):
    usual = read_data(given)
    assert usual.caveats == []
    with pytest.raises(gadus.InputError, match="does not match what the numbers and F give"):
        read_data(given, catch=given["catch"] * 1000)
    with pytest.raises(gadus.InputError, match="in 2019 it does not match last year's survivors"):
        read_data(given, numbers=given["numbers"].mul([1] * 15 + [3], axis=0))
    given["stock_weight"].loc[[2004, 2019], 5] = 0.0
    pd.testing.assert_frame_equal(read_data(given).tables["history"], usual.tables["history"])
    for key in ("fishing", "catch"):
        given[key].loc[2019] = 0.0
    with pytest.raises(gadus.InputError, match="every age is 0 in 2019"):
        read_data(given)
    assert read_data(given, zeros={"fishing": "real"}).tables["history"]["catch"][2019] == 0
    assert read_data(given, zeros={"fishing": "missing"}).tables["history"].index[-1] == 2019


def test_given_numbers_show_whether_their_last_age_is_a_plus_group(given):
    unmarked = {key: table.rename(columns={"7+": 7}) for key, table in given.items() if key != "catch"}
    assert read_data(unmarked).tables["ages"].attrs["plus_group"]
    unmarked["numbers"][7] = (unmarked["numbers"][6] * np.exp(-unmarked["fishing"][6] - 0.2)).shift().bfill()
    assert not read_data(unmarked).tables["ages"].attrs["plus_group"]


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ({"data": {"units": {"catch": "kg"}}}, "units is for yearly tables"),
        ({"data": {"errors": "cv"}}, "errors has no effect"),
        ({"data": {"only_named": True}}, "only_named"),
        ({"data": {"where": {"area": "A"}}}, "where has no effect"),
        ({"data": {"sheet": 2}}, "sheet has no effect"),
        ({"data": {"stock": "cod"}}, "stock has no effect"),
        ({"data": {"checked": ["wieght"]}}, "Did you mean 'weight'"),
        ({"data": {"zeros": {"maturity": "missing"}}}, "does not apply to maturity"),
        ({"data": {"discards_weight": CASES / "control" / "cw.dat"}}, "without a table of landed_share"),
        ({"stock": {"natural_mortality": 20}}, "an M of 20"),
        ({"stock": {"ages": [1, 5], "plus_group": False}}, "plus_group cannot be false"),
        ({"assessment": {"recruits_sd": 0.5}}, "recruits_sd is for"),
        ({"surveys": {"Juveniles": {"ages": [0, 2]}}}, "from 1 to 7"),
        ({"surveys": {"Juveniles": {"measures": "ssb", "timing": 0.3}}}, "timing has no effect"),
        ({"surveys": {"Juveniles": {"measures": "ssb", "rho": 0.3}}}, "rho is between ages"),
        ({"surveys": {"Juveniles": {"measures": "ssb", "plus_group": True}}}, "plus_group is for"),
        ({"surveys": {"Summer": {"years": [1950, 1960]}}}, "no values in these years"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(study, cause):
    with pytest.raises(gadus.InputError, match=cause):
        read("biomass-index-ages", **study)


def cells_of(data, form):
    """By file: the lines of its header, and its rows, as lists of cells."""
    tables = {FILES[key]: data[key] for key in FILES} | {
        "survey": data["surveys"]["Summer"].drop(columns="timing")
    }
    files = {}
    for name, table in tables.items():
        rows = [[f"{value:.6f}" for value in row] for row in table.to_numpy()]
        if form != "dat":
            files[name] = (
                [["year", *map(str, table.columns)]],
                [[str(y), *row] for y, row in zip(table.index, rows, strict=True)],
            )
        elif name == "survey":
            files[name] = (
                [["t"], ["101"], ["Summer"], ["2004 2019"], ["1 1 0.5 0.5"], ["1 6"]],
                [["1", *row] for row in rows],
            )
        else:
            files[name] = [["t"], ["1 2"], ["2004 2019"], ["1 7"], ["1"]], rows
    return files


def written(files, folder, form):
    folder.mkdir()
    if form == "xlsx":
        with pd.ExcelWriter(folder / "stock.xlsx") as book:
            for name, (head, rows) in files.items():
                pd.DataFrame([dict(enumerate(row)) for row in head + rows]).to_excel(
                    book, sheet_name=name, header=False, index=False
                )
        return folder / "stock.xlsx"
    for name, (head, rows) in files.items():
        lines = [(" " if form == "dat" else ",").join(row) for row in head + rows]
        (folder / f"{name}.{form}").write_text("\n".join(lines))
    return folder


@pytest.mark.parametrize(("form", "count"), [("dat", 60), ("csv", 60), ("xlsx", 4)])
@pytest.mark.parametrize("damage", ["shifted", "split", "rescaled"])
def test_damage_to_any_table_gives_the_same_data_or_a_refusal(data, tmp_path, form, count, damage):
    usual = read(written(cells_of(data, form), tmp_path / "usual", form)).tables["as_read"]
    for seed in range(count):
        rng, files = random.Random(seed), cells_of(data, form)
        name = rng.choice(list(files))
        row = rng.choice(files[name][1])
        start = int(form != "dat" or name == "survey")
        k = rng.randrange(start, len(row))
        if damage == "shifted":
            row[k : k + 1] = rng.choice([[row[k]] * 2] + [[]] * (form != "xlsx"))
        elif damage == "split":
            row[k : k + 1] = rng.choice([row[k].split("."), [row[k].replace(".", ",")]])
        else:
            factor = rng.choice([0.001, 0.01, 100, 1000])
            row[start:] = [f"{float(cell) * factor:.9f}" for cell in row[start:]]
        try:
            found = read(written(files, tmp_path / str(seed), form)).tables["as_read"]
        except gadus.InputError:
            continue
        pd.testing.assert_frame_equal(found, usual, obj=f"{name} at seed {seed}")


def test_real_stocks_raise_no_question(shared):
    folders = [
        path.parent for part in ("at-age", "working-groups") for path in shared.glob(f"{part}/*/cn.dat")
    ]
    assert len(folders) == 16
    measures = {
        folder.name: set(read(folder).tables["surveys"]["measures"]) - {"numbers"} for folder in folders
    }
    assert {name: found for name, found in measures.items() if found} == {
        "mackerel": {"ssb"},
        "north-sea-saithe": {"exploitable"},
        "norway-coastal-cod": {"biomass"},
    }


@pytest.mark.slow
def test_the_advice_takes_the_last_total_as_it_takes_a_stated_interim_catch(tmp_path):
    study = {"policy": {"draws": 2}, "bayes": {"knots": 3, "information": False}, "progress": False}
    advice, stated, lighter = (
        gadus.evaluate(CASES / "total-without-ages", out=tmp_path, forecast=one, **study).summary["advice"]
        for one in ({}, {"interim_catch": 8296}, {"interim_f": "status-quo"})
    )
    assert (advice["year"], advice["interim_catch"]) == (2020, 8296)
    assert advice["tac"] == stated["tac"] < 0.8 * lighter["tac"]


@pytest.mark.slow
def test_a_closed_fishery_is_not_fished_too_hard(tmp_path):
    """Refits then follow the reopened fishery, with a survey that is a sum of ages."""
    study = tomllib.loads((CASES / "moratorium" / "study.toml").read_text())
    study["data"] = {"folder": str(CASES / "moratorium"), "zeros": {"catch": "real"}}
    study["surveys"] = {"Spring": {"plus_group": True}}
    study["evaluation"]["years"] = 8
    (path := tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    result = gadus.advise(path, out=tmp_path / "out", progress=False)
    trials, rules = trials_of(path, tmp_path / "out", 25)
    cube = trials.run([rules["ices"]], only=["base"]).isel(rule=0, year=slice(3, None))
    assert not cube.failed_refits.any()
    assert abs(np.log(cube.estimated_biomass / cube.biomass).mean()) < 0.1
    posterior = result.fit["posterior"]
    assert posterior["f_over_fmsy"].max() == 0
    np.testing.assert_allclose(posterior["selectivity"].sel(age=[4, 5, 6]).mean("age"), 1)
    assert np.isfinite(result.fit["retrospective"]["mohn_rho"]).all()
    assert any("closed in 2022-2024" in warning for warning in map(str, result.summary["warnings"]))
