from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("the real data are not redistributable, and ../shared/data is absent")
    return SHARED


@pytest.fixture(scope="session")
def make_fishery():
    """Build a fishery from arrays of parameters. `stock` gives it a state to simulate from, in 2000."""

    def make(growth="logistic", demand=None, *, draws=1, stock=None, last_catch=0.0, policy=None, **values):
        import numpy as np
        import xarray as xr

        from gadus.models.economics import COST, DEMAND
        from gadus.models.growth import GROWTH
        from gadus.policy.fishery import Fishery
        from gadus.policy.settings import PolicySettings

        data = {name: ("draw", np.broadcast_to(value, draws).astype(float)) for name, value in values.items()}
        data = xr.Dataset(data, {"draw": np.arange(draws)})
        if stock is not None:
            data["biomass"] = (
                ("draw", "year"),
                np.broadcast_to(np.reshape(stock, (-1, 1)), (draws, 2)).astype(float),
            )
            data = data.assign(catch=("year", [last_catch, np.nan])).assign_coords(year=[1999, 2000])
        cost = COST.get("power") if "cost_c" in values else None
        demand = demand and DEMAND.get(demand)
        return Fishery(data, (GROWTH.get(growth),), demand, cost, PolicySettings(**policy or {}))

    return make
