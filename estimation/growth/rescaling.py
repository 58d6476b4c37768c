"""Sample in the same units, whatever the user's are.

A change in the last digit of the data gives different draws. Fits in tonnes and in kilotonnes would then
agree only within Monte Carlo error, which is large for a TAC that is set by a small probability of risk. So
catches and biomass are multiplied by a power of ten and rounded to twelve digits. The sampler then gets the
same numbers in either unit, and gives the same draws.
"""

import math
from dataclasses import replace

import xarray as xr

from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.growth.problem import GrowthProblem
from gadus.models.growth import GROWTH, depensatory


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")


def _times(prior: ParameterPrior, factor: float) -> ParameterPrior:
    """The same prior for `factor` times the parameter, whose prior is fixed or on the log scale."""
    if not prior.proper:
        return prior
    mean = round(prior.mean + math.log(factor), 10) if prior.link == "log" else _rounded(prior.mean * factor)
    return replace(prior, mean=mean, precision=_rounded(prior.precision))


def in_standard_units(problem: GrowthProblem) -> tuple[GrowthProblem, float]:
    """The problem with its largest catch between 1 and 10, and the factor that took it there.

    Forms whose other parameters have units, or may have, are left as they are.
    """
    history, priors = problem.history, problem.priors
    largest = float(history.catch.max())
    if priors.form.name not in GROWTH.names or priors.form.function is depensatory or largest == 0:
        return problem, 1.0
    factor = 10.0 ** -math.floor(math.log10(largest) + 1e-9)
    seen = history.observations
    values = seen["value"].mask(seen["series"] == "biomass", seen["value"] * factor).map(_rounded)
    history = replace(
        history, catch=(history.catch * factor).map(_rounded), observations=seen.assign(value=values)
    )
    catchability = {
        name: q if name == "biomass" else _times(q, 1 / factor) for name, q in priors.catchability.items()
    }
    scalars = priors.scalars | {"K": _times(priors.scalars["K"], factor)}
    return GrowthProblem(history, replace(priors, scalars=scalars, catchability=catchability)), factor


def in_users_units(sampled: xr.Dataset, factor: float) -> xr.Dataset:
    weights = {name: sampled[name] / factor for name in ("K", "biomass", "catch")}
    q = sampled["catchability"]
    return sampled.assign(weights | {"catchability": q.where(sampled["series"] == "biomass", q * factor)})
