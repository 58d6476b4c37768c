"""Advice that needs no model, for a stock whose fit is rejected.

    with an index       TAC = C · r · b
    with catches alone  TAC = 0.8 C

C is the last TAC if the study states it, and else the mean of the last three catches. r is ICES's 2-over-3
ratio of the index, within 0.8…1.2. b is the safeguard of ICES's rb and rfb rules, which allows a deeper cut:
the mean of the last two values over 1.4 times the lowest, and at most 1. Several indices are joined by the
geometric means of their r and b.

The TAC is at most 1.2 times last year's, or last year's itself with catches alone. So a mean of three years
cannot undo a deep cut or a closure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gadus.policy.rules.index import TRIGGER, two_over_three
from gadus.policy.rules.rule import Variants

LARGEST_CHANGE = 0.2
FEWEST_VALUES = 5
OLDEST = 3
"""An index is used if its last value is at most so many years before the last catch."""


@dataclass(frozen=True)
class Fallback:
    name: str
    tac: float
    basis: str
    """How the TAC was worked out, as a sentence."""
    last: float = np.inf
    """The last catch."""
    most: float = 1.0
    """The largest TAC, as a multiple of last year's."""
    capped: bool = True
    """Whether the rejected fit may lower it. A fit to catches alone knows too little for that."""
    others: Mapping[str, "Fallback"] = field(default_factory=dict)
    """Those of further stocks."""

    def after(self, last: float, of: str = "catch") -> Self:
        """Held to its limit on a rise from `last`: last year's TAC, or its catch."""
        others = {stock: other.after(other.last) for stock, other in self.others.items()}
        if self.tac <= self.most * last:
            return replace(self, others=others)
        limit = f"{self.most:g} times " * (self.most != 1) + f"last year's {of}"
        basis = f"{self.basis} It is then cut to {limit}."
        return replace(self, tac=self.most * last, basis=basis, others=others)

    def at_most(self, tac: float) -> Self:
        """No more than `tac`, from ICES's rule on the rejected fit, which may still show a depleted stock."""
        if not self.capped or self.tac <= tac:
            return self
        basis = f"{self.basis} It is then cut to what ICES's rule gives on the rejected fit."
        return replace(self, tac=tac, basis=basis)

    def before(self, rule: Variants) -> Variants:
        """This TAC in the first year, and then `rule`."""
        others = {stock: self.others[stock].before(other) for stock, other in rule.others.items()}
        return replace(rule, name=self.name, fixed_first_tac=self.tac, others=others)


def fallback(catch: "pd.Series[float]", indices: pd.DataFrame, last_tac: float | None = None) -> Fallback:
    """From catches by year, and a column for each index by year, with NaN where it has no value."""
    catch, ratios = catch.dropna(), []
    recent, base = float(catch.iloc[-3:].mean()), "the mean of the last three catches"
    if last_tac is not None:
        recent, base = last_tac, "the last TAC"
    for _, index in indices.sort_index().items():
        index = index[index > 0]
        if len(index) >= FEWEST_VALUES and index.index[-1] >= catch.index[-1] - OLDEST:
            trend = float(two_over_three(index.to_numpy(), index.index.to_numpy()))
            ratios.append((trend, min(1.0, index.iloc[-2:].mean() / (TRIGGER * index.min()))))
    last = float(catch.iloc[-1])
    if not ratios:
        basis = f"With no recent index, it is {base} less {LARGEST_CHANGE:.0%}."
        return Fallback(
            "catch fallback", (1 - LARGEST_CHANGE) * recent, basis, last, capped=not indices.empty
        )
    trend, safeguard = np.exp(np.log(ratios).mean(axis=0))
    trend = np.clip(trend, 1 - LARGEST_CHANGE, 1 + LARGEST_CHANGE)
    basis = f"It is {base}, times {trend:.2f} for the trend in the index"
    basis += f", and {safeguard:.2f} as the index is near its lowest." if safeguard < 0.995 else "."
    return Fallback("index fallback", float(recent * trend * safeguard), basis, last, 1 + LARGEST_CHANGE)


def by_year(time: Any, series: Any, value: Any) -> pd.DataFrame:
    """Observations as `fallback` takes them."""
    rows = pd.DataFrame({"year": np.floor(time), "series": series, "value": value})
    return rows.pivot_table("value", "year", "series")
