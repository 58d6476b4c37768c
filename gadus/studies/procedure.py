"""What a study's management procedure needs, checked before any work, and the stocks in which it is tried."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gadus.core.errors import InputError
from gadus.pipeline.kind import Job, Study, kind_of
from gadus.policy.mse.observation import IndexErrors, JoinedIndex, Observations, named
from gadus.policy.mse.settings import REFIT, REFIT_DRAWS, SURVEY_KEYS, WITH_AGES, Monitoring
from gadus.policy.rules.rule import SEEN, check_arguments

if TYPE_CHECKING:
    from gadus.policy.mse.procedure import Procedure, TrueStock

USUAL = Monitoring()
CATCHES_AGREE = 2.0
"""Another study's catches must be within this factor of the study's, or their units must differ."""


def _conditions(study: Any) -> dict[str, Any]:
    scenarios = {f"[[scenarios]] '{one.name}'": study.evaluation.under(one) for one in study.scenarios}
    return {"[evaluation]": study.evaluation} | scenarios


def _changed(settings: Any, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if getattr(settings, key) != getattr(USUAL, key)]


def is_monitored(study: Any) -> bool:
    """Whether the study's closed loop simulates data."""
    tables = _conditions(study).values()
    changed = any(table.manager == REFIT or _changed(table, (*SURVEY_KEYS, "unreported")) for table in tables)
    return changed or any(rule.monitored for rule in study.rules)


def check_procedure(
    job: Job[Any], real: Observations | None, *, refits: bool, at_age: tuple[str, ...] = ()
) -> None:
    """`refits` is whether the study has an assessment to refit, and `at_age` names its surveys at age."""
    study = job.study
    if (year := getattr(study.evaluation, "replay_from", None)) is not None:
        years = [] if real is None else real.catch.index
        if year not in years:
            span = f", {years[0]}–{years[-1]}" if len(years) else ""
            raise InputError(f"[evaluation] replay_from must be one of the years with data{span}.")
    for rule in study.rules:
        check_arguments(rule, seen=(*SEEN, *rule.monitored))
        if "length_ratio" in rule.monitored and study.evaluation.length_ratio is None:
            raise InputError(
                f"rule '{rule.name}' needs [evaluation] length_ratio: today's mean length in the catch, over "
                "that at F = M."
            )
        if rule.tune_to and rule.tune_to.years and rule.tune_to.years[1] > study.evaluation.years:
            raise InputError(
                f"rule '{rule.name}': the years of tune_to count from 1 in the advice year, and there are "
                f"{study.evaluation.years}. Change them, or raise [evaluation] years."
            )
    if (weights := [one.weight for one in study.scenarios if one.weight is not None]) and not (
        any(weights) or study.evaluation.weight != 0
    ):
        raise InputError("[[scenarios]]: every weight is 0, so there is nothing to pool.")
    if not is_monitored(study):
        return
    if real is None:
        raise InputError(
            "refits, rules on an index and unreported catch need a history of catches in [data]."
        )
    on_index = any("index" in rule.monitored for rule in study.rules)
    if on_index:
        JoinedIndex(real, study.evaluation.rule_indices)
    surveys = list(dict.fromkeys([*real.design.index, *at_age]))
    for place, table in _conditions(study).items():
        named(table.changed_surveys or (), surveys, f"{place} changed_surveys")
        if table.manager == REFIT and table.estimator is None and not (refits and surveys):
            raise InputError(
                f'{place}: manager = "refit" needs a fit to an index or a survey that goes on, with a '
                "value in the last four years. Supplied draws, a summary table and another assessment's "
                "tables cannot be refitted."
            )
        if (keys := _changed(table, SURVEY_KEYS)) and table.manager != REFIT and not on_index:
            raise InputError(
                f'{place}: {keys[0]} changes simulated surveys. Set manager = "refit" to use them.'
            )
    for scenario in study.scenarios:
        _check_operating_model(job, scenario, real, by_age=bool(at_age))


def _check_operating_model(job: Job[Study], scenario: Any, real: Observations, *, by_age: bool) -> None:
    place, other = f"[[scenarios]] '{scenario.name}'", job.operating_models.get(scenario.name)
    if scenario.operating_model is None:
        return
    if by_age and not getattr(other and other.study, "assessed", False):
        raise InputError(
            f"{place}: an assessment at age needs simulated catches at age, so operating_model must be "
            "another study that gadus assesses at age."
        )
    if other is None:
        return
    if (theirs := kind_of(other.study.model).fitting.observations(other)) is None:
        raise InputError(f"{place}: operating_model must be a study of one stock, with a history of catches.")
    if theirs.last_year != real.last_year:
        raise InputError(
            f"{place}: its operating model's catches end in {theirs.last_year}, and this study's in "
            f"{real.last_year}. Set [data] years in one of them."
        )
    ratio = (theirs.catch / real.catch).dropna().iloc[-10:].median()
    if not 1 / CATCHES_AGREE < ratio < CATCHES_AGREE:
        raise InputError(
            f"{place}: its operating model's catches are {ratio:.3g} times this study's. "
            "Give both the same unit."
        )


def with_other_stocks(
    job: Job[Any], procedure: "Procedure", interim_catch: float | None, **life: Any
) -> "Procedure":
    """`life` is what the study knows of the life history, for stocks with ages."""
    others: dict[str, TrueStock] = {}
    for scenario in job.study.scenarios:
        if scenario.operating_model == WITH_AGES:
            others[scenario.name] = _with_ages(job, procedure, scenario, interim_catch, life)
        elif other := job.operating_models.get(scenario.name):
            make = kind_of(other.study.model).managing().true_stock
            assert make is not None
            others[scenario.name] = make(other, job.fits[scenario.name])
    return replace(procedure, others=others)


def _with_ages(
    job: Job[Study], procedure: "Procedure", scenario: Any, interim_catch: float | None, life: Any
) -> "TrueStock":
    study, real = job.study, procedure.real
    errors = IndexErrors.suiting(real, real.indices.columns, procedure.own.past)
    sds = dict(zip(real.indices.columns, errors.sd.mean(axis=0), strict=True))
    halves = 2 if scenario.weight and any(rule.tune_to for rule in study.rules) else 1
    make = kind_of("age-structured").managing().conditioned
    assert make is not None
    given = {key: value for key, value in scenario.life_history or () if value is not None}
    count = halves * min(study.evaluation.draws or REFIT_DRAWS, REFIT_DRAWS)
    return make(job, real, sds, {**life, **given}, count=count, interim_catch=interim_catch)
