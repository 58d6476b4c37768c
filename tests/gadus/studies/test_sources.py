"""The sources of a stock by age: adding one, and what the rest of a study takes from each."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gadus
from gadus.data import bundled
from gadus.data.ages.read import read_ages
from gadus.pipeline.stages import prepare
from gadus.studies.age_structured import fitting, sources
from gadus.studies.age_structured.supplied import SuppliedDraws


class CohortAnalysis(SuppliedDraws):
    """Pope's cohort analysis, from catch at age with no survey. The catches and the last F are resampled."""

    @staticmethod
    def suits(study):
        return study.data is not None and study.data.given(["catch", "numbers", "surveys"]) == ["catch"]

    def draws(self, count=300, last_f=0.5, M=0.2):
        read = {key: read_ages(getattr(self.data, key), self.data) for key in ("catch", "weight", "maturity")}
        rng = np.random.default_rng(self.study.seed)
        C = read["catch"].values * rng.lognormal(0, 0.1, (count, *read["catch"].shape))
        selectivity = np.clip(read["catch"].age.values / 4, 0, 1) ** 2
        N, F = np.empty_like(C), np.empty_like(C)
        F[:, -1] = last_f * selectivity * rng.lognormal(0, 0.2, (count, 1))
        N[:, -1] = C[:, -1] * (F[:, -1] + M) / F[:, -1] / -np.expm1(-F[:, -1] - M)
        for t in range(C.shape[1] - 2, -1, -1):
            # The last two ages have the same F, so they share the plus group as they share the catch.
            oldest = N[:, t + 1, -1:] * C[:, t, -2:] / C[:, t, -2:].sum(axis=1, keepdims=True)
            left = np.hstack([N[:, t + 1, 1:-1], oldest])
            N[:, t] = left * np.exp(M) + C[:, t] * np.exp(M / 2)
            F[:, t] = np.log(N[:, t] / left) - M
        dims = ("draw", "year", "age")
        mortality = xr.full_like(read["weight"], M)
        return xr.Dataset(read | {"numbers": (dims, N), "fishing": (dims, F), "natural_mortality": mortality})


@pytest.mark.slow
def test_a_new_source_gets_advice_and_a_report(draws_by_age, monkeypatch, tmp_path):
    monkeypatch.setattr(sources, "SOURCES", [CohortAnalysis, *sources.SOURCES])
    true = xr.broadcast(draws_by_age(1, error=0).isel(draw=0, year=slice(-1)))[0]
    Z = true.fishing + 0.2
    true["catch"] = true.numbers * true.fishing / Z * (1 - np.exp(-Z))
    data = {key: true[key].to_pandas().reset_index() for key in ("catch", "weight", "maturity")}
    result = gadus.advise(
        {"model": "age-structured", "data": data},
        out=tmp_path,
        recruitment={"form": "ricker"},
        fit={"chains": 2, "draws": 600},
        policy={"draws": 4, "adjustment_years": 4},
        evaluation={"years": 15, "draws": 200},
        progress=False,
    )
    ssb = result.fit["posterior"]["ssb"].median(["chain", "draw"])
    expected = (true.numbers * true.weight * true.maturity).sum("age")
    np.testing.assert_allclose(ssb[:-8], expected[:-8], rtol=0.06)
    assert result.summary["advice"]["year"] == 2021 and result.summary["advice"]["tac"] > 0
    assert "Steady states" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_fallback_of_a_summary_table_has_the_tables_own_spawning_stock():
    catch, indices = fitting.fallback_data(prepare("simulated-fishery", {}, until="fit"))
    table = gadus.check(bundled.FOLDER / "simulated-fishery/simulated-fishery.csv").set_index("year")
    pd.testing.assert_series_equal(indices["ssb"].dropna(), table["ssb"].dropna(), check_index_type=False)
    np.testing.assert_array_equal(catch.dropna(), table["catch"].dropna())


def test_the_fallback_of_an_assessment_has_its_surveys_and_that_of_no_data_has_nothing():
    job = prepare("simulated-at-age", {}, until="fit")
    catch, indices = fitting.fallback_data(job)
    folder = bundled.FOLDER / "simulated-at-age"
    read = [read_ages(folder / name, job.study.data) for name in ("cn.dat", "cw.dat")]
    np.testing.assert_allclose(catch, (read[0] * read[1]).sum("age"))
    assert list(indices) == list(job.inputs.tables["surveys"]["fleet"].unique())
    assert fitting.fallback_data(prepare("iceland", {}, until="fit")) is None


@pytest.mark.slow
def test_a_rejected_summary_table_falls_back_on_its_own_spawning_stock():
    """So short a fit is rejected. The table's last values are moved about, and the fit smooths them."""
    table = pd.read_csv(bundled.FOLDER / "simulated-fishery/simulated-fishery.csv")
    table = table[["year", "catch", "ssb", "recruits"]].dropna()
    ssb = table["ssb"].to_numpy(copy=True)
    ssb[-2:] = 0.9 * ssb[-5:-2].mean()
    result = gadus.advise(
        {"model": "age-structured", "data": {"file": table.assign(ssb=ssb)}},
        recruitment={"form": "ricker", "lag": 3},
        fit={"chains": 2, "draws": 20, "tune": 50, "attempts": 1},
        policy={"draws": 4, "adjustment_years": 4},
        evaluation={"years": 10},
        progress=False,
    )
    assert result.summary["verdict"] == "reject"
    assert "times 0.90 for the trend" in result.summary["advice"]["fallback"]


def test_rent_forgone_leaves_out_other_species_on_both_sides():
    """At a constant price and no cost, it is the price of the catch that is forgone."""
    study = tomllib.loads((bundled.FOLDER / "iceland/study.toml").read_text(encoding="utf-8"))
    study |= {"demand": {"form": "constant", "price": 70}, "cost": None, "fit": {"chains": 1, "draws": 20}}
    draws = gadus.fit(study, progress=False).fit["posterior"]
    assert not np.allclose(draws["mey_profit"], 70 * draws["mey"])
    np.testing.assert_allclose(draws["rent_forgone"], 70 * (draws["mey"] - study["start"]["catch"]))
