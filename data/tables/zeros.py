"""What the zeros of a yearly table mean: nothing was found or caught, or nothing is known."""

from collections.abc import Collection
from dataclasses import replace
from statistics import median

from gadus.data.cells import quoted, spans
from gadus.data.errors import Caveat
from gadus.data.options import Options
from gadus.data.tables.series import Series, Values, is_called, toml

_LONGEST_PLACEHOLDER = 2
"""More last years than this with no catch are a closure."""
_RECENT = 5
_LOW = 0.25
"""A zero beside a value under this share of the median may well be real."""
NONE_FOUND = 0.5
"""A real zero is fitted as this share of the lowest value above zero. A much smaller share can move the
advice less, as the fit takes it for noise, or is rejected."""


def settle_zeros(
    named: dict[str, Series], quotas: Collection[int], options: Options, remarks: list[str]
) -> list[str]:
    """Give each zero its meaning, and return a query for each series in which that is unclear."""
    queries = []
    for name, series in named.items():
        meaning = _meaning(name, series, options)
        zeros = [year for year, value in series.values.items() if value == 0]
        rest = {year: value for year, value in series.values.items() if value}
        observes = series.role in ("index", "biomass", "ssb")
        if not zeros or not (observes or meaning == "missing"):
            continue
        found = f"{quoted(name)} is zero in {spans(zeros)}"
        if meaning == "real" and rest:
            low = NONE_FOUND * min(rest.values())
            remarks.append(Caveat(f"{found}: fitted as {low:.3g}, half of its lowest other value."))
            named[name] = replace(series, values={year: v or low for year, v in series.values.items()})
            continue
        named[name] = replace(series, values=rest)
        if not rest and meaning != "missing" and not series.fixed:
            answer = f'`[data] zeros = {{ {toml([series.header])} = "missing" }}`'
            queries.append(f"{found}, and has no other value to fit. To go on without it, set {answer}.")
        elif meaning or (series.role == "ssb" and series.fixed) or not rest or max(zeros) < min(rest):
            remarks.append(f"{found}: taken as missing.")
        elif _may_be_real(zeros, rest):
            key = toml([name if series.header != name and name == series.role else series.header])
            queries.append(
                f'{found}. If no fish were found, set `[data] zeros = {{ {key} = "real" }}`. If nothing was '
                f'measured, leave it blank, or set `[data] zeros = {{ {key} = "missing" }}`.'
            )
        else:
            remarks.append(Caveat(f"{found}, between years with fish: taken as missing."))
    return queries + _without_placeholders(named, quotas, options, remarks)


def _meaning(name: str, series: Series, options: Options) -> str:
    """The user's answer. One for the series itself comes before one for its role."""
    answers = [
        (given == series.role, said)
        for given, said in options.zeros.items()
        if is_called(series, name, given)
    ]
    return min(answers)[1] if answers else ""


def _may_be_real(zeros: list[int], rest: Values) -> bool:
    usual = median(rest.values())
    beside = [rest[year + step] for year in zeros for step in (-1, 1) if year + step in rest]
    return max(zeros) > max(rest) - _RECENT or any(value < _LOW * usual for value in beside)


def _without_placeholders(
    named: dict[str, Series], quotas: Collection[int], options: Options, remarks: list[str]
) -> list[str]:
    """Deal with last years whose catch is zero and in which nothing was observed. Returns any query.

    Such a row is often one prepared for a year to come. It surely is if the year has a quota, and its catch
    is then made missing. Otherwise it may be a closure, and only the user knows.
    """
    catch = named["catch"].values if "catch" in named else {}
    fished = max((year for year, value in catch.items() if value), default=None)
    if fished is None or options.years or _meaning("catch", named["catch"], options):
        return []
    signs = [s for s in named.values() if s.role in ("index", "biomass", "ssb")]
    last = max([fished, *(year for series in signs for year in series.values)])
    zeros = [year for year in catch if year > fished]
    empty = [year for year in zeros if year > last]
    if not zeros or len(zeros) > _LONGEST_PLACEHOLDER:
        return []
    if empty != zeros:
        closure = (
            f"The catch is zero in {spans(zeros)}: taken as a closure. If it is unknown, leave it blank."
        )
        remarks.append(Caveat(closure))
        return []
    first, keep = min(catch), f"`[data] years = [{min(catch)}, {max(empty)}]`"
    if all(year in quotas for year in empty):
        values = {year: value for year, value in catch.items() if year not in empty}
        named["catch"] = replace(named["catch"], values=values)
        remarks.append(
            Caveat(
                f"The catch is zero in {spans(empty)}, though there is a quota: taken as not yet known. If "
                f"nothing was caught, set {keep}."
            )
        )
        return []
    doubt = (
        f"the catch is zero in {spans(empty)}, after {catch[fished]:g} in {fished}, and nothing was observed "
        f"then. If that only holds a place, set `[data] years = [{first}, {fished}]`. If the fishery was "
        f"closed, set {keep}."
    )
    return [doubt]
