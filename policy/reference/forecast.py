"""The assumptions of the forecast that all kinds of study share: the interim year and the rho adjustment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from gadus.core.checks import Check, Verdict
from gadus.core.errors import InputError
from gadus.core.reference import Assumptions
from gadus.policy.reference.settings import NO_INTERIM, STATUS_QUO, Forecast

RHO_CHECK = "Rho adjustment"


def with_interim_year(
    found: Assumptions, stated: Forecast, draws: xr.Dataset, catch_at: Callable[[float], float]
) -> Assumptions:
    """An F becomes the median catch at that F, and every draw takes that catch.

    A stock that is adjusted down took its last catch at a higher F, and that is the status quo.
    """
    if stated.interim_catch is not None:
        return replace(found, interim_catch=stated.interim_catch, interim_basis="as stated")
    if stated.interim_f in (None, NO_INTERIM):
        return found
    if stated.interim_f == STATUS_QUO:
        last = float(draws["fishing"].sel(year=draws.attrs["status_year"]).median())
        f, basis = last / found.stock_factor, "status quo"
    else:
        f, basis = float(stated.interim_f), "as stated"
    return replace(found, interim_catch=catch_at(f), interim_f=f, interim_basis=basis)


def mohn_rho(fit: xr.DataTree, quantity: str) -> float | None:
    if "retrospective" not in fit.children:
        return None
    rho = float(fit["retrospective"]["mohn_rho"].sel(quantity=quantity))
    return rho if np.isfinite(rho) else None


def outside_interval(draws: xr.DataArray, rho: float | None) -> bool:
    """Whether the median over 1 + rho lies outside the central 90%."""
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return rho is not None and not low <= middle / (1 + rho) <= high


def rho_adjustment(
    rho: float | None, *, adjust: bool, stock: str, major: bool = True
) -> tuple[float | None, Check | None]:
    """The rho by which today's stock is adjusted, if it is, and a check that says so."""
    if rho is None:
        if adjust:
            raise InputError("[forecast] rho_adjust needs Mohn's rho, and this fit has no peels.")
        return None, None
    way = f"{'over' if rho > 0 else 'under'}estimated"
    seen = f"Each year's {stock} has proved {way}: Mohn's rho is {rho:.2f}."
    remedy = "Look for missing catch, or a change in catchability or M. [forecast] rho_adjust decides."
    verdict: Verdict = "caution" if major else "accept"
    if adjust:
        finding = f"{seen} The forecast divides today's stock by {1 + rho:.2f}."
        return rho, Check(RHO_CHECK, "warn", finding, remedy, verdict, factor=1 + rho, case="Without that")
    finding, case = f"{seen} The forecast does not adjust for it.", "With the adjustment"
    return None, Check(RHO_CHECK, "warn", finding, remedy, verdict, factor=1 / (1 + rho), case=case)
