"""Figures that span several runs: a comparison, or a batch of stocks."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES
from gadus.reports.blocks import Stages
from gadus.reports.common.status import kobe_quarters, status_history
from gadus.reports.style import BLUE, COLOURS, GREY, INK, legend, short, year_axis


def histories(runs: Mapping[str, Stages], axes: list[Axes]) -> None:
    for i, (name, stages) in enumerate(runs.items()):
        colour, label = (
            COLOURS[i % len(COLOURS)],
            short(name) + ("" if stages["fit"].attrs["converged"] else " (not converged)"),
        )
        for ax, ratio in zip(axes, status_history(stages), strict=True):
            low, median, high = ratio.quantile([0.05, 0.5, 0.95], SAMPLES)
            ax.fill_between(ratio.year, low, high, color=colour, alpha=0.12, linewidth=0)
            ax.plot(ratio.year, median, color=colour, linestyle=("-", "--", "-.", ":")[i % 4], label=label)
    for ax, label in zip(axes, ("Stock (B/Bmsy)", "Fishing (F/Fmsy)"), strict=True):
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set(ylabel=label, ylim=0)
        year_axis(ax)
        legend(ax, columns=2)


def stocks_kobe(cube: xr.Dataset, ax: Axes) -> None:
    edge = 4.0
    kobe_quarters(ax, edge, edge)
    cube = cube.isel(stock=cube.verdict.values != "reject")
    x, y = (
        np.minimum(cube[name].sel(statistic="median").values, edge) for name in ("b_over_bmsy", "f_over_fmsy")
    )
    good = cube.converged.values
    ax.scatter(
        x[good],
        y[good],
        s=16,
        color=BLUE,
        edgecolors="white",
        linewidths=0.4,
        clip_on=False,
        label="Converged",
    )
    if (~good & ~cube.failed.values).any():
        ax.scatter(x[~good], y[~good], s=22, color=INK, marker="x", clip_on=False, label="Not converged")
    legend(ax)
