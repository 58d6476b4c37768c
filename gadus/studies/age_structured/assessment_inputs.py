"""All the data of a stock that is to be assessed: its tables, and its surveys as rows of observations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.data.ages.checks import check_counts
from gadus.data.ages.keys import Answers, answers_for, refuse_idle_keys
from gadus.data.ages.read import read_totals
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.estimation.age_structured.assessment.settings import SurveySettings
from gadus.studies.age_structured import catches, surveys
from gadus.studies.age_structured.assessment_tables import (
    OF_THE_CATCH,
    catch_years,
    line_up,
    places_of,
    read_each,
    with_plus_ages,
    within,
)
from gadus.studies.age_structured.catches import Totals
from gadus.studies.age_structured.study import AgeStructuredStudy
from gadus.studies.age_structured.table_checks import (
    Read,
    check_biology,
    filled,
    remark_on,
    remark_on_grams,
    without_zero_weights,
)
from gadus.studies.age_structured.tables import immature_weight


def read_assessment(study: AgeStructuredStudy) -> tuple[xr.Dataset, pd.DataFrame, list[str]]:
    """The tables by year and age, the surveys' observations, and remarks.

    Where they apply, the tables also have `plus_age` and `total_catch` by year, and the attribute
    `interim_catch`.
    """
    data = study.data
    assert data is not None
    places, survey_places, remarks = places_of(data)
    of_surveys = survey_places.values() if isinstance(survey_places, dict) else survey_places
    refuse_idle_keys(data, [*places.values(), *of_surveys])
    read, found = read_each(places, data, remarks), surveys.find_surveys(survey_places, study)
    files = {"natural_mortality": "the study"} | {key: place.name for key, place in places.items()}
    answers = answers_for(data, files, {name: survey.source for name, survey in found.items()})
    totals = None
    if place := places.get("total_catch"):
        totals = Totals(read_totals(place.source, place.options(data)).dropna(), answers["total_catch"])
    read, moved = _understood(read, totals, answers, study, remarks)

    first, last = catch_years(read["catch"])
    if totals is not None:  # the latest year with only a total is the interim year
        last = max([last, *(totals.values.index[totals.values > 0] - 1)])
    span = range(first, last + 2)
    kept = [
        survey
        for name, own in found.items()
        if (
            survey := surveys.chosen(
                own, study.surveys.get(name, SurveySettings()), answers[name], span, remarks
            )
        )
    ]
    youngest = int(read["catch"].age[0])
    known = max((int(t.age[0]) for key, t in read.items() if key not in OF_THE_CATCH), default=youngest)
    if "stock_weight" in read:
        youngest = min([youngest, *(age for survey in kept for age in survey.values.columns if age >= known)])
    years = np.arange(first, max([last, *(survey.values.index[-1] for survey in kept)]) + 1)
    tables = line_up(read, years, youngest, study.stock, remarks).assign_attrs(last_catch=last)
    tables = _with_plus_age(_with_totals(tables, totals, answers, study, remarks), moved)
    tables["immature_weight"] = xr.ones_like(tables["weight"]) * immature_weight(
        tables, study.stock, tables.age.values
    )

    ages = tables.age.values
    if not (rows := [own for one in kept if len(own := surveys.rows_of(one, study, ages, remarks))]):
        raise InputError(
            f"no survey has values in {surveys.FEWEST_YEARS} or more of the years {first}-{last + 1}. The "
            "catch at age alone does not tell today's stock."
        )
    oldest = "is a plus group" if tables.attrs["plus_group"] else "is not a plus group ([stock] plus_group)"
    names = ", ".join(f"{key} ({place.name})" for key, place in places.items())
    summary = (
        f"Read {names}. Catches are for {first}-{last}, at ages {ages[0]}-{ages[-1]}; the last {oldest}."
    )
    remarks = [summary, *remarks, *catches.remarks_on_gaps(tables, places["catch"].name)]
    return tables, pd.concat(rows, ignore_index=True), remarks


def _understood(
    read: Read,
    totals: Totals | None,
    answers: Mapping[str, Answers],
    study: AgeStructuredStudy,
    remarks: list[str],
) -> tuple[Read, "pd.Series[int]"]:
    """The tables with their zeros settled and the catch in numbers, and the plus group's earlier ages."""
    catch, own = read["catch"], answers["catch"]
    catch_years(catch)
    catch = catch.copy(data=catches.settled_zeros(catch.to_pandas(), totals, own).to_numpy())
    moved = catches.plus_ages(catch, own)
    remarks += catches.remarks_on_plus_ages(moved, own)
    read = with_plus_ages({**read, "catch": catch}, moved)
    read = without_zero_weights(read, (catch > 0).any("year"), answers)
    check_biology(read, answers, study.stock)
    weight = filled(read["weight"].reindex_like(catch).to_pandas())
    numbers = catches.raised(read["catch"].to_pandas(), weight, totals, own, remarks)
    return {**read, "catch": read["catch"].copy(data=numbers.to_numpy())}, moved


def _with_totals(
    whole: xr.Dataset,
    totals: Totals | None,
    answers: Mapping[str, Answers],
    study: AgeStructuredStudy,
    remarks: list[str],
) -> xr.Dataset:
    """At the study's ages and scale, checked against the total catch, and with totals that stand alone."""
    data, catch, last = study.data, whole["catch"].to_pandas(), whole.attrs["last_catch"]
    assert data is not None
    tables = whole if study.stock.ages is None else within(whole, *study.stock.ages)
    tables = tables.assign(catch=tables["catch"] * data.scale)
    if totals is None:
        check_counts(catch, answers["catch"])
        remarks += remark_on_grams(whole["weight"], answers["weight"], data, data.unit or study.unit)
        return tables
    names = f"{answers['catch'].place} times {answers['weight'].place}"
    agreed = catches.against_totals(whole, totals, names, data.scale, remarks)
    check_counts(catch, answers["catch"], confirmed=None if totals.answers.checked else agreed)
    ratios = (tables["catch"] * tables["weight"]).sum("age").to_series()[agreed] / totals.values[agreed]
    alone = catches.totals_alone(catch, totals, ratios)
    if len(fitted := alone.loc[:last]):
        tables["total_catch"] = "year", fitted.reindex(tables.year.values).to_numpy()
        text = (
            f"{totals.answers.place}: {spans(fitted.index)} has a total and no ages, so the total is fitted."
        )
        remarks.append(remark_on(fitted.index, last, text))
    if last + 1 in alone.index:
        tables = tables.assign_attrs(interim_catch=float(alone[last + 1]))
    if unused := [year for year in totals.values.index if year > max([last, *alone.index])]:
        text = f"{totals.answers.place}: the 0 in {spans(unused)} is not used."
        remarks.append(Caveat(f"{text} For a closure, give zeros at age too."))
    return tables


def _with_plus_age(tables: xr.Dataset, moved: "pd.Series[int]") -> xr.Dataset:
    first, last = tables.age.values[[0, -1]]
    if not (moved < last).any():
        return tables
    if moved.min() < first:
        raise InputError(
            f"[stock] ages must start at {moved.min()} or before, as that was once the plus group."
        )
    return tables.assign(
        plus_age=("year", moved.reindex(tables.year.values, fill_value=last).clip(upper=last))
    )
