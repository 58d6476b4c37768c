"""Icelandic cod, capelin and shrimp: the paper's tables and figures beside ours."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from gadus.core.progress import Progress, silent
from gadus.models.age_structured import HIGHEST_F
from gadus.papers import iceland_causes as causes
from gadus.papers import iceland_figures as figures
from gadus.papers import iceland_rows, iceland_tables, iceland_today
from gadus.papers.comparison import Claim, Comparison, Item
from gadus.papers.data_files import lacking
from gadus.papers.iceland_trials import BASE, Trial
from gadus.pipeline.stages import prepare, run
from gadus.policy.age_structured.paths import optimal_paths
from gadus.policy.age_structured.system import run_without_noise
from gadus.reports.blocks import Section, Stages
from gadus.studies.age_structured.reference import fishery_in_use

CITATION = (
    "Daníelsson, Stefánsson, Baldursson and Thórarinsson (1997). Utilization of the Icelandic cod stock in a "
    "multispecies context. Our copy has no title page, so this citation is not confirmed."
)


def _fitted(study: Any, seed: int, progress: Progress) -> tuple[Trial, Stages]:
    job = prepare(study, {"seed": seed}, until="fit", progress=progress)
    result = run(job, until="fit")
    job = replace(job, reference=result.reference)
    study = job.study.model_copy(update={"evaluation": job.study.evaluation.on(job.basis)})
    return Trial(study, fishery_in_use(job, result.fit)), {"fit": result.fit, "reference": result.reference}


def _optimal(trial: Trial, *, rising: bool) -> xr.Dataset:
    policy = trial.study.policy
    paths = optimal_paths(
        trial.fishery.central(),
        adjustment=policy.adjustment_years,
        years=trial.study.evaluation.years,
        ceiling=HIGHEST_F,
        sigmas=policy.adjustment_sigmas,
        rising=rising,
    )
    return trial.dated_as_the_paper(paths.isel(draw=0, drop=True))


def _table_items(optimal: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> list[Item]:
    steps = optimal.catch.sel(year=slice(1995, 2005))[2:].diff("year")
    stocks = optimal.ssb.sel(year=2023).values
    table_2 = [
        Claim("The adjustment paths of columns 3 to 5 rise in every year.", bool((steps > 0).all())),
        Claim("The optimal stock is smaller if capelin and shrimp count.", stocks[1] < stocks[0]),
    ]
    profit = {name: float(cube.pv_profit.mean()) for name, cube in cubes.items()}
    swings = [float(cubes[name].long_run_change.mean()) for name in ("weight 0.25", "base", "weight 0.75")]
    table_4 = [
        Claim("A lower floor earns more.", profit["floor 140"] > profit["base"] > profit["floor 190"]),
        Claim("More weight on the last TAC gives a steadier catch.", swings[0] > swings[1] > swings[2]),
    ]
    why_2 = (
        "Our optimal stock is smaller, so fishing resumes sooner and more capelin is left. The adjustment "
        "paths rise as the paper's do, under an inferred condition: F may not fall. " + figures.OWN_INPUTS
    )
    why_3 = (
        "Our values go on for ever, as those of Table 2 do. The paper does not state the horizon of this "
        "table, and one of 50 years would close most of the gap."
    )
    why_4 = (
        "Present values differ as in Table 3. Our capelin catch is lower; a cycle of the largest possible "
        "size, in place of our estimate, would close the gap. Our risk rises less with the floor, and hangs "
        "on the inferred stock and maturity of 1994."
    )
    return [
        Item("Table 1", "Prices and costs", is_input=True),
        Item("Table 2", "Optimal paths under five objectives", ["optimal-paths"], table_2, why_2),
        Item("Table 3", "Present values under the rule", ["present-values"], why=why_3),
        Item("Table 4", "Nine rules and scenarios", claims=table_4, why=why_4),
    ]


def reproduce(*, data: Path | None, seed: int, progress: Progress = silent) -> Comparison:
    trial, _ = _fitted("iceland", seed, progress)
    progress("Solving Iceland's optimal paths", 0)
    optimal, free = (_optimal(trial, rising=rising) for rising in (True, False))
    cubes = {}
    for done, (scenario, (rule, conditions)) in enumerate(iceland_tables.SCENARIOS.items()):
        progress("Simulating Iceland's scenarios", done / len(iceland_tables.SCENARIOS))
        cubes[scenario] = trial.cube(rule, paths=scenario == "base", **conditions)
    best = float(optimal.pv_profit.sel(objective="profit"))
    earned = run_without_noise(trial.fishery, trial.rule(BASE), trial.study.evaluation.max_f)
    rows = [
        *iceland_rows.table_2(optimal, trial.fishery.discount),
        *iceland_rows.table_3(cubes["base"], best, float(trial.dated_as_the_paper(earned).pv_profit)),
        *iceland_rows.table_4(cubes),
    ]

    converged = bool(optimal.converged.all() & free.converged.all())
    notices, history, later = [] if converged else ["An optimal path did not converge."], None, []
    if lacks := lacking(data, iceland_today.FILES):
        notices.append(f"The history, and the same rules on today's stock, need its data: {lacks}")
    elif data is not None:
        today, stages = _fitted(iceland_today.assessed_study(data), seed, progress)
        fit = stages["fit"]
        history = fit["history"].to_dataset()[["fishable", "catch"]].to_dataframe()
        later = [iceland_today.today_section(today, stages)]
        if not fit.attrs["converged"]:
            converged, notices = False, [*notices, "The assessment of today's stock did not converge."]

    steady = figures.steady_curve(trial)
    drawn = [
        figures.figure_1(trial, steady),
        figures.figure_2(trial, steady, history),
        figures.figure_3(cubes["base"]),
    ]
    differences = [
        causes.present_values(trial, cubes["base"]),
        causes.capelin_catches(trial),
        causes.what_moves_the_risk(trial),
    ]
    sections = [
        Section("The rule", [trial.study.note, *(figure for figure, _ in drawn)]),
        Section("Optimal paths", [figures.optimal_figure(optimal, free)]),
        Section("Why the results differ", differences),
        *later,
    ]
    items = [*_table_items(optimal, cubes), *(item for _, item in drawn)]
    return Comparison(
        "Icelandic cod, capelin and shrimp", rows, sections, notices, converged, items, CITATION
    )
