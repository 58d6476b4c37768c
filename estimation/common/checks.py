"""Checks that any fitted part can use: on its residuals, its effects and its choice of form."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.types import Array
from gadus.estimation.common.statistics import RUNS_LEVEL

FEWEST_LEFT_OUT = 5
STRONG_EVIDENCE = 0.01


def listed(items: Iterable[Any], most: int = 8) -> str:
    items = [str(item) for item in items]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed_figures(values: Mapping[str, float], digits: int = 2) -> str:
    return listed(f"{name} {value:.{digits}f}" for name, value in values.items())


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def runs_checks(part: str, p: float | Mapping[str, float], remedy: str) -> list[Check]:
    """From the `runs_test` of one series of residuals, or of each by name. NaN means too few residuals.

    It fails only on strong evidence, allowing for the number of series. Weaker evidence is a warning.
    """
    by_series = p if isinstance(p, Mapping) else {"": p}
    if not (tested := {name: value for name, value in by_series.items() if np.isfinite(value)}):
        return []
    failed = {name: value for name, value in tested.items() if value < RUNS_LEVEL}
    smallest = f"{'smallest ' * (len(tested) > 1)}p {_p_value(min(tested.values()))}"
    finding = (
        f"The signs of the {part} residuals {'run in streaks' if failed else 'look random'} ({smallest})."
    )
    if failed and len(tested) > 1:
        finding = (
            f"The signs of the {part} residuals run in streaks in {len(failed)} of {len(tested)} series "
            f"(p: {listed(f'{name} {_p_value(value)}' for name, value in failed.items())})."
        )
    strong = min(tested.values()) * len(tested) < STRONG_EVIDENCE
    return [Check(f"Runs test ({part})", "fail" if strong else "warn" if failed else "pass", finding, remedy)]


def hindcast_checks(skill: Mapping[str, float]) -> list[Check]:
    """From the MASE of each series that has one."""
    if not skill:
        return []
    finding = (
        f"MASE of one-year-ahead forecasts is: {listed_figures(skill)}; below 1 beats 'same as last time'."
    )
    remedy = "The model shows no skill at forecasting. Prefer rules that follow new data, and reassess often."
    return [Check("Hindcast", "warn" if np.mean(list(skill.values())) >= 1 else "pass", finding, remedy)]


def coverage_check(part: str, inside: Any, remedy: str) -> Check:
    """`inside` says whether each observation lies in its 90% predictive interval.

    It warns if their share is below 90% by over two binomial standard errors.
    """
    count, share = len(inside), float(np.mean(inside))
    finding = f"{share:.0%} of the {count} {part} observations lie within their 90% predictive intervals."
    too_few = share < 0.9 - 2 * np.sqrt(0.9 * 0.1 / count)
    return Check(f"Posterior predictive ({part})", "warn" if too_few else "pass", finding, remedy)


def comparison_check(part: str, weights: Mapping[str, float], left_out: int, cases: str) -> Check:
    """For forms that are pooled by their forecasts of `left_out` `cases`, such as years."""
    finding = (
        f"The {part} forms are pooled by their forecasts of {left_out} left-out {cases}, with weights: "
        f"{listed_figures(weights)}."
    )
    if not left_out:
        finding = f"No {cases} could be left out to compare the {part} forms, so they have equal weights."
    remedy = "The weights rest on little. Look at each form alone too."
    return Check(
        f"Model comparison ({part})", "warn" if left_out < FEWEST_LEFT_OUT else "pass", finding, remedy
    )


def effect_check(
    part: str, name: str, subject: str, effect: xr.DataArray | Array, described: str, remedy: str
) -> Check:
    """Whether the central 90% of an effect lies above 0."""
    low, median, high = np.quantile(effect, [0.05, 0.5, 0.95])
    finding = (
        f"{subject} is {'supported by these data' if low > 0 else 'not established'}: {described} is "
        f"{median:.2g} (90% interval {low:.2g} to {high:.2g}), and above 0 in "
        f"{float((effect > 0).mean()):.0%} of draws."
    )
    return Check(name, "pass" if low > 0 else "warn", finding, remedy, section=part)
