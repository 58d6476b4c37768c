"""The rules of `roles` that tell an index from the columns that only accompany one."""

import re
from statistics import median

from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted
from gadus.data.headers import (
    MEASURES,
    is_total,
    key,
    qualifiers,
    species,
    terms,
)
from gadus.data.tables.column_set import ColumnSet, give_role, is_it_an_index, near
from gadus.data.tables.series import (
    Series,
    headers,
    is_proportional,
    is_whole_numbers,
    lies_below,
    log_correlation,
    naming,
    query,
    ratios,
)


def predictions_as_the_index(table: ColumnSet) -> None:
    """In an index file with no observations, a model's predictions for each year are the index."""
    fitted = [
        s for s in table.companions("fitted") if re.fullmatch(r"fit|pred.*", "".join(qualifiers(s.header)))
    ]
    if table.role == "index" and len(fitted) == 1 and not table.having("index"):
        give_role(fitted[0], "index")
        table.remarks.append(
            f"Took {quoted(fitted[0].header)} as the index. It must not be on the log scale."
        )


def versions_of_an_index(table: ColumnSet) -> None:
    """A nominal index gives way to the standardised one, and a rescaled copy to its original."""
    for series in table.unsettled("index"):
        own = set(terms(series.header))
        for other in table.having("index"):
            theirs = set(terms(other.header))
            extra = own - theirs - known.KEYWORDS["index"]
            if other is series or series.role != "index":
                continue
            same = set(qualifiers(series.header)) - known.NOMINAL
            if own & known.NOMINAL and not theirs & known.NOMINAL:
                if same == set(qualifiers(other.header)) - known.STANDARDISED - known.ESTIMATES:
                    series.set_aside("copy")
                    table.remarks.append(f"Took {quoted(other.header)}, and not {quoted(series.header)}.")
            elif extra & known.RESCALED and is_proportional(series.values, other.values):
                series.set_aside("copy")
            elif extra and not _tells_apart(extra) and _extends(series, other):
                if not is_proportional(series.values, other.values):
                    raise is_it_an_index([series], f"may only describe or repeat {quoted(other.header)}")
                series.set_aside("copy")


def _extends(series: Series, other: Series) -> bool:
    """Whether a header is that of another index with more words, or with "observed" before it."""
    own, theirs = set(terms(series.header)), set(terms(other.header))
    observed = bool({"obs", "observed"} & own) and qualifiers(series.header) == qualifiers(other.header)
    return observed or (theirs - known.INDEX or theirs) < own


def _tells_apart(extra: set[str]) -> bool:
    """Whether these words name another survey or fleet."""
    return bool(extra & known.PARTS) or all(map(str.isdigit, extra))


def limits_by_their_values(table: ColumnSet) -> None:
    """Two columns that keep equally far above and below an index may be its confidence limits."""
    for index in table.having("index"):
        beside = [s for s in near(table, index) if s.role == "index" and not s.settled and len(s.values) > 2]
        for low in (s for s in beside if lies_below(s.values, index.values)):
            for high in (s for s in beside if lies_below(index.values, s.values)):
                if _brackets(low, index, high):
                    raise is_it_an_index([low, high], f"may be confidence limits of {quoted(index.header)}")


def limits_of_another_column(table: ColumnSet) -> None:
    """A column that confidence limits enclose, while they enclose no series, may be an index."""
    if not table.having("index"):
        return
    for series in table.companions("", "count"):
        limits = [other for other in near(table, series) if other.companion == "limit" and not other.about]
        enclosed = [s for s in (series, *table.having(*MEASURES)) if _is_enclosed(s, limits)]
        if enclosed == [series] and not series.about:
            raise is_it_an_index([series], "has confidence limits, though no header calls it an index")


def _is_enclosed(series: Series, limits: list[Series]) -> bool:
    close = [limit for limit in limits if log_correlation(limit.values, series.values) > 0.7]
    below = any(lies_below(limit.values, series.values) for limit in close)
    return below and any(lies_below(series.values, limit.values) for limit in close)


def _brackets(low: Series, index: Series, high: Series) -> bool:
    below, above = ratios(low.values, index.values), ratios(high.values, index.values)
    both, own = below.keys() & above.keys(), set(terms(index.header))
    if len(both) < 3 or all(known.PARTS & (set(terms(s.header)) - own) for s in (low, high)):
        return False
    if is_total(high.header) or all(series.header.startswith("index_") for series in (low, index, high)):
        return False
    even = any(
        all(abs(middle(below[at], above[at]) - 1) < 0.25 * (above[at] - below[at]) / 2 for at in both)
        for middle in (lambda a, b: (a + b) / 2, lambda a, b: (a * b) ** 0.5)
    )
    together = all(log_correlation(series.values, index.values) > 0.7 for series in (low, high))
    return even and together and median(above.values()) < 4


def _names_a_survey(series: Series) -> bool:
    """Whether a header has a word for a fleet, a place or a season, or is a code such as IBTS or LL2."""
    found = qualifiers(series.header)
    coded = re.search("[A-Z]{2}", re.sub("(?i)[cl]pue", "", series.header)) or any(map(str.isdigit, found))
    return bool(known.PARTS.intersection(found) or coded or len("".join(found)) < 2 or species(series.header))


def counts_under_other_names(table: ColumnSet) -> None:
    """Beside an index with decimals, small whole numbers under an unknown name may be a count of hauls."""
    counts = [
        series
        for series in table.unsettled("index")
        if is_whole_numbers(series.values) and max(series.values.values()) < 1000
        if len(series.values) > 3 and not _names_a_survey(series) and not series.header.startswith("index_")
    ]
    if counts and not all(is_whole_numbers(series.values) for series in table.having("index")):
        raise is_it_an_index(counts, "holds small whole numbers, so it may be a count")


def strangers_in_an_index_file(table: ColumnSet) -> None:
    """Beside a column that is simply "index" or "estimate", an unknown one may be no second index."""
    indices = table.having("index")
    if table.role != "index" or not indices:
        return
    general = known.ESTIMATES | known.STANDARDISED
    the_index = [s for s in indices if general >= set(qualifiers(s.header)) and not is_total(s.header)]
    bare = [s for s in table.unsettled("index") if not known.KEYWORDS["index"] & set(terms(s.header))]
    if the_index:
        surveys = [series for series in bare if _names_a_survey(series) and len(key(series.header)) > 1]
        surveys = [series for series in surveys if qualifiers(series.header) or is_total(series.header)]
        sizes = [s for s in table.unsettled("biomass") if "abundance" in terms(the_index[0].header)]
        if doubtful := [s for s in bare if s is not the_index[0] and s not in surveys] + sizes:
            raise is_it_an_index(doubtful, f"may only accompany {quoted(the_index[0].header)}")
    elif (doubtful := [s for s in bare if not _names_a_survey(s)]) and len(doubtful) < len(indices):
        raise is_it_an_index(doubtful, "may only accompany the other indices")
    elif len(bare) == len(indices) > 1 and all(set(terms(s.header)) <= known.DIRECTIONS for s in bare):
        raise query(
            bare[0],
            f"{listed(headers(bare))} may be the strata of one survey. To add them up, set "
            f"{naming({'index_total': headers(bare)})}. To keep them apart, name each, as in "
            f"{naming({f'index_{bare[0].name}': bare[0].header})}.",
        )
