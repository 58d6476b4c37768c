"""One set of parameters to stand for a posterior.

Separate medians of correlated parameters need not go together. The scale of a cost function and its powers
lie along a narrow ridge, and their medians can lie off it. So each parameter is taken at its median *given*
the values already chosen for the others of its part, which a regression finds. A scale comes first in a
form, and is chosen last.
"""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from gadus.core.types import Array

FITTED_APART = re.compile(r"(prey_|predator_)?(demand|cost|recruitment)_")
LEAST_EXPLAINED = 0.05
"""A parameter keeps its own median unless the others explain this share of its variance."""
DRAWS_PER_TERM = 20


def best_estimate(draws: Mapping[str, Array]) -> dict[str, float]:
    chosen: dict[str, list[Array]] = {}
    found = {}
    for name, x in reversed(list(draws.items())):
        found[name] = float(np.median(x))
        if not np.ptp(x) > 0:
            continue
        part = FITTED_APART.match(name) or re.match("(prey_|predator_)?", name)
        others, positive = chosen.setdefault(part[0] if part else "", []), bool((x > 0).all())
        u = np.log(x) if positive else x
        if (centre := _median_given(u, others)) is None:
            centre = float(np.median(u))
        else:
            found[name] = float(np.exp(centre)) if positive else centre
        others.append(np.clip((u - centre) / u.std(), -4, 4))
    return {name: found[name] for name in draws}


def _median_given(u: Array, others: list[Array]) -> float | None:
    """The median of u where all the others are 0. None if they say little of it."""
    design = np.column_stack([np.ones_like(u), *others, *(z**2 for z in others)])
    if not others or len(u) < DRAWS_PER_TERM * design.shape[1]:
        return None
    slopes = np.linalg.lstsq(design, u)[0]
    left = u - design @ slopes
    if left.var(ddof=design.shape[1]) > (1 - LEAST_EXPLAINED) * u.var():
        return None
    return float(np.clip(slopes[0] + np.median(left), *np.quantile(u, [0.1, 0.9])))


def at_best_estimate(draws: xr.Dataset) -> xr.Dataset:
    """One draw. A variable with more dimensions than `draw` is at its medians."""
    numbers = {str(name): x.values for name, x in draws.items() if x.dims == ("draw",)}
    return draws.median("draw", skipna=False).assign(best_estimate(numbers)).expand_dims(draw=[0])
