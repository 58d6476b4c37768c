"""The evidence of the joint growth model of two stocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.parameters import Priors
from gadus.estimation.common.evidence import Evidence, Forecast, NormalErrors, along_observations, prior_terms
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import log_mean_exp
from gadus.estimation.growth.evidence import GrowthEvidence
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.estimation.two_stock import fit
from gadus.estimation.two_stock.history import TwoStockHistory
from gadus.estimation.two_stock.settings import TwoStockGrowth


@dataclass(frozen=True)
class TwoStockEvidence(Evidence):
    left_out = GrowthEvidence.left_out

    history: TwoStockHistory
    growths: Mapping[str, TwoStockGrowth]
    priors: Priors
    sampling: Sampling

    def model(self) -> Any:
        from gadus.estimation.two_stock.plain import plain_model

        return plain_model(self.history, self.growths, self.priors)

    def observed(self) -> xr.DataArray:
        seen = self.history.observations
        about = {"of_role": seen["role"], "of_series": seen["series"], "time": seen["time"]}
        return along_observations("log_abundance", np.log(seen["value"]), **about)

    def sample(self, **run: Any) -> xr.DataTree:
        model = fit.two_stock_model(self.history, self.growths, self.priors)
        return sample(model, self.sampling, part="two-stock", **run)

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        return fit.named_draws(sampled, self.history, self.priors)

    def errors(self, sampled: xr.Dataset) -> NormalErrors:
        miss, sd = fit.misses(sampled, fit.two_stock_model(self.history, self.growths, self.priors).arrays)
        return NormalErrors(self.observed().values - miss, sd)

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        priors = {name: ParameterPrior.of(prior) for name, prior in self.priors.items()}
        return prior_terms(priors, self.posterior(sampled))

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        history = self.history
        for peel in range(history.possible_peels(years)):
            longer = replace(self, history=history.peeled(peel)) if peel else self
            seen, known = longer.history.observations, history.peeled(peel + 1).observations
            old = seen.index.isin(known.index)
            series = seen["role"] + seen["series"]
            if not (new := ~old & series.isin(series[old]).to_numpy()).any():
                continue
            scored = replace(self, history=replace(longer.history, observations=seen[old | new]))
            refit, new = scored._without(new[old | new], **run), new[old | new]
            each = scored.errors(refit["posterior"].to_dataset()).log_likelihood(scored.observed().values)
            score = log_mean_exp(each[:, new].sum(axis=1))
            yield Forecast(int(history.catch.index[-1]) - peel, score, bool(refit.attrs["converged"]))

    def _without(self, unseen: Any, **run: Any) -> xr.DataTree:
        """A fit in the same variables that does not see these observations."""
        model = fit.two_stock_model(self.history, self.growths, self.priors)
        data = model.arrays
        nearest = np.rint(data["before"] + data["fraction"]).astype(int)
        data["count"] = np.bincount(nearest, ~unseen, len(data["count"]))
        data |= {name: data[name][~unseen] for name in ("logs", "se", "q_at", "before", "fraction")}
        return sample(replace(model, data=data), self.sampling, part="two-stock", **run)
