"""Where a rule meets the steady-state catch curve, and whether the stock would stay there.

A rule that is steeper than the curve may still overshoot in growing swings, since recruits come years after
their parents. So stability is not read from the slopes: the closed loop is run, without noise, from just
above and just below each crossing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.models.cohort import baranov
from gadus.models.noise import Noise
from gadus.policy.cohort.fishery import Array, Fishery, Schedule, Start
from gadus.policy.cohort.settings import CohortEvaluation
from gadus.policy.cohort.steady import steady_at_age, steady_state
from gadus.policy.cohort.world import CohortWorld
from gadus.policy.loop import steps
from gadus.policy.metrics import STOCK
from gadus.policy.rules import Variants

POINTS = 241
NUDGE, YEARS = 0.005, 120


def steady_tac(fishery: Fishery, rule: Variants, F: Array, *, rounds: int = 1) -> Array:
    """The TAC in the steady state of each F. Further rounds let a smoothed rule forget its last TAC."""
    stock, state = fishery.stock, {name: value.T for name, value in steady_state(fishery, F[:, None]).items()}
    numbers, factor = steady_at_age(fishery, F[:, None])
    mass = (numbers * factor)[..., 0] * stock.schedule.weight[:, None]

    def catch_at(f: Any) -> Array:
        at_age, M = stock.selectivity[:, None] * np.ravel(f), stock.natural_mortality[:, None]
        return (mass * baranov(at_age, M, np.exp(-at_age - M))).sum(axis=0)[None]

    biomass, ssb, tac = np.maximum(state["fishable"], 1e-300), state["biomass"], state["catch"]
    seen = {"biomass": biomass, "last_biomass": biomass, "ssb": ssb, "last_ssb": ssb, "catch_at": catch_at}
    decide = rule.decider(np.arange(len(F)))
    for _ in range(rounds):
        tac = decide(seen | {"last_tac": tac, "last_catch": tac, "year": stock.start.year + YEARS}, YEARS)
    return tac[0]


def _roots(fishery: Fishery, rule: Variants, F: Array) -> list[float]:
    def wants_more(F: Array) -> Any:
        state = steady_state(fishery, F[:, None])
        return (steady_tac(fishery, rule, F) > state["catch"][:, 0]) | (state["biomass"][:, 0] == 0)

    more = wants_more(F)
    roots = [] if more[0] else [0.0]
    for i in np.flatnonzero(more[1:] != more[:-1]):
        fine = F[i : i + 2]
        for _ in range(3):
            fine = np.linspace(*fine, 100)
            fine = fine[np.argmax(wants_more(fine) != more[i]) - 1 :][:2]
        roots.append(float(fine[0]))
    today = np.nansum(fishery.stock.start.numbers * fishery.stock.schedule.weight)
    roots += [float(F[-1])] if more[-1] else []  # the fleet's ceiling on F holds the stock there
    return [root for root in roots if steady_state(fishery, np.full((1, 1), root))["biomass"] > 1e-4 * today]


def is_stable(fishery: Fishery, rule: Variants, F: float, ceiling: float) -> bool:
    stock, at = fishery.stock, np.full((1, 1), F)
    state = {name: value.item() for name, value in steady_state(fishery, at).items()}
    numbers, factor = (values.ravel() for values in steady_at_age(fishery, at))
    usual = stock.schedule
    schedule = Schedule(usual.weight * factor, usual.stock_weight * factor, usual.maturity)
    past = (np.full(max(stock.lag, 1), state[name]) for name in ("biomass", "immature"))
    start = Start(stock.start.year, numbers, schedule, state["catch"], *past)
    pair = fishery.take([0, 0])
    calm = {
        name: 0 * v for name, v in pair.values.items() if name.endswith(("_sd", "_sd_at_age", "_amplitude"))
    }
    values = {**pair.values, **calm, "start_scale": 1 + NUDGE * np.array([-1.0, 1.0])}
    pair = replace(pair, stock=replace(stock, start=start), values=values, deviation_year=None)
    settings = CohortEvaluation(years=YEARS, assessment_sd=0, assessment_rho=0, max_f=ceiling)
    world = CohortWorld(pair, settings, Noise(0))
    rule = replace(rule, values={name: value for name, value in rule.values.items() if name != "first_tac"})
    away = [
        np.abs(record["biomass"] / state["biomass"] - 1).max()
        for record, _ in steps(world, rule, world.start(1))
    ]
    early, late = max(away[: YEARS // 3]), max(away[-YEARS // 3 :])
    return bool(late < min(0.95 * early, 10 * NUDGE))


def crossings(fishery: Fishery, rules: Sequence[Variants], ceiling: float) -> xr.Dataset:
    """For one draw and rules of one variant each: the curve, each rule along it, and their crossings."""
    F = ceiling * np.linspace(0, 1, POINTS) ** 1.5
    curve = steady_state(fishery, F[:, None])
    found = [(rule, root) for rule in rules for root in _roots(fishery, rule, F)]
    met = steady_state(fishery, np.array([root for _, root in found]).reshape(-1, 1))
    names = {"biomass": "Spawning stock", "fishable": "Fishable stock", "catch": "Catch"}
    variables: dict[str, Any] = {}
    for name, text in names.items():
        variables[f"steady_{name}"] = (
            "f",
            curve[name][:, 0],
            {"long_name": f"{text} in the steady state", "units": STOCK},
        )
        variables[f"crossing_{name}"] = (
            "crossing",
            met[name][:, 0],
            {"long_name": f"{text} at the crossing", "units": STOCK},
        )
    tacs = [steady_tac(fishery, rule, F, rounds=40) for rule in rules]
    variables["steady_tac"] = (
        ("variant", "f"),
        tacs,
        {"long_name": "The rule's TAC at that stock", "units": STOCK},
    )
    variables["crossing_rule"] = ("crossing", np.array([rule.labels[0] for rule, _ in found], dtype=str))
    variables["crossing_f"] = (
        "crossing",
        met["fishing"][:, 0],
        {"long_name": "F at the crossing", "units": "1/year"},
    )
    stable = np.array([is_stable(fishery, rule, root, ceiling) for rule, root in found], dtype=int)
    variables["stable"] = (
        "crossing",
        stable,
        {"long_name": "Whether a disturbed stock returns", "units": "1"},
    )
    return xr.Dataset(variables, {"f": F, "variant": [rule.labels[0] for rule in rules]})
