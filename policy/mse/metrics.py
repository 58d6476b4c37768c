"""The performance metrics of a rule.

With p_y = P(B < Blim in year y): Prob1 is the mean of p_y, Prob3 its maximum, and Prob2 the chance of being
below at least once. Green is B ≥ Bmsy and F ≤ Fmsy in the same draw. Metrics are summed year by year, so
that no path has to be kept.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.compute.compiled import inner, kernel

STOCK = "{stock}"
"""Stands for the study's unit of biomass and catch, in a `units` attribute."""
MONEY = "{money}"
"""The same for the unit of a price times a catch."""

LABELS: dict[str, tuple[str, str]] = {
    "tac": ("Total allowable catch", STOCK),
    "p_below": ("Probability of a stock below Blim", "1"),
    "p_green": ("Probability of B ≥ Bmsy and F ≤ Fmsy", "1"),
    "below_share": ("Share of years below Blim (mean: Prob1)", "1"),
    "below_ever": ("Below Blim at least once (mean: Prob2)", "1"),
    "collapse": ("Collapse: ends below the level of collapse", "1"),
    "collapse_year": ("Year of falling below that level for good, where it does", "year"),
    "recovery": ("Reaches Bmsy", "1"),
    "recovery_year": ("First year at Bmsy, where it is reached", "year"),
    "green_share": ("Share of years with B ≥ Bmsy and F ≤ Fmsy", "1"),
    "mean_catch": ("Mean catch", STOCK),
    "catch_change": ("Mean yearly change in catch", STOCK),
    "years_closed": ("Years closed", "year"),
    "final_biomass": ("Stock in the last year", STOCK),
    "objective": ("Discounted objective", "objective"),
    "pv_profit": ("Present value of profit", MONEY),
    "pv_revenue": ("Present value of revenue", MONEY),
    "pv_surplus": ("Present value of profit plus consumers' surplus", MONEY),
    "pv_value_added": ("Present value of value added", MONEY),
}

_CATCH, _CHANGE = range(2)
_BELOW, _GREEN, _CLOSED, _COLLAPSE, _RECOVERY, _NOW = range(6)
"""The counts. `_NOW` has a bit for each of the others, set if it holds in this year."""
_NEVER = 30_000


class Totals(NamedTuple):
    """Running totals over (total, variant, draw); `shares` counts draws, over (total, variant, year)."""

    sums: Array
    counts: NDArray[np.int16]
    shares: Array
    reference: Array


@inner
def _bit(count: int, holds: bool) -> float:
    return float(1 << count) if holds else 0.0


@inner
def _add_row(totals: Totals, t: int, v: int, x: Array, f: Array, tac: Array, h: Array, h_last: Array) -> None:
    """Count year t of the variant v."""
    sums, counts, shares, reference = totals
    blim, bmsy, fmsy, collapse, now = reference[0], reference[1], reference[2], reference[3], counts[_NOW, v]
    # A few short loops, on floats or on small integers, each of which compiles to vector instructions.
    for d in range(len(x)):
        large, below = x[d] >= bmsy[d], not x[d] >= blim[d]  # a failed simulation counts as below Blim
        bits = _bit(_BELOW, below) + _bit(_GREEN, large & (f[d] <= fmsy[d])) + _bit(_RECOVERY, large)
        now[d] = np.int32(bits + _bit(_CLOSED, tac[d] <= 0) + _bit(_COLLAPSE, x[d] < collapse[d]))
    total, change = sums[_CATCH, v], sums[_CHANGE, v]
    for d in range(len(x)):
        total[d] += h[d]
        change[d] += abs(h[d] - h_last[d])
    for k in (_BELOW, _GREEN, _CLOSED):
        years, bit, draws = counts[k, v], np.int16(1 << k), np.int32(0)
        for d in range(len(x)):
            holds = np.int16(now[d] & bit) != 0
            years[d] += holds
            draws = np.int32(draws + holds)
        shares[k, v, t] += draws
    collapsed, recovered = counts[_COLLAPSE, v], counts[_RECOVERY, v]
    year, never = np.int16(t), np.int16(_NEVER)
    for d in range(len(x)):
        since = min(collapsed[d], year)
        collapsed[d] = since if now[d] & 1 << _COLLAPSE else never
        recovered[d] = min(recovered[d], year if now[d] & 1 << _RECOVERY else never)


@kernel
def _add_year(totals: Totals, t: int, x: Array, f: Array, tac: Array, h: Array, h_last: Array) -> None:
    for v in range(len(x)):
        _add_row(totals, t, v, x[v], f[v], tac[v], h[v], h_last[v])


class Tally:
    """Running sums of the metrics that every operating model shares, over (variant, draw)."""

    def __init__(
        self, shape: tuple[int, int], years: NDArray[np.int64], reference: Mapping[str, Array]
    ) -> None:
        self._years = years
        levels = [np.broadcast_to(reference[name], shape[1]) for name in ("blim", "bmsy", "fmsy", "collapse")]
        sums, counts = np.zeros((2, *shape)), np.zeros((6, *shape), dtype=np.int16)
        counts[_COLLAPSE:] = _NEVER
        self.totals = Totals(sums, counts, np.zeros((3, shape[0], len(years))), np.array(levels, dtype=float))
        self.final_biomass = np.empty(0)

    def add(self, t: int, record: Mapping[str, Array], last_catch: Array) -> None:
        self.final_biomass = record["biomass"]
        paths = (record[name] for name in ("biomass", "fishing", "tac", "catch"))
        _add_year(self.totals, t, *paths, last_catch)

    def by_year(self) -> dict[str, Array]:
        shares = self.totals.shares / self.totals.sums.shape[-1]
        return {"p_below": shares[_BELOW], "p_green": shares[_GREEN]}

    def by_draw(self) -> dict[str, Array]:
        sums, counts, count = self.totals.sums, self.totals.counts, len(self._years)
        collapsed, recovered, first = counts[_COLLAPSE] < _NEVER, counts[_RECOVERY] < _NEVER, self._years[0]
        return {
            "below_share": counts[_BELOW] / count,
            "below_ever": (counts[_BELOW] > 0).astype(float),
            "collapse": collapsed.astype(float),
            "collapse_year": np.where(collapsed, counts[_COLLAPSE] + float(first), np.nan),
            "recovery": recovered.astype(float),
            "recovery_year": np.where(recovered, counts[_RECOVERY] + float(first), np.nan),
            "green_share": counts[_GREEN] / count,
            "mean_catch": sums[_CATCH] / count,
            "catch_change": sums[_CHANGE] / count,
            "years_closed": counts[_CLOSED].astype(float),
            "final_biomass": self.final_biomass,
        }


def per_draw(cube: xr.Dataset) -> xr.Dataset:
    """The metrics of a cube: its variables over draws and not over years."""
    return cube[[name for name, v in cube.data_vars.items() if "draw" in v.dims and "year" not in v.dims]]


def first_fair_year(closed: xr.DataArray, risk_limit: float) -> int | None:
    """The first year in which a closed fishery, with these p_y, meets the limit. None if it never does."""
    meeting = np.flatnonzero(closed.values <= risk_limit)
    return int(closed.year[meeting[0]]) if meeting.size else None


def binomial_error(p: Any, draws: int) -> Any:
    return (p * (1 - p) / draws) ** 0.5


def independent(origins: NDArray[Any]) -> NDArray[np.int64]:
    """A group number for each simulation, from 0. `origins` are their posterior draws, one to a group.

    A point estimate has no sampling error, so all its simulations are independent.
    """
    groups = np.unique(origins, return_inverse=True)[1]
    return groups if groups.any() else np.arange(len(groups))


def mean_error(values: Array, groups: NDArray[np.int64]) -> Array:
    """The Monte Carlo error of the mean along the last axis, over independent groups. NaN is left out."""
    order, known = np.argsort(groups, kind="stable"), np.isfinite(values)
    starts, count = np.flatnonzero(np.diff(groups[order], prepend=-1)), known.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        residuals = np.where(known, values - np.nansum(values, axis=-1, keepdims=True) / count, 0)
        squares = (np.add.reduceat(residuals[..., order], starts, axis=-1) ** 2).sum(axis=-1)
        present = np.logical_or.reduceat(known[..., order], starts, axis=-1).sum(axis=-1)
        return np.sqrt(squares * present / np.maximum(present - 1, 1)) / count[..., 0]


def summarise(
    cube: xr.Dataset,
    *,
    risk_from: int | xr.DataArray | None = None,
    groups: NDArray[np.int64] | None = None,
    absent: Any = False,
) -> xr.Dataset:
    """Each metric's mean, Monte Carlo error, sd, 5th percentile and mean of the lowest 5%, and the risks.

    `prob3` is judged from the year `risk_from` on; `prob3_all_years` from the first. `groups` come from
    `independent`. A metric whose name ends in `_year` is the year of an event, and NaN if there is none.
    Any other metric that is not a number in some draw has no statistics: see `failed`. `absent` is true
    for the scenarios whose operating model may lack a metric altogether, which is then no failure.
    """
    metrics = per_draw(cube)
    names, draws = list(metrics.data_vars), cube.sizes["draw"]
    groups = np.arange(draws) if groups is None else groups
    values = metrics.to_dataarray("metric").transpose(..., "draw")
    is_date = xr.DataArray([str(name).endswith("_year") for name in names], dims="metric")
    broken = values.copy(data=~np.isfinite(values.values)) & ~is_date
    lacking = broken.all("draw") & absent
    ordered = np.sort(
        values.values, axis=-1
    )  # the year of an event that never happens is NaN, and sorts last
    count = np.isfinite(ordered).sum(axis=-1)
    tail = np.ceil(0.05 * count).astype(int)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(ordered, axis=-1) / count
        sd = np.sqrt(np.nansum((ordered - mean[..., None]) ** 2, axis=-1) / np.maximum(count - 1, count > 0))
        sd[sd < 1e-12 * np.abs(mean)] = 0  # rounding, in a metric that is the same in every draw
        statistics = {
            "mean": mean,
            "error": mean_error(values.values, groups) * (sd > 0),
            "sd": sd,
            "low": np.take_along_axis(ordered, np.maximum(tail - 1, 0)[..., None], axis=-1)[..., 0],
            "tail": np.where(np.arange(draws) < tail[..., None], ordered, 0).sum(axis=-1) / tail,
        }
    statistics = {name: np.where(broken.any("draw"), np.nan, value) for name, value in statistics.items()}
    coords = values.drop_vars("draw").coords
    summary = xr.Dataset({name: (values.dims[:-1], value) for name, value in statistics.items()}, coords)
    summary["label"] = ("metric", [metrics[name].attrs.get("long_name", name) for name in names])
    for name, metric in (("prob1", "below_share"), ("prob2", "below_ever")):
        summary[name] = summary["mean"].sel(metric=metric, drop=True)
        summary[f"{name}_error"] = summary["error"].sel(metric=metric, drop=True)
    judged = cube.p_below if risk_from is None else cube.p_below.where(cube["year"] >= risk_from, 0.0)
    summary["prob3"] = judged.max("year")
    summary["prob3_error"] = binomial_error(summary.prob3, groups.max() + 1)
    summary["prob3_all_years"] = cube.p_below.max("year")
    for name, text in _STATISTICS.items():
        summary[name].attrs = {"long_name": text, "units": "1" if name.startswith("prob") else "the metric's"}
    failed = (broken & ~lacking).any("metric").sum("draw")
    summary["failed"] = failed.assign_attrs(long_name="Draws with a result that is not a number", units="1")
    return summary


_STATISTICS = {
    "mean": "Mean over draws",
    "error": "Monte Carlo error of the mean",
    "sd": "Standard deviation over draws",
    "low": "5th percentile",
    "tail": "Mean of the lowest 5%",
    "prob1": "Mean yearly probability of a stock below Blim",
    "prob1_error": "Monte Carlo error of Prob1",
    "prob2": "Probability of a stock below Blim at least once",
    "prob2_error": "Monte Carlo error of Prob2",
    "prob3": "Highest yearly probability of a stock below Blim, in the years that are judged",
    "prob3_error": "Monte Carlo error of Prob3",
    "prob3_all_years": "Highest yearly probability of a stock below Blim, in any year",
}
