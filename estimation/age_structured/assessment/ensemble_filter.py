"""Refit the assessment at age to further years of data, in many simulations at once.

Today's posterior draws are the members of an ensemble Kalman filter (Evensen, 1994). A member holds ln N and
ln F by age, the last spawning and immature stocks, the recruits' deviation, and the parameters that new data
move: catchabilities, the recruitment curve and any scale of M. Its sds and correlations stay as they are.

ln F is a random walk, as in `equations`. A TAC can change it far more than it changed in the past, and a full
refit would then find a larger sd. So the part of a step that the total catch calls for, beyond two sds, is
added to the step and to its sd. Arrays are over (simulation, member, ...). All simulations use the same
random numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gadus.core.forms import Form
from gadus.core.noise import Noise
from gadus.core.types import Array
from gadus.models.age_structured import LOWEST_F, fishing_for_catch, log_one_year_older, share_caught
from gadus.models.recruitment import expected_recruits, immature_lag
from gadus.models.sampling_at_age import Biology, correlated, log_measured

MEMBERS = 1000
HIGHEST_F = 5.0
HALVINGS = 18
"""Of the search for the F that takes a catch. They give F within 0.01%."""
CURVE = "recruitment_"
NOT_OF_THE_CURVE = ("recruitment_sd", "recruitment_rho", "recruitment_form", "recruitment_last_deviation")


@dataclass(frozen=True, eq=False)
class StockToday:
    """What the filter takes as known. The first of each pair is for the first year without a catch."""

    biology: tuple[Biology, Biology]
    catch_weight: tuple[Array, Array]
    immature_weight: Array
    fishable: Array
    """1 for the ages of the fishable stock."""
    in_mean_f: Array
    """Each age's share of the mean F."""
    fishing_group: Any
    plus_group: bool
    lag: int
    average_years: int
    recruitment: tuple[Form, ...]


@dataclass
class Ensemble:
    members: dict[str, Array]
    """On unbounded scales, each with a last axis."""
    selectivity: Array
    last_f: Array
    """The mean F of the last year, which is 0 after a closure."""
    largest_ssb: Any = 0.0
    """The largest estimate of SSB since today."""
    failed: Any = False
    years: int = 0


class EnsembleFilter:
    """`draws` has the draw as its first axis: `start_numbers`, `fishing` in the last year by age, `past_ssb`,
    `past_immature`, `fishing_sd` by group, and the assessment's and the curve's scalars. `log_q`, `sd` and
    `rho` are by the rows of `series`.
    """

    def __init__(
        self, stock: StockToday, draws: Mapping[str, Array], series: pd.DataFrame, seed: int
    ) -> None:
        total = len(draws["start_numbers"])
        self._draws = draws = {name: x[np.arange(MEMBERS) * total // MEMBERS] for name, x in draws.items()}
        self.stock, self._series, self._noise = stock, series, Noise(seed, "refit")
        root = correlated(np.eye(len(series)), np.median(draws["rho"], axis=0))
        self._root = root * np.sqrt(np.mean(draws["sd"] ** 2, axis=0))
        _, self._q_columns, self._q_of_row = np.unique(
            draws["log_q"][0], return_index=True, return_inverse=True
        )
        moving = [name for name in draws if name.startswith(CURVE) and name not in NOT_OF_THE_CURVE]
        self._in_logs = {
            name: bool((draws[name] > 0).all())
            for name in (*moving, "natural_mortality_scale")
            if np.isfinite(draws[name]).all() and np.ptp(draws[name]) > 0
        }
        self._today = self._first_members()

    def _first_members(self) -> dict[str, Array]:
        draws = self._draws
        members = {name: np.log(draws[name]) if log else draws[name] for name, log in self._in_logs.items()}
        members = {name: x[None, :, None] for name, x in members.items()}
        members |= {
            "log_n": np.log(draws["start_numbers"])[None],
            "log_f": np.log(np.maximum(draws["fishing"], LOWEST_F))[None],
            "log_ssb": np.log(draws["past_ssb"])[None],
            "log_immature": np.log(np.maximum(draws["past_immature"], 1e-300))[None],
            "log_q": draws["log_q"][None, :, self._q_columns],
            "deviation": draws.get("recruitment_last_deviation", np.zeros(MEMBERS))[None, :, None],
        }
        known = members["log_n"][..., 0].copy()
        self._recruit(members, np.exp(members["log_f"]), 0, self._noise.rng("assessment", "first recruits"))
        if np.isfinite(known).all():
            members["deviation"] = members["deviation"] + (known - members["log_n"][..., 0])[..., None]
            members["log_n"][..., 0] = known
        return members

    def start(self, count: int) -> Ensemble:
        F = np.median(self._draws["fishing"], axis=0)
        mean = F @ self.stock.in_mean_f
        members = {name: np.repeat(x, count, axis=0) for name, x in self._today.items()}
        return Ensemble(members, np.tile(F / mean, (count, 1)), np.full(count, mean))

    def parameters(self, members: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: (np.exp if log else np.asarray)(members[name][..., 0])
            for name, log in self._in_logs.items()
        }

    def _life(self, members: Mapping[str, Array], year: int) -> Biology:
        life = self.stock.biology[min(year, 1)]
        scale = (self._draws | self.parameters(members))["natural_mortality_scale"]
        scale = scale[..., None] if "natural_mortality_scale" in self._in_logs else scale[0]
        return life._replace(natural_mortality=scale * life.natural_mortality)

    def _recruit(self, members: dict[str, Array], F: Array, year: int, rng: np.random.Generator) -> None:
        """Fill the first age. `log_ssb` and `log_immature` end with the year before."""
        stock, draws, lag = self.stock, self._draws, self.stock.lag
        members["log_n"][..., 0] = -np.inf
        own = self._life(members, year).spawning_stock(np.exp(members["log_n"]), F) if lag == 0 else None
        S = np.exp(members["log_ssb"][..., -lag]) if own is None else own
        J = np.exp(members["log_immature"][..., -immature_lag(lag)])
        curve = expected_recruits(stock.recruitment, S, J, draws | self.parameters(members))
        sd, rho = (draws[CURVE + name][:, None] for name in ("sd", "rho"))
        members["deviation"] = rho * members["deviation"] + sd * np.sqrt(1 - rho**2) * _normal(rng, 1)
        members["log_n"][..., 0] = np.log(np.maximum(curve, 1e-300)) + members["deviation"][..., 0]

    def _a_year_later(self, members: Mapping[str, Array], F: Array, year: int, rng: Any) -> dict[str, Array]:
        life, numbers = self._life(members, year), np.exp(members["log_n"])
        log_survivors = members["log_n"] - F - life.natural_mortality
        log_n = np.zeros_like(log_survivors)  # `_recruit` fills the first age
        log_n[..., 1:] = log_one_year_older(log_survivors, self.stock.plus_group)
        log_n += self._draws["survival_sd"][:, None] * _normal(rng, log_n.shape[-1])
        totals = {
            "log_ssb": life.spawning_stock(numbers, F),
            "log_immature": numbers @ self.stock.immature_weight,
        }
        later = {**members, "log_n": log_n}
        for name, total in totals.items():
            later[name] = np.concatenate([members[name][..., 1:], np.log(total + 1e-300)[..., None]], axis=-1)
        self._recruit(later, F, year + 1, rng)
        return later

    def catch(self, numbers: Array, F: Array, M: Array, year: int = 1) -> Array:
        return (numbers * share_caught(F, M)) @ self.stock.catch_weight[min(year, 1)]

    def _multiplier(self, members: Mapping[str, Array], F: Array, catch: Array, year: int) -> Array:
        """The factor on F by age at which the ensemble's mean stock gives this catch."""
        biomass = np.exp(members["log_n"].mean(axis=1)) * self.stock.catch_weight[min(year, 1)]
        M = self._mean_mortality(members)
        return fishing_for_catch(catch, biomass, F, M, highest=HIGHEST_F, halvings=HALVINGS)

    def _mean_mortality(self, members: Mapping[str, Array]) -> Array:
        M = self._life(members, 1).natural_mortality
        return M.mean(axis=1) if M.ndim > 1 else M

    def _stepped_f(self, known: Ensemble, catch: Array, rng: np.random.Generator) -> Array:
        sd, log_f = self._draws["fishing_sd"], known.members["log_f"]
        steps = sd * correlated(_normal(rng, sd.shape[1]), self._draws["fishing_rho"][:, None])
        needed = np.log(self._multiplier(known.members, np.exp(log_f.mean(axis=1)), catch, known.years))
        usual = 2 * float(np.median(sd))
        beyond = np.where(catch > 0, needed - np.clip(needed, -usual, usual), 0.0)[:, None, None]
        return (
            log_f + steps[:, self.stock.fishing_group] + beyond + np.abs(beyond).clip(max=1) * _normal(rng, 1)
        )

    def update(self, known: Ensemble, data: Mapping[str, Any]) -> None:
        rng, catch = self._noise.rng("assessment", f"update {known.years}"), data["catch"]
        fished = (catch > 0)[:, None, None]
        with np.errstate(all="ignore"):
            now = known.members | {"log_f": self._stepped_f(known, catch, rng)}
            F = np.exp(now["log_f"]).clip(max=HIGHEST_F) * fished
            later = self._a_year_later(now, F, known.years, rng)
            numbers = np.exp(now["log_n"]), np.exp(later["log_n"])
            expected = log_measured(
                self._series, *numbers, F, np.exp(now["log_f"]), self._life(now, known.years)
            )
            expected += later["log_q"][..., self._q_of_row]
            root = self._root * data["at_age_error"]
            known.members, known.failed = _corrected(later, expected, np.log(data["at_age"]), root, rng)
        F = np.exp(known.members["log_f"].mean(axis=1))
        mean = F @ self.stock.in_mean_f
        known.selectivity = (
            known.selectivity + (F / mean[:, None] - known.selectivity) / self.stock.average_years
        )
        known.largest_ssb = np.maximum(
            known.largest_ssb, np.exp(known.members["log_ssb"][..., -1].mean(axis=1))
        )
        known.last_f, known.years = mean * (catch > 0), known.years + 1

    def projected(self, known: Ensemble, catches: Sequence[Array]) -> Ensemble:
        """The ensemble after these catches are taken at the recent selectivity."""
        for ahead, catch in enumerate(catches):
            mean = self._multiplier(known.members, known.selectivity, catch, known.years)
            F = (mean[:, None] * known.selectivity)[:, None]
            rng = self._noise.rng("assessment", f"ahead {ahead}")
            members = self._a_year_later(known.members, F, known.years, rng)
            known = replace(known, members=members, last_f=mean, years=known.years + 1)
        return known

    def stock_estimates(self, known: Ensemble) -> dict[str, Any]:
        """Medians of the fishable and the spawning stock, and the catch at an F."""
        numbers, life = np.exp(known.members["log_n"]), self._life(known.members, known.years)
        F, weight = known.last_f[:, None] * known.selectivity, self.stock.catch_weight[min(known.years, 1)]
        exposed = np.einsum("sma,sa->sm", numbers, known.selectivity * weight)
        middle, M = np.exp(known.members["log_n"].mean(axis=1)), self._mean_mortality(known.members)
        middle *= (np.median(exposed, axis=1) / (middle * known.selectivity * weight).sum(axis=1))[:, None]
        return {
            "biomass": np.median(numbers @ (weight * self.stock.fishable), axis=1),
            "ssb": np.median(life.spawning_stock(numbers, F[:, None]), axis=1),
            "catch_at": lambda F: self.catch(middle, F[:, None] * known.selectivity, M),
            "failed": known.failed,
        }


def _normal(rng: np.random.Generator, columns: int) -> Array:
    """Standard normal noise, centred over the members so that it does not shift their mean."""
    z = rng.standard_normal((MEMBERS, columns))
    return z - z.mean(axis=0)


def _corrected(
    members: Mapping[str, Array], expected: Array, observed: Array, root: Array, rng: np.random.Generator
) -> tuple[dict[str, Array], Any]:
    """The members after a Kalman update with perturbed observations, and which simulations failed.

    The observations' errors are z · `root`, with z standard normal.
    """
    seen = np.isfinite(observed)[:, None]
    expected, states = np.where(seen, expected, 0.0), np.concatenate(list(members.values()), axis=-1)
    failed = ~(np.isfinite(expected).all(axis=(1, 2)) & np.isfinite(states).all(axis=(1, 2)))
    expected[failed] = 0
    spread = (expected - expected.mean(axis=1, keepdims=True)).swapaxes(1, 2) / (MEMBERS - 1)
    errors = root.T @ root * (seen * seen.swapaxes(1, 2)) + np.eye(len(root)) * ~seen
    gain = np.linalg.solve(spread @ expected + errors, np.nan_to_num(spread @ states))
    states += np.where(seen, observed[:, None] + _normal(rng, len(root)) @ root - expected, 0.0) @ gain
    parts = np.split(states, np.cumsum([x.shape[-1] for x in members.values()])[:-1], axis=-1)
    return dict(zip(members, parts, strict=True)), failed
