"""The operating model of every kind of study: its dynamics, its fleets, and a simulated assessment."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.fleet import Record
from gadus.policy.fleets import Fleets, Valuation
from gadus.policy.mse.assessment import Assessment, ShortcutAssessment, Today
from gadus.policy.mse.draws import MOST_SIMULATIONS, Positions, default_count, every_draw
from gadus.policy.mse.dynamics import Dynamics, Stock
from gadus.policy.mse.market import Market
from gadus.policy.mse.metrics import MONEY, STOCK, independent
from gadus.policy.mse.settings import EvaluationSettings

BELOW_THE_CEILING = 1 - 1e-6
"""Fmsy is at most this share of the highest F, so that a fleet which fishes as hard as it can overfishes."""


class Measures:
    """A kind of study's own metrics, which are summed year by year. This one has none."""

    labels: Mapping[str, tuple[str, str]] = {}

    def add(self, sums: dict[str, Any], t: int, record: Record, last_catch: Array) -> None:
        """`record` has the TACs too."""

    def results(self, sums: dict[str, Any], left: Stock, reference: Mapping[str, Array]) -> dict[str, Array]:
        """`left` is the stock after the last year."""
        return sums


@dataclass
class Simulation:
    """The state of an operating model, for some variants."""

    stock: Any
    estimates: deque[Mapping[str, Stock]]
    """The newest last, and as many earlier ones as the lag needs."""
    last_catch: Array
    values: dict[str, Array]
    """The objective and the present values."""
    assessed: int = -1
    """The last year that has an estimate."""
    memory: dict[str, Any] = field(default_factory=dict)
    sums: dict[str, Any] = field(default_factory=dict)


class OperatingModel:
    """Some draws under one set of conditions. See `policy.mse.loop.Simulator`.

    `today` is that of the whole posterior, if these draws are only some of it. With `perfect`, rules see the
    true stocks. A rule sees each stock that has a name as `<name>_biomass`, `<name>_ssb` and so on. Without
    `money`, it keeps no accounts beyond the objective, which is all that a search needs.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        fleets: Fleets,
        valuation: Valuation,
        settings: EvaluationSettings,
        noise: Noise,
        *,
        measures: Measures | None = None,
        assessment: Callable[..., Assessment] = ShortcutAssessment,
        today: Today | None = None,
        perfect: bool = False,
        money: bool = True,
    ) -> None:
        other_market = (settings.price_factor, settings.cost_factor) != (1, 1)
        if settings.discount not in (None, valuation.discount):
            valuation = replace(valuation, discount=settings.discount, value_left=None)
        elif other_market and valuation.objective.income != "yield":
            valuation = replace(valuation, value_left=None)  # the solver's values are for today's market
        self.dynamics, self.fleets, self.valuation, self.settings = dynamics, fleets, valuation, settings
        self.years, self.draws, self._measures = dynamics.years, dynamics.draws, measures or Measures()
        self.labels: Mapping[str, tuple[str, str]] = {**dynamics.labels, **self._measures.labels}
        self.income_unit = STOCK if valuation.objective.income == "yield" else MONEY

        points, shape = settings.levels(dynamics.points), (len(self.years), len(self.draws))
        fmsy = np.minimum(points["fmsy"], BELOW_THE_CEILING * dynamics.highest_fishing)
        self.reference: Mapping[str, Array] = points | {"fmsy": fmsy}
        self.today = today or Today(dynamics, self.reference)
        self.assessment = None if perfect else assessment(dynamics, settings, noise, self.today)
        self._main, *further = dynamics.recent
        self._prefixes = [("", self._main), *((f"{name}_", name) for name in dynamics.recent if name)]
        history: dict[str, float] = {}
        for prefix, name in (("", self._main), *((f"{name}_", name) for name in further)):
            last = self.today.recent[name]
            seen = {"biomass": last.last_fishable, "ssb": last.last_ssb}
            seen |= dict.fromkeys(("tac", "catch"), last.last_catch)
            history |= {f"last_{prefix}{key}": float(value) for key, value in seen.items()}
        if (last_tac := settings.basis.forecast.last_tac) is not None:
            history["last_tac"] = last_tac
        self.history: Mapping[str, Any] = history

        self._takes = {
            name: fleets.shares(name)[:, None, None]
            * settings.overshoots(noise, shape, stock=name)[:, None, None]
            for name in dynamics.recent
        }
        """For each stock, the catch that is wanted over the TAC, by (year, fleet, 1, draw)."""
        self._factors = settings.market_factors(noise, shape)
        self.stopping = [one for one in fleets.managed if one.demand and one.cost and settings.fleet_stops]
        self._reported, self._market = fleets.reported * money, None
        if self._reported:
            fleet = next(one for one in fleets.managed if one.stock == self._main)
            season = dynamics.seasons(dynamics.start(1), 0)[self._main]
            self._market = Market(fleets, fleet, season, history["last_catch"], self.reference["msy"])
            self.labels = {**self.labels, **self._market.labels}
        self._weights, self._money_weights = valuation.weights(len(self.years))

    def start(self, variants: int) -> Simulation:
        shape, lag = (variants, len(self.draws)), self.settings.lag if self.assessment else 0
        values = {name: np.zeros(shape) for name in ("objective", *self._reported)}
        last_catch = np.full(shape, self.history["last_catch"])
        return Simulation(self.dynamics.start(variants), deque(maxlen=lag + 1), last_catch, values)

    def observe(self, state: Simulation, t: int) -> dict[str, Any]:
        if state.assessed < t:
            state.estimates.append(self._estimates(state, t))
            state.assessed = t
        seen: dict[str, Any] = {f"estimated_{name}": value for name, value in self.today.points.items()}
        for prefix, name in self._prefixes:
            seen |= state.estimates[0][name].seen(prefix)
        return seen

    def _estimates(self, state: Simulation, t: int) -> Mapping[str, Stock]:
        if self.assessment is None:
            return self.dynamics.stocks(state.stock)
        if t == 0:
            return self.today.stocks(state.last_catch.shape)
        return self.assessment.estimates(state.memory, t, self.dynamics.stocks(state.stock), state.last_catch)

    def advance(self, state: Simulation, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        tacs = {name: others.get(name, 0 * tac) for name in self._takes if name != self._main}
        wanted = {name: self._takes[name][t] * one for name, one in ({self._main: tac} | tacs).items()}
        price, cost = (factor[t] for factor in self._factors) if self._factors else (None, None)
        taken, seasons = dict(wanted), self.dynamics.seasons(state.stock, t) if self.stopping else {}
        for name, fleet in {fleet.stock or "": fleet for fleet in self.stopping}.items():
            terms = 1.0 if price is None else price / cost
            taken[name] = wanted[name] * fleet.worth_taking(wanted[name].sum(axis=0), seasons[name], terms)
        record = self.dynamics.step(state.stock, t, taken)

        accounts, values = self.fleets.accounts(record, price, cost), state.values
        self.valuation.objective.add(accounts, self._weights[t], values["objective"])
        for name in self._reported:
            values[name] += self._money_weights[t] * accounts[name]

        record |= (self._market.records(accounts) if self._market else {}) | {"wanted": wanted[self._main]}
        quotas = {"tac": tac} | {f"{name}_tac": one for name, one in tacs.items()}
        self._measures.add(state.sums, t, record | quotas, state.last_catch)
        state.last_catch = record["catch"]
        return record

    def metrics(self, state: Simulation) -> dict[str, Array]:
        left, objective = self.dynamics.stocks(state.stock), state.values["objective"]
        if (value_left := self.valuation.value_left) is not None:
            weight = np.exp(-self.valuation.discount * len(self.years))
            objective = objective + weight * value_left(*(stock.fishable for stock in left.values()))
        money = {f"pv_{name.replace('-', '_')}": state.values[name] for name in self._reported}
        own = self._measures.results(dict(state.sums), left[self._main], self.reference)
        return {"objective": objective} | money | own

    def steady_income(self, objective: float) -> float:
        """The yearly income that has this value of the objective."""
        return self.valuation.steady_income(objective, len(self.years))


class System(ABC):
    """The whole posterior of a fishery, from which operating models are made."""

    judged_parity = 1
    """Rules are judged on the odd draws (1) or the even ones (0), and tuned on the others."""
    search_count = MOST_SIMULATIONS
    """The most simulations on which the shape of the precautionary rule is sought."""

    @property
    @abstractmethod
    def labels(self) -> Positions:
        """Each draw's place in the whole posterior."""

    def __len__(self) -> int:
        return len(self.labels)

    @abstractmethod
    def model_of(self, chosen: Positions, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        """Of the draws at these positions. `options` are those of `OperatingModel`."""

    @abstractmethod
    def catch_at_fmsy(self, chosen: Positions, years: int, size: float = 1.0) -> Array | None:
        """By draw, the catch after so many years at Fmsy without noise, from `size` times the stock at MSY.

        None if MSY is defined with noise, or by a proxy.
        """

    @property
    @abstractmethod
    def at_best_estimate(self) -> "System":
        """As many draws, which all have the best estimate of the parameters and of the stock's scale.

        Each keeps the rest of its error in today's stock.
        """

    @abstractmethod
    def biology(self, model: OperatingModel) -> dict[str, list[Array]]:
        """For "stock", "growth" and any "recruitment", a few numbers by draw that describe that part."""

    @abstractmethod
    def parameters(self, model: OperatingModel) -> dict[str, Array]:
        """By draw, each parameter that is one number and means the same in all draws."""

    @property
    def tuning_count(self) -> int:
        """The number of simulations that rules are tuned on."""
        return min(default_count((len(self) + self.judged_parity) // 2), MOST_SIMULATIONS)

    def origins(self, chosen: Positions) -> Positions:
        """A group number for each of these draws, which is equal where they repeat one draw."""
        return independent(chosen)

    def model(self, settings: Any, noise: Noise, **options: Any) -> OperatingModel:
        """Of each draw once."""
        return self.model_of(np.arange(len(self)), settings, noise, **options)

    def all_draws(self, settings: Any, seed: int) -> OperatingModel:
        """Of all the draws, with enough repeats that its medians depend little on the seed.

        Its fleets take every TAC, as in a table of catch options.
        """
        chosen, noise = every_draw(len(self)), Noise(seed, "precaution")
        return self.model_of(chosen, settings.taking_every_tac(), noise, money=False)
