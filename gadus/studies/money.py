"""What the headers of a table say about money, beyond the tidy table that the reader makes of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from gadus.core.errors import InputError
from gadus.data import units
from gadus.data.errors import DataError
from gadus.data.formats.grid import load
from gadus.data.options import Options
from gadus.data.tables.layout import find_block
from gadus.data.tables.selection import name_columns, widen

_SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "dollar": "$", "dollars": "$"}


@dataclass(frozen=True)
class MoneyHeaders:
    stated: dict[str, str]
    """The unit of each of `price`, `revenue` and `cost` that the table has. It may be empty."""

    @classmethod
    def read(cls, sources: Iterable[Any], options: Options) -> Self:
        stated: dict[str, str] = {}
        for grid in (grid for source in sources for grid in load(source, options)):
            try:
                block = name_columns(widen(find_block(grid)), options, set())
            except DataError:  # a sheet that holds no table, which the reader has passed over too
                continue
            for heading in block.headings:
                if heading.role in ("price", "revenue", "cost"):
                    given = options.units.get(heading.text) or options.units.get(heading.role)
                    stated[heading.role] = given or heading.unit
        return cls(stated)

    @property
    def price_is_from_revenue(self) -> bool:
        return "revenue" in self.stated and "price" not in self.stated

    def currency(self, column: str) -> str:
        """The currency of a tidy column, such as USD. The reader has taken out any thousands or millions."""
        unit = self.stated.get("revenue" if column == "price" and self.price_is_from_revenue else column, "")
        for word in re.findall(r"[A-Za-z]+|[$€£¥]", unit):
            word = word[1:] if re.fullmatch(r"[kKM][A-Z]{3}", word) else word
            if units.is_money(word):
                return _SYMBOLS.get(word.lower(), word.upper() if len(word) == 3 else word)
        return ""


def one_currency(first: str, second: str) -> str:
    """The currency that two tables share. A sign such as $ or kr may stand for any currency."""
    codes = sorted({name for name in (first, second) if len(name) == 3})
    if len(codes) > 1:
        raise InputError(
            f"the headers of prices and costs are in {' and '.join(codes)}. Convert them to one currency."
        )
    return codes[0] if codes else first or second
