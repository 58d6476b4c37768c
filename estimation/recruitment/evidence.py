"""The evidence of one stock-recruitment curve."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.draws import flat_values
from gadus.core.forms import Form
from gadus.estimation.common.evidence import Evidence, Forecast, NormalErrors, prior_terms
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.recruitment.fit import Fitter
from gadus.estimation.recruitment.graph import FEWEST, Cohorts, memory_of, parameter_priors, priors_for
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.estimation.sampling.sampler import Sampling


@dataclass(frozen=True)
class RecruitmentEvidence(Evidence):
    left_out = (
        "One cohort's recruits. Its spawning stock stays in, and so do the cohorts on both sides, which tell "
        "of it if recruitment is autocorrelated."
    )

    form: Form
    cohorts: Cohorts
    settings: RecruitmentSettings
    sampling: Sampling

    @cached_property
    def priors(self) -> dict[str, ParameterPrior]:
        return parameter_priors(priors_for(self.form, self.cohorts, self.settings))

    def model(self) -> Any:
        from gadus.estimation.recruitment.plain import plain_model

        return plain_model(self.form, self.cohorts, self.settings)

    def observed(self) -> xr.DataArray:
        return xr.DataArray(np.log(self.cohorts.R), {"cohort": self.cohorts.year}, name="log_recruits")

    def sample(self, **run: Any) -> xr.DataTree:
        return Fitter(self.settings, **run).fit(self.form, self.cohorts, self.sampling)

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        immature = ["recruitment_immature"] * self.cohorts.has_immature(self.form)
        return sampled[[*self.priors, "recruitment_ssb", *immature]]

    def errors(self, sampled: xr.Dataset) -> NormalErrors:
        values = {name: flat_values(sampled[name])[:, None] for name in self.priors}
        S, J = (flat_values(sampled[f"recruitment_{name}"]) for name in ("ssb", "immature"))
        mean = np.log(self.form(S, J, values=values, prefix="recruitment_"))
        memory = memory_of(self.cohorts, values["recruitment_rho"])
        return NormalErrors(mean, values["recruitment_sd"] * np.sqrt(1 - memory**2), memory)

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        return prior_terms(self.priors, sampled)

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        for place in range(max(len(self.cohorts) - years, FEWEST), len(self.cohorts)):
            fitter = Fitter(self.settings, **run)
            score = fitter.scores(self.form, self.cohorts, [np.array([place])])[0]
            yield Forecast(int(self.cohorts.year[place]), float(score), not fitter.unsettled)
