"""What a demand or cost fit saves beside its posterior, and the verdicts on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import FAN, flat_values
from gadus.core.parameters import Prior, prior_text
from gadus.core.progress import Progress
from gadus.core.types import Array
from gadus.estimation.common.checks import coverage_check, runs_checks
from gadus.estimation.common.influence import influence, main_log_prior
from gadus.estimation.common.parts import described, fitted_part
from gadus.estimation.common.statistics import runs_test
from gadus.estimation.economics.rows import Priors, Rows
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.sampler import Sampling, sample

SHOWN_DRAWS = 500
_MINOR = "drift_sd", "trend", "per_effort"
"""Terms of which the rows are not expected to tell much."""
_LONG_NAMES = {
    "observation_sd": "log sd of a row around the model",
    "drift_sd": "sd of the log level's step",
    "effect": "change in the log for one unit of a covariate",
    "trend": "mean yearly change in the log of cost",
    "control": "change in log price with the log quantity that is not caused by that quantity",
    "per_effort": "cost of one unit of effort",
}


def sample_part(
    part: str, model: Model, sampling: Sampling, *, seed: int, cores: int | None, progress: Progress
) -> tuple[xr.DataTree, np.random.Generator]:
    """The sampler's run, and the part's own stream of random numbers."""
    rng = np.random.default_rng([seed, *part.encode()])
    return sample(
        model, sampling, part=part, seed=int(rng.integers(2**62)), cores=cores, progress=progress
    ), rng


def thinned(posterior: xr.Dataset, part: str, most: int | None = SHOWN_DRAWS) -> dict[str, Array]:
    """Evenly spaced draws under their bare names. Scalars are columns."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = np.linspace(0, size - 1, min(size, most or size)).astype(int)
    draws = {
        str(name).removeprefix(f"{part}_"): flat_values(values)[chosen] for name, values in posterior.items()
    }
    return {name: values[:, None] if values.ndim == 1 else values for name, values in draws.items()}


def row_groups(
    rows: Rows, draws: Mapping[str, Array], curve: Array, shift: Array, control: Any, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The rows beside what the model expects of them, and the level.

    `curve` is the log of the form at each row, `shift` any trend, and `control` the term λ v.
    """
    part, (times, period) = rows.part, rows.periods
    effects = draws["effect"] @ rows.covariates.T
    y, sd = np.log(rows.observed), draws["observation_sd"]
    level = rows.levels(y - curve - effects - shift - control, sd, draws["drift_sd"], rng)[:, period] + shift
    mean = curve + effects + level + control
    replicates = np.exp(mean + sd * rng.standard_normal(mean.shape))
    row, quantile = f"{part}_row", f"{part}_quantile"
    adjusted = np.exp(y - (effects + level).mean(axis=0))
    variables = {
        "time": (row, rows.time, "year" if rows.dated else "row"),
        "quantity": (row, rows.quantity, "catch", "{stock}"),
        "observed": (row, rows.observed, "observation, deflated if asked"),
        "adjusted": (row, adjusted, "observation at the last level and mean covariates"),
        "residual": (row, y - mean.mean(axis=0), "log residual", "1"),
        "predicted": ((quantile, row), np.quantile(replicates, FAN, axis=0), "posterior predictive"),
    }
    about = {"money": rows.money, "dated": int(rows.dated), "left_out": rows.left_out}
    groups = {f"{part}_rows": described(variables, {quantile: FAN}).assign_attrs(about)}
    if rows.drifts or np.ptp(shift) > 0:
        at, first = np.unique(times[period] if rows.drifts else rows.time, return_index=True)
        relative = np.quantile(np.exp(level[:, first]), FAN, axis=0)
        groups[f"{part}_level"] = described(
            {"level": ((quantile, f"{part}_time"), relative, "level relative to the last", "1")},
            {quantile: FAN, f"{part}_time": at},
        )
    return groups


def curve_group(part: str, along: str, grid: Array, curves: Array, long_name: str) -> xr.Dataset:
    """Quantiles of a fitted curve, kept because a report cannot call a user's own form."""
    dims = (f"{part}_quantile", f"{part}_{along}")
    quantiles = np.quantile(curves, FAN, axis=0)
    return described({"curve": (dims, quantiles, long_name)}, {dims[0]: FAN, dims[1]: grid})


def term_influence(
    part: str, sampled: xr.Dataset, priors: Priors, labels: Mapping[str, str]
) -> dict[str, xr.Dataset]:
    """`priors` and `labels` are by the graph's terms, which have no prefix."""
    draws = {name: sampled[f"{part}_{name}"] for name, prior in priors.items() if isinstance(prior, Prior)}
    return influence(part, priors, draws, {name: name.removesuffix("_base") for name in priors} | {**labels})


def log_prior(part: str, sampled: xr.Dataset, priors: Priors) -> dict[str, xr.Dataset]:
    main = {f"{part}_{name}": prior for name, prior in priors.items() if name not in _MINOR}
    return main_log_prior(part, main, sampled)


def row_checks(rows: Rows, fitted: xr.Dataset) -> list[Check]:
    part, count = rows.part, len(rows.observed)
    runs = runs_test(fitted["residual"].values[np.argsort(rows.time, kind="stable")])
    low, high = fitted["predicted"].values[[0, -1]]
    return [
        *runs_checks(part, runs, f"Let the level drift with [{part}] drift_sd, or add a covariate."),
        coverage_check(
            part, (low <= rows.observed) & (rows.observed <= high), "Look for outliers, or try another form."
        ),
        Check(
            f"Rows used ({part})",
            "warn" if rows.left_out > count / 4 else "pass",
            f"The {part} fit used {count} "
            f"rows{f', {rows.time.min():.0f}–{rows.time.max():.0f},' * rows.dated} and "
            f"left out {rows.left_out} that are incomplete or zero.",
            "A row needs its catch, deflator, covariates and instruments, and for cost a year of the "
            "stock's fit.",
        ),
    ]


def prior_texts(part: str, priors: Priors) -> dict[str, str]:
    return {f"{part}_{name}": prior_text(prior) for name, prior in priors.items()}


def result(
    rows: Rows,
    run: xr.DataTree,
    posterior: xr.Dataset,
    groups: dict[str, xr.Dataset],
    checks: list[Check],
    texts: dict[str, str],
    moved: dict[str, xr.Dataset],
) -> xr.DataTree:
    part, form = rows.part, rows.settings.forms[0]
    for name, prior in zip(rows.settings.covariates, rows.effects, strict=True):
        texts[f"{part}_effect[{name}]"] = str(prior)
    if not rows.settings.covariates:
        posterior = posterior.drop_dims(f"{part}_covariate")
    for variable, values in posterior.items():
        bare = str(variable).removeprefix(f"{part}_")
        values.attrs["long_name"] = _LONG_NAMES.get(
            bare, f"{bare} of the {form.name} {part} form, at the last level"
        )
    checks = [*row_checks(rows, groups[f"{part}_rows"]), *checks]
    tree = fitted_part(
        part, run, posterior, {}, checks=checks, groups=groups, moved=moved, texts=texts, minor=_MINOR
    )
    tree.attrs[f"{part}_form"] = form.name
    return tree
