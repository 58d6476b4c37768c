"""All of a report's tables as one Excel workbook.

Numbers keep every digit, and are shown rounded. Text is always written as text, so that a name that starts
with = is never run as a formula.
"""

import io
import math
import numbers
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from textwrap import wrap
from typing import Any

import pandas as pd
import xlsxwriter

from gadus.reports.blocks import Figure, Section, Table, blocks_of
from gadus.reports.cells import in_words, title_of
from gadus.reports.doubt import Doubt, marked

FIRST_ROW = 3
"""Of a table's titles, counted from 0. Its caption and any warning stand above."""
MOST_ROWS, MOST_COLUMNS, LONGEST_NAME = 1_048_576 - FIRST_ROW - 1, 16_384, 31
"""Excel's limits."""
LINE, TALLEST_ROW = 15, 409
"""Heights, in points."""
CONTENTS, OVERVIEW = "Contents", "Summary"


def _sheet_names(tables: Sequence[Table]) -> list[str]:
    names = [CONTENTS, OVERVIEW]
    for table in tables:
        name = usual = re.sub(r"[\W_]+", " ", table.name).capitalize()[:LONGEST_NAME].strip()
        number = 1
        while name.casefold() in {"history", *map(str.casefold, names)}:  # Excel keeps "History" for itself
            number += 1
            name = f"{usual[: LONGEST_NAME - 4]} {number}"
        names.append(name)
    return names[2:]


def _number_format(value: float, *, share: bool) -> str:
    """Three significant digits. Below 10,000 a number has no separator, since it may be a year."""
    if share:
        return "0.0%"
    if value == round(value) or abs(value) >= 100:
        return "0" if abs(value) < 10_000 else "#,##0"
    return "0." + "0" * (2 - math.floor(math.log10(abs(value)))) if abs(value) >= 1e-4 else "0.00E+00"


class _Workbook:
    def __init__(self, file: io.BytesIO, doubt: Doubt | None) -> None:
        self.book, self._doubt = xlsxwriter.Workbook(file, {"in_memory": True}), doubt
        self.book.set_properties({"created": datetime(2000, 1, 1)})  # so that equal results give equal files
        self._look = cache(lambda **look: self.book.add_format({"valign": "top", **look}))

    def add(self, name: str, caption: str, frame: pd.DataFrame, percent: Sequence[str] = ()) -> Any:
        sheet = self.book.add_worksheet(name)
        if len(frame) > MOST_ROWS or frame.shape[1] > MOST_COLUMNS:
            caption += " It is cut at Excel's limit. The report's CSV has all of it."
        sheet.write_string(0, 0, caption)
        if self._doubt:
            sheet.write_string(1, 0, self._doubt.alarm, self._look(bold=True, font_color="#b84e00"))
        lines: dict[int, int] = {}
        for j, (column, values) in enumerate(frame.iloc[:MOST_ROWS, :MOST_COLUMNS].items()):
            longest = max((len(value) for value in values if isinstance(value, str)), default=0)
            sheet.set_column(j, j, width := min(max(longest + 2, 13), 80))
            title = self._look(bold=True, bottom=1, text_wrap=True, align="left" if longest else "right")
            sheet.write_string(FIRST_ROW, j, title_of(column), title)
            for i, value in enumerate(values.astype(object), start=FIRST_ROW + 1):
                self._write(sheet, i, j, value, share=column in percent)
            for i, text in enumerate([title_of(column), *values], start=FIRST_ROW):
                if isinstance(text, str) and len(text) > width - 2:
                    lines[i] = max(lines.get(i, 1), len(wrap(text, width - 2)))
        for i, count in lines.items():  # not every spreadsheet program fits a row to its wrapped text
            sheet.set_row(i, min(count * LINE, TALLEST_ROW))
        sheet.freeze_panes(FIRST_ROW + 1, 0)
        return sheet

    def _write(self, sheet: Any, row: int, column: int, value: Any, *, share: bool) -> None:
        if pd.isna(value) or value == "":
            return
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            look = self._look(num_format=_number_format(float(value), share=share))
            sheet.write_number(row, column, value, look)
        else:
            sheet.write_string(row, column, str(value), self._look(text_wrap=True))


def workbook(
    title: str, sections: Sequence[Section], overview: Sequence[tuple[str, str]], doubt: Doubt | None
) -> bytes:
    """`overview` has the page's opening, as pairs of a subject and its text."""
    tables = list(blocks_of(sections, Table))
    names, book = _sheet_names(tables), _Workbook(file := io.BytesIO(), doubt)
    if overview:
        book.add(OVERVIEW, title, pd.DataFrame(overview, columns=["Subject", "Text"]))
    listed = [("Sheet", name, table.caption) for name, table in zip(names, tables, strict=True)]
    listed += [("Figure", figure.name, figure.caption) for figure in blocks_of(sections, Figure)]
    book.add(CONTENTS, title, pd.DataFrame(listed, columns=["Kind", "Name", "Caption"]))
    for name, table in zip(names, tables, strict=True):
        book.add(name, table.caption, marked(in_words(table.frame, table), doubt), table.percent)
    book.book.close()
    return file.getvalue()
