"""The optimal rule in annual steps.

    V(x) = max_h Π(h, x̄) + β W(s),    s = x + g(x) − h,    W(s) = E V(s e^ε),    β = e^(−δ)

x̄ is the year's mean stock, the logarithmic mean of x and s.
V and W are cubic splines on a grid that is even in u = sqrt(x/top), and the expectation is a Gauss–Hermite
sum. Policy iteration solves for V = v + gain/(1 − β), with v = 0 at one node, so δ = 0 is no special case.
Splines are accurate on few nodes but not monotone. If the iteration does not converge, it runs again with
linear interpolation on more nodes, for which it always converges.
"""

import math
from typing import NamedTuple

import numpy as np

from gadus.core.types import Array
from gadus.models.economics import log_mean
from gadus.models.growth import yearly_growth
from gadus.policy.biomass.optimal.problem import (
    LOWEST,
    NEARLY_UNDISCOUNTED,
    PULSE,
    RESIDUAL,
    ControlProblem,
    Solution,
    tabulator,
    top_of,
)
from gadus.policy.biomass.payoff import REVENUE, Economy, economy_of, payoff
from gadus.policy.compute.compiled import Handle, call1, handle, inlined, inner, kernel
from gadus.policy.compute.search import maximiser

TOLERANCE = 1e-7
PULSE_YEARS = 25
_SHOCKS, _CHANCES = np.polynomial.hermite_e.hermegauss(9)
_CHANCES = _CHANCES / _CHANCES.sum()


class Stage(NamedTuple):
    """One draw's problem, with the continuation value W."""

    g: Handle
    K: float
    economy: Economy
    beta: float
    max_rate: float
    top: float
    curved: float
    W: Array
    offset: float


@inlined
def _weights(position: float, nodes: int, curved: float) -> tuple[int, float, float, float, float]:
    """The first of four nodes, and their weights: a Catmull–Rom spline, straight at and beyond the ends."""
    cell = min(max(int(position), 0), nodes - 2)
    t = position - cell
    if cell == 0:
        return 0, 1 - t, t, 0.0, 0.0
    if cell == nodes - 2:
        return cell - 2, 0.0, 0.0, 1 - t, t
    before, after = curved * 0.5 * t * (1 - t) * (1 - t), curved * 0.5 * t * t * (1 - t)
    return cell - 1, -before, 1 - t + 2 * before - after, t - before + 2 * after, -after


@inlined
def _position(x: float, top: float, nodes: int) -> float:
    return max(math.sqrt(max(x, 0.0) / top) - LOWEST, 0.0) * ((nodes - 1) / (1 - LOWEST))


_log_mean = inlined(log_mean)


@inlined
def _earned(economy: Economy, h: float, x: float, grown: float) -> float:
    return payoff(economy, h, x if economy.terms.objective <= REVENUE else _log_mean(x, grown - h))


@inlined
def _worth(context: tuple[Stage, float, float], h: float) -> float:
    stage, x, grown = context
    W = stage.W
    j, a, b, c, d = _weights(_position(grown - h, stage.top, len(W)), len(W), stage.curved)
    later = a * W[j] + b * W[j + 1] + c * W[j + 2] + d * W[j + 3]
    return _earned(stage.economy, h, x, grown) + stage.beta * later


_maximise = maximiser(_worth)
_yearly_growth = inner(yearly_growth)


@inlined
def _grown(stage: Stage, x: float) -> float:
    return x + _yearly_growth(call1(stage.g, x), x, stage.K)


@inlined
def _limit(stage: Stage, x: float, grown: float) -> float:
    return max(min(stage.max_rate * min(x, grown), grown - stage.top * LOWEST**2), 0.0)


@inner
def _decide(stage: Stage, x: float) -> tuple[float, float]:
    grown = _grown(stage, x)
    h, value = _maximise((stage, x, grown), 0.0, _limit(stage, x, grown), 8)
    return h, value + stage.offset


_tabulate = tabulator(_decide)


@inner
def _expectation(nodes: int, top: float, sd: float, curved: float, x: Array) -> Array:
    """The matrix E with W = E V."""
    E = np.zeros((nodes, nodes))
    for k in range(len(_SHOCKS)):
        shock = np.exp(sd * _SHOCKS[k])
        for i in range(nodes):
            j, a, b, c, d = _weights(_position(min(x[i] * shock, top), top, nodes), nodes, curved)
            for offset, weight in enumerate((a, b, c, d)):
                E[i, j + offset] += _CHANCES[k] * weight
    return E


@inlined
def _add_row(row: Array, other: Array, factor: float) -> None:
    for j in range(len(row)):
        row[j] += factor * other[j]


@inner
def _solve_in_place(A: Array, b: Array) -> None:
    """Gaussian elimination that skips zeros. Unlike LAPACK, its digits do not depend on a thread count."""
    n = len(b)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(A[i, k]) > abs(A[pivot, k]):
                pivot = i
        if pivot != k:
            b[k], b[pivot] = b[pivot], b[k]
            for j in range(k, n):
                A[k, j], A[pivot, j] = A[pivot, j], A[k, j]
        for i in range(k + 1, n):
            if A[i, k] != 0:
                factor = -A[i, k] / A[k, k]
                _add_row(A[i, k:], A[k, k:], factor)
                b[i] += factor * b[k]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            b[k] -= A[k, j] * b[j]
        b[k] /= A[k, k]


@inner
def _evaluate(stage: Stage, E: Array, x: Array, grown: Array, h: Array, A: Array, v: Array) -> float:
    """Fill v and W for the policy h, and return the gain. The last node's column solves for the gain."""
    nodes = len(x)
    A[:] = 0.0
    for i in range(nodes):
        j, a, b, c, d = _weights(_position(grown[i] - h[i], stage.top, nodes), nodes, stage.curved)
        for offset, weight in enumerate((a, b, c, d)):
            _add_row(A[i], E[j + offset], -stage.beta * weight)
        A[i, i] += 1.0
        A[i, nodes - 1] = 1.0
        v[i] = _earned(stage.economy, h[i], x[i], grown[i])
    _solve_in_place(A, v)
    gain, v[nodes - 1] = v[nodes - 1], 0.0
    for i in range(nodes):
        total = 0.0
        for j in range(nodes):
            total += E[i, j] * v[j]
        stage.W[i] = total
    return gain


@inner
def _iterate(stage: Stage, K: float, sd: float, rounds: int) -> tuple[float, float]:
    """Policy iteration. Returns the gain, and the Bellman residual relative to the range of the payoffs."""
    nodes = len(stage.W)
    x, grown, h, v = np.empty(nodes), np.empty(nodes), np.empty(nodes), np.empty(nodes)
    rate = max(call1(stage.g, K / 2), 0.0) / (K / 2)
    for i in range(nodes):
        x[i] = stage.top * (LOWEST + (1 - LOWEST) * i / (nodes - 1)) ** 2
        grown[i] = _grown(stage, x[i])
        h[i] = min(max(2 * rate * (x[i] - K / 4), 0.0), _limit(stage, x[i], grown[i]))
    scale = abs(payoff(stage.economy, rate * K / 2, K) - payoff(stage.economy, 0.0, K)) + 1e-300
    E, A = _expectation(nodes, stage.top, sd, stage.curved, x), np.empty((nodes, nodes))
    gain = residual = np.nan
    for _ in range(rounds):
        gain, residual = _evaluate(stage, E, x, grown, h, A, v), 0.0
        for i in range(nodes):
            better, value = _decide(stage, x[i])
            improvement = (value - v[i] - gain) / (scale + 1e-3 * abs(v[i]))
            if np.isnan(improvement):
                return gain, np.nan
            if improvement > 0:
                h[i], residual = better, max(residual, improvement)
        if residual < TOLERANCE:
            break
    return gain, residual


@inner
def _pulses(stage: Stage, x: float) -> bool:
    """Whether the catches from the stock x, without noise, go on swinging and do not settle."""
    least, most, last = np.inf, 0.0, np.nan
    for year in range(2 * PULSE_YEARS):
        h = _decide(stage, x)[0]
        if h > 0 and abs(h - last) < 0.01 * h:
            return False
        if year >= PULSE_YEARS:
            least, most = min(least, h), max(most, h)
        x, last = _grown(stage, x) - h, h
    return least < 0.25 * most and most > 0.02 * stage.K


@kernel
def solve(problem: ControlProblem, solution: Solution, first: int) -> None:
    """Fill `solution` for as many draws as it has rows, from the draw `first` on."""
    beta = np.exp(-max(problem.discount, NEARLY_UNDISCOUNTED))
    for row in range(len(solution.scalars)):
        draw = first + row
        g, economy = handle(problem.growth, draw), economy_of(problem.economies, draw)
        K, sd = problem.K[draw], problem.process_sd[draw]
        top = top_of(K, sd)
        for curved, nodes, rounds in ((1.0, problem.nodes, 30), (0.0, max(problem.nodes, 400), 400)):
            stage = Stage(g, K, economy, beta, problem.max_rate, top, curved, np.empty(nodes), 0.0)
            gain, residual = _iterate(stage, K, sd, rounds)
            if residual < TOLERANCE:
                break
        offset = beta * gain / (1 - beta) if problem.discount > 0 else 0.0
        stage = Stage(g, K, economy, beta, problem.max_rate, top, stage.curved, stage.W, offset)
        _tabulate(stage, g, K, problem.grid, solution, row)
        solution.scalars[row, RESIDUAL] = residual
        solution.scalars[row, PULSE] = _pulses(stage, K)
