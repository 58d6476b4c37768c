"""Fit recruitment to a table of `ssb`, `recruits` and, for cannibalism, `immature`, by year.

Several forms are compared on their forecasts of the last third of the cohorts, each block of which is left
out in turn with all that follows it. A forecast has only the observed stock to go on, so these refits take it
as exact. The forms' draws are then pooled by stacking weights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, ndtr, ndtri

from gadus.core.checks import Check, checks_dataset, read_checks
from gadus.core.draws import FAN, SAMPLES, flat_values
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.noise import Noise
from gadus.core.parameters import Prior, Priors, prior_text
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.common.checks import comparison_check, coverage_check, effect_check, runs_checks
from gadus.estimation.common.influence import LOG_PRIOR, influence, log_prior_group, main_log_prior
from gadus.estimation.common.parts import fitted_part, given_part, pooled
from gadus.estimation.common.priors import (
    chosen,
    given_draws,
)
from gadus.estimation.common.statistics import (
    behind_the_best,
    normal_log_density,
    runs_test,
    stacking_weights,
)
from gadus.estimation.recruitment.conditional import given_each_draw
from gadus.estimation.recruitment.graph import (
    FEWEST,
    Cohorts,
    cohorts_of,
    innovations_of,
    model_of,
    parameter_priors,
    priors_for,
)
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.estimation.sampling.sampler import Sampling, sample
from gadus.models.recruitment import expected_recruits, immature_lag

BLOCKS = 3
REFIT = Sampling(chains=2, draws=1000, tune=300, attempts=2)

LABELS = {
    "recruitment_alpha": ("Recruits per unit of a small spawning stock", "recruits / {stock}"),
    "recruitment_kappa": ("Spawning stock at which recruitment bends", "{stock}"),
    "recruitment_xi": ("Mortality of recruits per unit of immature stock", "1 / {stock}"),
    "recruitment_sd": ("Sd of log recruitment around its curve", "1"),
    "recruitment_rho": ("Autocorrelation of recruitment", "1"),
    "recruitment_form": ("Recruitment form, by its place in the list from 0", "1"),
    "recruitment_last_deviation": ("Log deviation of the last cohort", "1"),
    "recruitment_ssb": ("True spawning stock", "{stock}"),
    "recruitment_immature": ("True immature stock", "{stock}"),
}


def check_recruitment(table: pd.DataFrame, settings: RecruitmentSettings) -> None:
    """Raise, without sampling, whatever a fit would refuse."""
    cohorts = cohorts_of(table, settings)
    for form in settings.forms:
        priors_for(form, cohorts, settings)


@dataclass(frozen=True)
class Fitter:
    settings: RecruitmentSettings
    seed: int
    cores: int | None
    progress: Progress
    unsettled: list[str] = field(default_factory=list)
    """Forms of which a refit did not converge."""

    def fit(self, form: Form, cohorts: Cohorts, sampling: Sampling) -> xr.DataTree:
        model = model_of(form, cohorts, self.settings, priors_for(form, cohorts, self.settings))
        part = "recruitment" if len(self.settings.forms) == 1 else f"{form.name} recruitment"
        return sample(model, sampling, part=part, seed=self.seed, cores=self.cores, progress=self.progress)

    def scores(self, form: Form, cohorts: Cohorts, blocks: Iterable[Any]) -> Array:
        """Log predictive densities of the cohorts in these blocks, given the stock and the cohort before."""
        scores: list[float] = []
        exact = replace(self, settings=self.settings.model_copy(update={"ssb_sd": 0, "immature_sd": 0}))
        for block in filter(len, blocks):
            refit = exact.fit(form, cohorts.first(block[0]), REFIT)
            self.unsettled.extend([] if refit.attrs["converged"] else [form.name])
            values = _flat(refit["posterior"].to_dataset())
            expected = expected_recruits([form], cohorts.S[:, None], cohorts.J[:, None], values)
            new, sd = innovations_of(cohorts, np.log(cohorts.R[:, None] / expected), values)
            scores += list(logsumexp(normal_log_density(new, sd)[block], axis=1) - np.log(new.shape[1]))
        return np.array(scores)


def _flat(posterior: xr.Dataset) -> dict[str, Array]:
    """Each variable with its draws as the last axis."""
    return {str(name): flat_values(draws).T for name, draws in posterior.data_vars.items()}


def fit_recruitment(
    table: pd.DataFrame,
    settings: RecruitmentSettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
    series: xr.Dataset | None = None,
    weights: Array | None = None,
) -> xr.DataTree:
    """The groups `posterior`, `sample_stats`, `checks`, and `recruitment` with the data and the curve.

    `series` has draws of the table's columns, of which `table` has the medians. Each draw of the curve then
    belongs to the same draw of those. With `weights` for the forms, they are not compared.
    """
    cohorts, forms = cohorts_of(table, settings), settings.forms
    fitter = Fitter(settings, seed, cores, progress)
    runs = [fitter.fit(form, cohorts, sampling) for form in forms]
    left_out = np.arange(max(len(cohorts) - len(cohorts) // 3, FEWEST), len(cohorts))
    blocks = np.array_split(left_out, BLOCKS) if runs[1:] and weights is None else []
    scores = np.array([fitter.scores(form, cohorts, blocks) for form in forms]).T
    weights = stacking_weights(scores) if weights is None else weights
    priors = [priors_for(form, cohorts, settings) for form in forms]
    # The built-in forms share one graph, which also records the parameters that a form lacks.
    each = [
        run["posterior"].to_dataset()[[*own, "recruitment_ssb", "recruitment_immature"]]
        for run, own in zip(runs, priors, strict=True)
    ]
    posterior = pooled(each, weights, seed, label="recruitment_form" if len(forms) > 1 else None)
    values, best = _flat(posterior), int(weights.argmax())
    drawn = replace(
        cohorts, S=values["recruitment_ssb"], J=values["recruitment_immature"], R=cohorts.R[:, None]
    )
    if series is not None:
        drawn, posterior = _drawn(cohorts, series), posterior.drop_dims("cohort")
        for k, form in enumerate(forms):
            _condition(posterior, k, form, drawn, priors[k], _flat(each[k]), seed)
    posterior, group = _described(cohorts, drawn, forms, posterior, seed)
    group["weight"] = ("form", weights, {"long_name": "Stacking weight", "units": "1"})
    group["score"] = (
        "form",
        scores.sum(axis=0),
        {"long_name": "Log score on left-out cohorts", "units": "1"},
    )
    about = {"long_name": "Standard error of the log score less the best", "units": "1"}
    group["score_se"] = "form", behind_the_best(scores)[1], about
    group.attrs["left_out"] = len(scores)
    checks = _checks(cohorts, group)
    if unsettled := ", ".join(dict.fromkeys(fitter.unsettled)):
        finding = (
            f"A refit without the last cohorts did not converge for {unsettled}, so the weights are unsure."
        )
        checks.append(Check("Refits (recruitment)", "warn", finding, "Tighten the prior on kappa."))
    for own, prior in zip(each, priors, strict=True):
        if isinstance(prior.get("recruitment_xi"), Prior):
            checks.append(_cannibalism(own["recruitment_xi"], prior["recruitment_xi"]))
    used = {name: prior for given in (*priors, priors[best]) for name, prior in given.items()}
    posterior = (
        posterior if np.ptp(cohorts.J) else posterior.drop_vars("recruitment_immature", errors="ignore")
    )
    run = runs[best].copy()
    run.attrs["converged"] = min(other.attrs["converged"] for other in runs)
    run["checks"] = checks_dataset(check for other in runs for check in read_checks(other))
    moved = influence("recruitment", parameter_priors(priors[best]), each[best])
    texts, groups = _texts(forms, priors, used), {"recruitment": group} | _log_prior(posterior, priors)
    return fitted_part(
        "recruitment",
        run,
        posterior,
        used,
        labels=LABELS,
        checks=checks,
        groups=groups,
        moved=moved,
        texts=texts,
    )


def _log_prior(posterior: xr.Dataset, priors: Sequence[Priors]) -> dict[str, xr.Dataset]:
    """Each draw under the priors of its own form."""
    none = {LOG_PRIOR: {"recruitment": 0 * posterior["recruitment_sd"]}}
    each = [
        (main_log_prior("recruitment", own, posterior) or none)[LOG_PRIOR]["recruitment"] for own in priors
    ]
    return log_prior_group(
        "recruitment", np.choose(posterior.get("recruitment_form", 0), [x.values for x in each])
    )


def _texts(forms: list[Form], priors: Sequence[Priors], used: Priors) -> dict[str, str]:
    """Kappa means another thing in each form, so with several it is reported for each."""
    texts, kappa = {name: prior_text(prior) for name, prior in used.items()}, "recruitment_kappa"
    if len(forms) > 1 and kappa in texts:
        del texts[kappa]
        each = zip(forms, priors, strict=True)
        texts |= {f"{kappa}[{form.name}]": prior_text(own[kappa]) for form, own in each if kappa in own}
    return texts


def _drawn(cohorts: Cohorts, series: xr.Dataset) -> Cohorts:
    """The same cohorts, with their stocks and recruits over (cohort, draw)."""
    counted = cohorts.year + cohorts.lag
    S, R = (
        flat_values(series["ssb"].sel(year=cohorts.year)).T,
        flat_values(series["recruits"].sel(year=counted)).T,
    )
    J = np.ones_like(S)
    if np.ptp(cohorts.J):
        J = flat_values(series["immature"].sel(year=counted - immature_lag(cohorts.lag))).T
    return replace(cohorts, S=S, J=J, R=R)


def _condition(
    posterior: xr.Dataset,
    k: int,
    form: Form,
    drawn: Cohorts,
    priors: Priors,
    others: dict[str, Array],
    seed: int,
) -> None:
    """Move the draws of the k-th form, in place, to their own stocks and recruits."""
    values = _flat(posterior)
    own = values.get("recruitment_form", np.zeros(drawn.S.shape[1])) == k
    moved = given_each_draw(
        form,
        replace(drawn, S=drawn.S[:, own], J=drawn.J[:, own], R=drawn.R[:, own]),
        parameter_priors(priors),
        {name: values[name][own] for name in priors},
        others,
        Noise(seed, "fit").rng("parameters", f"recruitment {k}"),
    )
    for name in priors:
        every = values[name].copy()
        every[own] = moved[name]
        posterior[name] = SAMPLES, every.reshape(posterior[name].shape)


def _described(
    cohorts: Cohorts, drawn: Cohorts, forms: list[Form], posterior: xr.Dataset, seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior with the last deviation, and the group `recruitment`."""
    values = _flat(posterior)
    deviation = np.log(drawn.R / expected_recruits(forms, drawn.S, drawn.J, values))
    last = deviation[-1].reshape(posterior.sizes["chain"], -1)
    group = _summary(cohorts, forms, values, deviation, seed).assign_attrs(lag=cohorts.lag)
    return posterior.assign(recruitment_last_deviation=(SAMPLES, last)), group


def described_curve(
    cohorts: Cohorts, form: Form, posterior: xr.Dataset, series: xr.Dataset | None, seed: int
) -> tuple[xr.Dataset, xr.Dataset, list[Check]]:
    """The same with their checks, for draws of one form that were fitted elsewhere."""
    drawn = replace(cohorts, S=cohorts.S[:, None], J=cohorts.J[:, None], R=cohorts.R[:, None])
    posterior, group = _described(
        cohorts, drawn if series is None else _drawn(cohorts, series), [form], posterior, seed
    )
    return posterior, group, _checks(cohorts, group)


def describe_recruitment(
    table: pd.DataFrame, settings: RecruitmentSettings, joint: xr.Dataset, *, seed: int
) -> xr.DataTree:
    """The same groups for a curve that was fitted inside another model. `joint` is that model's posterior."""
    cohorts, form = cohorts_of(table, settings), settings.forms[0]
    priors = priors_for(form, cohorts, settings)
    posterior, group, checks = described_curve(cohorts, form, joint[list(priors)], joint, seed)
    if isinstance(priors.get("recruitment_xi"), Prior):
        checks.append(_cannibalism(posterior["recruitment_xi"], priors["recruitment_xi"]))
    result = given_part(posterior[["recruitment_last_deviation"]], {}, LABELS)
    result["recruitment"], result["checks"] = group, checks_dataset(checks)
    result[LOG_PRIOR] = _log_prior(posterior, [priors])[LOG_PRIOR]
    return result


def _summary(
    cohorts: Cohorts, forms: list[Form], values: dict[str, Array], deviation: Array, seed: int
) -> xr.Dataset:
    grid = np.linspace(0, 1.15 * cohorts.S.max(), 61)
    curve = expected_recruits(forms, grid[:, None], cohorts.J.mean() + 0 * grid[:, None], values)
    spread = np.exp(Noise(seed, "fit").rng("process", "scatter").normal(0, values["recruitment_sd"]))
    new, sd = innovations_of(cohorts, deviation, values)
    q, per_grid, per_cohort = FAN, ("quantile", "spawning"), ("quantile", "cohort")
    variables: dict[str, Any] = {
        "ssb": ("cohort", cohorts.S, "Observed spawning stock", "{stock}"),
        "recruits": ("cohort", cohorts.R, "Observed recruits", "recruits"),
        "curve": (
            per_grid,
            np.quantile(curve, q, axis=1),
            "Median recruits at the mean immature stock",
            "recruits",
        ),
        "scatter": (per_grid, np.quantile(curve * spread, q, axis=1), "One cohort's recruits", "recruits"),
        "deviation": (per_cohort, np.quantile(deviation, q, axis=1), "Log deviation", "1"),
        "residual": (
            "cohort",
            ndtri(ndtr(new / sd).mean(axis=1).clip(1e-12, 1 - 1e-12)),
            "Standardised residual",
            "1",
        ),
    }
    coords = {
        "cohort": cohorts.year,
        "spawning": grid,
        "quantile": list(q),
        "form": [form.name for form in forms],
    }
    if (J := cohorts.immature) is not None:
        coords["cannibals"] = sizes = np.linspace(0.85 * J.min(), 1.1 * J.max(), 21)
        usual = np.full((1, 1), np.median(cohorts.S))
        by_size = expected_recruits(forms, usual + 0 * sizes[:, None], sizes[:, None], values)
        at_usual, at_own = (
            expected_recruits(forms, S + 0 * J[:, None], J[:, None], values)
            for S in (usual, cohorts.S[:, None])
        )
        text = "recruits at the median spawning stock"
        variables |= {
            "immature": ("cohort", J, "Observed immature stock", "{stock}"),
            "by_immature": (
                ("quantile", "cannibals"),
                np.quantile(by_size, q, axis=1),
                f"Median {text}",
                "recruits",
            ),
            "adjusted": (
                "cohort",
                cohorts.R * np.median(at_usual / at_own, axis=1),
                f"Observed {text}",
                "recruits",
            ),
        }
    return xr.Dataset(
        {
            name: (dims, x, {"long_name": text, "units": unit})
            for name, (dims, x, text, unit) in variables.items()
        },
        coords,
    )


def _cannibalism(xi: xr.DataArray, prior: Any) -> Check:
    if prior.log:
        finding = "Cannibalism is assumed, not tested: the prior on xi allows only values above 0."
        return Check(
            "Cannibalism",
            "warn",
            finding,
            "To test it, give xi a prior by mean and sd, or none.",
            section="recruitment",
        )
    return effect_check(
        "recruitment", "Cannibalism", "Cannibalism", xi, "xi", "Prefer the plain Ricker form, or list both."
    )


def _checks(cohorts: Cohorts, group: xr.Dataset) -> list[Check]:
    residual = group["residual"].values
    remedy = "Let rho be estimated, or fit the recent cohorts alone with [recruitment] cohorts."
    checks = runs_checks("recruitment", runs_test(residual), remedy)
    remedy = "Let sd be estimated, under a wider prior, and look for outliers."
    checks.append(coverage_check("recruitment", np.abs(residual) < ndtri(0.95), remedy))
    # Recruits from before the first spawning stock are always lost; only later ones point to a fault.
    if lost := [year for year in cohorts.left_out if year > cohorts.year[0] + cohorts.lag]:
        finding = (
            f"The recruits of {', '.join(map(str, lost))} are left out: they or their stock are 0 or missing."
        )
        checks.append(Check("Cohorts left out", "warn", finding, "Fill in those years if you can."))
    if len(cohorts) < 15:
        finding = (
            f"Only {len(cohorts)} cohorts have both spawners and recruits, so the priors carry the curve."
        )
        checks.append(Check("Short recruitment series", "warn", finding, "Set priors on alpha and kappa."))
    if group.sizes["form"] > 1:
        weights = group["weight"].to_series().to_dict()
        checks.append(comparison_check("recruitment", weights, group.attrs["left_out"], "cohorts"))
    return checks


def given_recruitment(settings: RecruitmentSettings) -> dict[str, float | Prior]:
    """The parameters of a study with no recruitment data. It has no noise unless it says so."""
    form, *others = settings.forms
    if others:
        raise InputError("[recruitment]: several forms can be compared only on data. Name one.")
    if missing := [name for name in form.parameters if name not in {**form.defaults, **settings.given}]:
        raise InputError(f"[recruitment]: with no data to fit, give {' and '.join(missing)}.")
    defaults = {name: form.defaults.get(name, 0.0) for name in (*form.parameters, "sd", "rho")}
    return chosen("recruitment", settings, defaults)


def draw_recruitment(settings: RecruitmentSettings, sampling: Sampling, *, seed: int) -> xr.DataTree:
    """Draws from the given values and priors, with their `correlation`."""
    priors = given_recruitment(settings)
    draws = given_draws(
        priors, (sampling.chains, sampling.draws), Noise(seed, "fit"), correlations=["recruitment_rho"]
    )
    if settings.correlation is not None:
        shape = (sampling.chains, sampling.draws, len(settings.correlation))
        z = Noise(seed, "fit").rng("parameters", "recruitment").standard_normal(shape)
        z = z @ np.linalg.cholesky(settings.correlation).T
        for k, name in enumerate(f"recruitment_{name}" for name in settings.forms[0].parameters):
            if isinstance(prior := priors[name], Prior):
                u = prior.normal[0] + prior.normal[1] * z[..., k]
                draws[name] = (SAMPLES, np.exp(u) if prior.log else u)
    return given_part(draws, priors, LABELS)
