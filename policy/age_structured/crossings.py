"""Where a rule meets the steady-state catch curve, and whether the stock would stay there.

A rule that is steeper than the curve may still overshoot in growing swings, since recruits come years after
their parents. So stability is not read from the slopes: the closed loop is run, without noise, from just
above and just below each crossing.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.types import Array
from gadus.models.age_structured import share_caught
from gadus.policy.age_structured.fishery import RECENT_RECRUITS, TODAY, AgeStructuredFishery, Schedule, Start
from gadus.policy.age_structured.steady import TOTALS, steady_at_age, steady_state
from gadus.policy.age_structured.system import model_without_noise
from gadus.policy.mse.dynamics import Stock
from gadus.policy.mse.loop import steps
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.tuning import last_true
from gadus.policy.rules.rule import Variants

POINTS = 241
NUDGE, YEARS = 0.005, 120
"""Stability is tested from stocks this share above and below a crossing, over so many years."""

_last_true = partial(last_true, points=200, rounds=3)


class Curve:
    """The steady states of one draw, along a position x from no fishing to no stock or to the ceiling on F.

    x is F, up to the F above which the stock dies out. At that F, recruitment is in proportion to the
    stock, so any smaller stock is steady too. Larger values of x scale the stock down.
    """

    def __init__(self, fishery: AgeStructuredFishery, ceiling: float) -> None:
        self.fishery, self.ceiling, self.highest = fishery, ceiling, ceiling

        def survives(F: Array) -> Any:
            return steady_state(fishery, F[:, None])["biomass"][:, 0] != 0

        self.crashes = not survives(np.array([ceiling]))[0]
        if self.crashes:
            self.highest = _last_true(survives, 0, ceiling)
        self.x = self.highest * np.linspace(0, 1, POINTS) ** 1.5
        if self.crashes:
            self.x = np.append(self.x, self.highest + np.linspace(0.02, 0.99, 50))

    def at(self, x: Array) -> tuple[dict[str, Array], Array, Array]:
        """Stocks, catch and F by position; and numbers and condition by (age, position)."""
        F, scale = np.minimum(x, self.highest)[:, None], 1 - np.maximum(x - self.highest, 0)
        state, (numbers, condition, crowded) = steady_state(self.fishery, F), steady_at_age(self.fishery, F)
        totals = {name: state[name][:, 0] * scale for name in TOTALS}
        return totals | {"fishing": F[:, 0]}, numbers[..., 0] * scale, (condition * crowded)[..., 0]

    def tac(self, rule: Variants, x: Array, *, rounds: int = 1) -> Array:
        """The rule's TAC in these states. With more rounds, a smoothed rule converges to its TAC."""
        stock, (state, numbers, factor) = self.fishery.stock, self.at(x)
        mass = numbers * factor * self.fishery.weights[-1].reshape(-1, 1)

        def catch_at(f: Any) -> Array:
            at_age, M = self.fishery.selectivity.reshape(-1, 1) * np.ravel(f), self.fishery.mortality
            return (mass * share_caught(at_age, M)).sum(axis=0)[None]

        biomass, ssb, tac = (state[name][None] for name in ("fishable", "biomass", "catch"))
        seen = Stock(biomass, ssb, catch_at).seen() | {"last_biomass": biomass, "last_ssb": ssb}
        decide = rule.decider(np.arange(len(x)))
        for _ in range(rounds):
            tac = decide(seen | {"last_tac": tac, "last_catch": tac, "year": stock.start.year + YEARS}, YEARS)
        return tac[0]

    def roots(self, rule: Variants) -> list[float]:
        def wants_more(x: Array) -> Any:
            return self.tac(rule, x) > self.at(x)[0]["catch"]

        def wants_no_more(x: Array) -> Any:
            return ~wants_more(x)

        more = wants_more(self.x)
        roots = [] if more[0] else [0.0]
        for i in np.flatnonzero(more[1:] != more[:-1]):
            roots.append(_last_true(wants_more if more[i] else wants_no_more, *self.x[i : i + 2]))
        held = more[-1] and not self.crashes  # by the fleet's ceiling on F
        return [*roots, self.ceiling] if held else roots

    def is_stable(self, rule: Variants, x: float) -> bool:
        stock, (totals, numbers, factor) = self.fishery.stock, self.at(np.array([x]))
        state, usual = {name: value.item() for name, value in totals.items()}, stock.schedule
        schedule = Schedule(usual.weight * factor[:, 0], usual.stock_weight * factor[:, 0], usual.maturity)
        ssb, immature = (np.full(max(stock.lag, 1), state[name]) for name in ("biomass", "immature"))
        start = Start(
            stock.start.year, numbers[:, 0], schedule, state["catch"], ssb, immature, fishing=state["fishing"]
        )
        nudged = self.fishery.take([0, 0])
        values = {
            name: value for name, value in nudged.values.items() if name not in (*TODAY, RECENT_RECRUITS)
        }
        values["start_scale"] = 1 + NUDGE * np.array([-1.0, 1.0])
        nudged = replace(nudged, stock=replace(stock, start=start), values=values, deviation_year=None)
        model = model_without_noise(nudged, YEARS, self.ceiling)
        records = (record for record, _ in steps(model, rule.in_later_years(), model.start(1)))
        away = [np.abs(record["biomass"] / state["biomass"] - 1).max() for record in records]
        early, late = max(away[: YEARS // 3]), max(away[-YEARS // 3 :])
        return bool(late < min(0.95 * early, 10 * NUDGE))


def crossings(fishery: AgeStructuredFishery, rules: Sequence[Variants], ceiling: float) -> xr.Dataset:
    """For one draw and rules of one variant each: the curve, each rule along it, and their crossings."""
    curve = Curve(fishery, ceiling)
    found = [(rule, root) for rule in rules for root in curve.roots(rule)]
    along, met = curve.at(curve.x)[0], curve.at(np.array([root for _, root in found]))[0]
    variables: dict[str, Any] = {
        "steady_tac": (
            ("variant", "point"),
            [curve.tac(rule, curve.x, rounds=40) for rule in rules],
            "The rule's TAC",
            STOCK,
        ),
        "crossing_f": ("crossing", met["fishing"], "F at the crossing", "1/year"),
        "crossing_rule": (
            "crossing",
            np.array([rule.labels[0] for rule, _ in found], dtype=str),
            "Rule",
            "1",
        ),
        "stable": (
            "crossing",
            np.array([curve.is_stable(*crossing) for crossing in found], dtype=int),
            "Stable",
            "1",
        ),
    }
    for name, text in {"biomass": "Spawning stock", "fishable": "Fishable stock", "catch": "Catch"}.items():
        variables[f"steady_{name}"] = ("point", along[name], f"{text} in the steady state", STOCK)
        variables[f"crossing_{name}"] = ("crossing", met[name], f"{text} at the crossing", STOCK)
    return xr.Dataset(
        {
            name: (dims, x, {"long_name": text, "units": unit})
            for name, (dims, x, text, unit) in variables.items()
        },
        {"variant": [rule.labels[0] for rule in rules]},
    )
