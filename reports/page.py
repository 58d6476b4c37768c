"""Lay sections out as one self-contained HTML page."""

import base64
import hashlib
import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from warnings import catch_warnings, filterwarnings

import jinja2
import pandas as pd
from matplotlib.axes import Axes

from gadus.core.progress import Progress, silent
from gadus.reports.blocks import Block, Explorer, Figure, Heading, Listing, Section, Table
from gadus.reports.common.headline import NOT_CONVERGED, REJECTED, Card
from gadus.reports.numbers import number, percent
from gadus.reports.picture import picture
from gadus.reports.style import RED, panels, styled

ASSETS = Path(__file__).parent / "assets"
LONGEST_SHOWN = 200
"""Rows of a table on the page. Its CSV has them all."""
_GRADES = {
    "pass": "pass",
    "warn": "warn",
    "fail": "fail",
    "accept": "pass",
    "caution": "warn",
    "reject": "fail",
    "matches": "pass",
    "differs": "warn",
}


class Doubt(NamedTuple):
    """The warning about a doubtful fit: at the top of a page, on a figure, and in a table's rows."""

    alarm: str
    tag: str
    row: str


UNCONVERGED = Doubt(NOT_CONVERGED, "fit not converged", "the fit did not converge")


def doubt_of(summary: Mapping[str, Any]) -> Doubt | None:
    if not summary["converged"]:
        return UNCONVERGED
    return Doubt(REJECTED, "fit rejected", "the fit is rejected") if summary["verdict"] == "reject" else None


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(ASSETS)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


@styled
def draw(figure: Figure, axes: Any = None, *, doubt: Doubt | None = None) -> Any:
    """Draw a figure on its axes, and return them. New axes come from pyplot, so a notebook shows them."""
    if axes is None:
        from matplotlib import pyplot

        axes = panels(figure.panels, new_figure=pyplot.figure)
        axes = axes if figure.panels > 1 else axes[0]
    each = [axes] if isinstance(axes, Axes) else list(getattr(axes, "flat", axes))
    figure.draw(each if figure.panels > 1 else each[0])
    if doubt:
        for ax in each:
            place: dict[str, Any] = {
                "transform": ax.transAxes,
                "ha": "center",
                "va": "center",
                "rotation": 15,
            }
            getattr(ax, "text2D", ax.text)(0.5, 0.5, doubt.tag, color=RED, size=20, alpha=0.45, **place)
    return axes


def marked(frame: pd.DataFrame, doubt: Doubt | None) -> pd.DataFrame:
    """The table, with a warning in each row if the fit is in doubt."""
    return frame.assign(warning=doubt.row) if doubt else frame.copy()


@styled
def _pictures(figure: Figure, doubt: Doubt | None) -> list[dict[str, Any]]:
    """One picture for each panel, so that a narrow screen can stack them."""
    axes = [panels()[0] for _ in range(figure.panels)]
    pictures = []
    with catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        draw(figure, axes, doubt=doubt)
        for panel in (ax.figure.figure for ax in axes):
            if any(ax.get_visible() and ax.axison for ax in panel.axes):
                content, size = picture(panel)
                pictures.append({"source": _data_url("image/png", content), "size": size})
    return pictures


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _cell(value: Any, column: Any, table: Table) -> dict[str, Any]:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        text = "–" if value is None or value is pd.NA else str(value)
        verdict = _GRADES.get(text, "") if column in table.graded else ""
        return {
            "text": text,
            "kind": f"verdict {verdict}" if verdict else "long" if len(text) > 40 else "text",
        }
    share = float(value)
    if column in table.percent:
        shade = f" shade{min(int(share * 5), 4)}" if table.shaded and 0 <= share <= 1 else ""
        return {"text": percent(share), "kind": "number" + shade}
    whole = isinstance(value, numbers.Integral)
    return {"text": str(value) if whole and abs(share) < 10_000 else number(share), "kind": "number"}


def _laid_out(block: Block, to_csv: Callable[[pd.DataFrame], str], doubt: Doubt | None) -> dict[str, Any]:
    if isinstance(block, Figure):
        return {"kind": "figure", "block": block, "pictures": _pictures(block, doubt)}
    if isinstance(block, Table):
        shown = block.frame.head(LONGEST_SHOWN) if block.shown is None else block.shown
        rows = [
            [_cell(value, column, block) for column, value in zip(shown.columns, row, strict=True)]
            for row in shown.astype(object).itertuples(index=False, name=None)
        ]
        csv = to_csv(marked(block.frame.reset_index(drop=True), doubt)).encode("utf-8-sig")
        heads = [
            {"text": str(column), "kind": "number" if rows and "number" in rows[0][i]["kind"] else "text"}
            for i, column in enumerate(shown.columns)
        ]
        cut = block.shown is None and len(block.frame) > LONGEST_SHOWN
        return {
            "kind": "table",
            "block": block,
            "heads": heads,
            "rows": rows,
            "cut": cut,
            "csv": _data_url("text/csv", csv),
        }
    kinds: dict[type, str] = {Listing: "listing", Explorer: "explorer", Heading: "heading"}
    return {"kind": kinds.get(type(block), "paragraph"), "block": block}


def render(
    title: str,
    sections: Sequence[Section],
    *,
    to_csv: Callable[[pd.DataFrame], str],
    note: str = "",
    cards: Sequence[Card] = (),
    warnings: Sequence[str] = (),
    links: Mapping[str, str] | None = None,
    explorer: Mapping[str, Any] | None = None,
    doubt: Doubt | None = None,
    progress: Progress = silent,
) -> str:
    """The page. `links` makes a link of each table row whose first cell is one of its keys."""
    laid_out, done, total = [], 0, sum(len(section.blocks) for section in sections)
    for section in sections:
        items = []
        for block in section.blocks:
            items.append(_laid_out(block, to_csv, doubt))
            progress("Writing the report", (done := done + 1) / total)
        grouped = itertools.groupby(items, key=lambda item: item["kind"] == "figure")
        runs = [(figures, list(run)) for figures, run in grouped]
        laid_out.append({"title": section.title, "folded": section.folded, "runs": runs})
    script = (ASSETS / "report.js").read_text(encoding="utf-8")
    return (
        _templates()
        .get_template("report.html")
        .render(
            title=title,
            note=note,
            cards=cards,
            warnings=warnings,
            links=links or {},
            sections=laid_out,
            explorer=explorer,
            doubt=doubt,
            style=(ASSETS / "report.css").read_text(encoding="utf-8"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def notebook_summary(title: str, cards: Sequence[Card], warnings: Sequence[str]) -> str:
    return _templates().get_template("notebook.html").render(title=title, cards=cards, warnings=warnings)
