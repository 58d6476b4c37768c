"""The residuals and the retrospective pattern of a fit of two stocks, and the checks on them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import SAMPLES
from gadus.core.parameters import Priors
from gadus.core.progress import Progress, silent
from gadus.estimation.common.checks import coverage_check, runs_checks
from gadus.estimation.common.peels import refit, retrospective, retrospective_checks
from gadus.estimation.growth.peels import QUANTITIES
from gadus.estimation.two_stock.fit import named_draws, two_stock_model
from gadus.estimation.two_stock.history import TwoStockHistory
from gadus.estimation.two_stock.settings import TwoStockGrowth
from gadus.models.two_stock import ROLES, StockFormulas, sustainable_point

Growths = Mapping[str, TwoStockGrowth]


def residual_checks(residuals: xr.Dataset, role: str) -> Iterator[Check]:
    own = residuals.isel(observation=residuals["role"].values == role)
    runs = dict(zip(own["series"].values.tolist(), own["runs_p"].values.tolist(), strict=True))
    remedy = f"The model misses a trend. Try another [{role}.growth] form, or a wider prior on process_sd."
    yield from runs_checks(role, runs, remedy)
    remedy = f"Look for outliers, or widen the prior on [{role}.growth] observation_sd."
    yield coverage_check(role, own["inside"].values == 1, remedy)


def _status(posterior: xr.Dataset, history: TwoStockHistory, growths: Growths, role: str) -> xr.Dataset:
    """The `QUANTITIES` of one stock in the years with a catch, with the other stock at its usual size."""
    values = {name: draws.values for name, draws in posterior.items() if draws.dims == SAMPLES}
    other = posterior[f"{ROLES[1 - ROLES.index(role)]}_biomass"].mean("year").values
    point = sustainable_point(StockFormulas(role, growths[role].forms[0]), other, values)
    bmsy, msy = (xr.DataArray(draws, dims=SAMPLES) for draws in point)
    biomass = posterior[f"{role}_biomass"].isel(year=slice(-1))
    rate = history.catch[role].to_numpy() / biomass
    return xr.Dataset(dict(zip(QUANTITIES, (biomass, rate, biomass / bmsy, rate * bmsy / msy), strict=True)))


def retrospectives(
    posterior: xr.Dataset,
    history: TwoStockHistory,
    growths: Growths,
    priors: Priors,
    peels: int,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> dict[str, xr.Dataset]:
    """Each stock's retrospective, by role. A peel keeps the full fit's priors."""
    runs, settled, count = [(posterior, history)], [], history.possible_peels(peels)
    for peel in range(1, count + 1):
        progress("Refitting without the last years", (peel - 1) / count)
        shorter = history.peeled(peel)
        model = two_stock_model(shorter, growths, priors)
        sampled, converged = refit(model, part="two-stock", seed=seed + peel, cores=cores)
        runs.append((named_draws(sampled, shorter, priors), shorter))
        settled.append(converged)
    return {
        role: retrospective([_status(*run, growths, role) for run in runs], settled, QUANTITIES)
        for role in (ROLES if count else ())
    }


def peel_checks(groups: Mapping[str, xr.Dataset], wanted: int, names: Mapping[str, str]) -> Iterator[Check]:
    """The status is the predator's, so the prey's pattern calls for caution but does not reject the fit."""
    if wanted and not groups:
        finding = "The series are too short to refit without their last years."
        yield Check("Retrospective", "warn", finding, "Treat the fit as untested.", "caution")
    for role, group in groups.items():
        is_prey, judged = role == "prey", {key: QUANTITIES[key] for key in ("biomass", "harvest_rate")}
        # Both stocks come from the same refits, so only the predator's checks say if these converged.
        for check in retrospective_checks(group.assign(settled=group["settled"] | is_prey), judged):
            yield replace(
                check,
                name=f"{check.name} ({role})",
                finding=f"For {names[f'{role}_name']}: {check.finding}",
                verdict="caution" if is_prey and check.verdict == "reject" else check.verdict,
            )
