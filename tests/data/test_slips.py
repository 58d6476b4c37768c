"""A slip in a yearly table gives the same data or a question, and each question has its answer."""

import math
import random
from pathlib import Path

import pytest

from gadus.data.errors import Caveat, DataError
from gadus.data.options import Options
from gadus.data.read import read_stocks, read_table

CASES = Path(__file__).parents[1] / "cases" / "defaults"


def caveats(table):
    return " ".join(remark for remark in table.remarks if isinstance(remark, Caveat))


def test_a_catch_in_kg_is_queried_with_its_year():
    with pytest.raises(DataError, match=r'993000 in 2024.*checked = \["catch \(t\)"\]'):
        read_table(CASES / "last-catch-kg.csv").require_settled()
    read_table(CASES / "last-catch-kg.csv", Options(checked=["catch (t)"])).require_settled()


def test_two_catches_that_lost_their_decimal_mark_are_queried(read_text):
    rows = "¶".join(f"{1990 + i},{(50 + i % 3) * (100 if i > 9 else 1)}" for i in range(12))
    assert "or more in 2000-2001" in read_text(f"year,catch¶{rows}").doubts()[0]


def test_surveys_that_found_nothing_are_queried():
    with pytest.raises(DataError, match="zero in 2022-2024"):
        read_table(CASES / "survey-zero.csv").require_settled()
    missing, real = (
        read_table(CASES / "survey-zero.csv", Options(zeros={"index": meaning}))
        for meaning in ("missing", "real")
    )
    assert not missing.doubts() and all(map(math.isnan, missing.columns["index_1"][-3:]))
    assert not real.doubts() and "half of its lowest" in caveats(real)
    assert real.columns["index_1"][-3:] == [min(missing.columns["index_1"][:-3]) / 2] * 3


@pytest.mark.parametrize(
    ("index", "asks"),
    [
        ([0, 0, 9, 8, 9, 7, 8, 9, 8, 7], False),
        ([9, 8, 0, 8, 9, 7, 8, 9, 8, 7], False),
        ([0] * 10, True),
        ([9, 1, 0, 1, 9, 7, 8, 9, 8, 7], True),
        ([9, 8, 9, 8, 9, 7, 8, 9, 0, 7], True),
    ],
)
def test_a_zero_is_queried_where_it_could_be_real(read_text, index, asks):
    table = read_text(
        "year,catch,cpue¶" + "¶".join(f"{1990 + i},{50 + i % 3},{v}" for i, v in enumerate(index))
    )
    assert bool(table.doubts()) == asks


@pytest.mark.parametrize(
    "options", [{"zeros": {"cpeu": "real"}}, {"checked": ["cach"]}, {"errors": "cv"}, {"sheet": "a"}]
)
def test_a_key_that_applies_to_nothing_is_refused(read_text, options):
    with pytest.raises(DataError, match=next(iter(options))):
        read_text("year,catch,cpue¶1990,5,2¶1991,6,3", **options)


@pytest.mark.parametrize(
    "content",
    [
        "year,catch_trawl,catch_longline¶1990,60,40¶1991,,40¶1992,55,45¶1993,50,",
        "year,gear,catch¶1990,a,60¶1990,b,40¶1991,a,¶1991,b,40¶1992,a,55¶1992,b,45¶1993,a,50¶1993,b,",
    ],
)
def test_a_blank_for_a_large_fleet_is_not_a_zero(read_text, content):
    table = read_text(content)
    assert table.frame.dropna().to_numpy().tolist() == [[1990, 100], [1992, 100]]
    assert "blank in 1991, 1993" in caveats(table)


@pytest.mark.parametrize(
    ("content", "price"),
    [
        ("year,catch (t),value,currency¶1990,5,20,EUR", 4),
        ("year,catch,price,catch unit,price unit¶1990,5,2,t,EUR/kg", 2000),
        ("Landings and revenue (thousand EUR)¶year,catch (t),revenue¶1990,5,20", 4000),
        ("year,catch (t),price (EUR ct/kg)¶1990,5,200", 2000),
        ("year,catch (t),price¶,,€/kg¶1990,5,2", 2000),
        ("year,port,catch (t),value (EUR)¶1990,a,5,10¶1990,b,7,¶1990,c,15,30¶1990,All,27,40", 2),
        ("year,port,catch (t),price (EUR/t)¶1990,a,5,2¶1990,b,7,0¶1990,c,15,6", 5),
    ],
)
def test_where_a_table_states_its_money(read_text, content, price):
    table = read_text(content)
    assert (table.columns["price"], table.units["price"]) == ([price], "EUR/t")


def test_revenue_with_no_weight_does_not_raise_the_price(read_text):
    rows = "1990,a,90,180¶1990,b,5,10¶1991,a,90,180¶1991,b,,10¶1992,a,90,180¶1992,b,5,10"
    assert read_text(f"year,port,catch,revenue¶{rows}").columns["price"] == [2, 2, 2]


def test_a_full_stop_does_not_make_another_stock(read_text):
    assert read_text("stock,year,catch¶cod,1990,5¶Cod.,1991,6").columns["catch"] == [5, 6]


def test_a_price_follows_the_catch_into_another_unit(read_text):
    assert read_text("year,catch (kg),price¶1990,5000,2", unit="t").columns["price"] == [2000]


def test_two_currencies_in_one_column_are_not_mixed(read_text):
    assert "both $ and £" in read_text("year,catch,price¶1990,5,$2¶1991,6,£3").unsettled["price"]


def test_each_column_of_an_ices_export_has_its_own_unit(read_text):
    header = "FishStock,Year,TBiomass,StockSize,StockSizeUnits,Catches,CatchesLadingsUnits¶"
    table = read_text(header + "a,1990,9000,4,thousand tonnes,800,¶a,1991,9100,5,thousand tonnes,900,")
    assert table.frame.iloc[0].to_dict() == {"year": 1990, "catch": 800, "biomass": 9000, "ssb": 4000}
    table = read_text(
        "fishstock,Year,SSB,catches,units,stockSizeUnits¶a,1990,4,800,tonnes,millions¶a,1991,5,9,tonnes,millions"
    )
    assert list(table.columns) == ["year", "catch", "index_stock_size"]


def test_stock_synthesis_s_months_and_units(read_text):
    kinds = "#_fleet units errtype SD_report¶1 2 0 0¶2 1 0 0¶3 33 0 0¶4 1 -1 0¶#_yr month fleet obs stderr¶"
    rows = [(1, 7, 0.2), (2, 7, 0.2), (3, 7, 0.2), (4, 1.5, 4)]
    table = read_text(
        kinds + "¶".join(f"{y} {m} {f} {10 * f + y - 1990} {se}" for f, m, se in rows for y in (1990, 1991)),
        "index",
    )
    assert table.timing == {"2": 0.5, "4": pytest.approx(0.5 / 12, abs=1e-4)}
    assert table.columns["se_4"][0] == pytest.approx(math.sqrt(math.log(1.01)))
    assert "'1' is fishing effort" in caveats(table) and "'3' is an index of recruitment" in caveats(table)


def test_jabba_s_errors_are_those_of_the_log_unless_an_index_says_otherwise(tmp_path):
    values = [0.5, 0.7, 1.0, 1.4, 0.9, 0.6, 1.2]
    for role, factor in (("index", 1), ("se", 0.2)):
        rows = "".join(f"{1990 + i},{factor * v:g},{factor * 2 * v:g}\n" for i, v in enumerate(values))
        (tmp_path / f"{role}.csv").write_text(f"Yr,JPN,ESP\n{rows}")
    files = {role: tmp_path / f"{role}.csv" for role in ("index", "se")}
    assert read_table(files).columns["se_JPN"] == pytest.approx([0.2 * v for v in values])
    table = read_table(files, Options(errors={"ESP": "natural"}))
    assert table.columns["se_JPN"][0] == 0.1
    assert table.columns["se_ESP"] == pytest.approx([math.sqrt(math.log(1.04))] * 7)
    (tmp_path / "se.csv").write_text("Yr,JPN,ESP\n1990,30,0.2\n1991,40,0.2")
    with pytest.raises(DataError, match=r"'JPN' of se\.csv .* 'JPN' of index\.csv"):
        read_table(files)


@pytest.mark.parametrize("name", ["many-stocks/ram_v4491_biomass_catch.csv", "real-stocks/series.csv"])
def test_real_fisheries_that_open_and_close_are_not_queried(shared, name):
    tables = [table for table in read_stocks(shared / name).values() if not isinstance(table, DataError)]
    assert len(tables) > 50
    asked = [query for table in tables for query in table.queries if "checked" in query]
    assert all(query.startswith("the catch is above the biomass") for query in asked)
    assert len(asked) < 0.05 * len(tables)


def a_table(rng):
    """Series whose sizes are far apart. Two of one size could change places, and no reader would know."""
    headers = [
        "catch (t)",
        "cpue",
        *rng.sample(["biomass (t)", "price (EUR/t)", "cost (EUR)"], rng.randint(0, 2)),
    ]
    levels = {"catch (t)": 1500, "cpue": 3, "biomass (t)": 60_000, "price (EUR/t)": 70, "cost (EUR)": 3e6}
    rng.shuffle(headers)
    years = range(1990, 1990 + rng.randint(10, 40))
    rows = [[str(y), *(f"{levels[h] * math.exp(rng.gauss(0, 0.2)):.2f}" for h in headers)] for y in years]
    for row in rng.sample(rows[1:-1], 2) if headers[-1] == "cpue" else ():
        row[-1] = ""
    return [["year", *headers], *rows]


def rescaled(rng, row, j):
    row[j] = f"{float(row[j]) * rng.choice([1e3, 1e-3, 1e6]):.8f}"


def split(rng, row, j):
    row[j : j + 1] = rng.choice([row[j].split("."), f"{float(row[j]):,}".split(",")])


def deleted(rng, row, j):
    if any(row[j + 1 :]):
        del row[j]


def shifted_left(rng, row, j):
    if any(row[j + 1 :]):
        row[j:] = [*row[j + 1 :], ""]


def shifted_right(rng, row, j):
    row.insert(j, "")


@pytest.mark.parametrize("slip", [rescaled, split, deleted, shifted_left, shifted_right])
def test_a_slip_gives_the_same_data_or_a_refusal(read_text, slip):
    rng, refused = random.Random(26), 0
    for _ in range(200):
        rows, delimiter = a_table(rng), "," if slip is split else rng.choice(",;\t")
        clean = read_text("¶".join(map(delimiter.join, rows)), decimal=".")
        assert not clean.doubts() and not clean.unsettled
        row = rng.choice(rows[1:])
        slip(rng, row, rng.choice([j for j in range(1, len(row)) if row[j]]))
        try:
            table = read_text("¶".join(map(delimiter.join, rows)), decimal=".")
            table.require_settled()
        except DataError:
            refused += 1
            continue
        refused += bool(table.unsettled)
        assert table.unsettled or table.frame.equals(clean.frame), (rows[0], row)
    assert refused > 80
