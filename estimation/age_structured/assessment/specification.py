"""All that defines one assessment, and the yearly totals that follow from its states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.equations import Stock
from gadus.estimation.age_structured.assessment.mode import Mode, find_mode
from gadus.estimation.age_structured.assessment.problem import Curve, Problem, chosen_defaults, problem_of
from gadus.estimation.age_structured.assessment.settings import (
    AgeFitSettings,
    AssessmentSettings,
    SurveySettings,
)
from gadus.estimation.recruitment.graph import cohorts_of, priors_for
from gadus.estimation.recruitment.settings import RecruitmentSettings


@dataclass(frozen=True, eq=False)
class Specification:
    tables: xr.Dataset
    surveys: pd.DataFrame
    settings: AssessmentSettings
    by_survey: Mapping[str, SurveySettings]
    recruitment: RecruitmentSettings
    fit: AgeFitSettings
    f_ages: tuple[int, int]
    average_years: int
    """Future selectivity is the mean over so many of the last years with catches."""
    fishable_age: int = 0

    @property
    def has_curve(self) -> bool:
        """Whether the assessment fits the first recruitment form. It cannot if only some cohorts count."""
        return (
            chosen_defaults(self.settings, self.fit.priors).recruits == "curve"
            and not self.recruitment.cohorts
        )

    @property
    def fits_recruitment(self) -> bool:
        """Whether the curve inside the fit is the one for the future too."""
        return self.has_curve and len(self.recruitment.forms) == 1 and self.recruitment.posterior is None

    def problem(self, curve: Curve | None = None) -> Problem:
        own = self.tables, self.surveys, self.settings, self.by_survey
        return problem_of(*own, priors=self.fit.priors, lag=self.recruitment.lag or 0, curve=curve)

    def mode(self) -> Mode:
        """The likeliest states and parameters.

        The first fit has recruits as a random walk. Its SSB and recruits scale the default priors of any
        recruitment curve, which a second fit includes.
        """
        walk = find_mode(self.problem())
        if not self.has_curve:
            return walk
        table = pd.DataFrame(self.totals(walk.at.stock), self.tables.year.values)
        form = self.recruitment.forms[0]
        cohorts = cohorts_of(table, self.recruitment)
        priors = priors_for(form, cohorts, self.recruitment).items()
        typical = float(np.median(cohorts.S)), float(np.median(table["immature"]))
        curve = Curve(form, {name.removeprefix("recruitment_"): prior for name, prior in priors}, typical)
        return find_mode(self.problem(curve), like=walk)

    def mean_f(self, F: Array) -> Any:
        ages = self.tables.age.values
        return F[..., (ages >= self.f_ages[0]) & (ages <= self.f_ages[1])].mean(axis=-1)

    def totals(self, stock: Stock) -> dict[str, Array]:
        return {
            "ssb": stock.ssb,
            "fbar": self.mean_f(stock.F),
            "recruits": stock.numbers[..., 0],
            "immature": stock.immature,
        }
