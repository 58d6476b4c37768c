"""Score each table and figure of a paper from the comparison with ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from textwrap import wrap
from typing import Any, Literal

from gadus.papers.comparison import Comparison, Item
from gadus.reports.blocks import Figure, Table

Status = Literal["matches", "differs", "shown", "input", "missing"]
MEANINGS: dict[Status, str] = {
    "matches": "every number and statement that can be checked agrees",
    "differs": "at least one does not",
    "shown": "ours is given, but the paper's text has nothing to check it against",
    "input": "taken as printed",
    "missing": "not reproduced",
}
COLUMNS = ["paper", "title", "item", "subject", "result", "agreed", "checked", "why"]
NEEDS_DATA = "It needs --data."


@dataclass(frozen=True)
class Score:
    item: Item
    status: Status
    agreed: int
    checked: int
    """The judged rows, and the claims."""
    why: str


def score(item: Item, comparison: Comparison) -> Score:
    rows = [row for row in comparison.rows if row.item == item.label]
    checks = [row.agrees for row in rows if row.agrees is not None] + [claim.holds for claim in item.claims]
    blocks = (block for section in comparison.sections for block in section.blocks)
    shown = any(isinstance(block, Figure | Table) and block.name in item.shown for block in blocks)
    status: Status
    if checks:
        status = "matches" if all(checks) else "differs"
    elif item.is_input:
        status = "input"
    else:
        status = "shown" if rows or shown else "missing"
    reasons = {
        "matches": item.caveat,
        "differs": item.why or "The cause is not known.",
        "missing": NEEDS_DATA if item.needs_data else item.why,
    }
    return Score(item, status, sum(map(bool, checks)), len(checks), reasons.get(status, ""))


def scores(comparison: Comparison) -> list[Score]:
    return [score(item, comparison) for item in comparison.items]


def records(paper: str, comparison: Comparison) -> list[dict[str, Any]]:
    """A paper's rows of scorecard.csv."""
    rows = (
        (paper, comparison.title, s.item.label, s.item.subject, s.status, s.agreed, s.checked, s.why)
        for s in scores(comparison)
    )
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def _listed(labels: Sequence[str]) -> str:
    """Table 1, Table 2 and Figure 3 as "Tables 1, 2; Figure 3"."""
    numbers: dict[str, list[str]] = {}
    for label in labels:
        kind, _, number = label.partition(" ")
        if kind in ("Table", "Figure"):
            numbers.setdefault(kind, []).append(number)
        else:
            numbers[label] = []
    return "; ".join(
        f"{kind}{'s' * (len(found) > 1)} {', '.join(found)}".strip() for kind, found in numbers.items()
    )


def summary(scorecard: Sequence[Mapping[str, Any]]) -> list[tuple[str, str, str, str]]:
    """Title, result, items and reason. A paper's items that share a result and a reason share a line."""
    titles = list(dict.fromkeys(record["title"] for record in scorecard))
    groups: dict[tuple[str, str, str], list[Mapping[str, Any]]] = {}
    for record in sorted(scorecard, key=lambda r: (titles.index(r["title"]), [*MEANINGS].index(r["result"]))):
        groups.setdefault((record["title"], record["result"], record["why"]), []).append(record)
    lines = []
    for (title, result, why), found in groups.items():
        items = _listed([record["item"] for record in found])
        if checked := sum(record["checked"] for record in found):
            items += f" ({sum(record['agreed'] for record in found)} of {checked} checks agree)"
        lines.append((title, result, items, why))
    return lines


def as_text(scorecard: Sequence[Mapping[str, Any]], width: int) -> str:
    lines = ["Scorecard"]
    for title, found in groupby(summary(scorecard), key=lambda line: line[0]):
        lines += ["", title]
        for _, result, items, why in found:
            text = f"{items}. {why}" if why else items
            lines += wrap(text, width, initial_indent=f"  {result:9}", subsequent_indent=" " * 11)
    return "\n".join(lines)
