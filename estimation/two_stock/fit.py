"""The joint state-space fit of two growth equations.

    x' = (x + f₁(x, y) − u) · e^(c (z − 1) + ε₁)        y' = (y + f₂(x, y) − v) · e^ε₂
    observation = q · stock · e^η

z is a covariate over its mean, ε and η are normal, and q is 1 for a biomass series. Each log stock is sampled
as its distance from a line through the observations, in units of its conditional sd. The sampler's steps
then stay the right size as either noise goes to 0. A stock of which only trends are seen also gets the
terms of `harvest_rate`, with the Fmsy of its own growth.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.draws import flat_values
from gadus.core.errors import InputError
from gadus.core.forms import Form, Value
from gadus.core.parameters import Prior, centre
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.common.parts import described
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import NEARLY_EXACT, runs_test
from gadus.estimation.growth.dynamics import soft_log
from gadus.estimation.growth.harvest_rate import (
    harvest_rate_data,
    log_changes,
    log_fmsy_line,
    log_past_fishing,
)
from gadus.estimation.growth.priors import EXTRA_SD, HARVEST_RATE_CHANGE, INDEX_SD, PAST_FISHING, SHAPES
from gadus.estimation.sampling.model import Model, Tensors, term_data
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.estimation.two_stock.history import TwoStockHistory
from gadus.estimation.two_stock.settings import TwoStockGrowth
from gadus.models.growth import GROWTH, interaction, msy_point, yearly_growth
from gadus.models.two_stock import ROLES, covariate_factor

Given = float | Prior

FMSY = Prior.lognormal(0.25, 0.9)
PROCESS_SD = Prior.lognormal(0.2, 0.9)
COVARIATE_EFFECT = Prior(mean=0, sd=0.5)
INTERACTION = 0.3
"""The prior sd of what the other stock, at its usual size, adds to the yearly rate of growth."""
FIRST_DEPLETION = (math.log(0.6), 1.0)
SMALLEST_SD = 0.005
_BY_STATE = ("process_sd", "observation_sd", "level")


def usual_size(history: TwoStockHistory, role: str, growth: TwoStockGrowth) -> float:
    """The mean biomass or, with indices alone, a guess at it."""
    if len(biomass := history.biomass(role)):
        return float(biomass.mean())
    if "K" not in growth.given and history.catch[role].max() == 0:
        raise InputError(
            f"every catch of the {role} is zero, so nothing sets its scale: give [{role}.growth] K."
        )
    return centre(growth.given.get("K", 10.0 * history.catch[role].max())) / 2


def sees_only_trends(history: TwoStockHistory, role: str, growth: TwoStockGrowth) -> bool:
    return history.biomass(role).empty and "K" not in growth.given


def default_priors(
    history: TwoStockHistory, growths: Mapping[str, TwoStockGrowth], role: str
) -> dict[str, Given]:
    """One stock's parameters: those given, and defaults for the rest."""
    growth, other = growths[role], ROLES[1 - ROLES.index(role)]
    form, biomass = growth.forms[0], history.biomass(role)
    top = 1.5 * float(biomass.max()) if len(biomass) else 2 * usual_size(history, role, growth)
    known: dict[str, Given] = {"K": Prior.lognormal(top, 0.7 if len(biomass) else 1.0)}
    known |= {**(SHAPES if form.name in GROWTH.names else {}), **form.defaults, **growth.given}
    if missing := [name for name in form.parameters if name not in known and name != "r"]:
        raise InputError(f"[{role}.growth] needs a value or a prior for {', '.join(missing)}.")
    if "r" not in known:
        bmsy, msy = msy_point(form, {name: centre(value) for name, value in known.items()} | {"r": 1.0})
        known["r"] = Prior.lognormal(centre(FMSY) * float(bmsy / msy), FMSY.normal[1])
    defaults = {
        "b": Prior(mean=0, sd=INTERACTION / usual_size(history, other, growths[other])),
        "process_sd": PROCESS_SD,
        "observation_sd": EXTRA_SD if len(biomass) or history.of(role)["se"].any() else INDEX_SD,
    }
    stated = {key: value for key in defaults if (value := getattr(growth, key)) is not None}
    for key in ("process_sd", "observation_sd"):
        if centre(stated.get(key, 1.0)) < SMALLEST_SD:
            raise InputError(f"[{role}.growth] {key} must be {SMALLEST_SD} or more for a fit.")
    return {name: known[name] for name in form.parameters} | defaults | stated


def _stock_data(history: TwoStockHistory, role: str, usual: float, slots: list[str]) -> dict[str, Any]:
    """One stock's arrays by state, by observation and by step. Those named `_at` point into `slots`."""
    rows, years = history.of(role), history.years
    names, series = np.unique(rows["series"], return_inverse=True)
    logs, time = np.log(rows["value"].to_numpy()), rows["time"].to_numpy() - years[0]
    offsets = np.bincount(series, logs) / np.bincount(series) - math.log(usual)
    logs = logs - (offsets * (names != "biomass"))[series]
    nearest = np.rint(time).astype(int)
    count = np.bincount(nearest, minlength=len(years))
    seen = np.flatnonzero(count)
    before, first = np.minimum(time.astype(int), len(years) - 2), ROLES.index(role) * len(years)
    return {
        "line": np.interp(np.arange(len(years)), seen, np.bincount(nearest, logs)[seen] / count[seen]),
        "count": count.astype(float),
        "typical_se": np.full(len(years), rows["se"].mean()),
        **{f"{name}_at": np.full(len(years), slots.index(f"{role}_{name}")) for name in _BY_STATE},
        "logs": logs,
        "se": rows["se"].to_numpy(),
        "q_at": np.array([slots.index(f"{role}_q_{name}") for name in names])[series],
        "before": first + before,
        "fraction": time - before,
        "now": first + np.arange(len(years) - 1),
        "catch": history.catch[role].to_numpy(),
    }


def _slots(history: TwoStockHistory, priors: Mapping[str, Given]) -> dict[str, list[float]]:
    """Every scalar as μ, σ, whether it is a logarithm, and whether its z has a prior.

    A stock's `level` shifts all its log states, and is free where it has no biomass series.
    """
    slots = {name: [*term_data(value), 1.0] for name, value in {"covariate_effect": 0.0, **priors}.items()}
    for role in ROLES:
        names = set(history.of(role)["series"])
        free = {f"{role}_level": "biomass" not in names}
        free |= {f"{role}_q_{name}": name != "biomass" for name in sorted(names)}
        slots |= {name: [0.0, 0.3 * is_free, 0.0, 1.0 - is_free] for name, is_free in free.items()}
        if "biomass" not in names:
            # The stock's level and its catchabilities cannot all be estimated, so the first one is fixed.
            slots[f"{role}_q_{min(names)}"] = [0.0, 0.0, 0.0, 1.0]
    return slots


def _fishing_data(
    history: TwoStockHistory, role: str, growth: TwoStockGrowth, priors: Mapping[str, Given], slots: list[str]
) -> dict[str, Any]:
    form, catch = growth.forms[0], np.append(history.catch[role].to_numpy(), 0.0)
    terms = (PAST_FISHING, HARVEST_RATE_CHANGE) if sees_only_trends(history, role, growth) else (None, None)
    intercept, own = log_fmsy_line(
        form, {name: ParameterPrior.of(priors[f"{role}_{name}"]) for name in form.parameters}
    )
    slopes = np.zeros(len(slots))
    slopes[[slots.index(f"{role}_{name}") for name in form.parameters]] = own
    return harvest_rate_data(catch, *terms) | {"fmsy_intercept": intercept, "fmsy_slopes": slopes}


def two_stock_model(
    history: TwoStockHistory, growths: Mapping[str, TwoStockGrowth], priors: Mapping[str, Given]
) -> Model:
    """Both stocks share each vector, which keeps the graph small and quick to compile."""
    slots, forms = _slots(history, priors), [growths[role].forms[0] for role in ROLES]
    parts = [_stock_data(history, r, usual_size(history, r, growths[r]), list(slots)) for r in ROLES]
    data = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    data |= dict(zip(("mean", "sd", "log", "proper"), np.array(list(slots.values())).T, strict=True))
    fishing = [_fishing_data(history, role, growths[role], priors, list(slots)) for role in ROLES]
    data |= {name: np.array([part[name] for part in fishing]) for name in fishing[0]}
    steps = len(history.catch)
    data["other"] = np.roll(data["now"], steps)
    data["is_prey"] = np.repeat([1.0, 0.0], steps)
    data["covariate"] = np.ones(2 * steps)
    if history.covariate is not None:
        data["covariate"][:steps] = history.covariate
    data["is_first"] = np.tile(np.arange(steps) == 0, 2).astype(float)
    for name in dict.fromkeys((*forms[0].parameters, *forms[1].parameters, "b")):
        owners = [role for role in ROLES if f"{role}_{name}" in slots]
        data[f"{name}_of"] = np.repeat([list(slots).index(f"{owners[i]}_{name}") for i in (0, -1)], steps)
    coords: dict[str, Any] = {"slot": list(slots), "state": np.arange(2 * steps + 2)}
    return Model(build, data, coords, {"prey_form": forms[0], "predator_form": forms[1]}, jitter=0.5)


def when_observed(logs: Value, data: Tensors) -> Value:
    """The log stocks, which are along the last axis, at the time of each observation."""
    before, fraction = data["before"], data["fraction"]
    return (1 - fraction) * logs[..., before] + fraction * logs[..., before + 1]


def expected_logs(logs: Value, theta: Value, data: Tensors, prey_form: Form, predator_form: Form) -> Value:
    """The log stocks after each year with a catch, before noise."""
    values = {name.removesuffix("_of"): theta[at] for name, at in data.items() if name.endswith("_of")}
    now = logs[data["now"]]
    x = np.exp(now)
    growth = prey_form(x, values=values)
    if predator_form != prey_form:
        growth = data["is_prey"] * growth + (1 - data["is_prey"]) * predator_form(x, values=values)
    growth = yearly_growth(growth, x, values["K"])
    left = 1 + (growth + interaction(x, np.exp(logs[data["other"]]), values["b"]) - data["catch"]) / x
    return now + soft_log(left, floor=0.02) + np.log(covariate_factor(data["covariate"], theta[0]))


def build(data: Tensors, *, prey_form: Form, predator_form: Form) -> None:
    import pymc as pm

    z = pm.Flat("_z", dims="slot")
    u = data["mean"] + data["sd"] * z
    theta = pm.Deterministic(
        "parameters", pm.math.where(data["log"], np.exp(data["log"] * u), u), dims="slot"
    )
    sigma, tau, level = (theta[data[f"{name}_at"]] for name in _BY_STATE)
    precision = 2 / sigma**2 + data["count"] / (tau**2 + data["typical_se"] ** 2)
    relative = data["line"] + pm.Flat("_states", dims="state") / np.sqrt(precision)
    logs = pm.Deterministic("log_biomass", relative + level, dims="state")

    miss = data["logs"] - when_observed(relative, data)
    variance = tau[data["before"]] ** 2 + data["se"] ** 2
    observed = (miss - theta[data["q_at"]]) ** 2 / variance + np.log(variance)

    now, sd = logs[data["now"]], sigma[data["now"]]
    step = logs[data["now"] + 1] - expected_logs(logs, theta, data, prey_form, predator_form)
    first = data["is_first"] * (now - np.log(theta[data["K_of"]]) - FIRST_DEPLETION[0]) / FIRST_DEPLETION[1]
    process = (step / sd) ** 2 + 2 * np.log(sd) + first**2
    squares = (data["proper"] * z**2).sum() + np.log(precision).sum() + observed.sum() + process.sum()
    pm.Potential("_density", -0.5 * squares)
    by_stock, log_fmsy = logs.reshape((2, -1)), data["fmsy_intercept"] + (data["fmsy_slopes"] * u).sum(axis=1)
    pm.Potential(
        "_harvest_rate", (log_past_fishing(by_stock, log_fmsy, data) + log_changes(by_stock, data)).sum()
    )


def fit_two_stocks(
    history: TwoStockHistory,
    growths: Mapping[str, TwoStockGrowth],
    priors: Mapping[str, Given],
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """A run with the `named_draws` as its posterior, and with the group `residuals`."""
    model = two_stock_model(history, growths, priors)
    tree = sample(model, sampling, part="two-stock", seed=seed, cores=cores, progress=progress)
    sampled = tree["posterior"].to_dataset()
    tree["posterior"] = xr.DataTree(named_draws(sampled, history, priors))
    tree["residuals"] = _residuals(sampled, model.arrays, history)
    return tree


def named_draws(sampled: xr.Dataset, history: TwoStockHistory, priors: Mapping[str, Given]) -> xr.Dataset:
    """Each parameter in `priors`, and `prey_biomass` and `predator_biomass` by year."""
    posterior = xr.Dataset({name: sampled["parameters"].sel(slot=name, drop=True) for name in priors})
    for role, logs in zip(ROLES, np.split(sampled["log_biomass"].values, 2, axis=-1), strict=True):
        posterior[f"{role}_biomass"] = (("chain", "draw", "year"), np.exp(logs))
    return posterior.assign_coords(year=history.years)


def misses(sampled: xr.Dataset, data: Mapping[str, Any]) -> tuple[Array, Array]:
    """Each log observation less its expected value, and its sd, over (draw, observation)."""
    theta = flat_values(sampled["parameters"])
    relative = flat_values(sampled["log_biomass"]) - theta[:, data["level_at"]]
    miss = data["logs"] - when_observed(relative, data) - theta[:, data["q_at"]]
    return miss, np.hypot(theta[:, data["observation_sd_at"][data["before"]]], data["se"])


def _residuals(sampled: xr.Dataset, data: Mapping[str, Any], history: TwoStockHistory) -> xr.Dataset:
    miss, sd = misses(sampled, data)
    # An observation is in its 90% predictive interval if a new one falls below it with a chance of 5 to 95%.
    below = np.vectorize(NormalDist().cdf)((miss / sd)[:: max(1, len(sd) // 500)]).mean(axis=0)
    seen = history.observations.assign(residual=miss.mean(axis=0))
    runs = seen.groupby(["role", "series"])["residual"].transform(
        lambda own: runs_test(own) if np.sqrt(np.mean(own**2)) > NEARLY_EXACT else np.nan
    )
    variables = {
        "residual": (seen["residual"], "log observation less its posterior mean"),
        "sd": (np.median(sd, axis=0), "total log sd of the observation"),
        "inside": ((np.abs(below - 0.5) <= 0.45).astype(int), "it lies in its 90% predictive interval"),
        "runs_p": (runs, "p of the one-sided runs test of its series"),
    }
    return described(
        {name: ("observation", np.asarray(values), text) for name, (values, text) in variables.items()},
        {name: ("observation", np.array(seen[name].tolist())) for name in ("role", "series", "time")},
    )
