"""Checks that a stock's yearly series are plausible, alone and together."""

from collections.abc import Collection
from dataclasses import replace
from statistics import median

from gadus.data.cells import quoted, spans
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.tables.series import Series

WEIGHTS = ("catch", "biomass", "ssb", "immature")
_LONGEST_PLACEHOLDER = 2
"""More last years than this with no catch are a closure."""


def without_placeholders(
    named: dict[str, Series], quotas: Collection[int], options: Options, remarks: list[str]
) -> list[str]:
    """Deal with last years whose catch is zero and in which nothing was observed. Returns any query.

    Such a row is often one prepared for a year to come. It surely is if the year has a quota, and its catch
    is then made missing. Otherwise it may be a closure, and only the user knows.
    """
    catch = named["catch"].values if "catch" in named else {}
    fished = max((year for year, value in catch.items() if value), default=None)
    if fished is None or options.years:
        return []
    signs = [s for s in named.values() if s.role in ("index", "biomass", "ssb")]
    last = max([fished, *(year for series in signs for year in series.values)])
    zeros = [year for year in catch if year > fished]
    empty = [year for year in zeros if year > last]
    if not zeros or len(zeros) > _LONGEST_PLACEHOLDER:
        return []
    if empty != zeros:
        remarks.append(
            f"The catch is zero in {spans(zeros)}: taken as a closure. If it is unknown, leave it blank."
        )
        return []
    first, keep = min(catch), f"`[data] years = [{min(catch)}, {max(empty)}]`"
    if all(year in quotas for year in empty):
        values = {year: value for year, value in catch.items() if year not in empty}
        named["catch"] = replace(named["catch"], values=values)
        remarks.append(
            f"The catch is zero in {spans(empty)}, though there is a quota: taken as not yet known. If "
            f"nothing was caught, set {keep}."
        )
        return []
    doubt = (
        f"the catch is zero in {spans(empty)}, after {catch[fished]:g} in {fished}, and nothing was observed "
        f"then. If that only holds a place, set `[data] years = [{first}, {fished}]`. If the fishery was "
        f"closed, set {keep}."
    )
    return [doubt]


def jumps(named: dict[str, Series]) -> list[str]:
    """Remarks on jumps by a factor of about 1,000, which suggest a change of unit or decimal mark."""
    remarks = []
    for name, series in named.items():
        values = series.values if series.role in (*WEIGHTS, "index") else {}
        ratios = {
            year: value / values[year - 1] for year, value in values.items() if value and values.get(year - 1)
        }
        if years := [year for year, ratio in ratios.items() if not 1 / 300 < ratio < 300]:
            remarks.append(f"Check the units: {quoted(name)} changes over 300-fold in {spans(years)}.")
    return remarks


def check_together(named: dict[str, Series], remarks: list[str]) -> None:
    """Remark on gaps in the catch, and on a catch that is out of proportion to the stock."""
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
