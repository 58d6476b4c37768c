"""A table as the page shows it: rounded text, with a notice of anything that is left out."""

import numbers
from typing import Any, NamedTuple

import pandas as pd

from gadus.reports.blocks import Table
from gadus.reports.numbers import number, percent

MOST_ROWS = 3000
"""Of a table on the page. Its CSV and the workbook have them all."""
FEWEST_ZEROS = 3
"""A column of so many rows that are all 0 is replaced by a sentence."""
_GRADES = {
    "pass": "pass",
    "warn": "warn",
    "fail": "fail",
    "accept": "pass",
    "caution": "warn",
    "reject": "fail",
    "matches": "pass",
    "differs": "warn",
}


class Cell(NamedTuple):
    text: str
    kind: str
    """Its classes in the style sheet. A number has none, as most cells are numbers."""


class Shown(NamedTuple):
    heads: list[Cell]
    rows: list[list[Cell]]
    notice: str


def in_words(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    return frame.replace({column: dict(words) for column, words in table.words.items() if words})


def title_of(column: Any) -> str:
    text = str(column)
    return text[0].upper() + text[1:] if text[:1].isascii() and text[:1].islower() else text


def _cell(value: Any, column: Any, table: Table) -> Cell:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        text = "–" if value is None or value is pd.NA else str(value)
        if column in table.graded and text in _GRADES:
            return Cell(text, f"text verdict {_GRADES[text]}")
        is_number = text[:1] in tuple("0123456789−+–<") and not any(
            map(str.isalpha, text.replace(" to ", ""))
        )
        return Cell(text, "" if is_number else "text long" if len(text) > 40 else "text")
    share = float(value)
    if column in table.percent:
        return Cell(
            percent(share), f"shade{min(int(share * 5), 4)}" if table.shaded and 0 <= share <= 1 else ""
        )
    whole = isinstance(value, numbers.Integral)
    return Cell(str(value) if whole and abs(share) < 10_000 else number(share), "")


def _aligned(cells: list[Cell]) -> list[Cell]:
    """A column is of numbers only if all its cells are."""
    if any("text" in cell.kind for cell in cells):
        return [Cell(cell.text, cell.kind or "text") for cell in cells]
    return cells


def shown(table: Table) -> Shown:
    frame = in_words(table.frame if table.shown is None else table.shown, table)
    notices = [table.left_out]
    if len(frame) > MOST_ROWS:
        notices.append(f"These are the first {MOST_ROWS:,} of {len(frame):,} rows. The CSV has them all.")
    columns = [
        (
            title_of(column) if table.shown is None else str(column),
            _aligned([_cell(value, column, table) for value in values.astype(object)]),
        )
        for column, values in frame.head(MOST_ROWS).items()
    ]
    if FEWEST_ZEROS <= len(frame) <= MOST_ROWS and not table.shaded:
        zeros = [title for title, cells in columns[1:] if {cell.text for cell in cells} <= {"0", "0%"}]
        columns = [(title, cells) for title, cells in columns if title not in zeros]
        notices += [f"Left out, as 0 in every row: {'; '.join(zeros)}."] if zeros else []
    heads = [Cell(title, "text" if cells and "text" in cells[0].kind else "") for title, cells in columns]
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    return Shown(heads, rows, " ".join(filter(None, notices)))
