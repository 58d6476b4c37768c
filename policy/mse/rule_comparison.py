"""The Bayes rule beside simpler rules: their TACs, their regret, and the cost of the risk limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.checks import Check
from gadus.core.forms import Formula
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse import bayes
from gadus.policy.mse.incomes import gains
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.settings import BayesSettings
from gadus.policy.mse.tuning import RiskLimit, tune
from gadus.policy.rules.rule import BAYES, OPTIMUM, PERFECT, PLUG_IN, PRECAUTIONARY, TableRule, Variants
from gadus.policy.rules.tables import KnotRule


@dataclass(frozen=True, eq=False)
class FoundRules:
    """The Bayes rule, and the rules that it is compared with."""

    cap_risk: bool
    """Whether the study holds its Bayes rule to the risk limit."""
    free: KnotRule
    """The Bayes rule with no limit on risk."""
    capped: KnotRule | None
    """The Bayes rule within the limit, if `free` is over it."""
    line: KnotRule
    """The best straight line."""
    plug_in: TableRule
    scaled_plug_in: TableRule | None
    """The plug-in rule with its TACs scaled down to the limit, if it is over the limit."""

    @property
    def bayes(self) -> KnotRule:
        return self.capped if self.cap_risk and self.capped is not None else self.free

    @property
    def labels(self) -> tuple[str, str]:
        """The labels of `free` and of `capped` in the table of regret."""
        return ("bayes, no cap", BAYES) if self.cap_risk else (BAYES, "bayes, capped")

    def compared(self, precautionary: Formula) -> dict[str, Formula]:
        """The rules in the table of regret, by their labels."""
        rules: dict[str, Formula] = {PLUG_IN: self.plug_in}
        if self.capped is not None:
            rules |= {self.labels[0]: self.free} if self.cap_risk else {self.labels[1]: self.capped}
        if self.scaled_plug_in is not None:
            rules["plug-in, scaled to the cap"] = self.scaled_plug_in
        return rules | {BAYES: self.bayes, "straight line": self.line, PRECAUTIONARY: precautionary}


@parallel.here()
def find_rules(
    models: OperatingModels,
    plug_in: TableRule,
    search: BayesSettings,
    *,
    top: float,
    stock: str = "biomass",
    progress: Progress = silent,
) -> FoundRules:
    """The knots reach to the estimate `top`. `stock` is the record that a rule sees an estimate of."""
    tuning, risk, task = models.tuning, models.tuning_risk, "Tuning the Bayes rule"
    progress(task, 0)
    start = bayes.through(plug_in, top, search.knots)
    free = bayes.optimise(tuning, start, tail=search.tail)
    progress(task, 0.4)
    excess = risk.excess(simulate(tuning, [Variants("a", free), Variants("b", plug_in)], paths=False)).values
    capped = bayes.optimise(tuning, free, tail=search.tail, risk=risk) if excess[0] > 0 else None
    scaled = None
    if excess[1] > 0:
        size = tune(tuning, Variants("", partial(_times, plug_in)), {"size": (0, 1)}, risk).values["size"][0]
        scaled = TableRule(plug_in.estimates, size * plug_in.tacs)
    progress(task, 0.8)
    best = capped if search.cap_risk and capped is not None else free
    visited = simulate(tuning, [Variants("", best)])[stock].values
    line = bayes.optimise(
        tuning, bayes.straightened(best, visited), tail=search.tail, risk=risk if search.cap_risk else None
    )
    progress(task, 1)
    return FoundRules(search.cap_risk, free, capped, line, plug_in, scaled)


def _times(rule: TableRule, biomass: Array, size: Array) -> Array:
    return size * rule(biomass)


def regret(
    model: OperatingModel,
    rules: Mapping[str, Formula],
    bound: xr.Dataset,
    risk: RiskLimit,
    groups: NDArray[np.int64],
) -> xr.Dataset:
    """Each rule's income against the Bayes rule's, and against `bound`, that with perfect information.

    `groups` is equal for simulations that repeat one posterior draw.
    """
    cube = simulate(model, [Variants(*item) for item in rules.items()], paths=False)
    cube = xr.concat([cube, bound], "rule")
    objectives = dict(zip(cube.rule.values.tolist(), cube.objective.values, strict=True))
    table, against_bound = (
        gains(model, objectives, over=objectives[name], dim="policy", groups=groups)
        for name in (BAYES, PERFECT)
    )
    return table.assign(
        gain=table.gain.assign_attrs(long_name="Income against the Bayes rule's"),
        regret=(0 - against_bound.gain).assign_attrs(
            table.gain.attrs, long_name="Income lost against perfect information"
        ),
        regret_error=against_bound.gain_error,
        prob3=("policy", risk.prob3(cube).values, {"long_name": "Prob3", "units": "1"}),
    ).assign_attrs(limit=risk.limit)


def rule_table(found: FoundRules, others: Mapping[str, Callable[[Array], Array]], today: float) -> xr.Dataset:
    """Each rule's TAC by the estimate of the stock, as a table for a manager. `today` is one of its rows.

    `others` has further rules by name, each as a function of the estimates.
    """
    best, line = found.bayes, found.line
    x = np.union1d(np.linspace(0, max(best.top, today), 10 * (len(best.tacs) - 1) + 1), today)
    tacs = {
        "bayes": best.at(x),
        "straight_line": line.at(x),
        "plug_in": found.plug_in(x),
        OPTIMUM: found.free.at(x),
    } | {name: np.maximum(rule(x), 0) for name, rule in others.items()}
    if found.capped is not None and not found.cap_risk:
        tacs["capped"] = found.capped.at(x)
    table = xr.Dataset(
        {
            name: ("estimate", tac, {"long_name": f"TAC under the rule {name}", "units": STOCK})
            for name, tac in tacs.items()
        },
        {"estimate": ("estimate", x, {"long_name": "Estimate of the stock", "units": STOCK})},
    )
    return table.assign_attrs(line_a=line.tacs[0], line_b=(line.tacs[1] - line.tacs[0]) / line.top)


def cost_of_the_cap(regrets: xr.Dataset, found: FoundRules, today: float) -> Check:
    """For a Bayes rule that would be over the risk limit without the cap."""
    assert found.capped is not None
    free, capped = (regrets.sel(policy=label) for label in found.labels)
    tacs = [float(f"{rule.at(np.array([today]))[0]:.3g}") for rule in (found.free, found.capped)]
    share = max(float(free.income - capped.income), 0) / abs(float(free.income) or 1.0)
    finding = (
        f"Held to the risk limit, the Bayes rule gives a TAC of {tacs[1]:,.10g} at a risk of "
        f"{float(capped.prob3):.1%}; left free, {tacs[0]:,.10g} at {float(free.prob3):.1%}. "
        f"The limit costs {share:.0%} of its value."
    )
    matters = share > 0.05 if found.cap_risk else free.prob3 > regrets.attrs["limit"]
    if found.cap_risk and tacs[1] < 0.8 * tacs[0]:
        matters, finding = True, f"{finding} A TAC held down this far can move with the seed."
    remedy = "[bayes] cap_risk chooses which gives the advice. Try a second seed, or more [fit] draws."
    return Check("Cost of the risk limit", "warn" if matters else "pass", finding, remedy)
