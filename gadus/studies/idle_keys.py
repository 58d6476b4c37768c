"""Keys that a study would accept, and that nothing in it would use."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gadus.core.errors import InputError
from gadus.data import units
from gadus.pipeline.kind import Inputs
from gadus.policy.mse.settings import SURVEY_KEYS

OF_AN_INDEX = ("catchability", "catchability_trend", "index_power", "timing")
_OF_A_HISTORY = ("past_fishing", "harvest_rate_change", "initial_depletion", "depletion", "catch_sd")


class IdleKey(NamedTuple):
    table: str
    number: int | None
    """Which one of a list of tables."""
    key: str
    need: str

    @property
    def place(self) -> str:
        return f"[{self.table}]" if self.number is None else f"[[{self.table}]]"


def check_keys_are_used(study: Any, inputs: Inputs) -> None:
    _check_labels(study, inputs)
    for idle in idle_keys(study):
        raise InputError(
            f"{idle.place} {idle.key} has no effect without {idle.need}. Remove it, or add that."
        )


def idle_keys(study: Any) -> Iterator[IdleKey]:
    """A key at its default passes, since a run's study.toml has all the defaults."""
    for name, number, keys, need in _idle(study):
        table = getattr(study, name) if number is None else getattr(study, name)[number]
        yield from (IdleKey(name, number, key, need) for key in keys if _is_changed(table, key))


def _is_changed(table: Any, key: str) -> bool:
    field = type(table).model_fields.get(key)
    return field is not None and getattr(table, key) not in (
        None,
        field.get_default(call_default_factory=True),
    )


def _idle(study: Any) -> Iterator[tuple[str, int | None, tuple[str, ...], str]]:
    """Each table with those of its keys that this study cannot use, and what they need."""
    if study.model == "biomass" and study.data is None:
        keys = (*OF_AN_INDEX, *_OF_A_HISTORY, "observation_sd", "covariates")
        yield "growth", None, keys, "a [data] table"
    if study.model == "age-structured":
        for table, key, need in study.source(study, {}).idle_keys():
            yield table, None, (key,), need
    else:
        yield "forecast", None, ("recruitment_years",), "a stock by age"
    if study.model == "two-stock":
        yield "forecast", None, ("interim_catch", "interim_f", "rho_adjust"), "a study of one stock"
        for role, stock in study.stocks.items():
            if stock.data is not None and stock.data.absolute:
                raise InputError(
                    f"[{role}.data] absolute is for a study of one stock. Name that column as its biomass."
                )
    conditions = study.evaluation, *study.scenarios
    one_fishery = study.model != "two-stock" and not getattr(study, "other_species", None)

    def nowhere(*keys: str) -> bool:
        return not any(_is_changed(table, key) for table in conditions for key in keys)

    for name, number in [("evaluation", None), *(("scenarios", i) for i in range(len(study.scenarios)))]:
        if one_fishery and study.demand is None:
            yield name, number, ("price_sd", "price_factor"), "a [demand] table"
        if one_fishery and study.cost is None:
            yield name, number, ("cost_sd", "cost_factor"), "a [cost] table"
        if nowhere("productivity"):
            yield name, number, ("productivity_year",), "`productivity`"
        if nowhere(*SURVEY_KEYS):
            yield name, number, ("changed_surveys",), "a change to the surveys"
    monitored = {name for rule in study.rules for name in getattr(rule, "monitored", ())}
    for key, name in (("rule_indices", "index"), ("length_ratio", "length_ratio")):
        if name not in monitored:
            yield "evaluation", None, (key,), "a rule that uses it"


def _check_labels(study: Any, inputs: Inputs) -> None:
    if units.weight(study.unit) and units.factor(study.unit, inputs.unit) not in (None, 1):
        raise InputError(
            f"`unit` is a label, and the data are in {inputs.unit}. To convert them, set "
            f'`[data] unit = "{study.unit}"`.'
        )
    if units.shared_currency(units.money(study.money_unit).currency, inputs.money) is None:
        raise InputError(f"`money_unit` is a label, and the data are in {inputs.money}. Remove it.")
