import io

import numpy as np
import pytest
from PIL import Image

from gadus.reports.picture import picture
from gadus.reports.style import legend, panels, styled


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
    content, size = picture(ax.figure)
    image = Image.open(io.BytesIO(content))
    pixels = np.asarray(image.convert("RGB"))
    assert image.size == size
    assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all()
    assert ax.get_position().width > 0.7
