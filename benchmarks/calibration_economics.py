"""Simulation-based calibration of the demand and cost fits.

    python benchmarks/calibration_economics.py demand [--sets 200]
    python benchmarks/calibration_economics.py cost   [--sets 200]

Shapes and noise are drawn from the default priors, data are simulated with explicit random walks, and the fit
runs on its defaults. The priors on the height of price and cost are centred on the data, so those come from
a wide distribution of their own. A cost set first fits growth to a simulated survey, as a user would.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gadus.estimation.cost import POWERS, TREND, fit_cost
from gadus.estimation.demand import ELASTICITY, LOGIT_OF_RATIO, fit_demand
from gadus.estimation.economics_rows import DRIFT_SD, EFFECT_SD, OBSERVATION_SD
from gadus.estimation.economics_settings import CostSettings, DemandSettings
from gadus.estimation.growth import fit_form, problems
from gadus.estimation.settings import FitSettings, GrowthSettings
from gadus.models.economics import DEMAND
from gadus.models.parameters import Prior, sample

YEARS = np.arange(1990, 2020)
FIT = FitSettings(peels=0)
GROWTH = {
    "r": Prior(median=0.4, cv=0.2),
    "K": Prior(median=1000, cv=0.3),
    "process_sd": Prior(median=0.08, cv=0.3),
    "observation_sd": Prior(median=0.15, cv=0.3),
    "initial_depletion": Prior(median=0.9, cv=0.1),
}
Trial = tuple[str, xr.DataTree, dict[str, tuple[float, xr.DataArray]]]
"""A case's name, its fit, and for each parameter the truth and the draws."""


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


def demand_trials(seed: int) -> Iterator[Trial]:
    """Thirty years with a drifting level and a covariate, for each form; and 100 days with an instrument."""
    rng = np.random.default_rng([1, seed])
    for form in DEMAND.names:
        h, income = 100 * rng.lognormal(0, 0.5, len(YEARS)), rng.normal(size=len(YEARS))
        truth = demand_shape(form, h, rng)
        noise = draw({"observation_sd": OBSERVATION_SD, "drift_sd": DRIFT_SD}, rng)
        effect = rng.normal(0, EFFECT_SD / income.std())
        shifts = level(noise["drift_sd"], rng) + effect * (income - income.mean())
        price = DEMAND.get(form)(h, values=truth) * np.exp(rng.normal(shifts, noise["observation_sd"]))
        rows = pd.DataFrame({"year": YEARS, "catch": h, "price": price, "income": income})
        fit = fit_demand(rows, DemandSettings(form=form, covariates=["income"]), FIT, seed=seed, cores=1)
        truth.pop("h0", None)
        truth |= noise | {"effect": effect}
        yield form, fit, {name: (value, fit["posterior"][f"demand_{name}"]) for name, value in truth.items()}

    # A market in which supply answers the price, so that least squares would be biased.
    waves, taste, luck = rng.normal(0, [[0.5], [0.3], [0.2]], (3, 100))
    elasticity = draw({"elasticity": ELASTICITY}, rng)["elasticity"]
    log_h = (luck - waves + taste) / (1 + 1 / elasticity)
    rows = pd.DataFrame({"catch": np.exp(log_h), "price": np.exp(taste - log_h / elasticity), "waves": waves})
    settings = DemandSettings(form="isoelastic", h0=1, instruments=["waves"])
    fit = fit_demand(rows, settings, FIT, seed=seed, cores=1)
    truth = {"price": 1.0, "elasticity": elasticity}
    yield "instruments", fit, {name: (v, fit["posterior"][f"demand_{name}"]) for name, v in truth.items()}


def cost_trials(seed: int) -> Iterator[Trial]:
    """A stock that is fished down and rebuilt, seen through a survey alone."""
    rng = np.random.default_rng([2, seed])
    growth = draw(GROWTH, rng)
    rates = np.interp(YEARS, [1990, 2003, 2012, 2019], [0.05, 0.38, 0.1, 0.15]) * rng.lognormal(
        0, 0.2, len(YEARS)
    )
    x = [growth["K"] * growth["initial_depletion"] * rng.lognormal(0, growth["process_sd"])]
    for rate in rates[:-1]:
        x.append(
            x[-1]
            * (1 + growth["r"] * (1 - x[-1] / growth["K"]) - rate)
            * rng.lognormal(0, growth["process_sd"])
        )
    h = rates * x
    truth = draw(POWERS | {"observation_sd": OBSERVATION_SD, "drift_sd": DRIFT_SD, "trend": TREND}, rng)
    truth["c"] = rng.lognormal(5, 1)
    costs = truth["c"] * h ** truth["harvest_power"] / np.power(x, truth["stock_power"])
    shifts = level(truth["drift_sd"], rng) + truth["trend"] * (YEARS - YEARS[-1])
    survey = 0.01 * np.array(x) * rng.lognormal(0, growth["observation_sd"], len(YEARS))
    observed = costs * np.exp(rng.normal(shifts, truth["observation_sd"]))
    table = pd.DataFrame({"year": YEARS, "catch": h, "index_survey": survey, "cost": observed})

    problem = problems(table, GrowthSettings(process_rho=0, **GROWTH), FIT)[0]
    stock = fit_form(problem, FIT, seed=seed, cores=1).run
    fit = fit_cost(table, stock, CostSettings(), FIT, seed=seed, cores=1)
    draws = {name: fit["posterior"][f"cost_{name}"] for name in truth}
    last = stock["posterior"]["biomass"].isel(year=-1)
    # This one tests the pairing: it takes the stock from the growth draw, and the rest from the cost draw.
    draws["last year's cost"] = draws["c"] * h[-1] ** draws["harvest_power"] / last ** draws["stock_power"]
    truth["last year's cost"] = costs[-1]
    yield "cost", fit, {name: (truth[name], draws[name]) for name in truth}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["demand", "cost"])
    parser.add_argument("--sets", type=int, default=200, help="data sets for each case")
    arguments = parser.parse_args()
    ranks, converged = defaultdict(list), defaultdict(list)
    for seed in range(arguments.sets):
        for case, fit, parameters in {"demand": demand_trials, "cost": cost_trials}[arguments.part](seed):
            converged[case].append(fit.attrs["converged"])
            for name, (truth, draws) in parameters.items():
                ranks[case, name].append(float((draws < truth).mean()))
    print(
        "| Case | Parameter | In the 90% interval | In the 50% interval | Converged |\n|---|---|---|---|---|"
    )
    for (case, name), found in ranks.items():
        distance = np.abs(np.array(found) - 0.5)
        covered = f"{np.mean(distance <= 0.45):.1%} | {np.mean(distance <= 0.25):.1%}"
        print(f"| {case} | {name} | {covered} | {sum(converged[case])} of {arguments.sets} |")
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
