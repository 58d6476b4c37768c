"""The advice sheet's table of reference points."""

import tomllib
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from gadus.core.draws import FAN, SAMPLES
from gadus.reports.blocks import Stages, Table
from gadus.reports.intervals import levels
from gadus.reports.numbers import number, stated, with_interval

TITLES = ["Reference point", "Value", "5%", "95%", "Unit", "Meaning"]


class Point(NamedTuple):
    name: str
    value: float | xr.DataArray
    """A number, or draws."""
    unit: str
    meaning: str


def blim_basis(evaluation: xr.DataTree) -> str:
    settings = tomllib.loads(evaluation.attrs["study"])["evaluation"]
    if "blim_ssb" in settings:
        return "as the study states it"
    if settings.get("blim_from") == "recruitment":
        return "from the lowest stocks that gave good recruitment"
    return f"{stated(100 * settings['blim'])}% of Bmsy"


def economic_points(fit: xr.DataTree) -> list[Point]:
    posterior, unit = fit["posterior"].to_dataset(), fit.attrs["unit"]
    points = {
        "mey": ("MEY", unit, "The yearly catch with the largest lasting profit"),
        "bmey": ("Bmey", unit, "The stock that gives MEY"),
        "fmey": ("Fmey", "a year", "The fishing mortality that gives MEY"),
    }
    known = [key for key in points if key in posterior and posterior[key].notnull().any()]
    return [Point(points[key][0], posterior[key], *points[key][1:]) for key in known]


def biomass_points(stages: Stages, *, blim: bool = True) -> list[Point]:
    """Of a stock that is modelled as one biomass."""
    posterior, unit = stages["fit"]["posterior"].to_dataset(), stages["fit"].attrs["unit"]
    points = [
        Point("MSY", posterior["msy"], unit, "The largest catch that can be taken every year"),
        Point("Bmsy", posterior["bmsy"], unit, "The stock that gives MSY"),
        Point("Fmsy", posterior["msy"] / posterior["bmsy"], "a year", "The catch over the stock, at MSY"),
    ]
    if blim and "evaluation" in stages:
        share = tomllib.loads(stages["evaluation"].attrs["study"])["evaluation"]["blim"]
        basis = f"The safe limit of the stock: {blim_basis(stages['evaluation'])}"
        points.append(Point("Blim", share * posterior["bmsy"], unit, basis))
    return points + economic_points(stages["fit"])


def reference_table(points: Sequence[Point], caption: str = "Reference points.") -> Table:
    exact, rounded = [], []
    for name, value, unit, meaning in points:
        if isinstance(value, xr.DataArray):
            found = levels(value.quantile(FAN, SAMPLES))
            values, text = list(found.values()), with_interval(found)
        else:
            values, text = [value, float("nan"), float("nan")], number(value)
        exact.append((name, *values, unit, meaning))
        rounded.append((name, f"{text} {unit}".strip(), meaning))
    shown = pd.DataFrame(rounded, columns=[TITLES[0], "Median (90% interval)", TITLES[-1]])
    return Table("reference-values", pd.DataFrame(exact, columns=TITLES), caption, shown=shown)
