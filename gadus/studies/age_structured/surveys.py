"""An assessment's surveys: their errors, their zeros, what they measure, and their rows of observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gadus.core.errors import InputError, unknown
from gadus.data.ages import checks
from gadus.data.ages.folder import Place
from gadus.data.ages.keys import Answers
from gadus.data.ages.surveys import BIOMASS, Survey, read_surveys
from gadus.data.cells import spans
from gadus.data.errors import Caveat
from gadus.data.headers import words
from gadus.estimation.age_structured.assessment.settings import SurveySettings
from gadus.studies.age_structured.study import AgeData, AgeStructuredStudy
from gadus.studies.age_structured.table_checks import remark_on

MID_YEAR = 0.5
FEWEST_YEARS = 2
"""With fewer, a survey tells only its own catchability."""
LARGEST_ERROR = 3
NONE_FOUND = 0.5
"""A real zero is fitted as this share of the survey's lowest value at that age. A smaller share would move
the stock less, as the fit would take it for noise."""
CV_WORDS = {"cv", "cvs"}
ERROR_WORDS = CV_WORDS | {"se", "sd", "error", "errors"}
MEASURED = {
    "ssb": ("the spawning stock", ("ssb", "egg", "spawn")),
    "exploitable": ("the exploitable biomass", ("exploitable", "fishable", "cpue", "lpue")),
    "biomass": ("the total biomass", ("total", "tsb", "trawl", "aco")),
}
"""What an index of biomass may follow, and the starts of the words that say so. The first match counts."""


def find_surveys(places: dict[str, Place] | list[Place], study: AgeStructuredStudy) -> dict[str, Survey]:
    """By name, each with any errors as standard errors of the logarithm."""
    data, found = study.data, dict[str, Survey]()
    assert data is not None
    named = places.items() if isinstance(places, dict) else [("", place) for place in places]
    for name, place in sorted(named, key=lambda pair: bool(ERROR_WORDS & set(words(pair[1].stem)))):
        own = read_surveys(place, data)
        for survey in [replace(own[0], name=name)] if name and len(own) == 1 else own:
            label = " ".join(survey.name.split()) or f"survey {len(found) + 1}"
            if label in found and (marks := ERROR_WORDS & set(words(place.stem))):
                label += f" {min(marks)}"
            if label in found:
                raise InputError(f"{place.name}: two surveys are called '{label}'. Rename one.")
            found[label] = replace(survey, name=label)
    for name in study.surveys.keys() - found.keys():
        raise unknown("survey in [surveys]", name, found)
    found = _with_error_tables(found, study.surveys)
    found = {name: _with_given_errors(one, study.surveys.get(name), data) for name, one in found.items()}
    return _on_log_scale(found, study.surveys, data)


def _with_error_tables(found: dict[str, Survey], settings: Mapping[str, SurveySettings]) -> dict[str, Survey]:
    """A table whose name is that of a survey, with a word such as `cv`, holds that survey's errors."""

    def bare(name: str) -> list[str]:
        return [word for word in words(name) if word not in {*ERROR_WORDS, "survey", "surveys"}]

    kept = dict(found)
    for name, table in found.items():
        marks = ERROR_WORDS & set(words(name))
        if not marks or name in settings:
            continue
        owners = [own for own in found if not ERROR_WORDS & set(words(own)) and bare(own) == bare(name)]
        if owners and kept[owners[0]].se is not None:
            raise InputError(f"{table.source}: the survey '{owners[0]}' has its errors already. Remove one.")
        if owners:
            errors = _errors_in(kept.pop(name), found[owners[0]])
            kept[owners[0]] = replace(found[owners[0]], se=errors, is_cv=bool(marks & CV_WORDS))
        elif marks - {"se", "sd"} or table.values.max(axis=None) <= 1:  # SE and SD are also places
            raise InputError(
                f"{table.source}: '{name}' seems to hold errors, but no survey has its name. Name it after "
                f'its survey. If it is itself a survey, set [surveys."{name}"] use = true.'
            )
    return kept


def _errors_in(table: Survey, survey: Survey) -> pd.DataFrame:
    if table.values.reindex_like(survey.values).isna().all(axis=None):
        raise InputError(f"{table.source}: has no errors for the survey '{survey.name}' at its ages.")
    return table.values


def _with_given_errors(survey: Survey, settings: SurveySettings | None, data: AgeData) -> Survey:
    if settings is None or settings.se is None or isinstance(settings.se, float):
        return survey
    tables = read_surveys(place := Place.of(settings.se, f'[surveys."{survey.name}"] se'), data)
    if not (same := [table for table in tables if len(tables) == 1 or table.name == survey.name]):
        raise InputError(f"{place.name}: has no errors for the survey '{survey.name}'.")
    return replace(survey, se=_errors_in(same[0], survey), is_cv=bool(CV_WORDS & set(words(place.stem))))


def _on_log_scale(
    found: dict[str, Survey], settings: Mapping[str, SurveySettings], data: AgeData
) -> dict[str, Survey]:
    """One scale in `[data] errors` is for the errors that are not called CVs. A table names its surveys."""
    scaled, scales = {}, {}
    by_name, common = (data.errors, None) if isinstance(data.errors, dict) else ({}, data.errors)
    for name, survey in found.items():
        own, se = settings.get(name, SurveySettings()), survey.se
        if isinstance(own.se, float):
            se = pd.DataFrame(own.se, survey.values.index, survey.values.columns)
        elif se is not None and own.use:
            scales[name] = scale = by_name.get(name) or ("cv" if survey.is_cv else common or "log")
            se = se.reindex_like(survey.values)
            se = se / survey.values.where(survey.values > 0) if scale == "natural" else se
            if (largest := se.max(axis=None)) > LARGEST_ERROR:
                raise InputError(
                    f"{survey.source}: the errors of '{name}' must be standard errors of the logarithm, or "
                    f"CVs, from 0 to {LARGEST_ERROR}. The largest is {largest:.3g}. Write 20% as 0.2. For "
                    'errors in the unit of the survey, set [data] errors = "natural".'
                )
            se = se if scale == "log" else pd.DataFrame(np.sqrt(np.log1p(se**2)))
        scaled[name] = replace(survey, se=se)
    for name in by_name.keys() - scales.keys():
        raise unknown("survey with a table of errors, in [data] errors,", name, scales)
    if common not in (None, *scales.values()):
        raise InputError("[data] errors has no effect: no survey has a table of errors whose scale is open.")
    return scaled


def chosen(
    survey: Survey, settings: SurveySettings, answers: Answers, years: range, remarks: list[str]
) -> Survey | None:
    """The survey's values that the model can use, all above 0; or None. `years` are those of the model."""
    name, values = survey.name, survey.values
    if not settings.use:
        remarks.append(f"The survey '{name}' is left out, as the study asks.")
        return None
    values = values.loc[slice(*settings.years or (None,))]
    remedy = f'Give the index itself, or leave it out with [surveys."{name}"] use = false.'
    checks.check_not_shares(values, answers, remedy)
    if BIOMASS not in values.columns:
        values = values.loc[:, slice(*settings.ages or (None,))]
    if values.empty and not survey.values.empty:
        raise InputError(f'[surveys."{name}"]: the survey has no values in these years and ages.')
    if outside := [year for year in values.index[(values > 0).any(axis=1)] if year not in years]:
        text = (
            f"The survey '{name}' is not used in {spans(outside)}: the assessment runs from the first catch "
            "to the year after the last."
        )
        remarks.append(remark_on(outside, years[-1], text))
    values = values.loc[years[0] : years[-1]].dropna(how="all")
    checks.check_counts(values, answers, fall=checks.SURVEY_FALL)
    values = _without_zeros(values, answers, years[-1], remarks).dropna(how="all").dropna(axis=1, how="all")
    if len(values) < FEWEST_YEARS:
        text = f"The survey '{name}' is not used, as it has values in fewer than {FEWEST_YEARS} years."
        remarks.append(Caveat(text))
        return None
    return replace(survey, values=values)


def _without_zeros(values: pd.DataFrame, answers: Answers, last: int, remarks: list[str]) -> pd.DataFrame:
    """A zero at an age that is rare is missing. Last years with almost nothing are a question."""
    found, zero = values.where(values > 0), values == 0
    if not zero.any(axis=None):
        return found
    usual = found.mean().fillna(0)
    empty = (zero @ usual > 0.5 * (values.notna() @ usual)) | found.isna().all(axis=1)
    years = values.index[empty].tolist()
    if answers.zeros == "real":
        if found.isna().all(axis=None):
            raise InputError(f"{answers.place}: it has only zeros, which give no scale to its values.")
        text = f"{answers.place}: its zeros are fitted as {NONE_FOUND:.0%} of its lowest value at each age."
        remarks.append(remark_on(values.index[zero.any(axis=1)], last, text))
        return found.mask(zero, NONE_FOUND * found.min(), axis=1)
    if answers.zeros is None and empty.iloc[-1]:
        ending = values.index[empty[::-1].cummin()[::-1]]
        raise InputError(
            f"{answers.place}: it is 0 in {spans(ending)}, at all or most of its usual ages. If it found no "
            f"fish, set {answers.zeros_key('real')}. If there are no data, set "
            f"{answers.zeros_key('missing')}."
        )
    if years:
        remarks.append(remark_on(years, last, f"{answers.place}: its zeros in {spans(years)} are left out."))
    return found


def rows_of(survey: Survey, study: AgeStructuredStudy, ages: Any, remarks: list[str]) -> pd.DataFrame:
    """A row for each value. It measures the ages from `youngest` to `oldest`, of the model's `ages`."""
    name, settings = survey.name, study.surveys.get(survey.name, SurveySettings())
    at_age = BIOMASS not in survey.values.columns
    values = _at_model_ages(survey, study, ages) if at_age else survey.values
    rows = values.rename_axis(index="year", columns=None).reset_index().melt("year", var_name="age").dropna()
    if rows.empty:
        remarks.append(Caveat(f"The survey '{name}' is not used, as it has none of the model's ages."))
        return rows
    rows = rows.astype({"year": np.int64, "age": np.int64}).assign(fleet=name, se=0.0)
    if survey.se is not None:
        se = survey.se.reindex_like(values)
        if se.isna().all(axis=None):
            raise InputError(f"{survey.source}: '{name}' has no errors in the years and ages that are used.")
        se = se.fillna(se.median()).fillna(se.median(axis=None))
        rows["se"] = [se.at[year, age] for year, age in zip(rows["year"], rows["age"], strict=True)]
    if at_age:
        measures, youngest = "numbers", rows["age"]
        oldest = _oldest(rows, survey, settings, ages[-1], remarks)
        what = f"ages {youngest.min()}-{youngest.max()}" + "+" * bool((oldest > youngest).any())
    else:
        measures, (youngest, oldest) = _measures(survey, study, remarks), _ages_of_index(name, settings, ages)
        what = f"an index of {MEASURED[measures][0]}" + f" at ages {youngest}-{oldest}" * bool(settings.ages)
    _refuse_idle_keys(name, settings, measures, rows["age"].nunique())
    timing = next((time for time in (settings.timing, survey.timing) if time is not None), None)
    said = [what, spans(rows["year"].tolist())]
    if measures != "ssb" and timing is not None:
        said.append(f"at {timing:g} of the year")
    said += ["with its own errors"] * (survey.se is not None)
    remarks.append(f"Survey '{name}' ({survey.source}): {', '.join(said)}.")
    if measures != "ssb" and timing is None:
        text = f"The survey '{name}' has no timing, and is taken to be at mid-year."
        remarks.append(Caveat(f'{text} [surveys."{name}"] timing sets it.'))
    return rows.assign(
        timing=MID_YEAR if timing is None else timing, measures=measures, youngest=youngest, oldest=oldest
    )


def _refuse_idle_keys(name: str, settings: SurveySettings, measures: str, ages: int) -> None:
    idle = {
        "measures is for an index of biomass, and this survey is at age": settings.measures
        and measures == "numbers",
        "plus_group is for a survey at age. For an index of biomass, give ages": settings.plus_group
        and measures != "numbers",
        "timing has no effect on an index of the spawning stock, which is counted at spawning time": (
            settings.timing is not None and measures == "ssb"
        ),
        "rho is between ages, and this survey has a single series": settings.rho and ages == 1,
    }
    for fault in (fault for fault, found in idle.items() if found):
        raise InputError(f'[surveys."{name}"] {fault}.')


def _at_model_ages(survey: Survey, study: AgeStructuredStudy, ages: Any) -> pd.DataFrame:
    values = survey.values
    low, high = values.columns[[0, -1]]
    if study.stock.ages is not None:
        kept = values.loc[:, ages[0] : ages[-1]].copy()
        if high > ages[-1] >= low:
            kept[ages[-1]] = values.loc[:, ages[-1] :].sum(axis=1, min_count=1)
        return kept
    if low < ages[0] or high > ages[-1]:
        raise InputError(
            f"{survey.source}: the survey '{survey.name}' has ages {low}-{high}, which do not match the "
            f"catch's ages {ages[0]}-{ages[-1]}. "
            f'Choose its ages with [surveys."{survey.name}"] ages, or give [stock] '
            f"ages = [{ages[0]}, {ages[-1]}] to leave out younger fish and add older ones to the plus group."
        )
    return values


def _oldest(
    rows: pd.DataFrame, survey: Survey, settings: SurveySettings, last: int, remarks: list[str]
) -> "pd.Series[int]":
    """The oldest age that each row counts: its own, or the model's last for a plus group."""
    own, key = rows["age"].max(), f'[surveys."{survey.name}"] plus_group'
    if settings.plus_group is False and own == last:
        raise InputError(
            f"{key} has no effect, as its last age is the model's. [stock] plus_group sets that."
        )
    plus = rows["age"] == rows["year"].map(survey.plus_ages)
    if settings.plus_group is not None:
        plus = (plus | (rows["age"] == own)) & settings.plus_group
    elif not plus.any() and own < last and survey.values.shape[1] > 2:
        before, after = np.diff(np.log(survey.values.iloc[:, -3:].median()))
        if before < 0 < after:
            text = f"The survey '{survey.name}' has more fish at its last age, {own}, than at the one before."
            remarks.append(
                Caveat(f"{text} It is fitted as one age. If it holds all older fish, set {key} = true.")
            )
    return rows["age"].mask(plus, last)


def _measures(survey: Survey, study: AgeStructuredStudy, remarks: list[str]) -> str:
    settings = study.surveys.get(survey.name, SurveySettings())
    if settings.measures is not None or study.fit.priors == "sam":
        return settings.measures or "ssb"
    said, key = words(f"{survey.name} {survey.header}"), f'[surveys."{survey.name}"] measures'
    for measures, (what, starts) in MEASURED.items():
        if any(word.startswith(starts) for word in said):
            text = f"By its name, '{survey.name}' is taken to follow {what}. {key} sets that."
            remarks += [Caveat(text)] * (measures != "ssb")
            return measures
    if settings.ages is not None:
        return "biomass"
    raise InputError(
        f"{survey.source}: '{survey.name}' is an index of biomass, and its name does not say of which fish. "
        f'Set {key} to "ssb", "exploitable" or "biomass". With "biomass", `ages` may limit it to some ages.'
    )


def _ages_of_index(name: str, settings: SurveySettings, ages: Any) -> tuple[int, int]:
    youngest, oldest = settings.ages or ages[[0, -1]]
    if not ages[0] <= youngest <= oldest <= ages[-1]:
        raise InputError(
            f'[surveys."{name}"] ages must be a first and a last age from {ages[0]} to {ages[-1]}.'
        )
    return int(youngest), int(oldest)
