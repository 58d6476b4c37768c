"""Lowestoft (VPA suite) files.

A file of one quantity has a title, two integers, the first and last year, the first and last age, and a
code: 1 for a table of years by ages, 2 for one row that holds in every year, 3 for one number, 5 for one
value a year. A tuning file has a title and 100 plus the number of fleets. Each fleet has a name, its years,
two integers and the start and end of its season, its ages, and a row a year that starts with the effort.

The counts in a header are binding: a value, a row or a fleet too many or too few is an error.
"""

import re
from dataclasses import dataclass, field

from gadus.data import limits
from gadus.data.cells import FIRST_YEAR, LAST_YEAR, NAN, is_missing, number, quoted, text
from gadus.data.errors import DataError
from gadus.data.options import DEFAULT, Options

_COMMENT = re.compile(r"(?:^|(?<=[\s,]))(?:!|#(?!N/A)).*", re.IGNORECASE)
_INNER_COMMA = re.compile(r"\d+,\d+")


@dataclass
class AtAge:
    """Values over consecutive years and ages, with NaN for missing."""

    years: list[int]
    ages: list[int]
    values: list[list[float]]
    plus_group: bool = False
    name: str = ""
    remarks: list[str] = field(default_factory=list)
    effort: list[float] | None = None
    """A tuning fleet's effort, by year."""
    season: tuple[float, float] | None = None
    """A tuning fleet's start and end, as fractions of the year."""
    yearly: bool = False
    """Whether the file holds one value a year, repeated here for each age."""
    plus_ages: dict[int, int] = field(default_factory=dict)
    """For the years in which an earlier age than the last is marked as the plus group: that age."""


@dataclass
class _Line:
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        return self.text.replace(",", " ").split()

    def leading(self, count: int) -> list[float] | None:
        """The first numbers of a header line, which may end in a comment."""
        values = [number(field) for field in self.fields[:count]]
        return (
            [value for value in values if value is not None]
            if len(values) == count and None not in values
            else None
        )

    def is_row(self) -> bool:
        return all(number(cell) is not None or is_missing(cell) for cell in self.fields)

    def is_years(self) -> bool:
        return self.span(FIRST_YEAR, LAST_YEAR) is not None and self.leading(3) is None

    def span(self, low: int, high: int) -> list[int] | None:
        pair = self.leading(2)
        if pair is None or not all(map(float.is_integer, pair)) or not low <= pair[0] <= pair[1] <= high:
            return None
        return list(range(int(pair[0]), int(pair[1]) + 1))


def _lines(content: str) -> list[_Line]:
    """The title, which may be blank, and then the lines that are not empty."""
    title, *rest = content.split("\n")
    return [_Line(1, title), *(_Line(n, line) for n, line in enumerate(rest, 2) if line.strip(" \t,"))]


def _kind(lines: list[_Line]) -> str:
    if len(lines) < 6 or lines[1].leading(1) is None or lines[1].span(FIRST_YEAR, 10**6):
        return ""
    if (lines[1].leading(1) or [0])[0] >= FIRST_YEAR:
        return ""
    if lines[2].span(FIRST_YEAR, LAST_YEAR) and lines[3].span(-1, limits.AGES) and lines[4].leading(1):
        return "quantity"
    if lines[3].span(FIRST_YEAR, LAST_YEAR) and lines[4].leading(4) and lines[5].span(-1, limits.AGES):
        return "tuning"
    return "tuning" if _fleet_count(lines) and not lines[2].is_row() and lines[3].is_years() else ""


def _fleet_count(lines: list[_Line]) -> int | None:
    """None where the second line holds some other number, as it may in a file for SAM."""
    count = (lines[1].leading(1) or [0])[0] - 100
    return int(count) if 1 <= count <= limits.INDICES else None


def kind_of(content: str) -> str:
    """Either "quantity" or "tuning", or "" for text that is not a Lowestoft file."""
    return _kind(_lines(content[:20_000]))


def codes(content: str) -> tuple[float, float]:
    """For a file of one quantity: the number of that quantity (1 is landings), and the code of its layout."""
    lines = _lines(content[:20_000])
    return (lines[1].leading(2) or [0, 0])[1], (lines[4].leading(1) or [0])[0]


def _cells(line: _Line, source: str, decimal: str | None) -> list[str]:
    """Commas may separate values. Where spaces do that, a comma between digits is part of a number."""
    content = _COMMENT.sub("", line.text)
    if inner := _INNER_COMMA.search(content):
        cells = content.split()
        whole = [number(cell, decimal if decimal and "," in cell else ".") for cell in cells]
        if decimal and all(v is not None or is_missing(c) for c, v in zip(cells, whole, strict=True)):
            return ["NA" if value is None else text(value) for value in whole]
        if re.search(r"\d\s+[-\d]", content):
            raise DataError(
                f"{source}, line {line.number}: {quoted(inner[0])} could be one number or two. Write "
                'decimals with a point, or set `[data] decimal = ","`.'
            )
    return content.replace(",", " ").split()


def _values(line: _Line, source: str, options: Options) -> list[float]:
    """A line's numbers, up to any comment. A negative number means a missing value."""
    values, cells = [], _cells(line, source, options.decimal)
    codes = {text(code if isinstance(code, str) else float(code)) for code in options.missing}
    for position, cell in enumerate(cells):
        value = number(cell)
        if cell in codes or (value is not None and text(value) in codes):
            value = None
        elif value is None and not is_missing(cell):
            if not cell[0].isdigit() and all(number(later) is None for later in cells[position:]):
                break
            raise DataError(f"{source}, line {line.number}: {quoted(cell)} is not a number.")
        values.append(NAN if value is None or value < 0 else value)
    return values


def _table(
    lines: list[_Line], years: list[int], width: int, source: str, options: Options
) -> list[list[float]]:
    """A row of `width` values for each of `years`. `lines` starts with the header's last line.

    A row may be wrapped, but starts on a new line. It may start with its year.
    """
    found = [(line.number, values) for line in lines[1:] if (values := _values(line, source, options))]
    rows, lengths = len(years), {len(values) for _, values in found}
    wanted = f"the header calls for {rows} row{'s' * (rows > 1)} of {width} value{'s' * (width > 1)}"
    if rows > 1 and [values[0] for _, values in found] == years:
        found = [(place, values[1:]) for place, values in found]
        wanted += " after the year"
    elif 1 < width == len(found) != rows and lengths == {rows}:
        raise DataError(
            f"{source}: the table is the wrong way round. It needs a row for each of {rows} years."
        )
    elif width == 1 == len(found) and lengths == {rows}:
        return [[value] for value in found[0][1]]
    table: list[list[float]] = []
    row: list[float] = []
    start = place = lines[0].number
    for place, values in found:
        if len(table) == rows:
            raise DataError(f"{source}, line {place}: {wanted}, and this is one row more.")
        start = start if row else place
        if len(row) + len(values) > width or (len(found) == rows and len(values) < width):
            raise DataError(f"{source}, line {start}: {wanted}, but this row has {len(row or values)}.")
        if len(row := row + values) == width:
            table, row = [*table, row], []
    if row:
        raise DataError(f"{source}, line {start}: {wanted}, but this row has {len(row)}.")
    if len(table) < rows:
        raise DataError(f"{source}, line {place}: {wanted}, but the table ends here, after {len(table)}.")
    return table


def read_quantity(content: str, source: str, options: Options = DEFAULT) -> AtAge:
    lines = _lines(content)
    years, ages = lines[2].span(FIRST_YEAR, LAST_YEAR) or [], lines[3].span(-1, limits.AGES) or []
    code = codes(content)[1]
    shapes = {1: (years, len(ages)), 2: (years[:1], len(ages)), 3: (years[:1], 1), 5: (years, 1)}
    if code not in shapes:
        raise DataError(
            f"{source}, line {lines[4].number}: the Lowestoft code is {code:g}, not 1, 2, 3 or 5."
        )
    remarks = [
        f"A Lowestoft file of code {code:g}. The format does not say whether the last age is a plus group."
    ]
    table = _table(lines[4:], *shapes[int(code)], source, options)
    rows = [row * (len(ages) // len(row)) for row in table]
    values = [list(rows[i % len(rows)]) for i in range(len(years))]
    # The format cannot mark a plus group. SAM takes the last age to be one, unless it is told otherwise.
    name, yearly = lines[0].text.strip(), code == 5
    return AtAge(years, ages, values, plus_group=not yearly, name=name, remarks=remarks, yearly=yearly)


def read_tuning(content: str, source: str, options: Options = DEFAULT) -> list[AtAge]:
    """Each fleet's catch at age per unit of effort."""
    lines = _lines(content)

    def starts_fleet(i: int) -> bool:
        headed = i + 3 < len(lines) and lines[i + 2].leading(4) and lines[i + 3].span(-1, limits.AGES)
        return lines[i + 1].is_years() and bool(headed or not lines[i].is_row())

    starts = [i for i in range(2, len(lines) - 1) if i == 2 or starts_fleet(i)]
    if len(starts) > limits.INDICES:
        raise DataError(f"{source}: more than the limit of {limits.INDICES} fleets.")
    stops = [*starts[1:], len(lines)]
    fleets = [_fleet(lines[i:j], source, options) for i, j in zip(starts, stops, strict=True)]
    if (count := _fleet_count(lines)) not in (None, len(fleets)):
        raise DataError(
            f"{source}, line {lines[1].number}: the header calls for {count} fleets, but there are "
            f"{len(fleets)}. Write {100 + len(fleets)} there, if those are all."
        )
    return fleets


def _fleet(lines: list[_Line], source: str, options: Options) -> AtAge:
    name = lines[0].text.strip(" \t,")
    source = f"{source}, fleet {quoted(name)}"
    if len(lines) < 4:
        raise DataError(f"{source}, line {lines[-1].number}: ends before its years, season and ages.")
    years, ages = lines[1].span(FIRST_YEAR, LAST_YEAR) or [], lines[3].span(-1, limits.AGES)
    cells = [number(cell) for cell in _cells(lines[2], source, options.decimal)]
    timing = cells[: (*cells, None).index(None)]
    begin, end = (value or 0.0 for value in timing[2:]) if len(timing) == 4 else (NAN, NAN)
    if not 0 <= begin <= end <= 1:
        raise DataError(
            f"{source}, line {lines[2].number}: needs four numbers. The last two are the start and the end "
            "of the season, which must lie between 0 and 1, as in `1 1 0.5 0.75`."
        )
    if ages is None or lines[3].leading(3):
        raise DataError(f"{source}, line {lines[3].number}: needs the first and the last age.")
    remarks = ["Age -1 marks an index of biomass."] * (ages[0] < 0)
    ages = ages[:1] if ages[0] < 0 else ages
    table = _table(lines[3:], years, len(ages) + 1, source, options)
    values = [[value / effort if effort > 0 else NAN for value in row] for effort, *row in table]
    effort = [row[0] for row in table]
    if set(effort) != {1}:
        remarks.append("The values are divided by the effort.")
    return AtAge(years, ages, values, name=name, remarks=remarks, effort=effort, season=(begin, end))
