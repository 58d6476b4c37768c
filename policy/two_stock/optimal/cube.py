"""The optimal rules of many draws, as a cube over (discount, draw, prey, predator)."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.models.two_stock import CEILING, ROLES, Pair
from gadus.policy.compute.gathering import Variables, gathered
from gadus.policy.feedback_cube import convergence_check
from gadus.policy.mse.metrics import STOCK
from gadus.policy.two_stock.optimal.paths import MAX_EQUILIBRIA, Basins, Flow
from gadus.policy.two_stock.optimal.solver import TwoStockProblem
from gadus.policy.two_stock.optimal.tables import stock_grid
from gadus.policy.two_stock.settings import TwoStockPolicy

Grids = tuple[Array, Array]

PATH_YEARS = 60
CHUNK = 4
"""Draws in one piece of work."""
_GRID, _END, _PATH = ("prey", "predator"), ("equilibrium",), ("time",)
_VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "value": (_GRID, "Value of both fisheries", "objective"),
    "prey_harvest": (_GRID, "Optimal harvest of the prey", STOCK),
    "predator_harvest": (_GRID, "Optimal harvest of the predator", STOCK),
    "basin": (_GRID, "The equilibrium that these stocks end at; -1 if it is not listed", "1"),
    "loses_prey": (_GRID, "The optimal path from these stocks loses the prey", "1"),
    "equilibrium_prey": (_END, "Prey at each equilibrium, or its mean over a cycle", STOCK),
    "equilibrium_predator": (_END, "Predator at each equilibrium, or its mean over a cycle", STOCK),
    "equilibrium_prey_harvest": (_END, "Harvest of the prey at each equilibrium", STOCK),
    "equilibrium_predator_harvest": (_END, "Harvest of the predator at each equilibrium", STOCK),
    "settled": (_END, "A point, and not a cycle", "1"),
    "path_prey": (_PATH, "Prey on the optimal path from today's stocks, without noise", STOCK),
    "path_predator": (_PATH, "Predator on that path", STOCK),
    "path_prey_harvest": (_PATH, "Harvest of the prey on that path", STOCK),
    "path_predator_harvest": (_PATH, "Harvest of the predator on that path", STOCK),
    "reached": ((), "The equilibrium that today's stocks end at", "1"),
    "prey_lost": ((), "The optimal path from today's stocks loses the prey", "1"),
    "residual": ((), "Bound on the solver's error, as a share of the largest value", "1"),
    "solved": ((), "The solver converged", "1"),
}
_STATE = ("prey", "predator", "prey_harvest", "predator_harvest")


def rows(draws: xr.Dataset) -> list[dict[str, float]]:
    """Each draw's parameters, as numbers."""
    names = [str(name) for name, variable in draws.data_vars.items() if variable.dims == ("draw",)]
    table = np.array([draws[name].values for name in names], dtype=float).T
    return [dict(zip(names, row, strict=True)) for row in table.tolist()]


def shared_grids(
    formulas: Pair, draws: xr.Dataset, nodes: int, *, seen: tuple[float, float] = (0, 0)
) -> Grids:
    """Grids that hold the stocks `seen`, today's, and what each could grow to in 95% of the draws."""
    values = {name: draws[name].values for name in draws.data_vars}
    grids = []
    for stock, other, largest in zip(formulas.stocks, reversed(ROLES), seen, strict=True):
        K = values[f"{stock.role}_K"]
        x = K * np.linspace(1, CEILING, 61)[:, None]
        with np.errstate(all="ignore"):
            grows = stock.surplus(x, values[f"{other}_K"], values) > 0
        reach = np.maximum(np.where(grows, x, K).max(axis=0), values[f"{stock.role}_start"])
        grids.append(stock_grid(1.15 * max(float(np.quantile(reach, 0.95)), largest), nodes))
    return grids[0], grids[1]


@dataclass(frozen=True)
class _Work:
    formulas: Pair
    grids: Grids
    policy: TwoStockPolicy

    def problem(self, values: dict[str, float]) -> TwoStockProblem:
        policy = self.policy
        return TwoStockProblem(
            self.formulas, values, self.grids, time=policy.time, noise=policy.noise, max_rate=policy.max_rate
        )

    def __call__(self, draws: list[dict[str, float]]) -> Variables:
        problems = map(self.problem, draws)
        solved = [[_described(problem, rate) for rate in self.policy.discount] for problem in problems]
        return {
            name: (("draw", "discount", *dims), np.array([[case[name] for case in draw] for draw in solved]))
            for name, (dims, *_) in _VARIABLES.items()
        }


def _described(problem: TwoStockProblem, discount: float) -> dict[str, Any]:
    solution, times = problem.solve(discount), np.arange(PATH_YEARS + 1.0)
    if np.isfinite(solution.harvest).all():
        flow, start = Flow.of(problem, solution.harvest), tuple(problem.values[f"{r}_start"] for r in ROLES)
        basins, path = flow.basins(start), flow.path(start, times)
    else:
        basins = Basins(np.zeros((0, 4)), np.zeros(0, bool), np.full(solution.value.shape, -1, np.int8), -1)
        path = np.full((4, times.size), np.nan)
    unused = MAX_EQUILIBRIA - len(basins.equilibria)
    ends = np.pad(basins.equilibria, ((0, unused), (0, 0)), constant_values=np.nan).T
    return {
        "value": solution.value.astype(np.float32),
        "prey_harvest": solution.harvest[0].astype(np.float32),
        "predator_harvest": solution.harvest[1].astype(np.float32),
        "basin": basins.basin,
        "loses_prey": basins.loses_prey[basins.basin],
        "settled": np.pad(basins.settled, (0, unused)),
        "reached": basins.reached,
        "prey_lost": basins.loses_prey[basins.reached],
        "residual": solution.residual,
        "solved": solution.converged,
        **{f"equilibrium_{name}": end for name, end in zip(_STATE, ends, strict=True)},
        **{f"path_{name}": series for name, series in zip(_STATE, path, strict=True)},
    }


def solve_draws(
    formulas: Pair, draws: xr.Dataset, policy: TwoStockPolicy, grids: Grids, *, progress: Progress = silent
) -> xr.Dataset:
    """Solve each draw, whose stocks today are `prey_start` and `predator_start`.

    On a cluster each draw's surfaces stay there, as Dask arrays chunked by draw.
    """
    each, task = rows(draws), "Solving the two-stock rules"
    pieces = [each[first : first + CHUNK] for first in range(0, len(each), CHUNK)]
    solved = gathered(_Work(formulas, grids, policy), pieces, large=set(_GRID), task=task, progress=progress)
    cube = xr.Dataset(
        coords={
            "discount": ("discount", policy.discount, _about("Continuous discount rate", "1/year")),
            "draw": draws["draw"].values,
            "prey": ("prey", grids[0], _about("Prey stock", STOCK)),
            "predator": ("predator", grids[1], _about("Predator stock", STOCK)),
            "equilibrium": np.arange(MAX_EQUILIBRIA),
            "time": ("time", np.arange(PATH_YEARS + 1), _about("Years from today", "year")),
        }
    )
    for name, (dims, text, unit) in _VARIABLES.items():
        cube[name] = (("discount", "draw", *dims), solved[name][1].swapaxes(0, 1), _about(text, unit))
    count = cube.solved.sum("draw")
    for name, flags, text in (
        ("p_prey_lost", cube.prey_lost, "today's stocks"),
        ("p_loses_prey", cube.loses_prey, "these stocks"),
    ):
        cube[name] = (flags & cube.solved).sum("draw").compute() / count.where(count > 0)
        cube[name].attrs = _about(f"Share of solved draws whose optimal path from {text} loses the prey", "1")
    return cube


def _about(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def portrait(formulas: Pair, central: xr.Dataset, policy: TwoStockPolicy, cube: xr.Dataset) -> xr.DataArray:
    """Paths under one draw's solved `cube`, from a lattice of starting stocks."""
    grids = cube.prey.values, cube.predator.values
    problem = _Work(formulas, grids, policy).problem(rows(central)[0])
    shares = itertools.product((0.03, 0.12, 0.25, 0.45, 0.7, 0.95), (0.15, 0.5, 0.9))
    starts = np.array(list(shares)) * [grids[0][-1], grids[1][-1]]
    times = np.arange(PATH_YEARS + 1.0) if policy.time == "annual" else np.linspace(0, 1, 301) ** 3 * 200
    harvests = np.stack([cube.prey_harvest[:, 0], cube.predator_harvest[:, 0]], axis=1).astype(float)
    paths = [[Flow.of(problem, harvest).path(start, times)[:2] for start in starts] for harvest in harvests]
    about = _about("Optimal paths from a lattice of starting stocks", STOCK)
    return xr.DataArray(np.array(paths), dims=("discount", "start", "role", "step"), attrs=about)


def solver_checks(cube: xr.Dataset, prey: str) -> list[Check]:
    lost = cube.p_prey_lost.fillna(0)
    shares = " and ".join(f"{float(p):.0%} at a discount rate of {float(p.discount):g}" for p in lost)
    beyond = (cube.path_prey > cube.prey[-1]) | (cube.path_predator > cube.predator[-1])
    outside = float(beyond.any("time").mean())
    return [
        convergence_check("two-stock solver", cube.solved),
        Check(
            "Size of the grid",
            "pass" if outside <= 0.05 else "warn",
            f"In {outside:.0%} of cases the optimal path leaves the grid, beyond which the rules are level.",
            "" if outside <= 0.05 else "Narrow the priors on K.",
        ),
        Check(
            "Loss of the prey",
            "pass" if lost.max() <= 0.05 else "warn",
            f"The probability that the optimal policy loses the {prey} from today's stocks is {shares}.",
            "" if lost.max() <= 0.05 else "The optimal rules put no value on the prey's survival as such.",
        ),
    ]
