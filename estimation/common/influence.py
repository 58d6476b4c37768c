"""How far the data moved each parameter from its prior, and how well its chains mixed.

Each posterior is put on the scale on which its prior is standard normal. It repeats the prior if it keeps
most of that variance and its mean has hardly moved. It conflicts with the prior if its mean is far in a tail.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, Verdict
from gadus.core.draws import SAMPLES
from gadus.core.parameters import Prior
from gadus.estimation.common.priors import ParameterPrior

KEPT_VARIANCE, SMALL_SHIFT, LARGE_SHIFT = 0.75, 0.5, 2.6
DENSITY_BINS, RANK_BINS = 20, 10
LOG_PRIOR = "log_prior"
AnyPrior = float | Prior | ParameterPrior


def influence(
    part: str,
    priors: Mapping[str, AnyPrior],
    draws: Any,
    labels: Mapping[str, str] | None = None,
    *,
    ranked: Mapping[str, Any] | None = None,
) -> dict[str, xr.Dataset]:
    """The groups `<part>_influence` and `<part>_ranks`. `draws` are over (chain, draw), as they were sampled.

    They cover each parameter that is in `draws` and has a normal prior, unless `ranked` has other draws to
    rank.
    """
    scores = {}
    for name, given in priors.items():
        prior = given if isinstance(given, ParameterPrior) else ParameterPrior.of(given)
        if prior.precision > 0 and name in draws:
            z = (prior.unbounded(np.asarray(draws[name])) - prior.mean) * prior.precision**0.5
            scores[(labels or {}).get(name, name.removeprefix(f"{part}_"))] = z
    dim, each = f"{part}_parameter", scores.values()
    ends = np.reshape([np.quantile(z, [0.002, 0.998]) for z in each], (-1, 2))
    counts = [np.histogram(z, DENSITY_BINS, own)[0] / z.size for z, own in zip(each, ends, strict=True)]
    variables = {
        "sd_ratio": (dim, [z.std() for z in each], "posterior sd over prior sd"),
        "shift": (dim, [z.mean() for z in each], "shift of the mean, in prior sds"),
        "ends": ((dim, "end"), ends, "range of the posterior, in prior sds from the prior's median"),
        "density": ((dim, "bin"), np.reshape(counts, (-1, DENSITY_BINS)), "share of draws across that range"),
    }
    moved = {
        name: (dims, x, {"long_name": text, "units": "1"}) for name, (dims, x, text) in variables.items()
    }
    groups = {f"{part}_influence": xr.Dataset(moved, {dim: np.array(list(scores), dtype=str)})}
    return groups | _ranks(part, ranked or scores)


def main_log_prior(part: str, priors: Mapping[str, AnyPrior], draws: Any) -> dict[str, xr.Dataset]:
    """The group `log_prior`: by draw, the log density of the normal priors that set the part's curve.

    The priors on noise are left out. It is 0 at the priors' medians.
    """
    each = {name: p if isinstance(p, ParameterPrior) else ParameterPrior.of(p) for name, p in priors.items()}
    terms = [
        prior.log_density(prior.unbounded(np.asarray(draws[name])))
        for name, prior in each.items()
        if prior.precision > 0 and name in draws and not name.endswith(("_sd", "_rho"))
    ]
    return log_prior_group(part, sum(terms)) if terms else {}


def log_prior_group(part: str, values: Any) -> dict[str, xr.Dataset]:
    about = {"long_name": f"log density of the main {part} priors", "units": "1"}
    return {LOG_PRIOR: xr.Dataset({part: (SAMPLES, np.asarray(values, dtype="float32"), about)})}


def _ranks(part: str, draws: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    counts, dim = [], f"{part}_ranked"
    for x in map(np.asarray, draws.values()):
        bins = x.ravel().argsort().argsort().reshape(x.shape) * RANK_BINS // x.size
        counts.append([np.bincount(chain, minlength=RANK_BINS) for chain in bins])
    if not counts:
        return {}
    about = {"long_name": "draws of a chain in each tenth of the ranks", "units": "1"}
    count = (dim, "of_chain", "tenth"), np.array(counts, dtype=np.int32), about
    return {f"{part}_ranks": xr.Dataset({"count": count}, {dim: np.array(list(draws), dtype=str)})}


def prior_checks(
    part: str, group: xr.Dataset, *, minor: Collection[str] = (), verdict: Verdict = "accept"
) -> list[Check]:
    """A `minor` parameter may repeat its prior without a warning. `verdict` is for any other that does."""
    names, ratio, shift = (group[key].values for key in (f"{part}_parameter", "sd_ratio", "shift"))
    if not len(names):
        return []
    unmoved = (ratio**2 > KEPT_VARIANCE) & (np.abs(shift) < SMALL_SHIFT) & ~np.isin(names, list(minor))
    repeats, conflicts = ", ".join(names[unmoved]), ", ".join(names[np.abs(shift) > LARGE_SHIFT])
    return [
        Check(
            f"Prior to posterior ({part})",
            "warn" if repeats else "pass",
            f"In the {part} fit, the posterior of {repeats} mostly repeats the prior."
            if repeats
            else f"The data moved or narrowed the prior of each main {part} parameter.",
            "Results rest on that prior. State one that you can defend, and try others.",
            verdict,
        ),
        Check(
            f"Priors against data ({part})",
            "warn" if conflicts else "pass",
            f"The {part} data pull {conflicts} into the far tail of its prior."
            if conflicts
            else f"No {part} parameter lies in the far tail of its prior.",
            "Check the units, and whether the form can follow the data.",
        ),
    ]
