"""The stock draws of a predator and its prey. The fit has reference points for the predator alone."""

import numpy as np
import xarray as xr

from gadus.core.stock_draws import biomass_draws

_STOCKS = ["predator", "prey"]


def stock_draws_of(fit: xr.DataTree) -> xr.Dataset:
    posterior, given = fit["posterior"].to_dataset(), fit["constant_data"].to_dataset()

    def by_stock(arrays: list[xr.DataArray]) -> xr.DataArray:
        names = [fit.attrs[f"{role}_name"] for role in _STOCKS]
        return xr.concat(arrays, "stock").assign_coords(stock=_STOCKS, name=("stock", names))

    return biomass_draws(
        by_stock([posterior[f"{role}_biomass"] for role in _STOCKS]),
        by_stock([given[f"{role}_catch"] for role in _STOCKS]),
        *(by_stock([posterior[name], posterior[name] * np.nan]) for name in ("msy", "bmsy")),
    )
