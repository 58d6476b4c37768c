"""ArviZ on each fitted part, the scores of forecasts, and supplied draws of any part."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import gadus
from gadus.core.checks import read_checks
from gadus.data import bundled

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS", r"ignore:\s*ArviZ is undergoing"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto"),
]
FISHERY = pd.read_csv(bundled.FOLDER / "simulated-fishery" / "simulated-fishery.csv")
SHORT = {"peels": 0, "chains": 2}
CURVE = {"lag": 3, "form": "ricker-cannibalism"}


def biomass_study(**keys):
    table = FISHERY.drop(columns=["recruits", "immature"]).rename(columns={"ssb": "index"}).dropna()
    return {"data": {"file": table}, "fit": SHORT, "demand": {}, "cost": {}} | keys


def curve_study(table=FISHERY, **keys):
    return {"data": {"file": table[["year", "ssb", "immature", "recruits"]]}, "recruitment": CURVE | keys}


def pair_study():
    rng, years = np.random.default_rng(0), np.arange(1995, 2020)
    sizes = {"prey": (500, 5000), "predator": (200, 1500)}
    waves = {
        role: np.exp(0.3 * np.sin(years / (3 + k)) + rng.normal(0, 0.08, 25)) for k, role in enumerate(sizes)
    }
    stocks = {
        role: {
            "data": {
                "file": pd.DataFrame(
                    {"year": years, "catch": h * np.roll(waves[role], 2), "biomass": x * waves[role]}
                )
            }
        }
        for role, (h, x) in sizes.items()
    }
    return {"model": "two-stock", "fit": SHORT, **stocks}


STUDIES = {
    "biomass": biomass_study,
    "curve": curve_study,
    "table": lambda: {"model": "age-structured", "data": {"file": FISHERY.iloc[:, :5]}, "recruitment": CURVE},
    "ages": lambda: "simulated-at-age",
    "pair": pair_study,
}


@cache
def fitted(study):
    return gadus.fit(STUDIES[study](), progress=False)


@pytest.mark.parametrize(
    ("study", "part"),
    [
        ("biomass", "growth"),
        ("biomass", "demand"),
        ("biomass", "cost"),
        ("curve", "recruitment"),
        ("table", "growth"),
        ("ages", "assessment"),
        ("pair", "growth"),
    ],
)
def test_arviz_takes_every_part(study, part):
    import arviz as az
    from matplotlib import pyplot

    result = fitted(study)
    draws, old = result.inference(part), az.__version__.startswith("0.")
    assert isinstance(draws, az.InferenceData if old else xr.DataTree) and draws.attrs["left_out"]
    scalars = [name for name, x in draws["posterior"].data_vars.items() if x.ndim == 2]
    if part != "cost":  # a fit reorders the draws of cost, to pair them with those of the stock
        own = next(name for name in scalars if name in result.fit["posterior"])
        np.testing.assert_allclose(draws["posterior"][own], result.fit["posterior"][own], rtol=1e-4)

    (name,) = draws["observed_data"].data_vars
    seen, replicates = draws["observed_data"][name], draws["posterior_predictive"][name]
    assert 0.8 < (abs((replicates < seen).mean(("chain", "draw")) - 0.5) < 0.45).mean() <= 1
    assert np.isfinite(draws["prior_predictive"][name]).all() and set(scalars) <= set(draws["prior"])
    assert np.isfinite(az.summary(draws)["r_hat"].astype(float)).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's own, on its plots' keywords and on equal models
        assert az.loo(draws, pointwise=True).pareto_k.shape == seen.shape
        assert az.compare({"one": draws, "other": draws})["elpd_diff"].tolist() == [0, 0]
        if old:
            sensitivity = az.psens(draws, component="prior", var_names=scalars).to_array()
            for group in ("prior", "posterior"):
                assert az.plot_ppc(draws, group=group, num_pp_samples=10).lines
        else:
            sensitivity = az.psense_summary(draws, var_names=scalars)["prior"]
            for group in ("prior", "posterior"):
                assert az.plot_ppc_dist(
                    draws, group=f"{group}_predictive", num_samples=10, backend="matplotlib"
                ).viz
    pyplot.close("all")
    assert 0.005 < float(sensitivity.max()) < 5
    assert {f"{part}-ranks", f"{part}-prior-posterior".removeprefix("growth-" * (study == "biomass"))} <= set(
        result.figures
    )


def test_leave_one_out_is_that_of_exact_refits_of_recruitment():
    import arviz as az

    priors = {
        "alpha": {"median": 0.6, "cv": 1},
        "kappa": {"median": 700, "cv": 1},
        "xi": {"mean": 0, "sd": 0.002},
    }
    keys, table = priors | {"ssb_sd": 0, "immature_sd": 0, "rho": 0.5}, FISHERY.iloc[:23].set_index("year")
    draws = gadus.fit(curve_study(table.reset_index(), **keys), progress=False).inference("recruitment")
    loo = az.loo(draws, pointwise=True)
    pointwise = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i
    year = pointwise["cohort"].values
    S, J, R = (table[name][year + lag].values for name, lag in (("ssb", 0), ("immature", 1), ("recruits", 3)))
    precision = np.linalg.inv(0.5 ** np.abs(year - year[:, None]))
    for i in (0, 7, int(pointwise.argmin("cohort")), len(year) - 1):
        without = table.assign(recruits=table["recruits"].mask(table.index == year[i] + 3)).reset_index()
        refit = gadus.fit(curve_study(without, **keys), progress=False).draws
        alpha, kappa, xi, sd = (
            refit[f"recruitment_{n}"].values[:, None] for n in ("alpha", "kappa", "xi", "sd")
        )
        surprise = np.log(R / (alpha * S * np.exp(-S / kappa - xi * J))) @ precision[i] / precision[i, i]
        exact = logsumexp(stats.norm.logpdf(surprise, 0, sd[:, 0] / precision[i, i] ** 0.5)) - np.log(len(sd))
        assert float(pointwise[i]) == pytest.approx(exact, abs=0.15)


def test_a_forecast_of_demand_is_that_of_a_fit_to_the_earlier_years():
    """With a constant price and known sds, the predictive density is normal."""
    keys = {"form": "constant", "price": {"median": 2, "cv": 0.5}, "observation_sd": 0.1, "drift_sd": 0.05}
    study = biomass_study(demand=keys)
    del study["cost"]
    scores = gadus.fit(study, progress=False).leave_future_out("demand", years=2)
    y = np.log(study["data"]["file"]["price"].to_numpy() / 2)
    before = np.arange(len(y))[::-1]
    covariance = np.log(1.25) + 0.01 * np.eye(len(y)) + 0.0025 * np.minimum.outer(before, before)
    joint = [
        stats.multivariate_normal(cov=covariance[:n, :n]).logpdf(y[:n]) for n in len(y) - np.arange(3)[::-1]
    ]
    assert scores["year"].tolist() == [2023, 2024] and scores["converged"].all()
    np.testing.assert_allclose(scores["log_score"], np.diff(joint), atol=0.08)


@pytest.mark.parametrize(
    ("study", "part"),
    [("biomass", "growth"), ("curve", "recruitment"), ("ages", "assessment"), ("pair", "growth")],
)
def test_each_of_the_last_years_has_a_forecast_score(study, part):
    result = fitted(study)
    scores = result.leave_future_out(part, years=3)
    assert len(scores) == 3 and (np.diff(scores["year"]) == 1).all()
    # No density exceeds that of a normal error with the smallest sd that these data could have.
    count = {"ages": 22, "pair": 2}.get(study, 1)
    assert (-4 * count < scores["log_score"]).all() and (
        scores["log_score"] < count * stats.norm.logpdf(0, 0, 0.03)
    ).all()


def test_the_assessments_forecast_is_that_of_the_dense_normal_model():
    from gadus.estimation.age_structured.assessment.mode import Linearised, find_mode

    evidence = fitted("ages")._part("assessment").evidence(0)
    problem, (forecast,) = evidence.problem, evidence.forecasts(1)
    old = (problem.observations["year"] < forecast.year).to_numpy()
    at = Linearised(
        problem, evidence.mode.at.states, find_mode(problem.keeping(old), like=evidence.mode).at.u
    )
    innovate, count = at.innovator(at.theta).toarray(), len(old)
    J, r = at.jacobian.toarray(), at.residuals(at.u)[0]
    spread, errors = (
        J[-count:] @ np.linalg.inv((innovate @ J)[:-count]),
        np.linalg.inv(innovate[-count:, -count:]),
    )
    surprise, covariance = (
        r[-count:] - spread @ (innovate @ r)[:-count],
        spread @ spread.T + errors @ errors.T,
    )
    whole, before = (
        stats.multivariate_normal(cov=covariance[k][:, k]).logpdf(surprise[k]) for k in (slice(None), old)
    )
    assert forecast.log_score == pytest.approx(whole - before, abs=0.01)


def test_a_saved_result_has_the_same_checks_until_its_data_change(tmp_path):
    FISHERY[["year", "ssb", "immature", "recruits"]].to_csv(data := tmp_path / "stock.csv", index=False)
    forms = ["ricker", "beverton-holt"]
    result = gadus.fit(data, recruitment={"lag": 3, "form": forms}, out=tmp_path / "run", progress=False)
    saved, kappa = gadus.load(tmp_path / "run"), result.fit["posterior"]["recruitment_kappa"].values
    assert "recruitment_kappa" not in saved.summary["parameters"]
    for place, form in enumerate(forms):
        own = result.fit["posterior"]["recruitment_form"].values == place
        alone = saved.inference("recruitment", form=form)["posterior"]["recruitment_kappa"].values
        np.testing.assert_allclose(alone[own], kappa[own])
        assert saved.summary["parameters"][f"recruitment_kappa[{form}]"]["median"] == np.median(kappa[own])
    assert (saved.table("recruitment-forms")["Its error"] > 0).sum() == 1
    for call, cause in [
        (lambda: saved.inference("demand"), "fitted part"),
        (lambda: saved.inference("recruitment", form="fox"), "form of recruitment"),
        (lambda: saved.leave_future_out("recruitment", years=0), "1 or more"),
    ]:
        with pytest.raises(gadus.InputError, match=cause):
            call()
    data.write_text(data.read_text().replace("967.1", "900"))
    with pytest.raises(gadus.InputError, match="do not read as they did"):
        saved.inference("recruitment")


def test_draws_of_the_plain_model_of_cost_are_used_and_paired_with_the_stock():
    import pymc as pm

    study, own = biomass_study(), fitted("biomass").draws
    with gadus.pymc_model(study, part="cost"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        draws = pm.sample(1000, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    result = gadus.fit(study, posterior=draws, progress=False)
    assert "cost_rows" not in result.fit.children and "demand_rows" in result.fit.children
    np.testing.assert_allclose(
        np.sort(result.draws["cost_stock_power"]), np.sort(np.ravel(draws["posterior"]["cost_stock_power"]))
    )

    def log_cost(d):
        return np.log(
            d["cost_c"]
            * 200 ** d["cost_harvest_power"]
            / d["biomass"][:, -3:-1].mean("year") ** d["cost_stock_power"]
        )

    assert float(log_cost(result.draws).mean()) == pytest.approx(float(log_cost(own).mean()), abs=0.03)
    assert float(log_cost(result.draws).std()) == pytest.approx(float(log_cost(own).std()), rel=0.25)
    assert float(log_cost(own).std()) < float(np.log(own["cost_c"]).std()) / 5
    again = gadus.fit(study, posterior=fitted("biomass").inference("cost"), progress=False).draws
    assert float(log_cost(again).std()) == pytest.approx(float(log_cost(own).std()), rel=0.25)
    with pytest.raises(gadus.InputError, match="were supplied"):
        result.inference("cost")


def test_supplied_demand_is_saved_with_the_study_and_set_against_the_data(tmp_path):
    study, rng = biomass_study(), np.random.default_rng(0)
    del study["cost"]
    price = float(fitted("biomass").draws["demand_price"].median())
    draws = pd.DataFrame(
        {
            "demand_price": price * rng.lognormal(0, 0.02, 2000),
            "demand_elasticity": rng.lognormal(1, 0.1, 2000),
        }
    )
    result = gadus.fit(study, posterior=draws, out=tmp_path, progress=False)
    np.testing.assert_array_equal(result.draws["demand_elasticity"], draws["demand_elasticity"])
    assert result.draws["demand_h0"][0] == fitted("biomass").draws["demand_h0"][0]
    statuses = {check.name: check.status for check in read_checks(result.fit)}
    assert (
        statuses["Supplied draws against the data (demand)"] == "pass"
        and result.summary["verdict"] != "accept"
    )
    again = gadus.fit(tmp_path / "study.toml", progress=False)
    np.testing.assert_allclose(again.draws["demand_price"], draws["demand_price"])
    fixed = gadus.fit(study | {"demand": {"elasticity": 4, "posterior": draws}}, progress=False)
    assert (fixed.draws["demand_elasticity"] == 4).all() and "as the study fixes it" in fixed.fit.attrs[
        "remarks"
    ]
    for wrong, cause in [
        (draws.assign(demand_price=1000 * draws["demand_price"]), "times the last prices"),
        (draws.drop(columns="demand_elasticity"), "has no 'demand_elasticity'"),
        (draws.assign(demand_elasticity=-1), "above 0, but is -1 in draw 1"),
    ]:
        with pytest.raises(gadus.InputError, match=cause):
            gadus.fit(study, posterior=wrong, progress=False)


def test_supplied_recruitment_sets_the_reference_points_of_a_stock_by_age():
    own = fitted("table").draws
    draws = {
        name: own[name].values for name in own if name.startswith("recruitment_") and own[name].ndim == 1
    }
    same, richer = (
        gadus.fit(
            STUDIES["table"](),
            posterior=draws | {"recruitment_kappa": x * draws["recruitment_kappa"]},
            progress=False,
        )
        for x in (1, 1.3)
    )
    np.testing.assert_allclose(same.draws["msy"], own["msy"], rtol=1e-6)
    np.testing.assert_allclose(richer.draws["recruitment_kappa"], 1.3 * own["recruitment_kappa"])
    assert json.loads(richer.fit.attrs["priors"])["recruitment_kappa"] == "supplied"
    assert "recruitment-immature" in richer.figures and richer.draws["fmsy"].median() != own["fmsy"].median()
    with pytest.raises(gadus.InputError, match=r"one \[recruitment\] form"):
        gadus.fit(STUDIES["table"]() | {"recruitment": {"lag": 3}}, posterior=draws, progress=False)


def test_the_assessment_simulates_its_own_equations():
    import pymc as pm

    from gadus.estimation.age_structured.assessment import equations

    evidence = fitted("ages")._part("assessment").evidence(0)
    problem, log_f = evidence.problem, evidence.mode.at.states[:, evidence.problem.ages :]
    model = pm.do(evidence.model(), {"survival_sd": np.float64(0.1), "log_f": log_f})
    noise = [
        log_n[1:, 1:]
        - equations.log_survivors(equations.stock_of(log_n, log_f, 1, problem.data), problem.data)
        for log_n in pm.draw(model["log_n"], 30, random_seed=1, mode="FAST_COMPILE")
    ]
    assert stats.iqr(noise, scale="normal") == pytest.approx(0.1, rel=0.1)
