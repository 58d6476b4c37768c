"""A test bed that is built from the predator's assessment at age and its prey's series."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.core.errors import InputError
from gadus.estimation.two_stock.testbed import Predator, predator_keys

YEARS, AGES = np.arange(1900, 2020), np.arange(1, 7)


def simulated(by_food, eaten):
    """Numbers that are drawn freely, with weights and mortality that follow food and density."""
    rng = np.random.default_rng(0)
    numbers = np.outer(rng.lognormal(0, 0.4, len(YEARS)), 100 * np.exp(-0.5 * AGES))
    prey, usual = rng.lognormal(0, 0.4, len(YEARS)), 0.3 * AGES**1.5
    crowd, plenty = numbers[:, 0] / numbers[:, 0].mean(), prey / prey.mean()
    food = np.minimum((plenty + np.roll(plenty, -1)) / 2 / crowd, 4) - 1
    condition = np.ones(numbers.shape)
    for t in range(len(YEARS) - 1):
        condition[t + 1, 1:] += 0.5 * (condition[t, :-1] - 1) + by_food * food[t] + rng.normal(0, 0.02, 5)
    tables = [numbers, 0.5 + 0 * numbers, 0.2 + np.outer(crowd, eaten * (AGES == 1))]
    tables += [usual * condition, usual * condition, (AGES > 2) + 0 * numbers]
    frames = (pd.DataFrame(x, pd.Index(YEARS, name="year"), AGES) for x in tables)
    return predator_keys(Predator(*frames), pd.Series(prey, YEARS), slice(1900, 2018), 2019)


def test_effects_are_found_where_they_exist_and_vanish_where_they_do_not():
    on, off = simulated(0.08, 0.4), simulated(0.0, 0.0)
    assert on["condition_food"]["median"] == pytest.approx(0.08, rel=0.25)
    assert (on["cannibalism"][0], on["mortality"][0]) == pytest.approx((0.4, 0.2), abs=0.03)
    assert off["condition_food"]["median"] < 0.005
    assert "cannibalism" not in off and off["mortality"] == pytest.approx([0.2] * 6)


@pytest.fixture
def north_sea(shared, tmp_path):
    """Cod and Norway pout. The cod's series is the total biomass of the same assessment."""
    folder = shared / "north-sea-cod"
    names = {"numbers": "natage", "fishing": "fatage", "natural_mortality": "natmort", "weight": "wcatch"}
    names |= {"stock_weight": "wstock", "maturity": "maturity"}
    files = "".join(f"{key} = '{folder}/atage2018_{name}.csv'\n" for key, name in names.items())
    start = 'model = "age-structured"\nunit = "kt"\n[fit]\nchains = 2\ndraws = 300\n'
    (tmp_path / "cod.toml").write_text(f"{start}[data]\nscale = 0.001\n{files}")
    N, w, C, wc = (
        pd.read_csv(folder / f"atage2018_{name}.csv", index_col=0)
        for name in ("natage", "wstock", "catage", "wcatch")
    )
    w["6+"] = w[["6", "7"]].mean(axis=1)
    cod = pd.DataFrame({"biomass": (N * w).sum(axis=1), "catch": (C * wc).sum(axis=1)}) / 1000
    pout = pd.read_csv(shared.parent / "cases/profit/pout.csv", index_col=0)
    pout = pd.DataFrame({"biomass": pout["ssb"] + pout["catch"], "catch": pout["catch"]})
    tables = [one.loc[1984:2017].rename_axis("year").reset_index() for one in (pout, cod)]
    study = {"model": "two-stock", "unit": "kt", "testbed": {"assessment": tmp_path / "cod.toml"}}
    study |= {
        role: {"data": {"file": table}} for role, table in zip(("prey", "predator"), tables, strict=True)
    }
    brief = {"fit": {"chains": 2, "draws": 400, "peels": 0}, "policy": {"nodes": 17, "draws": 4}}
    return study | brief | {"bayes": {"knots": 3}, "evaluation": {"years": 15, "draws": 200}}


@pytest.mark.slow
def test_north_sea_cod_and_norway_pout(north_sea):
    result = gadus.evaluate(north_sea, progress=False)
    facts = result.evaluation.attrs
    bed = tomllib.loads(facts["testbed"])["testbed"]["predator"]
    assert facts["world"] == "test bed" and bed["first_age"] == 1
    total = north_sea["predator"]["data"]["file"]["biomass"]
    assert bed["mean_biomass"] == pytest.approx(total.mean(), rel=0.02)  # the plus group's weight is rough
    # The test bed is well below the real cod of 1987–2002. The run must say so.
    past = result.evaluation["hindcast"].to_dataset(inherit=False)
    low, high = past["predator_biomass"].values[[0, -1], 1:]
    real = total.to_numpy()[1:]
    held = (low <= real) & (real <= high)
    assert held[-10:].all() and held.mean() < 0.75
    assert any(f"holds the real predator in {held.mean():.0%}" in text for text in result.summary["warnings"])
    assert not [text for text in result.summary["warnings"] if "fails its audit" in text]
    assert "as estimated from the assessment" in result.html()


def test_an_assessment_in_other_units_or_years_is_refused_before_any_fit(north_sea):
    cod = north_sea["predator"]["data"]["file"]
    cod[["biomass", "catch"]] *= 1000
    with pytest.raises(InputError, match=r"its catches are 0\.00[0-9]+ times the predator's"):
        gadus.evaluate(north_sea, progress=False)
    with pytest.raises(InputError, match="give the predator once"):
        gadus.evaluate(north_sea | {"testbed": {}}, progress=False)
