"""The rules of `roles` that decide which columns are the catch, and of which species."""

import re
from statistics import median

from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted
from gadus.data.headers import (
    CATCHES,
    MEASURES,
    is_code,
    is_plain_effort,
    is_total,
    key,
    names_a_part,
    qualifiers,
    species,
    terms,
)
from gadus.data.tables.column_set import ColumnSet, give_role, is_it_an_index, is_it_catch
from gadus.data.tables.series import (
    Series,
    adds_up,
    headers,
    naming,
    query,
)


def _is_fleet(series: Series) -> bool:
    return bool((known.GEARS | known.SECTORS | known.COUNTRIES) & set(terms(series.header)))


def _could_add_to_the_catch(table: ColumnSet, series: Series) -> bool:
    """A column does not if it names a survey, has errors or limits, or is too small to matter."""
    following = table.every[table.every.index(series) + 1 :][:1]
    estimated = any(other.role == "se" or other.companion == "limit" for other in following)
    catch = sum(sum(part.values.values()) for part in table.having(*CATCHES))
    small = sum(series.values.values()) < 0.01 * catch
    estimated = estimated and len(following[0].header) + len(series.header) > 4  # NO and SE are countries
    return not (estimated or small or known.METHODS.intersection(terms(series.header)))


def catch_under_other_names(table: ColumnSet) -> None:
    """With no column called catch, those named for fleets or for the four quarters are its parts."""
    if table.role or table.having(*CATCHES):
        return
    unknown = table.companions("")
    totals = [series for series in unknown if is_total(series.header)]
    parts = [series for series in unknown if series not in totals and names_a_part(series.header)]
    plain = known.GEARS | known.GEAR_KINDS
    gears = [s for s in parts if known.GEARS & set(terms(s.header)) and plain >= set(qualifiers(s.header))]
    quarters = [series for series in parts if re.fullmatch(r"(q|quarter)[1-4]", key(series.header))]
    fleets = list(filter(_is_fleet, parts))
    confirmed = table.companions("quota") or any(adds_up(s.values, [p.values for p in parts]) for s in totals)
    if len(quarters) == 4:
        parts = quarters
    elif len(gears) < 2 and not (len(fleets) > 1 and confirmed):
        return
    else:  # beside fleets, a column named for a season or a place is more likely a survey
        parts = fleets
    for series in totals + parts:
        give_role(series, "catch")
    table.remarks.append(
        f"No column is called catch, so {listed(headers(parts + totals))} are taken to hold it."
    )
    rest = [series for series in table.companions("") if _could_add_to_the_catch(table, series)]
    if table.yearly and table.catch_is_in_parts and rest:
        raise is_it_catch(table, rest, "may be catch too")


def bare_parts_of_the_catch(table: ColumnSet) -> None:
    """ColumnSet without a word for catch may be its parts. If they are named for fleets, they must add up."""
    wholes = [s for s in table.having("catch", "landings", "weight") if s.given or not s.name]
    unknown = [series for series in table.companions("") if not series.about]
    named = [
        series
        for series in unknown
        if names_a_part(series.header) or is_code(series.header) or species(series.header)
    ]
    fleets = list(filter(_is_fleet, named))
    totals = [series for series in unknown if not qualifiers(series.header)]
    for parts in (totals[:1], [s for s in unknown if s not in totals], named, fleets):
        if parts and any(adds_up(whole.values, [part.values for part in parts]) for whole in wholes):
            if not any(whole.given for whole in wholes):
                _ask_which_species([*wholes, *parts])
            for series in parts:
                series.set_aside("part")
    fleets = [series for series in fleets if not series.companion]
    if len(fleets) > 1 and len(wholes) == 1 and is_total(wholes[0].header) and not wholes[0].settled:
        for series in fleets:
            give_role(series, wholes[0].role)


def beside_the_landings(table: ColumnSet) -> None:
    """With no column for the whole catch, a bare total must be its sum, and another sector may add to it."""
    catches = table.having(*CATCHES)
    if not catches or any(s.settled or (s.role == "catch" and not s.name) for s in catches):
        return
    unknown = [series for series in table.companions("") if not series.about]
    for series in unknown:
        if is_total(series.header) and not qualifiers(series.header) and len(catches) > 1:
            if adds_up(series.values, [part.values for part in catches]):
                series.set_aside("part")
            else:
                give_role(series, "catch")
            return
    if sectors := [series for series in unknown if known.SECTORS & set(terms(series.header))]:
        raise is_it_catch(table, sectors, "may be catch that is not among the landings")


def nothing_missing_from_the_sum(table: ColumnSet) -> None:
    """Where the catch is a sum, a column that may be one more part is not passed over."""
    if not table.catch_is_in_parts:
        return
    codes = table.role == "catch" and any(len(key(s.header)) <= 3 for s in table.having(*CATCHES))

    def may_be_a_part(series: Series) -> bool:
        if series.role == "se":
            return codes and len(key(series.header)) == 2 and median(series.values.values()) > 2
        if table.role != "catch" and series.about not in CATCHES:
            return not (series.role or series.companion or series.about) and _is_fleet(series)
        named = series.companion in ("count", "effort") and bool(known.PARTS & set(terms(series.header)))
        within_quota = series.about in CATCHES and terms(series.header)[0] == "quota"
        short = len(key(series.header)) == 2 or (len(series.header) == 3 and series.companion != "quota")
        worded = series.about in CATCHES and series.companion in ("environment", "code", "date", "other")
        alike = ((codes and short) or worded) and _could_add_to_the_catch(table, series)
        return named or within_quota or alike or key(series.header) == "rec"

    others = [s for s in table.unsettled("", *MEASURES) if s.role not in CATCHES]
    if doubtful := list(filter(may_be_a_part, others)):
        raise is_it_catch(table, doubtful, "may be a part of the catch")


def bycatch(table: ColumnSet) -> None:
    """Bycatch may be of this stock or of others. It matters unless a column holds the whole catch."""
    catches, doubtful = table.having(*CATCHES), table.companions("bycatch")
    if catches and doubtful and not any(s.settled or (s.role == "catch" and not s.name) for s in catches):
        raise is_it_catch(table, doubtful, "may be catch of this stock, or of others")


def _ask_which_species(catches: list[Series]) -> None:
    """Raise a query if these columns of catch are of different species."""
    named = [series for series in catches if species(series.header)]
    if len({species(series.header) for series in named}) > 1:
        first = [series for series in named if species(series.header) == species(named[0].header)]
        raise query(
            named[0],
            f"{listed(headers(named))} are of different species, which are not added up. Say which one to "
            f"assess, as in {naming({'catch': headers(first)})}.",
        )


def one_species(table: ColumnSet) -> None:
    """Catch and indices are of one species. Naming the catch, or an index, chooses it."""
    measured = table.having(*CATCHES, "index", "se")
    chosen = frozenset().union(*(species(series.header) for series in measured if series.given))
    for series in measured:
        if chosen and not series.settled and species(series.header) and not species(series.header) <= chosen:
            series.set_aside("species")
    _ask_which_species(table.unsettled(*CATCHES) if not any(s.given for s in table.having(*CATCHES)) else [])
    named = [series for series in table.having(*CATCHES) + table.having("index") if species(series.header)]
    if other := [s for s in named if not s.settled and not species(s.header) & species(named[0].header)]:
        raise is_it_an_index(other, f"seems to be of another species than {quoted(named[0].header)}")


def effort_by_its_unit(table: ColumnSet) -> None:
    """Days, hours, hooks or trips are the effort, where catches stand with no other sign of the stock."""
    plain = [series for series in table.companions("effort") if is_plain_effort(series.header)]
    if len(plain) == 1 and table.having(*CATCHES) and not table.having("effort", "index", "biomass", "ssb"):
        give_role(plain[0], "effort")
