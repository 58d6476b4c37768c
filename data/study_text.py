"""The roles of a table's columns as lines of a study file, for the user to correct."""

from typing import Any

from gadus.data.cells import listed
from gadus.data.errors import DataError
from gadus.data.headers import safe_name
from gadus.data.options import Options
from gadus.data.read import Table, read_table
from gadus.data.tables.mapping import Column, keys_of
from gadus.data.tables.series import toml, toml_key

_ABOUT = """\
# The role of each column, as role = "header". Change, add or remove a line to correct it. A list is summed.
# The roles are catch, index_<name>, se_<name>, biomass, effort, price, cost, ssb and recruits.
# Where a message says `[data] columns = { a = "b" }`, write a = "b" here."""


def columns_text(source: Any, table: Table) -> str:
    """The end of a study's `[data]` table: the roles that `table` has, and the columns that have none."""
    mapping = keys_of(table.as_read)
    stated = [f"{toml_key(name)} = {toml(headers)}" for name, headers in mapping.items()]
    if _reads_the_same(source, table, mapping):
        start = ["only_named = true   # a column that is not named below has no role", "", "[data.columns]"]
    else:  # headers that repeat, for one, cannot be told apart by name
        start, stated = ["", "[data.columns]"], [f"# {line}" for line in stated]
    others: dict[str, list[str]] = {}
    offered = []
    for column in table.as_read:
        if column.likely:
            offered.append(f"# {_offer(column)}   # {column.outcome}")
            if column.errors:
                offered.append(f"# {toml_key(f'se_{safe_name(column.header)}')} = {toml(column.errors)}")
        elif not column.key:
            others.setdefault(column.outcome, []).append(column.header)
    if any(column.unread for column in table.as_read) and table.doubts() != table.queries:
        offered.append("# index = []   # there is none: go on with catches alone")
    rest = [f"# {listed(names, 40)}: {outcome}" for outcome, names in others.items()]
    return "\n".join([*start, _ABOUT, *stated, *offered, *rest])


def _offer(column: Column) -> str:
    name = "effort" if column.likely == "effort" else f"index_{safe_name(column.header)}"
    return f"{toml_key(name)} = {toml(column.header)}"


def _reads_the_same(source: Any, table: Table, mapping: dict[str, list[str]]) -> bool:
    def meaning(one: Table) -> str:
        series = {name: v for name, v in one.columns.items() if name in one.headers or name.startswith("se_")}
        return repr((sorted(series.items()), one.columns["year"][0], one.timing, one.unit))

    columns: dict[str, str | list[str]] = dict(mapping)
    try:
        return meaning(read_table(source, Options(columns=columns, only_named=True))) == meaning(table)
    except DataError:
        return False
