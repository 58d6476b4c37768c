"""The sections of a report, in order: the advice sheet, and then those of every study around its kind's."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gadus.core.checks import read_checks
from gadus.core.stock_draws import advised_stock
from gadus.reports.blocks import SHEET, Block, Figure, Listing, Section, Stages, Table
from gadus.reports.common.catch_options import options_section
from gadus.reports.common.economic_yield import economic_yield_section
from gadus.reports.common.inputs import input_blocks
from gadus.reports.common.money import money_section
from gadus.reports.common.parameters import parameter_tables, with_parameter_words
from gadus.reports.common.procedures import procedures_section
from gadus.reports.common.rule_tables import rules_section
from gadus.reports.common.sheet import sheet_sections
from gadus.reports.common.uncertainty import uncertainty_blocks
from gadus.reports.common.variance import variance_blocks
from gadus.reports.parts.draws import draw_figures

UNCERTAINTY = "What drives the uncertainty"
DIAGNOSTICS = "Diagnostics"
SAMPLER = "Chains and priors"
INPUTS = "Data, priors and versions"


def outline(
    stages: Stages, summary: Mapping[str, Any], own: Sequence[Section], rules: Mapping[str, str]
) -> list[Section]:
    """A section in `own` that has the title of a common one is added to it. `rules` are in words, by name.

    A figure or a table stays in the first section that has it, so the advice sheet takes its own from others.
    """
    evaluation = stages.get("evaluation")
    first = sheet_sections(stages, summary, [one for s in own if s.title == SHEET for one in s.blocks])
    last = [
        Section(DIAGNOSTICS, _checks(stages)),
        Section(SAMPLER, draw_figures(stages["fit"])),
        Section(INPUTS, _inputs(stages, summary)),
    ]
    if evaluation is not None:
        first += [
            rules_section(evaluation, rules, advised_stock(stages["fit"])),
            money_section(stages),
            procedures_section(evaluation),
            options_section(evaluation),
        ]
        last.insert(0, Section(UNCERTAINTY, [*variance_blocks(evaluation), *uncertainty_blocks(stages)]))
    last.insert(0, economic_yield_section(stages["fit"], summary))
    common = {section.title for section in (*first, *last)}
    middle = [section for section in own if section.title not in common]
    added = [section for section in own if section.title in common - {SHEET}]
    blocks: dict[str, list[Block]] = {}
    placed = set()
    for section in (*first, *middle, *last, *added):
        for block in section.blocks:
            if isinstance(block, Figure | Table):
                if (key := (type(block), block.name)) in placed:
                    continue
                placed.add(key)
            blocks.setdefault(section.title, []).append(block)
    return [Section(title, content, folded=title != SHEET) for title, content in blocks.items()]


def _checks(stages: Stages) -> list[Block]:
    checks = [check for tree in stages.values() for check in read_checks(tree)]
    checks.sort(key=lambda check: ("fail", "warn", "pass").index(check.status))
    rows = [(c.name, c.status, c.finding, c.remedy if c.status != "pass" else "") for c in checks]
    frame = pd.DataFrame(rows, columns=["Check", "Verdict", "Finding", "What to try"])
    words = {
        "Finding": {check.finding: with_parameter_words(stages["fit"], check.finding) for check in checks}
    }
    table = Table(
        "checks", frame, "Every check of this run, the worst first.", graded=["Verdict"], words=words
    )
    return [table] if rows else []


def _inputs(stages: Stages, summary: Mapping[str, Any]) -> list[Block]:
    fit, last = stages["fit"], list(stages.values())[-1]
    libraries = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    return [
        *input_blocks(fit),
        *dict.fromkeys(json.loads(fit.attrs["remarks"])),
        *parameter_tables(fit, summary),
        Listing("The study, with its defaults filled in", last.attrs["study"]),
        f"Seed {summary['seed']}. Data hash {fit.attrs['data_hash'][:16]}. Made with {libraries}.",
    ]
