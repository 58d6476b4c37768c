"""Refit the growth model to further years of data, in many simulations at once.

Today's posterior draws are particles. Each year they are weighted by the terms that the year adds to the
density of `plain`, resampled, and moved apart again by a kernel that keeps their mean and covariance (Liu and
West, 2001). Next year's stock is then drawn given the year's indices. Data that are far from the forecast are
taken in several steps, so that enough particles survive.

The kernel mixes each particle with another, so a quantity that is linear in the others, such as ln MSY, stays
so. Arrays are over (simulation, particle). All simulations use the same random numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import flat
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.estimation.growth.dynamics import after_catch, log_bearable, multiplier, soft_log
from gadus.estimation.growth.harvest_rate import SMALL_CATCH
from gadus.estimation.growth.history import label
from gadus.estimation.growth.priors import PROPORTIONAL
from gadus.estimation.growth.problem import GrowthProblem

PARTICLES, FEWEST_OF_A_FORM = 6000, 150
"""Draws are repeated to reach PARTICLES. With a third as many, the error against a full fit doubles."""
ENOUGH, TOO_FEW = 0.25, 0.01
"""Effective shares of the particles. Each step tries to keep ENOUGH, and a refit fails below TOO_FEW."""
STEPS = 6
KERNEL = 0.2
"""The kernel's variance, as a share of the particles', when a step leaves no effective particles."""
RECENT_ERRORS = 5

Particles = dict[str, Any]


@dataclass
class Cloud:
    particles: Particles
    """On unbounded scales. A quantity that is the same in all draws is a number."""
    last_catch: Array
    total_catch: Array
    largest_catch: Array
    failed: Any = False
    years: int = 0


class _FormFilter:
    """The filter of one growth form."""

    def __init__(self, problem: GrowthProblem, draws: xr.Dataset, design: pd.DataFrame, noise: Noise) -> None:
        self._priors = problem.priors
        self._history = problem.history
        self._design = design
        self._noise = noise
        catch = self._history.catch.interpolate().to_numpy()
        u = np.log(draws["biomass"].values)
        log_rates = np.log(np.where(catch > 0, catch, 1.0)) - u[:, :-1]
        values = {name: prior.unbounded(draws[name].values) for name, prior in problem.priors.scalars.items()}
        values |= {name: np.log(draws[name].values) for name in ("bmsy", "msy")}
        values |= {"u": u[:, -1], "deviation": draws["process_deviation"].values[:, -1].astype(float)}
        values |= {"last_rate": log_rates[:, -1], "mean_rate": log_rates @ catch / (catch.sum() or 1.0)}
        self._known_variance = {}
        for name in design.index:
            values |= {f"{key} {name}": value for key, value in _of_series(draws, name).items()}
            seen = self._history.observations.query("series == @name")["se"].iloc[-RECENT_ERRORS:]
            self._known_variance[name] = seen.mean() ** 2 + problem.priors.least_sd[name] ** 2
        self.today = {name: v[None] if np.ptp(v) > 0 else float(v[0]) for name, v in values.items()}
        self._size, self._catch = len(u), catch

    def start(self, count: int) -> Cloud:
        particles = {name: np.repeat(v, count, axis=0) if np.ndim(v) else v for name, v in self.today.items()}
        catch, each = self._catch, np.ones((count, 1))
        return Cloud(particles, each * catch[-1], each * catch.sum(), each * catch.max())

    def _value(self, particles: Particles, name: str) -> Any:
        return self._priors.scalars[name].value(particles[name])

    def _forecast(self, particles: Particles, catch: Any) -> tuple[Array, Array, Array]:
        """The multiplier s of the stock, and the mean and variance of next year's deviation."""
        values = {name: self._value(particles, name) for name in self._priors.form.parameters}
        s = multiplier(self._priors.form, np.exp(particles["u"]), catch, 0.0, values)
        sd, rho = (self._value(particles, name) for name in ("process_sd", "process_rho"))
        return s, rho * particles["deviation"], sd**2 * (1 - rho**2)

    def _given(
        self, cloud: Cloud, catch: Array, data: Mapping[str, Any]
    ) -> tuple[Array, Array, Array, Array]:
        """Each particle's fit to a year's data.

        The results are its log weight, next year's log stock before the process deviation, and the mean and
        variance of that deviation given the indices.
        """
        particles, u = cloud.particles, cloud.particles["u"]
        s, mean, variance = self._forecast(particles, catch)
        grown, weight = u + soft_log(s), log_bearable(s) + self._fishing_terms(cloud, data["catch"][:, None])
        for j, (name, row) in enumerate(self._design.iterrows()):
            if np.isnan(observed := data["indices"][:, [j]]).all():
                continue
            q, trend, power, sd = (particles[f"{key} {name}"] for key in ("q", *PROPORTIONAL, "sd"))
            elapsed = data["year"] + row["lead"] - self._priors.mean_year[str(name)]
            stock = u + row["timing"] * (grown + mean - u) if row["timing"] else u
            residual = np.log(observed) - q - trend * elapsed - power * stock - (1 - power) * particles["K"]
            error = (self._known_variance[name] + np.exp(2 * sd)) * data["indices_error"][j] ** 2
            slope = power * row["timing"]
            total = error + slope**2 * variance
            weight = weight - 0.5 * (residual**2 / total + np.log(total))
            mean, variance = mean + variance * slope / total * residual, variance * error / total
        return np.where(np.isfinite(weight), weight, -np.inf), grown, mean, variance

    def _rates(self, cloud: Cloud, catch: Array) -> tuple[Array, Array]:
        """This year's log harvest rate, and the mean of all years' weighted by their catches."""
        rate = np.log(np.where(catch > 0, catch, 1.0)) - cloud.particles["u"]
        mean = cloud.particles["mean_rate"]
        return rate, mean + (rate - mean) * catch / (cloud.total_catch + catch)

    def _fishing_terms(self, cloud: Cloud, catch: Array) -> Any:
        """What the year adds to the terms of `harvest_rate`."""
        particles, weight = cloud.particles, 0.0
        rate, mean_rate = self._rates(cloud, catch)
        if scale := self._priors.harvest_rate_change:
            fished = np.minimum(catch, cloud.last_catch) > SMALL_CATCH * np.maximum(
                catch, cloud.largest_catch
            )
            weight = -2.5 * fished * np.log1p(((rate - particles["last_rate"]) / scale) ** 2 / 4)
        if self._priors.past_fishing:
            mean, sd = self._priors.past_fishing.normal
            usual = particles["msy"] - particles["bmsy"] + mean
            weight += ((particles["mean_rate"] - usual) ** 2 - (mean_rate - usual) ** 2) / (2 * sd**2)
        return weight

    def update(self, cloud: Cloud, data: Mapping[str, Any]) -> None:
        rng, reported = self._noise.rng("assessment", f"update {cloud.years}"), data["catch"][:, None]
        z, catch_error = rng.standard_normal((2, self._size))
        catch = reported * np.exp(self._priors.catch_sd * catch_error) if self._priors.catch_sd else reported
        left, cloud.failed = np.ones(len(reported)), np.zeros(len(reported), dtype=bool)
        for step in range(STEPS):
            log_weight = self._given(cloud, catch, data)[0]
            weights, effective, taken = _tempered(log_weight, left, whole=step == STEPS - 1)
            cloud.failed |= ~(effective >= TOO_FEW)
            cloud.particles = _moved(cloud.particles, weights, effective, rng)
            if not (left := left - taken).any():
                break
        _, grown, mean, variance = self._given(cloud, catch, data)
        deviation, (rate, mean_rate) = mean + np.sqrt(variance) * z, self._rates(cloud, reported)
        cloud.particles |= {"u": grown + deviation, "deviation": deviation}
        cloud.particles |= {"last_rate": rate, "mean_rate": mean_rate}
        cloud.last_catch, cloud.total_catch = reported, cloud.total_catch + reported
        cloud.largest_catch, cloud.years = np.maximum(cloud.largest_catch, reported), cloud.years + 1

    def projected(self, cloud: Cloud, catches: Sequence[Array]) -> list[Array]:
        """The logs of the stock after these catches, of Bmsy and of MSY."""
        particles = dict(cloud.particles)
        for ahead, catch in enumerate(catches):
            s, mean, variance = self._forecast(particles, 0.0)
            s = after_catch(s, catch[:, None] / np.exp(particles["u"]))
            z = self._noise.rng("assessment", f"ahead {ahead}").standard_normal(self._size)
            particles["deviation"] = mean + np.sqrt(variance) * z
            particles["u"] = particles["u"] + soft_log(s) + particles["deviation"]
        return list(np.broadcast_arrays(particles["u"], particles["bmsy"], particles["msy"]))


def _of_series(draws: xr.Dataset, name: str) -> dict[str, Array]:
    """ln q, the trend, the power and the log sd of one series."""

    def own(key: str, usual: float) -> Array:
        if name == "biomass" or key not in draws:
            return np.full(draws.sizes["draw"], usual)
        return draws[key].sel(index=label(name)).values

    sd = draws["biomass_sd"].values if name == "biomass" else own("observation_sd", 0.0)
    found = {key: own(key, usual) for key, usual in PROPORTIONAL.items()}
    return found | {"q": np.log(own("catchability", 1.0)), "sd": np.log(np.maximum(sd, 1e-6))}


def _tempered(log_weight: Array, left: Array, *, whole: bool) -> tuple[Array, Array, Array]:
    """The particles' weights, their effective share, and the power to which the likelihood was raised.

    The power starts at `left`, the part that earlier steps have not used. Unless the `whole` of it must be
    used, it is halved up to four times, until ENOUGH particles are effective.
    """
    highest = log_weight.max(axis=1, keepdims=True)
    possible = np.isfinite(highest)
    log_weight, power = np.maximum(np.where(possible, log_weight - highest, 0.0), -1e300), left
    for halvings in range(5):
        weights = np.exp(power[:, None] * log_weight)
        effective = weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)
        if (effective >= ENOUGH).all() or whole or halvings == 4:
            break
        power = np.where(effective < ENOUGH, power / 2, power)
    return weights, np.where(possible[:, 0], effective, 0.0), power


def _moved(particles: Particles, weights: Array, effective: Array, rng: np.random.Generator) -> Particles:
    """Systematic resampling, and then the kernel. Equal weights change nothing."""
    rows, size = weights.shape
    cumulative = weights.cumsum(axis=1)
    ends = np.floor(cumulative / cumulative[:, -1:] * size + rng.uniform(1e-6, 1 - 1e-6)).astype(np.int64)
    chosen = np.repeat(np.arange(rows * size), np.diff(ends, axis=1, prepend=0).ravel()).reshape(rows, size)
    partners, width = chosen[:, rng.permutation(size)], np.sqrt(KERNEL * (1 - effective).clip(0, 1))[:, None]
    kept, moved = np.sqrt(1 - width**2), dict(particles)
    for name, values in particles.items():
        if np.ndim(values):
            own = values.take(chosen)
            mean = own.mean(axis=1, keepdims=True)
            moved[name] = kept * own + width * values.take(partners) + (1 - kept - width) * mean
    return moved


class GrowthFilter:
    """An estimator for `policy.mse.procedure`. Pooled forms keep the weights that they have today.

    `design` has the `timing` and `lead` of the indices that go on. `limit` is the allowed chance of
    overfishing.
    """

    def __init__(
        self,
        problems: Sequence[GrowthProblem],
        posterior: xr.Dataset,
        design: pd.DataFrame,
        limit: float,
        seed: int,
    ) -> None:
        draws, self._limit, self._filters = flat(posterior), limit, []
        thinned = draws.isel(draw=np.arange(PARTICLES) * draws.sizes["draw"] // PARTICLES)
        for index, problem in enumerate(problems):
            own = thinned.isel(draw=thinned["growth_form"].values == index)
            if own.sizes["draw"] >= FEWEST_OF_A_FORM:
                self._filters.append(_FormFilter(problem, own, design, Noise(seed, f"refit {index}")))
        self._today = self._summary(self.start(1), [])

    def start(self, count: int) -> list[Cloud]:
        return [one.start(count) for one in self._filters]

    def update(self, known: list[Cloud], data: Mapping[str, Any]) -> None:
        with np.errstate(all="ignore"):
            for one, cloud in zip(self._filters, known, strict=True):
                one.update(cloud, data)

    def _summary(self, known: list[Cloud], catches: Sequence[Array]) -> dict[str, Array]:
        each = [one.projected(cloud, catches) for one, cloud in zip(self._filters, known, strict=True)]
        u, bmsy, msy = (np.concatenate(parts, axis=1) for parts in zip(*each, strict=True))

        def quantile(logs: Array, level: float = 0.5) -> Array:
            return np.sort(logs, axis=1)[:, round(level * (logs.shape[1] - 1))]

        stock = quantile(u)
        logs = {"biomass": stock, "msy": quantile(msy), "fmsy": quantile(msy - bmsy), "bmsy": quantile(bmsy)}
        logs |= {"blim": stock - quantile(u - bmsy), "rate": quantile(u + msy - bmsy, self._limit) - stock}
        return {name: np.exp(value) for name, value in logs.items()}

    def estimate(self, known: list[Cloud], catches: Sequence[Array]) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            found = self._summary(known, catches)
        biomass = found.pop("biomass")
        return {
            **{name: value / self._today[name] for name, value in found.items()},
            "biomass": biomass,
            "ssb": biomass,
            "catch_at": lambda rate: biomass * rate,
            "failed": np.any([np.broadcast_to(cloud.failed, len(biomass)) for cloud in known], axis=0),
        }
