"""Demand and cost for a stock by age: the stock behind cost, and prices that depend on age or weight."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset, read_checks
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.parameters import Prior, centre
from gadus.core.types import Array
from gadus.data.read import Table
from gadus.estimation.common.parts import drawn
from gadus.estimation.economics.cost import cost_rows
from gadus.estimation.economics.demand import Demand, fit_demand
from gadus.models.age_structured import HIGHEST_F, mean_share_alive
from gadus.pipeline.kind import Inputs
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.population import Population
from gadus.studies import economics
from gadus.studies.age_structured.stock import STOCK_PARTS, stock_draws, stock_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.age_structured.tables import by_age
from gadus.studies.parts import merge_fits

CLEARLY = 0.85
"""The ratio of two residual sds at which one stock explains cost clearly better than another."""
MEAN_WEIGHT = "log weight"
"""The covariate whose effect is a fitted `weight_power`."""


def catch_table(tables: Mapping[str, Any], unit: str) -> Table | None:
    """The catch in weight by year, for parts that take a stock's yearly table."""
    if "history" not in tables:
        return None
    catch = tables["history"]["catch"].dropna()
    shares = (tables["history"].get("landings", catch) / catch).reindex(catch.index)
    columns = {"year": catch.index.tolist(), "catch": catch.tolist()}
    return Table(columns, [], unit, source="[data]", landed=shares.tolist() * bool((shares < 1).any()))


def past_cost_stock(
    study: AgeStructuredStudy, tables: Mapping[str, Any], name: str, draws: Callable[[], xr.Dataset]
) -> xr.DataArray:
    """By year, the stock that `[cost] stock` names. A year with no catch is depleted as the others are."""
    source, history = study.source(study, tables), tables["history"]
    stock = source.past("fishable" if name == "fishable" else "exploitable", draws)
    if name == "january":
        return stock
    if name == "fishable":
        ages = tables["ages"]
        mass = (ages["numbers"] * ages["weight"]).where(ages["age"] >= (study.stock.fishable_age or 0), 0)
        share = (mass * mean_share_alive(ages["fishing"], ages["natural_mortality"])).sum("age") / mass.sum(
            "age"
        )
    else:
        F = draws()["fbar"] if source.estimated else history["fishing"].to_xarray()
        share = history["catch"].to_xarray() / F.where(F > 0) / stock
    share = share.where(share > 0).reindex(year=stock["year"])
    return stock * share.fillna(share.mean("year"))


def last_profit(
    fishery: AgeStructuredFishery, study: AgeStructuredStudy, tables: Mapping[str, Any], fit: xr.DataTree
) -> Any:
    """By draw, in the last year with a catch. Without data, today's stock stands in for that year's."""
    start, values = fishery.stock.start, fishery.values
    catch = start.catch + 0 * values["start_scale"]
    if "ages" not in tables:
        population = Population(fishery, 1)
        record = population.step(population.first(), 0, tac=catch[None], F=HIGHEST_F)
        return fishery.fleets.accounts(record)["own-profit"][0]
    year, fleet = start.year - 1, fishery.fleets.managed[0]
    stock = past_cost_stock(study, tables, fishery.cost_stock, fit["posterior"].to_dataset)
    mean = stock.sel(year=year, method="nearest").values.ravel() * values["start_scale"]
    record = {"catch": catch, "mean_stock": mean}
    if "demand_by_age" in values:
        mass = _landings_at_age(tables).loc[year].to_numpy()
        record["relative_price"] = mass @ values["demand_by_age"] / (mass.sum() or 1.0)
    return fleet.revenue(record) - fleet.spending(record)


def _landings_at_age(tables: Mapping[str, Any]) -> pd.DataFrame:
    ages = tables["ages"]
    return (ages["catch"] * ages["weight"] * ages.get("landed", 1.0)).to_pandas().fillna(0)


class CostPart(economics.CostPart):
    needs = STOCK_PARTS
    fits_given_parameters = False

    def _past(self, name: str) -> xr.DataArray:
        return past_cost_stock(self.study, self.tables, name, partial(stock_draws, self.earlier))

    def _misfit(self, name: str) -> float:
        """The residual sd of log cost on log catch, the log of this stock and time, by least squares."""
        stock = self._past(name)
        stock = stock.median(SAMPLES) if "draw" in stock.dims else stock
        rows = cost_rows(self.tables[self.name], self.settings, stock["year"].values)
        logs = np.log([rows.observed, rows.quantity, stock.sel(year=rows.time.astype(int)).values])
        design = np.column_stack([np.ones(len(rows.time)), *logs[1:], rows.time - rows.time.mean()])
        return float((logs[0] - design @ np.linalg.lstsq(design, logs[0])[0]).std())

    @cached_property
    def stock(self) -> str:
        """The study's choice, or else the exploitable stock, unless the fishable one is clearly better."""
        if self.settings.stock or "c" in self.settings.given:
            return self.settings.stock or "exploitable"
        return (
            "fishable" if self._misfit("fishable") < CLEARLY * self._misfit("exploitable") else "exploitable"
        )

    def latent_stock(self) -> xr.DataArray:
        return self._past(self.stock)

    def sample(self) -> xr.DataTree:
        return self._with_stock(super().sample())

    def take(self) -> xr.DataTree:
        return self._with_stock(super().take()) if self.has_data else super().take()

    def _with_stock(self, tree: xr.DataTree) -> xr.DataTree:
        tree.attrs |= {"cost_stock": self.stock, "resolved": json.dumps({"cost": {"stock": self.stock}})}
        check = Check(
            "Stock behind cost", "pass", f"Cost is fitted on the {self.stock} stock.", section="cost"
        )
        tree["checks"] = checks_dataset([*read_checks(tree), check])
        return tree


class DemandPart(economics.DemandPart):
    """With prices by age, the form gives the price of a catch that has the usual mix of ages.

    That mix is the mean over the years that are fitted, or else today's. The draws `demand_by_age` are each
    age's price over that price.
    """

    needs = STOCK_PARTS
    fits_given_parameters = False

    @property
    def varies(self) -> bool:
        return self.settings.by_age is not None or self.settings.weight_power is not None

    def read(self, stock: Table | None) -> Inputs:
        inputs, power = super().read(stock), self.settings.weight_power
        if self.varies:
            self._relative(1.0)
        if power == "fit" and (self.is_supplied or self.name not in inputs.tables):
            raise InputError('[demand] weight_power = "fit" needs prices to be fitted to.')
        if (
            self.varies
            and self.name in inputs.tables
            and ("year" not in inputs.tables[self.name] or "ages" not in self.tables)
        ):
            raise InputError(
                "[demand]: to fit prices that depend on age, each needs a year of the stock's data."
            )
        return inputs

    def _relative(self, power: Any) -> Array:
        """Prices by age, in any unit."""
        stock = stock_of(self.study, self.tables)
        if self.settings.by_age is not None:
            return by_age("demand", "by_age", self.settings.by_age, stock.ages)
        return (stock.schedule.weight / stock.schedule.weight.max()) ** power

    def _mixes(self) -> pd.DataFrame:
        """Each age's share of the landings in weight, in the year of each row."""
        mass = _landings_at_age(self.tables)
        shares = mass.div(mass.sum(axis=1).where(lambda total: total > 0), axis=0)
        rows = self.tables[self.name]
        return shares.reindex(rows["year"].where(rows["price"].notna())).set_axis(rows.index)

    def _fitted(self) -> tuple[pd.DataFrame, Any]:
        """The rows and settings of the fit. A known effect of age is taken out of the prices first."""
        rows, settings = self.tables[self.name], self.settings
        if not self.varies:
            return rows, settings
        if settings.weight_power == "fit":
            rows = rows.assign(**{MEAN_WEIGHT: self._mixes() @ np.log(self._relative(1.0))})
            return rows, settings.model_copy(update={"covariates": [*settings.covariates, MEAN_WEIGHT]})
        mean_price = self._mixes() @ self._relative(centre(settings.weight_power or 0.0))
        return rows.assign(price=rows["price"] * mean_price.mean() / mean_price), settings

    def data(self) -> Demand:
        return Demand.read(*self._fitted())

    def sample(self) -> xr.DataTree:
        return self._with_ages(fit_demand(*self._fitted(), self.sampling, **self.run))

    def draw(self) -> xr.DataTree:
        return self._with_ages(super().draw())

    def take(self) -> xr.DataTree:
        return self._with_ages(super().take())

    def _usual_mix(self) -> Array:
        if self.has_data:
            return self._mixes().mean().to_numpy()
        stock = stock_of(self.study, self.tables)
        mass = np.nan_to_num(stock.start.numbers) * stock.start.schedule.weight * stock.selectivity
        return mass / mass.sum()

    def _with_ages(self, tree: xr.DataTree) -> xr.DataTree:
        if not self.varies:
            return tree
        given: float | Prior | str | None = self.settings.weight_power
        if isinstance(given, float | Prior):
            own = drawn({"demand_weight_power": given}, self.shape, self.study.seed)
            tree = merge_fits({"demand": tree, "weight_power": own})
        posterior = tree["posterior"].to_dataset()
        if given == "fit":
            effect = posterior["demand_effect"].sel(demand_covariate=MEAN_WEIGHT, drop=True)
            posterior["demand_weight_power"] = effect.assign_attrs(long_name="Power of weight in the price")
        power = posterior["demand_weight_power"].values if given is not None else np.zeros(self.shape)
        prices = self._relative(power[..., None]) + 0 * power[..., None]
        about = {"long_name": "Price of an age, over that of the usual catch", "units": "1"}
        posterior["demand_by_age"] = (
            (*SAMPLES, "age"),
            prices / (prices @ self._usual_mix())[..., None],
            about,
        )
        tree["posterior"] = posterior.assign_coords(age=stock_of(self.study, self.tables).ages)
        return tree
