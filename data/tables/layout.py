"""Find the table in a grid: its header, beneath any titles, and whether years are rows or columns."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median_high

from gadus.data import limits, units
from gadus.data.cells import Cell, decimal_mark, is_missing, is_number, listed, number, quoted, text, time
from gadus.data.errors import DataError
from gadus.data.formats.grid import Grid
from gadus.data.headers import CATCHES, MEASURES, Heading, key, labels_rows, understand, words

_SEARCHED = 300
"""Rows searched for the header."""


@dataclass
class Block:
    """One header and the rows beneath it, all of the header's length."""

    source: str
    header: list[str]
    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str = ""
    decimal_marks: set[str] = field(default_factory=set)
    """The decimal marks that appear without ambiguity in some cell of the file."""
    unit: str = ""
    """A unit of weight that a title or a note states."""
    money: tuple[str, ...] = ()
    """The units of money that they state."""
    above: list[list[Cell]] = field(default_factory=list)
    """The rows above the header."""
    across: bool = False
    """Whether the file had its years across the top. They are now a column, beside `value`."""
    given: dict[str, Heading] = field(default_factory=dict)
    """Headers whose meaning is set by an option or a known format."""
    remarks: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """Header -> why its column is not used, should it not be. Blocks cut from one table share this."""

    labels: dict[str, str] = field(default_factory=dict)
    """Header -> what its column tells of each row, such as "year" or "fleet". Shared like `notes`."""

    def note(self, header: str, why: str) -> None:
        self.notes[header] = why

    @property
    def headings(self) -> list[Heading]:
        return [self.given.get(name) or understand(name) for name in self.header]

    def column(self, j: int) -> list[Cell]:
        return [row[j] for row in self.rows]

    def having(self, *roles: str) -> list[int]:
        return [j for j, heading in enumerate(self.headings) if heading.role in roles]

    def dividing(self, keys: list[int]) -> list[int]:
        """The columns of places, vessels and the like, if the rows repeat without them."""
        if len({tuple(row[j] for j in keys) for row in self.rows}) == len(self.rows):
            return []
        return [
            j
            for j, heading in enumerate(self.headings)
            if j not in keys and labels_rows(heading.text) and not heading.given
            if (heading.companion == "code" and heading.role not in MEASURES)
            or not any(map(is_number, self.column(j)))
        ]

    def search(self, name: str) -> int | None:
        """The column with this header, whatever its case, spacing or unit."""
        exact = [j for j, header in enumerate(self.header) if header == name]
        alike = [j for j, header in enumerate(self.header) if key(name) and key(header) == key(name)]
        bare = [
            j for j, h in enumerate(self.header) if key(name) and key(re.split(r"[(\[]", h)[0]) == key(name)
        ]
        return next(iter(exact or alike or bare), None)

    def absent(self, name: str, setting: str) -> DataError:
        found = listed(filter(None, self.header), 40)
        return DataError(
            f"{self.source}: no column {quoted(name)}, which `[data] {setting}` names. There are {found}."
        )

    def take(self, rows: list[int]) -> "Block":
        kept = [self.rows[i] for i in rows]
        return replace(self, rows=kept, lines=[self.lines[i] for i in rows], remarks=list(self.remarks))

    def only(self, columns: list[int]) -> "Block":
        rows = [[row[j] for j in columns] for row in self.rows]
        return replace(self, header=[self.header[j] for j in columns], rows=rows, remarks=list(self.remarks))

    def place(self, i: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[i]}"


def find_block(grid: Grid) -> Block:
    """The grid's table."""
    top, first, across = _locate(grid)
    block = _across(grid, top) if across else _down(grid, top, first)
    block.decimal_marks = {decimal_mark(cell) for row in block.rows for cell in row} & {".", ","}
    block.above = grid.rows[: max(top, 0)]
    outside = block.above + [row for row in grid.rows[top + 1 :][-60:] if _filled(row) == 1]
    stated = _stated_units([text(cell) for row in outside for cell in row if cell != ""])
    weights = set(filter(None, map(units.weight, stated)))
    block.unit = weights.pop() if len(weights) == 1 else ""
    block.money = tuple({str(units.money(unit)._replace(rest=())) for unit in stated if units.is_money(unit)})
    if top > 0:
        block.remarks.append(f"The header is on line {grid.lines[top]}; what stands above it is not data.")
    return block


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _at(row: list[Cell], j: int) -> Cell:
    return row[j] if j < len(row) else ""


def _locate(grid: Grid) -> tuple[int, int, bool]:
    """The header's row (-1 if none), the first row of data, and whether the header holds the years."""
    rows = grid.rows[:_SEARCHED]
    for i, row in enumerate(rows):
        if _years_across(row) and any(any(map(is_number, below)) for below in rows[i + 1 : i + 4]):
            return i, i + 1, True
        if (first := _first_under_year(rows, i)) is not None:
            return i, first, False
        if i + 2 < len(rows) and _starts_years(rows[i : i + 3]):
            beneath_header = i > 1 and _is_header(rows[i - 2]) and _has_only_units(rows[i - 1])
            return i - 1 - beneath_header, i, False
    for i, row in enumerate(rows):
        if _is_data(row) and all(map(_is_data, rows[i + 1 : i + 2])) and i > 0 and _is_header(rows[i - 1]):
            return i - 1, i, False
    for i, row in enumerate(rows[:-1]):
        if _is_header(row) and any(map(is_number, rows[i + 1])):
            return i, i + 1, False
    start = listed(cell for cell in rows[0] if cell != "") if rows else "nothing"
    raise DataError(f"{grid.source}: found no rows of numbers beneath a header. It starts with {start}.")


def _is_header(row: list[Cell]) -> bool:
    return _filled(row) >= 2 and not any(map(is_number, row))


def _is_data(row: list[Cell]) -> bool:
    return sum(map(is_number, row)) >= 2


def _years_across(row: list[Cell]) -> bool:
    cells = [cell for cell in row if cell != ""]
    times = [time(cell) for cell in cells]
    years = [found.year for found in times if found]
    if len(set(years)) < 3 or any(is_number(c) and not found for c, found in zip(cells, times, strict=True)):
        return False
    ordered = sorted(set(years))
    steps = sorted(b - a for a, b in pairwise(ordered))
    labelled = row[0] == "" or times[0] is None
    return steps[len(steps) // 2] <= (5 if labelled else 1) and len(years) >= len(cells) / 2


def _first_under_year(rows: list[list[Cell]], i: int) -> int | None:
    """If row i names a year column that has years beneath it, the first row of data."""
    if _filled(rows[i]) < 2:
        return None
    for j, cell in enumerate(rows[i]):
        if not isinstance(cell, str) or understand(cell).role != "year":
            continue
        for k in range(i + 1, min(i + 4, len(rows))):
            shifted = len(rows[k]) == len(rows[i]) + 1 and time(_at(rows[k], j + 1))
            below = _at(rows[k], j)
            if time(below) or is_number(below) or shifted:
                return None if _years_across(rows[k]) and not time(below) else k
            if (
                (below != "" or _is_whole_header(rows[i], rows[k]))
                and any(map(is_number, rows[k]))
                and any(time(_at(r, j)) for r in rows[k + 1 : k + 2])
            ):
                return k  # a row of data whose year cannot be read
            roles = {understand(text(label)).role for label in rows[k]}
            if (
                "year" in roles
                and (roles & MEASURES - {"weight", "revenue"} or "" in roles)
                and not _is_units(rows[k])
            ):
                break  # that row is the header, and this one a title
    return None


def _is_whole_header(row: list[Cell], below: list[Cell]) -> bool:
    """Whether a header names a series and every column, so that numbers beneath it are no part of it."""
    named = any(understand(text(cell)).role in MEASURES for cell in row)
    return named and "" not in row and len(set(row)) == len(row) >= len(below) and _is_data(below)


def _is_units(row: list[Cell]) -> bool:
    return sum(units.is_unit(text(cell)) for cell in row) >= _filled(row) / 2


def _has_only_units(row: list[Cell]) -> bool:
    """Whether a row has a dash under the year, and otherwise only dashes and units."""
    dashed = row[0] != "" and is_missing(row[0])
    return dashed and all(is_missing(cell) or units.is_unit(text(cell)) for cell in row)


def _starts_years(rows: list[list[Cell]]) -> bool:
    """Whether one of the first columns holds a sequence of years that starts in the first row."""
    for j in range(min(3, len(rows[0]))):
        years = [found.year for row in rows if (found := time(_at(row, j)))]
        steps = {b - a for a, b in pairwise(years)}
        if len(years) == 3 and steps in ({1}, {-1}) and any(_filled(row) > 1 for row in rows):
            return True
    return False


def _down(grid: Grid, top: int, first: int) -> Block:
    rows, lines = grid.rows[first:], grid.lines[first:]
    remarks = list(grid.remarks)
    if top < 0:
        header = [f"column {j + 1}" for j in range(max(map(len, rows)))]
        remarks.append(
            "No header: the columns are called 'column 1' and so on. Name them with `[data] columns`."
        )
    else:
        touching = top > 0 and grid.lines[top - 1] == grid.lines[top] - 1
        header = _header(grid.rows[top - 1] if touching else [], grid.rows[top], grid.rows[top + 1 : first])
    data = [row for row in rows if _is_data(row)]
    if data and all(len(row) == len(header) + 1 for row in data) and _row_names(header, data):
        header.insert(0, "")  # R writes no header above its row names
    block = Block(grid.source, header, [], lines, grid.delimiter, remarks=remarks)
    width = len(header)
    usual = min(map(len, data), default=width)
    for i, row in enumerate(rows):
        if len(row) != width and _is_data(row) and not text(row[0]).startswith("#"):
            _check_length(block, i, row, usual)
            if block.delimiter:
                _check_places(block, i, rows)
        block.rows.append(row if len(row) == width else (row + [""] * width)[:width])
    return block


def _row_names(header: list[str], data: list[list[Cell]]) -> bool:
    named = [j for j, name in enumerate(header) if understand(name).role == "year"]
    if named:
        return all(time(row[named[0] + 1]) for row in data) and not all(time(row[named[0]]) for row in data)
    years = all(time(row[0]) for row in data) and any(row[-1] != "" for row in data)
    return years or [text(row[0]) for row in data] == [str(i + 1) for i in range(len(data))]


def _check_length(block: Block, i: int, row: list[Cell], usual: int) -> None:
    width = len(block.header)
    split_number = len(row) > max(usual, width) and any(
        re.fullmatch(r"\d{3}", text(cell)) for cell in row[2:]
    )
    if _filled(row[width:]) or (block.delimiter == "," and split_number):
        cause = {
            ",": "A comma inside a number or a name needs quotes around it",
            " ": "A space inside a number or a name splits it",
        }.get(block.delimiter, "Give every column a header")
        raise DataError(f"{block.place(i)}: {len(row)} fields under a header of {width}. {cause}.")
    if block.delimiter == " " and len(row) < width:
        raise DataError(
            f"{block.place(i)}: {len(row)} values under {width} header words ({listed(block.header)}). "
            "Write NA for missing values, and headers without spaces."
        )


def _check_places(block: Block, i: int, rows: list[list[Cell]]) -> None:
    """A line that has more or fewer fields than those around it must not have lost or gained one midway.

    It has not if its last number is nearer to the numbers of its own column than to those of any other.
    """
    row, width = rows[i], len(block.header)
    around = [other for other in rows[max(i - 3, 0) : i + 4] if other is not row and _is_data(other)]
    usual = median_high(map(len, around)) if around else len(row)
    if len(row) == usual or any(
        len(other) == len(row) for other in rows[max(i - 1, 0) : i + 2] if other is not row
    ):
        return

    def size(cell: Cell) -> float | None:
        value = number(cell) or number(cell, ",")
        return math.log(abs(value)) if value else None

    def distance(j: int, k: int) -> float:
        sizes = [found for other in around if (found := size(_at(other, k))) is not None]
        own = size(row[j])
        return min(abs(own - found) for found in sizes) if sizes and own is not None else math.inf

    filled = [j for j, cell in enumerate(row) if size(cell) is not None]
    moved = usual - len(row)
    for j in filled[-1:]:
        others = [j + step for step in (range(1, moved + 1) if moved > 0 else range(moved, 0))]
        elsewhere = min((distance(j, k) for k in others if 0 < k < width), default=math.inf)
        if (moved > 0 and elsewhere < distance(j, j) + math.log(2)) or (
            moved < 0 and distance(j, j) > math.log(2)
        ):
            raise DataError(
                f"{block.place(i)}: {len(row)} fields, where the lines around it have {usual}, so "
                f"{quoted(row[j])} may not belong under {quoted(block.header[j])}. Give the line a field for "
                "each column, with nothing in those that are missing."
            )


def _spread(row: list[Cell], width: int) -> list[str]:
    """Repeat each label in the empty cells to its right, which were one merged cell."""
    labels = [""]
    for j in range(width):
        labels.append(text(_at(row, j)) or labels[-1])
    return labels[1:]


def _header(above: list[Cell], row: list[Cell], below: list[list[Cell]]) -> list[str]:
    """One header from a row of groups above it, and rows of units or of further names below."""
    header = [" ".join(text(cell).split()) for cell in row]
    if header[0].startswith("#") and len(header[0]) > 1:
        header[0] = header[0].lstrip("# ")
    for extra in below:
        if _filled(extra[1:]) == 0 or text(extra[0]).startswith("#"):
            continue
        header += [""] * (len(extra) - len(header))
        groups = _spread(list(header), len(header))
        for j, label in enumerate(map(text, extra)):
            if label and not is_missing(label) and understand(header[j]).role != "year":
                header[j] = (
                    f"{groups[j]} ({label.strip('()[]')})" if units.is_unit(label) else f"{groups[j]} {label}"
                )
    is_groups = len(above) == len(row) and (
        above[0] == "" or understand(text(above[0])).role in ("year", "stock")
    )
    if is_groups and not any(map(is_number, above)):
        for j, group in enumerate(_spread(above, len(header))):
            own, outer = understand(header[j]), understand(group)
            one_word = outer.role in MEASURES and outer.name in ("", "cpue", "survey")
            if not header[j] and above[j] != "" and (one_word or outer.role in ("year", "stock")):
                header[j] = group
            elif header[j] and one_word and own.role in ("", "weight", "se"):
                label = f"({header[j]})" if own.role == "weight" else header[j]
                header[j] = f"{group} {label}"
    return [name.strip() for name in header]


def _across(grid: Grid, top: int) -> Block:
    """Years across the top become long form: the labels, then year, period and value."""
    head, body = grid.rows[top], list(zip(grid.rows[top + 1 :], grid.lines[top + 1 :], strict=True))
    start = next(j for j, cell in enumerate(head) if time(cell))
    data = [row for row, _ in body if any(map(is_number, row))]
    if start == 0 and all(len(row) == len(head) + 1 for row in data):
        head, start = ["", *head], 1
    periods: list[Cell] = []
    if not any(map(is_number, body[0][0])) and sum(not is_missing(c) for c in body[0][0][start:]) > 2:
        periods = body.pop(0)[0]
    years = _spread(head, len(periods)) if periods else [text(cell) for cell in head]
    columns = [j for j in range(start, len(years)) if time(years[j]) and (not periods or periods[j] != "")]
    labels = [j for j in range(start) if any(_at(row, j) != "" for row in data)]
    names = [text(head[j]) for j in labels]
    block = Block(grid.source, [], [], [], grid.delimiter, across=True, remarks=list(grid.remarks))
    carried: list[Cell] = [""] * len(labels)
    for row, line in body:
        if not any(is_number(_at(row, j)) for j in columns):
            continue
        if _filled(row[max(len(head), len(periods)) :]):
            raise DataError(f"{grid.source}, line {line}: {len(row)} fields under a header of {len(head)}.")
        carried = [_at(row, j) if _at(row, j) != "" else old for j, old in zip(labels, carried, strict=True)]
        block.rows += [[*carried, years[j], _at(periods, j), _at(row, j)] for j in columns]
        block.lines += [line] * len(columns)
    if len(block.rows) > limits.CELLS // 4:
        raise DataError(
            f"{grid.source}: past the limit of {limits.CELLS // 4:,} values with years across the top."
        )
    title = [word for row in grid.rows[:top] for cell in row for word in words(text(cell))]
    of_catch = any(understand(word).role in ("catch", "landings") for word in title if len(word) > 3)
    names, value = _label_names(block, names, of_catch)
    block.header = [*names, "year", "period", value]
    block.remarks.append("The years run across the top.")
    return block


def _label_names(block: Block, names: list[str], of_catch: bool) -> tuple[list[str], str]:
    """Headers for the label columns of a table with years across the top, and for its values."""
    kept = ("stock", "unit", "age", "fleet")
    unnamed = [j for j, name in enumerate(names) if understand(name).role not in kept]
    for j in unnamed:
        labels = [understand(text(label)) for label in set(block.column(j))]
        measures = [label for label in labels if label.role in MEASURES]
        among_parts = of_catch and all(label.role in CATCHES and label.name for label in measures)
        if measures and not (among_parts and len(measures) < len(labels) / 2):
            return [
                "series" if k == j else "" if understand(n).role == "year" else n for k, n in enumerate(names)
            ], "value"
    if of_catch and len(unnamed) == len(names) == 2:
        block.remarks.append(
            "The title speaks of catch: took the first label as the stock, the second as its parts."
        )
        return ["stock", "fleet"], "catch"
    if of_catch and not unnamed and "age" not in [understand(name).role for name in names]:
        return names, "catch"
    last = (unnamed or [j for j, name in enumerate(names) if understand(name).role == "fleet"])[-1:]
    return ["series" if [j] == last else name for j, name in enumerate(names)], "value"


def _stated_units(notes: list[str]) -> set[str]:
    """What may be units in the titles and notes: "Catch (tonnes)", "in kt", "Unit:" then "kg"."""
    found: set[str] = set()
    for before, note in pairwise(["", *notes]):
        phrases = re.findall(
            r"[(\[]([^()\[\]]{1,30})[)\]]|(?:\bin|[:,]) ([^,.;:()]{1,30})(?=[,.;]|$)", note[:300]
        )
        candidates = [a or b for a, b in phrases]
        if key(before) in ("unit", "units", "eining", "enhet"):
            candidates.append(note)
        found.update(candidates)
    return found
