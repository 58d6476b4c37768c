"""From the draws of two stocks to advice: choose a strategy on half of them, and report on the other half."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gadus.models.checks import Check, checks_dataset, read_checks
from gadus.models.errors import InputError
from gadus.models.noise import Noise
from gadus.models.progress import Progress, silent
from gadus.policy.advice import positions
from gadus.policy.evaluation import evaluate_rules
from gadus.policy.loop import simulate
from gadus.policy.pair.settings import PairEvaluation, PairRule, PairScenario
from gadus.policy.pair.strategies import Guarded, stated, with_prey
from gadus.policy.pair.world import Setting, TwoStocks
from gadus.policy.rule_forms import closed, constant_catch, ices
from gadus.policy.rules import Variants
from gadus.policy.tuning import RiskLimit, tune

WorldOf = Callable[[Setting], Callable[[PairEvaluation, Noise], TwoStocks]]

TRIGGERS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 3)
"""The closures that the guarded strategy tries, as shares of Bmsy."""


def _half(setting: Setting, parity: int, wanted: int | None) -> Setting:
    chosen = positions(setting.draws.sizes["draw"], parity, wanted)
    draws = setting.draws.isel(draw=chosen)
    if len(set(chosen)) < len(chosen):
        draws = draws.assign_coords(draw=np.arange(len(chosen)))
    return replace(setting, draws=draws)


def _standard(world: TwoStocks) -> tuple[list[Variants], dict[str, Any]]:
    """The standard strategies, and the forms that a study's own rules may borrow from them."""
    fmsy, bmsy, blim = (float(np.median(world.reference[name])) for name in ("fmsy", "bmsy", "blim"))
    prey, predator = (partial(constant_catch, catch=catch) for catch in world.setting.last_catch)
    sd = world.conditions.assessment_sd
    solved = {"status-quo": predator, "ices": partial(ices, fmsy=fmsy, trigger=bmsy / 2, limit=blim, sd=sd)}
    strategies = [
        with_prey(Variants("closed", closed)),
        with_prey(Variants("status-quo", predator), Variants("status-quo", prey)),
        with_prey(Variants("ices", solved["ices"])),
    ]
    return strategies, solved


def best(world: TwoStocks, strategies: Sequence[Variants], risk: RiskLimit, limit: float) -> int:
    """Which variant has the highest mean objective among those safe for both stocks, or is closest to safe.

    Safe for the prey means collapsed in at most `limit` more of the years than with both fisheries closed.
    """
    cube = simulate(world, [with_prey(Variants("unfished", closed)), *strategies], paths=False)
    collapsed = cube.prey_collapse_share.mean("draw").values
    excess = risk.excess(cube).values + np.maximum(collapsed - collapsed[0] - limit, 0)
    return int(np.lexsort([-cube.objective.mean("draw").values[1:], excess[1:]])[0])


def _guarded(world: TwoStocks, strategy: Variants, risk: RiskLimit, limit: float) -> Variants:
    triggers = np.median(world.reference["bmsy"]) * np.array(TRIGGERS)
    each = replace(
        strategy, name="guarded", function=Guarded(strategy.function), values={"trigger": triggers}
    )
    return replace(each, values={"trigger": triggers[[best(world, [each], risk, limit)]]})


def advise(
    setting: Setting,
    world_of: WorldOf,
    optimal: Sequence[Variants],
    rules: Sequence[PairRule] = (),
    *,
    settings: PairEvaluation,
    scenarios: Sequence[PairScenario] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> xr.DataTree:
    """Judge the standard strategies, the `optimal` ones and a study's `rules`."""
    noise, make_world = Noise(seed), world_of(_half(setting, 1, settings.draws))
    world = make_world(settings, noise)
    tuning = world_of(_half(setting, 0, settings.draws))(settings, Noise(seed, "tuning"))
    progress("Choosing a strategy", 0)
    risk = RiskLimit.fair(world, settings.risk_limit).for_tuning(tuning)
    standard, solved = _standard(world)
    strategies, tuned = [*standard, *optimal], []
    for strategy in (strategy for strategy in optimal if strategy.name == "B1"):
        strategies.append(_guarded(tuning, strategy, risk, settings.risk_limit))
        trigger = strategies[-1].values["trigger"][0]
        finding = f"'guarded' is B1, closed for the predator below a spawning stock of {trigger:.6g}."
        tuned.append(Check("Tuning (guarded)", "pass", finding))
    for rule in rules:
        strategy = stated(rule, solved)
        if rule.tune:
            strategy = tune(tuning, strategy, rule.tune, risk)
            found = ", ".join(f"{name} = {strategy.values[name][0]:.4g}" for name in rule.tune)
            tuned.append(
                Check(f"Tuning ({rule.name})", "pass", f"The rule '{rule.name}' is tuned to {found}.")
            )
        strategies.append(strategy)
    single = [strategy for strategy in strategies if not strategy.swept]
    advice = settings.advice or single[best(tuning, single, risk, settings.risk_limit)].name
    if advice not in (strategy.name for strategy in single):
        raise InputError(f"[evaluation] advice names '{advice}', for which the solver did not converge.")
    tree = evaluate_rules(
        make_world, strategies, settings, advice=advice, noise=noise, scenarios=scenarios, progress=progress
    )
    summary = tree["summary"].to_dataset()
    means = (summary.isel(scenario=0) if scenarios else summary)["mean"]
    advised = next(strategy for strategy in strategies if strategy.name == advice)
    first = simulate(world, [advised], paths=False).first_prey_tac.median()
    collapsed = means.sel(metric="prey_collapse_share")
    share, unfished = float(collapsed.sel(variant=advice)), float(collapsed.sel(variant="closed"))
    safe = share <= unfished + settings.risk_limit
    prey_check = Check(
        "Risk to the prey",
        "pass" if safe else "warn",
        f"Under '{advice}' the prey is collapsed in {share:.0%} of years; unfished, in {unfished:.0%}.",
        "" if safe else "Choose a strategy that takes less of the prey.",
    )
    tree["checks"] = xr.DataTree(checks_dataset([*read_checks(tree), prey_check, *tuned]))
    tree.attrs |= {"advice_prey_tac": float(first), "advice_chosen": int(settings.advice is None)}
    return tree
