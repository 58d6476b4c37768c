"""Pooled operating models, against sums by hand."""

import numpy as np
import pytest
import xarray as xr

from gadus.policy.mse.scenario_tables import pooled


def test_the_pooled_risk_is_the_highest_pooled_year_after_a_closure_meets_the_limit():
    """With the fishery closed, the pooled risks are 10%, 0 and 0. Under the rule they are 10%, 3% and 4%."""
    below = [[[0, 0, 0], [0, 0.04, 0]], [[0.4, 0, 0], [0.4, 0, 0.16]]]
    by_year, by_draw = ("scenario", "rule", "year"), ("scenario", "rule", "draw")
    metrics = dict.fromkeys(("below_share", "below_ever"), (by_draw, np.zeros((2, 2, 4))))
    cube = xr.Dataset(
        {"p_below": (by_year, below), "p_green": (by_year, np.zeros((2, 2, 3)))} | metrics,
        {"scenario": ["a", "b"], "rule": ["closed", "own"], "year": [2000, 2001, 2002], "draw": range(4)},
    )
    found = pooled(cube, {"a": 0.75, "b": 0.25}, "closed", 0.05, groups=np.arange(4))
    assert found.attrs["risk_from"] == 2001
    assert found.prob3.values == pytest.approx([0, 0.04])
    assert found.prob3_all_years.values == pytest.approx([0.1, 0.1])
