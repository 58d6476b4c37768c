"""The accounts, the fleet axis, the year's mean stock and the mean length, against plain calculations."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

from gadus.core.noise import Noise
from gadus.models.economics import COST, DEMAND
from gadus.models.fleet import Curve, Fleet, Season
from gadus.models.lengths import Lengths
from gadus.policy.biomass.dynamics import BiomassDynamics
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.rules.rule import Rule

MONEY = {"demand_a": 9, "demand_b": 0.01, "cost_c": 500, "cost_harvest_power": 1, "cost_stock_power": 1}
RULE = Rule(name="a", form="constant-rate", rate=0.2).variants()


def own_objective(h, x):
    return h if x > 400 else 0.5 * h


@pytest.mark.parametrize("objective", ["yield", "revenue", "profit", "value-added", "surplus", own_objective])
def test_the_accounts_give_the_payoff_that_the_solvers_maximise(make_fishery, objective):
    policy = {"objective": objective, "share": 0.6, "factor_share": 0.4, "sigma": 0.7}
    fishery = make_fishery("logistic", "linear", r=0.4, K=1000, policy=policy, demand_landed=0.8, **MONEY)
    record = {"catch": np.array([[0.0], [50], [300]]), "mean_stock": np.array([[300.0], [500], [350]])}
    total, fleets = np.zeros((3, 1)), fishery.fleets
    fishery.loop_objective.add(fleets.accounts(record), 1.0, total)
    assert pytest.approx(fishery.payoff(record["catch"].T, record["mean_stock"].T)) == total.T


def test_fleets_with_the_same_price_and_cost_give_the_results_of_one(make_fishery):
    fishery = make_fishery("logistic", "linear", draws=20, r=0.4, K=1000, process_sd=0.1, stock=500, **MONEY)
    settings = BiomassEvaluation(years=6, overshoot_sd=0.1)
    one = model_of(fishery, settings, Noise(0))
    fleets = replace(one.fleets, each=tuple(replace(one.fleets.each[0], share=s) for s in (0.25, 0.75)))
    two = OperatingModel(one.dynamics, fleets, one.valuation, settings, Noise(0))
    xr.testing.assert_allclose(simulate(two, [RULE]), simulate(one, [RULE]))
    record = two.advance(two.start(1), 0, np.full((1, 20), 100.0), {})
    h, accounts = record["catch"], fleets.accounts(record)
    assert record["wanted"] == pytest.approx(np.array([0.25 * h, 0.75 * h]))
    assert accounts.revenue[0] - accounts.cost[0] == pytest.approx(
        0.25 * h * (9 - 0.01 * h - 500 / record["mean_stock"])
    )


@pytest.mark.parametrize("catch", [100.0, 300.0])
def test_the_mean_biomass_is_that_of_a_steady_rate_of_change(make_fishery, catch):
    fishery = make_fishery("logistic", "linear", r=0.4, K=1000, stock=500, **MONEY)
    dynamics = BiomassDynamics(fishery, BiomassEvaluation(years=1), Noise(0))
    expected = dynamics.seasons(state := dynamics.start(1), 0)[""].mean(catch)
    mean = dynamics.step(state, 0, {"": np.full((1, 1, 1), catch)})["mean_stock"]
    assert expected == pytest.approx(mean)
    assert mean.item() == pytest.approx(quad(lambda t: 500 * ((600 - catch) / 500) ** t, 0, 1)[0])


def fleet(harvest_power=1.0, **cost):
    values = {"c": 400.0, "harvest_power": harvest_power, "stock_power": 1.0} | cost
    return Fleet(1.0, Curve(DEMAND.get("constant"), {"price": 1.0}), Curve(COST.get("power"), values))


def test_a_fleet_stops_where_the_mean_stock_no_longer_pays():
    """Fishing pays while the mean stock is above c/p = 400. A fixed cost does not bear on that."""
    stocks, wanted = np.array([[900.0, 450, 450, 350]]), np.array([[200.0, 50, 1e9, 100]])
    season = Season(stocks, stocks)
    taken = wanted * fleet(fixed=1000.0).worth_taking(wanted, season)
    assert taken[0, [0, 1, 3]].tolist() == [200, 50, 0]
    assert season.mean(taken)[0, 2] == pytest.approx(400, rel=0.003)
    assert (fleet().worth_taking(wanted, season, terms=2.0)[0, 3]) == 1


def test_the_quota_price_is_the_price_less_the_marginal_cost():
    record = {"catch": np.array([100.0, 0.0]), "mean_stock": np.array([800.0, 800.0])}
    price, earned, spent = replace(fleet(1.2, unit=0.1), landed=0.5).margins(record, smallest=1.0)
    assert price == pytest.approx(1) and earned == pytest.approx(0.5)
    assert spent == pytest.approx(0.1 + 1.2 * 400 * np.array([100, 1]) ** 0.2 / 800, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "values", "expected"),
    [
        ("linear", {"a": 9.0, "b": 0.01}, 0.01 * 100**2 / 2),
        ("isoelastic", {"price": 2.0, "elasticity": 3.0, "h0": 100.0}, 2 * 100 / (3 - 1)),
    ],
)
def test_the_consumers_surplus_is_the_area_above_the_price(form, values, expected):
    sold = Fleet(1.0, Curve(DEMAND.get(form), values))
    assert sold.consumer_surplus({"catch": np.array(100.0)}) == pytest.approx(expected, rel=0.005)


def test_inelastic_demand_has_a_finite_surplus():
    """The price stops at 100 times its level. The quadrature is rough at that corner."""
    sold = Fleet(1.0, Curve(DEMAND.get("isoelastic"), {"price": 2.0, "elasticity": 1.0, "h0": 100.0}))
    assert sold.consumer_surplus({"catch": np.array(100.0)}) == pytest.approx(200 * np.log(100), rel=0.05)


def test_mean_length_follows_the_fish_that_are_alive():
    """F goes from 0.6 to 0.1 at time 0. Every age is integrated on its own."""
    M, k = 0.3, 0.2

    def alive(age, t):
        return np.exp(-M * age - 0.1 * min(age, t) - 0.6 * max(age - t, 0))

    lengths = Lengths.steady(0.6, M)
    assert lengths.mean == pytest.approx((k + 0.4 * 0.9) / (k + 0.9))  # Beverton and Holt
    for t in range(1, 6):
        lengths = lengths.after_a_year(0.1, M)
        total = quad(lambda age, t=t: alive(age, t) * (1 - 0.6 * np.exp(-k * age)), 0, 80, points=[t])[0]
        assert lengths.mean == pytest.approx(total / quad(alive, 0, 80, args=(t,), points=[t])[0])


def test_mean_length_in_a_biomass_model_takes_years_to_follow_a_closure(make_fishery):
    fishery = make_fishery(r=0.4, K=1000, stock=250, last_catch=75)
    dynamics = BiomassDynamics(fishery, BiomassEvaluation(years=60), Noise(0))
    state, lengths = dynamics.start(1), []
    for t in range(60):
        lengths.append(dynamics.mean_length(state).item())
        dynamics.step(state, t, {"": np.zeros((1, 1, 1))})
    k = 0.2 / 1.5
    fished, unfished = ((k + 0.4 * Z) / (k + Z) for Z in (0.5, 0.2))
    assert (lengths[0], lengths[-1]) == pytest.approx((fished, unfished), rel=1e-4)
    assert 0 < (lengths[1] - fished) / (unfished - fished) < 0.25
