"""Strategies for two stocks, as rules of the closed loop.

The optimal strategy has one feedback rule for each stock. Where the prey will be lost in any case, it pays to
fish it out. That makes a ridge in the prey's optimal harvest, at a small prey stock and a large predator
stock. A second strategy is the same, except that the prey's fishery is closed on the ridge.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.forms import Formula, Value
from gadus.core.types import Array
from gadus.policy.compute.compiled import cached_njit
from gadus.policy.rules.forms import closed, constant_escapement
from gadus.policy.rules.rule import CLOSED, SEEN, Variants
from gadus.policy.two_stock.optimal.tables import bilinear, locate
from gadus.policy.two_stock.settings import TwoStockRule

DIP = 0.05
"""A fall in the harvest by less than this share is numerical error from the grid, and not a valley."""


def ridge(harvest: Array, loses_prey: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The nodes, over (prey, predator), on which the prey is fished out.

    Along the prey's axis, a ridge is a first peak of the harvest on which the prey is lost. It runs from no
    prey to the next minimum of the harvest.
    """
    found = np.zeros(harvest.shape, dtype=bool)
    for j, (catches, lost) in enumerate(zip(harvest.T, loses_prey.T, strict=True)):
        floor = int((catches < (1 - DIP) * np.maximum.accumulate(catches)).argmax())
        if floor and lost[catches[:floor].argmax()]:
            while floor + 1 < len(catches) and catches[floor + 1] < catches[floor]:
                floor += 1
            found[:floor, j] = True
    return found & (harvest > 0)


@cached_njit(nogil=True)
def _read_off(
    prey: Array, predator: Array, tables: Array, which: NDArray[np.int64], x: Array, y: Array
) -> Array:
    out = np.empty(x.size)
    for n in range(x.size):
        (i, a), (j, b) = locate(prey, x[n]), locate(predator, y[n])
        out[n] = bilinear(tables[which[n % which.size]], i, a, j, b)
    return out


@dataclass(frozen=True, eq=False)
class Surface:
    """A TAC, or a value, at each pair of stocks: bilinear between nodes, and constant beyond them."""

    prey: Array
    predator: Array
    table: Array
    which: NDArray[np.int64] | None = None
    """For each draw, its place along a first axis of `table`, if draws have their own tables."""

    def __call__(self, prey_biomass: Value, predator_biomass: Value) -> Array:
        x, y = (np.array(v, dtype=float) for v in np.broadcast_arrays(prey_biomass, predator_biomass))
        tables, which = (
            (self.table[None], np.zeros(1, int)) if self.which is None else (self.table, self.which)
        )
        return _read_off(self.prey, self.predator, tables, which, x.ravel(), y.ravel()).reshape(x.shape)


@dataclass(frozen=True, eq=False)
class Guarded:
    """A surface for the predator, closed while its estimated spawning stock is below `trigger`."""

    surface: Formula

    def __call__(self, prey_biomass: Value, predator_biomass: Value, ssb: Value, *, trigger: Value) -> Array:
        return np.where(ssb < trigger, 0.0, self.surface(prey_biomass, predator_biomass))


class PreyRule(Variants):
    """A rule to which `biomass`, `ssb`, `last_tac` and the rest are the prey's.

    For the form `escapement`, what escapes is what is left to spawn.
    """

    def decider(
        self, draws: NDArray[Any], *, last: str = "last_tac"
    ) -> Callable[[Mapping[str, Any], int], Array]:
        decide = super().decider(draws, last=last)
        names = {name: name.replace("last_", "last_prey_") for name in SEEN if name.startswith("last_")}
        names |= {name: f"prey_{name}" for name in ("biomass", "ssb", "catch_at", "forecast")}
        if self.function is constant_escapement:
            names["biomass"] = "prey_ssb"
        return lambda seen, t: decide({**seen, **{name: seen[own] for name, own in names.items()}}, t)


def with_prey(predator: Variants, prey: Variants | None = None) -> Variants:
    prey = prey or Variants(CLOSED, closed)
    own: dict[str, Any] = vars(prey) | {"name": f"{predator.name} (prey)"}
    return replace(predator, others={"prey": PreyRule(**own)})


def stated(rule: TwoStockRule, solved: Mapping[str, Formula] | None = None) -> Variants:
    """A study's own rule."""
    return with_prey(rule.variants(solved), rule.prey.variants() if rule.prey else None)


def solved_strategies(solved: xr.Dataset, names: Sequence[str]) -> list[Variants]:
    """From one draw's rules: the optimal strategy at each discount rate, then each without its `ridge`."""
    grids = solved.prey.values, solved.predator.values
    u, v = (solved[name].values.astype(float) for name in ("prey_harvest", "predator_harvest"))
    prey = [*u, *np.where(solved.ridge.values, 0.0, u)]
    return [
        with_prey(Variants(name, Surface(*grids, catches)), Variants(name, Surface(*grids, prey_catches)))
        for name, prey_catches, catches in zip(names, prey, [*v, *v], strict=True)
    ]
