"""The two operating models of two stocks, against paths worked out by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from gadus.core.noise import Noise
from gadus.models.economics import COST, DEMAND
from gadus.models.growth import GROWTH
from gadus.models.two_stock import Pair, StockFormulas
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.settings import Conditions
from gadus.policy.rules.rule import SEEN
from gadus.policy.two_stock.dynamics import Setting, covariate_paths
from gadus.policy.two_stock.hindcast import hindcast
from gadus.policy.two_stock.settings import ALSO_SEEN, TestBed, TwoStockEvaluation, TwoStockRule, Variation
from gadus.policy.two_stock.strategies import stated
from gadus.policy.two_stock.system import PairSystem, TestBedSystem

PAIR = Pair(
    *(
        StockFormulas(r, GROWTH.get("logistic"), DEMAND.get("constant"), COST.get("power"))
        for r in ("prey", "predator")
    )
)
PREY = {"r": 0.9, "K": 5000, "b": -1e-4, "start": 3000, "mean": 3000, "demand_price": 1}
PREDATOR = {"r": 0.4, "K": 2500, "b": 2e-5, "start": 1500, "mean": 1500, "demand_price": 8}
BOTH = {"cost_c": 500, "cost_harvest_power": 1, "cost_stock_power": 1}
BED = {
    "predator": {
        "first_age": 2,
        "composition": [1, 2, 3],
        "weight": [1, 2, 4],
        "catch_weight": [1.5, 2.5, 4],
        "maturity": [0, 0.5, 1],
        "selectivity": [0.2, 0.7, 1],
        "mortality": 0.2,
        "mean_biomass": 1500,
        "recruitment": {"form": "beverton-holt", "alpha": 2, "kappa": 200},
    },
    "prey": {
        "composition": [1, 1],
        "maturity": [0, 1],
        "mean_biomass": 3000,
        "winter_survival": 0.5,
        "gain": [2, 0],
        "recruitment": {"form": "beverton-holt", "alpha": 10, "kappa": 100},
    },
}
LINKS = {
    "predator": {"cannibalism": [0.1, 0, 0], "cannibalism_relief": 0.5, "condition_food": 0.1},
    "prey": {
        "winter_predation": 0.4,
        "predation": 0.1,
        "recruitment_suppression": 0.6,
        "gain_suppression": 0.1,
    },
}
RULE = stated(
    TwoStockRule(name="r", form="constant-rate", rate=0.15, prey={"form": "constant-rate", "rate": 0.1})
)
CLOSED = stated(TwoStockRule(name="closed", form="closed"))


def setting(draws=1, sd=0.0):
    own = {"prey": PREY, "predator": PREDATOR}
    values = {f"{r}_{k}": v for r in own for k, v in (own[r] | BOTH | {"process_sd": sd}).items()}
    values |= {"bmsy": 1400, "msy": 330, "covariate_effect": -0.3}
    table = xr.Dataset(
        {k: ("draw", np.full(draws, float(v))) for k, v in values.items()}, {"draw": np.arange(draws)}
    )
    return Setting(PAIR, table, 2020, (100.0, 200.0), 0.05)


def biomass_model(noisy=False, **keys):
    conditions = TwoStockEvaluation(**{"assessment_sd": 0.15 * noisy, "years": 12} | keys)
    return PairSystem(setting(1 + 39 * noisy, 0.3 * noisy), Variation(cv=1.0 * noisy)).model(
        conditions, Noise(0)
    )


def bed_model(noisy=False, links=LINKS, **keys):
    bed = {role: BED[role] | links.get(role, {}) for role in BED}
    for table in bed.values():
        table["recruitment"] = table["recruitment"] | {"sd": 0.8 * noisy}
    conditions = TwoStockEvaluation(**{"assessment_sd": 0.15 * noisy, "years": 12} | keys)
    bed = TestBed(**bed, covariate={"cv": 1.0 * noisy})
    return TestBedSystem(setting(1 + 39 * noisy), bed=bed, peak=(0.3, 1000, 300)).model(conditions, Noise(0))


def test_the_biomass_model_follows_its_equations():
    cube = simulate(biomass_model(), [RULE]).squeeze()
    x, y, profits = 3000, 1500, []
    for t in range(12):
        assert (cube.prey_biomass[t], cube.biomass[t]) == pytest.approx((x, y))
        u, v = 0.1 * x, 0.15 * y
        before = np.array([x, y])
        x, y = (
            x + 0.9 * x * (1 - x / 5000) - 1e-4 * x * y - u,
            y + 0.4 * y * (1 - y / 2500) + 2e-5 * x * y - v,
        )
        means = (before - [x, y]) / np.log(before / [x, y])
        profits.append(u + 8 * v - 500 * (np.array([u, v]) / means).sum())
    profit = np.exp(-0.05 * np.arange(12)) @ profits
    later = np.mean(profits[-7:]) * np.exp(-0.05 * np.arange(12, 1000)).sum()
    assert (cube.objective, cube.pv_profit) == pytest.approx((profit + later, profit))
    assert cube.long_run_prey_tac == pytest.approx(cube.prey_tac.values[4:].mean())
    assert cube.long_run_prey_tac_sd == pytest.approx(cube.prey_tac.values[4:].std(), rel=1e-4)


def test_without_links_the_test_bed_settles_at_each_stocks_own_equilibrium():
    rule = stated(
        TwoStockRule(name="C", form="constant-f", f=0.4, prey={"form": "escapement", "escapement": 300})
    )
    end = simulate(bed_model(links={}, years=150), [rule]).squeeze().isel(year=-1)
    F = 0.4 * np.array([0.2, 0.7, 1])
    left = np.exp(-F - 0.2)
    per_recruit = np.array([1, left[0], left[0] * left[1] / (1 - left[2])])
    spawning = per_recruit @ [0, 1, 4]
    recruits = 200 * (2 * spawning - 1) / spawning
    assert end.biomass == pytest.approx(recruits * spawning)
    assert end.catch == pytest.approx(recruits * (per_recruit * F / (F + 0.2) * (1 - left)) @ [1.5, 2.5, 4])
    young = 10 * 300 / (1 + 300 / 100)  # from the 300 that escape; they double, and half survive the winter
    assert (end.prey_biomass, end.prey_catch) == pytest.approx((3 * young, young - 300))


@pytest.mark.parametrize(
    ("role", "link", "record"),
    [
        ("prey", {"winter_predation": 0.4}, "prey_biomass"),
        ("prey", {"predation": 0.2}, "prey_biomass"),
        ("predator", {"cannibalism": [0.2, 0, 0]}, "biomass"),
        ("predator", {"condition_food": 0.1}, "biomass"),
        ("predator", {"condition_crowding": 0.05}, "biomass"),
    ],
)
def test_each_link_holds_back_a_crowded_predator_or_its_prey(role, link, record):
    plain, linked = (simulate(bed_model(links=links, years=40), [CLOSED]) for links in ({}, {role: link}))
    assert plain.predator_biomass[0, 0, -1] > 2 * 1500
    assert (linked[record] / plain[record])[0, 0, -1] < 0.98


def test_lean_fish_mature_later_and_weigh_less_in_the_catch():
    lean = {"condition_level": -0.2, "catch_condition": 0.5, "maturity_condition": 2}
    rule = stated(TwoStockRule(name="C", form="constant-f", f=0.4))
    second = simulate(bed_model(links={"predator": lean}), [rule]).squeeze().isel(year=1)
    F = 0.4 * np.array([0.2, 0.7, 1])
    left = np.array([250, 250, 187.5]) * np.exp(-F - 0.2)
    numbers = np.array([2 * 1000 / (1 + 1000 / 200), left[0], left[1] + left[2]])
    mature = 0.8**2 / (1 + 0.8**2)  # even odds at the usual weight
    assert second.biomass == pytest.approx(numbers @ [0, 0.8 * 2 * mature, 0.8 * 4])
    caught = numbers * F / (F + 0.2) * (1 - np.exp(-F - 0.2))
    assert second.catch == pytest.approx(caught @ [1.5, 0.9 * 2.5, 0.9 * 4])


def test_the_test_bed_starts_from_the_ages_of_the_advice_year():
    links = {"predator": {"start_composition": [0, 1, 0]}}
    assert simulate(bed_model(links=links), [CLOSED]).biomass[0, 0, 0] == pytest.approx(0.5 * 1500)


def test_survival_noise_has_its_sd_and_adds_no_fish():
    only_old = {"start_composition": [0, 0, 1], "survival_sd": 0.2}
    bed = TestBed(predator=BED["predator"] | only_old, prey=BED["prey"])
    model = TestBedSystem(setting(2000), bed=bed, peak=(0.3, 1000, 300)).model(
        TwoStockEvaluation(years=2), Noise(0)
    )
    change = np.log(simulate(model, [CLOSED]).biomass[0, :, 1] / 1500)
    assert (change.mean(), change.std()) == pytest.approx((-0.2 - 0.2**2 / 2, 0.2), abs=0.015)


def simulated_past(years=10, later_recruits=1):
    """A predator with changing selectivity, catch weights, mortality and survival, and an unfished prey."""
    rng, shape = np.random.default_rng(0), (years, 3)
    F, M = rng.uniform(0.1, 0.6, shape), rng.uniform(0.1, 0.3, shape)
    survival, caught = rng.lognormal(0, 0.1, shape), rng.uniform(1, 4, shape)
    N, left = np.tile(rng.uniform(100, 500, (years, 1)), 3), np.exp(-F - M)
    N[1:, 0] *= later_recruits
    for t in range(years - 1):
        alive = N[t] * left[t]
        N[t + 1, 1:] = [alive[0], alive[1] + alive[2]] * survival[t, 1:]
    by_age = {
        "at_age": N * [1, 2, 4],
        "fishing": F,
        "mortality": M,
        "survival": survival,
        "catch_weight": caught,
    }
    by_year = {
        "biomass": N @ [1, 2, 4],
        "recruits": N[:, 0],
        "catch": (N * F / (F + M) * (1 - left) * caught).sum(1),
    }
    past = {f"predator_{name}": (("year", "age")[: x.ndim], x) for name, x in (by_age | by_year).items()}
    steady = {"prey_biomass": 3000.0, "prey_catch": 0.0, "covariate": 1.0}
    past |= {name: ("year", np.full(years, value)) for name, value in steady.items()}
    return xr.Dataset(past, {"year": 1990 + np.arange(years)})


@pytest.mark.parametrize("driver", ["catches", "fishing mortality", "harvest rates"])
def test_a_hindcast_that_is_told_everything_gives_the_real_stock(driver):
    past = simulated_past()
    run = hindcast(setting(), TestBed(**BED), past, driver, seed=0)
    np.testing.assert_allclose(run.predator_biomass.sel(quantile=0.5), past.predator_biomass, rtol=1e-5)
    assert (run.predator_close, run.predator_taken) == pytest.approx((1, 1), rel=1e-5)


def test_a_hindcast_with_too_many_recruits_is_not_close():
    past = simulated_past()
    past["predator_recruits"] = 2 * past.predator_recruits
    run = hindcast(setting(), TestBed(**BED), past, "fishing mortality", seed=0)
    doubled = simulated_past(later_recruits=2).predator_biomass
    np.testing.assert_allclose(run.predator_biomass.sel(quantile=0.5), doubled, rtol=1e-5)
    ratio = doubled / past.predator_biomass
    assert run.predator_covered == 0 and run.predator_close == pytest.approx(float((ratio[1:] < 1.5).mean()))


def test_the_third_stock_scales_the_preys_recruits():
    links = {"prey": {"recruitment_suppression": 0.6}}
    usual, doubled = (
        simulate(bed_model(links=links, covariate_level=z), [CLOSED]).prey_biomass[0, 0, 1] for z in (1, 2)
    )
    assert (doubled - 3000) / (usual - 3000) == pytest.approx(np.exp(-0.6))  # 3000 are last year's young


def test_the_third_stock_has_the_mean_and_spread_that_are_asked_for():
    variation, shape = Variation(mean=650, cv=1.1, rho=0.7), (50, 4000)
    varying = covariate_paths(variation, TwoStockEvaluation(covariate_level=800), Noise(0), shape) * 650
    assert (varying.mean(), varying.std()) == pytest.approx((800, 880), rel=0.03)
    constant = covariate_paths(
        variation, TwoStockEvaluation(covariate_level=800, covariate_varies=False), Noise(0), shape
    )
    np.testing.assert_allclose(constant * 650, 800)


CHANGES = {
    "assessment_sd": 0.4,
    "assessment_rho": -0.5,
    "assessment_bias": 1.3,
    "lag": 2,
    "overshoot": 1.3,
    "overshoot_sd": 0.4,
    "overshoot_rho": 0.8,
    "price_factor": 1.2,
    "cost_factor": 1.2,
    "fleet_stops": False,
    "price_sd": 0.3,
    "cost_sd": 0.3,
    "productivity": 0.5,
    "productivity_year": 2026,
}


@pytest.mark.parametrize("model", [biomass_model, bed_model])
class TestBothOperatingModels:
    def test_every_condition_acts(self, model):
        assert set(CHANGES) == set(Conditions.model_fields)
        base = {"overshoot_sd": 0.1, "productivity": 0.9, "cost_factor": 6.0}
        before = simulate(model(True, **base), [RULE]).objective
        for key, value in CHANGES.items():
            assert not np.allclose(simulate(model(True, **base | {key: value}), [RULE]).objective, before), (
                key
            )

    def test_rules_see_lagged_and_biased_estimates(self, model):
        cube = simulate(model(lag=2, assessment_bias=1.2), [RULE]).squeeze()
        bias = 1.2 ** (1 - 0.5 ** np.arange(10))  # today's estimate has none, and that error fades
        np.testing.assert_allclose(cube.prey_tac[2:], 0.1 * bias * cube.prey_biomass.values[:-2])

    def test_rules_see_all_that_is_promised(self, model):
        made = model()
        assert {*SEEN, *ALSO_SEEN} <= {*made.observe(made.start(1), 0), *made.history, "year"}

    def test_a_prey_rule_limits_its_own_last_tac(self, model):
        prey = {"form": "constant-catch", "catch": 200, "max_change": 0.1}
        cube = simulate(model(), [stated(TwoStockRule(name="r", form="closed", prey=prey))])
        np.testing.assert_allclose(cube.prey_tac[0, 0, :3], [110, 121, 133.1])

    def test_variants_do_not_disturb_each_other_and_all_pickles(self, model):
        swept = stated(
            TwoStockRule(
                name="r", form="constant-rate", rate=[0.4, 0.15], prey={"form": "constant-rate", "rate": 0.1}
            )
        )
        together = simulate(*pickle.loads(pickle.dumps((model(True), [swept]))))
        alone = simulate(model(True), [RULE])
        xr.testing.assert_allclose(together.isel(rule=1, drop=True), alone.isel(rule=0, drop=True))

    def test_greed_leaves_everything_finite(self, model):
        greedy = {"form": "constant-catch", "catch": 1e6}
        cube = simulate(model(True, years=200), [stated(TwoStockRule(name="greedy", **greedy, prey=greedy))])
        for name in ("biomass", "prey_biomass", "catch", "prey_catch", "mean_catch"):
            assert np.isfinite(cube[name]).all() and (cube[name] >= 0).all()
        assert np.isfinite(cube.objective).all()


def test_stocks_that_help_each_other_stop_at_the_ceiling():
    base = setting()
    draws = base.draws.assign(prey_b=("draw", [1e-3]), predator_b=("draw", [1e-3]))
    model = PairSystem(replace(base, draws=draws)).model(TwoStockEvaluation(years=100), Noise(0))
    end = simulate(model, [CLOSED]).squeeze().isel(year=-1)
    assert (end.prey_biomass, end.biomass) == (4 * 5000, 4 * 2500)


def test_the_first_tac_does_not_depend_on_the_draw():
    base = setting(5)
    draws = base.draws.assign(predator_start=("draw", [900.0, 1200, 1500, 2000, 4000]))
    model = PairSystem(replace(base, draws=draws)).model(TwoStockEvaluation(), Noise(0))
    np.testing.assert_allclose(simulate(model, [RULE]).first_tac, 0.15 * 1500)
