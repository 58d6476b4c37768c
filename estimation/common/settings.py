"""The `[fit]` table of a study."""

from typing import Annotated, Literal

from pydantic import Field

from gadus.estimation.sampling.sampler import Sampling

Peels = Annotated[int, Field(ge=0, le=30)]


class FitSettings(Sampling):
    """Which defaults to use, how long to sample, and how many years to peel off for the diagnostics."""

    priors: Literal["gadus", "jabba"] = "gadus"
    """The set of default priors: gadus's own, or JABBA's."""
    peels: Peels = 5
    """The number of retrospective refits, each with one year fewer. 0 switches off the retrospective analysis
    and the hindcast."""
