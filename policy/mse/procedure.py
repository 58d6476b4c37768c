"""A management procedure in an operating model: simulated data, a refitted assessment, and what rules see.

The TAC of the advice year rests on today's fit. Each later year adds its catch and surveys to the data. Where
an interim year lies between today's data and the advice, it does so in every later year too.

A rule that was solved for today's reference points keeps its shape, and moves with their new estimates. With
b the new Blim over today's, and f the same for the rate of fishing that the rule aims at:

    TAC = b f · rule(stock / b)
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.policy.mse.dynamics import Dynamics, scaled_forecast
from gadus.policy.mse.metrics import STOCK
from gadus.policy.mse.observation import JoinedIndex, Observations, SimulatedIndices
from gadus.policy.mse.operating_model import OperatingModel, Simulation, System

LENGTH_SD = 0.05
"""The log error of the mean length in a year's catch."""
COMMON_PATHS = ("biomass", "catch", "fishing")
LABELS = {
    "estimated_biomass": ("Stock as the assessment estimates it", STOCK),
    "failed_refits": ("Failed refits", "1"),
    "overfishing_share": ("Share of years with F above Fmsy", "1"),
}

_FOLLOWS = {"fmsy": "fmsy", "rate": "fmsy", "bmsy": "bmsy", "blim": "blim"}
"""For each estimate of a refit, the reference point that fixes it if it is agreed."""
YearOfData = Mapping[str, Any]
"""`year`; the reported `catch` by simulation; `indices` and any `at_age`, over (simulation, series), with NaN
where there is no value; and `indices_error` and `at_age_error`, the known multipliers of their usual sds."""


class Estimator(Protocol):
    """An assessment that is refitted in many simulations at once."""

    def start(self, count: int) -> Any:
        """What it knows today, in each of so many simulations."""

    def update(self, known: Any, data: YearOfData) -> None: ...

    def estimate(self, known: Any, catches: Sequence[Array]) -> dict[str, Any]:
        """By simulation, after these further catches: `biomass`, `ssb`, and whether the refit `failed`.

        `catch_at` is a function of F. `fmsy`, `bmsy`, `msy`, `blim` and `rate` are multiples of today's
        estimates. `rate` is that of the F which has the allowed chance of being above Fmsy.
        """


class SampledDynamics(Dynamics, Protocol):
    """Dynamics from which data can be simulated."""

    def sampled(self, state: Any) -> dict[str, Array]:
        """The `abundance` that indices follow and any `numbers` at age, at the start of the year."""

    def interim_year(self) -> tuple[dict[str, Array], dict[str, Array]] | None:
        """For one variant, `sampled` and the record of the interim year, if there is one."""

    def mean_length(self, state: Any) -> Array:
        """Of the catch, in any unit. It is asked for once in each year."""


@dataclass(frozen=True, eq=False)
class TrueStock:
    """Draws that can stand for the true stock, under any study's procedure."""

    system: System
    settings: Any
    """Its own `[evaluation]`, which defines its Blim."""
    past: xr.Dataset
    """See `IndexErrors.suiting`."""
    at_age: Callable[..., Any] | None = None
    """Builds the source of data at age, from the rows wanted, the dynamics, draws, settings and noise."""


@dataclass(frozen=True, eq=False)
class Procedure:
    """A study's data and assessment, and the stocks in which they are tried."""

    real: Observations
    own: TrueStock
    estimator: Callable[[Any], Estimator] | None = None
    """Builds the built-in assessment, from the `[evaluation]` table."""
    at_age: pd.DataFrame | None = None
    """The series at age that the assessment reads."""
    real_at_age: pd.DataFrame | None = None
    """Their real values, by year."""
    others: Mapping[str, TrueStock] = field(default_factory=dict)
    """By the name of the scenario."""


@dataclass
class ProcedureState:
    truth: Simulation
    known: Any
    sampled: dict[str, Array]
    totals: dict[str, Array]
    data: list[dict[str, Any]] = field(default_factory=list)
    """From the first year without a real catch on."""
    lengths: list[Array] = field(default_factory=list)
    estimate: Array | None = None


class ManagedModel:
    """An operating model with its monitoring. Without an `estimator`, its own shortcut gives the estimates.

    `past` has the draws of `truth`. `own` is one of the study's own models, which gives today's estimates. A
    `foreign` model gives only the results that all models have.
    """

    def __init__(
        self,
        truth: OperatingModel,
        past: xr.Dataset,
        real: Observations,
        own: OperatingModel,
        settings: Any,
        noise: Noise,
        *,
        index: JoinedIndex | None = None,
        estimator: Estimator | None = None,
        at_age: Any = None,
        foreign: bool = False,
    ) -> None:
        self.truth, self._today, self._settings, self._foreign = truth, own.today, settings, foreign
        self._dynamics = cast(SampledDynamics, truth.dynamics)
        self.years, self.draws, self.reference = truth.years, truth.draws, truth.reference
        self.history, self._agreed = own.history, own.settings.basis.agreed
        kept = {name: label for name, label in truth.labels.items() if not foreign or name in COMMON_PATHS}
        self.labels: Mapping[str, tuple[str, str]] = kept | LABELS
        self._index, self._estimator, self._at_age = index, estimator, at_age
        self._first_year = real.last_year + 1
        self._indices = SimulatedIndices(real, past, settings, noise, int(self.years[-1]) - real.last_year)
        self._abundance = self._dynamics.sampled(self._dynamics.start(1))["abundance"]
        shape, exact = (len(self.years), len(self.draws)), np.zeros(len(self.draws))
        self._length_errors = np.exp(noise.series("assessment", "length", shape, sd=LENGTH_SD, first=exact))

    def start(self, variants: int) -> ProcedureState:
        shape, truth = (variants, len(self.draws)), self.truth.start(variants)
        known = self._estimator and self._estimator.start(variants * len(self.draws))
        totals = {"failed_refits": np.zeros(shape), "overfishing_share": np.zeros(shape)}
        state = ProcedureState(truth, known, self._dynamics.sampled(truth.stock), totals)
        if interim := self._dynamics.interim_year():
            before, record = ({n: np.repeat(x, variants, axis=0) for n, x in one.items()} for one in interim)
            self._collect(state, before, record, record["catch"])
        return state

    def _collect(self, state: ProcedureState, before: Any, record: Any, reported: Array) -> None:
        year, after = self._first_year + len(state.data), state.sampled
        data = {
            "year": year,
            "catch": reported,
            "indices": self._indices.values(year, before["abundance"], after["abundance"], self._abundance),
            "indices_error": self._indices.conditions.error,
        }
        if self._at_age is not None:
            share = np.divide(reported, record["catch"], out=np.ones_like(reported), where=reported > 0)
            data["at_age"] = self._at_age.values(
                year, before, after, record["fishing"], share, self._abundance
            )
            data["at_age_error"] = self._at_age.conditions.error
        state.data.append(data)

    def observe(self, state: ProcedureState, t: int) -> dict[str, Any]:
        shape, arrived = state.sampled["abundance"].shape, max(t - self._settings.lag, 0)
        seen: dict[str, Any] = {f"estimated_{name}": self._today.points[name] for name in ("fmsy", "bmsy")}
        if self._estimator is None:
            seen = self.truth.observe(state.truth, t) | seen
        elif t == 0:
            seen |= self._today.stocks(shape)[""].seen()
        else:
            seen |= self._refitted(self._estimator, state, arrived, shape)
        state.estimate = None if self._estimator is None else seen["ssb"]
        if t:
            seen["last_catch"] = state.data[-1]["catch"]
        if self._index is not None:
            known = [(data["year"], data["indices"]) for data in state.data[:arrived]]
            seen["index"] = self._index.with_values(known, shape)
        if self._settings.length_ratio is not None:
            state.lengths.append(self._dynamics.mean_length(state.truth.stock) * self._length_errors[t])
            seen["length_ratio"] = self._settings.length_ratio * state.lengths[arrived] / state.lengths[0]
        return seen

    def _refitted(
        self, estimator: Estimator, state: ProcedureState, arrived: int, shape: tuple[int, ...]
    ) -> dict[str, Any]:
        def flat(x: Any) -> Any:
            return x.reshape(-1, *x.shape[2:]) if np.ndim(x) > 1 else x

        if arrived:
            estimator.update(state.known, {name: flat(x) for name, x in state.data[arrived - 1].items()})
        found = estimator.estimate(state.known, [flat(data["catch"]) for data in state.data[arrived:]])
        catch_at = found.pop("catch_at")
        new = {name: np.broadcast_to(x, math.prod(shape)).reshape(shape) for name, x in found.items()}
        failed = new.pop("failed") | ~np.all([np.isfinite(x) & (x > 0) for x in new.values()], axis=0)
        state.totals["failed_refits"] += failed
        # After a failure the TAC stays, whatever these give.
        new = {name: np.where(failed, 1.0, x) for name, x in new.items()}
        last = self._today.ssb if state.estimate is None else state.estimate
        new |= {name: np.ones(shape) for name, point in _FOLLOWS.items() if point in self._agreed}
        true = self._dynamics.stocks(state.truth.stock)[""]

        def estimated_catch(F: Any) -> Array:
            return catch_at(np.broadcast_to(F, shape).ravel()).reshape(shape)

        def forecast(F: Any, years: int = 1) -> tuple[Array, Array]:
            """The changes that the operating model expects, from the estimated catch and spawning stock."""
            catch, ssb = true.forecast(F, years)
            return catch / (catch[0] + 1e-300) * estimated_catch(F), ssb / (true.ssb + 1e-300) * new["ssb"]

        return {
            **{name: np.where(failed, last, new[name]) for name in ("biomass", "ssb")},
            "forecast": forecast,
            **{f"estimated_{name}": self._today.points[name] * new[name] for name in ("fmsy", "bmsy")},
            "catch_at": estimated_catch,
            "failed": failed,
            "rescaled": partial(_rescaled, new),
        }

    def advance(
        self, state: ProcedureState, t: int, tac: Array, others: Mapping[str, Array]
    ) -> dict[str, Array]:
        before, taken = state.sampled, 1 + self._settings.unreported
        record = self.truth.advance(state.truth, t, tac * taken, others)
        state.sampled = self._dynamics.sampled(state.truth.stock)
        self._collect(state, before, record, record["catch"] / taken)
        state.totals["overfishing_share"] += (record["fishing"] > self.reference["fmsy"]) / len(self.years)
        return record if state.estimate is None else record | {"estimated_biomass": state.estimate}

    def metrics(self, state: ProcedureState) -> dict[str, Array]:
        return ({} if self._foreign else self.truth.metrics(state.truth)) | state.totals


def _rescaled(new: Mapping[str, Array], seen: Mapping[str, Any]) -> tuple[dict[str, Any], Array]:
    """What is seen, in the units of today's reference points, and what a unit of TAC then stands for."""
    stock, rate = new["blim"], new["rate"]
    catch = stock * rate
    rescaled = {name: seen[name] / stock for name in ("biomass", "ssb", "last_biomass", "last_ssb")}
    rescaled |= {name: seen[name] / catch for name in ("last_tac", "last_catch")}
    rescaled |= {"catch_at": lambda F: seen["catch_at"](F * rate) / catch, "msy_factor": new["msy"] / catch}
    forecast = partial(scaled_forecast, seen["forecast"], 1 / catch, 1 / stock)
    return {**seen, **rescaled, "forecast": lambda F, years=1: forecast(F * rate, years)}, catch
