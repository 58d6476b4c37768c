"""The stock and today's estimate of it, from the study's own lists and from its tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.errors import InputError
from gadus.estimation.age_structured.other_species import january_prey
from gadus.estimation.age_structured.weight import growth_of
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.models.recruitment import immature_lag
from gadus.policy.age_structured.fishery import NO_CROWDING, Schedule, Start, StockByAge
from gadus.studies.age_structured.study import AgeStructuredStudy, ByAge
from gadus.studies.age_structured.tables import by_age, immature_weight, reference_f, selectivity_of

SCHEDULE = ("weight", "stock_weight", "maturity")
BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")
STOCK_PARTS = ("stock", "assessment", "growth")
"""The names that a source may have as a part. A study has one source."""
Tables = Mapping[str, Any]


def stock_draws(results: Mapping[str, xr.DataTree]) -> xr.Dataset:
    """The posterior of the one of `STOCK_PARTS` that is among these results."""
    return next(results[name] for name in STOCK_PARTS if name in results)["posterior"].to_dataset()


def ages_of(study: AgeStructuredStudy, tables: Tables) -> Any:
    if "ages" in tables:
        return tables["ages"].age.values
    if study.stock.ages is None or study.stock.ages[0] >= study.stock.ages[1]:
        raise InputError("without [data], [stock] needs ages: the first, and a later last one.")
    return np.arange(study.stock.ages[0], study.stock.ages[1] + 1)


def recruitment_of(study: AgeStructuredStudy, tables: Tables) -> RecruitmentSettings:
    """`[recruitment]`, with the first age as its lag unless it states another.

    An estimated stock's errors are in its draws, and are not added again.
    """
    lag, exact = study.recruitment.lag, {"ssb_sd": 0.0, "immature_sd": 0.0} if study.estimated else {}
    return study.recruitment.model_copy(
        update={"lag": int(ages_of(study, tables)[0]) if lag is None else lag} | exact
    )


def food_of(study: AgeStructuredStudy, tables: Tables) -> Any:
    return january_prey(tables["prey"], study.prey) if study.prey and "prey" in tables else None


def _given(table: str, settings: Any, keys: Any, ages: Any) -> dict[str, Any]:
    return {
        key: by_age(table, key, getattr(settings, key), ages)
        for key in keys
        if getattr(settings, key) is not None
    }


def _averages(study: AgeStructuredStudy, tables: Tables) -> dict[str, Any]:
    at_age: xr.Dataset = tables["ages"]
    recent = at_age.isel(year=slice(-1 - study.stock.average_years, -1))
    means = recent.mean("year")
    if study.weight is not None:  # condition is measured against the years that its model was fitted to
        years = growth_of(at_age["weight"], food_of(study, tables), study.weight).now.year
        means = means.assign(at_age[["weight", "stock_weight"]].sel(year=years).mean("year"))
    found = {key: means[key].values for key in (*SCHEDULE, "natural_mortality")}
    if "f_before_spawning" in means:
        found |= {key: means[key].values for key in (*BEFORE_SPAWNING, "landed") if key in means}
    return found | {"selectivity": selectivity_of(at_age, study.stock)}


def stock_of(study: AgeStructuredStudy, tables: Tables) -> StockByAge:
    settings, ages = study.stock, ages_of(study, tables)
    keys = (*SCHEDULE, "natural_mortality", "selectivity")
    found = (_averages(study, tables) if "ages" in tables else {}) | _given("stock", settings, keys, ages)
    if "weight" in found:
        found.setdefault("stock_weight", found["weight"])
    if missing := [key for key in keys if key not in found]:
        raise InputError(f"without [data], [stock] needs {', '.join(missing)}.")
    for key, values in found.items():
        if (gaps := np.isnan(values)).any():
            raise InputError(
                f"[data]: {key} at age {ages[gaps][0]} is missing in the years that are averaged. "
                f"Raise [stock] average_years, or give [stock] {key}."
            )
    full = reference_f(found["selectivity"], found["selectivity"], ages, settings.f_ages)
    if not (
        full > 0
        and (found["selectivity"] * found["weight"]).any()
        and (found["maturity"] * found["stock_weight"]).any()
    ):
        raise InputError(
            "[stock]: some age that has weight must be fished, within f_ages, and some must be mature."
        )
    if (settings.fishable_age or 0) > ages[-1]:
        raise InputError(f"[stock] fishable_age is past the last age, {ages[-1]}.")
    # A weight of 0 is how tables mark an age that was never caught, and condition is a ratio of weights.
    found["weight"] = np.maximum(found["weight"], 1e-9 * found["weight"].max())
    schedule = Schedule(*(found[key] for key in SCHEDULE))
    plus_group = bool(tables["ages"].attrs["plus_group"] if "ages" in tables else settings.plus_group)
    lag = recruitment_of(study, tables).lag or 0
    start = _start(study, tables, schedule, lag, plus_group)
    today = np.nansum(start.numbers * start.schedule.weight * (1 - start.schedule.maturity))
    crowding, before = settings.crowding, np.array([found.get(key, 0 * ages) for key in BEFORE_SPAWNING])
    return StockByAge(
        ages=ages,
        selectivity=found["selectivity"] / full,
        natural_mortality=found["natural_mortality"],
        schedule=schedule,
        start=start,
        lag=lag,
        plus_group=plus_group,
        fishable_age=settings.fishable_age or 0,
        immature_weight=immature_weight(found, settings, ages) / found["weight"],
        crowding=(crowding.start, crowding.end, crowding.least) if crowding else NO_CROWDING,
        most_immature=float(
            np.nanmax([today, *(tables["history"]["immature"] if "history" in tables else start.immature)])
        ),
        before_spawning=before if before.any() else None,
        landed=found.get("landed"),
    )


def _survivors(at_age: xr.Dataset, plus_group: bool) -> Any:
    """The numbers after the last catch: the table's own, and where it has none, last year's survivors."""
    before = at_age.isel(year=-2)
    left = (before["numbers"] * np.exp(-before["fishing"] - before["natural_mortality"])).values
    projected = np.array([np.nan, *left[:-2], left[-2] + (left[-1] if plus_group else 0)])
    stated = at_age["numbers"].values[-1]
    return np.where(np.isnan(stated), projected, stated)


def _start_schedule(settings: ByAge, tables: Tables, usual: Schedule, ages: Any) -> Schedule:
    given, columns = _given("start", settings, SCHEDULE, ages), {}
    for key in SCHEDULE:
        columns[key] = getattr(usual, key)
        if "ages" in tables:
            latest = tables["ages"][key].to_pandas().ffill().to_numpy()[-1]
            columns[key] = np.where(latest >= 0 if key == "maturity" else latest > 0, latest, columns[key])
    if "weight" in given and "ages" not in tables:
        columns["stock_weight"] = usual.stock_weight * given["weight"] / usual.weight
    return Schedule(**(columns | given))


def _start(study: AgeStructuredStudy, tables: Tables, usual: Schedule, lag: int, plus_group: bool) -> Start:
    settings, ages, depth = study.start, ages_of(study, tables), max(lag, 1)
    given = _given("start", settings, ["numbers"], ages) | settings.model_dump(
        include={"year", "catch"}, exclude_none=True
    )
    past = {key: np.full(depth, np.nan) for key in ("ssb", "immature")}
    if "ages" in tables:
        history = tables["history"]
        year = int(history.index[-1])
        if given.setdefault("year", year) != year:
            raise InputError(
                f"[start] year must be {year}, the year after the last catch. To go back, set [data] years."
            )
        given = {
            "numbers": _survivors(tables["ages"], plus_group),
            "catch": history["catch"].iloc[-2],
            "fishing": float(np.nan_to_num(history["fishing"].iloc[-2])),
        } | given
        past = {key: history[key].reindex(range(year - depth, year)).to_numpy() for key in past}
    if missing := [key for key in ("year", "numbers", "catch") if key not in given]:
        raise InputError(f"without [data], [start] needs {', '.join(missing)}.")
    if np.isnan([*given["numbers"][1:], given["catch"]]).any():
        raise InputError(
            f"[data]: {given['year'] - 1} has gaps. Fill them, or give [start] numbers and catch."
        )
    if not np.nansum(given["numbers"]) > 0:
        raise InputError("[start] numbers: there are no fish.")
    for key in past:
        stated = getattr(settings, key)[-depth:]
        past[key] = np.append(past[key][: depth - len(stated)], stated)
    start = Start(
        **given,
        ssb=past["ssb"],
        immature=past["immature"],
        schedule=_start_schedule(settings, tables, usual, ages),
        recruits=tuple(settings.recruits or tables.get("coming_recruits", ())),
        recruits_sd=settings.recruits_sd,
        young_ages=settings.young_ages,
    )
    _check_parents(start, lag, cannibalism=any("xi" in form.parameters for form in study.recruitment.forms))
    return start


def _check_parents(start: Start, lag: int, *, cannibalism: bool) -> None:
    """Every cohort that is not yet counted needs the stock that spawned it."""
    for ahead in range(max(lag, 1)):
        if ahead <= len(start.recruits) and (ahead or np.isfinite(start.numbers[0])):
            continue
        for key, back in (("ssb", lag), *[("immature", immature_lag(lag))] * cannibalism):
            if ahead < back and np.isnan(getattr(start, key)[ahead - back]):
                raise InputError(
                    f"too little spawning history: the recruits of {start.year + ahead}, counted at age "
                    f"{lag}, depend on `{key}` in {start.year + ahead - back}. Give [start] {key} for each "
                    f"year from then to {start.year - 1}, or estimates of the coming recruits in [start] "
                    "recruits."
                )
