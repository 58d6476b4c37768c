"""What `gadus check` shows: how gadus reads a file, or a set of files."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from gadus.data.ages.read import chosen_block, holds_ages, in_years
from gadus.data.ages.wide import read_at_age, value_columns
from gadus.data.cells import NAN, listed, quoted
from gadus.data.errors import DataError
from gadus.data.formats import lowestoft
from gadus.data.formats.export import rows_text
from gadus.data.formats.grid import Grid, load
from gadus.data.formats.lowestoft import AtAge
from gadus.data.headers import key, words
from gadus.data.options import DEFAULT, Options
from gadus.data.read import Table, read_rows, read_stocks, read_table
from gadus.data.tables.absolute import questions
from gadus.data.tables.layout import find_block
from gadus.data.tables.mapping import lines, proposal_for_catch
from gadus.data.tables.programs import is_yearly_lowestoft, lowestoft_totals, read_as_program
from gadus.data.tables.selection import NoYear, SeveralStocks
from gadus.data.vocabulary import KEYWORDS

_IN_NAMES = {
    "se": ("se", "cv", "sd", "error", "errors", "stderr"),
    "index": (*KEYWORDS["index"], "vast", "sdmtmb"),
    "catch": (*KEYWORDS["catch"], *KEYWORDS["landings"]),
    "biomass": ("biomass",),
    "price": ("price", "prices"),
    "cost": ("cost", "costs"),
    "effort": (*KEYWORDS["effort"],),
    "covariates": ("covariates", "covariate", "environment"),
}


def describe(paths: Sequence[Path], options: Options | None = None) -> tuple[str, list[str]]:
    """The tidy table as CSV, and remarks. Several files are joined, on year or on year and age."""
    options = options or DEFAULT
    grids = [load(path, options) for path in paths]
    totals = [all(map(is_yearly_lowestoft, sheets)) for sheets in grids]
    at_age = [all(map(holds_ages, sheets)) for sheets in grids]
    if all(at_age) and totals != [True]:
        return _at_age([grid for sheets in grids for grid in sheets], options)
    at_age = [ages and not yearly for ages, yearly in zip(at_age, totals, strict=True)]
    if any(at_age):
        raise DataError(
            f"{paths[at_age.index(True)].name}: a table at age; check it apart from the yearly tables."
        )
    roles = guess_roles(paths, options)
    said = [f"Took {path.name} as the {role} file." for role, path in roles.items() if role != "file"]
    try:
        table = read_table(roles, options)
    except SeveralStocks:
        return _stocks(read_stocks(roles, options), said)
    except NoYear as fault:
        if len(paths) > 1:
            raise
        table = read_rows(paths[0], options)
        if "catch" in table.columns and not {"price", "cost", "effort"} & set(table.columns):
            raise
        said.append(
            f"{fault} As it is, it can serve as a demand or cost table, whose rows are days or trips."
        )
    return rows_text(list(table.columns), zip(*table.columns.values(), strict=True)), said + _about(table)


def _about(table: Table) -> list[str]:
    years = table.columns.get("year")
    size = (
        f"{len(years)} years, {years[0]}-{years[-1]}"
        if years
        else f"{len(next(iter(table.columns.values())))} rows"
    )
    stock = f"Stock {quoted(table.name)}: " if table.name else ""
    stops = [*questions(table), *table.stops()]
    if years and table.as_read and "catch" not in table.columns:
        stops.append(
            f"There is no catch here, and advice needs one. {proposal_for_catch(table.as_read)}".strip()
        )
    extent = f"{stock}{size}{f'; weights in {table.unit}' if table.unit else ''}."
    return [*lines(table.as_read), *table.remarks, extent, *stops]


def _stocks(stocks: dict[str, Table | DataError], said: list[str]) -> tuple[str, list[str]]:
    tables = {name: table for name, table in stocks.items() if isinstance(table, Table)}
    faults = [fault for fault in stocks.values() if isinstance(fault, DataError)]
    if not tables:
        raise faults[0]
    header = list(dict.fromkeys(column for table in tables.values() for column in table.columns))
    rows = [
        [
            name,
            *(table.columns[column][i] if column in table.columns else NAN for column in header),
            table.unit,
        ]
        for name, table in tables.items()
        for i in range(len(table.columns["year"]))
    ]
    about: dict[str, list[str]] = {}
    for name, table in tables.items():
        for remark in (*table.remarks, *table.stops()):
            about.setdefault(remark, []).append(name)
    remarks = [
        text if len(names) == len(tables) else f"{listed(names, 3)}: {text}" for text, names in about.items()
    ]
    more = [f"And {len(remarks) - 20} more remarks on single stocks."] * (len(remarks) > 20)
    count = (
        f"{len(tables)} of {len(stocks)} stocks read. `[data] stock` picks one; `gadus batch` runs them all."
    )
    width = len(header) + 1 + any(table.unit for table in tables.values())
    csv = rows_text(["stock", *header, "unit"][:width], (row[:width] for row in rows))
    roles = lines(max(tables.values(), key=lambda table: len(table.columns)).as_read)
    return csv, [*said, *roles, *remarks[:20], *more, *map(str, faults), count]


def _at_age(grids: list[Grid], options: Options) -> tuple[str, list[str]]:
    tables: dict[str, AtAge] = {}
    for grid in grids:
        stem = grid.sheet or Path(grid.source).stem
        if grid.lowestoft == "tuning":
            found = [
                (fleet.name, fleet) for fleet in lowestoft.read_tuning(grid.content, grid.source, options)
            ]
        elif grid.lowestoft:
            found = [(stem, lowestoft.read_quantity(grid.content, grid.source, options))]
        else:
            block = chosen_block(grid, options)
            columns = value_columns(block)
            several = len(columns) > 1 and "value" not in options.columns
            found = (
                [(c, read_at_age(block, options, c)) for c in columns]
                if several
                else [(stem, read_at_age(block, options))]
            )
        for name, table in found:
            tables[name if name not in tables else f"{name} {len(tables) + 1}"] = in_years(
                table, options, grid.source
            )
    remarks = []
    for name, table in tables.items():
        season = f", from {table.season[0]:g} to {table.season[1]:g} of the year" if table.season else ""
        extent = f"years {table.years[0]}-{table.years[-1]}, ages {table.ages[0]}-{table.ages[-1]}{season}."
        remarks += [f"{name}: {remark}" for remark in (*table.remarks, extent)]
    cells = [
        {
            (year, age): v
            for year, row in zip(t.years, t.values, strict=True)
            for age, v in zip(t.ages, row, strict=True)
        }
        for t in tables.values()
    ]
    rows = [[*place, *(column.get(place, NAN) for column in cells)] for place in sorted(set().union(*cells))]
    return rows_text(["year", "age", *(tables if len(tables) > 1 else ["value"])], rows), remarks


def guess_roles(paths: Sequence[Path], options: Options | None = None) -> dict[str, Path]:
    """Role -> path, from the files' names and then their contents. "file" is a table of several roles."""
    options = options or DEFAULT
    if len(paths) == 1:
        return {"file": Path(paths[0])}
    roles: dict[str, Path] = {}
    open_paths = []
    names = {path: set(words(path.stem)) for path in map(Path, paths)}
    common = set.intersection(*names.values())
    for path, own in names.items():
        role = _role_by_headers(path, options)
        by_name = _role_by_name(own - common)
        by_name = by_name or next(
            (r for r in ("catch", "cpue") if key(path.stem).startswith(r) and r not in common), None
        )
        role = role if role == "file" else (by_name or role or "").replace("cpue", "index")
        if not role or (role in roles and role == "index" and not by_name):
            open_paths.append(path)
        elif role in roles:
            raise DataError(
                f"both {roles[role].name} and {path.name} look like the {role} file. {_SAY_ROLES}"
            )
        else:
            roles[role] = path
    for path in sorted(open_paths, key=lambda path: -_typical(path, options)):
        role = "index" if "index" not in roles and "file" not in roles else ""
        role = role or (
            "se" if "se" not in roles and "index" in roles and 0 <= _typical(path, options) < 1 else ""
        )
        if not role and "covariates" in roles:
            raise DataError(f"cannot tell what {path.name} holds. {_SAY_ROLES}")
        roles[role or "covariates"] = path
    return roles


_SAY_ROLES = 'Give each its role in a study file: `[data] catch = "..."`, `index = "..."`, `se = "..."`.'


def _role_by_name(name: set[str]) -> str | None:
    return next((role for role, signs in _IN_NAMES.items() if name & set(signs)), None)


def _role_by_headers(path: Path, options: Options) -> str:
    try:
        grid = load(path, options)[0]
        block = lowestoft_totals(grid, options) if is_yearly_lowestoft(grid) else find_block(grid)
        headings = read_as_program(block, "", options).headings
    except DataError:
        return ""  # the full reading will report the error
    found = {heading.role for heading in headings if len(key(heading.text)) > 1}
    found = {"catch" if role in ("landings", "weight") else role for role in found} & {*_IN_NAMES}
    if "catch" in found and len(found) > 1:
        return "file"
    if [key(heading.text) for heading in headings if heading.role != "year"] == ["total"]:
        return "catch"
    return next(
        (role for role in ("catch", "index", "biomass", "se", "price", "cost", "effort") if role in found), ""
    )


def _typical(path: Path, options: Options) -> float:
    columns = read_table(
        {"covariates": path}, DEFAULT.model_copy(update={"decimal": options.decimal})
    ).columns
    return median(
        v for name, values in columns.items() if name != "year" for v in values if not math.isnan(v)
    )
