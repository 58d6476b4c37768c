"""Catch options for the advice year, and the Kobe strategy matrix."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
import xarray as xr

from gadus.core.reference import NAMES
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import simulate, steps
from gadus.policy.mse.metrics import STOCK, binomial_error
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.operating_model import BELOW_THE_CEILING, OperatingModel
from gadus.policy.mse.precaution import overfished
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.reference.settings import FISHING_POINTS
from gadus.policy.rules.forms import constant_catch
from gadus.policy.rules.rule import Variants

LEVELS = 21
"""Constant catches in the strategy matrix, and on the report's slider."""


def option_label(rule: str) -> str:
    """The label of a rule's first TAC, along the dimension `option`."""
    return f"Rule: {rule}"


@parallel.here()
def catch_options(
    models: OperatingModels,
    advised: Variants,
    first_tacs: xr.DataArray,
    *,
    own: Mapping[str, float],
    last: float,
) -> dict[str, xr.Dataset]:
    """The groups `options` and `tradeoff`: the outcomes of a TAC after one year, and if taken yearly.

    `options` has the rules' first TACs, those that the study gives and the kind's `own`. `tradeoff` has
    evenly spaced ones. `last` is the last catch. Each TAC is fished for, whether or not that pays.
    """
    settings, given = models.settings, models.settings.options
    taken = settings.taking_every_tac().model_copy(update={"years": max(settings.years, 2)})
    model = models.model(models.judged_draws, taken, models.noise, money=False)

    def outcomes(tacs: np.ndarray) -> xr.Dataset:
        constant = Variants("constant", constant_catch, {"catch": tacs}, others=advised.others)
        draws = int(models.origins.max()) + 1
        parts = [
            _first_year(models.all_draws, piece).merge(_outcomes(model, piece, models.risk, draws))
            for piece in constant.chunks(8)
        ]
        return xr.concat(parts, "rule").assign(
            option_tac=("rule", tacs, {"long_name": "TAC", "units": STOCK})
        )

    named = {
        option_label(rule): float(tac) for rule, tac in zip(first_tacs.rule.values, first_tacs, strict=True)
    }
    base, of = last, "catch"
    if (last_tac := settings.basis.forecast.last_tac) is not None:
        base, of = last_tac, "TAC"
        named["Last TAC"] = last_tac
    if given is not None:
        named |= {f"TAC of {tac:.10g}": tac for tac in given}
    elif base > 0:
        named |= {f"Last {of} {change:+.0%}": base * (1 + change) for change in (-0.5, -0.25, 0.25)}
    usual, named = max(named.values()), named | _at_rates(models) | dict(own)
    tacs = np.array(list(named.values()))
    options = outcomes(tacs)
    options["tac_change"] = ("rule", tacs / base - 1 if base > 0 else np.full(len(tacs), np.nan))
    options.tac_change.attrs = {"long_name": f"TAC against the last {of}", "units": "1"}
    options = options.rename(rule="option").assign_coords(option=list(named))

    sustainable = float(np.median(model.reference["msy"]))
    highest = max(1.25 * max(last, float(first_tacs.sel(rule=advised.name)), sustainable), usual)
    levels = np.arange(LEVELS, dtype=float) * _round_up(highest / (LEVELS - 1))
    tradeoff = outcomes(levels).rename(rule="level").assign_coords(level=levels)
    return {"options": options.sortby("option_tac"), "tradeoff": tradeoff}


def _at_rates(models: OperatingModels) -> dict[str, float]:
    """The TACs at the reference points of F, and at those that the study asks for."""
    basis, ceiling = models.settings.basis, BELOW_THE_CEILING * models.all_draws.dynamics.highest_fishing
    points = {name: basis.value(name) for name in (*FISHING_POINTS, "fp05")} | models.today.points
    points["fpa"] = basis.agreed.get("fpa")  # it is otherwise Fp05
    rates = {f"F = {NAMES[name]}": f for name, f in points.items() if name[0] == "f" and f and f < ceiling}
    rates |= {f"F = {f:.10g}": f for f in basis.options_f}
    return {name: float(models.today.catch_at(f)) / models.settings.overshoot for name, f in rates.items()}


def _round_up(step: float) -> float:
    power = 10.0 ** np.floor(np.log10(step)) if step > 0 else 1.0
    return float(
        power * min(nice for nice in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if nice * power >= step)
    )


def _first_year(model: OperatingModel, rule: Variants) -> xr.Dataset:
    """`model` has the draws of today's estimates, so one F has one catch, and leaves one stock."""
    (record, _), (later, _) = islice(steps(model, rule, model.start(len(rule))), 2)
    stock = later["biomass"]
    fishing, short = record["fishing"], record["catch"] < (1 - 1e-6) * record["wanted"].sum(axis=0)
    described = {
        "option_f": (np.median(fishing, axis=1), "Median F", "1/year"),
        "f_over_fmsy": (np.median(fishing / model.reference["fmsy"], axis=1), "Median F/Fmsy", "1"),
        "p_overfishing": (overfished(fishing, model).mean(axis=1), "P(F > Fmsy)", "1"),
        "p_not_taken": (short.mean(axis=1), "P(the fleet cannot take this catch)", "1"),
        "next_biomass": (np.median(stock, axis=1), "Median stock a year later", STOCK),
        "next_b_over_bmsy": (np.median(stock / model.reference["bmsy"], axis=1), "B/Bmsy a year later", "1"),
    }
    return xr.Dataset(
        {name: ("rule", v, {"long_name": text, "units": unit}) for name, (v, text, unit) in described.items()}
    )


def _outcomes(model: OperatingModel, rule: Variants, risk: RiskLimit, draws: int) -> xr.Dataset:
    cube = simulate(model, [rule]).drop_vars("rule")
    prob3 = risk.prob3(cube)
    described = {
        "next_p_below": (cube.p_below.isel(year=1, drop=True), "P(B < Blim) a year later", "1"),
        "prob3": (prob3, "Prob3 if this catch is kept up", "1"),
        "prob3_error": (binomial_error(prob3, draws), "Monte Carlo error of Prob3", "1"),
        "long_run_catch": (cube.mean_catch.mean("draw"), "Mean catch over the horizon", STOCK),
        "stock": (cube.biomass.quantile([0.05, 0.5, 0.95], "draw", skipna=False), "Stock", STOCK),
    }
    found = {name: v.assign_attrs(long_name=text, units=unit) for name, (v, text, unit) in described.items()}
    return xr.Dataset(found | {"p_below": cube.p_below, "p_green": cube.p_green})
