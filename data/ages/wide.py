"""Tables at age: with a column for each age, with a column for each year, or in long form."""

import re
from dataclasses import replace
from itertools import pairwise

from gadus.data import limits
from gadus.data.cells import NAN, Cell, is_missing, is_number, listed, number, quoted, spans, text
from gadus.data.errors import DataError
from gadus.data.formats.lowestoft import AtAge
from gadus.data.headers import is_total, key
from gadus.data.options import Options
from gadus.data.tables.dating import dated_rows
from gadus.data.tables.layout import Block
from gadus.data.tables.numbers import numbers, without_sentinels
from gadus.data.tables.selection import is_text, segments

_AGE = re.compile(
    r"(?:age|aldur|alder|[axn])?[ _.-]?(\+|>=|≥)?(\d{1,3})(?:\.0)?[ _]?(\+|\.|plus|p|gp|pg)?(?: ?\(.*\))?",
    re.I,
)


def age_of(label: Cell) -> tuple[int, bool] | None:
    """The age that a label names, and whether it is a plus group. R turns 10+ into X10. with a point."""
    value = None if text(label).endswith(".") or text(label).startswith("+") else number(label)
    match = _AGE.fullmatch(text(label if value is None else value))
    return (int(match[2]), bool(match[1] or match[3])) if match else None


def _is_plus(label: Cell) -> bool:
    return re.fullmatch(r"\+ ?(gp|group)?|plus ?(gp|group)?", text(label), re.IGNORECASE) is not None


def _ages(labels: list[Cell]) -> dict[Cell, tuple[int, bool]]:
    ages = {label: age for label in labels if (age := age_of(label))}
    oldest = max((age for age, _ in ages.values()), default=None)
    return ages | {label: (oldest + 1, True) for label in labels if oldest is not None and _is_plus(label)}


def _age_column(block: Block) -> int | None:
    for j in block.having("age") or (block.having("series") if block.across else []):
        labels = [label for label in set(block.column(j)) if label != ""]
        if len(_ages(labels)) > max(1, len(labels) / 2):
            return j
    return None


def is_at_age(block: Block) -> bool:
    if (j := _age_column(block)) is not None:
        years = [row[k] for k in block.having("year")[:1] for row in block.rows]
        return len(set(years)) < len(years) or j == 0
    ages = sorted(age for age, _ in _ages(list(block.header)).values())
    named = sum(map(bool, block.header))
    return (
        len(ages) >= 3
        and len(ages) >= named - 3
        and ages[-1] - ages[0] < 2 * len(ages)
        and not block.having("catch")
    )


def value_columns(block: Block) -> list[str]:
    """The quantities of a long table; none for a wide one."""
    j = _age_column(block)
    if j is None:
        return []
    aside = {j, *block.having("year", "stock", "vintage", "unit", "period")}
    columns = [k for k, name in enumerate(block.header) if k not in aside and name and not is_text(block, k)]
    return [block.header[k] for k in columns if not all(map(is_missing, block.column(k)))]


def read_at_age(block: Block, options: Options, column: str | None = None) -> AtAge:
    """`column` is the quantity to take from a long table."""
    if not is_at_age(block):
        raise DataError(
            f"{block.source}: not a table at age. It needs a column for each age, or a column named age; "
            f"it has {listed(block.header)}."
        )
    block, times = dated_rows(segments(block)[0], options)
    if not times:
        raise DataError(f"{block.source}: no rows in the years that `[data] years` asks for.")
    remarks = block.remarks
    _refuse_overflow(block)
    if (j := _age_column(block)) is None:
        ages = _ages(list(block.header[1:]))
        columns = [k for k, name in enumerate(block.header) if k and name in ages]
        entries = [
            (i, ages[block.header[k]], v) for k in columns for i, v in _values(block, k, options).items()
        ]
        _refuse_lost_ages(block, columns, [age for age, _ in ages.values()])
        if others := [name for name in block.header[1:] if name and name not in ages]:
            remarks.append(f"Not ages, and left out: {listed(others)}.")
    else:
        ages = _ages(block.column(j))
        values = _values(block, _quantity(block, column), options)
        for i in values:
            if block.rows[i][j] not in ages and not is_total(text(block.rows[i][j])):
                raise DataError(f"{block.place(i)}: {quoted(block.rows[i][j])} is not an age.")
        entries = [(i, ages[block.rows[i][j]], v) for i, v in values.items() if block.rows[i][j] in ages]
        if block.across:
            remarks.append("The table had ages down and years across, and was turned round.")
    cells: dict[tuple[int, int], float] = {}
    for i, (age, _), value in entries:
        if cells.setdefault((times[i].year, age), value) != value:
            raise DataError(
                f"{block.place(i)}: a second value for age {age} in {times[i].year}. Remove one, or choose "
                "rows "
                "with `[data] where`."
            )
    marked = {times[i].year: age for i, (age, plus), _ in sorted(entries, reverse=True) if plus}
    return replace(_filled(block, cells, set(ages.values()), marked), name=column or "")


def _refuse_lost_ages(block: Block, columns: list[int], ages: list[int]) -> None:
    """A column of values among the ages, or one beside them that may be the next age, cannot be left out."""
    if not columns:
        return
    for k in range(max(columns[0] - 1, 1), min(columns[-1] + 2, len(block.header))):
        name, cells = block.header[k], block.column(k)
        if k in columns or all(map(is_missing, cells)):
            continue
        if columns[0] < k < columns[-1]:
            raise DataError(f"{block.source}: {quoted(name)}, among the ages, is not an age.")
        next_age = str(min(ages) - 1 if k < columns[0] else max(ages) + 1)
        named = re.findall(r"\d+", name) == [next_age] or re.search(r"(?i)\bolder\b", name)
        values = [value for cell in cells if (value := number(cell)) is not None]
        counts_rows = all(b - a == 1 for a, b in pairwise(values))
        if any(map(is_number, cells)) and (named or not (name or (values and counts_rows))):
            raise DataError(
                f"{block.source}: the column {quoted(name) if name else 'with no header'} may be age "
                f"{next_age}. Head it {next_age}, or {next_age}+ if it is a plus group, or remove it."
            )


def _refuse_overflow(block: Block) -> None:
    """A number just past the last header, in some rows only, was pushed there by a cell too many."""
    after = max(k for k, name in enumerate(block.header) if name) + 1
    cells = block.column(after) if after < len(block.header) else []
    rows = [i for i, cell in enumerate(cells) if is_number(cell)]
    if 0 < len(rows) < len(cells):
        raise DataError(
            f"{block.place(rows[0])}: {quoted(cells[rows[0]])} stands past the last header. Remove the cell "
            "that is too many, or give that column a header."
        )


def _values(block: Block, j: int, options: Options) -> dict[int, float]:
    said: list[str] = []
    values = numbers(block, j, options, said)
    kept = without_sentinels(block, j, values, [])
    block.remarks += said + ["Took negative marks such as -1 as missing."] * (len(kept) < len(values))
    return kept


def _quantity(block: Block, column: str | None) -> int:
    names = value_columns(block)
    given = [j for j in block.having("value") if block.headings[j].given]
    if column is not None and (j := block.search(column)) is not None:
        return j
    if column is not None:
        raise block.absent(column, "columns")
    measured = [name for name in names if key(name) not in ("cv", "se", "sd")]
    if given or len(measured) == 1:
        return given[0] if given else block.header.index(measured[0])
    raise DataError(
        f"{block.source}: holds {len(names)} quantities at age ({listed(names)}). Choose one with "
        '`[data] columns = { value = "..." }`.'
    )


def _filled(
    block: Block, cells: dict[tuple[int, int], float], labels: set[tuple[int, bool]], marked: dict[int, int]
) -> AtAge:
    """`marked` has the youngest age that is labelled as a plus group, by year."""
    if not cells:
        raise DataError(f"{block.source}: the table at age has no values.")
    years = list(range(min(year for year, _ in cells), max(year for year, _ in cells) + 1))
    ages = list(range(min(labels)[0], max(labels)[0] + 1))
    if len(years) > limits.YEARS or len(ages) > limits.AGES:
        raise DataError(f"{block.source}: past the limit of {limits.YEARS:,} years and {limits.AGES} ages.")
    moved = {year: age for year, age in marked.items() if age < ages[-1]}
    if early := [moved[year] for (year, age), value in cells.items() if value and age > moved.get(year, age)]:
        raise DataError(
            f"{block.source}: {early[0]}+ is a plus group, yet there are older ages. Leave it out with "
            "`[data] ignore`."
        )
    values = [[cells.get((year, age), NAN) for age in ages] for year in years]
    if gaps := [y for y in years if any((y, age) not in cells for age in ages if age <= moved.get(y, age))]:
        block.remarks.append(f"Some ages have no value in {spans(gaps)}.")
    plus = max(labels)[1]
    block.remarks += [f"Age {ages[-1]} is a plus group."] * plus
    return AtAge(years, ages, values, plus, remarks=list(dict.fromkeys(block.remarks)), plus_ages=moved)
