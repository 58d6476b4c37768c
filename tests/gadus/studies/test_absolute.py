"""A survey that estimates the biomass itself."""

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.pipeline.stages import prepare
from gadus.studies.biomass.growth import growth_settings


def lightly_fished(survey="acoustic survey (kt)", unit=1e-3):
    """Simulated: r 0.3 and K 100,000 t, with a harvest rate near 3%, which hardly moves the stock."""
    rng, x, rows = np.random.default_rng(0), 85_000.0, []
    for year in range(1995, 2025):
        catch = 0.03 * x * rng.lognormal(0, 0.2)
        rows.append((year, catch, unit * x * rng.lognormal(0, 0.15)))
        x = (x + 0.3 * x * (1 - x / 1e5) - catch) * rng.lognormal(0, 0.05)
    return pd.DataFrame(rows, columns=["year", "catch (t)", survey]), x


def test_it_is_converted_to_the_unit_of_the_catch():
    table, _ = lightly_fished()
    plain, marked = gadus.check(table), gadus.check(table, absolute="acoustic survey")
    (column,) = plain.filter(like="index_")
    np.testing.assert_allclose(marked[column], 1000 * plain[column])
    assert any(f'absolute = ["{column}"]' in remark for remark in plain.attrs["remarks"])
    assert not any("absolute =" in remark for remark in marked.attrs["remarks"])


@pytest.mark.parametrize(
    ("survey", "unit", "asked"), [("index", 1, True), ("index", 1e-4, False), ("index (kg/tow)", 1, False)]
)
def test_check_and_init_ask_about_an_index_that_looks_like_tonnes(command, tmp_path, survey, unit, asked):
    lightly_fished(survey, unit)[0].to_csv(path := tmp_path / "stock.csv", index=False)
    study = gadus.init(path, out=tmp_path / "stock.toml")
    for text in (study.read_text(encoding="utf-8"), command("check", path).stderr):
        assert ("swept-area" in text) == asked


@pytest.mark.parametrize(
    ("survey", "unit", "name", "cause"),
    [
        ("index", 1e-3, "index", "their units seem to differ"),
        ("index (kg/tow)", 1, "index", "cannot be converted"),
        ("index", 1, "acoustic", "not one index"),
    ],
)
def test_what_cannot_be_a_biomass_is_refused(survey, unit, name, cause):
    with pytest.raises(gadus.InputError, match=cause):
        gadus.fit(lightly_fished(survey, unit)[0], data={"absolute": [name]}, progress=False)


def test_the_studys_own_priors_stay():
    keys = {"data": {"absolute": "index"}, "growth": {"catchability": 0.5, "K": 2e5}}
    job = prepare(lightly_fished("index", 1)[0], keys, until="fit")
    growth = growth_settings(job.study, job.inputs.tables)
    assert (growth.catchability, growth.given["K"]) == (0.5, 2e5)
    assert any("natural_mortality" in caveat for caveat in job.inputs.caveats)


@pytest.mark.slow
def test_it_tells_the_size_of_a_stock_that_its_trend_does_not(tmp_path):
    (table, truth), keys = lightly_fished(), {"fit": {"peels": 0}, "progress": False}
    marked = gadus.fit(table, data={"absolute": "acoustic survey"}, out=tmp_path, **keys)
    sizes = [fit.draws["biomass"].isel(year=-1) for fit in (gadus.fit(table, **keys), marked)]
    low, high = sizes[1].quantile([0.05, 0.95]).values
    assert low < truth < high and np.log(sizes[1]).std() < 0.7 * np.log(sizes[0]).std()
    again = gadus.fit(tmp_path / "study.toml", progress=False)
    assert float(again.draws["K"].median()) == pytest.approx(float(marked.draws["K"].median()), rel=0.08)
