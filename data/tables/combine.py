"""From a file's series to one of each role: a catch from its parts, a price from revenue."""

from dataclasses import replace

from gadus.data import units
from gadus.data.cells import listed, quoted
from gadus.data.headers import CATCHES, is_total
from gadus.data.tables.catch import whole_catch
from gadus.data.tables.choice import one_of, summed
from gadus.data.tables.series import Series, adds_up, having, headers, ignoring, query, ratios

_SINGLE = ("biomass", "ssb", "immature", "recruits", "price", "cost", "effort", "revenue")


def combine(found: list[Series], remarks: list[str]) -> list[Series]:
    """At most one series of each role, except for indices, errors and unrecognised columns."""
    chosen = {"catch": whole_catch(having(found, *CATCHES), remarks)}
    for role in _SINGLE:
        chosen[role] = one_of(having(found, role), role, remarks)
    revenue = chosen.pop("revenue")
    combined = [series for series in found if series.role not in (*CATCHES, *_SINGLE, "index")]
    combined += _indices(having(found, "index"), remarks)
    combined += [replace(pick, role=role, name="") for role, pick in chosen.items() if pick]
    if revenue:
        combined.append(replace(revenue, role="", name=revenue.header, companion="money", about="revenue"))
    return with_price(combined, remarks)


def with_price(found: list[Series], remarks: list[str]) -> list[Series]:
    """Where there is a catch and no price, revenue over catch takes the place of revenue."""
    revenue = next((series for series in found if series.about == "revenue" and not series.role), None)
    if not revenue or not (catch := next(iter(having(found, "catch")), None)) or having(found, "price"):
        return found
    remarks.append(f"Price is {quoted(revenue.header)} divided by the catch.")
    price = replace(
        revenue,
        role="price",
        header="price",
        values=ratios(revenue.values, catch.values),
        unit=str(units.money(revenue.unit)._replace(per=units.weight(catch.unit) or "")),
        origins=dict.fromkeys(revenue.origins, "revenue"),
        companion="",
        about="",
    )
    return [price if series is revenue else series for series in found]


def _indices(indices: list[Series], remarks: list[str]) -> list[Series]:
    """The indices, with the strata of a survey counted once."""
    for name in dict.fromkeys(series.name for series in indices if series.given and series.name):
        strata = [series for series in indices if series.given and series.name == name]
        if len(headers(strata)) > 1:
            whole = summed(strata, f"index_{name}", [])
            complete = {at: v for at, v in whole.values.items() if all(at in s.values for s in strata)}
            remarks.append(
                f"Index {quoted(name)} is the sum of {listed(headers(strata))}, where all have a value."
            )
            indices = [s for s in indices if s not in strata] + [replace(whole, values=complete, error=None)]
    totals = [series for series in indices if is_total(series.name or series.header) and series.values]
    if not totals:
        return indices
    whole = max(totals, key=lambda series: sum(series.values.values()))
    rest = [s for s in indices if s is not whole and not s.settled and s.values]
    at = sum(indices.index(series) < indices.index(whole) for series in rest)
    runs = [rest[start:at] for start in range(at)] + [rest[at:stop] for stop in range(len(rest), at, -1)]
    for strata in (rest, *runs):
        if len(strata) > 1 and adds_up(whole.values, [series.values for series in strata]):
            remarks.append(
                f"Index {quoted(whole.name)} is the total of {listed(s.name for s in strata)}: took it alone."
            )
            return [series for series in indices if series not in strata]
    if within := [s for s in rest if s in totals and not whole.settled]:
        raise query(
            whole,
            f"{listed(headers(within))} may be a part of the index {quoted(whole.header)}. If so, set "
            f"{ignoring(within)}; if not, name each index in `[data] columns`.",
        )
    return indices
