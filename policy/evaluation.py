"""Judge a set of rules in an operating model: the cube, its summary, the catch options and the advice."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.models.checks import Check, checks_dataset
from gadus.models.draws import FAN
from gadus.models.noise import Noise
from gadus.models.progress import Progress, silent
from gadus.policy import parallel
from gadus.policy.conditions import EvaluationSettings, Scenario
from gadus.policy.loop import World, simulate
from gadus.policy.metrics import binomial_error, per_draw, summarise
from gadus.policy.options import catch_options
from gadus.policy.rules import Variants
from gadus.policy.tuning import RiskLimit

WorldMaker = Callable[[Any, Noise], World]
"""Builds the operating model from the `[evaluation]` table, as a scenario has changed it, and the noise."""

SPREAD_CELLS = 30_000_000
"""Past this, and at over ten times its own size, a cube keeps one label for each variant: see `spread`."""
FAR_ABOVE_MSY = 2.0
"""A first TAC of more than so many times MSY is warned of."""


def evaluate_rules(
    make_world: WorldMaker,
    rules: Sequence[Variants],
    settings: EvaluationSettings,
    *,
    advice: str,
    noise: Noise,
    scenarios: Sequence[Scenario] = (),
    progress: Progress = silent,
) -> xr.DataTree:
    """Run every rule under the same noise. `advice` names the rule whose first TAC is the advice.

    The root holds the cube. The groups are `summary`, `fans`, `variance`, `options`, `tradeoff` and `checks`;
    in these, `variant` has one label for each set of a rule's parameters.
    """
    world = make_world(settings, noise)
    risk = RiskLimit.fair(world, settings.risk_limit)
    cube = base = simulate(world, rules, paths=settings.paths, progress=progress)
    if scenarios:
        worlds = (make_world(settings.under(scenario), noise) for scenario in scenarios)
        cubes = [base, *(simulate(other, rules, paths=settings.paths, progress=progress) for other in worlds)]
        cube = xr.concat(
            cubes, pd.Index(["base", *(s.name for s in scenarios)], name="scenario", dtype=object)
        )
    summary = summarise(cube, risk_from=risk.start)
    summary["name"] = ("rule", [rule.name for rule in rules for _ in range(len(rule))])
    advised = next(rule for rule in rules if rule.name == advice)
    chosen = base.sel(rule=advised.labels[0])
    tac, prob3 = float(chosen.first_tac.median()), float(risk.prob3(chosen))

    progress("Working out the catch options", 0)
    groups = {
        "summary": summary,
        "fans": _fans(world, rules),
        "variance": _variance(base, rules, lambda fresh: make_world(settings, fresh), noise),
    }
    groups = {name: group.rename(rule="variant") for name, group in groups.items()}
    first_tacs = base.first_tac.sel(rule=[rule.name for rule in rules if not rule.swept]).median("draw")
    groups |= catch_options(
        world, next(advised.chunks(1)), first_tacs, risk, given=settings.options, advice=tac
    )
    checks = _risk_checks(risk, settings, world, advice, prob3)
    groups["checks"] = checks_dataset([*checks, _size_check(tac, float(np.median(world.reference["msy"])))])
    root = spread(cube, rules)
    root.attrs = {
        "advice_rule": advice,
        "advice_variant": advised.labels[0],
        "advice_year": int(world.years[0]),
        "advice_tac": tac,
        "advice_risk": prob3,
        "risk_limit": settings.risk_limit,
        "risk_from": risk.start,
        "last_catch": float(np.median(world.history["last_catch"])),
    }
    for name in ("blim", "bmsy"):
        groups["fans"].attrs[name] = float(np.median(world.reference[name]))
    return xr.DataTree.from_dict({"/": root} | {name: _detached(group) for name, group in groups.items()})


def _detached(group: xr.Dataset) -> xr.Dataset:
    return group.drop_vars("draw", errors="ignore") if "draw" not in group.dims else group


def spread(cube: xr.Dataset, rules: Sequence[Variants]) -> xr.Dataset:
    """Turn each listed parameter into a dimension, along which the other rules are constant.

    The dimension has the parameter's name, or `<parameter>_<n>` where another list has taken that. With long
    lists on several rules such a cube would be mostly copies, so it then keeps one label for each variant.
    """
    taken: dict[str, list[float]] = {name: [] for name in map(str, [*cube.variables, *_RESERVED])}
    parts, at = [], 0
    for rule in rules:
        part = cube.isel(rule=slice(at, at + len(rule))).drop_vars("rule")
        at += len(rule)
        axes = {}
        for name in rule.swept:
            values = pd.unique(rule.values[name]).tolist()
            names = (name, *(f"{name}_{n}" for n in range(2, len(taken) + 2)))
            axes[next(n for n in names if taken.setdefault(n, values) == values)] = values
        parts.append(_unstacked(part, axes))
    sizes = {str(dim): size for part in parts for dim, size in part.sizes.items() if dim not in cube.dims}
    if not sizes:
        return cube
    growth = len(rules) * np.prod(list(sizes.values()), dtype=float) / at
    if growth > 10 and growth * cube.nbytes / 8 > SPREAD_CELLS:
        return cube
    coords = {dim: taken[dim] for dim in sizes}
    parts = [part.expand_dims({dim: coords[dim] for dim in sizes if dim not in part.dims}) for part in parts]
    joined = xr.concat(parts, pd.Index([rule.name for rule in rules], name="rule", dtype=object))
    return joined.transpose("rule", *sizes, ...)


_RESERVED = ("variant", "metric", "option", "level", "source", "quantile", "estimate", "group", "policy")


def _unstacked(part: xr.Dataset, axes: Mapping[str, list[float]]) -> xr.Dataset:
    shape = [len(values) for values in axes.values()]
    variables = {}
    for name, variable in part.transpose("rule", ...).data_vars.items():
        values = variable.data.reshape(*shape, *variable.shape[1:])
        variables[name] = ((*axes, *variable.dims[1:]), values, variable.attrs)
    return xr.Dataset(variables, {**part.coords, **axes})


def shown(rules: Sequence[Variants]) -> list[Variants]:
    """All the variants if they are few, else each rule's first."""
    return list(rules) if sum(map(len, rules)) <= 16 else [next(rule.chunks(1)) for rule in rules]


@parallel.here()
def _fans(world: World, rules: Sequence[Variants]) -> xr.Dataset:
    """Quantiles of the paths, so that a report needs none of the paths themselves."""
    fans = []
    for rule in shown(rules):
        cube = simulate(world, [rule])
        paths = cube[[name for name, variable in cube.data_vars.items() if variable.ndim == 3]]
        fan = paths.quantile(FAN, "draw", skipna=False, keep_attrs=True)
        fans.append(fan.assign(p_below=cube.p_below, p_green=cube.p_green))
    return xr.concat(fans, "rule")


def _variance(
    base: xr.Dataset, rules: Sequence[Variants], make_world: Callable[[Noise], World], noise: Noise
) -> xr.Dataset:
    """Split each metric's variance by running the same draws again with fresh noise.

    Half the mean squared change under fresh assessment error is that error's share. Under fresh process noise
    too it is both shares, and what remains is the parameters', today's stock among them. A year of collapse
    or recovery is compared over the draws that have one in both runs.
    """
    few = shown(rules)
    first = per_draw(base.sel(rule=[label for rule in few for label in rule.labels])).to_dataarray("metric")
    parts = []
    for fresh in (noise.redraw("assessment"), noise.redraw("assessment", "process")):
        again = per_draw(simulate(make_world(fresh), few, paths=False)).to_dataarray("metric")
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


def _risk_checks(
    risk: RiskLimit, settings: EvaluationSettings, world: World, advice: str, prob3: float
) -> list[Check]:
    limit = f"{settings.risk_limit:.0%}" if settings.risk_limit >= 0.01 else f"{settings.risk_limit:.2%}"
    checks = []
    if not risk.attainable:
        finding = f"Even a closed fishery does not bring the risk down to {limit} by {risk.start}"
        checks.append(
            Check(
                "Years judged",
                "warn",
                f"{finding}, so risk is judged in that year alone.",
                "Lengthen [evaluation] years, or check that Blim suits this stock's natural swings.",
            )
        )
    elif risk.start > world.years[0]:
        finding = f"Even a closed fishery has over {limit} risk of a stock below Blim before {risk.start}"
        checks.append(Check("Years judged", "warn", f"{finding}, so risk is judged from that year on."))
    error = float(binomial_error(xr.DataArray(settings.risk_limit), len(world.draws)))
    within = prob3 <= settings.risk_limit + 2 * error
    verdict = (
        "within" if prob3 <= settings.risk_limit else "within Monte Carlo error of" if within else "above"
    )
    checks.append(
        Check(
            "Risk of the advice",
            "pass" if within else "warn",
            f"The risk (Prob3) of the '{advice}' rule is {prob3:.1%}, {verdict} the limit of {limit}.",
            ""
            if within
            else (
                "Name a more cautious rule in [evaluation] advice, or choose a lower catch from the options."
            ),
        )
    )
    return checks


def _size_check(tac: float, msy: float) -> Check:
    """The optimum fishes a large stock down at once, which the risk limit alone does not forbid."""
    name, within = "Size of the advice", tac <= FAR_ABOVE_MSY * max(msy, 0)
    if msy <= 0:
        return Check(name, "pass" if within else "warn", "In most draws the stock can bear no lasting catch.")
    finding = f"The advised TAC is {tac / msy:.2f} times MSY"
    if within:
        return Check(name, "pass", f"{finding}.")
    remedy = "To spread the catch over more years, advise from a rule with max_tac or max_change."
    return Check(name, "warn", f"{finding}, so it draws the stock down and cannot last.", remedy)
