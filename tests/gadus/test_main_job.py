import json
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import gadus
from gadus.pipeline.migration import FORMAT
from gadus.pipeline.precision import rounded


def assert_converged(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next major version on import
        import arviz

        fit = arviz.from_netcdf(folder / "fit.nc")
        names = ["r", "K", "process_sd", "biomass"]
        rhat, ess = arviz.rhat(fit, var_names=names), arviz.ess(fit, var_names=names)
    assert max(float(rhat[name].max()) for name in names) <= 1.01
    assert min(float(ess[name].min()) for name in names) >= 400


def assert_bayes_lies_between_plug_in_and_perfect(folder):
    regret = gadus.load(folder).evaluation["regret"].to_dataset(inherit=False)
    income = regret.income.to_series()
    assert income["bayes, no cap"] > income["plug-in"]
    assert income["bayes"] > income["plug-in, scaled to the cap"]
    assert income.idxmax() == "perfect information"


def test_northern_cod_keeps_the_contract(advised):
    folder = advised("northern-cod")
    assert_converged(folder)
    assert_bayes_lies_between_plug_in_and_perfect(folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert (summary["format"], summary["converged"], summary["status"]["year"]) == (FORMAT, True, 1991)
    assert summary["status"]["b_over_bmsy"]["high"] < 0.3
    assert {key: summary["advice"][key] for key in ("year", "tac", "rule")} == {
        "year": 1992,
        "tac": 0,
        "rule": "precautionary",
    }
    with (
        xr.open_dataset(folder / "policy.nc") as policy,
        xr.open_dataset(folder / "evaluation.nc") as evaluation,
    ):
        assert policy.harvest.dims == policy.value.dims == ("discount", "draw", "biomass")
        assert policy.moratorium.dims == policy.target_harvest.dims == ("discount", "draw")
        assert (policy.harvest.units, evaluation.pv_profit.units) == ("kt", "million dollars")
        assert evaluation.tac.dims == ("rule", "rate", "draw", "year")
        assert evaluation.rule.values[:5].tolist() == ["closed", "status-quo", "ices", "plug-in", "bayes"]
        for cube in (policy, evaluation):
            assert all({"units", "long_name"} <= set(variable.attrs) for variable in cube.data_vars.values())
            assert {"format", "study", "seed", "data_hash", "versions"} <= set(cube.attrs)
        last = gadus.load(folder).fit["posterior"]["biomass"].sel(year=1992).values.ravel()
        first = evaluation.biomass.isel(rule=0, rate=0, year=0)
        assert (first.values == rounded(last[first.draw.values])).all()


@pytest.mark.slow
def test_albacore_in_any_units(advised, shared):
    file = shared / "production" / "polacheck_albacore.csv"
    assert_converged(advised(file))
    assert_bayes_lies_between_plug_in_and_perfect(advised(file))
    table = pd.read_csv(file)
    small = gadus.load(advised(file)).summary
    large = gadus.evaluate(
        table.assign(catch=1000 * table["catch"]), fit={"peels": 0}, progress=False
    ).summary
    for name in ("b_over_bmsy", "f_over_fmsy"):
        assert large["status"][name]["median"] == pytest.approx(small["status"][name]["median"], rel=1e-6)
    assert large["advice"]["tac"] == pytest.approx(1000 * small["advice"]["tac"], rel=0.01)


@pytest.mark.slow
def test_swordfish_with_seven_indices(shared, tmp_path, command, brief):
    files = [shared / "production" / f"iccat_swos_{role}.csv" for role in ("catch", "cpue", "se")]
    study = gadus.init(*files, out=tmp_path / "swordfish.toml")
    study.write_text(tomli_w.dumps(tomllib.loads(study.read_text(encoding="utf-8")) | brief))
    done = command("evaluate", "swordfish.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert gadus.load(tmp_path / "results" / "swordfish").fit["posterior"].sizes["index"] == 7
    assert_converged(tmp_path / "results" / "swordfish")


@pytest.mark.slow
def test_the_same_seed_gives_the_same_numbers_on_any_cores(cod_study, command, tmp_path):
    study = cod_study(evaluation={"overshoot": 1.2}, scenarios=[{"name": "late", "lag": 1}])
    assert command("evaluate", study, "--out", tmp_path / "a", "--seed", 7, "--workers", 1).returncode == 0
    first = gadus.load(tmp_path / "a")
    again = gadus.evaluate(tmp_path / "a" / "study.toml", progress=False)
    assert again.summary == first.summary
    assert np.array_equal(again.evaluation["catch"], first.evaluation["catch"])
    assert gadus.fit(cod_study(), seed=8, progress=False).summary["parameters"] != first.summary["parameters"]


def test_a_fit_that_did_not_converge_says_so_everywhere(cod_study, command, tmp_path):
    out = tmp_path / "out"
    done = command("advise", cod_study(fit={"draws": 25, "tune": 50, "attempts": 1}), "--out", out)
    assert done.returncode == 3
    result, page = gadus.load(out), (out / "report.html").read_text(encoding="utf-8")
    assert not json.loads((out / "summary.json").read_bytes())["converged"]
    assert all(tree.attrs["converged"] == 0 for tree in (result.fit, result.policy, result.evaluation))
    assert "did not converge" in page[page.index("<body>") : page.index("<h1>")]
    for text in (page, " ".join(done.stdout.split()), repr(result), result._repr_html_()):
        assert (
            "did not converge"
            in text[text.index("What catch is advised?") : text.index("How risky is that?")]
        )
    assert "fit not converged" in page[page.index("</header>") : page.index("<main>")]  # for the second page
    assert set(result.table("catch-options")["warning"]) == {"the fit did not converge"}
    assert "fit not converged" in [text.get_text() for text in result.plot("kobe").texts]


def test_a_study_without_data_or_noise(tmp_path):
    result = gadus.advise(
        "iceland-cod", out=tmp_path, evaluation={"assessment_sd": 0, "draws": 2}, progress=False
    )
    assert result.policy["moratorium"].values.ravel() == pytest.approx([519.84, 648.74], rel=1e-3)
    assert result.summary["status"]["b_over_bmsy"]["median"] == pytest.approx(790 / (2987 / 2))
    assert "Nothing was fitted" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_pooled_forms_reach_the_advice(cod_study):
    """Without noise, each draw's target is where its own form's marginal growth equals the interest rate."""
    study = cod_study(growth={"form": ["logistic", "fox"]}, policy={"noise": False, "nodes": 400})
    result = gadus.evaluate(study, progress=False)
    posterior, policy = result.fit["posterior"], result.policy
    r, K, fox = (posterior[name].values.ravel()[policy["draw"].values] for name in ("r", "K", "growth_form"))
    interest = np.expm1(0.05) / r
    golden = np.where(fox, np.exp(-1 - interest), np.maximum(1 - interest, 0) / 2)
    assert policy["solved"].all() and set(fox) == {0, 1}
    np.testing.assert_allclose(policy["target_biomass"].values[0] / K, golden, atol=0.01)


@pytest.mark.slow
def test_runs_side_by_side(advised, cod_study, command, tmp_path):
    other = gadus.fit(cod_study(), out=tmp_path / "other", progress=False)
    done = command("compare", advised("northern-cod"), tmp_path / "other", "--out", tmp_path / "both")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "both" / "runs.csv").set_index(["run", "quantity"])
    assert table.loc[("other", "K"), "high"] == pytest.approx(other.summary["parameters"]["K"]["high"])
    assert table.loc[("advised-northern-cod", "advice_year"), "median"] == 1992
    assert "figure-histories" in (tmp_path / "both" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_own_growth_form_is_fitted_and_solved_like_the_built_in_one(cod_study):
    def parabola(x, r, K):
        return r * x - r * x * x / K

    priors = {"r": {"median": 0.3, "cv": 0.5}}
    own, built_in = (
        gadus.solve(cod_study(growth=priors), growth={"form": form}, progress=False)
        for form in (parabola, "logistic")
    )
    for name in ("r", "K", "msy"):
        assert own.summary["parameters"][name]["median"] == pytest.approx(
            built_in.summary["parameters"][name]["median"], rel=0.05
        )
    assert own.policy["solved"].all()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["norway-cod", "iceland"])
def test_a_horizon_of_one_year_gives_advice_and_a_report(example):
    small = {"fit": {"chains": 1, "draws": 20}, "policy": {"draws": 2}, "bayes": {"knots": 3}, "rules": []}
    result = gadus.evaluate(
        example, evaluation={"years": 1, "draws": 50, "advice": None}, progress=False, **small
    )
    assert result.evaluation.sizes["year"] == 1
    assert result.summary["advice"]["year"] == result.evaluation["year"].item()
    assert "What catch is advised?" in result.html()
