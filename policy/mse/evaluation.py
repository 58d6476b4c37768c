"""Judge a set of rules in an operating model: the cube, its summary, the catch options and the advice."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset
from gadus.core.draws import FAN
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse import advice_checks
from gadus.policy.mse.catch_options import catch_options, option_label
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.loop import Simulator, simulate, steps
from gadus.policy.mse.metrics import first_fair_year, per_draw, summarise
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.precaution import Precautionary
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.scenario_tables import pooled, survey_scenarios, survey_value
from gadus.policy.mse.spread import spread
from gadus.policy.mse.trials import Trials
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.rules.rule import CLOSED, ICES, OPTIMUM, PRECAUTIONARY, Variants, free_name
from gadus.policy.sweeps import names_in_use, with_sweeps

FEWEST_PULSE_YEARS = 10
_FROM_THE_FIT = {"assessment_sd", "assessment_rho", "manager", "survey_sd"}
"""The keys of `[evaluation]` whose defaults depend on the fit."""


@dataclass(frozen=True, eq=False)
class Past:
    """What the advice is compared with."""

    last_catch: float
    """The last catch that was recorded."""
    interim_catch: float | None = None
    """The catch that is assumed for a year between the data and the advice."""
    stocks: Mapping[str, tuple[str, Array]] = field(default_factory=dict)
    """For each of the operating model's records of a stock that has data: its name, and its sizes by year."""


@dataclass(eq=False)
class Evaluation:
    """The rules' results. A kind of study adds its own groups, checks and facts, and then calls `tree`."""

    rules: Sequence[Variants]
    advised: Variants
    cube: xr.Dataset
    groups: dict[str, xr.Dataset]
    checks: list[Check]
    facts: dict[str, Any]
    """The attributes of the root."""
    with_paths: Callable[[Variants], xr.Dataset]
    """The cube of a rule under `[evaluation]`, with its paths even if the study keeps none."""

    def tree(self) -> xr.DataTree:
        """The contents of evaluation.nc."""
        groups = self.groups | {"checks": checks_dataset(self.checks)}
        root = spread(self.cube, self.rules, taken=names_in_use(self.cube, groups))
        swept = [str(dim) for dim in root.dims if dim not in self.cube.dims]
        return with_sweeps(root.assign_attrs(self.facts), swept, groups)


def evaluate_rules(
    rule_set: RuleSet,
    past: Past,
    *,
    fallback: Fallback | None = None,
    options: Mapping[str, float] | None = None,
    doubts: Sequence[Check] = (),
) -> Evaluation:
    """Run every rule under the same noise. The first TAC of the advised rule is the advice.

    If the fit is rejected, `fallback` gives that first TAC. The groups are `summary`, `fans`, `variance`,
    `options` and `tradeoff`. In these, `variant` has one label for each set of a rule's parameters. `options`
    has further TACs for the table of catch options, by name.
    """
    models = rule_set.models
    trials, settings, risk, rules = rule_set.trials, models.settings, models.risk, rule_set.all
    model = trials.monitored(models.judged, models.judged_draws, models.noise, rules)
    advised = rule_set.advised()
    used = {key: getattr(settings, key) for key in sorted(settings.model_fields_set & _FROM_THE_FIT)}
    distinct = int(trials.origins.max()) + 1
    facts: dict[str, Any] = {
        "advice_year": int(model.years[0]),
        "risk_limit": settings.risk_limit,
        "risk_from": risk.start,
        "distinct_draws": distinct,
        "last_catch": past.last_catch,
        "highest_fishing": models.judged.dynamics.highest_fishing,
        "built_in": json.dumps(rule_set.names),
        "tuned": json.dumps(rule_set.tuned),
        "filled": json.dumps(rule_set.filled),
        "resolved": json.dumps({"evaluation": {"advice": advised.name} | used}),
    }
    if PRECAUTIONARY in rule_set.built_in:
        facts["precaution"] = json.dumps(_precaution(rule_set.built_in[PRECAUTIONARY]))
    if trials.refitting:
        facts |= {"refitting": json.dumps(trials.refitting), "other_models": json.dumps(trials.foreign)}
        facts["advice_refits"] = int(trials.base in trials.refitting)
    if past.interim_catch is not None:
        facts["interim_catch"] = past.interim_catch
    if (last_tac := settings.basis.forecast.last_tac) is not None:
        facts["last_tac"] = last_tac
    if fallback is not None:
        unheld = fallback.tac
        fallback = fallback.after(models.judged.history["last_tac"], "catch" if last_tac is None else "TAC")
        facts["fallback_held"] = int(fallback.tac < unheld)
        uncut, fallback = fallback.tac, fallback.at_most(first_tac(model, rule_set.built_in[ICES]))
        facts["fallback_cut"] = int(fallback.tac < uncut)
        advised = replace(fallback.before(advised), name=free_name(fallback.name, (r.name for r in rules)))
        rules, facts["advice_fallback"] = [*rules, advised], fallback.basis
    elif isinstance(advised.function, Precautionary) and not advised.values:
        facts["advice_held_by"] = advised.function.held_by(models.judged)

    cases = {one.name: one.factor for one in doubts if one.case and one.status != "pass" and not fallback}
    facts["tac_if"] = json.dumps({name: _tac_if(model, models, advised, x) for name, x in cases.items()})
    cube = trials.run(rules)
    base = cube.isel(scenario=0, drop=True) if trials.scenarios else cube
    closed = rule_set.built_in[CLOSED].name
    summary = _summary(cube, rules, trials, closed)

    def with_paths(rule: Variants) -> xr.Dataset:
        if not trials.refitting:
            return simulate(model, [rule])
        return base.sel(rule=rule.labels)

    rule_set.progress("Working out the catch options", 0)
    groups = {
        "summary": summary,
        "fans": _fans(with_paths, rules, model),
        "variance": _variance(base, rules, trials),
    }
    groups |= _across_scenarios(cube, trials, closed)
    groups = {name: group.rename(rule="variant") for name, group in groups.items()}
    first_tacs = base.first_tac.sel(rule=[rule.name for rule in rules if not rule.swept]).median("draw")
    outcomes = catch_options(models, advised, first_tacs, own=options or {}, last=past.last_catch)
    groups |= {name: group.isel(year=slice(settings.years)) for name, group in outcomes.items()}
    facts |= _advice(base, groups["options"], risk, advised.name, rule_set.built_in)
    checks = [
        *advice_checks.risk_checks(risk, facts["advice_year"], distinct, advised.name, facts["advice_risk"]),
        advice_checks.overfishing_check(facts["advice_p_overfishing"], facts["advice_year"]),
        advice_checks.size_check(facts["advice_tac"], float(np.median(model.reference["msy"]))),
        *advice_checks.failure_checks(summary, len(trials.draws)),
        *_refit_checks(summary, trials, advised.name, distinct),
        *rule_set.checks,
    ]
    if OPTIMUM in rule_set.built_in and settings.years >= FEWEST_PULSE_YEARS:
        checks += advice_checks.pulse_checks(summary, rule_set.built_in[OPTIMUM].name)
    if isinstance(advised.function, Precautionary) and facts.get("advice_held_by") == "risk":
        msy = float(np.median(model.reference["msy"]))
        checks += advice_checks.seed_checks(facts["advice_tac"], advised.function.error, msy)
    if models.judged.stopping:
        taking = models.model(models.judged_draws, settings.taking_every_tac(), models.noise, money=False)
        watched = trials.monitored(taking, models.judged_draws, models.noise, [advised])
        if_taken = float(risk.prob3(simulate(watched, [advised], paths=False))[0])
        checks += advice_checks.stopping_checks(risk, facts["advice_risk"], if_taken, distinct)
    if past.stocks:
        paths = simulate(model, [advised]).isel(rule=0)
        future = {name: _on_one_scale(paths[record], models) for record, (name, _) in past.stocks.items()}
        checks.append(advice_checks.extrapolation_check(future, dict(past.stocks.values())))
    groups = {name: group.drop_vars("draw", errors="ignore") for name, group in groups.items()}
    if not settings.paths:
        cube = cube.drop_vars([name for name, v in cube.data_vars.items() if {"draw", "year"} <= set(v.dims)])
    about = {"long_name": "Draw of the posterior, counted through its chains", "units": "1"}
    cube = cube.assign_coords(posterior_draw=("draw", models.system.labels[trials.draws], about))
    return Evaluation(rules, advised, cube, groups, checks, facts, with_paths)


def _on_one_scale(paths: xr.DataArray, models: OperatingModels) -> Array:
    """A stock's paths over (draw, year), as if every draw's history had the median scale."""
    recent = models.judged.dynamics.recent
    stock = "prey" if paths.name == "prey_biomass" else next(iter(recent))
    error = models.today.recent[stock].log_scale - recent[stock].log_scale
    return paths.values * np.exp(np.reshape(error, (-1, 1)))


def _precaution(rule: Variants) -> dict[str, dict[str, float]]:
    """The values that were found for the precautionary rule: under "stock", and for any other stock."""
    functions = {stock: one.function for stock, one in {"stock": rule, **rule.others}.items()}
    return {
        stock: {name: getattr(held, name) for name in ("f", "highest_f", "closure", "full", "weight", "msy")}
        | {"rise": held.max_rise * held.msy}
        | {name: x for name, x in {"bmsy": held.large, "trigger": held.trigger}.items() if 0 < x < np.inf}
        for stock, held in functions.items()
        if isinstance(held, Precautionary)
    }


def _summary(cube: xr.Dataset, rules: Sequence[Variants], trials: Trials, closed: str) -> xr.Dataset:
    """Another operating model has its own stock today, and so its own first year in which risk is judged."""
    risk = trials.models.risk
    if trials.foreign:
        absent, at_least = cube["scenario"].isin(trials.foreign), cube.p_below.sel(rule=closed, drop=True)
        own = absent.copy(data=[first_fair_year(one, risk.limit) or int(cube.year[0]) for one in at_least])
        starts = own.where(absent, risk.start).assign_attrs(long_name="First year of Prob3", units="year")
        summary = summarise(cube, risk_from=starts, groups=trials.origins, absent=absent)
        summary["risk_from"] = starts
    else:
        summary = summarise(cube, risk_from=risk.start, groups=trials.origins)
    return summary.assign(name=("rule", [rule.name for rule in rules for _ in range(len(rule))]))


def _across_scenarios(cube: xr.Dataset, trials: Trials, closed: str) -> dict[str, xr.Dataset]:
    groups, models = {}, trials.models
    if trials.weights:
        groups["pooled"] = pooled(cube, trials.weights, closed, models.risk.limit, groups=trials.origins)
    if names := survey_scenarios(trials.scenarios):
        groups["survey_value"] = survey_value(cube, names, trials.origins, models.judged)
    return groups


def _refit_checks(summary: xr.Dataset, trials: Trials, advised: str, draws: int) -> list[Check]:
    if not trials.refitting:
        return []
    if "scenario" not in summary.dims:
        summary = summary.expand_dims(scenario=[trials.base])
    settings = trials.models.settings
    return [
        advice_checks.failed_refits_check(summary.sel(scenario=trials.refitting), settings.years),
        *advice_checks.other_models_checks(
            summary["prob3"].sel(rule=advised), trials.foreign, settings.risk_limit, draws
        ),
    ]


def first_tac(model: Simulator, rule: Variants) -> float:
    return float(np.median(next(steps(model, rule, model.start(1)))[0]["tac"]))


def _tac_if(model: Simulator, models: OperatingModels, rule: Variants, factor: float) -> float:
    """The rule's first TAC if today's stock were larger by this factor."""
    shape = 1, len(model.draws)
    seen: dict[str, Any] = {name: np.full(shape, value) for name, value in model.history.items()}
    seen |= model.observe(model.start(1), 0) | {"year": int(model.years[0])}
    seen |= next(iter(models.today.stocks(shape).values())).times(factor).seen()
    return float(np.median(rule.decider(model.draws)(seen, 0)))


def _advice(
    cube: xr.Dataset, options: xr.Dataset, risk: RiskLimit, advised: str, built_in: Mapping[str, Variants]
) -> dict[str, Any]:
    """What the advice and the pure optimum lead to, and the share of the fishery's value between them."""
    facts: dict[str, Any] = {"advice_variant": advised, "advice_option": option_label(advised)}
    optimum = built_in[OPTIMUM].name if OPTIMUM in built_in else None
    for role, name in {"advice": advised, "optimum": optimum}.items():
        if name is not None:
            option = options.sel(option=option_label(name))
            facts |= {
                f"{role}_rule": name,
                f"{role}_tac": float(option.option_tac),
                f"{role}_risk": float(risk.prob3(cube.sel(rule=name))),
                f"{role}_p_overfishing": float(option.p_overfishing),
                f"{role}_p_below_blim": float(option.next_p_below),
            }
    if optimum is not None:
        best, ours, none = cube.objective.sel(rule=[optimum, advised, built_in[CLOSED].name]).values.mean(
            axis=-1
        )
        facts["optimum_cost"] = float(max(best - ours, 0) / (best - none)) if best > none else 0.0
    return facts


def shown(rules: Sequence[Variants]) -> list[Variants]:
    """All the variants if they are few, else each rule's first."""
    return list(rules) if sum(map(len, rules)) <= 16 else [next(rule.chunks(1)) for rule in rules]


@parallel.here()
def _fans(
    with_paths: Callable[[Variants], xr.Dataset], rules: Sequence[Variants], model: Simulator
) -> xr.Dataset:
    """Quantiles of the paths, so that a report needs none of the paths themselves."""
    fans = []
    for rule in shown(rules):
        cube = with_paths(rule)
        paths = cube[[name for name, variable in cube.data_vars.items() if variable.ndim == 3]]
        fan = paths.quantile(FAN, "draw", skipna=False, keep_attrs=True)
        fans.append(fan.assign(p_below=cube.p_below, p_green=cube.p_green))
    levels = {name: float(np.median(model.reference[name])) for name in ("blim", "bmsy")}
    return xr.concat(fans, "rule").assign_attrs(levels)


def _variance(base: xr.Dataset, rules: Sequence[Variants], trials: Trials) -> xr.Dataset:
    """Split each metric's variance by running the same draws again with new noise.

    With new assessment errors, half the mean squared change in a metric is the variance due to those errors.
    With new process noise as well, it is the variance due to both. The rest is due to the parameters and
    today's stock. A year of collapse or recovery is compared over the draws that have one in both runs.
    This uses the shortcut, also in a study with refits.
    """
    few, models, noise = shown(rules), trials.models, trials.models.noise

    def run(noise: Noise) -> xr.Dataset:
        model = trials.monitored(
            models.model(models.judged_draws, models.settings, noise), models.judged_draws, noise, few
        )
        return simulate(model, few, paths=False)

    base = run(noise) if trials.refitting else base
    first = per_draw(base.sel(rule=[label for rule in few for label in rule.labels])).to_dataarray("metric")
    parts = []
    for fresh in (noise.redraw("assessment"), noise.redraw("assessment", "process")):
        again = per_draw(run(fresh)).to_dataarray("metric")
        parts.append(_mean((again - first) ** 2) / 2)
    total = _mean((first - _mean(first)) ** 2)
    assessment, both = (part.clip(max=total) for part in parts)
    both = both.clip(min=assessment)
    sources = pd.Index(["parameters", "process", "assessment"], name="source", dtype=object)
    split = xr.concat([total - both, both - assessment, assessment], sources)
    share = split / total.where(total > 1e-20 * _mean(first**2))
    return xr.Dataset({"share": share.assign_attrs(long_name="Share of the metric's variance", units="1")})


def _mean(values: xr.DataArray) -> xr.DataArray:
    count = values.count("draw")
    return values.sum("draw") / count.where(count > 0)
