"""Fmsy, its range and Fp05 by stochastic simulation, as ICES's EqSim defines them.

Each draw is fished at a target F for many years, with an error between the target and the true F. Results
are pooled over the draws and the last 50 years.

    Fmsy      has the highest median landings, with a constant target
    range     has 95% of those landings
    Fp05      has a 5% chance of SSB below Blim, with the target lowered in proportion below Btrigger

Biology and selectivity are the means of recent years. The error is EqSim's: an AR(1) series in ln F, at the
values that ICES uses where a stock's own are not known.
Source: `eqsim_run` in the R package ices-tools-prod/msy.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.kernels import SPAWNING
from gadus.policy.age_structured.population import Population
from gadus.policy.mse.draws import evenly_spaced

YEARS, KEPT, DRAWS = 150, 50, 1000
F_CV, F_PHI = 0.212, 0.423
RISK, IN_RANGE = 0.05, 0.95
_MULTIPLES = np.array([0.1, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.55, 2.0, 2.6, 3.5, 5.0])
"""The targets that are tried, as multiples of a rough Fmsy."""


class LongRun:
    """The simulations of one fishery. `rough` is an F near Fmsy."""

    def __init__(self, fishery: AgeStructuredFishery, rough: float, seed: int) -> None:
        part = replace(fishery.take(evenly_spaced(len(fishery.draws), DRAWS)), demand=None, cost=None)
        noise, sd = Noise(seed, "reference points"), F_CV / np.sqrt(1 - F_PHI**2)
        self._fishery, self._population = part, Population(part, YEARS, noise)
        self._errors = np.exp(noise.series("assessment", "F", (YEARS, DRAWS), sd=sd, rho=F_PHI))
        self._targets = np.unique(np.minimum([0, *rough * _MULTIPLES, HIGHEST_F], HIGHEST_F))

    def _run(self, targets: Array, trigger: float = 0.0) -> tuple[Array, Array]:
        """Landings and SSB, over (target, year and draw)."""
        fishery, state, kept = self._fishery, self._population.first().repeated(len(targets)), []
        for t in range(YEARS):
            F = targets[:, None] * self._errors[t]
            F = F * np.minimum(1.0, state.totals[SPAWNING] / trigger) if trigger else F
            at_age, record = state.at_age, self._population.step(state, t, F=F)
            if t >= YEARS - KEPT:
                landings = record["catch"]
                if (landed := fishery.stock.landed) is not None:
                    gear = fishery.mortality, fishery.selectivity
                    landings = kernels.catch_at(F, at_age * landed[:, None], *gear)
                kept.append([landings, record["biomass"]])
        landings, ssb = np.concatenate(kept, axis=-1)
        return landings, ssb

    @cached_property
    def yield_points(self) -> dict[str, float]:
        """`fmsy`, `flower` and `fupper`. One that lies above the highest F is NaN."""
        F = np.linspace(0, 1, 4001) ** 2 * HIGHEST_F
        landings = CubicSpline(self._targets, np.median(self._run(self._targets)[0], axis=1))(F)
        peak = int(landings.argmax())
        outside = landings < IN_RANGE * landings[peak]
        below, above = F[:peak][outside[:peak]], F[peak:][outside[peak:]]
        return {
            "fmsy": F[peak] if 0 < peak < len(F) - 1 else np.nan,
            "flower": below[-1] if below.size else np.nan,
            "fupper": above[0] if above.size else np.nan,
        }

    def _risk(self, targets: Array, blim: Array, btrigger: float) -> Array:
        limit = np.tile(blim[evenly_spaced(len(blim), DRAWS)], KEPT)
        return (self._run(targets, btrigger)[1] < limit).mean(axis=1)

    def is_safe(self, target: float, blim: Array, btrigger: float) -> bool:
        return bool(np.isfinite(target) and self._risk(np.array([target]), blim, btrigger).item() <= RISK)

    def fp05(self, blim: Array, btrigger: float) -> float:
        """NaN if no F is that safe, or if every F is safer. `blim` is by draw."""
        targets = self._targets
        for _ in range(2):
            risk = self._risk(targets, blim, btrigger)
            if not (over := int(np.argmax(risk > RISK))):
                return np.nan
            found = np.interp(RISK, risk[over - 1 : over + 1], targets[over - 1 : over + 1])
            targets = np.linspace(targets[over - 1], targets[over], 5)
        return float(found)
