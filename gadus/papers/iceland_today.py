"""The Icelandic paper's rules on today's stock, as gadus assesses it from catch at age and surveys."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gadus.core.checks import read_checks, verdict_of
from gadus.papers import iceland_tables
from gadus.papers.data_files import lowestoft_files
from gadus.papers.figures import Curve, line_figure
from gadus.papers.iceland_trials import BASE, Trial
from gadus.policy.age_structured.system import run_without_noise
from gadus.reports.age_structured.sheet import AgeStructuredSheet
from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.sheet import STANDARD_GRAPHS

COD = "at-age/iceland-cod"
FILES = [*lowestoft_files(COD), iceland_tables.CAPELIN]


def assessed_study(data: Path) -> dict[str, Any]:
    """`iceland_tables.todays_study`, with our own assessment in place of the institute's tables."""
    files = {"folder": str(data.resolve() / COD), "scale": 0.001}
    return iceland_tables.todays_study(data) | {"data": files, "fit": {"peels": 0}}


def rules_table(trial: Trial, doubt: str = "") -> Table:
    rows = []
    for basis, one in (("posterior", trial), ("point estimates", trial.at_point())):
        for rule in trial.study.rules:
            cube = one.cube(rule.name, blim=iceland_tables.TRIGGER)
            levels = [cube.first_tac.mean(), cube.collapse.mean(), cube.below_ever.mean()]
            levels += [*cube.long_run_biomass.quantile([0.05, 0.5, 0.95]), cube.long_run_catch.median()]
            rows.append((rule.name, basis, *map(float, levels)))
    risks = ["Ever below 100 kt", f"Ever below {iceland_tables.TRIGGER} kt"]
    titles = [*(f"Spawning stock, {level}" for level in ("5%", "median", "95%")), "Catch, median"]
    caption = (
        f"The paper's rules from {int(cube.year[0])} to {int(cube.year[-1])}, with the stock and catch of "
        "the last seven years in kt. Point estimates keep the future's noise. The spawning stock is that at "
        f"spawning time, which is less than on 1 January. The assessment error is the paper's.{doubt}"
    )
    frame = pd.DataFrame(rows, columns=["Rule", "Judged on", "First TAC", *risks, *titles])
    return Table("today", frame, caption, percent=risks)


def swings_figure(trial: Trial, doubt: str = "") -> Figure:
    lines = []
    for name in (BASE, "weight 0.75", "fishable 22%"):
        path = run_without_noise(trial.fishery, trial.rule(name), trial.study.evaluation.max_f)
        lines.append(Curve(name, path.year, path.biomass))
    caption = (
        "Three of the rules at the median parameters, without noise. A TAC that follows the spawning stock "
        "answers late, so the stock overshoots and swings. More weight on the last TAC adds to the delay."
    )
    return line_figure("swings", lines, "Year", "Spawning stock (kt)", caption + doubt)


def today_section(trial: Trial, stages: Stages) -> Section:
    fit = stages["fit"]
    checks = read_checks(fit)
    verdict, reasons = verdict_of(checks)
    recent = [check.finding for check in checks if check.name in ("Cannibalism", "Recent recruitment")]
    doubt = "" if fit.attrs["converged"] else " The fit did not converge."
    caption = f"Our assessment of Icelandic cod at age: medians, with 50% and 90% bands.{doubt}"
    alt = "Catch, recruits, fishing mortality and spawning stock by year."
    blocks: list[Block] = [
        "Recruitment is fitted within the assessment, and the weights and the capelin are fitted to its "
        "results. Shrimp and economics are left out for want of data. This is a test of the rules, and not "
        "advice.",
        " ".join(dict.fromkeys([f"The verdict on the fit, without peels: {verdict}.", *reasons, *recent])),
        Figure("assessment", partial(AgeStructuredSheet(stages).graphs, STANDARD_GRAPHS), caption, alt, 4),
        rules_table(trial, doubt),
        swings_figure(trial, doubt),
    ]
    return Section("The same rules on today's stock", blocks)
