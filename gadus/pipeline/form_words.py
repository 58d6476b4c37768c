"""Each form of TAC rule, and each limit on a TAC, in words."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gadus.policy.rules.forms import BIENNIAL, ICES_CUT, ICES_RISE, RULES
from gadus.policy.rules.rule import (
    BAYES,
    BY_POINTS,
    F_LINE,
    F_PATH,
    ICES,
    OPTIMUM,
    PLUG_IN,
    TABLE,
    Rule,
    stock_tested,
)
from gadus.reports.numbers import listed, stated

HARVEST_RATE = "a harvest rate of"
_ON_THE_STOCK = (TABLE, PLUG_IN, BAYES, OPTIMUM)
"""Forms that are tables of the fishable stock."""
MOST_VALUES = 4
"""A longer list of values is given by its ends."""


@dataclass(frozen=True)
class Terms:
    """What a study calls the things that a rule reads."""

    unit: str
    stock: str = "stock"
    spawning: str = "stock"
    fishing: str = "F ="
    """What stands before a rate of fishing."""

    def plain(self, values: Any, scale: float = 1, sign: str = "") -> str:
        """A number, or the alternatives in a list."""
        texts = [stated(scale * value) + sign for value in (values if isinstance(values, list) else [values])]
        if len(texts) > MOST_VALUES:
            return f"one of {len(texts)} values from {texts[0]} to {texts[-1]}"
        return listed(texts, "or")

    def amount(self, values: Any) -> str:
        return f"{self.plain(values)} {self.unit}".strip()

    def share(self, values: Any) -> str:
        return self.plain(values, 100, "%")


_SAFEGUARD = (
    f"; cut it further if the index is near its lowest, and otherwise keep the change between "
    f"−{ICES_CUT:.0%} and +{ICES_RISE:.0%}"
)
LEAVES_BLIM = (
    "; but take no more than leaves a spawning stock of {limit} a year later, even if that is nothing"
)
_ACCEPTABLE = (
    "take the catch that has a chance of {p_star:share} of being above the overfishing limit, which is the "
    "catch at Fmsy and has a log sd of {sigma}"
)
_TREND = "the index's last two years over the three before"
_FORMS = {
    "closed": "take no catch",
    "constant-catch": "take {catch:amount} every year",
    "constant-rate": "take {rate:share} of the estimated {stock}",
    "constant-f": "take the catch at {fishing} {f}",
    "linear": "take {b} times the estimated {stock}, plus {a:amount}, or nothing if that is negative",
    "escapement": "take all of the estimated {stock} above {escapement:amount}",
    "recursive": "multiply last year's TAC by 1 + γ × (1 − last year's {stock} / {target:amount}), with "
    "γ = {gamma}; close the fishery below {moratorium:amount}, and reopen it at a TAC of {restart:amount}",
    "fifty-percent": "take a share of the {stock} halfway between last year's share and {rate:share}",
    "iceland-ssb": "take {a:share} of last year's {spawning} above {b:amount}, but at least {floor:amount} "
    "and at most {ceiling:amount}, and average that with last year's TAC, which has a weight of "
    "{weight:share}",
    "iceland-fishable-average": "take the mean of last year's catch and {rate:share} of the {stock}, but at "
    "least {floor:amount}",
    "iceland-fishable": "take {rate:share} of the {stock}, but at least {floor:amount}",
    "iceland-today": "take {rate:share} of the {stock}, less in proportion when the {spawning} is below "
    "{trigger:amount}, and average that with last year's TAC",
    "ices": "fish at {fishing} {fmsy}, less in proportion when the {spawning} is below {trigger:amount} "
    "and not at all below {limit:amount}, and take percentile {percentile} of the catch at that rate",
    "p-star": _ACCEPTABLE,
    "forty-ten": _ACCEPTABLE + "; below {top:share} of an unfished {spawning} of {unfished:amount}, lower "
    "that catch in a straight line to nothing at {bottom:share}",
    "index-trend": "change last year's TAC by the yearly trend in the index's last {window} values, less "
    "{target_slope}, times {rise_response} if that is a rise and {fall_response} if it is a fall",
    "index-target": "change last year's TAC by {response:share} of the relative gap between the mean of the "
    "index's last {window} values and a target of {target}",
    "rb": f"multiply last year's TAC by {_TREND}, and by {{multiplier}}{_SAFEGUARD}",
    "rfb": f"multiply last year's TAC by {_TREND}, by the mean length in the catch over that at F = M, and "
    f"by {{multiplier}}{_SAFEGUARD}",
    "chr": f"take the last index value times {{rate}}, times {{multiplier}}{_SAFEGUARD}",
}
_LIMITS = {
    "tac_factor": "multiply the result by {tac_factor}",
    "smoothing": "average it with last year's TAC, which has a weight of {smoothing:share}",
    "max_change": "change the TAC by at most {max_change:share} a year",
    "min_f": "never fish at less than {fishing} {min_f}",
    "suspend_below": "do not hold a change back when the {tested} is below {suspend_below:amount}",
    "min_tac": "never go below {min_tac:amount}",
    "max_tac": "never go above {max_tac:amount}",
    "tac_interval": "set the TAC once in {tac_interval} years",
    "first_tac": "start with a TAC of {first_tac:amount}",
}


@dataclass(frozen=True)
class _Value:
    """Fills a template: its format is the name of a method of `Terms`."""

    given: Any
    terms: Terms

    def __format__(self, kind: str) -> str:
        return getattr(self.terms, kind or "plain")(self.given)


def _filled(template: str, values: Mapping[str, Any], terms: Terms) -> str:
    return template.format_map({name: _Value(value, terms) for name, value in values.items()} | vars(terms))


def _path(points: Sequence[Sequence[float]], text: Any) -> str:
    """A long path is given by its ends."""
    ends = [text(*point) for point in points]
    if len(ends) > MOST_VALUES:
        return f"{ends[0]} to {ends[-1]}, through {len(ends) - 2} more points in the study file"
    return listed(ends)


def form_in_words(form: str, values: Mapping[str, Any], terms: Terms) -> str:
    """A clause that starts with a verb. `values` are the rule's keys, and may lack those with defaults."""
    if form == TABLE:
        path = _path(values["points"], lambda x, tac: f"{terms.amount(tac)} at {terms.amount(x)}")
        return f"read the TAC off straight lines against the estimated {terms.stock}: {path}"
    if form == F_LINE:
        path = _path(values["points"], lambda ssb, f: f"{stated(f)} at {terms.amount(ssb)}")
        years = values.get("average_years", 1)
        catch = "catch" if years == 1 else f"mean catch of the next {terms.plain(years)} years"
        return f"take the {catch} at an F that follows straight lines against the {terms.spawning}: {path}"
    if form == F_PATH:
        times = " × Fmsy" if values.get("of_fmsy") == 1 else ""
        path = _path(values["points"], lambda year, f: f"{stated(f)}{times} in {year:.0f}")
        return f"take the catch at an F that follows straight lines through the years: {path}"
    if form not in _FORMS:  # a user's function
        given = [f"{name} = {terms.plain(value)}" for name, value in values.items() if name not in _LIMITS]
        return f"follow the {form}" + f", with {listed(given)}" * bool(given)
    arguments = inspect.signature(RULES.get(form).function).parameters.values()
    values = {one.name: one.default for one in arguments if one.default is not one.empty} | dict(values)
    text = _filled(_FORMS[form], values, terms)
    if values.get("average_below_trigger") == 0:
        text += " except below that level"
    if form == ICES and values["plain_closure"] == 0:
        limit = terms.amount(values["limit"])
        text = text.replace(f" and not at all below {limit}", "") + LEAVES_BLIM.format(limit=limit)
    return text


def limits_in_words(form: str, values: Mapping[str, Any], terms: Terms, tested: str = "") -> list[str]:
    """`tested` names the stock that `suspend_below` is compared with, if it is not the usual one."""
    values = ({"tac_interval": 2} if form in BIENNIAL else {}) | dict(values)
    acting = [key for key in _LIMITS if key in values and (key, values[key]) != ("tac_interval", 1)]
    reads = inspect.signature(RULES.get(form).function).parameters if form in _FORMS else {}
    if form not in (*_FORMS, *BY_POINTS, *Rule.solved) and terms.stock != terms.spawning:
        tested = tested or "stock that the function reads"
    on_the_stock = form in _ON_THE_STOCK or stock_tested(reads) == "biomass"
    tested = tested or (terms.stock if on_the_stock else terms.spawning)
    return [_filled(_LIMITS[key].replace("{tested}", tested), {key: values[key]}, terms) for key in acting]
