"""The page of `gadus reproduce`: the scorecard, and then each paper's detail."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from gadus.data.formats.export import csv_text
from gadus.papers.comparison import Comparison
from gadus.papers.scorecard import MEANINGS, summary
from gadus.reports.blocks import Block, Explorer, Figure, Heading, Section, Table
from gadus.reports.doubt import UNCONVERGED
from gadus.reports.numbers import number
from gadus.reports.page import Opening, render

_ANSWERS = {True: "yes", False: "no"}


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text, for reading."""

    def text(value: float) -> str:
        if abs(value) >= 1000:
            return f"{value:.1f}".removesuffix(".0")
        return f"{value:.0f}" if value == round(value, 0) else number(value, 4)

    cells = {name: table[name].map(text).replace("nan", "–") for name in ("published", "ours")}
    for name in ("difference", "tolerance"):
        cells[name] = table[name].map(lambda value: number(value, 2))
    cells["agrees"] = table["agrees"].map(lambda agrees: _ANSWERS.get(agrees, "–"))
    return table.assign(**cells)[["paper", "quantity", *cells, "note"]]


def _scorecard(scorecard: pd.DataFrame) -> Section:
    lines = pd.DataFrame(summary(scorecard.to_dict("records")), columns=["Paper", "Result", "Items", "Why"])
    lines["Paper"] = lines["Paper"].mask(lines["Paper"].duplicated(), "")
    meanings = " ".join(f"{status.capitalize()}: {meaning}." for status, meaning in MEANINGS.items())
    return Section("Scorecard", [Table("scorecard", scorecard, meanings, shown=lines, graded=["Result"])])


def _detail(comparison: Comparison, numbers: pd.DataFrame, scorecard: pd.DataFrame) -> list[Block]:
    checks = [f"{a} of {n}" if n else "–" for a, n in scorecard[["agreed", "checked"]].to_numpy()]
    items = scorecard[["item", "subject", "result"]].assign(**{"checks that agree": checks})
    claims = [
        (item.label, claim.text, _ANSWERS[bool(claim.holds)])
        for item in comparison.items
        for claim in item.claims
    ]
    doubt = "" if comparison.converged else " A fit did not converge."
    tables = [
        Table("items", items.rename(columns=str.capitalize), "Its tables and figures.", graded=["Result"]),
        Table(
            "numbers",
            numbers,
            f"Published numbers beside ours. One without a tolerance is not a test.{doubt}",
            shown=rounded(numbers).drop(columns="paper"),
        ),
        Table(
            "statements",
            pd.DataFrame(claims, columns=["Item", "Statement", "Holds"]),
            "What the paper says in words, checked against our results.",
        ),
    ]
    blocks: list[Block] = [comparison.citation] if comparison.citation else []
    blocks += [replace(table, folded=True) for table in tables if len(table.frame)]
    for section in comparison.sections:
        blocks += [Heading(section.title), *(one for one in section.blocks if not isinstance(one, Explorer))]
    return blocks


def page(papers: Mapping[str, Comparison], table: pd.DataFrame, scorecard: pd.DataFrame) -> str:
    sections = [_scorecard(scorecard)]
    for paper, comparison in papers.items():
        own = (frame[frame["paper"] == paper] for frame in (table, scorecard))
        blocks = [
            replace(block, name=f"{paper}-{block.name}") if isinstance(block, Figure | Table) else block
            for block in _detail(comparison, *own)
        ]
        sections.append(Section(comparison.title, blocks, folded=len(papers) > 1))
    title = "The papers, reproduced" if len(papers) > 1 else f"Reproduced: {next(iter(papers))}"
    doubt = None if table.attrs["converged"] else UNCONVERGED
    return render(Opening(title, warnings=table.attrs["notices"], doubt=doubt), sections, to_csv=csv_text)
