"""Every rule of an evaluation in one sentence, from what evaluation.nc holds."""

import json
import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gadus.pipeline.form_words import HARVEST_RATE, Terms, form_in_words, limits_in_words
from gadus.policy.mse.fallback import LARGEST_CHANGE
from gadus.policy.rules.forms import ICES_LIMIT, ICES_PERCENTILE, ICES_TRIGGER
from gadus.policy.rules.rule import BAYES, CLOSED, ICES, OPTIMUM, PLUG_IN, PRECAUTIONARY, STATUS_QUO
from gadus.reports.numbers import capital, listed, rate

_NOT_PARAMETERS = ("name", "form", "tune", "tune_to", "prey")


def rounded(value: float) -> float:
    """A value that was estimated or tuned, to the digits that are worth stating."""
    return float(f"{value:.3g}")


@dataclass(frozen=True)
class Rules:
    """The clauses that all kinds of study share. A kind's subclass changes those that differ."""

    evaluation: xr.DataTree

    @cached_property
    def facts(self) -> Mapping[Any, Any]:
        return self.evaluation.attrs

    @cached_property
    def study(self) -> dict[str, Any]:
        return tomllib.loads(self.facts["study"])

    @cached_property
    def tuned(self) -> dict[str, dict[str, float]]:
        found = json.loads(self.facts["tuned"])
        return {rule: {key: rounded(x) for key, x in values.items()} for rule, values in found.items()}

    @property
    def terms(self) -> Terms:
        return Terms(self.facts["unit"], fishing=HARVEST_RATE)

    @property
    def catch_now(self) -> str:
        return self.terms.amount(rounded(self.facts.get("interim_catch", self.facts["last_catch"])))

    def name_of(self, usual: str) -> str:
        return json.loads(self.facts["built_in"]).get(usual, usual)

    def goal(self, discount: Any = None) -> str:
        """What the optimal rules maximise."""
        policy = self.study["policy"]
        objective = str(policy.get("objective", "objective")).replace("-", " ")
        objective = "profit plus consumers' surplus" if objective == "surplus" else objective
        steady = ", with a preference for steady values" if policy.get("sigma") else ""
        rates = np.ravel(policy["discount"])[:1] if discount is None else np.ravel(discount)
        return f"long-term {objective} (at a discount rate of {listed([*map(rate, rates)], 'or')}{steady})"

    def ices(self, percentile: Any = ICES_PERCENTILE) -> str:
        if found := self.tuned.get(self.name_of(ICES)):
            return form_in_words(ICES, found | {"percentile": percentile}, self.terms)
        return (
            f"fish at Fmsy, less in proportion when the {self.terms.spawning} is below {ICES_TRIGGER:.0%} of "
            f"Bmsy and not at all below {ICES_LIMIT:.0%}, and take percentile {self.terms.plain(percentile)} "
            "of the catch at that rate"
        )

    def plug_in(self, discount: Any = None) -> str:
        return f"take the catch that would maximise {self.goal(discount)} if the median estimates were true"

    def optimum(self) -> str:
        return f"take the catch that maximises {self.goal()}, on average over the uncertainty"

    def bayes(self) -> str:
        search = self.study.get("bayes", {})
        worst = (
            f" in the worst {self.terms.share(tail)} of cases" if (tail := search.get("tail", 1)) < 1 else ""
        )
        within = f", with the risk of a stock below Blim held to {self.terms.share(self.facts['risk_limit'])}"
        return self.optimum() + worst + within * search.get("cap_risk", True)

    def limits(self, terms: Terms, stock: str = "stock") -> str:
        """What the precautionary rule holds a TAC to."""
        settings = self.study["evaluation"]
        chance = f"the chance of overfishing is {terms.share(settings['overfishing_limit'])}"
        found = json.loads(self.facts["precaution"])[stock]
        f, closure, full, rise, msy = (rounded(found[key]) for key in ("f", "closure", "full", "rise", "msy"))
        if math.isinf(closure) or f == 0:
            return "nothing at all, as no catch meets the limit on risk"
        text = f"no more than the catch at {terms.fishing} {terms.plain(f)}"
        text += f" (where {chance})" if stock == "stock" and f == rounded(found["highest_f"]) else ""
        if full > 0:
            text += (
                f"; lower that rate to 0 as the {terms.spawning} falls from {terms.amount(full)} to "
                f"{terms.amount(closure)}"
            )
        rises = f"up to that level and by at most {terms.amount(rise)} a year"
        if "trigger" in found:
            text += f"; keep it under ICES's sliding rule below {terms.amount(found['trigger'])}"
        if "bmsy" in found:
            rises += (
                f"; both amounts grow in proportion to a {terms.spawning} above "
                f"{terms.amount(rounded(found['bmsy']))}"
            )
        return f"{text}; and raise the TAC only while it is below {terms.amount(msy)}, {rises}"

    def wanted(self, optimum: str) -> str:
        """How the precautionary rule goes from the `optimum` to its limits."""
        weight = round(json.loads(self.facts["precaution"])["stock"]["weight"], 2)
        if weight == 0:
            return f"{optimum}, but"
        if weight == 1:
            return f"all that the following allows, which was tuned to {self.goal()}:"
        return f"{optimum}, raised {weight:.0%} of the way to the following cap, which is"

    def precautionary(self) -> str:
        return f"take {self.wanted(f'the catch that maximises {self.goal()}')} {self.limits(self.terms)}"

    def status_quo(self) -> str:
        return f"take {self.catch_now} every year, as in {self.facts['advice_year'] - 1}"

    def built_in(self) -> dict[str, Callable[..., str]]:
        """By the rules' usual names. Each takes the keys that a study's own rule can give that form."""
        return {
            CLOSED: lambda: "take no catch",
            STATUS_QUO: self.status_quo,
            ICES: self.ices,
            PLUG_IN: self.plug_in,
            BAYES: self.bayes,
            OPTIMUM: self.optimum,
            PRECAUTIONARY: self.precautionary,
        }

    def of_built_in(self, usual: str, **keys: Any) -> str:
        """An evaluation's attribute `clauses` can have its own words for a built-in rule."""
        return json.loads(self.facts.get("clauses", "{}")).get(usual) or self.built_in()[usual](**keys)

    def whole(self, usual: str) -> str:
        """All that a built-in rule does."""
        return self.of_built_in(usual)

    def own(self, rule: Mapping[str, Any], terms: Terms) -> str:
        """One of the study's `[[rules]]`."""
        values = {key: value for key, value in rule.items() if key not in _NOT_PARAMETERS}
        form, tuned = rule["form"], self.tuned.get(rule["name"], {}) if rule.get("tune") else {}
        filled = json.loads(self.facts.get("filled", "{}")).get(rule["name"], {})
        values |= tuned | {key: rounded(value) for key, value in filled.items()}
        if form in self.built_in() and "fmsy" not in values:
            text = self.of_built_in(form, **{k: values[k] for k in ("percentile", "discount") if k in values})
        else:
            text = form_in_words(form, values, terms)
        limits = limits_in_words(form, values, terms, terms.stock * self.facts.get("suspends_on_stock", 0))
        text += f"; then {listed(limits)}" if limits else ""
        names = listed([name.replace("_", " ") for name in tuned])
        return text + f" (found by tuning: {names})" * bool(tuned)

    def stated(self, rule: Mapping[str, Any]) -> str:
        return self.own(rule, self.terms)

    def fallback(self) -> str:
        counted = self.facts.get("trend_counts", "years")
        index = (
            f"times the trend in the index (its last two {counted} over the three before, within "
            f"±{LARGEST_CHANGE:.0%}), and less if the index is near its lowest"
        )
        how = index if self.facts["advice_rule"].startswith("index") else f"less {LARGEST_CHANGE:.0%}"
        cut = "; then cut that to what ICES's rule gives on the rejected fit" * self.facts.get(
            "fallback_cut", 0
        )
        base = "the last TAC" if "last_tac" in self.facts else "the mean of the last three catches"
        held = ", within a limit on the rise from last year" * self.facts.get("fallback_held", 0)
        return f"as the fit cannot be used, take {base} {how}{held}{cut}"

    def in_words(self) -> dict[str, str]:
        """A sentence for each rule, by its name and in the order of the results."""
        own = {rule["name"]: rule for rule in self.study.get("rules", [])}
        usual = {self.name_of(name): name for name in self.built_in()}

        def clause(name: str) -> str:
            if name in own:
                return self.stated(own[name])
            return self.whole(usual[name]) if name in usual else self.fallback()

        names = dict.fromkeys(map(str, self.evaluation["summary"].dataset["name"].values.ravel()))
        return {name: f"{capital(clause(name))}." for name in names}
