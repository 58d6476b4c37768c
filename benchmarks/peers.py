"""Other ways to the same answers, with none of gadus's numerics. Tests and benchmarks both use them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from gadus.core.types import Array


def costate_rule(
    r: float,
    K: float,
    price: float,
    slope: float,
    c: float,
    discount: float,
    stocks: Array,
    *,
    rtol: float = 1e-8,
) -> tuple[float, Array]:
    """The target and the rule for logistic growth and Π = (price − slope·h) h − c h²/x, by SciPy's ODE
    solver.

    With the costate λ, h = max(0, (price − λ)/(2 slope + 2c/x)) and dλ/dx = ((δ − g') λ − ∂Π/∂x)/(g − h).
    It is integrated outwards from the steady state, starting along the stable direction.
    """

    def g(x: float) -> float:
        return r * x * (1 - x / K)

    def harvest(x: Array, costate: Array) -> Array:
        return np.maximum((price - costate) / (2 * slope + 2 * c / x), 0)

    def motion(x: float, costate: float) -> Array:
        h = max((price - costate) / (2 * slope + 2 * c / x), 0)
        return np.array([g(x) - h, (discount - r * (1 - 2 * x / K)) * costate - c * h**2 / x**2])

    def resting(x: float) -> float:
        return price - (2 * slope + 2 * c / x) * g(x)

    target = brentq(lambda x: motion(x, resting(x))[1], 0.05 * K, K * (1 - 1e-9))
    rest = np.array([target, resting(target)])
    steps = np.diag([1e-6 * K, 1e-6 * price])
    jacobian = np.column_stack(
        [(motion(*rest + step) - motion(*rest - step)) / (2 * step.sum()) for step in steps]
    )
    rates, directions = np.linalg.eig(jacobian)
    stable = directions[:, rates.real.argmin()].real

    def gradient(x: float, costate: Array) -> list[float]:
        dx, dcostate = motion(x, costate[0])
        return [dcostate / dx]

    costates = np.empty(len(stocks))
    for side, end in ((stocks < target, stocks.min()), (stocks >= target, stocks.max())):
        if side.any():
            start = rest + np.sign(end - target) * 1e-4 * K * stable / stable[0]
            path = solve_ivp(
                gradient, (start[0], end), start[1:], dense_output=True, rtol=rtol, atol=rtol * price / 100
            )
            costates[side] = path.sol(stocks[side])[0]
    return target, harvest(stocks, costates)


def mean_stock(first: Array, last: Array) -> Array:
    """Over a year with a steady rate of change, by the midpoint rule."""
    return sum(first * (np.maximum(last, 1e-9) / first) ** t for t in np.linspace(0.025, 0.975, 20)) / 20


def discrete_rule(
    growth: Callable[[Array], Array],
    payoff: Callable[[Array, Array], Array],
    *,
    top: float,
    sd: float,
    discount: float,
    nodes: int,
) -> tuple[Array, Array, Array]:
    """Stocks, harvests and values in annual steps, by QuantEcon's DiscreteDP.

    The action is the stock that is left: one of the nodes, or all of it. Noise spreads it over the nodes.
    """
    from quantecon.markov import DiscreteDP

    x = np.linspace(top / nodes, top, nodes)
    grown = x + growth(x)
    left = np.column_stack([np.broadcast_to(x, (nodes, nodes)), np.clip(grown, x[0], top)])
    taken = grown[:, None] - left
    taken[:, -1] = np.maximum(taken[:, -1], 0)
    state, action = np.nonzero((taken >= 0) & (taken <= 0.9 * np.maximum(np.minimum(x, grown), 0)[:, None]))

    shocks, chances = np.polynomial.hermite_e.hermegauss(15)
    position = np.clip(
        np.append(x, left[:, -1])[:, None] * np.exp(sd * shocks) / x[0] - 1, 0, nodes - 1 - 1e-9
    )
    below, share = position.astype(int), position % 1
    weights = np.hstack([chances * (1 - share), chances * share]) / chances.sum()
    rows = np.repeat(np.arange(2 * nodes), weights.shape[1])
    spread = sparse.csr_matrix(
        (weights.ravel(), (rows, np.hstack([below, below + 1]).ravel())), (2 * nodes, nodes)
    )
    moves = spread[np.where(action < nodes, action, nodes + state)]
    problem = DiscreteDP(payoff(taken[state, action], x[state]), moves, np.exp(-discount), state, action)
    solution = problem.solve(method="policy_iteration")
    return x, taken[np.arange(nodes), solution.sigma], solution.v


def numpy_loop(
    r: Array, K: Array, first: Array, rate: float, errors: Array, shocks: Array, *, discount: float
) -> dict[str, Array]:
    """A constant rate in a logistic stock, vectorised over draws, with the metrics that gadus keeps."""
    bmsy, fmsy, x, last = K / 2, r / 2, first, np.zeros_like(K)
    blim, floor, remnant = 0.3 * bmsy, 0.1 * bmsy, 1e-9 * K
    sums = {
        name: np.zeros_like(K)
        for name in ("below_share", "green_share", "mean_catch", "catch_change", "years_closed", "objective")
    }
    collapse, recovery, p_below, p_green = np.full_like(K, np.inf), np.full_like(K, np.inf), [], []
    for t, (error, shock) in enumerate(zip(errors, shocks, strict=True)):
        tac = np.maximum(rate * (x * error), 0)
        grown = x + r * x * (1 - x / K)
        catch = np.minimum(tac, 0.9 * np.maximum(np.minimum(x, grown), 0))
        below, large = x < blim, x >= bmsy
        green = large & (catch / x <= fmsy)
        p_below.append(below.mean())
        p_green.append(green.mean())
        sums["below_share"] += below
        sums["green_share"] += green
        sums["mean_catch"] += catch
        sums["catch_change"] += np.abs(catch - last)
        sums["years_closed"] += tac <= 0
        sums["objective"] += np.exp(-discount * t) * 2 * (np.sqrt(catch) - 1)
        collapse = np.where(x < floor, np.minimum(collapse, t), np.inf)
        recovery = np.minimum(recovery, np.where(large, t, np.inf))
        x, last = np.maximum((grown - catch) * shock, remnant), catch
    for name in ("below_share", "green_share", "mean_catch", "catch_change"):
        sums[name] /= len(errors)
    ever = {"collapse": np.isfinite(collapse) * 1.0, "recovery": np.isfinite(recovery) * 1.0}
    return sums | ever | {"p_below": np.array(p_below), "p_green": np.array(p_green)}
