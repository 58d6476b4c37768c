"""The precautionary rule, the risk that it is held to, and the fallback. The posteriors are invented."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gadus.core.checks import read_checks
from gadus.core.noise import Noise
from gadus.policy.advice import advise
from gadus.policy.biomass.advice import BiomassProblem
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.fallback import fallback
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import independent, mean_error, summarise
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.rules.rule import Rule

pytestmark = pytest.mark.slow


def advice(fishery, rules=(), *, search=None, fallback=None, **settings):
    problem = BiomassProblem.of(
        fishery,
        solve_rules(fishery).isel(discount=0),
        BiomassEvaluation(paths=False, **settings),
        search=BayesSettings(information=False, knots=5, **search or {}),
        fallback=fallback,
    )
    return advise(problem, [Rule(**rule) for rule in rules])


@pytest.fixture(scope="module")
def posterior(make_fishery):
    """MSY is near 100, at a stock of 500."""

    def make(stock, last_catch, *, seed=0, draws=600, sd=0.25):
        rng = np.random.default_rng(seed)
        r, x = rng.lognormal(np.log(0.4), 0.2, draws), stock * rng.lognormal(0, sd, draws)
        return make_fishery(draws=draws, r=r, K=1000, process_sd=0.08, stock=x, last_catch=last_catch)

    return make


def test_the_chance_of_overfishing_sets_the_tac_of_a_healthy_stock(posterior):
    fishery = posterior(600, 200)
    facts = advice(fishery).attrs
    at_fmsy = fishery["r"] / 2 * fishery.draws["biomass"].values[:, -1]
    assert (facts["advice_rule"], facts["advice_held_by"]) == ("precautionary", "overfishing")
    assert facts["advice_tac"] == pytest.approx(np.quantile(at_fmsy, 0.4), rel=0.005)
    assert facts["advice_p_overfishing"] == pytest.approx(np.mean(at_fmsy < facts["advice_tac"]), abs=0.01)
    assert facts["optimum_tac"] > facts["advice_tac"] and facts["optimum_p_overfishing"] > 0.5
    assert 0 < facts["optimum_cost"] < 0.2


@pytest.mark.parametrize(
    ("stock", "last", "expected"), [(500, 0, 15), (500, 40, 55), (900, 0, 27), (900, 120, 147), (600, 0, 18)]
)
def test_a_rise_is_gradual_and_grows_with_a_stock_above_bmsy(make_fishery, stock, last, expected):
    facts = advice(make_fishery(r=0.4, K=1000, stock=stock, last_catch=last), years=3).attrs
    assert (facts["advice_tac"], facts["advice_held_by"]) == (pytest.approx(expected), "rise")


def test_a_rise_stops_at_msy_unless_the_stock_is_clearly_above_bmsy(posterior):
    facts = advice(posterior(900, 95, sd=0.6), years=3).attrs
    assert (facts["advice_tac"], facts["advice_held_by"]) == (pytest.approx(100, rel=0.02), "rise")


def test_the_risk_a_year_later_sets_the_tac_of_a_small_stock(make_fishery):
    """With all else known, that risk is the chance that the year's noise takes what is left below Blim."""
    sd, x = 0.15, 165.0
    fishery = make_fishery(r=0.6, K=1000, process_sd=sd, stock=x, last_catch=200)
    facts = advice(fishery, overfishing_limit=1, assessment_sd=0, draws=20_000).attrs
    left = x + 0.6 * x * (1 - x / 1000) - facts["advice_tac"]
    assert facts["advice_p_below_blim"] == pytest.approx(norm.cdf(np.log(150 / left) / sd), abs=0.004)
    assert facts["advice_p_below_blim"] <= 0.05


@pytest.mark.parametrize("seed", [1, 2])
def test_a_smaller_stock_never_gets_a_higher_tac(posterior, seed):
    stocks = np.sort(np.random.default_rng(seed).uniform(120, 330, 5))
    tacs = [advice(posterior(x, 100, seed=seed), years=3).attrs["advice_tac"] for x in (100, *stocks, 450)]
    assert tacs[0] == 0 and tacs[-1] > 50
    assert np.diff(tacs).min() > -1  # 1% of MSY


@pytest.mark.parametrize("seed", [1, 2])
def test_a_stricter_limit_never_raises_the_tac(posterior, seed):
    fishery = posterior(230, 100, seed=seed, sd=0.35)
    limits = np.sort(np.random.default_rng(seed).uniform(0.005, 0.2, 4))
    tacs = [advice(fishery, risk_limit=p, years=3).attrs["advice_tac"] for p in (0.002, *limits, 0.4)]
    assert tacs[0] == 0 and tacs[-1] > 20
    assert np.diff(tacs).min() > -1


def test_a_stock_that_fails_the_limit_unfished_gets_no_looser_one(make_fishery):
    tree = advice(make_fishery(r=0.1, K=1000, process_sd=0.5, stock=600, last_catch=20))
    checks = {check.name: check.status for check in read_checks(tree)}
    assert tree["summary"]["prob3"].sel(variant="closed") > 0.1
    assert (tree.attrs["risk_from"], tree.attrs["risk_limit"], tree.attrs["advice_tac"]) == (2000, 0.05, 0)
    assert checks["Risk with no fishing"] == checks["Risk of the advice"] == "warn"


def test_a_very_large_stock_falls_to_k_and_does_not_die(make_fishery):
    model = model_of(make_fishery(r=1.2, K=100, stock=400), BiomassEvaluation(years=3), Noise(0))
    path = simulate(model, [Rule(name="closed", form="closed").variants()]).biomass
    assert path.values.ravel() == pytest.approx([400, 100, 100])


def test_a_study_can_ask_for_the_optimum_and_keep_our_names_for_its_own_rules(posterior):
    fishery = posterior(600, 200, draws=100)
    asked, free = (
        advice(fishery, advice="optimum"),
        advice(fishery, search={"cap_risk": False}, advice="bayes"),
    )
    assert asked.attrs["advice_tac"] == asked.attrs["optimum_tac"] == free.attrs["advice_tac"]
    own = [{"name": "precautionary", "form": "constant-catch", "catch": 7}]
    assert advice(fishery, own, advice="precautionary").attrs["advice_tac"] == 7
    assert advice(fishery, own).attrs["advice_rule"] == "precautionary (built in)"


def test_repeated_draws_do_not_shrink_the_monte_carlo_error(posterior):
    values = np.random.default_rng(0).normal(size=50)
    repeated = mean_error(values.repeat(20), independent(np.arange(50).repeat(20)))
    assert repeated == pytest.approx(values.std(ddof=1) / np.sqrt(50))
    summary = advice(posterior(200, 100, draws=100), draws=2000)["summary"].sel(variant="status-quo")
    p = float(summary["prob3"])
    assert 0 < p < 1 and summary["prob3_error"] == pytest.approx(np.sqrt(p * (1 - p) / 50))


def test_a_failed_draw_is_counted_and_leaves_no_mean(posterior):
    model = model_of(posterior(600, 100, draws=10), BiomassEvaluation(years=3), Noise(0))
    cube = simulate(model, [Rule(name=name, form="closed").variants() for name in "ab"], paths=False)
    cube["objective"].values[0, :3] = np.nan
    summary = summarise(cube)
    assert summary["failed"].values.tolist() == [3, 0]
    assert np.isnan(summary["mean"].sel(metric="objective")).values.tolist() == [True, False]


CATCH = pd.Series([50, 90, 100, 110], range(2017, 2021))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ([1, 10, 10, 10, 11, 11], 110),
        ([1, 10, 10, 10, 30, 30], 120),
        ([1, 10, 10, 10, 3, 3], 80),
        ([20, 10, 10, 10, 3, 3], 80 / 1.4),
        ([np.nan, np.nan, 10, 10, 30, 30], 80),
    ],
)
def test_the_fallback_by_hand(index, expected):
    assert fallback(CATCH, pd.DataFrame({"a": index}, range(2015, 2021))).tac == pytest.approx(expected)


def test_after_a_rejection_the_fallback_is_the_advice_unless_the_stock_looks_depleted(posterior):
    instead = fallback(CATCH, pd.DataFrame({"a": [1, 10, 10, 10, 11, 11]}, range(2015, 2021)))
    large, depleted = (advice(posterior(x, 110, draws=100), fallback=instead).attrs for x in (900, 100))
    assert (large["advice_rule"], large["advice_tac"]) == ("index fallback", pytest.approx(110))
    assert (depleted["advice_rule"], depleted["advice_tac"]) == ("index fallback", 0)
