"""Each stock's demand and cost, and the predator's maximum economic yield."""

from collections.abc import Iterable
from functools import partial

import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.data.read import Table
from gadus.models.two_stock import CEILING, StockFormulas
from gadus.policy.economic_yield import LastYear, add_economic_yield
from gadus.studies.economics import CostPart, DemandPart, mean_stocks


class PreyDemand(DemandPart):
    name, role, fits_given_parameters = "prey_demand", "prey", False


class PredatorDemand(DemandPart):
    name, role, fits_given_parameters = "predator_demand", "predator", False


class _StockCost(CostPart):
    needs, fits_given_parameters = ("growth",), False

    def latent_stock(self) -> xr.DataArray:
        return mean_stocks(self.earlier["growth"]["posterior"].to_dataset()[f"{self.role}_biomass"])

    def years(self, stock: Table) -> Iterable[int]:
        return self.tables["history"].years


class PreyCost(_StockCost):
    name, role = "prey_cost", "prey"


class PredatorCost(_StockCost):
    name, role = "predator_cost", "predator"


ECONOMIC_PARTS = {"prey": (PreyDemand, PreyCost), "predator": (PredatorDemand, PredatorCost)}


def add_predators_yield(fit: xr.DataTree, predator: StockFormulas) -> None:
    """With the prey at its usual size, as for MSY. The profit is that of the predator's fishery alone."""
    posterior = fit["posterior"].to_dataset()
    values = {name: draws.values.ravel() for name, draws in posterior.items() if draws.dims == SAMPLES}
    prey = posterior["prey_biomass"].mean("year").values.ravel()
    catch = fit["constant_data"].to_dataset()["predator_catch"].values[-1:]
    stock = posterior["predator_biomass"]
    add_economic_yield(
        fit,
        partial(predator.surplus, other=prey, values=values),
        predator.fleet(values).profit,
        CEILING * values["predator_K"],
        LastYear(catch, *(x.isel(year=-2).values.ravel() for x in (stock, mean_stocks(stock)))),
    )
