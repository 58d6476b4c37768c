"""A demand or cost table as its model reads it: complete rows, in real money, on the stock's scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gadus.core.errors import InputError, unknown
from gadus.core.forms import Form
from gadus.core.parameters import Prior
from gadus.core.types import Array
from gadus.estimation.common.columns import numbers
from gadus.estimation.economics.settings import EconomicsSettings
from gadus.estimation.sampling.model import term_data

Priors = dict[str, float | Prior]

FEWEST_ROWS, MOST_ROWS = 5, 20_000
MOST_PERIODS = 150
OBSERVATION_SD = Prior.lognormal(0.15, 0.9)
DRIFT_SD = Prior.lognormal(0.05, 0.7)
EFFECT_SD = 0.5
"""Of the change in the log, for one sd of a covariate."""
_BY_ROW = ("observed", "covariates", "quantities", "regressors", "log_quantity", "year", "time")


def find_column(table: pd.DataFrame, name: str) -> str | None:
    """The column that a study names, whatever its case, and whether or not the reader gave it a prefix."""

    def plain(header: str) -> str:
        return "".join(filter(str.isalnum, header.casefold()))

    if name in table:
        return name
    for spelling in (name, f"covariate_{name}", f"index_{name}"):
        for column in map(str, table.columns):
            if plain(spelling) in (plain(column), plain(column.split("(")[0])):
                return column
    return None


def numeric(table: pd.DataFrame, name: str, part: str) -> "pd.Series[float]":
    if (column := find_column(table, name)) is None:
        raise unknown(f"column for [{part}]", name, map(str, table.columns))
    return numbers(table, column, f"[{part}]: ")


@dataclass(frozen=True)
class Rows:
    part: str
    settings: EconomicsSettings
    observed: Array
    """Price, cost or effort."""
    quantity: Array
    time: Array
    """The year, or else the row's number."""
    dated: bool
    others: pd.DataFrame
    """Covariates and instruments."""
    left_out: int
    money: str
    """Which money the figures are in."""
    money_year: int | None
    """The year of that money, if a deflator sets it."""

    @classmethod
    def read(
        cls, part: str, table: pd.DataFrame, settings: EconomicsSettings, observed: str, *, years: Any = None
    ) -> Self:
        """The rows that have all that the model needs, and lie in `years` if given."""
        table = table.reset_index(drop="year" in table or table.index.name != "year")
        y, h = (numeric(table, name, part) for name in (observed, "catch"))
        if (y < 0).any() or (h < 0).any():
            raise InputError(f"[{part}]: {observed} and catch cannot be negative.")
        dated, offered = "year" in table, int(y.notna().sum())
        time = numeric(table, "year", part) if dated else pd.Series(np.arange(1.0, len(table) + 1))
        others = pd.DataFrame({name: numeric(table, name, part) for name in settings.columns}, table.index)
        y, base = _in_real_money(y, time, table, settings, part) if settings.deflator else (y, None)
        money = "" if base is None else f"money of {base if dated else 'the last row'}"
        used = (y > 0) & (h > 0) & time.notna() & others.notna().all(axis=1)
        used &= True if years is None else time.isin(years)
        if not FEWEST_ROWS + len(settings.columns) <= used.sum() <= MOST_ROWS:
            raise InputError(
                f"[{part}] has {used.sum():,} complete rows with {observed} and catch above zero. A fit "
                f"takes {FEWEST_ROWS + len(settings.columns)} to {MOST_ROWS:,}; with `fit = false` the "
                "parameters are taken as given."
            )
        _require_independent(others[used], part)
        scale = settings.scale or 1.0
        y = y if observed == "price" else scale * y
        arrays = (series[used].to_numpy() for series in (y, scale * h, time))
        return cls(part, settings, *arrays, dated, others[used], offered - int(used.sum()), money, base)  # type: ignore[call-arg]

    @property
    def middle(self) -> float:
        """A typical quantity."""
        return float(np.exp(np.log(self.quantity).mean()))

    @property
    def typical(self) -> float:
        """A typical observation: of the last third of them if the level drifts."""
        recent = self.time >= np.quantile(self.time, 2 / 3 if self.drifts else 0)
        return float(np.exp(np.log(self.observed[recent]).mean()))

    @property
    def drift_sd(self) -> float | Prior:
        given = self.settings.drift_sd
        return given if given is not None else DRIFT_SD if self.dated and np.ptp(self.time) > 0 else 0.0

    @property
    def drifts(self) -> bool:
        return self.drift_sd != 0

    @property
    def noise(self) -> Priors:
        return {"observation_sd": self.settings.observation_sd or OBSERVATION_SD, "drift_sd": self.drift_sd}

    @cached_property
    def covariates(self) -> Array:
        values = self.others[self.settings.covariates].to_numpy(float)
        return values - values.mean(axis=0)

    @cached_property
    def periods(self) -> tuple[Array, NDArray[np.int64]]:
        """The times at which the level steps, and each row's place among them. Many times are grouped."""
        times, place = np.unique(
            self.time if self.drifts else 0 * self.time + self.time.max(), return_inverse=True
        )
        group = (place * min(1.0, MOST_PERIODS / len(times))).astype(np.int64)
        return (
            times if len(times) <= MOST_PERIODS else np.bincount(group, self.time) / np.bincount(group)
        ), group

    def walk(self, kept: Any = slice(None)) -> tuple[Array, Array]:
        """The eigenvalues of the level's covariance over the rows, and its eigenvectors by period.

        `kept` chooses the rows before some time.
        """
        times, place = self.periods
        root = np.sqrt(np.bincount(place[kept]))
        before = times[-1] - times[: len(root)]
        eigenvalues, vectors = np.linalg.eigh(np.minimum.outer(before, before) * np.outer(root, root))
        return np.maximum(eigenvalues, 0), vectors / root[:, None]

    def levels(self, residuals: Array, sd: Array, drift_sd: Array, rng: np.random.Generator) -> Array:
        """Draws of the level over (draw, period), given residuals over (draw, row) and each draw's sds."""
        eigenvalues, basis = self.walk()
        prior = drift_sd**2 * eigenvalues
        share = prior / (prior + sd**2)
        along = residuals @ basis[self.periods[1]]
        return (share * along + np.sqrt(share) * sd * rng.standard_normal(along.shape)) @ basis.T

    @property
    def effects(self) -> list[Prior]:
        return [Prior(mean=0, sd=EFFECT_SD / sd) for sd in self.covariates.std(axis=0)]

    def data(self, scalars: list[float | Prior], **vectors: list[Prior]) -> dict[str, Any]:
        """What both graphs read, with the priors of θ's entries in order."""
        terms, data = list(scalars), dict[str, Any]()
        for name, priors in {"effect": self.effects, **vectors}.items():
            data[f"{name}_slot"] = len(terms) + np.arange(len(priors))
            terms += priors
        data |= zip(
            ("prior_mean", "prior_sd", "prior_log"), np.array([term_data(t) for t in terms]).T, strict=True
        )
        return data | {
            "observed": np.log(self.observed),
            "typical": self.typical,
            "middle": self.middle,
            "covariates": self.covariates,
            **self._level_data(slice(None)),
        }

    def _level_data(self, kept: Any) -> dict[str, Any]:
        (eigenvalues, basis), period = self.walk(kept), self.periods[1][kept]
        spare = float(len(period) - len(eigenvalues))
        return {"period": period, "eigenvalues": eigenvalues, "basis": basis, "spare_rows": spare}

    def keeping(self, kept: Any, data: Mapping[str, Any]) -> dict[str, Any]:
        """A graph's data with only the rows before some time. The parameters keep their meanings."""
        dropped = np.flatnonzero(~kept)
        shorter = {name: np.delete(data[name], dropped, axis=0) for name in _BY_ROW if name in data}
        return {**data, **shorter, **self._level_data(kept)}


def _in_real_money(
    y: "pd.Series[float]",
    time: "pd.Series[float]",
    table: pd.DataFrame,
    settings: EconomicsSettings,
    part: str,
) -> tuple["pd.Series[float]", int]:
    index = numeric(table, str(settings.deflator), part)
    if not (index.dropna() > 0).all() or index.isna().all():
        raise InputError(f"[{part}] deflator: '{settings.deflator}' must be a price index, above zero.")
    last = time[index.notna()].max()
    return y * index[time == last].mean() / index, int(last)


def _require_independent(columns: pd.DataFrame, part: str) -> None:
    values = columns.to_numpy(float)
    for j, name in enumerate(columns):
        if np.ptp(values[:, j]) == 0:
            raise InputError(f"[{part}]: '{name}' does not vary over the rows that are fitted.")
        leading = values[:, : j + 1]
        if np.linalg.matrix_rank((leading - leading.mean(axis=0)) / leading.std(axis=0), tol=1e-8) <= j:
            raise InputError(
                f"[{part}]: '{name}' follows exactly from the columns named before it. Leave it out."
            )


def form_priors(form: Form, part: str, settings: EconomicsSettings, defaults: Priors) -> Priors:
    """The user's values, else the form's own defaults, else those that are scaled to the data."""
    known = defaults | form.defaults | settings.given
    if missing := [name for name in form.parameters if name not in known]:
        raise InputError(f"the {part} form '{form.name}' needs a value or a prior for {', '.join(missing)}.")
    return {name: known[name] for name in form.parameters}
