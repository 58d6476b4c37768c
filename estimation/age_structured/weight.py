"""Fit a cohort's weight to its weight a year earlier and to the prey, pooled across ages.

With g the weight over its age's mean, and food the prey on 1 January over its mean, less 1:

    g_{a,t} = 1 + level_a + carry_a (g_{a−1,t−1} − 1) + prey_a · food_t + year_sd · η_t + sd · ε_{a,t}

Each age's carry and prey effect are normal around a common value. The shock η_t, which a year's ages share,
keeps them from counting as independent evidence on the prey; it is integrated out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.parameters import Prior, Priors
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.age_structured.settings import WeightSettings
from gadus.estimation.common.checks import effect_check
from gadus.estimation.common.parts import fitted_part, given_part
from gadus.estimation.common.priors import chosen, given_draws
from gadus.estimation.sampling.model import Model, Tensors, term, term_data
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.models.age_structured import next_condition

FEWEST = 5
SPREADS = {"carry": Prior.lognormal(0.1, 0.7), "prey": Prior.lognormal(0.015, 0.7)}
"""Priors on the sd between ages."""
LEVEL_SD = 0.05

LABELS = {
    "weight_carry": ("Share of a cohort's lead in weight that lasts a year", "1"),
    "weight_prey": ("Gain in weight when the prey is twice its mean", "1"),
    "weight_prey_mean": ("Prey at which weights are average", "{stock}"),
    "weight_year_sd": ("Sd of the shock to weight that ages share", "1"),
    "weight_sd": ("Sd of each age's own shock to weight", "1"),
    "weight_level_at_age": ("Condition gained at average weight and food", "1"),
    "weight_carry_at_age": ("Share of a lead in weight that lasts a year, by age", "1"),
    "weight_prey_at_age": ("Gain in weight when the prey is twice its mean, by age", "1"),
    "weight_sd_at_age": ("Sd of the shared shock to weight, by age", "1"),
}


@dataclass(frozen=True, eq=False)
class Growth:
    """Conditions over (year, modelled age), in the years that have them all, and the food."""

    now: xr.DataArray
    before: Array
    food: Array
    prey_mean: float | None


def modelled_ages(ages: Any, settings: WeightSettings) -> Any:
    first, last = settings.ages or (ages[1], ages[min(5, len(ages) - 1)])
    if first <= ages[0] or last > ages[-1]:
        raise InputError(
            f"[weight]: ages must lie from {ages[1]} to {ages[-1]}, since each needs the age before it."
        )
    return np.arange(first, last + 1)


def growth_of(weights: xr.DataArray, prey: pd.Series | None, settings: WeightSettings) -> Growth:
    ages = modelled_ages(weights.age.values, settings)
    weights = weights.where(weights > 0).transpose("year", "age")
    before = weights.reindex(year=weights.year.values - 1, age=ages - 1).values
    food = np.ones(len(before)) if prey is None else prey.reindex(weights.year.values).to_numpy(dtype=float)
    used = np.isfinite(weights.sel(age=ages).values + before).all(axis=1) & np.isfinite(food)
    if used.sum() < FEWEST:
        also = "" if prey is None else ", and the prey"
        raise InputError(
            f"[weight]: only {used.sum()} years have weights at ages {ages[0]}–{ages[-1]}, those of the year "
            f"before{also}; {FEWEST} are needed."
        )
    mean, prey_mean = weights[used].mean("year"), settings.prey_mean or float(food[used].mean())
    return Growth(
        (weights[used] / mean).sel(age=ages),
        before[used] / mean.sel(age=ages - 1).values,
        np.zeros(used.sum()) if prey is None else food[used] / prey_mean - 1,
        None if prey is None else prey_mean,
    )


def build(data: Tensors) -> None:
    import pymc as pm

    def by_age(name: str, centre: Any, spread: Any) -> Any:
        return pm.Deterministic(
            f"weight_{name}_at_age", centre + spread * pm.Normal(f"_{name}", dims="age"), dims="age"
        )

    level = by_age("level", 0, LEVEL_SD)
    carry, effect = (by_age(n, term(f"weight_{n}", data), term(f"_{n}_spread", data)) for n in SPREADS)
    miss = data["now"] - next_condition(data["before"], data["food"][:, None], level, carry, effect)
    own, shared, ages = term("weight_sd", data) ** 2, term("weight_year_sd", data) ** 2, data["ages"]
    # A year's errors are split into their mean over ages, which holds the shared shock, and the rest.
    # The two parts are independent, with the variances own + ages · shared and own.
    along, along_square = own + ages * shared, miss.sum(axis=1) ** 2 / ages
    across_square = (miss**2).sum(axis=1) - along_square
    log_density = along_square / along + across_square / own + np.log(along) + (ages - 1) * np.log(own)
    pm.Potential("_weights", -0.5 * log_density.sum())


def _priors(growth: Growth, settings: WeightSettings) -> dict[str, float | Prior]:
    defaults: Priors = {
        "carry": Prior(mean=0.5, sd=0.4),
        "prey": 0.0 if growth.prey_mean is None else Prior(mean=0, sd=0.2),
        "year_sd": Prior.lognormal(0.04, 1),
        "sd": Prior.lognormal(0.04, 1),
    }
    return chosen("weight", settings, defaults)


def _model(growth: Growth, priors: Priors) -> Model:
    data: dict[str, Any] = {name: term_data(prior) for name, prior in priors.items()}
    for name, spread in SPREADS.items():
        data[f"_{name}_spread"] = term_data(spread if isinstance(priors[f"weight_{name}"], Prior) else 0.0)
    data |= {"now": growth.now.values, "before": growth.before, "food": growth.food}
    return Model(build, data | {"ages": float(growth.now.sizes["age"])}, {"age": growth.now.age.values})


def weight_model(weights: xr.DataArray, prey: pd.Series | None, settings: WeightSettings) -> Any:
    """The `pm.Model`."""
    growth = growth_of(weights, prey, settings)
    return _model(growth, _priors(growth, settings)).pymc()


def _at_every_age(posterior: xr.Dataset, ages: Any, prey_mean: float | None) -> xr.Dataset:
    """Younger fish have average weights, and older ones keep their condition."""
    modelled = posterior.age
    posterior["weight_sd_at_age"] = posterior.weight_year_sd * xr.ones_like(modelled, dtype=float)
    posterior["weight_prey_mean"] = (prey_mean or 1.0) * xr.ones_like(posterior.weight_year_sd)
    posterior = posterior.reindex(age=ages, fill_value=0.0)
    posterior["weight_carry_at_age"] = posterior.weight_carry_at_age.where(
        posterior.age <= modelled.values[-1], 1.0
    )
    return posterior.transpose(*SAMPLES, ...)


def fit_weight(
    weights: xr.DataArray,
    prey: pd.Series | None,
    settings: WeightSettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """From weights over (year, age) and, if there is one, the prey's biomass on 1 January by year."""
    growth = growth_of(weights, prey, settings)
    priors = _priors(growth, settings)
    run = sample(_model(growth, priors), sampling, part="weight", seed=seed, cores=cores, progress=progress)
    posterior = run["posterior"].to_dataset()
    middle = posterior.median(SAMPLES)
    coefficients = (middle[f"weight_{name}_at_age"].values for name in ("level", "carry", "prey"))
    expected = growth.now.copy(data=next_condition(growth.before, growth.food[:, None], *coefficients))
    group = xr.Dataset(
        {
            "condition": growth.now.assign_attrs(long_name="Weight over its age's mean", units="1"),
            "expected": expected.assign_attrs(long_name="Condition expected a year earlier", units="1"),
            "food": ("year", growth.food, {"long_name": "Prey over its mean, less 1", "units": "1"}),
        }
    )
    checks = []
    if isinstance(priors["weight_prey"], Prior):
        remedy = "Set [weight] prey = 0, or try other ages."
        subject, gain = "The prey's effect on weight", "the gain at twice the mean prey"
        checks.append(effect_check("weight", "Prey and weight", subject, posterior.weight_prey, gain, remedy))
    posterior = _at_every_age(posterior, weights.age.values, growth.prey_mean or settings.prey_mean)
    return fitted_part(
        "weight", run, posterior, priors, labels=LABELS, checks=checks, groups={"weight": group}
    )


def given_weight(settings: WeightSettings) -> dict[str, float | Prior]:
    if settings.carry is None:
        raise InputError("[weight]: with no table of weights to fit, give carry.")
    if settings.prey not in (None, 0) and settings.prey_mean is None:
        raise InputError("[weight]: an effect of the prey needs prey_mean, at which weights are average.")
    return chosen("weight", settings, {"carry": 0.0, "prey": 0.0, "year_sd": 0.0})


def draw_weight(ages: Any, settings: WeightSettings, sampling: Sampling, *, seed: int) -> xr.DataTree:
    """Draws from the given values and priors, which all the modelled ages share."""
    priors, modelled = given_weight(settings), modelled_ages(ages, settings)
    draws = given_draws(priors, (sampling.chains, sampling.draws), Noise(seed, "fit"))
    each = xr.DataArray(np.ones(len(modelled)), {"age": modelled})
    draws["weight_level_at_age"] = 0 * draws.weight_carry * each
    for name in SPREADS:
        draws[f"weight_{name}_at_age"] = draws[f"weight_{name}"] * each
    return given_part(_at_every_age(draws, ages, settings.prey_mean), priors, LABELS)
