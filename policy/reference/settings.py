"""The `[reference_points]` and `[forecast]` tables, which every kind of study has."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Annotated, Any, Final, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.settings import Settings

F01, FMAX, F40 = "F0.1", "Fmax", "F40%"
STATUS_QUO: Final = "status-quo"
NO_INTERIM: Final = "none"
CURVE: Final = "curve"
BIOMASS_POINTS = ("blim", "bpa", "btrigger", "bmsy")
FISHING_POINTS = ("flower", "fmsy", "fupper", "fpa", "flim")
_IN_ORDER = [
    ("blim", "bpa"),
    ("blim", "btrigger"),
    ("blim", "bmsy"),
    ("flower", "fmsy", "fupper"),
    ("fpa", "flim"),
]

_PERCENT = r"(\d{1,3}(?:\.\d+)?) ?%"


def spawning_share(proxy: str) -> float:
    """0.4 for "F40%"."""
    return float(proxy[1:-1]) / 100


def share_of_bmsy(blim: str) -> float:
    """0.3 for "30% Bmsy"."""
    return float(blim.partition("%")[0]) / 100


def out_of_order(points: Mapping[str, float]) -> str:
    """A sentence on the first two points that cannot both be right, or nothing."""
    for low, high in (pair for names in _IN_ORDER for pair in combinations(names, 2)):
        if low in points and high in points and points[low] > points[high]:
            return f"{low} is {points[low]:g}, and cannot be above {high}, {points[high]:g}."
    return ""


def _proxy(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if named := {F01.lower(): F01, FMAX.lower(): FMAX}.get(given.strip().lower()):
        return named
    if (found := re.fullmatch(f"(?i)f ?{_PERCENT}( ?spr)?", given.strip())) and 0 < float(found[1]) < 100:
        return f"F{found[1]}%"
    raise InputError(f'expected a number, or a proxy: "{F40}", "{F01}" or "{FMAX}"; got {given!r}.')


def _share(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if (found := re.fullmatch(f"(?i){_PERCENT} ?(of )?bmsy", given.strip())) and float(found[1]) > 0:
        return f"{found[1]}% Bmsy"
    raise InputError(f'expected a number, or a share such as "30% Bmsy"; got {given!r}.')


class ReferencePoints(Settings):
    """Agreed values, in the units of the data. An F is a mean F by age, and otherwise a harvest rate."""

    fmsy: Annotated[PositiveFloat | str, BeforeValidator(_proxy)] | None = None
    """Fmsy, or for a stock by age a proxy such as `"F40%"`, `"F0.1"` or `"Fmax"`. Default: estimated."""
    bmsy: PositiveFloat | None = None
    """Bmsy. Default: estimated; with a proxy, the spawning stock per recruit times mean recruitment."""
    blim: Annotated[PositiveFloat | str, BeforeValidator(_share)] | None = None
    """The stock below which recruitment is impaired, or a share such as `"30% Bmsy"`.
    Default: from the stock and its recruits where a study by age has them, else `"30% Bmsy"`."""
    bpa: PositiveFloat | None = None
    """Blim with a margin for the error of the assessment. Default: estimated for a stock by age."""
    btrigger: PositiveFloat | None = None
    """The stock below which ICES's rule lowers F. Default: Bpa for a stock by age, else half of Bmsy."""
    fpa: PositiveFloat | None = None
    """The precautionary limit on F. Default: Fp05 for a stock by age."""
    flim: PositiveFloat | None = None
    """The F that takes the stock to Blim."""
    flower: PositiveFloat | None = None
    """The lower end of the range around Fmsy. Default: estimated for a stock by age."""
    fupper: PositiveFloat | None = None
    """The upper end of that range. Default: estimated for a stock by age."""

    @property
    def numbers(self) -> dict[str, float]:
        """The points that are given as numbers."""
        return {name: float(value) for name, value in self if isinstance(value, int | float)}

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if fault := out_of_order(self.numbers):
            raise InputError(fault)
        return self


class Forecast(Settings):
    interim_catch: NonNegativeFloat | None = None
    """The catch in an interim year, which lies between the last catch and the advice."""
    interim_f: NonNegativeFloat | Literal["status-quo", "none"] | None = None
    """An interim year at this F, or at that of the last catch (`"status-quo"`). Default: `"status-quo"` if
    an assessment at age has a survey in that year, and otherwise no interim year (`"none"`)."""
    recruitment_years: tuple[int, int] | Literal["curve"] | None = None
    """By age: the first and last year from whose recruits those of the next years are resampled, or
    `"curve"` for the stock-recruitment curve. Default: the ten years to the last catch."""
    last_tac: NonNegativeFloat | None = None
    """The TAC, or the advice, of the year before the advice. Every change is measured and limited from it.
    Default: the interim catch, or else the last catch."""
    options_f: list[NonNegativeFloat] = Field(default_factory=list, max_length=500)
    """More rows of the catch options, at these values of F."""
    rho_adjust: bool | None = None
    """Whether today's stock is divided by 1 + Mohn's rho.
    Default: true for an assessment at age whose rho of SSB is above 0.1, or is above 0 and moves SSB or F
    out of its 90% interval."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.interim_catch is not None and self.interim_f is not None:
            raise InputError("give interim_catch or interim_f, and not both.")
        if isinstance(years := self.recruitment_years, tuple) and years[0] > years[1]:
            raise InputError("recruitment_years takes the first year, and then the last.")
        return self
