"""Reference points per recruit. They need no stock-recruitment curve.

    F0.1    the slope of yield per recruit is a tenth of its slope at F = 0
    Fmax    that slope is 0
    Fx%     the spawning stock per recruit is x% of that at F = 0

Weights are those at average food, with no crowding. A point that lies above the highest F is NaN.
"""

from collections.abc import Callable

import numpy as np

from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.kernels import SPAWNING
from gadus.policy.age_structured.steady import conditions, per_recruit, steady_state
from gadus.policy.reference.settings import F01, FMAX, spawning_share

FEWEST_SPAWNERS, FEWEST_IF_SURE = 0.1, 0.05
"""The least share of the unfished spawners per recruit that Fmsy must leave: as a rule, and if it is sure."""
SURE = 2.0
"""Fmsy is sure if its 90% interval spans less than this factor, and does not reach the highest F."""
WIDEST = 5.0
"""The curve is not identified if the 90% interval of its Fmsy spans more than this factor."""
_STEP = 1e-5


def spawners_and_yield(fishery: AgeStructuredFishery, F: Array) -> Array:
    """Both per recruit, for an F by draw."""
    return per_recruit(fishery, F, conditions(fishery)[:, 0, 0])[[SPAWNING, -1]]


def share_of_unfished(fishery: AgeStructuredFishery, F: Array) -> Array:
    """The spawning stock per recruit at F, over that with no fishing."""
    return spawners_and_yield(fishery, F)[0] / spawners_and_yield(fishery, 0 * F)[0]


def _falls_to(falling: Callable[[Array], Array], share: float, draws: int) -> Array:
    """The F at which a function is this share of its value at F = 0."""
    F, width = np.zeros(draws), HIGHEST_F
    aim = share * falling(F)
    for _ in range(26):
        width /= 2
        F += width * (falling(F + width) > aim)
    return np.where(F + 2 * width < HIGHEST_F, F, np.nan)


def proxy_f(fishery: AgeStructuredFishery, name: str) -> Array:
    """By draw, "F0.1", "Fmax", or a point such as "F40%"."""

    def slope(F: Array) -> Array:
        return spawners_and_yield(fishery, F + _STEP)[1] - spawners_and_yield(fishery, F - _STEP)[1]

    if name in (F01, FMAX):
        return _falls_to(slope, 0.1 * (name == F01), len(fishery.draws))
    return _falls_to(lambda F: spawners_and_yield(fishery, F)[0], spawning_share(name), len(fishery.draws))


def proxy_point(fishery: AgeStructuredFishery, name: str, recruits: Array | None) -> dict[str, Array]:
    """`fmsy` at a proxy, with the `bmsy` and `msy` of these recruits. With none, the curve gives them."""
    F = np.nan_to_num(proxy_f(fishery, name), nan=HIGHEST_F)
    if recruits is None:
        recruits = steady_state(fishery.at_mean_recruitment(), F[None])["recruits"][0]
    bmsy, msy = spawners_and_yield(fishery, F) * recruits
    return {"msy": msy, "bmsy": bmsy, "fmsy": F}


def why_a_proxy(fishery: AgeStructuredFishery, fmsy: Array, proxy: Array) -> str:
    """Why the curve's `fmsy` cannot be used, or nothing if it can. A proxy above it would be less safe."""
    low, middle, high = np.quantile(fmsy, [0.05, 0.5, 0.95])
    if not np.median(proxy) < middle:
        return ""
    bounded = high > 0.99 * HIGHEST_F
    fewest = FEWEST_SPAWNERS if bounded or high > SURE * low else FEWEST_IF_SURE
    if (left := np.median(share_of_unfished(fishery, fmsy))) < fewest:
        return f"the curve's Fmsy would leave only {left:.0%} of the unfished spawners per recruit"
    if high > WIDEST * low or bounded:
        return "the data do not identify the stock-recruitment curve"
    return ""
