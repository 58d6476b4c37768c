"""The fit stage of an age-structured study: each part is fitted if it has data, and else drawn as given."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import checks_dataset, read_checks
from gadus.core.draws import SAMPLES, flat, flat_values
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.kind import Inputs, Job
from gadus.policy.age_structured.fishery import MOST_IMMATURE, MOST_PREY, MOST_SPAWNERS, AgeStructuredFishery
from gadus.policy.age_structured.steady import economic_points, steady_state
from gadus.policy.economic_yield import LABELS as ECONOMIC_LABELS
from gadus.studies.age_structured.economics import catch_table, last_profit
from gadus.studies.age_structured.own_points import GROUP as FUTURE
from gadus.studies.age_structured.own_points import own_points, point_checks, with_future
from gadus.studies.age_structured.parts import PARTS, READING_ORDER
from gadus.studies.age_structured.source import source_of
from gadus.studies.age_structured.stock import food_of, stock_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.parts import Parts, fit_parts, read_parts

LABELS = ECONOMIC_LABELS | {
    "open_access_biomass": ("Spawning stock at which open access leaves no profit", "{stock}"),
    "b_over_bmey": ("Spawning stock over Bmey, in the last year with a catch", "1"),
    "rent_forgone": ("This stock's own profit at MEY, less that of the last year with a catch", "{money}"),
    "start_scale": ("Today's stock over its estimate", "1"),
    "msy": ("Maximum sustainable yield", "{stock}"),
    "bmsy": ("Spawning stock at MSY", "{stock}"),
    "fmsy": ("Fishing mortality at MSY in a steady state, or its proxy", "1/year"),
    "blim": ("Blim, from the stock and its recruits", "{stock}"),
    "landings": ("Landings", "{stock}"),
    "f01": ("F0.1", "1/year"),
    "f40": ("F that leaves 40% of the unfished spawning stock per recruit", "1/year"),
    "fmax": ("F with the largest yield per recruit", "1/year"),
    "unfished_ssb": ("Spawning stock with no fishing", "{stock}"),
    "bmey": ("Spawning stock at maximum economic yield", "{stock}"),
    "fmey": ("Fishing mortality at maximum economic yield", "1/year"),
    "b_over_bmsy": ("Spawning stock over Bmsy", "1"),
    "f_over_fmsy": ("F over Fmsy", "1"),
    "ssb": ("Spawning stock", "{stock}"),
    "immature": ("Immature stock", "{stock}"),
    "fishable": ("Fishable stock", "{stock}"),
    "recruits": ("Recruits", "recruits"),
    "catch": ("Catch", "{stock}"),
    "fishing": ("Fishing mortality", "1/year"),
    "selectivity": ("Selectivity", "1"),
    "natural_mortality": ("Natural mortality", "1/year"),
    "weight": ("Weight in the catch", "{stock} / number"),
    "stock_weight": ("Weight in the stock", "{stock} / number"),
    "maturity": ("Share that is mature", "1"),
    "numbers": ("Numbers at the start", "number"),
}


def read(study: AgeStructuredStudy, folder: Path | None) -> Inputs:
    """Raises all that can be found before sampling."""
    inputs = study.source(study, {}).read()
    inputs = replace(inputs, unit=inputs.unit or (study.data and study.data.unit) or "")
    yearly = inputs.as_read.get("") or catch_table(inputs.tables, inputs.unit)
    return read_parts(READING_ORDER, complete(study, inputs), inputs, yearly)


def complete(study: AgeStructuredStudy, inputs: Inputs) -> AgeStructuredStudy:
    """With the defaults of its source."""
    changes = study.source(study, inputs.tables).defaults()
    return study.model_copy(
        update={key: getattr(study, key).model_copy(update=new) for key, new in changes.items()}
    )


def tables_of(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> Mapping[str, Any]:
    """The study's tables, with the estimates of the stock's history."""
    return {**job.inputs.tables, **source_of(job).estimates(fit)}


def fallback_data(job: Job[AgeStructuredStudy]) -> "tuple[pd.Series[float], pd.DataFrame] | None":
    """The catches and indices as they were read, for advice that must not rest on a rejected fit."""
    source = source_of(job)
    return (source.catches(), source.indices()) if source.has_history else None


def fishery_of(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> AgeStructuredFishery:
    """As it was fitted. `reference.fishery_in_use` adds the forecast and the points in use."""
    study, tables, posterior = job.study, tables_of(job, fit), fit["posterior"].to_dataset()
    draws = flat(posterior.drop_dims([dim for dim in posterior.dims if dim not in (*SAMPLES, "age")]))
    values = {str(name): np.ascontiguousarray(v.values.T, dtype=float) for name, v in draws.data_vars.items()}
    stock = stock_of(study, tables)
    values |= source_of(job).values(fit, stock)
    if study.stock.selectivity is not None:
        values.pop("selectivity", None)
    if study.prey is not None:
        catch = study.prey.catch
        if catch is None:  # the season under way is taken to be like the last one seen
            seen = (
                tables["prey"]["catch"].loc[: stock.start.year].dropna().tolist() if "prey" in tables else []
            )
            catch = seen[-1] if seen else 0.0
        settled = {"escapement": study.prey.escapement, "early_share": study.prey.early_share, "catch": catch}
        values |= {
            f"prey_{name}": np.full(draws.sizes["draw"], float(value)) for name, value in settled.items()
        }
    values |= {name: np.full(draws.sizes["draw"], x) for name, x in _largest_seen(study, tables).items()}
    demand, cost = (part.forms[0] if part else None for part in (study.demand, study.cost))
    fitted = "recruitment" in fit.children
    fishery = AgeStructuredFishery(
        stock,
        values,
        draws.draw.values,
        tuple(study.recruitment.forms),
        demand,
        cost,
        discount=study.policy.discounts[0],
        share=study.policy.share,
        cost_stock=fit.attrs.get("cost_stock") or (study.cost and study.cost.stock) or "exploitable",
        factor_share=study.policy.factor_share or 0.0,
        deviation_year=int(fit["recruitment"].dataset.cohort[-1]) + stock.lag if fitted else None,
    )
    if FUTURE not in fit.children:
        return fishery
    future = {str(name): flat_values(x) for name, x in fit[FUTURE].data_vars.items()}
    return with_future(fishery, future, fit[FUTURE].attrs["proxy"])


def _largest_seen(study: AgeStructuredStudy, tables: Mapping[str, Any]) -> dict[str, float]:
    """For the effects between species that were fitted."""
    found: dict[str, float] = {}
    if (food := food_of(study, tables)) is not None:
        found |= {MOST_PREY: food.max(), MOST_SPAWNERS: tables["history"]["ssb"].max()}
    if "bycatch" in tables:
        found[MOST_IMMATURE] = tables["history"]["immature"].max()
    return found


def _labelled(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        if "year" not in variable.dims or "long_name" not in variable.attrs:
            variable.attrs |= dict(zip(("long_name", "units"), LABELS.get(str(name), ()), strict=False))
        variable.attrs.setdefault("units", "as in its formula")
    return dataset


def fit(job: Job[AgeStructuredStudy]) -> xr.DataTree:
    return with_points(job, fit_parts(parts(job.study), job))


def with_points(job: Job[AgeStructuredStudy], tree: xr.DataTree) -> xr.DataTree:
    """The fitted parts, with the stock's history, its own reference points, its status and their checks."""
    study, tables = job.study, tables_of(job, tree)
    source, stock, history = study.source(study, tables), stock_of(study, tables), tables.get("history")
    if history is not None:
        tree["history"] = _labelled(history.to_xarray())
    job.progress("Finding reference points", 0)
    fishery = fishery_of(job, tree)
    own = own_points(study, fishery, tree)
    fishery, points = with_future(fishery, own.future, own.proxy), dict(own.draws)
    year, ssb, F = _status(fishery, history, tree)
    points |= {"b_over_bmsy": ssb / points["bmsy"], "f_over_fmsy": F / points["fmsy"]}
    if fishery.demand is not None:
        points |= economic_points(steady := fishery.at_mean_recruitment(), HIGHEST_F)
        points["b_over_bmey"] = ssb / np.where(points["bmey"] > 0, points["bmey"], points["bmsy"])
        # Last year's profit is that of the stock's own fishery, so other species are left out here too.
        best = steady_state(steady, points["fmey"][None])["own_profit"][0]
        points["rent_forgone"] = best - last_profit(fishery, study, tables, tree)
    shape = (study.fit.chains, study.fit.draws)
    posterior = (
        tree["posterior"]
        .to_dataset()
        .assign({name: (SAMPLES, v.reshape(shape)) for name, v in points.items()})
    )
    tree["posterior"], tree[FUTURE] = _labelled(posterior), own.group(shape)
    by_age = vars(stock.schedule) | {
        "selectivity": stock.selectivity,
        "natural_mortality": stock.natural_mortality,
    }
    columns = {name: ("age", values) for name, values in (by_age | {"numbers": stock.start.numbers}).items()}
    tree["stock"] = _labelled(xr.Dataset(columns, {"age": stock.ages}))
    checks = [
        *read_checks(tree),
        *point_checks(own, fitted=source.has_history),
        *source.checks(tree, points),
    ]
    tree["checks"] = checks_dataset(checks)
    names = {part: settings.name or part for part, settings in study.other_species.items()}
    tree.attrs |= {"status_year": year, "species": json.dumps(names)}
    return tree


def _status(
    fishery: AgeStructuredFishery, history: pd.DataFrame | None, fit: xr.DataTree
) -> tuple[int, Any, Any]:
    """The last year with a catch, and its spawning stock and F by draw. Without data, the start year."""
    from gadus.policy.age_structured.population import Population

    start, scale = fishery.stock.start, fishery.values["start_scale"]
    if fishery.assessed:
        ssb, F = (
            flat_values(fit["posterior"].dataset[name].sel(year=start.year - 1)) for name in ("ssb", "fbar")
        )
        return start.year - 1, ssb, F
    if history is not None:
        last = history.iloc[-2]
        return start.year - 1, last["ssb"] * scale, last["fishing"] / scale
    dynamics = Population(fishery, 1)
    record = dynamics.step(dynamics.first(), 0, tac=np.full((1, len(scale)), start.catch), F=HIGHEST_F)
    return start.year, record["biomass"][0], record["fishing"][0]


def parts(study: AgeStructuredStudy) -> Parts:
    return (study.source, *PARTS)
