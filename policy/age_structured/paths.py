"""Optimal paths of yearly fishing mortality, in the model without noise.

A path has a free F in each year of the adjustment period except the last, and then one long-run F. The first
objectives choose all of these to maximise discounted profit. With no prices they maximise the square root of
yield, because yield itself is greatest when the stock is fished out every few years. The other objectives
keep that long-run F, and choose only the adjustment. They maximise Σ e^(−δt) u(y_t) over its years, with y
the value added and u a CRRA utility, and must reach the long-run exploitable stock in its last year.
While they rebuild a stock, F never falls from one year to the next. Without that limit, the best path fishes
hard in mid-course and then cuts the catch, to meet the condition in the last year.

An augmented Lagrangian enforces the constraint on the last year.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.age_structured.fishery import LOW_INCOME, AgeStructuredFishery
from gadus.policy.age_structured.kernels import EXPLOITABLE
from gadus.policy.age_structured.newton import Search, maximise
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.steady import steady_state
from gadus.policy.age_structured.system import LABELS
from gadus.policy.fleets import LAST_YEARS, Objective, add_utility, year_weights
from gadus.policy.mse.metrics import MONEY, STOCK

SETTLING = 40
"""Years that are simulated at the long-run F."""
TOLERANCE = 1e-5
"""On the predicted gain of one more Newton step, in yearly incomes at MSY. A slope is not 0 at a kink."""
ARRIVAL = 0.005
"""The share by which a path may miss its long-run stock at the end of the adjustment."""
_SEARCH = Search(difference=1e-4, reach=0.25, tolerance=TOLERANCE / 100, rounds=40, halvings=13, floor=1e-4)
_PENALTY = 100.0


@dataclass(frozen=True)
class Goal:
    name: str
    objective: Objective
    adjusts: bool = False
    """Whether it keeps the long-run F of the last goal that does not."""


def goals(fishery: AgeStructuredFishery, sigmas: Sequence[float]) -> list[Goal]:
    """The objectives that the fishery's prices allow, and then the utility of income at each of `sigmas`."""
    if fishery.demand is None:
        income, first = "yield", [Goal("yield", Objective("yield", 0.5))]
    else:
        income, first = "value-added", [Goal("profit", Objective("profit", 0))]
        if fishery.other_species:
            first.insert(0, Goal("own profit", Objective("own-profit", 0)))
        first.append(Goal("value added", Objective(income, 0), adjusts=True))
    return [*first, *(Goal(f"utility, σ = {s:g}", Objective(income, s), adjusts=True) for s in sigmas)]


class Projection:
    """The fishery from the advice year on, under given F."""

    def __init__(self, fishery: AgeStructuredFishery, years: int, ceiling: float) -> None:
        self.fishery, self.dynamics = fishery, Population(fishery, years + 1)
        self.first, self.interim = self.dynamics.past_interim(ceiling)

    def records(self, F: Array, years: int) -> list[dict[str, Array]]:
        """F is over (year, variant, draw), and its last value holds in all later years."""
        state, F = self.first.repeated(F.shape[1]), np.ascontiguousarray(F)
        offset = self.interim is not None
        return [self.dynamics.step(state, t + offset, F=F[min(t, len(F) - 1)]) for t in range(years)]

    def value(
        self, records: list[dict[str, Array]], objective: Objective, weights: Array, scale: Array
    ) -> Array:
        total = np.zeros_like(records[0]["catch"])
        for record, weight in zip(records, weights, strict=True):
            earned = self.fishery.fleets.accounts(record)[objective.income]
            add_utility(earned / scale, 1.0, objective.sigma, LOW_INCOME, weight, total)
        return total


def _whole_path(run: Projection, goal: Goal, years: int, ceiling: float) -> tuple[Array, Array]:
    weights = year_weights(years + SETTLING, max(run.fishery.discount, 1e-3), LAST_YEARS)
    scale = np.asarray(run.fishery.scaled(goal.objective).scale * weights.sum() / 20)
    start = np.tile(0.7 * run.fishery.values["fmsy"], (years, 1))
    return maximise(
        lambda F: run.value(run.records(F, len(weights)), goal.objective, weights, scale),
        start,
        ceiling,
        _SEARCH,
    )


def _adjustment(
    run: Projection, goal: Goal, best: Array, ceiling: float, *, rising: bool
) -> tuple[Array, Array, Array]:
    """The path to the steady state of `best`'s last F, its residual, and the share by which it misses."""
    years, last = len(best), best[-1:]
    steady = steady_state(run.fishery, last)
    typical = run.fishery.scaled(goal.objective).scale
    scale = np.maximum(run.fishery.fleets.accounts(steady)[goal.objective.income], 0.1 * typical)
    weights = np.exp(-run.fishery.discount * np.arange(years - 1))

    def outcome(F: Array) -> tuple[Array, Array]:
        records = run.records(np.concatenate([F, np.broadcast_to(last, F[:1].shape)]), years)
        value = run.value(records[:-1], goal.objective, weights, scale)
        if goal.objective.sigma > 1:  # the certainty equivalent has the same optimum, and is near 1 in size
            value = (
                np.log(weights.sum() + (1 - goal.objective.sigma) * value)
                / (1 - goal.objective.sigma)
                * years
            )
        miss = records[-1]["exploitable"] / np.maximum(steady["exploitable"], 1e-300) - 1
        return value, np.where(steady["exploitable"] > 0, miss, 0)

    x = np.tile(last, (years - 1, 1))
    price, penalty = np.zeros(best.shape[1]), np.full(best.shape[1], _PENALTY)
    # A stock is rebuilt if it is below its long-run size, and the long-run F would leave it short of that.
    below = run.first.totals[EXPLOITABLE] < steady["exploitable"]
    rises = (rising & below & (outcome(x[:, None])[1] < 0))[0]
    x, top = np.where(rises, 1.0, 0.7 * x), np.where(rises, 1.0, ceiling)

    def fishing(x: Array) -> Array:
        """Where F rises, x is each year's F over the next year's. Elsewhere it is F."""
        return np.where(rises, last * np.cumprod(x[::-1], axis=0)[::-1], x)

    def lagrangian(x: Array) -> Array:
        value, miss = outcome(fishing(x))
        return value + price * miss - penalty / 2 * miss**2

    for _ in range(6):
        x, residual = maximise(lagrangian, x, top, _SEARCH)
        F = fishing(x)
        miss = outcome(F[:, None])[1][0]
        if np.abs(miss).max() < ARRIVAL / 10:
            break
        price = price - penalty * miss
        penalty = penalty * np.where(np.abs(miss) > ARRIVAL / 10, 3, 1)
    return np.vstack([F, last]), residual, miss


def optimal_paths(
    fishery: AgeStructuredFishery,
    *,
    adjustment: int,
    years: int,
    ceiling: float,
    sigmas: Sequence[float] = (),
    rising: bool = True,
    progress: Progress = silent,
) -> xr.Dataset:
    """Paths over (objective, draw, year) from the start year on; present values and residuals by draw.

    Present values are dated at the advice year, and go on for ever.
    Without `rising`, F may also fall while a stock is rebuilt.
    """
    span = max(adjustment + SETTLING, years)
    run, parts, chosen = Projection(fishery, span, ceiling), [], goals(fishery, sigmas)
    for done, goal in enumerate(chosen):
        progress("Solving optimal paths", done / len(chosen))
        if not goal.adjusts:
            best, residual = _whole_path(run, goal, adjustment, ceiling)
            F, miss = best, 0 * residual
        else:
            F, residual, miss = _adjustment(run, goal, best, ceiling, rising=rising)
        part = _described(run, F, span, years)
        part["residual"] = (
            "draw",
            residual,
            {"long_name": "Gain that a further step promises", "units": "1"},
        )
        part["miss"] = ("draw", miss, {"long_name": "Miss of the long-run stock at arrival", "units": "1"})
        part["converged"] = (
            "draw",
            1 * (residual < TOLERANCE),
            {"long_name": "Converged", "units": "1"},
        )
        parts.append(part.expand_dims(objective=[goal.name]))
    progress("Solving optimal paths", 1)
    return xr.concat(parts, "objective")


def _described(run: Projection, F: Array, span: int, years: int) -> xr.Dataset:
    fishery = run.fishery
    records = ([run.interim] if run.interim else []) + run.records(F[:, None], span)
    records = [record | fishery.fleets.all_incomes(record) for record in records]
    paths = {name: np.array([record[name][0] for record in records]).T for name in records[0]}
    shown = years + (run.interim is not None)
    labels = LABELS | {
        "profit": ("Profit", MONEY),
        "exploitable": ("Exploitable stock", STOCK),
        "own-profit": ("Profit of the stock alone", MONEY),
    }
    variables: dict[str, tuple] = {
        {"biomass": "ssb"}.get(name, name.replace("-", "_")): (
            ("draw", "year"),
            path[:, :shown],
            dict(zip(("long_name", "units"), labels[name], strict=True)),
        )
        for name, path in paths.items()
        if name in labels
    }
    weights = year_weights(span, fishery.discount, LAST_YEARS)
    for name in ("own-profit", "profit", "value-added") if fishery.demand else ():
        attrs = {"long_name": f"Present value of {name.replace('-', ' ')}", "units": MONEY}
        variables[f"pv_{name.replace('-', '_')}"] = ("draw", paths[name][:, -span:] @ weights, attrs)
    return xr.Dataset(variables, {"draw": fishery.draws, "year": fishery.stock.start.year + np.arange(shown)})
