"""What columns mean. The numbers are invented, and every expected value is written out or computed here."""

import math
import random
import re
import tomllib
from pathlib import Path

import pytest

from gadus.data.describe import describe, guess_roles
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.read import read_table

CASES = Path(__file__).parent / "fixtures" / "reading"
YEARS = list(range(2008, 2020))
CATCH = [410, 520, 680, 830, 960, 1040, 1010, 900, 760, 640, 540, 470]
INDEX = [2.05, 1.98, 1.86, 1.66, 1.44, 1.22, 1.0, 0.8, 0.71, 0.6, 0.62, 0.44]
SURVEY = [738.2, 512.9, 640.4, 380.1, 495.5, 301.7, 342.8, 205.3, 260.6, 143.9, 199.2, 150.4]
SE = [0.21, 0.28, 0.17, 0.25, 0.19, 0.3, 0.16, 0.27, 0.22, 0.18, 0.29, 0.2]
COLUMNS = {
    "catch": CATCH,
    "most": [round(0.7 * c) for c in CATCH],
    "rest": [c - round(0.7 * c) for c in CATCH],
    "some": [39, 88, 41, 170, 95, 210, 66, 120, 180, 45, 101, 30],
    "index": INDEX,
    "survey": SURVEY,
    "effort": [c / i for c, i in zip(CATCH, INDEX, strict=True)],
    "se": SE,
    "se2": SE[::-1],
    "percent": [100 * s for s in SE],
    "natural": [s * i for s, i in zip(SE, INDEX, strict=True)],
    "low": [i * (1 - 1.96 * s) for s, i in zip(SE, INDEX, strict=True)],
    "high": [i * (1 + 1.96 * s) for s, i in zip(SE, INDEX, strict=True)],
    "small": [i / 10 for i in INDEX],
    "tiny": [s / 50 for s in SE],
    "count": [40, 52, 47, 61, 38, 55, 70, 44, 63, 58, 49, 66],
    "quota": [1200] * 6 + [900] * 6,
}
FROM_CV = [math.sqrt(math.log(1 + s * s)) for s in SE]


def saved(folder, columns, name="stock.csv", year="Year"):
    rows = [[year, *(header for header, _ in columns)]]
    rows += [[at, *(values[i] for _, values in columns)] for i, at in enumerate(YEARS)]
    path = folder / name
    path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path


@pytest.fixture
def read(tmp_path):
    """Reads "role> Header:values | ...", where the values are a key of COLUMNS."""

    def read(layout, year="Year", **options):
        role, _, layout = layout.rpartition("> ")
        pairs = (column.rsplit(":", 1) for column in layout.split(" | "))
        path = saved(tmp_path, [(header, COLUMNS[values]) for header, values in pairs], year=year)
        return read_table({role or "file": path}, Options(**options))

    return read


def starting(table, prefix):
    return [values for name, values in table.columns.items() if name.startswith(prefix)]


def close(expected):
    return [pytest.approx(values, nan_ok=True) for values in expected]


def settings_in(message):
    """Each `[data] key = value` that a message proposes."""
    return [tomllib.loads(setting) for setting in re.findall(r"`\[data\] (\w+ = [^`]+)`", str(message))]


def case(name, **options):
    path = CASES / name
    if path.suffix == ".toml":
        path = {role: CASES / file for role, file in tomllib.loads(path.read_text())["data"].items()}
    return read_table(path, Options(**options))


@pytest.mark.parametrize(
    ("name", "indices", "error"),
    [
        ("control-catch-and-cpue.csv", [2.05], None),
        ("catch-and-effort.csv", [2.05], None),
        ("days-as-effort.csv", [2.05], None),
        ("spict-effort.csv", [2.05], None),
        ("joined-index-names.csv", [615, 2.05], None),
        ("spanish-headers.csv", [2.05], None),
        ("french-headers.csv", [2.05], None),
        ("total-tac.toml", [2.05], None),
        ("subtotal-as-total.csv", [2.05], None),
        ("interval-columns-as-indices.csv", [2.05], None),
        ("haul-count-as-index.csv", [2.05], None),
        ("standardised-index-output.toml", [8200], 0.2),
        ("vast-index.toml", [8_200_000], 0.2),
        ("long-with-se.csv", [2.05], 0.2),
        ("spict-data-file.txt", [2.05], None),
        ("lowestoft-landings.toml", [2.05], None),
        ("survey-date.csv", [2.05], None),
    ],
)
def test_cases_that_are_read(name, indices, error):
    table = case(name)
    table.require_settled()
    assert (table.columns["year"][0], table.columns["catch"][0], table.columns["catch"][-1]) == (
        2008,
        410,
        380,
    )
    assert [values[0] for values in starting(table, "index_")] == indices
    assert starting(table, "se_") == ([[error] * 15] if error else [])


@pytest.mark.parametrize("name", ["catch-and-effort.csv", "days-as-effort.csv", "spict-effort.csv"])
def test_catch_over_effort_is_remarked_and_the_effort_is_kept(name):
    table = case(name)
    assert starting(table, "index_") == [
        pytest.approx(case("shared-index.csv").columns["index_cpue"], rel=0.01)
    ]
    assert table.columns["effort"][0] == 200
    assert any("catch over effort" in remark for remark in table.remarks)


def test_the_parts_of_an_ices_catch_add_up():
    table = case("ices-catch-parts.csv")
    assert table.columns["catch"] == [200, 204, 208]
    assert starting(table, "index_") == []


def test_two_species_are_queried_and_the_answer_picks_the_index():
    with pytest.raises(DataError, match="different species") as caught:
        case("two-species-wide.csv")
    table = case("two-species-wide.csv", **settings_in(caught.value)[0])
    assert (table.columns["catch"][0], [values[0] for values in starting(table, "index_")]) == (410, [2.05])


def test_errors_in_proportion_to_the_index_are_queried():
    with pytest.raises(DataError, match="about 20% of it") as caught:
        case("se-in-natural-units.csv")
    natural, log = (case("se-in-natural-units.csv", **setting) for setting in settings_in(caught.value))
    assert natural.columns["se_cpue"] == pytest.approx([math.sqrt(math.log(1.04))] * 15)
    assert log.columns["se_cpue"][0] == 0.41


def test_dates_give_the_timing():
    assert case("survey-date.csv").timing == {"cpue": pytest.approx(164 / 365, abs=0.005)}  # 14 June
    assert case("spict-data-file.txt").timing == {"2": 0.5}


@pytest.mark.parametrize(
    "dates", ["14/07/1990 15/07/1991", "7/14/1990 7/15/1991", "33068 33434", "14-Jul 15-Jul"]
)
def test_dates_as_people_save_them(read_text, dates):
    table = read_text("year,cpue,survey date¶1990,2,{}¶1991,1,{}".format(*dates.split()))
    assert table.timing == {"cpue": pytest.approx(194.5 / 365, abs=0.002)}


def test_a_last_zero_catch_beside_a_survey_is_remarked(read_text):
    table = read_text("year,catch,survey¶1990,5,2¶1991,6,3¶1992,0,1")
    assert (table.columns["catch"], table.doubts()) == ([5, 6, 0], [])
    assert "zero in 1992: taken as a closure" in " ".join(table.remarks)


def test_a_last_row_of_zero_catch_stops_a_run_until_it_is_settled():
    with pytest.raises(DataError, match="catch is zero in 2023") as caught:
        case("placeholder-zero-year.csv").require_settled()
    dropped, closed = (case("placeholder-zero-year.csv", **setting) for setting in settings_in(caught.value))
    assert (dropped.columns["catch"][-1], closed.columns["catch"][-1]) == (380, 0)
    assert dropped.doubts() == closed.doubts() == []


@pytest.mark.parametrize("catch", ["lowestoft-landings.txt", "total-tac-catch.csv", "shared-catch.csv"])
@pytest.mark.parametrize("index", ["vast-index.csv", "standardised-index-output.csv"])
def test_the_roles_of_such_files_are_guessed(catch, index):
    assert read_table(guess_roles([CASES / index, CASES / catch])).columns["catch"][0] == 410
    assert describe([CASES / index, CASES / catch])[0].splitlines()[1].startswith("2008,410,8200")


def test_hake_landings_are_not_its_tac(shared):
    path = shared / "economics/pacific-hake/landings-tac-history.csv"
    for role in ("catch", "file"):
        table = read_table({role: path})
        table.require_settled()
        catch = table.frame.set_index("year")["catch"].dropna()
        assert catch[2024] == pytest.approx(170_000, abs=500)
        assert catch.index[-1] == 2025  # the row for 2026 has only a TAC


@pytest.mark.parametrize(
    ("year", "layout"),
    [
        ("Año", "Desembarques (t):catch | Captura por unidad de esfuerzo:index | Cuota:quota"),
        ("Año", "Captura total:catch | LPUEcomercial:index | N° lances:count"),
        ("Ano", "Capturas:catch | Esforço:effort"),
        ("Ano", "Descargas:catch | Índice de abundância:index"),
        ("Année", "Prises:catch | Jours de mer:effort | TAC:quota"),
        ("Année", "Captures:catch | Indice d'abondance:index | Nombre de navires:count"),
        ("År", "Fangst (tonn):catch | Toktindeks:index | Kvote:quota | Antall fartøy:count"),
        ("År", "Landinger:most | Utkast:rest | Innsats:effort"),
        ("Ár", "Heildarafli:catch | Stofnvísitala:index | Aflamark:quota | Ráðgjöf:quota"),
        ("Ár", "Landaður afli:catch | Afli á sóknareiningu:index | Sókn:effort"),
        ("Tahun", "Produksi (ton):catch | Upaya (trip):effort"),
        ("Tahun", "Hasil Tangkapan (kg):catch | Jumlah Trip:effort | Jumlah Kapal:count"),
        ("yr", "totalcatch:catch | springsurvey:index | surveystations:count"),
        ("Year", "Catch (t):catch | Catch (kg/day):index"),
        ("Year", "Catch:catch | Catch/Effort:index | Hooks:effort"),
        ("Year", "Catch:catch | Hooks (1000):effort"),
        ("Year", "Catch:catch | Nominal CPUE:survey | Standardised CPUE:index"),
        ("Year", "Catch:catch | Recruitment index:survey | Survey index:index | Price index:count"),
        ("Year", "Catch NE:most | Catch SE:rest | CPUE:index"),
        ("Year", "Landings SD 22:most | Landings SD 24:rest | CPUE:index"),
        ("Year", "Coastal catch:most | High seas catch:rest | CPUE:index"),
        ("Year", "Catch small boats:most | Catch large vessels:rest | CPUE:index"),
        ("Year", "Commercial landings:most | Recreational catch:rest | CPUE:index"),
        ("Year", "Landings:most | Unallocated:rest | CPUE:index"),
        ("Year", "Spain:most | Portugal:rest | Total:catch | CPUE:index"),
        ("Year", "Cod catch:catch | Cod catch trawl:most | Cod catch line:rest | Cod CPUE:index"),
    ],
)
def test_headers_of_many_kinds(read, year, layout):
    table = read(layout, year)
    assert table.columns["catch"] == CATCH
    assert starting(table, "index_") == close([INDEX])


@pytest.mark.parametrize(
    ("layout", "doubt"),
    [
        ("Landings:most | Discards:some | Catch:catch", "not the sum"),
        ("Landings:most | Discards:some | Total:catch", "not the sum"),
        ("Landings:most | Recreational catch:rest", "not the sum"),
        ("Trawl:most | Longline:some | Total catch:catch", "not the sum"),
        ("catch> Spain:most | Portugal:some | Total:catch", "not the sum"),
        ("Catch north trawl:most | Catch north line:some | Catch north total:catch", "not the sum"),
        ("catch> England:most | Scotland:rest | UK:catch | France:some", "may be their total"),
        ("Trawl catch:most | Longline:rest", "may be"),
        ("Landings:most | Bycatch:rest", "this stock, or of others"),
        ("catch> NOR:most | RUS:some | ICE:rest", "may be a part"),
        ("Catch Florida:most | Catch Key West:rest", "may be a part"),
        ("catch> DK:most | NO:rest", "may be a part"),
        ("catch> Commercial:most | Rec:rest", "may be a part"),
        ("catch> Upper bay:most | Lower bay:rest | Ocean fleet:some", "may be a confidence limit"),
        ("Catch wobbegong:most | Catch sawfish:rest", "cannot tell"),
        ("catch> Red crab north:most | Blue crab south:rest", "different species"),
        ("YFT catch:most | BET catch:rest", "different species"),
        ("Cod:most | Haddock:rest | Total catch:catch", "different species"),
        ("Torsk fangst:catch | Hyse indeks:index", "another species"),
        ("Catch:catch | CPUE:index | CPUE_std:natural", "may only describe"),
        ("index> IBTS:index | a95:low | b95:high", "may be confidence limits"),
        ("Catch:catch | CPUE:index | SE:natural", "rises and falls"),
        ("Catch:catch | CPUE:small | SE:tiny", "small for a relative error"),
        ("index> N_hat:index | q025:low | q975:high | Abundance:survey", "has confidence limits"),
        ("Catch:catch | CPUE:index | CV:percent", "too large"),
        ("Catch:catch | CPUE:index | SE:se | CV:se2", "they differ"),
        ("Catch:catch | CPUE:index | Pelacus:survey | cv:se", "no header calls an index"),
        ("Catch:catch | CPUE:index | Survey stn:count", "may be a count"),
        ("index> mean:index | median:survey", "may only accompany"),
        ("index> IBTS:index | Fish measured:count", "may only accompany"),
        ("index> East:index | West:survey", "strata"),
    ],
)
def test_doubts_are_queried_and_each_proposed_setting_settles_them(read, layout, doubt):
    with pytest.raises(DataError, match=rf"stock.csv.*{doubt}") as caught:
        read(layout)
    settings = settings_in(caught.value)
    assert settings
    for setting in settings:
        assert read(layout, **setting).columns["year"] == YEARS


@pytest.mark.parametrize(
    ("layout", "errors"),
    [
        ("cpue1:index | cpue2:survey | se1:se | se2:se2", [SE, SE[::-1]]),
        ("cpue:index | survey:survey | se:se | se:se2", [SE, SE[::-1]]),
        ("se_survey:se2 | cpue:index | survey:survey | cpueSE:se", [SE, SE[::-1]]),
        ("Spring survey:index | Autumn survey:survey | Autumn SE:se2 | Spring SE:se", [SE, SE[::-1]]),
        ("surveysummer:index | ses:se | surveyfall:survey | sef:se2", [SE, SE[::-1]]),
        ("index> JPN:index | JPN_CV:se | TWN:survey | TWN log SE:se2", [FROM_CV, SE[::-1]]),
        ("Catch:catch | catch_se:se2 | CPUE:index | n:count | Écart-type:se", [SE]),
        ("CPUE:index | CV (%):percent", [FROM_CV]),
        ("CPUE:index | se:natural | cv:se", [FROM_CV]),
        ("index> response:index | SE:natural | df:count | asymp.LCL:low | asymp.UCL:high", [FROM_CV]),
        ("index> N:count | PropPos:se2 | Nominal:survey | Standardized:index | CV:se", [FROM_CV]),
        ("index> fit:index | se.fit:se", [SE]),
    ],
)
def test_errors_find_their_index_and_their_scale(read, layout, errors):
    table = read(layout)
    assert starting(table, "index_") == close([INDEX, SURVEY][: len(errors)])
    assert starting(table, "se_") == close(errors)


@pytest.mark.parametrize(
    ("layout", "proposed"),
    [
        ("Catch:catch | IBTS:index | TAC:quota | N:count", [{"index": "IBTS"}]),
        ("Trawl:most | Line:rest | Pelacus:index", [{"index": "Pelacus"}]),
        ("Commercial:most | Sport:rest | Total:catch | NEFSC spring:index", [{"index": "NEFSC spring"}]),
        ("Trawl:most | Line:rest | Spring:index", [{"index": "Spring"}]),
        ("Yield:catch | Trawling hours:effort", [{"effort": "Trawling hours"}]),
        ("Catch:catch | Days:effort | Trips:count", [{"effort": "Days"}]),
        ("catch> Total:catch | Effort:effort", [{"effort": "Effort"}]),
        ("Catch:catch | Boats:count | log CPUE:se | Upper:high", []),
    ],
)
def test_a_run_with_no_index_stops_and_proposes_only_what_is_plausible(read, layout, proposed):
    with pytest.raises(DataError, match="no column is an index") as caught:
        read(layout).require_settled()
    assert [setting["columns"] for setting in settings_in(caught.value)] == [*proposed, {"index": []}]
    for columns in proposed:
        assert starting(read(layout, columns=columns), "index_") == close([INDEX])
    assert read(layout, columns={"index": []}).doubts() == []


@pytest.mark.parametrize(
    "layout",
    [
        "Catch:catch",
        "Catch:catch | TAC:quota | SST:se",
        "Catch:catch | SSB:quota | Recruits:count | Custom:se",
        "Catch:catch | Biomass:quota | Custom:se",
        "Total catch:catch | Trawl:most | Line:rest",
    ],
)
def test_a_run_that_passes_over_no_sign_of_abundance_goes_on(read, layout):
    assert read(layout).doubts() == []


def test_errors_are_left_out_with_their_index(read):
    table = read("cpue:index | survey:survey | se:se", ignore=["survey"])
    assert (starting(table, "index_"), starting(table, "se_")) == ([INDEX], [])


def test_a_covariate_of_the_study_is_not_unread(read):
    table = read("Catch:catch | Runoff:survey")
    assert table.doubts() and not table.doubts(["runoff"])


@pytest.mark.parametrize(
    "layout", ["TAC:quota | CPUE:index", "Catch advice:quota | Boats:count | CPUE:index"]
)
def test_a_file_with_no_catch_is_said_to_have_none(read, layout, tmp_path):
    with pytest.raises(DataError, match=r"no catch column.*None of them looks like a catch"):
        read(layout).require_settled()
    assert "There is no catch" in describe([tmp_path / "stock.csv"])[1][-1]
    with pytest.raises(DataError, match="has no catch values"):
        read(f"catch> {layout}")


def test_each_fleet_s_effort_gives_its_own_index(read, read_text):
    table = read("Catch trawl:most | Catch line:rest | Effort trawl:effort | Effort line:count")
    assert table.columns["catch"] == CATCH
    assert table.columns["index_cpue_trawl"][0] == pytest.approx(287 / 200)
    assert table.columns["index_cpue_line"][0] == pytest.approx(123 / 40)
    table = read_text("year,gear,catch,effort¶1990,trawl,8,2¶1990,line,3,3000¶1991,trawl,6,3¶1991,line,4,")
    assert table.columns["catch"] == [11, 10]
    assert starting(table, "index_") == close([[4, 2], [0.001, math.nan]])


def test_catch_over_effort_beside_a_survey_is_asked_for(read):
    layout = "Catch:catch | Effort:effort | Survey:survey"
    table = read(layout)
    assert starting(table, "index_") == [SURVEY]
    (setting,) = settings_in(" ".join(table.remarks))
    assert starting(read(layout, **setting), "index_") == close([SURVEY, INDEX])


def test_effort_in_a_file_of_its_own(tmp_path):
    catch, effort = (
        saved(tmp_path, [("Catch", CATCH)], "a.csv"),
        saved(tmp_path, [("Days", COLUMNS["effort"])]),
    )
    assert starting(read_table({"catch": catch, "effort": effort}), "index_") == close([INDEX])


def test_strata_are_counted_once(read):
    assert starting(read("index> East:most | West:rest | Total:catch"), "index_") == [CATCH]
    assert starting(
        read("index> East:most | West:rest", columns={"index_a": ["East", "West"]}), "index_"
    ) == [CATCH]


ROWS = "year,area,catch¶" + "¶".join(f"{year},{{}},5¶{year},{{}},3¶{year},{{}},{{}}" for year in (1990, 1991))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (("North", "South", "Total", 8), [8, 8]),
        (("North", "South", "TAC", 20), [8, 8]),
        (("North", "South", "Total", 20), "do not add up"),
        (("Cod", "Haddock", "Total", 8), "different species"),
    ],
)
def test_rows_obey_the_same_rules_as_columns(read_text, labels, expected):
    content = ROWS.format(*labels, *labels)
    if isinstance(expected, list):
        assert read_text(content).columns["catch"] == expected
        return
    with pytest.raises(DataError, match=expected) as caught:
        read_text(content)
    assert read_text(content, **settings_in(caught.value)[0]).columns["catch"][0] in (20, 5)


def test_a_subtotal_among_rows(read_text):
    rows = (("North trawl", 5), ("North line", 3), ("North total", 8), ("South", 4))
    content = "year,area,catch¶" + "¶".join(f"{y},{label},{v}" for y in (1990, 1991) for label, v in rows)
    assert read_text(content).columns["catch"] == [12, 12]


def test_a_last_year_that_is_called_incomplete_is_left_missing(read_text):
    assert read_text("year,note,catch¶1990,,5¶1991,,6¶1992,incomplete,2").columns["catch"] == [5, 6]


@pytest.mark.parametrize(
    "content",
    [
        "#_yr month fleet obs stderr¶1990 7 2 30 0.2 #_ SURVEY¶1991 7 2 20 0.3 #_ SURVEY¶"
        "1991 7 -2 99 0.3 #_ X¶"
        "1990 7 3 5 0.1 #_ CPUE¶-9999 1 1 1 1 # terminator",
        "year,seas,index,obs,se_log¶1990,7,2,30,0.2¶1991,7,2,20,0.3¶-1992,7,2,99,0.3¶1990,7,3,5,0.1",
        "Fleet,Fleet_name,Area,Yr,Seas,Month,Time,Vuln_bio,Obs,Exp,Calc_Q,SE,SE_input,Dev,Use¶"
        "2,SURVEY,1,1990,1,7,1990.5,900,30,28,0.03,0.3,0.2,0.1,1¶"
        "2,SURVEY,1,1991,1,7,1991.5,800,20,24,0.03,0.4,0.3,-0.2,1¶"
        "2,SURVEY,1,1992,1,7,1992.5,800,99,24,0.03,0.4,0.3,,-1¶"
        "3,FISH,1,1990,1,7,1990.5,700,5,6,0.01,0.2,0.1,-0.2,1",
    ],
    ids=["data file", "r4ss", "report"],
)
def test_stock_synthesis(read_text, content):
    for role in ("index", "file"):
        table = read_text(content, role)
        assert starting(table, "index_") == close([[30, 20], [5, math.nan]])
        assert starting(table, "se_") == close([[0.2, 0.3], [0.1, math.nan]])


def test_vast_s_strata_are_queried(read_text):
    content = "Year,Unit,Fleet,Estimate_metric_tons,SD_log,SD_mt¶1990,1,All,90,.1,9¶1991,1,All,80,.2,16¶"
    content += "1990,1,North,50,.3,15¶1991,1,North,20,.4,8"
    with pytest.raises(DataError, match="'All', 'North'") as caught:
        read_text(content, "index")
    table = read_text(content, "index", **settings_in(caught.value)[0])
    assert (starting(table, "index_"), starting(table, "se_")) == ([[90, 80]], [[0.1, 0.2]])


def test_spict_s_data_file_with_effort_and_half_years(read_text):
    rows = "##1989,1990,1,77,1¶1990,1990.5,1,4,1¶1990.5,1991,1,6,1¶1991,1991.5,1,3,1¶1991.5,1992,1,9,1¶"
    table = read_text(f"time_start,time_end,fleet,obs,stdevfac¶{rows}1990,1991,999,5,1¶1991,1992,999,8,1")
    assert (table.columns["catch"], table.columns["effort"]) == ([10, 12], [5, 8])
    assert starting(table, "index_") == [[2, 1.5]]


def test_an_ices_export_takes_catches_and_else_all_parts(read_text):
    header = "FishStock,Year,OfficialLandings,Landings,Catches,Discards,IBC,Unallocated_Removals¶"
    table = read_text(header + "a,1990,1,100,999,20,5,3¶a,1991,1,100,,20,5,-3¶a,1992,1,90,0,,,")
    assert table.columns["catch"] == [999, 122, 90]


def companions(rng, catch, index):
    """Columns that accompany a catch and an index: (headers to choose from, values), alone or in a group."""

    def each(values, make):
        return [round(make(value), 4) for value in values]

    cv = [rng.uniform(0.1, 0.3) for _ in index]
    low, high = (
        [round(i * math.exp(z * s), 4) for i, s in zip(index, cv, strict=True)] for z in (-1.96, 1.96)
    )
    counts = [rng.randint(20, 90) for _ in index]
    limits = [
        "lower/upper",
        "LCI/UCI",
        "lwr/upr",
        "2.5%/97.5%",
        "q05/q95",
        "min/max",
        "L/U",
        "inf/sup",
        "a/b",
    ]
    below, above = rng.choice(limits).split("/")
    prefix = rng.choice(["{index} ", "{index}_", ""])
    groups = [
        [([prefix + below], low), ([prefix + above], high)],
        [(["Catch low", "{catch}_lower"], each(catch, lambda c: 0.8 * c))],
        [(["var", "Variance", "{index} var", "{index}variance"], each(cv, lambda s: s * s))],
        [(["se", "CV", "{index} SE", "{index}_cv", "sd", "{catch} cv"], each(cv, float))],
        [(["log {index}", "ln_{index}", "log{index}", "{index} transformed", "y"], each(index, math.log))],
        [(["log {catch}", "ln({catch})"], each(catch, math.log))],
        [(["n", "N hauls", "{index} stations", "{index}_n", "nobs", "{index} stn", "Samples"], counts)],
        [(["Boats", "No. of vessels", "Vessels landing", "Barcos", "Jumlah kapal", "Licences"], counts)],
        [(["Survey date", "Date of survey", "Fecha"], [f"{y}-0{rng.randint(5, 8)}-14" for y in YEARS])],
        [(["Survey month", "{index} month"], [rng.randint(5, 8) for _ in YEARS])],
        [
            (
                ["Area code", "Survey ID", "{index} flag", "Gear code", "Zz"],
                [rng.choice([27, 31]) for _ in YEARS],
            )
        ],
        [(["Serial", "ts", "{index} no"], list(range(101, 113)))],
        [(["{catch} %", "% of TAC", "{index} (% change)", "Discard rate", "Pct positive"], counts)],
        [(["Uptake", "{catch} share", "{index} positive"], [f"{count}%" for count in counts])],
        [
            (
                [
                    *(
                        "TAC",
                        "Total TAC",
                        "Quota",
                        "Total allowable catch",
                        "{catch} limit",
                        "Cuota",
                        "Kvote",
                    ),
                    *("Advice", "Advised {catch}", "ABC", "Recommended landings", "{catch} wished for"),
                ],
                each(catch, lambda c: round(c * rng.uniform(0.9, 1.6), -1)),
            )
        ],
        [
            (
                ["{index} fitted", "Predicted {index}", "{index} wiggled"],
                each(index, lambda i: i * rng.uniform(0.9, 1.1)),
            )
        ],
        [(["{index} scaled", "Relative {index}"], each(index, lambda i: i / index[0]))],
        [(["Cumulative {catch}"], [sum(catch[: i + 1]) for i in range(len(catch))])],
        [(["Mean length", "Survey depth", "SST", "F"], each(cv, lambda s: 100 * s))],
    ]
    return rng.choice(groups)


def test_a_companion_column_changes_neither_catch_nor_indices_or_is_queried(tmp_path):
    rng, trials, queried = random.Random(19), 1500, 0
    for _ in range(trials):
        catch = [rng.randint(200, 2000) for _ in YEARS]
        level = 10 ** rng.uniform(-0.5, 3)
        index = [round(level * math.exp(rng.gauss(-0.08 * i, 0.2)), 4) for i in range(len(YEARS))]
        names = {
            "catch": rng.choice(["Catch", "Landings", "Total catch", "Capturas"]),
            "index": rng.choice(
                ["CPUE", "Survey", "Index", "Survey index", "LPUE trawl", "Índice", "IBTS survey"]
            ),
        }
        trawl = [round(c * rng.uniform(0.5, 0.9)) for c in catch]
        fleets = [("Trawl", trawl), ("Longline", [c - t for c, t in zip(catch, trawl, strict=True)])]
        files = rng.choice(
            [
                {"file": [(names["catch"], catch), (names["index"], index)]},
                {"file": [*((f"{name} catch", v) for name, v in fleets), (names["index"], index)]},
                {"catch": [(names["catch"], catch)], "index": [(names["index"], index)]},
                {"catch": fleets, "index": [("IBTS", index)]},
            ]
        )
        columns = files[rng.choice(list(files))]
        names["index"] = files.get("index", files.get("file"))[-1][0]
        at = rng.randint(0, len(columns))
        added = [(rng.choice(headers).format(**names), v) for headers, v in companions(rng, catch, index)]
        columns[at:at] = added
        try:
            table = read_table({role: saved(tmp_path, own, f"{role}.csv") for role, own in files.items()})
            table.require_settled()
        except DataError as error:
            assert settings_in(error), (files, error)
            queried += 1
            continue
        assert (table.columns["catch"], starting(table, "index_")) == (catch, [index]), files
    assert queried < trials / 5  # to query everything would be no answer
