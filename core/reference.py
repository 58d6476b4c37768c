"""The reference stage: the reference points in use, and the assumptions of the forecast.

It follows the fit and samples nothing, so changing it never refits. The root holds `msy`, `bmsy`, `fmsy` and
`blim` over (chain, draw): the agreed value in every draw if there is one, and else the draw's own. The
attributes `points` and `forecast` hold `Point`s by name and one `Assumptions`, as JSON.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, checks_dataset
from gadus.core.draws import SAMPLES
from gadus.core.stock_draws import POINTS, draws_of

STAGE = "reference"
NAMES = {
    "msy": "MSY",
    "bmsy": "Bmsy",
    "btrigger": "Btrigger",
    "bpa": "Bpa",
    "blim": "Blim",
    "fmsy": "Fmsy",
    "flower": "Flower",
    "fupper": "Fupper",
    "fp05": "Fp05",
    "fpa": "Fpa",
    "flim": "Flim",
    "f01": "F0.1",
    "f40": "F40%",
    "fmax": "Fmax",
}


@dataclass(frozen=True)
class Point:
    value: float | None
    """The value in use, which is a median if it differs by draw. None if there is no such point."""
    own: float | None
    """The estimate of gadus."""
    basis: str = ""
    """Where `value` comes from, as a phrase."""
    agreed: bool = False


@dataclass(frozen=True)
class Assumptions:
    interim_catch: float | None = None
    interim_f: float | None = None
    """The F from which that catch was worked out, if it was."""
    interim_basis: str = ""
    recruitment_years: list[int] | None = None
    """The years whose recruits are resampled. None if they come from a curve, or the model has none."""
    recruits: float | None = None
    """Their geometric mean."""
    last_tac: float | None = None
    rho: float | None = None
    """Mohn's rho, if today's stock is divided by 1 plus it."""
    stock_sd: float | None = None
    """A further log error in today's stock: the root mean square of the peels' errors in SSB."""
    removals: float | None = None
    """The fish that die for each unit of recorded catch, if the fit has needed clearly more than 1."""

    @property
    def stock_factor(self) -> float:
        return 1 / (1 + (self.rho or 0.0))


def median(values: Any) -> float | None:
    """Of the draws of a point, in which NaN means above the search. None if that is so of most."""
    found = float(np.median(np.where(np.isnan(values), np.inf, values)))
    return found if np.isfinite(found) else None


def reference_tree(
    draws: Mapping[str, xr.DataArray],
    points: Mapping[str, Point],
    assumptions: Assumptions,
    checks: Iterable[Check] = (),
) -> xr.DataTree:
    about = {
        name: {"long_name": f"{NAMES[name]} in use", "units": "1/year" if name == "fmsy" else "{stock}"}
        for name in draws
    }
    root = xr.Dataset(
        {name: (SAMPLES, one.values, about[name]) for name, one in draws.items()},
        {dim: one[dim] for one in draws.values() for dim in SAMPLES},
        {
            "points": json.dumps({name: asdict(points[name]) for name in NAMES if name in points}),
            "forecast": json.dumps(asdict(assumptions)),
        },
    )
    return xr.DataTree.from_dict({"/": root, "checks": checks_dataset(checks)})


def points_of(reference: xr.DataTree) -> dict[str, Point]:
    return {name: Point(**one) for name, one in json.loads(reference.attrs["points"]).items()}


def assumptions_of(reference: xr.DataTree) -> Assumptions:
    return Assumptions(**json.loads(reference.attrs["forecast"]))


def draws_in_use(stages: Mapping[str, xr.DataTree]) -> xr.Dataset | None:
    """The stock draws of the first stock, with the reference points in use."""
    if (draws := draws_of(stages["fit"])) is None:
        return None
    reference = stages[STAGE].to_dataset()
    return draws.assign({name: (SAMPLES, reference[name].values) for name in (*POINTS, "blim")})
