"""The equations of the state-space assessment (Nielsen and Berg, 2014), for arrays and tensors alike.

    ln F[y, a] = ln F[y−1, a] + step             steps are correlated between ages i and j by ρ^|i−j|
    ln N[y, 0] = ln f(SSB, J) + deviation        AR(1); or ln N[y−1, 0] + step, for a random walk
    ln N[y, a] = ln N[y−1, a−1] − Z[y−1, a−1] + survival noise      a plus group adds its own survivors first
    ln catch   = ln(N · F/Z · (1 − e^−Z)) + error
    ln survey  = ln(q N e^(−Z t)) + error
    SSB        = Σ N · e^(−pf F − pm M) · maturity · stock weight

An observation may also be a weighted sum of either over ages: a plus group, an index of biomass, or the catch
in weight. In a closed year, F is a negligible share of its state.

Z = F + M, and t is the survey's time of year. All noise is normal, and is not corrected for log-normal bias.
Arrays are over (year, age). `data` holds the arrays of `problem.Problem`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gadus.core.forms import Form, Value
from gadus.models.age_structured import baranov, log_one_year_older, share_alive

Data = Mapping[str, Value]


class Stock(NamedTuple):
    log_n: Value
    numbers: Value
    F: Value
    Z: Value
    ssb: Value
    immature: Value


def joined(parts: list[Value], axis: int = 0) -> Value:
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts, axis)
    import pytensor.tensor as pt

    return pt.concatenate(parts, axis)


def stock_of(log_n: Value, log_f: Value, mortality_scale: Value, data: Data) -> Stock:
    """`log_f` is by group of ages. Arrays of draws may have further axes before the year."""
    numbers, M = np.exp(log_n), mortality_scale * data["natural_mortality"]
    F = np.exp(log_f)[..., data["fishing_group"]] * data["is_fished"]
    spawning = numbers * share_alive(F, M, data["f_before_spawning"], data["m_before_spawning"])
    ssb = (spawning * data["spawning_weight"]).sum(axis=-1)
    return Stock(log_n, numbers, F, F + M, ssb, (numbers * data["immature_weight"]).sum(axis=-1))


def first_deviations(first: Value, data: Data) -> Value:
    """How far the first year's states are from their rough guess.

    Where the catch has only a sum over the oldest ages, each is compared with the next younger age instead.
    """
    off = first - data["first_states"]
    return off - data["within_sum"] * joined([off[:1], off[:-1]])


def log_survivors(stock: Stock, data: Data) -> Value:
    """Expected ln N at every age but the first, in every year but the first."""
    return log_one_year_older((stock.log_n - stock.Z)[:-1], data["plus_group"], joined)


def log_curve(form: Form, ssb: Value, immature: Value, values: Mapping[str, Any], data: Data) -> Value:
    """Median ln recruits in each year, from the stock that spawned them."""
    return np.log(form(ssb[data["parent_year"]], immature[data["immature_year"]], values=values))


def log_expected(stock: Stock, data: Data) -> Value:
    """The log of what each observation measures, before its catchability."""
    log_n, F, Z = (x.ravel()[data["catch_cell"]] for x in (stock.log_n, stock.F, stock.Z))
    catches = log_n + np.log(baranov(F, Z - F, np.exp(-Z)))
    cell = data["survey_cell"]
    surveyed = stock.log_n.ravel()[cell] - data["survey_timing"] * stock.Z.ravel()[cell]
    return joined([catches, surveyed, _log_sums(stock, data)])[data["order"]]


def observation_errors(stock: Stock, theta: Value, data: Data) -> tuple[Value, Value, Value]:
    """The mean of each log observation, the sd of what is new in its error, and the share that it keeps of
    the error before it, which is that of the next younger age. `data` is `Problem.observation_data`."""
    surveyed = data["q_slot"] > 0
    mean = log_expected(stock, data) + np.log(surveyed * theta[data["q_slot"]] + ~surveyed)
    sd, rho = np.sqrt(theta[data["sd"]] ** 2 + data["known"] ** 2), theta[data["rho"]] ** data["gap"]
    return mean, sd * np.sqrt(1 - rho**2), rho * sd / sd[np.arange(len(surveyed)) - 1]


def _log_sums(stock: Stock, data: Data) -> Value:
    """Each sum is of the fish that are alive after a share of F and of M, or are selected, or are caught."""
    log_n, F, Z = (x[data["sum_year"]] for x in (stock.log_n, stock.F, stock.Z))
    alive = np.exp(log_n - data["sum_f_share"] * F - data["sum_m_share"] * (Z - F))
    selected, caught = F / F.mean(axis=1, keepdims=True), baranov(F, Z - F, np.exp(-Z))
    counted = data["sum_alive"] + data["sum_selected"] * selected + data["sum_caught"] * caught
    return np.log((alive * counted).sum(axis=1))
