"""The assessment's parameters and their priors, and which ages share each one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadus.core.errors import InputError
from gadus.core.parameters import Prior
from gadus.estimation.common.priors import ParameterPrior

Given = float | Prior
Slots = NDArray[np.int64]

WIDE = 5.0
"""The sd of the priors on each ln q, and on the first year's ln N and ln F. SAM's are flat."""
WITHIN_SUM = 1.0
"""The prior sd of the difference in ln N between two ages whose first catch was recorded as one sum."""


@dataclass(frozen=True)
class Defaults:
    recruits: str
    recruits_sd: Given
    fishing_sd: Given
    fishing_rho: Given
    survival_sd: Given
    catch_sd: Given
    survey_sd: Given
    survey_rho: Given


_ANY_SD = Prior.lognormal(0.3, 1.0)
DEFAULTS = {
    "gadus": Defaults(
        recruits="curve",
        recruits_sd=Prior.lognormal(0.6, 0.7),
        fishing_sd=Prior.lognormal(0.2, 0.7),
        fishing_rho=Prior(low=0.1, high=0.97),
        survival_sd=Prior.lognormal(0.12, 0.5),
        catch_sd=Prior.lognormal(0.25, 0.5),
        survey_sd=Prior.lognormal(0.35, 0.7),
        survey_rho=Prior(low=-0.2, high=0.85),
    ),
    "sam": Defaults(
        recruits="random-walk",
        recruits_sd=_ANY_SD,
        fishing_sd=_ANY_SD,
        fishing_rho=Prior(low=-0.9, high=0.995),
        survival_sd=_ANY_SD,
        catch_sd=_ANY_SD,
        survey_sd=_ANY_SD,
        survey_rho=0.0,
    ),
}


def unbounded(given: Given, *, correlation: bool = False, positive: bool = True) -> ParameterPrior:
    """The prior, with a fixed value put on the scale that is sampled too."""
    if isinstance(given, Prior):
        return ParameterPrior.correlation(given) if correlation else ParameterPrior.of(given)
    prior = replace(
        ParameterPrior.of(given), link="tanh" if correlation else "log" if positive else "identity"
    )
    return replace(prior, mean=float(prior.unbounded(given)))


@dataclass
class Parameters:
    """All the parameters, as one vector. Its first entry is the constant 0."""

    priors: list[ParameterPrior] = field(default_factory=lambda: [ParameterPrior.of(0.0)])
    slots: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each variable, the place of each of its labels. A scalar has the one label ""."""

    def add(self, name: str, prior: ParameterPrior, label: str = "") -> int:
        self.slots.setdefault(name, {})[label] = len(self.priors)
        self.priors.append(prior)
        return len(self.priors) - 1

    def add_by_age(
        self, name: str, prior: ParameterPrior, ages: Any, groups: Slots, fleet: str = ""
    ) -> Slots:
        """One parameter for each group. It gives each age's place."""
        labels = (age_label(ages[groups == group], fleet) for group in range(groups.max() + 1))
        return np.array([self.add(name, prior, label) for label in labels])[groups]

    @property
    def by_name(self) -> dict[str, ParameterPrior]:
        return {
            f"{name}[{label}]" if label else name: self.priors[slot]
            for name, labels in self.slots.items()
            for label, slot in labels.items()
        }

    def arrays(self) -> Mapping[str, NDArray[Any]]:
        links = np.array([prior.link for prior in self.priors])
        return {
            "prior_mean": np.array([prior.mean for prior in self.priors], dtype=float),
            "prior_root": np.sqrt([prior.precision for prior in self.priors]),
            "is_log": 1.0 * (links == "log"),
            "is_tanh": 1.0 * (links == "tanh"),
        }


def age_label(ages: Sequence[int], fleet: str = "") -> str:
    low, high = min(ages), max(ages)
    span = "" if low < 0 else f"age {low}" if low == high else f"ages {low}-{high}"
    return ", ".join(filter(None, (fleet, span)))


def groups_of(ages: Any, firsts: Sequence[int] | None, default: Sequence[int], key: str) -> Slots:
    """The group of each of `ages`, numbered from 0, from the first age of each group."""
    if firsts is not None and (firsts[0] > ages[0] or firsts[-1] > ages[-1]):
        raise InputError(
            f"{key} takes the first age of each group. It must start at age {ages[0]}, and go no further "
            f"than {ages[-1]}."
        )
    return np.unique(np.searchsorted(firsts or default, ages, side="right"), return_inverse=True)[1]
