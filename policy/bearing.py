"""Say where a fitted demand or cost does not bear on the advice."""

import json
from collections.abc import Iterator

import xarray as xr

from gadus.core.checks import Check

_LIMITS = {"overfishing": "the chance of overfishing", "risk": "risk", "rise": "rises"}


def bearing_checks(fit: xr.DataTree, policy: xr.DataTree, evaluation: xr.DataTree) -> Iterator[Check]:
    fitted = [
        part for part in ("demand", "cost") if any(str(key).endswith(f"{part}_rows") for key in fit.children)
    ]
    objective = json.loads(policy.attrs.get("resolved", "{}")).get("policy", {}).get("objective")
    objective = policy.attrs.get("objective", objective)
    unused = [part for part in fitted if objective == "yield" or (objective, part) == ("revenue", "cost")]
    if unused:
        finding = (
            f"The fit of {' and '.join(unused)} does not bear on the advice, because the objective is "
            f"{objective}. It gives only the figures in money."
        )
        yield Check("Economics and the advice", "warn", finding, "Leave out [policy] objective.")
    if (used := [part for part in fitted if part not in unused]) and (
        limit := _LIMITS.get(evaluation.attrs.get("advice_held_by", ""))
    ):
        finding = (
            f"The fit of {' and '.join(used)} does not bear on this year's TAC, which the limit on {limit} "
            "sets. It bears on the pure optimum, and on any year in which that is the lower."
        )
        yield Check("Economics and this year's TAC", "warn", finding)
