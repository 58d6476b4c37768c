"""The study of one stock in a biomass model."""

from typing import Self

from pydantic import Field, model_validator

from gadus.core.errors import InputError
from gadus.data.draws import DrawsKey
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.economics.settings import CostSettings, DemandSettings, RecursiveSettings
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.pipeline.kind import Study
from gadus.policy.biomass.settings import BUILT_IN_RULES, BiomassEvaluation, BiomassScenario
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.mse.validation import check_names
from gadus.policy.rules.rule import Rule
from gadus.policy.settings import PolicySettings
from gadus.studies.sources import DataSettings, Start


class BiomassStudy(Study):
    data: DataSettings | None = None
    """The stock's catches and indices, and how to read them."""
    start: Start | None = None
    """Today's stock, for a study without data."""
    posterior: DrawsKey = None
    """Draws to use in place of a fit: a file, or in Python any set of draws. They may be of growth, and of
    any part that has this key too."""
    growth: GrowthSettings = Field(default_factory=GrowthSettings)
    """The surplus production model and its priors."""
    demand: DemandSettings | None = None
    """Price as a function of the catch."""
    cost: CostSettings | None = None
    """Cost as a function of the catch and the stock."""
    recursive: RecursiveSettings | None = None
    """Fits the recursive TAC rule to past management. It does not change the advice."""
    recruitment: RecruitmentSettings | None = None
    """Fits a stock-recruitment curve. In this kind of study it does not change the advice."""
    fit: FitSettings = Field(default_factory=FitSettings)
    """How the posterior is sampled."""
    policy: PolicySettings = Field(default_factory=PolicySettings)
    """The objective, and how the optimal rules are solved."""
    bayes: BayesSettings = Field(default_factory=BayesSettings)
    """How the Bayes rule is tuned."""
    evaluation: BiomassEvaluation = Field(default_factory=BiomassEvaluation)
    """The management strategy evaluation, and the limits on the advice."""
    rules: list[Rule] = Field(default_factory=list)
    """Your own harvest control rules, to test beside the built-in ones."""
    scenarios: list[BiomassScenario] = Field(default_factory=list)
    """Other conditions or operating models under which the rules are tested."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.data is not None and self.start is not None:
            raise InputError("[start] is for a study without [data]; with data, the fit gives today's stock.")
        check_names(BUILT_IN_RULES, self.rules, self.scenarios, self.evaluation.advice)
        if self.posterior is not None and self.data is None:
            raise InputError("posterior needs the [data] that it was fitted to.")
        return self
