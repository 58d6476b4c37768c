"""A user's function as the assessment of the closed loop."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gadus.core.errors import InputError, unknown
from gadus.core.types import Array
from gadus.policy.mse.assessment import Today
from gadus.policy.mse.observation import Observations
from gadus.policy.mse.procedure import YearOfData

ESTIMATES = ("biomass", "ssb", "fmsy", "bmsy")


@dataclass
class Known:
    count: int
    years: list[YearOfData]
    tried: bool = False


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """Calls `function` with one simulation's table: `year`, `catch`, the indices and any series at age.

    It returns the stock at the start of the TAC's year, or a mapping of `ESTIMATES`. A refit fails if the
    function raises, or gives a value that is not a positive number.
    """

    function: Callable[[pd.DataFrame], Any]
    real: Observations
    today: Today
    at_age: pd.DataFrame | None = None
    real_at_age: pd.DataFrame | None = None

    def start(self, count: int) -> Known:
        return Known(count, [])

    def update(self, known: Known, data: YearOfData) -> None:
        known.years.append(data)

    def tables(self, known: Known, catches: Sequence[Array]) -> list[pd.DataFrame]:
        """The catches that have no surveys yet are in the last rows."""
        real = pd.concat([self.real.catch.rename("catch"), self.real.indices, self.real_at_age], axis=1)
        first, reported = self.real.last_year + 1, [*(data["catch"] for data in known.years), *catches]
        real = real.reindex(range(int(real.index.min()), max(first + len(reported), real.index.max()) + 1))
        values, start = np.tile(real.to_numpy(float), (known.count, 1, 1)), first - real.index[0]
        values[:, start : start + len(reported), 0] = np.reshape(reported, (-1, known.count)).T
        for key, design in (("indices", self.real.design), ("at_age", self.at_age)):
            if design is not None:
                columns = real.columns.get_indexer(design.index)
                for step, data in enumerate(known.years):
                    place = slice(None), start + step + design["lead"].to_numpy(), columns
                    values[place] = np.where(np.isnan(data[key]), values[place], data[key])
        frames = (pd.DataFrame(one, real.index.rename("year"), real.columns) for one in values)
        return [frame.loc[: frame.last_valid_index()].reset_index() for frame in frames]

    def estimate(self, known: Known, catches: Sequence[Array]) -> dict[str, Any]:
        today = {"biomass": self.today.fishable, "ssb": self.today.ssb, **self.today.points}
        found, errors = np.full((known.count, len(ESTIMATES)), np.nan), []
        for row, table in zip(found, self.tables(known, catches), strict=True):
            try:
                given = self.function(table)
            except Exception as error:
                errors.append(error)
            else:
                row[:] = _completed(given, today)
        if len(errors) == known.count > 1 and not known.tried:
            raise InputError(
                f"the estimator failed in the first year of all {known.count} simulations that were run "
                f"together: {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]
        known.tried = True
        biomass, ssb, fmsy, bmsy = found.T
        fmsy, bmsy = fmsy / today["fmsy"], bmsy / today["bmsy"]
        return {
            "biomass": biomass,
            "ssb": ssb,
            "failed": False,
            "fmsy": fmsy,
            "rate": fmsy,
            "bmsy": bmsy,
            "blim": bmsy,
            "msy": fmsy * bmsy,
            "catch_at": lambda F: self.today.catch_at(F) * biomass / today["biomass"],
        }


def _completed(given: Any, today: Mapping[str, float]) -> list[float]:
    """The spawning stock is today's share of the biomass, and reference points are today's, unless given."""
    try:
        given = dict(given) if isinstance(given, Mapping | pd.Series) else {"biomass": given}
        found = {name: math.nan if value is None else float(value) for name, value in given.items()}
        usual = {**today, "ssb": found["biomass"] * today["ssb"] / today["biomass"]}
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"the estimator must return the biomass, or a dict with `biomass`; got {given!r:.80}."
        ) from None
    for name in found.keys() - {*ESTIMATES}:
        raise unknown("result of the estimator", str(name), ESTIMATES)
    return [(usual | found)[name] for name in ESTIMATES]
