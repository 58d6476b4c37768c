"""Weight at age, the prey and the bycatch species give back simulated truths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gadus.core.errors import InputError
from gadus.estimation.age_structured.other_species import fit_bycatch, fit_prey, prey_rows
from gadus.estimation.age_structured.settings import BycatchSettings, PreySettings, WeightSettings
from gadus.estimation.age_structured.weight import fit_weight
from gadus.estimation.sampling.sampler import Sampling
from gadus.reports.blocks import Figure
from gadus.reports.parts import recruitment as report
from gadus.reports.style import panels

pytestmark = pytest.mark.slow

YEARS = np.arange(1940, 2020)
PREDATOR = pd.DataFrame(
    {"ssb": 500 + 300 * np.sin(YEARS / 5), "immature": 700 + 300 * np.sin(YEARS / 3)}, YEARS
)
RUN = {"sampling": Sampling(chains=2, tune=300), "seed": 0, "cores": 1}


def assert_found(fit, part, truth):
    """Each truth lies in its 99% interval, which is narrow enough to mean something; and the figure draws."""
    assert fit.attrs["converged"]
    for name, value in truth.items():
        low, high = fit["posterior"][f"{part}_{name}"].quantile([0.005, 0.995]).values
        assert value / 3 < low < value < high < 2 * value, name
    (figure,) = (block for block in report.sections(fit)[0].blocks if isinstance(block, Figure))
    axes = panels(figure.panels)
    figure.draw(axes if figure.panels > 1 else axes[0])
    assert all(ax.lines and ax.get_ylabel() for ax in axes)


def test_weight_follows_last_weight_and_prey():
    rng, ages = np.random.default_rng(0), np.arange(3, 11)
    prey = pd.Series(rng.uniform(200, 1400, len(YEARS)), YEARS)
    g = 1 + rng.normal(0, 0.1, (len(YEARS), len(ages)))
    for t in range(1, len(YEARS)):
        fed = 0.12 * (prey.iloc[t] / prey[1:].mean() - 1) + rng.normal(0, 0.03)
        g[t, 1:] = 1 + 0.5 * (g[t - 1, :-1] - 1) + fed + rng.normal(0, 0.04, len(ages) - 1)
    weights = xr.DataArray(g * ages**2 / 7, {"year": YEARS, "age": ages})
    weights[20, 2] = np.nan
    fit = fit_weight(weights, prey, WeightSettings(), **RUN)
    assert_found(fit, "weight", {"carry": 0.5, "prey": 0.12, "year_sd": 0.03, "sd": 0.04})
    outside = fit["posterior"].dataset.sel(age=[3, 9, 10]).mean(("chain", "draw"))
    assert outside.weight_carry_at_age.values.tolist() == [0, 1, 1] and not outside.weight_prey_at_age.any()
    with pytest.raises(InputError, match="only 3 years have weights"):
        fit_weight(weights[:4], prey, WeightSettings(), **RUN)


def test_the_preys_cycle_and_predation():
    rng = np.random.default_rng(0)
    cycle = 1 - 0.5 * np.cos(2 * np.pi * (YEARS - 1989) / 7)
    stock = 2000 * cycle * np.exp(-0.001 * PREDATOR.ssb.values + rng.normal(0, 0.2, len(YEARS)))
    table = pd.DataFrame({"ssb": 0.3 * stock, "catch": 0.7 * stock}, YEARS + 1)
    fit = fit_prey(table, PREDATOR, PreySettings(escapement=400, period=[5, 6, 7, 8], trough=1989), **RUN)
    assert_found(fit, "prey", {"recruits": 2000, "predation": 0.001, "amplitude": 0.5, "sd": 0.2})
    assert (fit["posterior"]["prey_period"] == 7).all()
    with pytest.raises(InputError, match="only 5 of its years overlap"):
        prey_rows(table, PREDATOR[:5])


def test_the_bycatchs_survival_and_predation():
    rng = np.random.default_rng(0)
    B, Y = np.full(len(YEARS), 300.0), np.zeros(len(YEARS))
    for t in range(len(YEARS) - 1):
        Y[t] = rng.uniform(0, 0.3) * B[t]
        B[t + 1] = (0.7 * B[t] - Y[t] + 200 - 0.1 * PREDATOR.immature.iloc[t]) * rng.lognormal(0, 0.06)
    fit = fit_bycatch(pd.DataFrame({"biomass": B, "catch": Y}, YEARS), PREDATOR, BycatchSettings(), **RUN)
    assert_found(fit, "bycatch", {"survival": 0.7, "recruits": 200, "predation": 0.1, "sd": 0.06})
    assert (fit["posterior"]["bycatch_biomass"] == B[-1]).all()
