"""A projected Newton method that solves every draw at once.

The finite differences for its gradient and Hessian, and its line search, are the variants of one simulation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gadus.core.types import Array


@dataclass(frozen=True)
class Search:
    difference: float
    """The step of the finite differences."""
    reach: float
    """The most that a Newton step may move any variable."""
    tolerance: float
    """On the gain that one more step promises."""
    rounds: int
    halvings: int
    """How often the line search halves a step."""
    floor: float = 0.0
    """The differences are taken around this value at least, for a function that has none below 0."""


def maximise(
    value: Callable[[Array], Array], x: Array, ceiling: float | Array, search: Search
) -> tuple[Array, Array]:
    """The best x in [0, ceiling] over (variable, draw), and the predicted gain of a further step.

    `value` takes (variable, variant, draw) and gives (variant, draw).
    """
    n, each = len(x), np.arange(x.shape[1])
    h = search.difference
    unit, (i, j) = np.eye(n), np.triu_indices(n, 1)
    stencil = h * np.hstack([np.zeros((n, 1)), unit, -unit, unit[:, i] + unit[:, j]])[:, :, None]
    lengths = np.append(0.5 ** np.arange(-1, search.halvings + 1), 0)[:, None]
    for _ in range(search.rounds):
        here, up, down, both = np.split(
            value(np.maximum(x, search.floor)[:, None] + stencil), [1, n + 1, 2 * n + 1]
        )
        slope = (up - down) / (2 * h)
        free = ~(((x <= 1e-6) & (slope < 0)) | ((x >= ceiling - 1e-6) & (slope > 0)))
        hessian = np.zeros((n, n, len(each)))
        hessian[i, j] = hessian[j, i] = (up[i] + up[j] - both - here) * free[i] * free[j] / h**2
        hessian[range(n), range(n)] = np.where(free, (2 * here - up - down) / h**2, 1.0)
        failed = ~np.isfinite(hessian).all(axis=(0, 1))  # such a draw stays where it is, and has no residual
        hessian[..., failed], slope[:, failed] = 0, 0
        size, axes = np.linalg.eigh(hessian.T)  # only their sizes are used, so every step goes uphill
        step = np.einsum("dik,dk,djk,jd->id", axes, 1 / np.maximum(np.abs(size), 1e-6), axes, slope * free)
        residual = (step * slope * free).sum(axis=0) / 2
        if residual.max() < search.tolerance:
            break
        step /= np.maximum(np.abs(step).max(axis=0) / search.reach, 1)
        tried = np.clip(x[:, None] + lengths * step[:, None], 0, ceiling)
        values = value(tried)
        x = tried[:, values.argmax(axis=0), each]
        if (values.max(axis=0) - values[-1]).max() < search.tolerance / 100:
            break
    return x, np.where(failed, np.nan, residual)
