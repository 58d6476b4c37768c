"""The Laplace approximation: the likeliest parameters with the states integrated out, and those states.

The rows are linearised in the states. Their precision Q = W'W is then a band matrix, with W the Jacobian of
the innovations, and the parameters minimise

    ½ |e|² − Σ ln a + ½ ln det Q + ½ |prior residuals|²

Newton steps on the parameters, with the average information as the Hessian (Gilmour and others, 1995), take
turns with Gauss-Newton steps on the states. The recruitment curve's dependence on the states is left out of
W, since it would widen the band. The result sets the sampler's scales, and gives the peels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from gadus.core.types import Array
from gadus.estimation.age_structured.assessment import rows
from gadus.estimation.age_structured.assessment.problem import Problem

STEP = 1e-6
MOST_ROUNDS = 100
LONGEST_STEP = 0.7
SETTLED = 5e-3
"""The search ends when no state (ln N or ln F) would move by more than this."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The linear model at one set of parameters."""

    cost: float
    shift: Array
    """From the states of the linearisation to the likeliest ones."""
    residuals: Array
    innovate: Any
    """The matrix that turns residuals into innovations."""
    W: Any
    factor: Array


class Linearised:
    """The rows as linear functions of the states, around `states`, at the parameters `u`."""

    def __init__(self, problem: Problem, states: Array, u: Array) -> None:
        self.problem, self.data, self.states, self.u = problem, problem.data, states, u
        self.theta = rows.parameters(u, problem.form, self.data)[1]
        self.scale = float(self.theta[self.data["mortality_slot"]])
        self.base, self.stock = rows.from_states(states, self.scale, self.data)
        self.first_recruit = rows.first_recruit_row(len(states), states.shape[1], problem.ages)

    @cached_property
    def by_mortality(self) -> Array:
        return (rows.from_states(self.states, self.scale + STEP, self.data)[0] - self.base) / STEP

    @cached_property
    def jacobian(self) -> Any:
        """The slopes of the rows on the states, by finite differences.

        A row depends on two adjacent years at most, so one evaluation can move a state in every second year.
        """
        year, width, entries = self.problem.rows["year"].to_numpy(), self.states.shape[1], []
        for parity, state in np.ndindex(2, width):
            moved = self.states.copy()
            moved[parity::2, state] += STEP
            slope = (rows.from_states(moved, self.scale, self.data)[0] - self.base) / STEP
            at = np.flatnonzero(np.abs(slope) > 1e-7)
            entries.append((slope[at], at, (year[at] - (year[at] - parity) % 2) * width + state))
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (row, column)), (len(year), self.states.size))

    def residuals(self, u: Array) -> tuple[Array, Array, Array]:
        """Of the rows at `states`, and of the priors; and the parameters on their own scales."""
        data, form = self.data, self.problem.form
        v, theta = rows.parameters(u, form, data)
        r = self.base + self.by_mortality * (theta[data["mortality_slot"]] - self.scale)
        recruits = rows.recruit_offsets(form, self.stock.ssb, self.stock.immature, theta, data)
        r[self.first_recruit : self.first_recruit + len(recruits)] -= recruits
        r[len(r) - len(data["q_slot"]) :] -= v[data["q_slot"]]
        return r, rows.prior_residuals(v, data), theta

    def innovator(self, theta: Array) -> Any:
        a, b = (weight[self.data["row_kind"]] for weight in rows.weights(theta, self.data))
        return sparse.diags_array([a, -b[1:]], offsets=[0, -1], format="csr")

    def solve(self, u: Array) -> Solution:
        r, prior, theta = self.residuals(u)
        innovate = self.innovator(theta)
        W = innovate @ self.jacobian
        Q = (W.T @ W).tocoo()
        lower = Q.row >= Q.col
        band = np.zeros((self.states.shape[1] + 2, self.states.size))
        band[(Q.row - Q.col)[lower], Q.col[lower]] = Q.data[lower]
        factor = cholesky_banded(band, lower=True, check_finite=False)
        shift = -cho_solve_banded((factor, True), W.T @ (innovate @ r), check_finite=False)
        r = r + self.jacobian @ shift
        e = innovate @ r
        cost = (e @ e + prior @ prior) / 2 - np.log(innovate.diagonal()).sum() + np.log(factor[0]).sum()
        return Solution(float(cost), shift.reshape(self.states.shape), r, innovate, W, factor)

    def slope_and_information(self, here: Solution, free: Any) -> tuple[Array, Array]:
        r, prior, _ = self.residuals(self.u)
        e, spreads = here.innovate @ here.residuals, {*self.data["kind_sd"], *self.data["kind_rho"]}
        slope, columns, prior_columns = [], [], []
        for k in free:
            u = self.u + STEP * (np.arange(len(self.u)) == k)
            moved, moved_prior, theta = self.residuals(u)
            prior_columns.append((moved_prior - prior) / STEP)
            if k in spreads:
                slope.append((self.solve(u).cost - here.cost) / STEP)
                columns.append(np.sqrt(2) * (self.innovator(theta) @ here.residuals - e) / STEP)
            else:
                columns.append(here.innovate @ (moved - r) / STEP)
                slope.append(columns[-1] @ e + prior_columns[-1] @ prior)
        E = np.reshape(columns, (len(free), len(e))).T
        P = np.reshape(prior_columns, (len(free), len(prior))).T
        across = here.W.T @ E
        absorbed = across.T @ cho_solve_banded((here.factor, True), across, check_finite=False)
        return np.array(slope), E.T @ E - absorbed + P.T @ P


@dataclass(frozen=True, eq=False)
class Mode:
    at: Linearised
    information: Array
    """Of the parameters that are not fixed."""
    settled: bool

    @property
    def problem(self) -> Problem:
        return self.at.problem


def free_parameters(problem: Problem) -> Any:
    return np.flatnonzero(problem.data["prior_root"] > 0)


def first_parameters(problem: Problem, like: Mode | None = None) -> Array:
    """The priors' medians, or the estimates in `like` of the parameters that it has too."""
    data = problem.data
    v = data["prior_mean"].copy()
    if like is not None:
        theirs = rows.parameters(like.at.u, like.problem.form, like.at.data)[0]
        for name, labels in like.problem.parameters.slots.items():
            for label, slot in labels.items():
                own = problem.parameters.slots.get(name, {}).get(label)
                if own is not None and data["prior_root"][own] > 0 and like.at.data["prior_root"][slot] > 0:
                    v[own] = theirs[slot]
    return 2 * v - rows.parameters(v, problem.form, data)[0]


def find_mode(problem: Problem, like: Mode | None = None) -> Mode:
    """`like` is the mode of a similar problem on the same years and ages, from which to start."""
    here = Linearised(
        problem, like.at.states if like else problem.first_states, first_parameters(problem, like)
    )
    free, damping = free_parameters(problem), 1.0
    last = np.zeros(len(free))
    with np.errstate(all="ignore"):
        for _ in range(MOST_ROUNDS):
            solution, u = here.solve(here.u), here.u
            slope, information = here.slope_and_information(solution, free)
            step, distance = -np.linalg.solve(information, slope), np.abs(solution.shift).max()
            if distance < SETTLED and -step @ slope < SETTLED / 10:
                return Mode(here, information, settled=True)
            # The parameters wait until the states are near their mode. Poor states would inflate the sds.
            if distance < 1.5:
                # If the last step overshot, as it can when the stock's size is poorly known, take less.
                damping = damping / 2 if last @ slope > 0 else min(1.0, 1.25 * damping)
                last = damping * step / max(1.0, np.abs(step).max(initial=0) / LONGEST_STEP)
                u, solution = _newton_step(here, solution, free, last)
            here = _gauss_newton_step(here, u, solution)
    return Mode(here, information, settled=False)


def _newton_step(here: Linearised, solution: Solution, free: Any, step: Array) -> tuple[Array, Solution]:
    for length in 0.5 ** np.arange(8):
        u = here.u.copy()
        u[free] += length * step
        try:
            if (tried := here.solve(u)).cost <= solution.cost:
                return u, tried
        except LinAlgError:
            continue
    return here.u, solution


def _gauss_newton_step(here: Linearised, u: Array, solution: Solution) -> Linearised:
    def misfit(states: Array) -> float:
        moved = Linearised(here.problem, states, u)
        e = solution.innovate @ (moved.base - offsets)
        return float(e @ e)

    scale = rows.parameters(u, here.problem.form, here.data)[1][here.data["mortality_slot"]]
    offsets = here.base + here.by_mortality * (scale - here.scale) - here.residuals(u)[0]
    lengths = np.append(0.5 ** np.arange(6), 0)
    misfits = [misfit(here.states + length * solution.shift) for length in lengths]
    return Linearised(here.problem, here.states + lengths[np.nanargmin(misfits)] * solution.shift, u)
