"""Verdicts on a result, as they are stored beside it and shown in the report."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any, Literal

import numpy as np
import xarray as xr

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    """One row of the diagnostics table. Rows that do not pass also become the run's warnings."""

    name: str
    status: Status
    finding: str
    """What was measured, as a sentence that stands on its own."""
    remedy: str = ""
    """What to try, if it did not pass."""


def checks_dataset(checks: Iterable[Check]) -> xr.Dataset:
    """Checks as the `checks` group of a result."""
    rows = np.array([astuple(check) for check in checks], dtype=object).reshape(-1, 4)
    return xr.Dataset(
        {field.name: ("check", rows[:, i].astype(str)) for i, field in enumerate(fields(Check))}
    )


def read_checks(result: xr.DataTree) -> list[Check]:
    """The checks stored in a result."""
    if "checks" not in result.children:
        return []
    columns: list[Any] = [result["checks"][field.name].to_numpy().tolist() for field in fields(Check)]
    return [Check(*row) for row in zip(*columns, strict=True)]
