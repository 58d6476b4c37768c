"""The account of each column: in `gadus check`, in the study that `gadus init` writes, and in the report."""

import json
import tomllib
from pathlib import Path

import pytest
import xarray as xr

from gadus.data.describe import describe
from gadus.data.options import Options
from gadus.data.read import ROLES, read_table
from gadus.reports.common.inputs import input_blocks, inputs_as_read
from gadus.reports.style import panels
from gadus.starters import init

CASES = Path(__file__).parent / "fixtures" / "reading"


def table_of(study):
    data = tomllib.loads(study.read_text(encoding="utf-8"))["data"]
    sources = {role: study.parent / data.pop(role) for role in ("file", *ROLES) if role in data}
    return read_table(sources, Options(**data))


def edit(study, old, new):
    text = study.read_text(encoding="utf-8")
    assert old in text
    study.write_text(text.replace(old, new), encoding="utf-8")


def test_check_shows_every_column_with_its_role_or_as_unused():
    assert describe([CASES / "interval-columns-as-indices.csv"])[1][:5] == [
        "Columns of interval-columns-as-indices.csv:",
        "  'Year': year",
        "  'Catch': catch",
        "  'CPUE': index_cpue",
        "  'CPUE LCI', 'CPUE UCI': not used: a confidence limit",
    ]


@pytest.mark.parametrize(
    ("files", "columns"),
    [
        (["days-as-effort.csv"], {"catch": "Tonnes", "effort": "Days"}),
        (["survey-date.csv"], {"catch": "Catch", "index_cpue": "CPUE"}),
        (["spict-data-file.txt"], {"catch": "fleet 1", "index_2": "fleet 2"}),
        (["long-with-se.csv"], {"catch": "catch", "index_cpue": "cpue", "se_cpue": "se cpue"}),
        (["subtotal-as-total.csv"], {"catch": ["Catch north total", "Catch south"], "index_cpue": "CPUE"}),
        (
            ["shared-catch.csv", "standardised-index-output.csv"],
            {"catch": "Catch", "index_est": "est", "se_est": "se"},
        ),
        (
            ["ices-catch-parts.csv"],
            {"landings": "Landings", "discards": ["Discards", "IBC", "Unallocated_Removals"]}
            | {"biomass": "TBiomass", "ssb": "StockSize"},
        ),
    ],
)
def test_init_writes_the_mapping(tmp_path, files, columns):
    study = init(*(CASES / name for name in files), out=tmp_path)
    data = tomllib.loads(study.read_text(encoding="utf-8"))["data"]
    assert (data["columns"], data["only_named"]) == (columns, True)
    assert table_of(study).columns["catch"][0] in (410, 200)


def test_files_that_share_headers_keep_their_roles(tmp_path):
    files = {
        "catch": "Total\n1990,5\n1991,6",
        "cpue": "JPN,Total\n1990,3,7\n1991,2,9",
        "se": "JPN\n1990,.1\n1991,.2",
    }
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(f"Yr,{content}")
    study = init(*(tmp_path / f"{name}.csv" for name in files), out=tmp_path)
    assert "only_named = true" in study.read_text(encoding="utf-8")
    expected = {"catch": [5, 6], "index_JPN": [3, 2], "index_Total": [7, 9], "se_JPN": [0.1, 0.2]}
    assert table_of(study).columns == {"year": [1990, 1991]} | expected


def test_one_edit_corrects_the_mapping(tmp_path):
    study = init(CASES / "joined-index-names.csv", out=tmp_path)
    edit(study, 'index_CPUEtrawl = "CPUEtrawl"\n', "")
    assert [name for name in table_of(study).columns if name.startswith("index")] == ["index_surveyspring"]
    edit(study, '= "surveyspring"', '= "CPUEtrawl"')
    assert table_of(study).columns["index_surveyspring"][0] == 2.05


def test_a_run_stops_until_the_offered_line_is_taken_up(tmp_path, command):
    (tmp_path / "stock.csv").write_text(
        (CASES / "control-catch-and-cpue.csv").read_text().replace("cpue", "Pelacus")
    )
    done = command("advise", "stock.csv", cwd=tmp_path)
    assert done.returncode == 2
    assert 'columns = { index = "Pelacus" }' in done.stderr
    study = init(tmp_path / "stock.csv", out=tmp_path)
    assert command("check", study, cwd=tmp_path).returncode == 2
    edit(study, "# index_Pelacus", "index_Pelacus")
    done = command("check", study, cwd=tmp_path)
    assert (done.returncode, done.stdout.splitlines()[1]) == (0, "2008,410,2.05")
    assert "'Pelacus': index_Pelacus" in done.stderr


def test_the_report_plots_the_inputs_and_lists_the_columns():
    table = read_table({"catch": CASES / "total-tac-catch.csv", "index": CASES / "vast-index.csv"})
    fit = xr.DataTree(xr.Dataset(attrs={"inputs": json.dumps([table.record()])}))
    figure, roles = input_blocks(fit)
    assert ["total-tac-catch.csv", "Total TAC", "not used: a quota or advice"] in roles.frame.values.tolist()
    catch, index = panels(2)
    inputs_as_read(fit, [catch, index])
    assert (figure.panels, catch.patches[0].get_height(), index.lines[0].get_ydata()[0]) == (2, 410, 8.2e6)
    assert input_blocks(xr.DataTree()) == []  # a result that was saved without them
