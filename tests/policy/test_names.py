"""A user's names for parameters, rules and scenarios, where gadus uses the same names itself."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gadus
from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.papers.point import with_history
from gadus.policy.biomass.past import replay
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Rule

pytestmark = pytest.mark.slow


def stock(biomass, catch, **growth):
    return {"start": {"year": 2020, "biomass": biomass, "catch": catch}, "growth": growth}


FEW = {"fit": {"chains": 1, "draws": 40}, "progress": False}
SHORT = {"years": 4, "draws": 20}
BIOMASS = stock(400, 60, r={"median": 0.4, "cv": 0.2}, K=1000, process_sd=0.1)
TWO_STOCKS = {
    "model": "two-stock",
    "prey": stock(3000, 300, r=0.9, K=5000, b=-1e-4, process_sd=0.2),
    "predator": stock(1500, 200, r={"median": 0.4, "cv": 0.2}, K=2500, b=2e-5, process_sd=0.1),
}
KINDS = {
    "biomass": (BIOMASS, {"bayes": {"knots": 4}}),
    "age-structured": ("iceland", {"policy": {"draws": 1, "adjustment_years": 2, "adjustment_sigmas": []}}),
    "two-stock": (TWO_STOCKS, {"policy": {"nodes": 17, "draws": 2}}),
}


def run(kind, *, advice="precautionary", **tables):
    source, own = KINDS[kind]
    return gadus.evaluate(source, evaluation=SHORT | {"advice": advice}, **own, **FEW, **tables)


def adding_up(*names):
    """A rule whose TAC is the sum of parameters with these names."""

    def rule(**values):
        return sum(values.values())

    rule.__signature__ = inspect.Signature(
        [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    )
    return rule


@pytest.fixture(scope="module", params=KINDS)
def plain(request):
    return request.param, run(request.param, rules=[], scenarios=[{"name": "poor", "productivity": 0.8}])


@pytest.mark.parametrize("half", [0, 1])
def test_a_parameter_can_have_a_name_that_the_results_use(plain, half, tmp_path):
    """The names are tried in two halves, since a netCDF variable has at most 32 dimensions."""
    kind, before = plain
    dimensions = {dim for node in before.evaluation.subtree for dim in node.dims}
    others = {"summary", "mean_catch", "biomass", "gain", "sd", "status", "capped", "max_tac", "catch_at"}
    names = sorted(dimensions | others)[half::2]
    rule = {"name": "own", "form": adding_up(*names)} | {name: [0.5] for name in names}
    run(kind, rules=[rule], scenarios=[{"name": "poor", "productivity": 0.8}], out=tmp_path)
    after = gadus.load(tmp_path)
    first_tac = after.evaluation["first_tac"].sel(rule="own")
    assert first_tac.ndim == len(names) + 2 and (first_tac == 0.5 * len(names)).all()
    assert after.summary["advice"] == before.summary["advice"]
    assert after.summary["warnings"] == before.summary["warnings"]
    assert (after.tables, after.figures) == (before.tables, before.figures)
    for name in before.tables:
        table = before.table(name)
        assert len(after.table(name).merge(table.drop_duplicates())) >= len(table), name


def test_rules_and_scenarios_can_have_the_built_in_names(plain):
    kind, before = plain
    usual = list(json.loads(before.evaluation.attrs["built_in"]))
    rules = [{"name": name, "form": "constant-catch", "catch": 7} for name in usual]
    after = run(kind, rules=rules, scenarios=[{"name": "base", "productivity": 0.8}], advice=None)
    assert after.summary["advice"] == before.summary["advice"] | {"rule": "precautionary (built in)"}
    catch = after.evaluation["mean_catch"]
    assert catch["scenario"].values.tolist() == ["base (built in)", "base"]
    assert (after.evaluation["first_tac"].sel(rule=usual) == 7).all()
    ours = catch.sel(rule=[f"{name} (built in)" for name in usual])
    np.testing.assert_array_equal(ours, before.evaluation["mean_catch"].sel(rule=usual))
    assert set(after.table("rules")["Scenario"]) == {"base (built in)"}
    assert "precautionary (built in) (advised)" in after.html()


def test_the_rule_of_the_manual_keeps_its_dimension_and_gets_a_report(tmp_path):
    def follow_the_trend(biomass, last_biomass, last_tac, gain):
        return max(last_tac, 10) * (biomass / last_biomass) ** gain

    rules = [
        {"name": "trend", "form": follow_the_trend, "gain": [0.5, 1.0]},
        {"name": "dated", "form": adding_up("year", "draw"), "year": [1, 2], "draw": 10},
        {"name": "tuned", "form": adding_up("rule"), "tune": {"rule": [3, 4]}},
    ]
    result = gadus.advise(BIOMASS, rules=rules, evaluation=SHORT, out=tmp_path, **FEW)
    first = result.evaluation["first_tac"].isel(draw=0)
    assert first.sel(rule="dated", gain=0.5, year_2=[1, 2]).values.tolist() == [11, 12]
    assert first.sel(rule="tuned").values == pytest.approx(4, abs=0.01)
    regret = result.evaluation["regret"].to_dataset(inherit=False)
    np.testing.assert_array_equal(result.table("regret")["Against Bayes"], regret["gain"])
    assert "trend (gain=0.5)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_replay_keeps_history_apart_from_a_rule_named_actual(make_fishery):
    history = pd.DataFrame({"biomass": [500, 500, 500], "catch": [100, 100, np.nan]}, [1998, 1999, 2000])
    fishery = with_history(make_fishery(r=0.4, K=1000), history)
    rules = [Rule(name="actual", form="closed").variants()]
    replayed = replay(fishery, rules, BiomassEvaluation(), Noise(0))
    forgone = replayed["forgone"].sel(quantile=0.5, variant=[replayed.attrs["actual"], "actual"])
    assert forgone.values.tolist() == [0, -200]


def test_a_needed_argument_with_the_name_of_a_limit_is_a_parameter(make_fishery):
    model = model_of(make_fishery(r=0.4, K=1000, stock=500), BiomassEvaluation(years=2), Noise(0))
    form = adding_up("first_tac", "smoothing")
    rule = Rule(name="own", form=form, first_tac=20, smoothing=5).variants()
    limited = Rule(name="limited", form=form, first_tac=20, smoothing=5, max_tac=22).variants()
    tacs = simulate(model, [rule, limited, Fallback("fallback", 3, "").before(rule)])["tac"].isel(draw=0)
    assert tacs.values.tolist() == [[25, 25], [22, 22], [3, 25]]


def test_a_sweep_can_have_a_key_that_the_results_use():
    def growth(x, K, value, eta, solved, stock_factor):
        return value * eta * solved * stock_factor * x * (1 - x / K)

    def solve(**sweep):
        values = {"form": growth, "K": 1000, "value": 0.4, "eta": 1, "solved": 1, "stock_factor": 1}
        return gadus.solve(stock(400, 60, **values), policy={"sweep": sweep}, **FEW)

    base, swept = solve(), solve(value=[0.2, 0.4], solved=[1], eta_factor=[1, 2], stock_factor=[1])
    target = swept.policy["target_biomass"].sel(solved_2=1, stock_factor=1).squeeze()
    xr.testing.assert_allclose(
        target.sel(value_2=0.2, eta_factor=2, drop=True), target.sel(value_2=0.4, eta_factor=1, drop=True)
    )
    assert swept.table("targets").equals(base.table("targets"))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{"name": "a", "form": adding_up("points"), "points": 3}], "'points' is a key of every rule"),
        (
            [{"name": "a", "form": "constant-f", "f": [1, 2]}, {"name": "a (f=2)", "form": "closed"}],
            r"'a \(f=2\)' is taken",
        ),
    ],
)
def test_names_that_would_be_ambiguous_are_refused(rules, message):
    with pytest.raises(InputError, match=message):
        run("biomass", rules=rules)


@pytest.mark.parametrize("name", ["values", "copy", "swept", "json"])
def test_a_parameter_can_have_the_name_of_an_attribute_of_the_settings(name):
    rules = [{"name": "own", "form": adding_up(name), name: 7.0}]
    result = run("biomass", advice="own", rules=rules)
    assert result.summary["advice"]["tac"] == 7
