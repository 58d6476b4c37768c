"""Reference points by age, against calculations that share no code with gadus."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import gadus
from gadus.policy.age_structured.recruit_history import around_the_mean, blim_by_type, recent_level

W, S = np.array([0.3, 0.8, 1.5, 2.3, 3.0, 4.0]), np.array([0.1, 0.5, 0.9, 1, 1, 1])
MATURE, M, ALPHA, KAPPA, SD, RHO = np.array([0, 0.2, 0.7, 1, 1, 1]), 0.2, 1.5, 400, 0.5, 0.4
STOCK = {"ages": [1, 6], "plus_group": True, "natural_mortality": M}
STUDY = {
    "stock": STOCK | {"selectivity": list(S), "weight": list(W), "maturity": list(MATURE)},
    "start": {"year": 2020, "numbers": [400, 300, 200, 100, 50, 80], "catch": 200, "ssb": [800]},
    "recruitment": {"form": "beverton-holt", "alpha": ALPHA, "kappa": KAPPA, "sd": SD, "rho": RHO},
    "reference_points": {"blim": 300, "btrigger": 420},
    "fit": {"chains": 2, "draws": 100},
}


def by_hand(F):
    """Spawners and yield per recruit, following one cohort for 200 years."""
    alive, spawners, caught = 1.0, 0.0, 0.0
    for age in np.minimum(np.arange(200), 5):
        Z = M + F * S[age]
        spawners += alive * W[age] * MATURE[age]
        caught += alive * W[age] * F * S[age] / Z * (1 - np.exp(-Z))
        alive *= np.exp(-Z)
    return spawners, caught


def slope(F):
    return (by_hand(F + 1e-6)[1] - by_hand(F)[1]) / 1e-6


def long_run(target, trigger=0.0, runs=3000):
    """Catches and spawning stocks of the last 50 of 150 years, with EqSim's error in F."""
    rng, N, kept = np.random.default_rng(5), np.tile([400.0, 300, 200, 100, 50, 80], (runs, 1)), []
    error, deviation = rng.normal(0, 0.212 / np.sqrt(1 - 0.423**2), runs), rng.normal(0, SD, runs)
    for _ in range(150):
        ssb = N @ (W * MATURE)
        error = 0.423 * error + rng.normal(0, 0.212, runs)
        deviation = RHO * deviation + rng.normal(0, SD * np.sqrt(1 - RHO**2), runs)
        F = (target * np.exp(error) * (np.minimum(1, ssb / trigger) if trigger else 1))[:, None] * S
        left = N * np.exp(-F - M)
        kept.append([((N - left) * F / (F + M)) @ W, ssb])
        recruits = ALPHA * ssb / (1 + ssb / KAPPA) * np.exp(deviation)
        N = np.column_stack([recruits, left[:, :4], left[:, 4:].sum(axis=1)])
    return np.swapaxes(kept[100:], 0, 1)


@pytest.fixture(scope="module")
def result():
    return gadus.fit(STUDY, progress=False)


def test_the_points_per_recruit_are_those_worked_out_by_hand(result):
    expected = {
        "f40": brentq(lambda F: by_hand(F)[0] - 0.4 * by_hand(0)[0], 0, 2),
        "f01": brentq(lambda F: slope(F) - 0.1 * slope(0), 0, 2),
        "fmax": brentq(slope, 0.01, 2),
    }
    points = result.summary["reference_points"]
    assert {name: points[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_msy_is_at_mean_recruitment_so_that_noise_does_not_outgrow_it(result):
    def steady_catch(F):
        spawners, caught = by_hand(F)
        return KAPPA * (ALPHA * np.exp(SD**2 / 2) * spawners - 1) / spawners * caught

    best = minimize_scalar(lambda F: -steady_catch(F), bounds=(0, 1))
    msy = result.summary["status"]["msy"]["median"]
    assert msy == pytest.approx(-best.fun, rel=1e-4)
    assert 0.93 * msy < long_run(best.x)[0].mean() < msy


def test_the_simulated_points_are_those_of_an_independent_simulation(result):
    from gadus.pipeline.stages import prepare
    from gadus.policy.age_structured.stochastic import LongRun
    from gadus.studies.age_structured.fitting import fishery_of

    def landings(F):
        return np.median(long_run(F)[0])

    best = minimize_scalar(lambda F: -landings(F), bounds=(0.05, 0.5), options={"xatol": 1e-3})
    ends = [brentq(lambda F: landings(F) + 0.95 * best.fun, best.x, end, xtol=1e-3) for end in (0.02, 0.6)]
    fp05 = brentq(lambda F: (long_run(F, 420)[1] < 300).mean() - 0.05, 0.05, 1, xtol=1e-3)
    points, fishery = (
        result.summary["reference_points"],
        fishery_of(prepare(STUDY, {}, until="fit"), result.fit),
    )
    found = [
        LongRun(fishery, 0.2, seed=0).yield_points["fmsy"],
        points["flower"],
        points["fupper"],
        points["fp05"],
    ]
    assert found == pytest.approx([best.x, ends[0], min(ends[1], fp05), fp05], rel=0.03)


def test_where_no_f_is_safe_there_is_no_fp05():
    points = gadus.fit(STUDY | {"reference_points": {"blim": 15_000}}, progress=False).summary[
        "reference_points"
    ]
    assert points["fp05"] is points["fpa"] is points["fupper"] is None


def test_an_agreed_proxy_gives_fmsy_and_its_own_bmsy(result):
    summary = gadus.fit(STUDY | {"reference_points": {"fmsy": "f30%"}}, progress=False).summary
    F = brentq(lambda F: by_hand(F)[0] - 0.3 * by_hand(0)[0], 0, 2)
    bmsy = KAPPA * (ALPHA * np.exp(SD**2 / 2) * by_hand(F)[0] - 1)
    assert [summary["reference_points"][name] for name in ("fmsy", "bmsy")] == pytest.approx(
        [F, bmsy], rel=1e-4
    )
    assert summary["own_reference_points"]["fmsy"] == result.summary["reference_points"]["fmsy"]


SSB = np.geomspace(20, 400, 40)
UP_AND_DOWN = np.resize([1.0, -1.0], 40)


@pytest.mark.parametrize(
    ("recruits", "sd", "bmsy", "blim", "words"),
    [
        (np.minimum(SSB, 100), 0.2, 300, 100, "breakpoint"),
        (np.full(40, 100.0), 0.2, 300, 20, "the lowest stock seen"),
        (SSB, 0.01, 300, SSB[20:23].mean(), "no plateau"),
        (np.full(40, 100.0), 1.5, 300, SSB[[0, 2, 4]].mean(), "spasmodic"),
        (np.full(40, 100.0), 0.2, 24, 12, "never been small"),
    ],
)
def test_blim_is_what_its_label_says(recruits, sd, bmsy, blim, words):
    scales = np.array([0.5, 1, 2])  # three draws of the stock's scale
    found, label = blim_by_type(
        np.outer(SSB, scales), np.outer(recruits * np.exp(sd * UP_AND_DOWN), scales), bmsy * scales
    )
    assert words in label and found == pytest.approx(
        blim * scales, rel=0.05 if words == "breakpoint" else 1e-9
    )


def test_only_a_clear_fall_in_recruitment_is_taken_to_last():
    def level(recent):
        return recent_level(np.append(np.zeros(30), np.full(10, recent))[:, None], sd=0.5).item()

    assert level(0.8) == level(0) == level(-0.15) == 1 and level(-0.7) == pytest.approx(
        np.exp(-0.7 - 0.5**2 / 2)
    )
    assert (np.diff([level(x) for x in np.linspace(0, -1, 50)]) <= 0).all()


def test_recruitment_beside_a_proxy_has_the_mean_of_the_past():
    recruits = np.random.default_rng(1).lognormal(4, 0.8, (4000, 1))
    values = around_the_mean(np.full((4000, 1), 900.0), recruits, np.array([100.0]))
    plateau, sd = values["recruitment_alpha"] * values["recruitment_kappa"], values["recruitment_sd"]
    assert (plateau.item(), sd.item()) == pytest.approx((np.exp(4), 0.8), rel=0.04)
    assert plateau * np.exp(sd**2 / 2) == pytest.approx(recruits.mean())
