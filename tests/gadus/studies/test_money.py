"""Prices and costs in any unit and layout give the same fit, or a question. The cases are invented."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.pipeline.stages import prepare

CASES = Path(__file__).parents[2] / "cases"
MONEY = CASES / "money"


def inputs(source, **changes):
    return prepare(source, changes, until="fit").inputs


def fitted_rows(source, part, **changes):
    rows = inputs(source, **changes).accounts[part].rows
    return pd.DataFrame({"catch": rows.quantity, "observed": rows.observed}, rows.time)


@pytest.mark.parametrize(
    ("case", "last"),
    [
        ("price-per-weight", {"price": 3390}),
        ("money-multiple", {"price": 3224}),
        ("unit-cost-as-total", {"cost": 3_512_520}),
        ("unpriced-rows", {"price": 2997}),
        ("place-column", {"catch": 2526, "price": 2783}),
        ("long-accounts", {"catch": 2462, "price": 2861, "cost": 4_997_281}),
        ("money-header-missed", {"price": 3265}),
    ],
)
def test_the_last_year_of_a_case(case, last):
    row = inputs(MONEY / case / "study.toml").tables["stock"].iloc[-1]
    assert {name: round(row[name]) for name in last} == last


@pytest.mark.parametrize(
    ("study", "question"),
    [
        ("money/two-currencies/study.toml", r"in \$ and GBP"),
        ("money/rate-as-deflator/study.toml", "may be a rate of inflation"),
        ("money/deflators-averaged/study.toml", r'where = \{ "Country" = "Arvonia" \}'),
        ("defaults/nominal-short.toml", 'deflator = "cpi"'),
    ],
)
def test_a_case_that_is_queried(study, question):
    with pytest.raises(gadus.InputError, match=question):
        inputs(CASES / study)


def test_one_country_s_index_deflates_the_price():
    folder = MONEY / "deflators-averaged"
    found = fitted_rows(folder / "study.toml", "demand", data={"where": {"Country": "Arvonia"}})
    cpi = pd.read_csv(folder / "prices.csv").query("Country == 'Arvonia'")["CPI"].to_numpy()
    assert np.allclose(found["observed"], pd.read_csv(folder / "stock.csv")["price (EUR/t)"] * cpi[-1] / cpi)


def test_prices_and_costs_of_different_years_are_not_netted():
    table = pd.read_csv(CASES / "defaults" / "nominal-short.csv")
    with pytest.raises(gadus.InputError, match="money of 2014, and costs in that of 2024"):
        inputs(table.drop(columns="cpi"), demand={}, cost={})
    deflated = inputs(table, demand={"deflator": "cpi"}, cost={"deflator": "cpi"})
    assert [account.year for account in deflated.accounts.values()] == [2024, 2024]
    declined = fitted_rows(table, "demand", demand={"deflator": False}, cost={"deflator": False})
    assert declined["observed"].tolist() == table["price (EUR/t)"].dropna().tolist()


@pytest.mark.parametrize("values", [[102.1, 103.0, 101.4, 102.2] * 6, [*range(80, 92), *range(60, 72)]])
def test_chained_and_rebased_indices_are_queried(values):
    table = pd.read_csv(MONEY / "rate-as-deflator" / "stock.csv").assign(cpi=values)
    with pytest.raises(gadus.InputError, match=r'checked = \["cpi"\]'):
        inputs(table, demand={"deflator": "cpi"})
    assert inputs(table, data={"checked": ["cpi"]}, demand={"deflator": "cpi"}).accounts


@pytest.mark.parametrize(
    ("case", "scale"),
    [("ports-as-markets", None), ("ports-as-markets", 3), ("scale-hint", None), ("scale-hint", 12)],
)
def test_ports_and_months_are_summed_to_the_year(case, scale):
    market = pd.read_csv(MONEY / case / "market.csv")
    if "revenue (EUR)" not in market:
        market["revenue (EUR)"] = market["landings (t)"] * market["price (EUR/t)"]
    sums = market.groupby("year")[["landings (t)", "revenue (EUR)"]].sum()
    found = fitted_rows(MONEY / case / "study.toml", "demand", demand={"scale": scale})
    assert np.allclose(found["catch"], sums["landings (t)"])
    assert np.allclose(found["observed"], sums["revenue (EUR)"] / sums["landings (t)"])


def test_a_scale_that_the_sums_contradict_is_refused():
    with pytest.raises(gadus.InputError, match="remove `scale`"):
        inputs(MONEY / "scale-hint" / "study.toml", demand={"scale": 28.6})


def test_the_costs_of_some_of_the_catch_are_raised_to_all_of_it():
    table = pd.read_csv(CASES / "defaults" / "real.csv")
    half = table[["year", "catch (t)", "cost (EUR)"]] * [1, 0.4, 0.4]
    read = inputs(table.drop(columns="cost (EUR)"), demand={}, cost={"file": half})
    assert np.allclose(read.accounts["cost"].rows.observed, table["cost (EUR)"])
    assert "raised" in " ".join(read.caveats)


def test_trips_with_no_label_are_summed():
    table = pd.read_csv(CASES / "defaults" / "real.csv")
    accounts = table[["year", "catch (t)", "cost (EUR)"]]
    trips = pd.concat([accounts * [1, share, share] for share in (0.2, 0.2, 0.6)])
    found = fitted_rows(table.drop(columns="cost (EUR)"), "cost", demand={}, cost={"file": trips})
    assert np.allclose(found, table[["catch (t)", "cost (EUR)"]])


@pytest.mark.parametrize(
    ("headers", "question"),
    [
        ({"catch (t)": "catch"}, "per t, and the catch states no unit"),
        ({"price (EUR/t)": "price (EUR/box)"}, "per box"),
        ({"cost (EUR)": "cost per trip (EUR)"}, "no one column beside it counts"),
        ({"cost (EUR)": "cost (EUR tūkst)"}, "not understood"),
        ({"price (EUR/t)": "price (baht/t)"}, "in EUR and baht"),
        ({"cost (EUR)": "cost (EUR million)"}, "times price times catch"),
    ],
)
def test_money_that_does_not_combine_stops_only_a_study_that_uses_it(headers, question):
    table = pd.read_csv(CASES / "defaults" / "real.csv").rename(columns=headers)
    with pytest.raises(gadus.InputError, match=question):
        inputs(table, demand={}, cost={})
    assert len(inputs(table).caveats) == 2


def test_revenue_in_a_file_apart_from_the_catch_gives_the_price():
    table = pd.read_csv(CASES / "defaults" / "real.csv")
    earned = pd.DataFrame(
        {"year": table["year"], "revenue (kEUR)": table["catch (t)"] * table["price (EUR/t)"] / 1e3}
    )
    found = fitted_rows({"data": {"file": table.iloc[:, :3], "price": earned}}, "demand", demand={})
    assert np.allclose(found["observed"], table["price (EUR/t)"])


def test_a_price_under_another_header_is_proposed():
    table = pd.read_csv(CASES / "defaults" / "real.csv").rename(columns={"price (EUR/t)": "Cod price"})
    with pytest.raises(gadus.InputError, match='price = "Cod price"'):
        inputs(table, demand={})


def test_a_year_s_cost_on_the_first_of_its_rows_is_queried(tmp_path):
    shutil.copytree(MONEY / "place-column", tmp_path, dirs_exist_ok=True)
    table = pd.read_csv(tmp_path / "landings.csv")
    table["cost (USD)"] = table["revenue (USD)"].where(~table["year"].duplicated())
    table.to_csv(tmp_path / "landings.csv", index=False)
    with pytest.raises(gadus.InputError, match="only one of each year's rows"):
        inputs(tmp_path / "study.toml", cost={})


POUND = 0.45359237e-3
WEIGHTS = {"t": 1, "tonne": 1, "kg": 1e-3, "lb": POUND, "pound": POUND, "100 kg": 0.1}
AMOUNTS = {"EUR": 1, "€": 1, "k€": 1e3, "EUR '000": 1e3, "thousand euros": 1e3, "MEUR": 1e6, "€ m": 1e6}
RATES = (
    "{name} ({money}/{per})",
    "{name} per {per} ({money})",
    "{name} ({money}) per {per}",
    "{name}_{money}_per_{per}",
)


def test_the_same_money_in_other_units_gives_the_same_rows():
    rng, table = random.Random(26), pd.read_csv(CASES / "defaults" / "real.csv")
    year, catch, index, price, cost = (table[name] for name in table)
    trips = pd.Series([rng.randint(200, 400) for _ in year])

    def spelled(name, amount, quantity=None, per=None):
        money = rng.choice(list(AMOUNTS))
        header = rng.choice(RATES) if per else rng.choice(["{name} ({money})", "{name}, {money}"])
        return {
            header.format(name=name, money=money, per=per): amount / AMOUNTS[money] / (quantity if per else 1)
        }

    def per_weight(name, amount):
        per = rng.choice(list(WEIGHTS))
        return spelled(name, amount, catch / WEIGHTS[per], per)

    for _ in range(120):
        unit = rng.choice(["t", "kg", "lb"])
        landed = {"year": year, f"Landings ({unit})": catch / WEIGHTS[unit]}
        columns = {
            "demand": rng.choice([per_weight("Price", price * catch), spelled("Revenue", price * catch)]),
            "cost": rng.choice(
                [
                    spelled("Cost", cost),
                    per_weight("Cost", cost),
                    spelled("Cost", cost, trips, "trip") | {"trips": trips},
                ]
            ),
        }
        stock, parts = {"year": year, "catch (t)": catch, "index": index}, {}
        for part, own in columns.items():
            place = rng.choice(["stock", "own file", "own file with landings"])
            stock |= own if place == "stock" else {}
            beside = landed if "landings" in place else {"year": year}
            parts[part] = {} if place == "stock" else {"file": pd.DataFrame(beside | own)}
        read = inputs(pd.DataFrame(stock), **parts)
        for part, expected in (("demand", price), ("cost", cost)):
            rows = read.accounts[part].rows
            assert np.allclose(rows.observed, expected) and np.allclose(rows.quantity, catch), list(
                columns[part]
            )
        assert read.money == "EUR"


@pytest.mark.slow
def test_the_fits_of_the_cases():
    def fitted(case):
        return gadus.fit(MONEY / case / "study.toml", progress=False).summary["parameters"]

    assert fitted("ports-as-markets")["demand_elasticity"]["median"] == pytest.approx(2.4, rel=0.1)
    demand = {name: value["median"] for name, value in fitted("scale-hint").items()}
    price = demand["demand_price"] * (2128 / demand["demand_h0"]) ** (-1 / demand["demand_elasticity"])
    assert price == pytest.approx(2595, rel=0.1)
    spawners = fitted("spawner-header-missed")
    assert spawners["recruitment_alpha"]["median"] == pytest.approx(3.7, rel=0.1)
    assert spawners["recruitment_kappa"]["median"] == pytest.approx(770, rel=0.1)


@pytest.mark.slow
def test_unused_prices_and_costs_are_among_the_warnings_and_on_the_sheet(tmp_path, brief):
    gadus.advise(CASES / "defaults" / "real.csv", out=tmp_path, progress=False, **brief)
    warnings = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    sheet = (tmp_path / "report.html").read_text(encoding="utf-8").partition("Read before you act")[2][:3000]
    for column in ("price", "cost"):
        assert f"The {column} column is not used" in " ".join(warnings)
        assert f"The {column} column is not used" in sheet
