"""One look for every figure: colour-blind-safe colours, posterior bands, and users' text kept as text."""

import math
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from numpy.typing import ArrayLike

from gadus.core.draws import FAN, SAMPLES
from gadus.reports.no_paths import without_paths

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY = "#1c2733", "#6b7683"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
MARKERS = "osD^vP*X"
COLOUR_MAP = "cividis"
PANEL = (5.2, 3.4)
"""The size of one panel, in inches."""
SHEET_PANEL = (5.2, 2.6)
"""The same on the advice sheet, where six must fit on part of a printed page."""

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.useoffset": False,
    "font.sans-serif": [
        "DejaVu Sans",
        "Verdana",
    ],  # a reader's computer has one of them, and both are as wide
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.7,
    "lines.markersize": 4,
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": INK,
    "ytick.color": INK,
}

P = ParamSpec("P")
T = TypeVar("T")


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Decorator that draws with `STYLE`, without changing the user's own settings."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(STYLE):
            return draw(*args, **kwargs)

    return in_style


@styled
def panels(
    count: int = 1, *, size: tuple[float, float] = PANEL, new_figure: Callable[..., Figure] = Figure
) -> list[Axes]:
    """Axes on a new figure, two to a row. By default pyplot does not know of the figure."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = new_figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def as_list(axes: Any) -> list[Axes]:
    """The axes of a figure that may have one panel, and is then given that one alone."""
    return [axes] if isinstance(axes, Axes) else list(axes)


def band(
    ax: Axes, x: ArrayLike, draws: xr.DataArray, *, colour: str = BLUE, label: str | None = None
) -> None:
    """The median of `draws` with its central 50% and 90%, over its `chain` and `draw` dimensions."""
    over = [dim for dim in SAMPLES if dim in draws.dims]
    values = draws.transpose(*over, ...).values.reshape(-1, np.size(x))
    seen = np.isfinite(values).any(axis=0)
    levels = np.full((5, seen.size), np.nan)
    levels[:, seen] = np.nanquantile(values[:, seen], FAN, axis=0)
    fan(ax, x, levels, colour=colour, label=label)


def fan(ax: Axes, x: ArrayLike, quantiles: Any, *, colour: str = BLUE, label: str | None = None) -> None:
    """The same, from the 5, 25, 50, 75 and 95% quantiles along the first axis."""
    levels = np.asarray(quantiles)
    ax.fill_between(x, levels[0], levels[4], color=colour, alpha=0.15, linewidth=0)
    ax.fill_between(x, levels[1], levels[3], color=colour, alpha=0.22, linewidth=0)
    ax.plot(x, levels[2], color=colour, label=label)


def legend(ax: Axes, *, columns: int = 3) -> None:
    """A legend above the axes, where it cannot hide data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.1 if ax.get_title("left") else 1),
        ncols=columns,
        borderaxespad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
    )


class _Thousands(ScalarFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(r"(?<![.\d])\d{4,}", lambda digits: f"{int(digits[0]):,}", super().__call__(x, pos))


def separate_thousands(ax: Axes) -> None:
    """On each axis of plain numbers that goes past any year."""
    for axis in (ax.xaxis, ax.yaxis):
        if (
            type(axis.get_major_formatter()) is ScalarFormatter
            and max(map(abs, axis.get_view_interval())) >= 1e4
        ):
            axis.set_major_formatter(_Thousands())


def year_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(mpl.ticker.MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Year")


def stock_axis(ax: Axes, label: str, unit: str) -> None:
    """An x axis of stock sizes. It has few ticks, because the numbers can be long."""
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(with_unit(label, unit))


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def short(name: str, most: int = 22) -> str:
    """A user's name for a legend, which would drop one that starts with an underscore."""
    name = " ".join(without_paths(str(name)).split())
    return (" " if name.startswith("_") else "") + (name if len(name) <= most else name[: most - 1] + "…")
