"""Draws from another program, in place of the growth fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gadus
from gadus.pipeline.stages import prepare

pytestmark = pytest.mark.slow

YEARS, SIZE = np.arange(1990, 2020), 1200
LOGISTIC = {"form": "logistic"}


@pytest.fixture(scope="module")
def stock():
    """A simulated stock, and independent draws scattered around its true values."""
    rng, x, rates = (
        np.random.default_rng(3),
        [1000.0],
        np.interp(YEARS, [1990, 2003, 2019], [0.05, 0.35, 0.12]),
    )
    for rate in rates:
        x.append(x[-1] * (1 + 0.5 * (1 - x[-1] / 1000) - rate) * rng.lognormal(0, 0.05))
    x, scale = np.array(x), rng.lognormal(0, 0.05, SIZE)
    index = 0.01 * x[:-1] * rng.lognormal(0, 0.2, len(YEARS))
    table = pd.DataFrame({"year": YEARS, "catch": rates * x[:-1], "index_survey": index})
    biomass = scale[:, None] * x * rng.lognormal(0, 0.02, (SIZE, len(x)))
    draws = {"r": 0.5 / scale, "K": 1000 * scale, "process_sd": rng.lognormal(-2.9, 0.1, SIZE)}
    return table, draws | {"biomass": biomass}


def wide(draws, name="biomass[{}]", first=1990):
    columns = {name.format(first + i): x for i, x in enumerate(draws["biomass"].T)}
    return pd.DataFrame({key: x for key, x in draws.items() if key != "biomass"} | columns)


def fitted(table, posterior, growth=LOGISTIC):
    return gadus.fit(table, posterior=posterior, growth=growth, progress=False)


def test_supplied_draws_reach_the_advice_and_the_report(stock, brief, tmp_path):
    table, draws = stock
    result = gadus.advise(table, posterior=draws, growth=LOGISTIC, out=tmp_path, progress=False, **brief)
    posterior, summary = result.fit["posterior"], result.summary
    np.testing.assert_allclose(posterior["biomass"].values[0], draws["biomass"])
    assert summary["status"]["msy"]["median"] == pytest.approx(0.5 * 1000 / 4, rel=1e-4)
    assert float(posterior["catchability"].median()) == pytest.approx(0.01, rel=0.1)
    assert float(posterior["observation_sd"].median()) == pytest.approx(0.2, rel=0.3)
    assert summary["verdict"] == "caution" and "catchability[survey] is inferred" in " ".join(
        summary["warnings"]
    )
    assert 0 < summary["advice"]["tac"] < 0.25 * np.median(draws["biomass"][:, -1])
    assert {"kobe", "series-fits", "residuals"} <= set(result.figures)
    again = gadus.fit(tmp_path / "study.toml", progress=False)
    np.testing.assert_allclose(again.fit["posterior"]["biomass"], posterior["biomass"])


@pytest.mark.parametrize("layout", ["netcdf", "jags", "stan", "semicolons"])
def test_every_layout_gives_the_same_draws(stock, layout, tmp_path):
    table, draws = stock
    path = tmp_path / ("draws.nc" if layout == "netcdf" else "draws.csv")
    if layout == "netcdf":
        dims = ("chain", "draw", "year")
        arrays = {name: (dims[: x.ndim + 1], x.reshape(2, -1, *x.shape[1:])) for name, x in draws.items()}
        posterior = xr.Dataset(arrays, {"year": np.arange(1990, 2021)})
        xr.DataTree.from_dict({"posterior": posterior}).to_netcdf(path, engine="h5netcdf")
    elif layout == "jags":
        wide(draws, first=1).to_csv(path)
    elif layout == "stan":
        path.write_text(
            "# model = stock\n" + wide(draws, "biomass.{}", 1).to_csv(index=False) + "# Elapsed\n"
        )
    else:
        wide(draws).to_csv(path, sep=";", decimal=",", index=False)
    posterior = fitted(table, path).fit["posterior"]
    np.testing.assert_allclose(posterior["biomass"].values.reshape(SIZE, -1), draws["biomass"])
    np.testing.assert_allclose(posterior["K"].values.ravel(), draws["K"])


@pytest.mark.parametrize("timing", [0.0, 0.5])
def test_the_year_after_the_last_catch_is_projected_if_it_is_not_supplied(stock, timing):
    table, draws = stock
    result = fitted(table, wide(draws).drop(columns="biomass[2020]"), LOGISTIC | {"timing": timing})
    x = draws["biomass"][:, -2]
    expected = x + draws["r"] * x * (1 - x / draws["K"]) - table["catch"].iloc[-1]
    z = np.log(result.fit["posterior"]["biomass"].values[0, :, -1] / expected) / draws["process_sd"]
    assert abs(z.mean()) < 0.1 and z.std() == pytest.approx(1, abs=0.07)


def test_chains_that_disagree_are_not_converged_and_are_rejected(stock):
    table, draws = stock
    summary = fitted(table, wide(draws).assign(chain=(draws["K"] > np.median(draws["K"])))).summary
    assert not summary["converged"] and summary["verdict"] == "reject"


@pytest.mark.parametrize(
    ("change", "growth", "message"),
    [
        (lambda d: d, {}, r"Give the draws' one \[growth\] form"),
        (lambda d: d.drop(columns="K"), LOGISTIC, "no draws of 'K'"),
        (lambda d: d.drop(columns="biomass[2001]"), LOGISTIC, r"no draws of 'biomass\[2001\]'"),
        (lambda d: d.assign(r=d["r"].mask(d.index == 6)), LOGISTIC, "'r' must be a number above 0.* draw 7"),
        (lambda d: d / np.where(d.columns.str.match("K|biomass"), 1000, 1), LOGISTIC, "unit of the catch"),
        (lambda d: d * np.where(d.columns.str.match("K|biomass"), 1000, 1), LOGISTIC, "unit of the catch"),
        (lambda d: d.assign(**{"surplus_production[2019]": 1.0}), LOGISTIC, "not that of the form"),
        (lambda d: d.assign(chain=d.index < 100), LOGISTIC, "chains of equal length"),
        (lambda d: [1, 2], LOGISTIC, "expected a file"),
    ],
)
def test_draws_that_cannot_be_used_are_refused(stock, change, growth, message):
    table, draws = stock
    with pytest.raises(gadus.InputError, match=message):
        fitted(table, change(wide(draws)), growth)


def sampled(form, process_sd, *, catch_error=0.0, size=500):
    """A catch history, and draws that follow it exactly as a sampler's do: each has its own noise."""
    rng, rates = np.random.default_rng(5), np.interp(YEARS, [1990, 2003, 2019], [0.05, 0.3, 0.12])
    rate = {"logistic": lambda x: 0.5 * (1 - x / 1000), "fox": lambda x: 0.35 * np.log(1000 / x)}[form]
    x, catch = [np.full(size, 1000.0)], []
    for share in rates:
        catch.append(share * np.quantile(x[-1], 0.02))
        left = x[-1] * (1 + rate(x[-1])) - catch[-1] * rng.lognormal(0, catch_error, size)
        x.append(np.maximum(left, 10) * rng.lognormal(0, process_sd, size))
    values = {"r": {"logistic": 0.5, "fox": 0.35}[form], "K": 1000.0, "process_sd": process_sd}
    draws = wide(values | {"biomass": np.column_stack(x).round(1)})
    return pd.DataFrame({"year": YEARS, "catch": catch, "index_survey": np.median(x[:-1], axis=1)}), draws


def checked(table, draws, form):
    return prepare(table, {"posterior": draws, "growth": {"form": form}}, until="fit")


@pytest.mark.parametrize("process_sd", [0.0001, 0.01, 0.08])
@pytest.mark.parametrize(("form", "other"), [("logistic", "fox"), ("fox", "logistic")])
def test_only_draws_of_the_stated_model_and_data_are_taken(form, other, process_sd):
    table, draws = sampled(form, process_sd)
    checked(table, draws, form)
    checked(*sampled(form, process_sd, catch_error=0.1), form)  # as JABBA has by default
    with pytest.raises(gadus.InputError, match=f"does not follow {other} .* better with {form} growth"):
        checked(table, draws, other)
    stock = draws.columns.str.match("K|biomass")
    for wrong in (
        (table.assign(catch=1.6 * table["catch"]), draws),
        (table.assign(catch=0.4 * table["catch"]), draws),
        (table, draws * np.where(stock, 10, 1)),
    ):
        with pytest.raises(gadus.InputError, match=f"does not follow {form} growth under these catches"):
            checked(*wrong, form)


def test_draws_that_are_a_year_out_of_step_are_refused():
    table, draws = sampled("logistic", 0.005)
    with pytest.raises(gadus.InputError, match="the catches of the year before"):
        checked(table.assign(year=table["year"] - 1).iloc[1:], draws, "logistic")


def test_logistic_draws_around_a_true_path_are_refused_as_those_of_fox(stock):
    with pytest.raises(gadus.InputError, match="does not follow fox growth"):
        fitted(*stock, {"form": "fox"})
