"""The shares of an outcome's variance that come from each part of the model, and from single parameters.

A set of parts S explains the share  c(S) = Var E[Y | S] / Var Y,  which a regression on the draws estimates.
A part's *Shapley effect* is what it adds to c, averaged over all the orders in which the parts could become
known. The effects add up to c(all parts), also where the parts are correlated. A parameter's share is c of
that parameter alone, so those of correlated parameters overlap.

Owen (2014). Sobol' indices and Shapley value. SIAM/ASA Journal on Uncertainty Quantification 2: 245–251.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from gadus.core.types import Array
from gadus.policy.uncertainty.parts import PARTS, Parts
from gadus.policy.uncertainty.regression import Regression

REMAINDER = "remainder"
FEWEST = 30
"""With fewer different draws, an outcome gets no shares."""


class Outcome(NamedTuple):
    values: Array
    """By draw."""
    weight: float = 1.0
    """The share of the real outcome's variance that `values` have."""


def extended(values: Array, known: Parts, wanted: Parts) -> Outcome:
    """An outcome that has no noise and is known for some draws, as predicted for the `wanted` draws.

    Outliers are moved in to Tukey's fences, since one of a hundred draws could otherwise hold most variance.
    """
    low, high = np.quantile(values, [0.25, 0.75])
    values = np.clip(values, low - 1.5 * (high - low), high + 1.5 * (high - low))
    fit = Regression(np.hstack(list(known.values())), values[:, None])
    return Outcome(fit(np.hstack(list(wanted.values())))[:, 0], fit.explained)


def shapley_effects(outcome: Array, parts: Parts) -> dict[str, float]:
    varying = [name for name, values in parts.items() if np.ptp(values, axis=0).any()]
    count, explained = len(varying), {frozenset[str](): 0.0}
    for size in range(1, count + 1):
        for names in itertools.combinations(varying, size):
            values = np.hstack([parts[name] for name in names])
            explained[frozenset(names)] = Regression(values, outcome[:, None]).explained
    effects = dict.fromkeys(parts, 0.0)
    for name in varying:
        for known, share in explained.items():
            if name not in known:
                effects[name] += (
                    (explained[known | {name}] - share) / count / math.comb(count - 1, len(known))
                )
    effects = {name: max(effect, 0.0) for name, effect in effects.items()}
    return {name: effect / max(sum(effects.values()), 1.0) for name, effect in effects.items()}


def shares_group(
    outcomes: Mapping[str, Outcome], parts: Parts, parameters: Mapping[str, Array]
) -> xr.Dataset:
    """Of the outcomes that vary. All the arguments are of the same draws."""
    outcomes = {
        name: one for name, one in outcomes.items() if one.values.std() > 1e-9 * abs(one.values.mean())
    }
    single = {name: x for name, x in parameters.items() if np.ptp(x) > 0}
    by_part, by_parameter = np.zeros((len(outcomes), len(PARTS) + 1)), np.zeros((len(outcomes), len(single)))
    for row, (values, weight) in enumerate(outcomes.values()):
        by_part[row, :-1] = weight * np.array(list(shapley_effects(values, parts).values()))
        for column, x in enumerate(single.values()):
            alone = Regression((np.log(x) if (x > 0).all() else x)[:, None], values[:, None])
            by_parameter[row, column] = weight * alone.explained
    by_part[:, -1] = 1 - by_part.sum(axis=1)
    about = {"units": "1"}
    return xr.Dataset(
        {
            "part_share": (("outcome", "part"), by_part, about | {"long_name": "Shapley effect"}),
            "parameter_share": (
                ("outcome", "parameter"),
                by_parameter,
                about | {"long_name": "Share of the variance that the parameter alone explains"},
            ),
        },
        {
            "outcome": np.array(list(outcomes), dtype=str),
            "part": [*PARTS, REMAINDER],
            "parameter": np.array(list(single), dtype=str),
        },
    )
