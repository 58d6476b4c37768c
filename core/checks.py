"""Checks on a result, as they are stored beside it, and the verdict that follows from them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import xarray as xr

Status = Literal["pass", "warn", "fail"]
Verdict = Literal["accept", "caution", "reject"]
AUDIT = "audit"
"""The `section` of the checks that a run makes on its own advice. Their failures are in every verdict."""
USE_OF_THE_DATA = "Use of the data"
"""The name of each check on what was assumed, changed or left out as the data were read."""


@dataclass(frozen=True)
class Check:
    """One row of the diagnostics table. Rows that do not pass also become the run's warnings."""

    name: str
    status: Status
    finding: str
    """What was measured, as a sentence that stands on its own."""
    remedy: str = ""
    """What to try, if it did not pass."""
    verdict: Verdict = "accept"
    """The best verdict that a run can have if this check did not pass. A failure means caution at least."""
    section: str = ""
    """The fitted part whose section of the report quotes this finding, if any."""
    factor: float = 1.0
    """Today's stock in the `case`, over that which the advice assumes. The evaluation gives its TAC."""
    case: str = ""
    """The start of a sentence that names what could be true instead, such as "Without that survey"."""


def checks_dataset(checks: Iterable[Check]) -> xr.Dataset:
    """Checks as the `checks` group of a result."""
    rows = list(checks)
    columns = {one.name: [getattr(check, one.name) for check in rows] for one in fields(Check)}
    return xr.Dataset(
        {
            name: ("check", np.array(x, dtype=float if name == "factor" else str))
            for name, x in columns.items()
        }
    )


def read_checks(result: xr.DataTree) -> list[Check]:
    """The checks stored in a result."""
    if "checks" not in result.children:
        return []
    stored = result["checks"]
    columns: list[Any] = [stored[f.name].to_numpy().tolist() for f in fields(Check)]
    return [Check(*row) for row in zip(*columns, strict=True)]


def verdict_of(checks: Iterable[Check]) -> tuple[Verdict, list[str]]:
    """The verdict on a run, and the findings that decide it. Those that could move the stock most lead."""
    doubts = [check for check in checks if check.status != "pass"]
    if reasons := [check.finding for check in doubts if check.verdict == "reject"]:
        return "reject", reasons + [check.finding for check in doubts if check.section == AUDIT]
    doubts.sort(
        key=lambda check: (check.section != AUDIT, -abs(np.log(check.factor)), check.status != "fail")
    )
    reasons = [check.finding for check in doubts if check.verdict == "caution" or check.status == "fail"]
    return "caution" if reasons else "accept", reasons


def is_rejected(fit: xr.DataTree) -> bool:
    return verdict_of(read_checks(fit))[0] == "reject"
