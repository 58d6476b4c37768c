"""One series from several of the same role: the best of them, or their sum."""

from dataclasses import replace

from gadus.data import units
from gadus.data.cells import listed, quoted, spans
from gadus.data.errors import Caveat, DataError
from gadus.data.headers import CATCHES, is_total, key
from gadus.data.tables import money
from gadus.data.tables.series import Origin, Series, Values, agree, naming, total

_SELDOM_KNOWN = ("discards", "removals")
_LARGE_PART, _LONGEST_BLANK = 0.1, 2


def in_same_unit(parts: list[Series], remarks: list[str]) -> list[Series]:
    stated = [part.unit for part in parts if part.unit]
    target = next((unit for unit in stated if units.weight(unit) == "t"), stated[0] if stated else "")
    converted = []
    for part in parts:
        factor = units.factor(part.unit, target) if part.unit else 1.0
        if factor is None:
            raise DataError(
                f"{part.source}: {quoted(part.header)} is in '{part.unit}', which cannot be converted to "
                f"'{target}'. "
                "Choose the columns with `[data] columns`."
            )
        if factor != 1:
            remarks.append(f"Converted {quoted(part.header)} from {part.unit} to {target}.")
        converted.append(part.scaled(factor, target))
    return converted


def summed(parts: list[Series], what: str, remarks: list[str]) -> Series:
    if len(parts) == 1:
        return parts[0]
    values = total([part.values for part in parts])
    if parts[0].role in money.ROLES:
        values = {at: value for at, value in values.items() if all(at in part.values for part in parts)}
    remarks.append(f"{what.capitalize()} is the sum of {listed(part.header for part in parts)}.")
    if parts[0].role in CATCHES:
        values = without_unknown(values, [part for part in parts if part.role not in _SELDOM_KNOWN], remarks)
    if gaps := [at for at in values if any(at not in part.values for part in parts)]:
        remarks.append(f"In that sum a blank counts as zero ({spans(gaps)}).")
    doubt = next((part.doubt for part in parts if part.doubt), "")
    return replace(parts[0], values=values, header=what, origins=_origins(parts), doubt=doubt)


def without_unknown(sums: Values, parts: list[Series], remarks: list[str]) -> Values:
    """The sums of a catch, without those years in which a large part is blank.

    A fleet did not fish if its blanks go on for long, or lie beside small ones.
    """
    unknown: dict[int, str] = {}
    for part in parts:
        for year in sums.keys() - part.values.keys():
            before = max((at for at in part.values if at < year), default=None)
            after = min((at for at in part.values if at > year), default=None)
            start, stop = (
                min(sums) - 1 if before is None else before,
                max(sums) + 1 if after is None else after,
            )
            beside = [at for at in (before, after) if at is not None]
            large = beside and all(part.values[at] > _LARGE_PART * sums.get(at, 0) for at in beside)
            if large and stop - start <= _LONGEST_BLANK + 1:
                unknown[year] = part.header
    if unknown:
        remarks.append(
            Caveat(
                f"The catch of {listed(dict.fromkeys(unknown.values()))} is blank in {spans(unknown)}, so "
                "the whole catch is missing then. Write 0 for no catch."
            )
        )
    return {year: value for year, value in sums.items() if year not in unknown}


def _origins(parts: list[Series]) -> dict[Origin, str]:
    return {origin: name for part in parts for origin, name in part.origins.items()}


def one_of(candidates: list[Series], role: str, remarks: list[str]) -> Series | None:
    """The series to use when several columns have the same role."""
    if len(candidates) < 2:
        return next(iter(candidates), None)
    if given := [series for series in candidates if series.given]:
        if unused := [series.header for series in candidates if not series.given]:
            remarks.append(f"Left out {listed(unused)}, as `[data] columns` names the {role}.")
        return summed(in_same_unit(given, remarks), role, remarks)
    candidates = in_same_unit(candidates, remarks)
    if sum(len(series.values) for series in candidates) == len(set().union(*(s.values for s in candidates))):
        joined = total([series.values for series in candidates])
        return replace(candidates[0], values=joined, origins=_origins(candidates))

    def rank(series: Series) -> tuple[bool, bool, bool]:
        name = key(series.header)
        plain = name in (role, f"{role}es")
        if role in CATCHES:  # of "catch" and "total catch", either may be the stock's
            return "best" in name, plain or is_total(series.header), False
        return "best" in name, is_total(series.header), plain

    name = "catch" if role in ("landings", "weight") else role
    best, *others = sorted(candidates, key=rank, reverse=True)
    if rank(best) == rank(others[0]) and not agree(
        best.values, others[0].values, slack=_rounding(best, others[0])
    ):
        raise DataError(
            f"{best.source}: both {quoted(best.header)} and {quoted(others[0].header)} look like the "
            f"{name}, and they differ. Choose with {naming({name: best.header})}"
            f"{', after giving them different headers' if best.header == others[0].header else ''}."
        )
    remarks.append(
        f"Took {quoted(best.header)} as {role.replace('weight', 'catch')}, and left out "
        f"{listed(s.header for s in others)}."
    )
    return best


def _rounding(*pair: Series) -> float:
    """The largest difference that rounding to whole numbers explains, for one quantity in two units."""
    return 3.0 if all(series.role == "weight" for series in pair) else 0.0
