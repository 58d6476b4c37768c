"""What a rule is judged by.

With p_y = P(B < Blim in year y): Prob1 is the mean of p_y, Prob3 its maximum, and Prob2 the chance of being
below at least once. Green is B ≥ Bmsy and F ≤ Fmsy in the same draw. Metrics are tallied year by year, so
that no path has to be kept.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]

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
    "pv_value_added": ("Present value of value added", MONEY),
}

_CATCH, _CHANGE = range(2)
_BELOW, _GREEN, _CLOSED, _COLLAPSE, _RECOVERY = range(5)
_NEVER = 30_000


@njit(cache=True, nogil=True, error_model="numpy")
def _add_year(
    sums: Array,
    counts: NDArray[np.int16],
    shares: Array,
    t: int,
    biomass: Array,
    fishing: Array,
    tac: Array,
    catch: Array,
    last_catch: Array,
    reference: Array,
) -> None:
    variants, draws = biomass.shape
    blim, bmsy, fmsy, collapse = reference[0], reference[1], reference[2], reference[3]
    now, never = np.int16(t), np.int16(_NEVER)
    for v in range(variants):  # a few short loops, each of which compiles to vector instructions
        x, f, h, h_last, quota = biomass[v], fishing[v], catch[v], last_catch[v], tac[v]
        below, green, below_now, green_now = counts[_BELOW, v], counts[_GREEN, v], 0, 0
        for d in range(draws):
            is_below, is_green = x[d] < blim[d], (x[d] >= bmsy[d]) & (f[d] <= fmsy[d])
            below[d] += is_below
            green[d] += is_green
            below_now += is_below
            green_now += is_green
        shares[0, v], shares[1, v] = below_now / draws, green_now / draws
        total, change, closed = sums[_CATCH, v], sums[_CHANGE, v], counts[_CLOSED, v]
        for d in range(draws):
            total[d] += h[d]
            change[d] += abs(h[d] - h_last[d])
            closed[d] += quota[d] <= 0
        collapsed, recovered = counts[_COLLAPSE, v], counts[_RECOVERY, v]
        for d in range(draws):
            since = min(collapsed[d], now)
            collapsed[d] = since if x[d] < collapse[d] else never
            recovered[d] = min(recovered[d], now if x[d] >= bmsy[d] else never)


class Tally:
    """Running sums of the metrics that every operating model shares, over (variant, draw)."""

    def __init__(
        self, shape: tuple[int, int], years: NDArray[np.int64], reference: Mapping[str, Array]
    ) -> None:
        self._years = years
        levels = [np.broadcast_to(reference[name], shape[1]) for name in ("blim", "bmsy", "fmsy", "collapse")]
        self._reference = np.array(levels, dtype=float)
        self._sums, self._counts = np.zeros((2, *shape)), np.zeros((5, *shape), dtype=np.int16)
        self._counts[_COLLAPSE:] = _NEVER
        self._shares = np.zeros((len(years), 2, shape[0]))

    def add(self, t: int, record: Mapping[str, Array], last_catch: Array) -> None:
        self._biomass = record["biomass"]
        paths = (record[name] for name in ("biomass", "fishing", "tac", "catch"))
        _add_year(self._sums, self._counts, self._shares[t], t, *paths, last_catch, self._reference)

    def by_year(self) -> dict[str, Array]:
        return {"p_below": self._shares[:, 0].T, "p_green": self._shares[:, 1].T}

    def by_draw(self) -> dict[str, Array]:
        sums, counts, count = self._sums, self._counts.astype(float), len(self._years)
        collapsed, recovered = counts[_COLLAPSE] < _NEVER, counts[_RECOVERY] < _NEVER
        return {
            "below_share": counts[_BELOW] / count,
            "below_ever": (counts[_BELOW] > 0) * 1.0,
            "collapse": collapsed * 1.0,
            "collapse_year": np.where(collapsed, self._years[0] + counts[_COLLAPSE], np.nan),
            "recovery": recovered * 1.0,
            "recovery_year": np.where(recovered, self._years[0] + counts[_RECOVERY], np.nan),
            "green_share": counts[_GREEN] / count,
            "mean_catch": sums[_CATCH] / count,
            "catch_change": sums[_CHANGE] / count,
            "years_closed": counts[_CLOSED],
            "final_biomass": self._biomass,
        }


def per_draw(cube: xr.Dataset) -> xr.Dataset:
    """The metrics of a cube: its variables over draws and not over years."""
    return cube[[name for name, v in cube.data_vars.items() if "draw" in v.dims and "year" not in v.dims]]


def first_fair_year(closed: xr.DataArray, risk_limit: float) -> int | None:
    """The first year from which a closed fishery, with these p_y, meets the limit. None if it never does."""
    failing = np.flatnonzero(closed.values > risk_limit)
    first = failing[-1] + 1 if failing.size else 0
    return int(closed.year[first]) if first < closed.size else None


def binomial_error(p: xr.DataArray, draws: int) -> xr.DataArray:
    return (p * (1 - p) / draws) ** 0.5


def summarise(cube: xr.Dataset, *, risk_from: int | None = None) -> xr.Dataset:
    """Each metric's mean, Monte Carlo error, sd, 5th percentile and mean of the lowest 5%, and the risks.

    `prob3` is judged from the year `risk_from` on; `prob3_all_years` from the first.
    """
    metrics = per_draw(cube)
    names, draws = list(metrics.data_vars), cube.sizes["draw"]
    values = metrics.to_dataarray("metric").transpose(..., "draw")
    ordered = np.sort(values.values, axis=-1)  # a year that never came is NaN, and sorts last
    count = np.isfinite(ordered).sum(axis=-1)
    tail = np.ceil(0.05 * count).astype(int)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(ordered, axis=-1) / count
        sd = np.sqrt(np.nansum((ordered - mean[..., None]) ** 2, axis=-1) / np.maximum(count - 1, count > 0))
        sd[sd < 1e-12 * np.abs(mean)] = 0  # rounding, in a metric that is the same in every draw
        statistics = {
            "mean": mean,
            "error": sd / np.sqrt(count),
            "sd": sd,
            "low": np.take_along_axis(ordered, np.maximum(tail - 1, 0)[..., None], axis=-1)[..., 0],
            "tail": np.where(np.arange(draws) < tail[..., None], ordered, 0).sum(axis=-1) / tail,
        }
    coords = values.drop_vars("draw").coords
    summary = xr.Dataset({name: (values.dims[:-1], value) for name, value in statistics.items()}, coords)
    summary["label"] = ("metric", [metrics[name].attrs.get("long_name", name) for name in names])
    for name, metric in (("prob1", "below_share"), ("prob2", "below_ever")):
        summary[name] = summary["mean"].sel(metric=metric, drop=True)
        summary[f"{name}_error"] = summary["error"].sel(metric=metric, drop=True)
    summary["prob3"] = cube.p_below.sel(year=slice(risk_from, None)).max("year")
    summary["prob3_error"] = binomial_error(summary.prob3, draws)
    summary["prob3_all_years"] = cube.p_below.max("year")
    for name, text in _STATISTICS.items():
        summary[name].attrs = {"long_name": text, "units": "1" if name.startswith("prob") else "the metric's"}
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
