"""Panels of residuals and of peels, for any fit of a stock's biomass."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.numbers import number
from gadus.reports.style import BLUE, COLOURS, GREY, INK, RED, legend, with_unit, year_axis

RESIDUALS = (
    "Observed less fitted, in logs, with the band that should hold 90% of them. Signs should be random; "
    "a series is red when they come in too few runs (p below 0.05)."
)
PEELS = (
    "Medians refitted without the last one, two or more years. If the ends fall to one side of the "
    "full fit (black), today's estimate is likely to be revised the other way. Mohn's rho is their "
    "mean relative error, and is fine from −0.15 to 0.20."
)


def residual_panel(ax: Axes, seen: xr.Dataset, title: str, p: float) -> None:
    """`seen` has one series' `time`, `residual` and `sd`, and `p` is from its runs test."""
    colour = RED if p < 0.05 else BLUE
    ax.fill_between(
        seen["time"], -1.645 * seen["sd"], 1.645 * seen["sd"], color=GREY, alpha=0.15, linewidth=0
    )
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(seen["time"], 0, seen["residual"], color=colour, linewidth=1)
    ax.plot(seen["time"], seen["residual"], "o", color=colour)
    ax.set_title(
        title + (f" (runs test p {'<' if p < 0.001 else '='} {max(p, 0.001):.3f})" if np.isfinite(p) else "")
    )
    ax.set_ylabel("Log residual")
    year_axis(ax)


def peel_panels(axes: list[Axes], group: xr.Dataset, unit: str) -> None:
    labels = {
        "biomass": with_unit("Biomass", unit),
        "harvest_rate": "Harvest rate (per year)",
        "b_over_bmsy": "B/Bmsy",
        "f_over_fmsy": "F/Fmsy",
    }
    for ax, (name, label) in zip(axes, labels.items(), strict=False):
        for peel in group["peel"].values:
            path = group[name].sel(peel=peel).dropna("year")
            style: dict[str, Any] = {
                "color": COLOURS[(peel - 1) % 6] if peel else INK,
                "linewidth": 1.1 if peel else 2,
            }
            text = f"To {path['year'].values[-1]}" if peel < 6 else None
            ax.plot(path["year"], path, marker="o", markevery=[-1], label=text, **style)
        rho = float(group["mohn_rho"].sel(quantity=name))
        ax.set_title(
            f"Mohn's rho {number(rho, decimals=2)}" if np.isfinite(rho) else "Mohn's rho is undefined"
        )
        ax.set(ylabel=label, ylim=(0, None))
        year_axis(ax)
    legend(axes[0])
