"""Where the spread of each metric comes from."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.common.rules import metric_words
from gadus.reports.style import BLUE, ORANGE, SKY, legend


def share_bars(shares: pd.DataFrame, colours: Sequence[str], ax: Axes, *, height: float = 0.8) -> None:
    """A stacked bar for each column. Each row is a source of variance, and has one of the colours."""
    left = np.zeros(shares.shape[1])
    for (source, row), colour in zip(shares.iterrows(), colours, strict=True):
        ax.barh(shares.columns, row, left=left, color=colour, height=height, label=str(source))
        left = left + row.to_numpy()
    ax.invert_yaxis()
    ax.set(xlim=(0, 1), xlabel="Share of the variance")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)


def variance_split(evaluation: xr.DataTree, ax: Axes) -> None:
    labels = {
        "mean_catch": "Mean catch",
        "catch_change": "Change in catch",
        "final_biomass": "Final stock",
        "green_share": "Years in the green",
        "below_share": "Years below Blim",
        "pv_profit": "Present profit",
        "objective": "Objective",
    }
    share = evaluation["variance"]["share"].sel(variant=evaluation.attrs["advice_variant"])
    share = share.sel(metric=[name for name in labels if name in share.metric]).dropna("metric")
    sources = {"parameters": "Parameters", "process": "Process noise", "assessment": "Assessment"}
    frame = share.sel(source=list(sources)).to_series().unstack("metric", sort=False)
    share_bars(frame.rename(index=sources, columns=labels), (BLUE, SKY, ORANGE), ax)


def variance_blocks(evaluation: xr.DataTree) -> list[Block]:
    share = evaluation["variance"]["share"]
    if share.sel(variant=evaluation.attrs["advice_variant"]).isnull().all():
        return ["Nothing is uncertain in this study, so every simulation is the same."]
    frame = (
        share.transpose("variant", "metric", "source").to_series().unstack(sort=False).dropna().reset_index()
    )
    frame.columns = ["Rule", "Metric", *(str(name).capitalize() for name in frame.columns[2:])]
    caption = (
        "Where the spread of results under the advised rule comes from. Research can shrink the share of the "
        "parameters, which includes today's stock. Better surveys shrink that of assessment error. "
        "Process noise stays."
    )
    return [
        Table(
            "variance",
            frame,
            "Sources of variance for each rule and metric",
            percent=list(frame.columns[2:]),
            folded=True,
            words={"Metric": metric_words(evaluation)},
            by="Rule",
            advised=int((frame["Rule"] == evaluation.attrs["advice_variant"]).argmax()),
        ),
        Figure(
            "variance",
            partial(variance_split, evaluation),
            caption,
            "Stacked bars of three sources of variance for each metric.",
        ),
    ]
