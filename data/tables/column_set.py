"""A table's columns while their roles are decided, and what the rules of `roles` do with them."""

from dataclasses import dataclass

from gadus.data import vocabulary as known
from gadus.data.cells import listed
from gadus.data.errors import DataError
from gadus.data.headers import (
    CATCHES,
    Heading,
    qualifiers,
    safe_name,
)
from gadus.data.tables.series import (
    Series,
    having,
    headers,
    ignoring,
    naming,
    query,
)

_NEAR = 4
"""How many columns from its series a companion may stand."""


@dataclass
class ColumnSet:
    """The columns of numbers of one table, in its order."""

    every: list[Series]
    role: str
    """What the whole file is said to hold, if anything."""
    remarks: list[str]
    yearly: bool
    """Whether it is a stock's yearly table, and not one of days or trips."""

    def having(self, *roles: str) -> list[Series]:
        return [series for series in having(self.every, *roles) if series.values]

    def unsettled(self, *roles: str) -> list[Series]:
        return [series for series in self.having(*roles) if not series.settled]

    def companions(self, *kinds: str) -> list[Series]:
        """With the kind "", the columns that are not recognised at all."""
        return [series for series in self.unsettled("") if series.companion in kinds]

    @property
    def catch_is_in_parts(self) -> bool:
        """Whether the catch will be a sum, from which a misjudged column would be missing."""
        catches = self.having(*CATCHES)
        return bool(catches) and not any(s.settled or (not s.name and s.role != "discards") for s in catches)


def name_in_file(column: Heading | Series, role: str) -> str:
    header = column.text if isinstance(column, Heading) else column.header
    if role == "catch":
        return " ".join(term for term in qualifiers(header) if term not in known.WHOLE_HEADERS["value"])
    if column.role == "value" or role not in ("index", "se"):
        return ""
    return (column.role == "index" and column.name) or safe_name(header.replace(f"({column.unit})", ""))


def give_role(series: Series, role: str) -> None:
    series.name = name_in_file(series, "catch" if role in CATCHES else role)
    series.role, series.companion = role, ""


def is_it_an_index(doubtful: list[Series], doubt: str) -> DataError:
    names: dict[str, str | list[str]] = {
        f"index_{series.name or safe_name(series.header)}": series.header for series in doubtful[:6]
    }
    return query(
        doubtful[0],
        f"{listed(headers(doubtful))} {doubt}. To use {'it' if len(doubtful) == 1 else 'each'} as an index "
        f"of its own, set {naming(names)}; if not, set {ignoring(doubtful)}.",
    )


def is_it_catch(table: ColumnSet, doubtful: list[Series], doubt: str) -> DataError:
    parts = [*table.having(*CATCHES), *doubtful]
    return query(
        doubtful[0],
        f"{listed(headers(doubtful))} {doubt}. To add {'it' if len(doubtful) == 1 else 'them'} to the "
        f"catch, set {naming({'catch': headers(parts)})}; if not, set {ignoring(doubtful)}.",
    )


def near(table: ColumnSet, series: Series) -> list[Series]:
    at = table.every.index(series)
    return [other for other in table.every[max(at - _NEAR, 0) : at + _NEAR + 1] if other is not series]
