"""The pieces of the plain PyMC models. The module imports PyMC, so it is imported only to build one."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.estimation.common.evidence import NormalErrors
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import normal_log_density

CATCHABILITY_SD = 1.0
"""Where q has no prior: the sd of ln q around the value that gives the series its observed mean."""


def parameter(name: str, prior: ParameterPrior) -> Value:
    """A random variable, or `pm.Data` if it is fixed."""
    if prior.fixed:
        return pm.Data(name, float(prior.value(prior.mean)))
    if prior.precision == 0:  # an inverse gamma prior on the square of an sd
        return pm.CustomDist(
            name,
            logp=lambda value: prior.log_density(pt.log(value)) - pt.log(value),
            random=lambda rng, size: prior.draw(rng, size),
            support_point=lambda value, size: pt.zeros_like(value) + np.exp(prior.mean),
            default_transform=pm.distributions.transforms.log,
        )
    if prior.link == "tanh":
        return pm.Deterministic(name, pt.tanh(pm.Normal(f"atanh_{name}", prior.mean, tau=prior.precision)))
    return (pm.LogNormal if prior.link == "log" else pm.Normal)(name, prior.mean, tau=prior.precision)


def vector(name: str, each: Iterable[ParameterPrior], dim: str) -> Value:
    """One variable if the priors are of one family, and else a stack of the variables `<name>_<position>`."""
    priors = list(each)
    if all(prior.fixed for prior in priors):
        return pm.Data(name, np.array([prior.value(prior.mean) for prior in priors], dtype=float), dims=dim)
    if all(prior.precision > 0 and prior.link == priors[0].link != "tanh" for prior in priors):
        family = pm.LogNormal if priors[0].link == "log" else pm.Normal
        return family(name, [p.mean for p in priors], tau=[p.precision for p in priors], dims=dim)
    parts = [p.value(p.mean) if p.fixed else parameter(f"{name}_{i}", p) for i, p in enumerate(priors)]
    return pm.Deterministic(name, pt.stack(parts), dims=dim)


def observe(name: str, mean: Value, sd: Value, memory: Value, observed: Array, dim: str) -> Value:
    """Observations with `NormalErrors`. The log density of each is given the one before it."""

    def log_density(value: Value, mean: Value, sd: Value, memory: Value) -> Value:
        residuals = value - mean
        return normal_log_density(residuals - memory * pt.roll(residuals, 1), sd)

    return pm.CustomDist(
        name,
        mean,
        sd,
        memory,
        logp=log_density,
        random=lambda mean, sd, memory, rng, size: NormalErrors(mean, sd, memory).replicates(rng),
        observed=pm.Data(f"observed_{name}", observed, dims=dim),
        dims=dim,
    )


def states(
    name: str,
    start: Array,
    inputs: Sequence[Value],
    *,
    log_density: Callable[..., Value],
    simulate: Callable[..., Array],
    dims: tuple[str, ...],
) -> Value:
    """A path of states. `log_density(path, *inputs)` takes tensors, and `simulate(rng, *inputs)` arrays.

    Chains begin at `start`. An `initval` would do the same, but `pm.do` refuses a model that has one.
    """
    given = [pt.as_tensor(x) for x in (start, *inputs)]
    axes = [f"({','.join(f'd{i}_{j}' for j in range(x.ndim))})" for i, x in enumerate(given)]

    def random(start: Array, *inputs: Any, rng: np.random.Generator, size: Any) -> Array:
        with np.errstate(all="ignore"):
            return simulate(rng, *inputs)

    return pm.CustomDist(
        name,
        *given,
        logp=lambda path, start, *inputs: log_density(path, *inputs),
        random=random,
        support_point=lambda path, size, start, *inputs: start,
        signature=f"{','.join(axes)}->{axes[0]}",
        dims=dims,
    )
