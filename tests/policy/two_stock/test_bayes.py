"""The Bayes rule of two stocks and its regret, against closed forms and on draws that it was not tuned on."""

import numpy as np
import pytest

import gadus

pytestmark = pytest.mark.slow

SMALL = {"policy": {"nodes": 33, "draws": 24}, "progress": False}


def study(prey, predator, **tables):
    start = {"year": 2020, "catch": 100}
    return tables | {
        "model": "two-stock",
        "prey": {"growth": prey, "start": start | {"biomass": 2500}},
        "predator": {"growth": predator, "start": start | {"biomass": 1000}},
    }


@pytest.mark.parametrize(("years", "within"), [(120, 0.002), (5, 0.01)])
def test_with_nothing_unknown_the_income_is_that_of_the_golden_rule(years, within):
    """The stocks do not interact, and each starts where 1 + g′ = e^δ, so its best catch is steady.

    Over five years most of the income is in the solver's value, which is exact only to about 1%.
    """
    slope = np.expm1(0.05)
    prey, predator = ({"r": r, "K": 2 * x / (1 - slope / r), "b": 0} for r, x in ((0.8, 2500), (0.3, 1000)))
    catches = [x * (r + slope) / 2 for r, x in ((0.8, 2500), (0.3, 1000))]
    exact = {"assessment_sd": 0, "draws": 4, "years": years}
    result = gadus.evaluate(study(prey, predator, evaluation=exact), progress=False)
    regret, income = result.evaluation["regret"], np.sqrt(catches).sum() ** 2 / 2
    assert regret["income"].sel(policy=["bayes", "perfect information"]).values == pytest.approx(
        income, rel=within
    )
    first = result.evaluation["summary"]["mean"].sel(variant="bayes", metric=["first_prey_tac", "first_tac"])
    assert first.values == pytest.approx(catches, rel=0.03)


@pytest.fixture(scope="module")
def uncertain():
    """Linear profit, so the plug-in rules take all that is above a target, however wrong the estimate is."""
    prey = {"r": {"median": 0.9, "cv": 0.3}, "K": 5000, "b": -1e-4, "process_sd": 0.15}
    predator = {"r": {"median": 0.35, "cv": 0.3}, "K": 2000, "b": 3e-5, "process_sd": 0.1}
    tables = study(prey, predator, evaluation={"assessment_sd": 0.4, "draws": 600, "paths": False})
    for role, price in (("prey", 1), ("predator", 4)):
        tables[role]["demand"] = {"form": "constant", "price": price}
    return tables


@pytest.fixture(scope="module")
def judged(uncertain):
    return gadus.evaluate(uncertain, bayes={"cap_risk": False}, **SMALL)


def test_under_uncertainty_it_lies_between_the_plug_in_rules_and_perfect_information(judged):
    regret = judged.evaluation["regret"].to_dataset(inherit=False)
    plug_in, bound = (regret.sel(policy=name) for name in ("plug-in-1", "perfect information"))
    assert plug_in.gain < -3 * plug_in.gain_error
    assert bound.gain > 3 * bound.gain_error
    assert (regret.regret >= 0).all()


def test_its_capped_version_keeps_the_predators_risk_limit_on_other_draws(uncertain, judged):
    """On the 600 draws that judge the rules. The regret table has only the 24 that were solved."""
    capped = gadus.evaluate(uncertain, **SMALL)
    risks = [one.evaluation["p_below"].sel(rule="bayes").max() for one in (capped, judged)]
    assert risks[0] <= 0.05 < risks[1]


def test_the_table_gives_the_tacs_of_the_loop(judged):
    table = judged.table("bayes-rule").set_index(["Stock", "Estimate"])["TAC, other stock at 1 × today's"]
    first = judged.evaluation["summary"]["mean"].sel(variant="bayes", metric=["first_prey_tac", "first_tac"])
    assert [table["prey", 2500], table["predator", 1000]] == pytest.approx(first.values)
