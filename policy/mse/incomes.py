"""Objectives as the steady yearly income of the same value, in tonnes or money whatever the utility."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.mse.metrics import mean_error
from gadus.policy.mse.operating_model import OperatingModel


def gains(
    model: OperatingModel,
    objectives: Mapping[str, Array],
    *,
    over: Array,
    dim: str,
    groups: NDArray[np.int64],
) -> xr.Dataset:
    """Each mean objective as a steady income, and its gain over the objective `over` in the same draws."""
    errors = [mean_error(objective - over, groups) for objective in objectives.values()]
    return income_table(model, {name: x.mean() for name, x in objectives.items()}, errors, over.mean(), dim)


def income_table(
    model: OperatingModel, means: Mapping[str, float], errors: Sequence[Any], base: float, dim: str
) -> xr.Dataset:
    """`errors` are those of the differences between the mean objectives and `base`."""
    income, unit = model.steady_income, model.income_unit
    rows = [
        (mean, income(mean), income(mean) - income(base), income(mean) - income(mean - float(error)))
        for mean, error in zip(means.values(), errors, strict=True)
    ]
    described = {
        "objective": ("Mean discounted objective", "objective"),
        "income": ("Steady yearly income of the same value", unit),
        "gain": ("Difference in that income", unit),
        "gain_error": ("Monte Carlo error of the difference", unit),
    }
    return xr.Dataset(
        {
            name: (dim, list(column), {"long_name": text, "units": units})
            for (name, (text, units)), column in zip(described.items(), zip(*rows, strict=True), strict=True)
        },
        {dim: list(means)},
    )
