import pytest

import gadus
from gadus.reports.common.headline import headline


@pytest.mark.parametrize(
    ("green", "answer", "tone"),
    [(0.46, "Not clear", "caution"), (0.7, "Probably large, and not fished too hard", "good")],
)
def test_a_stock_is_called_healthy_only_if_that_is_likely(advised, green, answer, tone):
    """The first case is Norwegian coastal cod in 2020, whose medians are both just on the good side."""
    summary = gadus.load(advised("northern-cod")).summary
    status = {
        "b_over_bmsy": {"median": 1.01, "low": 0.7, "high": 2.7},
        "f_over_fmsy": {"median": 0.88, "low": 0.33, "high": 1.53},
        "biomass": {"median": 2000, "low": 1500, "high": 2500},
        "p_green": green,
    }
    card = headline(summary | {"status": summary["status"] | status})[1]
    assert (card.answer, card.tone) == (answer, tone)
    assert ("46%" in card.detail) == (answer == "Not clear")
