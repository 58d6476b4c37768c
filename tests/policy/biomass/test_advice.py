import numpy as np
import pandas as pd
import pytest

from gadus.core.checks import read_checks
from gadus.core.noise import Noise
from gadus.papers.northern_cod import paper_fishery
from gadus.papers.point import with_history
from gadus.policy.advice import advise
from gadus.policy.biomass.advice import BiomassProblem
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.past import replay, score_past
from gadus.policy.biomass.settings import BiomassEvaluation, BiomassScenario
from gadus.policy.biomass.solved_rules import IcesRule
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.draws import positions
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.rules.rule import Rule, TableRule, Variants

EXACT = {"assessment_sd": 0, "assessment_rho": 0}


def advice(fishery, rules=(), search=None, scenarios=(), **settings):
    optimal = solve_rules(fishery).isel(discount=0)
    search = BayesSettings(**{"information": False} | (search or {}))
    rules = [Rule(**rule) for rule in rules]
    problem = BiomassProblem.of(fishery, optimal, BiomassEvaluation(**settings), search=search)
    return advise(problem, rules, scenarios=scenarios)


@pytest.fixture(scope="module")
def risky(make_fishery):
    """A stock so slow that the unconstrained optimum often takes it below Blim."""
    rng = np.random.default_rng(0)
    values = {"r": rng.lognormal(np.log(0.12), 0.4, 2000), "K": 1000, "process_sd": 0.12}
    return make_fishery(draws=2000, stock=rng.lognormal(np.log(450), 0.15, 2000), last_catch=30, **values)


@pytest.fixture(scope="module")
def judged(risky):
    rules = [
        {"name": "grid", "form": "linear", "a": [-10, 0], "b": [0.04, 0.06, 0.08]},
        {"name": "other", "form": "constant-rate", "rate": 0.06},
        {"name": "patient", "form": "plug-in", "discount": 0.01},
    ]
    scenarios = [BiomassScenario(name="same"), BiomassScenario(name="cheating", overshoot=1.5)]
    return advice(risky, rules, {"information": True}, scenarios)


@pytest.mark.parametrize("case", ["northern cod", "escapement", "yield"])
def test_at_a_point_the_bayes_rule_earns_99_percent_of_the_optimum(make_fishery, case):
    fishery = {
        "northern cod": lambda: with_history(
            paper_fishery(policy={}), pd.DataFrame({"biomass": [800, 800], "catch": 0}, [1999, 2000])
        ),
        "escapement": lambda: make_fishery(
            "logistic", "constant", r=0.4, K=100, process_sd=0.1, demand_price=1, stock=30
        ),
        "yield": lambda: make_fishery(r=0.4, K=1, process_sd=0.1, stock=0.8),
    }[case]()
    rules = advice(fishery, search={"cap_risk": False}, **EXACT)["rules"]
    # Run long enough to need no terminal value, which would lend the rule some of the optimum.
    model = model_of(fishery.take(np.zeros(4000, int)), BiomassEvaluation(years=200, **EXACT), Noise(1))
    earned = simulate(
        model, [Variants("bayes", TableRule(rules["estimate"].values, rules["bayes"].values))], paths=False
    )
    optimum = solve_rules(fishery).value.interp(biomass=fishery.draws["biomass"].values[0, -1]).item()
    closed = -2 / (1 - np.exp(-0.05)) if case == "yield" else 0
    assert 0.99 < (earned.objective.mean() - closed) / (optimum - closed) < 1.005


def test_tuning_and_reporting_share_no_draw():
    assert not set(positions(4000, 0, None)) & set(positions(4000, 1, 500))
    assert len(set(positions(4000, 1, None))) == 2000


def test_the_cap_binds_and_holds_on_held_out_draws(judged):
    regret = judged["regret"].to_dataset(inherit=False)
    assert regret.prob3.sel(policy="bayes, no cap") > 0.1
    assert 0.02 < regret.prob3.sel(policy="bayes") <= 0.05
    assert 0.02 < judged.attrs["advice_risk"] <= 0.05
    free, capped = (
        regret.sel(policy=names)
        for names in (["bayes, no cap", "plug-in"], ["bayes", "plug-in, scaled to the cap"])
    )
    assert free.income[0] > free.income[1]
    assert capped.income[0] > capped.income[1]
    assert (
        regret.regret.drop_sel(policy="perfect information")
        > 3 * regret.regret_error.drop_sel(policy="perfect information")
    ).all()


def test_a_horizon_too_short_to_recover_in_does_not_lift_the_cap(make_fishery):
    fishery = make_fishery(r=0.15, K=1000, process_sd=0.1, stock=40)
    free, capped = (
        advice(fishery, search={"cap_risk": cap}, years=3, advice=rule).attrs["advice_tac"]
        for cap, rule in ((False, "bayes"), (True, None))
    )
    assert capped < 0.5 * free


def test_information_has_value_only_where_there_is_doubt(judged):
    values = judged["information"]
    assert values["group"].values.tolist() == [
        "today's stock",
        "growth",
        "yearly assessment",
        "remainder",
        "everything",
    ]
    growth, everything = (values["gain"].sel(group=name) for name in ("growth", "everything"))
    assert 3 * values["gain_error"].sel(group="growth") < growth < everything


def test_lists_and_scenarios_become_dimensions(judged):
    catch = judged["catch"]
    assert set(catch.dims) == {"rule", "a", "b", "scenario", "draw", "year"}
    base = catch.sel(scenario="base")
    assert base.sel(rule="grid", a=0, b=0.06).values == pytest.approx(
        base.sel(rule="other", a=-10, b=0.08).values
    )
    assert (catch.sel(scenario="same") == base).all()
    assert catch.sel(scenario="cheating", year=2000).values == pytest.approx(1.5 * base.sel(year=2000).values)
    first = judged["first_tac"].isel(scenario=0, a=0, b=0, draw=0)
    assert first.sel(rule="patient") < first.sel(rule="plug-in")


def test_catch_options_by_hand(judged, risky):
    option = judged["options"].sel(option="Last catch -50%")
    draws = risky.draws
    x = draws["biomass"].isel(year=-1)
    assert option["option_tac"] == 15
    assert option["f_over_fmsy"] == pytest.approx(np.median(15 / risky.history[0][:, -1] / (risky["r"] / 2)))
    assert option["next_biomass"] == pytest.approx(
        float((x + draws["r"] * x * (1 - x / 1000) - 15).median()), rel=0.015
    )
    closed = judged["p_green"].sel(rule="closed", scenario="base").isel(a=0, b=0)
    assert (judged["tradeoff"]["p_green"].sel(level=0) == closed).all()


@pytest.mark.parametrize(
    ("catch", "status", "words"), [(19, "pass", "1.90 times MSY."), (21, "warn", "2.10 times MSY, so")]
)
def test_advice_far_above_msy_is_warned_of(make_fishery, catch, status, words):
    fishery = make_fishery(r=0.04, K=1000, stock=950)  # MSY is rK/4 = 10
    rule = {"name": "mine", "form": "constant-catch", "catch": catch}
    checks = {check.name: check for check in read_checks(advice(fishery, [rule], advice="mine", years=5))}
    assert checks["Risk of the advice"].status == "pass"
    assert checks["Size of the advice"].status == status
    assert words in checks["Size of the advice"].finding


def test_variance_goes_to_its_only_source(make_fishery):
    rule = [{"name": "a", "form": "constant-rate", "rate": 0.1}]
    cases = {
        "parameters": (make_fishery(draws=40, r=np.linspace(0.3, 0.5, 40), K=100, stock=50), EXACT),
        "process": (make_fishery(r=0.4, K=100, process_sd=0.1, stock=50), EXACT),
        "assessment": (make_fishery(r=0.4, K=100, stock=50), {}),
    }
    for source, (fishery, settings) in cases.items():
        share = advice(fishery, rule, **settings)["variance"]["share"]
        assert share.sel(variant="a", metric="mean_catch", source=source) > 0.9


def test_risk_aversion_lifts_the_worst_outcomes(risky):
    tails = []
    for tail in (1, 0.1):
        summary = advice(risky, search={"tail": tail, "cap_risk": False})["summary"]
        tails.append(
            [float(summary[name].sel(variant="bayes", metric="objective")) for name in ("mean", "tail")]
        )
    assert tails[1][0] < tails[0][0]
    assert tails[1][1] > tails[0][1]


@pytest.mark.parametrize(("median", "share"), [(450, 1), (200, 0.8), (160, 0.64), (140, 0)])
def test_ices_takes_f_from_the_median_stock_and_the_35th_percentile_of_its_catch(make_fishery, median, share):
    rng = np.random.default_rng(0)
    x, r = rng.lognormal(0, 0.5, 1001), rng.lognormal(np.log(0.3), 0.4, 1001)
    x *= median / np.median(x)
    tac = IcesRule(make_fishery(draws=1001, r=r, K=1000, stock=x))(np.array([[median]], float)).item()
    assert tac == pytest.approx(share * np.percentile(r / 2 * x, 35), abs=1e-6)


@pytest.fixture
def history():
    return pd.DataFrame(
        {"biomass": [1500, 1000, 500, 400], "catch": [300, 200, 100, np.nan]}, [1990, 1991, 1992, 1993]
    )


def test_past_management_by_hand(history):
    fishery = with_history(paper_fishery(0.05), history)
    scores = score_past(fishery, solve_rules(fishery).isel(discount=0)).squeeze()
    expected = 1000 / 2454.95, 600 / (148.18 + 66.59), 1992
    assert (scores.eta, scores.phi, scores.moratorium_due) == pytest.approx(expected, rel=1e-3)


def test_a_replay_of_the_real_catches_gives_the_real_history(history):
    fishery = with_history(paper_fishery(0.05), history)
    same = Rule(name="same", form=lambda year: history["catch"][year]).variants()
    rules = [same, Rule(name="closed", form="closed").variants()]
    replayed = replay(fishery, rules, BiomassEvaluation(replay_from=1991), Noise(0)).sel(quantile=0.5)
    assert replayed.biomass.sel(variant="same").values == pytest.approx([1000, 500])
    profit = sum(
        ((1.25 * 138.569 + 0.2 * h) / (138.569 + h) - 200.857 / x) * h
        for x, h in ((500 / np.log(2), 200), (100 / np.log(1.25), 100))
    )
    assert replayed.forgone.sel(variant=["same", "closed"]).values == pytest.approx([0, -profit], abs=1e-6)


def test_autocorrelated_noise_carries_on_from_the_last_deviation(make_fishery):
    history = pd.DataFrame(
        {"biomass": [500, 500, 500 * np.exp(0.2)], "catch": [100, 100, np.nan]}, [1998, 1999, 2000]
    )
    fishery = with_history(make_fishery(r=0.4, K=1000, process_sd=1e-9, process_rho=0.5), history)
    path = simulate(
        model_of(fishery, BiomassEvaluation(), Noise(0)), [Rule(name="a", form="closed").variants()]
    )
    x = path.biomass.values.ravel()
    assert np.log(x[1:3] / (x[:2] + 0.4 * x[:2] * (1 - x[:2] / 1000))) == pytest.approx([0.1, 0.05])
