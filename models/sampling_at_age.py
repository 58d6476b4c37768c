"""What catches at age and surveys measure in a year, and how their errors are correlated.

A series is a fleet at one age or summed over several, or an index of biomass. A survey that comes before the
year's catch is known *leads*: it measures next year's stock, under this year's F. Ages are the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models.age_structured import share_alive, share_caught


class Biology(NamedTuple):
    natural_mortality: Array
    stock_weight: Array
    maturity: Array
    before_spawning: Array
    """The shares of F and of M that come before spawning."""
    catch_weight: Array

    def spawning_stock(self, numbers: Array, F: Array) -> Array:
        alive = numbers
        if self.before_spawning.any():
            alive = numbers * share_alive(F, self.natural_mortality, *self.before_spawning)
        return alive @ (self.stock_weight * self.maturity)


def log_measured(series: Any, now: Array, later: Array, F: Array, selectivity: Array, life: Biology) -> Array:
    """The logarithm of what each series measures, before its catchability. With no F, that of a catch is −∞.

    `series` is a table with the columns `measures`, `timing` and `lead`, and with `start` and `stop`, which
    slice the ages. `now` and `later` are the numbers at the start of this year and of the next.
    """
    logs = []
    for row in series.itertuples():
        ages = slice(row.start, row.stop)
        numbers, own_f, M = (x[..., ages] for x in (later if row.lead else now, F, life.natural_mortality))
        if row.measures == "catch":
            counted = share_caught(own_f, M)
        elif row.measures == "ssb":
            of_f, of_m = life.before_spawning[:, ages]
            counted = share_alive(own_f, M, of_f, of_m) * (life.stock_weight * life.maturity)[ages]
        else:
            counted = np.exp(-row.timing * (own_f + M))
        if row.measures == "biomass":
            counted = counted * life.stock_weight[ages]
        elif row.measures == "exploitable":
            counted = (
                counted * (life.catch_weight * selectivity / selectivity.mean(-1, keepdims=True))[..., ages]
            )
        logs.append(np.log((numbers * counted).sum(axis=-1)))
    return np.stack(logs, axis=-1)


def correlated(z: Array, rho: Array) -> Array:
    """Standard normal values along the last axis, each with the correlation `rho` with the one before it."""
    z, rho = (np.array(x) for x in np.broadcast_arrays(z, rho))
    for k in range(1, z.shape[-1]):
        z[..., k] = rho[..., k] * z[..., k - 1] + np.sqrt(1 - rho[..., k] ** 2) * z[..., k]
    return z
