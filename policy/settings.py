"""The `[policy]` table: what a fishery maximises, and how its optimal rule is solved."""

import inspect
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator

from gadus.core.errors import InputError, unknown
from gadus.core.settings import Settings
from gadus.models.economics import OBJECTIVES
from gadus.policy.rules.rule import as_numbers

ANNUAL_RATE = 0.9
CONTINUOUS_RATE = 3.0


def _listed(given: Any) -> list[float]:
    numbers = as_numbers(given)
    return numbers if isinstance(numbers, list) else [numbers]


Values = Annotated[list[float], BeforeValidator(_listed)]


class PolicySettings(Settings):
    objective: Any = None
    """What is maximised: `"yield"`, `"revenue"`, `"profit"`, `"value-added"` or `"surplus"`, or in Python a
    function of (h, x). Default: profit with demand and cost, revenue with demand alone, else yield."""
    sigma: NonNegativeFloat | None = None
    """Aversion to swings in income: the σ of CRRA utility. Default: 0.5 for yield, else 0."""
    share: float = Field(1.0, gt=0, le=1)
    """The share of the catch that is taken by the fleet whose profit counts."""
    factor_share: float | None = Field(None, ge=0, le=1)
    """The share of cost that pays labour and capital, and so counts as value added."""
    discount: Annotated[list[NonNegativeFloat], BeforeValidator(_listed)] = Field(
        default_factory=lambda: [0.05]
    )
    """Continuous yearly discount rates, 0 included. A list becomes a dimension, and its first value gives the
    advice."""
    time: Literal["annual", "continuous"] = "annual"
    """The time step of each draw's optimal rule. The advice is always solved in annual steps."""
    noise: bool = True
    """Whether the rule is solved under the draw's process noise."""
    max_rate: PositiveFloat | None = None
    """The cap on catch over stock in the optimal rule.
    Default: 0.9 in annual steps, and 3 a year in continuous time."""
    draws: int | None = Field(None, ge=2)
    """Thin the posterior to so many draws, for this stage and the evaluation. Default: all."""
    nodes: int | None = Field(None, ge=32, le=5000)
    """Points on the `biomass` grid. Default: 200; 1,000 for 50 draws or fewer."""
    sweep: dict[str, Values] = Field(default_factory=dict)
    """Values for a parameter, or multipliers for `<parameter>_factor`. Each key becomes a dimension."""

    @field_validator("objective")
    @classmethod
    def _known(cls, objective: Any) -> Any:
        if objective is not None and not inspect.isfunction(objective) and objective not in OBJECTIVES:
            raise unknown("objective", str(objective), OBJECTIVES)
        return objective

    @property
    def rate_limit(self) -> float:
        return rate_limit(self.time, self.max_rate)


def rate_limit(time: str, max_rate: float | None) -> float:
    """The cap on catch over stock in an optimal rule: `max_rate`, or the default for this kind of time."""
    if time == "annual" and (max_rate or 0) >= 1:
        raise InputError("[policy] max_rate must be below 1 in annual steps.")
    return max_rate or (ANNUAL_RATE if time == "annual" else CONTINUOUS_RATE)


def swept_parameter(key: str, parameters: Sequence[str]) -> str:
    """The parameter that a key of `[policy] sweep` changes. The key is its name, or `<name>_factor`."""
    name = key if key in parameters else key.removesuffix("_factor")
    if name not in parameters:
        factors = (f"{name}_factor" for name in parameters)
        raise unknown("parameter in [policy] sweep", key, [*parameters, *factors])
    return name


def choose_objective(policy: PolicySettings, *, demand: bool, cost: bool) -> tuple[Any, float]:
    """The objective and its σ, with the defaults filled in. A price is never invented."""
    objective = policy.objective or ("profit" if demand and cost else "revenue" if demand else "yield")
    if objective in OBJECTIVES[1:] and not demand:
        raise InputError(f"[policy] objective '{objective}' needs prices: add a [demand] table.")
    if objective == "value-added" and policy.factor_share is None:
        raise InputError(
            "[policy] objective 'value-added' needs factor_share, the share of cost that "
            "pays labour and capital."
        )
    return objective, (0.5 if objective == "yield" else 0.0) if policy.sigma is None else policy.sigma
