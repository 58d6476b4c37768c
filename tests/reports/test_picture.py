import io
from xml.etree import ElementTree

import numpy as np
import pytest

from gadus.reports.picture import picture
from gadus.reports.style import legend, panels, separate_thousands, styled


def texts(content):
    return [node.text for node in ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(("top", "scale"), [(3, "linear"), (3e7, "linear"), (3e12, "linear"), (3e4, "log")])
@styled
def test_no_text_is_cut_off_and_the_background_is_white(top, scale):
    (ax,) = panels()
    for k in range(7):
        ax.plot([1990, 2020], [1, top / (1 + k)], label=f"Rule {k}")
    ax.set(title="A title", xlabel="Year", ylabel="Stock", yscale=scale)
    if scale == "log":  # the style prints formulas as text, so our log axes have their own labels
        ax.yaxis.set_major_formatter("{x:,.0f}")
    legend(ax)
    assert {"A title", "Rule 6"} <= set(texts(picture(ax.figure)))
    ax.figure.savefig(raster := io.BytesIO(), format="rgba", dpi=100)
    pixels = np.frombuffer(raster.getvalue(), np.uint8).reshape(340, 520, 4)
    assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all()
    assert ax.get_position().width > 0.7


@styled
def test_amounts_have_separators_and_years_have_none():
    (ax,) = panels()
    ax.plot([1990, 2020], [0, 200_000])
    separate_thousands(ax)
    assert {"2000", "100,000"} <= set(texts(picture(ax.figure)))


@styled
def test_a_name_with_markup_or_a_control_character_leaves_the_picture_whole():
    (ax,) = panels()
    ax.set_title("<b> & \x0b 1.23456")
    with pytest.warns(UserWarning, match="Glyph"):
        assert "<b> & ? 1.23456" in texts(picture(ax.figure))
