"""The mean length in the catch of a stock with steady recruitment, as F changes from year to year.

Lengths are shares of L∞. Fish are caught from the length Lc on, and grow by von Bertalanffy's equation. With
N such fish, Z = F + M, and D the sum of what they each lack of L∞:

    dN/dt = 1 − Z N        dD/dt = (1 − Lc) − (Z + k) D        mean length = 1 − D / N

Under a constant F this settles at Beverton and Holt's mean length, (k + Lc Z) / (k + Z).
"""

from typing import NamedTuple, Self

import numpy as np

from gadus.core.forms import Value

M_OVER_K, FIRST_CAUGHT = 1.5, 0.4


class Lengths(NamedTuple):
    fish: Value
    lacking: Value

    @classmethod
    def steady(cls, F: Value, M: Value) -> Self:
        return cls(1 / (F + M), (1 - FIRST_CAUGHT) / (F + M + M / M_OVER_K))

    def after_a_year(self, F: Value, M: Value) -> "Lengths":
        end, survival = self.steady(F, M), np.exp(-F - M)
        return Lengths(
            end.fish + (self.fish - end.fish) * survival,
            end.lacking + (self.lacking - end.lacking) * survival * np.exp(-M / M_OVER_K),
        )

    @property
    def mean(self) -> Value:
        return 1 - self.lacking / self.fish
