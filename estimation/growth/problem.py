"""One form of the growth model on one history, and the data that the fast graph reads.

A short pilot run finds where the posterior lies. That centres and scales the sampler's variables, and
gives the path around which the states are approximated. It changes how fast chains mix, and nothing else.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.progress import Progress, silent
from gadus.estimation.common.priors import COEFFICIENTS, ParameterPrior
from gadus.estimation.growth.fast.graph import BY_SERIES, VECTORS, build, productivity
from gadus.estimation.growth.harvest_rate import harvest_rate_data, log_fmsy_line
from gadus.estimation.growth.history import History
from gadus.estimation.growth.priors import GrowthPriors, catch_priors
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.models.growth import depensatory

PILOT = Sampling(chains=2, draws=50, tune=100, target_accept=0.8, attempts=1)
STUCK = 10.0
"""A chain whose mean log density is this far below another's is stuck where the posterior has no weight."""
Key = tuple[str, Any]
"""A parameter's name, and its label if it is one of a vector."""
ZERO: Key = ("zero", None)
ONE: Key = ("one", None)
K: Key = ("K", None)
R: Key = ("r", None)


@dataclass(frozen=True)
class PosteriorLocation:
    """Where the posterior is thought to lie, on the unbounded scale."""

    path: "pd.Series[float]"
    """Log biomass by year."""
    centre: dict[Key, float]
    spread: dict[Key, float] = field(default_factory=dict)
    follows_K: "pd.Series[float] | None" = None
    """The slope of log biomass on ln K, by year. By default it is 1."""
    stretch: float = 0.5
    """0 if ln K is linear in the sampler's variable, and towards 1 as it becomes exponential in it."""


@dataclass(frozen=True)
class GrowthProblem:
    history: History
    priors: GrowthPriors

    @cached_property
    def parameters(self) -> dict[Key, ParameterPrior]:
        priors, history = self.priors, self.history
        each: dict[Key, ParameterPrior] = {(name, None): prior for name, prior in priors.scalars.items()}
        for name in BY_SERIES:
            each |= {(name, series): getattr(priors, name)[series] for series in history.series}
        catches = zip(history.years.tolist(), catch_priors(history, priors.catch_sd), strict=True)
        each |= {("catch", year): prior for year, prior in catches}
        each |= {("covariate_b", name): prior for name, prior in priors.covariate_b.items()}
        return each | {ONE: ParameterPrior.of(1.0), ZERO: ParameterPrior.of(0.0)}

    @cached_property
    def _entries(self) -> dict[Key, ParameterPrior]:
        """The entries of θ, in order. Exact catches are data."""
        return {key: b for key, b in self.parameters.items() if not (key[0] == "catch" and b.fixed)}

    @property
    def absolute(self) -> list[str]:
        """The series that tell the stock's size, and not only its trend."""
        return [name for name in self.history.series if self.priors.catchability[name].proper]

    def anomalies(self, years: Any) -> Any:
        """y − level over (year, covariate); 0 where y is missing."""
        return (self.history.covariates.reindex(years) - pd.Series(self.priors.levels)).fillna(0.0).values

    def model(self, location: PosteriorLocation | None = None) -> Model:
        location = location or self.first_guess()
        years, log_K = self.history.years, location.centre[K]
        follows = pd.Series(1.0, years) if location.follows_K is None else location.follows_K
        follows_K = np.interp(years, follows.index, follows)
        free = [
            name if label is None else f"{name}[{label}]"
            for (name, label), b in self.parameters.items()
            if not b.fixed
        ]
        data = self._parameter_data(location) | self._path_data() | self.fishing_data()
        data["reference"] = np.interp(years, location.path.index, location.path) - follows_K * log_K
        data["follows_K"], data["zeros"] = follows_K, np.zeros(len(years))
        data["kept"], data["linear"] = self._surviving_shares(location), np.zeros(0)
        coords: dict[str, Any] = {
            "year": years,
            "series": np.array(self.history.series, dtype=str),
            "covariate": np.array(list(self.priors.covariate_b), dtype=str),
            "free": free or ["none"],
        }
        return Model(build, data, coords, shape={"form": self.priors.form})

    def _parameter_data(self, location: PosteriorLocation) -> dict[str, Any]:
        keys, each = list(self._entries), list(self._entries.values())
        free = np.array([not prior.fixed for prior in each])
        centre = [b.mean if b.fixed else location.centre.get(key, b.mean) for key, b in self._entries.items()]
        spread = [location.spread.get(key, _first_spread(b)) for key, b in self._entries.items()]
        data: dict[str, Any] = {name: [float(getattr(b, name)) for b in each] for name in COEFFICIENTS}
        if not free.any():
            # All parameters are fixed, but the sampler needs a free one. The constant 0 gets a tiny spread.
            free[-1], data["precision"][-1], spread[-1] = True, 1e20, 1e-10
        data |= {
            "centre": np.array(centre, dtype=float),
            "spread": free * np.array(spread),
            "stretch": free * [location.stretch * (key == K and not self._r_has_units) for key in keys],
            "against_r": [float(key == K and self._against_r) for key in keys],
            "stock_share": self._stock_share,
            "source": np.maximum(np.cumsum(free) - 1, 0),
            "against_K": [float(self._against_K(key)) for key in keys],
            "is_log": [float(prior.link == "log") for prior in each],
            "is_tanh": [float(prior.link == "tanh") for prior in each],
        }
        for vector in VECTORS:
            wanted = [key for key in self.parameters if key[0] == vector]
            slots = [keys.index(key if key in self._entries else ZERO) for key in wanted]
            data[f"{vector}_slot"] = np.array(slots, dtype=int)
        catches = (self.parameters["catch", year] for year in self.history.years.tolist())
        return data | {"known_catch": [float(prior.mean) if prior.fixed else 0.0 for prior in catches]}

    def _surviving_shares(self, location: PosteriorLocation) -> Any:
        """By year, how much of a change in next year's predicted stock is left after the data correct it."""

        def typical(key: Key) -> float:
            prior = self.parameters[key]
            return float(prior.value(location.centre.get(key, prior.mean)))

        rows, years = self._rows, self.history.years
        precision = 1 / (rows["known_variance"] + [typical(key) ** 2 for key in rows["sd"]])
        seen = (
            np.bincount(rows["year"] - years[0], precision, len(years)) * typical(("process_sd", None)) ** 2
        )
        kept, later = np.zeros(len(years)), 0.0
        for t in range(len(years) - 2, -1, -1):  # an information filter, run backwards on a random walk
            kept[t] = 1 / (1 + later + seen[t + 1])
            later = 1 - kept[t]
        return kept

    def _against_K(self, key: Key) -> bool:
        """Whether to sample ln q + ln K in place of ln q. Relative indices measure only that sum."""
        return key[0] == "catchability" and not self.absolute

    @property
    def _against_r(self) -> bool:
        """Whether ln K is sampled together with ln r, as the log of the catch that the stock can give."""
        rate = self.parameters.get(R)
        on_log_scale = rate is not None and rate.link == "log"
        return on_log_scale and not (self.absolute or self.parameters[K].fixed or self._r_has_units)

    @property
    def _r_has_units(self) -> bool:
        """If so, ln r and ln K lie along a line, and a nonlinear scale for ln K would slow sampling."""
        return self.priors.form.function is depensatory

    @property
    def _stock_share(self) -> float:
        return 10 / (10 + len(self.history.catch))

    def _path_data(self) -> dict[str, Any]:
        years, rows = self.history.years, self._rows
        slot = {key: i for i, key in enumerate(self._entries)}
        return {
            "covariates": self.anomalies(years).astype(float),
            "place": np.concatenate([np.arange(len(years) - 1), rows["year"].to_numpy(int) - years[0]]),
            **{f"{name}_slot": [slot[key] for key in rows[name]] for name in ("q", "sd", "trend", "power")},
            **{
                name: rows[name].to_numpy(float)
                for name in ("timing", "observed", "q_power", "known_variance", "elapsed")
            },
        }

    def fishing_data(self) -> dict[str, Any]:
        priors, catch = self.priors, self.history.catch.reindex(self.history.years).fillna(0.0).to_numpy()
        intercept, slopes = log_fmsy_line(priors.form, priors.scalars)
        slopes = np.append(slopes, np.zeros(len(self._entries) - len(slopes)))
        data = harvest_rate_data(catch, priors.past_fishing, priors.harvest_rate_change)
        return data | {"fmsy_intercept": intercept, "fmsy_slopes": slopes}

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """Observations and priors on depletion alike: observed ~ N(q_power · ln q + u, known + sd²)."""
        history, priors = self.history, self.priors
        mean, sd = priors.initial_log_depletion
        rows: list[tuple[Any, ...]] = [(history.first, 0.0, mean, -1, K, sd**2, ("process_sd", None))]
        for year, prior in priors.depletion.items():
            if year <= history.last:
                rows.append((year, 0.0, prior.normal[0], -1, K, prior.normal[1] ** 2, ZERO))
        for name, year, timing, value, se in history.observations.itertuples(index=False):
            known = se**2 + priors.least_sd[name] ** 2
            rows.append(
                (year, timing, math.log(value), 1, ("catchability", name), known, ("observation_sd", name))
            )
        table = pd.DataFrame(
            rows, columns=["year", "timing", "observed", "q_power", "q", "known_variance", "sd"]
        )
        names = [name for _, name in table["q"]]  # None for a prior on depletion
        return table.assign(
            trend=[("catchability_trend", name) if name else ZERO for name in names],
            power=[("index_power", name) if name else ONE for name in names],
            elapsed=table["year"] - [priors.mean_year.get(name, 0.0) for name in names],
        )

    def first_guess(self) -> PosteriorLocation:
        """A stock large enough to give its catches, or the size that absolute series give it."""
        history, prior = self.history, self.priors.scalars["K"]
        seen = history.observations.assign(log=np.log(history.observations["value"]))
        if self.absolute:
            known = seen[seen["series"].isin(self.absolute)]
            q = known["series"].map(lambda name: self.priors.catchability[name].mean).astype(float)
            path = (known["log"] - q).groupby(known["year"]).mean()
            log_K = float(path.max())
        else:
            log_K = math.log(12 * history.catch.max()) if history.catch.max() > 0 else prior.mean
        if prior.fixed:
            log_K = prior.mean
        else:  # the prior and this guess, weighted by their precisions
            log_K = (prior.precision * prior.mean + 4 * log_K) / (prior.precision + 4)
        if not self.absolute:
            path = pd.Series(log_K + math.log(0.7), history.years)
        centre: dict[Key, float] = {K: log_K}
        for name, rows in seen.groupby("series"):
            if name not in self.absolute:
                centre["catchability", name] = (
                    rows["log"] - np.interp(rows["year"], path.index, path)
                ).mean()
        if not self.absolute:
            return PosteriorLocation(path, centre)
        # The guess moves from the absolute estimates to 0.7 K over the ten years before and after them.
        years = history.years
        follows = np.clip(np.abs(years[:, None] - path.index.to_numpy()).min(axis=1) / 10, 0, 1)
        logs = (1 - follows) * np.interp(years, path.index, path) + follows * (log_K + math.log(0.7))
        return PosteriorLocation(pd.Series(logs, years), centre, follows_K=pd.Series(follows, years))

    def location_of(self, posterior: xr.Dataset) -> PosteriorLocation:
        draws, log_K = self.unbounded(posterior), np.log(posterior["K"].values.ravel())
        if self._against_r and R in draws:
            draws[K] = log_K + productivity(draws[R] - np.median(draws[R]), self._stock_share)
        centre, spread = {K: float(np.median(draws.get(K, log_K)))}, {}
        away = log_K - centre[K]
        for key, v in draws.items():
            low, centre[key], high = np.quantile(v + self._against_K(key) * away, [0.16, 0.5, 0.84]).tolist()
            spread[key] = max(high - low, 0.02 * _first_spread(self.parameters[key]))
        width = spread.get(K, 0.0)
        spread[K] = 0.65 * width
        logs = np.log(posterior["biomass"].values).reshape(len(log_K), -1)
        follows, varied = np.ones(logs.shape[1]), log_K - log_K.mean()
        if self.absolute:
            follows = np.clip(varied @ logs / (varied @ varied + 1e-9), 0, 1)
        path = np.median(logs - follows * away[:, None], axis=0)
        years = self.history.years
        return PosteriorLocation(
            pd.Series(path, years), centre, spread, pd.Series(follows, years), stretch=min(0.85, 0.9 * width)
        )

    def unbounded(self, posterior: xr.Dataset) -> dict[Key, Any]:
        """The draws of v, for each parameter that is not fixed."""
        draws = {}
        for (name, label), prior in self.parameters.items():
            if not prior.fixed:
                values = posterior[name] if label is None else posterior[name].sel({VECTORS[name]: label})
                draws[name, label] = prior.unbounded(values.values.ravel())
        return draws

    def peeled(self, peel: int) -> "GrowthProblem":
        """The same priors on a shorter history."""
        return replace(self, history=self.history.peeled(peel))

    def pilot(self, *, seed: int, cores: int | None, progress: Progress = silent) -> PosteriorLocation:
        run = sample(
            self.model(), PILOT, part="growth", seed=seed, cores=cores, progress=progress, quiet=True
        )
        return self.location_after(run)

    def location_after(self, run: xr.DataTree) -> PosteriorLocation:
        """From a run that need not have converged, without its stuck chains."""
        density = run["sample_stats"].to_dataset()["lp"].mean("draw").to_numpy()
        return self.location_of(run["posterior"].to_dataset().isel(chain=density >= density.max() - STUCK))


def _first_spread(prior: ParameterPrior) -> float:
    sd = prior.precision**-0.5 if prior.precision else 0.3
    return sd if prior.link == "identity" else min(sd, 0.5)
