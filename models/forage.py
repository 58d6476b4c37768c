"""A short-lived forage fish, the predator that feeds on it, and a third stock that eats its larvae.

Each driver is relative to its historical mean: `crowd` is the predator's biomass over its mean, `plenty` is
the prey's, and z is the third stock's. So a coefficient sets the strength of a driver, and has no effect
when the driver is at its mean.
"""

import numpy as np

from gadus.core.forms import Value

SATED = 4.0


def predation_survival(crowd: Value, at_mean: Value, predation: Value) -> Value:
    """The fraction of prey biomass that survives: `at_mean`, adjusted for the predator's abundance."""
    return at_mean * np.exp(-predation * (crowd - 1))


def food_supply(plenty_before: Value, plenty_after: Value, crowd: Value) -> Value:
    """Prey per predator in a year, relative to its mean, minus 1. The ratio is capped at `SATED`."""
    return np.minimum((plenty_before + plenty_after) / 2 / crowd, SATED) - 1


def cannibalism(crowd: Value, food: Value, at_mean: Value, relief: Value) -> Value:
    """The mortality of young predators from cannibalism, which rises when prey is scarce."""
    return at_mean * crowd * np.exp(-relief * food)


def feeding(food: Value, crowd: Value, by_food: Value, by_crowding: Value) -> Value:
    """What a year adds to the predator's condition, which is its weight over the usual weight at its age."""
    return by_food * food - by_crowding * (crowd - 1)


def mature_share(condition: Value, usual: Value, effect: Value) -> Value:
    """Heavy fish mature earlier: the odds of being mature are the usual odds times condition^effect."""
    mature = usual * condition**effect
    return mature / (1 - usual + mature)


def caught_condition(condition: Value, share: Value) -> Value:
    """The condition of the catch. Gear selects by size, so it shows only a share of a change in the stock."""
    return 1 + share * (condition - 1)


def suppression(z: Value, effect: Value) -> Value:
    """The factor on the prey's recruitment, or on its gain from one year to the next."""
    return np.exp(-effect * (z - 1))
