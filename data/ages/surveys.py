"""Read surveys: the fleets of a tuning file, tables at age, and yearly indices of biomass."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gadus.data.ages.folder import Place
from gadus.data.ages.read import chosen_block, only_grid, read_fleets
from gadus.data.ages.wide import age_of, is_at_age, read_at_age, value_columns
from gadus.data.cells import number, quoted, text
from gadus.data.errors import DataError
from gadus.data.formats.lowestoft import AtAge
from gadus.data.headers import key
from gadus.data.options import Options
from gadus.data.tables.dating import dated_rows
from gadus.data.tables.layout import Block
from gadus.data.tables.numbers import numbers, without_sentinels
from gadus.data.tables.selection import is_text, segments

BIOMASS = -1
"""The age that marks an index of biomass."""


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    source: str
    """Its file, for messages."""
    values: pd.DataFrame
    """By year and age. An index of biomass has the one column `BIOMASS`."""
    timing: float | None = None
    se: pd.DataFrame | None = None
    """Its errors, as they were given."""
    is_cv: bool = False
    """Whether the errors are called CVs."""
    plus_ages: dict[int, int] = field(default_factory=dict)
    """The age that is marked as a plus group, by year."""
    header: str = ""
    """That of an index of biomass, which may say what it measures."""


def read_surveys(place: Place, options: Options) -> list[Survey]:
    """A table may have the columns `survey` or `fleet`, `timing`, and `se` or `cv`."""
    options = place.options(options)
    grid = only_grid(place.source, options)
    if grid.lowestoft == "tuning":
        fleets = read_fleets(place.source, options).items()
        return [Survey(name, place.name, one.to_pandas(), one.attrs["timing"]) for name, one in fleets]
    if grid.lowestoft:
        raise DataError(f"{place.name}: a Lowestoft file of one quantity, and not a tuning file of surveys.")
    block = replace(chosen_block(grid, options), source=place.name)
    named = [
        j for j in (block.search("survey"), block.search("fleet")) if j is not None and is_text(block, j)
    ]
    if not named:
        name = re.sub(r"(?i)^.*?(surveys?|fleets?)[ _-]+", "", place.stem)
        return [_survey(name or place.stem, block, options)]
    labels = [text(cell) for cell in block.column(named[0])]
    block = _without(block, named[0])
    return [
        _survey(name, block.take([i for i, label in enumerate(labels) if label == name]), options)
        for name in filter(None, dict.fromkeys(labels))
    ]


def _without(block: Block, j: int) -> Block:
    return block.only([k for k in range(len(block.header)) if k != j])


def _survey(name: str, block: Block, options: Options) -> Survey:
    timing = None
    if (j := block.search("timing")) is not None:
        found = [value for value in numbers(block, j, options, []).values() if not np.isnan(value)]
        if not all(0 <= value <= 1 for value in found):
            raise DataError(f"{block.source}: timing is the fraction of the year gone, from 0 to 1.")
        timing, block = float(np.mean(found)) if found else None, _without(block, j)
    age, plus = BIOMASS, False
    if (j := block.search("age")) is not None and len(labels := set(block.column(j)) - {""}) <= 1:
        ages = [age_of(label) for label in labels if number(label) != BIOMASS]
        (age, plus), block = ages[0] if ages and ages[0] else (age, plus), _without(block, j)
    error = next((header for header in block.header if key(header) in ("se", "cv")), None)
    if is_at_age(block):
        _refuse_effort(block, options)
        table = read_at_age(block, options)
        values, header = _frame(table).dropna(axis=1, how="all"), ""
        se = _frame(read_at_age(block, options, error)) if error in value_columns(block) else None
        if error and not value_columns(block):  # one error a year, beside the columns of ages
            dated, times = dated_rows(segments(block)[0], options)
            j = dated.header.index(error)
            errors = without_sentinels(dated, j, numbers(dated, j, options, []), [])
            se = pd.DataFrame({a: {times[i].year: x for i, x in errors.items()} for a in values.columns})
        plus_ages = dict.fromkeys(table.years if table.plus_group else (), table.ages[-1]) | table.plus_ages
    else:
        values, se, header = _yearly(block, options, error, age)
        oldest, marked = age_of(header) or (age, plus)
        plus_ages = dict.fromkeys(values.index if marked else (), oldest)
    if se is not None and se.isna().all(axis=None):
        se = None
    return Survey(name, block.source, values, timing, se, key(error or "") == "cv", plus_ages, header)


def _refuse_effort(block: Block, options: Options) -> None:
    for j in block.having("effort"):
        if len(set(numbers(block, j, options, []).values())) > 1:
            raise DataError(
                f"{block.source}: has a column {quoted(block.header[j])}, so its values may be catches and "
                "not an index. Give the values per unit of effort, without that column."
            )


def _frame(table: AtAge) -> pd.DataFrame:
    return pd.DataFrame(table.values, table.years, table.ages, dtype=float)


def _yearly(
    block: Block, options: Options, error: str | None, age: int
) -> tuple[pd.DataFrame, pd.DataFrame | None, str]:
    """A table of one or two ages or of biomass, its errors, and its oldest age's header.

    A column whose header is not an age is of `age`.
    """
    block, times = dated_rows(segments(block)[0], options)
    columns = [j for j, h in enumerate(block.header) if j and h and h != error and not is_text(block, j)]
    ages = {j: found[0] for j in columns if (found := age_of(block.header[j]))}
    if not columns or (len(columns) > 1 and (error or len(set(ages.values())) < len(columns))):
        raise DataError(
            f"{block.source}: a survey needs a column for each age, a column named age, or a single column "
            f"for an index of biomass. It has {', '.join(map(quoted, block.header))}."
        )
    if len({time.year for time in times}) < len(times):
        raise DataError(f"{block.source}: a survey of one age, or of biomass, takes one row for each year.")

    def column(j: int) -> dict[int, float]:
        values = without_sentinels(block, j, numbers(block, j, options, []), [])
        return {times[i].year: value for i, value in values.items()}

    values = pd.DataFrame({ages.get(j, age): column(j) for j in columns}, dtype=float)
    se = pd.DataFrame({values.columns[0]: column(block.header.index(error))}, dtype=float) if error else None
    oldest = max(columns, key=lambda j: ages.get(j, age))
    return values.sort_index().sort_index(axis=1), se, block.header[oldest]
