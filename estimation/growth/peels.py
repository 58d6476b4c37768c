"""Refits with the last years left out: the retrospective pattern, and skill at forecasting.

A peel keeps the full fit's priors and reuses its compiled model. It forecasts, for each series, the year
after its own last, under the catches that were really taken.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.types import Array
from gadus.estimation.common.parts import described, pooled
from gadus.estimation.common.peels import PEEL_DRAWS, refit, retrospective
from gadus.estimation.common.statistics import log_mean_exp, mase, normal_log_density
from gadus.estimation.growth.draws import Draws
from gadus.estimation.growth.history import History
from gadus.estimation.growth.problem import GrowthProblem, PosteriorLocation

FEWEST_YEARS = 5
REPEATS = 10
"""Simulated futures per draw."""
QUANTITIES = {
    "biomass": "biomass",
    "harvest_rate": "harvest rate",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
}


@dataclass(frozen=True)
class Peel:
    status: xr.Dataset
    """Draws of the QUANTITIES by year."""
    forecasts: xr.Dataset
    """Draws of the expected logarithm (`mean`) and of a new observation's (`new`), by observation."""
    log_score: float
    """The log predictive density of those observations together; NaN if there are none."""
    settled: bool


def possible_peels(history: History, wanted: int) -> int:
    """How many of the peels leave enough years, and some observation."""
    count = min(wanted, max(len(history.catch) - FEWEST_YEARS, 0))
    while count and not (history.peeled(count).series and history.peeled(count).catch.count() > 1):
        count -= 1
    return count


def status(draws: Draws) -> xr.Dataset:
    """The QUANTITIES, in the years with a catch."""
    years = draws.problem.history.catch.index.to_numpy()
    biomass, catch = (draws[name][:, : len(years)] for name in ("biomass", "catch"))
    bmsy, msy = (point[:, None] for point in draws.reference_points)
    values = biomass, catch / biomass, biomass / bmsy, catch / biomass / (msy / bmsy)
    variables = {
        name: (("chain", "draw", "year"), x[None]) for name, x in zip(QUANTITIES, values, strict=True)
    }
    return xr.Dataset(variables, {"year": years})


def fit_peel(
    problem: GrowthProblem, location: PosteriorLocation, peel: int, *, seed: int, cores: int | None
) -> Peel:
    shorter = problem.peeled(peel)
    sampled, settled = refit(shorter.model(location), part="growth", seed=seed, cores=cores)
    many = Draws(shorter, sampled.isel(draw=np.tile(np.arange(PEEL_DRAWS), REPEATS)))
    forecasts, log_score = _forecast(many, problem.history, peel, np.random.default_rng(seed))
    return Peel(status(Draws(shorter, sampled)), forecasts, log_score, settled)


def _forecast(
    draws: Draws, history: History, peel: int, rng: np.random.Generator
) -> tuple[xr.Dataset, float]:
    seen = history.observations
    targets = seen[
        (seen["year"] == history.cutoffs(peel) + 1) & seen["series"].isin(draws.problem.history.series)
    ]
    catch = history.catch.reindex(history.years).interpolate()
    u, _ = draws.path(max([history.first, *(targets["year"] + (targets["timing"] > 0))]), rng, catch=catch)
    mean, sd = draws.expected(u, targets)
    log_density = normal_log_density(np.log(targets["value"].to_numpy()) - mean, sd)
    dims = "chain", "draw", "point"
    forecasts = xr.Dataset(
        {"mean": (dims, mean[None]), "new": (dims, rng.normal(mean, sd)[None])},
        {"point": targets.index.to_numpy()},
    )
    return forecasts, log_mean_exp(log_density.sum(axis=1)) if len(targets) else np.nan


def pooled_retrospective(full: list[Draws], peels: list[list[Peel]], weights: Array, seed: int) -> xr.Dataset:
    """`full` is by form, and `peels` by peel and then by form."""
    runs = [[status(draws) for draws in full], *([peel.status for peel in forms] for forms in peels)]
    settled = [all(peel.settled for peel in forms) for forms in peels]
    return retrospective([pooled(forms, weights, seed) for forms in runs], settled, QUANTITIES)


def hindcast(history: History, peels: list[list[Peel]], weights: Array, seed: int) -> xr.Dataset | None:
    """Each one-year-ahead forecast, and MASE by series."""
    seen, rows = history.observations.eval("time = year + timing"), []
    previous = seen.groupby("series")["value"].shift()
    for forms in peels:
        forecasts = pooled([peel.forecasts for peel in forms], weights, seed)
        for point in forecasts["point"].values:
            draws = forecasts.sel(point=point)
            ranged = np.exp([np.median(draws["mean"]), *np.quantile(draws["new"], [0.05, 0.95])])
            rows.append((*seen.loc[point, ["series", "time", "value"]], previous[point], *ranged))
    if not rows:
        return None
    names = {
        "of_series": "the series forecast",
        "time": "year, and the fraction of it gone",
        "observed": "observation",
        "naive": "the observation before it",
        "forecast": "median forecast from the peel that ends a year earlier",
        "low": "5th percentile of the forecast observation",
        "high": "95th percentile of the forecast observation",
    }
    table = pd.DataFrame(rows[::-1], columns=list(names))
    skill = {name: mase(x["observed"], x["forecast"], x["naive"]) for name, x in table.groupby("of_series")}
    variables = {name: ("case", table[name].tolist(), text) for name, text in names.items()}
    variables["mase"] = "series", list(skill.values()), "mean absolute scaled error"
    return described(variables, {"series": list(skill)})
