"""What can be predicted from some of a draw's values: a polynomial of the degree that predicts best."""

import itertools
from collections.abc import Iterator

import numpy as np

from gadus.core.types import Array

RIDGE = 1e-4
FARTHEST = 4.0
"""A value counts as at most so many standard deviations from its mean."""


class Regression:
    """Of `outcomes`, over (draw, outcome), on `values`, over (draw, value).

    It is a constant, a line, a line with squares, or a whole quadratic: whichever has the least error when
    each draw is left out in turn. `explained` is the share of the variance that it then predicts.
    """

    def __init__(self, values: Array, outcomes: Array) -> None:
        self._mean, spread = values.mean(axis=0), values.std(axis=0)
        varies = spread > 1e-9 * (1 + np.abs(self._mean))
        standard = (values - self._mean)[:, varies] / spread[varies]
        sizes, axes = np.linalg.eigh(standard.T @ standard / len(values))
        kept = sizes > 1e-6
        self._axes = np.zeros((values.shape[1], int(kept.sum())))
        self._axes[varies] = axes[:, kept] / np.sqrt(sizes[kept]) / spread[varies, None]

        errors: list[float] = []
        fits: list[Array] = []
        for design in self._designs(values):
            if fits and 2 * design.shape[1] > len(design):
                break
            penalty = np.diag(RIDGE * len(design) * (np.arange(design.shape[1]) > 0))
            weights = np.linalg.inv(design.T @ design + penalty) @ design.T
            fits.append(weights @ outcomes)
            free = np.maximum(1 - np.einsum("ij,ji->i", design, weights), 1e-9)
            errors.append(float((((outcomes - design @ fits[-1]) / free[:, None]) ** 2).sum()))
        self._degree = int(np.argmin(errors))
        self._slopes = fits[self._degree]
        self.explained = 1 - errors[self._degree] / errors[0] if errors[0] > 0 else 0.0

    def _designs(self, values: Array) -> Iterator[Array]:
        z = np.clip((values - self._mean) @ self._axes, -FARTHEST, FARTHEST).T
        columns = [np.ones(len(values))]
        yield np.column_stack(columns)
        for more in (z, z**2 - 1, (a * b for a, b in itertools.combinations(z, 2))):
            columns += list(more)
            yield np.column_stack(columns)

    def __call__(self, values: Array) -> Array:
        return next(itertools.islice(self._designs(values), self._degree, None)) @ self._slopes
