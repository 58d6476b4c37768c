"""Advice for two stocks: their built-in strategies, and the TAC and the risk of the prey."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.models.two_stock import sustainable_point
from gadus.policy.mse.draws import Positions, take
from gadus.policy.mse.evaluation import Evaluation, Past, evaluate_rules
from gadus.policy.mse.fallback import Fallback
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.models import ModelMaker, OperatingModels
from gadus.policy.mse.precaution import Precautionary, precautionary
from gadus.policy.mse.rule_set import RuleSet, status_quo
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.mse.trials import Trials
from gadus.policy.mse.tuning import best_variant
from gadus.policy.rules.forms import ICES_TRIGGER, closed, ices
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PRECAUTIONARY, Variants
from gadus.policy.two_stock.bayes import Rules, strategy
from gadus.policy.two_stock.biomass_model import TwoStockBiomassModel
from gadus.policy.two_stock.operating_model import Setting, TwoStockModel
from gadus.policy.two_stock.regret import Uncertainty, rule_tables
from gadus.policy.two_stock.settings import GUARDED, TwoStockEvaluation, TwoStockRule, TwoStockScenario
from gadus.policy.two_stock.strategies import Guarded, Surface, solved_strategies, stated, with_prey

TRIGGERS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 3)
"""The closures that the guarded strategy tries, as shares of Bmsy."""
PREY_MARGIN = 0.8
"""The share of the prey's risk limit that tuning may use. The rest allows for Monte Carlo error."""


def _ices(model: TwoStockModel) -> Variants:
    """ICES's rule for the predator, with the prey's fishery closed."""
    fmsy, bmsy, blim = (float(np.median(model.reference[name])) for name in ("fmsy", "bmsy", "blim"))
    at_fmsy = np.log(model.reference["fmsy"] * model.values["predator_start"])
    sd = max(model.conditions.assessment_sd, float(at_fmsy.std()))
    return with_prey(Variants(ICES, partial(ices, fmsy=fmsy, trigger=ICES_TRIGGER * bmsy, limit=blim, sd=sd)))


def _guarded(models: OperatingModels[TwoStockModel], pair: Variants) -> Variants:
    """`pair`, with the predator's fishery closed below the best of the `TRIGGERS` that are safe.

    A trigger is safe if the predator is within the risk limit, and the prey is too. For the prey, the limit
    is on the share of years in which it is collapsed, beyond that share with both fisheries closed.
    """
    triggers = np.median(models.tuning.reference["bmsy"]) * np.array(TRIGGERS)
    each = replace(pair, name=GUARDED, function=Guarded(pair.function), values={"trigger": triggers})
    cube = simulate(models.tuning, [with_prey(Variants(CLOSED, closed)), each], paths=False)
    collapsed, risk = cube.prey_collapse_share.mean("draw").values, models.tuning_risk
    excess = risk.excess(cube).values + np.maximum(collapsed - collapsed[0] - risk.limit, 0)
    best = best_variant(cube.objective.values[1:].mean(axis=-1), excess[1:])
    return replace(each, values={"trigger": triggers[[best]]})


def _precautionary(model: TwoStockModel, optimum: Variants, settings: EvaluationSettings) -> Variants:
    """Both fisheries of `optimum`, held to the limits on overfishing and on rises, and to each one's risk.

    The prey's Fmsy is that with the predator at its usual size. Its rate is lowered further until it is
    collapsed in at most `risk_limit` more of the years than it would be with no catch of its own.
    """
    values = model.values
    bmsy, msy = sustainable_point(model.setting.formulas.prey, values["predator_mean"], values)
    stock = values["prey_start"]
    rate = float(np.quantile(stock * msy / bmsy, settings.overfishing_limit) / np.median(stock))

    def with_rate(predator: Variants, rate: float) -> Variants:
        held = Precautionary(optimum.others["prey"], rate, settings.max_rise, float(np.median(msy)))
        return with_prey(predator, Variants(PRECAUTIONARY, held))

    predator = precautionary(model, with_rate(optimum, rate), settings)
    rates = rate * np.linspace(0, 1, 9)
    cube = simulate(model, [with_rate(predator, one) for one in rates], paths=False)
    collapsed = np.maximum.accumulate(cube.prey_collapse_share.values.mean(axis=-1))
    safe = np.interp(collapsed[0] + PREY_MARGIN * settings.risk_limit, collapsed, rates)
    return with_rate(predator, float(safe))


def _by_role(pair: Variants) -> Rules:
    return {"prey": pair.others["prey"].function, "predator": pair.function}


def advise(
    setting: Setting,
    maker_of: Callable[[Setting], ModelMaker[TwoStockModel]],
    plug_in: xr.Dataset,
    rules: Sequence[TwoStockRule] = (),
    *,
    settings: TwoStockEvaluation,
    uncertainty: Uncertainty | None = None,
    scenarios: Sequence[TwoStockScenario] = (),
    past_stocks: Mapping[str, tuple[str, Array]] | None = None,
    fallback: Fallback | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Evaluation:
    """Judge the built-in strategies and `rules`. `plug_in` holds the optimal rules at the posterior medians.

    `maker_of` builds the operating model of some of the draws. For `past_stocks`, see `Past.stocks`.
    With `uncertainty`, the strategies include the Bayes rule, and the groups `bayes_rules` and `regret`.
    """

    def maker_for(chosen: Positions) -> ModelMaker[TwoStockModel]:
        return maker_of(replace(setting, draws=take(setting.draws, chosen)))

    progress("Choosing a strategy", 0)
    total, discounts = setting.draws.sizes["draw"], len(plug_in.solved)
    models = OperatingModels(maker_for, total, settings, seed, tuning_draws=settings.draws)
    rule_set = RuleSet(
        settings.built_in_rules(discounts),
        rules,
        models,
        progress,
        Trials(models, scenarios, progress=progress),
    )
    prey_catch, predator_catch = setting.last_catch
    rule_set.add(with_prey(Variants(CLOSED, closed)))
    rule_set.add(with_prey(status_quo(predator_catch), status_quo(prey_catch)))
    basis = rule_set.add(_ices(models.judged))  # the basis of the precautionary rule, if the solver failed
    optimal, no_ridge = settings.solved_names(discounts)
    versions: dict[str, Rules] = {}
    if plug_in.solved.all():
        for solved in solved_strategies(plug_in, [*optimal, *no_ridge]):
            rule_set.add(solved)
        basis = rule_set.built_in[no_ridge[0]]
        guarded = _guarded(models, basis)
        rule_set.add(guarded, tuned={"trigger": float(guarded.values["trigger"][0])})
        rule_set.add(replace(rule_set.built_in[optimal[0]], name=OPTIMUM))
        if uncertainty is not None:
            value = Surface(
                plug_in.prey.values, plug_in.predator.values, plug_in.value.values[0].astype(float)
            )
            versions = uncertainty.bayes_rules(_by_role(basis), value, progress)
            rule_set.add(strategy(versions[BAYES]))
    rule_set.add(_precautionary(models.all_draws, basis, settings))
    rule_set.add_own(stated)

    past = Past(predator_catch, stocks=past_stocks or {})
    default = BAYES if uncertainty and versions and not uncertainty.search.cap_risk else PRECAUTIONARY
    result = evaluate_rules(
        models,
        rule_set,
        past,
        default_advice=default,
        fallback=fallback,
        progress=progress,
    )
    if uncertainty and versions:
        progress("Measuring what uncertainty costs", 0)
        # In a test bed the precautionary rule is set in that model's F and spawning stock.
        names = [optimal[0], no_ridge[0], *[PRECAUTIONARY] * isinstance(models.judged, TwoStockBiomassModel)]
        compared = [rule_set.built_in[name] for name in names]
        compared += [strategy(pair, label) for label, pair in versions.items()]
        result.groups["regret"] = uncertainty.regret(compared)
        tabled = {BAYES: versions[BAYES], basis.name: _by_role(basis)}
        result.groups["bayes_rules"] = rule_tables(tabled, setting.draws)
    summary, advised = result.groups["summary"], result.advised.name
    means = (summary.isel(scenario=0) if scenarios else summary)["mean"]
    result.facts["advice_prey_tac"] = float(means.sel(metric="first_prey_tac", variant=advised))
    result.facts["first_solved"] = json.dumps([optimal[0], no_ridge[0]])
    judged = {"risk": advised, "risk_ices": rule_set.names[ICES], "risk_closed": rule_set.names[CLOSED]}
    shares = means.sel(metric="prey_collapse_share", variant=list(judged.values())).values.tolist()
    result.facts |= {f"advice_prey_{key}": share for key, share in zip(judged, shares, strict=True)}
    result.facts["advice_prey_collapse"] = settings.collapse * float(np.median(models.judged.usual_prey))
    result.checks.append(_prey_check(advised, shares, settings.risk_limit))
    return result


def _prey_check(advised: str, shares: Sequence[float], limit: float) -> Check:
    """A predator that is not fished can harm its prey, so the closure alone is no safe standard."""
    share, by_ices, unfished = shares
    safe = share <= min(by_ices, unfished) + limit
    return Check(
        "Risk to the prey",
        "pass" if safe else "warn",
        f"Under '{advised}' the prey is collapsed in {share:.0%} of years; under the ICES rule with no catch "
        f"of the prey, in {by_ices:.0%}; and with both fisheries closed, in {unfished:.0%}.",
        "" if safe else "Choose a strategy that takes less of the prey, or that keeps fewer predators.",
        verdict="caution",
    )
