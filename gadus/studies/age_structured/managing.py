"""The policy and evaluation stages of an age-structured study."""

import json

import numpy as np
import xarray as xr

from gadus.core.checks import Check, checks_dataset, is_rejected
from gadus.core.draws import FAN, flat
from gadus.core.noise import Noise
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.kind import Job, Managing
from gadus.policy.age_structured.advice import AgeProblem, with_assessment_error
from gadus.policy.age_structured.feedback import feedback_rules
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.past import History
from gadus.policy.age_structured.paths import ARRIVAL, optimal_paths
from gadus.policy.age_structured.steady import steady_state
from gadus.policy.age_structured.system import LABELS, AgeSystem
from gadus.policy.feedback_cube import convergence_check, rule_quantiles
from gadus.policy.fleets import Objective
from gadus.policy.mse.cases import Case
from gadus.policy.mse.fallback import fallback
from gadus.policy.mse.metrics import MONEY
from gadus.policy.mse.past import past_scores
from gadus.studies.age_structured.choices import refits
from gadus.studies.age_structured.fitting import fallback_data, fishery_of, tables_of
from gadus.studies.age_structured.procedure import conditioned_stock, procedure_of, true_stock
from gadus.studies.age_structured.reference import fishery_in_use
from gadus.studies.age_structured.study import AgeStructuredStudy, objective_of
from gadus.studies.choices import choices_of

PATH_YEARS = 30
CURVE_DRAWS = 400


def solve(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> xr.DataTree:
    """Feedback rules over (discount, draw, biomass), and optimal paths over (objective, draw, year).

    `central` has the paths at the medians.
    """
    fishery, policy, history = fishery_of(job, fit), job.study.policy, tables_of(job, fit).get("history")
    some, today = fishery.thinned(policy.draws), fishery_in_use(job, fit)
    objective, sigma = objective_of(job.study)
    rules = feedback_rules(
        some,
        fishery.central(),
        Objective(objective, sigma),
        discounts=policy.discounts,
        ceiling=HIGHEST_F,
        noise=Noise(job.study.seed, "feedback") if policy.noise else None,
        reach=0.0 if history is None else 1.2 * history["fishable"].max(),
        progress=job.progress,
    )
    paths, central = (
        optimal_paths(
            draws,
            adjustment=policy.adjustment_years,
            years=PATH_YEARS,
            ceiling=HIGHEST_F,
            sigmas=policy.adjustment_sigmas,
            progress=job.progress,
        )
        for draws in (today.thinned(policy.draws), today.central())
    )
    central = central.isel(draw=0, drop=True)
    spread = paths[["catch", "ssb", "fishing"]].quantile(FAN, "draw", skipna=False, keep_attrs=True)
    groups = {
        "central": central,
        "steady": _curves(fishery),
        "summary": spread.merge(rule_quantiles(rules)),
        "checks": checks_dataset(
            [convergence_check("feedback solver", rules.solved), *_checks(paths, central)]
        ),
    }
    if history is not None:
        past = history[["fishable", "catch"]].dropna().to_xarray()
        stock = past["fishable"].expand_dims(draw=some.draws)
        if job.study.estimated:
            stock = flat(fit["posterior"].to_dataset()[["fishable"]])["fishable"].sel(
                draw=some.draws, year=past.year
            )
        groups["past"] = past_scores(stock, past["catch"], rules.isel(discount=0, drop=True)).rename(
            year="past_year"
        )
    resolved = json.dumps({"policy": {"objective": objective, "sigma": sigma}})
    cube = xr.merge([rules, paths], combine_attrs="drop_conflicts")
    cube.attrs = {
        "objective": objective,
        "sigma": sigma,
        "time": "annual",
        "resolved": resolved,
    }
    return xr.DataTree.from_dict({"/": cube, **groups})


def _curves(fishery: AgeStructuredFishery) -> xr.Dataset:
    """Steady states by F: quantiles over the draws, and the curve at their medians."""
    F = min(4 * float(np.median(fishery.values["fmsy"])), HIGHEST_F) * np.linspace(0, 1, 81) ** 1.5
    draws, central = (
        steady_state(some, F[:, None]) for some in (fishery.thinned(CURVE_DRAWS), fishery.central())
    )
    variables: dict[str, tuple] = {}
    labels = LABELS | {"profit": ("Profit", MONEY)}
    for name in filter(labels.__contains__, draws.keys() - {"fishing"}):
        attrs = dict(zip(("long_name", "units"), labels[name], strict=True))
        variables[f"steady_{name}"] = (("quantile", "f"), np.quantile(draws[name], FAN, axis=1), attrs)
        variables[f"central_{name}"] = ("f", central[name][:, 0], attrs)
    return xr.Dataset(dict(sorted(variables.items())), {"f": F, "quantile": list(FAN)})


def _checks(cube: xr.Dataset, central: xr.Dataset) -> list[Check]:
    count = cube.converged.size + central.converged.size
    failed = count - int(cube.converged.sum() + central.converged.sum())
    late = int((abs(cube.miss) > ARRIVAL).sum() + (abs(central.miss) > ARRIVAL).sum())
    return [
        Check(
            "Optimal paths",
            "warn" if failed else "pass",
            f"{failed} of {count} optimal paths did not converge. The advice does not rest on them.",
            "See `converged` and `residual` in policy.nc.",
        ),
        Check(
            "Adjustment",
            "warn" if late > 0.1 * count else "pass",
            f"{late} of {count} optimal paths cannot reach their long-run stock within the adjustment.",
            "Lengthen [policy] adjustment_years.",
        ),
    ]


def problem(job: Job[AgeStructuredStudy], fit: xr.DataTree, policy: xr.DataTree) -> AgeProblem:
    study, tables, instead = job.study, tables_of(job, fit), None
    history = tables.get("history")
    if is_rejected(fit) and (as_read := fallback_data(job)) is not None:
        instead = fallback(*as_read, study.forecast.last_tac)
    fishery = fishery_in_use(job, fit)
    return AgeProblem.of(
        AgeSystem(fishery, Objective(*objective_of(study))),
        policy.to_dataset().isel(discount=0),
        study.evaluation.on(job.basis),
        study.seed,
        None if history is None else History(tables["ages"], history),
        discounts=study.policy.discounts,
        search=study.bayes,
        fallback=instead,
        procedure=procedure_of(job, fit, fishery),
        choices=lambda: choices_of(job, fit, _case, refits(job, fit)),
    )


def _case(job: Job[AgeStructuredStudy], fit: xr.DataTree) -> Case:
    system = AgeSystem(fishery_in_use(job, fit), Objective(*objective_of(job.study)))
    return Case(system, with_assessment_error(system, job.study.evaluation.on(job.basis), job.study.seed))


MANAGING = Managing(solve, problem, true_stock, conditioned_stock)
