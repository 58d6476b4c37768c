"""The built-in rules of a stock by age, in words."""

from collections.abc import Callable
from typing import Any

from gadus.pipeline.form_words import LEAVES_BLIM, Terms
from gadus.pipeline.rule_words import Rules
from gadus.policy.age_structured.settings import TUNED
from gadus.policy.rules.rule import ICES


class AgeStructuredRules(Rules):
    @property
    def terms(self) -> Terms:
        return Terms(self.facts["unit"], "fishable stock", "spawning stock")

    def _sliding(self, usual: str) -> str:
        terms, found = self.terms, self.tuned[self.name_of(usual)]
        return (
            f"fish at F = {terms.plain(found['f'])}, less in proportion when the spawning stock is below "
            f"{terms.amount(found['trigger'])}"
        )

    def ices(self, percentile: Any = None) -> str:
        catch = "the median" if percentile is None else f"percentile {self.terms.plain(percentile)} of the"
        text = f"{self._sliding(ICES)} (Btrigger), and take {catch} catch at that rate"
        limit = self.tuned[self.name_of(ICES)].get("limit")
        return text + (LEAVES_BLIM.format(limit=f"{self.terms.amount(limit)} (Blim)") if limit else "")

    def built_in(self) -> dict[str, Callable[..., str]]:
        tuned = "; both values are tuned to the objective, within the limit on risk"
        return super().built_in() | {TUNED: lambda: self._sliding(TUNED) + tuned}
