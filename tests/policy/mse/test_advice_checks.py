import numpy as np
import pytest

from gadus.policy.mse.advice_checks import extrapolation_check

PAST = {"prey": np.array([100, 400, np.nan]), "predator": np.array([50.0, 80])}


@pytest.mark.parametrize(
    ("prey", "predator", "status", "words"),
    [
        ([100, 200, 400, 500], [60, 70], "pass", "keeps the prey and the predator within"),
        (
            [100, 400],
            [[60, 70, 70, 81], [60, 70, 90, 90]],
            "warn",
            "predator is above the largest size in the data in 38%",
        ),
        ([200, 40], [60, 70], "warn", "prey is below the smallest size in the data in 50%"),
    ],
)
def test_a_stock_that_leaves_the_range_of_its_data_is_named(prey, predator, status, words):
    check = extrapolation_check({"prey": np.array(prey), "predator": np.array(predator)}, PAST)
    assert check.status == status and words in check.finding
