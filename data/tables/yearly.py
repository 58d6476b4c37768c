"""From rows to years: bringing together the fleets, periods and surveys of one year."""

from collections import Counter
from dataclasses import replace
from statistics import fmean

from gadus.data.cells import Time, is_missing, is_number, listed, quoted, spans, text
from gadus.data.errors import Caveat, DataError
from gadus.data.headers import (
    CATCHES,
    MEASURES,
    is_total,
    key,
    names_vessels,
    qualifiers,
    safe_name,
    species,
    understand,
    words,
)
from gadus.data.options import Options
from gadus.data.tables import money
from gadus.data.tables.catch import outermost
from gadus.data.tables.choice import without_unknown
from gadus.data.tables.columns import read_series
from gadus.data.tables.dating import dated_rows
from gadus.data.tables.layout import Block
from gadus.data.tables.selection import is_text
from gadus.data.tables.series import Series, Values, add, adds_up, having, misfits, toml, total
from gadus.data.tables.timing import middle_of_period
from gadus.data.vocabulary import INCOMPLETE

_SUMMED = (*CATCHES, "effort", "cost", "revenue")
_MANY_PARTS = 20


def by_year(
    block: Block, options: Options, role: str, *, records: bool = False
) -> tuple[list[Series], list[str]]:
    """The block's series over years, and remarks. `records` are sales or trips, which need no label each."""
    block, times = dated_rows(block, options)
    if not times:
        return [], block.remarks
    rows = _Rows(block, times, options)
    if records:
        rows.number_records()
    columns = [j for j in range(1, len(block.header)) if j not in rows.keys]
    if block.having("age") and rows.repeats and not is_text(block, block.having("age")[0]):
        raise DataError(f"{block.source}: this is a table at age, not of yearly totals.")
    if rows.repeats and any(words(name)[:1] == ["length"] for name in block.header):
        raise DataError(f"{block.source}: this is a table by length, not of yearly totals.")
    found = read_series(block, columns, options, role, years=rows.years)
    if options.years is None:
        rows.drop_incomplete_year(found)
    parts = [part for series in found for part in rows.collapse(series, found)]
    return parts + rows.catch_rates(found), block.remarks


class _Rows:
    """What distinguishes the rows of one year: a period, a fleet, or the name of a survey."""

    def __init__(self, block: Block, times: list[Time], options: Options) -> None:
        self.block, self.years = block, [found.year for found in times]
        self.repeats = len(set(self.years)) < len(times)
        headings = block.headings
        timed = block.having("period") + [j for j in block.having("year") if j > 0]
        fleets = [j for j in block.having("fleet") if self.repeats or is_text(block, j) or self._has_codes(j)]
        named = [j for j in block.having("index", "series") if is_text(block, j) and not self._has_digits(j)]
        surveys = [j for j in named if self.repeats or headings[j].role == "index"]
        fleets += block.dividing([0, *timed, *fleets, *surveys])
        self.keys = {*timed, *fleets, *surveys}
        for j in self.keys:
            block.labels[block.header[j]] = "period" if j in timed else "fleet" if j in fleets else "survey"
        self.fleet_headers = [block.header[j] for j in fleets]
        self.vessels = self._labels([j for j in fleets if names_vessels(block.header[j])])
        self.chosen = any(block.search(name) in fleets for name in options.where)
        """Whether the user has picked out the fleets."""
        self.fleets, self.surveys = self._labels(fleets), self._labels(surveys)
        self.periods = [own or found.period for own, found in zip(self._labels(timed), times, strict=True)]
        self.fractions = [found.fraction for found in times]
        for j in block.having("period"):
            parts = [middle_of_period(block.header[j], text(cell)) for cell in block.column(j)]
            self.fractions = [
                old if new is None else new for old, new in zip(self.fractions, parts, strict=True)
            ]

    def number_records(self) -> None:
        """Tell apart the rows that share their labels, if most years have such rows."""
        named = [j for j, name in enumerate(self.block.header) if names_vessels(name)]
        self.vessels = self._labels(named)
        places = list(zip(self.years, self.fleets, self.periods, strict=True))
        repeated = {place[0] for place, count in Counter(places).items() if count > 1}
        if len(repeated) > len(set(self.years)) / 2:
            seen: Counter[tuple[int, str, str]] = Counter()
            for i, place in enumerate(places):
                seen[place] += 1
                if not is_total(self.fleets[i]):
                    self.fleets[i] = f"{self.fleets[i]} row {seen[place]}".strip()
            self.fleet_headers = self.fleet_headers or ["rows"]

    def _has_codes(self, j: int) -> bool:
        """Whether a column of numbers names a few fleets, and so is not a measurement."""
        return self.block.headings[j].fixed or 1 < len(set(self.block.column(j))) <= len(self.years) / 3

    def _has_digits(self, j: int) -> bool:
        """Whether a column of text holds badly written numbers, and so is not a column of labels."""
        return self.block.headings[j].role in MEASURES and all(
            text(c)[:1].isdigit() for c in self.block.column(j) if c
        )

    def _labels(self, columns: list[int]) -> list[str]:
        return [" ".join(text(row[j]) for j in columns if not is_missing(row[j])) for row in self.block.rows]

    def drop_incomplete_year(self, found: list[Series]) -> None:
        """Leave out the catch of a last year that a note in its row calls incomplete."""
        last = max(self.years)
        rows = [i for i, year in enumerate(self.years) if year == last]
        cells = [text(cell) for i in rows for cell in self.block.rows[i] if not is_number(cell)]
        note = next((cell for cell in cells if INCOMPLETE.intersection(words(cell))), None)
        if note and any(i in series.values for series in having(found, *CATCHES) for i in rows):
            for series in having(found, *_SUMMED):
                series.values = {i: value for i, value in series.values.items() if i not in rows}
            self.block.remarks.append(
                Caveat(
                    f"The catch of {last} is marked {quoted(note)}: left missing. To use it, set "
                    f"`[data] years = [{min(self.years)}, {last}]`."
                )
            )

    def collapse(self, series: Series, found: list[Series]) -> list[Series]:
        """The series by year. An index becomes one for each survey, fleet and season."""
        if not series.values:
            return [series]
        if series.role not in ("index", "se"):
            catch = next(iter(having(found, *CATCHES)), None)
            if series.role in money.ROLES and any(self.vessels):
                seen = {(self.years[i], self.vessels[i]) for i, value in series.values.items() if value}
                series = replace(series, vessels=Counter(year for year, _ in seen))
            if self.repeats and series.role in ("cost", "revenue") and not money.is_rate(series):
                series = self._with_unvalued_rows(series, found)
            if not series.role and self._differs_between_fleets(series):
                doubt = (
                    f"{quoted(series.header)} differs between the rows of {listed(self.fleet_headers)}. "
                    f"Choose one, as in {self._choosing([self.fleets[min(series.values)]])}."
                )
                series = replace(series, doubt=doubt)
            return [self._of_rows(series, list(series.values), catch)]
        groups: dict[str, list[int]] = {}
        for i in series.values:
            groups.setdefault(f"{self.surveys[i]} {self.fleets[i]}".strip(), []).append(i)
        if len(groups) > 1 and self._repeated_on_each_row(series):
            groups = {"": list(series.values)}
        self._check_one_species(list(groups), series)
        groups = {
            name: rows
            for label, every in groups.items()
            for name, rows in self._seasons(series, label, every)
        }
        alone = len(having(found, series.role)) == 1
        parts = []
        for label, rows in groups.items():
            part = self._of_rows(series, rows, None)
            if label and (len(groups) > 1 or any(self.surveys)):
                part.name = safe_name(label if alone else f"{series.name} {label}")
                for one in filter(None, (part, part.error)):
                    column = one.role if alone else f"{one.role}_{series.name}"
                    one.origins = {origin: name or column for origin, name in one.origins.items()}
            known = [f for i in rows if (f := series.dates.get(i, self.fractions[i])) is not None]
            if known and (series.dates or len(known) == len(rows)):
                part.timing = round(fmean(known), 4)
            parts.append(part)
        return parts

    def _with_unvalued_rows(self, series: Series, found: list[Series]) -> Series:
        """A total that only adds up the rows with a value lacks the others too, and is left out."""
        rows: dict[int, list[int]] = {}
        totals, values = list[int](), dict(series.values)
        for i, year in enumerate(self.years):
            whole = is_total(self.fleets[i]) or is_total(self.periods[i])
            (totals if whole else rows.setdefault(year, [])).append(i)
        for i in filter(series.values.__contains__, totals):
            parts = [{0: values[j]} for j in rows.get(self.years[i], ()) if j in values]
            if adds_up({0: values[i]}, parts):
                del values[i]
            else:
                rows.pop(self.years[i], None)
        return money.with_unvalued_rows(replace(series, values=values), found, rows, self.block.remarks)

    def _differs_between_fleets(self, series: Series) -> bool:
        seen = {(self.years[i], self.periods[i], value) for i, value in series.values.items()}
        return bool(self.fleet_headers) and len(seen) > len({place[:2] for place in seen})

    def _of_rows(self, series: Series, rows: list[int], catch: Series | None) -> Series:
        error = series.error
        if error and series.role:
            error = replace(error, values=self._yearly(error, [i for i in rows if i in error.values], None))
        return replace(series, values=self._yearly(series, rows, catch), error=error)

    def catch_rates(self, found: list[Series]) -> list[Series]:
        """Catch over effort for each fleet, from the rows that have both: fleets' efforts do not add up."""
        catches, efforts = having(found, "catch", "landings", "weight"), having(found, "effort")
        if not self.repeats or len(catches) != 1 or len(efforts) != 1:
            return []
        (catch,), (effort,) = catches, efforts
        if self._repeated_on_each_row(effort) and len(set(effort.values.values())) > 1:
            return []
        fleets: dict[str, dict[int, list[int]]] = {}
        for i in catch.values:
            if effort.values.get(i):
                fleets.setdefault(self.fleets[i], {}).setdefault(self.years[i], []).append(i)
        fleets = {fleet: years for fleet, years in fleets.items() if not is_total(fleet)} or fleets
        rates = []
        for fleet, years in fleets.items():
            values = {
                year: add([catch.values[i] for i in rows]) / add([effort.values[i] for i in rows])
                for year, rows in years.items()
            }
            name = safe_name(f"cpue {fleet}") if len(fleets) > 1 else "cpue"
            rates.append(Series(f"{catch.header} / {effort.header}", "rate", name, "", values, catch.source))
        return rates

    def _choosing(self, labels: list[str]) -> str:
        header = next(iter(self.fleet_headers), "...")
        return f"`[data] where = {{ {toml(header)} = {toml(labels)} }}`"

    def _check_one_species(self, labels: list[str], series: Series) -> None:
        named = [label for label in labels if species(label)]
        if len(set(map(species, named))) > 1 and not self.chosen and not any(self.surveys):
            raise DataError(
                f"{self.block.source}: {quoted(series.header)} has rows of different species, "
                f"{listed(named)}. Say which one to assess, as in {self._choosing(named[:1])}."
            )

    def _repeated_on_each_row(self, series: Series) -> bool:
        """Whether a yearly value was merely copied beside each fleet."""
        pairs = {(self.years[i], value) for i, value in series.values.items()}
        years = len({year for year, _ in pairs})
        return len(pairs) == years < len(series.values) and (series.role == "index" or not any(self.surveys))

    def _seasons(self, series: Series, label: str, rows: list[int]) -> list[tuple[str, list[int]]]:
        """A survey made in up to four seasons of a year is an index for each season."""
        periods = dict.fromkeys(self.periods[i] for i in rows)
        years = {self.years[i] for i in rows}
        copied = len({(self.years[i], series.values[i]) for i in rows}) == len(years)
        if copied or not 1 < len(periods) <= 4:
            return [(label, rows)]
        return [
            (f"{label} {period}".strip(), [i for i in rows if self.periods[i] == period])
            for period in periods
        ]

    def _yearly(self, series: Series, rows: list[int], catch: Series | None) -> dict[int, float]:
        if not self.repeats:
            return {self.years[i]: series.values[i] for i in rows}
        years: dict[int, dict[tuple[str, str], int]] = {}
        for i in rows:
            first = years.setdefault(self.years[i], {}).setdefault((self.fleets[i], self.periods[i]), i)
            if series.values[first] != series.values[i]:
                if series.role or series.given:
                    raise self._repeated(series, first, i)
                self.block.remarks.append(
                    f"Left out {quoted(series.header)}, which has several values a year."
                )
                return {}
            if first != i and self.surveys[first] == self.surveys[i]:
                self.block.remarks.append(
                    f"Line {self.block.lines[i]} repeats {self.years[i]}: counted once."
                )
        if series.role in _SUMMED and not money.is_rate(series):
            return self._summed(series, years)
        return {year: self._averaged(series, list(parts.values()), catch) for year, parts in years.items()}

    def _repeated(self, series: Series, first: int, second: int) -> DataError:
        block = self.block
        differing = [
            name
            for j, name in enumerate(block.header)
            if j and block.rows[first][j] != block.rows[second][j] and not is_number(block.rows[first][j])
        ]
        hint = f' or choose rows with `[data] where = {{ "{differing[0]}" = "..." }}`' if differing else ""
        return DataError(
            f"{block.source}: {self.years[first]} is repeated, on lines {block.lines[first]} and "
            f"{block.lines[second]}, with different values of {quoted(series.header)}. Remove one{hint}."
        )

    def _averaged(self, series: Series, rows: list[int], catch: Series | None) -> float:
        if money.is_rate(series):  # a zero stands for no sale
            rows = [i for i in rows if series.values[i]] or rows
        values = [series.values[i] for i in rows]
        if len(set(values)) == 1:
            return values[0]
        if series.role in ("biomass", "ssb", "immature", "recruits"):
            raise self._repeated(series, rows[0], next(i for i in rows if series.values[i] != values[0]))
        weights = [catch.values.get(i, 0.0) for i in rows] if catch and money.is_rate(series) else []
        by = ", weighted by catch" if any(weights) else ""
        self.block.remarks.append(f"{quoted(series.header)} is the mean of each year's rows{by}.")
        return fmean(values, weights if any(weights) else None)

    def _summed(self, series: Series, years: dict[int, dict[tuple[str, str], int]]) -> dict[int, float]:
        header, remarks = quoted(series.header), self.block.remarks
        several = [parts for parts in years.values() if len(parts) > 1]
        if len(several) > 2 and self._repeated_on_each_row(series) and len(set(series.values.values())) > 1:
            remarks.append(f"{header} is the same on all of a year's rows: took it as the year's total.")
            return {year: series.values[next(iter(parts.values()))] for year, parts in years.items()}
        fleets: dict[str, Values] = {}
        periods: dict[int, set[str]] = {}
        for year, parts in years.items():
            rows: dict[str, dict[str, float]] = {}
            for (fleet, period), i in parts.items():
                if self.chosen or understand(fleet).companion != "quota":
                    rows.setdefault(fleet, {})[period] = series.values[i]
                    periods.setdefault(year, set()).add(period)
                else:
                    remarks.append(f"The rows of {quoted(fleet)} are a quota or advice, and not catch.")
            for fleet, values in rows.items():
                fleets.setdefault(fleet, {})[year] = self._whole_year(values, series, year)
        sums = self._without_unfinished(self._over_fleets(series, fleets), periods, header)
        return (
            self._without_blank_fleets(series, sums, fleets)
            if series.role in ("catch", "landings", "weight")
            else sums
        )

    def _without_blank_fleets(self, series: Series, sums: Values, fleets: dict[str, Values]) -> Values:
        """A fleet with no row in a year did not fish. One whose row is blank may have."""
        if any(map(is_total, fleets)):
            return sums
        listed_in = set(zip(self.fleets, self.years, strict=True))
        parts = [
            replace(
                series, header=fleet, values={y: 0.0 for y in sums if (fleet, y) not in listed_in} | values
            )
            for fleet, values in fleets.items()
        ]
        return without_unknown(sums, parts, self.block.remarks)

    def _over_fleets(self, series: Series, fleets: dict[str, Values]) -> Values:
        """The fleets' total, or else their sum. The rows of a catch must add up to their total."""
        totals = [f for f in fleets if is_total(f) or key(f) in ("catch", "catches")]
        parts = [
            Series(fleet, "catch", " ".join(qualifiers(fleet)), "", values, series.source)
            for fleet, values in fleets.items()
        ]
        wholes = [part for part in parts if part.header in totals and not part.name]
        if series.role in CATCHES and len(parts) > 1:
            self._check_one_species(list(fleets), series)
            if len(totals) == 1 and self._holds_in_most_years(series, totals[0], fleets):
                wholes = [part for part in parts if part.header in totals]
                return total([part.values for part in parts if part not in wholes]) | wholes[0].values
            parts = [part for part in parts if part not in wholes]
            if len(totals) > len(wholes):
                parts = self._outermost(series, parts)
            if wholes and len(parts) > 1 and (wrong := misfits(wholes[0].values, [p.values for p in parts])):
                raise self._does_not_add_up(series, wholes[0].header, [p.header for p in parts], wrong)
        else:
            wholes = wholes or [part for part in parts if part.header in totals]
            parts = [part for part in parts if part.header not in totals]
        whole = wholes[0].values if wholes else {}
        sums = total([part.values for part in parts])
        if len(parts) > 1 and sums.keys() - whole.keys():
            self.block.remarks.append(
                f"{quoted(series.header)} is summed over {listed(self.fleet_headers)}; `[data] where` picks "
                "out some."
            )
        return sums | whole

    def _holds_in_most_years(self, series: Series, label: str, fleets: dict[str, Values]) -> bool:
        """Whether a long list of ports or the like makes up its total, but for small gaps in a few years.

        Official statistics often do so. That the rows of `label` are the total is then not in doubt.
        """
        whole, parts = fleets[label], [values for fleet, values in fleets.items() if fleet != label]
        wrong, sums = misfits(whole, parts), total(parts)
        small = all(abs(sums[year] - whole[year]) < 0.15 * whole[year] for year in wrong)
        if len(parts) < _MANY_PARTS or not small or len(wrong) > len(whole.keys() & sums.keys()) / 3:
            return False
        differs = f" Check: the other rows do not add up to it in {spans(wrong)}." * bool(wrong)
        self.block.remarks.append(f"{quoted(series.header)} is that of the rows {quoted(label)}.{differs}")
        return True

    def _outermost(self, series: Series, parts: list[Series]) -> list[Series]:
        try:
            return outermost(parts, self.block.remarks)
        except DataError:
            totals = [part.header for part in parts if is_total(part.header)]
            others = [part.header for part in parts if part.header not in totals]
            raise self._does_not_add_up(series, totals[0], others, []) from None

    def _does_not_add_up(self, series: Series, whole: str, parts: list[str], years: list[int]) -> DataError:
        return DataError(
            f"{self.block.source}: under {quoted(series.header)}, the rows of {listed(parts)} do not add up "
            f"to those of {quoted(whole)}{f' in {spans(years)}' if years else ''}. Choose the rows that are "
            f"the catch, with {self._choosing([whole])} or {self._choosing(parts)}."
        )

    def _whole_year(self, periods: dict[str, float], series: Series, year: int) -> float:
        if len(periods) == 1:
            return next(iter(periods.values()))
        # A time of 1990 beside 1990.25 is the first quarter. Beside "Q1" it is the year's total.
        decimal = all(period == "" or period.startswith("0.") for period in periods)
        totals = [period for period in periods if is_total(period) or not (period or decimal)]
        parts = [value for period, value in periods.items() if period not in totals]
        if not totals:
            self.block.remarks.append(f"{quoted(series.header)} is summed over the parts of each year.")
            return add(parts)
        whole = periods[totals[0]]
        if series.role in CATCHES and len(parts) > 1 and misfits({0: whole}, [{0: part} for part in parts]):
            raise DataError(
                f"{self.block.source}: under {quoted(series.header)}, the parts of {year} add up to "
                f"{add(parts):g}, and not to its total of {whole:g}. Mend them, or choose rows with "
                "`[data] where`."
            )
        return whole

    def _without_unfinished(
        self, sums: dict[int, float], periods: dict[int, set[str]], header: str
    ) -> dict[int, float]:
        """Drop an incomplete last year, whose catch would look like a collapse of the fishery."""
        counts = {y: len(p) for y, p in periods.items() if not any(map(is_total, p)) and p != {""}}
        if not counts:
            return sums
        usual = max(Counter(counts.values()).most_common(), key=lambda pair: (pair[1], pair[0]))[0]
        short = [year for year, count in counts.items() if count < usual and usual <= 12]
        if (last := max(sums)) in short:
            short.remove(last)
            del sums[last]
            self.block.remarks.append(
                Caveat(f"{header} covers {counts[last]} of {usual} parts of {last}: left missing.")
            )
        if short:
            self.block.remarks.append(
                Caveat(f"{header} has fewer than the usual {usual} parts in {spans(short)}.")
            )
        return sums
