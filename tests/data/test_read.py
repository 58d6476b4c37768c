"""Tables as people save them. Every expected value is written out, not taken from the reader."""

import math
import subprocess
import sys

import pandas as pd
import pytest

from gadus.data.describe import describe, guess_roles
from gadus.data.errors import DataError
from gadus.data.formats.export import csv_text
from gadus.data.options import Options
from gadus.data.read import read_rows, read_stocks, read_table

YEARS = [1990, 1991, 1992]
CLEAN = {"year": YEARS, "catch": [1200.5, 950, 0], "index_cpue": [1.5, None, 0.75]}


def plain(table):
    return {name: [None if math.isnan(v) else v for v in values] for name, values in table.columns.items()}


@pytest.fixture
def write(tmp_path):
    def write(content, name="stock.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.replace("¶", "\n").encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: read_table(write(content), options=Options(**options))


SAME_AS_CLEAN = {
    "plain": "year,catch,cpue¶1990,1200.5,1.5¶1991,950,¶1992,0,0.75",
    "synonyms": "YR,Landings,CPUE¶1990,1200.5,1.5¶1991,950,NA¶1992,0,0.75",
    "european": "Ár;Afli;cpue¶1990;1.200,5;1,5¶1991;950;..¶1992;0;0,75",
    "spaces in numbers": "year\tcatch\tcpue¶1990\t1 200,5\t1,5¶1991\t950\t-¶1992\t0\t0,75",
    "quoted thousands": 'year,catch,cpue¶1990,"1,200.5",1.5¶1991,950,-999¶1992,0,0.75',
    "quoted decimal commas": 'year,catch,cpue¶1990,"1200,5","1,5"¶1991,950,-1¶1992,0,"0,75"',
    "aligned with a blank": "year   cpue   catch¶1990    1.5  1200.5¶1991            950¶1992   0.75       0",
    "aligned, short last": "year  catch   cpue¶1990  1200.5  1.5¶1991  950¶1992  0       0.75",
    "aligned decimal commas": "year catch cpue¶1990 1200,5 1,5¶1991 950 NA¶1992 0 0,75",
    "aligned, spaced headers": "Year  Total catch  CPUE¶1990  1200.5  1.5¶1991  950  NA¶1992  0  0.75",
    "aligned with a title": "Cod in 2 areas¶# year catch cpue¶1990 1200.5 1.5¶1991 950 NA¶1992 0 "
    "0.75¶Source: us",
    "padded with tabs": "year\tcatch\t\tcpue¶1990\t1200.5\t1.5¶1991\t950\t\tNA¶1992\t0\t\t0.75",
    "R row names": '"year" "catch" "cpue"¶"1" 1990 1200.5 1.5¶"2" 1991 950 NA¶"3" 1992 0 0.75',
    "R years as row names": "catch cpue¶1990 1200.5 1.5¶1991 950 NA¶1992 0 0.75",
    "row numbers": ",year,catch,cpue¶0,1990,1200.5,1.5¶1,1991,950,¶2,1992,0,0.75",
    "row numbers called index": "index,year,catch,cpue¶0,1990,1200.5,1.5¶1,1991,950,¶2,1992,0,0.75",
    "unnamed year": ",catch,cpue¶1990,1200.5,1.5¶1991,950,¶1992,0,0.75",
    "unnamed year, dashes for units": "x,catch,cpue¶-,-,-¶1990,1200.5,1.5¶1991,950,¶1992,0,0.75",
    "markdown": "| year | catch | cpue |¶|---|---|---|¶| 1990 | 1200.5 | 1.5 |¶| 1991 | 950 | |¶| 1992 | "
    "0 | 0.75 |",
    "titles and notes": "Table 3, cod¶Year:,2024¶¶,year,,catch,cpue¶,1990,,1200.5,1.5¶,,,,¶,1991,,950,¶"
    ",1992*,,0,0.75¶,Total,,2150.5,¶,Mean 1990-92,,717,1.1¶* provisional, 2 of 3 ports",
    "unlabelled total": "year,catch,cpue¶1990,1200.5,1.5¶1991,950,¶1992,0,0.75¶,2150.5,",
    "repeated header": "year,catch,cpue¶1990,1200.5,1.5¶year,catch,cpue¶1991,950,¶1992,0,0.75",
    "unsorted floats": "year,catch,cpue¶1992.0,0,0.75¶1990.0,1200.5,1.5¶1991.0,950,",
    "dates": "date,catch,cpue¶1990-12-31,1200.5,1.5¶31/12/1991,950,¶31 Dec 1992,0,0.75",
    "seasons": "season,catch,cpue¶1990/91,1200.5,1.5¶1991-92,950,¶1992/1993,0,0.75",
    "years across": ",1990,1991,1992,Total¶catch,1200.5,950,0,2150.5¶cpue,1.5,,0.75,",
    "years across, labelled": "Year,1992,1991,1990¶Catch,0,950,1200.5¶CPUE,0.75,NA,1.5",
    "long": "year,variable,value¶1990,catch,1200.5¶1991,catch,950¶1992,catch,0¶1990,cpue,1.5¶1992,cpue,0.75",
    "zero in the index": "year,catch,cpue¶1990,1200.5,1.5¶1991,950,0¶1992,0,0.75",
    "a row twice": "year,catch,cpue¶1990,1200.5,1.5¶1990,1200.5,1.5¶1991,950,¶1992,0,0.75",
    "fleets": "year,catch_trawl,Longline catch,cpue¶1990,1000,200.5,1.5¶1991,950,,¶1992,0,0,0.75",
    "fleets and total": "year,catch_a,catch_b,Total catch,cpue¶1990,1000,200.5,1200.5,1.5¶1991,900,50,950,¶"
    "1992,0,0,0,0.75",
    "fleets and their sum": "year,catch_a,catch_b,catch_ab,cpue¶"
    "1990,1000,200.5,1200.5,1.5¶1991,900,50,950,¶"
    "1992,0,0,0,0.75",
    "landings beside catches": "year,landings,discards,catches,cpue¶1990,1000,200.5,1200.5,1.5¶1991,900,50,,¶"
    "1992,0,0,0,0.75",
    "landings and discards": "year,landings,discards,cpue¶1990,1000,200.5,1.5¶1991,950,,¶1992,0,0,0.75",
    "fleets in rows": "year,gear,catch,cpue¶1990,trawl,1000,1.5¶,line,200.5,1.5¶,Total,1200.5,1.5¶"
    "1991,trawl,950,¶1992,trawl,0,0.75",
    "grouped header": ",Catch,,¶Year,Trawl,Line,CPUE¶1990,1000,200.5,1.5¶1991,900,50,¶1992,0,0,0.75",
    "header on two rows": "Year,Catch,,CPUE¶,Trawl,Line,¶1990,1000,200.5,1.5¶1991,900,50,¶1992,0,0,0.75",
    "own year columns": "year,catch,year,cpue¶1990,1200.5,1990,1.5¶1991,950,1992,0.75¶1992,0,,",
    "printed in two blocks": "year,catch,cpue,year,catch,cpue¶1990,1200.5,1.5,1992,0,0.75¶1991,950,,,,",
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_reads_the_same_as_a_clean_file(read, content):
    assert plain(read(content)) == CLEAN


REFUSED = {
    "": "empty",
    "year,catch": "no rows of numbers",
    "catch,cpue¶10,1¶12,2": "no year column",
    "year;catch¶1990;1.200¶1991;2.500": r'may be 1.2 or 1200.*decimal = ","',
    "year\tcatch¶1990\t1.200¶1991\t950": "decimal",
    "year;catch¶1990;1,5¶1991;2.5": "one decimal mark",
    "year,catch,cpue¶1990,1,200,1.5¶1991,950,2": "line 2: 4 fields under a header of 3",
    "year,catch,cpue¶1990,1,200,¶1991,950,2": "line 2: 4 fields",
    "year,catch¶1990,1,5¶1991,2,5¶1992,3,5": "3 fields under a header of 2",
    "year catch cpue¶1990 12 1¶1991 2¶1992 14 3": "line 3.*which is missing",
    'year,catch,note¶1990,1,"open¶1991,2,¶1992,3,': "line 2: a quotation mark",
    "year,catch¶1990,10¶1990,12¶1991,9": "1990 is repeated, on lines 2 and 3",
    "year,run,catch¶1990,a,10¶1990,b,12": 'where = { "run"',
    "year,catch¶1990,10¶199l,12¶1992,9": "line 3: '199l'.*not a year",
    "year,catch¶1990,10¶1991,12¶19922,9": "line 4: '19922'",
    "year,catch¶1990,10¶,12¶1992,9": "line 3: numbers, but no year",
    "year,catch¶1980-1989,10¶1990,12¶1991,9": "'1980-1989'",
    "year,catch¶98,10¶99,12¶00,9": "four digits",
    "year,catch¶1990,10¶1991,ca. 12¶1992,9": "line 3: 'ca. 12' under 'catch'",
    "year,catch¶1990,10¶1991,inf¶1992,9": "not a finite number",
    "year,catch¶1990,10¶1991,1e999¶1992,9": "not a finite number",
    "year,catch¶1990,10¶1991,-12¶1992,9": r"negative.*missing = \[-12\]",
    "year,catch,catch¶1990,1,2¶1991,2,3": "both 'catch' and 'catch'",
    "year,catch¶1990,1¶year,cpue¶1991,2": "second table",
    "stock,year,catch¶a,1990,1¶b,1990,2": r'2 stocks.*\[data\] stock = "a"',
    "year,catch,biomass¶1990,50000,400¶1991,60000,380": r"units may differ.*\[data\] units",
    "year,catch,biomass¶1990,50,400000¶1991,60,380000": "units may differ",
    "year,catch,cpue,se¶1990,5,400,40¶1991,6,380,50": 'errors = "natural"',
    "year,ICES catch,official catch¶1990,5,6": "both 'ICES catch' and 'official catch'",
    "year,catch (hundred tonnes),biomass (t)¶1990,5,6000": "cannot be converted",
    "year,catch¶1990,1¶1991,1¶2192,1": "mistyped",
    "year,3,4,5¶1990,1,2,3¶1991,1,2,3": "at age",
    "year,catch¶1500,1¶2500,2": "limit of 1,000 years",
    "year,catch,cpue¶,10,1.5¶1991,12,2¶1992,9,1": "line 2: numbers, but no year",
    "year,catch,cpue¶n/a,10,1.5¶1991,12,2¶1992,9,1": "line 2: 'n/a'",
    "year;catch;cpue¶1990;950;1,5¶1991;1,040;2,25": "line 3.*among whole hundreds",
    "<html><table>": "HTML",
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.items())
def test_refuses_with_the_file_and_the_cause(read, content, cause):
    with pytest.raises(DataError, match=cause) as caught:
        read(content)
    assert "stock.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("year;catch¶1990;1.200¶1991;2.500", {"decimal": ","}, {"catch": [1200, 2500]}),
        ("year;catch¶1990;1.200¶1991;2.500", {"decimal": "."}, {"catch": [1.2, 2.5]}),
        ("year,catch¶1990,x¶1991,2¶1989,9999", {"missing": ["x", 9999]}, {"year": [1991], "catch": [2]}),
        ("year,run,catch¶1990,a,10¶1990,b,12", {"where": {"Run": "B"}}, {"catch": [12]}),
        ("stock,year,catch¶a,1990,1¶b,1990,2", {"stock": "b"}, {"catch": [2]}),
        ("year,catch¶1990,1¶1991,2¶1992,3", {"years": (1991, 2000)}, {"catch": [2, 3]}),
        ("year,a,b,catch¶1990,1,2,9¶1991,3,4,9", {"columns": {"catch": ["A", "b"]}}, {"catch": [3, 7]}),
        ("year,catch_a,catch_b¶1990,1,2¶1991,3,4", {"ignore": ["catch_b"]}, {"catch": [1, 3]}),
        ("Stock,yr,ct,bt¶a,1990,1,20¶a,1991,2,30", {"columns": {"biomass": "bt"}}, {"biomass": [20, 30]}),
        ("1990,5¶1991,6¶1992,7", {"columns": {"catch": "column 2"}}, {"year": YEARS, "catch": [5, 6, 7]}),
        ("year,catch,biomass¶1990,50000,400", {"units": {"catch": "t", "biomass": "kt"}}, {"biomass": [4e5]}),
        ("year,catch (t)¶1990,50000", {"unit": "kt"}, {"catch": [50]}),
        ("year,Catch (t),Biomass ('000 t)¶1990,500,4", {}, {"biomass": [4000]}),
        ("year,catch_kt,biomass_tonnes¶1990,5,40000", {}, {"biomass": [40]}),
        ("year,catch,biomass¶,t,kt¶1990,500,4", {}, {"biomass": [4000]}),
        (
            "year,catch_a (lb),catch_b (kg),Total catch (t)¶1990,1,1,¶1991,,,2",
            {},
            {"catch": [0.00145359237, 2]},
        ),
        ("year,catch (t),price ($/kg),cost ($000)¶1990,5,2,7", {}, {"price": [2000], "cost": [7000]}),
        ("year,catch,value (USD)¶1990,5,20", {}, {"price": [4]}),
        ("year,catch,sst¶1990,1,-1¶1991,2,-0.5¶1992,3,-999", {}, {"sst": [-1, -0.5, None]}),
        ("year,catch,advised catch,catch rate¶1990,1,5,7", {}, {"catch": [1], "index_catch_rate": [7]}),
        ("year,catch,NAO index¶1990,1,-2", {}, {"NAO index": [-2]}),
        ("year,catch,cpue¶1990,2001,3¶1991,2002,4¶1992,2003,5", {}, {"catch": [2001, 2002, 2003]}),
        ("year,catch¶1,5¶2,6¶3,7", {}, {"year": [1, 2, 3]}),
        ("year,catch,index¶1990,5,¶1992,6,2¶1993,,3", {}, {"catch": [5, None, 6, None]}),
        ("year,month,catch,price¶1990,1,1,10¶1990,2,3,2¶1991,1,1,1¶1991,2,1,3", {}, {"price": [4, 2]}),
        (
            "month,catch¶2000-01,1¶2000-02,2¶2001-01,3¶2001-02,4",
            {"columns": {"year": "month"}},
            {"catch": [3, 7]},
        ),
        ("year,survey,index¶1990,A,1¶1991,B,2", {}, {"index_A": [1, None], "index_B": [None, 2]}),
        ("year,catch,survey,index,se¶1990,5,A,1,.1¶1990,5,B,2,.2", {}, {"catch": [5], "se_B": [0.2]}),
        ("year,cpue_a,se,cpue_b,se¶1990,5,.1,6,.2", {}, {"se_cpue_a": [0.1], "se_cpue_b": [0.2]}),
        ("year,biomass,se_biomass¶1990,5,.1", {}, {"se_biomass": [0.1]}),
        ("year,reported catch,unreported catch¶1990,5,2", {}, {"catch": [7]}),
        ("year,Trawl,Longliners,Other,cpue¶1990,5,2,1,9", {}, {"catch": [8]}),
        ("year,Q1,Q2,Q3,Q4,Total¶1990,1,2,3,4,10", {}, {"catch": [10]}),
        ("year,index_$x$,index_T¶1990,1,2", {}, {"index_$x$": [1], "index_T": [2]}),
        ("date,catch¶33054,5¶33419,6", {}, {"year": [1990, 1991]}),
        ("stock,year,catch¶Cod,1990,1¶COD,1991,2", {}, {"catch": [1, 2]}),
        (",Catch data,¶year,catch,sst¶1990,1,2", {}, {"catch": [1], "sst": [2]}),
        (
            "stockid,tsid,tsyear,tsvalue¶A,TCbest-MT,1990,5¶A,TL-MT,1990,4¶A,TBbest-MT,1990,50¶A,R-E00,1990,9",
            {},
            {"catch": [5], "biomass": [50], "recruits": [9]},
        ),
    ],
)
def test_cases(read, content, options, expected):
    found = plain(read(content, **options))
    assert {name: found.get(name) for name in expected} == expected


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"biomass": "nope"}},
        {"where": {"nope": 1}},
        {"where": {"catch": "nope"}},
        {"ignore": ["nope"]},
        {"units": {"nope": "t"}},
        {"stock": "nope"},
    ],
)
def test_a_key_that_matches_nothing_is_an_error(read, options):
    with pytest.raises(DataError, match=rf"(?=.*nope)(?=.*\[data\] {next(iter(options))})"):
        read(SAME_AS_CLEAN["plain"], **options)


def test_an_empty_selection_is_an_error(read):
    with pytest.raises(DataError, match=r"\[data\] years"):
        read(SAME_AS_CLEAN["plain"], years=(2000, 2010))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert (
        read("stock,year,catch\r\nÞorskur á Íslandi,1990,5\r\n".encode(encoding)).name == "Þorskur á Íslandi"
    )


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp1251"])
def test_an_encoding_that_is_named(read, encoding):
    assert read("stock,year,catch\nТреска,1990,5\n".encode(encoding), encoding=encoding).name == "Треска"


def test_utf_16_with_no_mark_is_refused_with_its_key(read):
    with pytest.raises(DataError, match='encoding = "utf-16-le"'):
        read("year,catch\n1990,5\n".encode("utf-16-le"))


def test_quarters_in_some_years_and_an_unfinished_last_year(read):
    quarters = "¶".join(f"{year},{q},{q}" for year in (1991, 1992) for q in (1, 2, 3, 4))
    table = read(f"year,quarter,catch¶1990,,7¶{quarters}¶1992,all,10¶1993,1,2")
    assert plain(table) == {"year": YEARS, "catch": [7, 10, 10]}
    assert any("1 of 4 parts of 1993" in remark for remark in table.remarks)


def test_spict_series_have_their_own_times(read):
    rows = "1990,8,1990.25,3,1991.75,30¶1991,1,1992.25,4,,¶1991.5,2,,,,¶1992,3,,,,¶1992.5,4,,,,"
    table = read("timeC,obsC,timeI1,obsI1,timeI2,obsI2¶" + rows)
    expected = {"year": YEARS, "catch": [8, 3, 7], "index_1": [3, None, 4], "index_2": [None, 30, None]}
    assert plain(table) == expected
    assert table.timing == {"1": 0.25, "2": 0.75}
    assert plain(read("obsC,timeC,obsI,timeI¶5,1990,2,1991¶6,1991,,"))["index_1"] == [None, 2]


@pytest.mark.parametrize(
    ("header", "cell", "options"),
    [("cv", "0.5", {}), ("CV (%)", "50", {}), ("cv", "50%", {}), ("se", "200", {"errors": "natural"})],
)
def test_errors_become_standard_errors_of_the_log(read, header, cell, options):
    table = read(f"year,cpue,{header}¶1990,400,{cell}", **options)
    assert table.columns["se_cpue"] == [pytest.approx(math.sqrt(math.log(1.25)))]


def test_what_is_doubtful_is_remarked(read):
    remarks = " ".join(read("year,catch,biomass,sst¶1990,5,4,1¶1991,,0,2¶1992,3,9,3").remarks)
    for said in (
        "catch is missing in 1991",
        "above the biomass in 1990",
        "covariates: 'sst'",
    ):
        assert said in remarks


def test_require_names_the_file_the_column_and_those_found(read):
    table = read("year,cpue¶1990,1")
    table.require("year", "index")
    with pytest.raises(DataError, match=r"stock.csv: no catch column.*'index_cpue'"):
        table.require("catch")


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"nowhere\.csv: no such file"):
        read_table(tmp_path / "nowhere.csv")


def test_data_frames():
    frame = pd.DataFrame({"Year": YEARS, "Catch": [1200.5, 950, 0], "CPUE": [1.5, None, 0.75]})
    dated = frame.drop(columns="Year").set_index(pd.to_datetime([f"{year}-01-01" for year in YEARS]))
    yearly = frame.set_index("Year")
    for source in (
        frame,
        frame[::-1],
        frame.convert_dtypes(),
        yearly,
        yearly.rename_axis(None),
        yearly.T,
        dated,
    ):
        assert plain(read_table(source)) == CLEAN
    assert read_table(frame).frame.dtypes.astype(str).tolist() == ["int64", "float64", "float64"]


def test_one_file_for_each_role(write):
    files = {
        "catch": write("Yr,LL,PS,Total¶1990,1,2,3¶1991,2,2,4", "one.csv"),
        "index": write("Yr,A,B,C¶1991,5,6,7¶1992,8,,9", "two.csv"),
        "se": write("Yr,C,A,B¶1991,.3,.1,.2¶1992,.3,.1,.2", "three.csv"),
        "covariates": write("year,biomass¶1990,70", "prey.csv"),
    }
    found = plain(read_table(files))
    assert found["catch"] == [3, 4, None]
    assert (found["se_A"], found["se_B"]) == ([None, 0.1, 0.1], [None, 0.2, None])
    assert found["covariate_biomass"] == [70, None, None]
    write("Yr,x,y,z¶1991,.1,.2,.3", "three.csv")
    assert plain(read_table(files))["se_C"] == [None, 0.3, None]
    write("Yr,x,y¶1991,.1,.2", "three.csv")
    with pytest.raises(DataError, match="cannot tell which index"):
        read_table(files)


def test_an_empty_column_does_not_shift_errors_paired_by_position(write):
    index, se = (
        write("year,A,B,D¶1990,1,,3¶1991,1,,3", "i.csv"),
        write("year,x,y,z¶1990,.1,.2,¶1991,.1,.2,", "s.csv"),
    )
    found = plain(read_table({"index": index, "se": se}))
    assert found["se_A"] == [0.1, 0.1]
    assert "se_D" not in found


def test_roles_are_guessed_from_content_when_names_say_nothing(write):
    se = write("year,LL¶1990,0.2¶1991,0.3", "a.csv")
    index = write("year,LL¶1990,2¶1991,3", "b.csv")
    catch = write("year,total¶1990,20¶1991,30", "c.csv")
    assert guess_roles([se, index, catch]) == {"catch": catch, "index": index, "se": se}


def test_one_bad_stock_stops_nothing(write):
    stocks = read_stocks(write("stock,year,catch¶a,1990,1¶b,1990,oops¶b,1991,2¶c,1990,3"))
    assert [stocks[name].columns["catch"] for name in "ac"] == [[1], [3]]
    assert "line 3" in str(stocks["b"])


def test_rows_keep_their_order_and_need_no_year(write):
    table = read_rows(write("Trips¶boat,price,qty,wave¶A,2,30,-1.5¶B,1,50,2¶A,3,10,0¶Total,,90,"))
    assert plain(table) == {"catch": [30, 50, 10], "price": [2, 1, 3], "wave": [-1.5, 2, 0]}
    dated = read_rows(write("date,price,qty¶2021-01-02,2,30¶2020-05-06,1,50¶2020-05-06,3,10"))
    assert plain(dated) == {"year": [2021, 2020, 2020], "catch": [30, 50, 10], "price": [2, 1, 3]}


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", "'=x", "<b>$a/b$</b>", 'a,"b"', "Ýsa"])
def test_names_stay_text_and_read_back(write, name):
    frame = pd.DataFrame({"stock": name, "year": [1990, 1991], "catch": [1.0, None], name: [-2.5, 3]})
    saved = csv_text(frame)
    assert not saved.splitlines()[1].lstrip('"').startswith(tuple("=+-@"))
    table = read_table(write(saved))
    assert (table.name, table.columns[name]) == (name, [-2.5, 3])


def test_checking_a_file_imports_nothing_heavy(write):
    path = write(SAME_AS_CLEAN["plain"])
    assert describe([path])[0] == "year,catch,index_cpue\n1990,1200.5,1.5\n1991,950,\n1992,0,0.75\n"
    code = (
        "import sys, pathlib; from gadus.data.describe import describe; "
        "describe([pathlib.Path(sys.argv[1])]);"
        "print({'pandas', 'numpy', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "set()"


def test_a_leap_of_a_thousand_is_remarked(read):
    assert "from 1.2 in 1990 to 950 in 1991" in read("year,catch¶1990,1.200¶1991,950").remarks[0]


@pytest.mark.parametrize(("ages", "expected"), [("33", 3), ("00", 0), ("12", None), ("--", None)])
def test_the_age_of_recruitment_is_kept_if_the_file_states_one(read, ages, expected):
    rows = "¶".join(f"cod,{1990 + i},5,{7 + i},90,{age}" for i, age in enumerate(ages))
    table = read("FishStock,Year,Catches,Recruitment,StockSize,RecruitmentAge¶" + rows)
    assert table.recruitment_age == expected
