"""The precautionary rule: the optimal rule of any kind of study, with limits on overfishing, risk and rises.

    TAC = min( optimum,  catch at F · s,  last TAC + rise )        s = (SSB − closure) / closure, within 0…1

F is set so that the chance of overfishing in the advice year is at its limit. `closure` is the lowest stock
that keeps the risk within its limit: the fishery is closed below it, and F rises to its full value at
twice that stock.

A yearly rise in the TAC is at most a share of MSY, and stops at MSY, because catches above MSY do harm if the
stock is overestimated. A cut can have any size. Where the stock's scale is well known, MSY here is
multiplied by SSB/Bmsy if that is above 1. Below an agreed Btrigger, F is at most that of ICES's sliding rule.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadus.core.forms import Value
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import simulate, steps
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.mse.tuning import RiskLimit, last_true
from gadus.policy.rules.forms import constant_f
from gadus.policy.rules.rule import PRECAUTIONARY, Variants

CLOSURES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.4, 2.0, 3.0, 5.0, np.inf])
"""The first closures to try, as shares of Bmsy."""


@dataclass(frozen=True, eq=False)
class Precautionary:
    optimum: Variants
    f: float
    max_rise: float
    msy: float
    closure: float = 0.0
    bmsy: float = np.inf
    """The stock above which the limits on rises grow with it."""
    trigger: float = 0.0

    def bounds(self, seen: dict[str, Any], closure: Value) -> dict[str, Value]:
        """The TAC that each requirement allows."""
        last, ssb, msy = seen["last_tac"], seen["ssb"], self.msy * seen.get("msy_factor", 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(closure > 0, np.clip(ssb / closure - 1, 0, 1), 1.0)
        share = np.minimum(share, ssb / self.trigger) if self.trigger else share
        msy = msy * np.maximum(ssb / self.bmsy, 1.0) if self.bmsy < np.inf else msy
        return {
            "optimum": self.optimum.function(**self.optimum.inputs(seen)),
            "rise": np.maximum(last, np.minimum(last + self.max_rise * msy, msy)),
            "risk": seen["catch_at"](self.f * share),
        }

    def __call__(self, all_seen: dict[str, Any], *, closure: Value = None) -> Value:
        optimum, rise, risk = self.bounds(all_seen, self.closure if closure is None else closure).values()
        return np.minimum(np.minimum(optimum, rise), risk)

    def held_by(self, model: OperatingModel) -> str:
        """What sets the first TAC: "optimum", "overfishing", "risk" or "rise"."""
        seen = _seen_today(model)
        bounds = {"overfishing": seen["catch_at"](self.f)} | self.bounds(seen, np.array(self.closure))
        order = ("overfishing", "risk", "rise", "optimum")  # of equal bounds, the first is named
        return min(order, key=lambda name: max(float(np.median(bounds[name])), 0.0))


def _seen_today(model: OperatingModel) -> dict[str, Any]:
    return model.observe(model.start(1), 0) | dict(model.history)


def overfished(fishing: Any, model: OperatingModel) -> Any:
    """Whether F is above Fmsy by more than rounding."""
    return fishing > model.reference["fmsy"] * (1 + 1e-9)


def _highest_f(model: OperatingModel, limit: float) -> float:
    def holds(f: Array) -> Any:
        record, _ = next(steps(model, Variants("", constant_f, {"f": f}), model.start(len(f))))
        return overfished(record["fishing"], model).mean(axis=-1) <= limit

    highest = min(4 * float(np.quantile(model.reference["fmsy"], 0.99)), model.dynamics.highest_fishing)
    return last_true(holds, 0.0, highest, points=7, rounds=7)


@parallel.here()
def precautionary(
    model: OperatingModel, optimum: Variants, settings: EvaluationSettings, *, sized: bool = False
) -> Variants:
    """Restrict `optimum` by the limits in `settings`. Its rules for other stocks are kept as they are.

    `model` has all the draws, so that the TAC depends little on the seed, and noise of its own. `sized` says
    that the stock's scale is well known.
    """
    msy, bmsy = (float(np.median(model.reference[key])) for key in ("msy", "bmsy"))
    rule = Precautionary(optimum, _highest_f(model, settings.overfishing_limit), settings.max_rise, msy)
    rule = replace(rule, bmsy=bmsy if sized else np.inf, trigger=settings.basis.agreed.get("btrigger", 0.0))
    risk = RiskLimit.with_margin(model, settings.risk_limit)

    def excess(closures: Array) -> Array:
        each = Variants(PRECAUTIONARY, rule, {"closure": closures}, others=optimum.others)
        return risk.excess(simulate(model, [each], paths=False)).values

    # No catch is advised if the risk a year later is over the limit even with the fishery closed. The risk
    # limit does not restrain a catch in such a year, so worse data could otherwise raise the TAC.
    next_year = int(model.years[1])
    over_when_closed = next_year < risk.start or next_year in risk.years_out_of_reach
    lowest = float(np.max(_seen_today(model)["ssb"])) if over_when_closed else 0.0
    closures = np.append(lowest, [level for level in bmsy * CLOSURES if level > lowest])
    over = excess(closures)
    safest = int(np.argmin(over))
    closure = closures[safest]
    if safest and over[safest] == 0 and np.isfinite(closure):
        closure = last_true(
            lambda levels: excess(levels) == 0, closure, closures[safest - 1], points=7, rounds=3
        )
    return Variants(PRECAUTIONARY, replace(rule, closure=float(closure)), others=optimum.others)
