"""The two other species.

The prey is one cohort, fished down to an escapement in a season that spans the new year. What is left on
1 January feeds the stock. The bycatch species is fished so as to hold its biomass where it began.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gadus.core.forms import Value
from gadus.models.age_structured import bycatch_stock, prey_stock
from gadus.models.economics import log_mean
from gadus.policy.age_structured.fishery import MOST_IMMATURE, MOST_SPAWNERS, TRACE

Values = Mapping[str, Value]


class PreySeason(NamedTuple):
    stock: Value
    early: Value
    """The catch before the new year."""
    late: Value

    @property
    def mean(self) -> Value:
        return log_mean(self.stock, self.stock - self.early - self.late)


def _within_the_data(predator: Value, predation: Value, most: Value) -> Value:
    """A negative predation, by which more predators give more prey, is not carried beyond the stocks seen."""
    return predator if most is None else np.minimum(predator, np.where(predation < 0, most, np.inf))


def prey_season(values: Values, recruits: Value, S: Value) -> PreySeason:
    S = _within_the_data(S, values["prey_predation"], values.get(MOST_SPAWNERS))
    stock = prey_stock(recruits, S, values["prey_predation"])
    tac = np.maximum(stock - values["prey_escapement"], 0.0)
    early = values["prey_early_share"] * tac
    return PreySeason(stock, early, tac - early)


def bycatch_year(values: Values, B: Value, J: Value) -> tuple[Value, Value]:
    """The catch, and the stock that it leaves for next year."""
    J = _within_the_data(J, values["bycatch_predation"], values.get(MOST_IMMATURE))
    coefficients = (values[f"bycatch_{name}"] for name in ("survival", "recruits", "predation"))
    unfished, aim = bycatch_stock(B, 0.0, J, *coefficients), values["bycatch_biomass"]
    catch = np.maximum(unfished - aim, 0.0)
    return catch, np.maximum(unfished - catch, TRACE * aim)
