"""Lowestoft (VPA suite) files.

A file of one quantity has a title, two integers, the first and last year, the first and last age, and a
code: 1 for a table of years by ages, 2 for one row that holds in every year, 3 for one number, 5 for one
value a year. A tuning file has a title and 100 plus the number of fleets. Each fleet has a name, its years,
two integers and the start and end of its season, its ages, and a row a year that starts with the effort.
"""

from dataclasses import dataclass, field

from gadus.data import limits
from gadus.data.cells import FIRST_YEAR, LAST_YEAR, NAN, is_missing, number, quoted
from gadus.data.errors import DataError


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
    return ""


def kind_of(content: str) -> str:
    """Either "quantity" or "tuning", or "" for text that is not a Lowestoft file."""
    return _kind(_lines(content[:20_000]))


def codes(content: str) -> tuple[float, float]:
    """For a file of one quantity: the number of that quantity (1 is landings), and the code of its layout."""
    lines = _lines(content[:20_000])
    return (lines[1].leading(2) or [0, 0])[1], (lines[4].leading(1) or [0])[0]


def _values(line: _Line, source: str) -> list[float]:
    """A line's numbers, up to any comment. A negative number means a missing value."""
    values = []
    for position, cell in enumerate(line.fields):
        value = number(cell)
        if value is None and not is_missing(cell):
            comment = cell[0] in "#!" or not any(
                number(later) is not None for later in line.fields[position:]
            )
            if comment and not cell[0].isdigit():
                break
            raise DataError(f"{source}, line {line.number}: {quoted(cell)} is not a number.")
        values.append(NAN if value is None or value < 0 else value)
    return values


def _table(lines: list[_Line], rows: int, width: int, source: str, remarks: list[str]) -> list[list[float]]:
    """`rows` rows of `width` values, from lines that may be wrapped or have values beyond the last age."""
    found = [values for line in lines if (values := _values(line, source))]
    if (
        len(found) >= rows
        and min(map(len, found[:rows])) >= width
        and (width > 1 or max(map(len, found)) == 1)
    ):
        if max(map(len, found[:rows])) > width or len(found) > rows:
            remarks.append(
                "There are more values than the stated years and ages call for; the rest are left out."
            )
        return [values[:width] for values in found[:rows]]
    if 1 < width == len(found) and {len(values) for values in found} == {rows}:
        raise DataError(
            f"{source}: the table is the wrong way round. It needs a row for each of {rows} years."
        )
    flat = [value for values in found for value in values]
    if len(flat) != rows * width:
        short = next((line for line in lines[:rows] if len(_values(line, source)) < width), None)
        place = f"{source}, line {short.number}" if short and len(found) == rows else source
        raise DataError(
            f"{place}: the header calls for {rows} rows of {width} values, but there are {len(flat)} values."
        )
    return [flat[i * width : (i + 1) * width] for i in range(rows)]


def read_quantity(content: str, source: str) -> AtAge:
    lines = _lines(content)
    years, ages = lines[2].span(FIRST_YEAR, LAST_YEAR) or [], lines[3].span(-1, limits.AGES) or []
    code = codes(content)[1]
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if code not in shapes:
        raise DataError(
            f"{source}, line {lines[4].number}: the Lowestoft code is {code:g}, not 1, 2, 3 or 5."
        )
    remarks = [
        f"A Lowestoft file of code {code:g}. The format does not say whether the last age is a plus group."
    ]
    table = _table(lines[5:], *shapes[int(code)], source, remarks)
    rows = [row * (len(ages) // len(row)) for row in table]
    values = [list(rows[i % len(rows)]) for i in range(len(years))]
    # The format cannot mark a plus group. SAM takes the last age to be one, unless it is told otherwise.
    name, yearly = lines[0].text.strip(), code == 5
    return AtAge(years, ages, values, plus_group=not yearly, name=name, remarks=remarks, yearly=yearly)


def read_tuning(content: str, source: str) -> list[AtAge]:
    """Each fleet's catch at age per unit of effort."""
    lines = _lines(content)

    def starts_fleet(i: int) -> bool:
        dated = lines[i + 1].span(FIRST_YEAR, LAST_YEAR) and lines[i + 1].leading(3) is None
        return bool(dated and lines[i + 2].leading(4) and lines[i + 3].span(-1, limits.AGES))

    starts = [i for i in range(2, len(lines) - 3) if i == 2 or starts_fleet(i)]
    if len(starts) > limits.INDICES:
        raise DataError(f"{source}: more than the limit of {limits.INDICES} fleets.")
    fleets = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        name = lines[start].text.strip(" \t,")
        years, ages = (
            lines[start + 1].span(FIRST_YEAR, LAST_YEAR) or [],
            lines[start + 3].span(-1, limits.AGES) or [],
        )
        _, _, begin, end = lines[start + 2].leading(4) or [0.0] * 4
        if not (0 <= begin <= 1 and 0 <= end <= 1):
            raise DataError(f"{source}, line {lines[start + 2].number}: the season must lie between 0 and 1.")
        remarks: list[str] = []
        if ages[0] < 0:
            ages = ages[:1]
            remarks.append("Age -1 marks an index of biomass.")
        table = _table(
            lines[start + 4 : stop], len(years), len(ages) + 1, f"{source}, fleet {quoted(name)}", remarks
        )
        values = [[value / effort if effort > 0 else NAN for value in row] for effort, *row in table]
        effort = [row[0] for row in table]
        if set(effort) != {1}:
            remarks.append("The values are divided by the effort.")
        fleets.append(
            AtAge(years, ages, values, name=name, remarks=remarks, effort=effort, season=(begin, end))
        )
    return fleets
