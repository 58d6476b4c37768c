"""The three operating models behind an advice. They differ in their draws and their noise.

Rules are tuned on one half of the draws and judged on the other, so that tuning cannot make a rule look
better than it is. The precautionary rule is set on all the draws, so that its TAC depends little on the seed.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from gadus.core.noise import Noise
from gadus.policy.mse.draws import MOST_SIMULATIONS, Positions, default_count, every_draw, positions
from gadus.policy.mse.loop import OperatingModel
from gadus.policy.mse.metrics import independent
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.mse.tuning import RiskLimit

TUNING_YEARS = 30
"""Rules are tuned over at least so many years. Over fewer, it would pay to fish the stock down."""

Model = TypeVar("Model", bound=OperatingModel)
ModelMaker = Callable[[Any, Noise], Model]
"""Builds an operating model from the noise and the `[evaluation]` table, which a scenario may change."""


class OperatingModels(Generic[Model]):
    """`judged`, `tuning` and `all_draws`, with the risk limit for judging and for tuning.

    A kind of study supplies `maker_for`, which is given positions among its `total` draws. `tuning_draws` is
    the number of simulations to tune on. `judged_parity` is 1 to judge on the odd draws, and 0 for the even.
    In a study with `refits`, `[evaluation] draws` counts the simulations of `Trials`, and not these.
    """

    def __init__(
        self,
        maker_for: Callable[[Positions], ModelMaker[Model]],
        total: int,
        settings: EvaluationSettings,
        seed: int,
        *,
        tuning_draws: int | None = None,
        judged_parity: int = 1,
        refits: bool = False,
    ) -> None:
        self.settings, self.noise = settings, Noise(seed)
        self.maker_for, self.total, self.judged_parity = maker_for, total, judged_parity
        self.judged_draws = positions(total, judged_parity, None if refits else settings.draws)
        self.origins = independent(self.judged_draws)
        """Equal for simulations that repeat one posterior draw."""
        self.make = maker_for(self.judged_draws)
        self.judged = self.make(settings, self.noise)

        longer = settings.model_copy(update={"years": max(settings.years, TUNING_YEARS)})
        count = tuning_draws or min(default_count((total + judged_parity) // 2), MOST_SIMULATIONS)
        self.tuning_draws = positions(total, 1 - judged_parity, count)
        self.tuning = maker_for(self.tuning_draws)(longer, Noise(seed, "tuning"))
        self.all_draws = maker_for(every_draw(total))(longer, Noise(seed, "precaution"))

        self.risk = RiskLimit.fair(self.judged, settings.risk_limit)
        self.tuning_risk = self.risk.for_tuning(self.tuning)
