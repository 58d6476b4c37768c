"""Draw a figure: on a user's axes, as one picture for each panel of a page, or as a file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from warnings import catch_warnings, filterwarnings

from matplotlib.axes import Axes

from gadus.reports.blocks import Figure
from gadus.reports.doubt import Doubt
from gadus.reports.picture import picture, svg
from gadus.reports.style import PANEL, RED, panels, separate_thousands, styled

PRINT_DPI = 300


@styled
def draw(figure: Figure, axes: Any = None, *, doubt: Doubt | None = None) -> Any:
    """Draw a figure on its axes, and return them. New axes come from pyplot, so a notebook shows them."""
    if axes is None:
        from matplotlib import pyplot

        axes = panels(figure.panels, new_figure=pyplot.figure)
        axes = axes if figure.panels > 1 else axes[0]
    each = [axes] if isinstance(axes, Axes) else list(getattr(axes, "flat", axes))
    figure.draw(each if figure.panels > 1 else each[0])
    for ax in each:
        separate_thousands(ax)
    if doubt:
        place: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 15}
        for ax in each:
            write = getattr(ax, "text2D", ax.text)
            write(0.5, 0.5, doubt.tag, color=RED, size=20, alpha=0.45, transform=ax.transAxes, **place)
    return axes


@contextmanager
def _drawn(figure: Figure, axes: list[Axes], doubt: Doubt | None) -> Iterator[None]:
    with catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        draw(figure, axes, doubt=doubt)
        yield


@styled
def panel_pictures(figure: Figure, doubt: Doubt | None, size: tuple[float, float] = PANEL) -> list[bytes]:
    """An SVG picture for each panel, so that a narrow screen can stack them."""
    axes = [panels(size=size)[0] for _ in range(figure.panels)]
    with _drawn(figure, axes, doubt):
        whole = (ax.figure.figure for ax in axes)
        return [picture(one) for one in whole if any(ax.get_visible() and ax.axison for ax in one.axes)]


@styled
def figure_files(figure: Figure, doubt: Doubt | None, formats: list[str]) -> dict[str, bytes]:
    """The whole figure in each of these formats: "svg" or "png"."""
    axes, files = panels(figure.panels), {}
    with _drawn(figure, axes, doubt):
        whole = axes[0].figure.figure
        if "png" in formats:
            whole.savefig(file := io.BytesIO(), format="png", dpi=PRINT_DPI)
            files["png"] = file.getvalue()
        if "svg" in formats:
            files["svg"] = svg(whole)
    return files
