import inspect
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from peers import numpy_loop

from gadus.core.noise import Noise
from gadus.policy.biomass.dynamics import after_interim_year
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import first_fair_year, summarise
from gadus.policy.mse.tuning import RiskLimit, tune
from gadus.policy.rules.forms import RULES
from gadus.policy.rules.rule import Rule, RuleError, check_arguments

EXACT = {"assessment_sd": 0, "assessment_rho": 0}


def run(fishery, *rules, seed=0, **conditions):
    model = model_of(fishery, BiomassEvaluation(**conditions), Noise(seed))
    return simulate(model, [Rule(**{"name": f"rule {i}"} | rule).variants() for i, rule in enumerate(rules)])


@pytest.fixture
def point(make_fishery):
    return make_fishery(r=0.4, K=1000, stock=300, last_catch=80)


@pytest.fixture
def uncertain(make_fishery):
    def make(draws=2000, seed=0):
        rng = np.random.default_rng(seed)
        K = rng.lognormal(np.log(1000), 0.25, draws)
        values = {"r": rng.lognormal(np.log(0.4), 0.2, draws), "K": K, "process_sd": 0.12}
        return make_fishery(draws=draws, stock=K * rng.uniform(0.4, 0.6, draws), last_catch=80, **values)

    return make


# Each gives the TAC from this year's stock x, last year's stock y, last year's TAC q and last year's catch c.
BY_HAND = [
    ({"form": "closed"}, lambda x, y, q, c: 0),
    ({"form": "constant-catch", "catch": 95}, lambda x, y, q, c: 95),
    ({"form": "constant-rate", "rate": 0.15}, lambda x, y, q, c: 0.15 * x),
    ({"form": "constant-f", "f": 0.15}, lambda x, y, q, c: 0.15 * x),
    ({"form": "linear", "a": -120, "b": 0.35}, lambda x, y, q, c: max(0, 0.35 * x - 120)),
    ({"form": "escapement", "escapement": 400}, lambda x, y, q, c: max(0, x - 400)),
    (
        {"form": "recursive", "gamma": -0.3, "target": 600, "moratorium": 350, "restart": 40},
        lambda x, y, q, c: 0 if x < 350 else 40 if q == 0 else q * (1 - 0.3 * (1 - y / 600)),
    ),
    ({"form": "p-star", "p_star": 0.5}, lambda x, y, q, c: 0.2 * x),
    (
        {"form": "forty-ten", "unfished": 2000, "p_star": 0.5},
        lambda x, y, q, c: min(0.2 * x, max(0, 0.2 * 800 * (x - 200) / 600)),
    ),
    ({"form": "fifty-percent", "rate": 0.1}, lambda x, y, q, c: x * (c / y + 0.1) / 2),
    (
        {"form": "iceland-ssb", "b": 250, "floor": 40, "ceiling": 90},
        lambda x, y, q, c: q / 2 + sorted([40, 0.45 * (y - 250), 90])[1] / 2,
    ),
    ({"form": "iceland-fishable-average", "floor": 75}, lambda x, y, q, c: max(75, c / 2 + 0.11 * x)),
    ({"form": "iceland-fishable", "floor": 78}, lambda x, y, q, c: max(78, x / 4)),
    ({"form": "iceland-today", "trigger": 400}, lambda x, y, q, c: (q + 0.2 * x * min(1, x / 400)) / 2),
    (
        {"form": "iceland-today", "trigger": 400, "average_below_trigger": False},
        lambda x, y, q, c: 0.2 * x * x / 400 if x < 400 else (q + 0.2 * x) / 2,
    ),
    (
        {"form": "ices", "fmsy": 0.2, "trigger": 500, "limit": 310, "percentile": 50},
        lambda x, y, q, c: 0 if x < 310 else 0.2 * x * min(1, x / 500),
    ),
    (
        {"form": "ices", "fmsy": 0.2, "trigger": 1, "sd": 0.2},
        lambda x, y, q, c: 0.2 * x * np.exp(-0.2 * 0.3853204664),
    ),
    ({"form": "table", "points": [[200, 0], [500, 90]]}, lambda x, y, q, c: min(90, 0.3 * (x - 200))),
    (
        {"form": lambda biomass, last_tac, k: k if biomass < 400 else last_tac + 2, "k": 30},
        lambda x, y, q, c: 30 if x < 400 else q + 2,
    ),
    (
        {"form": "constant-rate", "rate": 0.1, "max_change": 0.1},
        lambda x, y, q, c: sorted([0.9 * q, 0.1 * x, 1.1 * q])[1],
    ),
    ({"form": "constant-rate", "rate": 0.1, "smoothing": 0.7}, lambda x, y, q, c: 0.7 * q + 0.03 * x),
    (
        {"form": "constant-rate", "rate": 0.1, "min_tac": 40, "max_tac": 60},
        lambda x, y, q, c: sorted([40, 0.1 * x, 60])[1],
    ),
    (
        {"form": "constant-rate", "rate": 0.1, "smoothing": 0.5, "suspend_below": 400},
        lambda x, y, q, c: 0.1 * x if x < 400 else (q + 0.1 * x) / 2,
    ),
]


@pytest.mark.parametrize(("rule", "by_hand"), BY_HAND)
def test_each_rule_follows_a_path_worked_out_by_hand(point, rule, by_hand):
    x, y, tac, catch, path = 300, 300, 80, 80, []
    for _ in range(15):
        tac, grown = by_hand(x, y, tac, catch), x + 0.4 * x * (1 - x / 1000)
        catch = min(tac, 0.9 * min(x, grown))
        path.append((x, tac, catch))
        x, y = grown - catch, x
    cube = run(point, rule, years=15, **EXACT).squeeze()
    assert np.column_stack([cube.biomass, cube.tac, cube.catch]) == pytest.approx(np.array(path), rel=1e-9)


LIMITED = {"smoothing": 0.3, "max_change": 0.2, "suspend_below": 300, "min_tac": 5, "first_tac": 70}
MONEY = {"demand": "linear", "demand_a": 9, "demand_b": 0.01, "cost_c": 5}
ON_THE_STOCK = [
    name for name in RULES.names if "index" not in inspect.signature(RULES.get(name).function).parameters
]


@pytest.mark.parametrize("form", ON_THE_STOCK)
@pytest.mark.parametrize("plain", [True, False])
def test_a_grid_of_rules_gives_each_the_numbers_that_it_gets_alone(make_fishery, form, plain):
    rng = np.random.default_rng(0)
    values = {
        "r": rng.uniform(0.1, 0.6, 300),
        "K": 1000,
        "process_sd": 0.2,
        "stock": rng.uniform(90, 700, 300),
    }
    money = {} if plain else MONEY | {"cost_harvest_power": 2, "cost_stock_power": 1}
    fishery = make_fishery(draws=300, last_catch=80, **values, **money)
    conditions = {} if plain else {"lag": 2, "overshoot_sd": 0.1, "price_sd": 0.1, "productivity": 0.8}
    rule = next(rule for rule, _ in BY_HAND if rule["form"] == form) | ({} if plain else LIMITED)
    caps = np.linspace(40, 200, 8).tolist()
    alone = run(fishery, *(rule | {"max_tac": cap} for cap in caps), **conditions)
    together = run(fishery, rule | {"max_tac": caps}, **conditions)
    xr.testing.assert_identical(together.drop_vars("rule"), alone.drop_vars("rule"))


def test_a_constant_rate_settles_at_its_equilibrium(point):
    cube = run(point, {"form": "constant-rate", "rate": [0, 0.1, 0.3]}, years=300, **EXACT)
    assert cube.final_biomass.values.ravel() == pytest.approx([1000, 750, 250])


@pytest.mark.parametrize(
    ("conditions", "stock"),
    [
        ({"assessment_bias": 1.5}, 1000 * (1 - 0.15 / 0.4)),
        ({"overshoot": 1.2}, 1000 * (1 - 0.12 / 0.4)),
        ({"max_rate": 0.05}, 1000 * (1 - 0.05 / 0.4)),
        ({"productivity": 0.5, "productivity_year": 2020}, 1000 * (1 - 0.1 / 0.2)),
    ],
)
def test_what_goes_wrong_moves_the_equilibrium(point, conditions, stock):
    cube = run(point, {"form": "constant-rate", "rate": 0.1}, years=300, **EXACT, **conditions)
    assert cube.final_biomass.item() == pytest.approx(stock)
    assert cube.first_tac.item() == pytest.approx(30)


def test_a_lag_hands_the_rule_an_older_stock(point):
    cube = run(point, {"form": "constant-rate", "rate": 0.1}, lag=2, **EXACT).squeeze()
    assert cube.tac.values[2:] == pytest.approx(0.1 * cube.biomass.values[:-2])


def test_an_interim_year_moves_the_advice_on(point):
    later = after_interim_year(point, 50, BiomassEvaluation(), Noise(0))
    cube = run(later, {"form": "fifty-percent", "rate": 0}, **EXACT).squeeze()
    assert (cube.year[0], cube.biomass[0], cube.tac[0]) == pytest.approx((2001, 334, 334 * 50 / 300 / 2))


def test_present_values_are_geometric_sums(make_fishery):
    values = {"demand_price": 3, "cost_c": 500, "cost_harvest_power": 1, "cost_stock_power": 1}
    fishery = make_fishery(
        "logistic", "constant", draws=4000, r=0.4, K=1000, stock=500, policy={"factor_share": 0.5}, **values
    )
    years = (1 - np.exp(-0.05 * 30)) / (1 - np.exp(-0.05))
    cube = run(fishery, {"form": "constant-catch", "catch": 100}).mean()
    assert (cube.pv_revenue, cube.pv_profit, cube.pv_value_added) == pytest.approx(
        np.array([300, 200, 250]) * years
    )
    noisy = run(fishery, {"form": "constant-catch", "catch": 100}, price_sd=0.3, cost_sd=0.2)
    assert noisy.pv_profit.mean() == pytest.approx(
        (300 * np.exp(0.045) - 100 * np.exp(0.02)) * years, rel=0.01
    )


def test_metrics_agree_with_a_plain_numpy_loop(uncertain):
    fishery = uncertain().take(slice(500))
    model = model_of(fishery, BiomassEvaluation(), Noise(0))
    cube = simulate(model, [Rule(name="a", form="constant-rate", rate=0.28).variants()]).squeeze()
    x = cube.biomass.values.T
    errors = cube.tac.values.T / (0.28 * x)
    left = x + fishery["r"] * x * (1 - x / fishery["K"]) - cube.catch.values.T
    shocks = np.vstack([x[1:] / left[:-1], x[0]])
    expected = numpy_loop(fishery["r"], fishery["K"], x[0], 0.28, errors, shocks, discount=0.05)
    expected["catch_change"] += (abs(cube.catch[:, 0] - 80) - cube.catch[:, 0]).values / 30
    last_years = 2 * (np.sqrt(cube.catch.values[:, -7:]) - 1).mean(axis=1)
    expected["objective"] += last_years * np.exp(-0.05 * 30) / (1 - np.exp(-0.05))
    assert 0.05 < expected["collapse"].mean() < 0.95
    assert np.log(shocks[:-1]).std() == pytest.approx(0.12, rel=0.03)
    for name, values in expected.items():
        assert cube[name].values == pytest.approx(values), name
    below, summary = x < 0.15 * fishery["K"], summarise(cube)
    assert (summary.prob1, summary.prob2, summary.prob3) == pytest.approx(
        (below.mean(), below.any(axis=0).mean(), below.mean(axis=1).max())
    )
    catch = np.sort(expected["mean_catch"])
    found = summary.sel(metric="mean_catch")
    assert (found["error"], found["tail"]) == pytest.approx((catch.std(ddof=1) / 500**0.5, catch[:25].mean()))


def test_assessment_error_has_a_persistent_and_a_yearly_part(make_fishery):
    scale = np.random.default_rng(0).lognormal(0, 0.3, 4000)
    fishery = make_fishery(draws=4000, r=0.4, K=1000 * scale, stock=500 * scale)
    cube = run(fishery, {"form": "constant-rate", "rate": 0.1}).squeeze()
    yearly = np.log(cube.tac / (0.1 * cube.biomass)).values + np.log(scale / np.median(scale))[:, None]
    assert np.ptp(cube.tac.values[:, 0]) == 0
    assert yearly[:, -1].std() == pytest.approx(0.15, rel=0.04)
    assert np.corrcoef(yearly[:, -1], yearly[:, -2])[0, 1] == pytest.approx(0.5, abs=0.04)


def test_a_filtering_manager_reaches_the_kalman_error(make_fishery):
    fishery = make_fishery(draws=4000, r=0.4, K=1000, process_sd=0.05, stock=750, last_catch=75)
    cube = run(fishery, {"form": "constant-rate", "rate": 0.1}, manager="filter", survey_sd=0.2).squeeze()
    variance = 0.0
    for _ in range(100):  # at x = 750, a year multiplies an error by 1 + g' = 0.8
        variance = 1 / (1 / (0.8**2 * variance + 0.05**2) + 1 / 0.2**2)
    assert np.log(cube.tac / (0.1 * cube.biomass))[:, -1].std() == pytest.approx(variance**0.5, rel=0.05)


def test_a_rule_cannot_see_the_true_state(make_fishery):
    # These two models differ in every true number, by a scale that no survey could reveal.
    seen = []

    def spy(biomass, ssb, last_biomass, last_ssb, last_tac, last_catch, year):
        seen.append((biomass, ssb, last_biomass, last_ssb, last_tac, last_catch, year))
        return 0

    today = model_of(make_fishery(r=0.4, K=1000, stock=400), BiomassEvaluation(), Noise(0)).today
    for scale in (1, 3):
        fishery = make_fishery(r=0.4, K=1000 * scale, process_sd=0.1, stock=300 * scale)
        model = model_of(fishery, BiomassEvaluation(), Noise(0), today=today)
        assert simulate(model, [Rule(name="spy", form=spy).variants()]).biomass[0, 0, 0] == 300 * scale
    assert np.array(seen[:30]) == pytest.approx(np.array(seen[30:]))
    state = model.start(1)
    assert not any(
        np.shares_memory(value, state.stock.biomass)
        for value in model.observe(state, 0).values()
        if not callable(value)
    )


@pytest.mark.parametrize("secret", [lambda K: 0, lambda true_biomass: 0, lambda draw: 0])
def test_asking_for_the_truth_is_an_error(point, secret):
    with pytest.raises(RuleError, match="more than a manager sees"):
        check_arguments(Rule(name="cheat", form=secret))
    with pytest.raises(RuleError, match="more than a manager sees"):
        run(point, {"form": secret})


@pytest.mark.parametrize(
    ("result", "cause"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan, "returned nan"), (lambda: None, "TypeError")],
)
def test_a_failing_rule_is_named_with_its_draw_year_and_inputs(uncertain, result, cause):
    calls = []

    def brittle(biomass, year):
        calls.append(year)
        return result() if calls.count(2003) == 3 else 1

    with pytest.raises(
        RuleError, match=rf"'mine' failed in draw 12, year 2003, with biomass=\d+.*year=2003.*{cause}"
    ):
        run(uncertain().take(slice(10, 15)), {"name": "mine", "form": brittle})


def test_more_rules_or_threads_change_no_bit(uncertain):
    rule = {"name": "kept", "form": "constant-rate", "rate": 0.2, "max_change": 0.2}
    others = {"form": "linear", "a": -10, "b": np.linspace(0.1, 0.4, 20)}
    with parallel.workers(cores=1):
        alone = run(uncertain(), rule, overshoot_sd=0.1)
    with parallel.workers(cores=3):
        among = run(uncertain(), others, rule, rule | {"name": "grid", "rate": [0.1, 0.2]}, overshoot_sd=0.1)
    xr.testing.assert_identical(among.sel(rule=["kept"]), alone)
    xr.testing.assert_identical(
        among.sel(rule="grid (rate=0.2)", drop=True), alone.sel(rule="kept", drop=True)
    )


def test_a_rule_tuned_to_five_percent_holds_it_on_fresh_draws(uncertain):
    tuning, fresh = (model_of(uncertain(4000, seed), BiomassEvaluation(), Noise(seed)) for seed in (1, 2))
    risk, rule = RiskLimit.fair(tuning, 0.05), Rule(name="a", form="constant-catch", tune={"catch": (0, 200)})
    summary = summarise(simulate(fresh, [tune(tuning, rule.variants(), rule.tune, risk)], paths=False))
    assert summary.prob3.item() == pytest.approx(0.05, abs=3 * np.sqrt(2) * summary.prob3_error.item())


def test_tuning_without_risk_finds_fmsy(make_fishery):
    fishery = make_fishery(r=0.4, K=1000, stock=500, policy={"discount": 0})
    model = model_of(fishery, BiomassEvaluation(years=1000, **EXACT), Noise(0))
    rule = Rule(name="a", form="constant-rate", tune={"rate": (0, 0.39)})
    assert tune(model, rule.variants(), rule.tune, RiskLimit.fair(model, 1)).values["rate"] == pytest.approx(
        0.2, rel=0.01
    )


@pytest.mark.parametrize(
    ("risks", "year"),
    [([0, 0.01, 0], 2000), ([0.9, 0.04, 0.06, 0.05], 2001), ([0, 0.2], 2000), ([0.3, 0.2], None)],
)
def test_only_an_opening_run_of_years_is_excused(risks, year):
    assert first_fair_year(xr.DataArray(risks, {"year": 2000 + np.arange(len(risks))}), 0.05) == year


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    form=st.sampled_from(["logistic", "fox", "cubic"]),
    r=st.floats(0.01, 4),
    K=st.floats(1e-3, 1e9),
    depletion=st.floats(1e-4, 3),
    sd=st.floats(0, 1),
    rule=st.sampled_from([rule for rule, _ in BY_HAND]),
    overshoot=st.floats(0.1, 5),
    manager=st.sampled_from(["noisy", "filter"]),
    lag=st.integers(0, 3),
)
def test_stocks_and_catches_stay_in_bounds(
    make_fishery, form, r, K, depletion, sd, rule, overshoot, manager, lag
):
    fishery = make_fishery(form, draws=20, r=r, K=K, process_sd=sd, stock=K * depletion, last_catch=K / 10)
    cube = run(
        fishery, rule, assessment_sd=sd, overshoot=overshoot, overshoot_sd=sd, manager=manager, lag=lag
    )
    assert np.isfinite(cube[["biomass", "catch", "tac", "objective"]].to_dataarray()).all()
    assert ((cube.catch >= 0) & (cube.catch < cube.biomass)).all()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux reports it")
def test_a_hundred_rules_over_4000_draws_and_50_years_fit_in_a_gigabyte():
    script = """
import re, numpy, gadus
result = gadus.evaluate(
    {"growth": {"r": {"median": 0.4, "cv": 0.2}, "K": 1000, "process_sd": 0.1}},
    start={"year": 2000, "biomass": 500, "catch": 80},
    rules=[{"name": "grid", "form": "constant-rate", "rate": numpy.linspace(0, 0.4, 100)}],
    evaluation={"years": 50, "draws": 4000, "paths": False},
    progress=False,
)
print(result.evaluation["mean_catch"].sel(rule="grid").size)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    size, kilobytes = map(
        int, subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    )
    assert size == 100 * 4000
    assert kilobytes * 1024 < 1e9
