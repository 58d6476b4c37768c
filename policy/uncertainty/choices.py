"""The precautionary TAC under other choices of data, form and priors.

The advised rule keeps its shape. For each choice, a short search rescales the optimum and moves F to the
limits. The study itself gets the same search, and the difference between their first TACs is added to the TAC
of the full search, so that most of a short search's own error cancels.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.policy.mse.cases import AS_STUDIED, Case
from gadus.policy.mse.metrics import STOCK

SIMULATIONS = 400
"""On which the optimum is rescaled."""
NOTABLE = 0.1
"""A choice is a warning if it moves the TAC by this share: of the TAC, or of a fifth of MSY if more."""


class Choice(NamedTuple):
    name: str
    """It completes the sentence "With ..., the TAC would be"."""
    case: Case | None
    """None if its fit failed."""
    method: str


def choices_group(
    choices: Iterable[Choice], short_tac: Callable[[Case], float], tac: float
) -> xr.Dataset | None:
    """The first of the `choices` is the study itself, and `tac` is from its full search."""
    own, *others = choices
    if not others or own.case is None:
        return None
    base = short_tac(own.case)
    tacs = [tac, *(max(tac + short_tac(case) - base, 0.0) if case else np.nan for _, case, _ in others)]
    variables = {
        "choice_tac": (tacs, "TAC under the precautionary rule", STOCK),
        "choice_method": ([one.method for one in (own, *others)], "Where its draws come from", "1"),
    }
    return xr.Dataset(
        {
            name: ("choice", x, {"long_name": text, "units": unit})
            for name, (x, text, unit) in variables.items()
        },
        {"choice": [AS_STUDIED, *(other.name for other in others)]},
    )


def choices_check(group: xr.Dataset, msy: float) -> Check:
    tacs = group["choice_tac"].to_series().dropna()
    tac = tacs.pop(AS_STUDIED)
    changes = (tacs - tac) / max(tac, msy / 5)
    notable = changes[changes.abs() >= NOTABLE].sort_values(key=abs, ascending=False)
    finding = f"No other choice of years, form or priors that was tried moves the TAC by {NOTABLE:.0%}."
    if len(notable):
        each = "; ".join(f"{_amount(tacs[name])} with {name}" for name in notable.index[:3])
        finding = f"The choice of model matters: the precautionary TAC of {_amount(tac)} would be {each}."
    remedy = "Run the study with each of these, and say why yours was chosen."
    return Check("Choices of model", "warn" if len(notable) else "pass", finding, remedy)


def _amount(tac: float) -> str:
    return f"{float(f'{tac:.3g}'):,.12g}"
