"""The series that each column of standard errors belongs to."""

from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted
from gadus.data.headers import CATCHES, key, qualifiers, safe_name, terms, understand
from gadus.data.options import Options
from gadus.data.tables.error_scale import limits_of, on_log_scale
from gadus.data.tables.series import (
    Series,
    having,
    headers,
    ignoring,
    naming,
    query,
)

OWNERS = ("index", "biomass", "ssb", "recruits")
"""The roles whose errors are kept."""
_NOT_A_NAME = known.ERRORS | known.LOGS | known.ESTIMATES | {"for", "natural", "input", "relative", "std"}


def with_errors(found: list[Series], options: Options, remarks: list[str]) -> list[Series]:
    """One table's series, each with its errors. Errors whose series is not in this table stay as they are."""
    owned: dict[Series, list[Series]] = {}
    for error in having(found, "se"):
        if owner := _owner(error, found):
            owned.setdefault(owner, []).append(error)
    if strangers := [
        s for s in owned if _is_stranger(s) and not options.only_named and having(found, "index")
    ]:
        names: dict[str, str | list[str]] = {f"index_{safe_name(s.header)}": s.header for s in strangers}
        raise query(
            strangers[0],
            f"there are errors for {listed(headers(strangers))}, which no header calls an index. If so, set "
            f"{naming(names)}; if not, set {ignoring(e for s in strangers for e in (s, *owned[s]))}.",
        )
    every = [error for errors in owned.values() for error in errors]
    for owner, errors in owned.items():
        if owner.role in OWNERS:
            owner.error = on_log_scale(errors, owner, options, remarks, limits_of(owner, found), every)
        elif owner.role:
            remarks.append(f"Left out {listed(headers(errors))}: errors of the {owner.role} are not used.")
        elif not owner.companion:
            owner.error = errors[0]  # which marks it as a likely index
    return [series for series in found if not any(series in errors for errors in owned.values())]


def _is_stranger(series: Series) -> bool:
    return not (series.role or series.companion or series.about or series.settled) and (
        min(series.values.values(), default=-1) >= 0
    )


def _owner(error: Series, found: list[Series]) -> Series | None:
    """The series that an error belongs to: by its name, and else by its place."""
    others = [series for series in found if series.role != "se"]
    label = set(qualifiers(error.name if error.given else error.header)) - _NOT_A_NAME

    def nearest(candidates: list[Series]) -> Series:
        return min(candidates, key=lambda s: (s.place > error.place, abs(s.place - error.place)))

    names = {key(error.name)} - {""}
    if same := [s for s in others if names & {key(s.header), key(s.name), key(_bare(s)), s.role}]:
        return nearest([series for series in same if series.role] or same)
    if error.given and error.name:
        return None
    if label and (alike := [s for s in others if _is_named(s, label, error)]):
        return nearest([series for series in alike if not series.companion] or alike)
    if error.about and not label:
        kin = having(others, *CATCHES) if error.about in CATCHES else having(others, error.about)
        spelled = [s for s in kin if set(terms(error.header)) & set(terms(s.header)) - _NOT_A_NAME]
        return nearest(spelled or kin) if kin else None
    if any(label & companion.words for companion in known.COMPANIONS.values()):
        return None
    return _by_place(error, found, named=bool(label))


def _bare(series: Series) -> str:
    return series.header.split("(")[0]


def _is_named(series: Series, label: set[str], error: Series) -> bool:
    own = set(qualifiers(series.header)) - _NOT_A_NAME
    fits = not error.about or (error.about in CATCHES) == (series.role in CATCHES)
    return fits and (label <= own or (bool(own) and own <= label and bool(series.role)))


def _by_place(error: Series, found: list[Series], *, named: bool) -> Series | None:
    """An error belongs to the series on its left, or a row of errors to as long a row of indices."""
    passed = [s for s in found if not s.companion or s.companion in ("other", "environment", "result")]
    at = start = passed.index(error)
    while start and passed[start - 1].role == "se":
        start -= 1
    stop = next((i for i in range(at, len(passed)) if passed[i].role != "se"), len(passed))
    row = passed[max(2 * start - stop, 0) : start]
    indices = having(found, "index") or having(found, "biomass")
    kinds = {known.ERRORS.intersection(terms(series.header)) for series in passed[start:stop]}
    if len(row) == stop - start > 1 and len(kinds) == 1 and all(series.role == "index" for series in row):
        return row[at - start]
    before = passed[start - 1] if start else None
    if named:
        return before if before in indices and at == start else None
    if before and (before.role in OWNERS or (before.role in CATCHES and not indices)):
        return before
    if len(indices) == 1 and (error.given or not before or (before.role and indices[0].place < error.place)):
        return indices[0]
    if before and before.companion and len(indices) == 1 and not error.given:
        raise query(
            error,
            f"{quoted(error.header)} may belong to {quoted(before.header)} or to "
            f"{quoted(indices[0].header)}. For the second, set {naming({'se': error.header})}; for the "
            f"first, set {ignoring([error])}.",
        )
    return before


def pair_across_files(
    errors: list[Series], named: dict[str, Series], options: Options, remarks: list[str]
) -> None:
    """Give the errors that stand in another file or table to their series: by name, else by position."""
    measured = {name: series for name, series in named.items() if series.role in OWNERS}
    indices = [name for name, series in measured.items() if series.role == "index"]
    indices = indices or [name for name in measured if name == "biomass"]
    pairs: dict[str, Series] = {}
    loose = []
    for error in errors:
        name = _by_name(error, measured)
        if name is None and not error.name and len(indices) == 1:
            name = indices[0]
        if name is not None and (name in pairs or measured[name].error) and not error.given:
            remarks.append(f"Left out {quoted(error.header)}: {quoted(name)} has its errors already.")
        elif name is not None:
            pairs[name] = error
        else:
            loose.append(error)
    separate = [error for error in errors if error.separate]
    free = [name for name in indices if name not in pairs and not measured[name].error]
    if free and any(error.separate or error.given or error.about == "index" for error in loose):
        in_place = len(separate) == len(indices) and all(
            pairs.get(name, error) is error for name, error in zip(indices, separate, strict=True)
        )
        if not in_place:
            setting = naming({f"se_{free[0].removeprefix('index_')}": loose[0].header})
            raise query(
                loose[0],
                f"cannot tell which index {listed(headers(loose))} belongs to; the indices are "
                f"{listed(indices)}. Use the same headers, or say so, as in {setting}.",
            )
        pairs |= dict(zip(indices, separate, strict=True))
        remarks.append(
            f"Paired by position: {', '.join(f'{quoted(pairs[n].header)} with {n}' for n in free)}."
        )
    elif loose:
        remarks.append(f"Left out {listed(headers(loose))}: errors of no series in the table.")
    for name, error in pairs.items():
        named[name].error = on_log_scale([error], named[name], options, remarks, None, list(pairs.values()))


def _by_name(error: Series, measured: dict[str, Series]) -> str | None:
    if not key(error.name):
        return None
    if f"index_{error.name}" in measured:
        return f"index_{error.name}"
    for name, series in measured.items():
        if key(error.name) in (key(name), key(series.name), key(series.header)):
            return name
    meant = understand(error.name)
    alike = [
        name for name, s in measured.items() if s.role == meant.role and key(meant.name) in ("", key(s.name))
    ]
    return alike[0] if len(alike) == 1 else None
