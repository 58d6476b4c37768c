"""Whether a yearly table has enough catches, spawning stocks and recruits to follow its year classes."""

from typing import TYPE_CHECKING

from gadus.data.read import Table

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("catch", "ssb", "recruits")
FEWEST_YEARS = 10
CATCH_RATIOS = 0.003, 10
"""The range of the usual catch over the spawning stock, if both are in one unit."""
LONGEST_GAP = 3
"""The most years by which the spawning stock or the recruits may end before the last catch, and
the most years of catch in a row that are filled in."""


def recruitment_age(table: Table, stated: int | None) -> int | None:
    return table.recruitment_age if stated is None else stated


def catches(table: Table) -> "pd.Series[float]":
    """By year, with short gaps filled in a straight line, so that a blank cell does not change the model."""
    catch = table.frame.set_index("year")["catch"]
    gap = catch.isna().groupby(catch.notna().cumsum()).transform("sum")
    return catch.fillna(catch.interpolate(limit_area="inside").where(gap <= LONGEST_GAP))


def fitted_years(table: Table) -> range:
    """The last unbroken run of catches, from its first spawning stock on, and the year after it."""
    frame = table.frame.set_index("year")
    caught = set(catches(table).dropna().index)
    first = max(set(range(min(caught) - 1, max(caught))) - caught) + 1
    spawned = [year for year in frame.index[frame["ssb"] > 0] if year >= first]
    return range(min(spawned, default=first), max(caught) + 2)


def fault_of(table: Table, age: int | None) -> str:
    """Why the year classes cannot be followed, or nothing if they can. `age` is that of the recruits."""
    if missing := [name for name in COLUMNS if name not in table.columns]:
        return f"a summary table needs the columns {', '.join(COLUMNS)}, and this one has no {missing[0]}."
    if age is None:
        return "the age of the recruits is not stated. Give it as [recruitment] lag, such as lag = 3."
    frame = table.frame.set_index("year")
    caught = set(fitted_years(table)[:-1])
    spawned, counted = (set(frame.index[frame[name] > 0]) for name in COLUMNS[1:])
    paired = {year for year in spawned & caught if year + age in counted}
    if len(paired) < FEWEST_YEARS:
        return (
            f"only {len(paired)} years since the last gap in the catches have a spawning stock and its "
            f"recruits {age} years later; {FEWEST_YEARS} are needed."
        )
    ratio = float((frame["catch"] / frame["ssb"]).loc[sorted(paired)].loc[lambda x: x > 0].median())
    if not CATCH_RATIOS[0] <= ratio <= CATCH_RATIOS[1]:
        return (
            f"the catch is typically {ratio:.2g} times the spawning stock, so their units seem to differ. "
            'State both, as in `[data] units = { catch = "t", ssb = "kt" }`.'
        )
    last = max(caught)
    for name, years in (("spawning stock", spawned), ("recruits", counted)):
        if max(years) < last - LONGEST_GAP:
            return f"the table has no {name} after {max(years)}, though its catches run to {last}."
    return ""


def why_not_followed(table: Table, stated_age: int | None = None) -> str:
    """Why year classes are not followed by default, or nothing if they are."""
    if any(name.startswith("index") for name in table.columns):
        return "the table has a survey index, which suits a biomass model too."
    return fault_of(table, recruitment_age(table, stated_age))


def is_summary_table(table: Table, stated_age: int | None = None) -> bool:
    return not why_not_followed(table, stated_age)
