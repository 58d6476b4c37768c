"""The evidence of a demand or a cost function. The drifting level is integrated out of every density."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.estimation.common.evidence import Evidence, Forecast, left_out_density, prior_terms
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import log_mean_exp
from gadus.estimation.economics import results
from gadus.estimation.economics.cost import Cost
from gadus.estimation.economics.demand import Demand
from gadus.estimation.economics.rows import FEWEST_ROWS, Rows
from gadus.estimation.sampling.sampler import Sampling


@dataclass(frozen=True)
class LevelErrors:
    """`mean` is the log of each row without the level. The sds are columns."""

    rows: Rows
    mean: Array
    sd: Array
    drift_sd: Array

    def replicates(self, rng: np.random.Generator) -> Array:
        level = self.rows.levels(np.log(self.rows.observed) - self.mean, self.sd, self.drift_sd, rng)
        return self.mean + level[:, self.rows.periods[1]] + self.sd * rng.standard_normal(self.mean.shape)

    def _level(self, kept: Any) -> tuple[Array, Array]:
        """The level's eigenvectors over these rows, and its share of the variance along each."""
        eigenvalues, basis = self.rows.walk(kept)
        prior = self.drift_sd**2 * eigenvalues
        return basis[self.rows.periods[1][kept]], prior / (prior + self.sd**2)

    def log_likelihood(self, y: Array) -> Array:
        residuals, (vectors, share) = y - self.mean, self._level(slice(None))
        pull = residuals - (share * (residuals @ vectors)) @ vectors.T
        return left_out_density(pull / self.sd**2, (1 - share @ vectors.T**2) / self.sd**2)

    def log_density(self, kept: Any) -> Array:
        """Of these rows together."""
        residuals, (vectors, share) = (np.log(self.rows.observed) - self.mean)[:, kept], self._level(kept)
        squares = (residuals**2).sum(axis=1) - (share * (residuals @ vectors) ** 2).sum(axis=1)
        variance = self.sd[:, 0] ** 2
        spread = residuals.shape[1] * np.log(2 * np.pi * variance) - np.log1p(-share).sum(axis=1)
        return -0.5 * (squares / variance + spread)


@dataclass(frozen=True)
class EconomicEvidence(Evidence):
    left_out = (
        "One row. The other rows stay in, and tell the level in its year, so this tests how well the model "
        "fills a gap and not how well it forecasts."
    )

    part: Demand | Cost
    sampling: Sampling

    def model(self) -> Any:
        from gadus.estimation.economics.plain import cost_model, demand_model

        return demand_model(self.part) if isinstance(self.part, Demand) else cost_model(self.part)

    def observed(self) -> xr.DataArray:
        rows, dim = self.part.rows, f"{self.part.rows.part}_row"
        coords = {dim: np.arange(len(rows.time)), "time": (dim, rows.time), "catch": (dim, rows.quantity)}
        return xr.DataArray(np.log(rows.observed), coords, dim, name=f"log_{rows.settings.observed}")

    def sample(self, **run: Any) -> xr.DataTree:
        return results.sample_part(self.part.rows.part, self.part.model(), self.sampling, **run)[0]

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        """Cost has its own draws of the stock, since its scale means nothing without them."""
        names = [*self.part.reported, *["biomass"] * isinstance(self.part, Cost)]
        kept = (sampled[f"{self.part.rows.part}_{name}"] for name in names)
        return xr.Dataset({draws.name: draws for draws in kept if draws.size})

    def errors(self, sampled: xr.Dataset) -> LevelErrors:
        rows = self.part.rows
        draws = results.thinned(sampled, rows.part, most=None)
        mean = sum(self.part.terms(draws), draws["effect"] @ rows.covariates.T)
        return LevelErrors(rows, mean, draws["observation_sd"], draws["drift_sd"])

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        rows = self.part.rows
        priors = {f"{rows.part}_{name}": ParameterPrior.of(prior) for name, prior in self.part.priors.items()}
        draws = {name: sampled[name] for name in priors}
        for i, prior in enumerate(rows.effects):
            name = f"{rows.part}_effect_{i}"
            priors[name], draws[name] = ParameterPrior.of(prior), sampled[f"{rows.part}_effect"][..., i]
        return prior_terms(priors, draws)

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        rows = self.part.rows
        if not rows.dated:
            raise InputError(f"[{rows.part}] has no years, so it has no future to leave out.")
        for year in np.unique(np.floor(rows.time))[-years:]:
            if (before := rows.time < year).sum() >= FEWEST_ROWS:
                model = self.part.model()
                model = replace(model, data=rows.keeping(before, model.arrays))
                refit = results.sample_part(rows.part, model, self.sampling, **run)[0]
                errors = self.errors(refit["posterior"].to_dataset())
                score = log_mean_exp(errors.log_density(rows.time < year + 1) - errors.log_density(before))
                yield Forecast(int(year), score, bool(refit.attrs["converged"]))
