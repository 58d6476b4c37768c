"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021).

With m half-chains of n draws, W the mean variance within them and V = (n − 1)/n · W + the variance of
their means:

    R-hat = sqrt(V / W)     ρ_t = 1 − (W − mean autocovariance at lag t) / V     ESS = m n / (1 + 2 Σ ρ_t)

The sum is Geyer's: it takes pairs of lags while their sums are positive and decreasing. The results equal
ArviZ's. They are computed here because ArviZ is slow to import, and takes one quantity at a time. Arrays are
over (quantity, chain, draw).
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from gadus.core.checks import Check, Status, Verdict
from gadus.core.types import Array

MAX_RHAT = 1.01
MIN_ESS = 400
FEW_DIVERGENCES, MANY_DIVERGENCES = 0.0025, 0.01


def _halves(x: Array) -> Array:
    half = x.shape[-1] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


@cache
def _scores(count: int) -> Array:
    """Normal scores of the ranks 1, 1.5, 2, ... count."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((twice / 2 - 3 / 8) / (count + 1 / 4)) for twice in range(2, 2 * count + 1)])


def _normalised(x: Array) -> Array:
    flat = x.reshape(len(x), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    rises = np.diff(np.take_along_axis(flat, order, axis=1), axis=1, prepend=-np.inf, append=np.inf) > 0
    place = np.arange(count)
    first = np.maximum.accumulate(np.where(rises[:, :-1], place, 0), axis=1)
    last = np.minimum.accumulate(np.where(rises[:, 1:], place, count - 1)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, _scores(count)[first + last], axis=1)  # ties share their mean rank
    return scores.reshape(x.shape)


def _variances(x: Array) -> tuple[Array, Array]:
    n = x.shape[-1]
    within = x.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (n - 1) / n + x.mean(axis=-1).var(axis=-1, ddof=1)


def _rhat(x: Array) -> Array:
    within, total = _variances(x)
    return np.sqrt(total / within)


def _ess(x: Array) -> Array:
    _, m, n = x.shape
    spectrum = np.fft.rfft(x - x.mean(axis=-1, keepdims=True), n=2 * n)
    autocovariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :n] / n
    within, total = _variances(x)
    rho = 1 - (within[:, None] - autocovariance) / total[:, None]
    rho[:, 0] = 1
    pairs = rho[:, : n - 2 - n % 2].reshape(len(x), -1, 2)
    sums = np.minimum.accumulate(pairs.sum(axis=-1), axis=1)
    used = np.minimum((sums > 0).sum(axis=1), sums.shape[1] - 1)
    leftover = np.maximum(pairs[np.arange(len(x)), used, 0], 0)
    time = -1 + 2 * np.where(np.arange(sums.shape[1]) < used[:, None], sums, 0).sum(axis=1) + leftover
    return np.where(total > 0, m * n / np.maximum(time, 1 / np.log10(m * n)), m * n)


def rhat_and_ess(x: Array) -> tuple[Array, Array, Array]:
    """R-hat, bulk ESS and tail ESS of each quantity."""
    halves = _halves(x)
    low, high = np.quantile(x, [0.05, 0.95], axis=(1, 2), keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = _normalised(halves)
        folded = _normalised(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        tails = [_ess((halves <= edge).astype(float)) for edge in (low, high)]
        return np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk), np.minimum(*tails)


@dataclass(frozen=True)
class Convergence:
    """The largest R-hat and the smallest ESS of a run, and the variables that have them."""

    rhat: float
    rhat_of: str
    ess: float
    ess_of: str
    divergences: int
    transitions: int

    @classmethod
    def of(cls, values: dict[str, Array], divergences: int, transitions: int) -> "Convergence":
        """From arrays over (chain, draw, ...). Constants are ignored. NaN or infinity counts as a failure."""
        names = np.array([name for name, x in values.items() for _ in range(x[0, 0].size)])
        x = np.concatenate([x.reshape(*x.shape[:2], x[0, 0].size) for x in values.values()], axis=-1)
        x = np.ascontiguousarray(np.moveaxis(x, -1, 0))
        if (broken := ~np.isfinite(x).all(axis=(1, 2))).any():
            return cls(np.inf, str(names[broken][0]), 0, str(names[broken][0]), divergences, transitions)
        varies = np.ptp(x, axis=(1, 2)) > 1e-12 * np.abs(x[:, 0, 0])
        if not varies.any():
            return cls(1, "all", x[0].size, "all", divergences, transitions)
        names, x = names[varies], x[varies]
        blocks = [rhat_and_ess(x[i : i + 16]) for i in range(0, len(x), 16)]
        rhat, bulk, tail = np.concatenate(blocks, axis=1)
        ess = np.minimum(bulk, tail)
        worst = float(rhat.max()), str(names[rhat.argmax()]), float(ess.min()), str(names[ess.argmin()])
        return cls(*worst, divergences, transitions)

    @property
    def divergent(self) -> float:
        return self.divergences / self.transitions

    @property
    def converged(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS and self.divergent <= MANY_DIVERGENCES

    @property
    def hopeless(self) -> bool:
        """Whether a run a few times longer, with smaller steps, would still not converge."""
        return self.ess < MIN_ESS / 5 or self.divergent > 3 * MANY_DIVERGENCES

    @property
    def merely_short(self) -> bool:
        """Whether the chains agree and mix well, so that only more draws are needed."""
        enough = max(MIN_ESS / 4, self.transitions / 10)
        return self.rhat <= 1.05 and self.ess >= min(enough, MIN_ESS) and self.divergent <= MANY_DIVERGENCES

    @property
    def only_rhat_fails(self) -> bool:
        """Whether the run mixes well, and R-hat is barely over its limit.

        Among a thousand quantities that happens by chance, and a longer run mends it without smaller steps.
        """
        return MAX_RHAT < self.rhat <= 1.02 and self.ess >= 2 * MIN_ESS and self.divergent <= FEW_DIVERGENCES

    def checks(self, part: str) -> list[Check]:
        longer = (
            "Raise [fit] draws and tune; if that fails, tighten vague priors or fix a weakly known parameter."
        )
        rhat = np.ceil(1000 * self.rhat) / 1000  # up, so that a failing value never prints as the limit
        divergent: Status = "pass" if self.divergent <= FEW_DIVERGENCES else "warn"
        verdict: Verdict = "caution" if self.merely_short else "reject"
        return [
            Check(
                f"R-hat ({part})",
                "pass" if self.rhat <= MAX_RHAT else "fail",
                f"The {part} fit's largest R-hat is {rhat:.3f}, for {self.rhat_of}; "
                f"chains agree at {MAX_RHAT} or less.",
                longer,
                verdict,
            ),
            Check(
                f"Effective sample ({part})",
                "pass" if self.ess >= MIN_ESS else "fail",
                f"The {part} fit's smallest effective sample, in bulk or tail, is {int(self.ess)}, "
                f"for {self.ess_of}; {MIN_ESS} are needed.",
                longer,
                verdict,
            ),
            Check(
                f"Divergences ({part})",
                "fail" if self.divergent > MANY_DIVERGENCES else divergent,
                f"{self.divergences} of the {part} fit's {self.transitions} transitions diverged; "
                f"over {FEW_DIVERGENCES:.2%} is a warning and over {MANY_DIVERGENCES:.0%} a failure.",
                "Raise [fit] target_accept towards 0.99, or tighten the priors on the noise.",
                "reject" if self.divergent > MANY_DIVERGENCES else "accept",
            ),
        ]
