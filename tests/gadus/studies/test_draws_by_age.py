"""Draws by year and age from another program, as the source of a stock."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar

import gadus
from gadus.pipeline.stages import prepare
from gadus.studies.age_structured import fitting
from gadus.studies.age_structured.source import source_of

BRIEF = {
    "recruitment": {"form": "ricker"},
    "fit": {"chains": 2, "draws": 600},
    "policy": {"draws": 4, "adjustment_years": 4},
    "bayes": {"knots": 3, "information": False},
    "evaluation": {"years": 15, "draws": 200},
    "progress": False,
}


@pytest.fixture(scope="module")
def draws(draws_by_age):
    return draws_by_age()


def job_of(draws, **study):
    return prepare(draws, study, until="evaluation")


def stock_part(draws, **study):
    """The source's own result, with each draw once."""
    return source_of(job_of(draws, fit={"chains": 1, "draws": 200}, **study)).fit()


def baranov(draws):
    Z = draws.fishing + draws.natural_mortality
    return draws.numbers * draws.fishing / Z * (1 - np.exp(-Z))


def in_chains(draws, chains=2):
    length = draws.sizes["draw"] // chains
    return draws.coarsen(draw=length).construct(draw=("chain", "step")).rename(step="draw")


def with_cell(draws, name, value, **cell):
    changed = draws.copy(deep=True)
    changed[name].loc[cell] = value
    return changed


def test_the_posterior_has_each_draws_own_totals(draws):
    timed = draws.assign(f_before_spawning=0.3, m_before_spawning=0.5)
    found = stock_part(timed, stock={"f_ages": [4, 6], "fishable_age": 3})["posterior"].isel(chain=0)
    N, F, w, mature = (draws[key].values for key in ("numbers", "fishing", "weight", "maturity"))
    selectivity = F[:, -6:-1].mean(axis=1) / F[:, -6:-1, 3:6].mean(axis=(1, 2))[:, None]
    np.testing.assert_allclose(found["ssb"][:, :-1], (N * np.exp(-0.3 * F - 0.1))[:, :-1] @ (w * mature))
    np.testing.assert_allclose(found["fbar"][:, :-1], F[:, :-1, 3:6].mean(axis=2))
    np.testing.assert_allclose(found["immature"], N @ (w * (1 - mature)))
    np.testing.assert_allclose(found["fishable"], N[..., 2:] @ w[2:])
    np.testing.assert_allclose(found["exploitable"], np.einsum("dya,da->dy", N * w, selectivity))
    np.testing.assert_allclose(found["recruits"], N[..., 0])
    np.testing.assert_allclose(found["start_numbers"], N[:, -1])
    assert "survival_sd" not in found


@pytest.mark.parametrize("layout", ["transposed", "chains", "tree", "full", "marked", "file", "classic"])
def test_every_layout_gives_the_same_stock(draws, layout, tmp_path):
    given = {
        "transposed": draws.transpose("age", "draw", "year").isel(year=slice(None, None, -1)),
        "chains": in_chains(draws).transpose("year", "draw", "age", "chain"),
        "tree": xr.DataTree.from_dict({"posterior": in_chains(draws)}),
        "full": xr.broadcast(draws)[0].assign(catch=baranov(draws)),
        "marked": draws.assign_coords(age=[*"1234567", "8+"]),
    }.get(layout, tmp_path / "draws.nc")
    draws.to_netcdf(tmp_path / "draws.nc", engine="scipy" if layout == "classic" else "h5netcdf")
    xr.testing.assert_allclose(*(stock_part(one)["posterior"].to_dataset() for one in (draws, given)))


def test_numbers_that_end_with_the_last_f_are_projected(draws, draws_by_age):
    start = stock_part(draws.isel(year=slice(-1)))["posterior"]["start_numbers"].values[0]
    np.testing.assert_allclose(start[:, 1:], draws.numbers[:, -1, 1:])
    assert np.isnan(start[:, 0]).all()
    noisy = draws_by_age(noise=0.15).isel(year=slice(-1))
    found = stock_part(noisy)["posterior"].isel(chain=0)
    left = (noisy.numbers * np.exp(-noisy.fishing - 0.2)).values[:, -1, :-2]
    assert float(found["survival_sd"].mean()) == pytest.approx(0.15, rel=0.03)
    assert np.log(found["start_numbers"].values[:, 1:-1] / left).std() == pytest.approx(0.15, rel=0.1)


def test_the_studys_own_lists_and_scale_replace_those_of_the_draws(draws):
    varied = draws.assign(weight=draws.weight * (1 + draws.draw / 1000))
    stock = {"selectivity": [1, 2, 2, 2, 2, 2, 2, 4], "maturity": [1] * 8, "immature_weight": [2] * 8}
    found = stock_part(varied, stock=stock | {"f_ages": [2, 3]}, data={"scale": 1000})["posterior"].isel(
        chain=0
    )
    np.testing.assert_allclose(found["start_numbers"], 1000 * draws.numbers[:, -1])
    np.testing.assert_allclose(found["selectivity"][7], [0.5, 1, 1, 1, 1, 1, 1, 2])
    np.testing.assert_allclose(found["catch_weight"], varied.weight.transpose("draw", "age"))
    np.testing.assert_allclose(found["spawning_weight"][7], draws.stock_weight)
    np.testing.assert_allclose(found["immature"], 2000 * (draws.numbers * (1 - draws.maturity)).sum("age"))


def test_convergence_is_checked_only_where_there_are_chains(draws_by_age):
    draws = draws_by_age(1200)
    apart = in_chains(draws.sortby(draws.numbers.isel(year=-1, age=3)))
    fits = [source_of(job_of(one)).fit() for one in (draws, in_chains(draws), apart)]
    assert [fit.attrs["converged"] for fit in fits] == [1, 1, 0]
    assert "convergence is not gadus's finding" in str(fits[0]["checks"]["finding"].values)
    assert "reject" in fits[2]["checks"]["verdict"].values
    counts = np.bincount(fits[0]["posterior"]["supplied_draw"].values.ravel())
    assert len(counts) == 1200 and set(counts) == {3, 4}


def shuffled(draws):
    return draws.assign(fishing=draws.fishing.roll(draw=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop_vars("maturity"), "has no variable 'maturity'"),
        (lambda d: d.drop_vars("year"), "`year` needs a coordinate"),
        (lambda d: d.rename(draw="iter"), r"numbers is over \(iter, year, age\), and must not have `iter`"),
        (lambda d: d.assign(fishing=d.fishing.mean("draw")), "fishing is over .* needs `draw`"),
        (lambda d: d.drop_sel(year=2001), "has no year 2001"),
        (lambda d: d.drop_sel(age=4), "has no age 4"),
        (lambda d: d.isel(draw=slice(30)), "has 30 different draws"),
        (lambda d: d.isel(draw=[0] * 200), "has 1 different draws"),
        (lambda d: d.assign(fishing=d.fishing.where(d.year < 2019)), "fishing ends in 2018"),
        (lambda d: d.assign(maturity=100 * d.maturity), "maturity is 33.3333 at age 3; it must be a share"),
        (
            lambda d: with_cell(d, "numbers", np.nan, draw=6, year=2021, age=3),
            "numbers is nan in 2021 at age 3 in draw 7",
        ),
        (
            lambda d: in_chains(with_cell(d, "fishing", -1, draw=106, year=1990, age=3)),
            "fishing is -1 in 1990 at age 3 in draw 7 of chain 2",
        ),
        (lambda d: with_cell(d, "numbers", 0, draw=1, year=1990, age=1), "recruits must be above 0"),
        (lambda d: with_cell(d, "numbers", 900, draw=6, year=2021, age=6), "in 2021 at age 6 in draw 7"),
        (lambda d: with_cell(d, "numbers", 0, draw=6, year=2021, age=3), "in 2021 at age 3 in draw 7"),
        (lambda d: d.assign(natural_mortality=2 * d.natural_mortality), "times last year's survivors"),
        (lambda d: d.assign(fishing=d.fishing + 0.2), "times last year's survivors"),
        (lambda d: d.assign(catch=1000 * baranov(d)), "catch: .* does not match"),
        (lambda d: d.assign(catch=0.7 * baranov(d).median("draw")), "does not match Baranov's equation"),
        (lambda d: d.assign(weight=d.weight * (d.year != 2019)), "weight: it is 0 in 2019 at age 1"),
        (shuffled, "fishing: .* shuffled"),
    ],
)
@pytest.mark.parametrize("noise", [0, 0.15])
def test_bad_draws_are_refused_with_their_file_and_cause(draws_by_age, change, message, noise, tmp_path):
    change(draws_by_age(noise=noise)).to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with pytest.raises(gadus.InputError, match=f"draws.nc.*{message}"):
        gadus.fit(tmp_path / "draws.nc")


@pytest.mark.parametrize(
    ("change", "study", "message"),
    [
        (lambda d: d, {"stock": {"plus_group": False}}, "keeps its own survivors. Set .* plus_group = true"),
        (lambda d: d.isel(age=slice(-1)), {"stock": {"plus_group": True}}, "plus_group = false"),
        (lambda d: d.assign(fishing=d.fishing.shift(year=1)).isel(year=slice(1, None)), {}, "out of step"),
        (lambda d: d, {"start": {"sd": 0.3}}, r"\[start\] sd is given by the draws"),
        (lambda d: d, {"data": {"years": [1990, 2000]}}, r"\[data\] years has no effect"),
        (lambda d: d, {"stock": {"ages": [2, 8]}}, r"ages must be \[1, 8\]"),
        (
            lambda d: d.assign(weight=d.weight * (1 + d.draw / 1000), m_before_spawning=0.2),
            {},
            "weight differs between draws, which gadus cannot simulate together with m_before_spawning",
        ),
    ],
)
def test_draws_that_do_not_suit_the_study_are_refused(draws, change, study, message):
    with pytest.raises(gadus.InputError, match=message):
        gadus.fit(change(draws), **study)


def test_a_doubt_can_be_answered(draws):
    assert job_of(shuffled(draws), data={"checked": ["numbers", "fishing"]}).study.estimated


def test_the_fallback_has_the_median_spawning_stock(draws):
    catch, indices = fitting.fallback_data(job_of(draws))
    ssb = (draws.numbers * draws.weight * draws.maturity).sum("age").median("draw")
    np.testing.assert_allclose(indices["ssb"], ssb)
    np.testing.assert_allclose(catch.dropna(), (baranov(draws).median("draw") @ draws.weight)[:-1])


def steady_catch(F, selectivity, M, weight, spawning, alpha=2, kappa=400):
    """Of Ricker's curve, in closed form."""
    Z = F * selectivity + M
    alive = np.exp(-np.append(0, np.cumsum(Z)[:-1]))
    alive[-1] /= -np.expm1(-Z[-1])
    recruits = kappa * np.log(alpha * alive @ spawning) / (alive @ spawning)
    return recruits * (alive * F * selectivity / Z * -np.expm1(-Z)) @ weight


def msy_point(*arguments):
    best = minimize_scalar(lambda F: -steady_catch(F, *arguments), bounds=(0.01, 2))
    return -best.fun, best.x


@pytest.mark.slow
def test_the_advice_finds_a_known_stock(draws_by_age):
    draws, true = draws_by_age(400), draws_by_age(1, error=0).isel(draw=0)
    result = gadus.advise(draws, stock={"f_ages": [4, 6]}, **BRIEF)
    summary, weight = result.summary, true.weight.values
    selectivity = (true.fishing[0] / true.fishing[0, -1]).values
    msy, fmsy = msy_point(selectivity, 0.2, weight, weight * true.maturity.values)
    for name, value in {"msy": msy, "fmsy": fmsy, "recruitment_kappa": 400}.items():
        assert summary["parameters"][name]["low"] < value < summary["parameters"][name]["high"]
    assert result.converged and summary["verdict"] == "caution" and summary["advice"]["year"] == 2021
    at_fmsy = baranov(true.isel(year=-1).assign(fishing=("age", fmsy * selectivity))) @ true.weight
    option = result.evaluation["options"]["option_tac"].sel(option="F = Fmsy")
    assert float(option) == pytest.approx(float(at_fmsy), rel=0.1)
    # The true stock is at a quarter of Bmsy. Even with no catch, it may well stay below Blim.
    assert summary["advice"]["tac"] == 0 and summary["advice"]["p_below_blim"] > 0.05
    assert {"history", "stock"} <= set(result.fit.children)


@pytest.mark.slow
def test_the_saved_study_of_a_dataset_runs_again(draws, tmp_path):
    study = {key: BRIEF[key] for key in ("recruitment", "fit", "progress")}
    first = gadus.fit(in_chains(draws), out=tmp_path, **study)
    again = gadus.fit(tmp_path / "study.toml", progress=False)
    assert again.fit.attrs["data_hash"] == first.fit.attrs["data_hash"]
    assert again.summary["status"] == first.summary["status"]


@pytest.mark.slow
def test_each_draw_is_simulated_with_its_own_biology(draws):
    """M in the last year differs by age and draw, and so do all weights and maturity."""
    rng, shape = np.random.default_rng(1), draws.numbers.shape
    own = xr.broadcast(draws.isel(year=slice(-1)))[0].transpose("draw", "year", "age").copy(deep=True)
    for key in ("weight", "stock_weight", "maturity"):
        own[key] *= rng.uniform(0.7, 1, (shape[0], 1, shape[2]))
    own["natural_mortality"][:, -1] *= rng.uniform(0.5, 1.5, shape[::2])
    study = {key: BRIEF[key] for key in ("fit", "recruitment", "policy", "bayes", "evaluation")}
    job = job_of(own, stock={"average_years": 1, "f_ages": [4, 6]}, **study)
    result = gadus.advise(own, stock={"average_years": 1, "f_ages": [4, 6]}, **BRIEF)
    fishery = fitting.fishery_of(job, result.fit)
    values = fishery.values
    for k in (0, 500, 1199):
        last = own.isel(draw=int(values["supplied_draw"][k]), year=-1)
        F, M, weight = last.fishing.values, last.natural_mortality.values, last.weight.values
        spawning = (last.stock_weight * last.maturity).values
        mean = np.exp(values["recruitment_sd"][k] ** 2 / 2)
        curve = mean * values["recruitment_alpha"][k], values["recruitment_kappa"][k]
        expected = msy_point(F / F[3:6].mean(), M, weight, spawning, *curve)
        np.testing.assert_allclose([values["msy"][k], values["fmsy"][k]], expected, rtol=0.01)
        np.testing.assert_allclose(values["start_numbers"][1:-1, k], (last.numbers * np.exp(-F - M))[:-2])
        assert values["past_ssb"][-1, k] == pytest.approx(last.numbers.values @ spawning)
    assert result.evaluation["options"]["option_tac"].sel(option="F = Fmsy") > 0
