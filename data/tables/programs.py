"""The tables of other programs: VAST, sdmTMB, Stock Synthesis and SPiCT, and Lowestoft's yearly totals."""

import math
import re
from dataclasses import replace

from gadus.data.cells import Cell, is_missing, listed, number, quoted, text, time
from gadus.data.errors import Caveat, DataError
from gadus.data.formats import lowestoft
from gadus.data.formats.grid import Grid
from gadus.data.headers import Heading, key, safe_name, without_unit, words
from gadus.data.options import Options
from gadus.data.tables.layout import Block
from gadus.data.tables.series import toml

_SPICT = ("timestart", "timeend", "fleet", "obs")
_SPICT_LABELS = ("year", "period", "series", "values")
_SPICT_EFFORT = 999
_SS_UNITS = re.compile("fleet(survey)?units")
_SS_OTHER_UNITS: dict[float | None, str] = {2: "fishing effort", 35: "a parameter's deviations"}
_SS_OTHER_UNITS |= dict.fromkeys((31, 32, 33, 36), "an index of recruitment")


def read_as_program(block: Block, role: str, options: Options) -> Block:
    """The block with its columns' meanings set, if its headers are those that a known program writes."""
    keys = {key(without_unit(name)[0]): j for j, name in reversed(list(enumerate(block.header)))}
    block = replace(block, given=dict(block.given), remarks=list(block.remarks))
    if all(name in keys for name in _SPICT):
        return _spict(block, keys)
    if {"fleet", "catch", "catchse"} <= keys.keys():
        return _fitted_rows(block, block.having("year")[:1])
    if role not in ("", "index"):
        return block
    if "estimate" in keys and ("stderrorforlnestimate" in keys or {"fleet", "sdlog"} <= keys.keys()):
        return _vast(block, keys, options)
    if {"est", "logest"} <= keys.keys() and "catch" not in keys:
        return _with_index(block, keys["est"], "sdmTMB")
    errors = [keys[name] for name in ("seinput", "selog", "stderr", "se", "err") if name in keys]
    fleets = [keys[name] for name in ("fleetname", "fleet", "index", "flt") if name in keys]
    marked = role == "index" or {"selog", "stderr", "vulnbio", "index"} & keys.keys()
    if "obs" in keys and errors and fleets and marked and not block.having("series", "catch"):
        return _stock_synthesis(block, keys, fleets[0], errors[0])
    return block


def _fix(block: Block, j: int, role: str, name: str = "") -> None:
    if not (heading := block.headings[j]).given:
        block.given[heading.text] = Heading(heading.text, role, name, heading.unit, fixed=True)


def _with_index(block: Block, j: int, program: str) -> Block:
    _fix(block, j, "index", safe_name(block.header[j]))
    block.remarks.append(f"The output of {program}: {quoted(block.header[j])} is the index.")
    return block


def _vast(block: Block, keys: dict[str, int], options: Options) -> Block:
    """VAST writes a row for each year, stratum and category. A stratum may hold all the others."""
    dated = [row for row in block.rows if any(time(row[j]) for j in block.having("year"))]
    for j in (keys[name] for name in ("category", "stratum", "fleet") if name in keys):
        labels = list(dict.fromkeys(text(row[j]) for row in dated if row[j] != ""))
        if len(labels) > 1 and not any(block.search(name) == j for name in options.where):
            raise DataError(
                f"{block.source}: VAST's output has {listed(labels)} under {quoted(block.header[j])}. Choose "
                f"the one for the whole stock, as in `[data] where = {{ {toml(block.header[j])} = "
                f"{toml(labels[0])} }}`."
            )
        _fix(block, j, "fleet")
    return _with_index(block, keys["estimate"], "VAST")


def _fitted_rows(block: Block, columns: list[int]) -> Block:
    """Stock Synthesis marks a row that it does not fit with a negative year, fleet or use."""
    kept = [i for i, row in enumerate(block.rows) if all((number(row[j]) or 0) >= 0 for j in columns)]
    if len(kept) < len(block.rows):
        block.remarks.append(
            f"Left out {len(block.rows) - len(kept)} rows that Stock Synthesis marks with a negative number."
        )
    return block.take(kept)


def _stock_synthesis(block: Block, keys: dict[str, int], fleet: int, error: int) -> Block:
    """The index table of the data file, of r4ss or of the report. Its errors are on the log scale."""
    years = [keys[name] for name in ("yr", "year") if name in keys][:1]
    if not years:
        return block
    block = _fitted_rows(block, [*years, *(keys[name] for name in ("fleet", "index", "use") if name in keys)])
    block = _abundance_rows(block, keys, fleet, error)
    _fix(block, fleet, "fleet")
    _fix(block, error, "se")
    _fix(block, keys["obs"], "index")
    block.remarks.append(f"An index table of Stock Synthesis: 'obs' by {quoted(block.header[fleet])}.")
    seasonal = len({(row[years[0]], row[fleet]) for row in block.rows}) < len(block.rows)
    months = [keys[name] for name in ("month", "seas") if name in keys][:1]
    kept = [*years, *months * seasonal, fleet, keys["obs"], error]
    for j, name in enumerate(block.header):
        if j not in kept and not block.headings[j].given:
            block.note(name, "Stock Synthesis's own")
    timing, saved = _timing(block, keys), block.header
    block = block.only(kept + [j for j, h in enumerate(block.headings) if h.given and j not in kept])
    if timing:
        block.labels |= {saved[j]: "period" for j in months}
        block.given["timing"] = Heading("timing", companion="date", about="index", fixed=True)
        block.header = [*block.header, "timing"]
        block.rows = [[*row, fraction] for row, fraction in zip(block.rows, timing, strict=True)]
    return block


def _timing(block: Block, keys: dict[str, int]) -> list[Cell]:
    """Month 7 is the first of July, and 7.5 its middle. Older tables head the month `seas`."""
    name = next((name for name in ("month", "yrfrac", "seas") if name in keys), None)
    values = [abs(number(cell) or 0) for cell in block.column(keys[name])] if name else []
    if name == "seas" and set(values) <= {0, 1, 2, 3, 4}:
        return []
    return [round(v % 1 if name == "yrfrac" else (v - 1) / 12, 4) if v else "" for v in values]


def _abundance_rows(block: Block, keys: dict[str, int], fleet: int, error: int) -> Block:
    """The rows of the fleets that measure the stock, by the table `fleet units errtype` above the index.

    Errors of type -1 are in the unit of the index, and become errors of the log.
    """
    start = next(
        (i for i, row in enumerate(block.above) if _SS_UNITS.match(key(" ".join(map(text, row))))), None
    )
    codes = [[number(cell) for cell in row[:3]] for row in block.above[start:] if start is not None]
    kinds = {row[0]: row[1:] for row in codes if len(row) == 3 and None not in row}
    numbered = next((keys[name] for name in ("fleet", "index", "flt") if name in keys), fleet)
    kept, left, rows = [], {}, list(block.rows)
    for i, row in enumerate(block.rows):
        unit, error_type = kinds.get(number(row[numbered]), (None, None))
        unit = number(row[keys["units"]]) if "units" in keys else unit
        named = any("effort" in words(cell) for cell in row if isinstance(cell, str))
        if what := _SS_OTHER_UNITS.get(2 if named and unit is None else unit):
            left[text(row[fleet])] = what
            continue
        kept.append(i)
        if error_type == -1 and (observed := number(row[keys["obs"]])) and (se := number(row[error])):
            rows[i] = [*row[:error], math.sqrt(math.log1p((se / observed) ** 2)), *row[error + 1 :]]
    block = replace(block, rows=rows).take(kept)
    block.remarks += [
        Caveat(f"Stock Synthesis's fleet {quoted(name)} is {what}, and is not used.")
        for name, what in left.items()
    ]
    return block


def _spict(block: Block, keys: dict[str, int]) -> Block:
    """SPiCT's data file: fleet 1 is the catch, fleet 999 the effort, and each other fleet an index."""
    entries: list[tuple[int, float, Cell, int]] = []
    for i, row in enumerate(block.rows):
        cells = [row[keys[name]] for name in _SPICT]
        if text(row[0]).startswith("#") or all(map(is_missing, cells)):
            continue
        start, end, fleet = (number(text(cell).replace(",", ".")) for cell in cells[:3])
        if start is None or end is None or fleet is None:
            raise DataError(f"{block.place(i)}: SPiCT's time_start, time_end and fleet must be numbers.")
        summed = fleet in (1, _SPICT_EFFORT)
        if summed and end - start > 1.01:
            raise DataError(
                f"{block.place(i)}: the row covers {start:g} to {end:g}. Give each year its own row."
            )
        entries.append((int(fleet), start if summed else (start + end) / 2, cells[3], block.lines[i]))
    fleets = sorted({fleet for fleet, *_ in entries})
    header = ["time", *(f"fleet {fleet}" for fleet in fleets)]
    rows: list[list[Cell]] = [
        [moment, *(value if fleet == own else "" for fleet in fleets)] for own, moment, value, _ in entries
    ]
    block.labels |= {block.header[keys[name]]: role for name, role in zip(_SPICT, _SPICT_LABELS, strict=True)}
    if "stdevfac" in keys:
        block.note(block.header[keys["stdevfac"]], "relative weights, and not standard errors")
    block = replace(block, header=header, rows=rows, lines=[line for *_, line in entries])
    for j, fleet in enumerate(fleets, 1):
        role = {1: "catch", _SPICT_EFFORT: "effort"}.get(fleet, "index")
        _fix(block, j, role, str(fleet) * (role == "index"))
    block.remarks.append("SPiCT's data file: fleet 1 is the catch, 999 the effort, and any other an index.")
    return block


def is_yearly_lowestoft(grid: Grid) -> bool:
    return grid.lowestoft == "quantity" and lowestoft.codes(grid.content)[1] == 5


def lowestoft_totals(grid: Grid) -> Block:
    """A Lowestoft file of code 5, which has one value a year. Its second line says if those are landings."""
    table = lowestoft.read_quantity(grid.content, grid.source)
    name = "landings" if lowestoft.codes(grid.content)[0] == 1 else "value"
    rows: list[list[Cell]] = [
        [float(year), "" if math.isnan(row[0]) else row[0]]
        for year, row in zip(table.years, table.values, strict=True)
    ]
    remarks = ["A Lowestoft file of code 5, which holds one value a year.", *table.remarks[1:]]
    return Block(grid.source, ["year", name], rows, list(range(6, 6 + len(rows))), " ", remarks=remarks)
