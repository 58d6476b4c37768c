"""What must hold of the advice from every kind of study and every source. The prices are invented."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gadus
from gadus.core.checks import read_checks
from gadus.pipeline.kind import kind_of
from gadus.pipeline.stages import prepare

pytestmark = pytest.mark.slow

F, PRICE, YEARS = 0.2, 2.0, 8
DEMAND = {"form": "constant", "price": PRICE}
SHORT_FIT = {"chains": 2, "draws": 300, "peels": 0}
BY_AGE = {"demand": DEMAND, "policy": {"draws": 2, "adjustment_years": 2, "objective": "yield"}}
TABLES = Path(__file__).parent / "format-1" / "age-structured"
FITTED_ONCE = "simulated-fishery"
"""Its fit is shared with other tests. It has its own demand and cost."""
RULES = [
    {"name": "at F", "form": "constant-f", "f": F},
    {"name": "at Fmsy", "form": "f-path", "points": [[2000, 1]], "of_fmsy": 1},
    {"name": "everything", "form": "constant-catch", "catch": 1e9},
]


def stock(r, K, b, biomass):
    growth = {"r": {"median": r, "cv": 0.25}, "K": K, "b": b, "process_sd": 0.1}
    start = {"year": 2020, "biomass": {"median": biomass, "cv": 0.25}, "catch": 100}
    return {"growth": growth, "start": start, "demand": DEMAND}


SOURCES = {
    "biomass": lambda request: (
        "simulated-survey",
        {"fit": SHORT_FIT, "demand": DEMAND, "policy": {"nodes": 60, "objective": "yield"}},
    ),
    "assessment at age": lambda request: (
        "simulated-at-age",
        BY_AGE | {"fit": {"peels": 0}, "forecast": {"interim_catch": 40_000}},
    ),
    "summary table": lambda request: (FITTED_ONCE, {"policy": BY_AGE["policy"]}),
    "another assessment's tables": lambda request: (
        {
            "data": {
                key: TABLES / f"simulated-{key}.csv" for key in ("numbers", "fishing", "weight", "maturity")
            }
        },
        BY_AGE | {"model": "age-structured", "stock": {"natural_mortality": 0.2}, "fit": SHORT_FIT},
    ),
    "supplied draws": lambda request: ({"posterior": request.getfixturevalue("draws_by_age")()}, BY_AGE),
    "two stocks": lambda request: (
        {
            "model": "two-stock",
            "prey": stock(0.9, 5000, -1e-4, 2500),
            "predator": stock(0.5, 2000, 3e-5, 1000),
        },
        {"fit": {"chains": 2, "draws": 300}, "policy": {"nodes": 17, "draws": 4, "objective": "yield"}},
    ),
}


class Case:
    def __init__(self, source, tables, out):
        self.source, self.tables, self.out = source, tables, out
        self.result = self.run()
        self.evaluation, self.options = self.result.evaluation, self.result.evaluation["options"].to_dataset()

    def study(self, **evaluation):
        bayes = {"knots": 3} | ({} if "prey" in self.source else {"information": False})
        return self.tables | {"rules": RULES, "bayes": bayes, "evaluation": {"years": YEARS} | evaluation}

    def run(self, **evaluation):
        return gadus.evaluate(self.source, out=self.out, progress=False, **self.study(**evaluation))


def first_tacs(result):
    return result.evaluation["first_tac"].median("draw").to_series()


@pytest.fixture(scope="module", params=SOURCES)
def case(request, advised, tmp_path_factory):
    (source, tables), out = SOURCES[request.param](request), tmp_path_factory.mktemp("contract") / "out"
    if source == FITTED_ONCE:
        shutil.copytree(advised(source), out)
    return Case(source, tables, out)


def a_rule_at_f_gives_the_catch_at_f(case):
    higher = (case.evaluation["fishing"].sel(rule="at F").isel(year=0) > F).mean()
    assert higher == pytest.approx(0.5, abs=3 * 0.5 / np.sqrt(case.evaluation.attrs["distinct_draws"]))
    assert case.options["option_f"].sel(option="Rule: at F") == pytest.approx(F, rel=0.002)


def one_f_has_one_catch_in_every_table(case):
    tacs, options = first_tacs(case.result), case.options["option_tac"].to_series()
    summary = case.evaluation["summary"]["mean"].sel(metric="first_tac").to_series()
    for rule, tac in tacs.items():
        assert (options[f"Rule: {rule}"], summary[rule]) == pytest.approx((tac, tac), rel=1e-4)
    assert options.get("F = Fmsy", tacs["at Fmsy"]) == pytest.approx(tacs["at Fmsy"], rel=1e-4)
    assert case.result.summary["advice"]["tac"] == pytest.approx(tacs[case.result.summary["advice"]["rule"]])


def no_first_tac_depends_on_the_draws_that_are_simulated(case):
    assert first_tacs(case.run(draws=31)).to_dict() == pytest.approx(
        first_tacs(case.result).to_dict(), rel=1e-4
    )


def no_given_rules_first_tac_depends_on_a_future_bias(case):
    """A rule that is tuned does allow for the bias."""
    given, biased = ["at F", "at Fmsy"], case.run(assessment_bias=1.4, draws=31)
    assert first_tacs(biased)[given].values == pytest.approx(first_tacs(case.result)[given].values, rel=1e-4)
    later = [one.evaluation["tac"].sel(rule="at F")[:, 2].median() for one in (biased, case.result)]
    assert later[0] > later[1]


def a_closed_fishery_earns_nothing(case):
    assert not case.evaluation["pv_revenue"].sel(rule="closed").any()


def a_present_value_is_the_discounted_sum_of_the_years_shown(case):
    cube = case.evaluation.to_dataset().sel(rule="at F")
    income, yearly = ("profit", cube["profit"]) if "profit" in cube else ("revenue", PRICE * cube["catch"])
    by_hand = yearly.values @ np.exp(-0.05 * np.arange(YEARS))
    assert cube[f"pv_{income}"].values == pytest.approx(by_hand, abs=1e-4 * np.abs(by_hand).max())


def risk_and_f_rise_along_the_options(case):
    for name in ("f_over_fmsy", "p_overfishing", "next_p_below"):
        assert (np.diff(case.options[name]) > -1e-9).all(), name
    assert (np.diff(case.options["prob3"]) >= -2 * case.options["prob3_error"].values[:-1]).all()


def every_draw_can_be_overfished_and_such_a_catch_is_marked(case):
    everything = case.options.sel(option="Rule: everything")
    assert everything["p_overfishing"] == 1
    assert everything["p_not_taken"] == 1 and case.options["p_not_taken"].sel(option="Rule: at F") < 0.01


def without_noise_fishing_at_fmsy_settles_at_msy(case):
    job = replace(prepare(case.source, case.study(), until="evaluation"), reference=case.result.reference)
    system = kind_of(job.study.model).managing().problem(job, case.result.fit, case.result.policy).system
    some = np.arange(0, len(system), len(system) // 20)
    msy = case.result.fit["posterior"]["msy"].values.ravel()[some]
    assert np.median(system.catch_at_fmsy(some, 1, size=0.7) / msy) == pytest.approx(0.7, rel=0.15)
    assert np.median(system.catch_at_fmsy(some, 300, size=0.7) / msy) == pytest.approx(1, rel=0.005)


def the_run_passes_its_own_audit(case):
    assert [check.status for check in read_checks(case.evaluation) if check.name.startswith("Audit")] == [
        "pass"
    ]


CONTRACT = [
    a_rule_at_f_gives_the_catch_at_f,
    one_f_has_one_catch_in_every_table,
    no_first_tac_depends_on_the_draws_that_are_simulated,
    no_given_rules_first_tac_depends_on_a_future_bias,
    a_closed_fishery_earns_nothing,
    a_present_value_is_the_discounted_sum_of_the_years_shown,
    risk_and_f_rise_along_the_options,
    every_draw_can_be_overfished_and_such_a_catch_is_marked,
    without_noise_fishing_at_fmsy_settles_at_msy,
    the_run_passes_its_own_audit,
]


def test_the_contract(case):
    """All its clauses are in one test, so that only one worker runs each case."""
    broken = {}
    for clause in CONTRACT:
        try:
            clause(case)
        except Exception as error:
            broken[clause.__name__] = f"{type(error).__name__}: {error}"
    assert not broken, "\n".join(f"{name}: {why[:300]}" for name, why in broken.items())
