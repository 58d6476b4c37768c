"""The fit stage of an age-structured study: each part is fitted if it has data, and else drawn as given."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset, read_checks
from gadus.core.draws import SAMPLES, flat, flat_values
from gadus.core.errors import InputError
from gadus.estimation.common.acceptance import (
    precision_check,
    recent_recruitment_check,
    sizes_seen_check,
    survey_checks,
)
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.kind import Inputs, Job
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.economic_yield import LABELS as ECONOMIC_LABELS
from gadus.studies.age_structured import assessed, summarised
from gadus.studies.age_structured.economics import catch_table, last_profit
from gadus.studies.age_structured.parts import PARTS, READING_ORDER
from gadus.studies.age_structured.stock import stock_of
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.age_structured.tables import history_of, read_tables
from gadus.studies.economics import unused_columns
from gadus.studies.parts import fit_parts, part_model, read_parts
from gadus.studies.sources import yearly_table

SAMPLING = {"tune": 200, "target_accept": 0.9}
"""The defaults for an assessment, whose scales are known before it is sampled."""
SUMMARY_SAMPLING = {"target_accept": 0.95}

LABELS = ECONOMIC_LABELS | {
    "open_access_biomass": ("Spawning stock at which open access leaves no profit", "{stock}"),
    "b_over_bmey": ("Spawning stock over Bmey, in the last year with a catch", "1"),
    "start_scale": ("Today's stock over its estimate", "1"),
    "msy": ("Maximum sustainable yield", "{stock}"),
    "bmsy": ("Spawning stock at MSY", "{stock}"),
    "fmsy": ("Fishing mortality at MSY", "1/year"),
    "blim": ("Blim, from the stock and its recruits", "{stock}"),
    "landings": ("Landings", "{stock}"),
    "f01": ("F0.1", "1/year"),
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
    inputs, yearly = Inputs(remarks=("No data: the parameters are taken as given.",)), None
    if study.assessed:
        inputs = assessed.read_assessed(study)
    elif study.data is not None and study.summarised:
        yearly = yearly_table({"file": study.data.file}, study.data)
        inputs = summarised.read_summary(study, yearly)
        inputs = replace(inputs, remarks=inputs.remarks + unused_columns(study, yearly))
    elif study.data is not None:
        ages, remarks = read_tables(study.data, study.stock, study.unit)
        inputs = Inputs({"ages": ages, "history": history_of(ages, study.stock)}, tuple(remarks))
    inputs = replace(inputs, unit=inputs.unit or (study.data and study.data.unit) or "")
    return read_parts(
        READING_ORDER, complete(study, inputs), inputs, yearly or catch_table(inputs.tables, inputs.unit)
    )


def complete(study: AgeStructuredStudy, inputs: Inputs) -> AgeStructuredStudy:
    """With the defaults of a stock whose history gadus estimates."""
    if not study.estimated:
        return study
    evaluation, usual = study.evaluation, SAMPLING if study.assessed else SUMMARY_SAMPLING
    blim_from = evaluation.blim_from or ("bmsy" if "blim" in evaluation.model_fields_set else "recruitment")
    sampling = {key: value for key, value in usual.items() if key not in study.fit.model_fields_set}
    changes: dict[str, Any] = {"evaluation": {"blim_from": blim_from}, "fit": sampling}
    if study.assessed:
        changes["stock"] = {"f_ages": assessed.f_ages_of(study, inputs.tables["assessment"])}
    else:
        changes["recruitment"] = summarised.recruitment_defaults(study, inputs.tables)
    return study.model_copy(
        update={key: getattr(study, key).model_copy(update=new) for key, new in changes.items()}
    )


def tables_of(job: Job, fit: xr.DataTree) -> Mapping[str, Any]:
    """The study's tables, with the estimates of the stock's history."""
    tables = job.inputs.tables
    if job.study.summarised:
        return {**tables, **summarised.estimated_tables(tables, fit)}
    return {**tables, **assessed.estimated_tables(job.study, tables, fit)} if job.study.assessed else tables


def fishery_of(job: Job, fit: xr.DataTree) -> AgeStructuredFishery:
    study, tables, posterior = job.study, tables_of(job, fit), fit["posterior"].to_dataset()
    draws = flat(posterior.drop_dims([dim for dim in posterior.dims if dim not in (*SAMPLES, "age")]))
    values = {str(name): np.ascontiguousarray(v.values.T, dtype=float) for name, v in draws.data_vars.items()}
    stock = stock_of(study, tables)
    if study.estimated:
        values |= assessed.past_stock(fit, range(stock.start.year - len(stock.start.ssb), stock.start.year))
    if study.estimated and "kappa" not in study.recruitment.given:
        values["largest_ssb"] = flat_values(posterior["ssb"]).max(axis=1)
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
    demand, cost = (part.forms[0] if part else None for part in (study.demand, study.cost))
    fitted = "recruitment" in fit.children
    return AgeStructuredFishery(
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


def _labelled(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        if "year" not in variable.dims or "long_name" not in variable.attrs:
            variable.attrs |= dict(zip(("long_name", "units"), LABELS.get(str(name), ()), strict=False))
        variable.attrs.setdefault("units", "as in its formula")
    return dataset


def fit(job: Job) -> xr.DataTree:
    from gadus.policy.age_structured.ices import blim_from_recruitment
    from gadus.policy.age_structured.steady import reference_points

    study, tree = job.study, fit_parts(PARTS, job)
    tables = tables_of(job, tree)
    stock, history = stock_of(study, tables), tables.get("history")
    job.progress("Finding reference points", 0)
    fishery = fishery_of(job, tree)
    points = reference_points(fishery, HIGHEST_F)
    job.progress("Finding reference points", 1)
    lost = points["msy"] <= 0
    if lost.mean() > 0.5:
        raise InputError(
            "in most draws the stock dies out even with no fishing. Check that [recruitment] alpha is in the "
            "units of numbers and biomass, and that weights, maturity and natural mortality are right."
        )
    # A stock that cannot last has no reference points. Judging it by the others' counts it as the loss it is.
    points |= {
        name: np.where(lost, np.median(points[name][~lost]), points[name]) for name in ("bmsy", "fmsy")
    }
    year, ssb, F = _status(fishery, history, tree)
    if study.estimated:
        cohorts = tree["recruitment"].dataset.cohort.values
        parents, recruits = (
            flat_values(tree["posterior"].dataset[name].sel(year=cohorts + lag))
            for name, lag in (("ssb", 0), ("recruits", stock.lag))
        )
        points["blim"] = blim_from_recruitment(parents, recruits, points["bmsy"])
    points |= {"b_over_bmsy": ssb / points["bmsy"], "f_over_fmsy": F / points["fmsy"]}
    if "mey" in points:
        points["b_over_bmey"] = ssb / np.where(points["bmey"] > 0, points["bmey"], points["bmsy"])
        points["rent_forgone"] = points["mey_profit"] - last_profit(fishery, study, tables, tree)
    shape = (study.fit.chains, study.fit.draws)
    posterior = (
        tree["posterior"]
        .to_dataset()
        .assign({name: (SAMPLES, v.reshape(shape)) for name, v in points.items()})
    )
    tree["posterior"] = _labelled(posterior)
    by_age = vars(stock.schedule) | {
        "selectivity": stock.selectivity,
        "natural_mortality": stock.natural_mortality,
    }
    columns = {name: ("age", values) for name, values in (by_age | {"numbers": stock.start.numbers}).items()}
    tree["stock"] = _labelled(xr.Dataset(columns, {"age": stock.ages}))
    if history is not None:
        tree["history"] = _labelled(history.to_xarray())
    checks = [*read_checks(tree), *_checks(points, lost, tables, study)]
    if study.estimated:
        deviations = tree["recruitment"].dataset["deviation"].sel(quantile=0.5)
        checks.append(recent_recruitment_check(deviations.to_series()))
    tree["checks"] = checks_dataset(checks)
    names = {part: settings.name or part for part, settings in study.other_species.items()}
    tree.attrs |= {"status_year": year, "species": json.dumps(names)}
    return tree


def _status(
    fishery: AgeStructuredFishery, history: pd.DataFrame | None, fit: xr.DataTree
) -> tuple[int, Any, Any]:
    """The last year with a catch, and its spawning stock and F by draw. Without data, the start year."""
    from gadus.policy.age_structured.dynamics import Dynamics

    start, scale = fishery.stock.start, fishery.values["start_scale"]
    if fishery.assessed:
        ssb, F = (
            flat_values(fit["posterior"].dataset[name].sel(year=start.year - 1)) for name in ("ssb", "fbar")
        )
        return start.year - 1, ssb, F
    if history is not None and start.interim_catch is None:
        last = history.iloc[-2]
        return start.year - 1, last["ssb"] * scale, last["fishing"] / scale
    dynamics, catch = (
        Dynamics(fishery, 1),
        start.catch if start.interim_catch is None else start.interim_catch,
    )
    record = dynamics.step(dynamics.first(), 0, tac=np.full((1, len(scale)), catch), F=HIGHEST_F)
    return start.year, record["biomass"][0], record["fishing"][0]


def _checks(
    points: dict[str, Any], lost: Any, tables: Mapping[str, Any], study: AgeStructuredStudy
) -> list[Check]:
    checks, history = [], tables.get("history")
    fitted = history is not None
    if lost.any():
        finding = (
            f"In {lost.sum()} of {lost.size} draws the stock dies out unfished; these are judged by the "
            "others' median Bmsy."
        )
        remedy = "Tighten the prior on [recruitment] alpha."
        checks.append(Check("Viable stock", "warn", finding, remedy, "caution"))
    if (share := np.mean(points["fmsy"] > 0.99 * HIGHEST_F)) > 0.05:
        finding = (
            f"In {share:.0%} of draws yield still rises at F = {HIGHEST_F:g}, so Fmsy is that bound, not a "
            "peak."
        )
        remedy = "Judge rules against [evaluation] blim_ssb, and see F0.1."
        checks.append(
            Check("Fmsy", "warn", finding, remedy, "reject" if share > 0.5 and fitted else "caution")
        )
    if history is not None:
        size, ssb = points["b_over_bmsy"], history["ssb"].dropna()
        own = [size * points["bmsy"], points["f_over_fmsy"] * points["fmsy"]] if study.estimated else []
        checks.append(precision_check(size, points["f_over_fmsy"], own))
        if study.assessed:
            last = int(tables["surveys"]["year"].max())
            indices = [index.dropna() for _, index in assessed.survey_indices(tables).items()] or [
                ssb.loc[:last]
            ]
            checks += survey_checks(size, indices, int(history.index[-2]), absolute=True)
        elif study.summarised:
            checks += survey_checks(
                size, [tables["summary"]["ssb"].dropna()], int(history.index[-2]), absolute=True
            )
        else:
            checks += survey_checks(size, [ssb], int(ssb.index[-1]), absolute=True)
            finding = (
                "The tables are an assessment's output, treated as data. Today's stock has the stated log "
                f"error of {study.start.sd:g}; selectivity, maturity and natural mortality have none."
            )
            remedy = "Set [start] sd from the assessment's own errors."
            checks.append(Check("Assessment as data", "warn", finding, remedy))
        checks.append(sizes_seen_check(points["bmsy"], ssb.min(), ssb.max(), "recruitment"))
    return checks


def pymc_model(job: Job, part: str | None) -> Any:
    return part_model(PARTS, job, part)
