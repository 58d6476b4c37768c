"""Turn one panel into a small picture for the page.

Matplotlib's constrained layout measures a panel's text twice, and works out the ticks several times for each
measurement. That takes longer than the drawing. A panel with one pair of axes is measured once here.
"""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator, ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation
from PIL import Image

DPI = 150
USUAL_PLACE = (0.12, 0.14, 0.86, 0.78)
"""Left, bottom, width and height of the axes while they are measured, as shares of the figure."""
PADDING = 0.05
"""Inches between the outermost text and the picture's edge."""


def picture(figure: Figure) -> tuple[bytes, tuple[int, int]]:
    """A PNG file, and its width and height. A panel with a colour bar keeps every shade."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(DPI)
    if simple := len(figure.axes) == 1 and figure.axes[0].name == "rectilinear":
        _fill(figure, figure.axes[0])
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    (_with_palette(image) if simple else image).save(file, "png", compress_level=4)
    return file.getvalue(), image.size


def _with_palette(image: Image.Image) -> Image.Image:
    """In 256 colours at most: each group of close colours becomes its mean. The background stays white."""
    reduced = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    palette[(palette >= 252).all(axis=1)] = 255
    reduced.putpalette(palette.ravel().tolist())
    return reduced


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
