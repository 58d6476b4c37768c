"""Rules that a study solves for itself, as tables of the estimate."""

from dataclasses import dataclass, field, replace

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import shared_grid, solve_rules
from gadus.policy.rules.forms import ICES_LIMIT, ICES_PERCENTILE, ICES_TRIGGER, ices_fishing
from gadus.policy.rules.rule import TableRule


@dataclass(frozen=True, eq=False)
class _Family:
    """Tables that depend on one parameter, each worked out when it is first needed."""

    fishery: Fishery
    _tables: dict[float, TableRule] = field(default_factory=dict)

    def _work_out(self, value: float) -> TableRule:
        raise NotImplementedError

    def table(self, value: float) -> TableRule:
        if value not in self._tables:
            self._tables[value] = self._work_out(value)
        return self._tables[value]

    def _apply(self, biomass: Array, values: Value) -> Array:
        values = np.broadcast_to(values, (len(biomass), 1))[:, 0]
        return np.array([self.table(float(value))(row) for value, row in zip(values, biomass, strict=True)])


class PlugInRule(_Family):
    """The optimal annual rule at the best estimate."""

    def __call__(self, biomass: Array, discount: Value = None) -> Array:
        return self._apply(biomass, self.fishery.policy.discount[0] if discount is None else discount)

    def _work_out(self, value: float) -> TableRule:
        best = annual(self.fishery.at_best_estimate(), discount=value)
        grid = shared_grid(best, 500) * 1.2
        harvest = solve_rules(best, grid=grid).harvest.values[0, 0]
        # Far above K the growth curve makes the optimal harvest fall again. The rule does not follow that.
        above = grid > best["K"][0]
        harvest[above] = np.maximum.accumulate(harvest[above])
        return TableRule(np.append(0, grid), np.append(0, harvest))


class IcesRule(_Family):
    """The ICES rule for production models: F from the median B/Bmsy, and a percentile of the catch at it.

    The rule uses the whole posterior. It assumes that each later estimate is as uncertain as today's.
    In the first year this is the percentile over the posterior itself.
    """

    def __call__(self, biomass: Array, percentile: Value = ICES_PERCENTILE) -> Array:
        return self._apply(biomass, percentile)

    def _work_out(self, value: float) -> TableRule:
        bmsy, msy = self.fishery.msy_point
        today = self.fishery.draws["biomass"].isel(year=-1).values
        now = float(np.median(today / bmsy))
        sizes = np.union1d(
            np.linspace(0, 4, 201) ** 2, [now, ICES_LIMIT * (1 - 1e-9), ICES_LIMIT, ICES_TRIGGER]
        )
        at_fmsy = np.percentile(today * msy / bmsy, value) * sizes / now
        share = ices_fishing(sizes, 1.0, ICES_TRIGGER, ICES_LIMIT)
        return TableRule(np.median(today) * sizes / now, share * at_fmsy)


def annual(fishery: Fishery, *, discount: float | None = None) -> Fishery:
    """The problem behind the advice: annual steps, one discount rate, no sweep."""
    policy = fishery.policy
    changes = {
        "time": "annual",
        "discount": [policy.discount[0] if discount is None else discount],
        "sweep": {},
        "noise": policy.noise or policy.time != "annual",
        "max_rate": policy.max_rate if policy.time == "annual" else None,
    }
    return replace(fishery, policy=policy.model_copy(update=changes))
