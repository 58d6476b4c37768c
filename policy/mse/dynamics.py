"""What a kind of study supplies to the closed loop: its biology, with no money, errors or rules."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.models.fleet import Season

CatchAt = Callable[[Any], Array]
Forecast = Callable[[Any, int], tuple[Array, Array]]
"""From an F and a number of years: each year's catch, and the spawning stock after it, over (year, ...)."""


class Stock(NamedTuple):
    """One stock at the start of a year, or an estimate of it, over (variant, draw)."""

    fishable: Array
    ssb: Array
    catch_at: CatchAt
    """The catch that a rate of fishing takes from it."""
    assumed_catch_at: CatchAt | None = None
    """The same with the estimates of M and selectivity, where those differ from the draw's own."""
    projection: Forecast | None = None
    """It knows nothing of future noise."""

    def forecast(self, fishing: Any, years: int = 1) -> tuple[Array, Array]:
        """A stock that has no `projection` is taken to stay as it is."""
        if self.projection is not None:
            return self.projection(fishing, years)
        catch = self.catch_at(fishing)
        return np.array([catch] * years), np.array([self.ssb + 0 * catch] * years)

    def seen(self, prefix: str = "") -> dict[str, Any]:
        """Under the names that rules use."""
        seen = {"biomass": self.fishable, "ssb": self.ssb, "catch_at": self.catch_at}
        return {prefix + name: value for name, value in (seen | {"forecast": self.forecast}).items()}

    def times(self, factor: Any) -> "Stock":
        """An estimate with this error."""
        fishable, catch_at = self.fishable * factor, self.assumed_catch_at or self.catch_at
        return Stock(
            fishable,
            fishable if self.ssb is self.fishable else self.ssb * factor,
            partial(_scaled_catch, catch_at, factor),
            projection=self.projection and partial(scaled_forecast, self.projection, factor, factor),
        )


def _scaled_catch(catch_at: CatchAt, factor: Any, fishing: Any) -> Array:
    return catch_at(fishing) * factor


def scaled_forecast(
    forecast: Forecast, of_catch: Any, of_ssb: Any, fishing: Any, years: int = 1
) -> tuple[Array, Array]:
    catch, ssb = forecast(fishing, years)
    return catch * of_catch, ssb * of_ssb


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
        `fishing` (what Fmsy refers to), and any more. With prices it has those that `Fleet` reads.
        """

    def seasons(self, state: Any, t: int) -> Mapping[str, Season]:
        """For each stock that has a price, what a fleet expects of year t."""


def biomass_stock(biomass: Array, grown: Callable[[Array], Array] | None = None) -> Stock:
    """A stock with no ages: all of it can be fished, and all of it spawns. `grown` adds a year's growth."""
    return Stock(biomass, biomass, biomass.__mul__, projection=grown and partial(_projected, biomass, grown))


def _projected(x: Array, grown: Callable[[Array], Array], rate: Any, years: int) -> tuple[Array, Array]:
    catches, stocks = [], []
    for _ in range(years):
        catches.append(rate * x)
        stocks.append(x := np.maximum(grown(x) - catches[-1], 1e-9 * x))
    return np.array(catches), np.array(stocks)
