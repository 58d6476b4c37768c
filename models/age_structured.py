"""A stock by age, and the two species that it eats.

With fishing mortality F at an age and natural mortality M, a share e^(−Z), Z = F + M, survives the year, and
a share F/Z · (1 − e^(−Z)) is caught (Baranov). The survivors start the next year one age older. If the last
age is a plus group, it also keeps its own survivors. Ages are the last axis of an array.

A cohort's weight is its age's mean weight times its condition g, times a crowding factor that all ages share.
"""

from collections.abc import Callable

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array

LOWEST_F = 1e-9
"""Stands for no fishing, where F must have a logarithm."""

HIGHEST_F = 3.0
"""Reference points and optimal rules are sought up to this F, and by default a fleet can exert it."""


def baranov(F: Value, M: Value, survival: Value) -> Value:
    """The share of an age that is caught, given its `survival` e^(−F − M)."""
    return F / (F + M) * (1 - survival)


def share_caught(F: Value, M: Value) -> Value:
    """The share of an age that is caught in a year."""
    return baranov(F, M, np.exp(-F - M))


def share_alive(F: Value, M: Value, share_of_f: Value, share_of_m: Value) -> Value:
    """The share of an age that is alive after these shares of the year's F and M, as at spawning time."""
    return np.exp(-share_of_f * F - share_of_m * M)


def mean_share_alive(F: Value, M: Value) -> Value:
    """The share of an age that is alive, on average over the year."""
    return -np.expm1(-F - M) / (F + M)


def one_year_older(survivors: Array, plus_group: bool) -> Array:
    """Next year's numbers at every age but the first, from the numbers that survive this year."""
    oldest = survivors[..., -2] + survivors[..., -1] if plus_group else survivors[..., -2]
    return np.concatenate([survivors[..., :-2], oldest[..., None]], axis=-1)


def log_one_year_older(
    log_survivors: Value, plus_group: Value, concatenate: Callable[..., Value] = np.concatenate
) -> Value:
    """`one_year_older` on the log scale. For tensors, give a `concatenate` that accepts them."""
    younger, oldest = log_survivors[..., -2], log_survivors[..., -1]
    last_age = younger + np.log1p(plus_group * np.exp(oldest - younger))
    return concatenate([log_survivors[..., :-2], last_age[..., None]], axis=-1)


def fishing_for_catch(
    catch: Array, biomass: Array, selectivity: Array, M: Array, *, highest: float, halvings: int = 50
) -> Array:
    """The multiple of `selectivity` that takes the catch. `biomass` is numbers times catch weight, by age.

    F at the most selected age is sought between LOWEST_F and `highest`, by bisection on its logarithm. A
    catch that no such F takes gives the nearer bound. The relative error is under 2^(5 − `halvings`).
    """
    peak = selectivity.max(axis=-1)
    log_f, width = np.full(np.shape(catch), np.log(LOWEST_F)), np.log(highest / LOWEST_F)
    for _ in range(halvings):
        width /= 2
        tried = selectivity * (np.exp(log_f + width) / peak)[..., None]
        log_f += width * ((biomass * share_caught(tried, M)).sum(axis=-1) < catch)
    return np.exp(log_f) / peak


def next_condition(g: Value, food: Value, level: Value, carry: Value, effect: Value) -> Value:
    """A cohort's condition next year: linear in its last weight, and in `food` = prey / mean prey − 1."""
    return 1 + level + carry * (g - 1) + effect * food


def crowding(uncrowded: Value, start: Value, end: Value, least: Value) -> Value:
    """The factor c on all weights, falling in a straight line from 1 to `least` as S goes from start to end.

    S = c · `uncrowded` depends on c itself, and this is the solution.
    """
    slope = (1 - least) / (end - start)
    return np.minimum(np.maximum((1 + slope * start) / (1 + slope * uncrowded), least), 1.0)


def prey_cycle(year: Value, trough: Value, period: Value, amplitude: Value) -> Value:
    """The prey's recruitment as a multiple of its mean."""
    return 1 - amplitude * np.cos(2 * np.pi * (year - trough) / period)


def prey_stock(recruits: Value, S: Value, predation: Value) -> Value:
    """The prey that reaches its fishery, after a mortality in proportion to the spawning stock S."""
    return recruits * np.exp(-predation * S)


def bycatch_stock(B: Value, Y: Value, J: Value, survival: Value, recruits: Value, predation: Value) -> Value:
    """Next year's stock, a B − Y + b R − D. R and D are linear in J; `predation` is their net slope."""
    return survival * B - Y + recruits - predation * J
