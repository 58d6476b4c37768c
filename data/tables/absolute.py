"""Indices that estimate the biomass itself, as a swept-area or an acoustic survey does."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace
from statistics import median

from gadus.data import units
from gadus.data.errors import Caveat, DataError
from gadus.data.headers import key
from gadus.data.tables.tidy import Table

POSSIBLE_RATES = 0.002, 3.0
"""The range of the usual catch over a survey, if both are in one unit."""
LIKELY_RATES, LEAST_SIZE = (0.01, 1.0), 100
"""An index with no unit looks like a biomass if that ratio is in this range, and it is at least so large."""


def with_absolute(table: Table, names: Collection[str], checked: Collection[str] = ()) -> Table:
    """With these indices marked as absolute, and in the unit of the catch."""
    for column in dict.fromkeys(_column(table, name) for name in names):
        table, header = _in_unit_of_the_catch(table, column), table.headers[column]
        rate, queries = _usual_rate(table, column), table.queries
        known = any(_is_called(table, column, name) for name in checked)
        if rate and not POSSIBLE_RATES[0] <= rate <= POSSIBLE_RATES[1] and not known:
            doubt = (
                f"the catch is typically {rate:.2g} times the absolute survey {header}, so their units seem "
                "to differ. State both in `[data] units`. If the values are right, set "
                f'`[data] checked = ["{column}"]`.'
            )
            queries = [*queries, doubt]
        remark = f"The index {header} is taken as an estimate of the biomass itself."
        table = replace(
            table, absolute=(*table.absolute, column), queries=queries, remarks=[*table.remarks, remark]
        )
    return table


def questions(table: Table) -> Iterator[str]:
    """For each index that looks like a biomass, in a table that has nothing else to tell the stock's size."""
    for column in () if table.absolute or "biomass" in table.columns else _indices(table):
        stated, rate = table.units.get(column, ""), _usual_rate(table, column)
        size = max((x for x in table.columns[column] if x > 0), default=0)
        if (
            units.weight(stated)
            if stated
            else LIKELY_RATES[0] <= rate <= LIKELY_RATES[1] and size >= LEAST_SIZE
        ):
            yield (
                f"Is {table.headers[column]} an estimate of the whole biomass, as from a swept-area or "
                f"acoustic survey? If so, set `[data] absolute = {json.dumps([column], ensure_ascii=False)}`."
                " With the natural mortality, that tells the level of fishing, which a trend hardly does."
            )


def _indices(table: Table) -> list[str]:
    return [name for name in table.columns if name.startswith("index_")]


def _is_called(table: Table, column: str, name: str) -> bool:
    header = table.headers[column].strip("'")
    spellings = column, column.removeprefix("index_"), header, header.split("(")[0]
    return key(name) in map(key, spellings) or (name == "index" and len(_indices(table)) == 1)


def _column(table: Table, name: str) -> str:
    if len(found := [column for column in _indices(table) if _is_called(table, column, name)]) != 1:
        raise DataError(
            f"{table.source}: `[data] absolute` names '{name}', which is not one index. The indices are: "
            f"{', '.join(_indices(table)) or 'none'}."
        )
    return found[0]


def _usual_rate(table: Table, column: str) -> float:
    """The median of the catch over the index, or 0 if no year has both."""
    pairs = zip(table.columns.get("catch", ()), table.columns[column], strict=False)
    return median([catch / index for catch, index in pairs if catch > 0 and index > 0] or [0.0])


def _in_unit_of_the_catch(table: Table, column: str) -> Table:
    stated, header = table.units.get(column, ""), table.headers[column]
    if not stated:
        remark = Caveat(f"The absolute survey {header} states no unit: taken to be in {table.unit}.")
        return replace(table, remarks=[*table.remarks, remark]) if table.unit else table
    if not table.unit or (factor := units.factor(stated, table.unit)) is None:
        raise DataError(
            f"{table.source}: the absolute survey {header} is in '{stated}', which cannot be converted to "
            f"the unit of the catch{f', {table.unit}' if table.unit else ''}. State both in `[data] units`."
        )
    return replace(
        table,
        columns=table.columns | {column: [float(f"{x * factor:.15g}") for x in table.columns[column]]},
        units=table.units | {column: table.unit},
        remarks=table.remarks + [f"Converted {header} from {stated} to {table.unit}."] * (factor != 1),
    )
