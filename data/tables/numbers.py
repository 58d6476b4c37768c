"""A column's cells as numbers: its decimal mark, and its codes for a missing value."""

import math
import re

from gadus.data.cells import (
    SPREADSHEET_ERRORS,
    Cell,
    decimal_mark,
    is_missing,
    is_number,
    listed,
    number,
    quoted,
    text,
)
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.tables.layout import Block

SENTINELS = frozenset({-1.0, -9.0, -99.0, -999.0, -9999.0, -99999.0, -99.9, -999.9, -99.99, -999.99})


def numbers(block: Block, j: int, options: Options, remarks: list[str]) -> dict[int, float]:
    """Row -> number, for the column's cells that are not marked as missing."""
    cells = block.column(j)
    decimal = options.decimal or _decimal(block, j, cells, remarks)
    codes = {text(code if isinstance(code, str) else float(code)) for code in options.missing}
    values = {}
    for i, cell in enumerate(cells):
        if codes and text(cell) in codes:
            continue
        value = number(cell, decimal)
        if value is None and not is_missing(cell):
            if isinstance(cell, str) and cell.endswith("%") and is_number(cell[:-1].strip()):
                mark = options.decimal or ("," if "," in cell else ".")
                if (percent := number(cell[:-1].strip(), mark)) is not None:
                    values[i] = percent / 100
                    continue
            hint = (
                "check `[data] decimal`"
                if is_number(cell)
                else "list it in `[data] missing` if it means none"
            )
            raise DataError(
                f"{block.place(i)}: {quoted(cell)} under {quoted(block.header[j])} is not a finite number. "
                f"Mend it, or {hint}."
            )
        if value is None and text(cell).lower() in SPREADSHEET_ERRORS:
            remarks.append(
                f"{quoted(block.header[j])} has the error {cell} on line {block.lines[i]}: taken as missing."
            )
        if value is not None and not (codes and text(value) in codes):
            values[i] = value
    return values


def _decimal(block: Block, j: int, cells: list[Cell], remarks: list[str]) -> str:
    """The column's decimal mark: from its own cells, else from the file's, else from the kind of file."""
    found = {decimal_mark(cell): i for i, cell in reversed(list(enumerate(cells)))}
    proven = {".", ","} & set(found)
    header = quoted(block.header[j])
    if len(proven) == 2:
        raise DataError(
            f"{block.source}: {header} has both {quoted(cells[found['.']])} (line "
            f"{block.lines[found['.']]}) and "
            f"{quoted(cells[found[',']])} (line {block.lines[found[',']]}). Use one decimal mark throughout."
        )
    if proven or "?" not in found:
        return next(iter(proven), ".")
    example = text(cells[found["?"]])
    # 1.234 among numbers such as 987 more likely means 1234 than 1.234.
    among_hundreds = any(isinstance(cell, str) and re.fullmatch(r"[1-9]\d\d", cell) for cell in cells)
    if len(block.decimal_marks) == 1:
        (mark,) = block.decimal_marks
        small = any(
            isinstance(cell, str) and re.fullmatch(r"[1-9]\d?|\d{2,3}[.,]\d{3}", cell) for cell in cells
        )
        if mark not in example or small or not among_hundreds:
            return mark
        raise DataError(
            f"{block.place(found['?'])}: {quoted(example)} under {header} stands among whole hundreds, but "
            f"the file's decimal mark is '{mark}'. If it is in thousands, write it without that mark; if "
            f'not, set `[data] decimal = "{mark}"`.'
        )
    if "." in example and (block.delimiter == "," or (block.delimiter != ";" and not among_hundreds)):
        return "."
    if "," in example and block.delimiter == "," and not block.decimal_marks:
        remarks.append(
            f'{header}: read {example} as thousands. If it is a decimal, set `[data] decimal = ","`.'
        )
        return "."
    point, comma = number(example, "."), number(example, ",")
    raise DataError(
        f"{block.place(found['?'])}: {quoted(example)} under {header} may be {point:g} or {comma:g}. "
        f'Set `[data] decimal = "."` for the first, or `[data] decimal = ","` for the second.'
    )


def without_sentinels(block: Block, j: int, values: dict[int, float], remarks: list[str]) -> dict[int, float]:
    """For a quantity that cannot be negative: -1 and -999 mean missing, and other negatives are errors."""
    negative = {i: value for i, value in values.items() if value < 0}
    for i, value in negative.items():
        if value not in SENTINELS:
            raise DataError(
                f"{block.place(i)}: {quoted(block.header[j])} is negative ({value:g}). Mend it, or set "
                f"`[data] missing = [{text(value)}]` if that marks a missing value."
            )
    if negative:
        remarks.append(
            f"{quoted(block.header[j])}: took {listed(sorted(set(negative.values())))} as missing."
        )
    return {i: value for i, value in values.items() if i not in negative} if negative else values


def signed(header: str, values: dict[int, float], remarks: list[str]) -> dict[int, float]:
    """For a column that may be negative. A code such as -999 means missing only if far from the rest."""
    codes = set(values.values()) & SENTINELS
    rest = [value for value in values.values() if value not in codes]
    lowest = min(rest, default=math.inf)
    small_counts = lowest <= 5 and all(value.is_integer() for value in rest)
    codes = {
        m for m in codes if (m <= -99 and lowest > m / 2) or (m == -1 and lowest > 0 and not small_counts)
    }
    if codes:
        remarks.append(f"{quoted(header)}: took {listed(sorted(codes))} as missing.")
    return {i: value for i, value in values.items() if value not in codes}
