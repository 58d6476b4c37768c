"""The operating model of one stock: x' = (x + g(x) − h) e^ε, from each draw's own last state.

The catch h is the TAC times any overshoot, but at most a share of the smaller of x and x + g(x).
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import steady_mean_length
from gadus.models.economics import certain_income, value_added
from gadus.policy.biomass.assessment import (
    FilterAssessment,
    PerfectAssessment,
    ShortcutAssessment,
    assessment_today,
)
from gadus.policy.biomass.fast.loop import AssessmentErrors, YearlyInputs, sweep
from gadus.policy.biomass.fast.year import earn, fish
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.payoff import YIELD
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.mse.information import logs_where_positive
from gadus.policy.mse.metrics import MONEY, STOCK, Tally
from gadus.policy.rules import tape
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import DrawTable

_LABELS = {
    "biomass": ("Stock at the start of the year", STOCK),
    "catch": ("Catch", STOCK),
    "fishing": ("Harvest rate", "1/year"),
}


@dataclass
class BiomassState:
    biomass: Array
    sums: Array
    estimates: deque[Array]
    memory: Any
    last_biomass: Array
    last_catch: Array | None = None


def past_deviations(fishery: Fishery) -> Array:
    """Each draw's process deviation ε in each past year, over (year, draw)."""
    biomass = fishery.draws["biomass"].transpose("draw", "year").values
    catch = fishery.draws["catch"].transpose(..., "year").values[..., :-1]
    x = biomass[:, :-1]
    return np.log(biomass[:, 1:] / np.maximum(fishery.grown(x) - catch, 0.01 * x)).T


class BiomassModel:
    """One stock under one set of conditions.

    `today` is `assessment_today` of the whole posterior, if `fishery` holds only some of its draws.
    `terminal` values the stock that is left at the end. `deviations` replaces the process noise.
    """

    def __init__(
        self,
        fishery: Fishery,
        settings: BiomassEvaluation,
        noise: Noise,
        *,
        today: Array | None = None,
        terminal: DrawTable | None = None,
        deviations: Array | None = None,
        perfect: bool = False,
    ) -> None:
        self.fishery, self.settings, self._terminal = fishery, settings, terminal
        self.years = int(fishery.draws["year"][-1]) + np.arange(settings.years)
        self.draws = fishery.draws["draw"].values
        self.labels: Mapping[str, tuple[str, str]] = _LABELS
        self.income_unit = STOCK if fishery.objective[0] == "yield" else MONEY
        bmsy, msy = fishery.msy_point
        levels = {"blim": settings.blim * bmsy, "collapse": settings.collapse * bmsy}
        self.reference: Mapping[str, Array] = {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy, **levels}

        today = assessment_today(fishery) if today is None else today
        last_catch = float(fishery.draws["catch"].isel(year=-2).median())
        self.history: Mapping[str, Any] = {
            **dict.fromkeys(("last_tac", "last_catch"), last_catch),
            **dict.fromkeys(("last_biomass", "last_ssb"), today[2]),
        }
        kind = FilterAssessment if settings.manager == "filter" else ShortcutAssessment
        self._assessment = PerfectAssessment() if perfect else kind(fishery, settings, noise, today)
        self._lag = 0 if perfect else settings.lag

        shape = (settings.years, len(fishery))
        self._shocks = np.ascontiguousarray(np.exp(self._noise(noise) if deviations is None else deviations))
        self._overshoots = settings.overshoots(noise, shape)
        self._prices, self._costs = settings.market_shocks(noise, shape)
        self._productivities = settings.productivities(self.years)
        self._weights = np.exp(-fishery.policy.discount[0] * np.arange(settings.years + 1))
        self._K = fishery["K"]
        self._before, self._first = (fishery.draws["biomass"].isel(year=back).values for back in (-2, -1))
        self._money = fishery.demand is not None or fishery.economies.terms.objective != YIELD
        # These compile here, once, before any thread starts.
        _ = fishery.growth.handles, fishery.growth.for_all, fishery.economies

    def _noise(self, noise: Noise) -> Array:
        """Process noise that continues from the draw's last deviation."""
        fishery, shape = self.fishery, (self.settings.years + 1, len(self.fishery))
        sd, rho = fishery["process_sd"], fishery["process_rho"]
        last = past_deviations(fishery)[-1] if rho.any() and fishery.draws.sizes["year"] > 2 else None
        return noise.series("process", "growth", shape, sd=sd, rho=rho, first=last)[1:]

    def start(self, variants: int) -> BiomassState:
        biomass = np.tile(self._first, (variants, 1))
        sums, estimates = np.zeros((3, *biomass.shape)), deque[Array](maxlen=self._lag + 1)
        return BiomassState(biomass, sums, estimates, self._assessment.start(), self._before)

    def observe(self, state: BiomassState, t: int) -> dict[str, Any]:
        state.estimates.append(self._assessment.estimate(state.memory, t, state.biomass, state.last_catch))
        estimate = state.estimates[0]
        return {"biomass": estimate, "ssb": estimate, "catch_at": estimate.__mul__}

    def advance(
        self, state: BiomassState, t: int, tac: Array, others: Mapping[str, Array]
    ) -> dict[str, Array]:
        growth, x, max_rate = self.fishery.growth, state.biomass, self.settings.max_rate
        out = np.empty((3, *x.shape))
        nature = self._productivities[t], max_rate, self._K, self._overshoots[t], self._shocks[t]
        fish((growth.handles, growth.for_all), nature, x, tac, out)
        catch, rate, state.biomass = out
        market = self._money, self._weights[t], self._prices[t], self._costs[t]
        earn(self.fishery.economies, market, x, catch, state.sums)
        state.last_biomass, state.last_catch = x, catch
        return {"biomass": x, "catch": catch, "fishing": rate}

    def sampled(self, state: BiomassState) -> dict[str, Array]:
        return {"abundance": state.biomass}

    def interim_year(self) -> tuple[dict[str, Array], dict[str, Array]] | None:
        if self.settings.interim_catch is None:
            return None
        biomass = self._before[None]
        catch = np.full_like(biomass, self.settings.interim_catch)
        return {"abundance": biomass}, {"catch": catch, "fishing": catch / biomass}

    def mean_length(self, state: BiomassState) -> Array:
        """A biomass model has no lengths. This is the steady state of last year's F, with Fmsy for M."""
        catch = self.history["last_catch"] if state.last_catch is None else state.last_catch
        return steady_mean_length(catch / state.last_biomass / self.reference["fmsy"])

    def can_sweep(self, rule: Variants) -> bool:
        plain = rule.built_in and rule.is_yearly_function_of_the_stock and not rule.others
        return plain and isinstance(self._assessment, ShortcutAssessment)

    def sweep(self, state: BiomassState, rule: Variants, tally: Tally, *, keep: bool) -> dict[str, Array]:
        assert isinstance(self._assessment, ShortcutAssessment)
        growth, past = self.fishery.growth, self.history
        overshoots = self._overshoots if self.settings.overshoot_sd else self._overshoots[:1]
        inputs = YearlyInputs(
            (growth.handles, growth.for_all),
            *(self._productivities, self.settings.max_rate, self._K, overshoots, self._shocks),
            *(self.fishery.economies, self._money, self._weights, self._prices, self._costs),
        )
        seen = self._assessment.today, self._assessment.errors, self._lag
        assessment = AssessmentErrors(*seen, past["last_biomass"], past["last_tac"], past["last_catch"])
        paths, tally.final_biomass = sweep(
            inputs, assessment, tape.record(rule), state.biomass, state.sums, tally.totals, keep=keep
        )
        return paths

    def metrics(self, state: BiomassState) -> dict[str, Array]:
        objective, revenue, cost = state.sums
        if self._terminal is not None:
            objective = objective + self._weights[-1] * self._terminal(state.biomass)
        incomes = {"objective": objective}
        for income in self.fishery.incomes:
            share = {"revenue": 1.0, "profit": 0.0, "value-added": self.fishery.policy.factor_share}[income]
            incomes["pv_" + income.replace("-", "_")] = value_added(revenue, cost, share)
        return incomes

    def steady_income(self, objective: float) -> float:
        discount, terms = self.fishery.policy.discount[0], self.fishery.economies.terms
        years = 1 / -np.expm1(-discount) if discount > 0 else len(self.years)
        return certain_income(objective / years, terms.sigma, terms.floor)

    def knowledge(self) -> dict[str, Array]:
        fishery, (bmsy, msy) = self.fishery, self.fishery.msy_point
        parts = {"growth": [np.log(bmsy), np.log(msy), np.log(fishery["K"]), fishery["process_sd"]]}
        for part in ("demand", "cost"):
            names = (name for name in fishery.parameters if name.startswith(f"{part}_"))
            parts[part] = logs_where_positive(fishery[name] for name in names)
        parts["today's stock"] = [np.log(self._first)]
        return {name: np.column_stack(columns) for name, columns in parts.items() if columns}


def after_interim_year(fishery: Fishery, catch: float, settings: BiomassEvaluation, noise: Noise) -> Fishery:
    """The same draws a year later, with this catch taken."""
    plain = BiomassEvaluation(years=1, max_rate=settings.max_rate)
    model = BiomassModel(fishery, plain, replace(noise, purpose="interim"), perfect=True)
    state = model.start(1)
    model.advance(state, 0, np.full_like(state.biomass, catch), {})
    year = int(model.years[0])
    draws = fishery.draws.reindex(year=[*fishery.draws["year"].values, year + 1])
    draws["biomass"].loc[{"year": year + 1}] = state.biomass[0]
    draws["catch"].loc[{"year": year}] = catch
    return replace(fishery, draws=draws)
