"""Short fits of growth to other years, and in another form."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.data.errors import DataError
from gadus.estimation.growth import diagnostics
from gadus.estimation.growth.fit import fit_form, problems
from gadus.pipeline.kind import Job
from gadus.pipeline.precision import add_stock_draws
from gadus.studies.biomass.growth import GrowthPart
from gadus.studies.biomass.stock_draws import stock_draws_of
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.choices import LONG_ENOUGH, Refit, Refits, for_a_short_fit, thinned
from gadus.studies.economics import mean_stocks


def refits(job: Job[BiomassStudy], fit: xr.DataTree) -> Refits:
    study, tables = job.study, job.inputs.tables
    own_cost = "cost" in tables and study.cost is not None and study.cost.forms[0].name != "power"
    if "stock" not in tables or "posterior" in tables or own_cost:
        return {}
    forms, stock = study.growth.forms, tables["stock"]
    form = forms[np.bincount(fit["posterior"].dataset["growth_form"].values.ravel()).argmax()]
    years = stock["year"][stock["catch"].notna()]
    tried: dict[str, tuple[Any, Any]] = {}
    if study.data is not None and study.data.years:
        with suppress(InputError, DataError):
            every = study.data.model_copy(update={"years": None}).read()
            every.require_settled()
            if every.frame["year"].min() < years.min():
                tried["all the earlier years too"] = (
                    every.frame[every.frame["year"] <= stock["year"].max()],
                    form,
                )
    elif len(years) >= LONG_ENOUGH and study.growth.initial_depletion is None:
        first = years.iloc[len(years) // 2]
        tried[f"the years from {first} alone"] = stock[stock["year"] >= first], form
    if len(forms) == 1 and set(study.growth.given) <= {"K"}:
        other = "fox" if form.name == "logistic" else "logistic"
        tried[f"{other} growth"] = stock, study.growth.catalogue.get(other)
    return {name: partial(_refit, job, fit, *choice) for name, choice in tried.items()}


def _refit(job: Job[BiomassStudy], fit: xr.DataTree, stock: Any, form: Any) -> Refit:
    """Demand and cost keep their draws. A fitted cost is restated for the new scale of the stock."""
    job = for_a_short_fit(job, growth=job.study.growth.model_copy(update={"form": form}))
    job = replace(job, inputs=replace(job.inputs, tables={**job.inputs.tables, "stock": stock}))
    part = GrowthPart(job.study, job.inputs.tables)
    problem, tree = problems(*part.inputs)[0], thinned(fit)
    found, before = fit_form(problem, job.study.fit, **part.run), tree["posterior"].to_dataset()
    posterior = found.draws.posterior(np.random.default_rng(job.study.seed)).drop_vars(SAMPLES)
    posterior["growth_form"] = xr.zeros_like(posterior["K"], dtype=int)
    posterior = posterior.assign({n: x for n, x in before.items() if str(n).startswith(("demand_", "cost_"))})
    if "cost" in job.inputs.tables and "c" not in job.study.cost.given:  # type: ignore[union-attr]
        ratio = xr.ufuncs.log(mean_stocks(posterior["biomass"]) / mean_stocks(before["biomass"]))
        posterior["cost_c"] = posterior["cost_c"] * np.exp(
            posterior["cost_stock_power"] * ratio[..., -10:].mean("year")
        )
    tree["posterior"], tree["constant_data"] = posterior, diagnostics.constant_data(problem.history)
    tree.attrs["growth_forms"] = json.dumps([problem.priors.form.name])
    add_stock_draws(tree, stock_draws_of(tree))
    return Refit(job, tree, found.run["sample_stats"].attrs["rhat"])
