"""The analysis of uncertainty against closed forms, nested simulation, and causes that are switched off."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.core.noise import Noise
from gadus.policy.advice import advise
from gadus.policy.best_estimate import best_estimate
from gadus.policy.biomass.advice import BiomassProblem
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import BiomassSystem
from gadus.policy.mse import bayes
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import KnotRule
from gadus.policy.uncertainty.shares import shapley_effects

slow = pytest.mark.slow
RNG = np.random.default_rng
EXACT = {"assessment_sd": 0, "assessment_rho": 0}


def test_shapley_effects_of_correlated_normal_inputs():
    """For Y = X₁ + 2 X₂, X₁ has the mean of (1 + 2ρ)² and 1 − ρ², over the variance 5 + 4ρ."""
    rho = 0.6
    x = RNG(0).multivariate_normal([0, 0, 0], [[1, rho, 0], [rho, 1, 0], [0, 0, 1]], 20_000)
    parts = {"a": x[:, :1], "b": x[:, 1:2], "idle": x[:, 2:], "fixed": np.ones((len(x), 1))}
    first = ((1 + 2 * rho) ** 2 + 1 - rho**2) / 2 / (5 + 4 * rho)
    expected = {"a": first, "b": 1 - first, "idle": 0, "fixed": 0}
    assert shapley_effects(x[:, 0] + 2 * x[:, 1], parts) == pytest.approx(expected, abs=0.01)


def test_an_interaction_is_shared_and_noise_is_left_over():
    a, b, noise = RNG(1).normal(size=(3, 20_000))
    effects = shapley_effects(a * b + a + noise, {"a": a[:, None], "b": b[:, None]})
    assert effects == pytest.approx({"a": 1.5 / 3, "b": 0.5 / 3}, abs=0.02)


def test_the_best_estimate_lies_on_the_ridge_of_the_cost():
    """The data fix the cost at a catch of 600 and a stock of 2,000, and say little of the two powers."""
    rng = RNG(2)
    theta, phi = rng.lognormal(0, 0.15, 4000), rng.lognormal(-1, 0.6, 4000)
    c = rng.lognormal(np.log(5000), 0.03, 4000) * 2000**phi / 600**theta
    draws = {"cost_c": c, "cost_harvest_power": theta, "cost_stock_power": phi, "r": rng.lognormal(size=4000)}

    def cost(values):
        return values["cost_c"] * 600 ** values["cost_harvest_power"] / 2000 ** values["cost_stock_power"]

    best = best_estimate(draws)
    assert abs(cost({name: np.median(x) for name, x in draws.items()}) / 5000 - 1) > 0.1
    assert cost(best) == pytest.approx(5000, rel=0.03)
    assert best["r"] == np.median(draws["r"])


def run(study, **evaluation):
    return gadus.evaluate(study, evaluation=evaluation, progress=False)


@pytest.fixture(scope="module")
def market():
    """The stock is so large that each year's best catch is (a − c) / 2b, which earns (a − c)² / 4b."""
    return run(
        {
            "start": {"year": 2025, "biomass": 900, "catch": 50},
            "growth": {"r": 0.5, "K": 1000},
            "demand": {"form": "linear", "a": {"median": 2, "cv": 0.1}, "b": 0.01},
            "cost": {"c": {"median": 1, "cv": 0.1}, "harvest_power": 1, "stock_power": 0},
            "policy": {"discount": 0.25},
        },
        **EXACT,
    )


@slow
def test_shares_and_values_have_their_closed_forms(market):
    found = market.summary["uncertainty"]
    expected = {"stock": 0, "growth": 0, "recruitment": 0, "demand": 0.8, "cost": 0.2, "remainder": 0}
    assert found["shares"]["tac"] == pytest.approx(expected, abs=0.03)
    assert found["shares"]["pv_profit"] == pytest.approx(expected, abs=0.05)
    whole = (0.2**2 + 0.1**2) / (4 * 0.01)
    values = {"demand": 0.8, "cost": 0.2, "yearly assessment": 0, "remainder": 0, "everything": 1}
    assert found["information"] == pytest.approx({k: x * whole for k, x in values.items()}, abs=0.1 * whole)
    single = market.group("shares")["parameter_share"].sel(outcome="tac").to_series().to_dict()
    a, c = (market.draws[name].values for name in ("demand_a", "cost_c"))
    squared_correlations = np.corrcoef([a - c, a, c])[0, 1:] ** 2
    assert [single["demand_a"], single["cost_c"]] == pytest.approx(squared_correlations, abs=0.01)
    assert "Knowing demand exactly has the highest value" in market.html()


@slow
def test_a_profit_that_is_linear_in_the_parameters_loses_nothing_by_their_best_estimate(market):
    assert abs(market.summary["uncertainty"]["cost_of_ignoring"]) < 0.002 * 25
    spread = market.group("best_estimate").sel(rule="optimum")
    known, posterior = spread["profit_high"] - spread["profit_low"]
    years = (1 - np.exp(-0.25 * 30)) / (1 - np.exp(-0.25))
    assert known == 0 and posterior == pytest.approx(3.29 * np.hypot(0.2, 0.1) * 50 * years, rel=0.1)


@slow
def test_the_value_of_knowing_growth_is_that_of_a_nested_simulation(make_fishery):
    """Inside, each value of r gets its own search for the best rule, under the same errors."""
    r, settings = np.repeat([0.2, 0.3, 0.45], 1000), BiomassEvaluation()
    values = {"r": r, "K": 1000, "process_sd": 0.1, "demand_a": 3, "demand_b": 0.01}
    fishery = make_fishery("logistic", "linear", draws=len(r), stock=500, last_catch=70, **values)
    optimal = solve_rules(fishery).isel(discount=0)
    found = advise(BiomassProblem.of(fishery, optimal, settings, search=BayesSettings()))

    system, start = BiomassSystem(fishery, optimal["value"]), KnotRule(1100, np.linspace(0, 150, 10))

    def best(draws):
        rule = bayes.optimise(system.model_of(draws, settings, Noise(1), money=False), start)
        model = system.model_of(np.tile(draws, 3), settings, Noise(2), money=False)
        return model, simulate(model, [Variants("", rule)], paths=False)["objective"].mean()

    informed = np.mean([best(draws)[1] for draws in np.arange(len(r)).reshape(3, -1)])
    model, uninformed = best(np.arange(len(r)))
    nested = model.steady_income(informed) - model.steady_income(float(uninformed))
    gains = found["information"]["gain"].to_series()
    assert nested > 0.2 * gains["everything"]
    assert gains["growth"] == pytest.approx(nested, abs=0.1 * gains["everything"])
    assert gains.drop("everything").sum() == pytest.approx(gains["everything"])


def stock(biomass, catch, **growth):
    return {"start": {"year": 2020, "biomass": biomass, "catch": catch}, "growth": growth}


def of_kind(kind, doubt):
    """A study whose only uncertain parameter is one of growth or recruitment, with this CV."""

    def value(x):
        return {"median": x, "cv": doubt} if doubt else x

    if kind == "biomass":
        return stock(400, 60, r=value(0.4), K=1000, process_sd=0.1)
    if kind == "two-stock":
        return {
            "model": kind,
            "prey": stock(3000, 300, r=0.9, K=5000, b=-1e-4, process_sd=0.1),
            "predator": stock(1500, 200, r=value(0.4), K=2500, b=2e-5, process_sd=0.1),
            "policy": {"nodes": 17, "draws": 40},
            "bayes": {"knots": 3},
        }
    return {
        "model": kind,
        "start": {"year": 2020, "numbers": [100, 60, 35, 20, 20], "catch": 60},
        "stock": {
            "ages": [1, 5],
            "natural_mortality": 0.2,
            "weight": [0.3, 0.8, 1.5, 2.2, 3],
            "maturity": [0, 0.3, 0.8, 1, 1],
            "selectivity": [0.1, 0.5, 1, 1, 1],
        },
        "recruitment": {"form": "beverton-holt", "alpha": value(2), "kappa": 80, "sd": 0.3},
        "demand": {"form": "linear", "a": 2, "b": 0.005},
        "policy": {"draws": 40},
        "bayes": {"knots": 4},
    }


@slow
@pytest.mark.parametrize("kind", ["biomass", "age-structured", "two-stock"])
def test_a_source_that_is_switched_off_has_no_share_and_no_value(kind):
    part = "recruitment" if kind == "age-structured" else "growth"
    few = {"fit": {"chains": 1, "draws": 400}}
    on, off = run(of_kind(kind, 0.3) | few, **EXACT), run(of_kind(kind, 0) | few)

    found = on.summary["uncertainty"]
    assert found["shares"]["mean_catch"][part] > 0.5 and found["shares"]["mean_catch"]["cost"] == 0
    assert found["information"][part] > 0 and found["information"]["yearly assessment"] == 0

    found = off.summary["uncertainty"]
    assert not any(shares[part] for shares in found.get("shares", {}).values())
    assert part not in found["information"] and found["information"]["yearly assessment"] > 0
    assert abs(found["cost_of_ignoring"]) < 0.01 * found["information"]["everything"]
    known, posterior = off.group("best_estimate")["catch_mean"].values
    assert known == pytest.approx(posterior, rel=1e-3)


@slow
def test_cod_with_fixed_parameters_loses_nothing_by_ignoring_uncertainty(shared):
    if not (study := shared.parent / "cases/uncertainty/cod-fixed.toml").exists():
        pytest.skip("this case rests on real data, and ../shared/cases is absent")
    found = gadus.evaluate(study, policy={"draws": 30}, progress=False).summary["uncertainty"]
    assert abs(found["cost_of_ignoring"]) < 0.01 and found["shares"]["tac"]["stock"] > 0.95


@slow
def test_the_shares_of_profit_are_those_of_a_nested_simulation(make_fishery):
    """Each pair of a growth rate and a price gets its own simulations, under another seed."""
    r, a = (x.ravel().repeat(400) for x in np.meshgrid([0.2, 0.3, 0.45], [2.5, 3, 4]))
    values = {"r": r, "K": 1000, "process_sd": 0.15, "demand_a": a, "demand_b": 0.01}
    values |= {"cost_c": 50, "cost_harvest_power": 1, "cost_stock_power": 1, "cost_unit": 0, "cost_fixed": 0}
    fishery = make_fishery("logistic", "linear", draws=len(r), stock=500, last_catch=70, **values)
    optimal = solve_rules(fishery).isel(discount=0)
    found, other = (
        advise(
            BiomassProblem.of(
                fishery, optimal, BiomassEvaluation(), search=BayesSettings(information=not seed)
            ),
            seed=seed,
        )
        for seed in (0, 1)
    )
    at = other["posterior_draw"].values
    table = pd.DataFrame(
        {"growth": r[at], "demand": a[at], "profit": other["pv_profit"].sel(rule="precautionary")}
    )

    def explained(*parts):
        return table.groupby(list(parts))["profit"].transform("mean").var() / table["profit"].var()

    shares = found["shares"]["part_share"].sel(outcome="pv_profit").to_series()
    for part, rest in (("growth", "demand"), ("demand", "growth")):
        nested = (explained(part) + explained(part, rest) - explained(rest)) / 2
        assert nested > 0.1 and shares[part] == pytest.approx(nested, abs=0.05)
