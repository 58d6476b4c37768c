"""The advised rule beside the best simple rules that meet the same limits, on fresh noise."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gadus.policy.mse.incomes import gains
from gadus.policy.mse.limits import Limits
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.models import for_tuning
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.rules.rule import CLOSED, PRECAUTIONARY

GOOD_ENOUGH = 0.97
"""The least share of the best simple rule's gain over a closed fishery that the default advice must have."""
ADVICE = "the advice"
_VALUES = {
    "f": ("F", "1/year"),
    "closure": ("Stock below which there is no catch", STOCK),
    "full": ("Stock from which F is at its full value", STOCK),
    "most": ("Largest TAC", STOCK),
}


def rivals(limits: Limits, rule_set: RuleSet) -> xr.Dataset:
    """Over `rival`, with the advice first. The attribute `ratio` is its gain over that of the best of them.

    `highest_ratio` adds two Monte Carlo errors. Both are 1 if no simple rule gains anything.
    """
    models, advised = rule_set.models, replace(rule_set.advised(), name=ADVICE)
    simple = limits.simple_rules(rule_set.built_in[PRECAUTIONARY])
    model = models.model(models.judged_draws, for_tuning(models.settings), models.noise, money=False)
    rules = [advised, *simple, replace(rule_set.built_in[CLOSED], name=CLOSED)]
    cube = simulate(
        rule_set.trials.monitored(model, models.judged_draws, models.noise, rules), rules, paths=False
    )
    objectives = dict(zip(cube["rule"].values.tolist(), cube["objective"].values, strict=True))
    table = gains(model, objectives, over=objectives[ADVICE], dim="rival", groups=models.origins)
    closed, table = float(table["income"][-1]), table.isel(rival=slice(-1))
    judged = cube.isel(rule=slice(-1), year=slice(models.settings.years))
    table["prob3"] = "rival", models.risk.prob3(judged).values, {"long_name": "Prob3", "units": "1"}
    table["rival_tac"] = "rival", judged["first_tac"].values[:, 0], {"long_name": "First TAC", "units": STOCK}
    for name, (text, unit) in _VALUES.items():
        values = np.array([np.nan, *(getattr(rule.function, name) for rule in simple)])
        table[f"rival_{name}"] = (
            "rival",
            np.where(np.isfinite(values), values, np.nan),
            {"long_name": text, "units": unit},
        )

    best = table.isel(rival=1 + int(table["income"].values[1:].argmax()))
    most, own = float(best["income"]) - closed, float(table["income"][0]) - closed
    ratios = (own / most, (own + 2 * float(best["gain_error"])) / most) if most > 0 else (1.0, 1.0)
    table["gain"].attrs["long_name"] = "Income against that of the advice"
    return table.assign_attrs(ratio=ratios[0], highest_ratio=ratios[1], best=best["rival"].item())
