"""Feedback rules by age, prices by age and replays, against other solvers and sums worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from four_parts import fitted, share_of_the_path
from peers import discrete_rule, mean_stock
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from gadus.core.noise import Noise
from gadus.policy.age_structured.feedback import feedback_rules
from gadus.policy.age_structured.past import History, replay
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.fleets import Objective
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Rule

W, S, MATURE, M = np.array([1, 2, 3.5, 5]), np.array([0.2, 0.6, 1, 1]), np.array([0, 0.3, 0.8, 1]), 0.3
NUMBERS, ALPHA, KAPPA = np.array([100.0, 60, 30, 20]), 1.2, 400
DEMAND = {"form": "linear", "a": 3.0, "b": 0.004}
COST = {"c": 300.0, "harvest_power": 1.1, "stock_power": 1.0}
CALM = AgeStructuredEvaluation(years=3, assessment_sd=0)


def stock(**tables):
    lists = {"weight": W.tolist(), "selectivity": S.tolist(), "maturity": MATURE.tolist()}
    study = {
        "model": "age-structured",
        "stock": {"ages": [2, 5], "natural_mortality": M, "plus_group": True} | lists,
        "start": {"year": 2020, "numbers": NUMBERS.tolist(), "catch": 50, "ssb": [190, 200]}
        | {"sd": 0, "recruits_sd": 0},
        "recruitment": {"form": "ricker", "alpha": ALPHA, "kappa": KAPPA},
        "fit": {"chains": 1, "draws": 20},
    }
    return fitted(study | tables)[0]


def caught(numbers, F):
    return numbers * W * S * F / (S * F + M) * -np.expm1(-S * F - M)


def mean_of(mass, F):
    return quad(lambda t: mass @ np.exp(-(S * F + M) * t), 0, 1)[0]


def logistic(S, J, r, K):
    return np.maximum(r * S * (1 - S / K), 0)


def all_alike(objective, **money):
    """With no natural death, B' = B − catch + recruits, and the recruits are the logistic growth."""
    alike = {name: [1.0, 1.0] for name in ("weight", "selectivity", "maturity")}
    by_age = stock(
        stock={"ages": [1, 2], "natural_mortality": 1e-6, "plus_group": True} | alike,
        start={"year": 2020, "numbers": [100, 400], "catch": 50, "ssb": [500], "sd": 0},
        recruitment={"form": logistic, "r": 0.5, "K": 1000},
        **money,
    ).central()
    rule = feedback_rules(by_age, by_age, objective, discounts=[0.05], ceiling=3, noise=None)
    assert rule.solved
    return rule.isel(discount=0, draw=0)


def test_a_stock_whose_ages_are_all_alike_has_the_biomass_models_rule(make_fishery):
    ours, exact = all_alike(Objective()), solve_rules(make_fishery(r=0.5, K=1000)).isel(discount=0, draw=0)
    stocks, msy = np.arange(50, 1000, 50), 125
    np.testing.assert_allclose(*(x.harvest.interp(biomass=stocks) for x in (ours, exact)), atol=0.05 * msy)
    assert float(ours.target_biomass) == pytest.approx(float(exact.target_biomass), rel=0.02)
    assert ours.moratorium < 100


def test_with_prices_it_has_the_rule_of_a_plain_dynamic_programme():
    """Its recruits come at the end of the year, so only the catch changes the stock within it."""

    def profit(h, x):
        return (3 - 0.004 * h) * h - 300 * h**1.1 / mean_stock(x, x - h)

    x, harvest, _ = discrete_rule(
        lambda x: logistic(x, 0, 0.5, 1000), profit, top=1100, sd=0, discount=0.05, nodes=550
    )
    ours, stocks, msy = (
        all_alike(Objective("profit", 0), demand=DEMAND, cost=COST),
        np.arange(50, 1000, 50),
        125,
    )
    np.testing.assert_allclose(
        ours.harvest.interp(biomass=stocks), np.interp(stocks, x, harvest), atol=0.05 * msy
    )
    assert float(ours.target_biomass) == pytest.approx(x[harvest < logistic(x, 0, 0.5, 1000)].max(), rel=0.02)
    assert ours.moratorium > 100


@pytest.mark.parametrize("money", [{}, {"demand": DEMAND, "cost": COST}], ids=["yield", "profit"])
def test_each_draws_rule_earns_what_its_optimal_path_earns(money):
    uncertain = {
        "form": "ricker",
        "alpha": {"median": ALPHA, "cv": 0.25},
        "kappa": {"median": KAPPA, "cv": 0.25},
    }
    shares = share_of_the_path(stock(recruitment=uncertain, **money))
    assert 0.99 < shares.min() <= shares.max() < 1.005


def test_a_higher_discount_rate_lowers_the_target():
    one = stock().central()
    rules = feedback_rules(one, one, Objective(), discounts=[0, 0.05, 0.25], ceiling=3, noise=None)
    targets = rules.target_biomass.values[:, 0]
    assert rules.harvest.dims == ("discount", "draw", "biomass")
    assert targets[0] > targets[1] > targets[2]
    assert float(rules.target_harvest[0, 0]) == pytest.approx(one.values["msy"][0], rel=0.01)


@pytest.mark.parametrize(
    ("key", "relative"), [({"by_age": [1, 2, 2, 4]}, np.array([1, 2, 2, 4])), ({"weight_power": 0.5}, W**0.5)]
)
def test_price_follows_the_whole_catch_and_its_ages_and_cost_the_fleets_share(key, relative):
    fishery = stock(demand=DEMAND | key, cost=COST, policy={"share": 0.4})
    model = AgeSystem(fishery).model(CALM.taking_every_tac(), Noise(0))
    cube = simulate(model, [Rule(name="rule", form="constant-f", f=0.9).variants()])
    by_age, exposed = caught(NUMBERS, 0.9), NUMBERS * W * S
    h, usual = by_age.sum(), exposed @ relative / exposed.sum()
    revenue = 0.4 * (3 - 0.004 * h) * (by_age @ relative) / usual
    profit = revenue - 300 * (0.4 * h) ** 1.1 / mean_of(exposed, 0.9)
    assert cube.profit.values[0, 0, 0] == pytest.approx(profit, abs=1e-6 * revenue)


@pytest.mark.parametrize(("name", "counted"), [("exploitable", S), ("fishable", np.array([0, 1, 1, 1]))])
def test_only_landings_are_sold_and_cost_follows_the_mean_stock(name, counted):
    fishery, landed = stock(demand=DEMAND, cost=COST | {"stock": name}), np.array([0, 0.5, 1, 1])
    fishery = replace(fishery, stock=replace(fishery.stock, landed=landed, fishable_age=3))
    rule = Rule(name="rule", form="constant-f", f=0.4).variants()
    first = simulate(AgeSystem(fishery).model(CALM.taking_every_tac(), Noise(0)), [rule]).isel(
        rule=0, draw=0, year=0
    )
    h, sold = caught(NUMBERS, 0.4).sum(), caught(NUMBERS, 0.4) @ landed
    cost = 300 * h**1.1 / mean_of(NUMBERS * W * counted, 0.4)
    assert (first.price, first.revenue - first.profit) == pytest.approx((3 - 0.004 * sold, cost), rel=1e-6)
    assert first.revenue == pytest.approx(sold * (3 - 0.004 * sold), rel=1e-6)


def test_a_fleet_by_age_stops_where_it_breaks_even():
    rule = Rule(name="all", form="constant-catch", catch=1e4).variants()
    cube = simulate(AgeSystem(stock(demand=DEMAND, cost=COST)).model(CALM, Noise(0)), [rule])
    assert (cube.catch > 0).all() and (cube.fishing < 2).all()
    assert (abs(cube.profit) < 0.05 * cube.revenue).all()


def test_economic_reference_points_match_rickers_closed_form():
    def steady(F):
        alive = np.exp(-np.append(0, np.cumsum(S * F + M)[:-1]))
        alive[-1] /= -np.expm1(-F - M)
        per_recruit = alive @ (W * MATURE)
        ssb = KAPPA * np.log(ALPHA * per_recruit)
        N = alive * ssb / per_recruit
        h = caught(N, F).sum()
        return (3 - 0.004 * h) * h - 300 * h**1.1 / mean_of(N * W * S, F), ssb, h

    values = {name: x[0] for name, x in stock(demand=DEMAND, cost=COST).values.items()}
    best, bmey, mey = steady(minimize_scalar(lambda F: -steady(F)[0], bounds=(0.01, 1)).x)
    open_access = steady(brentq(lambda F: steady(F)[0], 0.4, 1.5))[1]
    last = (3 - 0.004 * 50) * 50 - 300 * 50**1.1 / mean_of(
        NUMBERS * W * S, brentq(lambda F: caught(NUMBERS, F).sum() - 50, 0, 1)
    )
    names = "mey", "bmey", "open_access_biomass", "rent_forgone", "b_over_bmey"
    expected = mey, bmey, open_access, best - last, NUMBERS @ (W * MATURE) / bmey
    np.testing.assert_allclose([values[name] for name in names], expected, rtol=3e-3)


def history_under(fishing, recruitment, survival):
    """A stock worked forward by hand, under these deviations."""
    N, rows = NUMBERS, []
    for t, F in enumerate(fishing):
        if t >= 2:
            ssb = rows[-2] @ (W * MATURE)
            N[0] = ALPHA * ssb * np.exp(-ssb / KAPPA + recruitment[t])
        rows.append(N)
        left = N * np.exp(-S * F - M + survival[t])
        N = np.array([80, *left[:-2], left[-2:].sum()])
    years, N = 2000 + np.arange(len(rows)), np.array(rows)
    tables = {"numbers": N, "fishing": np.outer(fishing, S), "natural_mortality": M + 0 * N}
    tables |= {name: x + 0 * N for name, x in {"weight": W, "stock_weight": W, "maturity": MATURE}.items()}
    totals = {"ssb": N @ (W * MATURE), "immature": N @ (W * (1 - MATURE)), "fishable": N @ W}
    totals |= {"catch": caught(N, fishing[:, None]).sum(axis=1), "fishing": fishing}
    ages = xr.Dataset({name: (("year", "age"), x) for name, x in tables.items()}, {"year": years})
    return History(ages, pd.DataFrame(totals, years))


def test_a_replay_gives_the_history_that_the_rule_would_have_made():
    rng = np.random.default_rng(1)
    deviations = rng.normal(0, 0.4, 15), rng.normal(0, 0.1, 15)
    actual, other = (history_under(F, *deviations) for F in (rng.uniform(0.4, 1, 15), np.full(15, 0.25)))
    rule = Rule(name="lighter", form="constant-f", f=0.25).variants()
    found = replay(stock(), actual, [rule], CALM, Noise(0)).sel(quantile=0.5)
    for name, history in (("actual", actual), ("lighter", other)):
        for ours, theirs in (("biomass", "fishable"), ("catch", "catch")):
            np.testing.assert_allclose(found[ours].sel(variant=name), history.totals[theirs][:-1], rtol=1e-6)


def test_a_replayed_rule_sees_todays_reference_points():
    calm, fishery = np.zeros(15), stock()
    actual, other = (history_under(np.full(15, F), calm, calm) for F in (0.7, 0.25))
    fishery = replace(fishery, values={**fishery.values, "fmsy": np.full(len(fishery.draws), 0.5)})
    rule = Rule(name="half", form="f-path", points=[(2000, 0.5)], of_fmsy=1).variants()
    found = replay(fishery, actual, [rule], CALM, Noise(0)).sel(quantile=0.5, variant="half")
    np.testing.assert_allclose(found["catch"], other.totals["catch"][:-1], rtol=1e-6)
