"""The advice for two stocks: each one's TAC and risk, and the model that each figure comes from."""

from functools import partial

import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.common.rules import base_summary
from gadus.reports.numbers import amount, number
from gadus.reports.style import with_unit
from gadus.reports.two_stock.figures import advised_prey, name_of


def advice_blocks(evaluation: xr.DataTree) -> list[Block]:
    facts, unit = evaluation.attrs, evaluation.attrs.get("unit", "")
    prey, predator = name_of(evaluation, "prey"), name_of(evaluation, "predator")
    blocks: list[Block] = [
        f"For {facts['advice_year']}, strategy '{facts['advice_rule']}' gives a TAC of "
        f"{amount(facts['advice_tac'], unit)} for {predator} and {amount(facts['advice_prey_tac'], unit)} "
        f"for {prey}. The status and the catch options are those of {predator}."
    ]
    if facts["world"] == "test bed":
        blocks.append(_two_models(evaluation))
    caption = f"The stock and catch of {prey} if the advice is followed. Bands hold the central 50% and 90%."
    alt = "Fan charts of the prey's future stock and catch under the advised strategy."
    fans = Figure("advised-prey", partial(advised_prey, evaluation), caption, alt, 2)
    return [*blocks, _risks(evaluation), fans]


def _two_models(evaluation: xr.DataTree) -> str:
    levels, unit = evaluation["fans"].attrs, evaluation.attrs.get("unit", "")
    return (
        "This report has two models. The status, MSY, MEY and the optimal rules come from the biomass model. "
        "Its Bmsy is a total stock, and its F is the catch over that stock. The catch options, the risks and "
        "the comparison of strategies come from the test bed. Its Bmsy is a spawning stock of "
        f"{amount(levels['bmsy'], unit)}, and its Blim is {amount(levels['blim'], unit)}. Its Fmsy is "
        f"{number(evaluation.attrs['fmsy'], 2)} a year at the most selected age. So the two models give "
        "different values of B/Bmsy and F/Fmsy."
    )


def _risks(evaluation: xr.DataTree) -> Table:
    summary, facts = base_summary(evaluation), evaluation.attrs
    prey, predator = name_of(evaluation, "prey"), name_of(evaluation, "predator")
    means, unit = summary["mean"], facts.get("unit", "")
    risks = {
        f"Predator ({predator}): Prob3": summary["prob3"].values,
        f"Prey ({prey}): years collapsed": means.sel(metric="prey_collapse_share").values,
    }
    tacs = {
        with_unit(f"First {role} TAC", unit): means.sel(metric=metric).values
        for role, metric in {"predator": "first_tac", "prey": "first_prey_tac"}.items()
    }
    names = [name + " (advised)" * (name == facts["advice_variant"]) for name in summary["variant"].values]
    caption = (
        f"The risk to both stocks under each strategy, in the {facts['world']}. Prob3 is the chance that "
        f"{predator} is below Blim in the worst year."
    )
    frame = pd.DataFrame({"Strategy": names} | tacs | risks)
    return Table("risks", frame, caption, percent=list(risks), folded=len(frame) > 30)
