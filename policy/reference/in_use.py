"""Join agreed reference points with the estimated ones, for any kind of study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.reference import NAMES, Assumptions, Point, assumptions_of, median, points_of
from gadus.core.stock_draws import POINTS
from gadus.core.types import Array
from gadus.policy.reference.settings import BIOMASS_POINTS, Forecast, ReferencePoints, share_of_bmsy
from gadus.policy.rules.forms import ICES_LIMIT, ICES_TRIGGER

AGREED = "agreed"
FAR_APART = 10.0
"""An agreed point that differs from its estimate by this factor may be in another unit."""


@dataclass
class Points:
    """The points of one stock while they are being worked out. `draws` has those that differ by draw."""

    agreed: Mapping[str, float]
    source: Mapping[str, str] = field(default_factory=dict)
    """Where an agreed point was read, if not in the study."""
    found: dict[str, Point] = field(default_factory=dict)
    draws: dict[str, xr.DataArray] = field(default_factory=dict)

    def add(self, name: str, own: Any, basis: str = "") -> float | None:
        """Take the agreed value, or else `own`: draws, a number or None. Gives the value in use."""
        estimate = None if own is None else median(own)
        self.found[name] = Point(estimate, estimate, basis)
        if name in self.agreed:
            self.found[name] = Point(self.agreed[name], estimate, self.source.get(name, AGREED), True)
        if isinstance(own, xr.DataArray):
            self.draws[name] = xr.full_like(own, self.agreed[name]) if name in self.agreed else own
        return self.found[name].value

    def __getitem__(self, name: str) -> float:
        value = self.found[name].value
        assert value is not None
        return value

    def add_blim(self, stated: ReferencePoints, own: xr.DataArray | None = None, basis: str = "") -> None:
        """It follows Bmsy. `own` is the estimate from the stock and its recruits, if there is one."""
        if own is None or isinstance(stated.blim, str):
            share = share_of_bmsy(stated.blim) if isinstance(stated.blim, str) else ICES_LIMIT
            own, basis = share * self.draws["bmsy"], f"{100 * share:g}% of Bmsy"
        self.add("blim", own, basis)

    def complete(self) -> None:
        """Add the agreed points that have no estimate."""
        for name in self.agreed.keys() - self.found.keys():
            self.add(name, None)

    def checks(self) -> Iterator[Check]:
        for name in (*BIOMASS_POINTS, "fmsy"):
            point = self.found.get(name, Point(None, None))
            if (
                point.agreed
                and point.value
                and point.own
                and not 1 / FAR_APART < point.value / point.own < FAR_APART
            ):
                finding = (
                    f"The agreed {NAMES[name]}, {point.value:,.6g}, is far from the estimate of "
                    f"{float(f'{point.own:.3g}'):,.10g}. It may be in another unit, or of another model."
                )
                remedy = "Give [reference_points] in the units of the data."
                yield Check(f"Agreed {NAMES[name]}", "warn", finding, remedy, "caution")


def production_trigger(agreed: Mapping[str, float], bmsy: float) -> float:
    """The Btrigger of a model without ages, if none is agreed."""
    return agreed.get("bpa") or max(ICES_TRIGGER * bmsy, agreed.get("blim", 0))


def production_points(draws: xr.Dataset, stated: ReferencePoints) -> Points:
    """Of a model without ages, from its stock draws."""
    points = Points(stated.numbers)
    for name in POINTS:
        points.add(name, draws[name])
    points.add_blim(stated)
    trigger = production_trigger(points.agreed, points["bmsy"])
    basis = "half of Bmsy" if trigger == ICES_TRIGGER * points["bmsy"] else "the agreed limit"
    points.add("btrigger", trigger, basis)
    points.complete()
    return points


@dataclass(frozen=True)
class Basis:
    """What the simulations take from the reference stage."""

    points: Mapping[str, Point] = field(default_factory=dict)
    agreed: Mapping[str, float] = field(default_factory=dict)
    """Those that are the same in every draw. An agreed proxy is not."""
    blim_share: float | None = None
    """Blim as a share of Bmsy, if the study states one."""
    forecast: Assumptions = field(default_factory=Assumptions)
    options_f: tuple[float, ...] = ()

    @classmethod
    def of(cls, reference: xr.DataTree, stated: ReferencePoints, forecast: Forecast) -> Self:
        points = points_of(reference)
        agreed = {name: one.value for name, one in points.items() if one.agreed and one.value is not None}
        proxy = isinstance(stated.fmsy, str)
        agreed = {name: x for name, x in agreed.items() if not (proxy and name in POINTS)} | stated.numbers
        share = share_of_bmsy(stated.blim) if isinstance(stated.blim, str) else None
        return cls(points, agreed, share, assumptions_of(reference), (*forecast.options_f,))

    def without_estimates(self) -> Self:
        """For an operating model whose own points are not those of the fit."""
        return replace(self, points={})

    def value(self, name: str) -> float | None:
        return self.agreed.get(name, self.points[name].value if name in self.points else None)

    def estimated_only(self) -> Self:
        """For another model of the stock, to which the agreed values do not refer."""
        return replace(self, points={}, agreed={})

    def levels(self, own: Mapping[str, Array]) -> dict[str, Array]:
        """`msy`, `bmsy`, `fmsy` and `blim` by draw, from the points of an operating model's draws."""
        found = dict(own) | {
            name: np.full(len(own["bmsy"]), self.agreed[name])
            for name in ("bmsy", "fmsy", "blim")
            if name in self.agreed
        }
        if "blim" not in self.agreed and (self.blim_share or "blim" not in own):
            found["blim"] = (self.blim_share or ICES_LIMIT) * found["bmsy"]
        return found
