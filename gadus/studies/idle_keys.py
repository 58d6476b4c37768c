"""Keys that a study would accept, and that nothing in it would use."""

from collections.abc import Iterator
from typing import Any

from gadus.core.errors import InputError
from gadus.data import units
from gadus.pipeline.kind import Inputs
from gadus.policy.mse.settings import SURVEY_KEYS

OF_AN_INDEX = ("catchability", "catchability_trend", "index_power", "timing")
_OF_A_HISTORY = ("past_fishing", "harvest_rate_change", "initial_depletion", "depletion", "catch_sd")


def check_keys_are_used(study: Any, inputs: Inputs) -> None:
    """A key at its default passes, since a run's study.toml has all the defaults."""
    _check_labels(study, inputs)
    for place, table, keys, need in _idle(study):
        if key := next((key for key in keys if _is_changed(table, key)), None):
            raise InputError(f"{place} {key} has no effect without {need}. Remove it, or add that.")


def _is_changed(table: Any, key: str) -> bool:
    field = type(table).model_fields.get(key)
    return field is not None and getattr(table, key) not in (
        None,
        field.get_default(call_default_factory=True),
    )


def _idle(study: Any) -> Iterator[tuple[str, Any, tuple[str, ...], str]]:
    """Each table with those of its keys that this study cannot use, and what they need."""
    if study.model == "biomass" and study.data is None:
        keys = (*OF_AN_INDEX, *_OF_A_HISTORY, "observation_sd", "covariates")
        yield "[growth]", study.growth, keys, "a [data] table"
    if study.model == "age-structured" and not study.assessed:
        yield "[start]", study.start, ("interim",), "an assessment from catch at age"
    conditions = [("[evaluation]", study.evaluation), *(("[[scenarios]]", one) for one in study.scenarios)]
    one_fishery = study.model != "two-stock" and not getattr(study, "other_species", None)

    def nowhere(*keys: str) -> bool:
        return not any(_is_changed(table, key) for _, table in conditions for key in keys)

    for place, table in conditions:
        if one_fishery and study.demand is None:
            yield place, table, ("price_sd",), "a [demand] table"
        if one_fishery and study.cost is None:
            yield place, table, ("cost_sd",), "a [cost] table"
        if nowhere("productivity"):
            yield place, table, ("productivity_year",), "`productivity`"
        if nowhere(*SURVEY_KEYS):
            yield place, table, ("changed_surveys",), "a change to the surveys"
    monitored = {name for rule in study.rules for name in getattr(rule, "monitored", ())}
    for key, name in (("rule_indices", "index"), ("length_ratio", "length_ratio")):
        if name not in monitored:
            yield "[evaluation]", study.evaluation, (key,), "a rule that uses it"


def _check_labels(study: Any, inputs: Inputs) -> None:
    if units.weight(study.unit) and units.factor(study.unit, inputs.unit) not in (None, 1):
        raise InputError(
            f"`unit` is a label, and the data are in {inputs.unit}. To convert them, set "
            f'`[data] unit = "{study.unit}"`.'
        )
    if units.shared_currency(units.money(study.money_unit).currency, inputs.money) is None:
        raise InputError(f"`money_unit` is a label, and the data are in {inputs.money}. Remove it.")
