"""Prices and costs must be in one currency, of one year, and of one size."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.data import units
from gadus.data.headers import terms
from gadus.data.tables.series import toml
from gadus.data.vocabulary import INDEX, KEYWORDS, PRICE_INDEX
from gadus.estimation.economics.rows import Rows, find_column, numeric

YEARS_APART = 2
"""Money of years that are further apart than this is not netted without a question."""
COST_OVER_REVENUE = 0.005, 20.0
"""Outside this range, one of the two is probably in another unit."""
_CHANGES = {"rate", "change", "growth", "percent", "pct", "yoy"}


@dataclass(frozen=True)
class Account:
    """The rows that demand or cost is fitted to, and their unit."""

    rows: Rows
    unit: units.Money
    checked: bool
    """Whether the user has said that their size is right."""

    @property
    def year(self) -> int | None:
        """The year whose money the fit is in, if that is known and in doubt."""
        rows = self.rows
        if rows.settings.deflator is False or rows.settings.observed == "effort" or not rows.dated:
            return None
        if rows.money_year or self.unit.real:
            return rows.money_year or (int(self.unit.real) if self.unit.real.isdigit() else None)
        return int(rows.time.max())


def one_currency(first: str, second: str) -> str:
    """The currency that two tables share."""
    if (shared := units.shared_currency(first, second)) is None:
        raise InputError(
            f"prices and costs are in {' and '.join(sorted([first, second]))}. Convert them to one currency."
        )
    return shared


def check_together(price: Account, cost: Account) -> None:
    """Raise unless cost and revenue are in the money of one year, and of one size."""
    if price.year and cost.year and abs(price.year - cost.year) > YEARS_APART:
        raise InputError(
            f"prices are in the money of {price.year}, and costs in that of {cost.year}. Give a price index "
            'that covers both, as in `deflator = "cpi"` under [demand] and [cost]. If they are in the same '
            "money already, set `[cost] deflator = false`."
        )
    if cost.rows.settings.observed == "cost" and not (price.checked or cost.checked):
        ratio = float(np.median(cost.rows.observed / cost.rows.quantity) / np.median(price.rows.observed))
        if not COST_OVER_REVENUE[0] <= ratio <= COST_OVER_REVENUE[1]:
            table = "[cost.read]" if cost.rows.settings.file is not None else "[data]"
            raise InputError(
                f"the cost is typically {ratio:.2g} times price times catch, so their units may differ. "
                'State them in the headers, or as in `units = { price = "EUR/kg", cost = "thousand EUR" }`. '
                f'If it is right, set `{table} checked = ["cost"]`.'
            )


def check_deflator(
    rows: Rows, frame: pd.DataFrame, unit: units.Money, columns: Collection[str], checked: Collection[str]
) -> None:
    """A price index among `columns` is used or declined, and the one that is used is an index."""
    part, settings = rows.part, rows.settings
    if settings.deflator and unit.real:
        raise InputError(
            f"[{part}] deflator: the {settings.observed} is in real money already, by its header. Remove "
            f'`deflator`, or state another unit, as in `units = {{ {settings.observed} = "..." }}`.'
        )
    if settings.deflator:
        _check_is_an_index(frame, part, settings.deflator, checked)
    elif settings.deflator is None and not unit.real and settings.observed != "effort":
        used = {find_column(frame, name) for name in settings.columns}
        if indices := [name for name in columns if _is_price_index(name) and name not in used]:
            raise InputError(
                f"[{part}]: '{indices[0]}' looks like a price index, and is not used. If the "
                f"{settings.observed} is in each year's own money, set `[{part}] deflator = "
                f"{toml(indices[:1])}`. If it is in real money, set `[{part}] deflator = false`."
            )


def _is_price_index(header: str) -> bool:
    found = set(terms(header))
    general = found & KEYWORDS["price"] and found & INDEX and not found & {"fuel", "oil", "diesel"}
    return bool(found & PRICE_INDEX or general)


def _check_is_an_index(frame: pd.DataFrame, part: str, name: str, checked: Collection[str]) -> None:
    """The level of prices seldom falls, and never far. Yearly rates of inflation often do."""
    column = find_column(frame, name) or name
    if "year" not in frame or any(find_column(frame, one) == column for one in checked):
        return
    index = numeric(frame, name, part).groupby(frame["year"]).mean().dropna()
    steps = (index / index.shift()).dropna()
    if "%" in column or _CHANGES.intersection(terms(column)):
        sign = "is headed as a rate"
    elif (steps < 0.8).any():
        sign = f"falls by {1 - steps.min():.0%} in {steps.idxmin():.0f}"
    elif len(steps) > 3 and (steps <= 1).mean() > 0.3:
        sign = f"rises in only {(steps > 1).sum()} of {len(steps)} years"
    else:
        return
    raise InputError(
        f"[{part}] deflator: '{column}' {sign}, so it may be a rate of inflation, or have several bases. "
        f"Give the level of prices, on one base. If it is that, set `[data] checked = [{toml([name])}]`."
    )
