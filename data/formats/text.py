"""Text files, and how their lines split into fields."""

import csv
import re
from bisect import bisect_right
from itertools import islice

from bs4.dammit import UnicodeDammit

from gadus.data import limits
from gadus.data.cells import is_missing, is_number, time
from gadus.data.errors import DataError

_SAMPLE = 200
_TOKEN = re.compile(r'"[^"]*"|[^ \t]+(?: [(\[][^()\[\]]{0,40}[)\]])?')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")
_RULE = re.compile(r"```\w*|[-=+|:_ ]*[-=_]{3}[-=+|:_ ]*")
_COMMENTED_HEADER = re.compile(r"#_(yr|year) ", re.IGNORECASE)  # Stock Synthesis has codes above its table
_TRAILING_COMMENT = re.compile(r"(?<=\d)[ \t]{1,80}#[_ ].*")
"""As Stock Synthesis writes after a row of numbers, which starts with one of `_STARTS`."""
_STARTS = frozenset("-0123456789")

Rows = list[list[str]]


def decode(content: bytes, encoding: str | None = None) -> str:
    """A file's text, with plain line ends. A byte order mark overrides `encoding`."""
    found = UnicodeDammit(content, user_encodings=[encoding] if encoding else ["utf-8", "cp1252"])
    return (found.unicode_markup or "").replace("\r\n", "\n").replace("\r", "\n")


def split_fields(content: str, name: str, remarks: list[str]) -> tuple[Rows, list[int], str]:
    """The rows, their line numbers, and the delimiter (a space for aligned text)."""
    if content.count("\n") > limits.CELLS // 2 or max(map(content.count, ",;\t|")) > limits.CELLS:
        raise DataError(f"{name}: past the limit of {limits.CELLS:,} cells.")
    lines = ["" if len(line) < 400 and _RULE.fullmatch(line) else line for line in content.split("\n")]
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", declared[1]
    else:
        delimiter = _delimiter([line[:5000] for line in islice(filter(str.strip, lines), _SAMPLE)])
    if delimiter in " \t" and "#" in content:
        lines = [_TRAILING_COMMENT.sub("", line) if line.lstrip()[:1] in _STARTS else line for line in lines]
    if delimiter == " ":
        return _aligned(lines, name), list(range(1, len(lines) + 1)), delimiter
    rows, numbers = _delimited(lines, delimiter, name)
    if delimiter == ",":
        _rejoin(rows, remarks)
    return rows, numbers, delimiter


def _is_value(field: str) -> bool:
    return is_number(field) or time(field) is not None


def _delimiter(sample: list[str]) -> str:
    """The delimiter that separates numbers on the most lines. Numbers may hold commas and spaces."""
    lines, clean = {}, {}
    for delimiter in "\t;|, ":
        lines[delimiter] = clean[delimiter] = 0
        for line in sample:
            if delimiter not in line:
                continue
            if delimiter == " ":
                fields = _tokens(line)
            else:
                fields = [
                    f.strip() for f in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                ]
            values = sum(map(_is_value, fields[:50]))
            broken = sum(field[:1].isdigit() and not _is_value(field) for field in fields[:50])
            if len(fields) > 1:
                lines[delimiter] += values > broken
                clean[delimiter] += values - broken
    most = max(lines.values())
    if most == 0:
        return max(",;\t|", key=lambda delimiter: sum(delimiter in line for line in sample))
    for delimiter in "\t;|":
        if lines[delimiter] >= 0.7 * most:
            return delimiter
    return (
        ","
        if lines[","] >= 0.7 * most and (clean[","] >= clean[" "] or '"' in sample[-1])
        else (max(", ", key=lambda delimiter: (lines[delimiter], clean[delimiter])))
    )


def _delimited(lines: list[str], delimiter: str, name: str) -> tuple[Rows, list[int]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=False)
    rows, numbers, start = [], [], 1
    try:
        for row in reader:
            if reader.line_num == start and any(field.startswith(' "') for field in row):
                row = next(csv.reader([lines[start - 1]], delimiter=delimiter, skipinitialspace=True))
            if reader.line_num > start and _swallows_rows(row, delimiter):
                raise DataError(f"{name}, line {start}: a quotation mark opens here and is not closed.")
            rows.append(row)
            numbers.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, line {start}: cannot be split into fields ({error}).") from None
    return _without_padding(rows) if delimiter == "\t" else rows, numbers


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a field that spans lines holds what look like rows of data."""
    inner = (line.split(delimiter) for field in row for line in field.split("\n")[1:])
    return any(sum(_is_value(field.strip()) for field in fields) >= 2 for fields in inner)


def _without_padding(rows: Rows) -> Rows:
    """Drop empty cells from tabs used for alignment, if all rows then have the same number of values."""
    table = [row for row in rows if sum(bool(field.strip()) for field in row) > 1]
    filled = {sum(bool(field.strip()) for field in row) for row in table}
    if len(filled) == 1 and len({len(row) for row in table}) > 1:
        return [[field for field in row if field.strip()] for row in rows]
    return rows


def _rejoin(rows: Rows, remarks: list[str]) -> None:
    """Rejoin text such as `Bmgt, Bpa`, saved without quotes, if that explains a row's extra fields."""
    width = next((len(row) for row in rows if len(row) > 2), 0)
    mended = ""
    for row in rows:
        if len(row) > width:
            cuts = [j for j in range(1, len(row)) if row[j][:1] == " " and row[j][1:2].isalpha()]
            if len(cuts) == len(row) - width and not any(_is_value(row[j - 1].strip()) for j in cuts):
                for j in reversed(cuts):
                    row[j - 1 : j + 1] = [f"{row[j - 1]},{row[j]}"]
                    mended = row[j - 1]
    if mended and sum(len(row) == width for row in rows) > len(rows) / 2:
        remarks.append(
            f"Rows had more fields than the header: '{mended[:60]}' lacks quotes, and is one field."
        )


def _tokens(line: str) -> list[str]:
    return [token.strip('"') for token in _TOKEN.findall(line)]


def _aligned(lines: list[str], name: str) -> Rows:
    """Text aligned with spaces. If cells are blank or contain spaces, columns are found by position."""
    rows = [_tokens(line) for line in lines]
    if sum(map(len, rows)) > limits.CELLS:
        raise DataError(f"{name}: past the limit of {limits.CELLS:,} cells.")
    top = next((i for i, line in enumerate(lines) if _COMMENTED_HEADER.match(line)), 0)
    data = [i for i, row in enumerate(rows) if i >= top and _is_data(row)]
    if not data or (
        {len(rows[i]) - len(rows[data[0]]) for i in data[1:]} == {1} and not time(rows[data[0]][0])
    ):
        return rows  # the second is a header of ages, with nothing above the years
    above = [i for i in range(data[0]) if rows[i]][-1:]
    for i in above:
        if rows[i][0] == "#":
            lines[i], rows[i] = lines[i].replace("#", " ", 1), rows[i][1:]
    table = above + data
    if len({len(rows[i]) for i in table}) == 1:
        return rows
    phrases = {i: _PHRASE.findall(lines[i]) for i in table}
    if len({len(row) for row in phrases.values()}) == 1 and len(phrases[data[0]]) > 1:
        return [phrases.get(i, row) for i, row in enumerate(rows)]
    widths = {len(rows[i]) for i in data}
    if any("  " in lines[i].strip() for i in data) and (placed := _by_position(lines, above, data)):
        return [placed.get(i, row) for i, row in enumerate(rows)]
    if len(widths) > 1:
        short = next(i for i in data if len(rows[i]) < max(widths))
        raise DataError(
            f"{name}, line {short + 1}: {len(rows[short])} values where other lines have {max(widths)}, and "
            "the columns do not line up, so it is unclear which is missing. Write NA in the gaps."
        )
    return rows


def _is_data(row: list[str]) -> bool:
    values = sum(_is_value(token) or is_missing(token) for token in row[:50])
    if len(row) == 1:
        return time(row[0]) is not None
    return bool(row) and not row[0].startswith("#") and values >= max(2, len(row[:50]) / 2)


def _by_position(lines: list[str], above: list[int], data: list[int]) -> dict[int, list[str]] | None:
    """Split the lines at the positions that are blank in every row of data. None if there are none."""
    found = {i: list(_TOKEN.finditer(lines[i].expandtabs())) for i in above + data}
    columns: list[list[int]] = []
    for start, end in sorted({match.span() for i in data for match in found[i]}):
        if columns and start < columns[-1][1]:
            columns[-1][1] = max(end, columns[-1][1])
        else:
            columns.append([start, end])
    if len(columns) > limits.COLUMNS or len(columns) * len(data) > limits.CELLS:
        return None
    headings = [match for i in above for match in _PHRASE.finditer(lines[i].expandtabs())]
    if len(headings) > len(columns):  # some heading has nothing beneath it
        columns += [
            [*m.span()] for m in headings if not any(a < m.end() and m.start() < b for a, b in columns)
        ]
        columns.sort()
    starts = [start for start, _ in columns]
    placed = {}
    for i, matches in found.items():
        row = [""] * len(columns)
        for match in matches:
            after = bisect_right(starts, match.start())
            near = range(max(after - 1, 0), min(after + 1, len(columns)))
            j = max(near, key=lambda j: min(columns[j][1], match.end()) - max(columns[j][0], match.start()))
            if row[j] and i not in above and _is_value(match[0]):
                return None
            row[j] = f"{row[j]} {match[0]}".strip().strip('"')
        placed[i] = row
    return None if any("" in placed[i][1:] for i in above) else placed
