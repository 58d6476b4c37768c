"""Rules side by side, for any operating model: fan charts, paths and trade-offs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Figure
from gadus.reports.common.rules import base_summary, built_in_name, stock_label
from gadus.reports.numbers import capital
from gadus.reports.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    MARKERS,
    RED,
    fan,
    legend,
    short,
    with_unit,
    year_axis,
)

MOST_LINES, MOST_LABELS = 6, 20


def _reference_lines(evaluation: xr.DataTree, ax: Axes) -> None:
    ax.axhline(evaluation["fans"].attrs["bmsy"], color=GREEN, linestyle="--", linewidth=1, label="Bmsy")
    ax.axhline(evaluation["fans"].attrs["blim"], color=RED, linestyle=":", linewidth=1.3, label="Blim")


def advised_fans(evaluation: xr.DataTree, axes: list[Axes], *, stock: str = "") -> None:
    fans = evaluation["fans"].to_dataset()
    advised = fans.sel(variant=evaluation.attrs["advice_variant"])
    for ax, name, label in zip(axes, ("biomass", "catch"), (stock_label(evaluation), "Catch"), strict=True):
        if stock:
            label = capital(f"{short(stock)} {label.lower()}")
        fan(ax, fans.year, advised[name], label="Under the advice")
        ax.set_ylabel(with_unit(label, evaluation.attrs["unit"]))
        year_axis(ax)
    _reference_lines(evaluation, axes[0])
    axes[1].axhline(
        evaluation.attrs["last_catch"], color=GREY, linestyle="--", linewidth=1, label="Last catch"
    )
    for ax in axes:
        ax.set_ylim(0, 1.06 * ax.dataLim.y1 or None)
        legend(ax)


def advised_figure(evaluation: xr.DataTree, stock: str = "") -> Figure:
    """`stock` names the one that is drawn, if the study has several."""
    caption = (
        "Stock and catch if the advised rule is followed each year, with errors in the estimate of the "
        "stock. Bands hold 50% and 90%."
    )
    alt = "Fan charts of future stock and catch under the advised rule."
    return Figure("advised-rule", partial(advised_fans, evaluation, stock=stock), caption, alt, panels=2)


def _main_rules(evaluation: xr.DataTree) -> list[str]:
    """The rules by name: the advised one, the usual ones to compare it with, and the rest, the last first."""
    names = base_summary(evaluation)["name"].values.tolist()
    usual = [built_in_name(evaluation, name) for name in ("ices", "status-quo", "optimum")]
    ordered = dict.fromkeys([evaluation.attrs["advice_rule"], *usual, *reversed(names)])
    return [name for name in ordered if name in names]


def _lines(evaluation: xr.DataTree) -> list[str]:
    """The first variant of as many rules as can be told apart."""
    variants = evaluation["fans"].dataset["variant"].values
    names = base_summary(evaluation)["name"].sel(variant=variants).values
    firsts = dict(zip(names[::-1], variants[::-1], strict=True))
    return [firsts[name] for name in _main_rules(evaluation) if name in firsts][:MOST_LINES]


def paths_by_rule(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    fans = evaluation["fans"].to_dataset()
    for i, (variant, colour, marker) in enumerate(zip(_lines(evaluation), COLOURS, MARKERS, strict=False)):
        at = fans.sel(variant=variant)
        look: dict[str, Any] = {"color": colour, "marker": marker, "markevery": (0.03 * i, 0.2)}
        look |= {"label": short(variant), "linewidth": 1.2 if i else 2.4, "zorder": 2 if i else 3}
        axes[0].plot(at.year, at.catch.sel(quantile=0.5), **look)
        axes[1].plot(at.year, at.p_below, **look)
    axes[0].set_ylabel(with_unit("Median catch", evaluation.attrs["unit"]))
    axes[1].set_ylabel("P(stock below Blim)")
    axes[1].axhline(evaluation.attrs["risk_limit"], color=INK, linestyle=":", linewidth=1)
    risk_axis(axes[1], "y")
    for ax in axes:
        year_axis(ax)
        legend(ax)


def risk_axis(ax: Axes, which: str) -> None:
    """A square-root scale, on which 5% and 100% can both be read."""
    getattr(ax, f"set_{which}scale")(
        "function", functions=(lambda p: np.sign(p) * np.abs(p) ** 0.5, lambda s: s * np.abs(s))
    )
    ax.set(**{f"{which}lim": (-0.001, 1.05), f"{which}ticks": [0, 0.01, 0.05, 0.2, 0.5, 1]})
    getattr(ax, f"{which}axis").set_major_formatter(PercentFormatter(1, decimals=0))


def on_frontier(summary: xr.Dataset) -> np.ndarray:
    """Whether no other rule is at least as good in yield, risk and stability, and better in one."""
    means = summary["mean"]
    costs = np.column_stack(
        [-means.sel(metric="mean_catch"), summary.prob3, means.sel(metric="catch_change")]
    )
    return np.array([not ((costs <= row).all(axis=1) & (costs < row).any(axis=1)).any() for row in costs])


def _label_points(ax: Axes, points: Mapping[str, tuple[float, float]], advised: str) -> None:
    """Names in a column to the right of the axes, evenly spaced, each with a line to its point."""
    for row, (name, point) in enumerate(sorted(points.items(), key=lambda item: item[1][1])):
        ax.annotate(
            short(name, 20),
            point,
            (1.03, (row + 0.5) / len(points)),
            textcoords="axes fraction",
            va="center",
            size=8,
            weight="bold" if name == advised else "normal",
            color=BLUE if name == advised else INK,
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.4, "relpos": (0, 0.5), "shrinkB": 3},
        )


def frontier(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    summary, unit = base_summary(evaluation), evaluation.attrs["unit"]
    catch, best = summary["mean"].sel(metric="mean_catch").values, on_frontier(summary)
    advised, closed = evaluation.attrs["advice_rule"], built_in_name(evaluation, "closed")
    names = [name for name in _main_rules(evaluation) if name != closed or name == advised]
    for ax, x in zip(
        axes, (summary.prob3.values, summary["mean"].sel(metric="catch_change").values), strict=True
    ):
        points: dict[str, tuple[float, float]] = {}
        for name in names:
            own = np.flatnonzero((summary["name"].values == name) & np.isfinite(x + catch))
            colour, size = (BLUE, 60) if name == advised else (INK, 22)
            faces = [colour if on else "white" for on in best[own]]
            ax.plot(x[own], catch[own], color=colour, linewidth=0.8)
            ax.scatter(
                x[own],
                catch[own],
                size,
                faces,
                edgecolors=colour,
                zorder=4 + (name == advised),
                clip_on=False,
            )
            if own.size and len(points) < MOST_LABELS:
                points[name] = x[own[-1]], catch[own[-1]]
        _label_points(ax, points, advised)
        ax.set_ylabel(with_unit("Mean yearly catch", unit))
    axes[0].axvline(evaluation.attrs["risk_limit"], color=RED, linestyle=":", linewidth=1.3)
    axes[0].set_xlabel("Risk of a stock below Blim (Prob3)")
    risk_axis(axes[0], "x")
    axes[1].set_xlabel(with_unit("Mean yearly change in catch", unit))
    axes[1].locator_params(axis="x", nbins=4)


def comparison_figures(evaluation: xr.DataTree) -> list[Figure]:
    count, drawn = len(_main_rules(evaluation)), len(_lines(evaluation))
    paths = (
        f"Median catch and yearly risk under {drawn} of the {count} rules, the advised one in blue. The "
        f"dotted line is the risk limit, judged from {evaluation.attrs['risk_from']} on."
    )
    trade_off = (
        "Catch against risk and against swings in catch: up and to the left is better. For each hollow mark, "
        "some other rule is as good on all three counts. A line joins the values of one rule. A closed "
        "fishery is not drawn."
    ) + f" The first {MOST_LABELS} rules are named." * (count - 1 > MOST_LABELS)
    return [
        Figure(
            "rules-over-time",
            partial(paths_by_rule, evaluation),
            paths,
            "Lines of median catch and of risk by year, one for each rule.",
            panels=2,
        ),
        Figure(
            "frontier",
            partial(frontier, evaluation),
            trade_off,
            "Scatter plots of each rule's mean catch against its risk and its yearly change in catch.",
            panels=2,
        ),
    ]
