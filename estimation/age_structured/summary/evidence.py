"""The evidence of the model of a summary table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES, flat_values
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.estimation.age_structured.summary.fit import PART
from gadus.estimation.age_structured.summary.model import Biology, Summary, biology, measured, table_errors
from gadus.estimation.common.evidence import Evidence, Forecast, NormalErrors, along_observations, prior_terms
from gadus.estimation.sampling.sampler import Sampling, sample


@dataclass(frozen=True, eq=False)
class SummaryEvidence(Evidence):
    left_out = (
        "One value of one column. The table is an assessment's output, so its other values already hold "
        "what the left-out one would tell."
    )

    summary: Summary
    sampling: Sampling

    def model(self) -> Any:
        from gadus.estimation.age_structured.summary.plain import plain_model

        return plain_model(self.summary)

    def observed(self) -> xr.DataArray:
        rows = self.summary.observations
        years = self.summary.table.index[rows["place"]]
        return along_observations("log_observation", rows["log_value"], column=rows["column"], of_year=years)

    def sample(self, **run: Any) -> xr.DataTree:
        return sample(self.summary.model(), self.sampling, part=PART, **run)

    def _values(self, sampled: xr.Dataset) -> dict[str, Array]:
        """Each parameter as a column."""
        theta, priors = flat_values(sampled["parameters"]), self.summary.term_priors.items()
        return {
            name: np.tanh(theta[:, [k]]) if prior.link == "tanh" else theta[:, [k]]
            for k, (name, prior) in enumerate(priors)
        }

    def _life(self, sampled: xr.Dataset) -> Biology:
        life = biology(self._values(sampled), self.summary.life_data)
        return life.scaled(flat_values(sampled["weight_scale"])[:, None])

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        """Without the errors that the fit adds to the table's last years."""
        shape, N, life = sampled["weight_scale"].shape, sampled["numbers"], self._life(sampled)
        spawning = (life.stock_weight * life.maturity).reshape(*shape, 1, -1)
        scalars = {name: (SAMPLES, x.reshape(shape)) for name, x in self._values(sampled).items()}
        return xr.Dataset(scalars).assign(ssb=(N * spawning).sum("age"), recruits=N.isel(age=0, drop=True))

    def errors(self, sampled: xr.Dataset) -> NormalErrors:
        sizes = measured(flat_values(sampled["numbers"]), self._life(sampled), self.summary)
        logs = np.log(flat_values(sampled["series_ratio"])).T
        values = {name: x[:, 0] for name, x in self._values(sampled).items()}
        ratios = dict(zip(self.summary.series, logs, strict=True))
        return NormalErrors(*table_errors(sizes, ratios, values, self.summary, np.stack))

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        return prior_terms(self.summary.term_priors, self._values(sampled))

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        raise InputError(
            "a summary table has no future to leave out: the assessment behind it used later years to "
            "estimate the earlier ones."
        )
