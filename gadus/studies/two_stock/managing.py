"""The policy and evaluation stages of a study of two stocks."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from gadus.core.checks import Check, checks_dataset, is_rejected
from gadus.core.draws import flat
from gadus.estimation.two_stock.history import TwoStockHistory
from gadus.models.two_stock import ROLES
from gadus.pipeline.kind import Job, Managing
from gadus.policy.best_estimate import at_best_estimate
from gadus.policy.compute import parallel
from gadus.policy.mse.assessment import recent_errors
from gadus.policy.mse.draws import thinned
from gadus.policy.mse.evaluation import Evaluation, Past
from gadus.policy.mse.fallback import Fallback, by_year, fallback
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.two_stock.advice import PairProblem
from gadus.policy.two_stock.dynamics import Setting
from gadus.policy.two_stock.hindcast import hindcast
from gadus.policy.two_stock.optimal.cube import portrait, shared_grids, solve_draws, solver_checks
from gadus.policy.two_stock.regret import Uncertainty
from gadus.policy.two_stock.settings import Variation
from gadus.policy.two_stock.strategies import ridge
from gadus.policy.two_stock.system import PairSystem, TestBedSystem, sustainable_peak
from gadus.studies.two_stock.study import TwoStockStudy
from gadus.studies.two_stock.testbed import bed_of

FINE = {"prey": "prey_stock", "predator": "predator_stock"}
"""The names of the plug-in rules' finer grid."""
COVERED = 0.75
"""The least share of past years that the test bed's 90% band must hold."""
MOST_OPTIMA, SOLVED_AGAIN = 500, 40
"""The most draws on which regret is measured: as the policy stage solved them, or solved again for it."""


def setting_of(study: TwoStockStudy, fit: xr.DataTree) -> Setting:
    posterior = flat(fit["posterior"].to_dataset())
    draws = posterior.drop_dims("year")
    for role in ROLES:
        biomass = posterior[f"{role}_biomass"]
        draws[f"{role}_start"], draws[f"{role}_mean"] = biomass.isel(year=-1, drop=True), biomass.mean("year")
    for role, other in (ROLES, ROLES[::-1]) if "observed_data" in fit.children else ():
        draws[f"{role}_other_seen"] = posterior[f"{other}_biomass"].max("year")
    prey, predator = (float(fit["constant_data"].to_dataset()[f"{role}_catch"][-1]) for role in ROLES)
    return Setting(study.formulas, draws, int(posterior.year[-1]), (prey, predator), study.policy.discount[0])


def solve(job: Job[TwoStockStudy], fit: xr.DataTree) -> xr.DataTree:
    study = job.study
    policy, formulas, every = study.policy, study.formulas, setting_of(study, fit).draws
    draws, central = thinned(every, policy.draws), at_best_estimate(every)
    history = fit["posterior"].to_dataset()[[f"{role}_biomass" for role in ROLES]].median(["chain", "draw"])
    seen = (float(history.prey_biomass.max()), float(history.predator_biomass.max()))
    cube = solve_draws(
        formulas, draws, policy, shared_grids(formulas, draws, policy.nodes, seen=seen), progress=job.progress
    )

    fine = shared_grids(formulas, central, 2 * policy.nodes - 1, seen=seen)
    # The rules are constant beyond the grid, and the test bed can have more predators than the fitted model.
    fine = fine[0], fine[1] * 1.25
    with parallel.here():
        solved = solve_draws(formulas, central, policy, fine)
    plug_in = solved.isel(draw=0, drop=True).drop_vars(["p_prey_lost", "p_loses_prey"])
    ridges = [
        ridge(u, lost) for u, lost in zip(plug_in.prey_harvest.values, plug_in.loses_prey.values, strict=True)
    ]
    about = {"long_name": "The prey is fished out here by the optimal rule", "units": "1"}
    plug_in["ridge"] = (plug_in.basin.dims, np.array(ridges), about)
    checks = solver_checks(cube, study.names["prey_name"])
    if plug_in.solved.all():
        plug_in["portrait"] = portrait(formulas, central, policy, solved)
    else:
        finding = "The solver did not converge at the posterior medians, so its strategies are left out."
        checks.append(Check("Plug-in rules", "fail", finding, "Try other [policy] nodes."))
    resolved = json.dumps({"policy": {"objective": study.objective}})
    cube.attrs = {"objective": study.objective, "time": policy.time, "resolved": resolved} | study.names
    return xr.DataTree.from_dict(
        {"/": cube, "plug_in": plug_in.rename(FINE), "checks": checks_dataset(checks)}
    )


def plug_in_of(policy: xr.DataTree) -> xr.Dataset:
    """The rules at the posterior medians."""
    solved = policy.children["plug_in"].to_dataset(inherit=False)
    return solved.rename({new: old for old, new in FINE.items()})


def _variation(fit: xr.DataTree) -> Variation:
    if "covariate" not in fit["constant_data"]:
        return Variation()
    covariate = fit["constant_data"]["covariate"]
    series = pd.Series(covariate.values)
    rho = float(np.clip(np.nan_to_num(series.autocorr()), -0.95, 0.95))
    return Variation(mean=covariate.attrs["mean"], cv=min(series.std(), 10), rho=rho)


def _fallback(history: TwoStockHistory, last_tac: float | None) -> Fallback:
    prey, predator = (
        fallback(
            history.catch[role], by_year(*(history.of(role)[key] for key in ("time", "series", "value"))), tac
        )
        for role, tac in zip(ROLES, (None, last_tac), strict=True)
    )
    return replace(predator, others={"prey": prey})


def _own_optima(job: Job[TwoStockStudy], setting: Setting, policy: xr.DataTree) -> xr.Dataset:
    """Some draws' optimal rules at the first discount rate, in the annual steps and noise of the loop.

    Draws on which the solver failed have no optimum. The policy stage's checks count them.
    """
    settings, cube = job.study.policy, policy.to_dataset()
    noisy = any(setting.draws[f"{role}_process_sd"].any() for role in ROLES)
    if settings.time != "annual" or (noisy and not settings.noise):
        changes = {"time": "annual", "noise": True, "discount": settings.discount[:1], "max_rate": None}
        draws, annual = (
            thinned(setting.draws, min(settings.draws, SOLVED_AGAIN)),
            settings.model_copy(update=changes),
        )
        grids = cube["prey"].values, cube["predator"].values
        cube = solve_draws(setting.formulas, draws, annual, grids, progress=job.progress)
    cube = thinned(
        cube[["value", "prey_harvest", "predator_harvest", "solved"]].isel(discount=0), MOST_OPTIMA
    )
    return cube.isel(draw=cube["solved"].values).compute()


@dataclass(eq=False, kw_only=True)
class _NamedProblem(PairProblem):
    """It adds the stocks' names and, with a test bed, how well that follows the real history."""

    study: TwoStockStudy
    history: TwoStockHistory | None

    def add_results(self, result: Evaluation, rule_set: RuleSet) -> None:
        super().add_results(result, rule_set)
        system, names = self.system, self.study.names
        result.facts |= {f"advice_{role}_name": names[f"{role}_name"] for role in ROLES}
        result.facts |= names | {"world": "test bed" if self.study.testbed else "biomass model"}
        if not isinstance(system, TestBedSystem):
            return
        if system.bed.assessment is not None:
            predator = system.bed.by_age.model_dump(mode="json", exclude_none=True, exclude_unset=True)
            result.facts["testbed"] = tomli_w.dumps({"testbed": {"predator": predator}})
        fmsy, bmsy, _ = system.peak
        result.facts |= {"fmsy": fmsy, "advice_test_bed_b_over_bmsy": rule_set.models.today.ssb / bmsy}
        if self.history is not None:
            past = hindcast(
                system.setting,
                system.bed,
                _past(self.history),
                "harvest rates",
                seed=self.study.seed,
                ceiling=self.settings.max_f,
            )
            result.groups["hindcast"] = past
            result.checks += [_hindcast_check(past, role, names[f"{role}_name"]) for role in ROLES]


def problem(job: Job[TwoStockStudy], fit: xr.DataTree, policy: xr.DataTree) -> PairProblem:
    study = job.study
    setting, bed = setting_of(study, fit), bed_of(job, fit, _variation(fit))
    system = fitted = PairSystem(setting, _variation(fit))
    if bed:
        job.progress("Finding the test bed's reference points", 0)
        peak = sustainable_peak(setting, bed, seed=study.seed, ceiling=study.evaluation.max_f)
        system = TestBedSystem(setting, bed=bed, peak=peak)

    history, errors, past_stocks = job.inputs.tables.get("history"), [(0.0, 0.0)], {}
    # In the test bed, the record `biomass` is the spawning stock.
    records = {"prey": "prey_biomass", "predator": "predator_biomass" if bed else "biomass"}
    for role in ROLES if history is not None else ():
        biomass = flat(fit["posterior"].to_dataset()[[f"{role}_biomass"]])[f"{role}_biomass"]
        errors.append(recent_errors(biomass.values))
        name = f"{role} ({study.stocks[role].name})" if study.stocks[role].name else role
        past_stocks[records[role]] = name, biomass.median("draw").values
    settings = study.evaluation.on(job.basis.without_estimates() if bed else job.basis).no_surer_than(
        *np.max(errors, axis=0).tolist()
    )
    of_the_fit = settings.on(job.basis.estimated_only()) if bed else settings
    solved, plug_in = _own_optima(job, setting, policy), plug_in_of(policy)
    return _NamedProblem(
        system=system,
        settings=settings,
        rule_names=settings.built_in_rules(len(plug_in.solved)),
        past=Past(setting.last_catch[1], stocks=past_stocks),
        fallback=_fallback(history, study.forecast.last_tac)
        if history is not None and is_rejected(fit)
        else None,
        discounts=study.policy.discount,
        plug_in=plug_in,
        uncertainty=Uncertainty(fitted, solved, study.bayes, of_the_fit, study.seed)
        if solved.sizes["draw"]
        else None,
        study=study,
        history=history,
    )


def _past(history: TwoStockHistory) -> xr.Dataset:
    """What a hindcast needs. Between its estimates, a stock is interpolated."""
    years = history.catch.index.to_numpy()
    past = {"covariate": np.ones(len(years)) if history.covariate is None else history.covariate.values}
    for role in ROLES:
        real = history.biomass(role).sort_index()
        past[f"{role}_biomass"] = np.interp(years, real.index, real.values)
        past[f"{role}_catch"] = history.catch[role].values
    return xr.Dataset({name: ("year", values) for name, values in past.items()}, {"year": years})


def _hindcast_check(past: xr.Dataset, role: str, name: str) -> Check:
    covered = past.attrs[f"{role}_covered"]
    good = covered >= COVERED
    return Check(
        f"Test bed against history ({role})",
        "pass" if good else "warn",
        f"Under the real harvest rates and random recruitment, the test bed's 90% band holds the real {name} "
        f"in {covered:.0%} of years.",
        "" if good else "Compare strategies in the test bed; do not read its levels as forecasts.",
    )


MANAGING = Managing(solve, problem)
