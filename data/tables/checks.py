"""Checks that a stock's yearly series are plausible, alone and together."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from statistics import median

from gadus.data.cells import quoted, spans
from gadus.data.errors import Caveat, DataError
from gadus.data.options import Options
from gadus.data.tables.series import Series, Values, is_called, naming, toml

WEIGHTS = ("catch", "biomass", "ssb", "immature")
_STEADY = math.log(3)
"""A series is steady if nine in ten of its yearly steps are smaller than this."""
_OPENS_AND_CLOSES = ("catch", "landings", "weight", "effort", "cost", "revenue")
_JUMPS = dict.fromkeys((*_OPENS_AND_CLOSES, "index", "recruits"), 200.0)
_JUMPS |= dict.fromkeys(("biomass", "ssb", "immature", "price"), 30.0)
"""By role, the factor from one value to the next that suggests another unit or decimal mark."""
_SPIKE, _MISPLACED = 20.0, 6.0
_YEARS_ABOVE, _SHARE_ABOVE = 5, 0.2
"""Errors or fast growth can put the catch above the biomass, but hardly in so many of the years."""


def slips(
    named: dict[str, Series], columns: Sequence[Series], options: Options, remarks: list[str]
) -> Iterator[tuple[Series, str]]:
    """The series that seem to have a value in another unit, or from another column, each with its query.

    `columns` are the series as they were saved, before any were converted or added up.
    """
    used = {origin: name for name, s in named.items() for origin in s.origins if s.role not in ("", "se")}
    saved = {s: used[s.source, s.header] for s in columns if s.role and (s.source, s.header) in used}
    asked = set()
    for series, name in (saved | {s: name for name, s in named.items() if s.role in _JUMPS}).items():
        if name in asked or any(is_called(named[name], name, given) for given in options.checked):
            continue
        values = {year: value for year, value in sorted(series.values.items()) if value > 0}
        jump, sure = _jump(values, series.role)
        finding = _spike(values) or jump * sure or (series in saved and _misplaced(series, values, columns))
        if finding:
            asked.add(name)
            answer = f"`[data] checked = [{toml([series.header if series in saved else name])}]`"
            yield named[name], f"{quoted(series.header)} {finding}. Mend it, or if it is right, set {answer}."
        elif jump and series is named[name]:
            kind = str if series.role in _OPENS_AND_CLOSES else Caveat
            remarks.append(kind(f"{quoted(name)} {jump}."))


def _steps(values: Values) -> dict[tuple[int, int], float]:
    return {(a, b): abs(math.log(values[b]) - math.log(values[a])) for a, b in pairwise(values)}


def _is_steady(values: Values, *without: int) -> bool:
    steps = _steps({year: value for year, value in values.items() if year not in without}).values()
    return len(steps) > 5 and sum(step > _STEADY for step in steps) <= len(steps) / 10


def _spike(values: Values) -> str:
    """In words, up to three values that lie far above all others."""
    ranked = sorted(values, key=values.__getitem__, reverse=True)
    for count, (above, below) in enumerate(pairwise(ranked[:4]), 1):
        if values[above] > _SPIKE * values[below] and _is_steady(values, *ranked[:count]):
            size = f"{values[above]:g}{' or more' * (count > 1)}"
            return f"is {size} in {spans(ranked[:count])}, and at most {values[below]:g} in other years"
    return ""


def _jump(values: Values, role: str) -> tuple[str, bool]:
    """The first jump in words, if there is one, and whether the rest of the series speaks against it.

    A fishery that opens or closes jumps too. So a catch must jump by about 1,000 or a million, and be large.
    """
    steps = _steps(values)
    jumps = {pair: step for pair, step in steps.items() if step > math.log(_JUMPS.get(role, math.inf))}
    if not jumps:
        return "", False
    rest = [step for pair, step in steps.items() if pair not in jumps]
    sure = len(rest) > 2 and sum(step > _STEADY for step in rest) <= len(rest) / 5 and max(rest) < 3 * _STEADY
    if role in _OPENS_AND_CLOSES:
        usual = median(values.values())
        sure = sure and all(
            min(abs(step - math.log(size)) for size in (1e3, 1e6)) < _STEADY
            and max(values[a], values[b]) > usual / 5
            for (a, b), step in jumps.items()
        )
    a, b = next(iter(jumps))
    return f"goes from {values[a]:g} in {a} to {values[b]:g} in {b}, so its unit may change", sure


def _around(values: Values, year: int) -> list[float]:
    """The three nearest values above zero, within ten years."""
    years = (year + sign * step for step in range(1, 11) for sign in (-1, 1))
    return list(islice(filter(None, map(values.get, years)), 3))


def _stands_out(value: float, around: list[float], factor: float) -> bool:
    return len(around) > 1 and (value > factor * max(around) or 0 < value < min(around) / factor)


def _misplaced(series: Series, own: Values, columns: Sequence[Series]) -> str:
    """In words, a value that fits the column beside it and not its own, where that column lacks its value."""
    beside = [s for s in columns if s.source == series.source and abs(s.place - series.place) == 1]
    for year, value in own.items() if beside else ():
        if _stands_out(value, _around(own, year), _MISPLACED) and _is_steady(own, year):
            for other in beside:
                around = _around(other.values, year)
                lacks = year not in other.values or _stands_out(other.values[year], around, _MISPLACED)
                near = any(abs(y - year) == 1 for y in other.values)
                if lacks and near and len(around) > 1 and not _stands_out(value, around, 2):
                    return f"is {value:g} in {year}, which looks like a value of {quoted(other.header)}"
    return ""


def check_together(named: dict[str, Series], options: Options, remarks: list[str]) -> Iterator[str]:
    """Remark on gaps in the catch, and ask about a catch that is out of proportion to the stock."""
    if "catch" not in named:
        return
    catch = named["catch"].values
    if gaps := set(range(min(catch), max(catch))) - catch.keys():
        remarks.append(Caveat(f"The catch is missing in {spans(gaps)}. Write 0 for a year with no fishing."))
    for name in ("biomass", "ssb"):
        stock = named[name].values if name in named else {}
        rates = {at: catch[at] / stock[at] for at in catch if stock.get(at) and catch[at]}
        if not rates:
            continue
        if median(rates.values()) > 20 or max(rates.values()) < 0.002:
            doubt = (
                f"the catch is typically {median(rates.values()):.2g} times {quoted(named[name].header)}, "
                "so their "
                f'units may differ. State both, as in `[data] units = {{ catch = "t", {name} = "kt" }}`, '
                "or make "
                f'it a relative index with `[data] columns = {{ index = "{named[name].header}" }}`.'
            )
            if name == "biomass" and not (named[name].unit and named["catch"].unit):
                raise DataError(f"{named[name].source}: {doubt}")
            remarks.append(Caveat(f"Check: {doubt}"))
        elif name == "biomass" and (above := [at for at, rate in rates.items() if rate > 1]):
            finding, header = f"catch is above the biomass in {spans(above)}", named[name].header
            rare = len(above) < max(_YEARS_ABOVE, _SHARE_ABOVE * len(rates))
            if rare or any(is_called(named[name], name, one) for one in options.checked):
                remarks.append(Caveat(f"The {finding}."))
            else:
                yield (
                    f"the {finding}. If {quoted(header)} is only a part of the stock, such as its spawners, "
                    f"set {naming({'index': header})}. If both are right, set "
                    f"`[data] checked = [{toml([header])}]`."
                )
