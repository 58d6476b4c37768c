"""Fitted demand and cost, from a study to the optimal rule."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.pipeline.stages import prepare

pytestmark = pytest.mark.slow

QUICK = {"fit": {"peels": 0}, "progress": False}
PROFIT = {"objective": "profit", "discount": 0, "draws": 100}


@pytest.fixture(scope="module")
def simulated():
    """Simulated: r 0.5, K 1000, price 2 (h/100)^(−1/3), cost 600 h/x."""
    rng, x = np.random.default_rng(0), [950.0]
    rates = np.interp(range(40), [0, 15, 28, 39], [0.05, 0.45, 0.08, 0.2]) * rng.lognormal(0, 0.15, 40)
    for rate in rates[:-1]:
        x.append(x[-1] * (1 + 0.5 * (1 - x[-1] / 1000) - rate) * rng.lognormal(0, 0.03))
    h = rates * x
    exact = {"biomass": x, "price": 2 * (h / 100) ** (-1 / 3), "cost": 600 * rates}
    seen = {name: values * rng.lognormal(0, 0.05, 40) for name, values in exact.items()}
    return pd.DataFrame({"year": range(1980, 2020), "catch": h, **seen})


def target(result):
    return result.policy["target_biomass"].values.ravel()


def test_growth_demand_and_cost_together_find_the_best_steady_state(simulated):
    result = gadus.solve(simulated, name="Simulated", demand={}, cost={}, policy=PROFIT, **QUICK)
    x = np.linspace(1, 999, 2000)
    h = 0.5 * x * (1 - x / 1000)
    best = x[np.argmax(2 * (h / 100) ** (-1 / 3) * h - 600 * h / x)]
    assert result.fit.attrs["converged"]
    assert np.median(target(result)) == pytest.approx(best, rel=0.08)
    assert np.quantile(target(result), 0.01) < best < np.quantile(target(result), 0.99)


def test_georges_bank_cod_with_deflated_prices(shared):
    data = {
        "file": shared / "many-stocks/ram_v4491_biomass_catch.csv",
        "stock": "CODGB",
        "covariates": shared / "economics/us_cpi.csv",
    }
    demand = {"file": shared / "economics/massachusetts_cod_landings_value.csv", "deflator": "cpi"}
    result = gadus.solve({"data": data}, demand=demand, policy={"draws": 100}, **QUICK)
    rows = result.fit["demand_rows"]
    landings, cpi = pd.read_csv(demand["file"], index_col=0), pd.read_csv(data["covariates"], index_col=0).cpi
    real = (landings.Dollars / landings["Metric Tons"] * cpi[2008] / cpi).dropna()
    np.testing.assert_allclose(rows["observed"], real, rtol=1e-3)
    assert result.fit.attrs["converged"]
    assert np.isfinite(target(result)).all()


def test_yellowfin_with_a_stated_cost_per_day(shared):
    path = shared / "production/pella_tomlinson1969_yellowfin.csv"
    study = {"demand": {"form": "constant", "price": 150}, "policy": PROFIT, **QUICK}
    result = gadus.solve(path, cost={"cost_per_effort": 500}, **study)
    draws = result.fit["posterior"].to_dataset()
    data = pd.read_csv(path, index_col="year").to_xarray()
    cost = draws.cost_c * data["catch"] ** draws.cost_harvest_power / draws.biomass**draws.cost_stock_power
    cost = cost * np.exp(draws.cost_trend * (data.year - data.year.max()))  # c is that of the last year
    errors = np.log(cost / (500 * data["effort"])).mean("year")  # a single year's has the index's noise in it
    assert result.fit.attrs["converged"]
    assert abs(errors.median()) < 0.1
    assert np.median(target(result)) > 1.1 * draws.bmsy.median()  # cost makes a larger stock pay


def read(source, **tables):
    return prepare(source, tables, until="fit").inputs


def test_a_market_file_is_brought_to_the_unit_and_scale_of_the_stock(simulated):
    stock = simulated[["year", "catch", "biomass"]].rename(columns={"catch": "catch (t)"})
    days = pd.DataFrame(
        {"Price ($/kg)": [2.0, 3, 4, 3, 2, 1], "Quantity (kg)": [400.0, 300, 200, 350, 450, 600]}
    )
    with pytest.raises(gadus.InputError, match=f"scale = {simulated.catch.median() / (2.3 / 6):.0f}"):
        read(stock, demand={"file": days})
    rows = read(stock, demand={"file": days, "scale": 250}).tables["demand"]
    assert (rows.price[0], rows.catch[0]) == pytest.approx((2000, 0.4))


def test_prices_alone_take_the_catch_of_the_stock(simulated):
    rows = read(simulated.drop(columns="price"), demand={"file": simulated[["year", "price"]]}).tables[
        "demand"
    ]
    np.testing.assert_allclose(rows.catch, simulated.catch)


def test_parts_are_fitted_only_when_asked(simulated):
    assert any("price column is not used" in remark for remark in read(simulated).remarks)
    assert "demand" not in read(simulated, demand={"form": "constant", "price": 2, "fit": False}).tables


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"cost": {}}, "give cost_per_effort"),
        ({"demand": {"form": "constant", "price": 1, "deflator": "cpi"}}, "no price column"),
        ({"demand": {"file": pd.DataFrame({"p": [1, 2], "q": [3, 4]})}}, r"\[demand.read\] columns"),
        ({"demand": {"instrument": ["wind"]}}, "Did you mean 'instruments'"),
        ({"recursive": {"tac": "quota"}}, "quota"),
    ],
)
def test_faults_are_found_before_sampling(simulated, tables, cause):
    with pytest.raises(gadus.InputError, match=cause):
        read(simulated.drop(columns="price").rename(columns={"cost": "effort"}), **tables)
