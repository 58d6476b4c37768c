"""The strategies for two stocks, in words."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from gadus.pipeline.form_words import HARVEST_RATE, Terms
from gadus.pipeline.rule_words import Rules
from gadus.policy.rules.forms import ICES_PERCENTILE, ICES_TRIGGER
from gadus.policy.rules.rule import CLOSED, ICES, PRECAUTIONARY, STATUS_QUO
from gadus.policy.two_stock.settings import GUARDED


class TwoStockRules(Rules):
    @property
    def _names(self) -> tuple[str, str]:
        return self.facts["predator_name"], self.facts["prey_name"]

    @property
    def terms(self) -> Terms:
        by_age = self.facts["world"] == "test bed"
        return Terms(self.facts["unit"], spawning="spawning stock") if by_age else super().terms

    @property
    def _prey_terms(self) -> Terms:
        return Terms(self.facts["unit"], spawning=self.terms.spawning, fishing=HARVEST_RATE)

    def _solved(self, discount: float | None = None, *, ridge: bool = True) -> str:
        predator, prey = self._names
        text = (
            f"take the catches of {predator} and {prey} that would together maximise {self.goal(discount)} "
            "if the median estimates were true"
        )
        return text if ridge else f"{text}, but never fish {prey} out when it is low"

    def optimum(self) -> str:
        return self._solved()

    def bayes(self) -> str:
        predator, prey = self._names
        limit = self.terms.share(self.facts["risk_limit"])
        within = f", with the risk of {predator} below Blim held to {limit} in the biomass model"
        text = (
            f"take the catches of {predator} and {prey} that together maximise {self.goal()}, on average "
            "over the uncertainty"
        )
        return text + within * self.study.get("bayes", {}).get("cap_risk", True)

    def ices(self, percentile: Any = ICES_PERCENTILE) -> str:
        predator = self._names[0]
        if self.name_of(ICES) in self.tuned:
            return f"for {predator}, {super().ices(percentile)}"
        return (
            f"fish {predator} at Fmsy, less in proportion when its {self.terms.spawning} is below "
            f"{ICES_TRIGGER:.0%} of Bmsy and not at all below Blim, and take percentile "
            f"{self.terms.plain(percentile)} of the catch at that rate"
        )

    def status_quo(self) -> str:
        return f"take the last catch of {self._names[0]}, {self.catch_now}, every year"

    def precautionary(self) -> str:
        wanted = self.wanted(f"its part of the catches that together maximise {self.goal()}")
        return f"of {self._names[0]} take {wanted} {self.limits(self.terms)}"

    def _guarded(self) -> str:
        trigger = self.terms.amount(self.tuned[self.name_of(GUARDED)]["trigger"])
        return (
            f"{self._solved(ridge=False)}, and close the fishery for {self._names[0]} while its "
            f"{self.terms.spawning} is below {trigger}"
        )

    def built_in(self) -> dict[str, Callable[..., str]]:
        clauses = super().built_in() | {
            CLOSED: lambda: "take no catch of either stock",
            GUARDED: self._guarded,
        }
        for number, discount in enumerate(self.study["policy"]["discount"], start=1):
            clauses[f"plug-in-{number}"] = partial(self._solved, discount)
            clauses[f"no-ridge-{number}"] = partial(self._solved, discount, ridge=False)
        return clauses

    def whole(self, usual: str) -> str:
        """With what the rule does to the prey, where the clause is about the predator alone."""
        prey = self._names[1]
        if usual == PRECAUTIONARY:
            limits = self.limits(self._prey_terms, "prey")
            further = f"of {prey} take its part of those optimal catches, but {limits}"
        else:
            further = {ICES: f"take no {prey}", STATUS_QUO: f"take the last catch of {prey} too"}.get(
                usual, ""
            )
        return "; ".join(filter(None, (self.of_built_in(usual), further)))

    def stated(self, rule: Mapping[str, Any]) -> str:
        predator, prey = self._names
        if "prey" not in rule:
            return f"for {predator}, {self.own(rule, self.terms)}; take no {prey}"
        terms = self._prey_terms
        if rule["prey"]["form"] == "escapement":  # what escapes is what is left to spawn
            terms = Terms(terms.unit, stock=terms.spawning)
        return f"for {predator}, {self.own(rule, self.terms)}; for {prey}, {self.own(rule['prey'], terms)}"
