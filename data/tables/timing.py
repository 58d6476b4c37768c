"""The time of year of an index, from a column of dates, months or quarters."""

import re
from datetime import date
from functools import lru_cache
from statistics import fmean

from gadus.data.cells import from_serial, is_missing, number, quoted, text
from gadus.data.headers import key, qualifiers, terms
from gadus.data.tables.layout import Block
from gadus.data.tables.series import Series, Values, having

_MONTHS = (
    *("jan|ene", "f[e]?[bv]", "mar", "a[pbv]r", "ma[iy]|mei", "jun|juin", "jul|juil", "a[ug]|aou"),
    *("se[pt]", "o[cku]t", "no[vp]", "de[csz]|dic"),
)
_MONTH_WORDS = {"month", "mes", "mois", "maned", "manudur", "bulan"}
_QUARTER_WORDS = {"quarter", "qtr", "trimestre", "kvartal", "triwulan"}
_YEAR_FIRST = re.compile(r"(\d{4})[/.-]?(\d\d?)[/.-]?(\d\d?)(?:[T ].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})(?: .*)?")


def _month_by_name(label: str) -> int | None:
    letters = re.sub(r"\d", "", key(label))
    return next((month for month, name in enumerate(_MONTHS, 1) if re.match(name, letters)), None)


@lru_cache(maxsize=4096)
def middle_of_period(header: str, label: str) -> float | None:
    """The middle of the month or quarter that a label names, as a fraction of the year."""
    if month := _month_by_name(label):
        return (month - 0.5) / 12
    match, found = re.fullmatch(r"([qQ]?)(\d{1,2})(?:[.,]0+)?", label), set(terms(header))
    parts = match and (4 if match[1] or found & _QUARTER_WORDS else 12 if found & _MONTH_WORDS else 0)
    return (int(match[2]) - 0.5) / parts if match and parts and 1 <= int(match[2]) <= parts else None


def _fractions(header: str, labels: dict[int, str], years: list[int]) -> tuple[Values, bool]:
    """Row -> fraction of the year, and whether the cells give days. Empty unless every cell can be read."""
    year_last = [match for label in labels.values() if (match := _YEAR_LAST.fullmatch(label))]
    day_first = any(int(match[1]) > 12 or "." in match[0] for match in year_last)
    month_first = any(int(match[2]) > 12 for match in year_last)
    found, exact = {}, True
    for i, label in labels.items():
        value, day = number(label), None
        if len(label) > 7 and (match := _YEAR_FIRST.fullmatch(label)):
            day = (int(match[1]), int(match[2]), int(match[3]))
        elif value is not None and 10_000 < value < 80_000:
            day = from_serial(value).timetuple()[:3]
        elif (match := _YEAR_LAST.fullmatch(label)) and day_first != month_first:
            day = (int(match[3]), int(match[1 + day_first]), int(match[2 - day_first]))
        elif (month := _month_by_name(label)) and (digits := re.search(r"(?<!\d)\d\d?(?!\d)", label)):
            day = (years[i], month, int(digits[0]))
        if day:
            try:
                found[i] = (date(*day) - date(years[i], 1, 1)).days / 365.25
            except ValueError:
                return {}, False
        elif (fraction := middle_of_period(header, label)) is not None:
            found[i], exact = fraction, False
        elif value is not None and {"doy", "julian", "yday"} & set(terms(header)):
            found[i] = (value - 1) / 365.25
        elif value is not None and "timing" in terms(header):
            found[i] = value
    return (
        (found, exact)
        if len(found) == len(labels) and all(0 <= f <= 1 for f in found.values())
        else ({}, False)
    )


def add_dates(block: Block, found: list[Series], years: list[int], role: str) -> None:
    """Give each index the dates of the columns that speak of it. Days are preferred to months."""
    indices = having(found, "index")
    dates: dict[Series, list[tuple[bool, str, Values]]] = {}
    for j, heading in enumerate(block.headings):
        if heading.companion != "date" or not indices or heading.about not in ("index", ""):
            continue
        label = set(qualifiers(heading.text))
        named = [index for index in indices if label & set(qualifiers(index.header))]
        spoken_of = [index for index in indices if set(terms(heading.text)) & set(terms(index.header))]
        owners = named or spoken_of or (indices if heading.about or role == "index" else [])
        cells = {i: text(cell) for i, cell in enumerate(block.column(j)) if not is_missing(cell)}
        fractions, exact = _fractions(heading.text, cells, years)
        if len(owners) == 1 and fractions:
            dates.setdefault(owners[0], []).append((exact, heading.text, fractions))
        elif owners and cells:
            block.remarks.append(f"{quoted(heading.text)} does not tell when one index is taken: not used.")
    for index, columns in dates.items():
        best = [column for column in columns if column[0]] or columns
        for i in index.values:
            if known := [fractions[i] for _, _, fractions in best if i in fractions]:
                index.dates[i] = fmean(known)
        index.origins |= {(block.source, header): "timing" for _, header, _ in best}
