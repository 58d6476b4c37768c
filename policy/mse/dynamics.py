"""What a kind of study supplies to the closed loop: its biology, with no money, errors or rules."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gadus.core.types import Array

CatchAt = Callable[[Any], Array]


class Stock(NamedTuple):
    """One stock at the start of a year, or an estimate of it, over (variant, draw)."""

    fishable: Array
    ssb: Array
    catch_at: CatchAt
    """The catch that a rate of fishing takes from it."""
    assumed_catch_at: CatchAt | None = None
    """The same with the estimates of M and selectivity, where those differ from the draw's own."""


class Recent(NamedTuple):
    """What one stock's history leaves to the advice year. Each is a number, or an array of draws."""

    last_fishable: Any
    last_ssb: Any
    last_catch: Any
    size: Any
    """Today's stock, in the measure whose error carries over into later assessments."""
    log_scale: Any = 0.0
    """The log of the stock's scale, if more surveys of the same kind cannot reveal the error in it."""


class Dynamics(Protocol):
    """Some draws of a model, with all their process noise. A step changes only the state.

    Stocks are given by name. The first is the one that the advice is for, and a single stock has the name "".
    """

    years: NDArray[np.int64]
    draws: NDArray[Any]
    points: Mapping[str, Array]
    """`msy`, `bmsy` and `fmsy` by draw, in terms of the records `biomass` and `fishing`; perhaps `blim`."""
    highest_fishing: float
    """The most that `fishing` can be."""
    labels: Mapping[str, tuple[str, str]]
    """Long name and units of the records to keep as paths."""

    @property
    def recent(self) -> Mapping[str, Recent]: ...

    def start(self, variants: int) -> Any:
        """The state in the advice year, for so many variants."""

    def stocks(self, state: Any) -> Mapping[str, Stock]:
        """These stay as they are when the state moves on."""

    def step(self, state: Any, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        """Take as much as can be taken of the catches `wanted`, which are over (fleet, variant, draw).

        Returns year t's records as new C-ordered arrays: `biomass` (the stock that Blim refers to), `catch`,
        `fishing` (what Fmsy refers to), and any more.
        """

    def mean_stock(self, before: Stock, after: Stock, fishing: Array) -> Array:
        """The mean over a year of the stock that the fleets work on."""


def biomass_stock(biomass: Array) -> Stock:
    """A stock with no ages: all of it can be fished, and all of it spawns."""
    return Stock(biomass, biomass, biomass.__mul__)


def mean_of_ends(before: Stock, after: Stock, fishing: Array) -> Array:
    """The logarithmic mean of a stock at the two ends of a year."""
    change = np.log(after.fishable / before.fishable)
    return before.fishable * np.divide(np.expm1(change), change, out=np.ones_like(change), where=change != 0)


def mean_exploitable(before: Stock, after: Stock, fishing: Array) -> Array:
    """By Baranov's equation, the catch is F times the year's mean exploitable stock."""
    fishing = np.maximum(fishing, 1e-9)
    return before.catch_at(fishing) / fishing
