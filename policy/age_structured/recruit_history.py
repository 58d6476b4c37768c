"""What past spawning stocks and recruits say without a fitted curve: Blim, and recent productivity.

Series are over (cohort, draw). The type of the stock is decided on their medians. Types 1, 2 and 5 are those
of ICES's guidelines for reference points (ICES 2021, doi:10.17895/ices.advice.7891):

| The data show | Blim |
|---|---|
| No stock below 75% of Bmsy | Half of Bmsy |
| Spasmodic recruitment (type 1) | The mean of the three lowest stocks that gave recruits above the median |
| No fall in recruitment at low stocks (type 5) | The lowest stock |
| A fall and a plateau (type 2) | The breakpoint of a segmented regression |
| A fall and no plateau | As for type 1 |

A fall or a plateau is shown if the segmented regression is likelier than the line without it, by a
likelihood-ratio test at 5%. The test for a fall is one-sided.
"""

import numpy as np

from gadus.core.types import Array
from gadus.models.recruitment import hockey_stick

GOOD_YEARS, RECENT_COHORTS = 3, 10
NEVER_SMALL, SPASMODIC_SD = 0.75, 0.9
_FALL, _PLATEAU = 2.71, 3.84


def blim_by_type(ssb: Array, recruits: Array, bmsy: Array) -> tuple[Array, str]:
    """Blim by draw, and a phrase that says what it is."""
    S, R = np.median(ssb, axis=1), np.median(recruits, axis=1)
    if S.min() > NEVER_SMALL * np.median(bmsy):
        return bmsy / 2, "half of Bmsy, as the stock has never been small"
    breaks = np.geomspace(S.min(), S.max(), 400)
    variance = np.log(R / np.minimum(S, breaks[:, None])).var(axis=1) + 1e-12
    deviance, good = len(S) * np.log(variance / variance.min()), np.flatnonzero(np.median(R) <= R)
    lowest_good = ssb[good[np.argsort(S[good])[:GOOD_YEARS]]].mean(axis=0)
    of_good = "the mean of the three lowest stocks that gave recruitment above the median"
    if variance.min() > SPASMODIC_SD**2:
        return lowest_good, f"{of_good}, as recruitment is spasmodic"
    if deviance[0] < _FALL:
        return ssb[S.argmin()], "the lowest stock seen, as recruitment shows no fall at low stocks"
    if deviance[-1] < _PLATEAU:
        return lowest_good, f"{of_good}, as recruitment shows no plateau"
    scale = np.exp(np.log(ssb / S[:, None]).mean(axis=0))
    return breaks[variance.argmin()] * scale, "the breakpoint of a segmented regression of recruits on stock"


def recent_level(deviations: Array, sd: float) -> Array:
    """By draw, the multiple of a curve at which the last ten cohorts stand, if that is clearly below 1.

    It gives the future the same mean as those cohorts had. It counts in full if their mean log deviation is
    two standard errors below 0, and not at all at one. Good years are not assumed to last.
    """
    recent = deviations[-RECENT_COHORTS:]
    errors = -np.median(recent.mean(axis=0)) * np.sqrt(len(recent)) / max(sd, 1e-9)
    level = np.minimum(np.exp(recent - sd**2 / 2).mean(axis=0), 1.0)
    return level ** np.clip(errors - 1, 0, 1)


def around_the_mean(ssb: Array, recruits: Array, blim: Array) -> dict[str, Array]:
    """The parameters of a hockey stick that breaks at Blim, with the past mean recruitment above it."""
    logs = np.log(recruits / hockey_stick(ssb, 0.0, 1 / blim, blim))
    centred, sd = logs - logs.mean(axis=0), logs.std(axis=0, ddof=1)
    rho = (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)
    plateau = recruits.mean(axis=0) * np.exp(-(sd**2) / 2)
    deviations = logs - np.log(plateau)
    values = {"alpha": plateau / blim, "kappa": blim, "sd": sd, "rho": rho, "last_deviation": deviations[-1]}
    level = recent_level(deviations, float(np.median(sd)))
    return {f"recruitment_{name}": value for name, value in values.items()} | {"recruit_level": level}
