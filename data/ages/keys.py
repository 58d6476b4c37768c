"""The keys of `[data]` for tables at age: those that answer questions, and those that cannot apply."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gadus.core.errors import unknown
from gadus.data.ages.folder import Place
from gadus.data.ages.read import only_grid
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.tables.layout import find_block
from gadus.data.tables.selection import split_stocks

WITHOUT_ZEROS = ("maturity", "natural_mortality", "f_before_spawning", "m_before_spawning", "landed_share")
"""The tables in which a zero has only one meaning."""


@dataclass(frozen=True)
class Answers:
    """What the study says of one table or survey."""

    name: str
    """Its name in `[data] checked` and `[data] zeros`."""
    place: str
    """For messages."""
    checked: bool = False
    zeros: str | None = None

    def doubt(self, finding: str) -> None:
        """Ask about values that are possible but unlikely, unless the user has checked them."""
        if not self.checked:
            raise DataError(
                f"{self.place}: {finding} If the values are right, set "
                f"`[data] checked = [{json.dumps(self.name, ensure_ascii=False)}]`."
            )

    def zeros_key(self, meaning: str) -> str:
        name = self.name if self.name.isascii() and self.name.isidentifier() else json.dumps(self.name)
        return f'`[data] zeros = {{ {name} = "{meaning}" }}`'


def answers_for(options: Options, files: Mapping[str, str], surveys: Mapping[str, str]) -> dict[str, Answers]:
    """By the key of each table, or the name of each survey. Both map to their files, which also name them."""
    if both := files.keys() & surveys.keys():
        raise DataError(f"{surveys[min(both)]}: a survey cannot be called '{min(both)}'. Rename it.")
    every = {**files, **surveys}

    def meant(given: str, setting: str) -> list[str]:
        by_file = [name for name, file in every.items() if given in (file, Path(file).stem)]
        if not (found := [given] if given in every else by_file):
            raise unknown(f"table or survey in [data] {setting}", given, every)
        return found

    checked = {name for given in options.checked for name in meant(given, "checked")}
    zeros = {name: meaning for given, meaning in options.zeros.items() for name in meant(given, "zeros")}
    if idle := zeros.keys() & {*WITHOUT_ZEROS, "total_catch"}:
        raise DataError(f"[data] zeros does not apply to {min(idle)}. Leave a missing value blank there.")
    places = {**files, **{name: f"{file}, survey '{name}'" for name, file in surveys.items()}}
    return {name: Answers(name, place, name in checked, zeros.get(name)) for name, place in places.items()}


def refuse_idle_keys(options: Options, places: Iterable[Place]) -> None:
    """Raise an error for a reading key that would have no effect on any of these tables."""
    if options.units:
        raise DataError(
            "[data] units is for yearly tables. Tables at age keep their own units: thousands of fish times "
            "kg give tonnes. [data] scale multiplies the numbers, and [data] unit names the result."
        )
    if options.only_named:
        raise DataError("[data] only_named is for yearly tables. Leave columns out with [data] ignore.")
    keys = ("sheet", "stock", "where", "columns", "ignore")
    if not (given := [key for key in keys if getattr(options, key) not in (None, {}, [])]):
        return
    grids = [(place, only_grid(place.source, place.options(options))) for place in places]
    tables = [grid for _, grid in grids if not grid.lowestoft]
    if "sheet" in given and not any(grid.sheet and not place.sheet for place, grid in grids):
        raise DataError(
            "[data] sheet has no effect: no table is in a workbook that leaves a choice of sheet."
        )
    if not tables:
        raise DataError(f"[data] {given[0]} has no effect on Lowestoft files, which have no named columns.")
    named = "stock" in options.columns or any(None not in split_stocks(find_block(grid)) for grid in tables)
    if "stock" in given and not named:
        raise DataError("[data] stock has no effect: no table has a column that names stocks.")
