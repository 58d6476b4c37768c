"""The groups of evaluation.nc that say what uncertainty does."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gadus.policy.compute import parallel
from gadus.policy.mse.draws import Positions
from gadus.policy.mse.evaluation import Evaluation, shown
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.rules.rule import MONITORED
from gadus.policy.uncertainty.ignoring import cost_of_ignoring, with_and_without
from gadus.policy.uncertainty.information import value_of_information
from gadus.policy.uncertainty.parts import Parts, parts_of
from gadus.policy.uncertainty.question import Draws, Question
from gadus.policy.uncertainty.shares import FEWEST, Outcome, extended, shares_group


@parallel.here()
def analyse(question: Question, result: Evaluation, rule_set: RuleSet) -> dict[str, xr.Dataset]:
    """`shares`, `information`, `ignoring` and `best_estimate`. All use the shortcut approach."""
    solved, models, refitted = question.solved, rule_set.models, rule_set.trials.refitting
    informed = replace(solved, options={**solved.options, "perfect": True}).model
    perfect = simulate(informed, [question.own_rules], paths=False).isel(rule=0)
    groups = {
        "information": value_of_information(question, perfect["objective"].values),
        "ignoring": cost_of_ignoring(question),
    }

    rules = [rule for rule in shown(result.rules) if not rule.needs.intersection(MONITORED)]
    if refitted:
        cube = simulate(models.judged, rules, paths=False)
    else:
        cube = result.cube.isel(scenario=0, drop=True, missing_dims="ignore")
        cube = cube.sel(rule=[label for rule in rules for label in rule.labels])
    groups["best_estimate"] = with_and_without(models, rules, cube)

    judged = replace(question.judged, positions=models.judged_draws)
    (once, parts), (first, known), outcomes = _distinct(judged), _distinct(solved), {}
    if len(first) >= FEWEST:
        outcomes["tac"] = extended(perfect["first_tac"].values[first], known, parts)
    # Rules may be judged in another model than the fit's, such as a test bed. Its results have other parts.
    if result.advised.name in cube["rule"] and models.system is judged.system:
        advised = cube.sel(rule=result.advised.name).isel(draw=once)
        outcomes |= {n: Outcome(advised[n].values) for n in ("mean_catch", "pv_profit") if n in advised}
    if len(once) >= FEWEST:
        parameters = {name: x[once] for name, x in judged.system.parameters(judged.model).items()}
        groups["shares"] = shares_group(outcomes, parts, parameters)
    return groups


def _distinct(draws: Draws) -> tuple[Positions, Parts]:
    """The first simulation of each posterior draw, and its parts."""
    once = np.unique(draws.origins, return_index=True)[1]
    return once, {name: values[once] for name, values in parts_of(draws.system, draws.model).items()}
