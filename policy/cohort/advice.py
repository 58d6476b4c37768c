"""Advice for a stock by age: the standard rules and the user's, judged in the closed loop.

Rules are tuned on the odd draws with noise of their own, and judged on the even ones.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gadus.models.forms import Formula, Value
from gadus.models.noise import Noise
from gadus.models.progress import Progress, silent
from gadus.policy import rule_forms
from gadus.policy.cohort.crossings import crossings
from gadus.policy.cohort.fishery import Fishery
from gadus.policy.cohort.settings import CohortEvaluation, CohortScenario
from gadus.policy.cohort.world import CohortWorld, Objective
from gadus.policy.evaluation import evaluate_rules
from gadus.policy.loop import simulate
from gadus.policy.rules import Rule, Variants
from gadus.policy.tuning import RiskLimit, tune

TUNING_DRAWS, TUNING_YEARS = 1000, 25
SAMPLE_PATHS = 5


def sliding_f(ssb: Value, catch_at: rule_forms.CatchAt, *, f: Value, trigger: Value) -> Value:
    """A constant F, less in proportion below `trigger`."""
    return catch_at(rule_forms.ices_fishing(ssb, f, trigger, 0.0))


def own_forms(world: CohortWorld) -> dict[str, Formula]:
    """`ices` is the median catch at Fmsy, with F sliding below the larger of 1.4 Blim and Bmsy/2."""
    middle = {name: float(np.median(value)) for name, value in world.reference.items()}
    trigger = max(0.5 * middle["bmsy"], 1.4 * middle["blim"])
    sd = world.settings.assessment_sd
    return {
        "status-quo": partial(rule_forms.constant_catch, catch=world.history["last_catch"]),
        "ices": partial(rule_forms.ices, fmsy=middle["fmsy"], trigger=trigger, percentile=50.0, sd=sd),
    }


def _halves(fishery: Fishery, count: int | None) -> tuple[Fishery, Fishery]:
    """Draws to tune on, and draws to judge on. If more are wanted than there are, they are repeated."""
    tuning, judged = fishery.take(slice(1, None, 2)), fishery.take(slice(0, None, 2))
    if count is not None and count > len(judged.draws):
        judged = replace(judged.take(np.arange(count) % len(judged.draws)), draws=np.arange(count))
    return tuning.thinned(TUNING_DRAWS), judged.thinned(count or len(judged.draws))


def advise(
    fishery: Fishery,
    rules: Sequence[Rule],
    *,
    settings: CohortEvaluation,
    objective: Objective,
    scenarios: Sequence[CohortScenario] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> xr.DataTree:
    """The tree of `policy.evaluation`, with the groups `steady` and `samples` added."""
    tuning, judged = _halves(fishery, settings.draws)

    def make_world(conditions: CohortEvaluation, noise: Noise) -> CohortWorld:
        return CohortWorld(judged, conditions, noise, objective, estimate=fishery)

    long_enough = settings.model_copy(update={"years": max(settings.years, TUNING_YEARS)})
    practice = CohortWorld(tuning, long_enough, Noise(seed, "tuning"), objective, estimate=fishery)
    world = make_world(settings, Noise(seed))
    forms, risk = own_forms(world), RiskLimit.fair(world, settings.risk_limit).for_tuning(practice)
    bmsy, fmsy = (float(np.median(practice.reference[name])) for name in ("bmsy", "fmsy"))
    lowest = float(np.median(practice.reference["blim"]))
    bounds = {"f": (0.0, min(1.5 * fmsy, settings.max_f)), "trigger": (lowest, max(1.5 * bmsy, 2 * lowest))}
    wanted: list[tuple[Variants, dict]] = [
        (Variants("closed", rule_forms.closed), {}),
        *((Variants(name, form), {}) for name, form in forms.items()),
    ]
    wanted += [(Variants("tuned", sliding_f), bounds), *((rule.variants(forms), rule.tune) for rule in rules)]
    variants: list[Variants] = []
    tuned: dict[str, dict[str, float]] = {}
    for done, (rule, box) in enumerate(wanted):
        progress("Tuning rules", done / len(wanted))
        variants.append(tune(practice, rule, box, risk) if box else rule)
        tuned |= {rule.name: {name: float(variants[-1].values[name][0]) for name in box}} if box else {}
    progress("Tuning rules", 1)
    tree = evaluate_rules(
        make_world,
        variants,
        settings,
        advice=settings.advice,
        noise=Noise(seed),
        scenarios=scenarios,
        progress=progress,
    )
    tree.attrs["tuned"] = json.dumps(tuned)
    advised = next(rule for rule in variants if rule.name == settings.advice)
    others = [rule for rule in variants if not rule.swept and rule is not advised]
    tree["steady"] = crossings(fishery.central(), [advised, *others[:11]], settings.max_f)
    cube = simulate(world, [advised]).isel(rule=0, drop=True)
    paths = cube[[name for name, variable in cube.data_vars.items() if variable.ndim == 2]]
    apart = slice(None, None, -(-len(judged.draws) // SAMPLE_PATHS))  # neighbours in a chain are alike
    tree["samples"] = paths.isel(draw=apart).compute().drop_vars("draw").rename(draw="path")
    return tree
