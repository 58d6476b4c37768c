"""The stock draws of each kind of fit, and the sheet that is drawn from them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gadus
from gadus.core.stock_draws import check_stock_draws, draws_of, status_by_year
from gadus.pipeline.migration import with_reference
from gadus.pipeline.precision import add_stock_draws
from gadus.reports.common.sheet import Sheet
from gadus.studies.age_structured.stock_draws import stock_draws_of

HERE = Path(__file__).parent
GIVEN = {"growth": {"r": 0.4, "K": 1000}}


def stored(name):
    return gadus.load(HERE / name / "run").fit


def test_a_biomass_model_at_known_values(tmp_path):
    gadus.fit(GIVEN, start={"year": 2025, "biomass": 400, "catch": 60}, out=tmp_path, progress=False)
    draws = xr.load_dataset(tmp_path / "fit.nc", group="stock_draws").squeeze(["chain", "draw"])
    assert draws.year.values.tolist() == [2024, 2025] and draws.attrs["fishing_measure"] == "harvest rate"
    np.testing.assert_allclose([draws.fishing, draws.catch], [[0.15, np.nan], [60, np.nan]])
    np.testing.assert_allclose([draws.msy, draws.bmsy, draws.fmsy], [100, 500, 0.2], rtol=1e-4)
    np.testing.assert_allclose(status_by_year(draws).to_dataarray(), [[0.8], [0.75]], rtol=1e-4)


def test_a_study_with_no_state_has_msy_and_no_status(tmp_path):
    gadus.fit(GIVEN, out=tmp_path, progress=False)
    result = gadus.load(tmp_path)
    assert list(result.summary["status"]) == ["msy"]
    assert result.table("reference-values")["Value"].tolist() == pytest.approx(
        [100, 500, 0.2, 150, 250], rel=1e-4
    )


@pytest.mark.parametrize("name", ["format-1/age-structured", "format-2/age-structured"])
def test_the_status_by_age_is_the_one_that_the_fit_found(name):
    fit = stored(name)
    last = status_by_year(draws_of(fit)).isel(year=-1)
    assert last.year == fit.attrs["status_year"] == fit["stock_draws"].dataset.year[-2]
    for ratio in last.data_vars:
        np.testing.assert_array_equal(last[ratio], fit["posterior"][ratio])


def test_a_source_by_age_needs_only_its_series_and_its_history():
    whole = stored("format-2/age-structured")
    fit = xr.DataTree.from_dict(
        {name: whole[name].to_dataset() for name in ("posterior", "history", "stock")}
    )
    fit.attrs = whole.attrs
    fit["stock_draws"] = draws = stock_draws_of(fit)
    assert draws.fishing.isel(year=-1).isnull().all() and draws.exploitable.isel(year=-2).notnull().all()
    np.testing.assert_array_equal(draws.numbers, fit["posterior"]["start_numbers"])
    assert [block.name for block in Sheet(with_reference({"fit": fit})).blocks()] == [
        "standard-graphs",
        "reference-values",
    ]


def test_two_stocks_have_an_axis_with_the_advised_one_first():
    draws = stored("format-2/two-stock")["stock_draws"].to_dataset()
    assert draws.name.values.tolist() == ["cod", "capelin"]
    assert draws.ssb.isel(chain=0, draw=0, year=-1).values.tolist() == [2620, 2510]
    assert draws.msy.notnull().all(["chain", "draw"]).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda draws: draws.drop_vars("exploitable"), "`exploitable` over"),
        (lambda draws: draws.assign(msy=draws.msy.mean("draw")), "`msy` over"),
        (lambda draws: draws.assign(catch=-draws.catch), "no negative `catch`"),
        (lambda draws: draws.assign_attrs(fishing_measure="F"), "fishing_measure"),
        (lambda draws: draws.isel(year=slice(None, None, -1)), "years in order"),
        (lambda draws: draws.isel(year=slice(-2)), "status_year"),
    ],
)
def test_draws_that_break_the_definition_are_refused(change, message):
    draws = draws_of(stored("format-2/biomass"))
    check_stock_draws(draws)
    with pytest.raises(gadus.InputError, match=message):
        check_stock_draws(change(draws))


def test_a_large_history_is_rounded_but_not_its_last_two_years():
    exact, fit = np.random.default_rng(0).lognormal(size=(2, 1000, 30)), xr.DataTree()
    add_stock_draws(fit, xr.Dataset({"ssb": (("chain", "draw", "year"), exact.copy())}))
    errors = np.abs(fit["stock_draws"]["ssb"].values / exact - 1)
    assert 0 < errors[..., :-2].max() <= 2.0**-16 and not errors[..., -2:].any()
