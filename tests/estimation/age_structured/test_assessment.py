"""The assessment at age: against its equations written out again, and against SAM."""

import shutil

import numpy as np
import pandas as pd
import pytest
import simulated_at_age
from assessment import SAM
from scipy import stats

import gadus
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.data import bundled
from gadus.estimation.age_structured.assessment import diagnostics, equations, rows
from gadus.estimation.age_structured.assessment.fast import fast_model
from gadus.estimation.age_structured.assessment.fit import fit_assessment
from gadus.estimation.age_structured.assessment.mode import Linearised, free_parameters
from gadus.estimation.sampling.cached.machine_code import program
from gadus.estimation.sampling.cached.nuts import ProgramWithData
from gadus.models.sampling_at_age import Biology, log_measured
from gadus.pipeline.stages import prepare
from gadus.studies.age_structured.assessed import specification_of

EXAMPLE = bundled.FOLDER / "simulated-at-age"
pytestmark = pytest.mark.filterwarnings(
    "ignore:PyTensor could not link to a BLAS", r"ignore:\s*ArviZ is undergoing"
)


def specification(source, **study):
    job = prepare(source, study, until="fit")
    return specification_of(job.study, job.inputs.tables)


def awkward_study(plus_group=True):
    """Gaps, an age that is never caught, groups, every kind of sum, a closure, and a last year uncaught."""
    stock, rng = simulated_at_age.simulate(3), np.random.default_rng(0)
    tables = {name: table.iloc[-14:].copy() for name, table in stock.tables.items()}
    catch, first = tables["cn"].iloc[:-1].copy(), int(tables["cn"].columns[0])
    catch.iloc[:, 0], catch.iloc[4, 2], catch.iloc[7] = 0, 0, np.nan
    catch.iloc[:3, 4], catch.iloc[9] = catch.iloc[:3, 4:].sum(axis=1), 0
    catch.iloc[:3, 5:] = 0
    totals = (catch.fillna(tables["cn"]) * tables["cw"]).sum(axis=1).iloc[:-1].rename_axis("year")
    spring = stock.surveys["Spring"][1].iloc[-10:].copy()
    spring.iloc[2, 1], spring.iloc[5, 0] = np.nan, 0
    index = stock.truth["ssb"].iloc[-9:] * rng.lognormal(0, 0.2, 9)
    yearly = pd.DataFrame({"year": index.index, "index": index.values, "se": np.linspace(0.1, 0.3, 9)})
    data = {
        "catch": catch,
        "total_catch": totals.rename("catch").reset_index(),
        "weight": tables["cw"],
        "stock_weight": 0.9 * tables["sw"],
        "maturity": tables["mo"],
    }
    data |= {"natural_mortality": tables["nm"], "f_before_spawning": 0 * tables["pf"] + 0.3}
    data |= {"m_before_spawning": 0 * tables["pf"] + 0.4}
    data["surveys"] = {"eggs": yearly, "spring": spring, "acoustic": yearly[["year", "index"]].iloc[::2]}
    data["surveys"]["cpue"] = yearly[["year", "index"]]
    return {
        "data": data,
        "stock": {"plus_group": plus_group},
        "assessment": {
            "natural_mortality_scale": {"median": 1, "cv": 0.2},
            "fishing_sd_groups": [first, first + 3],
            "catch_sd_groups": [first, first + 2],
        },
        "surveys": {
            "spring": {
                "timing": 0.2,
                "plus_group": True,
                "sd_groups": [first, first + 1],
                "catchability_groups": [first, first + 2],
            },
            "acoustic": {"timing": 0.7, "measures": "biomass", "ages": [first + 1, first + 3]},
        },
        "recruitment": {"form": "ricker"},
    }


def written_out(problem, states, theta):
    """The log density of states and data, one cell at a time, with dense covariance matrices."""
    t, value = problem.tables, lambda name: theta[problem.slot(name)]
    (years, A), seen = t["catch"].shape, problem.observations
    N, log_f = np.exp(states[:, :A]), states[:, A:]
    F = np.exp(log_f[:, [0, *range(A - 2), A - 3]]) * (np.arange(A) > 0)
    selectivity = F / F.mean(axis=1, keepdims=True)
    F[9] *= 1e-6
    M = value("natural_mortality_scale") * t["natural_mortality"].values
    Z, w = F + M, t["stock_weight"].values
    ssb = (N * np.exp(-0.3 * F - 0.4 * M) * w * t["maturity"].values).sum(axis=1)

    def correlated(x, sd, rho, places):
        covariance = np.outer(sd, sd) * rho ** np.abs(np.subtract.outer(places, places))
        return stats.multivariate_normal(cov=covariance).logpdf(x)

    off = states[0] - problem.first_states[0]
    total = stats.norm(0, 5).logpdf([*off[:5], *off[A:]]).sum() + stats.norm.logpdf(np.diff(off[4:A])).sum()
    low, high = theta[list(problem.parameters.slots["fishing_sd"].values())]
    for y in range(1, years):
        sd = np.where(np.arange(A - 2) < 2, low, high)
        total += correlated(log_f[y] - log_f[y - 1], sd, value("fishing_rho"), np.arange(A - 2))
        for a in range(1, A):
            alive = N[y - 1, a - 1] * np.exp(-Z[y - 1, a - 1])
            alive += N[y - 1, a] * np.exp(-Z[y - 1, a]) * (a == A - 1) * t.attrs["plus_group"]
            total += stats.norm(np.log(alive), value("survival_sd")).logpdf(states[y, a])
    S = ssb[np.maximum(np.arange(1, years) - int(t.age[0]), 0)]
    deviations = np.log(N[1:, 0] / (value("recruitment_alpha") * S * np.exp(-S / value("recruitment_kappa"))))
    total += correlated(
        deviations, np.full(years - 1, value("recruitment_sd")), value("recruitment_rho"), range(years - 1)
    )
    for (fleet, year), own in seen.groupby(["fleet", "year"]):
        y, a = year - int(t.year[0]), own["age"].to_numpy() - int(t.age[0])
        caught, alive = N[y] * F[y] / Z[y] * (1 - np.exp(-Z[y])), N[y] * np.exp(-0.2 * Z[y])
        if y < 3:
            caught[4] = caught[4:].sum()
        alive[-2] = alive[-2:].sum()
        at_age = own["age"].iloc[0] >= 0
        expected = {
            "": caught[a] if at_age else caught @ t["weight"].values[y],
            "spring": alive[a] if at_age else None,
            "eggs": ssb[y],
            "acoustic": (N[y] * np.exp(-0.7 * Z[y]) * w[y])[1:4].sum(),
            "cpue": (N[y] * np.exp(-0.5 * Z[y]) * selectivity[y]) @ t["weight"].values[y],
        }[fleet] * (theta[own["q_slot"]] if fleet else 1)
        sd, rho = np.hypot(theta[own["sd_slot"]], own["se"]).to_numpy(), theta[own["rho_slot"].iloc[0]]
        total += correlated(np.log(own["value"] / expected), sd, rho, a)
    return total


def compiled(mode):
    import ctypes

    model = fast_model(mode)
    bound = ProgramWithData(program(model), model)
    kinds = ctypes.c_int64, *[ctypes.c_void_p] * 4
    density = ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(bound.program.addresses[0])
    record = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *kinds[:-1])(bound.program.addresses[1])

    def at(point):
        gradient, logp, values, table = np.empty_like(point), np.zeros(1), np.empty(bound.length), bound.table
        assert not density(
            point.size, point.ctypes.data, gradient.ctypes.data, logp.ctypes.data, table.ctypes.data
        )
        assert not record(point.size, bound.length, point.ctypes.data, values.ctypes.data, table.ctypes.data)
        return (
            logp[0],
            gradient,
            values[: len(mode.at.u)],
            values[len(mode.at.u) :].reshape(mode.at.states.shape),
        )

    return at, bound.size


def log_prior(problem, theta):
    return sum(b.log_density(b.unbounded(x)) for b, x in zip(problem.parameters.priors, theta, strict=True))


@pytest.mark.parametrize("plus_group", [True, False])
def test_the_fast_density_is_the_equations_times_the_jacobian(plus_group):
    mode = specification(awkward_study(plus_group)).mode()
    (at, size), free, gaps = compiled(mode), len(free_parameters(mode.problem)), []
    for point in np.random.default_rng(1).normal(size=(3, size)):
        logp, gradient, theta, states = at(point)
        moved = [at(point + 1e-6 * unit) for unit in np.eye(size)]
        np.testing.assert_allclose([(m[0] - logp) / 1e-6 for m in moved], gradient, atol=2e-4)
        jacobian = np.array([(m[3] - states).ravel() / 1e-6 for m in moved[free:]])
        theirs = written_out(mode.problem, states, theta) + log_prior(mode.problem, theta)
        gaps.append(logp - np.linalg.slogdet(jacobian)[1] - theirs)
    assert np.ptp(gaps) < 1e-4


@pytest.mark.slow
def test_the_plain_model_has_the_same_density():
    study = awkward_study()
    mode, model, gaps = specification(study).mode(), gadus.pymc_model(study), []
    problem, rng = mode.problem, np.random.default_rng(2)
    assert [variable.name for variable in model.observed_RVs] == ["log_observation"]
    logp = model.compile_logp(mode="FAST_COMPILE")
    for _ in range(3):
        v, theta = rows.parameters(
            mode.at.u + rng.normal(0, 0.1, len(mode.at.u)) * (problem.data["prior_root"] > 0),
            problem.form,
            problem.data,
        )
        states = mode.at.states + rng.normal(0, 0.1, mode.at.states.shape)
        point = {"log_n": states[:, : problem.ages], "log_f": states[:, problem.ages :]}
        for name, labels in problem.parameters.slots.items():
            own = v[list(labels.values())]
            point[f"atanh_{name}" if name.endswith("rho") else f"{name}_log__"] = (
                own[0] if "" in labels else own
            )
        gaps.append(logp(point) - written_out(problem, states, theta) - log_prior(problem, theta))
    assert np.ptp(gaps) < 1e-6


@pytest.mark.slow
def test_the_plain_model_starts_at_the_mode_and_takes_an_intervention():
    import pymc as pm

    mode, model = specification(EXAMPLE).mode(), gadus.pymc_model(EXAMPLE)
    point = model.initial_point()
    np.testing.assert_allclose(np.hstack([point["log_n"], point["log_f"]]), mode.at.states)
    del point["survival_sd_log__"]
    stock = equations.stock_of(point["log_n"], point["log_f"], 1, mode.problem.data)
    noise = (point["log_n"][1:, 1:] - equations.log_survivors(stock, mode.problem.data)).ravel()
    gaps = []
    for sd in (0.1, 0.3):
        logp = pm.do(model, {"survival_sd": np.float64(sd)}).compile_logp(mode="FAST_COMPILE")
        gaps.append(logp(point) - stats.norm.logpdf(noise, scale=sd).sum())
    assert gaps[0] == pytest.approx(gaps[1])


def test_one_step_residuals_are_those_of_the_dense_normal_model():
    mode = specification(awkward_study()).mode()
    at, seen = mode.at, mode.problem.observations
    innovate, count = at.innovator(at.theta).toarray(), len(seen)
    J, r = at.jacobian.toarray(), at.residuals(at.u)[0]
    to_states = np.linalg.inv((innovate @ J)[:-count])
    errors = np.linalg.inv(innovate[-count:, -count:])
    spread = J[-count:] @ to_states
    surprise, order = (
        r[-count:] - spread @ (innovate @ r)[:-count],
        np.argsort(seen["year"].to_numpy(), kind="stable"),
    )
    covariance = (spread @ spread.T + errors @ errors.T)[np.ix_(order, order)]
    expected = np.linalg.solve(np.linalg.cholesky(covariance), surprise[order])
    found = diagnostics.one_step_residuals(mode)[order]
    later = (seen["year"] > seen["year"].min()).to_numpy()[order]
    np.testing.assert_allclose(found[later], expected[later], atol=1e-5)
    assert np.isnan(found[~later]).all()


def test_simulated_surveys_measure_what_the_assessment_expects():
    mode = specification(awkward_study()).mode()
    problem, stock, first = mode.problem, mode.at.stock, int(mode.problem.tables.age[0])
    seen = problem.observations.assign(expected=equations.log_expected(stock, problem.data), lead=0)
    assert set(seen["measures"]) == {"catch", "yield", "numbers", "ssb", "biomass", "exploitable"}
    assert set(seen.query("oldest > age >= 0")["fleet"]) == {"", "spring"}
    seen = seen.assign(start=seen["youngest"] - first, stop=seen["oldest"] - first + 1)
    for year, series in seen.query("measures != 'yield'").groupby("year"):
        t, y = problem.tables.sel(year=year), year - int(problem.tables.year[0])
        before = np.array([t["f_before_spawning"], t["m_before_spawning"]])
        M, N, F = stock.Z[y] - stock.F[y], stock.numbers[y], stock.F[y]
        life = Biology(M, t["stock_weight"].values, t["maturity"].values, before, t["weight"].values)
        np.testing.assert_allclose(log_measured(series, N, N, F, F, life), series["expected"])


def test_sums_of_ages_find_the_true_stock_and_single_ages_do_not():
    """Over the years with a survey. The catch has a younger plus group in the first half of them."""
    errors = {True: [], False: []}
    for seed in range(6):
        stock = simulated_at_age.simulate(seed)
        names = {"cn": "catch", "cw": "weight", "mo": "maturity", "nm": "natural_mortality"}
        names |= {"pf": "f_before_spawning", "pm": "m_before_spawning"}
        count = max(len(x) for _, x in stock.surveys.values())
        data = {key: stock.tables[name].iloc[-count:].copy() for name, key in names.items()}
        data["surveys"] = {name: x.assign(timing=t) for name, (t, x) in stock.surveys.items()}
        catch = data["catch"]
        catch.iloc[: count // 2, 2] = catch.iloc[: count // 2, 2:].sum(axis=1)
        catch.iloc[: count // 2, 3:] = 0
        for summed, found in errors.items():
            keys = {"zeros": {} if summed else {"catch": "missing"}}
            ssb = specification({"data": data | keys}).mode().at.stock.ssb
            found.append(np.log(ssb / stock.truth["ssb"].iloc[-count:]).mean())
    assert abs(np.mean(errors[True])) < 0.1, errors
    assert np.mean(np.abs(errors[True])) < np.mean(np.abs(errors[False])), errors


def test_a_peel_is_the_fit_to_shorter_files():
    sam = {"fit": {"priors": "sam"}}
    whole = specification(EXAMPLE, **sam)
    peeled = diagnostics.peels(whole.mode(), whole)["retrospective"]["ssb"].sel(peel=3).dropna("year")
    shorter = specification(EXAMPLE, data={"years": [1900, 2021]}, **sam).mode()
    np.testing.assert_allclose(peeled, shorter.at.stock.ssb, rtol=0.005)


def test_the_search_settles_where_light_fishing_hardly_tells_the_stocks_size():
    stock = simulated_at_age.simulate(0)
    names = {"cn": "catch", "cw": "weight", "mo": "maturity", "nm": "natural_mortality"}
    data = {key: stock.tables[name] for name, key in names.items()}
    data["catch"] = data["catch"].mul(np.where(data["catch"].index > 2017, 0.25, 1), axis=0)
    own = specification({"data": data | {"surveys": {name: x for name, (_, x) in stock.surveys.items()}}})
    mode = own.mode()
    assert mode.settled and diagnostics.peels(mode, own)["retrospective"]["settled"].all()


@pytest.mark.parametrize("stock", [stock for stock, (_, rho, _) in SAM.items() if rho is not None])
def test_the_likeliest_stock_and_mohns_rho_are_sams(shared, stock):
    (f_ages, rho, _), folder = SAM[stock], shared / "at-age" / stock
    own = specification(folder, fit={"priors": "sam"}, stock={"f_ages": f_ages})
    mode, sam = own.mode(), pd.read_csv(folder / "sam_years.csv")
    for name in ("ssb", "fbar"):
        assert np.abs(own.totals(mode.at.stock)[name] / sam[name] - 1).mean() < 0.05
    assert float(diagnostics.peels(mode, own)["retrospective"]["mohn_rho"][0]) == pytest.approx(rho, abs=0.1)


@pytest.mark.slow
def test_north_sea_cods_posterior_is_sams(shared):
    folder = shared / "at-age" / "north-sea-cod"
    own = specification(folder, fit={"priors": "sam", "peels": 0, "draws": 500}, stock={"f_ages": [2, 4]})
    posterior, sam = fit_assessment(own, seed=0)["posterior"], pd.read_csv(folder / "sam_years.csv")
    for name in ("ssb", "fbar", "recruits"):
        low, median, high = posterior[name].quantile([0.02275, 0.5, 0.97725], SAMPLES).values
        assert np.abs(median / sam[name] - 1).mean() < 0.05
        assert np.mean(
            np.log(high / low) / np.log(sam[f"{name}_high"] / sam[f"{name}_low"])
        ) == pytest.approx(1, abs=0.15)


def test_the_likeliest_stock_does_not_depend_on_units():
    tonnes, kilotonnes = (specification(EXAMPLE, data={"scale": scale}).mode() for scale in (1, 0.001))
    np.testing.assert_allclose(kilotonnes.at.stock.ssb * 1000, tonnes.at.stock.ssb, rtol=1e-3)


def test_a_higher_natural_mortality_scale_is_a_higher_table(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "stock")
    *head, row = (EXAMPLE / "nm.dat").read_text().splitlines()
    (tmp_path / "stock" / "nm.dat").write_text(
        "\n".join([*head, " ".join(str(1.5 * float(x)) for x in row.split())])
    )
    sam = {"fit": {"priors": "sam"}}
    scaled = specification(EXAMPLE, assessment={"natural_mortality_scale": 1.5}, **sam).mode()
    np.testing.assert_allclose(
        scaled.at.stock.ssb, specification(tmp_path / "stock", **sam).mode().at.stock.ssb, rtol=0.01
    )


def test_a_known_catchability_is_kept():
    mode = specification(
        EXAMPLE, surveys={"Spring": {"catchability": 0.01, "catchability_groups": [2]}}
    ).mode()
    slot = mode.problem.parameters.slots["catchability"]["Spring, ages 2-8"]
    assert Linearised(mode.problem, mode.at.states, mode.at.u).theta[slot] == pytest.approx(0.01)


@pytest.mark.parametrize("groups", [[3, 5], [2, 12]])
def test_groups_must_fit_the_ages(groups):
    with pytest.raises(InputError, match=r"\[assessment\] fishing_groups .* start at age 2, .* than 9"):
        specification(EXAMPLE, assessment={"fishing_groups": groups})
