"""Checks on the refits, and on the advice in other operating models."""

from collections.abc import Iterator, Sequence

import xarray as xr

from gadus.core.checks import Check
from gadus.policy.mse.metrics import binomial_error

MANY_FAILURES = 0.02


def failed_refits_check(summary: xr.Dataset, years: int) -> Check:
    """`summary` has the scenarios with refits. The first year's TAC needs none."""
    shares = (summary["mean"].sel(metric="failed_refits") / max(years - 1, 1)).to_series()
    finding = "No refit failed."
    if shares.max() > 0:
        where = " in the scenario ".join(f"'{label}'" for label in reversed(shares.idxmax()))  # type: ignore[call-overload]
        finding = (
            f"Up to {shares.max():.1%} of the refits failed, under {where}. The TAC then stays as it was."
        )
    remedy = "A refit fails where the new data are far from all that the assessment expects."
    return Check("Refits", "warn" if shares.max() > MANY_FAILURES else "pass", finding, remedy)


def other_models_checks(
    prob3: xr.DataArray, others: Sequence[str], limit: float, draws: int
) -> Iterator[Check]:
    """`prob3` is the advised rule's, by scenario."""
    for name in others:
        risk = float(prob3.sel(scenario=name))
        within = risk <= limit + 2 * binomial_error(limit, draws)
        finding = f"In the operating model '{name}', the risk (Prob3) of the advised rule is {risk:.1%}."
        remedy = "Compare the rules in that model, and name a safer one in [evaluation] advice."
        yield Check(f"Risk in {name}", "pass" if within else "warn", finding, remedy, verdict="caution")
