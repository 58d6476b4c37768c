"""What each year of the catch at age means: numbers, shares, a closure, a total alone, or sums of ages."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.data.ages import checks
from gadus.data.ages.keys import Answers
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.studies.age_structured.table_checks import (
    OTHER_UNIT,
    RECENT,
    remark_on,
    with_closures,
    zero_years,
)

MISMATCH = 1.5
"""Numbers times weights may differ from the total catch by this factor."""
ROUNDING = 0.02
"""Within this share, they are taken to be equal."""
PLUS_YEARS = 3
"""So many years in a row that stop at one age may have had their plus group there."""


@dataclass(frozen=True, eq=False)
class Totals:
    """The catch in weight, as it is stated by year."""

    values: "pd.Series[float]"
    answers: Answers


def settled_zeros(catch: pd.DataFrame, totals: Totals | None, answers: Answers) -> pd.DataFrame:
    """A closed year is 0 at all ages, and a year with no data is NaN. Zeros before the first catch stay."""
    caught = catch.index[(catch > 0).any(axis=1)]
    years = [year for year in zero_years(catch) if year > caught[0]]
    stated = (totals.values if totals else pd.Series(dtype=float)).reindex(catch.index)
    if answers.zeros == "real" and (fished := [year for year in years if stated[year] > 0]):
        assert totals is not None
        raise InputError(
            f"{answers.place}: {spans(fished)} was not closed, as {totals.answers.place} has a catch."
        )
    catch = with_closures(catch, [year for year in years if np.isnan(stated[year])], answers)
    catch.loc[[year for year in years if stated[year] > 0]] = np.nan
    blank = catch.isna().all(axis=1) & (catch.index > caught[0]) & (catch.index < caught[-1])
    closed = (stated == 0) & (blank | catch.index.isin(years))
    catch.loc[closed] = np.nan if answers.zeros == "missing" else 0.0
    return catch


def plus_ages(catch: xr.DataArray, answers: Answers) -> "pd.Series[int]":
    """The age that holds all older fish, for the years in which that is not the last.

    Unless it is marked, such an age has nothing after it, and is nearer in size to the sum of the older ages
    in other years than to that age alone. One or two such years need a clear match.
    """
    table = pd.DataFrame(catch.to_pandas())
    found = catch["plus_age"].to_series() if "plus_age" in catch.coords else pd.Series(dtype=int)
    found = found[found < table.columns[-1]].to_dict()
    seen = table.where(table > 0).dropna(how="all")
    oldest = seen.apply(pd.Series.last_valid_index, axis=1)
    whole = seen[oldest == oldest.max()]
    for age, run in groupby(oldest.index if answers.zeros != "missing" else (), key=oldest.get):
        if not table.columns[0] < age < oldest.max():
            continue
        years = list(run)
        own = np.log((seen[age] / seen[age - 1])[years].median())
        alone, summed = (
            np.log((part / whole[age - 1]).median()) for part in (whole[age], whole.loc[:, age:].sum(axis=1))
        )
        clear = summed - alone > np.log(2.5) and abs(own - summed) < np.log(1.5)
        if clear or (len(years) >= PLUS_YEARS and (own > (alone + summed) / 2 or answers.zeros == "real")):
            found = dict.fromkeys(years, age) | found
    return pd.Series(found, dtype=int).sort_index()


def remarks_on_plus_ages(moved: "pd.Series[int]", answers: Answers) -> list[str]:
    return [
        Caveat(
            f"{answers.place}: age {age} is taken to hold all older fish in {spans(own.index)}, and is "
            f"fitted as their sum. If older ages were not recorded, set {answers.zeros_key('missing')}."
        )
        for age, own in moved.groupby(moved)
    ]


def raised(
    catch: pd.DataFrame, weight: pd.DataFrame, totals: Totals | None, answers: Answers, remarks: list[str]
) -> pd.DataFrame:
    """Years of shares become the numbers that give their total catch."""
    years = [] if answers.checked else checks.years_of_shares(catch)
    if not years:
        return catch
    if totals is None or not (totals.values.reindex(years) > 0).all():
        checks.check_not_shares(catch, answers, "Give numbers, or each year's catch as [data] total_catch.")
    assert totals is not None
    factor = totals.values.reindex(years) / (catch * weight).sum(axis=1)[years]
    remarks.append(
        Caveat(
            f"{answers.place}: {spans(years)} are taken as shares of the catch in numbers, and are raised to "
            f"the totals in {totals.answers.place}."
        )
    )
    return catch.mul(factor.reindex(catch.index, fill_value=1.0), axis=0)


def against_totals(
    tables: xr.Dataset, totals: Totals, names: str, scale: float, remarks: list[str]
) -> "pd.Index[int]":
    """Check that numbers times weights give the stated totals, and give the years that show it.

    The totals may be of the landings alone, and may be in the unit before or after `scale`.
    """
    mass = (tables["catch"] * tables["weight"]).to_pandas()
    stated, answers = totals.values, totals.answers
    whole = mass.sum(axis=1).where(lambda total: total > 0)
    if years := [year for year in stated.index[stated == 0] if whole.get(year, 0) > 0]:
        answers.doubt(f"the catch is 0 in {spans(years)}, but {names} is not.")
    ratios = (whole / stated[stated > 0]).dropna()
    if ratios.empty:
        raise InputError(f"{answers.place}: has no year in common with {names}, so its unit is not known.")
    landed = (mass * (tables["landed"].to_pandas() if "landed" in tables else 1)).sum(axis=1) / whole
    readings = [(ratios * part * unit).dropna() for part in (1, landed) for unit in (1, scale)]
    best = min(readings, key=lambda own: np.abs(np.log(own[own > 0])).mean())
    usual = float(best.median())
    if max(usual, 1 / usual) > MISMATCH:
        grams = "the weights are in grams, or the numbers are not in thousands"
        cause = grams if usual > OTHER_UNIT else "their units differ, or one of them lacks part of the catch"
        answers.doubt(
            f"{names} gives {usual:.4g} times the catch here. Probably {cause}. Thousands of fish times kg "
            "give tonnes."
        )
    off = best / usual
    gaps = mass.loc[:, (mass > 0).any()].isna().any(axis=1).reindex(off.index)
    if len(wrong := off[(off > MISMATCH) | ((off < 1 / MISMATCH) & ~gaps)]):
        answers.doubt(
            f"in {spans(wrong.index)}, {names} does not give the catch here. It gives "
            f"{best[wrong.index[0]]:.3g} times that of {wrong.index[0]}, and {usual:.3g} times in most years."
        )
    if abs((recent := float(best.mask(gaps).dropna().iloc[-RECENT:].median())) - 1) > 0.1:
        remarks.append(
            Caveat(
                f"{names} gives {recent:.2f} times the catch in {answers.place} in the last years. The "
                "advice is in terms of the former."
            )
        )
    return off.index if gaps.all() else off.index[~gaps]


def totals_alone(catch: pd.DataFrame, totals: Totals, ratios: "pd.Series[float]") -> "pd.Series[float]":
    """The catch in weight of each year after the first that has a total and no ages.

    It is put on the scale of numbers times weights, by the `ratios` of the nearest years.
    """
    aged = catch.index[(catch > 0).any(axis=1)]
    alone = totals.values[(totals.values > 0) & ~totals.values.index.isin(aged)].loc[aged[0] :].copy()
    for year in alone.index:
        nearest = np.argsort(np.abs(ratios.index - year), kind="stable")[:RECENT]
        ratio = ratios.iloc[nearest].median()
        unit = 10 ** np.round(np.log10(ratio))
        alone[year] *= unit if abs(ratio / unit - 1) < ROUNDING else ratio
    return alone


def remarks_on_gaps(tables: xr.Dataset, name: str) -> list[str]:
    """On the catches that the model does not fit."""
    last = tables.attrs["last_catch"]
    own = tables.sel(year=slice(last))
    catch, fished = own["catch"].to_pandas(), (own["catch"] > 0).any("year").values
    remarks = [f"{name}: age {age} is never caught, so its F is 0." for age in catch.columns[~fished]]
    closed = (catch == 0).all(axis=1)
    if closed.any():
        years = catch.index[closed].tolist()
        remarks.append(
            remark_on(years, last, f"{name}: the fishery was closed in {spans(years)}, so F is 0.")
        )
    gaps = ~(catch > 0) & fished
    if "plus_age" in own:
        gaps &= catch.columns.to_numpy() <= own["plus_age"].values[:, None]
    gaps = gaps[~closed & (own["total_catch"].isnull().values if "total_catch" in own else True)]
    if count := int(gaps.to_numpy().sum()):
        share = (catch * own["weight"].values).mean()
        years = gaps.index[gaps @ (share / share.sum()) > 0.1].tolist()
        text = f"{name}: {count} catches are 0 or missing. All are treated as missing."
        text += f" In {spans(years)} they are of ages that give much of the catch." * bool(years)
        remarks.append(remark_on(years, last, text) if years else text)
    return remarks
