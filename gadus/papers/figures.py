"""Plain line plots, for the papers' own figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gadus.reports.blocks import Figure
from gadus.reports.style import legend, panels, styled, year_axis


class Curve(NamedTuple):
    label: str
    x: Any
    y: Any
    dashes: str = "-"


def level(label: str, x: Any, y: float, dashes: str = "--") -> Curve:
    """A horizontal line across `x`."""
    return Curve(label, np.asarray(x)[[0, -1]], [y, y], dashes)


@styled
def curves(lines: Sequence[Curve], xlabel: str, ylabel: str, ax: Axes | None = None) -> Axes:
    ax = ax or panels()[0]
    for line in lines:
        ax.plot(line.x, line.y, line.dashes, label=line.label)
    if all(np.asarray(line.x).dtype.kind == "i" for line in lines):  # whole numbers, such as years
        year_axis(ax)
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=min(0, 1.1 * ax.dataLim.y0))
    legend(ax, columns=2 if len(lines) == 4 else 3)
    return ax


def line_figure(name: str, lines: Sequence[Curve], xlabel: str, ylabel: str, caption: str) -> Figure:
    alt = f"{ylabel} against {xlabel.lower()}: {', '.join(line.label for line in lines)}."
    return Figure(name, partial(curves, lines, xlabel, ylabel), caption, alt)
