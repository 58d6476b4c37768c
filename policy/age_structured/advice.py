"""Advice for a stock by age: its built-in rules, and the results that only it has."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.age_structured import ices
from gadus.policy.age_structured.crossings import crossings
from gadus.policy.age_structured.dynamics import Dynamics
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.ices import sliding_f
from gadus.policy.age_structured.operating_model import AgeStructuredModel, Objective, past_interim
from gadus.policy.age_structured.past import FEWEST_YEARS, History, replay
from gadus.policy.age_structured.settings import (
    BUILT_IN_RULES,
    TUNED,
    AgeStructuredEvaluation,
    AgeStructuredScenario,
)
from gadus.policy.age_structured.without_noise import run_without_noise
from gadus.policy.mse.draws import Positions, evenly_spaced, labels_of, positions
from gadus.policy.mse.evaluation import Past, evaluate_rules
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.information import value_of_information
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import independent
from gadus.policy.mse.models import ModelMaker, OperatingModels
from gadus.policy.mse.past import worth_replaying
from gadus.policy.mse.precaution import precautionary
from gadus.policy.mse.procedure import Procedure
from gadus.policy.mse.rule_comparison import cost_of_the_cap, find_rules, regret, rule_table
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import BayesSettings, refits
from gadus.policy.mse.trials import Trials
from gadus.policy.rules.rule import (
    BAYES,
    ICES,
    OPTIMUM,
    PERFECT,
    PLUG_IN,
    PRECAUTIONARY,
    Rule,
    RuleError,
    TableRule,
    Variants,
)
from gadus.policy.rules.tables import DrawTable

TUNING_DRAWS = 1000
REGRET_SIMULATIONS = 1000
SAMPLE_PATHS = 5


def makers(
    fishery: AgeStructuredFishery, objective: Objective
) -> Callable[..., ModelMaker[AgeStructuredModel]]:
    def maker_for(chosen: Positions, *, perfect: bool = False) -> ModelMaker[AgeStructuredModel]:
        part = replace(fishery.take(chosen), draws=labels_of(fishery.draws, chosen))
        return partial(AgeStructuredModel, part, objective=objective, estimate=fishery, perfect=perfect)

    return maker_for


def advise(
    fishery: AgeStructuredFishery,
    optimal: xr.Dataset,
    rules: Sequence[Rule],
    *,
    settings: AgeStructuredEvaluation,
    search: BayesSettings,
    objective: Objective,
    scenarios: Sequence[AgeStructuredScenario] = (),
    history: History | None = None,
    fallback: Fallback | None = None,
    procedure: Procedure | None = None,
    unfinished: Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> xr.DataTree:
    """Judge the built-in rules and `rules`. `optimal` has the feedback rules of some of the draws.

    To the groups of `evaluate_rules` this adds `steady`, `samples`, `rules`, `regret`, `information` and
    `replay`.
    """
    start, total = fishery.stock.start, len(fishery.draws)
    settings = settings.no_surer_than(*_assessment_error(fishery, settings, seed))
    maker_for, count = makers(fishery, objective), min(TUNING_DRAWS, total // 2)
    models = OperatingModels(
        maker_for,
        total,
        settings,
        seed,
        tuning_draws=count,
        judged_parity=0,
        refits=refits(settings, scenarios),
    )
    trials = Trials(models, scenarios, procedure, folder=unfinished, progress=progress)
    bmsy, fmsy, blim = (float(np.median(models.tuning.reference[name])) for name in ("bmsy", "fmsy", "blim"))
    bounds = {"f": (0.0, min(1.5 * fmsy, settings.max_f)), "trigger": (blim, max(1.5 * bmsy, 2 * blim))}
    grid, today = optimal["biomass"].values, models.judged.observe(models.judged.start(1), 0)
    plug_in, estimate = (
        TableRule(np.append(0, grid), np.append(0, optimal["plug_in"])),
        float(today["biomass"][0, 0]),
    )
    top = max(1.8 * float(optimal["target_biomass"].median()), 1.2 * estimate)
    found = find_rules(models, plug_in, search, top=top, stock="fishable", progress=progress)
    rule_set = RuleSet(BUILT_IN_RULES, rules, models, progress, trials)
    rule_set.add(Variants(PLUG_IN, plug_in))
    bayes = rule_set.add(Variants(BAYES, found.bayes))
    optimum = rule_set.add(Variants(OPTIMUM, found.free))
    cautious = rule_set.add(precautionary(models.all_draws, optimum, settings))
    points = ices.reference_points(models.all_draws)
    by_ices = rule_set.add(
        ices.rule(points, settings), tuned={"f": ices.target_f(points), "trigger": points["btrigger"]}
    )
    rule_set.add_tuned(Variants(TUNED, sliding_f), bounds)
    rule_set.add_own()

    stocks = {} if history is None else {"biomass": ("spawning stock", history.totals["ssb"].to_numpy(float))}
    past = Past(float(start.catch), start.interim_catch, stocks)
    options = ices.standard_options(models.all_draws, points)
    default = PRECAUTIONARY if search.cap_risk else BAYES
    result = evaluate_rules(
        models,
        rule_set,
        past,
        default_advice=default,
        fallback=fallback,
        options=options,
        progress=progress,
    )
    result.groups["options"] = ices.with_fishing(result.groups["options"], models.all_draws)
    result.facts["reference_points"] = json.dumps(points)
    others = [rule for rule in result.rules if not rule.swept and rule is not result.advised]
    steady = [rule for rule in (result.advised, *others) if rule.is_yearly_function_of_the_stock]
    result.groups["steady"] = crossings(fishery.central(), steady[:12], settings.max_f)
    if fishery.demand is not None and fishery.discount > 0:
        with suppress(RuleError):  # a rule that reads more than the stock, such as a survey
            calm = run_without_noise(fishery, result.advised, settings.max_f)
            result.facts["pv_profit_without_noise"] = float(calm["pv_profit"])
    result.groups["samples"] = _sample_paths(result.with_paths(result.advised))
    result.facts |= {"estimate": estimate, "estimate_of": "fishable stock"}
    along = {ICES: by_ices, PRECAUTIONARY: cautious}
    result.groups["rules"] = rule_table(
        found, {name: partial(_with_todays_ages, rule, today) for name, rule in along.items()}, estimate
    )

    progress("Measuring what uncertainty costs", 0)
    solved = np.searchsorted(fishery.draws, optimal["draw"].values)
    rows = evenly_spaced(len(solved), len(solved) * -(-REGRET_SIMULATIONS // len(solved)))
    seeing, informed = (
        maker_for(solved[rows], perfect=flag)(settings, models.noise) for flag in (False, True)
    )
    each_optimum = optimal["harvest"].values
    bound = simulate(informed, [Variants(PERFECT, DrawTable(grid, each_optimum[rows]))], paths=False)
    origins = independent(solved[rows])
    result.groups["regret"] = regret(seeing, found.compared(cautious.function), bound, models.risk, origins)
    if search.information:
        tuning = maker_for(positions(total, 1, count))(settings, Noise(seed, "information"))
        result.groups["information"] = value_of_information(
            tuning, seeing, found.free, bound.objective.values[0], origins
        )
    if rule_set.advised(default) is bayes and found.capped is not None:
        result.facts["capped_tac"] = float(found.capped.at(np.array([estimate]))[0])
        result.checks.append(cost_of_the_cap(result.groups["regret"], found, estimate))
    if history is not None and len(history.whole_years(settings.replay_from)) >= FEWEST_YEARS:
        replayed = worth_replaying(rule_set)
        result.groups["replay"] = replay(
            fishery.take(solved),
            history,
            replayed,
            settings,
            models.noise,
            optimal=DrawTable(grid, each_optimum),
        )
    return result.tree()


def _with_todays_ages(rule: Variants, today: Mapping[str, Any], estimates: Array) -> Array:
    """A rule's TACs for stocks of other sizes that have today's mix of ages, with no bound on rises."""
    sizes = estimates / today["biomass"][0, 0]

    def catch_at(F: Any) -> Array:
        rates = np.broadcast_to(F, (1, len(sizes)))[0]
        return sizes * np.array([[today["catch_at"](f)[0, 0] for f in rates]])

    seen = {"biomass": estimates[None], "ssb": today["ssb"][0, 0] * sizes[None], "last_tac": 1e300}
    return rule.function(**rule.inputs(seen | {"catch_at": catch_at}))[0]


def _assessment_error(
    fishery: AgeStructuredFishery, settings: AgeStructuredEvaluation, seed: int
) -> tuple[float, float]:
    """The sd of the log error in the advice year's stock, and its autocorrelation.

    For a Kalman filter in a steady state, the correlation between successive years' errors equals the
    slope of last year's state on this year's in the posterior.
    """
    if not fishery.assessed:
        return float(np.log(fishery.values["start_scale"]).std()), 0.0
    state, _ = past_interim(Dynamics(fishery, 1, Noise(seed, "error")), settings.max_f)
    exposed = fishery.central().selectivity.ravel() @ state.at_age
    before, now, exploitable = (np.log(x[0]) for x in (*state.ssb[-2:], exposed))
    return float(max(now.std(), exploitable.std())), float(np.cov(before, now)[0, 1] / now.var(ddof=1))


def _sample_paths(cube: xr.Dataset) -> xr.Dataset:
    """A few single simulations. They are far apart, because consecutive draws of a chain are alike."""
    paths = cube[[name for name, variable in cube.data_vars.items() if variable.ndim == 3]].isel(
        rule=0, drop=True
    )
    apart = slice(None, None, -(-paths.sizes["draw"] // SAMPLE_PATHS))
    return paths.isel(draw=apart).compute().drop_vars("draw").rename(draw="path")
