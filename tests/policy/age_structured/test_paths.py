"""Adjustment paths, and rules without noise, against a plain loop over a small stock."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.paths import ARRIVAL, optimal_paths
from gadus.policy.age_structured.system import run_without_noise
from gadus.policy.rules.rule import Rule
from gadus.studies.age_structured.fitting import fishery_of, fit

W, S, MATURE, M = np.array([1, 2, 3.5, 5]), np.array([0.2, 0.6, 1, 1]), np.array([0, 0.3, 0.8, 1]), 0.3
NUMBERS, YEARS = np.array([100.0, 60, 30, 20]), 6


def small(size, **more):
    stock = {"weight": W.tolist(), "selectivity": S.tolist(), "maturity": MATURE.tolist()}
    study = {
        "model": "age-structured",
        "stock": stock | {"ages": [2, 5], "natural_mortality": M, "plus_group": True},
        "start": {"year": 2020, "numbers": (size * NUMBERS).tolist(), "catch": 50, "ssb": [200, 200]},
        "recruitment": {"form": "ricker", "alpha": 1.2, "kappa": 400, "sd": 0.5},
        "fit": {"chains": 1, "draws": 20},
    }
    job = prepare(study | more, {}, until="fit")
    return fishery_of(job, fit(job))


def by_hand(size, F, years):
    """Catch and exploitable stock by year. The last F goes on."""
    N, ssb, rows = size * NUMBERS, [200], []
    for t in range(years):
        f = S * F[min(t, len(F) - 1)]
        ssb.append(N @ (W * MATURE))
        rows.append((N @ (W * f / (f + M) * (1 - np.exp(-f - M))), N @ (W * S)))
        left = N * np.exp(-f - M)
        N = np.array([1.2 * ssb[-2] * np.exp(-ssb[-2] / 400), left[0], left[1], left[2] + left[3]])
    return np.array(rows).T


@pytest.mark.parametrize(("size", "rebuilt"), [(0.7, True), (3.0, False)])
def test_the_adjustment_is_the_one_that_scipy_finds(size, rebuilt):
    paths = optimal_paths(small(size).central(), adjustment=YEARS, years=YEARS, ceiling=3.0, sigmas=[0.8])
    ours = paths.isel(objective=-1, draw=0)
    last = float(ours.fishing[-1])
    steady = by_hand(1, [last], 400)[1, -1]

    def path(F):
        return by_hand(size, [*F, last], YEARS)

    arrives = {"type": "eq", "fun": lambda F: path(F)[1, -1] / steady - 1}
    rises = {"type": "ineq", "fun": lambda F: np.diff([*F, last])}
    best = minimize(
        lambda F: -(path(F)[0, :-1] ** 0.2) @ np.exp(-0.05 * np.arange(YEARS - 1)),
        np.full(YEARS - 1, last),
        bounds=[(0.001, 3)] * (YEARS - 1),
        constraints=[arrives, rises] if rebuilt else [arrives],
        tol=1e-12,
    )
    assert best.success and ours.converged and abs(ours.miss) < ARRIVAL
    assert (np.diff(ours.fishing) >= 0).all() == rebuilt
    np.testing.assert_allclose(ours.fishing[:-1], best.x, rtol=0.02)


def test_a_rule_without_noise_earns_its_plain_sum_and_less_than_the_optimal_path():
    fishery = small(1, demand={"form": "linear", "a": 2, "b": 0.002})
    best = optimal_paths(fishery.central(), adjustment=11, years=11, ceiling=3.0).sel(objective="profit")
    F = float(best.fishing[0, -1])
    earned = run_without_noise(fishery, Rule(name="f", form="constant-f", f=F).variants(), 3.0).pv_profit
    catch = by_hand(1, [F], 500)[0]
    assert earned == pytest.approx(catch * (2 - 0.002 * catch) @ np.exp(-0.05 * np.arange(500)), rel=1e-4)
    assert earned < best.pv_profit.item()
