"""Read tables at age and tuning fleets, as labelled arrays."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gadus.data.ages.wide import is_at_age, read_at_age
from gadus.data.cells import listed
from gadus.data.errors import DataError
from gadus.data.formats import lowestoft
from gadus.data.formats.grid import Grid, load
from gadus.data.formats.lowestoft import AtAge
from gadus.data.options import DEFAULT, Options
from gadus.data.tables.layout import Block, find_block
from gadus.data.tables.selection import check_used, choose_rows, name_columns, pick_stock, split_stocks

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def read_ages(source: Any, options: Options | None = None, *, column: str | None = None) -> "xr.DataArray":
    """One quantity over (year, age), from a path or a DataFrame. `column` picks it from a long table.

    The attribute `plus_group` is 1 if the last age is marked as one, or the file is in the Lowestoft format,
    and else 0. The attribute `remarks` has one remark on each line; if `lowestoft` is 1, the first is
    on the format. If an earlier age is marked as the plus group in some years, the coordinate `plus_age`
    has each year's oldest age.
    """
    options = options or DEFAULT
    grid = only_grid(source, options)
    if grid.lowestoft == "tuning":
        raise DataError(f"{grid.source}: a tuning file of survey fleets, not one quantity at age.")
    if grid.lowestoft:
        table = in_years(lowestoft.read_quantity(grid.content, grid.source, options), options, grid.source)
    else:
        table = read_at_age(chosen_block(grid, options), options, column)
    return _labelled(table).assign_attrs(lowestoft=int(bool(grid.lowestoft)))


def read_totals(source: Any, options: Options) -> "pd.Series[float]":
    """The catch in weight by year, from a Lowestoft file or a yearly table."""
    from gadus.data.read import read_table

    if only_grid(source, options).lowestoft:
        table = read_ages(source, options).to_pandas()
        if (table.nunique(axis=1) > 1).any():
            raise DataError(f"{only_grid(source, options).source}: the total catch takes one value a year.")
        return table.iloc[:, 0]
    # The totals are checked against the tables at age, which the study's own answers name.
    options = options.model_copy(update={"zeros": {"catch": "real"}, "checked": ["catch"], "errors": None})
    return read_table({"catch": source}, options).frame.set_index("year")["catch"]


def read_fleets(source: Any, options: Options | None = None) -> dict[str, "xr.DataArray"]:
    """Each fleet of a Lowestoft tuning file: its catch per unit of effort over (year, age).

    `effort` is a coordinate. The attributes `start`, `end` and their mean `timing` are fractions of the year.
    """
    options = options or DEFAULT
    grid = load(source, options)[0]
    if grid.lowestoft != "tuning":
        raise DataError(f"{grid.source}: not a Lowestoft tuning file.")
    fleets = {}
    for fleet in lowestoft.read_tuning(grid.content, grid.source, options):
        if fleet.name in fleets:
            raise DataError(f"{grid.source}: two fleets are called '{fleet.name}'. Rename one.")
        fleets[fleet.name] = _labelled(in_years(fleet, options, grid.source))
    return fleets


def chosen_block(grid: Grid, options: Options) -> Block:
    """The grid's table, with the rows and columns that the options ask for."""
    used: set[tuple[str, str]] = set()
    whole = find_block(grid)
    block = name_columns(choose_rows(whole, options, used), options, used)
    check_used(options, used, [whole])
    return pick_stock(split_stocks(block), options.stock)[1]


def holds_ages(grid: Grid) -> bool:
    try:
        return bool(grid.lowestoft) or is_at_age(find_block(grid))
    except DataError:
        return False


def only_grid(source: Any, options: Options) -> Grid:
    grids = load(source, options)
    found = (list(filter(holds_ages, grids)) if len(grids) > 1 else []) or grids[:1]
    if len(found) > 1:
        file = found[0].source.rpartition(", sheet ")[0]
        sheets = listed(grid.sheet for grid in found)
        raise DataError(
            f"{file}: several sheets hold tables at age: {sheets}. Choose one with `[data] sheet`."
        )
    return found[0]


def in_years(table: AtAge, options: Options, source: str) -> AtAge:
    if options.years is None:
        return table
    kept = [i for i, year in enumerate(table.years) if options.years[0] <= year <= options.years[1]]
    if not kept:
        raise DataError(f"{source}: no rows in the years that `[data] years` asks for.")
    rows = slice(kept[0], kept[-1] + 1)
    return replace(
        table, years=table.years[rows], values=table.values[rows], effort=table.effort and table.effort[rows]
    )


def _labelled(table: AtAge) -> "xr.DataArray":
    import xarray as xr

    # netCDF attributes hold neither booleans nor empty lists.
    attrs = {"plus_group": int(table.plus_group), "remarks": "\n".join(table.remarks), "title": table.name}
    array = xr.DataArray(table.values, {"year": table.years, "age": table.ages}, ("year", "age"), attrs=attrs)
    if table.plus_ages:
        oldest = [table.plus_ages.get(year, table.ages[-1]) for year in table.years]
        array = array.assign_coords(plus_age=("year", oldest))
    if table.season is None:
        return array
    start, end = table.season
    return array.assign_coords(effort=("year", table.effort)).assign_attrs(
        start=start, end=end, timing=(start + end) / 2
    )
