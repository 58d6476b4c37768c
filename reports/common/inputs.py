"""The inputs as they were read: the role of each column of the user's files, and a figure of the series."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import series_title
from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.style import BLUE, GREY, ORANGE, as_list, short, year_axis

MOST_PANELS = 12
_Z90 = 1.645


def _tables(fit: xr.DataTree) -> list[dict[str, Any]]:
    """What `Table.record` gave for each table. Results saved without it have none."""
    return list(json.loads(fit.attrs.get("inputs", "[]")))


def series_as_read(fit: xr.DataTree) -> list[dict[str, Any]]:
    return [series | {"stock": table["stock"]} for table in _tables(fit) for series in table["series"]]


def inputs_as_read(fit: xr.DataTree, axes: list[Axes] | Axes) -> None:
    shown = series_as_read(fit)[:MOST_PANELS]
    axes = as_list(axes)
    years = [year for series in shown for year in series["years"]]
    for ax, series in zip(axes, shown, strict=True):
        at, values = np.array(series["years"]), np.array(series["values"])
        if series["name"] == "catch":
            ax.bar(at, values, color=ORANGE)
        else:
            spread = np.exp(_Z90 * np.minimum(np.array(series["errors"], dtype=float), 2))
            ax.vlines(at, values / spread, values * spread, color=GREY, linewidth=0.9)
            ax.plot(at, values, "o", color=BLUE)
        name = f"{series['stock']} {series_title(series['name'])}".strip()
        ax.set_title(f"{short(name, 26)}, from {short(series['from'], 30).strip()}")
        ax.set(ylabel=short(series["unit"]), ylim=min(0, values.min()), xlim=(min(years) - 1, max(years) + 1))
        year_axis(ax)


def input_blocks(fit: xr.DataTree) -> list[Block]:
    rows = [row for table in _tables(fit) for row in table["columns"]]
    if not rows:
        return []
    count = len(series_as_read(fit))
    caption = (
        "The inputs as they were read. Check them against your files. Lines are 90% intervals from the "
        "supplied errors."
    )
    more = f" These are the first {MOST_PANELS} of {count} series." * (count > MOST_PANELS)
    alt = "Each series of the data by year, as it was read"
    frame = pd.DataFrame(rows, columns=["File", "Column", "Read as"])
    return [
        Figure("inputs", partial(inputs_as_read, fit), caption + more, alt, panels=min(count, MOST_PANELS)),
        Table("columns", frame, "The role of each column. [data] columns changes it.", folded=len(rows) > 30),
    ]
