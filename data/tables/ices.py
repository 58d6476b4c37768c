"""Exports of ICES Stock Assessment Graphs, in which another column says what "stock size" measures."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

from gadus.data import limits, units
from gadus.data.cells import is_missing, number, quoted, text
from gadus.data.headers import Heading, key
from gadus.data.tables.layout import Block

_SIGNS = {"fishstock", "stockkeylabel", "assessmentkey", "stocksizedescription", "msybtrigger"}
_SIGNS |= {"stocksizeunits"}
_CATCH = {"catches": "catch", "landings": "landings", "officiallandings": "landings", "discards": "discards"}
_CATCH |= dict.fromkeys(
    ("ibc", "unallocatedremovals", "bms", "landingsbms", "logbookregistereddiscards"), "removals"
)
POINTS = {name: name for name in ("blim", "bpa", "btrigger", "fmsy", "fpa", "flim", "flower", "fupper")}
POINTS |= {"msybtrigger": "btrigger", "flowerwithar": "flower", "fupperwithar": "fupper"}
"""For each header of a reference point, its key in a study."""
_RECRUITMENT_AGE = re.compile(r"(rec|recr|recruits?|recruitment)age|age(of|at)?(rec|recruits?|recruitment)")


def is_recruitment_age(header: str) -> bool:
    return _RECRUITMENT_AGE.fullmatch(key(header)) is not None


def recruitment_age(block: Block) -> int | None:
    """The age of the recruits, if a column states one and the same age throughout."""
    columns = [j for j, name in enumerate(block.header) if is_recruitment_age(name)]
    cells = {cell for j in columns for cell in block.column(j) if not is_missing(cell)}
    ages = {number(re.sub(r"(?i)^age ?| ?(years?|wr)$", "", text(cell)).replace(",", ".")) for cell in cells}
    age = ages.pop() if len(ages) == 1 else None
    return int(age) if age is not None and age.is_integer() and 0 <= age <= limits.AGES else None


@dataclass(frozen=True)
class Official:
    """What an export states beside its series."""

    title: str = ""
    """The full name of the stock."""
    points: dict[str, float] = field(default_factory=dict)
    """Reference points, under the keys of `[reference_points]`."""
    fishing: dict[int, float] = field(default_factory=dict)
    """By year, the F that the points of F refer to."""

    def in_unit(self, factor: float) -> Self:
        """With the points of biomass multiplied by this factor."""
        return replace(self, points={k: x * factor if k[0] == "b" else x for k, x in self.points.items()})


def is_reference_point(header: str) -> bool:
    return key(header) in POINTS


def official(block: Block) -> Official:
    """A reference point is read if its column has one and the same number, above 0."""
    keys, decimal = [key(name) for name in block.header], "," if block.decimal_marks == {","} else "."

    def numbers(name: str) -> list[float | None]:
        return [number(cell, decimal) for cell in block.column(keys.index(name))] if name in keys else []

    points = {}
    for name, point in POINTS.items():
        if len(values := {x for x in numbers(name) if x}) == 1 and min(values) > 0:
            points[point] = min(values)
    rates = next(filter(any, map(numbers, ("fishingpressure", "f", "fbar"))), [])
    years = zip(numbers("year"), rates, strict=False)
    title = _stated(block, keys, "stockdescription")
    return Official(title, points, {int(year): f for year, f in years if year and f and f > 0})


def read_as_ices(block: Block) -> Block:
    """Decide what the stock size measures, and drop columns that only repeat a reference point or a key."""
    keys = [key(name) for name in block.header]
    block = replace(block, given=dict(block.given), remarks=list(block.remarks))
    if _SIGNS & {*keys, *map(key, block.labels)}:  # the labels have the column of stocks, which is gone
        _fix_catch(block, keys)
    if not _SIGNS & set(keys):
        return block
    if block.having("unit"):  # each quantity has a column for its unit, which is blank for tonnes
        block.unit = "t"
        if "units" in keys:
            name = block.header[keys.index("units")]
            block.given[name] = Heading(name, "unit", "catch", fixed=True)
    size = next((keys.index(name) for name in ("stocksize", "ssb") if name in keys), None)
    if size is not None and not block.headings[size].given:
        description, unit = (_stated(block, keys, f"stocksize{name}") for name in ("description", "units"))
        heading = _stock_size(block.header[size], description)
        if unit and not units.weight(unit) and heading.role in ("ssb", "biomass"):
            heading, description = (
                Heading(heading.text, "index", "stock_size"),
                f"{description} {unit}".strip(),
            )
        block.given[block.header[size]] = replace(heading, fixed=True)
        if keys[size] == "stocksize" or heading.role != "ssb":
            why = (
                f"it is described as {quoted(description)}"
                if description
                else "no description says otherwise"
            )
            what = "a relative index" if heading.role == "index" else heading.role
            block.remarks.append(f"ICES export: {quoted(block.header[size])} is {what}, as {why}.")
    for heading in block.headings:  # the rest, such as Custom1, are neither parts of the catch nor indices
        if not heading.role and not heading.given:
            block.given[heading.text] = replace(heading, fixed=True)
    headings = block.headings

    def wanted(j: int) -> bool:
        cells = set(block.column(j))
        return headings[j].given or len(cells) > 1 or bool(headings[j].role and cells != {""})

    for j, name in enumerate(block.header):
        block.note(name, "the same in every row" if any(block.column(j)) else "empty")
    return block.only(list(filter(wanted, range(len(keys)))))


def _stated(block: Block, keys: list[str], name: str) -> str:
    cells = block.column(keys.index(name)) if name in keys else []
    return next((text(cell) for cell in cells if not is_missing(cell)), "")


def _fix_catch(block: Block, keys: list[str]) -> None:
    """The catch is `Catches`, or else the sum of all its parts. Official landings are the last resort."""
    has_landings = "landings" in keys and not all(map(is_missing, block.column(keys.index("landings"))))
    for name, heading in zip(keys, block.headings, strict=True):
        if name == "officiallandings" and has_landings and not heading.given:
            block.given[heading.text] = Heading(heading.text, companion="copy", fixed=True)
        elif name in _CATCH and not heading.given:
            block.given[heading.text] = Heading(heading.text, _CATCH[name], fixed=True)


def _stock_size(header: str, description: str) -> Heading:
    described = description.lower()
    if re.search(r"/|relative|ratio|index|indices|[cl]pue|survey|abundance|density", described):
        return Heading(header, "index", "stock_size")
    if not described or re.search("ssb|spawn", described):
        return Heading(header, "ssb")
    return Heading(header, "biomass") if re.search(r"biomass|tsb|^b\b|^b\d", described) else Heading(header)
