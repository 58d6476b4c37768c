"""Agencies' own files, against a second reading of them with pandas or NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gadus.data.ages.read import read_ages, read_fleets
from gadus.data.describe import guess_roles
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.read import read_rows, read_stocks, read_table


@pytest.mark.parametrize("pattern", ["as-saved/jabba_*", "production/iccat_bet_*", "production/iccat_swos_*"])
def test_jabba_files(shared, pattern):
    roles = guess_roles(sorted(shared.glob(pattern)))
    frame = read_table(roles).frame
    catch, index, se = (pd.read_csv(roles[role], index_col=0) for role in ("catch", "index", "se"))
    assert_allclose(frame.catch, catch.iloc[:, 0])
    assert_allclose(frame[[f"index_{name}" for name in index]], index)
    assert_allclose(frame[[f"se_{name}" for name in index]], np.where(index.notna(), se, np.nan))


def test_ices_exports(shared):
    path = shared / "as-saved/ices_sag_export_cod.27.5a.csv"
    table = read_table(path)
    expected = pd.read_csv(path)[["Year", "Catches", "TBiomass", "StockSize", "Recruitment"]]
    assert_allclose(table.frame[["year", "catch", "biomass", "ssb", "recruits"]], expected)
    assert (table.name, table.unit, table.recruitment_age) == ("cod.27.5a", "t", 3)

    path = shared / "as-saved/ices_sag_export_ragged_pok.27.5a.csv"
    expected = pd.read_csv(path, header=None, skiprows=1)[
        [6, 29, 22, 77]
    ]  # Custom1 is the 77th header, shifted by one
    assert_allclose(read_table(path).frame[["year", "catch", "ssb", "Custom1"]], expected)


def test_a_relative_stock_size_is_not_spawning_biomass(shared):
    columns = read_table(shared / "barents/capelin-herring/sag2021_pra.27.1-2.csv").columns
    assert "ssb" not in columns
    assert columns["index_stock_size"][0] == 1.61


def test_monthly_catch_by_species_and_port(shared):
    path = shared / "as-saved/statice_catch_semicolon_titlerows.csv"
    table = read_table(path, Options(stock="Þorskur", unit="t"))
    months = pd.read_csv(path, sep=";", header=None, skiprows=4, nrows=1, na_values="..").iloc[0, 2:]
    years = months.to_numpy(float).reshape(16, 12).sum(axis=1)[::-1]
    assert table.columns["year"] == list(range(2010, 2025))
    assert_allclose(table.frame.catch, years[:-1] / 1000)


def test_an_assessment_workbook(shared):
    path = shared / "as-saved/cod_3ps_assessment_tables.xlsx"
    sheets, frame = pd.read_excel(path, sheet_name=None, engine="openpyxl"), read_table(path).frame
    for name, sheet in {"catch": "landings", "ssb": "ssb", "recruits": "recruits"}.items():
        assert_allclose(frame[name], sheets[sheet].iloc[:, 1])
    for name in ("weight_at_age", "Nmatrix", "Fmatrix"):
        assert_allclose(read_ages(path, Options(sheet=name)), sheets[name].iloc[:, 1:])
    for name in ("maturity_at_age", "catch_at_age"):
        assert_allclose(read_ages(path, Options(sheet=name)), sheets[name].pivot(index="year", columns="age"))


@pytest.mark.parametrize("name", ["cn", "cw", "dw", "lf", "lw", "mo", "nm", "pf", "pm", "sw"])
def test_lowestoft_files(shared, name):
    path = shared / f"north-sea-cod/lowestoft/{name}.dat"
    table = read_ages(path)
    assert_allclose(table, np.loadtxt(path, skiprows=5))
    assert (table.year[0], table.age[0]) == (1963, 1)


def test_lowestoft_fleets(shared):
    path = shared / "north-sea-cod/lowestoft/survey.dat"
    first, third = read_fleets(path).values()
    assert_allclose(first, np.loadtxt(path, skiprows=6, max_rows=33)[:, 1:])
    assert_allclose(third, np.loadtxt(path, skiprows=43)[:, 1:])
    assert (first.timing, third.timing, third.year[0]) == (0.125, 0.625, 1992)


def test_every_wide_table_at_age(shared):
    paths = list(shared.rglob("atage2018_*.csv"))
    assert len(paths) == 21
    for path in paths:
        table, expected = read_ages(path), pd.read_csv(path, index_col=0)
        assert_allclose(table, expected)
        assert table.plus_group == expected.columns[-1].endswith("+")


def test_the_ram_database(shared):
    path = shared / "many-stocks/ram_v4491_biomass_catch.csv"
    stocks, expected = read_stocks(path), pd.read_csv(path).groupby("stockid")[["catch", "biomass"]].sum()
    assert len(stocks) == 623
    for name, table in stocks.items():
        if isinstance(table, DataError):
            assert expected.loc[name].sum() == 0, table
        else:
            assert_allclose([np.nansum(table.columns.get(c, 0)) for c in expected], expected.loc[name])


def test_landings_and_value(shared):
    options = Options(stock="COD, ATLANTIC", where={"State": "Massachusetts"})
    found = read_table(shared / "economics/noaa_foss_atlantic_cod_by_state.csv", options).frame
    expected = pd.read_csv(shared / "economics/massachusetts_cod_landings_value.csv")
    assert_allclose(found.catch, expected["Metric Tons"], atol=1)
    assert_allclose(found.price * found.catch, expected.Dollars)


def test_market_days(shared):
    path = shared / "economics/fulton_fish_graddy.csv"
    found = read_rows(path, Options(columns={"price": "avgprc", "catch": "totqty"})).frame
    assert_allclose(found[["price", "catch", "wave2"]], pd.read_csv(path)[["avgprc", "totqty", "wave2"]])
