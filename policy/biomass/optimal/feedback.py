"""The optimal feedback rule of every draw, as a cube."""

import itertools
from collections.abc import Collection
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, Status
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.problem import (
    MORATORIUM,
    PULSE,
    RESIDUAL,
    TARGET,
    TARGET_VALUE,
    ControlProblem,
    Solution,
)
from gadus.policy.biomass.optimal.rule_features import features
from gadus.policy.compute import parallel
from gadus.policy.feedback_cube import convergence_check, described
from gadus.policy.sweeps import candidate_names

CHUNK = 125
FEW = 50
"""With no more draws than this, fine grids are fast enough to be the default."""


def shared_grid(fishery: Fishery, nodes: int | None = None) -> Array:
    """One grid of stock sizes for all draws. The more K varies, the denser the grid is at small stocks."""
    K = fishery["K"]
    seen = float(fishery.draws["biomass"].quantile(0.999)) if "biomass" in fishery.draws else 0.0
    top = max(1.25 * K.max(), 1.01 * seen)
    power = max(1.0, np.log(np.quantile(K, 0.01) / top) / np.log(0.45))
    nodes = nodes or fishery.policy.nodes or (1000 if len(fishery) <= FEW else 200)
    return top * (np.arange(1, nodes + 1) / nodes) ** power


def _solve_chunk(
    fishery: Fishery, grid: Array, method: str, nodes: int, piece: tuple[float, int]
) -> dict[str, Any]:
    discount, first = piece
    discount *= discount > 1e-12  # dividing by a smaller one would overflow, or lose every digit
    rows = min(CHUNK, len(fishery) - first)
    solution = Solution(np.empty((rows, len(grid))), np.empty((rows, len(grid))), np.zeros((rows, 5)))
    noise = fishery["process_sd"] * fishery.policy.noise
    growth, cap = fishery.growth.handles, fishery.policy.rate_limit
    problem = ControlProblem(growth, fishery.economies, fishery["K"], noise, discount, cap, grid, nodes)
    solver = import_module(f"gadus.policy.biomass.optimal.{method}")
    solver.solve(problem, solution, first)
    harvest, value, scalars = solution
    if discount == 0:
        value -= scalars[:, TARGET_VALUE, None]
    found = features(problem, solution, first, annual=fishery.policy.time == "annual")
    K, target, moratorium = problem.K[first : first + rows], scalars[:, TARGET], scalars[:, MORATORIUM]
    fished_out = target < 0.01 * K
    return {
        "harvest": harvest,
        "value": value,
        "shadow_price": found.shadow_price,
        "residual": scalars[:, RESIDUAL],
        "solved": (scalars[:, RESIDUAL] < solver.TOLERANCE) & found.finite,
        "pulse": scalars[:, PULSE] > 0,
        "target_biomass": target,
        "target_harvest": found.target_harvest,
        # At a stock so close to 0, a harvest rounds to 0 even where the optimum never closes the fishery.
        "moratorium": np.where(moratorium > 0.002 * K, moratorium, 0.0),
        "capped_from": found.capped_from,
        "fish_out_below": found.fish_out_below,
        "fished_out": fished_out,
        "never_pays": ~fished_out & (moratorium > 0.995 * K),
    }


def solve_rules(
    fishery: Fishery,
    *,
    grid: Array | None = None,
    method: str | None = None,
    nodes: int | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Each draw's optimal rule over (discount, draw, biomass), with its target and other levels by draw.

    `method` and `nodes` override the choice of solver and the size of its own grid.
    """
    policy = fishery.policy
    grid = shared_grid(fishery) if grid is None else grid
    noisy = policy.noise and fishery["process_sd"].any()
    method = method or ("annual" if policy.time == "annual" else "diffusion" if noisy else "continuous")
    few = len(fishery) <= FEW
    nodes = nodes or {"annual": 400 if few else 72, "diffusion": 4000 if few else 300}.get(method, 0)
    _ = fishery.growth.handles, fishery.economies  # compiled once, before the threads start
    pieces = list(itertools.product(policy.discount, range(0, len(fishery), CHUNK)))
    work = partial(_solve_chunk, fishery, grid, method, nodes)
    parts = list(parallel.each(work, pieces, task="Solving the feedback rules", progress=progress))
    return described(parts, policy.discount, fishery.draws["draw"].values, grid)


def solve_sweep(fishery: Fishery, *, taken: Collection[str] = (), progress: Progress = silent) -> xr.Dataset:
    """`solve_rules`, with a further dimension for each key of `[policy] sweep`.

    The dimension has the name of its key, followed by a number if the cube uses that name or it is `taken`.
    """
    sweep = fishery.policy.sweep
    cases = []
    for combination in itertools.product(*sweep.values()):
        case = fishery
        for key, value in zip(sweep, combination, strict=True):
            case = case.with_value(key, value)
        cases.append(case)
    grid = max((shared_grid(case) for case in cases), key=lambda points: points[-1])
    cubes = [solve_rules(case, grid=grid, progress=progress) for case in cases]
    for key, values in reversed(sweep.items()):
        used = {*taken, *cubes[0].variables, *(sweep.keys() - {key})}
        dim = next(name for name in candidate_names(key) if name not in used)
        along = xr.DataArray(values, dims=dim, name=dim, attrs={"long_name": key, "units": "the parameter's"})
        cubes = [xr.concat(cubes[i : i + len(values)], along) for i in range(0, len(cubes), len(values))]
    return cubes[0]


def solver_checks(cube: xr.Dataset) -> list[Check]:
    """Whether every draw was solved, and what is unusual about the rules."""
    checks, total = [convergence_check("feedback solver", cube.solved)], cube.solved.size
    notes = {
        "Fishing out": (
            cube.fished_out,
            "fishing the stock out is optimal",
            "The stock grows more slowly than money is discounted. Keep the cap on risk, or lower "
            "the discount rate.",
        ),
        "Fishery that never pays": (
            cube.never_pays,
            "fishing never pays",
            "Check that prices and costs are in matching units.",
        ),
        "Cap on the harvest": (
            cube.capped_from.notnull(),
            "the optimal harvest reaches its cap at a stock below K",
            "At large stocks the rule is then the cap, [policy] max_rate, and not an interior optimum.",
        ),
        "Pulse fishing": (
            cube.pulse,
            "fishing in pulses would earn more than any steady catch",
            "Cost rises less than the catch, or demand flattens at large catches. Check both.",
        ),
    }
    for name, (flags, what, remedy) in notes.items():
        if count := int(flags.sum()):
            status: Status = "warn" if count >= 0.01 * total else "pass"
            checks.append(Check(name, status, f"In {count:,} of {total:,} cases {what}.", remedy))
    return checks
