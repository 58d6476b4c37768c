"""The cube of each draw's optimal feedback rule, and the check that its solver converged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import FAN
from gadus.core.types import Array
from gadus.policy.mse.metrics import STOCK

_LABELS = {
    "harvest": ("Optimal harvest", STOCK),
    "value": ("Value of the fishery; at discount 0, relative to its value at the target", "objective"),
    "shadow_price": ("Value of one more unit of stock", "objective / {stock}"),
    "target_biomass": ("Stock at which the rule settles, without noise", STOCK),
    "target_harvest": ("Harvest at the target", STOCK),
    "moratorium": ("Stock below which the optimal harvest is 0", STOCK),
    "p_moratorium": ("Probability that a moratorium is optimal", "1"),
    "capped_from": ("Lowest stock above the target at which the cap on harvest binds", STOCK),
    "fish_out_below": ("Stock below which fishing out is optimal", STOCK),
    "fished_out": ("Fishing out is optimal, even from an unfished stock", "1"),
    "never_pays": ("Fishing does not pay at any sustainable stock", "1"),
    "pulse": ("Fishing in pulses would beat this rule", "1"),
    "residual": ("Relative residual of the optimality equation", "1"),
    "solved": ("The solver converged", "1"),
}


def described(
    parts: Sequence[Mapping[str, Any]],
    discounts: Sequence[float],
    draws: Any,
    grid: Array,
    *,
    stock: str = "Stock",
) -> xr.Dataset:
    """Join pieces of work, which run through the draws for each discount rate in turn."""
    shape = len(discounts), len(draws)
    variables = {
        name: np.concatenate([part[name] for part in parts]).reshape(*shape, *example.shape[1:])
        for name, example in parts[0].items()
    }
    cube = xr.Dataset(
        {name: (("discount", "draw", "biomass")[: array.ndim], array) for name, array in variables.items()},
        {"discount": list(discounts), "draw": draws, "biomass": grid},
    )
    cube["p_moratorium"] = ("discount", "biomass"), (grid < variables["moratorium"][..., None]).mean(axis=1)
    for name, variable in cube.data_vars.items():
        variable.attrs = dict(zip(("long_name", "units"), _LABELS[str(name)], strict=True))
    cube["biomass"].attrs = {"long_name": stock, "units": STOCK}
    cube["discount"].attrs = {"long_name": "Continuous discount rate", "units": "1/year"}
    return cube


def rule_quantiles(cube: xr.Dataset) -> xr.Dataset:
    """Quantiles of the optimal rules, at the study's own parameters."""
    names = ["harvest", "target_biomass", "target_harvest", "moratorium"]
    # Quantiles that skip NaN are many times slower, so they are used only if a draw failed.
    brief = cube[names].quantile(FAN, "draw", skipna=not cube.solved.all(), keep_attrs=True)
    return brief.assign(p_moratorium=cube.p_moratorium).rename(biomass="stock")


TOLERATED = 0.01
"""If a smaller share of the cases did not converge, the check warns. Otherwise it fails."""


def convergence_check(solver: str, solved: xr.DataArray) -> Check:
    """`solved` says for each case whether the solver converged."""
    failed, total = int((~solved).sum()), solved.size
    finding = f"The {solver} converged in {total - failed:,} of {total:,} cases."
    if not failed:
        return Check(solver.capitalize(), "pass", finding)
    remedy = (
        "The others are kept, marked by `solved` in policy.nc. Look for extreme parameters in those draws."
    )
    return Check(solver.capitalize(), "warn" if failed < TOLERATED * total else "fail", finding, remedy)
