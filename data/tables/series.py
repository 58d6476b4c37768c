"""One column of numbers with its role, and the relations between columns that their values show."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import StatisticsError, correlation, median

from gadus.data.errors import DataError
from gadus.data.headers import key

Values = dict[int, float]
"""A row, and later a year -> a number. What is missing is absent."""
Origin = tuple[str, str]
"""A file or a sheet, and a header in it."""


@dataclass(eq=False)
class Series:
    """One column. The fields that it shares with `Heading` mean the same."""

    header: str
    role: str
    name: str
    unit: str
    values: Values
    source: str
    given: bool = False
    fixed: bool = False
    companion: str = ""
    about: str = ""
    place: int = 0
    """The column's position in its table."""
    timing: float | None = None
    dates: Values = field(default_factory=dict)
    """The fraction of the year at which each value was taken, if a column of dates gives it."""
    separate: bool = False
    """Whether it comes from a file of errors, whose columns may pair with the indices by position."""
    error: "Series | None" = None
    """Its standard errors, on the log scale."""
    origins: dict[Origin, str] = field(default_factory=dict)
    """The columns that it is made from, each with its key of `[data] columns`, or "" for the series' name."""
    vessels: dict[int, int] = field(default_factory=dict)
    """If it is money from rows of single vessels or trips, how many of them each year's value stands on."""
    landed: Values = field(default_factory=dict)
    """Of a catch that includes discards, the share that was landed."""
    doubt: str = ""
    """A question that stops a study which uses this column as money or as a price index."""

    @property
    def settled(self) -> bool:
        """Whether its role is beyond doubt."""
        return self.given or self.fixed

    def scaled(self, factor: float, unit: str) -> "Series":
        values = {at: float(f"{value * factor:.15g}") for at, value in self.values.items()}
        return replace(self, values=self.values if factor == 1 else values, unit=unit)

    def set_aside(self, companion: str) -> None:
        self.role, self.name, self.companion, self.about = "", "", companion, self.role or self.about


def having(found: Iterable[Series], *roles: str) -> list[Series]:
    return [series for series in found if series.role in roles]


def is_called(series: Series, tidy: str, name: str) -> bool:
    """Whether a name in a study means this series: by its tidy name, its role, or one of its headers."""
    own = {series.header, *(header for _, header in series.origins)}
    spellings = {key(text) for header in own for text in (header, re.split(r"[(\[]", header)[0])}
    return name in (tidy, tidy.removeprefix("index_"), series.role) or key(name) in spellings - {""}


def headers(found: Iterable[Series]) -> list[str]:
    return list(dict.fromkeys(series.header for series in found))


def toml(value: str | Sequence[str]) -> str:
    """A header, or a list of several, as a study file has it."""
    return json.dumps(value[0] if len(value) == 1 else value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    return name if name.isascii() and name.replace("_", "").replace("-", "").isalnum() else toml(name)


def naming(columns: dict[str, str | list[str]]) -> str:
    """For a message: the setting that gives these columns their roles."""
    return f"`[data] columns = {{ {', '.join(f'{toml_key(k)} = {toml(v)}' for k, v in columns.items())} }}`"


def ignoring(found: Iterable[Series]) -> str:
    """For a message: the setting that leaves these columns out."""
    return f"`[data] ignore = {json.dumps(headers(found), ensure_ascii=False)}`"


def query(series: Series, doubt: str) -> DataError:
    return DataError(f"{series.source}: {doubt}")


def total(parts: Sequence[Values]) -> Values:
    """The sum wherever any part has a value."""
    return {at: add([part[at] for part in parts if at in part]) for at in sorted(set().union(*parts))}


def add(values: list[float]) -> float:
    """A sum without floating-point rounding error: 0.1 + 0.2 is 0.3."""
    return values[0] if len(values) == 1 else float(f"{sum(sorted(values)):.15g}")


def agree(one: Values, other: Values, *, slack: float = 0.0, within: float = 0.005) -> bool:
    """Whether two series are the same wherever both have a value, to a fraction `within` or to `slack`."""
    both = one.keys() & other.keys()
    return bool(both) and all(math.isclose(one[at], other[at], rel_tol=within, abs_tol=slack) for at in both)


def misfits(whole: Values, parts: Sequence[Values]) -> list[int]:
    """Where the parts miss the whole by more than 2%, and by more than the rounding of them all explains."""
    step = next((10.0**-digits for digits in range(4) if _rounded_to(whole, digits)), 0.0)
    slack = step * (len(parts) + 1) / 2
    summed = total(parts)
    return [
        at
        for at in sorted(whole.keys() & summed.keys())
        if abs(whole[at] - summed[at]) > max(0.02 * whole[at], min(slack, 0.1 * max(whole.values())))
    ]


def _rounded_to(values: Values, digits: int) -> bool:
    return all(round(value, digits) == value for value in values.values())


def adds_up(whole: Values, parts: Sequence[Values]) -> bool:
    """Whether the parts make up the whole, wherever the table has both."""
    shared = [at for at, value in whole.items() if value and any(at in part for part in parts)]
    return bool(shared) and not misfits(whole, parts)


def is_whole_numbers(values: Values) -> bool:
    return _rounded_to(values, 0)


def is_constant(values: Values) -> bool:
    return len(values) > 3 and len(set(values.values())) == 1


def is_counter(values: Values) -> bool:
    """Whether the values go up by one from row to row, as a serial number or a year does."""
    return len(values) > 3 and len({value - at for at, value in values.items()}) == 1


def ratios(one: Values, other: Values) -> Values:
    return {at: value / other[at] for at, value in one.items() if other.get(at)}


def is_proportional(one: Values, other: Values) -> bool:
    """Whether one series is the other on a different scale, to within rounding."""
    factors = [factor for factor in ratios(one, other).values() if factor > 0]
    usual = median(factors) if len(factors) > 2 else math.nan
    return usual > 0 and all(abs(factor / usual - 1) < 0.04 for factor in factors)


def is_logarithm(one: Values, other: Values) -> bool:
    """Whether the first series is the logarithm of the second."""
    both = [at for at in one if other.get(at, 0) > 0]
    return len(both) > 2 and any(
        all(abs(one[at] - log(other[at])) < 0.011 for at in both) for log in (math.log, math.log10)
    )


def log_correlation(one: Values, other: Values) -> float:
    """The correlation of the logarithms, or 0 if too few values allow one."""
    both = [at for at, value in one.items() if value > 0 and other.get(at, 0) > 0]
    try:
        return correlation([math.log(one[at]) for at in both], [math.log(other[at]) for at in both])
    except StatisticsError:
        return 0.0


def lies_below(one: Values, other: Values) -> bool:
    """Whether the first series is below the second throughout, as a lower limit is."""
    both = [at for at in one if other.get(at)]
    return all(one[at] <= other[at] for at in both) and any(one[at] < other[at] for at in both)
