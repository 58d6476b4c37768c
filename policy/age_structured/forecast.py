"""The short-term forecast under the advice: any interim year, the advice year, and the stock after it."""

import numpy as np
import xarray as xr

from gadus.core.draws import FAN
from gadus.policy.age_structured.kernels import SPAWNING
from gadus.policy.age_structured.system import AgeDynamics
from gadus.policy.mse.metrics import STOCK


def forecast_group(dynamics: AgeDynamics, catch: float) -> xr.Dataset:
    """Medians by (forecast_year, age), quantiles by year, and the median biology that they rest on."""
    fishery, state, each = dynamics.fishery, dynamics.start(1), np.ones(len(dynamics.draws))
    numbers, records = [state.numbers[0].copy()], [dynamics.step(state, 0, {"": catch * each[None, None]})]
    numbers.append(state.numbers[0])
    records.append({"biomass": state.totals[SPAWNING], "catch": np.nan * each, "fishing": np.nan * each})
    if interim := dynamics.interim_year():
        numbers, records = [interim[0]["numbers"][0], *numbers], [interim[1], *records]
    ssb, caught, F = (np.vstack([one[name] for one in records]) for name in ("biomass", "catch", "fishing"))
    stock, selectivity = fishery.stock, fishery.selectivity.reshape(len(numbers[0]), -1)
    weights = np.median(fishery.weights.reshape(*fishery.weights.shape[:2], -1), axis=-1)
    before = np.zeros((2, len(stock.ages))) if stock.before_spawning is None else stock.before_spawning
    at_age, yearly = ("forecast_year", "age"), ("quantile", "forecast_year")
    recruits = np.array(numbers)[:, 0]
    variables = {
        "numbers": (at_age, np.median(numbers, axis=-1), "Median numbers on 1 January", "number"),
        "fishing_at_age": (at_age, np.median(F[:, None] * selectivity, axis=-1), "Median F", "1/year"),
        "ssb": (yearly, np.quantile(ssb, FAN, axis=1), "Spawning stock", STOCK),
        "recruits": (yearly, np.quantile(recruits, FAN, axis=1), "Recruits", "number"),
        "fishing": (yearly, np.quantile(F, FAN, axis=1), "Fishing mortality", "1/year"),
        "catch": (yearly, np.quantile(caught, FAN, axis=1), "Catch", STOCK),
        "selectivity": ("age", np.median(selectivity, axis=1), "F at age, over mean F", "1"),
        "natural_mortality": ("age", np.median(fishery.mortality, axis=1), "Natural mortality", "1/year"),
        "weight": ("age", weights[-1], "Weight in the catch", f"{STOCK} / number"),
        "spawning_weight": ("age", weights[SPAWNING], "Stock weight times maturity", f"{STOCK} / number"),
        "f_before_spawning": ("age", before[0], "Share of F before spawning", "1"),
        "m_before_spawning": ("age", before[1], "Share of M before spawning", "1"),
    }
    return xr.Dataset(
        {
            name: (dims, x, {"long_name": text, "units": unit})
            for name, (dims, x, text, unit) in variables.items()
        },
        {
            "forecast_year": stock.start.year + np.arange(len(numbers)),
            "age": stock.ages,
            "quantile": list(FAN),
        },
        {"plus_group": int(stock.plus_group)},
    )
