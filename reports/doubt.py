"""The warning that goes with every number from a fit that is rejected or did not converge."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from gadus.reports.common.headline import NOT_CONVERGED, REJECTED


class Doubt(NamedTuple):
    """The warning at the top of a page, on a figure, and in a table's rows."""

    alarm: str
    tag: str
    row: str


UNCONVERGED = Doubt(NOT_CONVERGED, "fit not converged", "the fit did not converge")


def doubt_of(summary: Mapping[str, Any]) -> Doubt | None:
    if not summary["converged"]:
        return UNCONVERGED
    return Doubt(REJECTED, "fit rejected", "the fit is rejected") if summary["verdict"] == "reject" else None


def marked(frame: pd.DataFrame, doubt: Doubt | None) -> pd.DataFrame:
    """The table, with a warning in each row if the fit is in doubt."""
    return frame.assign(warning=doubt.row) if doubt else frame.copy()
