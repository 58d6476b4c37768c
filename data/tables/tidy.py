"""The tidy table: series named, paired with their errors, in one unit, and checked."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING

from gadus.data import limits, units
from gadus.data.cells import NAN, listed, quoted, spans
from gadus.data.errors import DataError
from gadus.data.headers import key, understand, words
from gadus.data.options import Options
from gadus.data.tables.series import Series

if TYPE_CHECKING:
    import pandas as pd

ORDER = ("catch", "biomass", "index", "se", "ssb", "immature", "recruits", "price", "cost", "effort", "")
_LONGEST_GAP = 80
_WEIGHTS = ("catch", "biomass", "ssb", "immature")


@dataclass(frozen=True)
class Table:
    """A table after reading, with standard column names and one unit of weight."""

    columns: dict[str, list[float]]
    """Tidy name -> values, with NaN for missing."""
    remarks: list[str] = field(default_factory=list)
    """What was understood, and what was assumed."""
    unit: str = ""
    """Of catch and biomass, and the weight that a price is for. Empty if unstated."""
    name: str | None = None
    """The stock, if the file names one."""
    timing: dict[str, float] = field(default_factory=dict)
    """An index's name (its column's, without `index_`) -> the fraction of the year at which it is taken."""
    source: str = "the table"
    """The file or files, for messages."""
    units: dict[str, str] = field(default_factory=dict)
    """Tidy name -> unit, for the other columns that state one."""
    recruitment_age: int | None = None
    """The age of the recruits, if the file states it."""

    @cached_property
    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.columns, dtype=float)
        return frame.astype({"year": "int64"}) if "year" in frame else frame

    def require(self, *columns: str) -> None:
        """Raise unless each column is there. "index" stands for any index."""
        for name in columns:
            if name not in self.columns and not (
                name == "index" and any(c.startswith("index_") for c in self.columns)
            ):
                raise DataError(
                    f"{self.source}: no {name} column. The columns found are {listed(self.columns, 30)}. "
                    f'If one of them is the {name}, say so with `[data] columns = {{ {name} = "..." }}`.'
                )


def tidy(found: list[Series], options: Options, remarks: list[str], *, source: str, yearly: bool) -> Table:
    """The table of these series, whose values are by year, or else by row."""
    found, unit = _in_one_unit(found, options, remarks)
    named = _named([series for series in found if series.role != "se"], remarks)
    if sum(series.role == "index" for series in named.values()) > limits.INDICES:
        raise DataError(f"{source}: more than the limit of {limits.INDICES} indices.")
    for name, series in list(named.items()):
        if series.role in ("index", "biomass") and (
            zeros := [at for at, v in series.values.items() if v == 0]
        ):
            where = spans(zeros) if yearly else f"{len(zeros)} rows"
            remarks.append(
                f"{quoted(name)} is zero in {where}: taken as missing, since its logarithm is fitted."
            )
            named[name] = replace(series, values={at: v for at, v in series.values.items() if v})
    named |= _errors(found, named, options, remarks)
    ordered = {name: s for role in ORDER for name, s in named.items() if s.role == role and s.values}
    if not ordered:
        years = " in the years that `[data] years` asks for" if options.years else ""
        raise DataError(f"{source}: no column of numbers{years}.")
    places = sorted(set().union(*(series.values for series in ordered.values())))
    columns: dict[str, list[float]] = {}
    if yearly:
        if places[-1] - places[0] >= limits.YEARS:
            raise DataError(
                f"{source}: {places[0]} to {places[-1]} is past the limit of {limits.YEARS:,} years."
            )
        for before, after in pairwise(places):
            if after - before > _LONGEST_GAP and options.years is None:
                raise DataError(
                    f"{source}: nothing between {before} and {after}, so one of them may be mistyped. If "
                    "not, "
                    f"set `[data] years = [{places[0]}, {places[-1]}]`."
                )
        remarks += _jumps(ordered)
        places = list(range(places[0], places[-1] + 1))
        columns["year"] = list(places)
        _check(ordered, remarks)
    columns |= {name: [series.values.get(at, NAN) for at in places] for name, series in ordered.items()}
    renamed = [
        f"{quoted(s.header)} as {name}"
        for name, s in ordered.items()
        if s.role and key(s.header) != key(name)
    ]
    if renamed:
        remarks.append(f"Read {', '.join(renamed)}.")
    if others := [
        name for name, series in ordered.items() if not series.role and not series.given and name != "year"
    ]:
        remarks.append(f"Not recognised, and kept for use as covariates: {listed(others)}.")
    timing = {name[6:]: s.timing for name, s in ordered.items() if s.role == "index" and s.timing is not None}
    remarks += [
        f"Index {quoted(name)} is taken {fraction:g} of the way through the year."
        for name, fraction in timing.items()
    ]
    stated = {name: s.unit for name, s in ordered.items() if s.unit and s.role not in _WEIGHTS}
    return Table(columns, list(dict.fromkeys(remarks)), unit, None, timing, source, stated)


def _in_one_unit(found: list[Series], options: Options, remarks: list[str]) -> tuple[list[Series], str]:
    """Convert weights to the catch's unit, prices to that weight, and money to single currency units."""
    stated = [s for role in _WEIGHTS for s in found if s.role == role and s.unit]
    target = options.unit or (stated[0].unit if stated else "")
    target = units.weight(target) or target
    converted = []
    for series in found:
        factor, unit = 1.0, series.unit
        if series.role in _WEIGHTS and unit:
            known = units.factor(unit, target)
            if known is None:
                raise DataError(
                    f"{series.source}: {quoted(series.header)} is in '{unit}', which cannot be converted to "
                    f"'{target}'. State it with `[data] units`, or make it an index with `[data] columns`."
                )
            factor, unit = known, target
        elif series.role in _WEIGHTS and stated:
            remarks.append(f"{quoted(series.header)} states no unit: taken to be in {target}.")
        elif series.role in ("price", "cost") and unit:
            factor = units.money_multiple(unit)
            unit = "money" if factor != 1 else unit.split("/")[0].strip()
            if series.role == "price" and (per := units.per_weight(series.unit)):
                per_target = units.factor(target, per)
                factor, unit = factor * (per_target or 1), f"{unit}/{target if per_target else per}"
                if per_target is None:
                    remarks.append(
                        f"The price is per {per}; set `[data] unit` unless the catch is in {per} too."
                    )
        if factor != 1:
            remarks.append(f"Converted {quoted(series.header)} from {series.unit} to {unit}.")
        converted.append(series.scaled(factor, unit))
    return converted, target


def _named(found: list[Series], remarks: list[str]) -> dict[str, Series]:
    named: dict[str, Series] = {}
    for series in sorted(found, key=lambda series: not series.role):
        name = series.role or series.name
        if series.role == "index":
            name = f"index_{series.name or sum(s.role == 'index' for s in named.values()) + 1}"
            if key(series.header) == "bt" and not series.given:
                remarks.append(
                    "CMSY's 'bt' may be a biomass or a CPUE, so it is taken as an index. If it is absolute "
                    'biomass, set `[data] columns = { biomass = "bt" }`.'
                )
        elif (
            not series.role
            and not series.given
            and (name in (*ORDER, "year") or name.startswith(("index_", "se_")))
        ):
            name = f"covariate_{name}"
        if (twin := named.get(name)) and twin.values == series.values:
            continue
        if twin and series.role not in ("", "index"):
            raise DataError(f"{twin.source} and {series.source} both give the {name}. Leave one out.")
        if (
            twin
            and twin.header == series.header
            and not twin.values.keys() & series.values.keys()
            and series.name
        ):
            named[name] = replace(
                twin, values=twin.values | series.values
            )  # one series, printed in two blocks
            continue
        unique, copies = name, 1
        while unique in named:
            copies += 1
            unique = f"{name}_{copies}"
        named[unique] = series
    return named


def _errors(
    found: list[Series], named: dict[str, Series], options: Options, remarks: list[str]
) -> dict[str, Series]:
    """The error columns under the names of their series, as standard errors of the log."""
    errors = {}
    for name, error in _paired(found, named, remarks).items():
        series = named[name]
        values = _on_log_scale(error, series, options, remarks)
        errors[f"se_{name.removeprefix('index_')}"] = replace(error, values=values, unit="")
        if gaps := series.values.keys() - values.keys():
            remarks.append(f"{quoted(name)} has no supplied error in {spans(gaps)}.")
    return errors


def _paired(found: list[Series], named: dict[str, Series], remarks: list[str]) -> dict[str, Series]:
    measured = {name: series for name, series in named.items() if series.role}
    indices = [name for name, series in measured.items() if series.role == "index"]
    indices = indices or [name for name in measured if name == "biomass"]
    pairs: dict[str, Series] = {}
    loose, before = [], None
    for error in found:
        if error.role != "se":
            before = next(
                (n for n, s in measured.items() if (s.header, s.name) == (error.header, error.name)), None
            )
            continue
        name = _by_name(error, measured)
        if name is None and not error.name and not error.separate:
            name = before if before in (*indices, "biomass", "ssb", "recruits") else None
            name = name or (indices[0] if len(indices) == 1 else None)
        if name is not None and name in pairs and not error.given:
            remarks.append(f"Left out {quoted(error.header)}: {quoted(name)} has its errors already.")
        elif name is not None:
            pairs[name] = error
        else:
            loose.append(error)
    separate = [error for error in found if error.role == "se" and error.separate]
    free = [name for name in indices if name not in pairs]
    if free and any(error.separate for error in loose):
        in_place = len(separate) == len(indices) and all(
            pairs.get(n, e) is e for n, e in zip(indices, separate, strict=True)
        )
        if not in_place:
            raise DataError(
                f"{separate[0].source}: cannot tell which index {listed(e.header for e in loose)} belongs "
                "to; the "
                f"indices are {listed(indices)}. Use the same headers, or `[data] columns = "
                f'{{ se_{free[0][6:]} = "..." }}`.'
            )
        pairs |= dict(zip(indices, separate, strict=True))
        remarks.append(
            f"Paired by position: {', '.join(f'{quoted(pairs[n].header)} with {n}' for n in free)}."
        )
    elif loose:
        remarks.append(
            f"Left out {listed(error.header for error in loose)}: errors of no series in the table."
        )
    return pairs


def _by_name(error: Series, measured: dict[str, Series]) -> str | None:
    if not error.name:
        return None
    if f"index_{error.name}" in measured:
        return f"index_{error.name}"
    for name, series in measured.items():
        if key(error.name) in (key(name), key(series.name), key(series.header)) and key(error.name):
            return name
    meant = understand(error.name)
    alike = [
        name for name, s in measured.items() if s.role == meant.role and key(meant.name) in ("", key(s.name))
    ]
    return alike[0] if len(alike) == 1 else None


def _on_log_scale(error: Series, series: Series, options: Options, remarks: list[str]) -> dict[int, float]:
    values = {at: value for at, value in error.values.items() if at in series.values}
    if not values:
        return values
    kind = options.errors or ("cv" if "cv" in words(error.header) else "log")
    if "%" in error.unit or "%" in error.header:
        values = {at: value / 100 for at, value in values.items()}
    if kind == "natural":
        values = {at: value / series.values[at] for at, value in values.items() if series.values[at]}
    typical = median(values.values()) if values else 0
    if typical > 2 and options.errors is None:
        other = f'in percent, set `[data] units = {{ "{error.header}" = "%" }}`; if it is ' * (kind == "cv")
        raise DataError(
            f"{error.source}: {quoted(error.header)} is about {typical:.3g}, too large for a relative "
            "error. If it is "
            f'{other}in the unit of {quoted(series.header)}, set `[data] errors = "natural"`.'
        )
    if kind == "log":
        if not (error.header.lower().startswith("se_") or options.errors or "log" in key(error.header)):
            remarks.append(
                'Errors are taken to be on the log scale. If not, set `[data] errors = "cv"` or "natural".'
            )
        return values
    remarks.append(f"{quoted(error.header)} became a standard error of the log, as sqrt(ln(1 + CV²)).")
    return {at: math.sqrt(math.log1p(min(value, 1e100) ** 2)) for at, value in values.items()}


def _jumps(named: dict[str, Series]) -> list[str]:
    """Remarks on jumps by a factor of about 1,000, which suggest a change of unit or decimal mark."""
    remarks = []
    for name, series in named.items():
        values = series.values if series.role in (*_WEIGHTS, "index") else {}
        ratios = {
            year: value / values[year - 1] for year, value in values.items() if value and values.get(year - 1)
        }
        if years := [year for year, ratio in ratios.items() if not 1 / 300 < ratio < 300]:
            remarks.append(f"Check the units: {quoted(name)} changes over 300-fold in {spans(years)}.")
    return remarks


def _check(named: dict[str, Series], remarks: list[str]) -> None:
    if "catch" not in named:
        return
    catch = named["catch"].values
    if gaps := set(range(min(catch), max(catch))) - catch.keys():
        remarks.append(f"The catch is missing in {spans(gaps)}.")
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
            remarks.append(f"Check: {doubt}")
        elif name == "biomass" and (above := [at for at, rate in rates.items() if rate > 1]):
            remarks.append(f"The catch is above the biomass in {spans(above)}.")
    observed = any(series.role in ("biomass", "index") for series in named.values())
    if "ssb" in named:
        header = named["ssb"].header
        remarks.append(
            "Spawning biomass is not fitted by the growth model. To use it as an index, set "
            f'`[data] columns = {{ index_ssb = "{header}" }}`.'
            if observed
            else f"There is no index or biomass, so the growth model takes '{header}' as its index."
        )
    elif not observed and (others := [s.header for s in named.values() if not s.role and not s.given]):
        remarks.append(
            "No index or biomass was recognised. If a column is one, set for instance "
            f'`[data] columns = {{ index = "{others[0]}" }}`.'
        )
