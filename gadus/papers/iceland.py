"""Icelandic cod, capelin and shrimp: the paper's Tables 2, 3 and 4 beside ours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import read_checks
from gadus.core.draws import FAN
from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.papers import iceland_tables
from gadus.papers.comparison import Comparison, Row
from gadus.pipeline.stages import prepare, run
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.operating_model import AgeStructuredModel
from gadus.policy.mse.loop import simulate
from gadus.reports.age_structured.paths import future_section, paths_section
from gadus.reports.age_structured.sections import steady_section
from gadus.reports.blocks import Section, Table
from gadus.reports.parts import recruitment
from gadus.studies.age_structured.fitting import fishery_of
from gadus.studies.age_structured.study import AgeStructuredStudy

BILLION = 1000.0
"""Money is in millions of kronur here, and in billions in the paper."""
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
CALIBRATED = "The calibration aimed at this."
INFERRED = "Rests on a share of cost inferred from Table 3."
FLOORS = ("floor 140", "floor 165", "floor 190")


@dataclass(frozen=True)
class Trial:
    """A study's rules on a fishery, which may have been altered."""

    study: AgeStructuredStudy
    fishery: AgeStructuredFishery

    def cube(self, rule: str, **conditions: Any) -> xr.Dataset:
        model = AgeStructuredModel(
            self.fishery, self.study.evaluation.model_copy(update=conditions), Noise(self.study.seed)
        )
        variants = next(given for given in self.study.rules if given.name == rule).variants()
        return simulate(model, [variants], paths=False).isel(rule=0, drop=True)

    def at_point(self) -> "Trial":
        """With the parameters and today's stock known, and all the future's noise kept."""
        fishery, stock = self.fishery, self.fishery.stock
        known = replace(stock, start=replace(stock.start, recruits_sd=0.0))
        point = fishery.central().take(np.zeros(len(fishery.draws), dtype=int))
        return replace(self, fishery=replace(point, stock=known, draws=fishery.draws))

    def with_values(self, **values: Any) -> "Trial":
        return replace(self, fishery=replace(self.fishery, values={**self.fishery.values, **values}))


def metrics(cube: xr.Dataset) -> dict[str, float]:
    """The columns A–M of Table 4."""

    def mean(values: xr.DataArray) -> float:
        return float(values.mean()) if values.count() else np.nan

    found = [
        100 * cube.collapsed_at_end,
        cube.collapse_year.where(cube.collapsed_at_end > 0),
        100 * cube.goal,
        cube.goal_year,
    ]
    found += [
        cube[f"long_run_{name}"] for name in ("biomass", "catch", "change", "prey_catch", "bycatch_catch")
    ]
    for name in ("pv_profit", "pv_value_added"):
        found += [cube[name] / BILLION, cube[name].std(ddof=1) / BILLION]
    return dict(zip(iceland_tables.METRICS, map(mean, found), strict=True))


def table_2(central: xr.Dataset, discount: float) -> Iterator[Row]:
    central = central.drop_dims("biomass").rename(ssb="biomass")
    effort = central.catch / central.exploitable**0.7
    paths = central.assign(effort=100 * effort / effort.sel(year=1994))
    for name, published in iceland_tables.IN_1994.items():
        yield Row(
            f"Table 2: {NAMES[name]} in 1994", published, float(paths[name].sel(year=1994)[0]), CALIBRATED
        )
    for k in range(5):
        path, title = paths.isel(objective=k), f"Table 2 ({k + 1}):"
        note = INFERRED if k > 1 else ""
        for year, catches in iceland_tables.CATCHES.items():
            yield Row(
                f"{title} cod catch in {year}", catches[k], round(float(path.catch.sel(year=year)), 3), note
            )
        for name, values in iceland_tables.IN_2023.items():
            note = "The curve was calibrated; the optimum on it was not."
            yield Row(f"{title} {NAMES[name]} in 2023", values[k], float(path[name].sel(year=2023)), note)
        for name, values in iceland_tables.VALUES_1994.items():
            yield Row(f"{title} {NAMES[name]} in 1994", values[k], float(path[f"pv_{name}"]) / BILLION)
        for name, values in iceland_tables.VALUES_2023.items():
            kept_up = float(path[name].sel(year=2023)) / -np.expm1(-discount) / BILLION
            yield Row(f"{title} {NAMES[name]} in 2023", values[k], kept_up, CALIBRATED)


def table_3(cube: xr.Dataset, best: float) -> Iterator[Row]:
    labels = ("5%", "25%", "median", "75%", "95%", "mean", "sd")
    for name, published in iceland_tables.PRESENT_VALUES.items():
        values = cube[f"pv_{name}"].values / BILLION
        ours = (*np.quantile(values, FAN), values.mean(), values.std(ddof=1))
        for label, theirs, found in zip(labels, published, ours, strict=True):
            note = INFERRED if name == "value_added" else ""
            yield Row(
                f"Table 3: present value of {name.replace('_', ' ')}, {label}", theirs, float(found), note
            )
    yield Row(
        "Cost of the rule against the optimal path", 54, (best - float(cube.pv_profit.mean())) / BILLION
    )


def table_4(cubes: Mapping[str, xr.Dataset]) -> Iterator[Row]:
    notes = {"A": "The paper ran 300 simulations.", "L": INFERRED, "M": INFERRED}
    for scenario, published in iceland_tables.TABLE_4.items():
        for (column, ours), theirs in zip(metrics(cubes[scenario]).items(), published, strict=True):
            quantity = f"Table 4, {scenario}: {column}, {iceland_tables.METRICS[column]}"
            yield Row(quantity, np.nan if theirs is None else theirs, ours, notes.get(column, ""))


def what_moves_the_risk(trial: Trial) -> Table:
    """Collapse under the three floors, with one input changed at a time."""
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


def against_point_estimates(trial: Trial) -> Table:
    rows = []
    for rule in trial.study.rules:
        for basis, one in (("posterior", trial), ("point estimates", trial.at_point())):
            cube = one.cube(rule.name, blim_ssb=iceland_tables.TRIGGER)
            spread = (
                cube[f"long_run_{name}"].quantile(q)
                for name in ("biomass", "catch")
                for q in (0.05, 0.5, 0.95)
            )
            rows.append(
                (rule.name, basis, *map(float, (cube.collapse.mean(), cube.below_ever.mean(), *spread)))
            )
    risks = ["Ever below 100 kt", f"Ever below {iceland_tables.TRIGGER} kt"]
    levels = [f"{name}, {level}" for name in ("Spawning stock", "Catch") for level in ("5%", "median", "95%")]
    caption = (
        "The paper's rules from 2018 on, with long-run stock and catch in kt. Point estimates keep the "
        "future's noise."
    )
    return Table(
        "today", pd.DataFrame(rows, columns=["Rule", "Judged on", *risks, *levels]), caption, percent=risks
    )


def reproduce(*, data: Path | None, seed: int, progress: Progress = silent) -> Comparison:
    job = prepare("iceland", {"seed": seed}, until="evaluation", progress=progress)
    result = run(job, until="evaluation")
    stages = {"fit": result.fit, "policy": result.policy, "evaluation": result.evaluation}
    trial, cubes = Trial(job.study, fishery_of(job, stages["fit"])), {}
    for done, (scenario, (rule, conditions)) in enumerate(iceland_tables.SCENARIOS.items(), start=1):
        cubes[scenario] = trial.cube(rule, **conditions)
        progress("Simulating the paper's scenarios", done / len(iceland_tables.SCENARIOS))
    central = stages["policy"]["central"].to_dataset()
    best = float(central.pv_profit.sel(objective="profit"))
    rows = [*table_2(central, job.study.policy.discount), *table_3(cubes["base"], best), *table_4(cubes)]
    notices = [job.study.note]
    later, converged = [], True
    if data is None or not iceland_tables.has_data(data):
        notices.append(
            "The history, and the same rules on today's data, need --data with the folder iceland."
        )
    else:
        today = prepare(iceland_tables.todays_study(data), {"seed": seed}, until="fit", progress=progress)
        fit = run(today, until="fit").fit
        stages["fit"]["history"] = fit["history"].to_dataset().sel(year=slice(1973, 1994))
        converged = bool(fit.attrs["converged"])
        notices += [f"Today's data: {check.finding}" for check in read_checks(fit) if check.status == "fail"]
        table = against_point_estimates(Trial(today.study, fishery_of(today, fit)))
        later = [Section("The same rules on today's data", [table]), *recruitment.sections(fit)]
    sections = [
        steady_section(stages),
        paths_section(stages),
        future_section(stages["evaluation"], {"prey": "capelin", "bycatch": "shrimp"}),
        Section("What moves the risk", [what_moves_the_risk(trial)]),
    ]
    return Comparison("Icelandic cod, capelin and shrimp", rows, [*sections, *later], notices, converged)
