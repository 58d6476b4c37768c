"""The catch from its parts: fleets and their totals, landings and discards."""

from dataclasses import replace

from gadus.data import units
from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted, spans
from gadus.data.errors import Caveat, DataError
from gadus.data.headers import is_code, is_total, names_a_part, terms
from gadus.data.tables.choice import in_same_unit, one_of, summed
from gadus.data.tables.series import (
    Series,
    Values,
    adds_up,
    having,
    headers,
    lies_below,
    misfits,
    naming,
    query,
    ratios,
    total,
)

_ALL_LANDED = 0.98
"""Rounding alone can put the landings this far below the catch."""


def whole_catch(candidates: list[Series], remarks: list[str]) -> Series | None:
    """The catch, from the columns that have one of the roles in `CATCHES`."""
    if given := [series for series in candidates if series.given]:
        if given[0].role not in ("catch", "landings") and len({series.role for series in given}) == 1:
            given += [s for s in having(candidates, "catch", "landings") if not s.given]
        if unused := [series for series in candidates if series not in given]:
            remarks.append(f"Left out {listed(headers(unused))}, as `[data] columns` names the catch.")
        candidates = given
    if all(series.role == "weight" for series in candidates):  # the smallest unit is the least rounded
        candidates = sorted(candidates, key=lambda series: units.tonnes(series.unit) or 0)
    candidates = _without_common_words(in_same_unit(candidates, remarks))
    catch, landings, discards, weight = (
        _of_kind(having(candidates, kind), kind, remarks)
        for kind in ("catch", "landings", "discards", "weight")
    )
    added = [*filter(None, [discards]), *having(candidates, "removals")]
    if not (catch or landings or weight):
        if added:
            remarks.append(f"Left out {listed(headers(added))}: without landings, that is not the catch.")
        return None
    if not catch and not landings:
        landings, weight = weight, None
    if catch and catch.name and not catch.given:  # the catch of some fleets, beside the landings of others
        if not landings:
            catch, landings = None, catch
        elif landings.name and not set(catch.name.split()) & set(landings.name.split()):
            _check_are_parts([catch, landings])
            landings = summed([catch, landings], "landings", remarks)
            catch = None
    parts = [landings, *added] if landings else []
    if landings and added:
        added = [
            replace(s, values={at: v for at, v in s.values.items() if at in landings.values}) for s in added
        ]
        keyed = [_keyed(landings, "landings"), *(_keyed(series, "discards") for series in added)]
        landings = summed([s for s in keyed if s.values], "catch", [] if catch else remarks)
    if catch and landings:
        whole = _catch_beside_landings(catch, landings, parts, remarks)
        return whole if parts[0].name and not added else _with_landings(whole, parts[0].values)
    if catch and added:
        remarks.append(
            Caveat(f"Took {listed(headers(added))} to be part of {quoted(catch.header)}, and did not add it.")
        )
        lost = total([series.values for series in added])
        return _with_landings(catch, {at: x - lost.get(at, 0.0) for at, x in catch.values.items()})
    return _with_landings(landings, parts[0].values) if landings else catch


def _with_landings(catch: Series, landings: Values) -> Series:
    shares = {at: min(share, 1.0) for at, share in ratios(landings, catch.values).items() if share > 0}
    return replace(catch, landed=shares) if min(shares.values(), default=1.0) < _ALL_LANDED else catch


def _keyed(series: Series, name: str) -> Series:
    return replace(series, origins={origin: own or name for origin, own in series.origins.items()})


def _without_common_words(candidates: list[Series]) -> list[Series]:
    """A word that all the headers share, such as the species, does not make a column a part."""
    if len(candidates) < 2:
        return candidates
    common = set.intersection(*(set(series.name.split()) for series in candidates))
    return [replace(s, name=" ".join(t for t in s.name.split() if t not in common)) for s in candidates]


def _catch_beside_landings(
    catch: Series, landings: Series, parts: list[Series], remarks: list[str]
) -> Series:
    """`landings` includes any discards, and `parts` are its terms."""
    if catch.fixed:  # ICES writes a zero where it has no figure
        catch = replace(
            catch, values={at: v for at, v in catch.values.items() if v or not landings.values.get(at)}
        )
    if not catch.settled and not landings.settled:
        wrong = misfits(catch.values, [part.values for part in parts])
        # Where there is no figure for discards, the catch may exceed the landings.
        complete = parts[-1].values if len(parts) > 1 else {}
        if wrong := [at for at in wrong if at in complete or catch.values[at] < landings.values.get(at, 0)]:
            raise _does_not_add_up(catch, parts, wrong)
    remarks.append(
        f"Took {quoted(catch.header)} as the whole catch, and did not add {listed(headers(parts))}."
    )
    return _filled(catch, landings, listed(headers(parts)), remarks)


def _does_not_add_up(whole: Series, parts: list[Series], wrong: list[int]) -> DataError:
    at, columns = wrong[0], [header for part in parts for _, header in part.origins] or headers(parts)
    return query(
        whole,
        f"{quoted(whole.header)} is not the sum of {listed(columns)} in {spans(wrong)}: in {at} it is "
        f"{whole.values[at]:g}, against {total([part.values for part in parts])[at]:g}. Say which is the "
        f"catch, with {naming({'catch': whole.header})} or {naming({'catch': columns})}.",
    )


def _filled(series: Series, spare: Series, what: str, remarks: list[str]) -> Series:
    gaps = spare.values.keys() - series.values.keys()
    if not gaps:
        return series
    remarks.append(f"Where {quoted(series.header)} is blank ({spans(gaps)}), the sum of {what} stands in.")
    origins = series.origins | _keyed(spare, "landings").origins
    return replace(series, values=spare.values | series.values, origins=origins)


def _of_kind(candidates: list[Series], kind: str, remarks: list[str]) -> Series | None:
    """Catch, landings or discards: the column that holds the whole, or else the sum of the parts."""
    if any(series.given for series in candidates):
        return summed(candidates, kind, remarks)
    parts = [series for series in candidates if series.name]
    whole = one_of([series for series in candidates if not series.name], kind, remarks)
    if not parts:
        return whole
    unreported = all({"unreported", "iuu", "illegal"} & set(terms(part.header)) for part in parts)
    if whole and unreported and "reported" in terms(whole.header):
        return summed([whole, *parts], kind, remarks)
    if not whole:
        parts = outermost(parts, remarks)
        _check_are_parts(parts)
        return replace(summed(parts, kind, remarks), name=" ".join(part.name for part in parts))
    if misfits(whole.values, [part.values for part in parts]):
        parts = outermost(parts, remarks)
    wrong = misfits(whole.values, [part.values for part in parts])
    included = len(parts) == 1 and is_total(whole.header) and lies_below(parts[0].values, whole.values)
    if wrong and not included:
        raise _does_not_add_up(whole, parts, wrong)
    remarks.append(
        f"Took {quoted(whole.header)} as the whole {kind}, and did not add {listed(headers(parts))}."
    )
    return whole if wrong else _filled(whole, summed(parts, kind, []), "those", remarks)


def outermost(parts: list[Series], remarks: list[str]) -> list[Series]:
    """The parts, without those that a subtotal among them already holds."""
    parts, checked = list(parts), set()
    for series in sorted(parts, key=lambda series: sum(series.values.values())):
        if series not in parts or not (within := _held_by(series, parts)):
            continue
        named_as_total = is_total(series.header) or (
            len(within) == len(parts) - 1 and not known.GEARS & set(terms(series.header))
        )
        if not named_as_total:
            rest = [part for part in parts if part not in within]
            raise query(
                series,
                f"{quoted(series.header)} equals the sum of {listed(headers(within))}, so it may be their "
                f"total. If it is, set {naming({'catch': headers(rest)})}; if not, set "
                f"{naming({'catch': headers(parts)})}.",
            )
        remarks.append(f"{quoted(series.header)} is the total of {listed(headers(within))}.")
        filled = _filled(series, summed(within, "parts", []), "those", remarks)
        parts = [filled if part is series else part for part in parts if part not in within]
        checked.add(filled)
    totals = [part for part in parts if is_total(part.header) and part not in checked]
    for series in totals:
        others = [part for part in parts if not is_total(part.header)]
        within = [part for part in others if set(series.name.split()) <= set(part.name.split())] or others
        if within and (wrong := misfits(series.values, [part.values for part in within])):
            raise _does_not_add_up(series, within, wrong)
    return parts


def _held_by(series: Series, parts: list[Series]) -> list[Series]:
    """The parts that add up to this one: all the others, those that share its name, or a run beside it."""
    labelled = is_total(series.header)
    if not labelled and (len(series.values) < 3 or sum(map(bool, series.values.values())) < 2):
        return []
    at, name = parts.index(series), set(series.name.split()) - {"subtotal"}
    others = parts[:at] + parts[at + 1 :]
    groups = [others, [part for part in others if name <= set(part.name.split())]]
    groups += [parts[start:at] for start in range(max(at - 30, 0), at)]
    groups += [parts[at + 1 : stop] for stop in range(min(len(parts), at + 31), at + 1, -1)]
    probe = max(series.values, key=lambda row: series.values[row], default=0)
    for group in groups:
        known_there = [part.values[probe] for part in group if probe in part.values]
        if known_there and abs(sum(known_there) - series.values[probe]) > 0.1 * series.values[probe]:
            continue
        enough = sum(any(part.values.values()) for part in group) > (not labelled)
        if enough and adds_up(series.values, [part.values for part in group]):
            return group
    return []


def _check_are_parts(parts: list[Series]) -> None:
    """Columns are added up only if their headers name fleets or places, and not species or the like."""
    unknown = [part for part in parts if not names_a_part(part.name)]
    if all(is_code(part.header) for part in parts):  # a row of codes, with nothing that stands out
        unknown = []
    named = [set(part.name.split()) for part in parts]
    unknown += [
        part
        for part, own in zip(parts, named, strict=True)
        if any(other < own and not names_a_part(" ".join(own - other)) for other in named)
    ]
    if len(parts) > 1 and unknown:
        raise query(
            unknown[0],
            f"cannot tell whether {listed(headers(unknown))} should be added to the other columns of catch. "
            f"If all are parts of one stock's catch, set {naming({'catch': headers(parts)})}. If not, list "
            "only those that are.",
        )
