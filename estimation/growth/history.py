"""A stock's history as the growth fit reads it: catches by year, and one row per observation."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gadus.core.errors import InputError, unknown
from gadus.core.types import Array
from gadus.estimation.common.columns import numbers
from gadus.estimation.growth.settings import GrowthSettings

FEWEST_YEARS = 3
INDEX = "index_"
SPAWNERS = "index_ssb"


@dataclass(frozen=True)
class History:
    catch: "pd.Series[float]"
    """By year, from the first catch to the last. NaN is a missing catch."""
    observations: pd.DataFrame
    """`series` (its column's name), `year`, `timing`, `value` and `se`, which is 0 where none was given."""
    covariates: pd.DataFrame
    """By year, with NaN where a value is missing."""
    too_early: int = 0
    """How many observations were left out for coming before the first catch."""
    from_spawners: bool = False
    """Whether the one index is the table's spawning stock, which is in the units of the catch."""

    @classmethod
    def read(cls, table: pd.DataFrame, growth: GrowthSettings) -> Self:
        for column in ("year", "catch"):
            if column not in table:
                raise InputError(f"a growth fit needs a '{column}' column.")
        by_year = table.set_index(table["year"].astype(int)).sort_index()
        if by_year.index.has_duplicates:
            raise InputError(f"the year {by_year.index[by_year.index.duplicated()][0]} is repeated.")
        catch, by_year = _catch(by_year), with_spawners(by_year)
        observations = _observations(by_year, growth)
        used = observations[observations["year"] >= catch.index[0]]
        if len(observations) and used.empty:
            raise InputError(f"every observation comes before the first catch, which is in {catch.index[0]}.")
        covariates = _covariates(by_year, growth, catch.index)
        early, from_spawners = len(observations) - len(used), SPAWNERS in by_year and SPAWNERS not in table
        return cls(catch, used.reset_index(drop=True), covariates, early, from_spawners)

    @property
    def first(self) -> int:
        return int(self.catch.index[0])

    @property
    def last(self) -> int:
        """The last year with a catch."""
        return int(self.catch.index[-1])

    @property
    def series(self) -> list[str]:
        return list(self.observations["series"].unique())

    @property
    def years(self) -> NDArray[np.int64]:
        """The years whose opening biomass is sampled: as far as catches or observations reach."""
        reach = self.observations["year"] + (self.observations["timing"] > 0)
        return np.arange(self.first, max([self.last, *reach]) + 1)

    def when_observed(self, path: Array, observations: pd.DataFrame) -> Array:
        """A `path` over (draw, year), interpolated to the time of each of these observations."""
        before, timing = observations["year"].to_numpy() - self.first, observations["timing"].to_numpy()
        return (1 - timing) * path[:, before] + timing * path[:, before + (timing > 0)]

    def cutoffs(self, peel: int) -> "pd.Series[int]":
        """For each observation, its series' last year in a peel. A lead over the catches is kept."""
        return self.observations.groupby("series")["year"].transform("max").clip(lower=self.last) - peel

    def peeled(self, peel: int) -> Self:
        """The history as it stood `peel` years earlier."""
        kept = self.observations[self.observations["year"] <= self.cutoffs(peel)]
        return replace(self, catch=self.catch.iloc[: len(self.catch) - peel], observations=kept)


def with_spawners(table: pd.DataFrame) -> pd.DataFrame:
    """Where nothing else tells of abundance, the spawning stock is the index."""
    others = [name for name in table if name == "biomass" or str(name).startswith(INDEX)]
    if "ssb" not in table or table[others].notna().any(axis=None):
        return table
    return table.assign(**{SPAWNERS: table["ssb"]})


def label(series: str) -> str:
    """The user's name for a series."""
    return series.removeprefix(INDEX)


def by_series(given: Any, key: str, series: list[str], *, default_for: list[str]) -> dict[str, Any]:
    """A setting for each series that has one. A table may name an index with or without its prefix."""
    if not isinstance(given, dict):
        return {} if given is None else dict.fromkeys(default_for, given)
    columns = {label(name): name for name in series} | {name: name for name in series}
    for name in given.keys() - columns.keys():
        raise unknown(f"series in [growth] {key}", name, map(label, series))
    return {columns[name]: value for name, value in given.items()}


def _not_negative(table: pd.DataFrame, column: str) -> "pd.Series[float]":
    values = numbers(table, column)
    if (values < 0).any():
        raise InputError(f"'{column}' is negative in {values.index[values < 0][0]}.")
    return values


def _catch(table: pd.DataFrame) -> "pd.Series[float]":
    known = _not_negative(table, "catch").dropna()
    if len(known) < FEWEST_YEARS:
        raise InputError(f"a growth fit needs {FEWEST_YEARS} or more years of catch; there are {len(known)}.")
    return known.reindex(range(known.index[0], known.index[-1] + 1))


def _observations(table: pd.DataFrame, growth: GrowthSettings) -> pd.DataFrame:
    indices = [column for column in table if str(column).startswith(INDEX)]
    series = ["biomass"] * ("biomass" in table) + indices
    timing = by_series(growth.timing, "timing", series, default_for=indices)
    rows = []
    for name in series:
        values = _not_negative(table, name)
        values = values[values > 0]
        se = pd.Series(0.0, values.index)
        if (column := f"se_{label(name)}") in table:
            given = _not_negative(table, column)[values.index]
            se = given.fillna(given.mean()).fillna(0.0)
        rows += [(name, year, timing.get(name, 0.0), values[year], se[year]) for year in values.index]
    kinds = {"series": object, "year": int, "timing": float, "value": float, "se": float}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _covariates(table: pd.DataFrame, growth: GrowthSettings, years: Any) -> pd.DataFrame:
    covariates = pd.DataFrame(index=table.index)
    for name in growth.covariates or {}:
        if name not in table:
            raise unknown("column in [growth] covariates", name, set(map(str, table)) - {"year", "catch"})
        covariates[name] = numbers(table, name)
        if covariates[name].reindex(years).nunique() < 2:
            raise InputError(f"the covariate '{name}' does not vary over the years with catches.")
    return covariates
