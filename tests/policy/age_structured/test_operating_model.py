"""The operating model, its steady states and its optimal paths, on a small stock and on the Icelandic one."""

import importlib.util
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize, minimize_scalar

from gadus.core.noise import Noise
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.crossings import crossings
from gadus.policy.age_structured.paths import SETTLING, optimal_paths
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.age_structured.steady import per_recruit, steady_state
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import ESTIMATED_POINTS, SEEN, Rule
from gadus.studies.age_structured.fitting import fishery_of, fit

W, S, MATURE, M = np.array([1, 2, 3.5, 5]), np.array([0.2, 0.6, 1, 1]), np.array([0, 0.3, 0.8, 1]), 0.3
ALPHA, KAPPA = 1.2, 400
CALM = {"assessment_sd": 0, "years": 12}


def build(source, **changes):
    job = prepare(source, changes, until="fit")
    return fishery_of(job, fit(job))


def small(*, draws=20, first_age=2, plus_group=True, start=None, **recruitment):
    ages = {"ages": [first_age, first_age + 3], "natural_mortality": M, "plus_group": plus_group}
    today = {"year": 2020, "numbers": [100, 60, 30, 20], "catch": 50, "ssb": [180, 190, 200], "sd": 0}
    study = {
        "model": "age-structured",
        "stock": ages | {"weight": W.tolist(), "selectivity": S.tolist(), "maturity": MATURE.tolist()},
        "start": today | {"recruits_sd": 0} | (start or {}),
        "recruitment": {"form": "ricker", "alpha": ALPHA, "kappa": KAPPA} | recruitment,
        "fit": {"chains": 1, "draws": draws},
    }
    return build(study)


@pytest.fixture(scope="module")
def iceland():
    return build("iceland", fit={"chains": 1, "draws": 200})


def run(fishery, form="constant-f", conditions=CALM, **values):
    model = AgeSystem(fishery).model(AgeStructuredEvaluation(fleet_stops=False, **conditions), Noise(0))
    return simulate(model, [Rule(name="rule", form=form, **values).variants()]).isel(rule=0)


def one_cohort(F, *, years=120):
    """Yield and spawning biomass per recruit, by integrating the cohort's deaths through its life."""
    state, spawning = [1.0, 0.0], 0.0
    for a in np.minimum(np.arange(years), 3):
        spawning += state[0] * W[a] * MATURE[a]

        def change(t, y, a=a):
            return -(S[a] * F + M) * y[0], S[a] * F * W[a] * y[0]

        state = solve_ivp(change, (0, 1), state, rtol=1e-11, atol=1e-14, method="DOP853").y[:, -1]
    return state[1], spawning


@pytest.mark.parametrize(("plus_group", "years"), [(False, 4), (True, 80)])
def test_yield_per_recruit_is_that_of_an_integrated_cohort(plus_group, years):
    ours = per_recruit(small(plus_group=plus_group), np.array([0.4]))[[4, 0], 0]
    np.testing.assert_allclose(ours, one_cohort(0.4, years=years), rtol=1e-8)


def test_reference_points_match_rickers_closed_form():
    def steady(F):
        catch, spawning = one_cohort(F, years=4)
        ssb = KAPPA * np.log(ALPHA * spawning)
        return catch * ssb / spawning, ssb

    def slope(F):
        return one_cohort(F + 1e-4, years=4)[0] - one_cohort(F - 1e-4, years=4)[0]

    values = small(plus_group=False).values
    fmsy = minimize_scalar(lambda F: -steady(F)[0], bounds=(0, 2), options={"xatol": 1e-7}).x
    expected = [fmsy, *steady(fmsy), brentq(lambda F: slope(F) - slope(0) / 10, 0, 3)]
    np.testing.assert_allclose(
        [values[name][0] for name in ("fmsy", "msy", "bmsy", "f01")], expected, rtol=2e-4
    )


def test_three_species_settle_at_their_steady_state(iceland):
    fishery, F = iceland.take(slice(5)), np.full((1, 5), 0.3)
    dynamics = Population(fishery, 300)
    state = dynamics.first()
    last = [dynamics.step(state, t, F=F) for t in range(300)][-1]
    steady = steady_state(fishery, F)
    for name in last:
        np.testing.assert_allclose(last[name], steady[name], rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("lag", [0, 1, 2, 3])
def test_a_rule_follows_the_path_worked_out_by_hand(lag):
    fishery = small(first_age=lag, form="ricker-cannibalism", xi=0.001, start={"immature": [150, 160, 170]})
    N, ssb, young, catches = np.array([100.0, 60, 30, 20]), [180, 190, 200], [150, 160, 170], []
    for _ in range(12):
        ssb.append(N @ (W * MATURE))
        young.append(N @ (W * (1 - MATURE)))
        catches.append(0.2 * N @ W)
        F = brentq(
            lambda f, N=N: N @ (W * S * f / (S * f + M) * (1 - np.exp(-S * f - M))) - catches[-1], 0, 2
        )
        left = N * np.exp(-S * F - M)
        N = np.array([0, left[0], left[1], left[2] + left[3]])
        parents = ssb[-lag] if lag else N @ (W * MATURE)
        N[0] = ALPHA * parents * np.exp(-parents / KAPPA - 0.001 * young[-max(lag - 1, 1)])
    cube = run(fishery, "constant-rate", rate=0.2).isel(draw=0)
    np.testing.assert_allclose([cube.catch, cube.biomass], [catches, ssb[3:]], rtol=1e-7)


def test_the_same_loop_in_numpy_gives_the_same_numbers(iceland):
    spec = importlib.util.spec_from_file_location(
        "loop", Path(__file__).parents[3] / "benchmarks/loop_ages.py"
    )
    benchmark = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(benchmark)
    rule = {"form": "iceland-ssb", "conditions": {}, "b": 50, "floor": 200, "ceiling": 450}
    with benchmark.in_numpy():
        expected = run(iceland, **rule)
    assert 0 < expected.collapse.mean() < 1
    xr.testing.assert_allclose(run(iceland, **rule), expected, rtol=1e-5, atol=1e-3)


def test_a_model_pickles_and_shows_rules_all_that_they_may_see(iceland):
    model = AgeSystem(iceland).model(AgeStructuredEvaluation(), Noise(3))
    assert {*model.observe(model.start(2), 0), *model.history, "year"} == {*SEEN, *ESTIMATED_POINTS}
    rules = [
        Rule(name="a", form="constant-f", f=[0.2, 0.9]).variants(),
        Rule(name="b", form="closed").variants(),
    ]
    both, alone = simulate(model, rules[::-1]), simulate(pickle.loads(pickle.dumps(model)), rules[:1])
    xr.testing.assert_identical(both.sel(rule=alone.rule), alone)


def test_the_first_tac_rests_on_todays_estimate_and_the_error_then_fades():
    fishery = small(draws=2000, start={"sd": 0.3})
    cube = run(fishery, "constant-rate", {"assessment_sd": 0, "assessment_rho": 0.5}, rate=0.1)
    scale = fishery.values["start_scale"]  # it is not the error of the first age
    np.testing.assert_allclose(cube.first_tac, 0.1 * (100 + np.median(scale) * np.dot([60, 30, 20], W[1:])))
    error = np.log(cube.tac / cube.fishable / 0.1)
    assert error[:, 0].std() > 0.2
    np.testing.assert_allclose(error[:, 2], error[:, 0] / 4, atol=1e-12)


def test_each_condition_does_what_it_says(iceland):
    def under(**conditions):
        return run(small(), "constant-rate", CALM | conditions, rate=0.2).isel(draw=0)

    base, biased, late, over = under(), under(assessment_bias=1.3), under(lag=2), under(overshoot=1.1)
    np.testing.assert_allclose(biased.tac, 0.2 * 1.3 ** (1 - 0.5 ** np.arange(12)) * biased.fishable)
    np.testing.assert_allclose(late.tac[2:], 0.2 * late.fishable[:-2].values)
    np.testing.assert_allclose(over.catch, 1.1 * over.tac)
    assert (under(max_f=0.1).fishing == 0.1).all()
    poor = under(productivity=0.0, productivity_year=2024)
    np.testing.assert_allclose(poor.fishable[:4], base.fishable[:4])
    np.testing.assert_allclose(poor.biomass[4], base.biomass[4])
    assert poor.fishable[4] < 0.8 * base.fishable[4]
    calm, priced, costly = (
        run(iceland, conditions=c, f=0.3) for c in ({}, {"price_sd": 0.2}, {"cost_sd": 0.2})
    )
    assert (priced.pv_revenue != calm.pv_revenue).all()
    assert (costly.pv_revenue == calm.pv_revenue).all() and (costly.pv_profit != calm.pv_profit).all()


def test_catch_at_gives_the_f_that_was_asked_for(iceland):
    cube = run(iceland, conditions={"assessment_sd": 0, "assessment_rho": 0}, f=0.35)
    np.testing.assert_allclose(cube.fishing[:, 1:], 0.35, rtol=1e-6)


def test_recruitment_goes_on_from_the_last_deviation():
    fishery = small(draws=4000, sd=0.5, rho=0.6)
    values = fishery.values | {"recruitment_last_deviation": np.full(4000, -1.0)}
    logs = np.log(
        Population(replace(fishery, values=values, deviation_year=2019), 30, Noise(0)).recruit_factor
    )
    steps = np.array([1, 2, 31])
    np.testing.assert_allclose(logs[steps - 1].mean(axis=1), -(0.6**steps), atol=0.03)
    np.testing.assert_allclose(logs[steps - 1].std(axis=1), 0.5 * np.sqrt(1 - 0.36**steps), atol=0.02)


def test_a_ruinous_rule_leaves_everything_finite_and_takes_no_more_than_is_there(iceland):
    cube = run(iceland, "constant-catch", {"max_f": 10, "years": 200, "overshoot_sd": 1}, catch=5000)
    for name in ("biomass", "catch", "prey_catch", "bycatch_catch"):
        assert np.isfinite(cube[name]).all() and (cube[name] >= 0).all()
    assert np.isfinite(cube.pv_profit).all() and cube.collapsed_at_end.all()
    alone = run(small(sd=0.8), "constant-catch", {"max_f": 10}, catch=300)
    assert (alone.catch <= alone.fishable).all()


@pytest.mark.parametrize("form", ["ricker", "hockey-stick"])
def test_a_constant_catch_has_one_stable_crossing_and_one_unstable(form):
    fishery = small(form=form).central()
    catch = 0.3 * fishery.values["msy"].item()
    rules = [Rule(name="catch", form="constant-catch", catch=catch), Rule(name="f", form="constant-f", f=0.2)]
    found = crossings(fishery, [rule.variants() for rule in rules], 5.0)
    assert found.crossing_rule.values.tolist() == ["catch", "catch", "f"]
    assert found.stable.values.tolist() == [1, 0, 1]
    np.testing.assert_allclose(
        [*found.crossing_catch[:2], found.crossing_f[2]], [catch, catch, 0.2], rtol=1e-4
    )


def test_a_rule_that_is_steeper_than_the_curve_can_still_swing_apart():
    fishery = small().central()
    ssb = steady_state(fishery, np.full((1, 1), 0.2))
    stable = {}
    for a in (0.2, 3.0):
        b = ssb["biomass"].item() - ssb["catch"].item() / a
        rule = Rule(name="late", form="iceland-ssb", a=a, b=b, floor=0, ceiling=1e6, weight=0)
        found = crossings(fishery, [rule.variants()], 1.5)
        stable[a] = int(found.stable[np.abs(found.crossing_f.values - 0.2).argmin()])
    assert stable == {0.2: 1, 3.0: 0}


def test_the_optimal_path_is_the_one_that_scipy_finds():
    fishery, years = small().central(), 4 + SETTLING
    ours = optimal_paths(fishery, adjustment=4, years=4, ceiling=3.0).sel(objective="yield", draw=0)

    def loss(F):
        N, ssb, utility = np.array([100.0, 60, 30, 20]), [200], []
        for t in range(years):
            f = S * F[min(t, 3)]
            ssb.append(N @ (W * MATURE))
            utility.append(np.sqrt(N @ (W * f / (f + M) * (1 - np.exp(-f - M)))))
            left = N * np.exp(-f - M)
            N = np.array([ALPHA * ssb[-2] * np.exp(-ssb[-2] / KAPPA), left[0], left[1], left[2] + left[3]])
        return -sum(np.exp(-0.05 * t) * utility[min(t, years - 1)] for t in range(500))

    best = minimize(loss, np.full(4, 0.3), bounds=[(0.01, 3)] * 4, tol=1e-13)
    assert ours.converged
    np.testing.assert_allclose(ours.fishing, best.x, atol=2e-3)


@pytest.mark.parametrize(("lowest", "share"), [(100, 1), (400, None)])
def test_resampled_recruits_fall_in_proportion_below_the_lowest_known_parents(lowest, share):
    fishery = small(first_age=1)
    recent = {"recent_recruits": np.full((2, 20), 70.0), "lowest_parents": np.full(20, lowest)}
    population = Population(replace(fishery, values=fishery.values | recent), 2)
    state = population.first()
    population.step(state, 0, F=np.zeros((1, 20)))
    spawners = np.sum(np.array([100, 60, 30, 20]) * W * MATURE)
    assert state.numbers[0, 0] == pytest.approx(70 * (share or spawners / lowest))
