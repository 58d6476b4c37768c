"""The two other species.

The prey is one cohort, fished down to an escapement in a season that spans the new year. What is left on
1 January feeds the stock. The bycatch species is fished so as to hold its biomass where it began.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gadus.core.forms import Value
from gadus.models.age_structured import bycatch_stock, prey_stock
from gadus.policy.age_structured.fishery import TRACE

Values = Mapping[str, Value]


class Season(NamedTuple):
    stock: Value
    early: Value
    """The catch before the new year."""
    late: Value


def prey_season(values: Values, recruits: Value, S: Value) -> Season:
    stock = prey_stock(recruits, S, values["prey_predation"])
    tac = np.maximum(stock - values["prey_escapement"], 0.0)
    early = values["prey_early_share"] * tac
    return Season(stock, early, tac - early)


def bycatch_year(values: Values, B: Value, J: Value) -> tuple[Value, Value]:
    """The catch, and the stock that it leaves for next year."""
    coefficients = (values[f"bycatch_{name}"] for name in ("survival", "recruits", "predation"))
    unfished, aim = bycatch_stock(B, 0.0, J, *coefficients), values["bycatch_biomass"]
    catch = np.maximum(unfished - aim, 0.0)
    return catch, np.maximum(unfished - catch, TRACE * aim)
