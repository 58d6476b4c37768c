"""A rule in the closed loop with no noise and no errors, as the optimal paths are."""

from dataclasses import replace

import xarray as xr

from gadus.core.noise import Noise
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.operating_model import AgeStructuredModel
from gadus.policy.age_structured.paths import LAST_YEARS
from gadus.policy.age_structured.settings import AgeStructuredEvaluation
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Variants

YEARS = 60
"""Enough for a stock to settle. Present values go on from there for ever, if there is a discount."""


def model_without_noise(fishery: AgeStructuredFishery, years: int, ceiling: float) -> AgeStructuredModel:
    """Recruitment is at its median, the prey has no cycle, and the stock is assessed without error."""
    noisy, stock = ("_sd", "_sd_at_age", "_amplitude"), fishery.stock
    values = {name: 0 * value if name.endswith(noisy) else value for name, value in fishery.values.items()}
    stock = replace(stock, start=replace(stock.start, recruits_sd=0.0))
    settings = AgeStructuredEvaluation(
        years=years, assessment_sd=0, assessment_rho=0, max_f=ceiling, long_run_years=LAST_YEARS
    )
    fishery = replace(fishery, stock=stock, values=values, deviation_year=None)
    return AgeStructuredModel(fishery, settings, Noise(0))


def run_without_noise(fishery: AgeStructuredFishery, rule: Variants, ceiling: float) -> xr.Dataset:
    """The paths and metrics of a rule with one variant, at the median parameters."""
    model = model_without_noise(fishery.central(), YEARS, ceiling)
    return simulate(model, [rule]).isel(rule=0, draw=0, drop=True).compute()
