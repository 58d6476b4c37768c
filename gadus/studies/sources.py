"""Where a stock's history comes from: a study's `[data]` table, or `[start]` if it has no data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.parameters import Parameter, Prior
from gadus.core.settings import DataFile, Settings
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.read import ROLES, Table, read_stocks, read_table
from gadus.data.tables.absolute import with_absolute

_READ: ContextVar[dict[str, dict[str, Table | DataError]]] = ContextVar("read")


@contextmanager
def reading_once() -> Iterator[None]:
    """Inside this block, `yearly_table` takes a stock from the files as `stock_names` has read them."""
    token = _READ.set({})
    try:
        yield
    finally:
        _READ.reset(token)


def _reading(sources: Mapping[str, Any], options: Options) -> str:
    """Equal for the same files under the same keys, whichever stock is picked."""
    files = {role: file if isinstance(file, Path) else id(file) for role, file in sources.items()}
    return repr((files, [getattr(options, key) for key in Options.model_fields if key != "stock"]))


def stock_names(sources: Mapping[str, Any], options: Options) -> list[str]:
    tables = read_stocks(sources, options)
    _READ.get({}).setdefault(_reading(sources, options), {}).update(tables)
    return list(tables)


def yearly_table(sources: Mapping[str, Any], options: Options) -> Table:
    known = _READ.get({}).get(_reading(sources, options), {})
    if options.stock is None or str(options.stock) not in known:
        return read_table(sources, options)
    if isinstance(table := known[str(options.stock)], DataError):
        raise table
    return table


class DataSettings(Settings, Options):
    """One file, or one for each role, and the keys that say how to read them."""

    file: DataFile | None = None
    """One table with all the series. Paths are relative to the study file."""
    catch: DataFile | None = None
    """A separate table of catches."""
    index: DataFile | None = None
    """A separate table of abundance indices."""
    se: DataFile | None = None
    """A separate table of the indices' standard errors."""
    biomass: DataFile | None = None
    """A separate table of absolute biomass estimates."""
    price: DataFile | None = None
    """A separate table of prices."""
    cost: DataFile | None = None
    """A separate table of costs."""
    effort: DataFile | None = None
    """A separate table of fishing effort."""
    covariates: DataFile | None = None
    """A separate table of other series, such as a prey or a price index."""
    absolute: Annotated[
        list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
    ] = Field(default_factory=list)
    """The indices that estimate the biomass itself, as a swept-area or acoustic survey does, by header or
    tidy name. For a study of one stock."""

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if not self.sources:
            raise InputError(f"needs a file, or one for each role: {', '.join(ROLES)}.")
        return self

    @property
    def sources(self) -> dict[str, DataFile]:
        return {role: getattr(self, role) for role in ("file", *ROLES) if getattr(self, role) is not None}

    def read(self) -> Table:
        return with_absolute(yearly_table(self.sources, self), self.absolute, self.checked)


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
