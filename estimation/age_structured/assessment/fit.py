"""Fit the state-space assessment, and keep the joint draws that the advice needs."""

from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import FAN, SAMPLES
from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment import diagnostics
from gadus.estimation.age_structured.assessment.equations import Stock, stock_of
from gadus.estimation.age_structured.assessment.fast import fast_model
from gadus.estimation.age_structured.assessment.observations import closed_years
from gadus.estimation.age_structured.assessment.problem import Problem
from gadus.estimation.age_structured.assessment.specification import Specification
from gadus.estimation.common.influence import influence
from gadus.estimation.common.parts import described, fitted_part
from gadus.estimation.recruitment import fit as recruitment
from gadus.estimation.sampling.sampler import sample
from gadus.models.age_structured import baranov, one_year_older

BLOCK = 250
"""Draws whose arrays by year and age are in memory at once."""
AT_AGE_DRAWS = 1000
"""The quantiles by year and age are of about so many draws."""

LABELS = {
    "ssb": ("Spawning stock, at spawning time", "{stock}"),
    "fbar": ("Mean fishing mortality", "1/year"),
    "recruits": ("Recruits", "number"),
    "immature": ("Immature stock", "{stock}"),
    "fishable": ("Fishable stock", "{stock}"),
    "exploitable": ("Stock weighted by recent selectivity", "{stock}"),
    "start_numbers": ("Numbers after the last catch; NaN for recruits that the fit does not reach", "number"),
    "selectivity": ("Recent F at age, over mean F", "1"),
    "natural_mortality_scale": ("Natural mortality over that of the table", "1"),
    "fishing_sd": ("Sd of the yearly steps in ln F", "1"),
    "fishing_rho": ("Correlation of F's steps between neighbouring ages", "1"),
    "survival_sd": ("Sd of the survival noise", "1"),
    "recruits_sd": ("Sd of the yearly steps in ln recruits", "1"),
    "catch_sd": ("Log error of the catch at age", "1"),
    "survey_sd": ("Log error of a survey, on top of any that is supplied", "1"),
    "survey_rho": ("Correlation of a survey's errors between neighbouring ages", "1"),
    "catchability": ("Catchability", "index / number"),
}


def fit_assessment(
    specification: Specification, *, seed: int, cores: int | None = None, progress: Progress = silent
) -> xr.DataTree:
    """A fitted part, with the groups `at_age` and `residuals`, and those of `diagnostics`."""
    progress("Finding the likeliest assessment", 0)
    mode = specification.mode()
    problem = mode.problem
    run = sample(
        fast_model(mode), specification.fit, part="assessment", seed=seed, cores=cores, progress=progress
    )
    draws = run["posterior"].to_dataset()
    posterior = named_parameters(draws, problem, curve=specification.fits_recruitment)
    posterior = posterior.merge(_joint_draws(draws, problem, specification, seed))
    progress("Peeling years and leaving out surveys", 0)
    groups = {"at_age": _at_age(draws, problem), "residuals": diagnostics.residuals(mode)}
    groups |= diagnostics.peels(mode, specification) | diagnostics.without_each_survey(mode, specification)
    checks = list(diagnostics.checks(groups, posterior))
    if not mode.settled:
        finding = "The search for the likeliest states did not settle, so the residuals and peels are unsure."
        checks.append(
            Check("Likeliest states", "warn", finding, "Look for wrong values in the data.", "caution")
        )
    priors = {
        key: prior for key, prior in problem.parameters.by_name.items() if key.split("[")[0] in posterior
    }
    values = dict(zip(problem.parameters.by_name, by_parameter(draws, problem), strict=True))
    run.attrs["f_ages"] = list(specification.f_ages)
    return fitted_part(
        "assessment",
        run,
        posterior,
        {},
        labels=LABELS | recruitment.LABELS,
        checks=checks,
        groups=groups,
        moved=influence("assessment", priors, values),
        texts={name: prior.text for name, prior in priors.items()},
        minor=[name for name in priors if name.startswith(("survey_", "recruitment_"))],
    )


def by_parameter(draws: xr.Dataset, problem: Problem) -> list[Array]:
    slots = problem.parameters.slots.values()
    return [draws["parameters"].values[..., slot] for labels in slots for slot in labels.values()]


def named_parameters(draws: xr.Dataset, problem: Problem, *, curve: bool) -> xr.Dataset:
    posterior = xr.Dataset(coords={dim: draws[dim] for dim in SAMPLES})
    for name, labels in problem.parameters.slots.items():
        values = draws["parameters"].values[..., list(labels.values())]
        if name.startswith("recruitment_") and not curve:
            continue
        if "" in labels:
            posterior[name] = SAMPLES, values[..., 0]
        else:
            dim = f"{name}_group"
            posterior[name] = xr.DataArray(values, {dim: list(labels)}, (*SAMPLES, dim))
    return posterior


def stock_in(draws: xr.Dataset, problem: Problem, chosen: slice) -> Stock:
    states, theta = (
        draws[name].values.reshape(-1, *draws[name].shape[2:])[chosen] for name in ("states", "parameters")
    )
    scale = theta[:, problem.data["mortality_slot"], None, None]
    data = problem.data | {"is_fished": problem.data["is_fished"].round()}  # a closed year's F is exactly 0
    return stock_of(states[..., : problem.ages], states[..., problem.ages :], scale, data)


def _joint_draws(draws: xr.Dataset, problem: Problem, specification: Specification, seed: int) -> xr.Dataset:
    tables, shape = specification.tables, (draws.sizes["chain"], draws.sizes["draw"])
    after = tables.attrs["last_catch"] + 1 - int(tables.year[0])
    recent, blocks = np.flatnonzero(~closed_years(tables)[:after])[-specification.average_years :], []
    for first in range(0, np.prod(shape), BLOCK):
        stock = stock_in(draws, problem, slice(first, first + BLOCK))
        F = stock.F[:, recent].mean(axis=1)
        by_age = {
            "start_numbers": _start(stock, after, problem),
            "selectivity": F / specification.mean_f(F)[:, None],
        }
        mass = stock.numbers * tables["weight"].values
        by_year = specification.totals(stock) | {
            "fishable": mass @ (tables.age.values >= specification.fishable_age),
            "exploitable": np.einsum("dya,da->dy", mass, by_age["selectivity"]),
        }
        blocks.append({name: x.copy() for name, x in (by_year | by_age).items()})
    found = {
        name: np.concatenate([block[name] for block in blocks]).reshape(*shape, -1) for name in blocks[0]
    }
    if after == tables.sizes["year"]:
        noise = Noise(seed, "fit").rng("process", "survival").standard_normal(found["start_numbers"].shape)
        found["start_numbers"] *= np.exp(
            draws["parameters"].values[..., [problem.slot("survival_sd")]] * noise
        )
    variables = {name: ((*SAMPLES, "age" if name in by_age else "year"), x) for name, x in found.items()}
    return xr.Dataset(variables, tables.coords)


def _start(stock: Stock, after: int, problem: Problem) -> Any:
    """The numbers in the year after the last catch: the fit's own, or else the expected survivors."""
    if after < stock.numbers.shape[1]:
        return stock.numbers[:, after]
    survivors = (stock.numbers * np.exp(-stock.Z))[:, -1]
    recruits = np.full(len(survivors), np.nan)
    return np.column_stack([recruits, one_year_older(survivors, problem.data["plus_group"])])


def _at_age(draws: xr.Dataset, problem: Problem) -> xr.Dataset:
    """The data as they were used, and quantiles of the states."""
    total = draws.sizes["chain"] * draws.sizes["draw"]
    stock, dims = stock_in(draws, problem, slice(None, None, max(total // AT_AGE_DRAWS, 1))), ("year", "age")
    caught = stock.numbers * baranov(stock.F, stock.Z - stock.F, np.exp(-stock.Z))
    in_weight = (caught * problem.tables["weight"].values).sum(axis=-1)
    numbers, F, total_catch = (np.quantile(x, FAN, axis=0) for x in (stock.numbers, stock.F, in_weight))
    variables = {
        "numbers": (("quantile", *dims), numbers, "Numbers on 1 January", "number"),
        "fishing": (("quantile", *dims), F, "Fishing mortality", "1/year"),
        "fitted_catch": (dims, np.median(caught, axis=0), "Median fitted catch", "number"),
        "fitted_total": (("quantile", "year"), total_catch, "Fitted catch", "{stock}"),
    }
    return problem.tables.assign(described(variables)).assign_coords(quantile=FAN)
