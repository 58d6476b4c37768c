"""The precautionary rule: the best rule that meets the limits on overfishing, on risk and on rises.

    H = catch at F · s,        s = (SSB − closure) / (full − closure), within 0…1
    TAC = min( H − (1 − weight) · max(H − optimum, 0),  last TAC + rise )

H is a hockey stick. With a weight of 0 the rule is the optimal rule, capped by H. With a weight of 1 it is H
itself. `policy.mse.limits` searches for F, `closure`, `full` and the weight together. F is at most the level
at which the chance of overfishing in the advice year is at its limit.

A yearly rise in the TAC is at most a share of MSY, and stops at MSY, because catches above MSY do harm if the
stock is overestimated. Both amounts grow in proportion to a stock that is clearly above Bmsy. A cut can have
any size. Below an agreed Btrigger, F is at most that of ICES's sliding rule.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.policy.mse.loop import steps
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.tuning import last_true
from gadus.policy.rules.forms import constant_f
from gadus.policy.rules.rule import Variants

LEVERS = ("f", "closure", "full", "weight", "most")
"""What a search can change."""


@dataclass(frozen=True, eq=False)
class Precautionary:
    optimum: Variants
    f: float
    highest_f: float
    max_rise: float
    msy: float
    closure: float = 0.0
    full: float = 0.0
    weight: float = 0.0
    most: float = np.inf
    """A cap on the TAC, which makes the rule a constant catch."""
    large: float = np.inf
    """The stock above which the limits on rises grow with it."""
    trigger: float = 0.0
    at_risk: bool = False
    """Whether the limit on risk is a reason for F to be below `highest_f`."""
    error: float = 0.0
    """If that limit binds, the share by which the Monte Carlo error of the risk could change F."""

    def bounds(self, seen: dict[str, Any], levers: dict[str, Value]) -> dict[str, Value]:
        """The hockey stick, the TAC that is wanted, and the most that a rise allows."""
        f, closure, full, weight, most = (levers.get(name, getattr(self, name)) for name in LEVERS)
        last, ssb, msy = seen["last_tac"], seen["ssb"], self.msy * seen.get("msy_factor", 1.0)
        share = np.clip((ssb - closure) / np.maximum(full - closure, 1e-12 * self.msy + 1e-300), 0, 1)
        fishing = np.minimum(f * share, self.highest_f * ssb / self.trigger) if self.trigger else f * share
        wanted = stick = seen["catch_at"](np.maximum(fishing, 0))
        if np.any(weight != 1):
            optimum = np.maximum(self.optimum.function(**self.optimum.inputs(seen)), 0)
            wanted = stick - (1 - weight) * np.maximum(stick - optimum, 0)
        msy = msy * np.maximum(ssb / self.large, 1.0)
        rise = np.maximum(last, np.minimum(last + self.max_rise * msy, msy))
        return {"stick": stick, "wanted": np.minimum(wanted, most), "rise": rise}

    def __call__(
        self,
        all_seen: dict[str, Any],
        *,
        f: Value = None,
        closure: Value = None,
        full: Value = None,
        weight: Value = None,
        most: Value = None,
    ) -> Value:
        given = zip(LEVERS, (f, closure, full, weight, most), strict=True)
        bounds = self.bounds(all_seen, {name: value for name, value in given if value is not None})
        return np.minimum(bounds["wanted"], bounds["rise"])

    def held_by(self, model: OperatingModel) -> str:
        """What sets the first TAC: "optimum", "overfishing", "risk" or "rise"."""
        seen = seen_today(model)
        stick, wanted, rise = (float(np.median(tac)) for tac in self.bounds(seen, {}).values())
        if min(wanted, rise) >= (1 - 1e-3) * float(np.median(seen["catch_at"](self.highest_f))):
            return "overfishing"
        if rise < wanted:
            return "rise"
        return "risk" if self.at_risk and wanted >= stick else "optimum"


def seen_today(model: OperatingModel) -> dict[str, Any]:
    return model.observe(model.start(1), 0) | dict(model.history)


def overfished(fishing: Any, model: OperatingModel) -> Any:
    """Whether F is above Fmsy by more than rounding."""
    return fishing > model.reference["fmsy"] * (1 + 1e-9)


def highest_f(model: OperatingModel, limit: float) -> float:
    """The F whose catch has this chance of overfishing in the advice year."""

    def holds(f: Array) -> Any:
        record, _ = next(steps(model, Variants("", constant_f, {"f": f}), model.start(len(f))))
        return overfished(record["fishing"], model).mean(axis=-1) <= limit

    highest = min(4 * float(np.quantile(model.reference["fmsy"], 0.99)), model.dynamics.highest_fishing)
    return last_true(holds, 0.0, highest, points=7, rounds=7)
