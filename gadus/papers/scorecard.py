"""Score each table and figure of a paper from the comparison with ours."""

from dataclasses import dataclass
from typing import Literal

from gadus.papers.comparison import Comparison, Item
from gadus.reports.blocks import Figure, Table

Status = Literal["matches", "differs", "shown", "input", "missing"]
MEANINGS: dict[Status, str] = {
    "matches": "every number and statement that can be checked agrees",
    "differs": "at least one does not",
    "shown": "ours is given, but there is nothing to check it against",
    "input": "taken as printed",
    "missing": "not reproduced",
}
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
        "differs": item.why or "The cause is not known.",
        "missing": NEEDS_DATA if item.needs_data else item.why,
    }
    return Score(item, status, sum(map(bool, checks)), len(checks), reasons.get(status, ""))


def scores(comparison: Comparison) -> list[Score]:
    return [score(item, comparison) for item in comparison.items]
