"""Two stocks' data on their common years."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.estimation.growth.history import with_spawners
from gadus.models.two_stock import ROLES

FEWEST_YEARS, FEWEST_OBSERVATIONS = 8, 3


@dataclass(frozen=True)
class TwoStockHistory:
    catch: pd.DataFrame
    """By year and role."""
    observations: pd.DataFrame
    """With the columns `role`, `series`, `time` (a year and its fraction), `value` and `se`."""
    covariate: pd.Series | None = None
    """For the years of `catch`, over its mean. A year without a value has the mean."""

    @property
    def years(self) -> np.ndarray:
        """The years of the states, which run one past the catches."""
        return np.arange(self.catch.index[0], self.catch.index[-1] + 2)

    def of(self, role: str) -> pd.DataFrame:
        return self.observations[self.observations["role"] == role]

    def biomass(self, role: str) -> pd.Series:
        """Absolute estimates, by time."""
        rows = self.of(role)
        return rows[rows["series"] == "biomass"].set_index("time")["value"]

    def peeled(self, peel: int) -> Self:
        """Without the last years. A series that is ahead of the catches keeps its lead."""
        seen, years = self.observations, np.floor(self.observations["time"])
        ends = years.groupby([seen["role"], seen["series"]]).transform("max").clip(lower=self.catch.index[-1])
        return replace(
            self,
            catch=self.catch.iloc[:-peel],
            observations=seen[years <= ends - peel],
            covariate=None if self.covariate is None else self.covariate.iloc[:-peel],
        )

    def possible_peels(self, wanted: int) -> int:
        """How many of the peels leave enough years and observations, and what sets each stock's scale."""

        def fits(shorter: Self, role: str) -> bool:
            same_scale = shorter.biomass(role).empty == self.biomass(role).empty
            same_scale &= shorter.catch[role].any() == self.catch[role].any()
            return same_scale and len(shorter.of(role)) >= FEWEST_OBSERVATIONS

        count = min(wanted, len(self.catch) - FEWEST_YEARS)
        while count and not all(fits(self.peeled(count), role) for role in ROLES):
            count -= 1
        return count


def _observations(role: str, table: pd.DataFrame, timing: Mapping[str, float]) -> pd.DataFrame:
    parts, table = [], with_spawners(table)
    for column in table.columns:
        if column == "biomass" or column.startswith("index"):
            name = column.removeprefix("index_")
            se = table.get(f"se_{name}", 0.0)
            rows = {"time": table["year"] + timing.get(name, 0.0), "value": table[column], "se": se}
            parts.append(pd.DataFrame(rows).fillna({"se": 0.0}).dropna().assign(role=role, series=column))
    if not parts or not sum(map(len, parts)):
        raise InputError(f"[{role}.data] needs a biomass column or an index, beside the catch.")
    return pd.concat(parts, ignore_index=True)


def two_stock_history(
    tables: Mapping[str, pd.DataFrame],
    timings: Mapping[str, Mapping[str, float]],
    covariate: pd.Series | None = None,
) -> TwoStockHistory:
    """From tidy tables by role. It starts once both stocks have a catch and an observation."""
    catch = pd.DataFrame({role: tables[role].set_index("year")["catch"] for role in ROLES})
    observations = pd.concat([_observations(role, tables[role], timings[role]) for role in ROLES])
    both = catch.dropna().index
    both = both[both >= int(observations.groupby("role")["time"].min().max())]
    if len(both) < FEWEST_YEARS:
        raise InputError(
            f"the two stocks share {len(both)} years of catches and observations; a fit needs {FEWEST_YEARS}."
        )
    catch = catch.reindex(range(both.min(), both.max() + 1))
    observations = observations[observations["time"].between(both.min(), both.max() + 1)]
    for role in ROLES:
        if gaps := catch.index[catch[role].isna()].tolist():
            raise InputError(
                f"[{role}.data] has no catch for {', '.join(map(str, gaps))}. Fill it in, with 0 for a "
                "closed year, or shorten the series with `years`."
            )
        if (count := int((observations["role"] == role).sum())) < FEWEST_OBSERVATIONS:
            raise InputError(f"[{role}.data] has {count} observations in the shared years; a fit needs 3.")
    if covariate is not None:
        covariate = covariate.reindex(catch.index)
        if covariate.min() < 0 or not covariate.std() > 0:
            raise InputError(
                f"[covariate] must be an abundance: never negative, and varying in {both.min()}–{both.max()}."
            )
        covariate = (covariate / covariate.mean()).fillna(1.0)
    return TwoStockHistory(catch, observations.reset_index(drop=True), covariate)
