"""What catches at age and surveys measure in a year, and how their errors are correlated.

A series is a fleet at one age, or an index of biomass. A survey that comes before the year's catch is known
*leads*: it measures next year's stock, under this year's F. Ages are the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models.age_structured import baranov


class Biology(NamedTuple):
    natural_mortality: Array
    stock_weight: Array
    maturity: Array
    before_spawning: Array
    """The shares of F and of M that come before spawning."""

    def spawning_stock(self, numbers: Array, F: Array) -> Array:
        of_f, of_m = self.before_spawning
        alive = (
            numbers * np.exp(-of_f * F - of_m * self.natural_mortality)
            if self.before_spawning.any()
            else numbers
        )
        return alive @ (self.stock_weight * self.maturity)


def log_measured(series: Any, now: Array, later: Array, F: Array, life: Biology) -> Array:
    """For each of `series`, a table of `position` among the ages, `measures`, `timing` and `lead`.

    `now` and `later` are the numbers at the start of this year and of the next. With no F, a catch is −∞.
    """
    M, logs = life.natural_mortality, []
    for row in series.itertuples():
        numbers, a = later if row.lead else now, row.position
        if row.measures == "catch":
            logs.append(
                np.log(numbers[..., a] * baranov(F[..., a], M[..., a], np.exp(-F[..., a] - M[..., a])))
            )
        elif row.measures == "numbers":
            logs.append(np.log(numbers[..., a]) - row.timing * (F[..., a] + M[..., a]))
        elif row.measures == "ssb":
            logs.append(np.log(life.spawning_stock(numbers, F)))
        else:
            logs.append(np.log((numbers * np.exp(-row.timing * (F + M))) @ life.stock_weight))
    return np.stack(logs, axis=-1)


def correlated(z: Array, rho: Array) -> Array:
    """Standard normal values along the last axis, each with the correlation `rho` with the one before it."""
    z, rho = (np.array(x) for x in np.broadcast_arrays(z, rho))
    for k in range(1, z.shape[-1]):
        z[..., k] = rho[..., k] * z[..., k - 1] + np.sqrt(1 - rho[..., k] ** 2) * z[..., k]
    return z
