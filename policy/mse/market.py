"""What an operating model records of prices, effort and money in each year.

The quota price is the revenue from one more tonne of catch, less its cost. Tradable quota would sell at that
price. With no quota, a tax of that size on each tonne would lead the fleet to the same catch. Where that
tonne loses money, the quota does not bind, and is worth nothing.
"""

from collections.abc import Mapping

import numpy as np

from gadus.core.types import Array
from gadus.models.fleet import Fleet, Season
from gadus.policy.fleets import Accounts, Fleets
from gadus.policy.mse.metrics import MONEY, STOCK

PATHS = 6
"""The most yearly series that a market adds to a simulation."""
SMALL_CATCH = 0.01
"""In a closed year, the prices are those of this share of MSY."""
PRICE = f"{MONEY} / {STOCK}"
_LABELS = {
    "revenue": ("Revenue", MONEY),
    "profit": ("Profit", MONEY),
    "consumer_surplus": ("Consumers' surplus", MONEY),
    "price": ("Price of the landings", PRICE),
    "quota_price": ("Quota price: revenue less marginal cost, per unit of catch", PRICE),
    "effort": ("Effort", "as in the data"),
}


class Market:
    """`fleet` is that of the stock which the advice is for, and `season` is its first year."""

    def __init__(self, fleets: Fleets, fleet: Fleet, season: Season, last_catch: float, msy: Array) -> None:
        self._fleet, self._smallest = fleet, SMALL_CATCH * float(np.median(msy)) + 1e-30
        self._unit: Array | float = 1.0
        wanted = {"consumer_surplus": "surplus" in fleets.reported, "quota_price": fleet.cost is not None}
        wanted["profit"] = "profit" in fleets.reported
        labels = {name: label for name, label in _LABELS.items() if wanted.get(name, True)}
        if fleet.per_effort is None:
            base, text = (last_catch, "the last catch") if last_catch > 0 else (msy, "MSY")
            catch = np.minimum(base, season.first) + 1e-30
            self._unit = fleet.effort(fleet.record(catch, season.mean(catch))) + 1e-300
            labels["effort"] = f"Effort, over what {text} would need in the first year", "1"
        self.labels: Mapping[str, tuple[str, str]] = labels

    def records(self, accounts: Accounts) -> dict[str, Array]:
        price, earned, spent = self._fleet.margins(accounts.record, self._smallest)
        of_price, of_cost = (1.0 if x is None else x for x in (accounts.price_factor, accounts.cost_factor))
        return {
            "revenue": accounts["revenue"],
            "profit": accounts["profit"],
            "consumer_surplus": accounts.consumer_surplus,
            "price": of_price * price,
            "quota_price": np.maximum(of_price * earned - of_cost * spent, 0),
            "effort": self._fleet.effort(accounts.record) / self._unit,
        }
