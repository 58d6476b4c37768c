"""The tidy table: series named, paired with their errors, in one unit, and checked."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from gadus.data import limits, units
from gadus.data.cells import NAN, listed, quoted, spans
from gadus.data.errors import Caveat, DataError
from gadus.data.headers import CATCHES, key
from gadus.data.options import Options
from gadus.data.tables import money
from gadus.data.tables.checks import WEIGHTS, check_together, slips
from gadus.data.tables.ices import Official
from gadus.data.tables.mapping import SUPPORTING, Column, proposal_for_catch, proposal_for_index
from gadus.data.tables.series import Series, having
from gadus.data.tables.standard_errors import pair_across_files
from gadus.data.tables.zeros import settle_zeros

if TYPE_CHECKING:
    import pandas as pd

ORDER = ("catch", "biomass", "index", "se", "ssb", "immature", "recruits", "price", "cost", "effort", "")
_LONGEST_GAP = 80
FEWEST_VESSELS = 3
"""Behind a figure in a report. With two, the owner of one could work out the other."""
_NO_CATCH = 'None of them looks like a catch. If it is in another file, add `[data] catch = "..."`.'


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
    official: Official = field(default_factory=Official)
    as_read: list[Column] = field(default_factory=list)
    """Each column of the files, with the role that it was given."""
    headers: dict[str, str] = field(default_factory=dict)
    """Tidy name -> the headers that it was read from, for each series with a role other than an error's."""
    queries: list[str] = field(default_factory=list)
    """Doubts that the user must settle before advice can rest on the table."""
    unsettled: dict[str, str] = field(default_factory=dict)
    """Tidy name -> a doubt that stops only a study which uses that column as money or as a price index."""
    vessels: dict[str, dict[int, int]] = field(default_factory=dict)
    """Tidy name -> year -> the number of vessels or trips, for money that is summed from their rows."""
    revenue: str = ""
    """The column that comes from revenue: "price", or the revenue itself where there is no catch."""
    without_index: bool = False
    """Whether the user has said that there is no index."""
    landed: list[float] = field(default_factory=list)
    """If the catch includes discards, the share of it that was landed in each row, or NaN."""
    absolute: tuple[str, ...] = ()
    """The indices that estimate the biomass itself."""

    def as_landed(self) -> "Table":
        """With the landings in place of the catch, and any price from revenue for a unit of them."""
        if not self.landed:
            return self
        powers = {"catch": 1} | ({"price": -1} if self.revenue == "price" else {})
        shares = [1.0 if math.isnan(share) else share for share in self.landed]
        changed = {
            name: [x * share**power for x, share in zip(self.columns[name], shares, strict=True)]
            for name, power in powers.items()
        }
        return replace(self, columns=self.columns | changed, landed=[])

    @cached_property
    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.columns, dtype=float)
        return frame.astype({"year": "int64"}) if "year" in frame else frame

    @property
    def observed(self) -> bool:
        """Whether any series shows the size of the stock."""
        return any(name in ("biomass", "ssb") or name.startswith("index_") for name in self.columns)

    def require(self, *columns: str) -> None:
        """Raise unless each column is there. "index" stands for any index."""
        for name in columns:
            if name not in self.columns and not (
                name == "index" and any(c.startswith("index_") for c in self.columns)
            ):
                hint = f'If one of them is the {name}, say so with `[data] columns = {{ {name} = "..." }}`.'
                if name == "catch" and self.as_read:
                    hint = proposal_for_catch(self.as_read) or _NO_CATCH
                found = listed(self.columns, 30)
                raise DataError(f"{self.source}: no {name} column. The columns found are {found}. {hint}")

    def doubts(self, covariates: Collection[str] = ()) -> list[str]:
        """What stops a run on this table, each with the setting that settles it.

        `covariates` are the columns that the study uses in some other way.
        """
        used = {key(name) for name in covariates}
        unread = [
            c for c in self.as_read if c.unread and not used & {key(c.header), key(c.header.split("(")[0])}
        ]
        if self.observed or self.without_index or not unread or "catch" not in self.columns:
            return self.queries
        return [
            *self.queries,
            f"no column is an index or a biomass, yet the numbers of {listed(c.header for c in unread)} are "
            f"not used. {proposal_for_index(unread)} To go on with catches alone, set "
            "`[data] columns = { index = [] }`.",
        ]

    def stops(self) -> list[str]:
        """All doubts, for one who checks the table before a run."""
        return [
            *(f"A run will stop: {doubt}" for doubt in self.doubts()),
            *(
                f"A run that uses '{name}' as money will stop: {doubt}"
                for name, doubt in self.unsettled.items()
            ),
        ]

    def record(self, stock: str = "") -> dict[str, Any]:
        """The roles of the columns, and the series that have one, in plain types for saving with a fit."""
        series = []
        for name, headers in self.headers.items():
            errors = self.columns.get(f"se_{name.removeprefix('index_')}")
            rows = [i for i, value in enumerate(self.columns[name]) if not math.isnan(value)]
            if counts := self.vessels.get(name):  # the report is passed on
                rows = [i for i in rows if counts.get(int(self.columns["year"][i]), 0) >= FEWEST_VESSELS]
            if not rows:
                continue
            series.append(
                {
                    "name": name,
                    "from": headers,
                    "unit": self.unit if name in WEIGHTS else self.units.get(name, ""),
                    "years": [int(self.columns["year"][i]) for i in rows],
                    "values": [self.columns[name][i] for i in rows],
                    "errors": [None if not errors or math.isnan(errors[i]) else errors[i] for i in rows],
                }
            )
        columns = [[column.source, column.header, column.outcome] for column in self.as_read]
        return {"stock": stock, "columns": columns, "series": series}

    def require_settled(self, covariates: Collection[str] = (), *, catch: bool = True) -> None:
        """Raise if there are `doubts`, or no `catch` where one is needed."""
        self.require(*["catch"] * catch)
        if doubts := self.doubts(covariates) if catch else self.queries:
            raise DataError(f"{self.source}: {' Also, '.join(doubts)}")


def tidy(
    found: list[Series],
    options: Options,
    remarks: list[str],
    *,
    source: str,
    yearly: bool,
    saved: Sequence[Series] = (),
) -> tuple[Table, dict[str, Series]]:
    """The table of these series, whose values are by year or else by row, and its series by name.

    `saved` has every column of the files, before any were converted or added up.
    """
    quotas = {year for s in saved if s.companion == "quota" for year, value in s.values.items() if value}
    found, unit = _in_one_unit(found, options, remarks)
    named = _named([series for series in found if series.role != "se"], remarks)
    if sum(series.role == "index" for series in named.values()) > limits.INDICES:
        raise DataError(f"{source}: more than the limit of {limits.INDICES} indices.")
    queries = settle_zeros(named, quotas, options, remarks) if yearly else []
    pair_across_files(having(found, "se"), named, options, remarks)
    named |= _errors(named, remarks)
    for series, doubt in slips(named, saved, options, remarks) if yearly else ():
        if series.role in money.ROLES:
            series.doubt = series.doubt or doubt
        else:
            queries.append(doubt)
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
        places = list(range(places[0], places[-1] + 1))
        columns["year"] = list(places)
        queries += check_together(ordered, options, remarks)
    columns |= {name: [series.values.get(at, NAN) for at in places] for name, series in ordered.items()}
    covariates = [(name, s) for name, s in ordered.items() if not (s.role or s.given or name == "year")]
    others = [name for name, s in covariates if s.companion in ("", "environment") and not s.about]
    if others:
        remarks.append(f"Kept for use as covariates: {listed(others)}.")
    if aside := [
        s.header for _, s in covariates if s.about in ("index", *CATCHES) and s.companion != "unnamed"
    ]:
        remarks.append(f"Neither catch nor index, and not used as such: {listed(aside)}.")
    timing = {name[6:]: s.timing for name, s in ordered.items() if s.role == "index" and s.timing is not None}
    remarks += [
        f"Index {quoted(name)} is taken {fraction:g} of the way through the year."
        for name, fraction in timing.items()
    ]
    stated = {name: s.unit for name, s in ordered.items() if s.unit and s.role not in WEIGHTS}
    table = Table(columns, list(dict.fromkeys(remarks)), unit, None, timing, source, stated, queries=queries)
    headers = {name: _made_from(s) for name, s in ordered.items() if s.role not in ("", "se", "year")}
    earned = [name for name, s in ordered.items() if "revenue" in (s.about, *s.origins.values())]
    landed = ordered["catch"].landed if "catch" in ordered else {}
    return replace(
        table,
        landed=[landed.get(at, NAN) for at in places] if landed else [],
        headers=headers,
        unsettled={name: f"{s.source}: {s.doubt}" for name, s in ordered.items() if s.doubt},
        vessels={name: s.vessels for name, s in ordered.items() if s.vessels},
        revenue=next(iter(earned), ""),
        without_index=options.columns.get("index") == [],
    ), ordered


def _in_one_unit(found: list[Series], options: Options, remarks: list[str]) -> tuple[list[Series], str]:
    """Convert weights to the catch's unit. A price that names no weight is for that of the saved catch."""
    stated = [s for role in WEIGHTS for s in found if s.role == role and s.unit]
    target = options.unit or (stated[0].unit if stated else "")
    target = units.weight(target) or target
    converted = []
    for series in found:
        factor, unit = 1.0, series.unit
        if series.role in WEIGHTS and unit:
            known = units.factor(unit, target)
            if known is None:
                raise DataError(
                    f"{series.source}: {quoted(series.header)} is in '{unit}', which cannot be converted to "
                    f"'{target}'. State it with `[data] units`, or make it an index with `[data] columns`."
                )
            factor, unit = known, target
        elif series.role in WEIGHTS and stated:
            remarks.append(Caveat(f"{quoted(series.header)} states no unit: taken to be in {target}."))
        if factor != 1:
            remarks.append(f"Converted {quoted(series.header)} from {series.unit} to {unit}.")
        converted.append(series.scaled(factor, unit))
    catch = next((series.values for series in having(converted, "catch")), None)
    saved = next((series.unit for series in having(found, "catch")), "")
    for i, series in enumerate(converted):
        if series.role == "price" and units.weight(saved) and not (own := units.money(series.unit)).per:
            series = replace(series, unit=str(own._replace(per=units.weight(saved) or "")))
        if series.role in money.ROLES:
            converted[i] = money.for_the_catch(series, catch, target, remarks)
    return converted, target


def _named(found: list[Series], remarks: list[str]) -> dict[str, Series]:
    named: dict[str, Series] = {}
    for series in sorted(found, key=lambda series: not series.role):
        name = series.role or series.name
        if series.role == "index":
            name = f"index_{series.name or sum(s.role == 'index' for s in named.values()) + 1}"
            if key(series.header) == "bt" and not series.given:
                remarks.append(
                    Caveat(
                        "CMSY's 'bt' may be a biomass or a CPUE, so it is taken as an index. If it is "
                        'absolute biomass, set `[data] columns = { biomass = "bt" }`.'
                    )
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
            error = twin.error and replace(
                twin.error, values=twin.error.values | (series.error or twin.error).values
            )
            named[name] = replace(
                twin, values=twin.values | series.values, error=error
            )  # printed in two blocks
            continue
        unique, copies = name, 1
        while unique in named:
            copies += 1
            unique = f"{name}_{copies}"
        named[unique] = series
    return named


def _errors(named: dict[str, Series], remarks: list[str]) -> dict[str, Series]:
    """The errors under the names of their series."""
    errors = {}
    for name, series in named.items():
        if series.role and series.error:
            values = {at: value for at, value in series.error.values.items() if at in series.values}
            errors[f"se_{name.removeprefix('index_')}"] = replace(series.error, values=values)
            if gaps := series.values.keys() - values.keys():
                remarks.append(f"{quoted(name)} has no supplied error in {spans(gaps)}.")
    return errors


def _made_from(series: Series) -> str:
    columns = [header for (_, header), use in series.origins.items() if use not in SUPPORTING]
    return " + ".join(map(quoted, columns or [series.header]))
