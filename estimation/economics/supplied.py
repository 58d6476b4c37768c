"""Demand or cost from supplied draws."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import flat_values
from gadus.core.parameters import Priors
from gadus.core.types import Array
from gadus.estimation.common.supplied import SuppliedPart, by_chain, column
from gadus.estimation.economics.cost import Cost, pairing
from gadus.estimation.economics.demand import Demand
from gadus.estimation.economics.rows import Rows
from gadus.estimation.economics.settings import EconomicsSettings

RECENT_ROWS = 3
"""The draws are set against the rows of so many last years, since the parameters are today's."""


def supplied_draws(
    part: str, table: pd.DataFrame, settings: EconomicsSettings, defaults: Priors
) -> SuppliedPart:
    """`defaults` are the priors that a fit would have. Those that are fixed may be left out of the draws."""
    form = settings.forms[0]
    return SuppliedPart(part, table, form, settings.given, {**form.defaults, **defaults}, {})


def supplied_result(
    supplied: SuppliedPart, data: Demand | Cost | None, shape: tuple[int, int]
) -> xr.DataTree:
    values = {name: supplied.spread_over(shape, x).ravel() for name, x in supplied.values.items()}
    checks = []
    if data is not None:
        rows, recent = data.rows, _recent(data.rows)
        stock: list[Any] = []
        if isinstance(data, Cost):
            values = _paired(supplied, values, data, shape)
            stock = [flat_values(data.biomass)[:, data.place[recent]]]
        expected = supplied.form(
            rows.quantity[recent], *stock, values={n: x[:, None] for n, x in values.items()}
        )
        if rows.settings.observed != "effort":
            checks.append(
                supplied.agreement(expected, rows.observed[recent], f"last {rows.settings.observed}s")
            )
    return supplied.result({name: x.reshape(shape) for name, x in values.items()}, checks)


def _recent(rows: Rows) -> Any:
    return rows.time > rows.time.max() - RECENT_ROWS if rows.drifts else np.ones(len(rows.time), dtype=bool)


def _paired(
    supplied: SuppliedPart, values: dict[str, Array], cost: Cost, shape: tuple[int, int]
) -> dict[str, Array]:
    """Draws that state their own stock are paired with the stock's draws, as those of a fit are."""
    headers, table = (
        [f"cost_biomass[{year}]" for year in cost.biomass["year"].values],
        by_chain(supplied.table),
    )
    varying = [np.log(x) if (x > 0).all() else x for x in values.values() if np.ptp(x) > 0]
    if not varying or not set(headers) <= set(table):
        return values
    own = np.log(np.column_stack([column(table, header, above=0) for header in headers]))
    own = supplied.spread_over(shape, own).reshape(-1, len(headers))
    order = pairing(np.column_stack(varying), own, cost.log_stock)
    values = {name: x[order] for name, x in values.items()}
    if cost.form.name == "power" and "c" not in supplied.fixed:
        values["c"] *= np.exp(values["stock_power"] * (cost.log_stock - own[order]).mean(axis=1))
    return values
