"""An assessment's tables at age: read them, line them up, and derive the stock's history from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize.elementwise import find_root

from gadus.core.errors import InputError
from gadus.data.ages.checks import check_counts, check_not_shares
from gadus.data.ages.folder import Place
from gadus.data.ages.keys import Answers, answers_for, refuse_idle_keys
from gadus.data.ages.read import read_ages
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.models.age_structured import baranov
from gadus.studies.age_structured.study import TABLES, AgeData, StockSettings
from gadus.studies.age_structured.table_checks import (
    Read,
    check_biology,
    check_range,
    filled,
    remark_on,
    remark_on_gaps,
    remark_on_grams,
    with_closures,
    without_zero_weights,
    zero_years,
)

MISMATCH = 2
"""At most ages of a year, an assessment's tables may disagree by this factor."""
MOST_CAUGHT = 0.9
LARGEST_F = 16.0
"""The F at an age that takes a given catch is sought up to this."""
MAIN_CATCH = 0.25, 0.75
"""By default, mean F is over the ages between these quantiles of the catch in weight."""
COUNTS = ("numbers", "fishing", "catch")
BIOLOGY = ("natural_mortality", "weight", "stock_weight", "maturity")


def by_age(table: str, key: str, values: Any, ages: Any) -> Any:
    """A list from the study file, checked against the ages."""
    if np.ndim(values) and len(values) != len(ages):
        raise InputError(
            f"[{table}] {key} has {len(values)} values, but ages {ages[0]}–{ages[-1]} need {len(ages)}."
        )
    return np.full(len(ages), values, dtype=float)


def read_tables(data: AgeData, stock: StockSettings, unit: str = "") -> tuple[xr.Dataset, list[str]]:
    """Every one of `TABLES` over the same (year, age), to the year after the last catch; and remarks."""
    sources = {key: getattr(data, key) for key in TABLES if getattr(data, key) is not None}
    places = {key: Place.of(source, f"[data] {key}") for key, source in sources.items()}
    names = {key: place.name for key, place in places.items()}
    refuse_idle_keys(data, places.values())
    if data.errors is not None:
        raise InputError("[data] errors is for surveys. The error of given numbers is [start] sd.")
    answers = answers_for(data, {"natural_mortality": "the study"} | names, {})
    as_given = {key: read_ages(source, data) for key, source in sources.items()}
    remarks = list(
        dict.fromkeys(line for table in as_given.values() for line in table.attrs["remarks"].splitlines())
    )
    read = _with_zeros_settled(as_given, answers)
    ages = _common_ages(read, names, stock)
    fished = read.get("fishing", read.get("catch"))
    assert fished is not None
    known = fished.sel(age=ages).notnull().any("age") & read["numbers"].sel(age=ages).notnull().any("age")
    if not known.any():
        raise InputError(f"{names['numbers']}: has no year in common with the table of F or of catch.")
    years = np.arange(int(known.year[known].min()), int(known.year[known].max()) + 2)
    tables = xr.Dataset(
        {key: table.reindex(year=years, age=ages).drop_attrs() for key, table in read.items()}
    )
    for key in read:
        check_range(key, tables[key], names[key])
    check_biology({key: tables[key] for key in read}, answers, stock)
    remarks += remark_on_grams(tables["weight"], answers["weight"], data, data.unit or unit)
    for key in (key for key in COUNTS if key in read):
        if key != "fishing":
            check_not_shares(tables[key].to_pandas(), answers[key], "Give the numbers themselves.")
        check_counts(tables[key].to_pandas(), answers[key])
    for key in (key for key in BIOLOGY if key in read):
        given = pd.DataFrame(tables[key].to_pandas())
        wanted = given.isna() & given.ffill().notna()
        wanted |= given.isna() & (as_given[key].reindex_like(tables[key]) == 0).values
        wanted.iloc[-1] = False
        tables[key] = tables[key].copy(data=given.mask(wanted, filled(given)).to_numpy())
        remarks += remark_on_gaps(wanted, names[key], years[-2])
    for key in {"numbers", "catch"} & set(read):
        tables[key] = tables[key] * data.scale
    for key in ("natural_mortality", "maturity"):
        if key not in tables:
            if getattr(stock, key) is None:
                raise InputError(f"[data] needs a table of {key}, or else [stock] {key}.")
            tables[key] = (
                ("year", "age"),
                np.tile(by_age("stock", key, getattr(stock, key), ages), (len(years), 1)),
            )
    if "stock_weight" not in tables:
        tables["stock_weight"] = tables["weight"]
        remarks.append(Caveat("There is no table of stock weights, so the catch weights stand in for them."))
    M = tables["natural_mortality"]
    if "fishing" not in tables:
        tables["fishing"] = _fishing_for(
            tables["catch"] / tables["numbers"].where(tables["numbers"] > 0), M, remarks
        )
    expected = tables["numbers"] * baranov(tables["fishing"], M, np.exp(-tables["fishing"] - M))
    left = (tables["numbers"] * np.exp(-tables["fishing"] - M)).shift(year=1)
    if "fishing" in read:
        check_agreement(tables["numbers"], left.shift(age=1), answers["numbers"], "last year's survivors")
    if "catch" not in tables:
        tables["catch"] = expected
    elif "fishing" in read:
        check_agreement(tables["catch"], expected, answers["catch"], "what the numbers and F give")
    plus = stock.plus_group
    if plus is None:
        plus = bool(read["numbers"].attrs["plus_group"]) or keeps_its_own(tables["numbers"], left, remarks)
    oldest = "is a plus group" if plus else "is not a plus group, so older fish are lost ([stock] plus_group)"
    remarks.insert(
        0,
        f"Read {', '.join(read)} for {years[0]}–{years[-2]} at ages {ages[0]}–{ages[-1]}; the last {oldest}.",
    )
    return tables.assign_attrs(plus_group=int(plus)), remarks


def _with_zeros_settled(read: Read, answers: Mapping[str, Answers]) -> Read:
    """A year of zeros in F or the catch is a closure, or missing. Zeros that end the numbers are missing."""
    found = {key: table.drop_vars("plus_age", errors="ignore") for key, table in read.items()}
    for key in (key for key in COUNTS if key in read):
        table, own = read[key].to_pandas().copy(), answers[key]
        if key == "numbers" and own.zeros != "real":
            table.loc[zero_years(table)] = np.nan
            table.iloc[-1] = table.iloc[-1].mask((table.iloc[-1] == 0) & (table.iloc[:-1] > 0).all())
        elif key != "numbers":
            others = [answers[other].zeros for other in COUNTS[1:] if other in read]
            own = replace(own, zeros=own.zeros or next(filter(None, others), None))
            first = (table > 0).any(axis=1).idxmax()
            table = with_closures(table, [year for year in zero_years(table) if year > first], own)
        found[key] = found[key].copy(data=table.to_numpy())
    fished = found["catch" if "catch" in found else "fishing"]
    return without_zero_weights(found, (fished > 0).any("year"), answers)


def check_agreement(given: xr.DataArray, expected: xr.DataArray, answers: Answers, what: str) -> None:
    ratios = (given.where(given > 0) / expected.where(expected > 0)).to_pandas().median(axis=1)
    if len(wrong := ratios[(ratios > MISMATCH) | (ratios < 1 / MISMATCH)]):
        answers.doubt(
            f"in {spans(wrong.index)} it does not match {what}: in {wrong.index[0]} it is "
            f"{wrong.iloc[0]:.3g} times that. The tables must be of one assessment, in one unit."
        )


def keeps_its_own(numbers: xr.DataArray, left: xr.DataArray, remarks: list[str]) -> bool:
    """Whether the last age holds its own survivors, as well as those of the age before."""
    oldest, alone = numbers[:, -1], left[:, -2]
    share = ((oldest - alone) / left[:, -1].where(left[:, -1] > 0)).to_series().median()
    if share > 0.5:
        age = int(numbers.age[-1])
        text = (
            f"Age {age} is not marked {age}+, but keeps its own survivors, so it is taken to be a plus group."
        )
        remarks.append(Caveat(f"{text} [stock] plus_group says whether it is."))
    return bool(share > 0.5)


def _common_ages(read: Read, names: dict[str, str], stock: StockSettings) -> Any:
    last = int(read["numbers"].age.max())
    first = stock.ages[0] if stock.ages else max(int(table.age.min()) for table in read.values())
    if stock.ages and stock.ages[1] != last:
        raise InputError(f"[stock] ages must end at {last}, the last age of {names['numbers']}.")
    ages = np.arange(first, last + 1)
    if len(ages) < 2:
        raise InputError(f"the tables at age need two ages or more in common with {names['numbers']}.")
    for key, table in read.items():
        if missing := sorted(set(ages.tolist()) - set(table.age.values.tolist())):
            raise InputError(
                f"{names[key]}: has no age {missing[0]}, though {names['numbers']} runs to {last}."
            )
    return ages


def _fishing_for(caught: xr.DataArray, M: xr.DataArray, remarks: list[str]) -> xr.DataArray:
    """The F that catches this share of the numbers."""
    if (over := int((caught > MOST_CAUGHT).sum())) > 0.1 * caught.count():
        raise InputError("[data] catch exceeds numbers at many ages. Both must be counts, in the same unit.")
    if over:  # an assessment need not fit every catch, least of all that of the oldest fish
        years = caught.year.values[(caught > MOST_CAUGHT).any("age").values]
        text = f"In {over} cells the catch is over {MOST_CAUGHT:.0%} of the numbers; F is capped there."
        remarks.append(remark_on(years, int(caught.year[-2]), text))
        caught = caught.clip(max=MOST_CAUGHT)

    def excess(F: Any, M: Any, share: Any) -> Any:
        return baranov(F, M, np.exp(-F - M)) - share

    found = find_root(excess, (0.0, LARGEST_F), args=(M.values, caught.values))
    # Where M is so high that no F in the range takes the catch, F is the top of the range.
    return caught.copy(data=np.where(excess(LARGEST_F, M.values, caught.values) < 0, LARGEST_F, found.x))


def _total(numbers: xr.DataArray, weight: xr.DataArray, share: Any = 1.0) -> Any:
    """A gap spoils a sum only at an age that counts in it."""
    return (
        (numbers * weight * share)
        .where((share * xr.ones_like(numbers) != 0) & (numbers != 0), 0)
        .sum("age", skipna=False)
        .values
    )


def reference_f(fishing: Any, selectivity: Any, ages: Any, f_ages: tuple[int, int] | None) -> Any:
    """The one F that stands for F at age, which is along the last axis."""
    if f_ages is None:
        return fishing[..., np.nan_to_num(selectivity).argmax()]
    if not ages[0] <= f_ages[0] <= f_ages[1] <= ages[-1]:
        raise InputError(f"[stock] f_ages must be a first and a last age from {ages[0]} to {ages[-1]}.")
    return np.mean(fishing[..., (ages >= f_ages[0]) & (ages <= f_ages[1])], axis=-1)


def f_ages_of(stock: StockSettings, tables: xr.Dataset) -> tuple[int, int]:
    """The study's ages of mean F, or those that the data state, or else those that give most of the catch."""
    if stated := stock.f_ages or tables.attrs.get("f_ages"):
        return int(stated[0]), int(stated[1])
    yearly = (tables["catch"] * tables["weight"]).to_pandas()
    shares = yearly.div(yearly.sum(axis=1).where(lambda total: total > 0), axis=0).mean().fillna(0)
    low, high = tables.age.values[np.searchsorted(shares.cumsum() / shares.sum(), MAIN_CATCH)]
    return int(low), int(high)


def immature_weight(weights: Any, stock: StockSettings, ages: Any) -> Any:
    """From `weight` and `stock_weight`, or from the study's own list."""
    if isinstance(stock.immature_weight, list):
        return by_age("stock", "immature_weight", stock.immature_weight, ages)
    return weights["weight" if stock.immature_weight == "catch" else "stock_weight"]


def selectivity_of(tables: xr.Dataset, stock: StockSettings) -> Any:
    """The study's own, or mean F over the last years; over all years if the fishery has been closed."""
    if stock.selectivity is not None:
        return by_age("stock", "selectivity", stock.selectivity, tables.age.values)
    recent = tables["fishing"].isel(year=slice(-1 - stock.average_years, -1)).mean("year").values
    return recent if recent.any() else tables["fishing"].mean("year").values


def history_of(tables: xr.Dataset, stock: StockSettings) -> pd.DataFrame:
    """`ssb`, `immature`, `fishable` and `recruits` on 1 January, with `catch` and `fishing`, by year."""
    N, ages = tables["numbers"], tables.age.values
    columns = {
        "ssb": _total(N, tables["stock_weight"], tables["maturity"]),
        "immature": _total(N, immature_weight(tables, stock, ages) * xr.ones_like(N), 1 - tables["maturity"]),
        "fishable": _total(N, tables["weight"], tables.age >= (stock.fishable_age or 0)),
        "recruits": N.values[:, 0],
        "catch": _total(tables["catch"], tables["weight"]),
        "fishing": reference_f(tables["fishing"].values, selectivity_of(tables, stock), ages, stock.f_ages),
    }
    return pd.DataFrame(columns, pd.Index(tables.year.values, name="year"))
