"""The cost of uncertainty: regret against perfect information, and the value of information.

Objectives are turned into the steady yearly income that has the same value, so that they can be read in
tonnes or money whatever the utility.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.types import Array
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import mean_error
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import KnotRule

STRETCHES = np.exp(np.linspace(-0.6, 0.6, 7))
SIZES = np.exp(np.linspace(-0.9, 0.9, 9))


def logs_where_positive(columns: Iterable[Array]) -> list[Array]:
    return [np.log(column) if (column > 0).all() else column for column in columns]


def gains(
    model: OperatingModel,
    objectives: Mapping[str, Array],
    *,
    over: Array,
    dim: str,
    groups: NDArray[np.int64],
) -> xr.Dataset:
    """Each mean objective as a steady income, and its gain over the objective `over` in the same draws."""
    income, unit, rows = model.steady_income, model.income_unit, []
    for objective in objectives.values():
        mean, error = objective.mean(), float(mean_error(objective - over, groups))
        rows.append(
            (mean, income(mean), income(mean) - income(over.mean()), income(mean) - income(mean - error))
        )
    described = {
        "objective": ("Mean discounted objective", "objective"),
        "income": ("Steady yearly income of the same value", unit),
        "gain": ("Difference in that income", unit),
        "gain_error": ("Monte Carlo error of the difference", unit),
    }
    return xr.Dataset(
        {
            name: (dim, list(column), {"long_name": text, "units": units})
            for (name, (text, units)), column in zip(described.items(), zip(*rows, strict=True), strict=True)
        },
        {dim: list(objectives)},
    )


def _quadratic(numbers: Array, like: Array) -> Array:
    varies = like.std(axis=0) > 1e-9 * (1 + np.abs(like).mean(axis=0))
    z = np.clip((numbers - like.mean(axis=0))[:, varies] / like.std(axis=0)[varies], -3, 3).T
    products = (a * b for a, b in itertools.combinations_with_replacement(z, 2))
    return np.column_stack([np.ones(len(numbers)), *z, *products])


def value_of_information(
    tuning: OperatingModel,
    held_out: OperatingModel,
    knowledge: Callable[[OperatingModel], dict[str, Array]],
    rule: KnotRule,
    perfect: Array,
    groups: NDArray[np.int64],
) -> xr.Dataset:
    """The gain from learning each part, and everything, over the Bayes rule `rule`.

    If one part is known, the rule is chosen among copies of the Bayes rule that are scaled along both axes. A
    regression on the tuning draws predicts the best copy from that part's values. The gain is then measured
    on the `held_out` draws. The choice is limited to those copies, so each gain is a lower bound.
    """
    knots = np.linspace(0, rule.top, len(rule.tacs))
    copies = [size * stretch * rule(knots[None] / stretch)[0] for stretch in STRETCHES for size in SIZES]
    family, middle = [Variants("", rule, {"tacs": np.array(copies)})], len(copies) // 2
    learnt, earned = (simulate(model, family, paths=False).objective.values for model in (tuning, held_out))
    objectives = {}
    for (name, seen), fresh in zip(knowledge(tuning).items(), knowledge(held_out).values(), strict=True):
        design = _quadratic(seen, seen)
        if design.shape[1] > 1:
            normal = design.T @ design + 1e-3 * len(design) * np.eye(design.shape[1])
            weights = np.linalg.solve(normal, design.T @ (learnt - learnt[middle]).T)
            objectives[name] = earned[
                (_quadratic(fresh, seen) @ weights).argmax(axis=1), np.arange(len(fresh))
            ]
    return gains(
        held_out, objectives | {"everything": perfect}, over=earned[middle], dim="group", groups=groups
    )
