"""Checks on a result, as they are stored beside it, and the verdict that follows from them."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any, Literal

import numpy as np
import xarray as xr

Status = Literal["pass", "warn", "fail"]
Verdict = Literal["accept", "caution", "reject"]
AUDIT = "audit"
"""The `section` of the checks that a run makes on its own advice. Their failures are in every verdict."""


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


def checks_dataset(checks: Iterable[Check]) -> xr.Dataset:
    """Checks as the `checks` group of a result."""
    rows = np.array([astuple(check) for check in checks], dtype=object).reshape(-1, len(fields(Check)))
    return xr.Dataset(
        {field.name: ("check", rows[:, i].astype(str)) for i, field in enumerate(fields(Check))}
    )


def read_checks(result: xr.DataTree) -> list[Check]:
    """The checks stored in a result."""
    if "checks" not in result.children:
        return []
    stored = result["checks"]
    columns: list[Any] = [stored[f.name].to_numpy().tolist() for f in fields(Check)]
    return [Check(*row) for row in zip(*columns, strict=True)]


def verdict_of(checks: Iterable[Check]) -> tuple[Verdict, list[str]]:
    """The verdict on a run, and the findings that decide it."""
    doubts = [check for check in checks if check.status != "pass"]
    if reasons := [check.finding for check in doubts if check.verdict == "reject"]:
        return "reject", reasons + [check.finding for check in doubts if check.section == AUDIT]
    doubts.sort(key=lambda check: (check.section != AUDIT, check.status != "fail"))
    reasons = [check.finding for check in doubts if check.verdict == "caution" or check.status == "fail"]
    return "caution" if reasons else "accept", reasons


def is_rejected(fit: xr.DataTree) -> bool:
    return verdict_of(read_checks(fit))[0] == "reject"
