"""Lay sections out as one self-contained HTML page."""

import base64
import hashlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from gadus.core.progress import Progress, silent
from gadus.reports.blocks import SHEET, Block, Explorer, Figure, Heading, Listing, Section, Table
from gadus.reports.cells import shown
from gadus.reports.common.headline import Card
from gadus.reports.doubt import Doubt, marked
from gadus.reports.drawing import panel_pictures
from gadus.reports.no_paths import without_paths
from gadus.reports.style import PANEL, SHEET_PANEL
from gadus.reports.workbook import workbook

ASSETS = Path(__file__).parent / "assets"
EXCEL = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
POINTS = 72
"""In an inch."""


@dataclass(frozen=True)
class Opening:
    """What stands above the sections."""

    title: str
    subtitle: str = ""
    cards: Sequence[Card] = field(default_factory=list)
    rule: str = ""
    """The advised rule, in words."""
    note: str = ""
    warnings: Sequence[str] = field(default_factory=list)
    doubt: Doubt | None = None

    def workbook(self, sections: Sequence[Section]) -> bytes:
        """The tables of these sections, after a sheet with this text."""
        rows = [(card.question, f"{card.answer}. {card.detail}") for card in self.cards]
        rows += [("The rule", self.rule), ("Note", self.note), *(("Warning", text) for text in self.warnings)]
        title, sections, rows = without_paths((self.title, sections, rows))
        return workbook(title, sections, [row for row in rows if row[1]], self.doubt)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(ASSETS)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _laid_out(
    block: Block, to_csv: Callable[[pd.DataFrame], str], doubt: Doubt | None, size: tuple[float, float]
) -> dict[str, Any]:
    if isinstance(block, Figure):
        pictures = [_data_url("image/svg+xml", one) for one in panel_pictures(block, doubt, size)]
        return {"kind": "figure", "block": block, "pictures": pictures, "size": [POINTS * x for x in size]}
    if isinstance(block, Table):
        csv = to_csv(marked(block.frame.reset_index(drop=True), doubt)).encode("utf-8-sig")
        return {"kind": "table", "block": block, "csv": _data_url("text/csv", csv), **shown(block)._asdict()}
    kinds: dict[type, str] = {Listing: "listing", Explorer: "explorer", Heading: "heading"}
    return {"kind": kinds.get(type(block), "paragraph"), "block": block}


def render(
    opening: Opening,
    sections: Sequence[Section],
    *,
    to_csv: Callable[[pd.DataFrame], str],
    links: Mapping[str, str] | None = None,
    explorer: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> str:
    """The page. `links` makes a link of each table row whose first cell is one of its keys."""
    opening, sections = without_paths((opening, sections))
    laid_out, done, total = [], 0, sum(len(section.blocks) for section in sections)
    for section in sections:
        items, size = [], SHEET_PANEL if section.title == SHEET else PANEL
        for block in section.blocks:
            items.append(_laid_out(block, to_csv, opening.doubt, size))
            progress("Writing the report", (done := done + 1) / total)
        grouped = itertools.groupby(items, key=lambda item: item["kind"] == "figure")
        runs = [(figures, list(run)) for figures, run in grouped]
        laid_out.append({"title": section.title, "folded": section.folded, "runs": runs})
    script = (ASSETS / "report.js").read_text(encoding="utf-8")
    return (
        _templates()
        .get_template("report.html")
        .render(
            vars(opening),
            sheet=next((section for section in laid_out if section["title"] == SHEET), None),
            sections=[section for section in laid_out if section["title"] != SHEET],
            workbook=_data_url(EXCEL, opening.workbook(sections)),
            links=links or {},
            explorer=explorer,
            style=(ASSETS / "report.css").read_text(encoding="utf-8"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def notebook_summary(opening: Opening) -> str:
    return _templates().get_template("notebook.html").render(vars(opening))
