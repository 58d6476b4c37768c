"""The numbers of the Icelandic paper's Tables 2, 3 and 4, beside ours."""

from collections.abc import Iterator, Mapping
from typing import SupportsFloat

import numpy as np
import xarray as xr

from gadus.core.draws import FAN
from gadus.papers import iceland_tables
from gadus.papers.comparison import Row
from gadus.papers.iceland_trials import BILLION

NAMES = {
    "catch": "cod catch",
    "biomass": "spawning stock",
    "exploitable": "exploitable stock",
    "fishable": "fishable stock",
    "prey_catch": "capelin catch",
    "bycatch_catch": "shrimp catch",
    "effort": "effort index",
    "own_profit": "present value of cod profit",
    "profit": "present value of all profit",
}
CLOSE = 0.1
"""The share by which a stock, a catch or a value may differ, since many of our inputs are inferred."""
RUNS = 300
"""The paper's number of simulations."""
CALIBRATED = "The calibration aimed at this."
INFERRED = "Rests on a share of cost inferred from Table 3."
SAMPLED = f"The tolerance is twice the standard error of the paper's {RUNS} runs."


def _close(quantity: str, published: float, ours: SupportsFloat, note: str, item: str) -> Row:
    """What the calibration aimed at, or inferred from, is no test."""
    tolerance = None if note in (CALIBRATED, INFERRED) else CLOSE * published
    return Row(quantity, published, float(ours), note, item, tolerance)


def table_2(central: xr.Dataset, discount: float) -> Iterator[Row]:
    central = central.rename(ssb="biomass")
    effort = central.catch / central.exploitable**0.7
    paths, item = central.assign(effort=100 * effort / effort.sel(year=1994)), "Table 2"
    for name, published in iceland_tables.IN_1994.items():
        yield _close(
            f"Table 2: {NAMES[name]} in 1994", published, paths[name].sel(year=1994)[0], CALIBRATED, item
        )
    for k in range(5):
        path, title = paths.isel(objective=k), f"Table 2 ({k + 1}):"
        note = "The tolerance is a tenth of the long-run catch."
        note += " That F never falls is inferred from the shape of the paper's paths." * (k > 1)
        for year, catches in iceland_tables.CATCHES.items():
            ours, tolerance = (
                round(float(path.catch.sel(year=year)), 3),
                CLOSE * iceland_tables.IN_2023["catch"][k],
            )
            yield Row(f"{title} cod catch in {year}", catches[k], ours, note, item, tolerance)
        for name, values in iceland_tables.IN_2023.items():
            note = "The curve was calibrated; the optimum on it was not."
            yield _close(f"{title} {NAMES[name]} in 2023", values[k], path[name].sel(year=2023), note, item)
        for name, values in iceland_tables.VALUES_1994.items():
            yield _close(f"{title} {NAMES[name]} in 1994", values[k], path[f"pv_{name}"] / BILLION, "", item)
        for name, values in iceland_tables.VALUES_2023.items():
            kept_up = path[name].sel(year=2023) / -np.expm1(-discount) / BILLION
            yield _close(f"{title} {NAMES[name]} in 2023", values[k], kept_up, CALIBRATED, item)


def table_3(cube: xr.Dataset, best: float, without_noise: float) -> Iterator[Row]:
    """`best` and `without_noise` are the present profits of the optimal path and of the rule."""
    labels = ("5%", "25%", "median", "75%", "95%", "mean", "sd")
    for name, published in iceland_tables.PRESENT_VALUES.items():
        values = cube[f"pv_{name}"].values / BILLION
        ours = (*np.quantile(values, FAN), values.mean(), values.std(ddof=1))
        for label, theirs, found in zip(labels, published, ours, strict=True):
            quantity = f"Table 3: present value of {name.replace('_', ' ')}, {label}"
            yield _close(quantity, theirs, found, INFERRED if name == "value_added" else "", "Table 3")
    noisy = (
        "As in the paper: the optimum without noise, less the rule's mean with noise. The two are not alike."
    )
    cost = "Cost of the rule against the optimal path"
    yield _close(cost, 54, (best - cube.pv_profit.mean()) / BILLION, noisy, "Table 3")
    yield Row(f"{cost}, both without noise", np.nan, (best - without_noise) / BILLION, "Not in the paper.")


def chance(happened: xr.DataArray) -> tuple[float, float]:
    """In percent, with twice the standard error that the paper's runs would have."""
    share = float(happened.mean())
    return 100 * share, 200 * np.sqrt(share * (1 - share) / RUNS)


def _mean_year(years: xr.DataArray) -> tuple[float, float]:
    """Over the runs that have one, with twice the paper's standard error and its rounding."""
    if years.count() < 2:
        return np.nan, np.nan
    runs = RUNS * float(years.notnull().mean())
    return float(years.mean()), 0.5 + 2 * float(years.std()) / np.sqrt(runs)


def _levels(cube: xr.Dataset) -> list[float]:
    """The columns E–M of Table 4."""
    names = ("biomass", "catch", "change", "prey_catch", "bycatch_catch")
    found = [cube[f"long_run_{name}"].mean() for name in names]
    for name in ("pv_profit", "pv_value_added"):
        found += [cube[name].mean() / BILLION, cube[name].std(ddof=1) / BILLION]
    return [float(value) for value in found]


def table_4(cubes: Mapping[str, xr.Dataset]) -> Iterator[Row]:
    for scenario, published in iceland_tables.TABLE_4.items():
        cube = cubes[scenario]
        collapse_year = cube.collapse_year.where(cube.collapsed_at_end > 0)
        sampled = [
            chance(cube.collapsed_at_end),
            _mean_year(collapse_year),
            chance(cube.goal),
            _mean_year(cube.goal_year),
        ]
        names = [f"Table 4, {scenario}: {column}, {text}" for column, text in iceland_tables.METRICS.items()]
        for quantity, theirs, (ours, error) in zip(names, published, sampled, strict=False):
            if theirs is None:
                yield Row(quantity, np.nan, ours, "None of the paper's runs collapsed.", "Table 4")
            else:
                yield Row(quantity, theirs, ours, SAMPLED, "Table 4", error)
        notes = [""] * 7 + [INFERRED] * 2
        for quantity, level, ours, note in zip(names[4:], published[4:], _levels(cube), notes, strict=True):
            assert level is not None
            yield _close(quantity, level, ours, note, "Table 4")
