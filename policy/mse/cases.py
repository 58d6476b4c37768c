"""The default advice under other prices, costs and discount rates. The rules are tuned again for each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from gadus.policy.mse.evaluation import first_tac
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import MONEY, STOCK, summarise
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.operating_model import System
from gadus.policy.mse.settings import EvaluationSettings, Scenario
from gadus.policy.rules.rule import Variants

AS_STUDIED = "As in the study"
ECONOMIC_KEYS = frozenset({"price_factor", "cost_factor", "discount"})


class Case(NamedTuple):
    system: System
    settings: EvaluationSettings


def economic_cases(
    system: System, settings: EvaluationSettings, scenarios: Sequence[Scenario], discounts: Sequence[float]
) -> dict[str, Case]:
    """The scenarios that change price, cost or the discount rate, and each of these further rates."""
    chosen = {f"Scenario: {one.name}": one for one in scenarios if one.model_fields_set & ECONOMIC_KEYS}
    chosen |= {f"discount = {rate:.10g}": Scenario(name="rate", discount=rate) for rate in discounts}
    return {name: Case(system, settings.under(scenario)) for name, scenario in chosen.items()}


def case_row(models: OperatingModels, optimum: Variants, rule: Any) -> dict[str, Any]:
    """`rule` is the precautionary rule that was tuned on these models."""
    means = summarise(simulate(models.judged, [rule], paths=False))["mean"].isel(rule=0).to_series()
    row = {"case_tac": means["first_tac"], "case_held_by": rule.function.held_by(models.judged)}
    row |= {"case_optimum": first_tac(models.judged, optimum), "case_catch": means["mean_catch"]}
    return row | ({"case_profit": means["pv_profit"]} if "pv_profit" in means else {})


def cases_group(rows: Mapping[str, Mapping[str, Any]]) -> xr.Dataset:
    labels = {
        "case_tac": ("TAC under the precautionary rule", STOCK),
        "case_held_by": ("What sets that TAC", "1"),
        "case_optimum": ("TAC under the pure optimum", STOCK),
        "case_catch": ("Mean catch under the precautionary rule", STOCK),
        "case_profit": ("Present value of profit under the precautionary rule", MONEY),
    }
    variables = {
        name: ("case", [row[name] for row in rows.values()], {"long_name": text, "units": unit})
        for name, (text, unit) in labels.items()
        if name in rows[AS_STUDIED]
    }
    return xr.Dataset(variables, {"case": list(rows)})
