"""Check one table by year and age along time, as an assessor does. Each limit lies beyond real stocks."""

import numpy as np
import pandas as pd

from gadus.data.ages.keys import Answers
from gadus.data.cells import spans

BIOLOGY_STEP = 4
"""Of weights, maturity and M at most ages, from one year to the next. Real stocks reach 1.9."""
BIOLOGY_CELL = 30
"""Of one weight or M against the years around it. Real stocks reach 13."""
COUNT_STEP = 8
"""Of numbers at most ages, from one year to the next. Real catches reach 6.5."""
SURVEY_FALL = 30
"""A stock can collapse, so a survey may fall further than it may rise."""
USUAL_STEPS, LARGEST_STEP = 6, 400
"""A noisy series may move by so many of its usual steps in the logarithm, up to this factor."""
RECORD = 50
"""Of one count over the largest of all other years at its age."""
SHIFT = 0.3
"""The least misfit of a row, summed over its logarithms, that may be put down to a lost cell."""
HIGHEST_M = 5
_MEND = "Look for another unit, or a misplaced decimal mark."


def _logs(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(np.log(table.where(table > 0))).dropna(how="all")


def _times(log_ratio: float) -> str:
    factor = f"{float(f'{np.exp(abs(log_ratio)):.3g}'):,.10g}"
    return f"{factor} times" if log_ratio > 0 else f"1/{factor} of"


def _check_steps(steps: "pd.Series[float]", rise: float, fall: float, answers: Answers) -> None:
    """`steps` are changes in the logarithm from the year before it in the index."""
    for before, (year, step) in zip(steps.index, steps.iloc[1:].items(), strict=False):
        if step > rise or -step > fall:
            answers.doubt(f"the values of {year} are about {_times(step)} those of {before}. {_MEND}")


def check_steady(table: pd.DataFrame, answers: Answers) -> None:
    """For a quantity that changes slowly."""
    _check_steps(_logs(table).diff().median(axis=1), np.log(BIOLOGY_STEP), np.log(BIOLOGY_STEP), answers)


def check_cells(table: pd.DataFrame, answers: Answers) -> None:
    """For weights and M: each value against the years around it, and each age against the one before."""
    logs = _logs(table)
    for age, column in logs.items():
        own = column.dropna()
        around = pd.concat([own.shift(k) for k in (-3, -2, -1, 1, 2, 3)], axis=1).median(axis=1)
        if (off := own - around).abs().max() > np.log(BIOLOGY_CELL):
            year = off.abs().idxmax()
            answers.doubt(
                f"{table.at[year, age]:g} in {year} at age {age} is {_times(off[year])} the values in the "
                f"years around it. {_MEND}"
            )
    usual = logs.median().dropna()
    for k, (age, step) in enumerate(usual.diff().items()):
        if (-step if k == 1 else abs(step)) > np.log(BIOLOGY_CELL):  # the youngest fish may be tiny
            answers.doubt(f"the values at age {age} are {_times(step)} those at the age before. {_MEND}")


def check_columns(table: pd.DataFrame, answers: Answers) -> None:
    """For a quantity that rises with age: a row that lost a cell has the values of the next older ages."""
    logs = pd.DataFrame(np.log(table.where(table > 0)))
    around = pd.concat([logs.shift(k) for k in (-2, -1, 1, 2)]).groupby(level=0).median()
    for year in logs.index[logs.iloc[:, -1].isna() & logs.iloc[:, -2].notna()] if logs.shape[1] > 2 else ():
        own, usual = logs.loc[year], around.loc[year]
        in_place, moved = ((own - other).abs()[::-1].cumsum() for other in (usual, usual.shift(-1)))
        several = own[::-1].notna().cumsum() > 2  # the oldest ages are poorly sampled
        if (shifted := several & (in_place > SHIFT) & (moved < in_place / 4)).any():
            answers.doubt(
                f"{year} has no last age, and from age {(in_place - moved)[shifted].idxmax()} its values are "
                "those of the next older age in the years around it. Look for a cell that was lost."
            )


def check_mortality(table: pd.DataFrame, answers: Answers) -> None:
    if table.max(axis=None) > HIGHEST_M:
        year = table.max(axis=1).idxmax()
        answers.doubt(
            f"M is {table.loc[year].max():g} in {year} at age {table.loc[year].idxmax()}, so almost no fish "
            "would survive. It is a yearly rate, such as 0.2, and not a percentage."
        )


def check_counts(
    table: pd.DataFrame,
    answers: Answers,
    *,
    fall: float = COUNT_STEP,
    confirmed: "pd.Index[int] | None" = None,
) -> None:
    """For catches, surveys, numbers and F. A step between two `confirmed` years is not doubted."""
    logs = _logs(table)
    steps = logs.diff().median(axis=1)
    noise = min(USUAL_STEPS * np.nan_to_num(steps.abs().median()), np.log(LARGEST_STEP))
    if confirmed is not None:
        known = pd.Series(steps.index.isin(confirmed), steps.index)
        steps = steps.mask(known & known.shift(fill_value=False))
    _check_steps(steps, max(np.log(COUNT_STEP), noise), max(np.log(fall), noise), answers)
    for age, column in logs.items():
        top = column.dropna().nlargest(2)
        if column.count() > 5 and (gap := top.iloc[0] - top.iloc[1]) > np.log(RECORD):
            answers.doubt(
                f"{table.at[top.index[0], age]:g} in {top.index[0]} at age {age} is {_times(gap)} the next "
                f"largest value at that age. {_MEND}"
            )


def years_of_shares(table: pd.DataFrame) -> list[int]:
    """The years whose values add up to 1 or to 100, if that cannot be chance."""
    sums = table.sum(axis=1)[(table > 0).sum(axis=1) > 1]
    off = np.minimum((sums - 1).abs(), (sums / 100 - 1).abs())
    if (off < 0.025).sum() > max(len(sums) / 2, 2):  # rounded shares do not add up exactly
        return sums.index[off < 0.1].tolist()
    return sums.index[off < 0.002].tolist() if (off < 0.002).sum() > 2 else []


def check_not_shares(table: pd.DataFrame, answers: Answers, remedy: str) -> None:
    if years := years_of_shares(table):
        answers.doubt(
            f"the values of {spans(years)} add up to {table.loc[years[0]].sum():.0f} in each year, so they "
            f"are shares and not numbers. {remedy}"
        )
