"""What a kind of study gives to the analysis of its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gadus.core.noise import Noise
from gadus.policy.mse.draws import Positions
from gadus.policy.mse.operating_model import OperatingModel, System
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.rules.rule import Variants


@dataclass(frozen=True, eq=False)
class Draws:
    """Some simulations. `options` are those of `System.model_of`."""

    system: System
    positions: Positions
    settings: EvaluationSettings
    noise: Noise
    options: Mapping[str, Any]

    @cached_property
    def model(self) -> OperatingModel:
        return self.system.model_of(self.positions, self.settings, self.noise, money=False, **self.options)

    @property
    def origins(self) -> Positions:
        return self.system.origins(self.positions)


@dataclass(frozen=True, eq=False)
class Question:
    """The three sets of draws have one horizon."""

    tuning: Draws
    judged: Draws
    solved: Draws
    """Those that have an optimal rule of their own."""
    own_rules: Variants
    """Each of those rules, for its draw."""
    optimum: Variants
    """The rule that does best over the posterior, with no limit."""
    search: Callable[[OperatingModel], Variants]
    """The search for `optimum` on the tuning draws, in another model."""
