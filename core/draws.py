"""Read draws out of a fit."""

import numpy as np
import xarray as xr

from gadus.core.types import Array

SAMPLES = ("chain", "draw")
FAN = [0.05, 0.25, 0.5, 0.75, 0.95]
"""The quantiles of a fan chart."""


def flat(posterior: xr.Dataset) -> xr.Dataset:
    """The same variables with one dimension `draw`, which counts through the chains one after another."""
    variables = {}
    for name, variable in posterior.transpose("chain", "draw", ...).data_vars.items():
        variables[name] = (
            variable.dims[1:],
            flat_values(variable),
            variable.attrs,
        )
    coords = {
        name: coord for name, coord in posterior.coords.items() if not {"chain", "draw"} & set(coord.dims)
    }
    return xr.Dataset(
        variables, coords | {"draw": np.arange(posterior.sizes["chain"] * posterior.sizes["draw"])}
    )


def catches(fit: xr.DataTree) -> xr.DataArray:
    """A biomass fit's catches: by draw if any is uncertain, and NaN in the year after the last."""
    group = "posterior" if "catch" in fit["posterior"].data_vars else "constant_data"
    return fit[group]["catch"].reindex(year=fit["posterior"]["year"].values)


def series_title(series: str) -> str:
    """What to call a series in a sentence or a figure. A bare number would read as a value."""
    name = series.removeprefix("index_")
    return f"index {name}" if name.isdigit() else name


def flat_values(draws: xr.DataArray) -> Array:
    """The values of one variable over (draw, ...), with the chains end to end."""
    values = draws.transpose(*SAMPLES, ...).values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
