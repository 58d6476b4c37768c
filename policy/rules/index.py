"""An index of abundance as a rule sees it."""

from dataclasses import dataclass

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array

TRIGGER = 1.4
"""ICES's Itrigger, as a multiple of the lowest value in the real data."""


def two_over_three(values: Array, years: Array) -> Array:
    """The mean of the last two calendar years, over that of the three before. Missing years are left out.

    If those three have no value, the last one before them is used.
    """
    ago = years[-1] - years
    earlier = (ago >= 2) & (ago <= max(4, ago[ago >= 2].min()))
    return values[..., ago < 2].mean(axis=-1) / values[..., earlier].mean(axis=-1)


@dataclass(frozen=True, eq=False)
class Index:
    values: Array
    """Real and simulated values, oldest first, along the last axis. Years without a value are left out."""
    years: Array
    lowest: float
    """Of the real values."""
    age: int = 0
    """The years since the last value became known."""

    def _last(self, count: Value) -> Array:
        """1 for each of the last `count` values, and else 0. `count` may differ by variant."""
        return (np.arange(len(self.years))[::-1] < np.round(np.asarray(count))[..., None]).astype(float)

    def mean(self, count: Value) -> Array:
        recent = self._last(count)
        return (self.values * recent).sum(axis=-1) / recent.sum(axis=-1)

    def slope(self, count: Value) -> Array:
        """Of the log of the last `count` values on their years, by least squares."""
        recent = self._last(np.maximum(count, 2))
        middle = (self.years * recent).sum(axis=-1, keepdims=True) / recent.sum(axis=-1, keepdims=True)
        time = (self.years - middle) * recent
        return (np.log(self.values) * time).sum(axis=-1) / (time**2).sum(axis=-1)

    @property
    def two_over_three(self) -> Array:
        return two_over_three(self.values, self.years)

    @property
    def safeguard(self) -> Array:
        """ICES's b: the last value over Itrigger, and at most 1."""
        return np.minimum(1.0, self.values[..., -1] / (TRIGGER * self.lowest))
