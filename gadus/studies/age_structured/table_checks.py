"""What an assessment's input and its output have in common: zeros, gaps, and checks on the biology."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.data.ages import checks
from gadus.data.ages.draws import first_cell
from gadus.data.ages.keys import Answers
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.studies.age_structured.study import AgeData, StockSettings

WEIGHTS = ("weight", "stock_weight", "landings_weight", "discards_weight")
SHARES = ("maturity", "f_before_spawning", "m_before_spawning", "landed_share")
RECENT = 5
"""What is assumed of so many last years bears on the TAC."""
CARRIED = 3
"""A table that stops short of the last year is continued at the mean of so many years."""
OTHER_UNIT = 30
"""Weights that differ by more than this factor are in different units."""
HEAVIEST_KG = 700
Read = Mapping[str, xr.DataArray]


def remark_on(years: Any, last: int, text: str) -> str:
    """A caveat, if any of the years is recent."""
    return Caveat(text) if max(years) > last - RECENT else text


def check_range(key: str, table: xr.DataArray, name: str) -> None:
    wrong, bounds = table < 0, "0 or more"
    if key in SHARES:
        wrong, bounds = wrong | (table > 1), "a share from 0 to 1"
    elif key == "natural_mortality":
        wrong, bounds = table <= 0, "above 0"
    elif key == "fishing":
        wrong, bounds = wrong | (table > 20), "a yearly rate from 0 to 20"
    if wrong.any():
        raise InputError(f"{name}: {key} is {first_cell(table, wrong)}; it must be {bounds}.")


def zero_years(table: pd.DataFrame) -> list[int]:
    """The years with zeros and nothing else, at the ages that ever have more."""
    seen = table.loc[:, (table > 0).any()]
    return seen.index[(seen == 0).any(axis=1) & ~(seen > 0).any(axis=1)].tolist()


def with_closures(table: pd.DataFrame, years: list[int], answers: Answers) -> pd.DataFrame:
    """Catches or F, with each of these years of zeros either closed or missing, as the study says."""
    if years and answers.zeros is None:
        raise InputError(
            f"{answers.place}: every age is 0 in {spans(years)}. If the fishery was closed, set "
            f"{answers.zeros_key('real')}. If there are no data, set {answers.zeros_key('missing')}."
        )
    table = table.copy()
    table.loc[years] = 0.0 if answers.zeros == "real" else np.nan
    return table


def without_zero_weights(read: Read, caught: xr.DataArray, answers: Mapping[str, Answers]) -> Read:
    """A weight of 0 is missing, wherever it would count. `caught` says which ages are ever fished."""
    found = dict(read)
    for key in (key for key in WEIGHTS if key in read):
        table = read[key]
        counts = caught.reindex(age=table.age, fill_value=False)
        if key == "stock_weight":
            counts = (counts | (table > 0).any("year")) & (table.age > 0)
        elif key != "weight":
            landed = read.get("landed_share", xr.ones_like(table)).reindex_like(table)
            counts = counts & (landed > 0 if key == "landings_weight" else landed < 1)
        missing = (table == 0) & (counts | (answers[key].zeros == "missing")) & (answers[key].zeros != "real")
        if (lost := missing.any("year") & ~(table > 0).any("year")).any():
            raise InputError(
                f"{answers[key].place}: the weight at age {int(table.age[lost][0])} is 0 in every year. Give "
                f"one, or set {answers[key].zeros_key('real')} if those fish are to count for nothing."
            )
        found[key] = table.where(~missing)
    return found


def filled(table: pd.DataFrame) -> pd.DataFrame:
    """Gaps are interpolated. The first value goes back in time, and the last years' mean goes forward."""
    inside = table.interpolate(limit_area="inside").bfill()
    return inside.fillna(inside.apply(lambda column: column.dropna().iloc[-CARRIED:].mean()))


def remark_on_gaps(gaps: pd.DataFrame, name: str, last: int) -> list[str]:
    if not (years := gaps.index[gaps.any(axis=1)].tolist()):
        return []
    count = int(gaps.to_numpy().sum())
    text = f"{name}: the gaps in {spans(years)} are filled in from the years around them ({count} in all)."
    return [remark_on(years, last, text)]


def check_biology(read: Read, answers: Mapping[str, Answers], stock: StockSettings) -> None:
    """Each table of weights, maturity or M along time, and the tables of weights against each other."""
    for key in (key for key in (*WEIGHTS, *SHARES, "natural_mortality") if key in read):
        table = read[key].to_pandas()
        if key == "natural_mortality":
            checks.check_mortality(table, answers[key])
        checks.check_steady(table, answers[key])
        if key in ("weight", "stock_weight", "maturity"):
            checks.check_columns(table, answers[key])
        if key not in SHARES:
            checks.check_cells(table, answers[key])
    if (highest := np.max(stock.natural_mortality or 0)) > checks.HIGHEST_M:
        answers["natural_mortality"].doubt(
            f"[stock] has an M of {highest:g}. It is a yearly rate, such as 0.2."
        )
    for key in (key for key in WEIGHTS[1:] if key in read):
        ratios = (read[key].where(read[key] > 0) / read["weight"].where(read["weight"] > 0)).values
        ratio = float(np.nanmedian(ratios)) if np.isfinite(ratios).any() else 1.0
        if max(ratio, 1 / ratio) > OTHER_UNIT:
            heavy, light = (key, "weight") if ratio > 1 else ("weight", key)
            raise InputError(
                f"{answers[heavy].place}: its weights are about {max(ratio, 1 / ratio):.0f} times those in "
                f"{answers[light].place}, so one is in grams and the other in kg. Give both in kg."
            )
        if max(ratio, 1 / ratio) > checks.BIOLOGY_STEP and key != "discards_weight":
            answers[key].doubt(f"its weights are {ratio:.3g} times those in {answers['weight'].place}.")


def remark_on_grams(weight: xr.DataArray, answers: Answers, data: AgeData, unit: str | None) -> list[str]:
    """For weights whose unit no total catch confirms. If the study names a unit, the advice may be wrong."""
    if float(weight.max()) <= HEAVIEST_KG or data.scale != 1 or answers.checked or unit in ("kg", "g"):
        return []
    finding = (
        f"weights up to {float(weight.max()):.0f} must be in grams. With numbers in thousands, the stock and "
        "the advice are then in kg, and not in tonnes. [data] scale = 0.001 gives tonnes."
    )
    if unit:
        answers.doubt(finding)
    return [Caveat(f"{answers.place}: {finding}")]
