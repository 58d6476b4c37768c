"""Tune one parameter of a rule to a stated probability, as the tuna commissions do.

This runs in the study's own loop, with its refits and its weighted operating models, on other draws and noise
than those that the rule is then judged on.
"""

from dataclasses import replace

import numpy as np

from gadus.core.checks import Check
from gadus.core.types import Array
from gadus.policy.mse.scenario_tables import weighted
from gadus.policy.mse.trials import Trials
from gadus.policy.mse.tuning import Bounds
from gadus.policy.rules.rule import TuningGoal, Variants

FIRST_POINTS, MOST_STEPS = 5, 8
CLOSE_ENOUGH = 0.003


def tune_to(trials: Trials, rule: Variants, bounds: Bounds, goal: TuningGoal) -> tuple[Variants, Check]:
    """Of several values that meet the goal, that with the highest catch. If none does, the nearest."""
    ((name, (low, high)),) = bounds.items()
    aim, variable = (goal.below_blim or 0.0, "p_below") if goal.green is None else (goal.green, "p_green")
    first, last = goal.years or (1, trials.models.settings.years)
    weights = trials.weights or {trials.base: 1.0}

    def with_values(points: Array) -> Variants:
        others = {key: np.repeat(value, len(points)) for key, value in rule.values.items()}
        return replace(rule, values=others | {name: points})

    def misses(points: Array) -> tuple[Array, Array]:
        each = replace(with_values(points), swept=(name,))
        cube = weighted(trials.run([each], only=list(weights), tuning=True), weights)
        chance = cube[variable].isel(year=slice(first - 1, last)).mean("year")
        return chance.values - aim, cube["mean_catch"].mean("draw").values

    points = np.linspace(low, high, FIRST_POINTS)
    miss, catch = misses(points)
    tried = dict(zip(points.tolist(), miss.tolist(), strict=True))
    crossings = np.flatnonzero(miss[:-1] * miss[1:] <= 0)
    if crossings.size:
        at = crossings[np.argmax(catch[crossings] + catch[crossings + 1])]
        tried = {point: tried[point] for point in points[at : at + 2].tolist()}
        left, right = tried
        for _ in range(MOST_STEPS):
            if min(map(abs, tried.values())) <= CLOSE_ENOUGH:
                break
            share = np.clip(tried[left] / (tried[left] - tried[right]), 0.15, 0.85)
            point = float(left + share * (right - left))
            tried[point] = float(misses(np.array([point]))[0][0])
            left, right = (point, right) if tried[point] * tried[left] > 0 else (left, point)
    best = min(tried, key=lambda point: abs(tried[point]))
    event = "a stock below Blim" if goal.green is None else "the Kobe green"
    finding = (
        f"With {name} = {best:.4g}, the rule '{rule.name}' has a {aim + tried[best]:.1%} chance of {event} "
        f"in years {first}–{last}, where it was tuned. The goal is {aim:.1%}."
    )
    met = crossings.size and abs(tried[best]) <= 5 * CLOSE_ENOUGH
    check = Check(
        f"Tuning of {rule.name}", "pass" if met else "warn", finding, f"Widen the bounds of {name}."
    )
    return with_values(np.array([best])), check
