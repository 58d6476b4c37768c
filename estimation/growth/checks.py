"""Checks on a growth fit: whether to believe it, and what the data did not tell."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, Status, Verdict
from gadus.core.draws import flat_values, series_title
from gadus.estimation.common.acceptance import sizes_seen_check, status_checks
from gadus.estimation.common.checks import (
    comparison_check,
    hindcast_checks,
    listed,
    listed_figures,
    runs_checks,
)
from gadus.estimation.common.influence import prior_checks
from gadus.estimation.common.peels import retrospective_checks
from gadus.estimation.common.statistics import NEARLY_EXACT
from gadus.estimation.growth.draws import Draws
from gadus.estimation.growth.history import History
from gadus.estimation.growth.peels import FEWEST_YEARS
from gadus.estimation.growth.problem import GrowthProblem

Groups = Mapping[str, xr.Dataset]
SENSITIVE = 0.05


def growth_checks(groups: Groups, best: Draws, *, peels: int, converged: bool) -> list[Check]:
    """`best` is the form with the most weight; `peels` is how many were asked for."""
    history = best.problem.history
    checks = [*posterior_checks(groups, best), _prior_predictive(groups["prior_predictive"])]
    if history.series:
        checks += [*prior_checks("growth", groups["growth_influence"]), _power_scaling(groups["influence"])]
        checks += _peels(groups, peels)
    if history.series and not converged:
        checks += _unobserved(history)
    if "comparison" in groups:
        weights, years = groups["comparison"]["weight"].to_series(), groups["comparison"].attrs["years"]
        checks.append(comparison_check("growth", weights.to_dict(), years, "years"))
    return checks


def posterior_checks(groups: Groups, best: Draws) -> list[Check]:
    """The checks that need only the draws and the data, and neither the priors nor a refit."""
    history, posterior = best.problem.history, groups["posterior"]
    checks = [*_data(history), *_dynamics(best)]
    if history.series:
        checks += [*_contrast(history, posterior), *_residuals(groups), _process(history, posterior)]
        checks += _acceptance(posterior, best.problem)
    return checks


def _check(
    name: str, bad: Any, finding: str, remedy: str, status: Status = "warn", verdict: Verdict = "accept"
) -> Check:
    return Check(name, status if bad else "pass", finding, remedy, verdict)


def _by_series(values: xr.DataArray) -> dict[str, float]:
    pairs = zip(values["series"].values.tolist(), values.values.tolist(), strict=True)
    return {series_title(name): value for name, value in pairs if np.isfinite(value)}


def _data(history: History) -> Iterator[Check]:
    seen = history.observations
    if not history.series:
        finding = (
            "There is no index and no biomass series, so the stock's status comes from the priors alone."
        )
        remedy = "Add an abundance index. Failing that, state what you know in [growth] depletion."
        yield Check("Catch only", "warn", finding, remedy, "reject")
    elif (years := seen["year"].nunique()) < 10:
        finding = (
            f"Abundance was observed in only {years} year{'s' * (years > 1)}, so the priors carry the fit."
        )
        remedy = "Set priors on r and on depletion that you can defend."
        yield Check("Short series", "warn", finding, remedy, "caution")
    if history.from_spawners:
        finding = (
            "The spawning stock is treated as data. If it is an assessment's output, its errors are not "
            "independent, so this fit understates the uncertainty."
        )
        yield Check("Spawning stock as data", "warn", finding, "Fit the survey indices instead.", "caution")
    if "biomass" in history.series:
        finding = (
            "The biomass series is treated as data. If it is an assessment's output, its errors are not "
            "independent and its scale is not certain, so this fit understates the uncertainty."
        )
        remedy = (
            "Fit the survey indices instead, or enter the series as an index with a prior on catchability."
        )
        yield Check("Biomass as data", "warn", finding, remedy, "caution")
        biomass = seen[seen["series"] == "biomass"].set_index("year")["value"]
        if len(over := biomass.index[history.catch.reindex(biomass.index) > biomass]):
            finding = (
                f"The catch exceeds the biomass estimate in {listed(over)}; both were taken as they are."
            )
            remedy = "Check the units. If the series covers only part of the stock, enter it as an index."
            yield Check("Catch above biomass", "warn", finding, remedy)
    if len(missing := history.catch.index[history.catch.isna()]):
        finding = f"The catch of {listed(missing)} is missing, and was estimated from the years around it."
        yield Check("Missing catch", "warn", finding, "If nothing was caught, enter 0.")
    if history.too_early:
        finding = (
            f"{history.too_early} observations before the first catch, in {history.first}, were left out."
        )
        yield Check("Observations left out", "warn", finding, "To use them, give catches for those years.")
    for name, y in history.covariates.reindex(history.catch.index).items():
        if y.isna().any():
            finding = (
                f"The covariate {name} is missing in {listed(y.index[y.isna()])}, and has no effect there."
            )
            yield Check("Missing covariate", "warn", finding, "Fill in the series, or start the fit later.")


def _acceptance(posterior: xr.Dataset, problem: GrowthProblem) -> Iterator[Check]:
    history = problem.history
    biomass, bmsy, msy = (flat_values(posterior[name]) for name in ("biomass", "bmsy", "msy"))
    indices = (rows.set_index("year")["value"] for _, rows in history.observations.groupby("series"))
    sized = {"absolute": bool(problem.absolute), "size_given": problem.priors.scalars["K"].fixed}
    yield from status_checks(biomass[:, :-1], history.catch, bmsy, msy, indices, **sized)


def _unobserved(history: History) -> Iterator[Check]:
    """The usual reason why a fit does not converge."""
    first, last = history.observations["year"].min(), history.observations["year"].max()
    if first - history.first > 3:
        finding = f"Nothing was observed before {first}, and years with catches alone are hard to sample."
        remedy = f"Leave out the years before {first}, or tighten the priors on r and initial_depletion."
        yield Check("Unobserved years", "warn", finding, remedy)
    if history.last - last > 3:
        finding = f"Nothing was observed after {last}, and years with catches alone are hard to sample."
        yield Check(
            "Unobserved years", "warn", finding, "Give a prior on recent depletion in [growth] depletion."
        )


def _dynamics(draws: Draws) -> Iterator[Check]:
    K = draws["K"][:, None]
    growth = draws.problem.priors.form(K * np.array([0.9, 1.1]), values=draws.values)
    if (share := np.mean(np.diff(growth) / (0.2 * K) < -2)) > 0.05:
        finding = (
            f"In {share:.0%} of draws growth is so fast that an unfished stock swings around K for ever."
        )
        remedy = "Yearly steps suit this stock badly. Check the units of catch, or tighten the prior on r."
        yield Check("Oscillation", "warn", finding, remedy, "caution")
    peak = float(np.median(draws.reference_points[0] / draws["K"]))
    if not 0.1 <= peak <= 0.9:
        finding = f"The production curve peaks at {peak:.2f} K, outside the plausible 0.1 to 0.9."
        yield Check("Production curve", "warn", finding, "Tighten the prior on the form's shape.", "caution")


def _prior_predictive(group: xr.Dataset) -> Check:
    survival = float(group["survival"])
    chances = _by_series(group["trend_p"]) if "trend_p" in group else {}
    odd = [name for name, p in chances.items() if not 0.005 < p < 0.995]
    finding = f"{survival:.0%} of prior draws can bear the recorded catches"
    if odd:
        finding += f", and hardly any of them gives the trend seen in {listed(odd)}"
    elif chances:
        finding += ", and the observed trends lie among those that they give"
    remedy = (
        "The priors did not expect these data. Widen those on K, r and initial_depletion; check the units."
    )
    return _check("Prior predictive", survival < 0.02 or odd, finding + ".", remedy)


def _contrast(history: History, posterior: xr.Dataset) -> Iterator[Check]:
    years = history.observations["year"]
    biomass = posterior["biomass"].sel(year=slice(min(years.min(), history.last), years.max()))
    x = biomass.median(("chain", "draw")).values
    rise, fall = (x - np.minimum.accumulate(x)).max(), (np.maximum.accumulate(x) - x).max()
    if poor := x.max() < 1.3 * x.min():
        finding = (
            f"The stock varied by only {x.max() / x.min() - 1:.0%} while it "
            "was observed, which says little of r and K."
        )
    elif poor := min(rise, fall) < max(rise, fall) / 3:
        way = "fell without recovering" if fall > rise else "rose without falling back"
        finding = (
            f"This history is a one-way trip: the stock {way}, which cannot tell "
            "a large, slow stock from a small, fast one."
        )
    else:
        finding = "The stock both fell and rose while it was observed, which helps to tell r from K."
    yield _check(
        "Contrast", poor, finding, "Bring a prior on r from life history, and try other values of it."
    )
    sizes = flat_values(biomass)
    yield sizes_seen_check(flat_values(posterior["bmsy"]), sizes.min(axis=1), sizes.max(axis=1), "growth")


def _power_scaling(group: xr.Dataset) -> Check:
    table = group.to_dataframe()
    main = table[table.index.isin(["msy", "b_over_bmsy"])].rename({"msy": "MSY", "b_over_bmsy": "B/Bmsy"})
    led = main.index[main["prior_sensitivity"] > np.maximum(SENSITIVE, main["likelihood_sensitivity"])]
    finding = f"Sensitivity to the priors' weight is: {listed_figures(main['prior_sensitivity'].to_dict())}"
    finding += f"; to the data's: {listed_figures(main['likelihood_sensitivity'].to_dict())}."
    if len(led):
        finding = f"The priors move {' and '.join(led)} more than the data do. {finding}"
    remedy = "Refit with other priors on r, K and initial_depletion, and see whether the advice changes."
    return _check("Power-scaling", len(led), finding, remedy, verdict="caution")


def _residuals(groups: Groups) -> Iterator[Check]:
    residuals, y = groups["residuals"], groups["observed_data"]["abundance"].values
    low, _, high = residuals["predicted"].values
    odd = {name: p for name, p in _by_series(residuals["predictive_p"]).items() if not 0.025 <= p <= 0.995}
    finding = (
        f"{np.mean((low <= y) & (y <= high)):.0%} of observations lie within their 90% predictive intervals."
    )
    if odd:
        finding += f" The scatter is not what the errors allow (predictive p: {listed_figures(odd, 3)})."
    remedy = (
        "Let observation_sd be estimated, under a wider prior; check the supplied errors and any outliers."
    )
    yield _check("Posterior predictive (growth)", odd, finding, remedy, verdict="caution")
    chances = _by_series(residuals["runs_p"].where(residuals["rmse"] > NEARLY_EXACT))
    remedy = "Look for a change in catchability and split the index there, or drop an index that conflicts."
    yield from runs_checks("growth", chances, remedy)


def _process(history: History, posterior: xr.Dataset) -> Check:
    """Under the model, each draw's standardised innovations are independent standard normals."""
    years = slice(history.first + 1, max(history.observations["year"].max(), history.first + 2))
    deviations = posterior["process_deviation"].sel(year=years)
    sd, rho = (posterior[name].values[..., None] for name in ("process_sd", "process_rho"))
    e = deviations.values / sd
    z = np.concatenate([e[..., :1], (e[..., 1:] - rho * e[..., :-1]) / np.sqrt(1 - rho**2)], axis=-1)
    n, typical = z.shape[-1], np.median(z, axis=(0, 1))
    patterns = []
    if abs(bias := np.median(z.mean(axis=-1)) * np.sqrt(n)) > 2:
        patterns.append(f"are mostly {'positive' if bias > 0 else 'negative'}")
    if n > 10 and abs(bias := np.median(z[..., -5:].mean(axis=-1)) * np.sqrt(5)) > 2:
        patterns.append(f"have been {'positive' if bias > 0 else 'negative'} in the last five years")
    if np.median((z[..., 1:] * z[..., :-1]).sum(axis=-1) / (z**2).sum(axis=-1)) * np.sqrt(n) > 2:
        patterns.append("persist more than process_rho allows")
    if np.abs(typical).max() > NormalDist().inv_cdf(1 - 0.025 / n):
        patterns.append(f"jump in the step to {deviations['year'].values[np.abs(typical).argmax()]}")
    finding = f"Process deviations {' and '.join(patterns) or 'show no unexpected bias, run or jump'}."
    remedy = (
        "Productivity may have changed. Estimate process_rho, add a "
        "covariate, or fit the recent period alone."
    )
    return _check("Process deviations", patterns, finding, remedy)


def _peels(groups: Groups, wanted: int) -> Iterator[Check]:
    if "retrospective" not in groups:
        finding = "The fit was not checked for a retrospective pattern, as [fit] peels is 0."
        if wanted:
            finding = (
                f"The series is too short to peel: a refit needs {FEWEST_YEARS} years and an observation."
            )
        yield Check("Retrospective", "warn", finding, "Treat the fit as untested.", "caution")
        return
    yield from retrospective_checks(
        groups["retrospective"], {"biomass": "biomass", "harvest_rate": "harvest rate"}
    )
    if "hindcast" in groups:
        yield from hindcast_checks(_by_series(groups["hindcast"]["mase"]))
