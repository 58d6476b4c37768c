"""The evidence of the assessment at age."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES, flat_values
from gadus.estimation.age_structured.assessment import equations, fit
from gadus.estimation.age_structured.assessment.diagnostics import FEWEST_YEARS
from gadus.estimation.age_structured.assessment.fast import fast_model
from gadus.estimation.age_structured.assessment.mode import Linearised, Mode, find_mode
from gadus.estimation.age_structured.assessment.problem import Problem
from gadus.estimation.age_structured.assessment.specification import Specification
from gadus.estimation.common.evidence import Evidence, Forecast, NormalErrors, along_observations, prior_terms
from gadus.estimation.sampling.sampler import sample


@dataclass(frozen=True, eq=False)
class AssessmentEvidence(Evidence):
    left_out = (
        "One catch or survey value, at one age in one year. Its cohort's other values stay in, the later "
        "ones too, so this tests how well the model fills a gap and not how well it forecasts."
    )

    specification: Specification

    @cached_property
    def mode(self) -> Mode:
        return self.specification.mode()

    @property
    def problem(self) -> Problem:
        return self.mode.problem

    def model(self) -> Any:
        from gadus.estimation.age_structured.assessment.plain import plain_model

        return plain_model(self.specification, self.mode)

    def observed(self) -> xr.DataArray:
        seen = self.problem.observations
        about = {"fleet": seen["fleet"].replace("", "catch"), "of_year": seen["year"], "of_age": seen["age"]}
        return along_observations("log_observation", self.problem.data["observed"], **about)

    def sample(self, **run: Any) -> xr.DataTree:
        return sample(fast_model(self.mode), self.specification.fit, part="assessment", **run)

    def posterior(self, sampled: xr.Dataset) -> xr.Dataset:
        totals = self.specification.totals(fit.stock_in(sampled, self.problem, slice(None)))
        shape = sampled["parameters"].shape[:2]
        by_year = {name: ((*SAMPLES, "year"), x.reshape(*shape, -1)) for name, x in totals.items()}
        parameters = fit.named_parameters(sampled, self.problem, curve=self.problem.curve is not None)
        return parameters.assign(by_year).assign_coords(year=sampled["year"])

    def errors(self, sampled: xr.Dataset) -> NormalErrors:
        problem, theta = self.problem, flat_values(sampled["parameters"])
        stocks = zip(*fit.stock_in(sampled, problem, slice(None)), strict=True)
        each = [
            equations.observation_errors(equations.Stock(*stock), own, problem.observation_data)
            for stock, own in zip(stocks, theta, strict=True)
        ]
        return NormalErrors(*np.stack(each, axis=1))

    def log_prior(self, sampled: xr.Dataset) -> Mapping[str, Any]:
        priors = self.problem.parameters.by_name
        return prior_terms(priors, dict(zip(priors, fit.by_parameter(sampled, self.problem), strict=True)))

    def forecasts(self, years: int, **run: Any) -> Iterator[Forecast]:
        """By the Laplace approximation, at the likeliest parameters of the years before."""
        problem, earlier = self.problem, self.mode
        seen = problem.observations["year"]
        for year in np.unique(seen)[FEWEST_YEARS:][::-1][:years]:
            earlier = find_mode(problem.keeping(seen < year), like=earlier)
            with_it, without = (
                Linearised(problem.keeping(kept), self.mode.at.states, earlier.at.u).solve(earlier.at.u).cost
                for kept in (seen <= year, seen < year)
            )
            score = without - with_it - (seen == year).sum() * np.log(2 * np.pi) / 2
            yield Forecast(int(year), float(score), earlier.settled)
