"""The three operating models behind an advice. They differ in their draws and their noise.

Rules are tuned on one half of the draws and judged on the other, so that tuning cannot make a rule look
better than it is. Today's estimates and the precautionary rule come from all the draws, so that the TAC
depends little on the seed. `[evaluation] draws` changes only the judging, and so no first TAC.
"""

from typing import Any

from gadus.core.noise import Noise
from gadus.policy.mse.draws import Positions, positions
from gadus.policy.mse.operating_model import OperatingModel, System
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.mse.tuning import RiskLimit

TUNING_YEARS = 30
"""Rules are tuned over at least so many years. Over fewer, it would pay to fish the stock down."""


def for_tuning(settings: EvaluationSettings) -> EvaluationSettings:
    return settings.model_copy(update={"years": max(settings.years, TUNING_YEARS)})


class OperatingModels:
    """`judged`, `tuning` and `all_draws`, with the risk limit for judging and for tuning.

    In a study with `refits`, `[evaluation] draws` counts the simulations of `Trials`, and not these.
    """

    def __init__(
        self, system: System, settings: EvaluationSettings, seed: int, *, refits: bool = False
    ) -> None:
        self.system, self.settings, self.noise = system, settings, Noise(seed)
        self.all_draws = system.all_draws(for_tuning(settings), seed)
        self.today = self.all_draws.today

        usual = positions(len(system), system.judged_parity, None)
        self.judged_draws = positions(len(system), system.judged_parity, None if refits else settings.draws)
        self.origins = system.origins(self.judged_draws)
        """Equal for simulations that repeat one posterior draw."""
        self.judged = self.model(self.judged_draws, settings, self.noise)
        self.risk = usual_risk = RiskLimit.fair(self.judged, settings.risk_limit)
        if len(usual) != len(self.judged_draws):
            usual_risk = RiskLimit.fair(self.model(usual, settings, self.noise), settings.risk_limit)

        self.tuning_draws = positions(len(system), 1 - system.judged_parity, system.tuning_count)
        self.tuning = self.model(self.tuning_draws, for_tuning(settings), Noise(seed, "tuning"))
        self.tuning_risk = usual_risk.for_tuning(self.tuning)

    def model(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        """A further model, which starts from the same estimates."""
        return self.system.model_of(chosen, settings, noise, today=self.today, **options)
