"""Rules in words, against sentences written from each form's formula and against what the rule does."""

import inspect
import re

import pytest

import gadus
from gadus.pipeline.form_words import Terms, form_in_words, limits_in_words
from gadus.policy.rules.forms import RULES
from gadus.policy.rules.rule import LIMITS

TERMS = Terms("kt", "fishable stock", "spawning stock")


def numbers(text):
    return [float(found.replace(",", "")) for found in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


@pytest.mark.parametrize("form", RULES.names)
def test_every_form_states_each_of_its_parameters(form):
    arguments = inspect.signature(RULES.get(form).function).parameters.values()
    names = [one.name for one in arguments if one.kind is one.KEYWORD_ONLY]
    # The error of the estimate is a detail of the percentile, and a switch has words in place of a number.
    unstated = ("sd", "average_below_trigger", "plain_closure")
    values = {name: 11.0 + i for i, name in enumerate(names) if name not in unstated}
    text = form_in_words(form, values, TERMS)
    assert "follow the" not in text and "_" not in text
    assert [name for name, value in values.items() if not {value, 100 * value} & {*numbers(text)}] == []


def test_every_limit_is_stated_in_the_order_in_which_it_acts():
    clauses = limits_in_words("linear", dict.fromkeys(reversed(LIMITS), 2.0), TERMS)
    assert len(clauses) == len(LIMITS) and clauses[-1] == "start with a TAC of 2 kt"
    assert limits_in_words("rb", {}, TERMS) == ["set the TAC once in 2 years"]
    assert limits_in_words("rb", {"tac_interval": 1.0}, TERMS) == []


@pytest.mark.slow
def test_the_papers_rules_in_words(advised):
    iceland, barents = (
        gadus.load(advised(name)).table("rules-in-words").set_index("Rule")["In words"]
        for name in ("iceland", "barents")
    )
    assert iceland["floor 165"] == (
        "Take 45% of last year's spawning stock above 50 kt, but at least 165 kt and at most 450 kt, and "
        "average that with last year's TAC, which has a weight of 50%."
    )
    assert iceland["status-quo"] == "Take 190 kt every year, as in 1994."
    assert barents["C1"] == (
        "For cod, take the catch at F = 0.65; for capelin, take all of the estimated spawning stock above "
        "500 kt."
    )
    assert (
        "discount rate of 5%" in barents["no-ridge-2"] and "never fish capelin out" in barents["no-ridge-2"]
    )
    assert "discount rate of 1%" in barents["plug-in-1"] and "never" not in barents["plug-in-1"]


def test_the_stated_rule_gives_the_advice():
    study = {
        "start": {"year": 2025, "biomass": 400, "catch": 150},
        "growth": {"r": {"median": 0.4, "cv": 0.5}, "K": 1000},
        "policy": {"draws": 200, "discount": 0.3},
        "evaluation": {"years": 5, "risk_limit": 1},
    }
    advice = gadus.evaluate(study, progress=False).summary["advice"]
    rate = float(re.search(r"harvest rate of ([\d.]+)", advice["rule_in_words"])[1])
    assert advice["held_by"] == "overfishing" and advice["tac"] == pytest.approx(400 * rate, rel=0.005)


def test_lists_functions_tables_and_tuned_values():
    def mine(biomass, gain):
        return gain * biomass

    rules = [
        {"name": "many", "form": "constant-rate", "rate": [0.1, 0.2], "max_change": 0.15},
        {"name": "own", "form": mine, "gain": 0.125},
        {"name": "drawn", "form": "table", "points": [[100, 0], [500, 1234.5]]},
        {"name": "best", "form": "constant-catch", "tune": {"catch": [10, 20]}},
        {"name": "careful", "form": "ices", "percentile": 20},
    ]
    study = {
        "unit": "t",
        "start": {"year": 2025, "biomass": 400, "catch": 60},
        "growth": {"r": 0.4, "K": 1000},
    }
    result = gadus.evaluate(study, rules=rules, evaluation={"years": 3, "draws": 20}, progress=False)
    *_, many, own, drawn, best, careful = result.table("rules-in-words")["In words"]
    assert many == "Take 10% or 20% of the estimated stock; then change the TAC by at most 15% a year."
    assert own == "Follow the Python function mine, with gain = 0.125."
    assert (
        drawn
        == "Read the TAC off straight lines against the estimated stock: 0 t at 100 t and 1,234.5 t at 500 t."
    )
    assert best == "Take 20 t every year (found by tuning: catch)."
    assert "percentile 20 of the catch" in careful
