"""Fit the coefficients of the prey and of the bycatch species to their yearly tables.

The prey's table has a row for the year in which each season ends, with its `catch` and the `ssb` left to
spawn. Their sum is the stock B that reached the fishery, in the year t before:

    B_t = recruits · cycle_t · e^(−predation · S_t) · e^ε

The cycle's period is one of a few given lengths, and is summed out. The bycatch's table has `biomass`
and `catch`:

    B_{t+1} = (survival · B_t − Y_t + recruits − predation · J_t) · e^ε

S and J are the predator's spawning and immature stock, taken as known.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax, stdtrit

from gadus.core.draws import FAN, SAMPLES
from gadus.core.errors import InputError
from gadus.core.forms import Value
from gadus.core.noise import Noise
from gadus.core.parameters import Prior, Priors
from gadus.core.progress import Progress, silent
from gadus.estimation.age_structured.settings import BycatchSettings, OtherSpecies, PreySettings
from gadus.estimation.common.checks import effect_check
from gadus.estimation.common.influence import influence
from gadus.estimation.common.parts import described, fitted_part, given_part
from gadus.estimation.common.priors import (
    ParameterPrior,
    chosen,
    correlation_data,
    correlation_term,
    given_draws,
)
from gadus.estimation.common.statistics import normal_log_density
from gadus.estimation.sampling.model import Model, Tensors, term, term_data
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.models.age_structured import bycatch_stock, prey_cycle, prey_stock

FEWEST = 8

LABELS = {
    "prey_recruits": ("Prey that would reach its fishery with no predators", "{stock}"),
    "prey_predation": ("Prey's mortality per unit of spawning stock", "1 / {stock}"),
    "prey_amplitude": ("Amplitude of the prey's cycle", "1"),
    "prey_period": ("Period of the prey's cycle", "year"),
    "prey_trough": ("A trough of the prey's cycle", "year"),
    "prey_sd": ("Sd of the prey's log recruitment", "1"),
    "bycatch_survival": ("Yearly survival and growth of the bycatch species", "1"),
    "bycatch_recruits": ("Recruits of the bycatch species with no predators", "{stock}"),
    "bycatch_predation": ("Bycatch species lost per unit of immature stock", "1"),
    "bycatch_sd": ("Sd of the bycatch species' log stock", "1"),
    "bycatch_biomass": ("Stock at which the bycatch species is held", "{stock}"),
}


def _require_columns(part: str, table: pd.DataFrame, needed: tuple[str, ...]) -> None:
    if missing := [column for column in needed if column not in table]:
        raise InputError(
            f"[{part}] file: there is no `{missing[0]}` column. It needs {' and '.join(needed)}; "
            f'name its header with [{part}] columns = {{ {missing[0]} = "..." }}.'
        )


def _complete_rows(part: str, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.dropna()
    if len(rows := rows[rows["observed"] > 0]) < FEWEST:
        raise InputError(
            f"[{part}] file: only {len(rows)} of its years overlap the stock's own history; {FEWEST} are "
            "needed."
        )
    return rows


def prey_rows(table: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """By the year in which each season starts."""
    _require_columns("prey", table, ("catch", "ssb"))
    stock = (table["catch"] + table["ssb"]).set_axis(table.index - 1)
    return _complete_rows("prey", pd.DataFrame({"observed": stock, "predator": history["ssb"]}))


def january_prey(table: pd.DataFrame, settings: PreySettings) -> pd.Series:
    return table["ssb"] + (1 - settings.early_share) * table["catch"]


def bycatch_rows(table: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    _require_columns("bycatch", table, ("catch", "biomass"))
    following = table["biomass"].set_axis(table.index - 1)
    columns = {"observed": following, "biomass": table["biomass"], "catch": table["catch"]}
    return _complete_rows("bycatch", pd.DataFrame(columns | {"predator": history["immature"]}))


def _prey_expected(data: Any, recruits: Value, predation: Value, amplitude: Value) -> Value:
    """Over (..., period, year)."""
    cycle = prey_cycle(data["year"], data["trough"], data["periods"][:, None], amplitude)
    return prey_stock(recruits * cycle, data["predator"], predation)


def build_prey(data: Tensors) -> None:
    import pymc as pm

    amplitude = correlation_term("prey_amplitude", data)
    expected = _prey_expected(data, term("prey_recruits", data), term("prey_predation", data), amplitude)
    by_period = normal_log_density(np.log(data["observed"] / expected), term("prey_sd", data)).sum(axis=1)
    pm.Potential("_stock", pm.math.logsumexp(by_period, keepdims=False))


def _bycatch_expected(data: Any, survival: Value, recruits: Value, predation: Value) -> Value:
    stock = bycatch_stock(data["biomass"], data["catch"], data["predator"], survival, recruits, predation)
    return (stock + np.sqrt(stock**2 + (0.02 * data["biomass"].mean()) ** 2)) / 2  # a smooth floor at 0


def build_bycatch(data: Tensors) -> None:
    import pymc as pm

    expected = _bycatch_expected(
        data, *(term(f"bycatch_{n}", data) for n in ("survival", "recruits", "predation"))
    )
    pm.Potential(
        "_stock", normal_log_density(np.log(data["observed"] / expected), term("bycatch_sd", data)).sum()
    )


def _data(rows: pd.DataFrame, priors: Priors) -> dict[str, Any]:
    columns = {str(name): column.to_numpy(dtype=float) for name, column in rows.items()}
    return columns | {name: term_data(prior) for name, prior in priors.items()}


def prey_model(rows: pd.DataFrame, settings: PreySettings) -> tuple[Model, Priors]:
    defaults: Priors = {
        "recruits": Prior.lognormal(1.5 * rows["observed"].median(), 1),
        "predation": Prior.lognormal(0.3 / rows["predator"].mean(), 1),
        "amplitude": Prior(low=-0.7, high=0.7) if settings.period else 0.0,
        "sd": Prior.lognormal(0.4, 0.7),
    }
    priors = chosen("prey", settings, defaults)
    data = _data(rows, priors) | {
        "prey_amplitude": correlation_data(priors["prey_amplitude"]),
        "year": rows.index.to_numpy(dtype=float),
        "trough": float(rows["observed"].idxmin() if settings.trough is None else settings.trough),
        "periods": np.array(settings.period or [2], dtype=float),
    }
    return Model(build_prey, data), priors


def bycatch_model(rows: pd.DataFrame, settings: BycatchSettings) -> tuple[Model, Priors]:
    typical = rows["biomass"].mean()
    defaults: Priors = {
        "survival": Prior.lognormal(0.8, 0.5),
        "recruits": Prior.lognormal(0.3 * typical + rows["catch"].mean(), 1),
        "predation": Prior(mean=0, sd=0.5 * typical / rows["predator"].mean()),
        "sd": Prior.lognormal(0.2, 0.8),
    }
    priors = chosen("bycatch", settings, defaults)
    return Model(build_bycatch, _data(rows, priors), jitter=0.3), priors


def _free_predation(rows: pd.DataFrame) -> Any:
    """Evenly spaced quantiles of the prey's predation, by least squares and of either sign."""
    line, covariance = np.polyfit(rows["predator"], -np.log(rows["observed"]), 1, cov=True)
    return line[0] + np.sqrt(covariance[0, 0]) * stdtrit(len(rows) - 2, np.linspace(0.0005, 0.9995, 1000))


def _fitted(
    part: str, run: xr.DataTree, posterior: xr.Dataset, priors: Priors, rows: pd.DataFrame, expected: Any
) -> xr.DataTree:
    checks = []
    if isinstance(priors[f"{part}_predation"], Prior):
        name, subject = f"Predation ({part})", f"Predation on the {part}"
        remedy = f"Give [{part}] predation a prior from stomach samples, or set it to 0."
        effect, described_as = posterior[f"{part}_predation"].values, "its coefficient"
        if part == "prey":  # its prior allows no negative value, and so cannot test it
            effect, described_as = _free_predation(rows), "without a prior, its coefficient"
        checks.append(effect_check(part, name, subject, effect, described_as, remedy))
    quantiles = np.quantile(expected, FAN, axis=(0, 1))
    variables = {
        "observed": ("year", rows["observed"].to_numpy(float), "Stock", "{stock}"),
        "expected": (("quantile", "year"), quantiles, "Expected stock", "{stock}"),
    }
    group = described(variables, {"year": rows.index.to_numpy() + (part == "bycatch"), "quantile": FAN})
    as_sampled = {
        name: ParameterPrior.correlation(p) if name == "prey_amplitude" else p for name, p in priors.items()
    }
    moved = influence(part, as_sampled, posterior)
    return fitted_part(
        part, run, posterior, priors, labels=LABELS, checks=checks, groups={part: group}, moved=moved
    )


def fit_prey(
    table: pd.DataFrame,
    history: pd.DataFrame,
    settings: PreySettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """Both tables are indexed by year; `history` is the predator's."""
    rows = prey_rows(table, history)
    model, priors = prey_model(rows, settings)
    run = sample(model, sampling, part="prey", seed=seed, cores=cores, progress=progress)
    posterior, data = run["posterior"].to_dataset(), model.arrays
    *mean, sd = (
        posterior[f"prey_{n}"].values[..., None, None] for n in ("recruits", "predation", "amplitude", "sd")
    )
    expected = _prey_expected(data, *mean)
    chances = softmax(normal_log_density(np.log(data["observed"] / expected), sd).sum(axis=-1), axis=-1)
    cumulative = chances.cumsum(axis=-1)
    uniform = Noise(seed, "fit").rng("parameters", "period").uniform(size=(*chances.shape[:-1], 1))
    period = (uniform * cumulative[..., -1:] > cumulative).sum(axis=-1)
    posterior["prey_period"] = (SAMPLES, data["periods"][period])
    posterior["prey_trough"] = xr.full_like(posterior.prey_sd, float(data["trough"]))
    expected = np.take_along_axis(expected, period[..., None, None], axis=2)[:, :, 0]
    return _fitted("prey", run, posterior, priors, rows, expected)


def fit_bycatch(
    table: pd.DataFrame,
    history: pd.DataFrame,
    settings: BycatchSettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    rows = bycatch_rows(table, history)
    model, priors = bycatch_model(rows, settings)
    run = sample(model, sampling, part="bycatch", seed=seed, cores=cores, progress=progress)
    posterior = run["posterior"].to_dataset()
    held = settings.biomass or float(table["biomass"].dropna().iloc[-1])
    posterior["bycatch_biomass"] = xr.full_like(posterior.bycatch_sd, held)
    mean = (posterior[f"bycatch_{name}"].values[..., None] for name in ("survival", "recruits", "predation"))
    return _fitted("bycatch", run, posterior, priors, rows, _bycatch_expected(model.arrays, *mean))


def given_species(settings: OtherSpecies) -> dict[str, float | Prior]:
    """The coefficients of a species that has no table."""
    if isinstance(settings, PreySettings):
        part = "prey"
        optional: tuple[str, ...] = ("sd", "amplitude", "trough")
        needed: tuple[str, ...] = (
            "recruits",
            "predation",
            *["trough"] * (settings.amplitude not in (None, 0)),
        )
    else:
        part, optional, needed = "bycatch", ("sd",), ("biomass", "survival", "recruits", "predation")
    if missing := [name for name in needed if getattr(settings, name) is None]:
        raise InputError(f"[{part}]: with no file to fit, give {' and '.join(missing)}.")
    return chosen(part, settings, dict.fromkeys((*needed, *optional), 0.0))


def draw_species(settings: OtherSpecies, sampling: Sampling, *, seed: int) -> xr.DataTree:
    priors = given_species(settings)
    draws = given_draws(
        priors, (sampling.chains, sampling.draws), Noise(seed, "fit"), correlations=["prey_amplitude"]
    )
    if isinstance(settings, PreySettings):
        rng = Noise(seed, "fit").rng("parameters", "period")
        draws["prey_period"] = (SAMPLES, rng.choice(settings.period or [2.0], draws.prey_sd.shape))
    return given_part(draws, priors, LABELS)
