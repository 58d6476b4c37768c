"""Options for reading a file that is ambiguous. They are keys of the study's `[data]` table."""

import codecs
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Label = str | int | float
Scale = Literal["log", "cv", "natural"]


class Options(BaseModel):
    """How to read a file. Most files need none of these."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    sheet: str | int | None = None
    """The sheet of a workbook, by name or by its number from 1."""
    stock: str | int | None = None
    """The stock to take from a table of several."""
    where: dict[str, Label | list[Label]] = Field(default_factory=dict)
    """Keep the rows in which each of these columns has the given value, or one of the given values."""
    years: tuple[int, int] | None = None
    """The first and last year to keep."""
    columns: dict[str, str | list[str]] = Field(default_factory=dict)
    """The role of each column, as tidy name = header. A list of headers is summed. An index may be a ratio,
    `"A / B"`, and `index = []` says that there is none."""
    only_named: bool = False
    """Whether only the columns that `columns` names get a role."""
    ignore: list[str] = Field(default_factory=list)
    """Headers of columns to leave out."""
    missing: list[Label] = Field(default_factory=list)
    """Further codes that mean a missing value, such as `["n.r.", 9999]`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: detected."""
    encoding: str | None = None
    """The encoding of a text file, such as `"cp1250"`. Default: Unicode, or else `"cp1252"`."""
    unit: str | None = None
    """The unit of catch and biomass. Columns that state another are converted to it."""
    units: dict[str, str] = Field(default_factory=dict)
    """The unit of each column named, by its header or tidy name: `{ catch = "t", biomass = "kt" }`."""
    errors: Scale | dict[str, Scale] | None = None
    """What the error columns hold: standard errors of the log, CVs, or errors in the series' own unit. Where
    only some headers state a scale, this is for the others. A table sets it for each index, by its header:
    `{ survey = "cv" }`. Default: detected."""
    zeros: dict[str, Literal["missing", "real"]] = Field(default_factory=dict)
    """What the zeros of a series mean, by its header or tidy name: `{ index = "missing" }`."""
    checked: list[str] = Field(default_factory=list)
    """Series whose values are right as they stand, so that gadus does not ask about their size or jumps."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(name := codecs.lookup(name).name)
        except LookupError:
            raise ValueError(f"unknown encoding '{name}'; try 'utf-8', 'cp1252' or 'utf-16'") from None
        return name

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: Any) -> Any:
        if years is not None and years[0] > years[1]:
            raise ValueError("give the first year, then the last")
        return years


DEFAULT = Options.model_construct()
