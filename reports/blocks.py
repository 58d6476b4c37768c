"""What a report is made of. All text here is plain text: the page escapes it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

Stages = Mapping[str, xr.DataTree]
"""The results of a run, by the name of their stage."""


@dataclass(frozen=True)
class Figure:
    """A figure, drawn when the page is written."""

    name: str
    """A short slug, unique in the report, by which Python users ask for the figure."""
    draw: Callable[[Any], Any]
    """Draws on one matplotlib axes, or on a list of them for several panels. The style is already set."""
    caption: str
    """What it shows and how to read it."""
    alt: str
    panels: int = 1
    """Panels are laid out two to a row, and a figure with several takes the page's whole width."""


@dataclass(frozen=True)
class Table:
    """A table. The page rounds its numbers; the downloads keep them whole. The index is not shown."""

    name: str
    frame: pd.DataFrame
    """As `Result.table` and the CSV give it. Users' programs depend on its titles and labels."""
    caption: str
    percent: Sequence[str] = ()
    """Columns that hold fractions, to be shown as percentages."""
    folded: bool = False
    """Whether the reader has to open it, which suits long tables."""
    shown: pd.DataFrame | None = None
    """What the page shows in its place, if the numbers need their own rounding or layout."""
    shaded: bool = False
    """Whether to shade the `percent` cells by their value."""
    graded: Sequence[str] = ()
    """Columns that hold a verdict or the status of a check, to be shown in its colour."""
    left_out: str = ""
    """What `shown` lacks, and where to find it."""
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By column, the words that the page and the workbook put in place of a variable's name."""
    by: str = ""
    """A column of a long table. The reader chooses one of its values, and sees those rows."""
    advised: int | None = None
    """The row of the page's table that holds the advice."""


@dataclass(frozen=True)
class Listing:
    """Text shown as it is, such as a study file."""

    title: str
    text: str


@dataclass(frozen=True)
class Heading:
    """A title within a section."""

    text: str


@dataclass(frozen=True)
class Explorer:
    """The place of one of the page's controls: "tac" for the slider, "rule" for the choice of rule."""

    name: str


Block = str | Figure | Table | Listing | Heading | Explorer
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)
    folded: bool = False
    """Whether the reader has to open it."""


SHEET = "Advice sheet"
"""The title of the section that follows the cards, and is printed with them on the first two pages."""

Named = TypeVar("Named", Figure, Table)


def blocks_of(sections: Sequence[Section], kind: type[Named]) -> Iterator[Named]:
    return (block for section in sections for block in section.blocks if isinstance(block, kind))
