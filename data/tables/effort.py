"""Catch over effort as an index of abundance."""

from dataclasses import replace

from gadus.data.cells import listed
from gadus.data.errors import Caveat
from gadus.data.headers import CATCHES, is_plain_effort, key, qualifiers, safe_name
from gadus.data.options import Options
from gadus.data.tables.series import Series, having, headers, naming, ratios

_CAUTION = "This assumes that a unit of effort has always caught the same share of the stock."


def catch_rates(combined: list[Series], every: list[Series], remarks: list[str]) -> list[Series]:
    """The indices that a table's catch and effort give: by fleet if effort is by fleet, else one.

    `every` has the series as they were before parts were added up.
    """
    rates = [replace(series, role="index") for series in having(combined, "rate")]
    catch, effort = having(combined, "catch"), having(combined, "effort")
    if not rates and catch and effort:
        rates = [_ratio(catch[0], effort[0], "cpue")]
    for series in every if not rates else ():
        if series.companion == "effort" and not is_plain_effort(series.header):
            fleet = [
                term for term in qualifiers(series.header) if not is_plain_effort(term) or term.isdigit()
            ]
            own = [s for s in having(every, "catch", "landings") if qualifiers(s.header) == fleet]
            if len(own) == 1:
                rate = _ratio(own[0], series, safe_name(" ".join(["cpue", *fleet])))
                rates.append(replace(rate, origins=dict.fromkeys(series.origins, "effort")))
    if rates := [rate for rate in rates if rate.values]:
        remarks.append(
            Caveat(f"No column is an index, so catch over effort is: {listed(headers(rates))}. {_CAUTION}")
        )
    return rates


def _ratio(catch: Series, effort: Series, name: str) -> Series:
    header = f"{catch.header} / {effort.header}"
    return Series(header, "index", name, "", ratios(catch.values, effort.values), catch.source)


def named_ratios(combined: list[Series], every: list[Series], options: Options) -> dict[str, Series]:
    """The indices that `[data] columns` gives as "A / B", by that text. A and B are roles or headers."""

    def find(name: str) -> Series | None:
        matches = having(combined, name.strip()) + [s for s in every if key(s.header) == key(name)]
        return next(iter(matches), None)

    found = {}
    for name, header in options.columns.items():
        role, _, own = name.partition("_")
        if role == "index" and isinstance(header, str) and all(s.header != header for s in every):
            top, _, bottom = header.partition(" / ")
            if bottom and (catch := find(top)) and (effort := find(bottom)):
                origins = dict.fromkeys(effort.origins, "effort") if not effort.role else {}
                found[header] = replace(_ratio(catch, effort, own), given=True, origins=origins)
    return found


def with_catch_rates(
    combined: list[Series], every: list[Series], options: Options, remarks: list[str]
) -> list[Series]:
    """The series, with catch over effort as the index if nothing else shows the stock's abundance."""
    kept = [series for series in combined if series.role != "rate"]
    observed = any(series.values for series in having(kept, "index", "biomass", "ssb"))
    if not observed and options.columns.get("index") != []:
        return kept + catch_rates(combined, every, remarks)
    if having(kept, "effort") and having(kept, *CATCHES) and not options.columns:
        setting = naming({"index_catch_rate": "catch / effort"})
        remarks.append(f"Catch over effort is not used as an index. To add it, set {setting}.")
    return kept
