"""The advice sheet: what follows the cards on the first two printed pages.

A kind of study gives its standard graphs and reference points, in a section with the title `SHEET`. The catch
options and the money are added here. A rejected fit has none of these on its sheet, which shows the data.
"""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gadus.reports.blocks import SHEET, Block, Figure, Section, Stages
from gadus.reports.common.catch_options import options_table
from gadus.reports.common.inputs import input_blocks
from gadus.reports.common.rules import base_summary, standard_rules
from gadus.reports.numbers import amount, listed, number

REJECTED = "Estimates of the rejected fit"


def _money(evaluation: xr.DataTree) -> list[Block]:
    """What the advice is expected to earn, if the study has prices."""
    summary, facts = base_summary(evaluation), evaluation.attrs
    earned = next((name for name in ("profit", "revenue") if f"pv_{name}" in summary["metric"]), None)
    if earned is None:
        return []
    values, years = summary.sel(metric=f"pv_{earned}"), evaluation["fans"].dataset["year"].values
    advised = values.sel(variant=facts["advice_variant"])
    others = {"status-quo": "if the catch stayed as it is", "optimum": "under the pure optimum"}
    beside = [
        f"{number(float(values['mean'].sel(variant=name)))} {text}"
        for name, text in standard_rules(evaluation, others).items()
        if name != facts["advice_variant"]
    ]
    whose = " of all the study's fisheries" * ("prey_catch" in evaluation["fans"])
    mean, low = float(advised["mean"]), float(advised["low"])
    spread = f", with a 5% chance of less than {number(low)}" * (number(low) != number(mean))
    unit = facts.get("money_unit", "")  # not stored in format 1
    unit = unit if facts.get("money_stated", 1) else f"(in units of {unit})"
    # For a stock by age, the long-run income goes on for ever, if it is discounted.
    discount = np.ravel(tomllib.loads(facts["study"])["policy"]["discount"])[0]
    until = "on" if facts["model"] == "age-structured" and discount > 0 else f"to {years[-1]}"
    return [
        f"Money. If the rule is followed from {years[0]} {until}, the expected present value of the "
        f"{earned}{whose} is {amount(mean, unit)}{spread}." + f" It is {listed(beside)}." * bool(beside)
    ]


def sheet_sections(stages: Stages, summary: Mapping[str, Any], own: Sequence[Block]) -> list[Section]:
    """The sheet, and a section for anything that must not be on it. `own` are the kind's blocks."""
    blocks = list(own)
    if "evaluation" in stages:
        blocks += [options_table(stages["evaluation"]), *_money(stages["evaluation"])]
    if summary["verdict"] != "reject":
        return [Section(SHEET, blocks)]
    data = [one for one in input_blocks(stages["fit"]) if isinstance(one, Figure)]
    text = (
        "The fit is rejected, so this sheet has no estimates of the stock, reference points or catch "
        f"options. They are kept in the section '{REJECTED}', to show what went wrong."
    )
    return [Section(SHEET, [*data, text]), Section(REJECTED, blocks)]
