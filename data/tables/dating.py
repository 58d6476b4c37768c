"""The year of each row, and the rows that are notes or totals."""

import re
from statistics import fmean

from gadus.data.cells import (
    Time,
    from_serial,
    is_missing,
    is_number,
    listed,
    number,
    quoted,
    spans,
    text,
    time,
)
from gadus.data.errors import DataError
from gadus.data.headers import is_total, key, understand, words
from gadus.data.options import Options
from gadus.data.tables.layout import Block

_SUMMARIES = {"mean", "average", "avg", "median", "min", "max", "sd", "subtotal", "medaltal", "count", "n"}


def is_summary(label: str) -> bool:
    return not is_missing(label) and (is_total(label) or bool(_SUMMARIES & set(words(label)[:2])))


def dated_rows(block: Block, options: Options) -> tuple[Block, list[Time]]:
    """The rows that are data, and their times. The year is the block's first column."""
    times = read_times(block, 0)
    last = max((i for i, found in enumerate(times) if found), default=-1)
    if last < 0:
        raise DataError(
            f"{block.source}: {quoted(block.header[0])} holds no years; it starts with "
            f"{listed(block.column(0)[:3])}. Write years with four digits."
        )
    keys = block.having("period", "fleet", "series", "age") + block.dividing([0])
    kept: dict[int, Time] = {}
    skipped, previous = [], None
    for i, (row, found) in enumerate(zip(block.rows, times, strict=True)):
        label = text(row[0])
        summary = any(isinstance(cell, str) and is_summary(cell) for cell in row[:3]) if not found else False
        if not found and not label and previous and not summary and any(row[j] != "" for j in keys):
            found = previous  # the year is written once, beside the first of its rows
        if found:
            kept[i] = previous = found
        elif not all(map(is_missing, row)):
            if not summary:
                _check_undated(block, i, after_data=i > last)
            skipped.append(block.lines[i])
    if options.years:
        first, final = options.years
        inside = {i: found for i, found in kept.items() if first <= found.year <= final}
        kept = inside
    data = block.take(list(kept))
    if skipped:
        data.remarks.append(f"Notes or totals, not data: line {spans(skipped)}.")
    if any(found.split for found in kept.values()):
        data.remarks.append("A season such as 1990/91 counts as its first year.")
    return data, list(kept.values())


def read_times(block: Block, j: int) -> list[Time | None]:
    cells = block.column(j)
    times = [time(cell) for cell in cells]
    if any(found and found.period.startswith("month") for found in times):
        return [time(cell, seasons=False) for cell in cells]
    if not any(times):
        counts = [number(cell) for cell in cells]
        known = sorted({count for count in counts if count is not None})
        if known and key(block.header[j]) == "date" and 10_000 < known[0] <= known[-1] < 80_000:
            return [time(str(from_serial(count))) if count else None for count in counts]
        counted = known and known[0] in (0, 1) and known == [known[0] + i for i in range(len(known))]
        if counted:  # years from 0 or 1, as in a simulation
            return [None if count is None else Time(int(count)) for count in counts]
    return times


def _check_undated(block: Block, i: int, *, after_data: bool) -> None:
    """A row without a year may be a note, a repeated header or a row of sums. Anything else is a mistake."""
    row, label = block.rows[i], text(block.rows[i][0])
    if label.startswith("#"):
        return
    if not any(map(is_number, row[1:])):
        other = [key(text(cell)) for cell in row] != [key(name) for name in block.header]
        if other and not after_data and understand(label).role == "year":
            raise DataError(f"{block.place(i)}: a second table starts here. Give each its own file or sheet.")
        return
    prose = any(
        isinstance(cell, str) and len(cell) > 2 and cell[:2].isalpha() and not is_missing(cell)
        for cell in row[1:]
    )
    if after_data and (re.match(r"[^\W\d]{2}|[*(]", label) or (prose and not label[:4].isdigit())):
        return
    if after_data and not label and _sums_those_above(block, i):
        return
    cause = (
        f"{quoted(label)} under {quoted(block.header[0])} is not a year" if label else "numbers, but no year"
    )
    raise DataError(f"{block.place(i)}: {cause}. Mend the row, or start it with # to leave it out.")


def _sums_those_above(block: Block, i: int) -> bool:
    for j in range(1, min(len(block.header), 20)):
        for decimal in ".,":
            value = number(block.rows[i][j], decimal)
            above = [
                v for row in block.rows[:i] if time(row[0]) and (v := number(row[j], decimal)) is not None
            ]
            if value and above and any(abs(s - value) <= 0.005 * value for s in (sum(above), fmean(above))):
                return True
    return False
