"""What a user's own rule is given: plain numbers and functions, for one simulation at a time.

`catch_at` and `forecast` are worked out for all simulations at once, at a grid of F. A cubic spline through
that grid gives the value at any F.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.policy.rules.index import Index

_GRID = HIGHEST_F * np.linspace(0, 1, 25) ** 2
LONGEST_FORECAST = 10


class _Curves:
    """Functions of F, one for each simulation. `of` gives their values with the simulations last."""

    def __init__(self, of: Callable[[Array], Any], shape: tuple[int, int]) -> None:
        from scipy.interpolate import CubicSpline

        values = np.array([of(np.full(shape, f)) for f in _GRID])
        self._terms = CubicSpline(_GRID, values.reshape(*values.shape[:-2], -1)).c

    def at(self, simulation: int, f: float) -> Any:
        if not f >= 0:
            raise ValueError(f"F must be 0 or more; got {f}")
        piece = int(_GRID[1:-1].searchsorted(f := min(f, HIGHEST_F)))
        (a, b, c, d), x = self._terms[:, piece, ..., simulation], f - _GRID[piece]
        return ((a * x + b) * x + c) * x + d


def by_simulation(name: str, value: Any, shape: tuple[int, int]) -> list[Any]:
    """One of a rule's inputs, with an element for each (variant, draw) in turn."""
    each = range(shape[0] * shape[1])
    if isinstance(value, Index):
        return list(value.values.reshape(-1, len(value.years)).copy())
    if not callable(value):
        return np.broadcast_to(value, shape).ravel().tolist()
    if not name.endswith("forecast"):
        catches = _Curves(value, shape)
        return [partial(catches.at, simulation) for simulation in each]
    curves = cache(lambda years: _Curves(lambda f: value(f, years), shape))

    def forecast(simulation: int, f: float, years: int = 1) -> tuple[Array, Array]:
        if years not in range(1, LONGEST_FORECAST + 1):
            raise ValueError(f"a forecast is for 1 to {LONGEST_FORECAST} years; got {years}")
        return tuple(curves(int(years)).at(simulation, f))

    return [partial(forecast, simulation) for simulation in each]
