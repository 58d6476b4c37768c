"""The scale of a column of errors, from its header, its values and the columns beside it."""

import math
from dataclasses import replace
from statistics import median, stdev

from gadus.data import units
from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted
from gadus.data.errors import Caveat
from gadus.data.headers import terms
from gadus.data.options import Options
from gadus.data.tables.series import (
    Series,
    Values,
    agree,
    headers,
    is_called,
    is_proportional,
    lies_below,
    log_correlation,
    naming,
    query,
    ratios,
    toml,
)

_SPREADS = {"sd", "sdev", "stdev", "stddev"}
_NORMAL_QUANTILES = (1.96, 2.0, 1.645, 1.0)
_SMALLEST_USUAL, _LARGEST_RELATIVE = 0.05, 2.0


def stated_scale(error: Series) -> str:
    """The scale that an error's header states: "log", "cv", "percent", "natural", or none."""
    found = set(terms(error.header))
    if "%" in error.unit or error.header.rstrip(" )]").endswith("%") or found & {"pse", "percent", "pct"}:
        return "percent"
    if found & known.RELATIVE_ERRORS or "relative" in found:
        return "cv"
    if found & known.LOGS:
        return "log"
    return "natural" if "natural" in found or units.weight(error.unit) else ""


def _converted(values: Values, scale: str, series: Series) -> Values:
    """Errors of this scale as standard errors of the log."""
    if scale == "log":
        return values
    cvs = ratios(values, series.values) if scale == "natural" else values
    divisor = 100 if scale == "percent" else 1
    return {at: math.sqrt(math.log1p(min(cv / divisor, 1e100) ** 2)) for at, cv in cvs.items()}


def limits_of(series: Series, found: list[Series]) -> tuple[Values, Values] | None:
    """The nearest confidence limits that enclose the series."""
    near = sorted(
        (s for s in found if s.companion == "limit"), key=lambda s: abs(s.place - series.place - 1.5)
    )
    low = next((s for s in near if lies_below(s.values, series.values)), None)
    high = next((s for s in near if lies_below(series.values, s.values)), None)
    return (low.values, high.values) if low and high else None


def _scale_from_limits(error: Series, series: Series, limits: tuple[Values, Values]) -> str:
    """The scale on which an error gives the width of the confidence limits, if there is one."""
    low, high = limits
    rows = [at for at, e in error.values.items() if e and series.values.get(at) and at in low and at in high]
    rows = [at for at in rows if high[at] > low[at]]
    linear = {at: (high[at] - low[at]) / 2 / series.values[at] for at in rows}
    logged = {at: math.log(high[at] / low[at]) / 2 for at in rows if low[at] > 0}
    stated = stated_scale(error)
    misses = []
    for scale in {"": ("log", "natural"), "cv": ("cv", "percent")}.get(stated, (stated,)):
        relative = ratios(error.values, series.values) if scale == "natural" else error.values
        relative = {at: value / (100 if scale == "percent" else 1) for at, value in relative.items()}
        for errors in (relative, _converted(error.values, scale, series)):
            for widths in (ratios(linear, errors), ratios(logged, errors)):
                misses += [
                    (median(abs(math.log(width / z)) for width in widths.values()), scale)
                    for z in _NORMAL_QUANTILES
                    if len(widths) > 1
                ]
    miss, scale = min(misses, default=(1.0, ""))
    return scale if miss < 0.05 else ""


def _confirm_each_other(error: Series, scale: str, errors: list[Series], series: Series) -> bool:
    """Whether another column holds the same errors, on this scale or in the unit of the series."""
    own = {at: value / (100 if scale == "percent" else 1) for at, value in error.values.items()}
    return any(
        agree(own, values, within=0.1, slack=0.01)
        for other in errors
        if other is not error
        for values in (other.values, ratios(other.values, series.values))
    )


def _choose(
    errors: list[Series], series: Series, limits: tuple[Values, Values] | None
) -> tuple[Series, str, bool]:
    """The column to use, its scale if known, and whether other columns confirm that scale."""
    order = ("log", "cv", "percent", "natural", "")
    errors = sorted(
        errors, key=lambda e: (order.index(stated_scale(e)), bool(_SPREADS & set(terms(e.header))))
    )
    choices = [error for error in errors if error.given] or errors
    for error in choices:
        if limits and (scale := _scale_from_limits(error, series, limits)):
            return error, scale, True
    error, stated = choices[0], stated_scale(choices[0])
    for scale in ("cv", "percent") if stated == "cv" else (stated,):
        if scale and _confirm_each_other(error, scale, errors, series):
            return error, scale, True
    rivals = [other for other in choices[1:] if not _SPREADS & set(terms(other.header))]
    if rivals and stated != "log" and not _confirm_each_other(error, stated, [error, *rivals], series):
        name = f"se_{series.name}" if series.name else "se"
        raise query(
            error,
            f"both {quoted(error.header)} and {quoted(rivals[0].header)} look like the errors of "
            f"{quoted(series.header)}, and they differ. Choose one, as in "
            f"{naming({name: rivals[0].header})}.",
        )
    return error, stated, False


def on_log_scale(
    errors: list[Series],
    series: Series,
    options: Options,
    remarks: list[str],
    limits: tuple[Values, Values] | None,
    every: list[Series],
) -> Series:
    """The standard errors of the log of a series, from one of its columns of errors.

    `[data] errors` sets the scale of the columns whose headers state none, or of all if `every` one does.
    """
    error, scale, confirmed = _choose(errors, series, limits)
    values = {at: value for at, value in error.values.items() if series.values.get(at)}
    header = quoted(error.header)
    if others := [other for other in errors if other is not error]:
        remarks.append(
            f"Took {header} as the errors of {quoted(series.header)}, not {listed(headers(others))}."
        )
    stated = stated_scale(error)
    answer, all_stated = options.errors, all(map(stated_scale, every))
    if isinstance(answer, dict):
        own = [said for given, said in answer.items() if is_called(series, f"index_{series.name}", given)]
        own += [said for given, said in answer.items() if is_called(error, "", given)]
        answer, all_stated, others = next(iter(own), None), True, []
    if answer and (not stated or (all_stated and not others)) and stated != "percent":
        scale = answer
    elif values and not confirmed:
        _check_scale(error, values, stated, series, alone=len(every) == len(errors))
    elif confirmed and scale != stated:
        how = {"natural": f"in the unit of {quoted(series.header)}", "percent": "in percent"}
        remarks.append(f"{header} is {how.get(scale, 'on the log scale')}, as the columns beside it show.")
    if not scale and values and not error.header.lower().startswith("se_"):
        remarks.append(
            'Errors are taken to be on the log scale. If not, set `[data] errors = "cv"` or "natural".'
        )
    elif scale not in ("", "log"):
        remarks.append(f"{header} became a standard error of the log, as sqrt(ln(1 + CV²)).")
    values = _converted(values, scale or "log", series)
    if values and not 0.005 < (typical := median(values.values())) < 1.5 and typical:
        remarks.append(Caveat(f"Check: the errors from {header} are about {typical:.2g} on the log scale."))
    return replace(error, values=values, unit="")


def _check_scale(error: Series, values: Values, stated: str, series: Series, *, alone: bool) -> None:
    """Raise a query if errors that would be taken as relative seem to be in the unit of their series."""
    if stated in ("natural", "percent"):
        return
    typical, relative = median(values.values()), ratios(values, series.values)
    own, other = (
        quoted(one.header) + f" of {one.source}" * (error.source != series.source) for one in (error, series)
    )

    def setting(scale: str) -> str:
        value = toml([scale]) if alone else f'{{ {toml([series.header])} = "{scale}" }}'
        return f"`[data] errors = {value}`"

    natural = f"in the unit of {other}, set {setting('natural')}"
    if typical > _LARGEST_RELATIVE:
        percent = f'in percent, set `[data] units = {{ {toml(error.header)} = "%" }}`; if it is '
        raise query(
            error,
            f"{own} is about {typical:.3g}, too large for a relative error. If it is "
            f"{percent * (stated == 'cv')}{natural}.",
        )
    share = median(relative.values())
    if error.separate or not 0.005 < share < _LARGEST_RELATIVE:  # JABBA's file has errors of the log
        return
    if _follows(values, series.values, closely=bool(stated)):
        sign = f"rises and falls with {other}, at about {share:.0%} of it"
    elif (
        not stated
        and typical < _SMALLEST_USUAL
        and share > 2 * typical
        and not error.header.startswith("se_")
    ):
        sign = f"is about {typical:.2g}, small for a relative error, and {share:.1%} of its series"
    else:
        return
    raise query(
        error, f"{own} {sign}. If it is {natural}; if it is a relative error, set {setting(stated or 'log')}."
    )


def _follows(errors: Values, values: Values, *, closely: bool) -> bool:
    """Whether errors vary in proportion to their series. Those of a logarithm have no reason to."""
    errors = {at: error for at, error in errors.items() if error > 0}
    level = [values[at] for at in errors]
    if len(level) < 3 or max(level) < 1.25 * min(level):
        return False
    if is_proportional(errors, values):
        return True
    if closely or len(level) < 6:
        return False
    r = log_correlation(errors, values)
    steadier = stdev(math.log(e / values[at]) for at, e in errors.items()) < stdev(
        map(math.log, errors.values())
    )
    return steadier and r * math.sqrt(len(level) - 2) > 3 * math.sqrt(max(1 - r * r, 0))
