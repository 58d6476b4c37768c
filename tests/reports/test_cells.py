import io

import openpyxl
import pandas as pd

from gadus.reports.blocks import Section, Table
from gadus.reports.cells import MOST_ROWS, shown
from gadus.reports.doubt import UNCONVERGED
from gadus.reports.workbook import workbook


def texts(rows):
    return [[cell.text for cell in row] for row in rows]


def test_a_column_of_zeros_becomes_a_sentence():
    frame = pd.DataFrame({"Rule": list("abc"), "Collapse": [0.0] * 3, "year": [1989, 1990, 1991]})
    table = shown(Table("t", frame, "", percent=["Collapse"]))
    assert texts([table.heads, *table.rows]) == [
        ["Rule", "Year"],
        ["a", "1989"],
        ["b", "1990"],
        ["c", "1991"],
    ]
    assert table.notice == "Left out, as 0 in every row: Collapse."


def test_a_table_that_is_cut_says_so_and_the_workbook_has_all_of_it():
    table = Table("long", pd.DataFrame({"n": range(MOST_ROWS + 5)}), "A long table")
    assert len(shown(table).rows) == MOST_ROWS
    assert f"first {MOST_ROWS:,} of {MOST_ROWS + 5:,} rows" in shown(table).notice
    book = io.BytesIO(workbook("Title", [Section("s", [table])], [], None))
    assert pd.read_excel(book, "Long", skiprows=3, engine="openpyxl")["N"].tolist() == [*range(MOST_ROWS + 5)]


def test_the_workbook_keeps_digits_and_text_and_marks_a_doubtful_fit():
    frame = pd.DataFrame(
        {"Metric": ["below_ever", "=1+1", "http://a.b"], "Mean": [0.196226, float("nan"), 1989.4]}
    )
    words = {"Metric": {"below_ever": "Below Blim at least once"}}
    tables = [Table(name, frame, "=A1", words=words) for name in ("history", "x" * 40, "x" * 41)]
    book = openpyxl.load_workbook(io.BytesIO(workbook("Title", [Section("s", tables)], [], UNCONVERGED)))
    assert book.sheetnames == ["Contents", "History 2", "X" + "x" * 30, "X" + "x" * 26 + " 2"]
    sheet = book["History 2"]
    assert [sheet[cell].value for cell in ("A1", "A2")] == ["=A1", UNCONVERGED.alarm]
    assert list(sheet.values)[4:] == [
        ("Below Blim at least once", 0.196226, UNCONVERGED.row),
        ("=1+1", None, UNCONVERGED.row),
        ("http://a.b", 1989.4, UNCONVERGED.row),
    ]
    assert {cell.data_type for cell in sheet["A"] if cell.value} == {"s"}
    assert [sheet[cell].number_format for cell in ("B5", "B7")] == ["0.000", "0"]


def test_a_row_of_the_workbook_is_tall_enough_for_its_text():
    table = Table("rules", pd.DataFrame({"In words": ["Take no catch.", "word " * 40]}), "")
    sheet = openpyxl.load_workbook(io.BytesIO(workbook("Title", [Section("s", [table])], [], None)))["Rules"]
    assert [sheet.row_dimensions[row].height for row in (5, 6)] == [None, 45]
