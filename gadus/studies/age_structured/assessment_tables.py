"""The catch at age and the biology of a stock that is to be assessed: found, read and lined up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.data.ages.folder import USUAL_NAMES, Place, find_tables
from gadus.data.ages.read import read_ages
from gadus.data.cells import listed, spans
from gadus.data.errors import Caveat
from gadus.studies.age_structured.study import AgeData, StockSettings
from gadus.studies.age_structured.table_checks import CARRIED, Read, check_range, filled, remark_on_gaps
from gadus.studies.age_structured.tables import by_age

LANDINGS = ("landed_share", "landings_weight", "discards_weight")
OF_THE_CATCH = ("catch", "weight", *LANDINGS)
FEWEST_YEARS, FEWEST_AGES = 8, 3


def places_of(data: AgeData) -> tuple[dict[str, Place], dict[str, Place] | list[Place], list[str]]:
    """Where each table is, where the surveys are, and remarks. A key of `[data]` overrides the folder."""
    if data.folder is not None and not isinstance(data.folder, Path):
        raise InputError("[data] folder takes the name of a folder or of a workbook.")
    tables, found, others = find_tables(data.folder) if data.folder else ({}, [], [])
    given = {key: getattr(data, key) for key in USUAL_NAMES if key != "surveys"}
    tables |= {key: Place.of(source, f"[data] {key}") for key, source in given.items() if source is not None}
    surveys: dict[str, Place] | list[Place] = found
    if isinstance(data.surveys, Mapping):
        surveys = {name: Place.of(source, f"[data.surveys] {name}") for name, source in data.surveys.items()}
    elif data.surveys is not None:
        surveys = [Place.of(source, "surveys") for source in data.surveys]
    for key in ("catch", "weight", "surveys"):
        if not (surveys if key == "surveys" else key in tables):
            names = " or ".join(USUAL_NAMES[key][:2] if key != "surveys" else ("survey", "fleet"))
            raise InputError(
                f"{data.folder}: has no {names} file, for the {key.replace('weight', 'catch weights')}. Add "
                f"it, or name it in a study file as [data] {key}."
            )
    for key in LANDINGS[1:]:
        if given[key] is not None and "landed_share" not in tables:
            raise InputError(f"[data] {key} has no effect without a table of landed_share.")
    used = {
        place.name
        for place in (*tables.values(), *(surveys.values() if isinstance(surveys, dict) else surveys))
    }
    unused = [place.name for place in others if place.name not in used]
    return (
        tables,
        surveys,
        [Caveat(f"Not read, as their names are not the usual ones: {listed(unused)}.")] * bool(unused),
    )


def read_each(places: Mapping[str, Place], data: AgeData, remarks: list[str]) -> Read:
    read = {}
    for key, place in places.items():
        if key != "total_catch":
            read[key] = table = read_ages(place.source, place.options(data)).assign_attrs(name=place.name)
            check_range(key, table, place.name)
            remarks += [
                f"{place.name}: {line}"
                for line in table.attrs["remarks"].splitlines()[table.attrs["lowestoft"] :]
            ]
    return read


def catch_years(catch: xr.DataArray) -> tuple[int, int]:
    caught = catch.year.values[(catch > 0).any("age").values]
    if len(caught) < FEWEST_YEARS or (catch > 0).any("year").sum() < FEWEST_AGES:
        raise InputError(
            f"{catch.attrs['name']}: an assessment needs catches in {FEWEST_YEARS} years or more, at "
            f"{FEWEST_AGES} ages or more."
        )
    return int(caught[0]), int(catch.year[catch.notnull().any("age")][-1])


def with_plus_ages(read: Read, moved: "pd.Series[int]") -> Read:
    """Where the plus group is younger, older fish have no catch of their own, and by default its biology."""
    found = {}
    for key, table in read.items():
        frame = table.to_pandas().copy()
        for year, age in moved.items():
            if year in frame.index and age in frame.columns:
                older = frame.loc[year, age + 1 :]
                frame.loc[year, age + 1 :] = (
                    0.0 if key == "catch" else older.where(older > 0, frame.at[year, age])
                )
        found[key] = table.copy(data=frame.to_numpy()).drop_vars("plus_age", errors="ignore")
    return found


def line_up(read: Read, years: Any, first_age: int, stock: StockSettings, remarks: list[str]) -> xr.Dataset:
    """Every table over the same years and ages. `first_age` may be below the catch's, if a survey sees it."""
    catch = read["catch"]
    ages, last_catch = np.arange(first_age, int(catch.age[-1]) + 1), catch_years(catch)[1]
    tables = xr.Dataset({"catch": catch.reindex(age=ages, fill_value=0.0).reindex(year=years).drop_attrs()})
    for key, table in read.items():
        if key != "catch":
            needed = np.intersect1d(ages, catch.age) if key in OF_THE_CATCH else ages
            _check_ages(table, needed, catch)
            table = table.reindex(age=ages, fill_value=0.0)
            tables[key] = _filled(table, years, last_catch, remarks, quiet=key in OF_THE_CATCH)
    for key in ("natural_mortality", "maturity"):
        if key not in tables:
            if getattr(stock, key) is None:
                raise InputError(
                    f"there is no table of {key} ({USUAL_NAMES[key][0]}.dat). Add one, or give [stock] {key}."
                )
            tables[key] = xr.zeros_like(tables["catch"]) + by_age("stock", key, getattr(stock, key), ages)
    if "stock_weight" not in tables:
        tables["stock_weight"] = tables["weight"]
        remarks.append(Caveat("There is no table of stock weights, so the catch weights stand in for them."))
    if absent := [key for key in ("f_before_spawning", "m_before_spawning") if key not in tables]:
        tables = tables.assign({key: xr.zeros_like(tables["weight"]) for key in absent})
        remarks.append(f"There is no table of {' or '.join(absent)}, which is taken to be 0.")
    if (barren := ~((tables["stock_weight"] * tables["maturity"]) > 0).any("age")).any():
        name = read["maturity"].attrs["name"] if "maturity" in read else "[stock] maturity"
        raise InputError(
            f"{name}: no age is mature and has a weight in {spans(years[barren.values].tolist())}."
        )
    return _with_landings(tables).assign_attrs(plus_group=int(_has_plus_group(read, stock, remarks)))


def _has_plus_group(read: Read, stock: StockSettings, remarks: list[str]) -> bool:
    catch = read["catch"]
    last = int(catch.age[-1])
    if stock.ages is not None and stock.ages[1] < last:
        if stock.plus_group is False:
            raise InputError("[stock] ages adds older fish to the last age, so plus_group cannot be false.")
    elif stock.plus_group is None and not any(table.attrs["plus_group"] for table in read.values()):
        remarks.append(
            Caveat(
                f"{catch.attrs['name']}: the last age, {last}, is not marked {last}+, and is taken to hold "
                "all older fish. [stock] plus_group says whether it does."
            )
        )
    return stock.plus_group is not False


def _check_ages(table: xr.DataArray, needed: Any, catch: xr.DataArray) -> None:
    low, high = int(table.age[0]), int(table.age[-1])
    if low > needed[0] or high != needed[-1]:
        raise InputError(
            f"{table.attrs['name']}: has ages {low}-{high}, which do not match ages "
            f"{needed[0]}-{needed[-1]} in {catch.attrs['name']}. "
            "Every table needs those ages, and the same last one."
        )


def _filled(
    table: xr.DataArray, years: Any, last_catch: int, remarks: list[str], *, quiet: bool
) -> xr.DataArray:
    name, given = table.attrs["name"], table.reindex(year=years).to_pandas()
    if absent := [year for year in years[years <= last_catch] if year not in table.year]:
        raise InputError(
            f"{name}: has the years {int(table.year[0])}-{int(table.year[-1])}, and lacks {spans(absent)}, "
            "which have catches. Add them, or choose the years with [data] years."
        )
    if (empty := given.isna().all()).any():
        raise InputError(f"{name}: has no value at age {given.columns[empty][0]}.")
    remarks += remark_on_gaps(given.loc[:last_catch].isna(), name, last_catch)
    if not quiet and (later := given.loc[last_catch + 1 :].isna().any(axis=1)).any():
        after = spans(later.index[later])
        remarks.append(Caveat(f"{name}: {after} is taken to be the mean of the {CARRIED} years before."))
    return xr.DataArray(filled(given).to_numpy(), {"year": years, "age": table.age.values})


def _with_landings(tables: xr.Dataset) -> xr.Dataset:
    """With `landed`, the landed share of the catch's weight, if anything is discarded."""
    if "landed_share" in tables and (tables["landed_share"].where(tables["catch"] > 0) < 1).any():
        share, weight = tables["landed_share"], tables["weight"]
        kept = share * tables.get("landings_weight", weight)
        whole = kept + (1 - share) * tables["discards_weight"] if "discards_weight" in tables else weight
        tables["landed"] = (kept / whole.where(whole > 0)).fillna(1).clip(max=1)
    return tables.drop_vars(LANDINGS, errors="ignore")


def within(tables: xr.Dataset, first: int, last: int) -> xr.Dataset:
    """Only these ages. Older fish join the last, whose biology is then a mean weighted by the catch."""
    ages = tables.age.values
    if not (ages[0] <= first and first + FEWEST_AGES - 1 <= last <= ages[-1]):
        raise InputError(f"[stock] ages must be {FEWEST_AGES} or more of the ages {ages[0]}-{ages[-1]}.")
    if last == ages[-1]:
        return tables.sel(age=slice(first, last))
    older = tables.sel(age=slice(last, None))
    usual = older["catch"].mean("year")
    weights = older["catch"].where(older["catch"].sum("age") > 0, usual).fillna(0)
    joined = older.weighted(weights).mean("age").assign(catch=older["catch"].sum("age", min_count=1))
    younger = tables.sel(age=slice(first, last - 1))
    both = xr.concat([younger, joined.expand_dims(age=[last])], "age").transpose("year", "age")
    return both.assign_attrs(tables.attrs | {"plus_group": 1})
