"""Steady states under a constant F, and the largest catch and profit among them.

With l_a the survivors per recruit, a spawning stock S fixes the prey, so each age's weight, and so the
spawning and immature biomass per recruit φ_S and φ_J. The steady S solves R = f(S, R φ_J) with R = S / φ_S.
Weight is linear in food, so every sum over ages is done once for each F, and S is then found by bisection.
Recruitment is at its median, unless the fishery comes from `at_mean_recruitment`.
"""

from collections.abc import Callable

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.models.age_structured import baranov, next_condition, share_alive
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.kernels import EXPLOITABLE, LEANEST, SPAWNING
from gadus.policy.age_structured.market import Gear, market_records
from gadus.policy.age_structured.other_species import bycatch_year, prey_season

TOTALS = ("biomass", "immature", "fishable", "exploitable", "catch")
SEARCH = (-16.0, 8.0)
"""The range of ln(S / today's biomass) that is searched. With no steady state in it, the stock is 0."""


def _rates(fishery: AgeStructuredFishery, F: Array) -> tuple[Array, Array]:
    """Selectivity and M, shaped to go with (age, *F.shape). The last axis of F is the draw."""
    shape = (len(fishery.stock.ages), *[1] * (F.ndim - 1), -1)
    M = fishery.mortality if "natural_mortality_scale" in fishery.values else fishery.stock.natural_mortality
    return fishery.selectivity.reshape(shape), M.reshape(shape)


def survivors(fishery: AgeStructuredFishery, F: Array) -> tuple[Array, Array]:
    """Fish alive and fish caught per recruit, over (age, *F.shape)."""
    stock, (selectivity, M) = fishery.stock, _rates(fishery, F)
    f = selectivity * F
    survival = np.exp(-f - M)
    alive = np.concatenate([np.ones_like(survival[:1]), survival[:-1].cumprod(axis=0)])
    if stock.plus_group:
        alive[-1] /= 1 - survival[-1]
    return alive, alive * baranov(f, M, survival)


def per_recruit(fishery: AgeStructuredFishery, F: Array, condition: Value = 1.0) -> Array:
    """The `TOTALS` per recruit, over (total, *F.shape), at the mean weights times `condition` (age, ...)."""
    stock, (selectivity, M) = fishery.stock, _rates(fishery, F)
    weights, (alive, caught) = fishery.weights, (x * condition for x in survivors(fishery, F))
    if fishery.has_estimated_weights:
        counted = [alive] * 4 + [caught]
        return np.array([np.einsum("ad,a...d->...d", w, x) for w, x in zip(weights, counted, strict=True)])
    totals = np.concatenate([np.tensordot(weights[:4], alive, 1), np.tensordot(weights[4:], caught, 1)])
    if fishery.selectivity.ndim > 1:
        totals[EXPLOITABLE] = np.tensordot(weights[4], alive * selectivity, 1) * stock.removals
    if stock.before_spawning is not None:
        of_f, of_m = stock.before_spawning.reshape(2, -1, *[1] * F.ndim)
        totals[SPAWNING] = np.tensordot(
            weights[SPAWNING], alive * share_alive(selectivity * F, M, of_f, of_m), 1
        )
    return totals


def _food_and_crowding(fishery: AgeStructuredFishery, S: Array) -> tuple[Value, Value]:
    food, (low, high, least) = 0.0, fishery.stock.crowding
    if fishery.has("prey") and "weight_prey_mean" in fishery.values:
        season = prey_season(fishery.values, fishery.values["prey_recruits"], S)
        food = fishery.food(season.stock - season.early)
    return food, np.interp(S, [low, high], [1, least]) if least < 1 else 1.0


def conditions(fishery: AgeStructuredFishery) -> Array:
    """Each age's steady condition at a food of 0 and of 1, over (age, 2, 1, draw)."""
    condition = np.ones((len(fishery.stock.ages), 2, 1, len(fishery.draws)))
    if (growth := fishery.growth) is not None:
        for a in range(1, len(condition)):
            condition[a] = next_condition(condition[a - 1], np.arange(2)[:, None, None], *growth[:3, a])
    return condition


def steady_state(fishery: AgeStructuredFishery, F: Array) -> dict[str, Array]:
    """The yearly record in the steady state, for F over (any, draw) or (any, 1)."""
    stock, values = fishery.stock, fishery.values
    plain, fed = (per_recruit(fishery, F, condition) for condition in conditions(fishery).swapaxes(0, 1))
    gain = fed - plain

    def at(S: Array, totals: slice) -> Array:
        food, crowded = _food_and_crowding(fishery, S)
        return np.maximum(plain[totals] + gain[totals] * food, LEANEST * plain[totals]) * crowded

    today = np.nansum(stock.start.numbers * stock.schedule.weight)
    lower, width = np.full(plain.shape[1:], SEARCH[0]), SEARCH[1] - SEARCH[0]
    for _ in range(36):
        width /= 2
        S = today * np.exp(lower + width)
        spawning, immature = at(S, slice(2))
        lower += width * (fishery.recruits(S, S / spawning * immature) * spawning > S)
    S = today * np.exp(lower + width / 2) * (lower > SEARCH[0])
    totals = at(S, slice(5))
    record = dict(zip(TOTALS, totals * (S / totals[0]), strict=True)) | {"recruits": S / totals[0]}
    record["fishing"] = F + 0 * S
    if fishery.has("prey"):
        season = prey_season(values, values["prey_recruits"], S)
        record |= {
            "prey": season.stock,
            "prey_mean_stock": season.mean,
            "prey_catch": season.early + season.late,
            "prey_late_catch": season.late,
        }
    if fishery.has("bycatch"):
        record["bycatch"] = record["bycatch_mean_stock"] = values["bycatch_biomass"] + 0 * S
        record["bycatch_catch"] = bycatch_year(values, record["bycatch"], record["immature"])[0]
    if fishery.demand is not None:
        mass = survivors(fishery, record["fishing"])[0] * fishery.weights[-1].reshape(len(stock.ages), 1, -1)
        gear = Gear(np.ascontiguousarray(mass.swapaxes(0, 1)), fishery.mortality, fishery.selectivity)
        accounts = fishery.fleets.accounts(record | market_records(fishery, record, gear))
        record = {**accounts.record, "own_profit": accounts["own-profit"], "profit": accounts["profit"]}
    return record


def steady_at_age(fishery: AgeStructuredFishery, F: Array) -> tuple[Array, Array, Value]:
    """Numbers and condition by (age, any, draw), and the factor that crowding puts on all weights."""
    state, (plain, fed) = steady_state(fishery, F), conditions(fishery).swapaxes(0, 1)
    food, crowded = _food_and_crowding(fishery, state["biomass"])
    return state["recruits"] * survivors(fishery, F)[0], plain + (fed - plain) * food, crowded


def _peak(height: Callable[[Array], Array], ceiling: float, draws: int) -> Array:
    """The F in [0, ceiling] at which `height` is greatest: a coarse grid, then ever finer ones."""
    F = ceiling * np.linspace(0, 1, 15)[:, None] ** 2 * np.ones(draws)
    each = np.arange(draws)
    for _ in range(3):
        best = np.clip(height(F).argmax(axis=0), 1, len(F) - 2)
        F = np.linspace(F[best - 1, each], F[best + 1, each], 7)
    heights = height(F)
    best = np.clip(heights.argmax(axis=0), 1, len(F) - 2)
    left, middle, right = (heights[best + k, each] for k in (-1, 0, 1))
    curvature = 2 * middle - left - right
    shift = np.divide(right - left, 2 * curvature, out=np.sign(right - left), where=curvature > 0)
    return F[best, each] + np.clip(shift, -1, 1) * (F[1] - F[0])


def _open_access(fishery: AgeStructuredFishery, fmey: Array, ceiling: float) -> Array:
    """The spawning stock at the first F above Fmey that leaves no profit, or else at the ceiling."""
    low, high, each = fmey, np.full(len(fmey), ceiling), np.arange(len(fmey))
    for _ in range(4):
        F = np.linspace(low, high, 8)
        pays = steady_state(fishery, F[1:-1])["own_profit"] > 0
        last = np.cumprod(pays, axis=0).sum(axis=0)
        low, high = F[last, each], F[last + 1, each]
    return steady_state(fishery, (low + high)[None] / 2)["biomass"][0]


def _best(fishery: AgeStructuredFishery, name: str, ceiling: float) -> dict[str, Array]:
    F = _peak(lambda F: steady_state(fishery, F)[name], ceiling, len(fishery.draws))
    return {key: value[0] for key, value in steady_state(fishery, F[None]).items()}


def msy_point(fishery: AgeStructuredFishery, ceiling: float) -> dict[str, Array]:
    at = _best(fishery, "catch", ceiling)
    return {"msy": at["catch"], "bmsy": at["biomass"], "fmsy": at["fishing"]}


def economic_points(fishery: AgeStructuredFishery, ceiling: float) -> dict[str, Array]:
    """Maximum economic yield and open access, by draw, with F at most `ceiling`. It needs prices."""
    at = _best(fishery, "profit", ceiling)
    return {
        "mey": at["catch"],
        "bmey": at["biomass"],
        "fmey": at["fishing"],
        "mey_profit": at["profit"],
        "open_access_biomass": _open_access(fishery, at["fishing"], ceiling),
    }
