"""Advice that needs no model, for a stock whose fit is rejected.

    with an index       TAC = C · r · b
    with catches alone  TAC = 0.8 C

C is the mean of the last three catches. r is the mean of the index's last two values over that of the three
before, within 0.8…1.2, as in ICES's 2-over-3 rule. b is the safeguard of ICES's rb and rfb rules, which
allows a deeper cut: the mean of the last two values over 1.4 times the lowest, and at most 1. Several indices
are joined by the geometric means of their r and b.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gadus.policy.rules.index import TRIGGER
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
    capped: bool = True
    """Whether the rejected fit may lower it. A fit to catches alone knows too little for that."""
    others: Mapping[str, "Fallback"] = field(default_factory=dict)
    """Those of further stocks."""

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


def fallback(catch: "pd.Series[float]", indices: pd.DataFrame) -> Fallback:
    """From catches by year, and a column for each index by year, with NaN where it has no value."""
    catch = catch.dropna()
    recent, ratios = float(catch.iloc[-3:].mean()), []
    for _, index in indices.sort_index().items():
        index = index[index > 0]
        if len(index) >= FEWEST_VALUES and index.index[-1] >= catch.index[-1] - OLDEST:
            now = index.iloc[-2:].mean()
            ratios.append((now / index.iloc[-5:-2].mean(), min(1.0, now / (TRIGGER * index.min()))))
    if not ratios:
        basis = f"With no recent index, it is the mean of the last three catches less {LARGEST_CHANGE:.0%}."
        return Fallback("catch fallback", (1 - LARGEST_CHANGE) * recent, basis, capped=not indices.empty)
    trend, safeguard = np.exp(np.log(ratios).mean(axis=0))
    trend = np.clip(trend, 1 - LARGEST_CHANGE, 1 + LARGEST_CHANGE)
    basis = f"It is the mean of the last three catches, times {trend:.2f} for the trend in the index"
    basis += f", and {safeguard:.2f} as the index is near its lowest." if safeguard < 0.995 else "."
    return Fallback("index fallback", float(recent * trend * safeguard), basis)


def by_year(time: Any, series: Any, value: Any) -> pd.DataFrame:
    """Observations as `fallback` takes them."""
    rows = pd.DataFrame({"year": np.floor(time), "series": series, "value": value})
    return rows.pivot_table("value", "year", "series")
