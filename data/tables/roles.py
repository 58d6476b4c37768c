"""Decide each column's role from its header, its values and its neighbours.

`headers.understand` gives the role that a header states, and `in_file` the role of the file to the columns
whose headers state none. Then each function in `RULES` looks at all the columns together. It may change a
role, set a column aside as a companion, or raise a query that says which setting settles the doubt. No rule
changes a role that the user or a known format has set.

To add a kind of companion, add it to `vocabulary.COMPANIONS`. To add a test of values or neighbours, write a
function of `ColumnSet` and list it in `RULES`.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from gadus.data import limits
from gadus.data import vocabulary as known
from gadus.data.headers import (
    CATCHES,
    Heading,
    key,
    terms,
)
from gadus.data.options import Options
from gadus.data.tables import catch_rules, index_rules
from gadus.data.tables.column_set import ColumnSet, give_role, is_it_an_index, is_it_catch, name_in_file, near
from gadus.data.tables.series import (
    Series,
    is_constant,
    is_counter,
    is_logarithm,
    is_whole_numbers,
    lies_below,
    log_correlation,
    query,
)

_TAKEN_IN_FILE = {"effort": ("effort", "count"), "price": ("money",), "cost": ("money",), "index": ("young",)}
"""The companions that are the series itself in a file of that role, if nothing else is."""


def in_file(numeric: dict[int, Heading], role: str) -> dict[int, Heading]:
    """The headings of those columns of numbers that take the role of their file."""
    if role in ("", "covariates"):
        return {}
    letters = {key(h.text) for h in numeric.values() if len(key(h.text)) == 1}
    symbols = letters <= set("bcefinruy") and bool(letters & {"c", "i"}) and role != "se"  # C, I and B

    def is_letter(heading: Heading) -> bool:
        return key(heading.text) in letters - {"n"} and not symbols and letters - {"n"} != {"f"}

    named = [h for h in numeric.values() if not is_letter(h)]
    own = [h for h in named if h.role in (CATCHES if role == "catch" else (role,))]
    mixed = role != "catch" and any(h.role in CATCHES for h in named)
    whole = role not in ("index", "se") and any(not h.name and h.role != "discards" for h in own)
    if whole or (own and mixed) or (role == "price" and any(h.role == "revenue" for h in named)):
        return {}

    def is_open(heading: Heading) -> bool:
        if role == "se" and heading.role in ("index", "biomass"):
            return True
        if role == "index" and heading.role in ("biomass", "ssb") and not own:
            return True
        unknown = heading.role in ("", "value") and not heading.companion
        return not heading.fixed and (unknown or is_letter(heading))

    free = {j: h for j, h in numeric.items() if h.text and not h.given}
    taken = {j: h for j, h in free.items() if is_open(h)}
    if not taken and not own:
        taken = {j: h for j, h in free.items() if h.companion in _TAKEN_IN_FILE.get(role, ())}
    return {j: replace(h, role=role, name=name_in_file(h, role), companion="") for j, h in taken.items()}


def _south_east(table: ColumnSet) -> None:
    """Beside NE or SW, SE is a place and not a standard error."""
    for series in table.unsettled("se"):
        rest = [term for term in terms(series.header) if term != "se"]
        for other in table.having(*CATCHES, "index"):
            if (
                [term for term in terms(other.header) if term not in ("ne", "nw", "sw")]
                == rest
                != list(terms(other.header))
            ):
                give_role(series, other.role)
                break


def _short_errors(table: ColumnSet) -> None:
    """Small fractions under a header such as `sef`, after a series such as `surveyfall`, are its errors."""
    found = [
        (before, series)
        for before, series in zip(table.every, table.every[1:], strict=False)
        if series in table.unsettled("", "index")
        and re.fullmatch(r"(se|sd|cv)[a-z]{1,2}", key(series.header))
        and all(0 <= value < 1.5 for value in series.values.values())
        and not is_whole_numbers(series.values)
    ]
    for before, series in found:
        if len(found) > 1 or any(term.startswith(key(series.header)[2:]) for term in terms(before.header)):
            series.role, series.name, series.companion = "se", before.header, ""


def _counts_are_whole(table: ColumnSet) -> None:
    """`N_Chile` with decimals is no count."""
    for series in table.companions("count"):
        role = series.about or (table.role if table.role in ("catch", "index") else "")
        found = set(terms(series.header))
        if role not in (*CATCHES, "index") or is_whole_numbers(series.values):
            continue
        if found & known.PARTS and found & known.COMPANIONS["count"].words == {"n"}:
            give_role(series, role)
        elif series.about == "index":
            if table.having("index"):
                raise is_it_an_index([series], "has the header of a count, but not whole numbers")
            if found & known.COMPANIONS["count"].words <= known.NUMBER:
                give_role(series, role)


def _limits_follow_a_series(table: ColumnSet) -> None:
    """A confidence limit lies on one side of its series and moves with it. "Upper bay" does neither."""
    doubtful: dict[bool, list[Series]] = {True: [], False: []}
    for limit in table.companions("limit"):
        role = limit.about or table.role
        of_catch = role in CATCHES
        family = table.having(*CATCHES) if of_catch else table.having(role) if role == "index" else []
        if not family or (of_catch and not table.catch_is_in_parts):
            continue
        follows = any(
            (lies_below(limit.values, series.values) or lies_below(series.values, limit.values))
            and (len(limit.values) < 5 or log_correlation(limit.values, series.values) > 0.3)
            for series in family
        )
        if known.PLACES.intersection(terms(limit.header)) or (of_catch and not follows):
            doubtful[of_catch].append(limit)
    doubt = "may be a confidence limit, or a series of its own"
    if doubtful[True]:
        raise is_it_catch(table, doubtful[True], doubt)
    if doubtful[False]:
        raise is_it_an_index(doubtful[False], doubt)


def _values_of_no_series(table: ColumnSet) -> None:
    """Beside a true series, a constant, a serial number or the logarithm of another column is none."""
    indices = table.having("index")
    if len(indices) > limits.INDICES:
        raise query(indices[0], f"more than the limit of {limits.INDICES} indices.")
    for series in table.unsettled("index", "catch", ""):
        others = [s for s in table.having(series.role) if s is not series] if series.role else []
        named = series.header.startswith("index_") or (series.role == "catch" and table.role != "catch")
        if series.companion or series.about or (series.role and (named or not others)):
            continue
        if series.role != "catch" and is_constant(series.values):
            series.set_aside("constant")
        elif is_counter(series.values) and not (series.role and known.PARTS & set(terms(series.header))):
            series.set_aside("code")
        elif any(is_logarithm(series.values, other.values) for other in near(table, series)):
            series.set_aside("log")


ROW_RULES: tuple[Callable[[ColumnSet], None], ...] = (catch_rules.catch_under_other_names,)
"""For a table of days or trips."""
RULES: tuple[Callable[[ColumnSet], None], ...] = (
    _south_east,
    _short_errors,
    _counts_are_whole,
    _values_of_no_series,
    catch_rules.catch_under_other_names,
    catch_rules.bare_parts_of_the_catch,
    catch_rules.one_species,
    catch_rules.beside_the_landings,
    _limits_follow_a_series,
    catch_rules.nothing_missing_from_the_sum,
    catch_rules.bycatch,
    catch_rules.effort_by_its_unit,
    index_rules.predictions_as_the_index,
    index_rules.versions_of_an_index,
    index_rules.limits_by_their_values,
    index_rules.limits_of_another_column,
    index_rules.strangers_in_an_index_file,
    index_rules.counts_under_other_names,
)


def decide(table: ColumnSet, options: Options) -> None:
    """Give each column its final role."""
    if table.role == "covariates":
        return
    rules = RULES if table.yearly else ROW_RULES
    if options.only_named:
        rules = (_values_of_no_series, catch_rules.bare_parts_of_the_catch)  # these only explain the others
        for series in table.every:
            if series.role and not series.given:
                series.set_aside("unnamed" if series.role in (*CATCHES, "se") else "")
    for rule in rules if table.role != "se" else ():
        rule(table)


def why_unused(series: Series, role: str) -> str:
    """What to say of a column if no series of the final table is made from it."""
    if series.companion:
        return known.COMPANIONS[series.companion].description
    if not series.role:
        return "not named in `[data] columns`" if series.about in ("index", "se") else "not recognised"
    if series.role == "se":
        return "errors that no index uses"
    if role and role != ("catch" if series.role in CATCHES else series.role):
        return f"this is the {role} file"
    return f"another column holds the {'catch' if series.role in CATCHES else series.role}"
