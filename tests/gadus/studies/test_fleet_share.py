"""A fleet's prices and costs give the same answer however they are laid out."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.pipeline.stages import prepare

pytestmark = pytest.mark.slow

SHARE = 0.3
QUICK = {"fit": {"peels": 0, "draws": 400}, "progress": False}
BRIEF = QUICK | {"fit": {"peels": 0, "chains": 2, "draws": 300, "attempts": 1}}


def layouts(stock, fleet, **keys):
    """Studies of the same data. `fleet` has its own catch, revenue and cost."""
    fleet = fleet.assign(price=fleet.revenue / fleet.catch)
    rest = [name for name in fleet if name not in ("catch", "revenue", "price")]
    studies = {}
    for money in ("price", "revenue"):
        bare = fleet[[*rest, money]]
        files = {
            "own catch": fleet[[*rest, money, "catch"]],
            "no catch": bare,
            "whole catch": bare.merge(stock[["year", "catch"]]),
        }
        for name, file in files.items():
            studies[name, money] = {"data": {"file": stock}, "demand": {"file": file} | keys}
        studies["stock's table", money] = {"data": {"file": stock.merge(bare, how="left")}, "demand": keys}
    return {
        name: study | {"cost": study["demand"], "policy": {"share": SHARE}} for name, study in studies.items()
    }


@pytest.fixture(scope="module")
def simulated():
    """Simulated: r 0.5, K 1000, price 2 (h/100)^(−1/3), and a fleet's cost 300 (0.3 h)^1.2 / x."""
    rng, x = np.random.default_rng(0), [950.0]
    rates = np.interp(range(40), [0, 15, 28, 39], [0.05, 0.45, 0.08, 0.2]) * rng.lognormal(0, 0.15, 40)
    for rate in rates[:-1]:
        x.append(x[-1] * (1 + 0.5 * (1 - x[-1] / 1000) - rate) * rng.lognormal(0, 0.03))
    h, years, errors = rates * x, range(1980, 2020), rng.lognormal(0, 0.04, (3, 40))
    revenue, cost = SHARE * h * 2 * (h / 100) ** (-1 / 3), 300 * (SHARE * h) ** 1.2 / x
    fleet = {"year": years, "catch": SHARE * h, "revenue": revenue * errors[0], "cost": cost * errors[1]}
    return pd.DataFrame({"year": years, "catch": h, "biomass": x * errors[2]}), pd.DataFrame(fleet)


def read(study, **changes):
    return prepare(study, changes, until="fit")


def test_in_every_layout_price_meets_the_whole_catch_and_cost_the_fleets(simulated):
    stock, fleet = simulated
    for name, study in layouts(stock, fleet).items():
        tables = read(study).inputs.tables
        found = [*tables["demand"][["catch", "price"]].T.values, *tables["cost"][["catch", "cost"]].T.values]
        wanted = [stock.catch, fleet.revenue / fleet.catch, fleet.catch, fleet.cost]
        np.testing.assert_allclose(found, wanted, err_msg=str(name))


def test_the_value_of_the_whole_catch_is_not_taken_for_the_fleets(simulated):
    stock = simulated[0].assign(revenue=lambda table: 2 * table.catch)
    np.testing.assert_allclose(
        read(stock, demand={}, policy={"share": SHARE}).inputs.tables["demand"].price, 2
    )


def test_scaled_trips_are_brought_to_the_fleets_year(simulated):
    stock = simulated[0]
    trips = pd.DataFrame({"year": stock.year, "catch": stock.catch / 200, "cost": 1.0})
    cost = {"file": trips, "scale": 200}
    rows = read(stock, cost=cost, policy={"share": SHARE}).inputs.tables["cost"]
    np.testing.assert_allclose(200 * rows[["catch", "cost"]].T, [SHARE * stock.catch, np.full(40, 60)])


def test_a_fleets_file_without_its_share_is_noticed(simulated):
    remarks = read(simulated[0], cost={"file": simulated[1]}).inputs.remarks
    assert any("set [policy] share = 0.3" in remark for remark in remarks)


def test_a_fleets_best_lasting_profit_is_found(simulated):
    result = gadus.fit(layouts(*simulated)["own catch", "revenue"], **QUICK)
    x = np.linspace(1, 999, 2000)
    h = 0.5 * x * (1 - x / 1000)
    profit = SHARE * h * 2 * (h / 100) ** (-1 / 3) - 300 * (SHARE * h) ** 1.2 / x
    for name, true in {"mey_profit": profit.max(), "bmey": x[profit.argmax()]}.items():
        draws = result.fit["posterior"][name]
        assert draws.quantile(0.005) < true < draws.quantile(0.995)
        assert draws.std() < 0.1 * true


@pytest.mark.parametrize(
    ("headers", "money", "price"),
    [
        ({"revenue": "revenue (million USD)", "cost": "cost (million USD)"}, "USD", 1e6),
        ({"revenue": "revenue_eur"}, "EUR", 1),
        ({"revenue": "price (NOK/kg)"}, "NOK", None),
        ({}, "price × t", 1),
    ],
)
def test_money_takes_its_unit_from_the_headers(simulated, headers, money, price):
    stock, fleet = simulated
    part = {"file": fleet.drop(columns="catch").rename(columns=headers), "read": {"checked": ["cost"]}}
    job = read(stock, unit="t", demand=part, cost=part, policy={"share": SHARE})
    assert job.money_unit == money
    wanted = price * fleet.revenue / fleet.catch if price else 1000 * fleet.revenue
    np.testing.assert_allclose(job.inputs.tables["demand"].price, wanted)


def test_two_currencies_are_refused(simulated):
    part = {"file": simulated[1].rename(columns={"revenue": "revenue (USD)", "cost": "cost (CAD)"})}
    with pytest.raises(gadus.InputError, match="CAD and USD"):
        read(simulated[0], demand=part, cost=part)


def test_pacific_hake_costs_and_profits_agree_between_layouts(shared):
    """The fleet's share varied from 19% to 41%. Layouts without its own catch know only the stated one."""
    folder = shared / "economics/pacific-hake"
    stock, fleet = (pd.read_csv(folder / name) for name in ("stock.csv", "fleet.csv"))
    last, share = fleet.iloc[-1], fleet.catch.iloc[-1] / stock.catch.iloc[-1]
    studies, profits = layouts(stock, fleet, deflator="deflator"), []
    for name in (("own catch", "revenue"), ("no catch", "price"), ("stock's table", "revenue")):
        draws = gadus.fit(studies[name], policy={"share": share}, **BRIEF).fit["posterior"]
        profits.append(draws["mey_profit"] - draws["rent_forgone"])
        x = draws["biomass"].sel(year=2023)
        cost = draws["cost_c"] * last.catch ** draws["cost_harvest_power"] / x ** draws["cost_stock_power"]
        assert cost.quantile(0.05) < last.cost < cost.quantile(0.95), name
    for profit in profits:
        assert profits[0].quantile(0.05) < profit.median() < profits[0].quantile(0.95)
