"""The operating models behind an advice. They differ in their draws and their noise.

Rules are tuned on one half of the draws and judged on the other, so that tuning cannot make a rule look
better than it is. Today's estimates and the precautionary rule come from all the draws, so that the TAC
depends little on the seed. `[evaluation] draws` changes only the judging, and so no first TAC.
"""

from functools import cached_property
from typing import Any, NamedTuple

from gadus.core.noise import Noise
from gadus.policy.mse.draws import Positions, evenly_spaced, every_draw, positions
from gadus.policy.mse.operating_model import OperatingModel, System
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.mse.tuning import RiskLimit

TUNING_YEARS = 30
"""Rules are tuned over at least so many years. Over fewer, it would pay to fish the stock down."""


def for_tuning(settings: EvaluationSettings) -> EvaluationSettings:
    return settings.model_copy(update={"years": max(settings.years, TUNING_YEARS)})


class Limited(NamedTuple):
    """A model, and the limit on risk for tuning on it."""

    model: OperatingModel
    risk: RiskLimit


class OperatingModels:
    """`judged`, `tuning` and `all_draws`, with the risk limit for judging and for tuning.

    In a study with `refits`, `[evaluation] draws` counts the simulations of `Trials`, and not these.
    `most` replaces the number of simulations in `judged` and `tuning`.
    """

    def __init__(
        self,
        system: System,
        settings: EvaluationSettings,
        seed: int,
        *,
        refits: bool = False,
        most: int | None = None,
    ) -> None:
        self.system, self.settings, self.noise = system, settings, Noise(seed)
        self.all_draws = system.all_draws(for_tuning(settings), seed)
        self.today = self.all_draws.today

        usual = positions(len(system), system.judged_parity, most)
        self.judged_draws = positions(
            len(system), system.judged_parity, most or (None if refits else settings.draws)
        )
        self.origins = system.origins(self.judged_draws)
        """Equal for simulations that repeat one posterior draw."""
        self.judged = self.model(self.judged_draws, settings, self.noise)
        self.risk = usual_risk = RiskLimit.fair(self.judged, settings.risk_limit)
        if len(usual) != len(self.judged_draws):
            usual_risk = RiskLimit.fair(
                self.model(usual, settings, self.noise, money=False), settings.risk_limit
            )

        self.tuning_draws = positions(len(system), 1 - system.judged_parity, most or system.tuning_count)
        self.tuning = self.model(self.tuning_draws, for_tuning(settings), Noise(seed, "tuning"), money=False)
        self.tuning_risk = usual_risk.for_tuning(self.tuning)

    def _with_every_draw(self, most: int) -> OperatingModel:
        chosen, noise = every_draw(len(self.system)), Noise(self.noise.seed, "precaution")
        chosen = chosen[evenly_spaced(len(chosen), min(len(chosen), most))]
        return self.model(chosen, for_tuning(self.settings), noise, money=False)

    @cached_property
    def limited(self) -> Limited:
        """The draws and the noise of `all_draws`, with fleets that may stop. It sets the limit on risk."""
        model = self._with_every_draw(len(self.all_draws.draws))
        return Limited(model, RiskLimit.with_margin(model, self.settings.risk_limit))

    def thinned(self, count: int) -> Limited:
        """At most so many of the simulations of `limited`, with the same room for risk."""
        if count >= len(self.all_draws.draws):
            return self.limited
        model = self._with_every_draw(count)
        return Limited(model, self.limited.risk.moved_to(model))

    def model(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        """A further model, which starts from the same estimates."""
        return self.system.model_of(chosen, settings, noise, today=self.today, **options)
