"""What reproducing a paper gives: its published figures beside ours, and its entries in the scorecard.

A paper's module lists an `Item` for each numbered table and figure. It never states that one matches: that
follows from the rows that name the item, and from the item's claims.

    rows = [Row("target stock", 2558, ours, item="Table 3", tolerance=0.01 * 2558)]
    items = [
        Item("Table 1", "Parameters", is_input=True),
        Item("Table 3", "Equilibria", why="The paper does not print the cost."),
        Item("Figure 1", "The rule", shown=["rule"], claims=[Claim("The rule rises with the stock", rises)]),
        Item("Figure 2", "A map", why="It holds no result."),
    ]
    Comparison("A paper", rows, sections, items=items, citation="Author (year), title")
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gadus.reports.blocks import Section


@dataclass(frozen=True)
class Row:
    quantity: str
    published: float
    ours: float
    note: str = ""
    """An erratum, an inferred input, or why the two are not expected to agree."""
    item: str = ""
    """The label of the `Item` that it belongs to."""
    tolerance: float | None = None
    """The largest difference that counts as agreement, in the row's own unit. None: shown, and not judged."""

    @property
    def agrees(self) -> bool | None:
        if self.tolerance is None:
            return None
        return bool(abs(self.ours - self.published) <= self.tolerance)


@dataclass(frozen=True)
class Claim:
    """What the paper says in words about a table or figure, and whether our result bears it out."""

    text: str
    holds: bool


@dataclass(frozen=True)
class Item:
    """A numbered table or figure of a paper, or the results that only its text gives."""

    label: str
    """As the paper numbers it, such as "Table 2" or "Figure 4.1"."""
    subject: str
    shown: Sequence[str] = ()
    """The names of the figures and tables, in the comparison's sections, that reproduce it."""
    claims: Sequence[Claim] = ()
    why: str = ""
    """Why it differs or is missing. The scorecard gives it only if it does."""
    is_input: bool = False
    """Whether it holds data or parameters that we take as printed."""
    needs_data: bool = False
    """Whether it is left out without `--data`."""
    caveat: str = ""
    """What a match does not show. The scorecard gives it only if it matches."""


@dataclass(frozen=True)
class Comparison:
    title: str
    rows: Sequence[Row]
    sections: Sequence["Section"] = ()
    notices: Sequence[str] = ()
    """Parts left out because `--data` was not given, and fits that did not converge."""
    converged: bool = True
    items: Sequence[Item] = ()
    citation: str = ""
