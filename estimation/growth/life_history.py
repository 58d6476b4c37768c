"""A prior on Fmsy, as a yearly harvest rate, from what is known of a species' life history.

M = 4.899 · longevity^−0.916        Then and others (2015)
F = 0.87 M                          Zhou and others (2012), for bony fishes
r = 2 Fmsy, within a range          by resilience, as in Froese and others (2017)
"""

import math
from typing import Literal

from gadus.core.parameters import Prior, centre
from gadus.models.age_structured import share_caught

Resilience = Literal["very low", "low", "medium", "high"]

RANGES_OF_R = {"very low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}
F_OVER_M, F_OVER_M_SD = 0.87, 0.45
LONGEVITY_SD = 0.35
"""The log sd of M at a given longevity."""


def from_resilience(resilience: Resilience) -> Prior:
    low, high = RANGES_OF_R[resilience]
    return Prior(low=low / 2, high=high / 2)


def from_mortality(mortality: float | Prior) -> Prior:
    M, sd = centre(mortality), mortality.normal[1] if isinstance(mortality, Prior) else 0.0
    F = F_OVER_M * M
    return Prior.lognormal(float(share_caught(F, M)), math.hypot(sd, F_OVER_M_SD))


def from_longevity(years: float) -> Prior:
    return from_mortality(mortality_at(years))


def mortality_at(longevity: float) -> Prior:
    return Prior.lognormal(4.899 * longevity**-0.916, LONGEVITY_SD)
