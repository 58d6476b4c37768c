"""The plan of Northeast Arctic cod as a study file, against a simulation that shares no code with gadus."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import gadus

PLAN = Path(__file__).parent / "cases" / "cod-plan.toml"
STUDY = tomllib.loads(PLAN.read_text())
S, W, MATURE = (np.array(STUDY["stock"][key]) for key in ("selectivity", "weight", "maturity"))
BRIEF = {"policy": {"draws": 1}, "bayes": {"knots": 3, "information": False}, "progress": False}

pytestmark = pytest.mark.slow


def catch_at(N, F):
    f = np.asarray(F)[..., None] * S
    return (N * f / (f + 0.2) * (1 - np.exp(-f - 0.2))) @ W


def a_year_later(N, parents, F, deviation=0.0):
    left, ssb = N * np.exp(-F[:, None] * S - 0.2), parents[-2]
    recruits = 3.0 * ssb / (1 + ssb / 200) * np.exp(deviation)
    return np.column_stack([recruits, left[:, :-2], left[:, -2:].sum(axis=1)]), [*parents, N @ (W * MATURE)]


def simulate(sd, runs, numbers, last_tac):
    """SSB and TAC, over (year, run)."""
    rng, N = np.random.default_rng(3), np.tile(numbers, (runs, 1))
    parents, deviation = [np.full(runs, x) for x in (1500.0, 1400, 1300)], rng.normal(0, sd, runs)
    tac, paths = np.full(runs, last_tac), []
    for _ in range(30):
        ssb = N @ (W * MATURE)
        F = np.where(ssb < 460, 0.4 * ssb / 460, 0.4 * (1 + 0.5 * np.clip((ssb - 920) / 460, 0, 1)))
        ahead, total = (N, parents), 0
        for _ in range(3):
            total, ahead = total + catch_at(ahead[0], F), a_year_later(*ahead, F)
        capped = np.maximum(np.clip(total / 3, 0.8 * tac, 1.2 * tac), catch_at(N, 0.3))
        tac, low, high = np.where(ssb < 460, total / 3, capped), np.zeros(runs), np.full(runs, 3.0)
        for _ in range(40):
            enough = catch_at(N, middle := (low + high) / 2) > tac
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        paths.append([ssb, tac])
        deviation = 0.6 * deviation + rng.normal(0, sd * 0.8, runs)
        N, parents = a_year_later(N, parents, low, deviation)
    return np.swapaxes(paths, 0, 1)


def paths_of(result):
    return [result.evaluation[name].sel(rule="plan").values.T for name in ("biomass", "tac")]


@pytest.mark.parametrize(("size", "last_tac"), [(1.5, 300.0), (0.2, 738.0), (0.6, 900.0)])
def test_without_noise_every_year_is_the_same(size, last_tac):
    """These start under the floor on F, below Bpa, and under the cap on a cut."""
    numbers = size * np.array(STUDY["start"]["numbers"])
    changes = {
        "start": {"numbers": list(numbers)},
        "recruitment": {"sd": 0},
        "forecast": {"last_tac": last_tac},
    }
    result = gadus.evaluate(
        PLAN, evaluation={"draws": 2}, fit={"chains": 2, "draws": 100}, **changes, **BRIEF
    )
    for ours, theirs in zip(paths_of(result), simulate(0, 1, numbers, last_tac), strict=True):
        np.testing.assert_allclose(ours[:, :1], theirs, rtol=1e-4)


def test_with_noise_the_long_run_is_the_same():
    result = gadus.evaluate(PLAN, evaluation={"draws": 4000}, **BRIEF)

    def figures(ssb, tac):
        change = np.abs(tac[1:] / tac[:-1] - 1)[10:]
        return [*np.quantile(ssb[10:], [0.05, 0.5, 0.95]), tac[10:].mean(), change.mean()]

    ssb, tac = paths_of(result)
    assert figures(ssb, tac) == pytest.approx(
        figures(*simulate(0.7, 4000, STUDY["start"]["numbers"], 738.0)), rel=0.03
    )
    cut = tac[1:] < 0.799 * tac[:-1]
    assert cut[ssb[1:] < 460].any() and not cut[ssb[1:] > 460.1].any()
    assert "mean catch of the next 3 years" in result.summary["advice"]["rule_in_words"]
