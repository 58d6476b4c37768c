"""Surplus growth g(x) of a stock x, and the annual step built on it.

    x' = (x + g(x) − h) · e^ε

x is the biomass at the start of the year and ε is normal with mean 0, so the noise is median-unbiased.
Every form has a carrying capacity K, with g(K) = 0. In annual steps g has a floor: see `yearly_growth`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadus.core.forms import Form, Forms, Value

GROWTH = Forms("growth")


@GROWTH.add("logistic", positive=["r", "K"])
def logistic(x: Value, r: Value, K: Value) -> Value:
    return r * x * (1 - x / K)


@GROWTH.add("fox", positive=["r", "K"])
def fox(x: Value, r: Value, K: Value) -> Value:
    return r * x * np.log(K / x)


@GROWTH.add("pella-tomlinson", positive=["r", "K", "m"])
def pella_tomlinson(x: Value, r: Value, K: Value, m: Value) -> Value:
    shape = m - 1 + 1e-9  # m = 1 is the Fox form, which this offset reaches without dividing 0 by 0
    return r / shape * x * (1 - (x / K) ** shape)


@GROWTH.add("cubic", positive=["r", "K"])
def cubic(x: Value, r: Value, K: Value) -> Value:
    return r * x * (1 - (x / K) ** 2)


@GROWTH.add("skewed-logistic", positive=["r", "K", "alpha"])
def skewed_logistic(x: Value, r: Value, K: Value, alpha: Value) -> Value:
    room = 1 - x / K
    # The last two factors are sign(room) · |room|^alpha. The 1e-12 keeps the slope finite at K.
    return r * x * room * (room * room + 1e-12) ** ((alpha - 1) / 2)


@GROWTH.add("depensatory", positive=["r", "K", "n"])
def depensatory(x: Value, r: Value, K: Value, n: Value) -> Value:
    return r * x * x * (1 - (x / K) ** n)


def yearly_growth(g: Value, x: Value, K: Value) -> Value:
    """g in an annual step, limited so that density dependence cannot take a stock from above K to below K.

    Without this floor a very large stock would overshoot, and could die out unfished.
    """
    shortfall = K - x - g
    return g + shortfall * ((x > K) & (shortfall > 0))


def interaction(x: Value, y: Value, b: Value) -> Value:
    """What another stock y adds to the growth of x: b is positive for a prey, negative for a predator."""
    return b * x * y


def msy_point(form: Form, values: Mapping[Any, Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bmsy and MSY, for arrays of parameters: the peak of g on (0, K), by bisection on its slope."""
    arrays = {name: np.asarray(values[name], dtype=float) for name in form.parameters if name in values}
    K = np.broadcast_arrays(arrays["K"], *arrays.values())[0]
    low, high = np.zeros_like(K), K.copy()
    for _ in range(34):
        middle = (low + high) / 2
        rising = form(middle * (1 + 1e-5), values=arrays) > form(middle * (1 - 1e-5), values=arrays)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    bmsy = (low + high) / 2
    return bmsy, form(bmsy, values=arrays)
