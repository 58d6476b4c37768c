"""Units of weight and of money, as headers spell them."""

import re
import unicodedata
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from gadus.data import vocabulary as known

_POUND = 0.45359237e-3
_WEIGHTS = {
    "t": "t mt ton tons tonne tonnes tonn tonnum tonnen tonelada toneladas metricton metrictons metrictonne "
    "metrictonnes",
    "kt": "kt kton ktons ktonnes kiloton kilotons kilotonne kilotonnes kmt",
    "kg": "kg kgs kilo kilos kilogram kilograms",
    "g": "g gram grams",
    "lb": "lb lbs pound pounds",
    "short ton": "shortton shorttons",
}
_NAME = {spelling: name for name, spellings in _WEIGHTS.items() for spelling in spellings.split()}
_TONNES = {"t": 1.0, "kt": 1e3, "kg": 1e-3, "g": 1e-6, "lb": _POUND, "short ton": 2000 * _POUND}
_MULTIPLES = (
    (1e9, re.compile(r"billions?|\bbn\b|10\^9|10e9|1e9")),
    (1e6, re.compile(r"mill[ij]?[oó]n\w*|\bmill?\b|\bmio\b|\bmn\b|10\^6|10e6|1e6")),
    (1e3, re.compile(r"thousands?|\bthous\b|\bþús\w*|\btusen\b|10\^3|10e3|1e3|(?<!\d)1?[, ]?000(?!\d)s?")),
)
_FILLER = re.compile(r"\b(?:in|of|x|live|wet|round|weight|per year|per yr)\b|/ ?(?:year|yr|y)\b|[\W_]")
_PER = re.compile(r"(?i)(?:/|\b(?:per|por|par|pr|au)\b\.?) *([^/()\[\];$€£¥]*?)(?= per |, |[/()\[\];$€£¥]|$)")
_TOKEN = re.compile(
    r"(?i:\b(?:us|can?|au?|nz|r)\$)|×\d+(?:\.\d+)?(?:e[+-]\d\d)?|10\^\d|1e\d|[^\W\d_]+|\d+(?:[, .]000)*s?"
    r"|[$€£¥¢₹%]"
)


def _spelled_out(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit.replace("³", "^3").replace("⁶", "^6")).replace("_", " ")


def split(unit: str) -> tuple[float, str]:
    """A unit's multiple, and the rest of it: "'000 t" is 1,000 and "t"."""
    unit = _spelled_out(unit).lower()
    for multiple, pattern in _MULTIPLES:
        if pattern.search(unit):
            return multiple, pattern.sub(" ", unit, count=1)
    return 1.0, unit


def weight(unit: str) -> str | None:
    """The usual name of a unit of weight, or None if it is not one. MT is metric tons, and Mt a million."""
    if unit.strip() == "Mt":
        return "million t"
    multiple, rest = split(unit)
    name = None if re.search("[$€£¥]", rest) else _NAME.get(_FILLER.sub("", rest))
    if name is None or multiple == 1:
        return name
    if (multiple, name) in ((1e3, "t"), (1e3, "kg")):
        return "kt" if name == "t" else "t"
    return f"{ {1e3: 'thousand', 1e6: 'million', 1e9: 'billion'}[multiple] } {name}"


def tonnes(unit: str) -> float | None:
    """The size of this unit in tonnes, or None if it is not a weight."""
    name = weight(unit)
    if name is None:
        return None
    multiple, rest = split(name)
    return multiple * _TONNES[rest.strip()]


class Money(NamedTuple):
    """A unit of money: "thousand 2020 EUR/kg" has all of these parts."""

    currency: str = ""
    """A code such as EUR, or a sign such as $ that several currencies share."""
    multiple: float = 1.0
    per: str = ""
    """A weight, or a unit of effort such as "trip"."""
    real: str = ""
    """The year whose money it is, or "real" if that year is not stated."""
    rest: tuple[str, ...] = ()
    """The words that are none of these."""

    def __str__(self) -> str:
        size = {1: "", 1e3: "thousand", 1e6: "million", 1e9: "billion"}.get(self.multiple)
        amount = [f"×{self.multiple:.12g}" if size is None else size, self.real]
        stated = " ".join(filter(None, [*amount, self.currency or "money"])) + f"/{self.per}" * bool(self.per)
        return ", ".join([stated, *self.rest])

    @property
    def is_stated(self) -> bool:
        return bool(self.currency or self.per or self.real) or self.multiple != 1


@lru_cache(maxsize=4096)
def money(text: str) -> Money:
    """What a unit or a whole header says of money."""
    text, size, per = _spelled_out(text[:200]), 1.0, list[str]()
    text = re.sub(r"\b(US|CAN?|AU|NZ) (\$|dollars?\b|(?=cents\b))", r"\1$ ", text)
    for match in list(_PER.finditer(text)):
        count, name, after = _denominator(match[1])
        text, size = text.replace(match[0], f" {after} ", 1), size / count
        per += [name] * (name not in ("", "year", "yr", "y", "annum", "unit"))
    currency, real, rest = "", "", []
    for token in _TOKEN.findall(text):
        word = token.lower()
        prefix = word[0] in "km" or (word[0] == "t" and token.isupper())  # as in kEUR, MNOK and TSEK
        if prefix and len(token) > 2 and _currency(token[1:]) and not _currency(token):
            size, token = size * (1e6 if word[0] == "m" else 1e3), token[1:]
        if (own := _currency(token)) and (common := shared_currency(currency, own)):
            currency = common
        elif word in known.MONEY_MULTIPLES or split(word)[1].isspace():
            size *= known.MONEY_MULTIPLES.get(word) or split(word)[0]
        elif word[0] == "×" and float(word[1:]):
            size *= float(word[1:])
        elif re.fullmatch(r"(19|20)\d\d", word):
            real = word
        elif re.fullmatch(r"10+|1(?:[, .]000)+", word):
            size *= float(re.sub(r"\D", "", word))
        elif word in known.REAL:
            real = real or "real"
        elif word != "money":
            rest.append(token)
    return Money(currency, size, " ".join(per), real, tuple(rest))


def _currency(token: str) -> str:
    word = token.lower()
    return word.upper() if word in known.CURRENCY_CODES else known.CURRENCY_NAMES.get(word, "")


def _denominator(phrase: str) -> tuple[float, str, str]:
    """Of "100 kg USD": the count, the unit, and the words after it."""
    words, count = phrase.split(), 1.0
    for stop in range(len(words), 0, -1):
        if name := weight(" ".join(words[:stop])):
            return count, name, " ".join(words[stop:])
    if match := re.fullmatch(r"([1-9]\d*) ?(\D.*)", phrase.strip()):
        return float(match[1]), *_denominator(match[2])[1:]
    own = list(takewhile(lambda word: not money(word).is_stated, words))
    return count, " ".join(own).lower(), " ".join(words[len(own) :])


def shared_currency(first: str, second: str) -> str | None:
    """The currency that both may be, or None if there is none. "$" may be USD, and "" any."""
    for one, other in ((first, second), (second, first)):
        if one in ("", other) or other.lower() in known.CURRENCIES_OF_SIGN.get(one, ()):
            return other
    return None


def factor(unit: str, target: str) -> float | None:
    """The factor that converts `unit` to `target`, or None if they cannot be converted."""
    if unit.casefold() == target.casefold() and weight(unit) == weight(target):
        return 1.0
    given, wanted = tonnes(unit), tonnes(target)
    if given is None and wanted is None:
        one, other = money(unit), money(target)
        alike = one.real == other.real and shared_currency(one.currency, other.currency) is not None
        if alike and not one.rest and not other.rest and bool(one.per) == bool(other.per):
            given, wanted = one.multiple, other.multiple
            if one.per != other.per:
                per = weight(one.per) and factor(other.per, one.per)
                given = given * per if per else None
    return None if given is None or wanted is None else float(f"{given / wanted:.14g}")


def is_money(unit: str) -> bool:
    return bool(money(unit).currency) and not weight(unit)


def is_unit(label: str) -> bool:
    """Whether a cell beneath a header looks like that column's unit."""
    multiple, rest = split(label)
    if any(len(word) > 2 and word in _NAME for word in rest.split()):
        return True
    counted = multiple > 1 and not _FILLER.sub("", rest)
    return bool(weight(label) or is_money(label) or counted or "/" in label or label.startswith(("(", "[")))
