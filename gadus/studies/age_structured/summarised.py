"""A stock whose data are a summary table: year, catch, spawning stock and recruits.

The rest of the study reads the tables `ages` and `history`. Until the fit they hold a steady state at the
priors' medians, so that all input can be checked at once. Afterwards they hold the posterior's medians.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.data.read import Table
from gadus.estimation.age_structured.summary.model import MEASURES, Biology, Summary
from gadus.estimation.age_structured.summary.settings import LifeHistorySettings
from gadus.models.age_structured import baranov
from gadus.pipeline.kind import Inputs
from gadus.studies.age_structured.source import Estimated
from gadus.studies.age_structured.study import ASSESSED_ONLY, POOLED, TABLES, AgeStructuredStudy
from gadus.studies.age_structured.tables import by_age
from gadus.studies.economics import unused_columns
from gadus.studies.sources import yearly_table
from gadus.studies.summary_table import catches, fault_of, fitted_years, recruitment_age

Tables = Mapping[str, Any]
AGES = 14
"""The ages that are followed by default. The last is a plus group."""
SCALE_YEARS = 5
"""A table with reference points of F sets the scale of F, by its own F in so many last years."""
_FROM_THE_FIT = (
    "year",
    "numbers",
    "catch",
    "ssb",
    "immature",
    "young_ages",
    "weight",
    "stock_weight",
    "maturity",
)


def _read(study: AgeStructuredStudy, table: Table) -> Inputs:
    lag = recruitment_age(table, study.recruitment.lag)
    if fault := fault_of(table, lag):
        raise InputError(f"{table.source}: {fault}")
    assert lag is not None
    table.require_settled()
    first, last = study.stock.ages or (lag, lag + AGES - 1)
    if first != lag or last < lag + 2:
        raise InputError(
            f"[stock] ages must start at {lag}, the age of the recruits, and span three or more."
        )
    frame = table.frame.set_index("year")
    years, blank = fitted_years(table), frame["catch"].isna()
    frame["catch"] = catches(table)
    further = [name for name in frame if name.split("_")[0] in (*MEASURES, "se")]
    used = frame[["catch", "ssb", "recruits", *further]].reindex(years)
    used[["ssb", "recruits"]] = used[["ssb", "recruits"]].where(lambda values: values > 0)
    coming = frame["recruits"].reindex(range(years[-1] + 1, years[-1] + 1 + lag))
    tables: dict[str, Any] = {
        "summary": used,
        "as_read": used.reset_index(),
        "first_age": lag,
        "last_age": last,
    }
    tables["coming_recruits"] = coming[(coming > 0).cummin()].tolist()
    official = pd.Series(table.official.fishing, dtype=float).reindex(years[:-1]).dropna()
    scaled = len(official) > 0 and study.stock.selectivity is None
    tables["agreed_points"] = {k: x for k, x in table.official.points.items() if k[0] == "b" or scaled}
    if scaled and any(name[0] == "f" for name in table.official.points):
        tables["official_f"] = official.iloc[-SCALE_YEARS:]
    summary = summary_of(study, tables)
    life, alive = summary.at_prior_medians()
    rough = xr.Dataset({name: ("age", x) for name, x in life._asdict().items()}, {"age": summary.ages})
    rough["numbers"] = ("year", "age"), np.outer(np.full(len(used), used["recruits"].mean()), alive)
    rough["fishing"] = ("year", "age"), np.outer(np.full(len(used), 0.2), life.selectivity)
    tables |= _by_age(rough.assign_coords(year=list(years)), used)
    history = tables["history"]
    history.update(used.reindex(columns=["ssb", "immature"]))
    history["recruits"] = used["recruits"]
    remarks = [
        f"Read {table.source} as a summary table, {years[0]}–{years[-1]}: "
        f"{', '.join(['catch', 'ssb', 'recruits', *summary.series])}. Year classes are followed from age "
        f'{lag}. For a model without them, set model = "biomass".',
        *table.remarks,
    ]
    if "official_f" in tables:
        remarks.append(
            f"F is scaled to equal the table's own over {spans(tables['official_f'].index.tolist())}."
        )
    if unused := table.official.points.keys() - tables["agreed_points"]:
        cause = "the model's F cannot be put on the scale of the table's"
        remarks.append(Caveat(f"The table's {', '.join(sorted(unused))} is not used, as {cause}."))
    if filled := [year for year in years[:-1] if blank[year]]:
        remarks.append(Caveat(f"The catch of {spans(filled)} is inferred from the years around it."))
    if frame["catch"].loc[: years[0] - 1].notna().any():
        remarks.append(
            Caveat(
                f"The years before {years[0]} are not used, as {years[0] - 1} lacks its catch or spawning "
                "stock. Write 0 for a year with no fishing."
            )
        )
    if (frame["ssb"].loc[years[-1] + 1 :] > 0).any():
        remarks.append(f"The spawning stock after {years[-1]} is a forecast, and is not used.")
    return Inputs(
        tables, tuple(remarks), table.unit, table.official.title or table.name or "", as_read={"": table}
    )


def _recruitment_defaults(study: AgeStructuredStudy, tables: Tables) -> dict[str, Any]:
    """The keys of `[recruitment]` that follow from the table. Cannibalism is tried if it has `immature`."""
    stated = study.recruitment.model_fields_set if "recruitment" in study.model_fields_set else set()
    defaults: dict[str, Any] = {"lag": tables["first_age"]}
    if "form" not in stated and "correlation" not in stated:
        first = "ricker-cannibalism" if "immature" in summary_of(study, tables).series else POOLED[0]
        defaults["form"] = first if study.recruitment.given else [first, *POOLED[1:]]
    return defaults


def summary_of(study: AgeStructuredStudy, tables: Tables) -> Summary:
    ages, stock = np.arange(tables["first_age"], tables["last_age"] + 1), study.stock
    lists = {name: getattr(stock, name) for name in Biology._fields}
    lists["stock_weight"] = lists["stock_weight"] or lists["weight"]
    lists["weight"] = lists["weight"] or lists["stock_weight"]
    given = {name: by_age("stock", name, x, ages) for name, x in lists.items() if x is not None}
    return Summary(tables["summary"], ages, study.life_history or LifeHistorySettings(), given)


def _by_age(at_age: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    """`ages` and `history`, from numbers and F by year and age, and the biology by age."""
    ages = xr.broadcast(at_age)[0].transpose("year", "age").assign_attrs(plus_group=1)
    N, F, M = (ages[name] for name in ("numbers", "fishing", "natural_mortality"))
    ages["catch"] = N * baranov(F, M, np.exp(-F - M))
    totals = {
        "ssb": N * ages["stock_weight"] * ages["maturity"],
        "immature": N * ages["weight"] * (1 - ages["maturity"]),
        "fishable": N * ages["weight"],
    }
    history = pd.DataFrame({name: total.sum("age").to_series() for name, total in totals.items()})
    history = history.assign(recruits=N.values[:, 0], catch=table["catch"], fishing=F.max("age").values)
    return {"ages": ages, "history": history}


class SummaryTable(Estimated):
    """Year classes followed through a table of catch, spawning stock and recruits."""

    name, takes = "growth", ("[life_history]",)

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        return study.data is not None and study.data.file is not None

    def check_keys(self) -> None:
        if others := self.data.given((*TABLES, *ASSESSED_ONLY, "scale")):
            raise InputError(
                f"[data]: file is a summary table, which takes the place of {others[0]}. Give one of them."
            )
        super().check_keys()
        if self.study.weight:
            raise InputError("[weight] is fitted to weights at age, which a summary table lacks.")

    def idle_keys(self) -> Iterator[tuple[str, str, str]]:
        yield from super().idle_keys()
        if self.study.stock.plus_group is False:
            yield "stock", "plus_group", "tables at age"

    def read(self, stock: Any = None) -> Inputs:
        table = yearly_table({"file": self.data.file}, self.data)
        self.refuse_start(_FROM_THE_FIT, "is not for a summary table, where the fit gives it.")
        inputs = _read(self.study, table)
        return replace(inputs, remarks=inputs.remarks + unused_columns(self.study, table))

    def defaults(self) -> dict[str, dict[str, Any]]:
        return super().defaults() | {
            "fit": self.sampling(target_accept=0.95),
            "recruitment": _recruitment_defaults(self.study, self.tables),
        }

    def fit(self) -> xr.DataTree:
        from gadus.estimation.age_structured.summary.fit import TableErrors, fit_summary

        study = self.study
        errors, age = TableErrors(study.start.sd, study.start.recruits_sd), study.stock.fishable_age or 0
        fit = fit_summary(summary_of(study, self.tables), errors, study.fit, fishable_age=age, **self.run)
        if (official := self.tables.get("official_f")) is not None:
            posterior = fit["posterior"].to_dataset()
            ratio = posterior["fbar"].sel(year=official.index.to_numpy()).mean("year") / official.mean()
            ratio = ratio.where(ratio > 0, 1.0).values[..., None]
            scaled = {"fbar": 1 / ratio, "selectivity": ratio, "exploitable": ratio}
            fit["posterior"] = posterior.assign(
                {name: posterior[name].copy(data=posterior[name].values * x) for name, x in scaled.items()}
            )
            fit.attrs["fishing_label"] = "F, on the table's scale"
        return fit

    def agreed_points(self) -> Mapping[str, float]:
        return self.tables["agreed_points"]

    def estimates(self, result: xr.DataTree) -> Tables:
        """Recruits that the table lacks stay unknown."""
        table = self.tables["summary"]
        found = _by_age(result["median_at_age"].to_dataset(), table)
        history = found["history"]
        for name in ("ssb", "recruits", "immature", "fishable"):
            history[name] = result["posterior"][name].median(SAMPLES).to_series()
        history["fishing"] = result["posterior"]["fbar"].median(SAMPLES).to_series().iloc[:-1]
        history["recruits"] = history["recruits"].where(table["recruits"].notna())
        return found

    def evidence(self, form: int) -> Any:
        from gadus.estimation.age_structured.summary.evidence import SummaryEvidence

        return SummaryEvidence(summary_of(self.study, self.tables), self.study.fit)

    def indices(self) -> pd.DataFrame:
        return self.tables["summary"][["ssb"]]
