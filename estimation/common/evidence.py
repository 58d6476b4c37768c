"""What the checks of a Bayesian workflow need from a fitted part. It is worked out only when asked for.

The pointwise log-likelihood is ln p(y_i | all other y, draw). Where errors are independent, that is the usual
term of the likelihood. Where they are correlated, it is the form that makes leave-one-out valid (Bürkner,
Gabry and Vehtari, 2021). For jointly normal residuals r with the precision matrix Q it is

    ½ ln Q_ii − ½ (Q r)_i² / Q_ii − ½ ln 2π

Arrays are over (draw, observation), with the chains end to end.
"""

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.types import Array
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import normal_log_density

PRIOR_DRAWS = 1000


class Errors(Protocol):
    """The distribution of the logarithms of the observations, in each draw."""

    def replicates(self, rng: np.random.Generator) -> Array: ...

    def log_likelihood(self, y: Array) -> Array: ...


def left_out_density(pull: Array, precision: Array) -> Array:
    """From Q r and the diagonal of Q."""
    return normal_log_density(pull / precision, precision**-0.5)


@dataclass(frozen=True)
class NormalErrors:
    """Each residual is `memory` times the one before it, plus new noise with this `sd`."""

    mean: Array
    sd: Any
    memory: Any = 0.0

    def replicates(self, rng: np.random.Generator) -> Array:
        residuals = self.sd * rng.standard_normal(self.mean.shape)
        memory = np.broadcast_to(self.memory, residuals.shape)
        for i in range(1, residuals.shape[-1]):
            residuals[..., i] += memory[..., i] * residuals[..., i - 1]
        return self.mean + residuals

    def log_likelihood(self, y: Array) -> Array:
        residuals, own, memory = np.broadcast_arrays(y - self.mean, self.sd**-2.0, self.memory)
        pull, precision = own * (residuals - memory * np.roll(residuals, 1, axis=-1)), own.copy()
        precision[:, :-1] += (own * memory**2)[:, 1:]
        pull[:, :-1] -= (pull * memory)[:, 1:]
        return left_out_density(pull, precision)


class Forecast(NamedTuple):
    """One year's observations, scored by a fit to the years before it."""

    year: int
    log_score: float
    converged: bool


class Evidence(ABC):
    """One form of one part, with its data. `run` has a fit's keywords: `seed`, `cores` and `progress`."""

    left_out: ClassVar[str]
    """What leave-one-out leaves out, and what stays in."""

    @abstractmethod
    def model(self) -> Any:
        """The plain `pm.Model`. It has the observed variable, and the parameters under their own names."""

    @abstractmethod
    def observed(self) -> xr.DataArray:
        """The logarithms of the observations, along one dimension and under the name in `model`."""

    @abstractmethod
    def sample(self, **run: Any) -> xr.DataTree:
        """What the sampler gives. With the seed of the study's fit, these are its draws."""

    @abstractmethod
    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        """The draws under the names that users see."""

    @abstractmethod
    def errors(self, sampled: xr.Dataset) -> Errors: ...

    @abstractmethod
    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        """The terms of the prior on the parameters, by draw and up to constants."""

    @abstractmethod
    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        """For at most so many of the last years."""

    def prior(self, seed: int) -> tuple[xr.Dataset, xr.DataArray]:
        """Draws from the priors, and the observations that they simulate."""
        import pymc as pm

        with _quiet():
            draws = pm.sample_prior_predictive(
                PRIOR_DRAWS,
                model=self.model(),
                random_seed=np.random.default_rng(seed),
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
        prior = xr.Dataset(draws["prior"].data_vars) if "prior" in draws else xr.Dataset()
        return prior, draws["prior_predictive"][self.observed().name]

    def groups(self, **run: Any) -> tuple[dict[str, xr.Dataset], bool]:
        """ArviZ's groups, and whether the sampler converged. Fixed parameters are in `constant_data`."""
        tree, observed, seed = self.sample(**run), self.observed(), run["seed"]
        sampled = tree["posterior"].to_dataset()
        posterior, errors = self.posterior(sampled), self.errors(sampled)
        prior, simulated = self.prior(seed)
        shape = sampled.sizes["chain"], sampled.sizes["draw"]

        def by_observation(values: Any, shape: tuple[int, ...]) -> xr.Dataset:
            dims = (*SAMPLES, *observed.dims)
            return xr.DataArray(values.reshape(*shape, -1), observed.coords, dims).to_dataset(
                name=observed.name
            )

        varies = [name for name, x in posterior.items() if (x != x.isel(chain=0, draw=0)).any()]
        terms = {name: (SAMPLES, np.reshape(x, shape)) for name, x in self.log_prior(sampled).items()}
        groups = {
            "posterior": posterior[varies],
            "sample_stats": tree["sample_stats"].to_dataset(),
            "log_likelihood": by_observation(errors.log_likelihood(observed.values), shape),
            "log_prior": xr.Dataset(terms),
            "posterior_predictive": by_observation(errors.replicates(np.random.default_rng(seed)), shape),
            "prior": prior[[name for name in varies if name in prior]],
            "prior_predictive": by_observation(simulated.values, simulated.shape[:2]),
            "observed_data": observed.to_dataset(),
            "constant_data": posterior.drop_vars(varies).isel(chain=0, draw=0, drop=True),
        }
        return {name: _counted(group) for name, group in groups.items() if group}, bool(
            tree.attrs["converged"]
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """Without PyMC's list of what it samples, and without warnings on draws far out in a wide prior."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "The effect of Potentials")
            yield
    finally:
        logger.setLevel(level)


def _counted(group: xr.Dataset) -> xr.Dataset:
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLES if dim in group.dims})


def along_observations(name: str, logs: Any, **about: Any) -> xr.DataArray:
    """Along the dimension `observation`, with each column of `about` as a coordinate."""
    coords: dict[str, Any] = {key: ("observation", np.array(x.tolist())) for key, x in about.items()}
    return xr.DataArray(np.asarray(logs), coords | {"observation": np.arange(len(logs))}, "observation", name)


def prior_terms(priors: Mapping[str, ParameterPrior], draws: Any) -> dict[str, Array]:
    """The log density of each parameter that is not fixed, on the scale on which its prior is stated."""
    return {
        name: prior.log_density(prior.unbounded(np.asarray(draws[name])))
        for name, prior in priors.items()
        if not prior.fixed and prior.proper
    }
