"""The fit stage of a biomass study."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, checks_dataset, read_checks
from gadus.core.draws import FAN, SAMPLES, catches
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.data.errors import Caveat
from gadus.data.read import Table
from gadus.estimation.growth.history import History
from gadus.estimation.growth.priors import sees_only_trends
from gadus.estimation.growth.settings import LIFE_HISTORY
from gadus.models.economics import log_mean
from gadus.models.fleet import Fleet
from gadus.pipeline.kind import Inputs, Job
from gadus.policy.economic_yield import LastYear, add_economic_yield
from gadus.studies.biomass.growth import GrowthPart, growth_settings
from gadus.studies.biomass.parts import PARTS
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.economics import unused_columns
from gadus.studies.idle_keys import OF_AN_INDEX
from gadus.studies.parts import Parts, fit_parts, read_parts
from gadus.studies.summary_table import why_not_followed

_UNITS = {
    **dict.fromkeys(("K", "biomass", "bmsy", "catch", "msy"), "{stock}"),
    **dict.fromkeys(("process_sd", "process_rho", "process_deviation", "initial_depletion"), "1"),
    **dict.fromkeys(("observation_sd", "biomass_sd", "growth_form", "alpha", "m", "n"), "1"),
    "catchability": "index / {stock}",
    "catchability_trend": "1/year",
    "index_power": "1",
}


def read(study: BiomassStudy, folder: Path | None) -> Inputs:
    if study.data is None:
        return read_parts(PARTS, study, Inputs(remarks=("No data: the parameters are taken as given.",)))
    return inputs_of(study, study.data.read())


def inputs_of(study: BiomassStudy, table: Table) -> Inputs:
    tables, remarks = {}, (_contents(table), *table.remarks)
    if "catch" not in table.columns and {"ssb", "recruits"} <= set(table.columns):
        _check_recruitment_alone(study, table)
        table.require_settled(catch=False)
        remarks += ("There is no catch, so recruitment alone is fitted.",)
    else:
        table.require_settled(_covariates(study))
        tables, remarks = (
            {"stock": table.frame, "timing": table.timing}
            | ({"absolute": table.absolute} if table.absolute else {}),
            remarks
            + _spawners(table)
            + _points_of_ages(table)
            + _keys_of_no_index(study, table)
            + _without_life_history(study, table)
            + unused_columns(study, table),
        )
    inputs = Inputs(
        tables, remarks, table.unit, table.official.title or table.name or "", as_read={"": table}
    )
    return read_parts(PARTS, study, inputs, table)


def _spawners(table: Table) -> tuple[str, ...]:
    """What becomes of a column of spawning stock."""
    if (header := table.headers.get("ssb")) is None:
        return ()
    if not any(name == "biomass" or name.startswith("index_") for name in table.columns):
        return (Caveat(f"There is no index or biomass, so the growth model takes {header} as its index."),)
    return (
        Caveat(
            f"The spawning stock, {header}, is not fitted by the growth model. To use it as an index, name "
            "it as index_ssb in `[data] columns`."
        ),
    )


def _points_of_ages(table: Table) -> tuple[str, ...]:
    text = (
        "The reference points in the data are not used, as they are those of another model's stock and F. "
        "Give any that suit a biomass model in [reference_points]."
    )
    return (Caveat(text),) * bool(table.official.points)


def _keys_of_no_index(study: BiomassStudy, table: Table) -> tuple[str, ...]:
    """Not refused, since a batch gives the same keys to stocks with and without an index."""
    keys = [key for key in OF_AN_INDEX if getattr(study.growth, key) and not table.observed]
    return tuple(Caveat(f"[growth] {key} has no effect, as the data have no index.") for key in keys)


def _without_life_history(study: BiomassStudy, table: Table) -> tuple[str, ...]:
    text = (
        "The absolute survey tells the harvest rate, but Fmsy rests on a general prior, which is too high "
        "for long-lived fish. Give [growth] natural_mortality or longevity."
    )
    known = "r" in study.growth.given or any(getattr(study.growth, key) for key in LIFE_HISTORY)
    return (Caveat(text),) * bool(table.absolute and not known)


def _covariates(study: BiomassStudy) -> list[str]:
    """The columns that the study names as covariates, instruments or deflators."""
    parts = [part for part in (study.demand, study.cost) if part]
    named = [name for part in parts for name in (*part.columns, part.deflator) if name]
    return [*(study.growth.covariates or ()), *named]


def complete(study: BiomassStudy, inputs: Inputs) -> BiomassStudy:
    """The study with its default growth form, and with the chains and draws of a supplied posterior."""
    if "stock" not in inputs.tables:
        return study
    if _fox_by_default(study, inputs.tables):
        study = study.model_copy(update={"growth": study.growth.model_copy(update={"form": "fox"})})
    if "posterior" in inputs.tables:
        chains, draws = GrowthPart(study, inputs.tables).supplied().shape
        study = study.model_copy(
            update={"fit": study.fit.model_copy(update={"chains": chains, "draws": draws})}
        )
    return study


def _fox_by_default(study: BiomassStudy, tables: Any) -> bool:
    """Where only trends are seen the form is Fox, unless the study's own r means the logistic one."""
    growth, stock = growth_settings(study, tables), tables["stock"]
    stated = {"form", "r"} & {*growth.model_fields_set, *growth.given, *study.policy.sweep}
    return (
        not stated
        and study.recursive is None
        and sees_only_trends(History.read(stock, growth), growth, study.fit)
    )


def _check_recruitment_alone(study: BiomassStudy, table: Table) -> None:
    if study.recruitment is None:
        raise InputError(
            f"{table.source}: has spawners and recruits but no catch. To fit recruitment alone, write a "
            "study with a [recruitment] table that gives their lag, such as lag = 3."
        )
    if others := [
        name for name in ("demand", "cost", "recursive", "posterior") if getattr(study, name) is not None
    ]:
        raise InputError(f"[{others[0]}] needs a catch column, and {table.source} has none.")


def recruitment_alone(job: Job[BiomassStudy]) -> bool:
    return set(job.inputs.tables) == {"recruitment"}


def _contents(table: Table) -> str:
    frame = table.frame.set_index("year")
    spans = []
    for name in frame.columns:
        years = frame[name].dropna().index
        if len(years) and not name.startswith("se_"):
            gaps = f", {len(years)} values" if len(years) <= years[-1] - years[0] else ""
            errors = ", with errors" if f"se_{name.removeprefix('index_')}" in frame else ""
            spans.append(f"{name} ({years[0]}–{years[-1]}{gaps}{errors})")
    return f"Read {table.source}: {'; '.join(spans)}."


def fit(job: Job[BiomassStudy]) -> xr.DataTree:
    study, tree = job.study, fit_parts(PARTS, job)
    if recruitment_alone(job):
        return tree
    tree["checks"] = checks_dataset([*read_checks(tree), *_unused_recruits(job)])
    tree["production"] = _production(study, tree["posterior"].to_dataset())
    if study.demand and study.cost:
        _add_economic_yield(study, tree)
    per_year = "1/(year {stock})" if study.growth.form == "depensatory" else "1/year"
    for group in {"posterior", "prior", "constant_data"} & set(tree.children):
        for name, variable in tree[group].data_vars.items():
            variable.attrs.setdefault("units", (_UNITS | {"r": per_year}).get(str(name), "as in its formula"))
    return tree


def _add_economic_yield(study: BiomassStudy, fit: xr.DataTree) -> None:
    assert study.demand and study.cost
    posterior = fit["posterior"].to_dataset()
    values = {name: draws.values.ravel() for name, draws in posterior.items() if draws.dims == SAMPLES}

    def growth(x: Array) -> Array:
        forms = study.growth.forms
        chosen = [values["growth_form"] == index for index in range(len(forms))]
        return np.select(chosen, [form(x, values=values) for form in forms])

    last = None
    if "biomass" in posterior:
        stock, after = (posterior["biomass"].isel(year=year).values.ravel() for year in (-2, -1))
        last = LastYear(catches(fit).isel(year=-2).values.ravel(), stock, log_mean(stock, after))
    fleet = Fleet.of(study.demand.forms[0], study.cost.forms[0], values, share=study.policy.share)
    add_economic_yield(fit, growth, fleet.profit, values["K"], last)


def _unused_recruits(job: Job[BiomassStudy]) -> list[Check]:
    if "recruits" not in job.inputs.tables.get("stock", ()):
        return []
    subject = "Recruitment is fitted, but it" if job.study.recruitment else "The column of recruits"
    finding = (
        f"{subject} does not bear on the advice, because the biomass model has no year classes. For advice "
        'that follows them, set model = "age-structured", and give their age as [recruitment] lag.'
    )
    table, recruitment = job.inputs.as_read.get(""), job.study.recruitment
    if table and (why := why_not_followed(table, recruitment.lag if recruitment else None)):
        finding += f" They are not followed by default, as {why}"
    return [Check("Recruitment and the advice", "warn", finding, section="recruitment")]


def _production(study: BiomassStudy, posterior: xr.Dataset) -> xr.Dataset:
    """Quantiles of the growth curve, kept because a report cannot call a user's own form."""
    stocks = np.linspace(0.005, 1.05, 80) * float(posterior["K"].quantile(0.75))
    curves = np.zeros((posterior["K"].size, len(stocks)))
    for index, form in enumerate(study.growth.forms):
        chosen = posterior["growth_form"].values.ravel() == index
        values = {name: posterior[name].values.reshape(-1, 1)[chosen] for name in form.parameters}
        curves[chosen] = form(stocks, values=values)
    described = {"long_name": "Surplus growth in a year", "units": "{stock}"}
    return xr.Dataset(
        {"growth": (("quantile", "stock"), np.quantile(curves, FAN, axis=0), described)},
        {"quantile": FAN, "stock": ("stock", stocks, {"units": "{stock}"})},
    )


def parts(study: BiomassStudy) -> Parts:
    return PARTS
