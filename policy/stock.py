"""The operating model of one stock: x' = (x + g(x) − h) e^ε, from each draw's own last state.

The catch h is the TAC times any overshoot, but at most a share of the smaller of x and x + g(x).
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadus.models.economics import value_added
from gadus.models.noise import Noise
from gadus.policy.compiled import Array, Handle, Handles, call1, call_all, handle, kernel
from gadus.policy.fishery import Fishery
from gadus.policy.managers import FilteringManager, NoisyManager, PerfectManager, assessment_today
from gadus.policy.metrics import STOCK
from gadus.policy.payoff import YIELD, Economies, accounts, crra, economy_of, payoff_from
from gadus.policy.settings import StockEvaluation
from gadus.policy.tables import DrawTable

REMNANT = 1e-9
"""The share of K that is always left, which keeps every growth form defined."""

_LABELS = {
    "biomass": ("Stock at the start of the year", STOCK),
    "catch": ("Catch", STOCK),
    "fishing": ("Harvest rate", "1/year"),
}


@kernel
def _fish(
    growth: Handles,
    same_form: Handle,
    productivity: float,
    max_rate: float,
    remnant: Array,
    overshoot: Array,
    shock: Array,
    biomass: Array,
    tac: Array,
    out: Array,
) -> None:
    """Fill `out` with the catch, the harvest rate and next year's stock."""
    for v in range(len(biomass)):
        x, quota, catch, rate, after = biomass[v], tac[v], out[0, v], out[1, v], out[2, v]
        if same_form[0]:
            call_all(same_form, x, after)
        else:
            for d in range(len(x)):
                after[d] = call1(handle(growth, d), x[d])
        for d in range(len(x)):
            grown = x[d] + productivity * after[d]
            catch[d] = h = min(quota[d] * overshoot[d], max_rate * max(min(x[d], grown), 0.0))
            rate[d] = h / x[d]
            after[d] = max((grown - h) * shock[d], remnant[d])


@kernel
def _earn(
    economies: Economies,
    money: bool,
    weight: float,
    price: Array,
    cost: Array,
    biomass: Array,
    catch: Array,
    sums: Array,
) -> None:
    """Add a year's discounted payoff to `sums[0]` and, where there is money, revenue and cost to the next."""
    terms = economies.terms
    for v in range(len(biomass)):
        x, h, total = biomass[v], catch[v], sums[0, v]
        if money:
            for d in range(len(x)):
                economy = economy_of(economies, d)
                earned, spent = accounts(economy, h[d], x[d])
                earned, spent = earned * price[d], spent * cost[d]
                total[d] += weight * payoff_from(economy, h[d], x[d], earned, spent, price[d])
                sums[1, v, d] += weight * earned
                sums[2, v, d] += weight * spent
        elif terms.sigma == 0.5:  # the default, with constants that let it compile to vector instructions
            for d in range(len(x)):
                total[d] += weight * crra(terms.share * h[d], 0.5, 0.0)
        else:
            for d in range(len(x)):
                total[d] += weight * crra(terms.share * h[d], terms.sigma, terms.floor)


@dataclass
class State:
    biomass: Array
    sums: Array
    estimates: deque[Array]
    memory: Any
    last_catch: Array | None = None


def past_deviations(fishery: Fishery) -> Array:
    """Each draw's ε in each past year, over (year, draw): what turned its stock and catch into its
    next stock.
    """
    biomass = fishery.draws["biomass"].transpose("draw", "year").values
    catch = fishery.draws["catch"].transpose(..., "year").values[..., :-1]
    x = biomass[:, :-1]
    return np.log(biomass[:, 1:] / np.maximum(x + fishery.growth(x) - catch, 0.01 * x)).T


class StockWorld:
    """One stock under one set of conditions.

    `today` is what the whole posterior tells the manager, where `fishery` holds only some of its draws.
    `terminal` values the stock that is left at the end. `deviations` replaces the process noise.
    """

    def __init__(
        self,
        fishery: Fishery,
        settings: StockEvaluation,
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
        bmsy, msy = fishery.msy_point
        levels = {"blim": settings.blim * bmsy, "collapse": settings.collapse * bmsy}
        self.reference: Mapping[str, Array] = {"bmsy": bmsy, "fmsy": msy / bmsy, **levels}

        today = assessment_today(fishery) if today is None else today
        last_catch = float(fishery.draws["catch"].isel(year=-2).median())
        self.history: Mapping[str, Any] = {
            **dict.fromkeys(("last_tac", "last_catch"), last_catch),
            **dict.fromkeys(("last_biomass", "last_ssb"), today[2]),
        }
        manager = FilteringManager if settings.manager == "filter" else NoisyManager
        self._manager = PerfectManager() if perfect else manager(fishery, settings, noise, today)
        self._lag = 0 if perfect else settings.lag

        shape = (settings.years, len(fishery))
        self._shocks = np.ascontiguousarray(np.exp(self._noise(noise) if deviations is None else deviations))
        self._overshoots = settings.overshoots(noise, shape)
        self._prices, self._costs = settings.market_shocks(noise, shape)
        self._productivities = settings.productivities(self.years)
        self._weights = np.exp(-fishery.policy.discount[0] * np.arange(settings.years + 1))
        self._remnant = REMNANT * fishery["K"]
        self._first = fishery.draws["biomass"].isel(year=-1).values
        self._money = fishery.demand is not None or fishery.economies.terms.objective != YIELD
        _ = (
            fishery.growth.handles,
            fishery.growth.for_all,
            fishery.economies,
        )  # compiled once, before any thread starts

    def _noise(self, noise: Noise) -> Array:
        """Process noise that carries on from the draw's last deviation."""
        fishery, shape = self.fishery, (self.settings.years + 1, len(self.fishery))
        sd, rho = fishery["process_sd"], fishery["process_rho"]
        last = past_deviations(fishery)[-1] if rho.any() and fishery.draws.sizes["year"] > 2 else None
        return noise.series("process", "growth", shape, sd=sd, rho=rho, first=last)[1:]

    def start(self, variants: int) -> State:
        biomass = np.tile(self._first, (variants, 1))
        return State(
            biomass, np.zeros((3, *biomass.shape)), deque(maxlen=self._lag + 1), self._manager.start()
        )

    def observe(self, state: State, t: int) -> dict[str, Any]:
        state.estimates.append(self._manager.estimate(state.memory, t, state.biomass, state.last_catch))
        estimate = state.estimates[0]
        return {"biomass": estimate, "ssb": estimate, "catch_at": estimate.__mul__}

    def advance(self, state: State, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        fishery, x = self.fishery, state.biomass
        out = np.empty((3, *x.shape))
        nature = (
            self._productivities[t],
            self.settings.max_rate,
            self._remnant,
            self._overshoots[t],
            self._shocks[t],
        )
        _fish(fishery.growth.handles, fishery.growth.for_all, *nature, x, tac, out)
        catch, rate, state.biomass = out
        _earn(
            fishery.economies,
            self._money,
            self._weights[t],
            self._prices[t],
            self._costs[t],
            x,
            catch,
            state.sums,
        )
        state.last_catch = catch
        return {"biomass": x, "catch": catch, "fishing": rate}

    def metrics(self, state: State) -> dict[str, Array]:
        objective, revenue, cost = state.sums
        if self._terminal is not None:
            objective = objective + self._weights[-1] * self._terminal(state.biomass)
        incomes = {"objective": objective}
        for income in self.fishery.incomes:
            share = {"revenue": 1.0, "profit": 0.0, "value-added": self.fishery.policy.factor_share}[income]
            incomes["pv_" + income.replace("-", "_")] = value_added(revenue, cost, share)
        return incomes


def after_interim_year(fishery: Fishery, catch: float, settings: StockEvaluation, noise: Noise) -> Fishery:
    """The same draws a year later, with this catch taken."""
    plain = StockEvaluation(years=1, max_rate=settings.max_rate)
    world = StockWorld(fishery, plain, replace(noise, purpose="interim"), perfect=True)
    state = world.start(1)
    world.advance(state, 0, np.full_like(state.biomass, catch), {})
    year = int(world.years[0])
    draws = fishery.draws.reindex(year=[*fishery.draws["year"].values, year + 1])
    draws["biomass"].loc[{"year": year + 1}] = state.biomass[0]
    draws["catch"].loc[{"year": year}] = catch
    return replace(fishery, draws=draws)
