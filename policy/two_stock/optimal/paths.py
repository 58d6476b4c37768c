"""Where a pair of rules takes the stocks without noise: paths, equilibria and their basins.

Rules are bilinear between nodes. A stock that falls below `LOST` of its grid's top is lost for good.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.models.growth import interaction
from gadus.models.two_stock import ROLES
from gadus.policy.compute.compiled import cached_njit
from gadus.policy.two_stock.optimal.chain import components
from gadus.policy.two_stock.optimal.solver import TwoStockProblem
from gadus.policy.two_stock.optimal.tables import TINY, bilinear, locate

LOST = 1e-4
SPELL, SPELLS = 300, 100
"""A path that keeps moving is a cycle once its mean over `SPELL` years repeats. That mean identifies it."""
MAX_EQUILIBRIA = 8
SAME = 0.02
"""Two end points this close, as a share of the grid, are one equilibrium."""
GROWTH_NODES = 2049

_interaction = njit(interaction)


class Flow(NamedTuple):
    """The closed loop of one draw. `growth` is each stock's own, at even steps up to twice the grid's top."""

    x: Array
    y: Array
    u: Array
    v: Array
    growth: Array
    b: Array
    reach: Array
    annual: bool
    max_rate: float

    @classmethod
    def of(cls, problem: TwoStockProblem, harvest: Array) -> "Flow":
        steps = np.maximum(np.linspace(0, 2, GROWTH_NODES), TINY)
        stocks = zip(problem.formulas.stocks, problem.grids, strict=True)
        growth = np.array([stock.own_growth(steps * grid[-1], problem.values) for stock, grid in stocks])
        growth[:, 0] = 0
        b = np.array([problem.values[f"{role}_b"] for role in ROLES], dtype=float)
        return cls(
            *problem.grids,
            harvest[0],
            harvest[1],
            growth,
            b,
            np.array([stock.reach(problem.values) for stock in problem.formulas.stocks], dtype=float),
            problem.time == "annual",
            float(problem.max_rate),
        )

    def path(self, start: tuple[float, float], times: Array) -> Array:
        """x, y, u and v at each of the rising `times`, which are whole years in annual time."""
        return _path(self, float(start[0]), float(start[1]), np.asarray(times, dtype=float))

    def basins(self, start: tuple[float, float]) -> "Basins":
        ahead = _cells_ahead(self)
        downstream_first, _ = components(ahead, np.ones(ahead.shape))
        ends, basin, reached = _basins(self, float(start[0]), float(start[1]), downstream_first)
        order = np.lexsort([-ends[:, 1], -ends[:, 0], ends[:, 0] == 0, ends[:, 1] == 0])
        rank = np.append(np.argsort(order), -1).astype(np.int8)
        return Basins(ends[order, :4], ends[order, 4] > 0, rank[basin], int(rank[reached]))


@dataclass(frozen=True)
class Basins:
    equilibria: Array
    """x, y, u and v of each: those with both stocks first, then those of the predator alone."""
    settled: NDArray[np.bool_]
    """False for a cycle."""
    basin: NDArray[np.int8]
    """The equilibrium that each node ends at, or −1 past the first `MAX_EQUILIBRIA`."""
    reached: int
    """The same for the starting stocks."""

    @property
    def loses_prey(self) -> NDArray[np.bool_]:
        """By equilibrium, and False for −1."""
        return np.append(self.equilibria[:, 0] == 0, False)


@cached_njit(nogil=True, error_model="numpy")
def _rates(flow: Flow, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Both drifts, both catches, and the longest step that keeps within a cell and stays stable."""
    (i, a), (j, b) = locate(flow.x, x), locate(flow.y, y)
    u, v = bilinear(flow.u, i, a, j, b), bilinear(flow.v, i, a, j, b)
    f, slope_x = _own_growth(flow.growth, 0, x, flow.x[-1])
    g, slope_y = _own_growth(flow.growth, 1, y, flow.y[-1])
    f, g = (
        f + _interaction(x, min(y, flow.reach[0]), flow.b[0]),
        g + _interaction(y, min(x, flow.reach[1]), flow.b[1]),
    )
    if flow.annual:
        u = min(u, flow.max_rate * max(min(x, x + f), 0.0))
        v = min(v, flow.max_rate * max(min(y, y + g), 0.0))
        return f - u, g - v, u, v, 1.0
    across_u = abs(bilinear(flow.u, i, 1.0, j, b) - bilinear(flow.u, i, 0.0, j, b))
    across_v = abs(bilinear(flow.v, i, a, j, 1.0) - bilinear(flow.v, i, a, j, 0.0))
    speed_x = _speed(x, f - u, across_u, flow.x[i + 1] - flow.x[i], slope_x)
    speed_y = _speed(y, g - v, across_v, flow.y[j + 1] - flow.y[j], slope_y)
    return f - u, g - v, u, v, 1 / min(max(speed_x, speed_y, 4.0), 1000.0)


@cached_njit(nogil=True, error_model="numpy")
def _speed(x: float, drift: float, across: float, cell: float, slope: float) -> float:
    """Steps a year, so that none crosses a cell, halves the stock, or overshoots a steep rule."""
    return abs(drift) / min(cell, x / 2) + across / cell + abs(slope) if x > 0 else 0.0


@cached_njit(nogil=True, error_model="numpy")
def _own_growth(growth: Array, s: int, x: float, top: float) -> tuple[float, float]:
    step = 2 * top / (GROWTH_NODES - 1)
    k = min(int(x / step), GROWTH_NODES - 2)
    slope = (growth[s, k + 1] - growth[s, k]) / step
    return growth[s, k] + slope * (x - k * step), slope


@cached_njit(nogil=True, error_model="numpy")
def _step(flow: Flow, x: float, y: float, longest: float) -> tuple[float, float, float]:
    """A year, or one step of the midpoint rule: the new stocks and the time taken."""
    dx, dy, _, _, dt = _rates(flow, x, y)
    if not flow.annual:
        dt = min(dt, longest)
        dx, dy, _, _, _ = _rates(flow, max(x + dt * dx / 2, 0.0), max(y + dt * dy / 2, 0.0))
    x, y = min(x + dt * dx, 2 * flow.x[-1]), min(y + dt * dy, 2 * flow.y[-1])
    return x if x > LOST * flow.x[-1] else 0.0, y if y > LOST * flow.y[-1] else 0.0, dt


@cached_njit(nogil=True, error_model="numpy")
def _path(flow: Flow, x: float, y: float, times: Array) -> Array:
    path, t = np.zeros((4, times.size)), 0.0
    for k in range(times.size):
        while t < times[k] - 1e-9:
            x, y, dt = _step(flow, x, y, times[k] - t)
            t += dt
        path[0, k], path[1, k] = x, y
        _, _, path[2, k], path[3, k], _ = _rates(flow, x, y)
    return path


@cached_njit(nogil=True, error_model="numpy")
def _known(flow: Flow, ends: Array, found: int, x: float, y: float, within: float) -> int:
    for e in range(found):
        close = abs(x - ends[e, 0]) < within * flow.x[-1] and abs(y - ends[e, 1]) < within * flow.y[-1]
        if close and (x == 0) == (ends[e, 0] == 0) and (y == 0) == (ends[e, 1] == 0):
            return e
    return -1


@cached_njit(nogil=True, error_model="numpy")
def _follow(flow: Flow, x: float, y: float, basin: NDArray[np.int64], ends: Array, found: int) -> int:
    """The end of the path from (x, y). If that is `found` it is new, and is written to `ends`.

    A path stops early at a known end, or in a cell whose corners all share one.
    """
    mean_x = mean_y = -1.0
    moving = True
    for _ in range(SPELLS):
        t = sum_x = sum_y = 0.0
        while t < SPELL and moving:
            last_x, last_y = x, y
            x, y, dt = _step(flow, x, y, 1.0)
            i, j = locate(flow.x, x)[0], locate(flow.y, y)[0]
            right, up = i + (x > 0), j + (y > 0)
            end = basin[i, j]
            if end < 0 or not end == basin[right, j] == basin[i, up] == basin[right, up]:
                end = _known(flow, ends, found, x, y, SAME / 10)
            if end >= 0:
                return end
            moving = abs(x - last_x) > 1e-7 * dt * x or abs(y - last_y) > 1e-7 * dt * y
            t, sum_x, sum_y = t + dt, sum_x + dt * x, sum_y + dt * y
        repeats = abs(sum_x / t - mean_x) <= SAME * mean_x and abs(sum_y / t - mean_y) <= SAME * mean_y
        mean_x, mean_y = sum_x / t if x else 0.0, sum_y / t if y else 0.0
        if repeats or not moving:
            break
    if moving:
        moving = max(abs(x - mean_x) / flow.x[-1], abs(y - mean_y) / flow.y[-1]) > SAME / 10
        x, y = mean_x, mean_y
    end = _known(flow, ends, found, x, y, 5 * SAME if moving else SAME)
    if end >= 0 or found == MAX_EQUILIBRIA:
        return end
    ends[found, 0], ends[found, 1], ends[found, 4] = x, y, not moving
    _, _, ends[found, 2], ends[found, 3], _ = _rates(flow, x, y)
    return found


@cached_njit(nogil=True, error_model="numpy")
def _cells_ahead(flow: Flow) -> NDArray[np.int32]:
    """For each node, the corners of the cell that its path is in a few steps later."""
    ahead = np.zeros((flow.u.size, 4), np.int32)
    for node in range(flow.u.size):
        x, y = flow.x[node // flow.y.size], flow.y[node % flow.y.size]
        for _ in range(1 if flow.annual else 2):
            x, y, _dt = _step(flow, x, y, 1.0)
        i, j = locate(flow.x, x)[0], locate(flow.y, y)[0]
        for corner in range(4):
            ahead[node, corner] = (i + corner // 2 * (x > 0)) * flow.y.size + j + corner % 2 * (y > 0)
    return ahead


@cached_njit(nogil=True, error_model="numpy")
def _basins(flow: Flow, x: float, y: float, nodes: NDArray[np.int32]) -> tuple[Array, NDArray[np.int64], int]:
    ends, basin = np.zeros((MAX_EQUILIBRIA, 5)), np.full(flow.u.shape, -1)
    reached = _follow(flow, x, y, basin, ends, np.int64(0))
    found = 1
    for node in nodes:
        i, j = node // flow.y.size, node % flow.y.size
        basin[i, j] = _follow(flow, flow.x[i], flow.y[j], basin, ends, found)
        found = max(found, basin[i, j] + 1)
    return ends[:found], basin, reached
