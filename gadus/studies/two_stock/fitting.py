"""The fit stage of a study of two stocks: fitted to their data or, without any, drawn as given."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset, read_checks
from gadus.core.draws import flat
from gadus.core.errors import InputError, unknown
from gadus.core.parameters import Prior
from gadus.data.errors import Caveat, prefixed
from gadus.data.read import Table
from gadus.estimation.common.acceptance import status_checks
from gadus.estimation.common.parts import drawn, fitted_part
from gadus.estimation.growth.priors import PAST_FISHING
from gadus.estimation.two_stock.diagnostics import peel_checks, residual_checks, retrospectives
from gadus.estimation.two_stock.fit import (
    COVARIATE_EFFECT,
    default_priors,
    fit_two_stocks,
    sees_only_trends,
)
from gadus.estimation.two_stock.history import TwoStockHistory, two_stock_history
from gadus.models.two_stock import ROLES, sustainable_point
from gadus.pipeline.kind import Inputs, Job
from gadus.studies.economics import has_priors, unused_columns
from gadus.studies.parts import Parts, StudyPart, fit_parts, given_parameters, read_parts
from gadus.studies.two_stock.economics import ECONOMIC_PARTS, add_predators_yield
from gadus.studies.two_stock.study import CovariateTable, TwoStockStudy

Given = dict[str, float | Prior]


def read(study: TwoStockStudy, folder: Path | None) -> Inputs:
    if study.pairs:
        raise InputError("pairs lists many pairs of stocks. Run them with `gadus batch`.")
    found = {role: stock.read(folder) for role, stock in study.stocks.items()}
    tables = {role: table for role, table in found.items() if table is not None}
    inputs = _growth_inputs(study, tables, folder)
    for role, parts in ECONOMIC_PARTS.items():
        inputs = read_parts(parts, study, inputs, tables.get(role))
    return inputs


def _growth_inputs(study: TwoStockStudy, tables: Mapping[str, Table], folder: Path | None) -> Inputs:
    if not tables:
        _as_given(study)
        hint = " With --data they are fitted to the real histories." if study.prey.optional_data else ""
        return Inputs(
            remarks=(f"No data: the parameters are drawn as given, and are not a posterior.{hint}",)
        )
    if len(tables) == 1:
        raise InputError(
            f"the stocks are fitted together, so [{min(set(ROLES) - set(tables))}] needs data too."
        )
    units = sorted({table.unit for table in tables.values()} - {""})
    if len(units) > 1:
        raise InputError(f"the stocks are in {' and '.join(units)}. Give both data tables the same `unit`.")
    for table in tables.values():
        table.require_settled()
    covariate = _covariate(study.covariate, folder) if study.covariate else None
    timings = {role: _timing(table, study.stocks[role].growth.timing) for role, table in tables.items()}
    history = two_stock_history({role: table.frame for role, table in tables.items()}, timings, covariate)
    _priors(study, history)
    years = history.catch.index
    remarks = [f"The two stocks are fitted over {years[0]}–{years[-1]}."]
    for role, table in tables.items():
        unused = unused_columns(study.stocks[role], table, role)
        remarks += [prefixed(f"{role.capitalize()}: ", remark) for remark in (*table.remarks, *unused)]
    kept: dict[str, Any] = {"history": history}
    if covariate is not None:
        kept["covariate_mean"] = float(covariate.reindex(years).mean())
        if gaps := years[covariate.reindex(years).isna()].tolist():
            remarks.append(
                Caveat(f"The covariate is missing in {', '.join(map(str, gaps))}, and is taken at its mean.")
            )
    if study.testbed and any(history.biomass(role).empty for role in ROLES):
        raise InputError("[testbed] starts from the fitted stocks, so each needs a biomass column.")
    return Inputs(kept, tuple(remarks), units[0] if units else "", as_read=tables)


def _timing(table: Table, given: float | None) -> dict[str, float]:
    return table.timing if given is None else {name.removeprefix("index_"): given for name in table.columns}


def _covariate(settings: CovariateTable, folder: Path | None) -> pd.Series:
    table = settings.read(folder)
    if table is None:
        raise InputError("[covariate] needs a data table.")
    table.require_settled(catch=False)
    frame = table.frame.set_index("year")
    if settings.column not in frame:
        raise unknown("[covariate] column", settings.column, frame.columns)
    series = frame[settings.column]
    return sum(series.set_axis(series.index + lag) for lag in settings.lags) / len(settings.lags)


def _as_given(study: TwoStockStudy) -> Given:
    given: Given = {}
    for role, stock in study.stocks.items():
        if stock.start is None or stock.growth.b is None:
            raise InputError(
                f"without data, [{role}] needs start = {{ year, biomass, catch }}, and [{role}.growth] needs "
                "b and each parameter of its form."
            )
        given |= given_parameters(f"{role}.growth", stock.growth, prefix=f"{role}_")
        given |= {f"{role}_b": stock.growth.b, f"{role}_process_sd": stock.growth.process_sd or 0.0}
        given[f"{role}_biomass"] = stock.start.biomass
    if len({stock.start.year for stock in study.stocks.values() if stock.start}) > 1:
        raise InputError("[prey] and [predator] must start in the same year.")
    if study.covariate and not study.testbed:
        raise InputError("[covariate] needs the stocks' data, or a [testbed], to act through.")
    return given


def _priors(study: TwoStockStudy, history: TwoStockHistory) -> Given:
    growths = {role: stock.growth for role, stock in study.stocks.items()}
    priors = {f"{r}_{name}": v for r in ROLES for name, v in default_priors(history, growths, r).items()}
    if study.covariate:
        priors["covariate_effect"] = (
            COVARIATE_EFFECT if study.covariate.effect is None else study.covariate.effect
        )
    return priors


def _without_data(study: TwoStockStudy) -> xr.DataTree:
    given = _as_given(study)
    uncertain = any(isinstance(value, Prior) for value in given.values())
    uncertain |= any(map(has_priors, study.stocks.values()))
    tree = drawn(given, (study.fit.chains, study.fit.draws) if uncertain else (1, 1), study.seed)
    posterior, catches = tree["posterior"].to_dataset(), {}
    for role, stock in study.stocks.items():
        assert stock.start is not None
        years = [
            stock.start.year - 1,
            stock.start.year,
        ]  # the year before is taken to have had the same stock
        posterior[f"{role}_biomass"] = posterior[f"{role}_biomass"].expand_dims(year=years, axis=-1).copy()
        catches[f"{role}_catch"] = ("year", [stock.start.catch])
    tree["posterior"], tree["constant_data"] = posterior, xr.Dataset(catches, {"year": years[:1]})
    return tree


def _with_data(study: TwoStockStudy, tables: Mapping[str, Any], options: Mapping[str, Any]) -> xr.DataTree:
    history, priors = tables["history"], _priors(study, tables["history"])
    growths = {role: stock.growth for role, stock in study.stocks.items()}
    run = fit_two_stocks(history, growths, priors, study.fit, **options)
    constant = xr.Dataset({f"{role}_catch": history.catch[role].rename_axis("year") for role in ROLES})
    if history.covariate is not None:
        mean = tables["covariate_mean"]
        constant["covariate"] = (
            "year",
            history.covariate.values,
            {"long_name": "Covariate over its mean", "mean": mean},
        )
    columns = history.observations.rename(columns={"value": "observed"})
    observed = xr.Dataset({name: ("observation", np.array(columns[name].tolist())) for name in columns})
    trends = {
        f"{role}_past_fishing": PAST_FISHING
        for role in ROLES
        if sees_only_trends(history, role, growths[role])
    }
    posterior, residuals = run["posterior"].to_dataset(), run["residuals"].to_dataset()
    peels = retrospectives(posterior, history, growths, priors, study.fit.peels, **options)
    checks = _interactions(posterior, priors, study.names)
    checks += [check for role in ROLES for check in residual_checks(residuals, role)]
    checks += peel_checks(peels, study.fit.peels, study.names)
    groups = {"constant_data": constant, "observed_data": observed, "residuals": residuals}
    return fitted_part(
        "growth",
        run,
        posterior,
        priors | trends,
        checks=checks,
        groups=groups | {f"{role}_retrospective": group for role, group in peels.items()},
        minor=[f"{role}_observation_sd" for role in ROLES],
        verdict="caution",  # this fit has no power-scaling, to show whether the priors decide the status
    )


def _interactions(posterior: xr.Dataset, priors: Given, names: Mapping[str, str]) -> list[Check]:
    """Whether the data tell the sign of each stock's effect on the other."""
    checks = []
    for role, other in (ROLES, ROLES[::-1]):
        if isinstance(priors[f"{role}_b"], Prior):
            p = float((posterior[f"{role}_b"] > 0).mean())
            clear = not 0.05 < p < 0.95
            verb = "raises" if p > 0.5 else "lowers"
            effect = f"{names[f'{other}_name']} {verb} the growth of {names[f'{role}_name']}"
            checks.append(
                Check(
                    f"Interaction ({role})",
                    "pass" if clear else "warn",
                    f"With probability {max(p, 1 - p):.0%}, {effect}."
                    + " The sign is in doubt." * (not clear),
                    ""
                    if clear
                    else f"The data leave the sign open. If you know it, give [{role}.growth] b a prior.",
                )
            )
    return checks


class GrowthPart(StudyPart):
    name, present = "growth", True

    @property
    def has_data(self) -> bool:
        return "history" in self.tables

    def fit(self) -> xr.DataTree:
        return _with_data(self.study, self.tables, self.run)

    def draw(self) -> xr.DataTree:
        return _without_data(self.study)

    def evidence(self, form: int) -> Any:
        from gadus.estimation.two_stock.evidence import TwoStockEvidence

        history, growths = self.tables["history"], {role: s.growth for role, s in self.study.stocks.items()}
        return TwoStockEvidence(history, growths, _priors(self.study, history), self.study.fit)


PARTS = GrowthPart, *ECONOMIC_PARTS["prey"], *ECONOMIC_PARTS["predator"]


def fit(job: Job[TwoStockStudy]) -> xr.DataTree:
    study = job.study
    history = job.inputs.tables.get("history")
    tree = fit_parts(PARTS, job)
    posterior = tree["posterior"].to_dataset()
    values = {name: v.values for name, v in posterior.data_vars.items() if v.ndim == 2}
    point = sustainable_point(study.formulas.predator, posterior["prey_biomass"].mean("year").values, values)
    for name, text, draws in zip(("bmsy", "msy"), ("Bmsy", "MSY"), point, strict=True):
        posterior[name] = (
            ("chain", "draw"),
            draws,
            {"long_name": f"The predator's {text}, at the usual prey"},
        )
    tree["posterior"] = posterior
    if study.predator.demand and study.predator.cost:
        add_predators_yield(tree, study.formulas.predator)
    if history is not None:
        tree["checks"] = checks_dataset([*read_checks(tree), *_acceptance(flat(posterior), history, study)])
    for group in ("posterior", "constant_data"):
        for key, variable in tree[group].data_vars.items():
            variable.attrs.setdefault("units", _units(str(key)))
    tree.attrs |= study.names
    return tree


def _acceptance(draws: xr.Dataset, history: TwoStockHistory, study: TwoStockStudy) -> Iterator[Check]:
    """Each stock is judged with the other at its usual size."""
    for stock, other in zip(study.formulas.stocks, reversed(ROLES), strict=True):
        values = {name: v.values for name, v in draws.data_vars.items() if v.ndim == 1}
        bmsy, msy = sustainable_point(stock, draws[f"{other}_biomass"].mean("year").values, values)
        role, biomass = stock.role, draws[f"{stock.role}_biomass"].values[:, :-1]
        indices = (rows.set_index("time")["value"] for _, rows in history.of(role).groupby("series"))
        absolute, advised = not history.biomass(role).empty, role == "predator"
        checks = status_checks(
            biomass, history.catch[role], bmsy, msy, indices, absolute=absolute, advised=advised
        )
        name = study.names[f"{role}_name"]
        for check in checks:
            yield replace(check, name=f"{check.name} ({role})", finding=f"For {name}: {check.finding}")


def _units(name: str) -> str:
    if name.endswith(("_K", "_biomass", "_catch", "msy")):
        return "{stock}"
    if name in ("prey_b", "predator_b"):
        return "1/(year {stock})"
    return "1" if name.endswith("_sd") or name.startswith("covariate") else "as in its formula"


def parts(study: TwoStockStudy) -> Parts:
    return PARTS
