"""Numbers as text, rounded to suit their precision, and lists as text."""

import math
import re
from collections.abc import Mapping, Sequence


def number(value: float | None, digits: int = 3, *, decimals: int | None = None) -> str:
    """To so many significant digits, or decimals, with thousands set apart."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if decimals is not None and round(value, decimals) == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    if decimals is None:
        decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}".replace("-", "−")


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "–"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:z.{1 if 0 < abs(share) < 0.0995 else 0}%}".replace("-", "−")


def amount(value: float | None, unit: str) -> str:
    return f"{number(value)} {unit}".strip()


def interval(levels: Mapping[str, float | None]) -> tuple[str, str, str]:
    """Median, low and high, to about a hundredth of the interval's width."""
    median, low, high = levels["median"], levels["low"], levels["high"]
    if median is None or low is None or high is None or not high - low > 1e-9 * abs(median):
        return ("–" if median is None else stated(median, 4 if abs(median) >= 1000 else 3),) * 3
    size = math.inf if low < 0 < high else abs(median) or math.inf  # a median near 0 is no more precise
    decimals = 1 - math.floor(math.log10(min(high - low, size)))
    texts = [number(value, decimals=decimals) for value in (median, low, high)]
    return texts[0], texts[1], texts[2]


def with_interval(levels: Mapping[str, float | None]) -> str:
    median, low, high = interval(levels)
    return median if low == high else f"{median} ({low} to {high})"


def with_error(mean: float, error: float, *, share: bool = False) -> str:
    """A mean ± its Monte Carlo error, unless that is too small to matter."""
    if not error > 1e-4 * abs(mean) or (share and max(abs(mean), error) < 0.001):
        return percent(mean) if share else number(mean)
    if share:
        return f"{percent(mean)} ± {percent(error)}"
    known = -math.floor(math.log10(float(f"{error:.0e}")))
    text = number(mean) if abs(mean) >= 10 ** (2 - known) else number(mean, decimals=known)
    return f"{text} ± {number(error, 1)}"


def stated(value: float, digits: int = 6) -> str:
    """A value that was given and not estimated, so without zeros at the end of its decimals."""
    text = number(value, digits)
    return re.sub(r"\.?0*(?=e|$)", "", text) if "." in text else text


def listed(items: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def rate(discount: float) -> str:
    return f"{stated(100 * discount, 2 if discount < 0.1 else 3)}%"
