"""Today's estimates, and the shortcut that simulates later assessments.

Today's estimate of a quantity is its median over the whole posterior, in the advice year. That goes for the
catch at each F too, so the median F under that catch is F. Every simulation starts from these estimates, and
so the first TAC is one number.

A later estimate is the true stock times an error, which starts from the draw's own error today. The
*persistent* part of it is the error in the stock's scale. The rest fades, and new yearly errors replace it.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.mse.dynamics import CatchAt, Dynamics, Recent, Stock
from gadus.policy.mse.settings import Conditions

SCALE_YEARS = 10
"""The scale of a stock is its mean log biomass over so many last years."""


def recent_errors(biomass: Array) -> tuple[float, float]:
    """The log sd of the error in today's stock, and the correlation of that error with last year's.

    `biomass` is over (draw, year). The error in the stock's scale, which all years share, is taken out first.
    """
    logs = np.log(biomass)
    before, now = (logs[:, -2:] - logs[:, -SCALE_YEARS:].mean(axis=1, keepdims=True)).T
    if min(before.std(), now.std()) < 1e-9:
        return 0.0, 0.0
    return float(now.std()), float(np.corrcoef(before, now)[0, 1])


def _median_catch(catch_at: CatchAt, fishing: Any, shape: tuple[int, ...] = ()) -> Array:
    rates, place = np.unique(fishing, return_inverse=True)
    catches = np.array([np.median(catch_at(rate)) for rate in rates])[place].reshape(np.shape(fishing))
    return catches + np.zeros(shape)


class Today:
    """What the manager knows in the advice year: the medians over the draws of `dynamics`."""

    def __init__(self, dynamics: Dynamics, points: Mapping[str, Array]) -> None:
        self._dynamics, self._stocks = dynamics, dict(dynamics.stocks(dynamics.start(1)))
        self._medians = {
            name: np.median([s.fishable, s.ssb], axis=(1, 2)) for name, s in self._stocks.items()
        }
        self.recent = {name: Recent(*map(np.median, one)) for name, one in dynamics.recent.items()}
        self.points = {name: float(np.median(points[name])) for name in ("fmsy", "bmsy")}
        self.msy = float(np.median(points["msy"]))
        self.fishable, self.ssb = next(iter(self._medians.values())).tolist()
        """Of the stock that the advice is for."""

    def catch_at(self, fishing: Any) -> Array:
        return _median_catch(next(iter(self._stocks.values())).catch_at, fishing)

    def forecast(self, fishing: Any, years: int = 1, shape: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """Each year, all draws take the median catch at F. Other stocks are not fished."""
        rates, place = np.unique(fishing + np.zeros(shape), return_inverse=True)
        dynamics, main, found = self._dynamics, next(iter(self._stocks)), []
        state, each = dynamics.start(len(rates)), np.ones((1, len(rates), len(dynamics.draws)))
        stock = dynamics.stocks(state)[main]
        for t in range(years):
            catch = np.median(stock.catch_at(rates[:, None]), axis=1, keepdims=True)
            if t < len(dynamics.years):
                dynamics.step(state, t, {name: each * catch * (name == main) for name in self._stocks})
                stock = dynamics.stocks(state)[main]
            found.append([catch[:, 0], np.median(stock.ssb, axis=1)])
        shape = np.broadcast_shapes(shape, np.shape(fishing))
        catches, stocks = np.swapaxes(found, 0, 1)[..., place.reshape(shape)]
        return catches, stocks

    def stocks(self, shape: tuple[int, ...]) -> dict[str, Stock]:
        return {
            name: Stock(
                np.full(shape, self._medians[name][0]),
                np.full(shape, self._medians[name][1]),
                partial(_median_catch, stock.catch_at, shape=shape),
                projection=None if place else partial(self.forecast, shape=shape),
            )
            for place, (name, stock) in enumerate(self._stocks.items())
        }

    def errors(self, name: str, true: Recent, bias: float) -> tuple[Array, Array]:
        """By draw, the persistent and the fading part of today's log error, beside a `bias`."""
        estimate = self.recent[name]
        persistent = estimate.log_scale - true.log_scale
        return persistent, np.log(estimate.size / bias) - np.log(true.size) - persistent


class Assessment(Protocol):
    def estimates(
        self, memory: dict[str, Any], t: int, stocks: Mapping[str, Stock], last_catch: Array
    ) -> Mapping[str, Stock]:
        """Of the true `stocks`, in a year after the first. `memory` is kept from year to year."""


class ShortcutAssessment:
    def __init__(self, dynamics: Dynamics, conditions: Conditions, noise: Noise, today: Today) -> None:
        shape = len(dynamics.years), len(dynamics.draws)
        self.errors: dict[str, Array] = {}
        """Estimate over truth, by (year, draw), for each stock."""
        for name, true in dynamics.recent.items():
            persistent, fading = today.errors(name, true, conditions.assessment_bias)
            yearly = conditions.assessment_errors(noise, shape, stock=name, first=fading)
            self.errors[name] = np.exp(persistent) * yearly

    def estimates(
        self, memory: dict[str, Any], t: int, stocks: Mapping[str, Stock], last_catch: Array
    ) -> Mapping[str, Stock]:
        return {name: true.times(self.errors[name][t]) for name, true in stocks.items()}
