"""A file, a sheet or a DataFrame as rows of cells, before any header or value is interpreted."""

import math
import numbers
import os
import re
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from gadus.data import limits
from gadus.data.cells import Cell, listed, text, time
from gadus.data.errors import DataError
from gadus.data.formats.lowestoft import kind_of
from gadus.data.formats.text import decode, split_fields
from gadus.data.headers import understand
from gadus.data.options import Options

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive or an R data file",
    b"\x89HDF": "a netCDF or HDF5 file",
    b"PAR1": "a Parquet file",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_GUARDED = re.compile(r"'+[=+\-@]")


@dataclass
class Grid:
    source: str
    """The file, and the sheet if any, for messages."""
    rows: list[list[Cell]]
    """The rows that are not empty. An empty cell is ""."""
    lines: list[int]
    """Each row's number in the file."""
    delimiter: str = ""
    """Empty unless the file is text."""
    sheet: str = ""
    remarks: list[str] = field(default_factory=list)
    lowestoft: str = ""
    """The kind of Lowestoft file, if it is one. It then has `content` in place of rows."""
    content: str = ""


def load(source: Any, options: Options) -> list[Grid]:
    """The grids of a path or a DataFrame: one, or one for each sheet of a workbook."""
    if not isinstance(source, str | os.PathLike):
        return [_from_frame(source)]
    path = Path(source).expanduser()
    content = read_bytes(path)
    if content.startswith(_WORKBOOK_STARTS):
        return _from_workbook(path, content, options.sheet)
    for start, other in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"{path.name}: this is {other}. Save the table as CSV or as a workbook.")
    decoded = decode(content, options.encoding).rstrip("\x1a\0")
    if "\0" in decoded:
        raise DataError(
            f"{path.name}: neither text nor a workbook. Save the table as CSV, XLSX, XLS or ODS. If it is "
            'UTF-16 with no byte order mark, set `[data] encoding = "utf-16-le"`.'
        )
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[{\[])', decoded[:200]):
        raise DataError(f"{path.name}: this is HTML, XML or JSON, not a table. Save the table as CSV.")
    if kind := kind_of(decoded):
        return [Grid(path.name, [], [], lowestoft=kind, content=decoded)]
    remarks: list[str] = []
    rows, lines, delimiter = split_fields(decoded, path.name, remarks)
    return [_grid(path.name, rows, lines, delimiter=delimiter, remarks=remarks)]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            chunks = iter(partial(file.read, 100_000), b"")  # a pipe has no size to look up
            content = b"".join(islice(chunks, limits.FILE_BYTES // 100_000 + 1))
    except FileNotFoundError:
        raise DataError(f"{path}: no such file.") from None
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > limits.FILE_BYTES:
        raise DataError(f"{path.name}: larger than the limit of {limits.FILE_BYTES // 10**6} MB.")
    if not content.strip():
        raise DataError(f"{path.name}: the file is empty.")
    return content


def _clean(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return cell
    cell = (cell if cell.isascii() else _INVISIBLE.sub("", cell)).strip()
    return cell[1:] if cell.startswith("'") and _GUARDED.match(cell) else cell


def _grid(source: str, rows: list[Any], lines: list[int], **rest: Any) -> Grid:
    width = max(map(len, rows), default=0)
    if width > limits.COLUMNS or width * len(rows) > limits.CELLS:
        raise DataError(
            f"{source}: {len(rows):,} rows by {width:,} columns is past the limit of "
            f"{limits.CELLS:,} cells and {limits.COLUMNS:,} columns."
        )
    grid = Grid(source, [], [], **rest)
    for row, line in zip(rows, lines, strict=True):
        cells = [_clean(cell) for cell in row]
        if cells.count("") < len(cells):
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid


def _from_workbook(path: Path, content: bytes, wanted: str | int | None) -> list[Grid]:
    from gadus.data.formats.workbook import read_sheets

    sheets = read_sheets(content, path.name)
    if wanted is not None:
        names = [name for name in sheets if name.strip().casefold() == str(wanted).strip().casefold()]
        if not names and isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            names = [list(sheets)[wanted - 1]]
        if not names:
            raise DataError(
                f"{path.name}: no sheet '{wanted}'. For `[data] sheet` there are {listed(sheets, 30)}."
            )
        sheets = {names[0]: sheets[names[0]]}
    grids = []
    for name, sheet in sheets.items():
        if sheet["rows"] and (wanted is not None or not sheet["hidden"]):
            lines = list(range(sheet["first"], sheet["first"] + len(sheet["rows"])))
            grids.append(_grid(f"{path.name}, sheet '{name}'", sheet["rows"], lines, sheet=name))
    if not grids:
        raise DataError(f"{path.name}: the {'workbook' if wanted is None else 'sheet'} is empty.")
    return grids


def _from_frame(frame: Any) -> Grid:
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"data must be a path or a pandas DataFrame, not {type(frame).__name__}.")

    def cell(value: Any) -> Cell:
        if isinstance(value, numbers.Real):
            return "" if math.isnan(value) else float(value)
        return "" if value is None or value is pd.NA or value is pd.NaT else str(value)

    def label(name: Any) -> str:
        return " ".join(text(cell(part)) for part in (name if isinstance(name, tuple) else [name]))

    header = [label(name) for name in frame.columns]
    rows = [[cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    index = frame.index
    for level in reversed(range(index.nlevels)):
        name, values = label(index.names[level]), index.get_level_values(level)
        row_numbers = not name and values.dtype.kind in "iu" and _counts_rows(header, list(values))
        if not row_numbers and name not in header:
            header.insert(0, name)
            for row, value in zip(rows, values, strict=True):
                row.insert(0, cell(value))
    return _grid("the DataFrame", [header, *rows], list(range(len(rows) + 1)))


def _counts_rows(header: list[str], labels: list[int]) -> bool:
    """Whether an index of integers without a name is neither years nor ages."""
    if any(understand(name).role == "year" for name in header):
        return True
    return not all(map(time, header)) and not all(time(float(label)) for label in labels)
