"""The growth model's evidence. Its observations are `abundance`, in their own units and not as logarithms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gadus.estimation.common.evidence import Evidence, Forecast, NormalErrors
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth import diagnostics
from gadus.estimation.growth.draws import Draws, prior_draws, with_long_names
from gadus.estimation.growth.fit import PRIOR_DRAWS, fit_form
from gadus.estimation.growth.peels import possible_peels
from gadus.estimation.growth.problem import GrowthProblem


@dataclass(frozen=True)
class GrowthEvidence(Evidence):
    left_out = (
        "One value of one series. The catches and all other values stay in, the later ones too, so this "
        "tests how well the model fills a gap and not how well it forecasts."
    )

    problem: GrowthProblem
    fit: FitSettings

    def model(self) -> Any:
        from gadus.estimation.growth.plain import plain_model

        return plain_model(self.problem)

    def observed(self) -> xr.DataArray:
        return np.log(diagnostics.observed_data(self.problem.history)["abundance"])  # type: ignore[return-value]

    def sample(self, **run: Any) -> xr.DataTree:
        return fit_form(self.problem, self.fit, **run).run

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        """In the years with a catch. The year after them is a projection."""
        posterior = Draws(self.problem, sampled).posterior(np.random.default_rng(0))
        return with_long_names(posterior.drop_vars("process_deviation").isel(year=slice(-1)))

    def errors(self, sampled: xr.Dataset) -> NormalErrors:
        draws = Draws(self.problem, sampled)
        return NormalErrors(*draws.expected(np.log(draws["biomass"]), self.problem.history.observations))

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        return diagnostics.prior_terms(Draws(self.problem, sampled))

    def prior(self, seed: int) -> tuple[xr.Dataset, xr.DataArray]:
        """Observations come from the draws in which the stock bears the catches."""
        rng = np.random.default_rng(seed)
        prior, depletion = prior_draws(self.problem, PRIOR_DRAWS, rng)
        paths = prior.assign(depletion=(("chain", "draw", "step"), depletion[None]))
        predictive = diagnostics.prior_predictive(self.problem, paths, rng)
        return with_long_names(prior), predictive.get("abundance", xr.DataArray(np.zeros((1, 1, 0))))

    def groups(self, **run: Any) -> tuple[dict[str, xr.Dataset], bool]:
        groups, converged = super().groups(**run)
        if not self.problem.history.series:
            of_data = ("log_likelihood", "posterior_predictive", "prior_predictive", "observed_data")
            return {name: group for name, group in groups.items() if name not in of_data}, converged
        groups["log_likelihood"] -= groups["observed_data"]
        groups["posterior_predictive"] = groups["posterior_predictive"].map(np.exp)
        return groups | {"observed_data": diagnostics.observed_data(self.problem.history)}, converged

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        history = self.problem.history
        peels = fit_form(self.problem, self.fit, possible_peels(history, years), **run).peels
        for back, peel in enumerate(peels):
            if np.isfinite(peel.log_score):
                yield Forecast(history.last - back, peel.log_score, peel.settled)
