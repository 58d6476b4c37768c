"""Read users' tables.

    file -> grid of cells -> header and rows -> one stock's rows -> series by year -> tidy table

Each step is a module: `grid`, `layout`, `selection`, `yearly` with `columns` and `combine`, and `tidy`.
`tables/roles.py` decides what each column means, and `tables/mapping.py` keeps the account of it.
They work on plain lists, so that checking a file does not wait for pandas.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from gadus.data.ages.wide import is_at_age
from gadus.data.cells import is_number, listed, quoted, spans, text
from gadus.data.errors import Caveat, DataError, prefixed
from gadus.data.formats.grid import load
from gadus.data.headers import CATCHES, MEASURES, key, understand
from gadus.data.options import DEFAULT, Options
from gadus.data.tables.columns import read_series
from gadus.data.tables.combine import combine, with_price
from gadus.data.tables.dating import dated_rows, is_summary, read_times
from gadus.data.tables.effort import catch_rates, named_ratios, with_catch_rates
from gadus.data.tables.ices import Official, official, read_as_ices, recruitment_age
from gadus.data.tables.layout import Block, find_block
from gadus.data.tables.mapping import account
from gadus.data.tables.programs import is_yearly_lowestoft, lowestoft_totals, read_as_program
from gadus.data.tables.selection import (
    check_answers,
    check_used,
    choose_rows,
    latest_assessment,
    name_columns,
    pick_stock,
    segments,
    split_stocks,
    widen,
)
from gadus.data.tables.series import Series, having, naming
from gadus.data.tables.tidy import Table, tidy
from gadus.data.tables.yearly import by_year

__all__ = ["ROLES", "Table", "read_rows", "read_stocks", "read_table"]

ROLES = ("catch", "index", "se", "biomass", "price", "cost", "effort", "covariates")
Used = set[tuple[str, str]]


@dataclass
class _Input:
    """A file or a sheet: the role that it is given, and its rows by stock."""

    role: str
    stocks: dict[str | None, Block]
    header: list[str]
    """As it was saved."""
    options: Options
    """The user's options, without the names of columns that are meant for another file."""

    @property
    def block(self) -> Block:
        return next(iter(self.stocks.values()))


def read_table(source: Any, options: Options | None = None) -> Table:
    """One stock's yearly table.

    `source` is a path, a DataFrame, or a mapping from roles (`ROLES`, and "file" for a table of several
    roles) to either. These are joined on year.
    """
    options, used = options or DEFAULT, set[tuple[str, str]]()
    inputs = _inputs(source, options, used)
    return _table(inputs, options.stock, options, used)


def read_stocks(source: Any, options: Options | None = None) -> dict[str, Table | DataError]:
    """Each stock's table, or what is wrong with it."""
    options, used = options or DEFAULT, set[tuple[str, str]]()
    inputs = _inputs(source, options, used)
    names = dict.fromkeys(name for one in inputs for name in one.stocks if name is not None)
    if not names:
        raise DataError(
            f"{inputs[0].block.source}: no column names the stocks. The columns are "
            f'{listed(inputs[0].block.header)}. Name it with `[data] columns = {{ stock = "..." }}`.'
        )
    tables: dict[str, Table | DataError] = {}
    for name in names if options.stock is None else [str(options.stock)]:
        try:
            tables[name] = _table(inputs, name, options, used)
        except DataError as error:
            tables[name] = error
    return tables


def read_rows(source: Any, options: Options | None = None, *, summed: bool = False) -> Table:
    """A table whose rows are days, trips or years, kept in their order. It need not have a year.

    With `summed`, the rows of each year are brought together, as those of a stock's table are.
    """
    options, used = options or DEFAULT, set[tuple[str, str]]()
    first, *others = _inputs(source, options, used, need_role=False)
    if others:
        sheets = listed(one.block.source for one in (first, *others))
        raise DataError(f"several tables could be meant: {sheets}. Choose one with `[data] sheet`.")
    name, block = pick_stock(first.stocks, options.stock)
    block = _prepared(block, first, used)
    check_used(options, used, [block])
    years = [j for j in block.having("year") if _is_year(block, j)]
    found: list[Series] = []
    if years:
        block = block.only([years[0], *(j for j in range(len(block.header)) if j != years[0])])
        if summed:
            every, remarks = by_year(block, options, "", records=True)
            found = [series for series in combine(every, remarks) if series.role != "rate"]
            table, _ = tidy(found, options, remarks, source=block.source, yearly=True, saved=every)
            return replace(table, name=name)
        block, times = dated_rows(block, options)
        values = {i: float(moment.year) for i, moment in enumerate(times)}
        found = [Series("year", "", "year", "", values, block.source, given=True)] if times else []
    elif options.years:
        raise DataError(f"{block.source}: has no year column, which `[data] years` needs.")
    else:
        block = _without_notes(block)
    remarks = block.remarks
    columns = list(range(bool(years), len(block.header)))
    found += combine(read_series(block, columns, options, ""), remarks)
    table, final = tidy(found, options, remarks, source=block.source, yearly=False)
    check_answers(options, final, [block])
    columns_in_order = dict(sorted(table.columns.items(), key=lambda pair: pair[0] != "year"))
    return replace(table, name=name, columns=columns_in_order)


def _is_year(block: Block, j: int) -> bool:
    times = [found.year for found in read_times(block, j) if found]
    named = block.headings[j].given or key(block.header[j]) in ("year", "yr")
    return named or (bool(times) and min(times) > 1)


def _without_notes(block: Block) -> Block:
    def is_data(row: list[str | float]) -> bool:
        label = text(row[0])
        return any(map(is_number, row)) and not is_summary(label) and not label.startswith("#")

    data = block.take([i for i, row in enumerate(block.rows) if is_data(row)])
    if skipped := set(block.lines) - set(data.lines):
        data.remarks.append(f"Notes or totals, not data: line {spans(skipped)}.")
    return data


def _inputs(source: Any, options: Options, used: Used, *, need_role: bool = True) -> list[_Input]:
    sources = source if isinstance(source, Mapping) else {"file": source}
    if not sources or set(sources) - {"file", *ROLES}:
        raise DataError(
            f"give a file for some of the roles {listed(ROLES)}, not for {listed(map(str, sources))}."
        )
    tables = [
        table
        for role in ("file", *ROLES)
        if sources.get(role) is not None
        for table in _blocks(sources[role], "" if role == "file" else role, options, need_role=need_role)
    ]
    if options.sheet is not None and not any(", sheet " in block.source for _, block in tables):
        raise DataError(f"{tables[0][1].source}: is not a workbook, so `[data] sheet` cannot pick a sheet.")
    inputs = []
    for role, block in tables:
        own = _options_for(role, tables, options)
        stocks = split_stocks(name_columns(choose_rows(block, own, used), own, used))
        inputs.append(_Input(role, stocks, block.header, own))
    return inputs


def _options_for(role: str, tables: list[tuple[str, Block]], options: Options) -> Options:
    """Files may share a header, as those of indices and errors do. A name goes to the file of its role."""

    def is_elsewhere(tidy: str, header: str) -> bool:
        meant = "catch" if tidy in CATCHES else tidy.partition("_")[0]
        return meant != role and any(own == meant and b.search(header) is not None for own, b in tables)

    columns = {
        tidy: names
        for tidy, names in options.columns.items()
        if not any(is_elsewhere(tidy, name) for name in ([names] if isinstance(names, str) else names))
    }
    return options.model_copy(update={"columns": columns})


def _sheet_role(sheet: str) -> str:
    role = understand(sheet).role
    return "catch" if role == "landings" else role if role in ROLES else ""


def _blocks(source: Any, role: str, options: Options, *, need_role: bool) -> list[tuple[str, Block]]:
    """The table of a file with its role, or those of a workbook's sheets."""
    grids = load(source, options)
    found: list[tuple[str, Block]] = []
    faults, skipped = [], []
    for grid in grids:
        try:
            if is_yearly_lowestoft(grid):
                block = lowestoft_totals(grid, options)
            elif grid.lowestoft or is_at_age(block := find_block(grid)):
                raise DataError(f"{grid.source}: this is a table at age, not of yearly totals.")
        except DataError as fault:
            faults.append(fault)
            skipped.append(grid.sheet)
            continue
        own = role if role and len(grids) == 1 else _sheet_role(grid.sheet)
        mixed = (
            len({h.role for h in block.headings if h.role in MEASURES and len(key(h.text)) > 1} - {"se"}) > 1
        )
        found.append(("" if mixed and own != role else own, block))
    if not found:
        raise faults[0] if len(faults) == 1 else DataError(" ".join(map(str, faults[:3])))
    if len(found) > 1:
        named = {
            name
            for names in options.columns.values()
            for name in ([names] if isinstance(names, str) else names)
        }

        def wanted(own: str, block: Block) -> bool:
            if role:
                return own == role or bool(block.having(role) and not own)
            return bool(
                own or widen(block).having(*MEASURES) or any(block.search(n) is not None for n in named)
            )

        chosen = [(own, block) for own, block in found if wanted(own, block)]
        _check_sheets(chosen or found, alone=bool(role) or not need_role or not chosen)
        skipped += [
            block.source.rpartition(", sheet ")[2].strip("'")
            for own, block in found
            if not wanted(own, block)
        ]
        found = chosen
    if skipped:
        found[0][1].remarks.append(f"Sheets not used: {listed(skipped)}. `[data] sheet` picks one.")
    return [(role or own, block) for own, block in found]


def _check_sheets(sheets: list[tuple[str, Block]], *, alone: bool) -> None:
    """Sheets are joined only if no two hold the same thing."""
    claims = [
        role
        for own, block in sheets
        for role in ({own} if own else {h.role.replace("landings", "catch") for h in block.headings})
        if role in MEASURES - {"index", "se"}
    ]
    if len(sheets) > 1 and (alone or len(set(claims)) < len(claims)):
        file, _, _ = sheets[0][1].source.rpartition(", sheet ")
        names = [block.source.rpartition(", sheet ")[2][1:-1] for _, block in sheets]
        raise DataError(
            f'{file}: several sheets could be meant: {listed(names)}. Set `[data] sheet = "{names[0]}"`.'
        )


def _prepared(block: Block, one: _Input, used: Used) -> Block:
    block = replace(block, notes=dict(block.notes), labels=dict(block.labels))
    block = widen(read_as_program(read_as_ices(latest_assessment(block)), one.role, one.options))
    return name_columns(replace(block, remarks=list(block.remarks)), one.options, used)


def _table(inputs: list[_Input], stock: str | int | None, options: Options, used: Used) -> Table:
    found: list[Series] = []
    every: list[Series] = []
    remarks: list[str] = []
    names, blocks, age, stated = [], [], None, Official()
    for one in inputs:
        name, block = (
            pick_stock(one.stocks, stock)
            if one.role != "covariates" or len(one.stocks) > 1
            else (None, one.block)
        )
        names += [name] if name else []
        if age is None and one.role != "covariates":
            age = recruitment_age(latest_assessment(block))
        if stated == Official() and one.role != "covariates":
            stated = official(latest_assessment(block))
        blocks.append(block := _prepared(block, one, used))
        own: list[Series] = []
        said: list[str] = []
        for segment in segments(block):
            series, more = by_year(segment, options, one.role)
            own += series
            said += more
        every += own
        found += _of_role(own, one.role, block, said)
        remarks += [prefixed(f"{block.source}: ", remark) for remark in said] if len(inputs) > 1 else said
    found = with_price(found, remarks)
    ratios = named_ratios(found, every, options)
    check_used(options, used | {("columns", header) for header in ratios}, blocks)
    found = with_catch_rates([*found, *ratios.values()], every, options, remarks)
    if having(found, "recruits") and not having(found, "catch", "ssb"):  # as in "stock and recruitment"
        found = [replace(s, role="ssb") if s.role == "biomass" and not s.given else s for s in found]
    source = " and ".join(dict.fromkeys(block.source for block in blocks))
    if stock is not None and not names:
        raise DataError(f"{source}: no column names the stocks, so `[data] stock` cannot pick '{stock}'.")
    if len(inputs) > 1 and len(set(names)) > 1:
        remarks.append(Caveat(f"Check: the files name different stocks, {listed(dict.fromkeys(names))}."))
    if len(inputs[0].stocks) > 1:
        source += f", stock {quoted(names[0])}"
        found = [replace(series, source=source) for series in found]
    table, final = tidy(found, options, remarks, source=source, yearly=True, saved=every)
    check_answers(options, final, blocks)
    with_errors = any(s.error or s.role == "se" for s in every) or any(b.having("se") for b in blocks)
    if options.errors and not with_errors and not any(one.role == "se" for one in inputs):
        raise DataError(f"{source}: has no column of errors for `[data] errors` to apply to.")
    as_saved = [(one.header, block) for one, block in zip(inputs, blocks, strict=True)]
    covariates = {one.block.source for one in inputs if one.role == "covariates"}
    as_read = account(as_saved, every, final, covariates)
    stated = stated.in_unit(_conversion(table, having(found, "ssb"))) if stated.points else stated
    return replace(table, name=next(iter(names), None), recruitment_age=age, official=stated, as_read=as_read)


def _conversion(table: Table, saved: list[Series]) -> float:
    """The factor by which the spawning stock was converted from the unit in which it was saved."""
    by_year = dict(zip(table.columns["year"], table.columns.get("ssb", ()), strict=False))
    pairs = ((by_year.get(year, 0.0), x) for series in saved[:1] for year, x in series.values.items())
    return next((float(f"{now / was:.9g}") for now, was in pairs if now > 0 and was > 0), 1.0)


def _of_role(found: list[Series], role: str, block: Block, remarks: list[str]) -> list[Series]:
    """The series to use from a file: all of them or, if the file is given a role, those of that role."""
    if role == "covariates":
        found = [series for series in found if series.role != "rate"]
        return [replace(s, role="", name=s.name if s.given and not s.role else s.header) for s in found]
    combined = combine(found, remarks)
    if not role:
        return combined
    if role == "index" and not having(combined, "index"):  # a fleet's catch and effort
        rates = catch_rates(combined, found, remarks) or _refuse(role, block, found)
        terms = {o: "catch or effort" for s in having(combined, "catch", "effort") for o in s.origins}
        return [replace(rate, origins=rate.origins | terms) for rate in rates]
    own = [s for s in combined if s.role == role or (role, s.about) == ("price", "revenue")]
    kept = [
        series
        for series in combined
        if series in own or series.given or (series.role == "se" and role in ("index", "biomass"))
    ]
    if not any(series.values for series in own):
        _refuse(role, block, found)
    if others := [series.header for series in combined if series not in kept and series.role != "rate"]:
        remarks.append(Caveat(f"Not used, as this is the {role} file: {listed(others)}."))
    return kept


def _refuse(role: str, block: Block, found: list[Series]) -> NoReturn:
    kinds = [f"{quoted(s.header)} is {block.notes[s.header]}" for s in found if s.companion][:6]
    raise DataError(
        f"{block.source}: has no {role} values. Its columns are {listed(block.header)}"
        f"{', of which ' * bool(kinds)}{'; '.join(kinds)}. If one does hold them, name it with "
        f"{naming({role: '...'})}."
    )
