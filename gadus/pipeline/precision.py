"""Round the large cubes, so that they compress well.

The last digits of a solver's or a simulation's result are noise, and noise does not compress. A stage is
rounded before the next stage reads it, so a run from stored stages gives the same numbers as a fresh run.
"""

import numpy as np
import xarray as xr

from gadus.core.stock_draws import GROUP
from gadus.core.types import Array

BITS = 16
"""The significant binary digits that are kept. A number changes by at most one part in 65,536."""
LARGE = 50_000
"""An array with fewer numbers keeps every digit."""


def round_large_cubes(tree: xr.DataTree) -> None:
    """Round each large array over draws. It stays in double precision, and the tree is changed in place."""
    for node in tree.subtree:
        for array in node.data_vars.values():
            variable = array.variable
            if "draw" in variable.dims and variable.size >= LARGE and variable.dtype == np.float64:
                data = variable.data
                variable.data = data.map_blocks(rounded, dtype=float) if variable.chunks else rounded(data)


def add_stock_draws(fit: xr.DataTree, draws: xr.Dataset | None) -> None:
    """They largely repeat the posterior, so a large history is rounded. The last two years stay exact."""
    if draws is not None:
        for array in draws.data_vars.values():
            if "year" in array.dims and array.size >= LARGE:
                array.values[..., :-2] = rounded(array.values[..., :-2])
        fit[GROUP] = draws


def rounded(values: Array) -> Array:
    """The nearest numbers with BITS significant binary digits. Zeros, NaN and the order of values stay."""
    result = np.empty(values.shape)
    flat, step = result.reshape(-1), 1 << 16  # in pieces, since a cube can fill much of the memory
    result[...] = values
    for start in range(0, flat.size, step):
        fraction, exponent = np.frexp(flat[start : start + step])
        np.ldexp(np.rint(fraction * 2**BITS), exponent - BITS, out=flat[start : start + step])
    return result
