"""Demand and cost. Two compiled models serve all of these fits."""

import json

import numpy as np
import pandas as pd
import pytensor
import pytest
import xarray as xr
from scipy import stats

from gadus.core.checks import read_checks
from gadus.core.errors import InputError
from gadus.estimation.economics.cost import fit_cost, pairing
from gadus.estimation.economics.demand import Demand, fit_demand
from gadus.estimation.economics.settings import CostSettings, DemandSettings
from gadus.estimation.sampling.sampler import Sampling
from gadus.models.economics import DEMAND
from gadus.reports.blocks import Figure
from gadus.reports.parts import economics
from gadus.reports.style import panels

YEARS = np.arange(1990, 2020)


def holds(draws, truth, level=0.99):
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return low < truth < high


def verdicts(fit):
    return {check.name: check.status for check in read_checks(fit)}


def demand(rows, **keys):
    return fit_demand(rows, DemandSettings(**keys), Sampling(), seed=0, cores=1)


@pytest.fixture(scope="module")
def market():
    """Simulated: real prices 2 (h/100)^(−1/2.5) today, a level that rose by 60%, and inflation on top."""
    rng = np.random.default_rng(0)
    h, income = 100 * rng.lognormal(0, 0.5, 30), rng.normal(size=30)
    real = 2 * (h / 100) ** -0.4 * np.exp(np.linspace(-0.47, 0, 30) + 0.2 * (income - income.mean()))
    cpi = 1.04 ** np.arange(30)
    price = real * rng.lognormal(0, 0.03, 30) * cpi / cpi[-1]
    return pd.DataFrame({"year": YEARS, "catch": h, "price": price, "Income": income, "cpi": cpi})


@pytest.fixture(scope="module")
def market_fit(market):
    return demand(market, h0=100, covariates="income", deflator="CPI", landings_respond=False)


def test_demand_is_recovered_at_the_last_level_in_real_money(market_fit):
    posterior = market_fit["posterior"]
    assert market_fit.attrs["converged"]
    for name, truth in {"price": 2, "elasticity": 2.5, "effect": 0.2}.items():
        assert holds(posterior[f"demand_{name}"], truth)
        assert posterior[f"demand_{name}"].std() < 0.1 * truth
    level = market_fit["demand_level"]["level"].sel(demand_quantile=0.5)
    np.testing.assert_allclose(np.log(level), np.linspace(-0.47, 0, 30), atol=0.08)
    assert (posterior["demand_rest"] == 0).all()
    assert set(json.loads(market_fit.attrs["priors"])) >= {
        "demand_price",
        "demand_h0",
        "demand_effect[income]",
    }


def test_demand_does_not_depend_on_units(market, market_fit):
    rows = market.assign(catch=market.catch * 1000, price=market.price / 1000)
    scaled = demand(rows, h0=100_000, covariates="income", deflator="cpi", landings_respond=False)[
        "posterior"
    ].median()
    plain = market_fit["posterior"].median()
    assert 1000 * scaled["demand_price"] == pytest.approx(float(plain["demand_price"]), rel=0.005)
    assert scaled["demand_elasticity"] == pytest.approx(float(plain["demand_elasticity"]), rel=0.005)


def test_the_fulton_market(shared):
    rows = pd.read_csv(shared / "economics/fulton_fish_graddy.csv").rename(
        columns={"avgprc": "price", "totqty": "catch"}
    )
    keys = {"form": "isoelastic", "rest": 0, "drift_sd": 0, "covariates": ["mon", "tues", "wed", "thurs"]}
    plain, instrumented = (
        demand(rows, landings_respond=False, **keys),
        demand(rows, instruments=["wave2", "wave3"], **keys),
    )
    assert plain.attrs["converged"] and instrumented.attrs["converged"]
    assert 1 / plain["posterior"]["demand_elasticity"].median() == pytest.approx(0.169, abs=0.02)
    slope = 1 / instrumented["posterior"]["demand_elasticity"]
    assert slope.median() > (0.169 + 1.22) / 2
    assert holds(slope, 1.22, level=0.9)
    assert verdicts(instrumented)["Instruments (demand)"] == "warn"


def test_where_landings_respond_to_the_price_the_interval_carries_that_doubt():
    """Simulated: an elasticity of 2, and a supply that rises with the price."""
    taste, luck = np.random.default_rng(0).normal(0, [[0.2], [0.4]], (2, 200))
    log_h = (luck + taste) / 1.5
    rows = pd.DataFrame({"catch": np.exp(log_h), "price": np.exp(taste - log_h / 2)})
    sure, doubted = demand(rows, h0=1, landings_respond=False), demand(rows, h0=1)
    assert doubted.attrs["converged"] and holds(doubted["posterior"]["demand_elasticity"], 2, level=0.9)
    assert not holds(sure["posterior"]["demand_elasticity"], 2)
    assert verdicts(doubted)["Cause of the price (demand)"] == "warn"


@pytest.mark.parametrize(
    "keys",
    [
        {"form": "constant"},
        {"form": "linear"},
        {"form": "linear", "b": {"median": 0.002, "cv": 0.3}},
        {"form": "bounded", "ceiling": 3},
        {"form": "exponential"},
    ],
)
def test_each_form_has_the_likelihood_of_an_explicit_random_walk(market, keys):
    rows = market.assign(year=np.repeat([1990, 1991, 1995, 2000, 2001, 2003], 5))
    demand = Demand.read(rows, DemandSettings(landings_respond=False, **keys))
    model, form = demand.model().pymc(), DEMAND.get(keys["form"])
    names = [*form.parameters, "observation_sd", "drift_sd"]
    outputs = model.replace_rvs_by_values([model["_rows"], *(model[f"demand_{name}"] for name in names)])
    graph = pytensor.function(model.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
    found, *drawn = graph(np.random.default_rng(0).normal(0, 0.5, len(model.coords["demand_term"])))
    values = dict(zip(names, drawn, strict=True))
    price, before = form(rows.catch.to_numpy(), values=values), (2003 - rows.year).to_numpy()
    covariance = values["observation_sd"] ** 2 * np.eye(30) + values["drift_sd"] ** 2 * np.minimum.outer(
        before, before
    )
    expected = stats.multivariate_normal(np.log(price), covariance).logpdf(np.log(rows.price))
    assert found - 15 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-5)
    assert (np.diff(price[np.argsort(rows.catch)]) <= 0).all()
    assert values.get("ceiling") == keys.get("ceiling", values.get("ceiling"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"covariates": ["incom"]}, "Did you mean 'Income'"),
        ({"covariates": ["cpi", "twice"]}, "'twice' follows exactly"),
        ({"instruments": ["flat"]}, "'flat' does not vary"),
        ({"deflator": "Income"}, "price index"),
        ({"covariates": ["rare"]}, "3 complete rows"),
        ({"form": lambda h, slope: 1 - slope * h}, "needs a value or a prior for slope"),
    ],
)
def test_bad_demand_is_refused_before_sampling(market, keys, cause):
    rows = market.assign(twice=2 * market.cpi, flat=1, rare=market.Income[:3])
    with pytest.raises(InputError, match=cause):
        Demand.read(rows, DemandSettings(**keys))


@pytest.fixture(scope="module")
def fleet():
    """Simulated costs 40 h^1.2 / x^0.8, and a stand-in for a growth fit that knows the scale only to 40%."""
    rng = np.random.default_rng(1)
    x = 500 * np.exp(0.6 * np.cos(np.linspace(0, 7, 30)))
    h = 80 * rng.lognormal(0, 0.4, 30)
    rows = pd.DataFrame(
        {"year": YEARS, "catch": h, "cost": 40 * h**1.2 / x**0.8 * rng.lognormal(0, 0.04, 30)}
    )
    doubt = rng.normal(0, 0.4, (4, 1000, 1)) + rng.normal(0, 0.1, (4, 1000, 1)) * np.log(x / 500)
    biomass = xr.DataArray(x * np.exp(doubt), {"year": YEARS}, ("chain", "draw", "year"))
    return rows, biomass, x


@pytest.fixture(scope="module")
def fleet_fit(fleet):
    return fit_cost(*fleet[:2], CostSettings(drift_sd=0), Sampling(), seed=0, cores=1)


def test_cost_carries_the_doubt_about_the_stock(fleet_fit):
    posterior = fleet_fit["posterior"]
    assert fleet_fit.attrs["converged"]
    for name, truth in {"c": 40, "harvest_power": 1.2, "stock_power": 0.8}.items():
        assert holds(posterior[f"cost_{name}"], truth)
    # The stock's range is known to 10%, so its power can be known no better.
    assert np.log(posterior["cost_stock_power"]).std() == pytest.approx(0.1, rel=0.2)


def test_each_cost_draw_fits_the_data_on_its_own_growth_draw(fleet, fleet_fit):
    rows, stock, x = fleet
    posterior, h = fleet_fit["posterior"], xr.DataArray(rows.catch.to_numpy(), dims="year")
    cost = posterior["cost_c"] * h ** posterior["cost_harvest_power"] / stock ** posterior["cost_stock_power"]
    errors = np.log(cost / (40 * h**1.2 / x**0.8))
    # Unpaired, the scale would give errors of 0.45 and the range alone 0.07 at its ends.
    assert errors.std(("chain", "draw")).max() < 0.03


def test_effort_at_a_stated_cost(fleet, fleet_fit):
    rows, stock, _ = fleet
    rows = rows.assign(effort=rows.cost / 25, index_cpue=rows.catch / rows.cost).drop(columns="cost")
    settings = CostSettings(drift_sd=0, cost_per_effort=50, fixed=7)
    fit = fit_cost(rows, stock, settings, Sampling(), seed=0, cores=1)
    assert fit["posterior"]["cost_c"].median() == pytest.approx(
        2 * np.median(fleet_fit["posterior"]["cost_c"]), rel=0.1
    )
    assert (fit["posterior"]["cost_fixed"] == 7).all()
    assert verdicts(fit)["Independent evidence (cost)"] == "warn"


def test_cost_on_a_stock_that_is_known(fleet):
    rows, stock, x = fleet
    fit = fit_cost(rows, 0 * stock + x, CostSettings(drift_sd=0), Sampling(), seed=0, cores=1)
    logs = np.column_stack([np.ones(30), np.log(rows.catch), -np.log(x)])
    _, harvest_power, stock_power = np.linalg.lstsq(logs, np.log(rows.cost))[0]
    assert fit.attrs["converged"]
    assert fit["posterior"]["cost_harvest_power"].median() == pytest.approx(harvest_power, abs=0.01)
    assert fit["posterior"]["cost_stock_power"].median() == pytest.approx(stock_power, abs=0.01)


def test_pairing_uses_each_draw_once():
    own, wanted = np.random.default_rng(0).normal(size=(2, 900, 4))
    order = pairing(own[:, [2]], own, wanted)
    assert sorted(order) == list(range(900))
    assert np.corrcoef(own[order, 2], wanted[:, 2])[0, 1] > 0.99


def test_report_sections(market_fit, fleet_fit):
    assert economics.sections(xr.DataTree()) == []
    for fit, title in ((market_fit, "Demand"), (fleet_fit, "Cost")):
        (section,) = economics.sections(fit)
        assert section.title == title
        for figure in [block for block in section.blocks if isinstance(block, Figure)]:
            (ax,) = panels()
            figure.draw(ax)
            assert ax.lines and ax.get_xlabel() and ax.get_ylabel()
