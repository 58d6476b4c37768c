"""The rows that demand or cost is fitted to, in the stock's unit and against the right catch.

A fleet with a share of the catch gets a price that follows the whole catch, and pays a cost that follows its
own. Cost and effort are the fleet's, whichever table they come in. So is revenue, unless it stands beside
the whole catch with no cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.data import units
from gadus.data.errors import DataError
from gadus.data.headers import understand
from gadus.data.options import Options
from gadus.data.read import Table, read_rows
from gadus.estimation.economics.rows import Rows, find_column
from gadus.estimation.economics.settings import EconomicsSettings
from gadus.studies.money import MoneyHeaders
from gadus.studies.sources import DataSettings

SCALES_APART = 4
"""How far a part's own quantities may be from the catch before it has to state its `scale`."""
SHARES_APART = 1.5
"""How far they may be from it without a remark."""


@dataclass
class EconomicTable:
    topic: str
    """Either "demand" or "cost"."""
    settings: EconomicsSettings
    stock: Table | None
    share: float
    stated_unit: str
    """The study's unit, for a stock whose table states none."""
    stock_files: DataSettings | None
    remarks: list[str] = field(default_factory=list)
    money: str = ""
    """The currency of cost, or of price times catch, if the headers tell it. `read` sets it."""

    def read(self, rows_of: Callable[[pd.DataFrame], Rows]) -> tuple[pd.DataFrame, Rows]:
        """The table to fit, and its usable rows."""
        if self.settings.file is None:
            assert self.stock is not None
            table, frame, files = self.stock, self.stock.frame, self.stock_files
            headers = MoneyHeaders.read(files.sources.values(), files) if files else MoneyHeaders({})
        else:
            table, frame = self._own_file()
            headers = MoneyHeaders.read([self.settings.file], self.settings.read or Options())
        per = units.per_weight(table.units.get("price", ""))
        if self.topic == "cost" or headers.price_is_from_revenue or (per and per == units.weight(self._unit)):
            self.money = headers.currency(self.settings.observed)
        if self.share < 1 and self.stock is not None:
            in_accounts = "catch" not in table.columns or not {"cost", "effort"}.isdisjoint(table.columns)
            frame = self._for_a_fleet(frame, rows_of(frame), headers.price_is_from_revenue and in_accounts)
        rows = rows_of(frame)
        if self.stock is not None:
            self._check_scale(rows)
        return frame, rows

    @property
    def _catch(self) -> "pd.Series[float]":
        """The stock's whole catch, by year."""
        assert self.stock is not None
        return self.stock.frame.set_index("year")["catch"].loc[lambda catch: catch > 0]

    @property
    def _unit(self) -> str:
        return (self.stock.unit if self.stock else "") or self.stated_unit

    def _own_file(self) -> tuple[Table, pd.DataFrame]:
        """The file in the stock's unit, and the same with the columns that it borrows from the stock."""
        part, stock, own_keys = self.settings, self.stock, f"[{self.topic}.read]"
        unit, options = self._unit, part.read or Options()
        try:
            table = read_rows(part.file, options)
            if not table.unit and units.weight(unit):  # a price may still be for another weight
                table = read_rows(part.file, options.model_copy(update={"unit": unit}))
            if table.unit and units.weight(unit) and units.factor(table.unit, unit) not in (None, 1):
                table = _converted(table, unit)
            borrowed = ["catch", *part.columns, *filter(None, [part.deflator])]
            frame = table.frame if stock is None else _with_columns(table.frame, stock.frame, borrowed)
            revenue = _revenue_column(table, options) if part.observed == "price" else None
            if revenue and "catch" in frame and "price" not in frame:
                earned = frame[revenue] * units.money_multiple(table.units.get(revenue, ""))
                frame = frame.assign(price=earned / frame["catch"].where(frame["catch"] > 0))
            table.require(*(name for name in (part.observed, "catch") if name not in frame))
        except DataError as error:
            raise InputError(str(error).replace("[data]", own_keys)) from None
        self.remarks += [f"{table.source}: {remark}".replace("[data]", own_keys) for remark in table.remarks]
        if "catch" not in table.columns:
            self.remarks.append(
                f"{table.source} has no quantities, so [{self.topic}] takes the stock's catch."
            )
        return table, frame

    def _part_of_catch(self, rows: Rows) -> float:
        """The typical quantity in a row, over the stock's whole catch."""
        catch = self._catch
        shared = np.isin(rows.time, catch.index) & rows.dated
        if shared.any():
            return float(np.median(rows.quantity[shared] / catch[rows.time[shared].astype(int)].to_numpy()))
        return float(np.median(rows.quantity) / catch.median())

    def _for_a_fleet(self, frame: pd.DataFrame, rows: Rows, own_revenue: bool) -> pd.DataFrame:
        """Quantities are the fleet's own if they are nearer to its share of the catch than to all of it.

        With `own_revenue`, the price is the fleet's revenue over the quantity.
        """
        part = self._part_of_catch(rows)
        if not self.share / SCALES_APART <= part <= SCALES_APART:
            return frame  # on another scale altogether, which `_check_scale` reports
        of_the_fleet = part < np.sqrt(self.share)
        found = f"[{self.topic}]: the quantities are typically {part:.0%} of the stock's catch"
        if self.topic == "cost" and not of_the_fleet:
            observed = self.settings.observed
            if self.settings.scale is not None:
                self.remarks.append(
                    f"[cost]: the fleet has {self.share:.0%} of the rows that `scale` counts."
                )
                return frame.assign(**{name: self.share * frame[name] for name in ("catch", observed)})
            self.remarks.append(
                f"[cost]: the {observed} is taken to be the fleet's own, for {self.share:.0%} of the catch. "
                "If its share has varied, give [cost] a file with its own catch."
            )
            return frame.assign(catch=self.share * frame["catch"])
        if own_revenue and self.topic == "demand" and not of_the_fleet and self.settings.scale is None:
            self.remarks.append(
                f"[demand]: the revenue is taken to be the fleet's own, for {self.share:.0%} of the catch. "
                "If it is that of all fleets, give a price column."
            )
            return frame.assign(price=frame["price"] / self.share)
        if self.topic == "cost" or not of_the_fleet:
            return frame
        self.remarks.append(f"{found}, so they are the fleet's. Price is fitted to the whole catch.")
        if rows.dated and self.settings.scale is None and not frame["year"].duplicated().any():
            return frame.assign(catch=frame["year"].map(self._catch))
        return frame.assign(catch=frame["catch"] / self.share)

    def _check_scale(self, rows: Rows) -> None:
        """The policy puts a year's catch into the form, so the rows must be on that scale."""
        name, share = self.topic, self.share if self.topic == "cost" else 1.0
        part = self._part_of_catch(rows)
        ratio, whose = share / part, "stock" if share == 1 else "fleet"
        if abs(np.log(ratio)) <= np.log(SCALES_APART):
            if ratio > SHARES_APART or (share < 1 and ratio < 1 / SHARES_APART):
                self.remarks.append(
                    f"[{name}]: the quantities are typically {part:.0%} of the stock's catch, and advice "
                    f"puts {share:.0%} of it into the form. If they are one fleet's, set [policy] share = "
                    f"{part:.2g}."
                )
            return
        finding = f"[{name}]: the {whose}'s yearly catch is typically {ratio:.3g} times the quantity in a row"
        if rows.settings.scale is not None:
            self.remarks.append(f"{finding}, even after `scale`. The form is used far outside its data.")
            return
        fleet = f" If they are one fleet's years, set [policy] share = {part:.2g}." * (part < 1)
        raise InputError(
            f"{finding}. If their units differ, state both: `[data] unit` and `[{name}.read] unit`. If the "
            f"rows are days, trips or one market, set `[{name}] scale = {1 / part:.3g}`, or the number of "
            f"them in a year's catch.{fleet}"
        )


def _revenue_column(table: Table, options: Options) -> str | None:
    """In a file without quantities, the reader keeps revenue under its header."""
    named = options.columns.get("revenue")
    return next((name for name in table.columns if name == named or understand(name).role == "revenue"), None)


def _converted(table: Table, unit: str) -> Table:
    factor = units.factor(table.unit, unit) or 1.0
    factors = {"catch": factor, "price": 1 / factor}
    columns = {
        name: [value * factors.get(name, 1) for value in values] for name, values in table.columns.items()
    }
    remark = f"Converted quantities from {table.unit} to the stock's {unit}, and any price to match."
    stated = table.units | ({"price": f"money/{unit}"} if "price" in columns else {})
    return replace(table, columns=columns, remarks=[*table.remarks, remark], unit=unit, units=stated)


def _with_columns(own: pd.DataFrame, stock: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The join is outer, so that a deflator keeps its last year, which sets the money of every part."""
    if "year" not in own:
        return own
    found = [find_column(stock, name) for name in names if find_column(own, name) is None]
    wanted = [name for name in found if name and not (name == "catch" and own["year"].duplicated().any())]
    return own.merge(stock[["year", *dict.fromkeys(wanted)]], on="year", how="outer") if wanted else own
