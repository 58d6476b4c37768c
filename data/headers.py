"""What a column's header says. The words are in `vocabulary`."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from gadus.data import units
from gadus.data import vocabulary as known

CATCHES = ("catch", "landings", "discards", "removals", "weight")
"""The roles that the catch is made from. "weight" is a column headed by a unit alone."""
MEASURES = {*CATCHES, "biomass", "ssb", "immature", "recruits", "index", "se", "price", "cost", "effort"}
MEASURES |= {"revenue"}

_EXACT = {header: role for role, headers in known.WHOLE_HEADERS.items() for header in headers}
_KEYWORDS = frozenset().union(*known.KEYWORDS.values())
_CATCH_WORDS = frozenset().union(*(known.KEYWORDS.get(role, ()) for role in CATCHES))
_COMPANION_WORDS = frozenset().union(*(companion.words for companion in known.COMPANIONS.values()))
_LEXICON = _KEYWORDS.union(
    _COMPANION_WORDS,
    *(known.ERRORS, known.TARGETS, known.YOUNG, known.LABELS, known.TOTALS, known.FILLERS, known.PARTS),
    *(known.STANDARDISED, known.NOMINAL, known.ESTIMATES, known.GEAR_KINDS, known.SPECIES),
    *(known.DENOMINATORS, {"rate", "per"}),
)
# Words are taken to be run together only around one of these.
_ANCHORS = {word for word in _KEYWORDS | _COMPANION_WORDS | known.GEARS if len(word) > 3}
_ANCHORS |= {"tac", "total", "est", "ssb"}
# These are split off even if the rest of the word is unknown.
_STEMS = "cpue|lpue|survey|index|indice|indeks|visitala|catch(?:es)?|landings|capturas?|desembarques?|effort"
_PHRASES = {
    r"by catch(es)?": "bycatch",
    r"industrial bycatch": "ibc",
    r"non quota": "other",
    r"high seas?": "highseas",
    r"(standard|std|st) (error|err|deviation|dev)": "se",
    r"\bs ([ed])\b": r"s\1",
    r"\bc v\b|coef\w* (of|de) varia\w+": "cv",
    r"ecart type|simpangan baku": "sd",
    r"\bsd (?=[23]\d\b)": "subarea ",  # the Baltic's subdivisions
    r"stdevfac\w*": "stdevfac",
    r"day of (the )?year": "doy",
    r"\b(age 0|0 group)\b": "juvenile",
    r"\b(mean|avg|average|individual) (weight|wt|age|size)\b(?! per)": "condition",
    r"\b(\d+) (yr|year) (mean|avg|average)": "moving",
    r"\b(last|prior) year": "previous",
    r"(harvest|exploitation) (rate|ratio)|^(f|hr)$|^f (?!\d+( \D|$))": "exploitation ",
    r"(discards?|bycatch) rate": "ratio",
    r"swept area$|area (swept|covered|surveyed)": "distance",
}
_QUANTILE = re.compile(
    r"(?i)(?<![a-z\d.])(?:[qp][ _.]?(?:0?\.?0?25|0?\.?975|2[._]5|97[._]5|0?\.?05|0?\.?95|10|90|75)"
    r"|[lu] ?(?:80|90|95)|x?(?:2\.5|97\.5)|(?:5|10|25|75|90|95) ?%)(?![a-z\d])"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_LETTERS = str.maketrans({"ð": "d", "þ": "th", "æ": "ae", "ø": "o"})
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{2})")


@dataclass(frozen=True)
class Heading:
    text: str
    role: str = ""
    """A role of `vocabulary`, or "se"; empty if the header names none."""
    name: str = ""
    """What else the header says: the fleet of a catch, the name of an index, the series of an error."""
    unit: str = ""
    given: bool = False
    """Whether the user set this meaning, with the option `columns`."""
    fixed: bool = False
    """Whether a known format sets this meaning."""
    companion: str = ""
    """A key of `vocabulary.COMPANIONS`, if the column only accompanies a series."""
    about: str = ""
    """The role that the header of a companion or an error speaks of: "index" for "CPUE upper"."""


def words(header: str) -> list[str]:
    """The header's words, in lower case and without accents. `TotalCatch_2` has three."""
    letters = unicodedata.normalize("NFKD", _CAMEL.sub(" ", header).casefold().translate(_LETTERS))
    return _WORD.findall("".join(c for c in letters if not unicodedata.combining(c)))


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """The header without case, spacing or punctuation, for comparing."""
    return "".join(words(header))


@lru_cache(maxsize=4096)
def terms(header: str) -> tuple[str, ...]:
    """The header's words, with those that are run together taken apart, and each phrase as one word."""
    spaced = " ".join(part for word in words(header[:200]) for part in _apart(word))
    for phrase, term in _PHRASES.items():
        spaced = re.sub(phrase, term, spaced)
    return tuple(spaced.split())


def _apart(word: str) -> list[str]:
    if word in _LEXICON or not 5 <= len(word) <= 40:
        return [word]
    splits: dict[int, list[str]] = {0: []}  # for each start of the word, its fewest known words
    for end in range(1, len(word) + 1):
        ways = [
            [*before, word[start:end]]
            for start, before in splits.items()
            if word[start:end] in _LEXICON
            and (end - start > 2 or word[start:end] in ("se", "sd", "cv", "ln") or word[:end] == "n")
        ]
        if ways:
            splits[end] = min(ways, key=len)
    if _ANCHORS.intersection(splits.get(len(word), ())):
        return splits[len(word)]
    if match := re.fullmatch(rf"({_STEMS})(?!(?:s|ed|ing|[eo]rs?|d[ao]s?)$)(.+)|(..+)({_STEMS})", word):
        return [part for piece in match.groups() if piece for part in _apart(piece)]
    return [word]


@lru_cache(maxsize=4096)
def is_total(label: str) -> bool:
    found = terms(without_unit(label)[0])
    return bool(found) and (found[0] in known.TOTALS or found[-1] in known.TOTALS)


def qualifiers(header: str) -> list[str]:
    """The words that tell a series from others of its role: "trawl" in "Total trawl catch (t)"."""
    return [t for t in terms(without_unit(header)[0]) if t not in _KEYWORDS and t not in known.FILLERS]


def species(header: str) -> frozenset[str]:
    """The species that a header or a label names."""
    found = terms(header)
    if len(found) > 1 and found[-1].isdigit() and found[-2] in ("species", "sp", "stock", "especie"):
        return frozenset({f"species {found[-1]}"})
    named = known.SPECIES & {*found, *(term.removesuffix("s") for term in found)}
    return named and named | known.SPECIES_KINDS.intersection(found)


def names_a_part(label: str) -> bool:
    """Whether a label names a fleet, a place or a season by a known word, or an area such as 4b or VIIa."""
    found = qualifiers(label)
    numbered = bool(found) and (found[0].isdigit() or re.fullmatch(r"[ivx]{2,4}[a-k]?", found[0]) is not None)
    named = numbered or bool((known.PARTS | known.PART_CODES).intersection(found))
    return named and not species(label) and not known.METHODS.intersection(found)


def labels_rows(header: str) -> bool:
    """Whether a header such as "county" or "port of landing" says whose a row is."""
    return bool(known.ROW_LABELS.intersection(words(header)))


def names_vessels(header: str) -> bool:
    """Whether a column tells single vessels or trips apart, and not classes of them."""
    return set(words(header)) - {"id", "name", "code", "no", "number"} in ({"vessel"}, {"boat"}, {"trip"})


def is_code(label: str) -> bool:
    """Whether a label is made of abbreviations and numbers alone, as JPN_LL2 is."""
    capitals = {code.casefold() for code in re.findall(r"(?<![A-Za-z])[A-Z]{2,5}(?![A-Za-z])", label)}
    found = qualifiers(label)
    return bool(found) and not species(label) and all(len(term) <= 3 or term in capitals for term in found)


def safe_name(label: str) -> str:
    return re.sub(r"\s+", "_", label.strip(" _-.:,"))


@lru_cache(maxsize=4096)
def understand(header: str) -> Heading:
    """The role, name and unit that a header states."""
    if len(header) > 200:
        return Heading(header)
    plain = unicodedata.normalize("NFC", header).replace("（", "(").replace("）", ")")
    role, unit = _money(plain)
    if role and _whole(plain)[0] != "unit":
        return Heading(header, role, "", unit)
    label, unit = without_unit(plain)
    if not key(label) and unit:  # a column headed only "Tonnes"
        return Heading(
            header, "weight" if units.weight(unit) else "", "", unit, companion="share" * (unit == "%")
        )
    role, name = _whole(label)
    if role and not (role in CATCHES and (unit == "%" or _numerator(unit))):
        return Heading(header, role, name, unit)
    role, name = _by_keyword(label, unit)
    if label[:3].lower() in ("se_", "se "):
        return Heading(header, "se", safe_name(label[3:]), unit, about=role)
    if known.ERRORS.intersection(terms(label)):
        return Heading(header, "se", _series_of_error(label), unit, about=role)
    if companion := _companion(label, unit, role):
        return Heading(header, "", "", unit, companion=companion, about=role)
    rest = qualifiers(label)
    if role == "effort":
        rest = [term for term in qualifiers(_BRACKETS.sub("", label)) if not _measures_effort(term)]
    if role in CATCHES or role == "index" or all(term.isdigit() for term in rest):
        return Heading(header, role, name, unit)
    companion = "money" if role in ("price", "cost") else "effort" if role == "effort" else ""
    return Heading(header, "", "", unit, companion=companion, about=role)


def _money(header: str) -> tuple[str, str]:
    """The role and the unit, if the header is that of a whole price, cost or revenue."""
    stated = units.money(_CAMEL.sub(" ", header))
    own = [term for word in stated.rest for term in terms(word)]
    present = set(own)
    role = next((role for role in ("cost", "price") if present & known.KEYWORDS[role]), "")
    valued = present & known.VALUE and (
        stated.currency or present & (_CATCH_WORDS | {"vessel", "exvessel", "unit"})
    )
    if valued or present & known.REVENUE or (stated.currency and not role and not units.weight(header)):
        role = "cost" if role == "cost" else "price" if "unit" in present else "revenue"
    if (
        not role
        or "%" in header
        or (role == "revenue" and present & _CATCH_WORDS and units.weight(without_unit(header)[1]))
    ):
        return "", ""
    names = known.KEYWORDS["cost"] | known.KEYWORDS["price"] | known.REVENUE | known.VALUE
    own = [term for term in own if term not in names | known.FILLERS | known.MONEY_FILLERS]
    unit = money_unit(header, role)
    if any(not term.isdigit() and term not in terms(unit) and not units.weight(term) for term in own):
        return "", ""
    if role == "cost" and "unit" in present and not stated.per:
        return "", ""
    return ("price" if role == "revenue" and units.weight(units.money(unit).per) else role), unit


def money_unit(header: str, role: str) -> str:
    """The unit that the header of a price, cost or revenue states. Unknown words stay in it."""
    stated = units.money(_CAMEL.sub(" ", header))
    weights = [name for word in stated.rest if (name := units.weight(word))]
    if weights and not stated.per and (role != "revenue" or stated.currency):  # as in price_usd_kg
        stated = stated._replace(per=weights[0])
    brackets = map(units.money, _BRACKETS.findall(header))
    inside = [word for unit in brackets if unit.is_stated for word in unit.rest if not units.weight(word)]
    unread = [word for word in inside if word != "1" and key(word) not in known.FILLERS | known.MONEY_FILLERS]
    return str(stated._replace(rest=tuple(unread))) if stated.is_stated else ""


def is_plain_effort(header: str, besides: Collection[str] = ()) -> bool:
    """Whether a header names a unit of effort and nothing else, as "Days" or "No. of hooks"."""
    return all(term in besides or _measures_effort(term) for term in qualifiers(header))


def _measures_effort(term: str) -> bool:
    units_of = known.DENOMINATORS | known.NUMBER | known.STANDARDISED
    return term in units_of or term.isdigit() or term in ("at", "sea", "mar", "mer", "x", "kw", "thousand")


def without_unit(header: str) -> tuple[str, str]:
    """The header's label, and its unit if it states one."""
    for match in reversed(list(_BRACKETS.finditer(header))):
        inner = match[1].strip()
        rest = f"{header[: match.start()]} {header[match.end() :]}".strip()
        if units.is_unit(inner) or inner.lower() in ("%", "days", "hours", "min", "numbers", "number", "n"):
            return rest, inner
    if len(header) > 2 and units.weight(header):
        return "", header
    for cut in re.finditer(r"[ _,.-]+", header):
        tail = header[cut.end() :].strip("._ ")
        money = units.is_money(tail) and not _names_role(tail)
        if not _names_index(header, cut) and (money or (units.weight(tail) and tail.lower() != "g")):
            return header[: cut.start()], tail.replace("_", " ")
    return header, ""


def _names_role(label: str) -> bool:
    return key(label) in _EXACT or bool(_KEYWORDS.intersection(terms(label)))


def _names_index(header: str, cut: re.Match[str]) -> bool:
    """In `index_T` the T is the index's name, not tonnes."""
    return header[: cut.start()].lower() in ("index", "se")


def _whole(label: str) -> tuple[str, str]:
    """The role and name of a header that is known as a whole."""
    joined = key(label)
    if joined in _EXACT and "%" not in label:
        return _EXACT[joined], ("bt" if joined == "bt" else "")
    if joined.endswith(("name", "label")) and _EXACT.get(re.sub("(name|label)$", "", joined)) == "series":
        return "series", ""
    if (joined.endswith(("unit", "units")) and "per" not in terms(label)) or joined.startswith("unitof"):
        return "unit", re.sub(r"^unitof|units?$", "", joined)
    series = r"(catch|index|cpue|survey|effort)\d*"
    if re.fullmatch(rf"time[cie]\d*|(year|yr|time)(\d+|(of)?{series})|{series}(year|yr|time)", joined):
        return "year", ""
    if match := re.fullmatch(r"(?:obsi|i)(\d*)", joined):
        return "index", match[1]
    return "", ""


def _numerator(label: str) -> tuple[str, ...] | None:
    """The words before "per haul" or "/day". None if the label is not that of a rate."""
    found = terms(label.replace("/", " per "))
    for i, term in enumerate(found[:-1]):
        rest = [word for word in found[i + 1 :] if not word.isdigit() and word not in ("standard", "fishing")]
        if i and term in known.PER and rest and rest[0] in known.DENOMINATORS:
            return found[:i]
    return None


def _by_keyword(label: str, unit: str) -> tuple[str, str]:
    if tidy := re.fullmatch(r"(?is)index_(.+)", label):
        return "index", safe_name(tidy[1])
    present = set(terms(label))
    above = _numerator(label)
    amounts = _CATCH_WORDS | known.NUMBER | known.KEYWORDS["biomass"] | {"weight", "c"}
    if (
        (above and any(term in amounts or units.weight(term) for term in above))
        or (present & _CATCH_WORDS and ("rate" in present or _numerator(unit)))
        or ("relative" in present and present & known.KEYWORDS["biomass"])
    ) and not present & (known.KEYWORDS["discards"] | known.KEYWORDS["cost"]):
        return "index", safe_name(label)
    role = next((role for role, keywords in known.KEYWORDS.items() if present & keywords), "")
    if role == "index":
        name = _without(label, known.INDEX)
        return role, (name.lower() if name.lower() in known.KEYWORDS["index"] else name)
    return role, (" ".join(qualifiers(label)) if role in CATCHES else "")


def _companion(label: str, unit: str, role: str) -> str:
    """The kind of companion that a header names, if any. `role` is the series that it speaks of."""
    rate = _numerator(label)
    present = set(terms(label))
    if rate:  # "number per haul" is neither a count nor an effort
        present -= known.DENOMINATORS | known.COMPANIONS["count"].words
    if role == "index" and (present & {"numbers", "abundance"}):
        present -= known.NUMBER
    if role in CATCHES and not present & known.NUMBER:  # the catch of small boats, or by hooks
        present -= known.GEARS | ({"boats", "vessels"} if present & known.PARTS else set())
    if role == "effort" and not present & known.SURVEY:
        present -= known.COMPANIONS["count"].words | known.EFFORT_UNITS
    if _QUANTILE.search(label):
        return "limit"
    if unit == "%" or re.search(r"(?<!\d)%", label):
        return "share"
    if kind := next((kind for kind, companion in known.COMPANIONS.items() if present & companion.words), ""):
        return "count" if kind == "effort" and role == "index" else kind
    if present & known.TARGETS:
        return "quota" if role in (*CATCHES, "") else "result"
    if role == "price" and present & (known.INDEX | {"substitute", "import"}):
        return "money"
    if role == "cost" and (rate or present & (known.INDEX | {"per", "unit"})):
        return "money"
    if role == "index":
        if present & known.YOUNG - {"rec"}:
            return "young"
        labels_survey = present & known.SURVEY and known.LABELS.intersection(
            terms(_BRACKETS.sub("", label))[-1:]
        )
        if not rate and (labels_survey or present & known.KEYWORDS["effort"]):
            return "other"
    if role in CATCHES:
        if present & {"value", "valor", "valeur"} or units.is_money(unit):
            return "money"
        if present & {"per", "ssb", "biomass", "f", "age", "mean", "average", "avg"}:
            return "other"
    return "money" if not role and units.is_money(unit) else ""


def _series_of_error(label: str) -> str:
    """What is left of an error's header without the words for the error."""
    unwanted = known.ERRORS | known.LOGS | {"of", "for", "standard", "std", "err", "deviation", "natural"}
    if known.ERRORS.intersection(words(label)):
        return _without(label, unwanted - {"std"} if "error" not in words(label) else unwanted)
    return " ".join(term for term in terms(label) if term not in unwanted)


def _without(label: str, unwanted: frozenset[str]) -> str:
    """The label as the user wrote it, without the `unwanted` words."""
    kept = re.sub(
        r"[^\W\d_]+", lambda word: "" if key(word[0]) in unwanted else word[0], _CAMEL.sub(" ", label)
    )
    return safe_name(re.sub(r"[()\[\]]|[ _]{2,}", " ", kept))
