"""What changes if the parameters are taken to be known, at their best estimate.

The manager, the process noise and the assessment error stay as they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from gadus.policy.mse.incomes import gains
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import MONEY, STOCK
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.rules.rule import Variants
from gadus.policy.uncertainty.question import Question

BASES = pd.Index(["best estimate", "posterior"], name="basis", dtype=object)


def cost_of_ignoring(question: Question) -> xr.Dataset:
    """The optimal rule as tuned to the best estimate, and as tuned to the posterior, on the posterior."""
    tuning, judged = question.tuning, question.judged
    naive = question.search(replace(tuning, system=tuning.system.at_best_estimate).model)
    rules = [replace(rule, name=name) for rule, name in zip((naive, question.optimum), BASES, strict=True)]
    cube = simulate(judged.model, rules, paths=False)
    objectives = dict(zip(BASES, cube["objective"].values, strict=True))
    table = gains(judged.model, objectives, over=objectives[BASES[1]], dim="tuned_to", groups=judged.origins)
    risk = RiskLimit.fair(judged.model, judged.settings.risk_limit).prob3(cube).values
    return table.assign(
        prob3=("tuned_to", risk, {"long_name": "Prob3", "units": "1"}),
        tuned_tac=("tuned_to", cube["first_tac"].values[:, 0], {"long_name": "First TAC", "units": STOCK}),
    )


def with_and_without(models: OperatingModels, rules: Sequence[Variants], posterior: xr.Dataset) -> xr.Dataset:
    """Each rule's risk, catch and profit, over (basis, variant). `posterior` is their cube."""
    known = models.system.at_best_estimate.model_of(
        models.judged_draws, models.settings, models.noise, today=models.today
    )

    def figures(cube: xr.Dataset) -> xr.Dataset:
        found = {
            "prob3": (models.risk.prob3(cube), "Prob3", "1"),
            "catch_mean": (cube["mean_catch"].mean("draw"), "Mean catch", STOCK),
        }
        if "pv_profit" in cube:
            low, high = cube["pv_profit"].quantile([0.05, 0.95], "draw")
            for name, values, text in (("low", low, "5%"), ("high", high, "95%")):
                found[f"profit_{name}"] = values, f"Present value of profit, {text}", MONEY
            found["profit_mean"] = cube["pv_profit"].mean("draw"), "Present value of profit, mean", MONEY
        variables = {
            name: ("variant", values.values, {"long_name": text, "units": unit})
            for name, (values, text, unit) in found.items()
        }
        return xr.Dataset(variables, {"variant": cube["rule"].values})

    return xr.concat([figures(simulate(known, rules, paths=False)), figures(posterior)], BASES)
