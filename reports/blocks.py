"""What a report is made of. All text here is plain text: the page escapes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
    """Takes one matplotlib axes, or a list of them if there are several panels."""
    caption: str
    """What it shows and how to read it."""
    alt: str
    panels: int = 1
    """Panels are laid out two to a row, and a figure with several takes the page's whole width."""


@dataclass(frozen=True)
class Table:
    """A table. The page rounds its numbers; the CSV download keeps them whole. The index is not shown."""

    name: str
    frame: pd.DataFrame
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
