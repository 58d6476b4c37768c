"""Checks on a study's rules and scenarios, which are made before any work."""

from collections import Counter
from collections.abc import Iterable, Sequence

from gadus.core.errors import InputError, unknown
from gadus.policy.compute import parallel
from gadus.policy.mse import market
from gadus.policy.mse.draws import default_count
from gadus.policy.mse.settings import MAX_CELLS, EvaluationSettings, Scenario
from gadus.policy.rules.rule import Rule, built_in_names

METRICS_PER_PATH = 5
"""An operating model has about so many metrics for each yearly series that it keeps."""


def check_names(
    built_in: Sequence[str], rules: Sequence[Rule], scenarios: Sequence[Scenario], advice: str | None
) -> None:
    """Raise if two of the study's rules or scenarios share a name, or `advice` does not name one rule."""
    names = [*built_in_names(built_in, rules).values(), *(rule.name for rule in rules)]
    _check_distinct("rules", names)
    _check_distinct("scenarios", (scenario.name for scenario in scenarios))
    if advice is not None and advice not in names:
        raise unknown("rule in [evaluation] advice", advice, names)
    if any(rule.name == advice and rule.swept for rule in rules):
        raise InputError("[evaluation] advice must name a rule that has no lists of values.")


def _check_distinct(table: str, names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"[[{table}]]: the name '{repeated[0]}' is taken. Choose another.")


def check_size(
    built_in: Sequence[str],
    rules: Sequence[Rule],
    scenarios: Sequence[Scenario],
    settings: EvaluationSettings,
    *,
    posterior_draws: int,
    paths: int,
    priced: bool,
) -> None:
    """Raise if the results would not fit in memory. `paths` is the number of yearly series that are kept."""
    variants = len(built_in) + sum(rule.count for rule in rules)
    draws = settings.draws or default_count(posterior_draws // 2)
    paths += market.PATHS * priced
    kept_here = settings.paths and parallel.cluster() is None
    cells = variants * (1 + len(scenarios)) * draws * paths * (METRICS_PER_PATH + settings.years * kept_here)
    if cells > MAX_CELLS:
        raise InputError(
            f"[evaluation]: {variants:,} rule variants × {1 + len(scenarios)} scenarios × {draws:,} draws × "
            f"{settings.years} years need {cells * 8e-9:.0f} GB, and the limit is {MAX_CELLS * 8e-9:.0f} GB. "
            "Set paths = false or fewer draws, shorten the lists, or run on a cluster with --scheduler."
        )
    _check_distinct("rules", (label for rule in rules for label in rule.labels))
