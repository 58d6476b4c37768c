"""Advice for one stock in a biomass model: its built-in rules, and the results that only it has."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.policy.biomass.assessment import assessment_today
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.operating_model import BiomassModel, after_interim_year
from gadus.policy.biomass.past import replay
from gadus.policy.biomass.settings import BUILT_IN_RULES, BiomassEvaluation
from gadus.policy.biomass.solved_rules import IcesRule, PlugInRule
from gadus.policy.mse.draws import Positions, take
from gadus.policy.mse.evaluation import Past, evaluate_rules
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.information import value_of_information
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.models import ModelMaker, OperatingModels
from gadus.policy.mse.past import worth_replaying
from gadus.policy.mse.precaution import precautionary
from gadus.policy.mse.procedure import Procedure
from gadus.policy.mse.rule_comparison import cost_of_the_cap, find_rules, regret, rule_table
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import BayesSettings, Scenario, refits
from gadus.policy.mse.trials import Trials
from gadus.policy.rules.rule import (
    BAYES,
    ICES,
    OPTIMUM,
    PERFECT,
    PLUG_IN,
    PRECAUTIONARY,
    Rule,
    Variants,
)
from gadus.policy.rules.tables import DrawTable


def _part(fishery: Fishery, chosen: Positions) -> Fishery:
    return replace(fishery, draws=take(fishery.draws, chosen))


def _table(optimal: xr.DataArray, chosen: Positions) -> DrawTable:
    # A draw on which the solver failed stays in every simulation. Only its own optimum is then unknown.
    return DrawTable(optimal.biomass.values, optimal.fillna(0).values[chosen])


def makers(
    fishery: Fishery, settings: BiomassEvaluation, seed: int, values: xr.DataArray | None = None
) -> tuple[Fishery, Callable[..., ModelMaker[BiomassModel]]]:
    """The draws in the advice year, and their operating models. `values` are of the stock left at the end."""
    if settings.interim_catch is not None:
        fishery = after_interim_year(fishery, settings.interim_catch, settings, Noise(seed))
    today = assessment_today(fishery)

    def maker_for(chosen: Positions, *, perfect: bool = False) -> ModelMaker[BiomassModel]:
        terminal = None if values is None else _table(values, chosen)
        return partial(BiomassModel, _part(fishery, chosen), today=today, terminal=terminal, perfect=perfect)

    return fishery, maker_for


def advise(
    fishery: Fishery,
    optimal: xr.Dataset,
    rules: Sequence[Rule] = (),
    *,
    settings: BiomassEvaluation,
    search: BayesSettings,
    scenarios: Sequence[Scenario] = (),
    fallback: Fallback | None = None,
    procedure: Procedure | None = None,
    unfinished: Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> xr.DataTree:
    """Judge the built-in rules and `rules`. `optimal` holds each draw's annual rule, over (draw, biomass).

    `fallback` is given if the fit is rejected. To the groups of `evaluate_rules` this adds `rules`,
    `regret`, `information` and `replay`.
    """
    history, has_data = fishery, fishery.draws.sizes["year"] > 2
    fishery, maker_for = makers(fishery, settings, seed, optimal["value"])
    today = assessment_today(fishery)
    models = OperatingModels(maker_for, len(fishery), settings, seed, refits=refits(settings, scenarios))
    trials = Trials(models, scenarios, procedure, folder=unfinished, progress=progress)
    plug_in, ices = PlugInRule(fishery), IcesRule(fishery)
    top = 1.1 * float(np.median(models.tuning.fishery["K"]))
    found = find_rules(models, plug_in.table(fishery.policy.discount[0]), search, top=top, progress=progress)
    rule_set = RuleSet(BUILT_IN_RULES, rules, models, progress, trials)
    rule_set.add(Variants(ICES, ices))
    rule_set.add(Variants(PLUG_IN, plug_in))
    bayes = rule_set.add(Variants(BAYES, found.bayes))
    optimum = rule_set.add(Variants(OPTIMUM, found.free))
    cautious = rule_set.add(precautionary(models.all_draws, optimum, settings)).function
    rule_set.add_own()

    stocks = {"biomass": ("stock", history.draws["biomass"].median("draw").values)} if has_data else {}
    past = Past(float(history.draws["catch"].isel(year=-2).median()), settings.interim_catch, stocks)
    default = PRECAUTIONARY if search.cap_risk else BAYES
    result = evaluate_rules(
        models,
        rule_set,
        past,
        default_advice=default,
        fallback=fallback,
        progress=progress,
    )
    estimate, groups = float(today[0]), result.groups
    result.facts |= {"estimate": estimate, "stock_label": "Stock"}

    progress("Measuring what uncertainty costs", 0)
    each_optimum = _table(optimal["harvest"], models.judged_draws)
    informed = maker_for(models.judged_draws, perfect=True)(settings, models.noise)
    bound = simulate(informed, [Variants(PERFECT, each_optimum)], paths=False)
    groups["regret"] = regret(models.judged, found.compared(cautious), bound, models.risk, models.origins)
    others = {
        ICES: lambda x: ices(x[None])[0],
        PRECAUTIONARY: lambda x: cautious(x[None], x[None], 1e300, x.__mul__)[0],
    }
    groups["rules"] = rule_table(found, others, estimate)
    if search.information:
        perfect = bound.objective.values[0]
        groups["information"] = value_of_information(
            models.tuning, models.judged, found.free, perfect, models.origins
        )
    if rule_set.advised(default) is bayes and found.capped is not None:
        result.facts["capped_tac"] = float(found.capped.at(today[:1])[0])
        result.checks.append(cost_of_the_cap(groups["regret"], found, estimate))
    if has_data:
        replayed = worth_replaying(rule_set)
        judged_history = _part(history, models.judged_draws)
        groups["replay"] = replay(judged_history, replayed, settings, models.noise, optimal=each_optimum)
    return result.tree()
