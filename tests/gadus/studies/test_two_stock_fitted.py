"""Two stocks with data: their demand and cost, the checks on their fit, and a batch of pairs."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus import batches
from gadus.core.checks import read_checks
from gadus.pipeline.stages import prepare
from gadus.pipeline.study_file import load_study
from gadus.studies.two_stock.pairs import pair_studies

pytestmark = pytest.mark.slow

SHORT = {"chains": 2, "draws": 300, "attempts": 1}
GIVEN = {"form": "constant", "price": {"median": 3, "cv": 0.1}}


def simulated(seed=0, years=30):
    """Tables by role. The predator sells at 8 (h/100)^(−1/2), and costs 900 h^1.2 / x^0.9 to catch."""
    rng, stocks, catches = np.random.default_rng(seed), [np.array([4000.0, 1500])], []
    for t in range(years):
        (x, y), rates = stocks[-1], np.array([0.2 * (1 + np.sin(t / 3)), 0.17 * (1.1 + np.sin(t / 4))])
        catches.append(rates * stocks[-1] * rng.lognormal(0, 0.2, 2))
        growth = [0.9 * x * (1 - x / 6000) - 1e-4 * x * y, 0.3 * y * (1 - y / 1800) + 3e-5 * x * y]
        stocks.append((stocks[-1] + growth - catches[-1]) * rng.lognormal(0, 0.08, 2))
    (x, y), (u, v), errors = (
        np.transpose(stocks[:-1]),
        np.transpose(catches),
        rng.lognormal(0, 0.06, (4, years)),
    )
    predator = {"catch": v, "biomass": y * errors[1], "price": 8 * (v / 100) ** -0.5 * errors[2]}
    tables = {"catch": u, "biomass": x * errors[0]}, predator | {"cost": 900 * v**1.2 / y**0.9 * errors[3]}
    return {
        role: pd.DataFrame({"year": range(1990, 1990 + years)} | table)
        for role, table in zip(("prey", "predator"), tables, strict=True)
    }


def study(tables, **own):
    stocks = {role: {"data": {"file": table}} | own.get(role, {}) for role, table in tables.items()}
    return {"model": "two-stock", **stocks}


def holds(draws, truth):
    return draws.quantile(0.005) < truth < draws.quantile(0.995)


@pytest.fixture(scope="module")
def fitted():
    own = {"prey": {"demand": GIVEN}, "predator": {"name": "cod", "demand": {}, "cost": {}}}
    return gadus.fit(study(simulated(), **own), fit=SHORT | {"peels": 2}, progress=False)


def test_the_predators_demand_and_cost_are_found(fitted):
    for name, truth in {"demand_elasticity": 2, "cost_harvest_power": 1.2, "cost_stock_power": 0.9}.items():
        draws = fitted.fit["posterior"][f"predator_{name}"]
        assert holds(draws, truth) and draws.std() < 0.2 * truth
    assert {"predator-demand-curve", "predator-cost-curve", "residuals", "prey-retrospective"} <= set(
        fitted.figures
    )
    assert "Cost for cod" in fitted.html()


def test_the_case_with_both_fisheries_fitted(shared):
    """The case's costs were simulated at the first stock of each year. Here they move to its mean stock."""
    path = shared.parent / "cases/economics/two-stock-fitted.toml"
    table = pd.read_csv(path.with_name("simulated-predator.csv"))
    first, last = table["biomass"], table["biomass"].shift(-1)
    table["cost"] *= (first * np.log(first / last) / (first - last)) ** 0.8
    tables = {"predator": {"data": {"file": table}}, "fit": SHORT | {"peels": 0}}
    posterior = gadus.fit(path, **tables, progress=False).fit["posterior"]
    for name, truth in {"demand_elasticity": 2.5, "cost_harvest_power": 1.2, "cost_stock_power": 0.8}.items():
        draws = posterior[f"predator_{name}"]
        assert holds(draws, truth) and draws.median() == pytest.approx(truth, rel=0.1)


def test_a_form_that_is_wholly_given_is_fitted_only_if_asked():
    def tables(**keys):
        own = {"prey": {"demand": GIVEN}, "predator": {"demand": GIVEN | keys}}
        return prepare(study(simulated(), **own), {}, until="fit").inputs.tables

    assert "predator_demand" not in tables()
    assert "predator_demand" in tables(fit=True)
    with pytest.raises(gadus.InputError, match=r"\[predator.demand\]"):
        tables(covariates=["income"])


def test_residuals_are_the_observations_less_the_fitted_stock(fitted):
    residuals = fitted.fit["residuals"].to_dataset()
    for role, table in simulated().items():
        stock = np.log(fitted.fit["posterior"][f"{role}_biomass"]).mean(["chain", "draw"])[:-1]
        own = residuals["residual"].values[residuals["role"].values == role]
        np.testing.assert_allclose(own, np.log(table.biomass) - stock.values, atol=1e-9)
    checks = {check.name: check.status for check in read_checks(fitted.fit)}
    for name in ("Runs test", "Posterior predictive", "Retrospective"):
        assert checks[f"{name} (prey)"] == checks[f"{name} (predator)"] == "pass"


def test_a_peel_is_the_fit_to_the_shorter_series(fitted):
    shorter = study({role: table[:-2] for role, table in simulated().items()})
    alone = gadus.fit(shorter, fit=SHORT | {"peels": 0}, progress=False).fit["posterior"]["predator_biomass"]
    peel = fitted.fit["predator_retrospective"]["biomass"].sel(peel=2).dropna("year")
    np.testing.assert_allclose(peel, alone.median(["chain", "draw"])[:-1], rtol=0.02)


def test_an_index_that_drifts_fails_the_runs_test():
    tables = simulated()
    tables["predator"]["index_cpue"] = tables["predator"].biomass * np.exp(0.03 * np.arange(30)) / 50
    result = gadus.fit(study(tables), fit=SHORT | {"peels": 0}, progress=False)
    checks = {check.name: check.status for check in read_checks(result.fit)}
    assert (checks["Runs test (predator)"], checks["Runs test (prey)"]) == ("fail", "pass")


def long_table(role, names):
    tables = {
        name: simulated(seed, 15)[role][["year", "catch", "biomass"]] for seed, name in enumerate(names)
    }
    return pd.concat(tables, names=["stock", "row"]).reset_index("stock")


def test_stocks_are_paired_by_name_or_as_listed():
    def pairs(prey, predator, **keys):
        found = pair_studies(load_study(study({"prey": prey, "predator": predator}), keys))
        return {name: (one.prey.data.stock, one.predator.data.stock) for name, one in found.items()}

    sprats, cods = long_table("prey", ["north", "south"]), long_table("predator", ["cod", "hake"])
    assert pairs(sprats, sprats) == {"north": ("north", "north"), "south": ("south", "south")}
    assert pairs(simulated()["prey"], cods) == {"cod": (None, "cod"), "hake": (None, "hake")}
    listed = [{"prey": "south", "predator": "cod"}]
    assert pairs(sprats, cods, pairs=listed) == {"south and cod": ("south", "cod")}
    with pytest.raises(gadus.InputError, match="List the pairs"):
        pairs(sprats, cods)


def test_a_batch_of_pairs_gives_each_its_own_advice_and_resumes(tmp_path, monkeypatch):
    tables = {
        "prey": long_table("prey", ["north", "south"]),
        "predator": long_table("predator", ["north", "east"]),
    }
    quick = {"fit": SHORT | {"peels": 0}, "policy": {"nodes": 17, "draws": 2}, "progress": False}
    quick |= {"evaluation": {"years": 5, "draws": 50}}
    cube = gadus.batch(study(tables), out=tmp_path, workers=1, **quick)
    assert cube.failed.to_series().to_dict() == {"north": False, "east": True, "south": True}
    assert "no stock 'east'" in cube.reason.sel(stock="east").item()
    north = study({role: table[table.stock == "north"] for role, table in tables.items()})
    advice = gadus.evaluate(north, **quick).summary["advice"]
    assert (cube.tac[0], cube.prey_tac[0]) == (advice["tac"], advice["prey_tac"])
    assert "TAC of the prey" in (tmp_path / "index.html").read_text(encoding="utf-8")
    monkeypatch.setattr(batches, "_advise", lambda task: pytest.fail("a saved pair was run again"))
    assert gadus.batch(study(tables), out=tmp_path, workers=1, **quick).identical(cube)
