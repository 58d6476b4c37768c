"""Where a stock's history comes from: a study's `[data]` table, or `[start]` if it has no data."""

from typing import Self

from pydantic import NonNegativeFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.parameters import Parameter, Prior
from gadus.core.settings import Settings, Source
from gadus.data.options import Options
from gadus.data.read import ROLES, Table, read_table


class DataSettings(Settings, Options):
    """One file, or one for each role, and the keys that say how to read them."""

    file: Source | None = None
    """One table with all the series. Paths are relative to the study file."""
    catch: Source | None = None
    """A separate table of catches."""
    index: Source | None = None
    """A separate table of abundance indices."""
    se: Source | None = None
    """A separate table of the indices' standard errors."""
    biomass: Source | None = None
    """A separate table of absolute biomass estimates."""
    price: Source | None = None
    """A separate table of prices."""
    cost: Source | None = None
    """A separate table of costs."""
    effort: Source | None = None
    """A separate table of fishing effort."""
    covariates: Source | None = None
    """A separate table of other series, such as a prey or a price index."""

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if not self.sources:
            raise InputError(f"needs a file, or one for each role: {', '.join(ROLES)}.")
        return self

    @property
    def sources(self) -> dict[str, Source]:
        return {role: getattr(self, role) for role in ("file", *ROLES) if getattr(self, role) is not None}

    def read(self) -> Table:
        return read_table(self.sources, self)


class Start(Settings):
    """Where a study without data begins: the advice year, its stock, and the catch of the year before."""

    year: int
    """The year of the advice."""
    biomass: Parameter
    """The stock at the start of that year."""
    catch: NonNegativeFloat
    """The catch in the year before."""

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if not (self.biomass.log if isinstance(self.biomass, Prior) else self.biomass > 0):
            raise InputError("biomass must be above 0, or have a prior that is (median and cv).")
        return self
