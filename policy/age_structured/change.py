"""Split the change between two advices for a stock by age into the inputs of their forecasts.

Each run's forecast is repeated at its medians. The TAC is a multiple of the catch under ICES's sliding rule:

    TAC = k · catch at Fmsy · min(1, SSB / Btrigger)

The old run's inputs are replaced by the new one's, a group at a time, and the change in that TAC is the
group's part. Ages are compared with the same ages, each in its own run's years. The last part is the change
in k, which holds the other limits of the rule. The parts add up to the whole, and depend on their order.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.reference import assumptions_of, points_of
from gadus.models.age_structured import (
    HIGHEST_F,
    fishing_for_catch,
    one_year_older,
    share_alive,
    share_caught,
)

PARTS = {
    "stock": "Stock size",
    "recruits": "Recruits",
    "biology": "Weights, maturity, selectivity and M",
    "interim": "The interim year",
    "points": "Reference points",
    "multiple": "The rule's other limits",
}
Stages = Mapping[str, xr.DataTree]


def _inputs(stages: Stages) -> dict[str, Any]:
    evaluation, reference = stages["evaluation"], stages["reference"]
    forecast, points, assumed = (
        evaluation["forecast"].to_dataset(),
        points_of(reference),
        assumptions_of(reference),
    )
    numbers = forecast["numbers"].values
    found = {
        "stock": numbers[0, 1:],
        "recruits": numbers[:2, 0],
        "biology": forecast,
        "interim": (assumed.interim_f, assumed.interim_catch),
        "points": (points["fmsy"].value, points["btrigger"].value),
    }
    return found | {"multiple": evaluation.attrs["advice_tac"] / _tac(**found, multiple=1.0)}


def _tac(stock: Any, recruits: Any, biology: Any, interim: Any, points: Any, multiple: float) -> float:
    names = ("selectivity", "natural_mortality", "weight", "f_before_spawning", "m_before_spawning")
    gear, M, weight, *before = (biology[name].values for name in names)
    numbers, (F, catch), (fmsy, trigger) = np.append(recruits[0], stock), interim, points
    if catch is not None:
        F = (
            fishing_for_catch(np.array(catch), numbers * weight, gear, M, highest=HIGHEST_F)
            if F is None
            else F
        )
        survivors = numbers * np.exp(-F * gear - M)
        numbers = np.append(recruits[1], one_year_older(survivors, biology.attrs["plus_group"]))
    ssb = (
        numbers
        * share_alive(gear * (fmsy if F is None else F), M, *before)
        @ biology["spawning_weight"].values
    )
    return float(multiple * (numbers * share_caught(gear * fmsy * min(1.0, ssb / trigger), M)) @ weight)


def forecast_parts(old: Stages, new: Stages) -> dict[str, float]:
    """The change in the TAC due to each of `PARTS`. Empty unless both have forecasts of the same ages."""
    groups = [stages["evaluation"].children.get("forecast") for stages in (old, new)]
    if groups[0] is None or groups[1] is None or not groups[0].coords["age"].equals(groups[1].coords["age"]):
        return {}
    inputs, later, parts = _inputs(old), _inputs(new), {}
    for name in PARTS:
        before, inputs = _tac(**inputs), inputs | {name: later[name]}
        parts[PARTS[name]] = _tac(**inputs) - before
    return parts
