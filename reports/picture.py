"""Turn one panel into a small SVG picture for the page.

Matplotlib's constrained layout measures a panel's text twice, and works out the ticks several times for each
measurement. That takes longer than the drawing. A panel with one pair of axes is measured once here.
"""

import io
import re
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator, ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

DPI = 150
USUAL_PLACE = (0.12, 0.14, 0.86, 0.78)
"""Left, bottom, width and height of the axes while they are measured, as shares of the figure."""
PADDING = 0.05
"""Inches between the outermost text and the picture's edge."""
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PATH, _DECIMALS = re.compile(r'<path d="[^"]*"'), re.compile(r"(\.\d\d)\d+")
"""A path's coordinates are in points, so two decimals are plenty."""


def picture(figure: Figure) -> bytes:
    """A figure of one panel, as an SVG file."""
    FigureCanvasAgg(figure)
    figure.set_dpi(DPI)
    if len(figure.axes) == 1 and figure.axes[0].name == "rectilinear":
        _fill(figure, figure.axes[0])
    return svg(figure)


def svg(figure: Figure) -> bytes:
    """Its text stays text. The same figure always gives the same bytes."""
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gadus"}):
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file := io.StringIO(), format="svg", dpi=DPI, metadata=no_metadata)
    text = _NOT_IN_XML.sub("?", file.getvalue()[file.getvalue().index("<svg") :])
    text = _PATH.sub(lambda path: _DECIMALS.sub(r"\1", " ".join(path[0].split())), text)
    return re.sub(r">\n\s*<", "><", text).encode()


def _fill(figure: Figure, ax: Axes) -> None:
    """Make the axes as large as their labels, title and legend allow."""
    figure.set_layout_engine("none")
    ax.set_position(USUAL_PLACE)
    plain = [_fix_ticks(axis) for axis in (ax.xaxis, ax.yaxis)]
    if all(plain):  # a title then has nothing to keep clear of
        ax.set_title(ax.get_title("center"), loc="center", y=1)
    outer, inner = ax.get_tightbbox(for_layout_only=True), ax.bbox.frozen()
    assert outer is not None
    _fix_labels(ax)
    margins = np.subtract(inner.extents, outer.extents) + PADDING * DPI * np.array([1, 1, -1, -1])
    place = Bbox.from_extents(*(figure.bbox.extents + margins))
    if min(np.divide(place.size, figure.bbox.size)) > 0.2:  # or else the text cannot fit
        ax.set_position(place.transformed(figure.transFigure.inverted()))


def _fix_ticks(axis: Axis) -> bool:
    """Keep the ticks that were measured. True if they are plain numbers, with no power of ten beside them."""
    formatter, places = axis.get_major_formatter(), np.asarray(axis.get_majorticklocs())
    axis.set_major_locator(FixedLocator(places.tolist()))
    texts = formatter.format_ticks(places.tolist())
    if not isinstance(formatter, ScalarFormatter) or formatter.get_offset():
        return False
    low, high = sorted(axis.get_view_interval())
    shown = np.abs(places - (low + high) / 2) <= (high - low) * (0.5 + 1e-10)
    axis.set_major_locator(FixedLocator(places[shown].tolist()))
    axis.set_major_formatter(FixedFormatter([text for text, kept in zip(texts, shown, strict=True) if kept]))
    return True


def _fix_labels(ax: Axes) -> None:
    """Keep each axis's label at the distance that was measured."""
    below = (ax.xaxis.label.get_position()[1] - ax.bbox.y0) / DPI
    beside = (ax.yaxis.label.get_position()[0] - ax.bbox.x0) / DPI
    inches: Any = ax.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, below, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(beside, 0, inches))
