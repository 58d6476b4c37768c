"""Every run checks its own advice against what must hold for any stock.

A check that fails lowers the verdict and is quoted on the advice sheet. So does one that cannot be made.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import AUDIT, Check
from gadus.core.noise import Noise
from gadus.policy.mse.catch_options import option_label
from gadus.policy.mse.draws import evenly_spaced, every_draw
from gadus.policy.mse.evaluation import Evaluation
from gadus.policy.mse.loop import Simulator, steps
from gadus.policy.mse.metrics import binomial_error
from gadus.policy.mse.operating_model import BELOW_THE_CEILING
from gadus.policy.mse.rivals import GOOD_ENOUGH
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.rules.forms import constant_f
from gadus.policy.rules.rule import CLOSED, ICES, PRECAUTIONARY, Variants

CLOSE = 0.01
"""The share by which two figures for the same thing may differ."""
SOME_DRAWS, STEADY_YEARS = 21, 20
REMEDY = "Do not use this advice until the cause is known. If the study is right, report the fault."


def _first_year(model: Simulator, rule: Variants) -> dict[str, Any]:
    return next(steps(model, rule, model.start(len(rule))))[0]


def _differ(one: Any, other: Any, tolerance: float = CLOSE) -> Any:
    return ~np.isclose(one, other, rtol=tolerance, atol=0)


def _text(value: Any) -> str:
    return f"{float(f'{value:.4g}'):,.10g}"


@dataclass(frozen=True, eq=False)
class _Audit:
    """Each check yields a sentence for each fault that it finds."""

    result: Evaluation
    rule_set: RuleSet

    @property
    def options(self) -> xr.Dataset:
        return self.result.groups["options"]

    @cached_property
    def cube(self) -> xr.Dataset:
        cube = self.result.cube
        return cube.isel(scenario=0) if "scenario" in cube.dims else cube

    @property
    def ceiling(self) -> float:
        return BELOW_THE_CEILING * self.result.facts["highest_fishing"]

    @property
    def points(self) -> dict[str, Any]:
        models = self.rule_set.models
        return {
            name: point.value for name, point in models.settings.basis.points.items()
        } | models.today.points

    def catch_at_f(self) -> Iterator[str]:
        """A rule at F gives the catch at F."""
        models = self.rule_set.models
        plain = {"years": 1, "overshoot": 1.0, "overshoot_sd": 0.0}
        exact = models.settings.taking_every_tac().model_copy(update=plain)
        model = models.model(every_draw(len(models.system)), exact, Noise(models.noise.seed, "precaution"))
        asked = models.today.points["fmsy"] * np.array([0.5, 0.9])
        record = _first_year(model, Variants("", constant_f, {"f": asked}))
        in_reach = (record["catch"] >= (1 - 1e-6) * record["tac"]).mean(axis=1) > 0.9
        for f, found in zip(asked[in_reach], np.median(record["fishing"], axis=1)[in_reach], strict=True):
            if _differ(found, f):
                yield f"A rule at F = {f:.3g} sets a TAC that gives F = {found:.3g}."

    def one_catch(self) -> Iterator[str]:
        """One F has one catch, and each rule has one first TAC, in every table."""
        settings, options = self.rule_set.models.settings, self.options
        options = options.isel(option=(options["p_not_taken"] < 0.1).values)
        catches = self.rule_set.models.today.catch_at(options["option_f"].values) / settings.overshoot
        wrong = _differ(catches, options["option_tac"].values, CLOSE + 0.2 * settings.overshoot_sd)
        for i in np.flatnonzero(wrong)[:1]:
            tac, f = (float(options[name][i]) for name in ("option_tac", "option_f"))
            yield f"At F = {f:.3g} the options give {_text(tac)}, and a rule gives {_text(catches[i])}."
        tac = self.result.facts["advice_tac"]
        first = self.cube["first_tac"].sel(rule=self.result.advised.name).values
        if _differ(first, tac, 1e-6).any():
            span = f"{_text(first.min())} to {_text(first.max())}"
            yield f"The advice is {_text(tac)}, but its simulations start at {span}."

    def first_tac(self) -> Iterator[str]:
        """A rule's first TAC depends neither on a future bias nor on the draws that are simulated."""
        models, advised = self.rule_set.models, self.result.advised
        bias, chosen = 1.5 * models.settings.assessment_bias, np.zeros(1, dtype=np.int64)
        model = models.model(
            chosen, models.settings.model_copy(update={"assessment_bias": bias}), models.noise
        )
        again = _first_year(self.rule_set.trials.monitored(model, chosen, models.noise, [advised]), advised)
        if _differ(again["tac"].item(), tac := self.result.facts["advice_tac"], 1e-6):
            change = f"the TAC of {_text(tac)} becomes {_text(again['tac'].item())}"
            yield f"With other draws and a bias in later assessments, {change}."

    def closure(self) -> Iterator[str]:
        """A closed fishery catches and earns nothing."""
        closed, fleets = self.cube.sel(rule=self.rule_set.names[CLOSED]), self.rule_set.models.judged.fleets
        money = ["pv_revenue", "pv_profit"] if len(fleets.managed) == len(fleets.each) else []
        for name in ("mean_catch", *money):
            if name in closed and (most := float(closed[name].max())) > 0:
                what = closed[name].attrs["long_name"].lower()
                yield f"With the fishery closed, the {what} is up to {_text(most)}."

    def order(self) -> Iterator[str]:
        """F and risk rise along the catch options."""
        options, draws = self.options, int(self.rule_set.models.origins.max()) + 1
        tacs = options["option_tac"].values
        for name in ("option_f", "p_overfishing", "next_p_below", "prob3"):
            values = options[name].values
            highest = np.maximum.accumulate(values)
            slack = 2 * binomial_error(highest, draws) if name == "prob3" else 1e-4 * highest
            for i in np.flatnonzero(values < highest - slack)[:1]:
                yield (
                    f"{options[name].attrs['long_name']} is {values[i]:.3g} at a TAC of {_text(tacs[i])}, "
                    f"and {highest[i]:.3g} at the smaller TAC of {_text(tacs[values[:i].argmax()])}."
                )

    def msy(self) -> Iterator[str]:
        """Without noise, a stock that is fished at Fmsy from Bmsy goes on giving MSY."""
        models = self.rule_set.models
        chosen = evenly_spaced(len(models.system), min(len(models.system), SOME_DRAWS))
        if (catch := models.system.catch_at_fmsy(chosen, STEADY_YEARS)) is None:
            return
        msy = models.model(chosen, models.settings, models.noise).reference["msy"]
        wrong = _differ(catch, msy) & (msy > 1e-6 * np.median(msy))
        if wrong.mean() > 0.1:
            ratio = np.median(catch[wrong] / msy[wrong])
            yield f"Without noise, Fmsy gives {ratio:.2f} times MSY in {wrong.mean():.0%} of draws."

    def finite(self) -> Iterator[str]:
        """Every number of the advice is finite."""
        numbers, summary = self.result.facts | self.points, self.result.groups["summary"]
        wrong = [name for name, x in numbers.items() if isinstance(x, float) and not math.isfinite(x)]
        options = self.options.drop_vars("tac_change")  # there is none after a last catch of 0
        wrong += [f"the options' {name}" for name, x in options.items() if not np.isfinite(x).all()]
        wrong += ["the advised rule's metrics"] * bool(
            summary["failed"].sel(variant=self.result.advised.name).any()
        )
        if wrong:
            yield f"These are not finite numbers: {', '.join(wrong).replace('_', ' ')}."

    def bounds(self) -> Iterator[str]:
        """No bound of a search stands as an estimate."""
        advised = self.result.advised.name
        rates = {name.capitalize(): self.points.get(name) for name in ("fmsy", "fp05")}
        rates["The advised rule's F"] = self.rule_set.tuned.get(advised, {}).get("f")
        for name, f in rates.items():
            if f is not None and f >= (1 - CLOSE) * self.ceiling:
                yield f"{name} is {f:.3g}, which is the highest F that is tried, and not an estimate."

    def in_reach(self) -> Iterator[str]:
        """The fleet can take the advised catch. Options that it cannot take are marked in their table."""
        chance = float(self.options["p_not_taken"].sel(option=option_label(self.result.advised.name)))
        if chance > 0.5:
            yield f"The fleet cannot take the advised TAC in {chance:.0%} of draws."

    def simple_rules(self) -> Iterator[str]:
        """No simple rule that meets the same limits does clearly better than the default advice."""
        found = self.result.groups.get("rivals", xr.Dataset()).attrs
        is_default = self.result.advised.name == self.rule_set.names[PRECAUTIONARY]
        if is_default and found.get("highest_ratio", 1) < GOOD_ENOUGH:
            yield f"It gains {found['ratio']:.0%} of what a {found['best']} does within the same limits."

    def words(self) -> Iterator[str]:
        """The TAC follows from the values that the rule's sentence states."""
        facts, models, names = self.result.facts, self.rule_set.models, self.rule_set.names
        tac, today, advised = facts["advice_tac"], models.today, self.result.advised.name
        stated, exact = {}, True
        if advised == names[PRECAUTIONARY]:
            rule, last, exact = (
                json.loads(facts["precaution"])["stock"],
                models.judged.history["last_tac"],
                False,
            )
            width = rule["full"] - rule["closure"]
            f = rule["f"] * (np.clip((today.ssb - rule["closure"]) / width, 0, 1) if width else 1.0)
            stated["F"] = float(
                today.catch_at(min(f, rule["highest_f"] * today.ssb / rule.get("trigger", 1e-300)))
            )
            size = max(today.ssb / rule.get("bmsy", np.inf), 1)
            stated["rises"] = max(last, min(last + size * rule["rise"], size * rule["msy"]))
            chance, limit = facts["advice_p_overfishing"], models.settings.overfishing_limit
            if chance > limit + CLOSE:
                yield f"The rule allows a {limit:.0%} chance of overfishing, and its TAC has {chance:.0%}."
        elif advised in (names[ICES], names.get("tuned")) and (rule := self.rule_set.tuned.get(advised)):
            f = rule.get("f", rule.get("fmsy", 0.0)) * min(1.0, today.ssb / rule["trigger"])
            stated["F"] = float(today.catch_at(f))
            exact = "f" in rule and today.forecast(f)[1].item() >= rule.get("limit", 0.0)
        for name, allowed in stated.items():
            if _differ(tac, allowed, 1e-6) and (exact or tac > allowed):
                yield f"What the rule says of {name} gives {_text(allowed)}, and the TAC is {_text(tac)}."


_CHECKS: dict[str, Callable[[_Audit], Iterator[str]]] = {
    "finite numbers": _Audit.finite,
    "the catch at F": _Audit.catch_at_f,
    "one catch for one F": _Audit.one_catch,
    "the first TAC": _Audit.first_tac,
    "a closure": _Audit.closure,
    "the order of the options": _Audit.order,
    "MSY": _Audit.msy,
    "search bounds": _Audit.bounds,
    "a catch within reach": _Audit.in_reach,
    "simple rules": _Audit.simple_rules,
    "the rule in words": _Audit.words,
}


def audit(result: Evaluation, rule_set: RuleSet) -> list[Check]:
    """One check that passes, or one that fails for each fault."""
    numbers, failed = _Audit(result, rule_set), []
    for name, check in _CHECKS.items():
        try:
            with np.errstate(all="ignore"):
                faults = list(check(numbers))
        except Exception as error:  # the results are still saved, and say that they are in doubt
            faults = [f"The check on {name} could not be made ({type(error).__name__}: {error})."]
        if faults:
            finding = f"The advice fails its audit. {' '.join(faults)}"
            failed.append(Check(f"Audit: {name}", "fail", finding, REMEDY, "caution", AUDIT))
        if not math.isfinite(result.facts["advice_tac"]):
            break  # the other checks would only repeat that there is no TAC
    passed = Check("Audit", "pass", f"The advice passes its audit of {', '.join(_CHECKS)}.", section=AUDIT)
    return failed or [passed]
