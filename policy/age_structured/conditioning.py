"""Stocks with ages that could have given a study's catches and indices.

Each has von Bertalanffy growth, logistic maturity and selectivity, a plus group, and Beverton–Holt
recruitment at age 1 with AR(1) deviations. It starts in the steady state of some F, and then takes the real
catches. Indices follow the exploitable stock.

For each stock, the priors' means and the indices are first given random errors. Its size, M, steepness,
first F and recruits are then fitted to these by least squares, which gives nearly a draw from the posterior
(randomised maximum likelihood). The rest of its life history keeps the values that were drawn. Indices alone
cannot rule out a huge stock, so the past F has a wide prior around M.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.special import expit, logit

from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.parameters import Z90, Prior, central_90, centre, sample
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.models.recruitment import RECRUITMENT
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import AgeStructuredFishery, Schedule, Start, StockByAge
from gadus.policy.age_structured.steady import msy_point
from gadus.policy.compute import parallel
from gadus.policy.mse.observation import Observations
from gadus.policy.mse.settings import LifeHistory

MORTALITY, M_OVER_K = Prior.lognormal(0.22, 0.5), Prior.lognormal(1.5, 0.25)
LENGTH_AT_MATURITY, SELECTED_AT = Prior(low=0.5, high=0.7), Prior.lognormal(0.85, 0.25)
"""As shares of L∞, and of the age at maturity."""
STEEPNESS, RECRUITMENT_SD = Prior(low=0.5, high=0.9), Prior.lognormal(0.5, 0.25)
HIGHEST_RHO = 0.6
PAST_F_SD, FIRST_F_SD, SIZE_SD, SHORTFALL_SD, ABSOLUTE_SD = 0.7, 0.7, 3.0, 0.02, 0.2
"""Log sds: of the past F over M, the first F, the size, a catch that cannot be taken, and a biomass's q."""
SIZE, M, STEEP, FIRST_F, DEVIATIONS = range(5)
"""The places of the fitted values: ln B0, ln M, a logit of steepness, ln(first F / M), and the recruits'."""


@kernels.kernel
def _history(x: Array, drawn: Array, catch: Array, life: Array, numbers: Array, yearly: Array) -> Array:
    """Fill `life` and today's `numbers` by age, and the exploitable stock, SSB, F and shortfall by year.

    `drawn` has k, and the ages at maturity and at selection, each times M or over it unless the study gives
    it, as its last three values tell; and the recruits' sd and rho.
    This gives alpha, kappa and the last deviation.
    """
    m, ages, h = np.exp(x[M]), len(numbers), 0.2 + 0.8 / (1 + np.exp(-x[STEEP]))
    k, mature, selected = drawn[0] * m ** drawn[5], drawn[1] * m ** drawn[6], drawn[2] * m ** drawn[7]
    s, spawning, weight = life[0], life[1], life[2]
    unfished, fished, alive = 0.0, 0.0, 1.0
    for a in range(ages):
        age = a + 1.0 + (a == ages - 1) / np.expm1(m)
        s[a] = 1 / (1 + np.exp((selected - age) / (0.25 + 0.1 * selected)))
        weight[a] = (1 - np.exp(-k * (age + 1.0))) ** 3
        spawning[a] = (1 - np.exp(-k * (age + 0.5))) ** 3 / (
            1 + np.exp((mature - age) / (0.25 + 0.1 * mature))
        )
        left = np.exp(-m * (1 + np.exp(x[FIRST_F]) * s[a]))
        numbers[a] = alive / (1 - left * (a == ages - 1))
        unfished += np.exp(-m * a) / (1 - np.exp(-m) * (a == ages - 1)) * spawning[a]
        fished += numbers[a] * spawning[a]
        alive *= left
    alpha, kappa = 4 * h / (1 - h) / unfished, np.exp(x[SIZE]) * (1 - h) / (5 * h - 1)
    surplus = alpha * fished - 1  # rounded off at 0, so that a first F that is too high leaves a small stock
    numbers *= kappa / fished * (surplus + np.hypot(surplus, 0.05)) / 2
    deviation, F = 0.0, m
    for t in range(len(catch) + 1):
        yearly[0, t], yearly[1, t] = (numbers * weight * s).sum(), (numbers * spawning).sum()
        if t == len(catch):
            break
        F, taken = min(catch[t] / yearly[0, t], HIGHEST_F), 0.0
        for _ in range(20):  # the catch is concave in F, so Newton's steps rise to it
            taken, slope = 0.0, 1e-300
            for a in range(ages):
                f, per_z = s[a] * F, 1 / (s[a] * F + m)
                left = kernels.survival(f + m)
                taken += numbers[a] * weight[a] * f * (1 - left) * per_z
                slope += numbers[a] * weight[a] * s[a] * (m * (1 - left) * per_z + f * left) * per_z
            before, F = F, min(F + (catch[t] - taken) / slope, HIGHEST_F)
            if abs(F - before) < 1e-5:
                break
        yearly[2, t], yearly[3, t] = F, np.log(catch[t] / taken) if F == HIGHEST_F else 0.0
        oldest = numbers[-1] * kernels.survival(s[-1] * F + m)
        for a in range(ages - 1, 0, -1):
            numbers[a] = numbers[a - 1] * kernels.survival(s[a - 1] * F + m)
        numbers[-1] += oldest
        deviation = drawn[4] * deviation + drawn[3] * np.sqrt(1 - drawn[4] ** 2) * x[DEVIATIONS + t]
        numbers[0] = alpha * yearly[1, t] / (1 + yearly[1, t] / kappa) * np.exp(deviation)
    return np.array([alpha, kappa, deviation])


@kernels.kernel
def _histories(xs: Array, drawn: Array, catch: Array, ages: int) -> Array:
    yearly, life, numbers = np.zeros((len(xs), 4, len(catch) + 1)), np.empty((3, ages)), np.empty(ages)
    for i in range(len(xs)):
        _history(xs[i], drawn, catch, life, numbers, yearly[i])
    return yearly


class _Problem:
    """The data, the priors, and the fit of one stock."""

    def __init__(self, real: Observations, sds: Mapping[str, float], life: LifeHistory, noise: Noise) -> None:
        self._life, self._noise, self._sds = life, noise, sds
        self.catch = real.catch.interpolate().to_numpy(float)
        self.years = np.arange(real.catch.index[0], real.last_year + 2)
        self._real, self._shares = real, self.catch / self.catch.sum()
        mortality, steepness = life.natural_mortality or MORTALITY, life.steepness or STEEPNESS
        self.ages = int(np.clip(4 / centre(mortality), 8, 60))
        low, high = logit((np.array(central_90(steepness)) - 0.2) / 0.8)
        developed = np.clip(self.catch[:3].mean() / self.catch.max(), 0.02, 1)
        priors = [
            (np.log(4 * self.catch.max() / centre(mortality)), SIZE_SD),
            mortality.normal if isinstance(mortality, Prior) else (np.log(mortality), 0.0),
            ((low + high) / 2, (high - low) / (2 * Z90)),
            (np.log(0.5 * developed), FIRST_F_SD),
            *[(0.0, 1.0)] * len(self.catch),
        ]
        self._mean, self._sd = np.array(priors).T
        own = xr.DataArray(np.exp(np.eye(len(self.years))), {"year": self.years}, ("draw", "year"))
        self._series = {str(name): real.log_abundance(str(name), own) for name in real.indices}
        self._series = {name: pair for name, pair in self._series.items() if len(pair[0])}

    def _drawn(self, rng: np.random.Generator) -> Array:
        """See `_history`."""
        life, one = self._life, partial(sample, rng=rng, size=())
        k, k_power = (one(life.bertalanffy_k), 0) if life.bertalanffy_k else (1 / one(M_OVER_K), 1)
        mature, power = -np.log1p(-np.clip(one(LENGTH_AT_MATURITY), 0.3, 0.85)) / k, -k_power
        if life.maturity_age:
            mature, power = one(life.maturity_age), 0
        selected = (one(life.selection_age), 0) if life.selection_age else (mature * one(SELECTED_AT), power)
        sd, rho = one(life.recruitment_sd or RECRUITMENT_SD), rng.uniform(0, HIGHEST_RHO)
        return np.array([k, mature, selected[0], sd, rho, k_power, power, selected[1]], dtype=float)

    def _residuals(self, zs: Array, drawn: Array) -> Array:
        """In sds, for each row of `zs`, which are the fitted values in sds from their priors' means."""
        xs = self._mean + self._sd * zs
        exploitable, _, F, shortfall = _histories(xs, drawn, self.catch, self.ages).swapaxes(0, 1)
        level = np.log(np.maximum(F[:, :-1], 1e-9)) @ self._shares - xs[:, M]
        parts = [shortfall / SHORTFALL_SD, level[:, None] / PAST_F_SD, zs]
        for name, (index, weights) in self._series.items():
            ratios = np.log(index.to_numpy()) - np.log(exploitable + 1e-300) @ weights
            log_q = ratios.mean(axis=1, keepdims=True)
            parts += [(ratios - log_q) / self._sds[name], log_q * (name == "biomass") / ABSOLUTE_SD]
        return np.nan_to_num(np.hstack(parts), nan=1e3, posinf=1e3, neginf=-1e3)

    def fit(self, number: int) -> dict[str, Any]:
        rng, start = self._noise.rng("parameters", f"stock {number}"), np.zeros(len(self._mean))
        drawn, steps = self._drawn(rng), 1e-5 * np.vstack([0 * start, np.eye(len(start))])
        errors = rng.standard_normal(self._residuals(start[None], drawn).shape[1:])
        errors[: len(self.years)] = 0

        def jacobian(z: Array) -> Array:
            moved = self._residuals(z + steps, drawn)
            return (moved[1:] - moved[0]).T / 1e-5

        start[SIZE] = 0.3  # large enough to give the catches
        found = least_squares(
            lambda z: self._residuals(z[None], drawn)[0] - errors,
            start,
            jacobian,
            method="lm",
            ftol=1e-4,
            max_nfev=60,
        )
        x = self._mean + self._sd * found.x
        life, numbers, yearly = np.empty((3, self.ages)), np.empty(self.ages), np.zeros((4, len(self.years)))
        alpha, kappa, deviation = _history(x, drawn, self.catch, life, numbers, yearly)
        recruitment = {
            "alpha": alpha,
            "kappa": kappa,
            "sd": drawn[3],
            "rho": drawn[4],
            "last_deviation": deviation,
        }
        return {
            **{f"recruitment_{name}": value for name, value in recruitment.items()},
            "selectivity": life[0],
            "spawning_weight": life[1],
            "catch_weight": life[2],
            "immature_weight": 0 * life[0],
            "natural_mortality_scale": np.exp(x[M]),
            "start_scale": 1.0,
            "start_numbers": numbers,
            "past_ssb": yearly[1, -2:-1],
            "past_immature": np.zeros(1),
            "steepness": 0.2 + 0.8 * expit(x[STEEP]),
            "past_exploitable": yearly[0],
            "last_f": yearly[2, -2],
            "shortfall": yearly[3].max(),
        }


def conditioned(
    real: Observations,
    sds: Mapping[str, float],
    life: LifeHistory,
    *,
    count: int,
    interim_catch: float | None,
    seed: int,
    progress: Progress = silent,
) -> tuple[AgeStructuredFishery, xr.DataArray]:
    """So many stocks, and their past exploitable biomass. `sds` has each index's log error."""
    problem = _Problem(real, sds, life, Noise(seed, "conditioning"))
    with parallel.here():
        stocks = list(
            parallel.each(problem.fit, range(count), task="Conditioning stocks with ages", progress=progress)
        )
    values = {name: np.ascontiguousarray(np.array([one[name] for one in stocks]).T) for name in stocks[0]}
    if (share := np.mean(values.pop("shortfall") > 0.2)) > 0.1:
        raise InputError(
            f"life_history: {share:.0%} of the stocks with ages cannot give the real catches. Widen it."
        )
    past = xr.DataArray(values.pop("past_exploitable").T, {"draw": np.arange(count), "year": problem.years})
    usual = {name: np.median(value, axis=-1) for name, value in values.items()}
    schedule = Schedule(usual["catch_weight"], usual["spawning_weight"], np.ones(problem.ages))
    start = Start(
        *(real.last_year + 1, usual["start_numbers"], schedule, float(problem.catch[-1])),
        *(usual["past_ssb"], usual["past_immature"]),
        interim_catch=interim_catch,
        fishing=float(usual["last_f"]),
    )
    ages = np.arange(1, problem.ages + 1)
    stock = StockByAge(
        ages, usual["selectivity"], np.ones(len(ages)), schedule, start, lag=1, plus_group=True
    )
    form = RECRUITMENT.get("beverton-holt")
    fishery = AgeStructuredFishery(stock, values, np.arange(count), (form,), deviation_year=start.year)
    values |= msy_point(fishery.at_mean_recruitment(), HIGHEST_F)
    return fishery, past
