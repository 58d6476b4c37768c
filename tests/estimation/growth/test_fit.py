import ctypes
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stocks import ram

import gadus.data
from gadus.core.checks import read_checks
from gadus.core.reference import Assumptions, reference_tree
from gadus.core.stock_draws import draws_of
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.fit import fit_form, fit_growth, problems
from gadus.estimation.growth.problem import PILOT
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.sampling.cached.machine_code import program
from gadus.estimation.sampling.cached.nuts import ProgramWithData
from gadus.estimation.sampling.sampler import sample
from gadus.policy.reference.in_use import production_points
from gadus.policy.reference.settings import ReferencePoints
from gadus.reports.biomass.diagnostics import diagnostic_blocks
from gadus.reports.biomass.growth import BiomassSheet, history_section
from gadus.reports.blocks import Figure
from gadus.reports.style import panels
from gadus.studies.biomass.stock_draws import stock_draws_of

NAN = np.nan
SHORT = {"chains": 2, "draws": 200, "tune": 150, "peels": 0}
R_PRIOR = {"r": {"median": 0.3, "cv": 0.533}}


def fit(table, growth=None, **keys):
    return fit_growth(table, GrowthSettings(**growth or {}), FitSettings(**keys), seed=1, cores=1)


def verdicts(result):
    return {check.name: check.status for check in read_checks(result)}


def simulated(years=40):
    """A stock with r 0.4 and K 30, fished down and let recover. Its catches are below 5."""
    rng, x = np.random.default_rng(0), [30.0]
    rates = np.interp(np.arange(years), np.array([0, 0.4, 0.55, 0.7, 1]) * years, [0, 0.3, 0.33, 0.05, 0.1])
    for rate in rates:
        x.append(x[-1] * (1 + 0.4 * (1 - x[-1] / 30) - rate) * rng.lognormal(0, 0.05))
    x, t = np.array(x), np.arange(years + 1)
    table = pd.DataFrame({"year": 1980 + t, "catch": np.append(rates * x[:-1], NAN)})
    table["index_$a/<b>"] = 2 * x * rng.lognormal(0, 0.1, len(x))
    middle = np.append(np.sqrt(x[1:] * x[:-1]), NAN)
    table["index_þorskur"] = np.where(
        (t > 10) & (t % 2 == 0), 0.01 * middle * rng.lognormal(0, 0.15, len(x)), NAN
    )
    table["se_þorskur"] = 0.15
    return table, x


def with_a_gap():
    table, _ = simulated()
    table.loc[20, "catch"] = NAN
    return table, {"timing": {"þorskur": 0.5}, "observation_sd": {"þorskur": 0}}


@pytest.fixture(scope="module")
def recovery():
    return fit(*with_a_gap())


@pytest.fixture(scope="module")
def cod_table():
    table = pd.read_csv(next(Path(gadus.data.__file__).parent.glob("examples/northern-cod/northern-cod.csv")))
    return table[["year", "catch", "biomass"]]


@pytest.fixture(scope="module")
def pooled(cod_table):
    return fit(cod_table.tail(9), {"form": ["logistic", "skewed-logistic"]}, **SHORT | {"peels": 2})


@pytest.fixture(scope="module")
def catch_only():
    return fit(simulated(12)[0][["year", "catch"]], **SHORT | {"peels": 5})


def beside_truths(posterior):
    """Each quantity's name, 1st percentile, true value and 99th percentile."""
    table, x = simulated()
    truths = [
        (posterior["r"], 0.4),
        (posterior["K"], 30),
        (posterior["msy"], 3),
        (posterior["process_sd"], 0.05),
        (posterior["biomass"].sel(year=2020), x[-1]),
        (posterior["catch"].sel(year=2000), table["catch"][20]),
        (posterior["catchability"].sel(index="þorskur"), 0.01),
        (posterior["observation_sd"].sel(index="$a/<b>"), 0.1),
    ]
    return [
        (draws.name, np.quantile(draws, 0.01), truth, np.quantile(draws, 0.99)) for draws, truth in truths
    ]


def test_simulated_values_are_recovered(recovery):
    assert recovery.attrs["converged"] == 1
    for name, low, truth, high in beside_truths(recovery["posterior"]):
        assert low < truth < high, name


@pytest.mark.slow
def test_the_intervals_that_hold_the_simulated_values_are_narrow():
    # The widest spans a factor of about 7.4. A default fit measures that to ±0.7, and this one to ±0.15.
    (table, growth), long = with_a_gap(), FitSettings(draws=25_000)
    (problem,) = problems(table, GrowthSettings(**growth), long)
    posterior = fit_form(problem, long, seed=1, cores=1).draws.posterior(np.random.default_rng(0))
    for name, low, truth, high in beside_truths(posterior):
        assert low < truth < high < 8 * low, name


def sheet_of(fit):
    fit = fit.copy()
    fit["stock_draws"], fit.attrs["unit"] = stock_draws_of(fit), ""
    points = production_points(draws_of(fit), ReferencePoints())
    return BiomassSheet({"fit": fit, "reference": reference_tree(points.draws, points.found, Assumptions())})


def test_supplied_errors_are_the_ones_used_and_recorded_catches_stay(recovery):
    residuals = recovery["residuals"]
    assert residuals["sd"].values[residuals["of_series"] == "index_þorskur"] == pytest.approx(0.15)
    assert (recovery["posterior"]["catch"].sel(year=1980) == 0).all()
    assert verdicts(recovery)["Missing catch"] == "warn"
    assert verdicts(recovery)["Contrast"] == "pass"
    sheet_of(recovery).graph("catch", ax := panels()[0])
    assert 3 < ax.get_ylim()[1] < 10


def test_mohn_rho_and_mase_follow_from_the_saved_peels(recovery):
    biomass = recovery["retrospective"]["biomass"]
    full = recovery["posterior"]["biomass"].median(("chain", "draw"))
    errors = [biomass.sel(peel=p, year=2019 - p) / full.sel(year=2019 - p) - 1 for p in range(1, 6)]
    assert float(recovery["retrospective"]["mohn_rho"].sel(quantity="biomass")) == pytest.approx(
        np.mean(errors)
    )
    cases = recovery["hindcast"].to_dataset().drop_dims("series").to_dataframe().set_index("of_series")
    assert cases.loc["index_þorskur", "time"].tolist() == [2016.5, 2018.5]
    ahead, index = cases.loc["index_$a/<b>"], np.log(simulated()[0]["index_$a/<b>"].to_numpy())
    assert ahead["time"].tolist() == [2016, 2017, 2018, 2019, 2020]
    mase = np.abs(index[-5:] - np.log(ahead["forecast"])).sum() / np.abs(np.diff(index)[-5:]).sum()
    assert float(recovery["hindcast"]["mase"].sel(series="index_$a/<b>")) == pytest.approx(mase)


def test_a_peel_is_the_fit_of_the_shortened_data(recovery):
    table = simulated()[0].head(38)
    table.loc[20, "catch"] = table.loc[37, "catch"] = NAN
    shorter = fit(table, json.loads(recovery.attrs["resolved"]), **SHORT | {"draws": 600, "attempts": 1})
    draws = shorter["posterior"]["biomass"] / shorter["posterior"]["bmsy"]
    peel = recovery["retrospective"]["b_over_bmsy"].sel(peel=3, year=2016)
    assert float(peel) == pytest.approx(float(draws.sel(year=2016).median()), rel=0.03)


EVERYTHING = pd.DataFrame(
    {
        "year": range(2000, 2005),
        "catch": [10, 0, NAN, 20, 15],
        "biomass": [NAN, 95, NAN, NAN, NAN],
        "index_a": [8, NAN, 9, 7, 6],
        "se_a": [0.2, NAN, 0.3, 0.2, 0.25],
        "prey": [1, 3, 2, 0, 4],
    }
)
EVERY_KEY = {
    "r": {"median": 0.3, "cv": 0.4},
    "K": {"median": 150, "cv": 0.3},
    "process_sd": {"median": 0.15, "cv": 0.4},
    "process_rho": 0.6,
    "observation_sd": {"a": {"median": 0.15, "cv": 0.5}, "biomass": 0.2},
    "catchability": {"median": 0.1, "cv": 0.3},
    "timing": 0.25,
    "initial_depletion": {"median": 0.7, "cv": 0.2},
    "depletion": {2003: {"median": 0.5, "cv": 0.3}},
    "catch_sd": 0.2,
    "covariates": {"prey": {"b": {"mean": 0.02, "sd": 0.03}, "level": 1}},
}


def weighted_prior_draws(missing, size=400_000):
    """The model of EVERY_KEY written forwards, for importance sampling."""
    rng = np.random.default_rng(0)

    def lognormal(median, cv):
        return median * rng.lognormal(0, np.sqrt(np.log1p(cv**2)), size)

    def score(error, sd):
        return -0.5 * (error / sd) ** 2 - np.log(sd)

    r, K, sd, q, extra = (
        lognormal(*p) for p in [(0.3, 0.4), (150, 0.3), (0.15, 0.4), (0.1, 0.3), (0.15, 0.5)]
    )
    b, deviation = rng.normal(0.02, 0.03, size), rng.normal(0, sd)
    x, log_weight, catches = [K * lognormal(0.7, 0.2) * rng.lognormal(0, sd)], np.zeros(size), []
    for row in EVERYTHING.itertuples():
        known = row.catch * rng.lognormal(0, 0.2, size)
        catches.append(
            rng.lognormal(missing.mean, missing.precision**-0.5, size) if np.isnan(row.catch) else known
        )
        left = np.maximum(1 + r * (1 - x[-1] / K) + b * (row.prey - 1) - catches[-1] / x[-1], 1e-3)
        x.append(x[-1] * left * np.exp(deviation))
        deviation = 0.6 * deviation + rng.normal(0, 0.8 * sd)
        if np.isfinite(row.index_a):
            expected = q * x[-2] ** 0.75 * x[-1] ** 0.25
            log_weight += score(np.log(row.index_a / expected), np.hypot(row.se_a, extra))
    log_weight += score(np.log(95 / x[1]), 0.2) + score(np.log(x[3] / K / 0.5), np.sqrt(np.log1p(0.09)))
    draws = {"r": r, "K": K, "process_sd": sd, "catchability": q, "observation_sd": extra}
    draws |= {"covariate_b": np.exp(b), "biomass": x[-1], "catch": catches[3]}
    return {name: np.log(values) for name, values in draws.items()}, np.exp(log_weight - log_weight.max())


def test_five_years_with_every_option_agree_with_importance_sampling():
    result = fit(EVERYTHING, EVERY_KEY, draws=2000)
    (problem,) = problems(EVERYTHING, GrowthSettings(**EVERY_KEY), FitSettings())
    expected, weights = weighted_prior_draws(problem.parameters["catch", 2002])
    posterior = result["posterior"].to_dataset()
    posterior["covariate_b"] = np.exp(posterior["covariate_b"])
    for name, values in expected.items():
        ours = posterior[name]
        ours = np.log(ours.sel(year={"biomass": 2005, "catch": 2003}[name]) if "year" in ours.dims else ours)
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert float(ours.mean()) == pytest.approx(mean, abs=0.06 * sd), name
        assert float(ours.std()) == pytest.approx(sd, rel=0.05), name
    assert result.attrs["converged"] == 1
    assert verdicts(result)["Short series"] == verdicts(result)["Retrospective"] == "warn"


def density(table, **growth):
    """The compiled log density with its gradient, and a point to try it at."""
    model = problems(table, GrowthSettings(**growth), FitSettings())[0].model()
    bound = ProgramWithData(program(model), model)
    entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(
        bound.program.addresses[0]
    )

    def at(point):
        gradient, logp = np.zeros(bound.size), np.zeros(1)
        assert entry(bound.size, *(x.ctypes.data for x in (point, gradient, logp, bound.table))) == 0
        return logp[0], gradient

    return at, bound.first_point(0)


def test_the_hand_written_gradient_matches_finite_differences():
    free = {"process_rho": None, "catchability": None, "observation_sd": None}
    at, point = density(EVERYTHING.drop(columns="biomass"), **EVERY_KEY | free)
    slopes = [(at(point + step)[0] - at(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert at(point)[1] == pytest.approx(slopes, abs=1e-5)


def test_a_stranded_chain_does_not_guide_the_next_run():
    (problem,) = problems(simulated(12)[0], GrowthSettings(), FitSettings())
    run = sample(problem.model(), PILOT, part="growth", seed=1)
    sound = problem.location_of(run["posterior"].to_dataset().isel(chain=[0]))
    run["posterior"]["K"].values[1] *= 100
    run["sample_stats"]["lp"].values[1] -= 50
    assert problem.location_after(run).centre == sound.centre


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["JAMBERJPN", "OFLOUNSETO"])
def test_hard_fished_real_stocks_converge_at_the_first_attempt(shared, stock):
    assert fit(ram(shared)[stock], attempts=1, peels=0).attrs["converged"] == 1


def test_a_very_wide_prior_on_K_gives_one_posterior_in_any_units():
    table, gradients = simulated()[0], []
    for scale in (1e-3, 1e6):
        scaled, K = table.assign(catch=table["catch"] * scale), {"low": 0.1 * scale, "high": 1e6 * scale}
        at, point = density(scaled, K=K)
        gradients.append(at(point)[1])
    assert gradients[0] == pytest.approx(gradients[1], abs=1e-6)
    low, median = np.quantile(fit(scaled, {"K": K}, **SHORT)["posterior"]["K"] / scale, [0.01, 0.5])
    assert low < 30 and median < 3 * 30


def test_catch_above_the_biomass_estimate_is_fitted_and_flagged():
    table, x = simulated(20)
    table = table[["year", "catch"]].assign(biomass=x)
    table.loc[10, "biomass"] = 0.9 * table.loc[10, "catch"]
    result = fit(table, **SHORT)
    assert verdicts(result)["Catch above biomass"] == verdicts(result)["Biomass as data"] == "warn"
    assert float(result["posterior"]["biomass"].sel(year=1990).quantile(0.05)) > table.loc[10, "catch"]


def test_catch_alone_runs_on_priors_and_says_so(catch_only):
    assert verdicts(catch_only)["Catch only"] == "warn"
    assert "depletion[1991]" in json.loads(catch_only.attrs["priors"])
    assert not {"residuals", "retrospective"} & set(catch_only.children)


def test_a_run_too_short_to_converge_says_so(catch_only):
    assert catch_only.attrs["converged"] == 0
    assert verdicts(catch_only)["Effective sample (growth)"] == "fail"


def test_a_drifting_index_fails_its_diagnostics():
    table = simulated()[0].head(40)
    table["index_þorskur"] = table["index_$a/<b>"] * np.exp(np.linspace(0, 2, 40))
    found = verdicts(fit(table, {"observation_sd": 0.1}, **SHORT))
    assert (found["Runs test (growth)"], found["Posterior predictive (growth)"]) == ("fail", "warn")


@pytest.mark.slow
def test_pooled_draws_have_their_forms_share_and_parameters(pooled):
    posterior, weights = pooled["posterior"], pooled["comparison"]["weight"].values
    skewed = posterior["growth_form"].values == 1
    assert json.loads(pooled.attrs["growth_forms"]) == ["logistic", "skewed-logistic"]
    assert pooled["comparison"].attrs["years"] == 4
    assert pooled["retrospective"].sizes["peel"] == 3
    assert skewed.mean() == pytest.approx(weights[1], abs=1 / 400)
    assert (np.isfinite(posterior["alpha"].values) == skewed).all()
    alpha = posterior["alpha"].fillna(1)
    np.testing.assert_allclose(posterior["bmsy"], posterior["K"] / (1 + alpha), rtol=1e-4)


@pytest.mark.slow
def test_northern_cods_published_parameters_lie_in_their_intervals(cod_table):
    wide = {
        "r": {"median": 0.3, "cv": 1},
        "K": {"low": 1000, "high": 20000},
        "alpha": {"low": 0.1, "high": 3},
    }
    result = fit(cod_table, wide | {"form": "skewed-logistic"}, peels=0, target_accept=0.93)
    assert result.attrs["converged"] == 1
    for name, published in {"r": 0.30355, "K": 3200, "alpha": 0.35865}.items():
        low, high = np.quantile(result["posterior"][name], [0.025, 0.975])
        assert low < published < high, name
    assert verdicts(result)["Contrast"] == "warn"


@pytest.mark.parametrize("stock", ["albacore", "swos", "bet"])
def test_jabbas_priors_give_jabbas_medians(shared, stock, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    from jabba import medians
    from stocks import production

    result = fit(production(shared, stock), R_PRIOR, priors="jabba", peels=0, chains=2, attempts=1)
    reference = pd.read_csv(shared / "reference" / "jabba.csv").query("stock == @stock").set_index("quantity")
    assert medians(result).to_dict() == pytest.approx(reference["median"].to_dict(), rel=0.1)


def test_a_new_process_gives_the_same_draws_without_pymc(catch_only):
    code = f"""
import sys, pandas as pd
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.fit import fit_growth
from gadus.estimation.growth.settings import GrowthSettings
table = pd.DataFrame({simulated(12)[0][["year", "catch"]].dropna().to_dict("list")})
fit = fit_growth(table, GrowthSettings(), FitSettings(**{SHORT}), seed=1, cores=2)
print(float(fit["posterior"]["biomass"].sum()), "pymc" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert printed == [str(float(catch_only["posterior"]["biomass"].sum())), "False"]


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:Passing a dict or None as alias_mapping"
)  # ArviZ 0.x, with Matplotlib 3.11
@pytest.mark.parametrize("name", ["recovery", "pooled", "catch_only"])
def test_a_saved_fit_opens_with_arviz_and_draws_every_figure(name, request, tmp_path):
    request.getfixturevalue(name).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.x announces its next version on import
        import arviz

    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert "K" in opened.posterior
    for group in ("prior", "posterior") * (name != "catch_only"):
        if hasattr(arviz, "plot_ppc"):
            assert len(arviz.plot_ppc(opened, group=group, num_pp_samples=20).lines) > 20
        else:  # its name from ArviZ 1.0
            assert "abundance" in arviz.plot_ppc_dist(opened, group=f"{group}_predictive").data
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as saved:
        saved.load()
    assert all("long_name" in x.attrs for x in saved["posterior"].data_vars.values())
    saved["posterior"]["demand_b"] = saved["posterior"]["r"]
    sheet = sheet_of(saved)
    for block in [*sheet.blocks(), *history_section(sheet.stages).blocks, *diagnostic_blocks(saved)]:
        if isinstance(block, Figure):
            axes = panels(block.panels)
            block.draw(axes if block.panels > 1 else axes[0])
            assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in axes), block.name


@pytest.mark.slow
def test_a_trend_in_catchability_and_a_hyperstable_index_are_recovered():
    table, x = simulated()
    rng, years = np.random.default_rng(1), np.arange(len(x))
    cpue = 3 * x**0.6 * np.exp(0.02 * years) * rng.lognormal(0, 0.05, len(x))
    table = table[["year", "catch"]].assign(biomass=x * rng.lognormal(0, 0.05, len(x)), index_cpue=cpue)
    wide = {"catchability_trend": {"mean": 0, "sd": 0.05}, "index_power": {"median": 1, "cv": 0.5}}
    result = fit(table, wide, **SHORT)
    for name, true, prior_sd in (("catchability_trend", 0.02, 0.05), ("index_power", 0.6, 0.5)):
        draws = result["posterior"][name]
        assert abs(draws.mean() - true) < 3 * draws.std() < 0.3 * prior_sd
    assert float(result["residuals"]["rmse"].sel(series="index_cpue")) < 0.07
