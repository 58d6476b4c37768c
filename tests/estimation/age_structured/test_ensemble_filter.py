"""The update of the ensemble, against the Kalman filter's closed form."""

import numpy as np
import pytest

from gadus.estimation.age_structured.assessment.ensemble_filter import MEMBERS, _corrected


def test_a_linear_update_is_the_kalman_filters_and_leaves_out_missing_values():
    rng = np.random.default_rng(0)
    states = rng.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], MEMBERS)
    measures, root = np.array([[1, 0], [1, 1.0], [0, 1]]), np.array([[0.5, 0.3, 0], [0, 0.4, 0.2], [0, 0, 1]])
    observed = np.array([[2, 5, np.nan], [np.nan] * 3])
    members = np.stack([states, states])
    after, failed = _corrected({"x": members}, members @ measures.T, observed, root, rng)

    H, P, R = measures[:2], np.cov(states.T), (root.T @ root)[:2, :2]
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    mean = states.mean(axis=0)
    assert after["x"][0].mean(axis=0) == pytest.approx(mean + gain @ ([2, 5] - H @ mean))
    assert np.diag(np.cov(after["x"][0].T)) == pytest.approx(np.diag(P - gain @ H @ P), rel=0.15)
    assert after["x"][1] == pytest.approx(states)
    assert not failed.any()
