"""Growth fitted as the papers fit it: least squares on each year's change in the stock plus its catch."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from gadus.core.types import Array
from gadus.models.growth import GROWTH


class GrowthFit(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    r_squared: float


def observed_growth(history: pd.DataFrame) -> pd.Series:
    """x[t+1] − x[t] + h[t], for all years but the last."""
    return (history["biomass"].shift(-1) - history["biomass"] + history["catch"]).iloc[:-1]


def fit_growth(history: pd.DataFrame, form: str, start: Mapping[str, float], **fixed: float) -> GrowthFit:
    x, seen = history["biomass"].to_numpy(float)[:-1], observed_growth(history).to_numpy(float)

    def growth(x: Array, *values: float) -> Array:
        return GROWTH.get(form)(x, values=dict(zip(start, values, strict=True)) | fixed)

    best, covariance = curve_fit(growth, x, seen, list(start.values()))
    values, errors = (dict(zip(start, v.tolist(), strict=True)) for v in (best, np.sqrt(np.diag(covariance))))
    return GrowthFit(values, errors, float(1 - np.mean((seen - growth(x, *best)) ** 2) / seen.var()))
