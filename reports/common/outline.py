"""The sections of a report, in order: those of every study, around those of its kind."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gadus.core.checks import read_checks
from gadus.reports.blocks import Block, Listing, Section, Stages, Table
from gadus.reports.common.catch_options import options_section
from gadus.reports.common.economic_yield import economic_yield_section
from gadus.reports.common.inputs import input_blocks
from gadus.reports.common.procedures import procedures_section
from gadus.reports.common.rules import rules_section, variance_blocks
from gadus.reports.numbers import interval

UNCERTAINTY = "What drives the uncertainty"
DIAGNOSTICS = "Diagnostics"
INPUTS = "Data, priors and versions"


def outline(stages: Stages, summary: Mapping[str, Any], own: Sequence[Section]) -> list[Section]:
    """A section in `own` that has the title of a common one is added to it."""
    evaluation = stages.get("evaluation")
    first = [options_section(evaluation)] if evaluation is not None else []
    economic = [economic_yield_section(stages["fit"], summary)]
    last = (
        [
            rules_section(evaluation),
            procedures_section(evaluation),
            Section(UNCERTAINTY, variance_blocks(evaluation)),
        ]
        if evaluation is not None
        else []
    )
    last += [Section(DIAGNOSTICS, _checks(stages)), Section(INPUTS, _inputs(stages, summary))]
    common = {section.title for section in (*first, *last)}
    middle = [section for section in own if section.title not in common]
    blocks: dict[str, list[Block]] = {}
    for section in (
        *first,
        *middle,
        *economic,
        *last,
        *(section for section in own if section.title in common),
    ):
        blocks.setdefault(section.title, []).extend(section.blocks)
    return [Section(title, content) for title, content in blocks.items() if content]


def _checks(stages: Stages) -> list[Block]:
    checks = [check for tree in stages.values() for check in read_checks(tree)]
    checks.sort(key=lambda check: ("fail", "warn", "pass").index(check.status))
    rows = [(c.name, c.status, c.finding, c.remedy if c.status != "pass" else "") for c in checks]
    frame = pd.DataFrame(rows, columns=["Check", "Verdict", "Finding", "What to try"])
    return (
        [Table("checks", frame, "Every check of this run, the worst first.", graded=["Verdict"])]
        if rows
        else []
    )


def _inputs(stages: Stages, summary: Mapping[str, Any]) -> list[Block]:
    fit, last = stages["fit"], list(stages.values())[-1]
    blocks: list[Block] = [*input_blocks(fit), *json.loads(fit.attrs["remarks"])]
    priors = json.loads(fit.attrs.get("priors", "{}"))
    levels = summary["parameters"] | {name: {} for name in priors if name not in summary["parameters"]}
    columns = ["Parameter", "Median", "5%", "95%", "Prior"]
    exact = [
        (name, *(v.get(key) for key in ("median", "low", "high")), priors.get(name, ""))
        for name, v in levels.items()
    ]
    rounded = [(name, *(interval(v) if v else "–––"), priors.get(name, "")) for name, v in levels.items()]
    frame, shown = (pd.DataFrame(rows, columns=columns) for rows in (exact, rounded))
    fixed = frame["5%"] == frame["95%"]
    if not fixed.all():
        caption = (
            "The uncertain parameters, and their priors. In a prior, low and high bound its central 90%."
        )
        blocks.append(Table("parameters", frame[~fixed], caption, shown=shown[~fixed]))
    if fixed.any():
        values = [
            table.loc[fixed, columns[:2]].rename(columns={"Median": "Value"}) for table in (frame, shown)
        ]
        blocks.append(Table("fixed", values[0], "The fixed parameters", shown=values[1], folded=True))
    libraries = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    blocks.append(Listing("The study, with its defaults filled in", last.attrs["study"]))
    return [
        *blocks,
        f"Seed {summary['seed']}. Data hash {fit.attrs['data_hash'][:16]}. Made with {libraries}.",
    ]
