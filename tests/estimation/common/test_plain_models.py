"""The plain PyMC models of recruitment, demand, cost, two stocks and a summary table.

Each has the density of the model that gadus samples, up to a constant and the Jacobian between them.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from gadus.estimation.common.plain import CATCHABILITY_SD
from gadus.estimation.economics.cost import Cost
from gadus.estimation.economics.demand import Demand
from gadus.estimation.economics.evidence import EconomicEvidence
from gadus.estimation.economics.settings import CostSettings, DemandSettings
from gadus.estimation.recruitment.evidence import RecruitmentEvidence
from gadus.estimation.recruitment.graph import cohorts_of, model_of, priors_for
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.estimation.sampling.sampler import Sampling
from gadus.estimation.two_stock.evidence import TwoStockEvidence
from gadus.estimation.two_stock.fit import COVARIATE_EFFECT, default_priors, two_stock_model
from gadus.estimation.two_stock.history import two_stock_history
from gadus.estimation.two_stock.settings import TwoStockGrowth

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS", r"ignore:\s*ArviZ is undergoing"),
]


def integrated(density, size):
    """The log of the integral of a normal density over `size` variables, up to a constant."""
    steps = np.eye(size)
    at_zero, up, down = density(0 * steps[0]), *(np.array([density(x) for x in s]) for s in (steps, -steps))
    precision = np.diag(2 * at_zero - up - down)
    for i, j in itertools.combinations(range(size), 2):
        precision[i, j] = precision[j, i] = up[i] + up[j] - at_zero - density(steps[i] + steps[j])
    slope = (up - down) / 2
    return at_zero + slope @ np.linalg.solve(precision, slope) / 2 - np.linalg.slogdet(precision)[1] / 2


def assert_same_density(fast, plain, values_of, *, left_out=lambda point: 0):
    """`values_of` gives the plain model's variables, from those that the fast one samples and records."""
    from pymc.model.transform.conditioning import remove_value_transforms

    fast, plain = fast.pymc(), remove_value_transforms(plain)
    outputs = [fast.logp(), *fast.replace_rvs_by_values(fast.deterministics)]
    evaluate = fast.compile_fn(outputs, inputs=fast.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")
    density = plain.compile_logp(mode="FAST_COMPILE")
    shapes = {
        v.name: [len(fast.coords[dim]) for dim in fast.named_vars_to_dims[v.name]] for v in fast.free_RVs
    }
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    names = [v.name for v in plain.free_RVs if v.name != "level_steps"]

    def at(z):
        free = dict(zip(shapes, np.split(z, ends[:-1]), strict=True))
        logp, *values = evaluate(free)
        known = free | dict(zip((v.name for v in fast.deterministics), values, strict=True))
        known |= values_of(known)
        return logp, {n: np.arctanh(known[n[6:]]) if n.startswith("atanh_") else known[n] for n in names}

    def jacobian(z):
        def joined(z):
            return np.concatenate([np.ravel(x) for x in at(z)[1].values()])

        return np.array([joined(z + step) - joined(z - step) for step in 1e-5 * np.eye(len(z))]) / 2e-5

    used, gaps, densities = jacobian(np.zeros(ends[-1])).any(axis=1), [], []
    for z in used * np.random.default_rng(0).normal(0, 0.4, (3, ends[-1])):
        logp, point = at(z)
        if "level_steps" in plain.named_vars:
            size = len(plain.coords[plain.named_vars_to_dims["level_steps"][0]])
            densities.append(
                integrated(lambda steps, point=point: density(point | {"level_steps": steps}), size)
            )
        else:
            densities.append(density(point) - left_out(point))
        gaps.append(logp - np.linalg.slogdet(jacobian(z)[used])[1] - densities[-1])
    assert np.ptp(densities) > 0.5 and np.ptp(gaps) < 1e-4


def cohorts_table(years=12):
    rng = np.random.default_rng(0)
    columns = {name: size * rng.lognormal(0, 0.4, years) for name, size in (("ssb", 500), ("immature", 800))}
    table = pd.DataFrame(
        {"year": 1990 + np.arange(years), "recruits": rng.lognormal(5, 0.4, years), **columns}
    )
    return table.assign(recruits=table["recruits"].mask(table["year"] == 1996))


def recruitment(**keys):
    settings = RecruitmentSettings(lag=2, **keys)
    return RecruitmentEvidence(settings.forms[0], cohorts_of(cohorts_table(), settings), settings, Sampling())


@pytest.mark.parametrize(
    "keys", [{"form": "ricker-cannibalism"}, {"form": "hockey-stick", "ssb_sd": 0, "rho": 0.3}]
)
def test_recruitment(keys):
    part = recruitment(**keys)
    fast = model_of(
        part.form, part.cohorts, part.settings, priors_for(part.form, part.cohorts, part.settings)
    )

    def steps(known):
        return dict(
            zip(("ssb_step_sd", "immature_step_sd"), 0.2 * np.exp(0.5 * known["_z"][-2:]), strict=True)
        )

    assert_same_density(fast, part.model(), steps)


def test_recruits_from_the_prior_follow_the_curve_and_their_autocorrelation():
    part = recruitment(alpha=2.0, kappa=400.0, sd=0.3, rho=0.6, ssb_sd=0)
    S, year = part.cohorts.S, part.cohorts.year
    deviations = part.prior(0)[1].values[0] - np.log(2 * S * np.exp(-S / 400))
    np.testing.assert_allclose(deviations.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(deviations.T), 0.09 * 0.6 ** np.abs(year - year[:, None]), atol=0.017)


def market():
    rng = np.random.default_rng(0)
    columns = {
        name: rng.lognormal(0, 0.3, 12) for name in ("catch", "price", "cost", "effort", "fuel", "storm")
    }
    return pd.DataFrame({"year": np.repeat([1990, 1991, 1994, 1995], 3), **columns})


@pytest.mark.parametrize(
    "keys",
    [
        {"covariates": ["fuel"]},
        {"form": "bounded", "instruments": ["storm"]},
        {"form": "linear", "a": {"median": 2, "cv": 0.3}, "landings_respond": False, "drift_sd": 0},
    ],
)
def test_demand(keys):
    part = Demand.read(market(), DemandSettings(**keys))
    assert_same_density(part.model(), EconomicEvidence(part, Sampling()).model(), lambda known: {})


@pytest.mark.parametrize("keys", [{}, {"cost_per_effort": {"median": 3, "cv": 0.2}}])
def test_cost(keys):
    paths = np.random.default_rng(1).lognormal(2, 0.2, (2, 50, 7))
    stock = xr.DataArray(paths, {"year": np.arange(1990, 1997)}, ("chain", "draw", "year"))
    part = Cost.read(market(), stock, CostSettings(**keys))
    plain = EconomicEvidence(part, Sampling()).model()
    assert_same_density(part.model(), plain, lambda known: {"stock_errors": known["_stock"]})


def test_two_stocks():
    rng, years = np.random.default_rng(0), np.arange(2000, 2010)

    def table(**sizes):
        return pd.DataFrame(
            {"year": years} | {name: x * rng.lognormal(0, 0.2, 10) for name, x in sizes.items()}
        )

    tables = {"prey": table(catch=500, biomass=5000), "predator": table(catch=200, index_a=30, index_b=7)}
    history = two_stock_history(
        tables, {"prey": {"biomass": 0.7}, "predator": {}}, pd.Series(rng.gamma(2, 1, 10), years)
    )
    growths = {"prey": TwoStockGrowth(), "predator": TwoStockGrowth(form="fox")}
    priors = {f"{r}_{name}": v for r in growths for name, v in default_priors(history, growths, r).items()}
    priors["covariate_effect"] = COVARIATE_EFFECT
    fast, part = (
        two_stock_model(history, growths, priors),
        TwoStockEvidence(history, growths, priors, Sampling()),
    )
    logs = {name: np.log(tables["predator"][name]) for name in ("index_a", "index_b")}

    def values_of(known):
        theta = dict(zip(fast.coords["slot"], known["parameters"], strict=True))
        level = theta["predator_level"]
        q = {f"predator_log_q_{n}": x.mean() + theta[f"predator_q_{n}"] - level for n, x in logs.items()}
        usual = np.log(5 * tables["predator"]["catch"].max())
        return (
            theta
            | {name: x - usual for name, x in q.items()}
            | {"log_biomass": known["log_biomass"].reshape(2, -1)}
        )

    def wide_priors(point):
        misses = [
            (x - point["log_biomass"][1, :-1]).mean() - point[f"predator_log_q_{n}"] for n, x in logs.items()
        ]
        return stats.norm.logpdf(misses, 0, CATCHABILITY_SD).sum()

    assert_same_density(fast, part.model(), values_of, left_out=wide_priors)
    assert np.isfinite(part.prior(0)[1]).all()


def test_a_summary_table():
    from gadus.estimation.age_structured.summary.model import Summary
    from gadus.estimation.age_structured.summary.plain import plain_model
    from gadus.estimation.age_structured.summary.settings import LifeHistorySettings

    table = cohorts_table(9).set_index("year").assign(catch=60.0, se_immature=0.1)
    summary = Summary(table, np.arange(2, 7), LifeHistorySettings(), {})
    fast = summary.model()
    data = fast.arrays

    def values_of(known):
        theta = dict(zip(summary.term_priors, known["parameters"], strict=True))
        seen, spread, sd = data["recruits_seen"], data["recruits_spread"], theta["recruits_sd"]
        gain = seen * spread**2 / (spread**2 + sd**2)
        mean = data["recruits_mean"] + gain * (data["log_recruits"] - data["recruits_mean"])
        return theta | {
            "rho[immature]": np.tanh(theta["rho[immature]"]),
            "year_classes": np.exp(mean + spread * np.sqrt(1 - gain) * known["_recruits"]),
            "log_ratio[immature]": np.log(known["series_ratio"][0]),
        }

    assert_same_density(fast, plain_model(summary), values_of)
