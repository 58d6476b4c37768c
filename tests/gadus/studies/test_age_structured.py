"""Age-structured studies from tables. The tables here are simulated, but for the test that takes `shared`."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.core.errors import InputError
from gadus.pipeline.stages import prepare
from gadus.pipeline.study_file import load_study
from gadus.studies.age_structured.stock import stock_of

pytestmark = pytest.mark.slow

AGES, YEARS = np.arange(2, 9), np.arange(1985, 2021)
WEIGHT, MATURITY, SELECTIVITY = 0.05 * AGES**2.0, np.clip((AGES - 2) / 4, 0, 1), np.clip((AGES - 1) / 4, 0, 1)
QUICK = {"fit": {"chains": 2}, "policy": {"draws": 4, "adjustment_years": 4}, "evaluation": {"years": 15}}


def table(values, years=YEARS):
    columns = [*map(str, AGES[:-1]), f"{AGES[-1]}+"]
    return pd.DataFrame(
        np.broadcast_to(values, (len(years), len(AGES))), pd.Index(years, name="Year"), columns
    ).reset_index()


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    F = np.outer(0.45 + 0.35 * np.sin(YEARS / 5), SELECTIVITY)
    N = np.tile(300 * np.exp(-0.5 * np.arange(7)), (len(YEARS) + 1, 1))
    for t in range(len(YEARS)):
        left, ssb = N[t] * np.exp(-F[t] - 0.2), N[max(t - 1, 0)] @ (WEIGHT * MATURITY)
        N[t + 1] = 2 * ssb * np.exp(-ssb / 400 + rng.normal(0, 0.25)), *left[:-2], left[-2] + left[-1]
    return N, F


@pytest.fixture(scope="module")
def study(truth):
    N, F = truth
    data = {
        "numbers": table(N[:-1]),
        "fishing": table(F),
        "weight": table(WEIGHT),
        "maturity": table(MATURITY),
    }
    stock = {"natural_mortality": 0.2}
    return {
        "model": "age-structured",
        "data": data,
        "stock": stock,
        "recruitment": {"form": "ricker"},
    } | QUICK


def with_data(study, **changes):
    data = {key: value for key, value in (study["data"] | changes).items() if value is not None}
    return study | {"data": data}


def stock(study):
    job = prepare(study, {}, until="evaluation")
    return stock_of(job.study, job.inputs.tables), job.inputs.tables["history"]


def test_the_stock_is_derived_from_either_f_or_catch(study, truth):
    N, F = truth
    catch = N[:-1] * F / (F + 0.2) * (1 - np.exp(-F - 0.2))
    for given in (study, with_data(study, fishing=None, catch=table(catch))):
        found, history = stock(given)
        assert (found.start.year, found.lag, found.plus_group) == (2021, 2, True)
        assert np.isnan(found.start.numbers[0])
        np.testing.assert_allclose(found.start.numbers[1:], N[-1, 1:])
        np.testing.assert_allclose(found.selectivity, SELECTIVITY)
        np.testing.assert_allclose(history.catch[:-1], catch @ WEIGHT)
        np.testing.assert_allclose(found.start.ssb, N[-3:-1] @ (WEIGHT * MATURITY))


def test_advice_holds_its_risk_and_does_not_depend_on_units(study, tmp_path):
    rules = {"rules": [{"name": "<F>", "form": "constant-f", "f": [0.1, 0.3]}]}
    result = gadus.advise(study | rules, out=tmp_path / "out", progress=False)
    advice = result.summary["advice"]
    assert result.converged and (advice["year"], advice["rule"]) == (2021, "precautionary")
    assert advice["risk"] <= 0.05 + 2 * advice["risk_error"]
    kappa = result.summary["parameters"]["recruitment_kappa"]
    assert kappa["low"] < 400 < kappa["high"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (
        all(title in page for title in ("Recruitment", "Steady states", "Optimal paths"))
        and "<F>" not in page
    )
    tonnes = gadus.advise(with_data(study, scale=1000), progress=False).summary
    assert tonnes["advice"]["tac"] == pytest.approx(1000 * advice["tac"], rel=0.05)
    assert tonnes["status"]["msy"]["median"] == pytest.approx(
        1000 * result.summary["status"]["msy"]["median"], rel=0.01
    )
    again = prepare(tmp_path / "out/study.toml", {}, until="evaluation")
    assert again.study.evaluation.years == 15


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturity": table(100 * MATURITY)}, "maturity is 25 in 1985 at age 3; it must be a share"),
        ({"maturity": None}, r"needs a table of maturity, or else \[stock\] maturity"),
        ({"fishing": None}, "needs fishing .* or catch"),
        ({"fishing": None, "catch": table(1e6)}, "catch exceeds numbers"),
        ({"fishing": table(0.3, YEARS + 50)}, "no year in common"),
        ({"weight": table(WEIGHT).iloc[:, :-1]}, "has no age 8"),
        ({"years": [2015, 2020]}, "too little spawning history.*pairs only 4 of 6"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(study, changes, message):
    with pytest.raises(InputError, match=message):
        stock(with_data(study, **changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": {"ssb": []}}, "recruits of 1996, counted at age 3, depend on `ssb` in 1993"),
        ({"start": {"recruits": []}}, "recruits of 1995, counted at age 3, depend on `ssb` in 1992"),
        ({"stock": {"maturity": [0, 1]}}, "maturity has 2 values, but ages 3–14 need 12"),
        ({"weight": {"ages": [3, 8]}}, "ages must lie from 4 to 14"),
        ({"recruitment": {"correlation": [[1, 2], [2, 1]]}}, "valid correlation matrix of alpha, kappa, xi"),
        ({"evaluation": {"advice": "flor 165"}}, "Did you mean 'floor 165'"),
        ({"evaluation": {"replay_from": 1990}}, "one of the years with data"),
        ({"demand": {"by_age": [1, 2]}}, "by_age has 2 values"),
        ({"demand": {"weight_power": "fit"}}, "needs prices to be fitted to"),
        ({"demand": None}, r"add \[demand\]"),
    ],
)
def test_bad_studies_are_refused_before_any_work(changes, message):
    with pytest.raises(InputError, match=message):
        prepare("iceland", changes, until="evaluation")


def test_a_stock_that_cannot_last_is_refused():
    with pytest.raises(InputError, match="dies out even with no fishing"):
        gadus.fit("iceland", recruitment={"alpha": 0.001}, fit={"chains": 1, "draws": 20}, progress=False)


def test_the_history_is_the_published_recruitment_table(shared):
    from gadus.papers.iceland_tables import todays_study
    from gadus.studies.age_structured.tables import history_of, read_tables

    today = load_study(todays_study(shared))
    history = history_of(read_tables(today.data, today.stock)[0], today.stock)
    expected = pd.read_csv(shared / "iceland/cod/recruitment.csv", index_col="year")
    complete = ~expected.index.isin(
        [1985, 1991, 1998, 2004, 2010, 2014]
    )  # maturity at age 3 is missing there
    np.testing.assert_allclose(history[expected.columns][complete], expected[complete], atol=0.051)
    assert history.fishable[1994] == pytest.approx(580, abs=0.5)


def test_northeast_arctic_cod_needs_only_a_study_file(shared, tmp_path):
    files = {"numbers": "natage", "fishing": "fatage", "natural_mortality": "natmort", "weight": "wcatch"}
    files |= {"stock_weight": "wstock", "maturity": "maturity"}
    lines = [f"{key} = '{shared}/barents/cod/atage2018_{name}.csv'" for key, name in files.items()]
    path = tmp_path / "study.toml"
    lines += ["scale = 0.001", "[reference_points]", "blim = 220"]  # the Blim that ICES uses
    path.write_text("\n".join(['model = "age-structured"', "[data]", *lines]))
    result = gadus.advise(path, progress=False, recruitment={"form": "beverton-holt"}, **QUICK)
    advice = result.summary["advice"]
    assert result.converged and advice["year"] == 2018 and advice["risk"] <= 0.05 + 2 * advice["risk_error"]
    assert 0.4 < advice["tac"] / advice["last_catch"] < 1.2


def test_the_advised_rule_need_not_have_a_steady_state_curve(study):
    rule = {"name": "own", "form": "constant-f", "f": 0.3, "tac_interval": 2}
    result = gadus.advise(study, rules=[rule], evaluation={"advice": "own"}, progress=False)
    tac = result.evaluation["tac"].sel(rule="own")
    np.testing.assert_array_equal(tac.isel(year=1), tac.isel(year=0))
    assert "The advised rule is not drawn" in result.html()
