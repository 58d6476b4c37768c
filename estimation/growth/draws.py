"""What follows from a growth posterior: later years, reference points and expected observations.

Arrays here are over (draw, ...), with the chains end to end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import flat_values
from gadus.core.parameters import sample
from gadus.core.types import Array
from gadus.estimation.growth.dynamics import after_catch, multiplier, soft_log
from gadus.estimation.growth.history import label
from gadus.estimation.growth.priors import PROPORTIONAL
from gadus.estimation.growth.problem import GrowthProblem
from gadus.models.growth import interaction, msy_point

LONG_NAMES = {
    "r": "intrinsic rate of growth",
    "K": "carrying capacity",
    "process_sd": "stationary sd of the log process deviations",
    "process_rho": "autocorrelation of the process deviations",
    "process_deviation": "log process deviation in the step that led to this year (0 in the first)",
    "initial_depletion": "biomass over K in the first year",
    "biomass": "biomass at the start of the year",
    "catch": "catch",
    "bmsy": "biomass at maximum sustainable yield",
    "msy": "maximum sustainable yield",
    "catchability": "index per unit of biomass",
    "catchability_trend": "yearly change in the log catchability of an index",
    "index_power": "power of biomass that an index follows",
    "observation_sd": "log sd of an index, on top of any supplied error",
    "biomass_sd": "log sd of the biomass series, on top of any supplied error",
    "covariate_b": "growth per unit of biomass and of the covariate",
    "growth_form": "position in the attribute growth_forms",
}


@dataclass(frozen=True)
class Draws:
    """One form's draws, of the variables that the graph records."""

    problem: GrowthProblem
    sampled: xr.Dataset

    def __getitem__(self, name: str) -> Array:
        return flat_values(self.sampled[name])

    @cached_property
    def values(self) -> dict[str, Array]:
        """The form's parameters, as columns."""
        return {name: self[name][:, None] for name in self.problem.priors.form.parameters}

    @cached_property
    def reference_points(self) -> tuple[Array, Array]:
        bmsy, msy = msy_point(self.problem.priors.form, self.values)
        return bmsy[:, 0], msy[:, 0]

    def multiplier(self, u: Array, catch: Any, years: Any) -> Array:
        effect = interaction(1, self.problem.anomalies(years), self["covariate_b"][:, None]).sum(axis=-1)
        return multiplier(self.problem.priors.form, np.exp(u), catch, effect, self.values)

    def path(self, until: int, rng: np.random.Generator, *, catch: Any = None) -> tuple[Array, Array]:
        """Log biomass and process deviations, from the first year through `until` at least.

        Years past the sampled ones are simulated. After the history's last catch they take `catch`, a
        series by year, as far as `after_catch` allows.
        """
        history, u = self.problem.history, np.log(self["biomass"])
        predicted = u + soft_log(self.multiplier(u, self["catch"], history.years))
        deviations = np.column_stack([0 * u[:, 0], u[:, 1:] - predicted[:, :-1]])
        rho = self["process_rho"][:, None]
        innovation_sd = self["process_sd"][:, None] * np.sqrt(1 - rho**2)
        for year in range(history.years[-1], until):
            now = u[:, -1:]
            if year <= history.last:
                s = self.multiplier(now, self["catch"][:, -1:], [year])
            else:
                s = after_catch(self.multiplier(now, 0.0, [year]), catch[year] / np.exp(now))
            deviation = rho * deviations[:, -1:] + innovation_sd * rng.standard_normal(now.shape)
            u, deviations = np.hstack([u, now + soft_log(s) + deviation]), np.hstack([deviations, deviation])
        return u, deviations

    def expected(self, u: Array, observations: pd.DataFrame) -> tuple[Array, Array]:
        """The mean and sd of the logarithm of each observation, given the path u."""
        history, priors = self.problem.history, self.problem.priors
        series = np.array([history.series.index(name) for name in observations["series"]], dtype=int)
        mean = history.when_observed(u, observations)
        known = observations["se"].to_numpy() ** 2 + [
            priors.least_sd[name] ** 2 for name in observations["series"]
        ]
        sd = np.sqrt(known + self["observation_sd"][:, series] ** 2)
        q, trend, power = (self[name][:, series] for name in ("catchability", *PROPORTIONAL))
        elapsed = (observations["year"] - observations["series"].map(priors.mean_year)).to_numpy(float)
        log_K = np.log(self["K"])[:, None]
        return np.log(q) + trend * elapsed + log_K + power * (mean - log_K), sd

    def posterior(self, rng: np.random.Generator) -> xr.Dataset:
        """The draws as users see them."""
        history = self.problem.history
        years = np.arange(history.first, history.last + 2)
        u, deviations = (array[:, : len(years)] for array in self.path(years[-1], rng))
        variables = self._parameters() | {
            "initial_depletion": ((), np.exp(u[:, 0]) / self["K"]),
            "biomass": (("year",), np.exp(u)),
            "process_deviation": (("year",), deviations.astype("float32")),
        }
        if self.problem.priors.catch_sd or history.catch.isna().any():
            catch = np.column_stack([self["catch"][:, : len(years) - 1], np.full(len(u), np.nan)])
            variables["catch"] = ("year",), catch
        if self._indices:
            variables["catchability"] = ("index",), self["catchability"][:, self._indices]
        return self._dataset(variables).assign_coords(year=years)

    @property
    def _indices(self) -> list[int]:
        return [i for i, name in enumerate(self.problem.history.series) if name != "biomass"]

    def _parameters(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """The variables that prior and posterior share."""
        series = self.problem.history.series
        variables: dict[str, Any] = {name: ((), self[name]) for name in self.problem.priors.scalars}
        variables |= {name: ((), x) for name, x in zip(("bmsy", "msy"), self.reference_points, strict=True)}
        if self._indices:
            variables["observation_sd"] = ("index",), self["observation_sd"][:, self._indices]
        for name, plain in PROPORTIONAL.items():
            if (self[name] != plain).any():
                variables[name] = ("index",), self[name][:, self._indices]
        if "biomass" in series:
            variables["biomass_sd"] = (), self["observation_sd"][:, series.index("biomass")]
        if self.problem.priors.covariate_b:
            variables["covariate_b"] = ("covariate",), self["covariate_b"]
        return variables

    def _dataset(self, variables: dict[str, Any]) -> xr.Dataset:
        problem, shape = self.problem, self.sampled["K"].shape
        coords: dict[str, Any] = {
            "chain": np.arange(shape[0]),
            "draw": np.arange(shape[1]),
            "index": [label(problem.history.series[i]) for i in self._indices],
            "covariate": list(problem.priors.covariate_b),
        }
        return xr.Dataset(
            {
                name: (("chain", "draw", *dims), x.reshape(*shape, *x.shape[1:]))
                for name, (dims, x) in variables.items()
            },
            {dim: labels for dim, labels in coords.items() if len(labels)},
        )


def prior_draws(problem: GrowthProblem, size: int, rng: np.random.Generator) -> tuple[xr.Dataset, Array]:
    """Parameters from the priors, and the depletion that they give under the recorded catches.

    Depletion is over (draw, year), and NaN from the year after a catch that the stock could not bear.
    """
    history = problem.history
    sampled = {name: ((), prior.draw(rng, size)) for name, prior in problem.priors.scalars.items()}
    for vector in ("observation_sd", *PROPORTIONAL, "catch", "covariate_b"):
        columns = [prior.draw(rng, size) for key, prior in problem.parameters.items() if key[0] == vector]
        sampled[vector] = (f"{vector}_label",), np.reshape(columns, (-1, size)).T  # type: ignore[assignment]
    draws = Draws(
        problem, xr.Dataset({k: (("chain", "draw", *dims), x[None]) for k, (dims, x) in sampled.items()})
    )
    sd, rho, log_K = draws["process_sd"][:, None], draws["process_rho"][:, None], np.log(draws["K"])[:, None]
    start, deviation = (sd * rng.standard_normal((size, 1)) for _ in range(2))
    u = [log_K + np.log(sample(problem.priors.initial_depletion, rng, (size, 1))) + start]
    with np.errstate(all="ignore"):
        for step, year in enumerate(history.years):
            s = draws.multiplier(u[-1], draws["catch"][:, [step]], [year])
            u.append(u[-1] + np.log(np.where(s > 0, s, np.nan)) + deviation)
            deviation = rho * deviation + sd * np.sqrt(1 - rho**2) * rng.standard_normal((size, 1))
        depletion = np.exp(np.hstack(u) - log_K)
    return draws._dataset(draws._parameters() | {"initial_depletion": ((), depletion[:, 0])}), depletion


def with_long_names(draws: xr.Dataset) -> xr.Dataset:
    for name in draws.data_vars:
        draws[name].attrs["long_name"] = LONG_NAMES.get(str(name), f"growth parameter {name}")
    return draws
