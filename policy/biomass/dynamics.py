"""The dynamics of one stock: x' = (x + g(x) − h) e^ε, from each draw's own last state.

The catch h is what the fleets want, but at most a share of the smaller of x and x + g(x).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.economics import log_mean
from gadus.models.fleet import Season
from gadus.models.growth import yearly_growth
from gadus.models.lengths import Lengths
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.compute.compiled import ForAll, Handles, call1, call_all, handle, inner, kernel
from gadus.policy.mse.assessment import SCALE_YEARS
from gadus.policy.mse.dynamics import Recent, Stock, biomass_stock
from gadus.policy.mse.metrics import STOCK

REMNANT = 1e-9
"""The share of K that is always left, which keeps every growth form defined."""

_yearly_growth = inner(yearly_growth)


@kernel
def _grown(growth: tuple[Handles, ForAll], productivity: float, K: Array, stock: Array) -> Array:
    """The stock with a year's growth, over (variant, draw)."""
    (each, same_form), out = growth, np.empty(stock.shape)
    for v in range(len(stock)):
        x, after = stock[v], out[v]
        if same_form[0]:
            call_all(same_form, x, after)
        else:
            for d in range(len(x)):
                after[d] = call1(handle(each, d), x[d])
        for d in range(len(x)):
            after[d] = x[d] + _yearly_growth(productivity * after[d], x[d], K[d])
    return out


@kernel
def _fish(max_rate: float, K: Array, shock: Array, stock: Array, grown: Array, wanted: Array) -> Array:
    """The catch, the harvest rate and next year's stock, each over (variant, draw)."""
    out = np.empty((3, *stock.shape))
    for v in range(len(stock)):
        x, most, unfished, catch, rate, after = stock[v], wanted[v], grown[v], out[0, v], out[1, v], out[2, v]
        for d in range(len(x)):
            catch[d] = h = min(most[d], max_rate * max(min(x[d], unfished[d]), 0.0))
            rate[d] = h / x[d]
            after[d] = max((unfished[d] - h) * shock[d], REMNANT * K[d])
    return out


@dataclass
class BiomassState:
    biomass: Array
    last_rate: Array | None = None
    lengths: Lengths | None = None
    grown: Array | None = None
    """With this year's growth, once that is worked out."""


def past_deviations(fishery: Fishery) -> Array:
    """Each draw's process deviation ε in each past year, over (year, draw)."""
    biomass, catch = fishery.history
    x = biomass[:, :-1]
    return np.log(biomass[:, 1:] / np.maximum(fishery.grown(x) - catch, 0.01 * x)).T


class BiomassDynamics:
    """See `policy.mse.dynamics.Dynamics`. `deviations`, over (year, draw), replace the process noise."""

    labels: Mapping[str, tuple[str, str]] = {
        "biomass": ("Stock at the start of the year", STOCK),
        "catch": ("Catch", STOCK),
        "fishing": ("Harvest rate", "1/year"),
    }

    def __init__(
        self, fishery: Fishery, settings: BiomassEvaluation, noise: Noise, deviations: Array | None = None
    ) -> None:
        self.fishery, self.highest_fishing, self._interim = (
            fishery,
            settings.max_rate,
            settings.basis.forecast.interim_catch,
        )
        self.years = int(fishery.draws["year"][-1]) + np.arange(settings.years)
        self.draws = fishery.draws["draw"].values
        bmsy, msy = fishery.msy_point
        self.points: Mapping[str, Array] = {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy}

        biomass, catch = fishery.history
        self._before, self._first = biomass[:, -2], biomass[:, -1]
        scale = np.log(biomass[:, -SCALE_YEARS:]).mean(axis=1) * settings.persistent_error
        self.recent: Mapping[str, Recent] = {
            "": Recent(self._before, self._before, catch[:, -1], self._first, scale)
        }
        self._shocks = np.ascontiguousarray(np.exp(self._noise(noise) if deviations is None else deviations))
        self._productivities, self._K = settings.productivities(self.years), fishery["K"]
        _ = fishery.growth.handles, fishery.growth.for_all  # these compile here, before any thread starts

    def _noise(self, noise: Noise) -> Array:
        """Process noise that continues from the draw's last deviation."""
        fishery, shape = self.fishery, (len(self.years) + 1, len(self.fishery))
        sd, rho = fishery["process_sd"], fishery["process_rho"]
        last = past_deviations(fishery)[-1] if rho.any() and fishery.draws.sizes["year"] > 2 else None
        return noise.series("process", "growth", shape, sd=sd, rho=rho, first=last)[1:]

    def start(self, variants: int) -> BiomassState:
        return BiomassState(np.tile(self._first, (variants, 1)))

    def stocks(self, state: BiomassState) -> dict[str, Stock]:
        return {"": biomass_stock(state.biomass, lambda x: self.fishery.grown(x.T).T)}

    def _grown(self, state: BiomassState, t: int) -> Array:
        if state.grown is None:
            forms = self.fishery.growth.handles, self.fishery.growth.for_all
            state.grown = _grown(forms, self._productivities[t], self._K, state.biomass)
        return state.grown

    def seasons(self, state: BiomassState, t: int) -> dict[str, Season]:
        unfished = np.maximum(self._grown(state, t) * self._shocks[t], REMNANT * self._K)
        return {"": Season(state.biomass, unfished, self._shocks[t])}

    def step(self, state: BiomassState, t: int, wanted: Mapping[str, Array]) -> dict[str, Array]:
        x, grown, state.grown = state.biomass, self._grown(state, t), None
        nature = self.highest_fishing, self._K, self._shocks[t]
        catch, state.last_rate, state.biomass = _fish(*nature, x, grown, wanted[""].sum(axis=0))
        record = {"biomass": x, "catch": catch, "fishing": state.last_rate}
        if self.fishery.demand is not None or callable(self.fishery.policy.objective):
            record["mean_stock"] = log_mean(x, state.biomass)
        return record

    def sampled(self, state: BiomassState) -> dict[str, Array]:
        return {"abundance": state.biomass}

    def interim_year(self) -> tuple[dict[str, Array], dict[str, Array]] | None:
        if self._interim is None:
            return None
        biomass = self._before[None]
        catch = np.full_like(biomass, self._interim)
        return {"abundance": biomass}, {"catch": catch, "fishing": catch / biomass}

    def mean_length(self, state: BiomassState) -> Array:
        """A biomass model has no lengths, so they follow from all the past fishing, with Fmsy for M."""
        M = self.points["fmsy"]
        if state.lengths is None:
            biomass, catch = self.fishery.history
            rates = (catch / biomass[:, :-1]).T
            state.lengths = Lengths.steady(rates[0] + 0 * state.biomass, M)
        else:
            rates = np.array([state.last_rate])
        for rate in rates:
            state.lengths = state.lengths.after_a_year(rate, M)
        return state.lengths.mean


def after_interim_year(fishery: Fishery, catch: float, settings: BiomassEvaluation, noise: Noise) -> Fishery:
    """The same draws a year later, with this catch taken."""
    plain: Any = BiomassEvaluation(years=1, max_rate=settings.max_rate)
    dynamics = BiomassDynamics(fishery, plain, replace(noise, purpose="interim"))
    state, year = dynamics.start(1), int(dynamics.years[0])
    dynamics.step(state, 0, {"": np.full((1, *state.biomass.shape), catch)})
    draws = fishery.draws.reindex(year=[*fishery.draws["year"].values, year + 1])
    draws["biomass"].loc[{"year": year + 1}] = state.biomass[0]
    draws["catch"].loc[{"year": year}] = catch
    return replace(fishery, draws=draws)
