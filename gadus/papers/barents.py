"""The Barents Sea paper: its optimal rules for capelin and cod, and its strategies in our own test bed."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.progress import Progress, silent
from gadus.papers import barents_scenarios as scenarios
from gadus.papers.barents_history import hindcasts, history_item, history_section, past_of
from gadus.papers.barents_items import RANKING, scenario_items, solution_items
from gadus.papers.barents_published import CITATION, EQUILIBRIA, RANKINGS, RESULTS, SCENARIO_FIGURES
from gadus.papers.barents_tables import FILES, read_barents
from gadus.papers.comparison import Comparison, Row
from gadus.papers.data_files import lacking
from gadus.pipeline import stages as pipeline
from gadus.reports.blocks import Block, Section
from gadus.reports.two_stock.figures import plug_in
from gadus.reports.two_stock.sections import policy_blocks
from gadus.studies.two_stock.managing import setting_of

B4 = {"inferred": 0.0003, "printed": 0.00022}
ROUNDING = 0.02
"""The share by which an equilibrium may differ, since the paper prints some coefficients to two digits."""


def at_the_papers_values(b4: float) -> dict[str, Any]:
    """Changes to the bundled study that fix its growth parameters."""
    capelin = {"n": 1, "r": 0.00018, "K": 0.00018 / 1.19e-8, "b": -0.00021}
    cod = {"n": 2, "r": b4, "K": math.sqrt(b4 / 3.49e-11), "b": 1.82e-5}
    return {
        "prey": {"growth": {"form": "depensatory", **capelin}},
        "predator": {"growth": {"form": "depensatory", **cod}},
        "policy": {"nodes": 129},
        "evaluation": {"years": 150, "draws": 300},
    }


def _equilibrium_rows(policy: xr.DataTree, version: str) -> list[Row]:
    note, item = (
        ("b4 = 0.0003 and the Norwegian shares 0.6 and 0.5 are inferred", "Table 4.3")
        if version == "inferred"
        else ("the printed b4 = 0.00022 cannot give the paper's equilibria; shares inferred", "Table 4.2")
    )
    rows = []
    for rate, published in EQUILIBRIA.items():
        solved = plug_in(policy, rate)
        x, y = solved.equilibrium_prey.values, solved.equilibrium_predator.values
        both, alone = np.flatnonzero((x > 0) & (y > 0))[0], np.flatnonzero((x == 0) & (y > 0))[0]
        ours = {"Capelin with cod": x[both], "Cod with capelin": y[both], "Cod alone": y[alone]}
        rows += [
            Row(
                f"{name}, discount {rate:g}, {version} b4",
                theirs,
                float(value),
                note,
                item,
                ROUNDING * theirs,
            )
            for (name, value), theirs in zip(ours.items(), published, strict=True)
        ]
    return rows


def _rank_rows(herring: str, ours: list[str]) -> list[Row]:
    note = "our own test bed, not the paper's simulator: they need not agree"
    return [
        Row(f"Rank of {name} by cod TAC, {herring} herring", rank, ours.index(name) + 1, note, RANKING, 0)
        for rank, name in enumerate(RANKINGS[herring], start=1)
    ]


def _path_figures(runs: scenarios.Runs) -> list[Block]:
    """The scenarios that the paper draws, and in the first of them the two strategies that it prefers."""
    first = next(iter(SCENARIO_FIGURES))
    return [
        *(scenarios.scenario_figure(name, runs[name]) for name in SCENARIO_FIGURES),
        *(scenarios.strategy_figure(first, runs[first], strategy) for strategy in ("A2", "B2")),
    ]


def reproduce(*, data: Path | None, seed: int, progress: Progress = silent) -> Comparison:
    lacks = lacking(data, FILES)
    barents = read_barents(data) if data and not lacks else None
    jobs = {
        version: pipeline.prepare(
            "barents", at_the_papers_values(b4) | {"seed": seed}, until="policy", progress=progress
        )
        for version, b4 in B4.items()
    }
    solved = {version: pipeline.run(job, until="policy") for version, job in jobs.items()}
    study, fit, policy = jobs["inferred"].study, solved["inferred"].fit, solved["inferred"].policy
    setting, notices, past = setting_of(study, fit), [], {}
    sections = [Section("The optimal rules, with the inferred parameters", policy_blocks(policy))]
    if barents:
        progress("Running the test bed through the past", 0)
        past = hindcasts(setting, study.testbed, past_of(barents), seed=seed, ceiling=study.evaluation.max_f)
        sections.append(history_section(past, fit.attrs))
    else:
        notices.append(f"The test bed's run through the real history needs its data: {lacks}")

    progress("Simulating the six strategies", 0)
    runs = scenarios.run_scenarios(study, setting, policy)
    tables = {name: scenarios.long_run(runs[name]) for name in RESULTS}
    ranked = {herring: scenarios.ranking(study, runs, herring) for herring in RANKINGS}
    results: list[Block] = [scenarios.ranking_table({name: text for name, (_, text) in ranked.items()})]
    results += [scenarios.results_table(name, table) for name, table in tables.items()]
    sections.append(Section("The six strategies in our own test bed", [*results, *_path_figures(runs)]))
    rows = [row for version in B4 for row in _equilibrium_rows(solved[version].policy, version)]
    rows += [row for herring, (ours, _) in ranked.items() for row in _rank_rows(herring, ours)]
    items = [*solution_items(policy), *scenario_items(tables), history_item(past)]
    return Comparison("Barents Sea capelin and cod", rows, sections, notices, items=items, citation=CITATION)
