"""What one cell holds: a number in any format, a code for a missing value, a year or a date."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

Cell = str | float
NAN = math.nan

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nd", "n.d.", "no data", "missing", "<na>", "nat"}
    | {"-", "--", "---", "–", "—", "−", ".", "..", "...", "…", ":", "?", "*", "#n/a"}
)
SPREADSHEET_ERRORS = frozenset({"#div/0!", "#ref!", "#value!", "#num!", "#name?", "#null!"})
FIRST_YEAR, LAST_YEAR = 1500, 2500

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_FOOTNOTE = re.compile(r"(?<=\d)\s?(?:[*†‡¹²³⁴⁵⁶⁷⁸⁹]{1,4}[)⁾]?|\([a-z*]\)|\[\w\])$")
_CURRENCY = re.compile(r"^[$€£¥]\s?|\s?[$€£¥]$")
_SPELLING = {
    ".": re.compile(
        r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[, '’]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?|\.\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    ),
    ",": re.compile(
        r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d+)?|,\d+)(?:[eE][+-]?\d+)?", re.ASCII
    ),
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_LONGEST_NUMBER = 60


def text(cell: Cell) -> str:
    """The cell as a person sees it: 1990, not 1990.0."""
    if isinstance(cell, str):
        return cell
    return repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """The cell as a message shows it: on one line, and shortened if it is long."""
    shown = "".join(c if c.isprintable() else " " for c in text(cell)[:61])
    return f"'{shown[:57]}...'" if len(shown) > 60 else f"'{shown}'"


def listed(cells: Iterable[Cell], most: int = 12) -> str:
    """The first `most` cells, as a list for a message."""
    every = list(cells)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(quoted(cell) for cell in every[:most]) + more if every else "none"


def spans(years: Iterable[int]) -> str:
    """Years for a message: 1990-1993, 1997."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and runs[-1][1] == year - 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    shown = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:8])
    return shown + (" and later" if len(runs) > 8 else "")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.lower() in MISSING or cell.lower() in SPREADSHEET_ERRORS)


def _bare(cell: str) -> str:
    """A number without its footnote mark, currency sign or typographic forms."""
    cell = unicodedata.normalize("NFKC", _FOOTNOTE.sub("", cell))
    return _CURRENCY.sub("", cell).replace("−", "-").replace("–", "-")


def number(cell: Cell, decimal: str = ".") -> float | None:
    """The cell's number under this decimal mark, or None if it is not a finite number."""
    if isinstance(cell, str):
        if len(cell) > _LONGEST_NUMBER:
            return None
        if decimal == "," or not _PLAIN.fullmatch(cell):
            cell = _bare(cell)
            if not _SPELLING[decimal].fullmatch(cell):
                return None
            cell = cell.translate(_TO_PLAIN[decimal])
        cell = float(cell)
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return cell != "" and (number(cell) is not None or number(cell, ",") is not None)


def decimal_mark(cell: Cell) -> str:
    """The cell's decimal mark. It is "?" if ambiguous, as in 1,234, and "" if the cell shows none."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return ""
    point, comma = number(cell, "."), number(cell, ",")
    if point is None:
        return "" if comma is None else ","
    return "." if comma is None else "?"


class Time(NamedTuple):
    year: int
    period: str = ""
    """The month, quarter or date within the year. Empty for a whole year."""
    fraction: float | None = None
    """The fraction of the year that has passed, if the cell gives it."""
    split: bool = False
    """Whether the cell is a season that spans two years, as 1990/91."""


_SEASON = re.compile(r"(\d{4}) ?[/–_-] ?(\d{4}|\d{2})")
_MONTH = re.compile(r"(\d{4})[/M-](\d{1,2})")
_QUARTER = re.compile(r"(\d{4})[ _-]?[QK]([1-4])|[QK]([1-4])[ _/-]?(\d{4})", re.IGNORECASE)
_CLOCK = r"(?:[T ]\d{1,2}:\d\d.{0,24})?"
_ISO = re.compile(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})" + _CLOCK)
_YEAR_LAST = re.compile(
    r"(?:(?:\d{1,2}[/.-] ?){1,2}|(?:\d{1,2}\.?[ -])?[^\W\d]{3,10}\.?[ -](?:\d{1,2},? )?)(\d{4})" + _CLOCK
)
_MONTH_NAME = re.compile(r"\b(jan|feb|mar|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cs])", re.IGNORECASE)
_MARKED = re.compile(r"(?:X|Y|FY ?)?(\d{4})(?: ?[*†‡¹²³⁴⁵]+\)?| ?[a-z]\)?| ?\([^()]{1,30}\)| pr[a-z]+\.?)?")


def from_serial(count: float) -> date:
    """The day that a spreadsheet saves as this number."""
    return date(1899, 12, 30) + timedelta(count)


def time(cell: Cell, *, seasons: bool = True) -> Time | None:
    """The year that the cell names. With `seasons`, 2000-01 is 2000/01 and not January."""
    found = _time(cell, seasons) if isinstance(cell, float) or len(cell) <= _LONGEST_NUMBER else None
    return found if found and FIRST_YEAR <= found.year <= LAST_YEAR else None


def _time(cell: Cell, seasons: bool) -> Time | None:
    if isinstance(cell, str):
        if match := _MARKED.fullmatch(cell):
            return Time(int(match[1]))
        if match := _SEASON.fullmatch(cell):
            first, second = int(match[1]), match[2]
            if int(second) == (first + 1) % 10 ** len(second) and (seasons or not 0 < int(second) <= 12):
                return Time(first, split=True)
        if (match := _MONTH.fullmatch(cell)) and 1 <= int(match[2]) <= 12:
            return Time(int(match[1]), f"month {int(match[2])}", (int(match[2]) - 0.5) / 12)
        if match := _QUARTER.fullmatch(cell):
            quarter = int(match[2] or match[3])
            return Time(int(match[1] or match[4]), f"Q{quarter}", (quarter - 0.5) / 4)
        if match := _ISO.fullmatch(cell):
            return Time(int(match[1]), f"{match[2]}-{match[3]}")
        if (match := _YEAR_LAST.fullmatch(cell)) and (cell[0].isdigit() or _MONTH_NAME.match(cell)):
            return Time(int(match[1]), cell[: match.start(1)].strip(" /.-"))
    for decimal in ".,":
        value = number(cell, decimal)
        if value is not None and FIRST_YEAR <= value <= LAST_YEAR:
            fraction = round(value % 1, 6)
            return Time(int(value), f"{fraction:g}", fraction) if fraction else Time(int(value))
    return None
