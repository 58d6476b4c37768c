"""The advice sheet's table of reference points."""

import json
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import FAN, SAMPLES
from gadus.core.stock_draws import HARVEST_RATE, POINTS, draws_of
from gadus.models.age_structured import HIGHEST_F
from gadus.reports.blocks import Stages, Table
from gadus.reports.intervals import levels
from gadus.reports.numbers import number, stated, with_interval

TITLES = ["Reference point", "Value", "5%", "95%", "Unit", "Meaning"]
AT_THE_BOUND = 0.99
_OF_A_FIT = ("f01", "mey", "bmey", "fmey")


class Point(NamedTuple):
    name: str
    value: float | xr.DataArray
    """A number, or draws."""
    unit: str
    meaning: str
    bound: float = np.inf
    """The most that the search for it could give."""


def blim_basis(evaluation: xr.DataTree) -> str:
    settings = tomllib.loads(evaluation.attrs["study"])["evaluation"]
    if "blim_ssb" in settings:
        return "as the study states it"
    if settings.get("blim_from") == "recruitment":
        return "from the lowest stocks that gave good recruitment"
    return f"{stated(100 * settings['blim'])}% of Bmsy"


def reference_points(stages: Stages) -> list[Point]:
    """Of the first stock: those of its draws, any limits that the evaluation found, and the economic ones."""
    fit, draws = stages["fit"], draws_of(stages["fit"])
    assert draws is not None
    unit, stock, posterior = fit.attrs["unit"], draws.attrs["stock_label"].lower(), fit["posterior"].dataset
    fishing = "harvest rate" if draws.attrs["fishing_measure"] == HARVEST_RATE else "fishing mortality"
    values: dict[Any, Any] = {name: one for name, one in posterior.items() if name in _OF_A_FIT}
    values = {name: one for name, one in values.items() if one.notnull().any()}
    basis = ""
    if "evaluation" in stages:
        facts, basis = stages["evaluation"].attrs, blim_basis(stages["evaluation"])
        share = tomllib.loads(facts["study"])["evaluation"].get("blim", np.nan)
        values |= {"blim": share * draws["bmsy"]} | json.loads(facts.get("reference_points", "{}"))
    values |= {name: draws[name] for name in POINTS}
    rows = {
        "msy": ("MSY", unit, "The largest catch that can be taken every year"),
        "bmsy": ("Bmsy", unit, f"The {stock} that gives MSY"),
        "fmsy": ("Fmsy", "a year", f"The {fishing} that gives MSY"),
        "f01": ("F0.1", "a year", "Where yield per recruit rises a tenth as fast as at F = 0"),
        "fp05": ("Fp05", "a year", "Where ICES's rule has a long-run risk of 5%"),
        "blim": ("Blim", unit, f"The safe limit of the {stock}: {basis}"),
        "bpa": ("Bpa, Btrigger", unit, "Blim with a margin for error. Below it, ICES's rule lowers F"),
        "mey": ("MEY", unit, "The yearly catch with the largest lasting profit"),
        "bmey": ("Bmey", unit, f"The {stock} that gives MEY"),
        "fmey": ("Fmey", "a year", f"The {fishing} that gives MEY"),
    }
    bounds = dict.fromkeys(("fmsy", "f01", "fmey"), HIGHEST_F) if fishing != "harvest rate" else {}
    if "evaluation" in stages:
        bounds["fp05"] = facts.get("highest_fishing", np.inf)
    known = [key for key in rows if values.get(key) is not None]
    return [Point(rows[key][0], values[key], *rows[key][1:], bounds.get(key, np.inf)) for key in known]


def reference_table(points: Sequence[Point], caption: str = "Reference points.") -> Table:
    exact, rounded = [], []
    for name, value, unit, meaning, bound in points:
        if isinstance(value, xr.DataArray):
            found = levels(value.quantile(FAN, SAMPLES))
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
