"""The stock draws of a biomass model."""

import numpy as np
import xarray as xr

from gadus.core.draws import catches
from gadus.core.stock_draws import biomass_draws


def stock_draws_of(fit: xr.DataTree) -> xr.Dataset | None:
    posterior = fit["posterior"].to_dataset()
    if "msy" not in posterior:
        return None
    msy, bmsy = posterior["msy"], posterior["bmsy"]
    if "biomass" not in posterior:
        no_years = msy.expand_dims(year=np.array([], dtype=int))
        return biomass_draws(no_years, no_years, msy, bmsy)
    return biomass_draws(posterior["biomass"], catches(fit), msy, bmsy)
