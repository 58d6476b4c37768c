"""The catches as rows of observations, and what each observation measures, as the arrays of `equations`.

A row has a `fleet`, `year`, `age`, `value`, `se` and `timing`. It `measures` the "catch" or the "numbers", or
in weight the "yield", "ssb", "exploitable" or "biomass", of the ages from `youngest` to `oldest`. The age of
a row in weight is −1.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.types import Array

CATCH = ""
"""The `fleet` of the catches. No survey has an empty name."""
TOTAL_SD = 0.05
"""The log error of a total catch that has no ages."""
CLOSED = 1e-6
"""F in a closed year, as a share of its state. It is above 0 so that selectivity stays defined."""


def closed_years(tables: xr.Dataset) -> Any:
    """Whether the fishery is closed in each year. The year after the last catch is like that one."""
    closed = (tables["catch"] == 0).all("age")
    return closed.where(
        tables.year <= tables.attrs["last_catch"], closed.sel(year=tables.attrs["last_catch"])
    ).values


def is_fished(tables: xr.Dataset) -> Array:
    """The share of each F that acts, by year and age."""
    return np.outer(np.where(closed_years(tables), CLOSED, 1.0), (tables["catch"] > 0).any("year").values)


def catch_rows(tables: xr.Dataset) -> pd.DataFrame:
    """The catches at age, and then the totals of the years that have no ages."""
    first, last = tables.age.values[[0, -1]]
    rows = tables["catch"].to_series().rename("value").reset_index().query("value > 0")
    rows = rows.assign(se=0.0, measures="catch", youngest=rows["age"], oldest=rows["age"])
    if "plus_age" in tables:
        rows["oldest"] = rows["age"].mask(
            rows["age"] == rows["year"].map(tables["plus_age"].to_series()), last
        )
    if "total_catch" in tables:
        totals = tables["total_catch"].to_series().dropna().rename("value").reset_index()
        rows = pd.concat(
            [rows, totals.assign(age=-1, se=TOTAL_SD, measures="yield", youngest=first, oldest=last)]
        )
    return rows.assign(fleet=CATCH, timing=0.5)


def summed(rows: pd.DataFrame, tables: xr.Dataset) -> dict[str, Any]:
    """Over (row, age): the shares of F and M that have acted, and the weights of the sum."""
    year, ages = (rows["year"] - int(tables.year[0])).to_numpy(), tables.age.values
    measures, timing, youngest, oldest = (
        rows[[name]].to_numpy() for name in ("measures", "timing", "youngest", "oldest")
    )
    weight, stock_weight, maturity, of_f, of_m = (
        tables[name].values[year]
        for name in ("weight", "stock_weight", "maturity", "f_before_spawning", "m_before_spawning")
    )
    inside, spawning = (youngest <= ages) & (ages <= oldest), measures == "ssb"
    timing = np.where((measures == "catch") | (measures == "yield"), 0.0, timing)
    alive = (measures == "numbers") + stock_weight * ((measures == "biomass") + spawning * maturity)
    return {
        "sum_year": year,
        "sum_f_share": np.where(spawning, of_f, timing),
        "sum_m_share": np.where(spawning, of_m, timing),
        "sum_alive": inside * alive,
        "sum_selected": inside * weight * (measures == "exploitable"),
        "sum_caught": inside * ((measures == "catch") + weight * (measures == "yield")),
    }


def measured(rows: pd.DataFrame, tables: xr.Dataset) -> dict[str, Any]:
    """What each row measures.

    Rows of a single age are calculated separately from sums over ages, which are slower. `order` restores the
    order of the rows.
    """
    cell = (
        (rows["year"] - int(tables.year[0])) * tables.sizes["age"] + rows["age"] - int(tables.age[0])
    ).to_numpy()
    single = (rows["age"] == rows["oldest"]).to_numpy()
    caught, surveyed = (single & (rows["measures"] == name).to_numpy() for name in ("catch", "numbers"))
    return summed(rows[~single], tables) | {
        "catch_cell": cell[caught],
        "survey_cell": cell[surveyed],
        "survey_timing": rows["timing"].to_numpy()[surveyed],
        "order": np.argsort(np.concatenate([np.flatnonzero(which) for which in (caught, surveyed, ~single)])),
    }
