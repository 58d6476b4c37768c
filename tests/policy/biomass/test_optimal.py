import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from peers import costate_rule, discrete_rule, mean_stock
from scipy.integrate import quad
from scipy.optimize import brentq

from gadus.core.errors import InputError
from gadus.data import bundled
from gadus.papers.northern_cod import COST, DEMAND, GROWTH, MYOPIC, paper_fishery
from gadus.papers.point import point_fishery, published
from gadus.policy.biomass.optimal.feedback import solve_rules, solve_sweep, solver_checks
from gadus.policy.compute import parallel

CONTINUOUS = {"time": "continuous"}
QUADRATIC = {"cost_harvest_power": 2, "cost_stock_power": 1}


def close(value):
    return pytest.approx(value, rel=0.005)


def one(fishery, **options):
    cube = solve_rules(fishery, **options).isel(draw=0)
    assert cube.solved.all()
    return cube.squeeze()


def landmarks(rule):
    return rule.target_biomass.item(), rule.target_harvest.item(), rule.moratorium.item()


@pytest.mark.parametrize("method", ["continuous", "diffusion"])
def test_northern_cod_matches_the_independent_values(method):
    rules = one(paper_fishery([0, 0.05, 0.25, MYOPIC]), method=method)
    assert landmarks(rules.sel(discount=0)) == close((2558.44, 436.41, 626.48))
    assert landmarks(rules.sel(discount=0.05)) == close((2454.95, 441.84, 516.55))
    assert landmarks(rules.sel(discount=0.25)) == close((1900.68, 417.59, 267.19))
    assert rules.moratorium[3] == close(160.7)
    assert rules.harvest[1:3].interp(biomass=[1000, 1500]).values.ravel() == close(
        [66.59, 148.18, 144.39, 269.50]
    )
    assert rules.value[1].interp(biomass=[1000, 2000]).values == close([2844, 3169])
    assert rules.value[0].interp(biomass=rules.target_biomass[0].item()) == pytest.approx(0, abs=0.01)


def test_all_thirty_published_harvests():
    table = published("northern-cod", "northern-cod-optimal.csv")
    ours = one(paper_fishery()).harvest.interp(biomass=table["biomass"].values)
    assert ours.values == pytest.approx(table["optimal_ceiling_1.25"].values, abs=1)


@pytest.mark.parametrize(
    ("tables", "moratorium", "target"),
    [
        ({"cost": COST | {"c": 0.8 * 200.857}}, 613.2, None),
        ({"cost": COST | {"c": 1.2 * 200.857}}, 640.2, None),
        ({"growth": GROWTH | {"r": 0.8 * 0.30355}}, 687.3, None),
        ({"growth": GROWTH | {"r": 1.2 * 0.30355}}, 582.4, None),
        ({"demand": DEMAND | {"ceiling": 1.5, "a": 100.03}}, 504.9, None),
        ({"demand": {"form": "linear", "a": 1.23, "b": 0.00274}}, 517.4, 3151.9),
        ({"demand": {"form": "exponential", "floor": 0.2, "ceiling": 1.25, "b": 0.00426}}, 523.4, 2977.3),
    ],
)
def test_northern_cod_sensitivities(tables, moratorium, target):
    rule = one(paper_fishery(**tables))
    assert rule.moratorium == close(moratorium)
    assert target is None or rule.target_biomass == close(target)
    assert rule.pulse == (target == 2977.3)


@pytest.mark.parametrize(
    ("example", "undiscounted", "discounted"),
    [
        ("denmark-cod", (1027.51, 159.55, 171.28), (1025.89, 160.51, 144.09)),
        ("iceland-cod", (1850.93, 351.99, 648.74), (1780.90, 359.55, 519.84)),
        ("norway-cod", (3897.17, 500.38, 612.92), (3892.76, 502.56, 511.08)),
    ],
)
def test_three_fisheries(example, undiscounted, discounted):
    rules = one(point_fishery(bundled.studies()[example]))
    assert landmarks(rules.sel(discount=0)) == close(undiscounted)
    assert landmarks(rules.sel(discount=0.05)) == close(discounted)


def test_undiscounted_rule_is_the_closed_form(make_fishery):
    policy = CONTINUOUS | {"discount": 0}
    rule = one(
        make_fishery(
            "logistic", "constant", r=0.5, K=3000, demand_price=80, cost_c=120, policy=policy, **QUADRATIC
        )
    )
    x = rule.biomass.values[:780]
    g = 0.5 * x * (1 - x / 3000)
    fine = np.linspace(1, 3000, 10**6)
    rent = [
        (80 - 120 * growth / stock) * growth
        for stock, growth in ((x, g), (fine, 0.5 * fine * (1 - fine / 3000)))
    ]
    expected = g + np.sign(x - fine[rent[1].argmax()]) * np.sqrt((rent[1].max() - rent[0]) * x / 120)
    assert rule.harvest.values[:780] == pytest.approx(np.maximum(expected, 0), abs=0.02)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    r=st.floats(0.2, 1),
    K=st.floats(1, 1e6),
    price=st.floats(0.5, 50),
    flooding=st.floats(0, 0.25),
    dearness=st.floats(0.1, 0.5),
    discount=st.floats(0, 0.12),
)
def test_three_methods_agree_on_random_parameters(make_fishery, r, K, price, flooding, dearness, discount):
    msy = r * K / 4
    slope, c = flooding * price / msy, dearness * price / r
    values = {"r": r, "K": K, "demand_a": price, "demand_b": slope, "cost_c": c} | QUADRATIC
    fishery = make_fishery("logistic", "linear", policy=CONTINUOUS | {"discount": discount}, **values)
    stocks = K * np.linspace(0.1, 0.95, 18)
    target, expected = costate_rule(r, K, price, slope, c, discount, stocks)
    for method in ("continuous", "diffusion"):
        rule = one(fishery, method=method)
        assert rule.target_biomass == close(target)
        assert rule.harvest.interp(biomass=stocks).values == pytest.approx(expected, abs=0.005 * msy)


def test_noise_in_continuous_time_matches_the_fox_closed_form(make_fishery):
    # With Fox growth and log utility, V = A ln x + B and h = (δ + r) x, and noise lowers V by σ²A/(2δ).
    r, delta, sd = 0.3, 0.1, 0.2
    policy = CONTINUOUS | {"discount": delta, "sigma": 1}
    rule = one(make_fishery("fox", r=r, K=100, process_sd=sd, policy=policy)).interp(
        biomass=[20.0, 40.0, 60.0]
    )
    A = 1 / (delta + r)
    B = (np.log(delta + r) - 1 + A * r * np.log(100) - sd**2 * A / 2) / delta
    assert rule.harvest.values == close((delta + r) * rule.biomass.values)
    assert rule.value.values == close(A * np.log(rule.biomass.values) + B)
    assert rule.shadow_price.values == close(A / rule.biomass.values)


def test_linear_profit_gives_the_most_rapid_approach(make_fishery):
    values = {
        "r": 0.4,
        "K": 100,
        "demand_price": 2,
        "cost_c": 40,
        "cost_harvest_power": 1,
        "cost_stock_power": 1,
    }
    rule = one(make_fishery("logistic", "constant", policy=CONTINUOUS, **values))
    open_access, ratio = 40 / (2 * 100), 0.05 / 0.4
    golden = (
        100
        / 4
        * (open_access + 1 - ratio + np.sqrt((open_access + 1 - ratio) ** 2 + 8 * open_access * ratio))
    )
    assert (rule.target_biomass, rule.moratorium) == close((golden, golden))
    assert (rule.harvest[rule.biomass < 0.999 * golden] == 0).all()
    assert rule.capped_from == close(golden)


def golden_rule(r, K, c, discount):
    """Clark's optimal stock in continuous time, at a price of 1."""
    a = c / K + 1 - discount / r
    return K / 4 * (a + np.sqrt(a**2 + 8 * c * discount / (K * r)))


@pytest.mark.parametrize("discount", [0.02, 0.05, 0.1])
def test_the_annual_target_of_a_textbook_fishery_is_clarks_golden_rule(make_fishery, discount):
    rng = np.random.default_rng(0)
    r, K = rng.uniform(0.2, 1, 100), rng.lognormal(7, 0.5, 100)
    c = K * rng.uniform(0.1, 0.7, 100)
    money = {"demand_price": 1, "cost_c": c, "cost_harvest_power": 1, "cost_stock_power": 1}
    fishery = make_fishery(
        "logistic", "constant", draws=100, r=r, K=K, policy={"discount": discount}, **money
    )
    rules = solve_rules(fishery).isel(discount=0)
    assert rules.solved.all() and not rules.pulse.any()
    assert rules.target_biomass.values == pytest.approx(golden_rule(r, K, c, discount), rel=0.02)


def test_pulses_are_found_where_cost_rises_less_than_the_catch(make_fishery):
    money = {"demand_price": 1, "cost_c": [2000, 400], "cost_harvest_power": [0.7, 1], "cost_stock_power": 1}
    rules = solve_rules(make_fishery("logistic", "constant", draws=2, r=0.5, K=1000, **money))
    assert rules.pulse.values.tolist() == [[True, False]]


@pytest.mark.parametrize("sd", [0, 0.1])
def test_reeds_constant_escapement(make_fishery, sd):
    rule = one(make_fishery("logistic", "constant", r=0.5, K=100, process_sd=sd, demand_price=3))
    x, h = rule.biomass.values, rule.harvest.values
    grown = x + 0.5 * x * (1 - x / 100)
    left = (grown - h)[(h > 0) & (h < 0.899 * np.minimum(x, grown))]
    # While the stock stays above the escapement s, β E[e^ε (1 + g'(s e^ε))] = 1. Noise this small rarely
    # takes it below.
    expected = (1.5 * np.exp(sd**2 / 2) - np.exp(0.05)) * 100 / np.exp(2 * sd**2)
    assert len(left) > 400
    assert left == pytest.approx(left[0], rel=1e-4)
    assert left[0] == close(expected)


@pytest.mark.parametrize("nodes", [None, 72])
def test_annual_solver_agrees_with_quantecon(make_fishery, nodes):
    values = {"r": 0.5, "K": 3000, "process_sd": 0.15, "demand_price": 80, "cost_c": 120} | QUADRATIC
    rule = one(make_fishery("logistic", "constant", **values), nodes=nodes)

    def growth(x):
        return 0.5 * x * (1 - x / 3000)

    def profit(h, x):
        return 80 * h - 120 * h**2 / mean_stock(x, x + growth(x) - h)

    x, harvest, value = discrete_rule(growth, profit, top=5000, sd=0.15, discount=0.05, nodes=700)
    seen = (x > 300) & (x < 3000)
    assert rule.value.interp(biomass=x[seen]).values == pytest.approx(value[seen], rel=0.001)
    assert rule.harvest.interp(biomass=x[seen]).values == pytest.approx(harvest[seen], abs=x[0])


def test_undiscounted_annual_rule_settles_at_msy(make_fishery):
    rule = one(make_fishery(r=0.4, K=100, policy={"discount": 0}))
    assert (rule.target_biomass, rule.target_harvest) == close((50, 10))
    assert rule.value.interp(biomass=50) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("time", ["annual", "continuous"])
def test_flags_for_fishing_out_and_for_never_paying(make_fishery, time):
    values = {"r": [0.03, 0.4, 0.4], "K": 100, "demand_price": 1, "cost_c": 0, "cost_unit": [0, 2, 0]}
    fishery = make_fishery("logistic", "constant", draws=3, policy={"time": time}, **values, **QUADRATIC)
    cube = solve_rules(fishery).isel(discount=0)
    assert cube.solved.all()
    assert cube.fished_out.values.tolist() == [True, False, False]
    assert cube.never_pays.values.tolist() == [False, True, False]
    assert (cube.harvest[1] == 0).all()
    assert {"Fishing out", "Fishery that never pays"} <= {
        c.name for c in solver_checks(cube) if c.status == "warn"
    }


def test_a_depensatory_stock_is_fished_out_only_from_below(make_fishery):
    rule = one(
        make_fishery("depensatory", "constant", r=0.006, K=100, n=1, demand_price=1, policy=CONTINUOUS)
    )
    upper = brentq(lambda x: 0.006 * (2 * x - 3 * x**2 / 100) - 0.05, 40, 100)
    assert rule.target_biomass == close(upper)
    assert 0 < rule.fish_out_below < 5
    assert not rule.fished_out


def test_a_failed_draw_is_kept_and_counted(make_fishery):
    cube = solve_rules(make_fishery("skewed-logistic", draws=2, r=0.3, K=100, alpha=[1, np.nan]))
    assert cube.solved.values.tolist() == [[True, False]]
    assert solver_checks(cube)[0].status == "fail"


def test_own_functions_give_the_built_in_answer(make_fishery):
    def parabola(x, r, K):
        return r * x - r * x * x / K

    def rent(h, x):
        return 80 * h - 120 * h * h / x

    own = one(make_fishery(parabola, r=0.5, K=2987, policy={"objective": rent}))
    built_in = one(
        make_fishery("logistic", "constant", r=0.5, K=2987, demand_price=80, cost_c=120, **QUADRATIC)
    )
    assert own.harvest.values == pytest.approx(built_in.harvest.values, abs=0.05)


def test_a_function_that_cannot_compile_is_named(make_fishery):
    def odd(x, r, K):
        return object()

    with pytest.raises(InputError, match="'odd' cannot be compiled"):
        solve_rules(make_fishery(odd, r=0.5, K=1))


def test_objectives_by_hand(make_fishery):
    values = {
        "r": 0.5,
        "K": 100,
        "demand_ceiling": 3,
        "demand_floor": 1,
        "demand_a": 10,
        "cost_c": 20,
    } | QUADRATIC
    fishery = make_fishery("logistic", "bounded", policy={"share": 0.5, "factor_share": 0.25}, **values)
    area = quad(lambda q: (30 + q) / (10 + q), 0, 10)[0]
    expected = {"yield": 5, "revenue": 10, "profit": 0, "value-added": 2.5, "surplus": area / 2 - 10}
    for objective, value in expected.items():
        assert fishery.payoff([[10.0]], [[50.0]], objective=objective).item() == pytest.approx(
            value, abs=1e-6
        )


def test_units_and_threads_change_nothing(make_fishery):
    K = np.random.default_rng(0).lognormal(5, 0.5, 260)
    small, large = (make_fishery(draws=260, r=0.3, K=K * unit, process_sd=0.1) for unit in (1, 1000))
    with parallel.workers(cores=1):
        alone = solve_rules(small)
    with parallel.workers(cores=3):
        assert solve_rules(small).identical(alone)
    assert solve_rules(large).target_biomass.values == pytest.approx(
        1000 * alone.target_biomass.values, rel=1e-3
    )


def test_sweeps_become_dimensions():
    fishery = paper_fishery(
        policy=CONTINUOUS
        | {"discount": 0, "sweep": {"cost_c": [160.6856, 200.857], "r_factor": [0.8, 1, 1.2]}}
    )
    moratorium = solve_sweep(fishery).moratorium.squeeze()
    assert moratorium.dims == ("cost_c", "r_factor")
    assert moratorium.sel(cost_c=200.857).values == close([687.3, 626.48, 582.4])
    assert moratorium.sel(r_factor=1).values == close([613.2, 626.48])
