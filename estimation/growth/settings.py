"""The `[growth]` and `[fit]` tables of a study."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part, Prior, _parameter, central_90
from gadus.core.settings import Settings
from gadus.estimation.growth.life_history import Resilience
from gadus.models.growth import GROWTH

RESULT_NAMES = ("biomass", "catch", "year", "chain", "draw", "series", "growth_form", "process_deviation")
LIFE_HISTORY = ("natural_mortality", "longevity", "resilience")


def _one_or_by_name(given: Any) -> Any:
    """A parameter, or a table of them by the names of series."""
    if isinstance(given, Mapping) and not (given and set(given) <= set(Prior.model_fields)):
        return {str(name): _parameter(value) for name, value in given.items()}
    return _parameter(given)


BySeries = Annotated[float | Prior | dict[str, float | Prior], BeforeValidator(_one_or_by_name)]


def _by_name(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    return {name: {} for name in names} if isinstance(names, list | tuple) else given


class Covariate(Settings):
    """A series y that adds b · x · (y − level) to growth. In the future y is taken to be at `level`."""

    b: Parameter | None = None
    """The effect of the covariate y, which adds b · x · (y − level) to growth.
    Default: mean 0, sd 0.1/sd(y)."""
    level: float | None = None
    """The value of y at which it has no effect. The future is taken to be at this level.
    Default: the mean of y."""


class GrowthSettings(Part):
    """The growth model. A key that is left out gets its default prior, which is scaled to the data."""

    catalogue: ClassVar[Forms] = GROWTH
    form: Any = "logistic"
    """The production function. With a list, each form is fitted and their draws are pooled.
    Default: `"logistic"`, or `"fox"` with indices alone."""
    natural_mortality: Parameter | None = None
    """Natural mortality M per year. It sets the prior on r, so give it in place of `r`."""
    longevity: Annotated[float, Field(ge=1, le=500)] | None = None
    """The oldest age, in years. It sets the prior on r, so give it in place of `r`."""
    resilience: Resilience | None = None
    """FishBase's class of resilience. It sets the prior on r, so give it in place of `r`."""
    past_fishing: Prior | None = None
    """A prior on F/Fmsy in the past: its geometric mean over the years, weighted by their catches.
    Default: none; with indices alone, median 1.3, log sd 0.8."""
    harvest_rate_change: PositiveFloat | None = None
    """The scale of yearly changes in the log harvest rate. With it, the catches give information on the
    stock's trend. Default: none; with indices alone, 0.25."""
    process_sd: Parameter | None = None
    """The stationary sd of the log process deviations.
    Default: median 0.12, log sd 0.6; with indices alone, median 0.1, log sd 0.5; without data, 0."""
    process_rho: Parameter | None = None
    """The autocorrelation of the process deviations. Default: central 90% from −0.2 to 0.8."""
    observation_sd: BySeries | None = None
    """The log sd of observations, added to any `se` column, for all series or by name.
    Default: median 0.2, log sd 0.6; for `biomass` or with an `se` column, median 0.1, log sd 0.8."""
    catchability: BySeries | None = None
    """The index per unit of biomass, for all indices or by name. Default: log-uniform."""
    catchability_trend: BySeries | None = None
    """The yearly change in log catchability: 0.02 if a fleet gets 2% more efficient each year. Default: 0."""
    index_power: BySeries | None = None
    """An index follows biomass to this power. Below 1 it is hyperstable: it falls less than the stock.
    Default: 1."""
    timing: float | dict[str, float] | None = None
    """The fraction of the year gone when an index is taken, for all indices or by name.
    Default: from the data, else 0."""
    initial_depletion: Parameter | None = None
    """Biomass over K in the first year with a catch.
    Default: a prior set by the size of the first catches."""
    depletion: dict[int, Parameter] | None = None
    """Priors on biomass over K, by year. Default: none; with catches alone, 0.15 to 0.95 in the last year."""
    catch_sd: NonNegativeFloat | None = None
    """The log sd of the true catch around the recorded one. Default: 0."""
    covariates: Annotated[dict[str, Covariate], BeforeValidator(_by_name)] | None = None
    """Columns that change growth, such as a prey: a list of names, or a table for each name."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        for form in self.forms:
            if "K" not in form.parameters:
                raise InputError(f"the growth form '{form.name}' needs a parameter K, where growth is zero.")
            if taken := [name for name in form.parameters if name in RESULT_NAMES]:
                raise InputError(
                    f"the growth form '{form.name}' has a parameter '{taken[0]}', which is the name of a "
                    "result of the fit. Rename the parameter."
                )
        if len(given := [key for key in LIFE_HISTORY if getattr(self, key) is not None]) > 1:
            raise InputError(f"give one of {' and '.join(given)}, since each sets the prior on r.")
        if given and "r" in self.given:
            raise InputError(f"give r or {given[0]}, which stands in for it, and not both.")
        positive = ("process_sd", "observation_sd", "catchability", "initial_depletion", "depletion")
        for key in (*positive, "index_power", "natural_mortality", "past_fishing"):
            for value in _each(getattr(self, key)):
                _require_positive(key, value, or_zero=key.endswith("_sd"))
        if any(not isinstance(value, Prior) for value in _each(self.depletion)):
            raise InputError("depletion takes a prior for each year, such as { median = 0.4, cv = 0.2 }.")
        if any(not 0 <= value <= 1 for value in _each(self.timing)):
            raise InputError("timing is a fraction of the year, from 0 (its start) to 1 (its end).")
        if self.process_rho is not None and any(abs(end) >= 1 for end in central_90(self.process_rho)):
            raise InputError("process_rho, or the central 90% of its prior, must lie between -1 and 1.")
        return self


def _each(given: Any) -> list[Any]:
    return [] if given is None else list(given.values()) if isinstance(given, dict) else [given]


def _require_positive(key: str, value: float | Prior, *, or_zero: bool) -> None:
    if not (value.log if isinstance(value, Prior) else value > 0 or (or_zero and value == 0)):
        least = "0 or more" if or_zero else "above 0"
        raise InputError(f"{key} must be {least}, or have a prior that is (median and cv).")
