"""Each draw's best feedback rule: the harvest as a function of its fishable stock.

The best harvest depends on every age, but a manager's rule has one number to go on. So the rule is the
function h(x) with the highest discounted utility, averaged over stocks that start anywhere from very small
to unfished. Each start has the ages that steady fishing would leave, and its own series of noise. h is
piecewise linear, never falls as x rises, and is 0 below its moratorium.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.age_structured import kernels
from gadus.policy.age_structured.fishery import LOW_INCOME, AgeStructuredFishery
from gadus.policy.age_structured.kernels import FISHABLE
from gadus.policy.age_structured.newton import Search, maximise
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.steady import conditions, per_recruit, steady_state, survivors
from gadus.policy.compute import parallel
from gadus.policy.feedback_cube import described
from gadus.policy.fleets import Objective, add_utility, year_weights

KNOTS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.62, 0.78, 1.0, 1.25])
STARTS = np.array([0.04, 0.1, 0.17, 0.25, 0.34, 0.44, 0.56, 0.7, 0.85, 1.0, 1.25])
"""Both are shares of the draw's unfished stock."""
YEARS, LAST_YEARS = 40, 15
"""After the simulation, the mean income of so many of its last years is taken to continue for ever."""
CHUNK = 10
REPEATS = 12
"""There are so many times more starts at the medians, and if there is only one draw."""
TOLERANCE = 0.01
"""A rule is solved if no change at one knot gains more than this share of a year's income at MSY."""
ATTEMPTS = 6
NODES = 200
HIGHEST_RATE = 0.95
_SEARCH = Search(difference=0.02, reach=0.5, tolerance=TOLERANCE / 10, rounds=4, halvings=4)
_NUDGE = 0.04
_LARGEST = 30.0
"""The bound on a rule's rise between two knots, in multiples of MSY."""


@kernels.kernel
def _tacs(knots: Array, tacs: Array, x: Array) -> Array:
    """`tacs` is over (knot, variant, draw), and x over (variant, draw). The last line is extended."""
    result = np.empty_like(x)
    for v in range(x.shape[0]):
        for d in range(x.shape[1]):
            i = 0
            while i < len(knots) - 2 and x[v, d] > knots[i + 1]:
                i += 1
            share = (x[v, d] - knots[i]) / (knots[i + 1] - knots[i])
            result[v, d] = max(tacs[i, v, d] + share * (tacs[i + 1, v, d] - tacs[i, v, d]), 0.0)
    return result


@dataclass(frozen=True, eq=False)
class RuleProblem:
    """A rule's variables are how far below 0 it starts, and its rise to each further knot, over MSY."""

    fishery: AgeStructuredFishery
    objective: Objective
    ceiling: float
    noise: Noise | None = None
    repeats: int = 1

    @cached_property
    def curve(self) -> dict[str, Array]:
        """Steady states over (F, draw), from no fishing to the ceiling."""
        return steady_state(self.fishery, self.ceiling * np.linspace(0, 1, 121)[:, None] ** 2.5)

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """The unfished stock and MSY. If the stock cannot last, today's stock and a tenth of it."""
        today = np.nansum(self.fishery.stock.start.numbers * self.fishery.stock.schedule.weight)
        unfished, msy = self.curve["fishable"][0], self.curve["catch"].max(axis=0)
        return np.where(msy > 0, unfished, today), np.where(msy > 0, msy, 0.1 * today)

    def harvest(self, variables: Array, x: Array) -> Array:
        """At stocks over (anything, draw)."""
        tacs = np.repeat(self._levels(variables[:, None]), len(x), axis=1)
        return _tacs(KNOTS, tacs, np.ascontiguousarray(x / self.units[0]))

    def _levels(self, variables: Array) -> Array:
        return (np.cumsum(variables, axis=0) - 2 * variables[:1]) * self.units[1]

    @cached_property
    def _starts(self) -> tuple[Population, Any, int]:
        """The simulation of every start of every draw, its first state, and its first year."""
        curve, count = self.curve, len(self.fishery.draws)
        levels = np.quantile(STARTS, np.linspace(0, 1, len(STARTS) * self.repeats))[:, None] * self.units[0]
        # For a start below every steady state, F is held at Fcrash.
        reached = (np.minimum.accumulate(curve["fishable"])[:, None] > levels).sum(axis=0)
        F = curve["fishing"][np.minimum(reached, len(curve["fishing"]) - 1), np.arange(count)].T.ravel()
        each = self.fishery.take(np.repeat(np.arange(count), len(levels)))
        each, condition = replace(each, deviation_year=None), conditions(each)[:, 0, 0]
        numbers = survivors(each, F)[0] * levels.T.ravel() / per_recruit(each, F, condition)[FISHABLE]
        first = len(each.stock.start.recruits) + 1  # the first year whose recruits are not known today
        dynamics = Population(each, first + YEARS, self.noise)
        return dynamics, dynamics.at(numbers, condition, F, first), first

    def value(self, variables: Array) -> Array:
        """From (variable, variant, draw) to the mean discounted utility, in yearly incomes at MSY."""
        dynamics, start, first = self._starts
        each, starts = dynamics.fishery, len(STARTS) * self.repeats
        tacs, state = np.repeat(self._levels(variables), starts, axis=2), start.repeated(variables.shape[1])
        per_unfished, total = np.repeat(1 / self.units[0], starts), np.zeros(tacs.shape[1:])
        scale = np.repeat(self.fishery.income_scales(self.objective, self.units[1]), starts)
        weights = year_weights(YEARS, max(each.discount, 1e-3), LAST_YEARS)
        for t, weight in enumerate(weights * 20 / weights.sum(), start=first):
            tac = _tacs(KNOTS, tacs, state.totals[FISHABLE] * per_unfished)
            earned = each.fleets.accounts(dynamics.step(state, t, tac=tac, F=self.ceiling))[
                self.objective.income
            ]
            add_utility(earned / scale, 1.0, self.objective.sigma, LOW_INCOME, weight, total)
        return total.reshape(len(total), -1, starts).mean(axis=2)

    def solve(self, guess: Array | None = None) -> tuple[Array, Array]:
        """The best variables by draw, and what the last step gained. `guess` is a rule to start from."""
        lines = [
            np.append(slope * opens, slope * np.diff(KNOTS))
            for slope in (0.5, 1.5, 3, 6)
            for opens in (0.01, 0.15, 0.35, 0.6)
        ]
        guesses = np.array(lines + ([] if guess is None else [guess])).T
        values = self.value(np.repeat(guesses[:, :, None], len(self.fishery.draws), axis=2))
        variables = guesses[:, values.argmax(axis=0)]
        for attempt in range(ATTEMPTS):
            variables, gain = self._nudged(maximise(self.value, variables, _LARGEST, _SEARCH)[0])
            for _ in range(attempt):
                variables, gain = self._nudged(variables)
            if gain.max() < TOLERANCE / (10 if guess is None else 2):
                break
        return variables, gain

    def _nudged(self, variables: Array) -> tuple[Array, Array]:
        """The best rule that differs at one knot, and its gain. Newton's method can stop short at a kink."""
        levels = np.cumsum(variables, axis=0) - 2 * variables[0]
        tried = [levels]
        for k, knot in enumerate(levels):
            for level in (knot - _NUDGE, knot + _NUDGE, np.maximum(knot + 3 * _NUDGE, 0)):
                below = np.arange(len(KNOTS))[:, None] < k
                moved = np.where(below, np.minimum(levels, level), np.maximum(levels, level))
                moved[k] = level
                moved[0] = np.minimum(moved[0], 0)
                tried.append(moved)
        rules = np.diff(np.stack(tried, axis=1), axis=0, prepend=0)
        rules[0] *= -1
        values = self.value(rules)
        best = rules[:, np.nan_to_num(values, nan=-np.inf).argmax(axis=0), np.arange(variables.shape[1])]
        return best, values.max(axis=0) - values[0]

    def features(self, variables: Array, grid: Array) -> dict[str, Array]:
        """The rule on the grid, where it settles without noise, and where it opens the fishery."""
        x, catch, each = self.curve["fishable"], self.curve["catch"], np.arange(variables.shape[1])
        surplus = catch - self.harvest(variables, x)
        settles = (surplus >= 0) & (x > 0)
        i = np.where(settles.any(axis=0), settles.argmax(axis=0), len(x) - 1)
        before = np.maximum(i - 1, 0)
        gap = np.maximum(surplus[i, each] - surplus[before, each], 1e-300)
        back = np.where(settles.any(axis=0) & (i > 0), surplus[i, each] / gap, 0.0)
        target, taken = (y[i, each] + back * (y[before, each] - y[i, each]) for y in (x, catch))
        fine = np.linspace(0, 1, 1001)[:, None] * self.units[0]
        moratorium = np.where(self.harvest(variables, fine) <= 0, fine, 0).max(axis=0)
        harvest = self.harvest(variables, grid[:, None] + 0 * each).T
        return {
            "harvest": np.minimum(harvest, HIGHEST_RATE * grid),
            "target_biomass": target,
            "target_harvest": taken,
            # Below the smallest start no stock has tried the rule, so a closure there tells nothing.
            "moratorium": np.where(moratorium > 1.25 * STARTS[0] * self.units[0], moratorium, 0.0),
        }


def _solve_chunk(problem: RuleProblem, guess: Array, grid: Array, first: int) -> dict[str, Any]:
    noise = problem.noise and replace(problem.noise, purpose=f"feedback {first}")
    some = replace(problem, fishery=problem.fishery.take(slice(first, first + CHUNK)), noise=noise)
    variables, gain = some.solve(guess)
    return some.features(variables, grid) | {"solved": gain < TOLERANCE}


def feedback_rules(
    fishery: AgeStructuredFishery,
    central: AgeStructuredFishery,
    objective: Objective,
    *,
    discounts: Sequence[float],
    ceiling: float,
    noise: Noise | None,
    reach: float = 0.0,
    grid: Array | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """The rules over (discount, draw, biomass), and `plug_in`, the rule of the one draw of `central`.

    The grid of stocks covers the draws' unfished stocks, and at least `reach`.
    """
    if grid is None:
        unfished = RuleProblem(fishery, objective, ceiling).units[0]
        top = max(1.25 * float(np.quantile(unfished, 0.9)), 1.01 * reach)
        grid = top * (np.arange(1, NODES + 1) / NODES) ** 1.5
    found: list[dict[str, Any]] = []
    plug_in = []
    for discount in discounts:
        middle = RuleProblem(replace(central, discount=discount), objective, ceiling, noise, REPEATS)
        guess = middle.solve()[0]
        plug_in.append(middle.features(guess, grid)["harvest"][0])
        own_repeats = REPEATS if len(fishery.draws) == 1 else 1
        every = replace(middle, fishery=replace(fishery, discount=discount), repeats=own_repeats)
        work, pieces = partial(_solve_chunk, every, guess[:, 0], grid), range(0, len(fishery.draws), CHUNK)
        found += parallel.each(work, pieces, task="Solving the feedback rules", progress=progress)
    cube = described(found, discounts, fishery.draws, grid, stock="Fishable stock")
    about = cube["harvest"].attrs | {"long_name": "Optimal harvest at the posterior medians"}
    return cube.assign(plug_in=(("discount", "biomass"), plug_in, about))
