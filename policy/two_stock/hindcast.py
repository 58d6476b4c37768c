"""Run the test bed through the past, from its first year and with no correction, beside the real stocks."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from gadus.core.draws import FAN
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.models.two_stock import ROLES
from gadus.policy.mse.metrics import STOCK
from gadus.policy.two_stock.dynamics import Setting
from gadus.policy.two_stock.settings import TestBed, TwoStockEvaluation
from gadus.policy.two_stock.testbed import Stocks, TestBedDynamics, catch_at_f

Driver = Literal["catches", "fishing mortality", "harvest rates"]
"""What is taken from the past. Under the real fishing mortality, the prey has its real harvest rate."""
RUNS = 1000
CLOSE = 1.5
"""A simulated stock is close to the real one if it is within this factor."""


class _PastDynamics(TestBedDynamics):
    def __init__(
        self, setting: Setting, bed: TestBed, past: xr.Dataset, driver: Driver, ceiling: float, noise: Noise
    ) -> None:
        self.past, self.driver = {str(name): past[name].values for name in past}, driver
        highest = max(ceiling, float(np.max(self.past.get("predator_fishing", 0))))
        conditions = TwoStockEvaluation(years=past.sizes["year"], max_f=highest)
        super().__init__(setting, bed, (1, 1, 1), conditions, noise, third=self.past["covariate"][:, None])
        if "predator_survival" in self.past:
            self.survival_factors = self.past["predator_survival"][:, 1:, None]

    def _first_biomass(self, role: str) -> Array:
        known = self.past.get(f"{role}_at_age")
        shares = self.drawn[f"{role}_composition"] if known is None else known[0, :, None]
        return shares / shares.sum() * self.values[f"{role}_start"]

    def _first_weight(self) -> Array:
        known = self.past.get("predator_weight")
        return super()._first_weight() if known is None else known[0, :, None]

    def _recruits(self, role: str, t: int, spawners: Array, immature: Array) -> Array:
        known = self.past.get(f"{role}_recruits", ())
        if t + 1 < len(known):
            return np.full_like(spawners, known[t + 1])
        return super()._recruits(role, t, spawners, immature)

    def _predator_year(self, stocks: Stocks, t: int, wanted: Array, food: Array) -> tuple[Array, Array]:
        if "predator_catch_weight" in self.past:
            stocks.catchable = stocks.numbers * self.past["predator_catch_weight"][t, :, None]
        if "predator_mortality" in self.past:
            stocks.mortality[:] = self.past["predator_mortality"][t, :, None]
        if "predator_fishing" in self.past:
            F = self.past["predator_fishing"][t]
            self.selectivity = F / F.max()
            if self.driver == "fishing mortality":
                wanted = catch_at_f(stocks.catchable, stocks.mortality, self.selectivity, F.max())
        return super()._predator_year(stocks, t, wanted, food)

    def _wanted(self, role: str, t: int, stock: Array) -> Array:
        catch = np.full_like(stock, self.past[f"{role}_catch"][t])
        return catch if self.driver == "catches" else catch * stock / self.past[f"{role}_biomass"][t]

    def run(self) -> dict[str, Array]:
        """Each stock's biomass and catch, over (year, draw)."""
        stocks, years = self.start(1), []
        for t in range(len(self.years)):
            prey, predator = stocks.prey_stock.fishable, stocks.predator.fishable
            taken = self.fish(stocks, t, self._wanted("prey", t, prey), self._wanted("predator", t, predator))
            years.append((prey, predator, taken["prey_catch"], taken["catch"]))
        names = ("prey_biomass", "predator_biomass", "prey_catch", "predator_catch")
        return dict(zip(names, np.concatenate(years, axis=1), strict=True))


def hindcast(
    setting: Setting, bed: TestBed, past: xr.Dataset, driver: Driver, *, seed: int, ceiling: float = HIGHEST_F
) -> xr.Dataset:
    """Quantiles of both simulated stocks over `past_year`, with the real ones.

    `past` has, by year, `covariate` over its mean and each role's `_biomass` and `_catch`. It may also have:

    - each role's `_at_age` biomass and `predator_weight`, by year and age, for the first year's stocks;
    - each role's `_recruits` at the start of the year, which then take the place of random ones;
    - `predator_survival` by year and next year's age: the numbers over those that F and M would leave;
    - `predator_catch_weight` and `predator_mortality` by year and age, in place of the test bed's own;
    - `predator_fishing` by year and age, which gives each year's selectivity, or its F as well.

    The attributes give, for each role, the share of the years after the first in which the median is `_close`
    to the real stock and in which the 90% band has `_covered` it, and the share of the catch that was
    `_taken`.
    """
    draws = setting.at_best_estimate(RUNS).draws
    for role in ROLES:
        draws[f"{role}_start"] = "draw", np.full(RUNS, float(past[f"{role}_biomass"][0]))
    setting = replace(setting, draws=draws, year=int(past.year[0]))
    runs = _PastDynamics(setting, bed, past, driver, ceiling, Noise(seed, "hindcast")).run()
    about = {"driver": driver, "recruitment": "real" if "predator_recruits" in past else "random"}
    found = xr.Dataset(coords={"quantile": list(FAN), "past_year": past.year.values}, attrs=about)
    for role in ROLES:
        stock, real = runs[f"{role}_biomass"], past[f"{role}_biomass"].values
        fan = np.quantile(stock, FAN, axis=1)
        found[f"{role}_biomass"] = ("quantile", "past_year"), fan, {"units": STOCK}
        found[f"{role}_real"] = "past_year", real, {"units": STOCK}
        shares = {
            "close": np.abs(np.log(np.median(stock, axis=1) / real)) <= np.log(CLOSE),
            "covered": (fan[0] <= real) & (real <= fan[-1]),
        }
        found.attrs |= {f"{role}_{name}": float(hits[1:].mean()) for name, hits in shares.items()}
        total = max(float(past[f"{role}_catch"].sum()), 1e-300)
        found.attrs[f"{role}_taken"] = float(runs[f"{role}_catch"].sum(axis=0).mean() / total)
    return found
