"""The TAC rules.

A rule is a function. Its positional arguments name what is observed, and its keyword-only arguments
are its parameters. What is observed:

    biomass, ssb                the estimates for this year; the same number in a biomass model
    last_biomass, last_ssb      last year's estimates
    last_tac, last_catch        last year's TAC and catch
    catch_at                    a function: the catch that a fishing mortality takes from the estimated stock
    forecast                    a function of F and a number of years: each year's catch, and the SSB after it
    year
    estimated_fmsy, estimated_bmsy      today's estimates, or the new ones where the assessment is refitted
    index                       the index of abundance, real and then simulated
    length_ratio                the mean length in the catch, over that at F = M

An operating model with more stocks adds their estimates. A negative result means a closed fishery.
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from gadus.core.forms import Forms, Value
from gadus.models.recursive import recursive_tac
from gadus.policy.rules.index import Index

RULES = Forms("rule", variables=0)

CatchAt = Callable[[Value], Value]

Forecast = Callable[..., tuple[Value, Value]]

ICES_PERCENTILE = 35.0
ICES_TRIGGER, ICES_LIMIT = 0.5, 0.3
"""Btrigger and Blim of a production model, as shares of Bmsy."""
ICES_CUT, ICES_RISE = 0.3, 0.2
"""The stability clause of ICES's rules on an index."""
US_SIGMA = 0.5
"""The log sd of the overfishing limit that the Pacific Council uses for its best assessments."""
BIENNIAL = ("rb", "rfb")
"""The forms whose TAC holds for two years, unless the rule has its own `tac_interval`."""


@RULES.add("closed")
def closed() -> Value:
    return 0.0


@RULES.add("constant-catch")
def constant_catch(*, catch: Value) -> Value:
    return catch


@RULES.add("constant-rate")
def constant_rate(biomass: Value, *, rate: Value) -> Value:
    return rate * biomass


@RULES.add("constant-f")
def constant_f(catch_at: CatchAt, *, f: Value) -> Value:
    return catch_at(f)


@RULES.add("linear")
def linear(biomass: Value, *, a: Value, b: Value) -> Value:
    return a + b * biomass


@RULES.add("escapement")
def constant_escapement(biomass: Value, *, escapement: Value) -> Value:
    return biomass - escapement


@RULES.add("recursive")
def recursive(
    biomass: Value,
    last_biomass: Value,
    last_tac: Value,
    *,
    gamma: Value,
    target: Value,
    restart: Value,
    moratorium: Value = 0.0,
) -> Value:
    """Closed below `moratorium`. A TAC of 0 would stay 0 for ever, so the fishery reopens at `restart`."""
    tac = np.where(last_tac > 0, recursive_tac(last_tac, last_biomass, gamma, target), restart)
    return np.where(biomass < moratorium, 0.0, tac)


@RULES.add("fifty-percent")
def fifty_percent(biomass: Value, last_biomass: Value, last_catch: Value, *, rate: Value) -> Value:
    """A harvest rate halfway between last year's and the reference `rate`."""
    return (np.minimum(last_catch / last_biomass, 1.0) + rate) / 2 * biomass


@RULES.add("iceland-ssb")
def iceland_ssb(
    last_ssb: Value,
    last_tac: Value,
    *,
    b: Value,
    floor: Value,
    ceiling: Value,
    a: Value = 0.45,
    weight: Value = 0.5,
) -> Value:
    return weight * last_tac + (1 - weight) * np.maximum(floor, np.minimum(ceiling, a * (last_ssb - b)))


@RULES.add("iceland-fishable-average")
def iceland_fishable_average(biomass: Value, last_catch: Value, *, floor: Value, rate: Value = 0.22) -> Value:
    return np.maximum(floor, (last_catch + rate * biomass) / 2)


@RULES.add("iceland-fishable")
def iceland_fishable(biomass: Value, *, floor: Value, rate: Value = 0.25) -> Value:
    return np.maximum(floor, rate * biomass)


@RULES.add("iceland-today")
def iceland_today(
    biomass: Value,
    ssb: Value,
    last_tac: Value,
    *,
    trigger: Value,
    rate: Value = 0.2,
    average_below_trigger: Value = 1.0,
) -> Value:
    tac = rate * np.minimum(1.0, ssb / trigger) * biomass
    return np.where((ssb >= trigger) | (average_below_trigger != 0), (last_tac + tac) / 2, tac)


def ices_fishing(ssb: Value, fmsy: Value, trigger: Value, limit: Value) -> Value:
    """F under the ICES rule: Fmsy, less in proportion below `trigger`, and 0 below `limit`."""
    return np.where(ssb < limit, 0.0, fmsy * np.minimum(1.0, ssb / trigger))


def _quantile(share: Value, sd: Value) -> Value:
    """Of a log-normal catch, over its median."""
    return np.exp(sd * np.vectorize(NormalDist().inv_cdf)(share))


def _leaving(limit: Value, f: Value, forecast: Forecast) -> Value:
    """The highest F up to `f` that leaves a spawning stock of `limit` a year later, or else 0."""

    def spare(F: Value) -> Value:
        return np.log(forecast(F, 1)[1][0] / (limit + 1e-300) + 1e-300)

    if not np.any(limit) or not (short := (at_high := spare(f)) < 0).any():
        return f
    low, high = 0 * at_high, f + 0 * at_high
    open_ = short & ((at_low := spare(low)) > 0)
    for last in (False, False, True):  # false position: ln SSB is nearly a straight line in F
        found = np.where(open_, low + (high - low) * at_low / np.where(open_, at_low - at_high, 1.0), 0.0)
        if last or not open_.any():
            break
        safe = (at := spare(found)) > 0
        low, at_low = np.where(safe, [found, at], [low, at_low])
        high, at_high = np.where(safe, [high, at_high], [found, at])
    return np.where(short, found, f)


@RULES.add("ices")
def ices(
    ssb: Value,
    catch_at: CatchAt,
    forecast: Forecast,
    *,
    fmsy: Value,
    trigger: Value,
    limit: Value = 0.0,
    percentile: Value = ICES_PERCENTILE,
    sd: Value = 0.15,
    plain_closure: Value = 1.0,
) -> Value:
    """ICES's rule: F from the median stock, and a percentile of the catch at it, whose log sd is `sd`.

    With `plain_closure`, as for a production model, F is 0 below `limit`. Without, as for a stock by age, F
    is lowered until the spawning stock a year later is `limit`, and is 0 if no F leaves that.
    """
    f = _leaving(np.where(plain_closure, 0.0, limit), ices_fishing(ssb, fmsy, trigger, 0.0), forecast)
    closed = (plain_closure != 0) & (ssb < limit)
    return _quantile(percentile / 100, sd) * catch_at(np.where(closed, 0.0, f))


@RULES.add("p-star")
def acceptable_catch(
    catch_at: CatchAt, estimated_fmsy: Value, *, p_star: Value = 0.45, sigma: Value = US_SIGMA
) -> Value:
    """The P* quantile of the overfishing limit, which is the catch at Fmsy and has the log sd `sigma`."""
    return _quantile(p_star, sigma) * catch_at(estimated_fmsy)


@RULES.add("forty-ten")
def forty_ten(
    ssb: Value,
    catch_at: CatchAt,
    estimated_fmsy: Value,
    *,
    unfished: Value,
    p_star: Value = 0.45,
    sigma: Value = US_SIGMA,
    top: Value = 0.4,
    bottom: Value = 0.1,
) -> Value:
    """That catch at `top` of the unfished stock, falling in a straight line to 0 at `bottom`."""
    depletion = np.maximum(ssb / unfished, 1e-300)
    share = np.clip(top / depletion * (depletion - bottom) / np.maximum(top - bottom, 1e-12), 0, 1)
    return share * acceptable_catch(catch_at, estimated_fmsy, p_star=p_star, sigma=sigma)


@RULES.add("index-trend")
def index_trend(
    index: Index,
    last_tac: Value,
    *,
    rise_response: Value = 1.0,
    fall_response: Value = 2.0,
    target_slope: Value = 0.0,
    window: Value = 5,
) -> Value:
    slope = index.slope(window) - target_slope
    return last_tac * (1 + np.where(slope < 0, fall_response, rise_response) * slope)


@RULES.add("index-target")
def index_target(
    index: Index, last_tac: Value, *, target: Value, response: Value = 0.5, window: Value = 3
) -> Value:
    return last_tac * (1 + response * (index.mean(window) / target - 1))


def _stable(tac: Value, last_tac: Value, index: Index) -> Value:
    """ICES's safeguard, and its stability clause, which holds only above Itrigger and after a catch."""
    held = np.clip(tac, (1 - ICES_CUT) * last_tac, (1 + ICES_RISE) * last_tac)
    return np.where((index.safeguard < 1) | (last_tac <= 0), tac * index.safeguard, held)


@RULES.add("rb")
def rb(index: Index, last_tac: Value, *, multiplier: Value = 0.5) -> Value:
    return _stable(last_tac * index.two_over_three * multiplier, last_tac, index)


@RULES.add("rfb")
def rfb(index: Index, length_ratio: Value, last_tac: Value, *, multiplier: Value = 0.9) -> Value:
    return _stable(last_tac * index.two_over_three * length_ratio * multiplier, last_tac, index)


@RULES.add("chr")
def constant_harvest_rate(index: Index, last_tac: Value, *, rate: Value, multiplier: Value = 0.5) -> Value:
    """`rate` is the catch per unit of the index that stands for Fmsy."""
    return _stable(index.values[..., -1] * rate * multiplier, last_tac, index)
