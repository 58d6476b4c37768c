"""Random numbers by name.

Each stream depends on the seed and its own name alone. So every rule is tested with the same random
numbers, and adding a rule, a stream or a worker changes nothing else.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

NoiseSource = Literal["parameters", "process", "assessment"]
"""The kind of uncertainty in a stream. `process` is the variation in the stock, the fleet and the market."""


@dataclass(frozen=True)
class Noise:
    seed: int
    purpose: str = "evaluation"
    redrawn: frozenset[NoiseSource] = frozenset()

    def redraw(self, *sources: NoiseSource) -> Self:
        """The same noise, but with fresh streams for these sources."""
        return replace(self, redrawn=frozenset(sources))

    def rng(self, source: NoiseSource, name: str) -> np.random.Generator:
        label = f"{self.purpose}/{source}/{name}/{source in self.redrawn}"
        return np.random.default_rng([self.seed, zlib.crc32(label.encode())])

    def series(
        self,
        source: NoiseSource,
        name: str,
        shape: tuple[int, int],
        *,
        sd: float | NDArray[np.float64],
        rho: float | NDArray[np.float64] = 0.0,
        first: NDArray[np.float64] | None = None,
    ) -> NDArray[np.float64]:
        """An AR(1) series over (year, draw) with stationary sd `sd`, whose first year may be given."""
        series = self.rng(source, name).standard_normal(shape) * sd
        if first is not None:
            series[0] = first
        fresh = np.sqrt(1 - np.square(rho))
        for t in range(1, shape[0]):
            series[t] = rho * series[t - 1] + fresh * series[t]
        return series
