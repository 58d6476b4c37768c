"""What is made to be passed on holds no path of the user's machine, and no single vessel's money."""

import base64
import io
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gadus
from gadus import batches
from gadus.batch_jobs import stocks_of
from gadus.pipeline.stages import prepare
from gadus.reports.no_paths import without_paths
from gadus.reports.parts.row_means import about_means, shown_level, shown_rows

CASES = Path(__file__).parents[1] / "cases" / "defaults"
STUDY = (
    "[start]\nyear = 2025\nbiomass = 400\ncatch = 60\n[growth]\nr = 0.4\nK = 1000\n[evaluation]\nyears = 3\n"
)


def unpacked(content):
    """A file with all that is packed in it."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as book:
            return b"".join(map(book.read, book.namelist()))
    inside = re.findall(rb"base64,([\w+/=]+)", content)
    return content + b"".join(unpacked(base64.b64decode(one)) for one in inside)


def holding(word, *paths):
    return [path.name for path in paths if word.encode() in unpacked(path.read_bytes())]


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        ("/home/ann/cod/catch.csv: no such file.", "catch.csv: no such file."),
        ("Denied: '/Users/Ann Lee/My Data/a.csv' at B/Bmsy", "Denied: 'a.csv' at B/Bmsy"),
        ("See /home/ann/a.csv for F/Fmsy, and /home/ann/x/../b.csv.", "See a.csv for F/Fmsy, and b.csv."),
        (r"From C:\Users\Ann Lee\cod.xlsx (\\server\share\old.xlsx)", "From cod.xlsx (old.xlsx)"),
        (r'file = "C:\\Users\\ann\\cod.csv"', 'file = "cod.csv"'),
        ("~/cod/a.csv, file:///home/ann/b.csv and in:/home/ann/c.csv", "a.csv, b.csv and in:c.csv"),
        ("B/Bmsy, EUR/t/year, kg /hour/boat, Cod 4/7d, 1/(year t), https://ices.dk/home/data/", None),
    ],
)
def test_a_path_is_cut_to_its_last_name(text, cut):
    assert without_paths(text) == (cut or text)


def test_a_folder_that_exists_is_cut_whatever_its_name(tmp_path):
    (folder := tmp_path / "Lee, A. (St. John's)" / "v1.2 final").mkdir(parents=True)
    assert without_paths(f"{folder / 'a.csv'}: is empty.") == "a.csv: is empty."


@pytest.mark.slow
def test_reports_exports_and_comparisons_hold_no_path(tmp_path):
    home = tmp_path / "secret place"
    runs = [home / year / "advice" for year in ("2025", "2026")]
    for seed, out in enumerate(runs):
        out.parent.mkdir(parents=True)
        (study := out.with_name("cod.toml")).write_text(STUDY)
        gadus.advise(study, out=out, note=f"From {home / 'cod.xlsx'}.", seed=seed, progress=False)
    table = gadus.compare(*runs, out=tmp_path / "why", progress=False)
    assert table["run"].unique().tolist() == ["advice (1)", "advice (2)"]
    shared = [runs[0] / "report.html", *gadus.export(runs[0]).glob("[a-z]*"), *tmp_path.glob("why/[a-z]*.*")]
    assert holding("secret", *shared) == []
    assert holding("From cod.xlsx.", *shared) == ["report.html", "tables.xlsx"]


@pytest.mark.parametrize("typed", ["in full", "from here"])
def test_a_batch_holds_no_path(tmp_path, monkeypatch, typed):
    monkeypatch.chdir(tmp_path)
    home = (tmp_path if typed == "in full" else Path()) / "secret place"
    texts = {"north/cod": STUDY, "south/cod": '[data]\nfile = "gone.csv"', "hake": "[grwth]", "ling": None}
    for name, text in texts.items():
        (home / name).mkdir(parents=True)
        if text:
            (home / name / "study.toml").write_text(text)

    def run(*arguments, **keywords):
        raise PermissionError(13, "Permission denied", str(home.resolve() / "cache" / "model.so"))

    monkeypatch.setattr(batches, "run", run)
    cube = gadus.batch([home / name for name in (*texts, "absent")], out="out", workers=1, progress=False)
    marks = ("1", "2") if typed == "in full" else ("north", "south")
    assert cube.stock.values.tolist()[:2] == [f"cod ({mark})" for mark in marks]
    assert "'model.so'" in cube.reason.values[0] and "gone.csv: no such file" in cube.reason.values[1]
    assert holding("secret", *(Path("out") / name for name in ("index.html", "batch.csv", "batch.nc"))) == []


def test_stocks_that_a_table_names_by_paths_are_named_by_their_files(tmp_path):
    table = pd.read_csv(CASES / "base.csv")
    stocks = pd.concat([table.assign(stock=str(tmp_path / place / "cod.csv")) for place in "ab"])
    assert list(stocks_of(stocks.reset_index(drop=True), {}, None).jobs) == ["cod.csv", "cod.csv (2)"]


def fitted_to(times, *, dated=True, study="", records=None):
    values = ("cost_row", 2.0 ** np.arange(len(times)))
    rows = xr.Dataset({"time": ("cost_row", times), "quantity": values, "observed": values})
    if records:
        rows["records"] = "cost_row", records
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"study": study}), "cost_rows": rows.assign_attrs(dated=int(dated))}
    )


@pytest.mark.parametrize(
    ("fit", "shown", "said"),
    [
        (fitted_to([2020, 2021, 2022]), [1, 2, 4], ""),
        (fitted_to([2020, 2021, 2022], study="[cost]\nscale = 20"), [], "are not shown"),
        (fitted_to([2020, 2020, 2021, 2021]), [], "are not shown"),
        (fitted_to([2020, 2020, 2020, 2021, 2022, 2022]), [2], "there are 2"),
        (fitted_to([2020, 2021, 2022], records=[3, 2, 9]), [1, 4], "stands for all"),
        (fitted_to(np.arange(7), dated=False), [2**1.5, 32], "3 or more rows"),
    ],
)
def test_only_a_fleets_years_are_shown_as_they_are(fit, shown, said):
    rows = shown_rows(fit, "cost")
    assert rows["observed"].values.tolist() == pytest.approx(shown)
    assert said in about_means(rows) and bool(said) == bool(about_means(rows))


@pytest.mark.parametrize(
    ("times", "dated", "shown"),
    [([2020, 2020, 2020, 2021], True, [2020]), (list(range(1, 8)), False, [2, 5])],
)
def test_the_level_is_shown_only_where_it_stands_on_several_rows(times, dated, shown):
    fit, at = fitted_to(times, dated=dated), np.unique(times)
    fit["cost_level"] = xr.Dataset({"level": ("cost_time", np.ones(len(at)))}, {"cost_time": at})
    assert shown_level(fit, "cost")["cost_time"].values.tolist() == shown


@pytest.mark.slow
@pytest.mark.parametrize(("vessels", "scale"), [(3, 3), (3, None), (2, 3), (2, None), (1, 3)])
def test_no_figure_shows_a_vessels_costs(tmp_path, vessels, scale):
    cases = shutil.copytree(CASES, tmp_path / "cases")
    accounts = pd.read_csv(cases / "vessel-accounts.csv").groupby("year").tail(vessels)[:-1]
    accounts.to_csv(cases / "vessel-accounts.csv", index=False)
    result = gadus.fit(cases / "vessels.toml", cost={"scale": scale}, fit={"peels": 0}, progress=False)

    def points(name):
        ax = result.plot(name, ax=Figure().subplots())
        return [y for line in ax.lines if line.get_marker() == "o" for y in line.get_ydata()]

    assert len(points("demand-fit")) == 30 and "figure-cost-curve" in result.html()
    assert not any(np.isclose(y, 3 * accounts["cost (EUR)"]).any() for y in points("cost-curve"))
    if vessels < 3:
        assert points("cost-curve") == [] and not {"cost-fit", "cost-level"} & set(result.figures)
    else:
        yearly = accounts.groupby("year")["cost (EUR)"].sum().to_numpy()[:-1]
        assert points("cost-fit") == pytest.approx(yearly) and len(points("cost-curve")) == len(yearly)


def test_vessels_are_counted_in_the_stock_s_own_table_and_over_months():
    rows = [
        {
            "year": year,
            "month": month,
            "vessel": vessel,
            "catch": 9.0 + year % 5,
            "cost": 20.0 + year % 7 + month,
        }
        for year in range(2000, 2012)
        for vessel in "ABC"[: 1 if year == 2005 else 3]
        for month in (1, 2, 3)
    ]
    inputs = prepare(pd.DataFrame(rows), {"cost": {}}, until="fit").inputs
    assert inputs.tables["cost_records"][[2004, 2005]].tolist() == [3, 1]
    years = {series["name"]: series["years"] for series in inputs.as_read[""].record()["series"]}
    assert set(years["catch"]) - set(years["cost"]) == {2005}
