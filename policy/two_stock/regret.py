"""What uncertainty costs with two stocks: the Bayes rule beside other strategies and perfect information."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.models.two_stock import ROLES
from gadus.policy.compute import parallel
from gadus.policy.mse.assessment import Today
from gadus.policy.mse.draws import FEWEST_DRAWS, Positions, evenly_spaced, positions, repeated
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.metrics import STOCK, independent
from gadus.policy.mse.models import for_tuning
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.rule_comparison import regret
from gadus.policy.mse.tuning import RiskLimit
from gadus.policy.rules.forms import closed
from gadus.policy.rules.rule import BAYES, CLOSED, PERFECT, Variants
from gadus.policy.two_stock.bayes import Rules, best_pair, find_rules, strategy
from gadus.policy.two_stock.settings import TwoStockBayes, TwoStockEvaluation
from gadus.policy.two_stock.strategies import Surface
from gadus.policy.two_stock.system import PairSystem
from gadus.policy.uncertainty.question import Draws, Question

OTHER_STOCK = [0.5, 1.0, 2.0]
"""The sizes of the other stock at which a rule is tabled, as multiples of today's estimate."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The fitted biomass model, in which the Bayes rule is found and regret is measured."""

    system: PairSystem
    solved: xr.Dataset
    """Some draws' own value and rules, in annual steps, over (draw, prey, predator). `draw` is a position."""
    search: TwoStockBayes
    settings: TwoStockEvaluation
    seed: int

    @cached_property
    def _all_draws(self) -> OperatingModel:
        return self.system.all_draws(for_tuning(self.settings), self.seed)

    @property
    def _today(self) -> Today:
        return self._all_draws.today

    def _tuning(self, value: Surface) -> Draws:
        """Even draws that were not solved, since the odd and the solved ones judge the rules."""
        even = np.arange(0, len(self.system), 2)
        unsolved = np.setdiff1d(even, self.solved["draw"].values)
        pool = unsolved if 2 * len(unsolved) >= len(even) else even
        chosen, noise = pool[evenly_spaced(len(pool), FEWEST_DRAWS)], Noise(self.seed, "tuning")
        options = {"value": value, "at_median_scale": True, "today": self._today}
        return Draws(self.system, chosen, for_tuning(self.settings), noise, options)

    def bayes_rules(self, plug_in: Rules, value: Surface, progress: Progress = silent) -> dict[str, Rules]:
        """The Bayes rule, and any other version of it, by label. `value` is that of the plug-in solution."""
        model = self._tuning(value).model
        # The room for risk is measured on all the draws, as a thousand would make it hang on the seed.
        risk = RiskLimit.fair(self._all_draws, self.settings.risk_limit).for_tuning(model)
        free, capped = find_rules(model, plug_in, self.search, risk, progress)
        if capped is None:
            return {BAYES: free}
        if self.search.cap_risk:
            return {BAYES: capped, "bayes, no cap": free}
        return {BAYES: free, "bayes, capped": capped}

    @cached_property
    def _simulated(self) -> Positions:
        """For each simulation, its place among the solved draws."""
        return repeated(self.solved.sizes["draw"], self.settings.draws or 2 * FEWEST_DRAWS)

    def _surface(self, name: str) -> Surface:
        tables = self.solved[name].transpose("draw", *ROLES).values.astype(float)
        return Surface(self.solved["prey"].values, self.solved["predator"].values, tables, self._simulated)

    @property
    def _own_rules(self) -> Variants:
        return strategy({role: self._surface(f"{role}_harvest") for role in ROLES}, PERFECT)

    def question(self, plug_in: Rules, value: Surface, versions: Mapping[str, Rules]) -> Question:
        """`versions` are those of `bayes_rules`."""
        tuning = self._tuning(value)
        judged = replace(tuning, positions=positions(len(self.system), 1, None), noise=Noise(self.seed))
        own_values = {"value": self._surface("value"), "today": self._today}
        return Question(
            tuning=tuning,
            judged=judged,
            solved=replace(judged, positions=self.solved["draw"].values[self._simulated], options=own_values),
            own_rules=self._own_rules,
            optimum=strategy(versions.get("bayes, no cap", versions[BAYES])),
            search=lambda model: strategy(best_pair(model, plug_in, self.search)[1]),
        )

    @parallel.here()
    def regret(self, strategies: Sequence[Variants]) -> xr.Dataset:
        """A closure and the strategies, one of which is the Bayes rule, in the draws that were solved."""
        chosen = self.solved["draw"].values[self._simulated]
        options: dict[str, Any] = {"value": self._surface("value"), "today": self._today, "money": False}
        model, informed = (
            self.system.model_of(chosen, self.settings, Noise(self.seed), perfect=perfect, **options)
            for perfect in (False, True)
        )
        cubes = simulate(model, strategies, paths=False), simulate(informed, [self._own_rules], paths=False)
        risk = RiskLimit.fair(model, self.settings.risk_limit)
        table = regret(model, {CLOSED: closed}, xr.concat(cubes, "rule"), risk, independent(chosen))
        return table.assign_attrs(
            draws=self.solved.sizes["draw"], objective=self.system.setting.formulas.objective
        )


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
