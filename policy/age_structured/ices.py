"""ICES's advice rule and standard catch options, for a stock by age."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.forms import Value
from gadus.core.reference import NAMES
from gadus.core.types import Array
from gadus.models.age_structured import share_caught
from gadus.policy.age_structured.system import AgeDynamics
from gadus.policy.mse.loop import steps
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.operating_model import BELOW_THE_CEILING, OperatingModel
from gadus.policy.mse.tuning import last_true
from gadus.policy.rules import forms
from gadus.policy.rules.rule import Variants

BPA = 1.4
"""The least Bpa, as a multiple of Blim. It stands for a log error of 0.2 in the spawning stock."""


def sliding_f(ssb: Value, catch_at: forms.CatchAt, *, f: Value, trigger: Value) -> Value:
    """A constant F, less in proportion below `trigger`."""
    return catch_at(forms.ices_fishing(ssb, f, trigger, 0.0))


def ices_values(model: OperatingModel) -> dict[str, Any]:
    """The parameters of `rules.forms.ices`. An Fmsy that is not agreed is at most Fp05."""
    basis, f = model.settings.basis, model.today.points["fmsy"]
    blim = float(np.median(model.reference["blim"]))
    return {
        "fmsy": f
        if "fmsy" in basis.points and basis.points["fmsy"].agreed
        else min(f, basis.value("fp05") or f),
        "trigger": basis.value("btrigger") or BPA * blim,
        "limit": blim,
        "percentile": 50.0,
        "sd": model.settings.assessment_sd,
        "plain_closure": 0.0,
    }


def standard_options(model: OperatingModel, last_f: float) -> dict[str, float]:
    """The TACs at the last F, and those that leave each limit a year later, if they are within reach."""
    ceiling, overshoot = BELOW_THE_CEILING * model.dynamics.highest_fishing, model.settings.overshoot
    options = {}
    if 0 < last_f < ceiling:
        options["F as in the last catch"] = float(model.today.catch_at(last_f)) / overshoot
    most = float(model.today.catch_at(ceiling)) / overshoot

    def leaves(tacs: Array, level: float) -> Any:
        constant = Variants("", forms.constant_catch, {"catch": tacs})
        record, _ = next(islice(steps(model, constant, model.start(len(tacs))), 1, None))
        return np.median(record["biomass"], axis=1) >= level

    for key in ("blim", "bpa", "btrigger"):
        name, level = NAMES[key], model.settings.basis.value(key)
        if level and leaves(np.array([0.0, most]), level).tolist() == [True, False]:
            found = last_true(partial(leaves, level=level), 0.0, most, points=7, rounds=5)
            options[f"SSB a year later = {name}"] = float(found)
    return options


def with_landings(options: xr.Dataset, dynamics: AgeDynamics) -> xr.Dataset:
    """The catch options with their landings and discards, if any of the catch is discarded."""
    fishery, at_age = dynamics.fishery, dynamics.first.at_age[0]
    if fishery.stock.landed is None:
        return options
    f = fishery.selectivity.reshape(len(at_age), -1) * (options["option_f"].values[:, None, None] + 1e-9)
    caught = at_age * share_caught(f, fishery.mortality)
    tacs = options["option_tac"].values
    landed = tacs * np.median(fishery.stock.landed @ caught / caught.sum(axis=1), axis=1)
    return options.assign(
        landings=("option", landed, {"long_name": "Landings", "units": STOCK}),
        discards=("option", tacs - landed, {"long_name": "Discards", "units": STOCK}),
    )
