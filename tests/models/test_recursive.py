import numpy as np
import pytest

from gadus.models.growth import GROWTH, logistic
from gadus.models.recursive import is_stable, modulus, recursive_tac

LOGISTIC = GROWTH.get("logistic")


@pytest.mark.parametrize(
    ("r", "K", "gamma", "target", "expected"),
    [
        (0.4883, 3700, -0.262, 2539.6, 0.93),
        (0.35, 5684.3, -0.3892, 2297, 1.07),
        (0.4237, 4489, -0.3222, 4489 / 2, 1.03),
        (0.35, 6000, -0.05, 4000, 0.94),
    ],
)
def test_stability_of_the_published_rules(r, K, gamma, target, expected):
    values = {"r": r, "K": K}
    assert modulus(LOGISTIC, values, gamma, target) == pytest.approx(expected, abs=0.005)
    x, h = target + 1e-3, logistic(target, r, K)
    for _ in range(150):
        x, h = x + logistic(x, r, K) - h, recursive_tac(h, x, gamma, target)
    assert is_stable(LOGISTIC, values, gamma, target) == (abs(x - target) < 1e-3)


def test_no_target_below_bmsy_or_above_k_is_stable():
    gamma, target = np.meshgrid([-1, -0.1, 0.1], [0.2, 0.5, 1.2])
    assert not is_stable(LOGISTIC, {"r": 0.4, "K": 1.0}, gamma, target).any()
