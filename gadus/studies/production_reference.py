"""The reference stage of a model without ages, for one stock or for the first of two."""

from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.core.reference import Assumptions, reference_tree
from gadus.core.stock_draws import draws_of
from gadus.pipeline.kind import Job
from gadus.policy.reference.forecast import mohn_rho, rho_adjustment, with_interim_year
from gadus.policy.reference.in_use import production_points
from gadus.policy.reference.settings import ReferencePoints


def check_keys(study: Any) -> None:
    stated, forecast = study.reference_points, study.forecast
    if isinstance(stated.fmsy, str):
        raise InputError(
            f"[reference_points] fmsy: the proxy {stated.fmsy} needs a stock by age. Give a number."
        )
    rates = {f"[reference_points] {name}": x for name, x in stated.numbers.items() if name.startswith("f")}
    rates |= {
        "[forecast] interim_f": forecast.interim_f,
        "[forecast] options_f": max(forecast.options_f, default=0),
    }
    for key, rate in rates.items():
        if isinstance(rate, int | float) and rate >= 1 and getattr(study, "testbed", None) is None:
            raise InputError(f"{key}: without ages, F is the catch over the stock, and must be below 1.")


def reference(job: Job[Any], fit: xr.DataTree) -> xr.DataTree:
    stated, forecast = job.study.reference_points, job.study.forecast
    found = Assumptions(last_tac=forecast.last_tac)
    if (draws := draws_of(fit)) is None:
        return reference_tree({}, {}, found)
    if getattr(job.study, "testbed", None) is not None:  # agreed values are those of the test bed
        stated = ReferencePoints(blim=stated.blim if isinstance(stated.blim, str) else None)
    points = production_points(draws, stated)
    checks = list(points.checks())
    if forecast.rho_adjust:
        rho, check = rho_adjustment(mohn_rho(fit, "b_over_bmsy"), adjust=True, stock="B/Bmsy")
        found, checks = Assumptions(last_tac=forecast.last_tac, rho=rho), [*filter(None, [check]), *checks]
    if draws.sizes["year"]:
        today = float(draws["exploitable"].isel(year=-1).median()) * found.stock_factor
        found = with_interim_year(found, forecast, draws, lambda rate: rate * today)
    return reference_tree(points.draws, points.found, found, checks)
