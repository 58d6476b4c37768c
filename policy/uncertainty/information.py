"""The value of information: what a manager would gain from knowing one part, or from exact yearly estimates.

A manager who knows a part may adjust the optimal rule h with three levers:

    TAC = h(x) + first · MSY                 in the first year
    TAC = size · stretch · h(x / stretch)    later

A regression on the tuning draws predicts the objective at each setting from that part's values, and the
manager takes the best (Strong, Oakley and Brennan 2014, Medical Decision Making 34: 311–326). The gain over
a manager who must use one setting in all draws is then simulated on other draws. It is a lower bound, since
the manager has only these levers.

The *remainder* is what perfect information adds to the sum of these gains.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.policy.mse.incomes import income_table
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import mean_error
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.rules.rule import Variants
from gadus.policy.uncertainty.parts import parts_of
from gadus.policy.uncertainty.question import Draws, Question
from gadus.policy.uncertainty.regression import Regression
from gadus.policy.uncertainty.shares import REMAINDER

ASSESSMENT, EVERYTHING = "yearly assessment", "everything"
LABELS = {"stock": "today's stock"}
NODES = np.array([-0.8, -0.35, -0.12, 0.0, 0.12, 0.35, 0.8])
"""The settings that are simulated: the logs of `stretch` and `size`, and `first`."""
_GRID = np.array([(stretch, size, 0.0) for stretch in NODES for size in NODES])
_FIRSTS = np.array([(0.0, 0.0, first) for first in NODES])
_BETWEEN = np.array(
    [np.interp(np.linspace(0, 2, 17), range(3), NODES[k : k + 3]) for k in range(len(NODES) - 2)]
)
"""For each three nodes in a row, the settings between them."""
_PARABOLAS = np.array([np.vander(x, 3) @ np.linalg.inv(np.vander(x[::8], 3)) for x in _BETWEEN])
"""The weights of the three nodes in a parabola's value at each of those settings."""


@dataclass(frozen=True, eq=False)
class Adjusted:
    rule: Variants
    first_year: int
    msy: float

    def __call__(self, all_seen: dict[str, Any], stretch: Value, size: Value, first: Value) -> Value:
        if all_seen["year"] == self.first_year:
            return np.maximum(self.rule.function(**self.rule.inputs(all_seen)), 0) + first * self.msy
        stocks = {name: all_seen[name] / stretch for name in {"biomass", "predator_biomass"} & set(all_seen)}
        return size * stretch * self.rule.function(**self.rule.inputs(all_seen | stocks))


def _objectives(model: OperatingModel, rule: Variants, settings: Array) -> Array:
    """Over (variant, draw), from settings over (variant, lever) or (variant, draw, lever)."""
    stretch, size, first = np.moveaxis(settings, -1, 0)
    levers = {"stretch": np.exp(stretch), "size": np.exp(size), "first": first}
    adjusted = Variants("", Adjusted(rule, int(model.years[0]), model.today.msy), levers, others=rule.others)
    return simulate(model, [adjusted], paths=False)["objective"].values


def _peak(surface: Array) -> list[Array]:
    """By draw, the best setting of two levers, from the objective over (draw, node, node)."""
    each, three = np.arange(len(surface))[:, None, None], np.arange(3)
    tie_break = 1e-9 * (np.ptp(surface) or 1)  # in favour of no change
    surface = surface - tie_break * (NODES[:, None] ** 2 + NODES**2)
    best = np.unravel_index(surface.reshape(len(surface), -1).argmax(axis=1), surface.shape[1:])
    row, column = (np.clip(k - 1, 0, len(NODES) - 3) for k in best)
    near = surface[each, row[:, None, None] + three[:, None], column[:, None, None] + three]
    fine = _PARABOLAS[row] @ near @ _PARABOLAS[column].transpose(0, 2, 1)
    down, across = np.unravel_index(fine.reshape(len(fine), -1).argmax(axis=1), fine.shape[1:])
    return [_BETWEEN[row, down], _BETWEEN[column, across]]


def _best(later: Array, first: Array) -> Array:
    """The settings over (draw, lever), from each draw's expected gain at `_GRID` and at `_FIRSTS`."""
    surfaces = later.reshape(-1, len(NODES), len(NODES)), np.repeat(first[..., None], len(NODES), axis=2)
    return np.column_stack([*_peak(surfaces[0]), _peak(surfaces[1])[0]])


def _gains(draws: Draws, rule: Variants) -> list[Array]:
    """Against the rule as it is, over (draw, setting): at `_GRID`, and at `_FIRSTS`."""
    objectives = _objectives(draws.model, rule, np.vstack([_GRID, _FIRSTS]))
    return np.split((objectives - objectives[len(_GRID) // 2]).T, [len(_GRID)], axis=1)


def _without_yearly_error(draws: Draws) -> Draws:
    """The error in today's estimate stays, and so does any in the stock's scale."""
    exact: dict[str, Any] = {"assessment_sd": 0.0, "assessment_rho": 0.0}
    exact |= {"manager": "noisy"} if hasattr(draws.settings, "manager") else {}
    return replace(draws, settings=draws.settings.model_copy(update=exact))


def value_of_information(question: Question, perfect: Array) -> xr.Dataset:
    """`perfect` is the objective of the solved draws under their own rules, which see their true stocks."""
    rule, tuning = question.optimum, question.tuning
    learnt = _gains(tuning, rule)
    choices = {
        name: [Regression(values, gains) for gains in learnt]
        for name, values in parts_of(tuning.system, tuning.model).items()
        if np.ptp(values, axis=0).any()
    }
    usual, if_exact = (
        _best(*(gains.mean(axis=0)[None] for gains in both))
        for both in (learnt, _gains(_without_yearly_error(tuning), rule))
    )

    def outcomes(draws: Draws) -> tuple[Array, Array]:
        """By draw, the objective with no new knowledge, and the gain from each kind of it."""
        parts = parts_of(draws.system, draws.model)
        settings = [usual.repeat(len(draws.positions), 0)]
        settings += [_best(*(fit(parts[name]) for fit in fits)) for name, fits in choices.items()]
        base, *informed = _objectives(draws.model, rule, np.array(settings))
        informed += list(_objectives(_without_yearly_error(draws).model, rule, if_exact))
        return base, np.array(informed) - base

    base, gains = on_solved = outcomes(question.judged)
    if question.solved is not question.judged:
        on_solved = outcomes(question.solved)
    # Measuring only the remainder on the solved draws, which may be few, keeps the whole precise.
    rest = perfect - on_solved[0] - on_solved[1].sum(axis=0)
    errors = [*mean_error(gains, question.judged.origins), mean_error(rest, question.solved.origins)]
    errors.append(np.hypot(errors[-1], mean_error(gains.sum(axis=0), question.judged.origins)))
    if question.solved is question.judged:
        errors[-1] = mean_error(perfect - base, question.judged.origins)
    means, whole = gains.mean(axis=1).clip(min=0), max(float(gains.sum(axis=0).mean() + rest.mean()), 0.0)

    names = [*(LABELS.get(name, name) for name in choices), ASSESSMENT, REMAINDER, EVERYTHING]
    levels = base.mean() + np.array([*means, whole - means.sum(), whole])
    table = income_table(
        question.judged.model, dict(zip(names, levels, strict=True)), errors, base.mean(), "group"
    )
    table["gain"][-2] = table["gain"][-1] - table["gain"][:-2].sum()
    return table
