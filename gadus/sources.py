"""The `[data]` table of a study."""

from typing import Self

from pydantic import model_validator

from gadus.data.options import Options
from gadus.data.read import ROLES, Table, read_table
from gadus.models.errors import InputError
from gadus.models.settings import Settings, Source


class DataSettings(Settings, Options):
    """One file, or one for each role, and the keys that say how to read them."""

    file: Source | None = None
    catch: Source | None = None
    index: Source | None = None
    se: Source | None = None
    biomass: Source | None = None
    price: Source | None = None
    cost: Source | None = None
    effort: Source | None = None
    covariates: Source | None = None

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
