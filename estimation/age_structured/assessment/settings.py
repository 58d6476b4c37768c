"""The `[assessment]` and `[surveys.NAME]` tables of a study, and `[fit]` for a stock by age."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gadus.core.errors import InputError
from gadus.core.parameters import Parameter, Prior
from gadus.core.settings import DataFile, Settings
from gadus.estimation.common.settings import Peels
from gadus.estimation.recruitment.settings import require_within_one
from gadus.estimation.sampling.sampler import Sampling

SMALLEST_SD = 0.005


def _rising(ages: list[int]) -> list[int]:
    if sorted(set(ages)) != ages:
        raise InputError("give the first age of each group, in rising order.")
    return ages


def _positive(value: float | Prior) -> float | Prior:
    if not (value.log if isinstance(value, Prior) else value >= SMALLEST_SD):
        raise InputError(f"must be {SMALLEST_SD} or more, or have a prior that is (median and cv).")
    return value


def _one_table_or_number(given: Any) -> Any:
    return float(given) if isinstance(given, int | float) else given


Groups = Annotated[list[int], Field(min_length=1), AfterValidator(_rising)]
"""The first age of each group of ages that share a parameter."""
Positive = Annotated[Parameter, AfterValidator(_positive)]


class AgeFitSettings(Sampling):
    priors: Literal["gadus", "sam"] = "gadus"
    """The set of defaults of the assessment at age: gadus's own, or SAM's model with wide priors."""
    peels: Peels = 5
    """The number of retrospective refits, each with one year fewer. 0 switches off the retrospective analysis
    and the hindcast."""


class AssessmentSettings(Settings):
    """A key that is left out gets the default of `[fit] priors`."""

    recruits: Literal["curve", "random-walk"] | None = None
    """Whether recruits vary around the first form of `[recruitment]`, or around those of the year before.
    Default: `"curve"`; with SAM's priors, `"random-walk"`."""
    recruits_sd: Positive | None = None
    """The sd of the yearly steps in log recruits, if they are a random walk.
    Default: median 0.6, log sd 0.7."""
    fishing_groups: Groups | None = None
    """Ages that share one F, given by the first age of each group. Default: the two oldest share one."""
    fishing_sd: Positive | None = None
    """The sd of the yearly steps in ln F. Default: median 0.2, log sd 0.7."""
    fishing_sd_groups: Groups | None = None
    """Ages that share one `fishing_sd`, given by the first age of each group. Default: one group."""
    fishing_rho: Parameter | None = None
    """The correlation of the steps in ln F between neighbouring ages.
    Default: central 90% from 0.1 to 0.97."""
    survival_sd: Positive | None = None
    """The sd of the process noise in ln N, at all ages but the first. Default: median 0.12, log sd 0.5."""
    catch_sd: Positive | None = None
    """The log sd of the catch at age. Default: median 0.25, log sd 0.5."""
    catch_sd_groups: Groups | None = None
    """Ages that share one `catch_sd`, given by the first age of each group. Default: one group."""
    natural_mortality_scale: Positive = 1.0
    """Multiplies natural mortality at all ages, in all years. A prior carries the uncertainty of M into the
    advice."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_within_one(fishing_rho=self.fishing_rho)
        return self


class SurveySettings(Settings):
    use: bool = True
    """`false` leaves the survey out."""
    years: tuple[int, int] | None = None
    """The first and last year to use. Default: all."""
    ages: tuple[int, int] | None = None
    """The first and last age to use; or, for an index of biomass, the ages that it follows. Default: all."""
    plus_group: bool | None = None
    """Whether the survey's last age holds all older fish. Default: true if its header marks it so (`5+`)."""
    timing: float | None = Field(None, ge=0, le=1)
    """The fraction of the year gone at the survey. Default: the middle of its period, or 0.5."""
    measures: Literal["ssb", "exploitable", "biomass"] | None = None
    """What an index of biomass follows: the spawning stock, the biomass that the fishery selects, or the
    total biomass. Default: by its name; with SAM's priors, `"ssb"`."""
    se: Annotated[Annotated[float, Field(ge=0, le=3)] | DataFile, BeforeValidator(_one_table_or_number)] = (
        None
    )
    """Known standard errors of the logarithms: one number, or a table like the survey's."""
    sd: Positive | None = None
    """The log sd that is estimated, added to any `se`.
    Default: median 0.35, log sd 0.7; with `se`, median 0.15, log sd 0.8."""
    sd_groups: Groups | None = None
    """Ages that share one `sd`, given by the first age of each group. Default: one group."""
    rho: Parameter | None = None
    """The correlation of errors between neighbouring ages in one year.
    Default: central 90% from −0.2 to 0.85; with SAM's priors, 0."""
    catchability: Parameter | None = None
    """The index per fish, or per unit of biomass. Default: log sd 5 around a first guess."""
    catchability_groups: Groups | None = None
    """Ages that share one catchability, given by the first age of each group.
    Default: the two oldest share one."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_within_one(rho=self.rho)
        q = self.catchability
        if q is not None and not (q.log if isinstance(q, Prior) else q > 0):
            raise InputError("catchability must be above 0, or have a prior that is (median and cv).")
        return self
