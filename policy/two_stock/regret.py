"""What uncertainty costs with two stocks: the Bayes rule beside other strategies and perfect information."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.models.two_stock import ROLES
from gadus.policy.compute import parallel
from gadus.policy.mse.draws import FEWEST_DRAWS, Positions, evenly_spaced, take
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import STOCK, independent
from gadus.policy.mse.models import TUNING_YEARS
from gadus.policy.mse.rule_comparison import regret
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.rules.forms import closed
from gadus.policy.rules.rule import BAYES, CLOSED, PERFECT, Variants
from gadus.policy.two_stock.bayes import Rules, find_rules, strategy
from gadus.policy.two_stock.biomass_model import ValuedModel
from gadus.policy.two_stock.operating_model import Setting
from gadus.policy.two_stock.settings import TwoStockBayes, TwoStockEvaluation, Variation
from gadus.policy.two_stock.strategies import Surface

OTHER_STOCK = [0.5, 1.0, 2.0]
"""The sizes of the other stock at which a rule is tabled, as multiples of today's estimate."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The fitted biomass model, in which the Bayes rule is found and regret is measured."""

    setting: Setting
    variation: Variation
    solved: xr.Dataset
    """Some draws' own value and rules, in annual steps, over (draw, prey, predator). `draw` is a position."""
    search: TwoStockBayes
    settings: TwoStockEvaluation
    seed: int

    def bayes_rules(self, plug_in: Rules, value: Surface, progress: Progress = silent) -> dict[str, Rules]:
        """The Bayes rule, and any other version of it, by label. `value` is that of the plug-in solution.

        It is tuned on even draws that were not solved, since the odd and the solved ones judge it.
        """
        even = np.arange(0, self.setting.draws.sizes["draw"], 2)
        unsolved = np.setdiff1d(even, self.solved["draw"].values)
        pool = unsolved if 2 * len(unsolved) >= len(even) else even
        draws = take(self.setting.draws, pool[evenly_spaced(len(pool), self.settings.draws or FEWEST_DRAWS)])
        longer = self.settings.model_copy(update={"years": max(self.settings.years, TUNING_YEARS)})
        part, noise = replace(self.setting, draws=draws), Noise(self.seed, "tuning")
        model = ValuedModel(part, self.variation, longer, noise, value=value, at_median_scale=True)
        free, capped = find_rules(model, plug_in, self.search, self.settings.risk_limit, progress)
        if capped is None:
            return {BAYES: free}
        if self.search.cap_risk:
            return {BAYES: capped, "bayes, no cap": free}
        return {BAYES: free, "bayes, capped": capped}

    @cached_property
    def _simulated(self) -> Positions:
        """For each simulation, its place among the solved draws."""
        count = self.solved.sizes["draw"]
        return evenly_spaced(count, count * -(-(self.settings.draws or 2 * FEWEST_DRAWS) // count))

    def _surface(self, name: str) -> Surface:
        tables = self.solved[name].transpose("draw", *ROLES).values.astype(float)
        return Surface(self.solved["prey"].values, self.solved["predator"].values, tables, self._simulated)

    @parallel.here()
    def regret(self, strategies: Sequence[Variants]) -> xr.Dataset:
        """A closure and the strategies, one of which is the Bayes rule, in the draws that were solved."""
        positions = self.solved["draw"].values[self._simulated]
        part, value = replace(self.setting, draws=take(self.setting.draws, positions)), self._surface("value")
        model, informed = (
            ValuedModel(part, self.variation, self.settings, Noise(self.seed), value=value, perfect=perfect)
            for perfect in (False, True)
        )
        own_optimum = strategy({role: self._surface(f"{role}_harvest") for role in ROLES}, PERFECT)
        cubes = simulate(model, strategies, paths=False), simulate(informed, [own_optimum], paths=False)
        risk = RiskLimit.fair(model, self.settings.risk_limit)
        table = regret(model, {CLOSED: closed}, xr.concat(cubes, "rule"), risk, independent(positions))
        return table.assign_attrs(draws=self.solved.sizes["draw"], objective=self.setting.formulas.objective)


def rule_tables(pairs: Mapping[str, Rules], draws: xr.Dataset) -> xr.Dataset:
    """Each stock's TAC by its own estimate, at a few estimates of the other stock, for each named pair."""
    today = [float(draws[f"{role}_start"].median()) for role in ROLES]
    levels = {"long_name": "Estimate of the other stock, over today's", "units": "1"}
    table = xr.Dataset(coords={"strategy": list(pairs), "other_stock": ("other_stock", OTHER_STOCK, levels)})
    for s, role in enumerate(ROLES):
        top = 1.6 * max(today[s], float(draws[f"{role}_mean"].median()))
        own = np.union1d(np.linspace(0, top, 61), today[s])
        both = np.broadcast_arrays(own, today[1 - s] * np.array(OTHER_STOCK)[:, None])
        tacs = [np.maximum(pair[role](*both[:: 1 if role == "prey" else -1]), 0) for pair in pairs.values()]
        along = f"{role}_estimate"
        table.coords[along] = along, own, {"long_name": f"Estimate of the {role}", "units": STOCK}
        about = {"long_name": f"TAC of the {role}", "units": STOCK, "today": today[s]}
        table[f"{role}_tacs"] = ("strategy", "other_stock", along), np.array(tacs), about
    return table
