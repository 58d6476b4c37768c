"""The index page of a batch of stocks."""

import json
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Figure, Listing, Section, Table
from gadus.reports.numbers import amount, percent, with_interval
from gadus.reports.page import Opening, render
from gadus.reports.runs import stocks_kobe


def batch_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each stock."""
    columns = {"stock": cube.stock.values}
    for name, variable in cube.data_vars.items():
        if "statistic" in variable.dims:
            columns |= {
                f"{name}_{level}": variable.sel(statistic=level).values for level in cube.statistic.values
            }
        else:
            columns[str(name)] = variable.values
    return pd.DataFrame(columns)


def _shown(cube: xr.Dataset) -> pd.DataFrame:
    rows = []
    for i in np.flatnonzero(~cube.failed.values):
        stock = cube.isel(stock=i)
        unit = stock.unit.item()
        rejected = stock.verdict.item() == "reject"
        ratios = (with_interval(stock[name].to_series().to_dict()) for name in ("b_over_bmsy", "f_over_fmsy"))
        amounts = (amount(float(stock[name]), unit) for name in ("last_catch", "tac"))
        risk = percent(float(stock.risk))
        risk += f" from {int(stock.risk_from)}" if stock.risk_from > stock.advice_year else ""
        rows.append(
            (
                stock.stock.item(),
                stock.verdict.item(),
                "converged" if stock.converged else "NOT CONVERGED",
                *("unknown" if rejected else ratio for ratio in ratios),
                *amounts,
                int(stock.advice_year),
                stock.rule.item(),
                "unknown" if rejected else risk,
                len(stock.warnings.item().splitlines()),
            )
        )
    titles = ["Stock", "Verdict", "Fit", "B/Bmsy", "F/Fmsy", "Last catch", "Advised TAC", "For", "Rule"]
    shown = pd.DataFrame(rows, columns=[*titles, "Risk", "Warnings"])
    if "prey_tac" in cube:
        run = cube.isel(stock=~cube.failed.values)
        tacs = [amount(tac, unit) for tac, unit in zip(run.prey_tac.values, run.unit.values, strict=True)]
        shown.insert(titles.index("For"), "TAC of the prey", tacs)
    return shown


def batch_page(
    cube: xr.Dataset, tally: str, *, links: Mapping[str, str], to_csv: Callable[[pd.DataFrame], str]
) -> str:
    table, blocks = batch_table(cube), list[Block]()
    if not cube.failed.all():
        caption = "Medians, with 90% intervals. The CSV also has the parameters, reasons and warnings."
        blocks.append(Table("stocks", table, caption, shown=_shown(cube), graded=["Verdict"]))
        caption = (
            "Each stock's median status in its last year. Rejected fits are left out, and stocks beyond an "
            "axis are drawn at its edge."
        )
        blocks.append(
            Figure("kobe", partial(stocks_kobe, cube), caption, "A Kobe plot with a dot for each stock.")
        )
    if cube.failed.any():
        failed = table.loc[table["failed"], ["stock", "reason"]].rename(columns=str.capitalize)
        blocks.append(Table("failed", failed, "Stocks that could not be run.", shown=failed))
    if skipped := json.loads(cube.attrs["skipped"]):
        frame = pd.DataFrame(skipped.items(), columns=["Folder", "Reason"])
        blocks.append(Table("skipped", frame, "Folders that were skipped.", shown=frame))
    blocks.append(Listing("The study, with its defaults filled in", cube.attrs["study"]))
    opening = Opening("Advice for many stocks", note=tally)
    return render(opening, [Section("Stocks", blocks)], to_csv=to_csv, links=links)
