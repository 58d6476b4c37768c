"""The statistics by which assessments are judged, on plain arrays."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from gadus.core.forms import Value
from gadus.core.types import Array

RUNS_LEVEL = 0.05
"""A runs test fails below this p."""
NEARLY_EXACT = 0.02
"""A fit passes through a series whose log residuals are smaller than this, so they get no runs test."""


def mohn_rho(peeled: ArrayLike, full: ArrayLike) -> float:
    """The mean of (peel − full)/full, each at the peel's last year. Where `full` is 0 a year is left out."""
    peeled, full = np.asarray(peeled, dtype=float), np.asarray(full, dtype=float)
    used = full != 0
    return float(np.mean(peeled[used] / full[used] - 1)) if used.any() else math.nan


def mase(observed: ArrayLike, forecast: ArrayLike, naive: ArrayLike) -> float:
    """The mean absolute log error of `forecast`, over that of `naive`."""
    error, benchmark = (np.abs(np.log(np.divide(observed, guess))).mean() for guess in (forecast, naive))
    return float(error / benchmark) if benchmark > 0 else math.nan


def runs_test(residuals: ArrayLike) -> float:
    """The chance of this few runs of one sign, or fewer (Wald and Wolfowitz). It needs four residuals."""
    signs = np.sign(residuals)
    signs = signs[signs != 0]
    n, product = len(signs), 2 * int((signs > 0).sum() * (signs < 0).sum())
    if n < 4:
        return math.nan
    if product == 0:
        return 2.0 ** (1 - n)
    runs = 1 + int((np.diff(signs) != 0).sum())
    return NormalDist(1 + product / n, math.sqrt(product * (product - n) / (n * n * (n - 1)))).cdf(runs)


def power_scaling(draws: Array, log_density: Array, *, alpha: float = 1.01) -> float:
    """How far a posterior moves when one factor of it is raised to a power (Kallioinen and others, 2024).

    This is the cumulative Jensen-Shannon distance per unit of log2 alpha, by importance sampling.
    """
    distances = []
    for power in (1 / alpha, alpha):
        weights = np.exp((power - 1) * (log_density - log_density.mean()))
        distances.append(max(_cumulative_distance(sign * draws, weights) for sign in (1, -1)))
    return sum(distances) / (2 * math.log2(alpha))


def _cumulative_distance(draws: Array, weights: Array) -> float:
    order = np.argsort(draws)
    widths = np.diff(draws[order])
    p, q = np.arange(1, len(draws)) / len(draws), np.cumsum(weights[order])[:-1] / weights.sum()
    divergence = widths @ (p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q)))
    return math.sqrt(max(divergence, 0) / (widths @ (p + q)))


def stacking_weights(log_scores: Array) -> Array:
    """The mixture of models (columns) that best predicts the left-out cases (rows).

    It maximises Σ_i ln Σ_k w_k p_ik + Σ_k ln w_k. The first sum is from Yao and others (2018). The second is
    one imagined case per model: with a handful of years, a trivial lead would otherwise take all the weight.
    """
    cases, models = log_scores.shape
    p = np.exp(log_scores - log_scores.max(axis=1, keepdims=True))
    w = np.full(models, 1 / models)
    for _ in range(1000):
        w = ((w * p / (p @ w)[:, None]).sum(axis=0) + 1) / (cases + models)
    return w


def behind_the_best(log_scores: Array) -> tuple[Array, Array]:
    """Each model's total log score less the best one, and the standard error of that difference."""
    behind = log_scores - log_scores[:, [log_scores.sum(axis=0).argmax()]]
    if len(behind) < 2:
        return behind.sum(axis=0), np.full(behind.shape[1], np.nan)
    return behind.sum(axis=0), np.sqrt(len(behind) * behind.var(axis=0, ddof=1))


def log_mean_exp(values: Array) -> float:
    return float(values.max() + np.log(np.mean(np.exp(values - values.max()))))


def normal_log_density(x: Value, sd: Value) -> Value:
    return -0.5 * (x / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)
