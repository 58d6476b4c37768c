"""Why our Icelandic results differ from the paper's: the same runs, with one thing changed at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gadus.papers import iceland_tables
from gadus.papers.iceland_trials import BILLION, Trial
from gadus.policy.age_structured.steady import steady_state
from gadus.reports.blocks import Table

FLOORS = ("floor 140", "floor 165", "floor 190")
HORIZONS = (50, 30)
"""Years from 1994 on. The simulation covers 30."""


def what_moves_the_risk(trial: Trial) -> Table:
    values, stock = trial.fishery.values, trial.fishery.stock
    point = trial.fishery.central().values
    fixed = {name: point[name] + 0 * v for name, v in values.items() if name.startswith("recruitment_")}
    early = replace(stock, schedule=replace(stock.schedule, maturity=stock.start.schedule.maturity))
    trials = {
        "As calibrated": trial,
        "Stock in 1994 5% lower": trial.with_values(start_scale=0.95 * values["start_scale"]),
        "Stock in 1994 5% higher": trial.with_values(start_scale=1.05 * values["start_scale"]),
        "Maturity stays as in 1994": replace(trial, fishery=replace(trial.fishery, stock=early)),
        "No effect of capelin on weight": trial.with_values(
            weight_prey_at_age=0 * values["weight_prey_at_age"]
        ),
        "Recruitment parameters known": trial.with_values(**fixed),
        "All parameters and the 1994 stock known": trial.at_point(),
    }
    rows = [
        (name, *(float(one.cube(rule).collapsed_at_end.mean()) for rule in FLOORS))
        for name, one in trials.items()
    ]
    frame = pd.DataFrame(rows, columns=["Input", *FLOORS])
    return Table("risk", frame, "The risk of collapse by 2024, and the inputs that move it.", percent=FLOORS)


def ended_after(cube: xr.Dataset, income: str, years: int, discount: float, last: int) -> xr.DataArray:
    """A present value that stops after so many years, which is no sooner than the simulation ends.

    `pv_<income>` takes the mean of the `last` simulated years to go on for ever.
    """
    kept_up = cube[income].isel(year=slice(-last, None)).mean("year") / -np.expm1(-discount)
    return cube[f"pv_{income}"] - kept_up * np.exp(-discount * years)


def present_values(trial: Trial, paths: xr.Dataset) -> Table:
    discount, last = trial.fishery.discount, trial.study.evaluation.long_run_years
    incomes = ("revenue", "profit")
    ways = {"Ours, for ever": [paths[f"pv_{name}"] for name in incomes]}
    for years in HORIZONS:
        ways[f"Ours, for {years} years"] = [
            ended_after(paths, name, years, discount, last) for name in incomes
        ]
    ways["Ours, for ever, valued two years earlier"] = [
        value * np.exp(-2 * discount) for value in ways["Ours, for ever"]
    ]
    printed = (iceland_tables.PRESENT_VALUES[name] for name in incomes)
    rows = [("The paper's Table 3", *(float(values[k]) for values in printed for k in (0, 5, 4)))]
    for name, values in ways.items():
        found = ((v.quantile(0.05), v.mean(), v.quantile(0.95)) for v in values)
        rows.append((name, *(float(level) / BILLION for levels in found for level in levels)))
    titles = [f"{name.capitalize()}, {level}" for name in incomes for level in ("5%", "mean", "95%")]
    caption = (
        "Present values under the rule, in billions of kronur. The paper does not say how it values the "
        "years after 2023. Its Table 2 agrees with values for ever, which we use. Its Table 3 is nearer to "
        "a horizon of 50 years, or to an earlier date. Both were tried after the gap was seen, so neither "
        "is a test."
    )
    return Table("present-values", pd.DataFrame(rows, columns=["Valued", *titles]), caption)


def capelin_catches(trial: Trial) -> Table:
    """Under the lowest floor, where the paper's Tables 2 and 4 have the same cod stock."""
    steady = steady_state(trial.fishery.central(), np.linspace(1, 0, 201)[:, None])
    stock, catch = (iceland_tables.IN_2023[name][0] for name in ("biomass", "prey_catch"))
    simulated = dict(zip(iceland_tables.METRICS, iceland_tables.TABLE_4[FLOORS[0]], strict=True))
    rows: list[tuple[object, ...]] = [
        ("The paper's Table 2, without noise", stock, catch),
        (
            "Ours, without noise (calibrated)",
            stock,
            np.interp(stock, steady["biomass"][:, 0], steady["prey_catch"][:, 0]),
        ),
        ("The paper's Table 4, floor 140", simulated["E"], simulated["H"]),
    ]
    amplitude = trial.fishery.values["prey_amplitude"]
    cycles = {"no cycle": 0 * amplitude, "the estimated cycle": amplitude}
    for name, size in (cycles | {"the largest possible cycle": np.ones_like(amplitude)}).items():
        cube = trial.with_values(prey_amplitude=size).cube(FLOORS[0])
        means = (float(cube[f"long_run_{metric}"].mean()) for metric in ("biomass", "prey_catch"))
        rows.append((f"Ours, floor 140, with {name}", *means))
    caption = (
        "At one cod stock, the paper's simulations catch far more capelin than its model without noise, to "
        "which ours is calibrated. A cycle raises the mean catch, since a catch cannot be negative in a "
        "trough. The paper does not print the size of its cycle. We keep our estimate, because the last row "
        "was tried after the gap was seen."
    )
    frame = pd.DataFrame(rows, columns=["Run", "Cod spawning stock (kt)", "Capelin catch (kt)"])
    return Table("capelin", frame, caption)
