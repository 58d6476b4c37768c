"""Follow the cohorts through the years, as a kernel with its gradient.

In each year the survivors are multiplied by e^ε, and the catch is then taken by Baranov's equation. With P
the spawning stock before that deviation and y the log of the observed one,

    ε = gain · (y − ln P) + shock

This is a change of variables and no part of the model. With a Kalman filter's gain, the shocks are nearly
independent of each other and of the parameters. `x_bar` is the gradient with respect to x.
"""

import numpy as np

from gadus.core.types import Array
from gadus.estimation.sampling.kernels import Differentiable, Kernel, kernel

STEEPEST_F, POWER = 3.0, 8
"""The share (F / STEEPEST_F)^POWER of a catch counts as taken from nowhere, so that some F always takes it.
The model makes any such shortfall very unlikely."""


@kernel
def _baranov(f: float, m: float) -> tuple[float, float, float, float]:
    """The share that is caught, its slopes in f and in m, and the share that survives."""
    left, per_z = np.exp(-f - m), 1 / (f + m)
    dead = (1 - left) * per_z
    by_m = f * per_z * (left - dead)
    return f * dead, dead + by_m, by_m, left


@kernel
def _fishing(catch: float, mass: Array, s: Array, M: Array) -> tuple[float, float]:
    """The F that takes the catch, and the slope of the catch there. Newton's steps stay inside a bracket."""
    if catch <= 0:
        return 0.0, np.inf
    exposed = 1e-300
    for a in range(mass.size):
        exposed += mass[a] * s[a] * (1 - 0.4 * min(M[a], 1.0))
    low, high, slope = 0.0, STEEPEST_F, 1.0
    F = min(catch / exposed * (1 + 0.5 * catch / exposed), 0.8 * STEEPEST_F)
    for _ in range(60):
        short = catch * (F / STEEPEST_F) ** POWER
        over, slope = short - catch, POWER * short / F
        for a in range(mass.size):
            share, by_f, _, _ = _baranov(s[a] * F, M[a])
            over += mass[a] * share
            slope += mass[a] * by_f * s[a]
        low, high = (low, F) if over > 0 else (F, high)
        step = over / slope
        if abs(step) < 1e-6 * F:
            return F - step, slope
        F = F - step if low < F - step < high else (low + high) / 2
    return F, slope


@kernel
def _follow(
    y: Array,
    catch: Array,
    first: Array,
    recruits: Array,
    M: Array,
    s: Array,
    weight: Array,
    spawning: Array,
    gain: Array,
    shock: Array,
) -> tuple[Array, ...]:
    years, ages = y.size, first.size
    N, deviation, F = np.empty((years, ages)), np.empty(years), np.zeros(years - 1)
    P, slope, n, mass = np.zeros(years), np.ones(years - 1), first.copy(), np.empty(ages)
    for t in range(years):
        n[0] = recruits[t]
        for a in range(ages):
            P[t] += spawning[a] * n[a]
        deviation[t] = gain[t] * (y[t] - np.log(P[t])) + shock[t]
        factor = np.exp(deviation[t])
        for a in range(ages):
            N[t, a] = n[a] * factor if a else n[a]
            mass[a], n[a] = N[t, a] * weight[a], 0.0
        if t < years - 1:
            F[t], slope[t] = _fishing(catch[t], mass, s, M)
            for a in range(ages):
                n[min(a + 1, ages - 1)] += N[t, a] * np.exp(-s[a] * F[t] - M[a])
    return N, deviation, F, N.copy(), deviation.copy(), F.copy(), P, slope


@kernel
def _follow_reversed(
    y: Array,
    M: Array,
    s: Array,
    weight: Array,
    spawning: Array,
    gain: Array,
    N: Array,
    deviation: Array,
    F: Array,
    P: Array,
    slope: Array,
    numbers_bar: Array,
    deviation_bar: Array,
    F_bar: Array,
) -> tuple[Array, ...]:
    years, ages = N.shape
    n_bar, N_bar, M_bar, s_bar = np.zeros(ages), np.zeros(ages), np.zeros(ages), np.zeros(ages)
    weight_bar, spawning_bar, terms = np.zeros(ages), np.zeros(ages), np.empty((3, ages))
    recruits_bar, gain_bar, shock_bar = np.zeros(years), np.zeros(years), np.zeros(years)
    for t in range(years - 1, -1, -1):
        for a in range(ages):
            N_bar[a] = numbers_bar[t, a]
        if t < years - 1:
            f_bar = F_bar[t]
            for a in range(ages):
                terms[0, a], terms[1, a], terms[2, a], left = _baranov(s[a] * F[t], M[a])
                carried = n_bar[min(a + 1, ages - 1)] * left
                N_bar[a] += carried
                M_bar[a] -= carried * N[t, a]
                s_bar[a] -= carried * N[t, a] * F[t]
                f_bar -= carried * N[t, a] * s[a]
            catch_bar = -f_bar / slope[t]  # more fish mean a lower F for the same catch
            for a in range(ages):
                N_bar[a] += catch_bar * weight[a] * terms[0, a]
                weight_bar[a] += catch_bar * N[t, a] * terms[0, a]
                s_bar[a] += catch_bar * weight[a] * N[t, a] * terms[1, a] * F[t]
                M_bar[a] += catch_bar * weight[a] * N[t, a] * terms[2, a]
        shock_bar[t], factor = deviation_bar[t], np.exp(deviation[t])
        for a in range(1, ages):
            shock_bar[t] += N_bar[a] * N[t, a]
        gain_bar[t], P_bar = shock_bar[t] * (y[t] - np.log(P[t])), -shock_bar[t] * gain[t] / P[t]
        for a in range(ages):
            scale = factor if a else 1.0
            n_bar[a] = N_bar[a] * scale + P_bar * spawning[a]
            spawning_bar[a] += P_bar * N[t, a] / scale
        recruits_bar[t], n_bar[0] = n_bar[0], 0.0
    return n_bar, recruits_bar, M_bar, s_bar, weight_bar, spawning_bar, gain_bar, shock_bar


class _FollowReversed(Kernel):
    function, ranks = _follow_reversed, (1,) * 8


class Follow(Differentiable):
    """Numbers by (year, age), the deviations ε, and F in every year but the last."""

    function, ranks, constants, saved, reverse = _follow, (2, 1, 1, 2, 1, 1, 1, 1), 2, 5, _FollowReversed
