"""One year of the growth model, for arrays and tensors alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.core.forms import Form, Value
from gadus.models.growth import skewed_logistic, yearly_growth

FLOOR = 0.003
MOST_TAKEN = 0.9
"""The largest share of the stock that a simulated catch can take."""
LOW_SURVIVAL, LOW_SURVIVAL_SD = 0.3, 0.12
"""The fit penalises a biomass path on which one year's catch leaves less than this share of the stock."""
CUSP = 0.02
"""Skewed-logistic growth is infinitely steep at K, which stalls any gradient sampler. The fit tapers it to 0
over about this fraction of K; more than 5% from K that changes it by less than 0.2%."""
ROUNDING = 0.4
"""The width, as a share of K, over which `smooth_rate` brings in the floor of `yearly_growth`."""


def _growth(form: Form, x: Value, values: Mapping[Any, Value], cusp: float) -> Value:
    g = form(x, values=values)
    if form.function is skewed_logistic:
        g = g * (1 - np.exp(-(((1 - x / values["K"]) / cusp) ** 2)))
    return g


def smooth_rate(form: Form, x: Value, values: Mapping[Any, Value]) -> Value:
    """g(x)/x with its corners rounded off, for the sampler's change of variables alone.

    That change uses the slope of g, so a corner in g would be a cliff in the density that NUTS sees.
    """
    K, g = values["K"], _growth(form, x, values, 5 * CUSP)
    shortfall, above = (K - x - g) / K, (x / K - 1) * (x > K) / ROUNDING
    floor = K * (shortfall + np.sqrt(shortfall**2 + ROUNDING**2)) / 2
    return (g + floor * above**3 / (1 + above**3)) / x


def multiplier(form: Form, x: Value, h: Value, effect: Value, values: Mapping[Any, Value]) -> Value:
    """s: next year's stock over this year's, before noise. `effect` is Σ b (y − level)."""
    return 1 + yearly_growth(_growth(form, x, values, CUSP), x, values["K"]) / x - h / x + effect


def after_catch(s: Value, harvest_rate: Value) -> Value:
    """The multiplier in a simulated year, from `s` without a catch. The catch takes MOST_TAKEN at most."""
    return s - np.minimum(harvest_rate, MOST_TAKEN * np.clip(s, 0, 1))


def soft_log(s: Value, floor: float = FLOOR) -> Value:
    """ln s, changed within a few `floor` of 0 so that it stays finite and smooth where s is 0 or less."""
    return float(np.log(floor)) + np.arcsinh(s / (2 * floor))


def log_bearable(s: Value) -> Value:
    """The log penalty for a year that leaves the share s of the stock: 0 above LOW_SURVIVAL, −3 at s = 0."""
    return -0.5 * ((s - LOW_SURVIVAL) * (s < LOW_SURVIVAL) / LOW_SURVIVAL_SD) ** 2
