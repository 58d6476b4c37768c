"""What became of each column of the user's files: its role, or why it is not used."""

from dataclasses import dataclass
from statistics import median

from gadus.data import vocabulary as known
from gadus.data.cells import listed, quoted
from gadus.data.headers import CATCHES, is_plain_effort, is_total, names_a_part, safe_name, species, terms
from gadus.data.tables.ices import is_recruitment_age, is_reference_point
from gadus.data.tables.layout import Block
from gadus.data.tables.series import Origin, Series, adds_up, is_whole_numbers, naming

_SHOWN = {"landings": "catch, as landings", "discards": "catch, added to the landings", "revenue": "price"}
SUPPORTING = ("timing", "effort", "catch or effort")
"""Uses of a column that serve a series, and have no key of `[data] columns`."""


@dataclass(frozen=True)
class Column:
    """A column of a user's file."""

    source: str
    header: str
    role: str = ""
    """What it is read as, in words. Empty if it is not used."""
    key: str = ""
    """The key of `[data] columns` that gives it that role, if there is one."""
    note: str = ""
    """Why it is not used."""
    unread: bool = False
    """Whether it is not used, and holds numbers that may tell of the stock's abundance."""
    unknown: bool = False
    """Whether its header says nothing that the reader knows."""
    likely: str = ""
    """The role that an unused column may well have: "index", "effort", or "any" if it could be either."""
    errors: str = ""
    """The header of the column that has the errors of an unused one."""

    @property
    def outcome(self) -> str:
        return self.role or f"not used: {self.note}"


def account(
    tables: list[tuple[list[str], Block]], every: list[Series], final: dict[str, Series], covariates: set[str]
) -> list[Column]:
    """A `Column` for each header. `tables` has the headers as saved, with the block that was read from them.

    `every` has all series that were read, `final` those of the tidy table, and `covariates` the sources
    that were given as files of covariates.
    """
    uses: dict[Origin, dict[str, str]] = {}
    for name, series in final.items():
        for origin, own in series.origins.items() if series.role or series.given else ():
            shown = f"{own} of {name}" if own in SUPPORTING else _SHOWN.get(own, name)
            uses.setdefault(origin, {})[shown] = "" if own in SUPPORTING else own or name
    spare = {(s.source, s.header): s for s in every if s.values and s.role != "rate"}
    spare = {origin: series for origin, series in spare.items() if origin not in uses}
    likely = _likely_roles(list(spare.values()))
    columns = []
    for saved, block in tables:
        for header in dict.fromkeys(_headers(saved, block)):
            origin, left = (block.source, header), spare.get((block.source, header))
            if origin in uses:
                column = Column(*origin, ", ".join(uses[origin]), next(iter(uses[origin].values())))
            elif header in block.labels:
                column = Column(*origin, block.labels[header])
            elif is_recruitment_age(header) and "recruits" in final:
                column = Column(*origin, "the age of the recruits")
            elif is_reference_point(header) and not left and {"ssb", "recruits"} <= set(final):
                column = Column(*origin, "a reference point, if year classes are followed")
            elif left and block.source in covariates:
                column = Column(*origin, "covariate")
            else:
                note = block.notes.get(header, "a label")
                unread = left is not None and _may_show_abundance(left)
                unknown = left is not None and _is_unknown(left)
                errors = left.error.header if left and left.error else ""
                column = Column(*origin, "", "", note, unread, unknown, likely.get(origin, ""), errors)
            if header or column.role or left:
                columns.append(column)
    return columns


def _headers(saved: list[str], block: Block) -> list[str]:
    """The headers as saved, and those of the series that long form holds."""
    if block.across:  # the others were made in turning the table
        return [name for name in block.header if name not in ("period", "year")]
    return [*saved, *block.header]


def _is_unknown(series: Series) -> bool:
    return not (series.role or series.companion or series.about)


def _may_show_abundance(series: Series) -> bool:
    if series.role:
        return series.role in ("index", "biomass", "ssb", "effort")
    return not series.companion or not known.COMPANIONS[series.companion].harmless


def _likely_roles(spare: list[Series]) -> dict[Origin, str]:
    """The role that each unused series could plausibly have. Most companions could have none."""
    likely = {}
    limits = {(series.source, series.place) for series in spare if series.companion == "limit"}
    for series in spare:
        values = list(series.values.values())
        role = series.role or series.about
        if min(values) < 0 or len(set(values)) < min(len(values), 3) or not median(values):
            continue
        if series.companion == "effort":
            role = "effort" if is_plain_effort(series.header, known.PARTS) or series.about == "effort" else ""
        elif series.companion:
            role = "index" if series.companion == "young" else ""
        elif role in ("", "biomass", "ssb"):
            estimated = series.error or (series.source, series.place + 1) in limits
            role = "index" if estimated or not is_whole_numbers(series.values) or role else "any"
        if role in ("index", "effort", "any"):
            likely[series.source, series.header] = role
    unknown = [s for s in spare if (s.source, s.header) in likely and _is_unknown(s)]
    for whole in (series for series in unknown if is_total(series.header)):
        if adds_up(whole.values, [series.values for series in unknown if series is not whole]):
            likely = {origin: role for origin, role in likely.items() if origin[1] == whole.header}
    return likely


def proposal_for_index(columns: list[Column]) -> str:
    """For a table with no index: the setting that most likely gives it one."""
    efforts = [column.header for column in columns if column.likely == "effort"]
    indices = [column.header for column in columns if column.likely == "index"]
    others = [column.header for column in columns if column.likely == "any"]
    ways = []
    if len(indices := indices or others) == 1:
        ways.append(f"If {quoted(indices[0])} is an index, set {naming({'index': indices[0]})}.")
    elif indices:
        names: dict[str, str | list[str]] = {f"index_{safe_name(name)}": name for name in indices[:4]}
        ways.append(f"Name those that are indices, as in {naming(names)}.")
    if effort := next(iter(efforts or others), None):
        way = f"If {quoted(effort)} is the fishing effort, set {naming({'effort': effort})}."
        ways.insert(0 if efforts else len(ways), way)
    return " ".join(ways or ["None of them looks like an index."])


def proposal_for_catch(columns: list[Column]) -> str:
    """For a table with no catch: the setting that most likely gives it one, if any column could be it."""
    names = [column.header for column in columns if column.likely and column.unknown]
    names = [name for name in names if not known.METHODS & set(terms(name))]
    if len(names) > 1 and all(map(names_a_part, names)):
        return f"If {listed(names)} are parts of the catch, set {naming({'catch': names})}."
    if len(names) == 1:
        return f"If {quoted(names[0])} is the catch, set {naming({'catch': names[0]})}."
    if names:
        kind = "one species" if any(map(species, names)) else "the catch"
        return f"If one of {listed(names)} is {kind}, name it, as in {naming({'catch': names[0]})}."
    return ""


def keys_of(columns: list[Column]) -> dict[str, list[str]]:
    """The value of `[data] columns` that states the roles of these columns, the catch first."""
    mapping: dict[str, list[str]] = {}
    for column in sorted(columns, key=lambda column: column.key not in CATCHES):
        if column.key:
            mapping.setdefault(column.key, []).append(column.header)
    return mapping


def lines(columns: list[Column]) -> list[str]:
    """The columns of each file, a line for each outcome."""
    shown = []
    for source in dict.fromkeys(column.source for column in columns):
        groups: dict[str, list[str]] = {}
        for column in sorted(columns, key=lambda column: not column.role):
            if column.source == source:
                groups.setdefault(column.outcome, []).append(column.header)
        shown.append(f"Columns of {source}:")
        shown += [f"  {listed(names, 200)}: {outcome}" for outcome, names in groups.items()]
    return shown
