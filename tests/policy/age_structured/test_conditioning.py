"""Stocks with ages that are fitted to catches and indices, against a simulator that shares no code."""

import numpy as np
import pytest
from simulated_stocks import SimulatedStock

from gadus.policy.age_structured.conditioning import conditioned
from gadus.policy.mse.observation import Observations
from gadus.policy.mse.settings import LifeHistory

pytestmark = pytest.mark.slow


def test_conditioned_stocks_hold_the_true_size_and_decline():
    """Six stocks without a complication, with their M known. Each 90% interval may miss by chance."""
    held = []
    for number in range(0, 48, 8):
        stock = SimulatedStock(number)
        table = stock.table().set_index("year")
        indices = table.filter(like="index")
        real = Observations(table["catch"], indices, dict.fromkeys(indices, 0.5))
        life, sds = LifeHistory(natural_mortality=stock.mortality), dict.fromkeys(indices, 0.25)
        past = conditioned(real, sds, life, count=30, interim_catch=None, seed=0)[1].values
        first, last = (stock.rows[t]["exploitable"] for t in (0, -1))
        for draws, truth in ((past[:, -2], last), (past[:, -2] / past[:, 0], last / first)):
            low, high = np.quantile(draws, [0.05, 0.95])
            assert high / low < 12
            held.append(low < truth < high)
    assert sum(held) >= 8
