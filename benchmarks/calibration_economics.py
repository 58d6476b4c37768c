"""Simulation-based calibration of the demand and cost fits.

    python benchmarks/calibration_economics.py [--cases cost-quota isoelastic ...] [--sets 200]

Shapes and noise are drawn from the default priors, data are simulated with explicit random walks, and the fit
uses those priors. The priors on the height of price and cost are centred on the data, so those come from
a wide distribution of their own. A cost set first fits growth to a simulated survey, as a user would.
"""

import argparse
import sys
import time
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from peers import mean_stock

from gadus.core.parameters import Prior, sample
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.economics.cost import POWERS, TREND, fit_cost
from gadus.estimation.economics.demand import ELASTICITY, LOGIT_OF_RATIO, fit_demand
from gadus.estimation.economics.rows import DRIFT_SD, EFFECT_SD, OBSERVATION_SD
from gadus.estimation.economics.settings import CostSettings, DemandSettings
from gadus.estimation.growth.fit import fit_form, problems
from gadus.estimation.growth.settings import GrowthSettings
from gadus.models.economics import DEMAND
from gadus.studies.economics import mean_stocks

YEARS = np.arange(1990, 2020)
FIT = FitSettings(chains=2, draws=500, tune=300, attempts=1, peels=0)
"""A quarter of the usual draws, and no second attempt. Fits that do not converge count too."""
GROWTH = {
    "r": Prior(median=0.4, cv=0.2),
    "K": Prior(median=1000, cv=0.3),
    "process_sd": Prior(median=0.08, cv=0.3),
    "observation_sd": Prior(median=0.15, cv=0.3),
    "initial_depletion": Prior(median=0.9, cv=0.1),
}
Trial = tuple[xr.DataTree, dict[str, tuple[float, xr.DataArray]]]
"""A fit, and for each parameter the truth and the draws."""


def draw(priors: dict[str, Prior], rng: np.random.Generator) -> dict[str, float]:
    return {name: float(sample(prior, rng, ())) for name, prior in priors.items()}


def level(sd: float, rng: np.random.Generator) -> np.ndarray:
    walk = np.cumsum(rng.normal(0, sd, len(YEARS)))
    return walk - walk[-1]


def demand_shape(form: str, h: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    middle, height = np.exp(np.log(h).mean()), rng.lognormal(1, 1)
    ratio = 1 / (1 + np.exp(-sample(LOGIT_OF_RATIO, rng, ())))
    return {
        "constant": {"price": height},
        "linear": {"a": height, "b": height * ratio / h.max()},
        "bounded": {"ceiling": height, "floor": height * ratio, "a": middle * rng.lognormal(0, 1.2)},
        "exponential": {"ceiling": height, "floor": height * ratio, "b": rng.lognormal(0, 1) / middle},
        "isoelastic": {"price": height, "h0": middle, **draw({"elasticity": ELASTICITY}, rng)},
    }[form]


def demand_trial(form: str, seed: int) -> Trial:
    """Thirty years with a drifting level and a covariate."""
    rng = np.random.default_rng([seed, *form.encode()])
    h, income = 100 * rng.lognormal(0, 0.5, len(YEARS)), rng.normal(size=len(YEARS))
    truth = demand_shape(form, h, rng)
    noise = draw({"observation_sd": OBSERVATION_SD, "drift_sd": DRIFT_SD}, rng)
    effect = rng.normal(0, EFFECT_SD / income.std())
    shifts = level(noise["drift_sd"], rng) + effect * (income - income.mean())
    price = DEMAND.get(form)(h, values=truth) * np.exp(rng.normal(shifts, noise["observation_sd"]))
    rows = pd.DataFrame({"year": YEARS, "catch": h, "price": price, "income": income})
    fit = fit_demand(
        rows,
        DemandSettings(form=form, covariates=["income"], landings_respond=False),
        FIT,
        seed=seed,
        cores=1,
    )
    truth.pop("h0", None)
    truth |= noise | {"effect": effect}
    return fit, {name: (value, fit["posterior"][f"demand_{name}"]) for name, value in truth.items()}


def market_trial(seed: int) -> Trial:
    """A hundred days in which supply answers the price, so that least squares would be biased."""
    rng = np.random.default_rng([1, seed])
    waves, taste, luck = rng.normal(0, [[0.5], [0.3], [0.2]], (3, 100))
    elasticity = draw({"elasticity": ELASTICITY}, rng)["elasticity"]
    log_h = (luck - waves + taste) / (1 + 1 / elasticity)
    price = np.exp(taste - log_h / elasticity)
    rows = pd.DataFrame({"catch": np.exp(log_h), "price": price, "waves": waves})
    fit = fit_demand(rows, DemandSettings(h0=1, instruments=["waves"]), FIT, seed=seed, cores=1)
    truth = {"price": 1.0, "elasticity": elasticity}
    return fit, {name: (value, fit["posterior"][f"demand_{name}"]) for name, value in truth.items()}


def cost_trial(seed: int, *, by_quota: bool) -> Trial:
    """A stock that is fished down and rebuilt, seen through a survey alone.

    Under a quota the catch follows the survey, as the models assume. Otherwise it follows the true stock, and
    so holds information on the stock that the fits do not use.
    """
    rng = np.random.default_rng([2, seed])
    growth = draw(GROWTH, rng)
    rates = np.interp(YEARS, [1990, 2003, 2012, 2019], [0.05, 0.38, 0.1, 0.15]) * rng.lognormal(
        0, 0.2, len(YEARS)
    )
    seen = rng.lognormal(0, growth["observation_sd"], len(YEARS)) if by_quota else np.ones(len(YEARS))
    rates = np.minimum(rates * seen, 0.9)
    x = [growth["K"] * growth["initial_depletion"] * rng.lognormal(0, growth["process_sd"])]
    for rate in rates:
        x.append(
            x[-1]
            * (1 + growth["r"] * (1 - x[-1] / growth["K"]) - rate)
            * rng.lognormal(0, growth["process_sd"])
        )
    x, mean = np.array(x[:-1]), mean_stock(np.array(x[:-1]), np.array(x[1:]))
    h = rates * x
    truth = draw(POWERS | {"observation_sd": OBSERVATION_SD, "drift_sd": DRIFT_SD, "trend": TREND}, rng)
    truth["c"] = rng.lognormal(5, 1)
    costs = truth["c"] * h ** truth["harvest_power"] / np.power(mean, truth["stock_power"])
    shifts = level(truth["drift_sd"], rng) + truth["trend"] * (YEARS - YEARS[-1])
    seen = seen if by_quota else rng.lognormal(0, growth["observation_sd"], len(YEARS))
    survey = 0.01 * np.array(x) * seen
    observed = costs * np.exp(rng.normal(shifts, truth["observation_sd"]))
    table = pd.DataFrame({"year": YEARS, "catch": h, "index_survey": survey, "cost": observed})

    problem = problems(table, GrowthSettings(process_rho=0, **GROWTH), FIT)[0]
    stock = fit_form(problem, FIT, seed=seed, cores=1).run
    stocks = mean_stocks(stock["posterior"].to_dataset()["biomass"])
    fit = fit_cost(table, stocks, CostSettings(), FIT, seed=seed, cores=1)
    draws = {name: fit["posterior"][f"cost_{name}"] for name in truth}
    last = stocks.sel(year=YEARS[-1])
    # This one tests the pairing: it takes the stock from the growth draw, and the rest from the cost draw.
    draws["last year's cost"] = draws["c"] * h[-1] ** draws["harvest_power"] / last ** draws["stock_power"]
    truth["last year's cost"] = costs[-1]
    return fit, {name: (truth[name], draws[name]) for name in truth}


CASES = {
    "cost-quota": partial(cost_trial, by_quota=True),
    "cost-effort": partial(cost_trial, by_quota=False),
    "instruments": market_trial,
} | {f: partial(demand_trial, f) for f in DEMAND.names}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sets", type=int, default=200, help="data sets for each case")
    arguments = parser.parse_args()
    print(
        "| Case | Share of 90% intervals that hold the truth | Converged | CPU seconds |\n|---|---|---|---|"
    )
    for case in arguments.cases:
        covered, converged, start = defaultdict(list), 0, time.process_time()
        for seed in range(arguments.sets):
            fit, parameters = CASES[case](seed)
            converged += fit.attrs["converged"]
            for name, (truth, draws) in parameters.items():
                covered[name].append(0.05 <= float((draws < truth).mean()) <= 0.95)
            print(f"{case}: {seed + 1}", end="\r", file=sys.stderr)
        shares = ", ".join(f"{name} {np.mean(found):.1%}" for name, found in covered.items())
        seconds = time.process_time() - start
        print(f"| {case} | {shares} | {converged} of {arguments.sets} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
