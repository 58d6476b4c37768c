"""The kernel of the summary table's model, against a plain loop and finite differences."""

import numba
import numpy as np
import pytest
from scipy.optimize import brentq

from gadus.estimation.age_structured.summary import cohorts

follow, reverse = (numba.njit(f.py_func) for f in (cohorts._follow, cohorts._follow_reversed))


@pytest.fixture(scope="module")
def inputs():
    uniform = np.random.default_rng(0).uniform
    constants = np.log(uniform(150, 250, 7)), np.array([60.0, 0, 90, 40, 70, 55])
    by_age = uniform(0.1, 0.4, 4), np.array([0.1, 0.5, 0.9, 1]), np.arange(1.0, 5), np.array([0.1, 1, 2.5, 4])
    return constants, [
        uniform(20, 60, 4),
        uniform(50, 150, 7),
        *by_age,
        uniform(0, 1, 7),
        uniform(-0.1, 0.1, 7),
    ]


def test_cohorts_follow_baranovs_equation(inputs):
    (y, catches), (first, recruits, M, s, weight, spawning, gain, shock) = inputs
    numbers, deviations, fishing = follow(*inputs[0], *inputs[1])[:3]
    N = first.copy()
    for t, catch in enumerate(catches):
        N[0] = recruits[t]
        assert deviations[t] == pytest.approx(gain[t] * (y[t] - np.log(N @ spawning)) + shock[t], abs=1e-5)
        N[1:] *= np.exp(deviations[t])
        np.testing.assert_allclose(numbers[t], N, rtol=1e-5)
        F = brentq(
            lambda F, N=N, c=catch: (N * weight * s * F / (s * F + M) * -np.expm1(-s * F - M)).sum() - c, 0, 3
        )
        assert fishing[t] == pytest.approx(F, rel=1e-5)
        left = N * np.exp(-s * F - M)
        N = np.array([0, left[0], left[1], left[2] + left[3]])


@pytest.mark.parametrize("scale", [1, 5], ids=["usual", "catches near the whole stock"])
def test_the_gradient_is_that_of_finite_differences(inputs, scale):
    (y, catches), values = inputs
    outputs, rng = follow(y, scale * catches, *values), np.random.default_rng(1)
    bars = [rng.normal(size=x.shape) / np.abs(x).max() for x in outputs[:3]]
    gradients = reverse(y, *values[2:7], *outputs[3:], *bars)
    for k, value in enumerate(values):
        direction = 1e-6 * value * rng.normal(size=value.shape)
        up, down = (
            follow(y, scale * catches, *values[:k], value + sign * direction, *values[k + 1 :])
            for sign in (1, -1)
        )
        change = sum(((a - b) * bar).sum() for a, b, bar in zip(up, down, bars, strict=False)) / 2
        assert gradients[k] @ direction == pytest.approx(change, rel=1e-4), k
