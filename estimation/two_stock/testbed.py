"""Estimate the predator of a test bed from its assessment at age and its prey's biomass.

Every relation of `models.forage` is fitted on its own, by least squares, to the quantities that it links.
Nothing is tuned to a simulation. An effect of food or of density cannot be negative, and one that the tables
cannot show, such as that on weights which never change, is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit, nnls
from scipy.stats import truncnorm

from gadus.core.types import Array
from gadus.models.age_structured import next_condition
from gadus.models.forage import cannibalism, feeding, food_supply, mature_share
from gadus.models.recruitment import RECRUITMENT, immature_lag

FEWEST_YEARS = 12
Keys = dict[str, Any]
"""Keys of `[testbed.predator]`."""


@dataclass(frozen=True, eq=False)
class Predator:
    """By year and age. Numbers times weight are in the study's unit."""

    numbers: pd.DataFrame
    fishing: pd.DataFrame
    mortality: pd.DataFrame
    weight: pd.DataFrame
    catch_weight: pd.DataFrame
    maturity: pd.DataFrame

    @property
    def biomass(self) -> pd.DataFrame:
        return self.numbers * self.weight


def fitted(
    formula: Callable[..., Any], table: pd.DataFrame, start: list[float], **options: Any
) -> tuple[Array, Array, "pd.Series[float]"]:
    """Least squares of the first column on a formula of the rest: estimates, errors and residuals."""
    table = table.replace([-np.inf, np.inf], np.nan).dropna()
    observed, *inputs = table.to_numpy().T
    best, covariance = curve_fit(
        lambda _, *p: formula(*inputs, *p), None, observed, start, maxfev=20_000, **options
    )
    return best, np.sqrt(np.diag(covariance)), pd.Series(observed - formula(*inputs, *best), table.index)


def slope(estimate: float, error: float) -> dict[str, float] | float:
    """An effect that cannot be negative: the median and CV of its estimate's normal, cut off at 0."""
    if not 0 < error < np.inf:
        return 0.0
    prior = truncnorm(-estimate / error, np.inf, estimate, error)
    return {"median": prior.median(), "cv": prior.std() / prior.mean()}


def shares(amounts: "pd.Series[float]") -> list[float]:
    return (amounts / amounts.sum()).tolist()


def _varies(table: pd.DataFrame) -> bool:
    return bool((table.std() > 1e-6 * table.mean()).any())


def drivers_of(predator: "pd.Series[float]", prey: "pd.Series[float]", years: slice) -> pd.DataFrame:
    """`crowd` and `food` by year, from the two stocks' biomass over their means in these `years`."""
    crowd, plenty = (total / total.loc[years].mean() for total in (predator, prey))
    return pd.DataFrame({"crowd": crowd, "food": food_supply(plenty, plenty.shift(-1), crowd)})


def _condition_after(now: Any, food: Any, crowd: Any, level: float, carry: float, *effects: float) -> Any:
    return next_condition(now, feeding(food, crowd, *effects), level, carry, 1)


def growth_keys(predator: Predator, years: slice, drivers: pd.DataFrame, oldest: int | None = None) -> Keys:
    """How weights follow food and density, and how catch weights and maturity follow weights."""
    weight, catch_weight, maturity = (
        table.loc[years, :oldest] for table in (predator.weight, predator.catch_weight, predator.maturity)
    )
    if not _varies(weight):
        return {}
    condition = weight / weight.mean()
    cohorts = pd.DataFrame({"next": condition.shift(-1).shift(-1, axis=1).stack(), "now": condition.stack()})
    table = cohorts.join(drivers[["food", "crowd"]].rename_axis("year"))
    (level, carry, *effects), errors, misses = fitted(_condition_after, table, [0, 0.5, 0, 0])
    by_year = misses.groupby(level=0).mean()
    clustered = np.sqrt(len(misses) / len(by_year)) * by_year.std() / misses.std()
    keys = {
        "condition_level": level,
        "condition_carry": np.clip(carry, 0, 1),
        "condition_food": slope(effects[0], errors[2] * clustered),
        "condition_crowding": slope(effects[1], errors[3] * clustered),
        "condition_sd": by_year.std(),
    }
    caught, now = ((table - 1).stack().fillna(0) for table in (catch_weight / catch_weight.mean(), condition))
    keys["catch_condition"] = np.clip((caught * now).sum() / (now**2).sum(), 0, 1)
    if _varies(maturity):
        usual = 0 * maturity + maturity.mean()
        table = pd.DataFrame({"mature": maturity.stack(), "now": condition.stack(), "usual": usual.stack()})
        keys["maturity_condition"] = np.clip(fitted(mature_share, table, [1])[0][0], 0, 20)
    return keys


def recruitment_keys(predator: Predator, years: slice, form: str = "hockey-stick") -> Keys:
    """`alpha` carries the error of the mean level of recruitment, which allows for its autocorrelation."""
    spawning, lag = (predator.biomass * predator.maturity).sum(axis=1), predator.numbers.columns[0]
    immature = (predator.biomass.sum(axis=1) - spawning).shift(immature_lag(lag))
    table = pd.DataFrame({"R": np.log(predator.numbers[lag]), "S": spawning.shift(lag), "J": immature})
    table, curve = table.loc[years].dropna(), RECRUITMENT.get(form)
    corner, count = table["S"].median(), len(curve.parameters)
    # Beyond the stocks that were seen, the data cannot place a hockey stick's corner.
    reach = table["S"].agg(["min", "max"]).tolist() if form == "hockey-stick" else [0, np.inf]
    best, _, misses = fitted(
        lambda *given: np.log(curve.function(*given)),
        table,
        [np.exp(table["R"].mean()) / corner, corner, 0][:count],
        bounds=([0, reach[0], -np.inf][:count], [np.inf, reach[1], np.inf][:count]),
        x_scale="jac",
    )
    sd, rho = misses.std(ddof=count), float(np.clip(misses.autocorr(), -0.9, 0.9))
    alpha = {"median": best[0], "cv": sd * np.sqrt((1 + rho) / (1 - rho) / len(misses))}
    return {
        "form": form,
        **dict(zip(curve.parameters, best, strict=True)),
        "alpha": alpha,
        "sd": sd,
        "rho": rho,
    }


def mortality_keys(predator: Predator, years: slice, drivers: pd.DataFrame) -> Keys:
    """The part of natural mortality that follows the predator's own density is taken to be cannibalism."""
    M = predator.mortality.loc[years]
    if not _varies(M):
        return {"mortality": M.mean().tolist()}
    crowd = drivers["crowd"].reindex(M.index)
    base, eaten = np.array([nnls(np.column_stack([1 + 0 * crowd, crowd]), M[age])[0] for age in M]).T
    keys: Keys = {"mortality": np.maximum(base, 1e-3).tolist(), "cannibalism": eaten.tolist()}
    if eaten[0] > 0.01:
        table = pd.DataFrame({"M": M.iloc[:, 0] - base[0]}).join(drivers[["crowd", "food"]])
        (_, relief), errors, _ = fitted(cannibalism, table, [eaten[0], 0.1])
        keys["cannibalism_relief"] = slope(relief, errors[1])
    return keys


def schedule_keys(predator: Predator, years: slice, start: int) -> Keys:
    """The means by age, and the composition in the year `start`."""
    fishing = predator.fishing.loc[years].mean()
    return {
        "first_age": int(predator.numbers.columns[0]),
        "composition": shares(predator.biomass.loc[years].mean()),
        "start_composition": shares(predator.biomass.loc[start]),
        "weight": predator.weight.loc[years].mean().tolist(),
        "catch_weight": predator.catch_weight.loc[years].mean().tolist(),
        "maturity": predator.maturity.loc[years].mean().tolist(),
        "selectivity": (fishing / fishing.max()).tolist(),
        "mean_biomass": predator.biomass.loc[years].sum(axis=1).mean(),
    }


def predator_keys(predator: Predator, prey: "pd.Series[float]", years: slice, start: int) -> Keys:
    drivers = drivers_of(predator.biomass.sum(axis=1), prey, years)
    return {
        **schedule_keys(predator, years, start),
        **mortality_keys(predator, years, drivers),
        **growth_keys(predator, years, drivers),
        "recruitment": recruitment_keys(predator, years),
    }
