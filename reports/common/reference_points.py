"""The advice sheet's table of reference points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import FAN, SAMPLES
from gadus.core.reference import NAMES, Point, draws_in_use, points_of
from gadus.core.stock_draws import HARVEST_RATE
from gadus.models.age_structured import HIGHEST_F
from gadus.reports.blocks import Stages, Table
from gadus.reports.intervals import levels
from gadus.reports.numbers import number, stated, with_interval

TITLES = ["Reference point", "Value", "5%", "95%", "Unit", "Meaning"]
AT_THE_BOUND = 0.99


class Row(NamedTuple):
    name: str
    value: float | xr.DataArray
    """A number, or draws. NaN is above the `bound`."""
    unit: str
    meaning: str
    bound: float = np.inf
    """The most that the search for it could give."""


def _meanings(stock: str, fishing: str) -> dict[str, str]:
    return {
        "msy": "The largest catch that can be taken every year",
        "bmsy": f"The {stock} that gives MSY",
        "fmsy": f"The {fishing} that gives MSY",
        "flower": "The lower end of the range around Fmsy",
        "fupper": "The upper end of the range around Fmsy",
        "fp05": "Where ICES's sliding rule has a long-run risk of 5%",
        "fpa": "The precautionary limit on fishing",
        "flim": "The fishing that takes the stock to Blim",
        "blim": f"The safe limit of the {stock}",
        "bpa": "Blim with a margin for error",
        "btrigger": "Below it, ICES's rule lowers F",
        "f01": "Where yield per recruit rises a tenth as fast as at F = 0",
        "f40": "Leaves 40% of the unfished spawning stock per recruit",
        "fmax": "Gives the largest yield per recruit",
        "mey": "The yearly catch with the largest lasting profit",
        "bmey": f"The {stock} that gives MEY",
        "fmey": f"The {fishing} that gives MEY",
    }


def _source(point: Point) -> str:
    own = f"; gadus estimates {number(point.own)}" if point.agreed and point.own is not None else ""
    return f": {point.basis}{own}" * bool(point.basis)


def reference_points(stages: Stages) -> list[Row]:
    """Of the first stock: the points in use, and the economic ones."""
    fit, draws, points = stages["fit"], draws_in_use(stages), points_of(stages["reference"])
    assert draws is not None
    by_age, posterior = draws.attrs["fishing_measure"] != HARVEST_RATE, fit["posterior"].dataset
    meanings = _meanings(
        draws.attrs["stock_label"].lower(), "fishing mortality" if by_age else "harvest rate"
    )
    names = NAMES | {"mey": "MEY", "bmey": "Bmey", "fmey": "Fmey"}
    for name in names.keys() - NAMES:
        if name in posterior and posterior[name].notnull().any():
            points[name] = Point(0.0, None)
    for copy, of in (("btrigger", "bpa"), ("fpa", "fp05")):  # equal points share a row
        if {copy, of} <= set(points) and (points[copy].value, points[copy].agreed) == (
            points[of].value,
            points[of].agreed,
        ):
            del points[copy]
            names[of] += ", Btrigger" * (copy == "btrigger")
            meanings[of] += f". {meanings[copy]}" * (copy == "btrigger")
            points[of] = points[of] if points[of].agreed else replace(points[of], basis="")
    rows = []
    for name, meaning in meanings.items():
        if name in points and (value := points[name].value) is not None:
            rate, found = name.startswith("f"), draws.get(name, posterior.get(name, value))
            bound = HIGHEST_F if rate and by_age and not points[name].agreed else np.inf
            unit = "a year" if rate else fit.attrs["unit"]
            rows.append(Row(names[name], found, unit, meaning + _source(points[name]), bound))
    return rows


def reference_table(points: Sequence[Row], caption: str = "Reference points.") -> Table:
    exact, rounded = [], []
    for name, value, unit, meaning, bound in points:
        if isinstance(value, xr.DataArray):
            found = levels((value.fillna(bound) if bound < np.inf else value).quantile(FAN, SAMPLES))
            values, text = list(found.values()), with_interval(found)
        else:
            values, text = [value, float("nan"), float("nan")], number(value)
        if any(at_bound := [level >= AT_THE_BOUND * bound for level in values]):
            values = np.where(at_bound, np.nan, values).tolist()
            low = f"{number(values[0], 2)} ({number(values[1], 2)} to over {stated(bound)})"
            text = f"Over {stated(bound)}" if at_bound[0] else low
            meaning += f". It was sought only up to {stated(bound)}"
        exact.append((name, *values, unit, meaning))
        rounded.append((name, f"{text} {unit}".strip(), meaning))
    shown = pd.DataFrame(rounded, columns=[TITLES[0], "Median (90% interval)", TITLES[-1]])
    return Table("reference-values", pd.DataFrame(exact, columns=TITLES), caption, shown=shown)
