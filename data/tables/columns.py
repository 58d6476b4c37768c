"""A table's columns as series, each with its role, its unit and its errors."""

import re
from dataclasses import replace

from gadus.data import units
from gadus.data.cells import is_missing, is_number, listed, quoted, text
from gadus.data.errors import DataError
from gadus.data.headers import CATCHES, MEASURES, Heading, key, money_unit, terms, understand
from gadus.data.options import Options
from gadus.data.tables import money, roles
from gadus.data.tables.column_set import ColumnSet
from gadus.data.tables.layout import Block
from gadus.data.tables.numbers import SENTINELS, numbers, signed, without_sentinels
from gadus.data.tables.selection import is_text
from gadus.data.tables.series import Series, Values
from gadus.data.tables.standard_errors import with_errors
from gadus.data.tables.timing import add_dates
from gadus.data.vocabulary import VALUE

_WEIGHTS = (*CATCHES, "biomass", "ssb", "immature")
# The start of a unit column's header -> the roles that it applies to. The spelling "Ladings" is ICES's own.
_UNIT_OF = {
    "catch": CATCHES,
    "landing": CATCHES,
    "totalbiomass": ("biomass",),
    "biomass": ("biomass",),
    "stocksize": ("ssb",),
    "ssb": ("ssb",),
    "price": ("price",),
    "cost": ("cost",),
    "revenue": ("revenue",),
    "value": ("revenue",),
    "money": money.ROLES,
    "recruit": ("recruits",),
}
_MAY_BE_NEGATIVE = {"unallocated", "misreported", "misreporting"}
"""Corrections to the landings."""


def read_series(
    block: Block, columns: list[int], options: Options, role: str, *, years: list[int] | None = None
) -> list[Series]:
    """The numeric ones among these columns. `role` is what the whole file is said to hold, if anything.

    `years` has the year of each row, if this is a stock's yearly table.
    """
    found = _as_numbers(block, columns, options, role)
    as_saved = {series.place: series.values for series in found}
    for series in found:
        series.values = {i: value for i, value in series.values.items() if value not in SENTINELS}
    roles.decide(ColumnSet(found, role, block.remarks, yearly=years is not None), options)
    for series in found:
        if series.role in MEASURES and not _MAY_BE_NEGATIVE.intersection(terms(series.header)):
            series.values = without_sentinels(block, series.place, as_saved[series.place], block.remarks)
        else:
            series.values = signed(series.header, as_saved[series.place], block.remarks)
        if not series.role:
            series.name = series.name or series.header or f"column_{series.place + 1}"
        series.separate = role == "se"
        series.origins = {(series.source, series.header): ""}
        block.note(series.header, roles.why_unused(series, role))
    found = [_with_unit(block, series, options) for series in found]
    found = [money.in_single_units(block, s) if s.role in money.ROLES else s for s in found]
    found = money.with_totals_of_effort(found, block.remarks)
    found = [series for series in found if series.values or series.role == role in ("index", "se")]
    if years is None or role == "covariates":
        return found
    add_dates(block, found, years, role)
    found = [series for series in found if not (series.fixed and series.companion == "date")]
    return found if role == "se" else with_errors(found, options, block.remarks)


def _as_numbers(block: Block, columns: list[int], options: Options, role: str) -> list[Series]:
    """The columns of numbers, with the roles that their headers and the file's role give them."""
    found, words_only, remarks = [], [], block.remarks
    every = block.headings
    numeric = {j: every[j] for j in columns if not is_text(block, j)}
    headings = {j: every[j] for j in columns} | roles.in_file(numeric, role)
    for j, heading in headings.items():
        cells = block.column(j)
        if heading.role == "currency":
            block.labels[heading.text] = "currency"
        if heading.role in ("unit", "currency", "vintage", "year"):
            continue
        if all(map(is_missing, cells)):
            if heading.role == role in ("index", "se"):  # it keeps its place, for pairing by position
                found.append(_series(block, j, heading, {}))
            if heading.role in MEASURES:
                remarks.append(f"{quoted(heading.text)} has no values.")
            block.note(heading.text, "empty")
            continue
        valued = not heading.given and not heading.companion and VALUE.intersection(terms(heading.text))
        if valued and (money.currency_signs(cells) or block.having("currency")):
            heading = replace(heading, role=understand(f"{heading.text} $").role or heading.role)
        percent = all(_is_percentage(text(cell)) for cell in cells if not is_missing(cell))
        if percent and heading.role != "se" and not heading.given:
            heading = replace(heading, role="", companion="share")
        if (j not in numeric and heading.role != "se" and not percent) and (
            heading.role not in MEASURES or not any(text(c)[:1].isdigit() for c in cells)
        ):
            words_only.append(heading.text)
            block.note(heading.text, "text")
            continue
        try:
            values = numbers(block, j, options, remarks)
        except DataError as error:
            if heading.role == "se" and not any(text(c)[:1].isdigit() for c in cells):
                block.note(heading.text, "text")
                continue
            if heading.role in MEASURES or heading.given:
                raise
            remarks.append(f"Left out a column: {error}")
            block.note(heading.text, "not all numbers")
            continue
        first = j <= 1 or not any(not is_text(block, k) for k in range(1, min(j, 4)))
        if first and _is_row_number(heading, values, len(cells)):
            block.note(heading.text, "row numbers")
            remarks.append("Left out a column of row numbers.")
            continue
        found.append(_series(block, j, heading, values))
    if named := list(filter(None, words_only)):
        remarks.append(f"Columns of text, not used as data: {listed(named, 6)}.")
    return found


def _is_percentage(cell: str) -> bool:
    return cell.endswith("%") and is_number(cell[:-1].strip())


def _series(block: Block, j: int, heading: Heading, values: Values) -> Series:
    role, companion = heading.role, heading.companion
    if role == "stock" and key(heading.text) == "stock":
        role = "biomass"
    elif role not in MEASURES:  # numbers under a header for labels, such as "area" or "type", are codes
        label = role not in ("", "value") and not heading.given
        companion = "variance" if key(heading.text) == "var" else "code" if label else companion
        role = ""
    return Series(
        *(heading.text, role, heading.name, heading.unit, values, block.source),
        given=heading.given,
        fixed=heading.fixed,
        companion=companion,
        about=heading.about,
        place=j,
    )


def _is_row_number(heading: Heading, values: Values, rows: int) -> bool:
    unnamed = re.fullmatch(
        r"|unnamed\d*|x\d?|index|row|rownames?|no|nr|id|n|obs|level0|column1", key(heading.text)
    )
    counted = list(values.values())
    if unnamed is None or len(counted) != rows or rows < 3 or heading.given:
        return False
    counts = sorted(counted) == [min(counted) + i for i in range(rows)] and min(counted) in (0, 1)
    anonymous = re.fullmatch(r"|unnamed\d*", key(heading.text))
    return counts or bool(anonymous and len(set(counted)) == rows and all(v.is_integer() for v in counted))


def _with_unit(block: Block, series: Series, options: Options) -> Series:
    """The series with its unit: from `units`, its header, a column of units, or a title, in that order."""
    tidy = "catch" if series.role in CATCHES else series.role or series.name
    for name in (series.header, tidy):
        for column, unit in options.units.items():
            j = block.search(column)
            if column == name or (j is not None and block.header[j] == name):
                return replace(series, unit=unit)
    if series.role in money.ROLES:
        series = replace(series, unit=money_unit(series.header, series.role))
    if series.unit or not series.role:
        return series
    for j in sorted(block.having("unit"), key=lambda j: not block.headings[j].name):
        about = block.headings[j].name
        stated = {i: text(block.rows[i][j]) for i in series.values if not is_missing(block.rows[i][j])}
        bare = money.ROLES if any(map(units.is_money, set(stated.values()))) else _WEIGHTS
        roles = next((roles for start, roles in _UNIT_OF.items() if about.startswith(start)), ())
        own = bool(about) and about == key(series.header)
        if stated and series.role != "index" and (own or series.role in (roles if about else bare)):
            block.labels[block.header[j]] = "unit"
            return _in_one_unit(block, series, stated)
    if series.role in money.ROLES:
        titled = [unit for unit in block.money if bool(units.money(unit).per) == (series.role == "price")]
        return replace(series, unit=titled[0]) if len(titled) == 1 else series
    return replace(series, unit=block.unit) if series.role in _WEIGHTS else series


def _in_one_unit(block: Block, series: Series, stated: dict[int, str]) -> Series:
    target = next(iter(stated.values()))
    factors = {unit: units.factor(unit, target) for unit in set(stated.values())}
    values = dict(series.values)
    for i, unit in stated.items():
        factor = factors[unit]
        if factor is None:
            raise DataError(
                f"{block.place(i)}: {quoted(series.header)} changes unit from '{target}' to '{unit}'."
            )
        values[i] *= factor
    return replace(series, values=values, unit=target)
