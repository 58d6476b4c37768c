"""The rows that demand or cost is fitted to, in the stock's unit and against the right catch.

A fleet with a share of the catch gets a price that follows the whole catch, and pays a cost that follows its
own. Cost and effort are the fleet's, whichever table they come in. So is revenue, unless it stands beside
the whole catch with no cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.data import units
from gadus.data.errors import Caveat, DataError, prefixed
from gadus.data.options import DEFAULT
from gadus.data.read import Table, read_rows
from gadus.data.tables.money import for_the_catch
from gadus.data.tables.series import Series
from gadus.estimation.economics.rows import FEWEST_ROWS, Rows, find_column
from gadus.estimation.economics.settings import EconomicsSettings
from gadus.studies.money import Account, check_deflator
from gadus.studies.sources import DataSettings

SCALES_APART = 4
"""How far a part's own quantities may be from the catch before it has to state its `scale`."""
SHARES_APART = 1.5
"""How far they may be from it, and still count as all of it."""
_MOST_PERIODS = 53
"""More rows of demand in a year than this are days or trips."""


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
    records: "pd.Series[int] | None" = None
    """If the file's rows are summed, how many vessels, or else rows, have a value in each year."""
    _rows_a_year: float = 1.0
    """How many of the file's rows are summed in a typical year."""

    def read(self, rows_of: Callable[[pd.DataFrame], Rows]) -> tuple[pd.DataFrame, Account]:
        """The table to fit, and its usable rows."""
        part = self.settings
        if self.stock is not None and self.topic == "demand":
            self.stock = self.stock.as_landed()
        if part.file is None:
            assert self.stock is not None
            table, frame = self.stock, self.stock.frame
        else:
            table, frame = self._own_file()
        self._require_settled(table)
        if vessels := table.vessels.get(part.observed if part.observed in table.columns else table.revenue):
            self.records = pd.Series(vessels).sort_index()
        frame, unit = self._for_the_catch(table, frame)
        unit = unit._replace(currency=unit.currency or " ".join(unit.rest))  # one that is not listed
        if self.stock is not None and self.stock.landed and not table.landed and "catch" in table.columns:
            frame = self._with_discards(frame, rows_of(frame))
        if self.share < 1 and self.stock is not None:
            in_accounts = "catch" not in table.columns or not {"cost", "effort"}.isdisjoint(table.columns)
            from_revenue = table.revenue == "price" or "price" not in table.columns
            frame = self._for_a_fleet(frame, rows_of(frame), from_revenue and in_accounts)
        elif self.stock is not None:
            frame = self._for_the_whole_catch(frame, rows_of(frame))
        rows = rows_of(frame)
        if self.stock is not None:
            self._check_scale(rows)
        checked = [*(part.read or DEFAULT).checked, *(self.stock_files or DEFAULT).checked]
        stock = self.stock.columns if self.stock and rows.dated else ()
        check_deflator(rows, frame, unit, [*table.columns, *stock], checked)
        return frame, Account(rows, unit, any(find_column(frame, name) == part.observed for name in checked))

    def _require_settled(self, table: Table) -> None:
        part = self.settings
        for one in filter(None, (table, self.stock)):
            own = [part.observed, *[one.revenue] * (self.topic == "demand")] if one is table else []
            for name in filter(None, [*own, part.deflator or None]):
                if doubt := one.unsettled.get(find_column(one.frame, name) or ""):
                    raise InputError(doubt if one is self.stock else self._own_keys(doubt))

    def _own_keys(self, text: str) -> str:
        return type(text)(text.replace("[data]", f"[{self.topic}.read]"))

    def _for_the_catch(self, table: Table, frame: pd.DataFrame) -> tuple[pd.DataFrame, units.Money]:
        """With the price of a unit of the stock's catch, or the cost of each row. The reader has done so
        wherever the file itself has the catch and its unit.
        """
        name = self.settings.observed
        if name == "effort":
            return frame, units.Money()
        if name not in frame:
            earned = frame[table.revenue] / frame["catch"].where(frame["catch"] > 0)
            return frame.assign(price=earned), units.money(table.units.get(table.revenue, ""))
        unit = table.units.get(name, "")
        values, catch = (dict(enumerate(frame[column])) for column in (name, "catch"))
        read = Series(name, name, "", unit, values, "")
        series = for_the_catch(read, catch, self._unit or table.unit, self.remarks)
        stated = units.money(series.unit)
        if stated.per and series is read:
            in_unit = f"is in '{self._unit}'" if self._unit else "states no unit"
            example = f'catch = "t", {name} = "{stated.currency or "money"}/kg"'
            raise InputError(
                f"{table.source}: the {name} is per {stated.per}, and the catch {in_unit}. State units that "
                f"convert, as in `[data] units = {{ {example} }}`."
            )
        return frame.assign(**{name: list(series.values.values())}), stated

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
        part, stock, unit = self.settings, self.stock, self._unit
        try:
            table = self._summed(self._rows_of_the_file(summed=False))
            table.require_settled(catch=False)
            if table.unit and units.weight(unit) and units.factor(table.unit, unit) not in (None, 1):
                table = _converted(table, unit)
            borrowed = ["catch", *part.columns, *filter(None, [part.deflator or None])]
            frame = table.frame if stock is None else _with_columns(table.frame, stock.frame, borrowed)
            needed = ["catch"] if part.observed == "price" and table.revenue else [part.observed, "catch"]
            table.require(*(name for name in needed if name not in frame))
        except DataError as error:
            raise InputError(self._own_keys(str(error))) from None
        self.remarks += [self._own_keys(prefixed(f"{table.source}: ", remark)) for remark in table.remarks]
        if "catch" not in table.columns:
            self.remarks.append(
                f"{table.source} has no quantities, so [{self.topic}] takes the stock's catch."
            )
        return table, frame

    def _rows_of_the_file(self, *, summed: bool) -> Table:
        table = read_rows(self.settings.file, self.settings.read, summed=summed)
        return table.as_landed() if self.topic == "demand" else table

    def _with_discards(self, frame: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        """Cost follows the whole catch, so quantities that are nearer to the landings are raised to it."""
        assert self.stock is not None
        landed = pd.Series(self.stock.landed, self.stock.frame["year"])
        if self._part_of_catch(rows) / self.share > np.sqrt(landed.median()):
            return frame
        self.remarks.append("[cost]: the quantities are taken to be landings, and the discards are added.")
        return frame.assign(catch=frame["catch"] / frame["year"].map(landed).fillna(1.0))

    def _summed(self, table: Table) -> Table:
        """The advice is for a year's catch, so ports, months or vessels are brought together by year.

        With `scale` they are a sample, and each year has their mean. Days at a market stay as they are.
        """
        part, frame = self.settings, table.frame
        if "year" not in frame or frame["year"].nunique() < FEWEST_ROWS:
            return table
        counts = (
            frame[frame["catch"] > 0]["year"].value_counts()
            if "catch" in frame
            else frame["year"].value_counts()
        )
        by_day = counts.median() > _MOST_PERIODS or bool(getattr(part, "instruments", None))
        if part.scale is not None and self.topic == "demand" and by_day:
            return table
        summed = self._rows_of_the_file(summed=True)
        if frame["year"].duplicated().any():
            columns = [part.observed, *[table.revenue] * (self.topic == "demand")]
            valued = frame.filter(columns).gt(0).any(axis=1)
            self.records = frame["year"][valued].value_counts().sort_index()
        self._rows_a_year = float(counts.median())
        if part.scale is None:
            return summed
        totals = [name for name in ("catch", "cost", "effort", summed.revenue) if name in summed.columns]
        rows = summed.frame["year"].map(counts)
        means = {name: (summed.frame[name] / rows).tolist() for name in totals if name != "price"}
        return replace(summed, columns=summed.columns | means)

    def _part_of_catch(self, rows: Rows, typical: Callable[[Any], Any] = np.median) -> float:
        """The typical quantity in a row, over the stock's whole catch."""
        catch = self._catch
        shared = np.isin(rows.time, catch.index) & rows.dated
        if shared.any():
            return float(typical(rows.quantity[shared] / catch[rows.time[shared].astype(int)].to_numpy()))
        return float(typical(rows.quantity) / catch.median())

    def _for_the_whole_catch(self, frame: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        """Yearly figures of some ports or vessels are raised to the stock's catch."""
        part, name = self._part_of_catch(rows), self.settings.observed
        yearly = rows.dated and not frame["year"].duplicated().any() and self.settings.scale is None
        if not yearly or not SHARES_APART < max(part, 1 / part) <= SCALES_APART:
            return frame
        catch = frame["year"].map(self._catch)
        done = (
            "Price is fitted to the whole catch" if self.topic == "demand" else f"The {name} is raised to it"
        )
        self.remarks.append(
            Caveat(
                f"[{self.topic}]: the quantities are typically {part:.0%} of the stock's catch. {done}."
                + f" If only one fleet's profit counts, set [policy] share = {part:.2g}." * (part < 1)
            )
        )
        raised = {} if self.topic == "demand" else {name: frame[name] * catch / frame["catch"]}
        return frame.assign(catch=catch, **raised)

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
                Caveat(
                    f"[cost]: the {observed} is taken to be the fleet's own, for {self.share:.0%} of the "
                    "catch. If its share has varied, give [cost] a file with its own catch."
                )
            )
            return frame.assign(catch=self.share * frame["catch"])
        if own_revenue and self.topic == "demand" and not of_the_fleet and self.settings.scale is None:
            self.remarks.append(
                Caveat(
                    f"[demand]: the revenue is taken to be the fleet's own, for {self.share:.0%} of the "
                    "catch. If it is that of all fleets, give a price column."
                )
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
        scale = rows.settings.scale
        finding = f"[{name}]: the {whose}'s yearly catch is typically {ratio:.3g} times the quantity in a row"
        if scale is not None and max(ratio, 1 / ratio) > SHARES_APART:
            complete = (
                self._rows_a_year > 1 and 1 / SHARES_APART < ratio * scale / self._rows_a_year < SHARES_APART
            )
            if complete:
                raise InputError(f"{finding}, after `scale`. Each year's rows add up to it: remove `scale`.")
            self.remarks.append(Caveat(f"{finding}, even after `scale`. The form is used outside its data."))
        elif max(ratio, 1 / ratio) > SCALES_APART:
            fleet = f" If they are one fleet's years, set [policy] share = {part:.2g}." * (part < 1)
            finding = finding if self._rows_a_year == 1 else finding.replace("a row", "a year's rows")
            count = self._rows_a_year / self._part_of_catch(rows, typical=np.mean)
            raise InputError(
                f"{finding}. If their units differ, state both: `[data] unit` and `[{name}.read] unit`. If "
                f"the rows are a sample of days, trips or markets, set `[{name}] scale = {count:.3g}`, or "
                f"the number of them in a year's catch.{fleet}"
            )
        elif ratio > SHARES_APART or (share < 1 and ratio < 1 / SHARES_APART):
            self.remarks.append(
                Caveat(
                    f"[{name}]: the quantities are typically {part:.0%} of the stock's catch, and advice "
                    f"puts {share:.0%} of it into the form. If they are one fleet's, set [policy] share = "
                    f"{part:.2g}."
                )
            )


def _converted(table: Table, unit: str) -> Table:
    """The price keeps its own unit, and is converted with any other."""
    factor = units.factor(table.unit, unit) or 1.0
    columns = table.columns | {"catch": [value * factor for value in table.columns.get("catch", [])]}
    price = units.money(table.units.get("price", ""))
    return replace(
        table,
        columns={name: values for name, values in columns.items() if values},
        remarks=[*table.remarks, f"Converted quantities from {table.unit} to the stock's {unit}."],
        unit=unit,
        units=table.units | {"price": str(price._replace(per=price.per or table.unit))},
    )


def _with_columns(own: pd.DataFrame, stock: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The join is outer, so that a deflator keeps its last year, which sets the money of every part."""
    if "year" not in own:
        return own
    found = [find_column(stock, name) for name in names if find_column(own, name) is None]
    wanted = [name for name in found if name and not (name == "catch" and own["year"].duplicated().any())]
    return own.merge(stock[["year", *dict.fromkeys(wanted)]], on="year", how="outer") if wanted else own
