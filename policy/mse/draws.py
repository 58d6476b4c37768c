"""Choose draws of the posterior: some to tune rules on, others to judge them on."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

Positions = NDArray[np.int64]

FEWEST_DRAWS = 1000
"""A smaller set of draws, such as a point estimate, is repeated with new noise to make this many."""
FEWEST_SIMULATIONS, MOST_SIMULATIONS = 4000, 20_000
"""The range for the number of simulations that `every_draw` gives."""


def evenly_spaced(total: int, count: int) -> Positions:
    """`count` positions among `total` draws. If `count` is the larger number, draws are repeated."""
    return np.arange(count) * total // count


def positions(total: int, parity: int, count: int | None) -> Positions:
    """The even draws (`parity` 0) or the odd ones (1), thinned or repeated to `count`."""
    alternate = np.arange(min(parity, total - 1), total, 2)
    return alternate[evenly_spaced(len(alternate), count or default_count(len(alternate)))]


def default_count(available: int) -> int:
    """How many simulations to make from so many draws, if the study does not say."""
    return max(available, FEWEST_DRAWS)


def repeated(total: int, fewest: int) -> Positions:
    """All the draws, each repeated equally often until there are at least `fewest`."""
    return evenly_spaced(total, total * -(-fewest // total))


def every_draw(total: int) -> Positions:
    """All the draws, each repeated equally often until there are enough to tune on. Too many are thinned."""
    return evenly_spaced(total, min(total * -(-FEWEST_SIMULATIONS // total), MOST_SIMULATIONS))


def labels_of(labels: NDArray[Any], chosen: Positions) -> NDArray[Any]:
    """The labels of the chosen draws. A repeat gets a label above them all."""
    repeats = pd.Series(chosen).groupby(chosen).cumcount().to_numpy()
    return labels[chosen] + repeats * (labels.max() + 1)


def take(draws: xr.Dataset, chosen: Positions) -> xr.Dataset:
    """The draws at these positions, each with a label of its own."""
    return draws.isel(draw=chosen).assign_coords(draw=labels_of(draws["draw"].values, chosen))


def thinned(draws: xr.Dataset, most: int | None) -> xr.Dataset:
    """At most so many draws, evenly spaced."""
    total = draws.sizes["draw"]
    return draws.isel(draw=evenly_spaced(total, min(most or total, total)))
