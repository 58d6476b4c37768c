"""Prices, costs and revenues: their units, and the totals that rates per weight or per trip stand for.

A fault in money matters only to a study that fits demand or cost. So it is kept as the series' `doubt`, and
stops only such a study.
"""

import re
from dataclasses import replace

from gadus.data import units
from gadus.data.cells import Cell, is_missing, listed, quoted, spans, text
from gadus.data.errors import Caveat
from gadus.data.headers import is_plain_effort, terms
from gadus.data.tables.layout import Block
from gadus.data.tables.series import Series, Values, having, toml
from gadus.data.vocabulary import FILLERS, MONEY_FILLERS

ROLES = ("price", "cost", "revenue")
_NOTABLE_SHARE = 0.1


def currency_signs(cells: list[Cell]) -> list[str]:
    return sorted({sign for cell in cells if isinstance(cell, str) for sign in re.findall("[$€£¥]", cell)})


def stating(series: Series, example: str) -> str:
    """For a message: the setting that gives this column its unit."""
    return f'`[data] units = {{ {toml(series.header)} = "{example}" }}`'


def in_single_units(block: Block, series: Series) -> Series:
    """The series in single units of the currency that its header, its cells or another column name."""
    stated, header = units.money(series.unit), quoted(series.header)
    if stated.rest in (("c",), ("ct",), ("p",)):  # these are cents and pence only inside a unit
        stated = stated._replace(multiple=stated.multiple / 100, rest=())
    named = [text(block.rows[i][j]) for j in block.having("currency") for i in series.values]
    signs = currency_signs([block.rows[i][series.place] for i in series.values])
    currency, doubt = stated.currency, series.doubt
    for name in dict.fromkeys(name for name in (*signs, *named) if not is_missing(name)):
        if (shared := units.shared_currency(currency, units.money(name).currency or name)) is None:
            doubt = f"{header} is in both {currency} and {name}. Convert it to one currency."
        currency = shared or currency
    unread = [word for word in stated.rest if word.lower() not in FILLERS | MONEY_FILLERS]
    if len(unread) > (not currency):  # one word may be a currency that is not listed
        doubt = (
            f"the unit of {header} has {listed(unread)}, which is not understood. State it without that, as "
            f"in {stating(series, 'money/kg' if series.role == 'price' else 'thousand money')}."
        )
    single = stated._replace(currency=currency, multiple=1.0, rest=tuple(unread))
    if stated.multiple != 1:
        block.remarks.append(f"Converted {header} from {series.unit} to {single}.")
    role = "price" if series.role == "revenue" and units.weight(stated.per) else series.role
    return replace(
        series.scaled(stated.multiple, str(single) * bool(single.is_stated or unread)), role=role, doubt=doubt
    )


def with_totals_of_effort(found: list[Series], remarks: list[str]) -> list[Series]:
    """A cost or revenue per trip, day or vessel becomes that of its row, by the column that counts those."""
    totals = []
    for series in found:
        stated = units.money(series.unit)
        if series.role in ("cost", "revenue") and stated.per and not units.weight(stated.per):
            counts = [other for other in found if _counts(other, stated.per)]
            if len(counts) == 1:
                size = units.split(counts[0].unit)[0]
                values = times(series.values, counts[0].values, size)
                remarks.append(f"{quoted(series.header)} is multiplied by {quoted(counts[0].header)}.")
                origins = series.origins | dict.fromkeys(counts[0].origins, "effort")
                series = replace(series, values=values, unit=str(stated._replace(per="")), origins=origins)
            else:
                series = replace(
                    series,
                    doubt=f"{quoted(series.header)} is per {stated.per}, and no one column beside it counts "
                    f"those. Add one, or give the effort that unit. If each row is one {stated.per}, set "
                    f"{stating(series, stated.currency or 'money')}.",
                )
        totals.append(series)
    return totals


def _counts(series: Series, per: str) -> bool:
    if series.role != "effort" and series.companion not in ("effort", "count"):
        return False
    wanted = {term.removesuffix("s") for term in terms(per)} - {"at", "sea", "fishing", "of", "unit"}
    own = {term.removesuffix("s") for term in terms(f"{series.header} {series.unit}")}
    return wanted <= own and is_plain_effort(series.header, {*wanted, *(f"{term}s" for term in wanted)})


def times(values: Values, quantities: Values, factor: float) -> Values:
    return {at: float(f"{v * quantities[at] * factor:.15g}") for at, v in values.items() if at in quantities}


def is_rate(series: Series) -> bool:
    """Whether the series is money for each unit of the catch, so that its rows do not add up."""
    return series.role == "price" or (series.role in ROLES and bool(units.money(series.unit).per))


def for_the_catch(series: Series, catch: Values | None, unit: str, remarks: list[str]) -> Series:
    """A price for one `unit` of the catch, or the cost of all of it. Otherwise the same series."""
    stated = units.money(series.unit)
    factor = None
    if stated.per and unit:
        factor = 1.0 if stated.per.removesuffix("s") == unit.lower().removesuffix("s") else None
        factor = factor or (units.factor(unit, stated.per) if units.weight(unit) else None)
    if factor is None or (series.role == "cost" and catch is None):
        return series
    if series.role == "cost":
        remarks.append(f"{quoted(series.header)} is per {stated.per}, and is multiplied by the catch.")
        return replace(
            series, values=times(series.values, catch or {}, factor), unit=str(stated._replace(per=""))
        )
    converted = str(stated._replace(per=unit))
    if factor != 1:
        remarks.append(f"Converted {quoted(series.header)} from {series.unit} to {converted}.")
    return series.scaled(factor, converted)


def with_unvalued_rows(
    series: Series, found: list[Series], rows: dict[int, list[int]], remarks: list[str]
) -> Series:
    """A row with a catch, and a blank or zero revenue or cost, gets the rate of its year's other rows.

    `rows` has each year's rows, without totals.
    """
    catch = next((s.values for s in having(found, "catch", "landings", "weight")), {})
    values, shares, lone = dict(series.values), {}, []
    for year, own in rows.items():
        landed = [i for i in own if catch.get(i)]
        valued = [i for i in landed if values.get(i)]
        for i in own if valued and series.role == "revenue" else ():
            if i not in catch:  # revenue with no weight would raise the price
                values.pop(i, None)
        if valued and len(landed) > 1:
            lone.append(len(valued) == 1)
            weight = sum(catch[i] for i in valued)
            rate = sum(values[i] for i in valued) / weight
            values |= {i: rate * catch[i] for i in landed if i not in valued}
            if len(valued) < len(landed):
                shares[year] = 1 - weight / sum(catch[i] for i in landed)
    header = quoted(series.header)
    if len(lone) > 1 and all(lone):
        doubt = (
            f"{header} stands on only one of each year's rows, so it may be that row's or the year's. If it "
            "is the year's, write it on all of them. If not, give those rows a file of their own."
        )
        return replace(series, doubt=doubt)
    if shares:
        kind = Caveat if max(shares.values()) > _NOTABLE_SHARE else str
        remarks.append(
            kind(
                f"{header} is blank or zero for up to {max(shares.values()):.0%} of the catch in "
                f"{spans(shares)}. That catch is given the {series.role} per weight of the year's other rows."
            )
        )
    return replace(series, values=values)
