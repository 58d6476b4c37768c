"""The age-structured closed loop, against the same loop with its yearly step vectorised in NumPy.

python benchmarks/loop_ages.py
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from timing import on_cores, seconds, show

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models import age_structured
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured import kernels, population
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.rules.rule import Rule
from gadus.studies.age_structured.fitting import fishery_of, fit

RULES, DRAWS = 48, 2000


def harvest_all(
    tac: Array, B: Array, M: Array, s: Array, ceiling: float, plus_group: bool, numbers: Array
) -> tuple[Array, Array]:
    """Newton's method from the same first guess, and to the same tolerance, as the kernel."""
    exposed, gear = B * (1 - M * (0.5 - M / 7)), s[:, None]
    linear, bend = s @ exposed, s**2 / 2 @ exposed
    room = linear**2 - tac * bend
    F = np.where(
        room > 0, np.minimum(tac * linear / np.where(room > 0, room, 1), ceiling), ceiling * (tac > 0)
    )
    for _ in range(60):
        f = gear * F[:, None]
        Z = f + M
        left = np.exp(-Z)
        dead = (1 - left) / Z
        catch, slope = np.einsum("vad,vad,vad->vd", B, f, dead), s @ (B * (M * dead + f * left) / Z)
        F, before = np.clip(F + (tac - catch) / (slope + 1e-300), 0, ceiling), F
        if np.abs(F - before).max() <= kernels.SETTLED:
            break
    f = gear * F[:, None]
    left = np.exp(-f - M)
    catch, survivors = np.einsum("vad,vad->vd", B, age_structured.baranov(f, M, left)), numbers * left
    numbers[:, 1:] = survivors[:, :-1]
    if plus_group:
        numbers[:, -1] += survivors[:, -1]
    return F, np.minimum(catch, tac)


def feed_all(food: Array, shock: Array, growth: Array, condition: Array) -> None:
    grown = (
        age_structured.next_condition(condition[:, :-1], food[:, None], *growth[:3, 1:])
        + growth[3, 1:] * shock
    )
    np.maximum(grown, kernels.LEANEST, out=condition[:, 1:])
    condition[:, 0] = 1


def weigh_all(
    recruits: Array, weights: Array, crowd: Array, condition: Array, numbers: Array, B: Array
) -> Array:
    numbers[:, 0] = recruits
    np.multiply(numbers, condition, out=B)
    totals = (weights[:4] @ B).swapaxes(0, 1)
    factor = age_structured.crowding(totals[0], *crowd)
    B *= factor[:, None]
    B *= weights[4][:, None]
    return np.ascontiguousarray(totals * factor)


@contextmanager
def in_numpy() -> Iterator[None]:
    """Within this block the loop takes its yearly step with the functions above."""
    steps = SimpleNamespace(harvest_all=harvest_all, feed_all=feed_all, weigh_all=weigh_all)
    with patch.object(population, "kernels", steps):
        yield


def _rows(title: str, world: OperatingModel) -> list[dict]:
    floors = np.linspace(100, 190, RULES).tolist()
    rule = Rule(name="paper", form="iceland-ssb", b=50, floor=floors, ceiling=450).variants()

    def work() -> Any:
        return simulate(world, [rule], paths=False)

    vectorised = on_cores(1, in_numpy()(work))
    ours, theirs = work(), vectorised()
    for name in ("mean_catch", "final_biomass", "objective"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-4)
    peer, one, two = seconds(vectorised, on_cores(1, work), on_cores(2, work))
    rate = RULES * DRAWS * len(world.years) / one / 1e6
    name = f"Closed loop, {title} ({rate:.1f} million rule-years a second)"
    return [
        {"work": name, "peer": "the same loop in NumPy", "ratio": peer / one, "target": 5},
        {
            "work": f"Closed loop, {title}, on two threads",
            "peer": "one thread",
            "ratio": one / two,
            "target": 1.7,
        },
    ]


def measure() -> list[dict]:
    job = prepare("iceland", {"fit": {"chains": 1, "draws": DRAWS}}, until="fit")
    three = fishery_of(job, fit(job))
    own = {
        name: v for name, v in three.values.items() if not name.startswith(("prey_", "bycatch_", "weight_"))
    }
    fisheries = {
        "12 ages": replace(three, values=own, demand=None, cost=None),
        "12 ages, three species and profit": three,
    }
    worlds = {
        title: AgeSystem(fishery).model(job.study.evaluation, Noise(0))
        for title, fishery in fisheries.items()
    }
    return [row for title, world in worlds.items() for row in _rows(title, world)]


if __name__ == "__main__":
    show(measure())
