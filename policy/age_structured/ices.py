"""ICES's reference points, advice rule and standard catch options, for a stock by age."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.forms import Value
from gadus.core.parameters import Z90
from gadus.core.types import Array
from gadus.models.age_structured import share_caught
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.system import AgeDynamics
from gadus.policy.mse.loop import simulate, steps
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.operating_model import BELOW_THE_CEILING, OperatingModel
from gadus.policy.mse.tuning import last_true
from gadus.policy.rules import forms
from gadus.policy.rules.rule import ICES, Variants

BPA = 1.4
"""The least Bpa, as a multiple of Blim. It stands for a log error of 0.2 in the spawning stock."""
RISK = 0.05
GOOD_YEARS = 3
HIGHEST_BLIM = 0.5
"""As a share of Bmsy. A stock that has never been small would otherwise have Blim near its usual size."""


def sliding_f(ssb: Value, catch_at: forms.CatchAt, *, f: Value, trigger: Value) -> Value:
    """A constant F, less in proportion below `trigger`."""
    return catch_at(forms.ices_fishing(ssb, f, trigger, 0.0))


def blim_from_recruitment(ssb: Array, recruits: Array, bmsy: Array) -> Array:
    """By draw, the mean of the three lowest spawning stocks that gave recruitment above its median.

    The series are over (draw, cohort). The cohorts are chosen on their medians.
    """
    S, R = np.median(ssb, axis=0), np.median(recruits, axis=0)
    good = np.flatnonzero(np.median(R) <= R)
    lowest = ssb[:, good[np.argsort(S[good])[:GOOD_YEARS]]].mean(axis=1)
    return lowest * min(1.0, HIGHEST_BLIM * float(np.median(bmsy) / np.median(lowest)))


def reference_points(model: OperatingModel, fishery: AgeStructuredFishery) -> tuple[dict[str, Any], float]:
    """Medians of Blim and Fmsy; Bpa, Btrigger and Fp05; and the F of ICES's rule.

    Fp05 is the F at which the rule's mean risk in the last third of the years is 5%. It is None if every F
    that the fleet can exert is safer, or if none is that safe. The rule's F is the lower of Fmsy and Fp05, or
    the safest F if none is safe enough.
    """
    fmsy, blim = model.today.points["fmsy"], float(np.median(model.reference["blim"]))
    past = fishery.values.get("past_ssb")
    bpa = blim * max(BPA, 0 if past is None else float(np.exp(Z90 * np.log(past[-1]).std())))

    def highest_safe(f: Array) -> tuple[float, bool]:
        """Among falling values of F, and whether the risk crosses 5% there."""
        rule = Variants("", sliding_f, {"f": f, "trigger": np.full(len(f), bpa)})
        risk = simulate(model, [rule], paths=False).p_below.values[:, -len(model.years) // 3 :].mean(axis=1)
        safe = int(np.argmin(np.maximum(risk, RISK)))
        around = [safe, max(safe - 1, 0)]
        return float(np.interp(RISK, risk[around], f[around])), safe > 0 and risk[safe] <= RISK

    fp05, crosses = target, _ = highest_safe(fmsy * np.linspace(1, 0.05, 20))
    if target >= fmsy:
        fp05, crosses = highest_safe(np.geomspace(model.dynamics.highest_fishing, fmsy, 24))
    points = {"blim": blim, "bpa": bpa, "btrigger": bpa, "fmsy": fmsy, "fp05": fp05 if crosses else None}
    return points, target


def rule(f: float, trigger: float, settings: AgeStructuredEvaluation) -> Variants:
    """The median catch at F, with F sliding below Btrigger."""
    sd = settings.assessment_sd
    return Variants(ICES, partial(forms.ices, fmsy=f, trigger=trigger, percentile=50.0, sd=sd))


def standard_options(model: OperatingModel, points: Mapping[str, Any], last_f: float) -> dict[str, float]:
    """TACs that give a median F, or a median spawning stock a year later. Those out of reach are left out."""
    ceiling, overshoot = BELOW_THE_CEILING * model.dynamics.highest_fishing, model.settings.overshoot
    rates = {"F = Fmsy": points["fmsy"], "F = Fp05": points["fp05"], "F as in the last catch": last_f}
    options = {
        name: float(model.today.catch_at(f)) / overshoot for name, f in rates.items() if f and f < ceiling
    }
    most = float(model.today.catch_at(ceiling)) / overshoot

    def leaves(tacs: Array, level: float) -> Any:
        constant = Variants("", forms.constant_catch, {"catch": tacs})
        record, _ = next(islice(steps(model, constant, model.start(len(tacs))), 1, None))
        return np.median(record["biomass"], axis=1) >= level

    for name, level in (("Blim", points["blim"]), ("Bpa", points["bpa"])):
        if leaves(np.array([0.0, most]), level).tolist() == [True, False]:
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
