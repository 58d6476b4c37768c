"""Fit a summary table, and keep the joint draws that the advice needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import FAN, SAMPLES
from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.age_structured.summary.model import MEASURES, TERMS, Biology, Summary, biology
from gadus.estimation.common.checks import coverage_check, runs_checks
from gadus.estimation.common.parts import fitted_part
from gadus.estimation.common.statistics import runs_test
from gadus.estimation.sampling.sampler import Sampling, sample

PART = "growth"
FADING = 0.7
"""The share of an assessment's error that is left a year further back, or at one more year of age."""
POOR_FIT, NO_FIT = 0.25, 0.5
"""Log sds of a year's unexplained change in the spawning stock: for caution, and for rejection."""

LABELS = {
    "natural_mortality": ("Natural mortality", "1/year"),
    "bertalanffy_k": ("Von Bertalanffy's k", "1/year"),
    "maturity_age": ("Age at which half are mature", "year"),
    "selection_age": ("Age at which F is half of its full value", "year"),
    "process_sd": ("Sd of the yearly deviation that the ages share", "1"),
    "ssb_sd": ("Log error of one year's spawning stock in the table", "1"),
    "recruits_sd": ("Log error of one year's recruits in the table", "1"),
    "ssb": ("Spawning stock", "{stock}"),
    "fbar": ("Fishing mortality at full selection", "1/year"),
    "recruits": ("Recruits", "number"),
    "immature": ("Immature stock", "{stock}"),
    "fishable": ("Fishable stock", "{stock}"),
    "exploitable": ("Exploitable stock", "{stock}"),
    "start_numbers": ("Numbers after the last catch; NaN for recruits that the table lacks", "number"),
    "selectivity": ("Selectivity", "1"),
    "natural_mortality_scale": ("Natural mortality over its median", "1"),
    "catch_weight": ("Weight in the catch", "{stock} / number"),
    "spawning_weight": ("What one fish adds to the spawning stock", "{stock} / number"),
    "immature_weight": ("What one fish adds to the immature stock", "{stock} / number"),
}


@dataclass(frozen=True)
class TableErrors:
    """The errors in an assessment's last years. They run one way, so the table itself cannot show them."""

    stock_sd: float
    recruits_sd: float


def fit_summary(
    summary: Summary,
    errors: TableErrors,
    sampling: Sampling,
    *,
    fishable_age: int = 0,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """A fitted part, with the groups `table_fit`, and `median_at_age` for the medians by year and age."""
    run = sample(summary.model(), sampling, part=PART, seed=seed, cores=cores, progress=progress)
    draws = run["posterior"].to_dataset()
    values = {name: draws["parameters"].values[..., k, None] for k, name in enumerate(TERMS)}
    life, scale = biology(values, summary.life_data), draws["weight_scale"].values[..., None]
    life = life.scaled(scale)
    ratios = {name: draws["series_ratio"].values[..., k, None] for k, name in enumerate(summary.series)}
    weights = {
        "ssb": life.stock_weight * life.maturity,
        "immature": life.weight * (1 - life.maturity) * ratios.get("immature", 1.0),
        "fishable": life.weight * (summary.ages >= fishable_age),
        "exploitable": life.weight * life.selectivity,
    }
    table_fit = _table_fit(summary, draws, life, ratios, seed)
    N, F = _with_table_errors(draws, errors, Noise(seed, "fit"))
    start = N[:, :, -1].copy()
    if np.isnan(summary.table["recruits"].iloc[-1]):
        start[..., 0] = np.nan
    by_year = {name: np.einsum("cdta,cda->cdt", N, weight) for name, weight in weights.items()}
    by_year |= {"recruits": N[..., 0].copy(), "fbar": np.concatenate([F, F[..., -1:]], axis=-1)}
    by_age = {
        "start_numbers": start,
        "selectivity": life.selectivity,
        "catch_weight": life.weight,
        "spawning_weight": weights["ssb"],
        "immature_weight": weights["immature"],
    }
    scalars = {name: values[name][..., 0] for name in summary.priors}
    scalars["natural_mortality_scale"] = scalars["natural_mortality"] / np.median(
        scalars["natural_mortality"]
    )
    variables: dict[str, Any] = {name: (SAMPLES, x) for name, x in scalars.items()}
    for dim, found in (("year", by_year), ("age", by_age)):
        variables |= {name: ((*SAMPLES, dim), x) for name, x in found.items()}
    posterior = xr.Dataset(variables, {dim: draws[dim] for dim in (*SAMPLES, "year", "age")})
    groups = {"table_fit": table_fit, "median_at_age": _medians(N, F, life, summary)}
    checks = list(_checks(table_fit, posterior, errors))
    minor = ("ssb_sd", "recruits_sd")
    return fitted_part(
        PART, run, posterior, summary.priors, labels=LABELS, checks=checks, groups=groups, minor=minor
    )


def _with_table_errors(draws: xr.Dataset, errors: TableErrors, noise: Noise) -> tuple[Array, Array]:
    """Numbers and F, with an error that all ages share and one for each young year class."""
    N, F = draws["numbers"].values.copy(), draws["fishing"].values
    years, ages = N.shape[2:]
    z = noise.rng("parameters", "table errors").standard_normal((*N.shape[:2], 1 + ages))
    shared = np.exp(errors.stock_sd * z[..., :1] * FADING ** np.arange(years)[::-1])
    N *= shared[..., None]
    for age in range(min(ages - 1, years)):
        own, back = np.exp(errors.recruits_sd * FADING**age * z[..., 1 + age]), np.arange(age + 1)
        N[:, :, years - 1 - back, age - back] *= own[..., None]
    return N, F / np.sqrt(shared[..., :-1] * shared[..., 1:])


def _medians(N: Array, F: Array, life: Biology, summary: Summary) -> xr.Dataset:
    middle = Biology(*(np.median(x, axis=(0, 1)) for x in life))
    some = slice(None, None, max(N.shape[1] // 250, 1))
    fishing = np.append(np.median(F, axis=(0, 1)), np.nan)[:, None] * middle.selectivity
    variables = {name: ("age", x) for name, x in middle._asdict().items()} | {
        "numbers": (("year", "age"), np.median(N[:, some], axis=(0, 1))),
        "fishing": (("year", "age"), fishing),
    }
    return xr.Dataset(variables, {"year": summary.table.index.to_numpy(), "age": summary.ages})


def _table_fit(
    summary: Summary, draws: xr.Dataset, life: Biology, ratios: dict[str, Array], seed: int
) -> xr.Dataset:
    """Each column beside what the model expects of it, and the yearly deviations."""
    N, sd = draws["numbers"].values, draws["parameters"].sel
    sums = life.weight * life.selectivity, life.stock_weight, life.weight * (1 - life.maturity)
    weights = {"ssb": (life.stock_weight * life.maturity, sd(term="ssb_sd"))}
    for name, ratio in ratios.items():
        weights[name] = ratio * sums[list(MEASURES).index(name.split("_")[0])], sd(term=f"sd[{name}]")
    expected = {name: (np.einsum("cdta,cda->cdt", N, w), error) for name, (w, error) in weights.items()}
    expected["recruits"] = N[..., 0], sd(term="recruits_sd")
    rng = Noise(seed, "fit").rng("process", "replicates")
    predicted = [
        np.quantile(x * np.exp(error.values[..., None] * rng.standard_normal(x.shape)), FAN, axis=(0, 1))
        for x, error in expected.values()
    ]
    observed = summary.table[list(expected)].to_numpy(float).T
    deviation = np.quantile(draws["deviation"].values, FAN, axis=(0, 1))
    deviation[:, 0] = np.nan  # the first only corrects the starting stock
    variables = {
        "observed": (("column", "year"), np.where(observed > 0, observed, np.nan), "In the table"),
        "predicted": (("column", "quantile", "year"), predicted, "Posterior predictive"),
        "deviation": (("quantile", "year"), deviation, "Log deviation that the ages share"),
    }
    return xr.Dataset(
        {name: (dims, x, {"long_name": text}) for name, (dims, x, text) in variables.items()},
        {"column": list(expected), "quantile": FAN, "year": summary.table.index.to_numpy()},
    )


def _checks(table_fit: xr.Dataset, posterior: xr.Dataset, errors: TableErrors) -> Iterator[Check]:
    observed, predicted = table_fit["observed"], table_fit["predicted"]
    inside = (predicted.sel(quantile=0.05) <= observed) & (observed <= predicted.sel(quantile=0.95))
    yield coverage_check("summary table", inside.values[observed.notnull().values], "Look for wrong values.")
    residual = np.log((observed / predicted.sel(quantile=0.5)).sel(column="ssb").dropna("year").values)
    remedy = "Growth or maturity may have shifted. Fit the recent years alone, with [data] years."
    yield from runs_checks("spawning stock", runs_test(residual), remedy)
    noise = float(np.median(np.hypot(posterior["process_sd"], posterior["ssb_sd"])))
    finding = f"Year classes and catches explain each year's spawning stock to a log sd of {noise:.2f}."
    remedy = 'Check the age of the recruits, [recruitment] lag. Or use model = "biomass".'
    yield Check(
        "Fit to the spawning stock",
        "fail" if noise > NO_FIT else "warn" if noise > POOR_FIT else "pass",
        finding,
        remedy,
        "reject" if noise > NO_FIT else "caution",
    )
    finding = (
        "The table is an assessment's output, treated as data. Its last year is given a log error of "
        f"{errors.stock_sd:g}, and its last recruits {errors.recruits_sd:g} more. Growth, maturity and "
        "selectivity by age are inferred, so F here is not that assessment's F."
    )
    remedy = "Set [start] sd and recruits_sd from the assessment's errors, and [life_history] where known."
    yield Check("Assessment as data", "warn", finding, remedy)
