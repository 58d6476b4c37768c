"""Each stock's `growth` table, and `[fit]`, in a study of two stocks."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part, Prior
from gadus.estimation.common.settings import Peels
from gadus.estimation.sampling.sampler import Sampling
from gadus.models.growth import GROWTH


class TwoStockGrowth(Part):
    """One stock's growth. With data, a key that is left out gets a default prior that is scaled to them."""

    catalogue: ClassVar[Forms] = GROWTH
    form: Any = "logistic"
    """The production function."""
    b: Parameter | None = None
    """The interaction: growth gains b × this stock × the other.
    Default: normal around 0, scaled to the data."""
    process_sd: Parameter | None = None
    """The sd of the log process deviations. Default: median 0.2, log sd 0.9."""
    observation_sd: Parameter | None = None
    """The log sd of this stock's observations, added to any `se` column. Default: as in a biomass study."""
    timing: float | None = Field(None, ge=0, le=1)
    """The fraction of the year gone when the stock is observed: 1 for a survey after the year's catch."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if len(self.forms) > 1:
            raise InputError("with two stocks, each takes one growth form.")
        if "K" not in self.forms[0].parameters:
            raise InputError(
                f"the growth form '{self.forms[0].name}' needs a parameter K, where growth is 0."
            )
        for key in ("process_sd", "observation_sd"):
            value = getattr(self, key)
            if value is not None and not (value.log if isinstance(value, Prior) else value >= 0):
                raise InputError(f"{key} must be 0 or more, or have a prior that is (median and cv).")
        return self


class TwoStockFit(Sampling):
    peels: Peels = 5
    """The number of retrospective refits, each with one year fewer. 0 switches them off."""
