"""A stock by age, and the two species that it eats.

With fishing mortality F at an age and natural mortality M, a share e^(−Z), Z = F + M, survives the year, and
a share F/Z · (1 − e^(−Z)) is caught (Baranov). A cohort's weight is its age's mean weight times its
condition g, times a crowding factor that all ages share.
"""

import numpy as np

from gadus.core.forms import Value


def baranov(F: Value, M: Value, survival: Value) -> Value:
    """The share of an age that is caught, given its `survival` e^(−F − M)."""
    return F / (F + M) * (1 - survival)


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
