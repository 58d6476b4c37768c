"""The tables of parameters and priors, and what to call each parameter."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Table
from gadus.reports.numbers import capital, interval, stated

_MEANINGS = {
    "r": "growth rate r",
    "K": "carrying capacity K",
    "alpha": "skew α of the growth curve",
    "m": "shape m of the growth curve",
    "n": "shape n of the growth curve",
    "b": "effect b of the other stock on growth",
    "process_sd": "standard deviation of the process noise",
    "process_rho": "autocorrelation of the process noise",
    "biomass": "stock today",
    "log_biomass": "log of the stock",
    "cost_biomass": "stock behind the cost",
    "past_fishing": "past fishing over Fmsy",
    "harvest_rate_change": "yearly change in the harvest rate",
    "price": "price",
    "late_price": "price late in the season",
    "demand_price": "price at the reference catch",
    "demand_elasticity": "elasticity of demand",
    "demand_h0": "reference catch of the demand curve",
    "demand_rest": "supply from other fisheries",
    "demand_a": "coefficient a of the demand curve",
    "demand_b": "coefficient b of the demand curve",
    "demand_ceiling": "highest price",
    "demand_floor": "lowest price",
    "demand_observation_sd": "log error of a price",
    "demand_drift_sd": "yearly drift in the log of demand",
    "cost_c": "scale c of the cost",
    "cost_harvest_power": "power of the catch in the cost",
    "cost_stock_power": "power of the stock in the cost",
    "cost_unit": "cost for each unit of catch",
    "cost_fixed": "fixed cost",
    "cost_observation_sd": "log error of a cost",
    "cost_drift_sd": "yearly drift in the log of cost",
}
"""Of parameters whose stored description is only their name."""
_NO_UNITS = ("", "1", "as in its formula", "data units", "index / data units")
_NAME = re.compile(r"(?<!\] )\b[a-z]+(?:_[A-Za-z]+)+\b")
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")


def _meaning(fit: xr.DataTree, name: str) -> str:
    role, _, own = name.partition("_")
    stocks = json.loads(fit.attrs.get("species", "{}"))
    stocks |= {one: fit.attrs[f"{one}_name"] for one in ("prey", "predator") if f"{one}_name" in fit.attrs}
    if name in _MEANINGS:
        return _MEANINGS[name]
    if role in stocks and own in _MEANINGS:
        return f"{stocks[role]}: {_MEANINGS[own]}"
    variables = fit["posterior"].data_vars if "posterior" in fit.children else {}
    stored = variables[name].attrs.get("long_name", name) if name in variables else name
    return stored.removesuffix(", as given").replace("_", " ")


def parameter_words(fit: xr.DataTree, names: Iterable[Any]) -> dict[str, str]:
    """What to call each parameter. An element of a vector is named as `name[label]`."""
    parts = {str(name): str(name).removesuffix("]").partition("[") for name in names}
    return {
        name: capital(_meaning(fit, variable)) + f" ({label})" * bool(label)
        for name, (variable, _, label) in parts.items()
    }


def with_parameter_words(fit: xr.DataTree, text: str) -> str:
    """A check's finding, with words in place of the names of parameters. A study's key keeps its name."""
    known = {*_MEANINGS, *(fit["posterior"].data_vars if "posterior" in fit.children else ())}
    return _NAME.sub(lambda name: f"'{_meaning(fit, name[0])}'" if name[0] in known else name[0], text)


def _prior(text: str) -> str:
    """With its numbers as on the rest of the page."""
    rounded = _NUMBER.sub(lambda found: stated(float(found[0]), 3), text)
    return rounded.replace(", cv ", ", CV ").replace("_", " ")


def parameter_tables(fit: xr.DataTree, summary: Mapping[str, Any]) -> list[Block]:
    priors = json.loads(fit.attrs.get("priors", "{}"))
    levels = summary["parameters"] | {name: {} for name in priors if name not in summary["parameters"]}
    columns = ["Parameter", "Median", "5%", "95%", "Prior"]
    exact = [
        (name, *(v.get(key) for key in ("median", "low", "high")), priors.get(name, ""))
        for name, v in levels.items()
    ]
    rounded = [
        (name, *(interval(v) if v else "–––"), _prior(priors.get(name, ""))) for name, v in levels.items()
    ]
    frame, shown = (pd.DataFrame(rows, columns=columns) for rows in (exact, rounded))
    labels, fixed = parameter_words(fit, levels), frame["5%"] == frame["95%"]
    for name in filter(lambda name: "posterior" in fit.children and name in fit["posterior"], levels):
        if (unit := fit["posterior"][name].attrs.get("units", "")) not in _NO_UNITS:
            labels[name] += f" ({unit})"
    words, blocks = {"Parameter": labels}, list[Block]()
    if not fixed.all():
        caption = (
            "The uncertain parameters, and their priors. In a prior, low and high bound its central 90%. The "
            "CSV has the names that the study and the result files use."
        )
        blocks.append(Table("parameters", frame[~fixed], caption, shown=shown[~fixed], words=words))
    if fixed.any():
        values = frame.loc[fixed, columns[:2]].rename(columns={"Median": "Value"})
        used = values[values["Value"] != 0]
        zeros = "; ".join(labels[name] for name in values["Parameter"][values["Value"] == 0])
        blocks.append(
            Table(
                "fixed",
                values,
                "The fixed parameters",
                shown=used.assign(Value=[stated(value, 4) for value in used["Value"]]),
                folded=True,
                left_out=f"Fixed at 0: {zeros}." * bool(zeros),
                words=words,
            )
        )
    return blocks
