"""Rules side by side, for any operating model: fan charts, metrics, trade-offs and sources of variance."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Explorer, Figure, Section, Table
from gadus.reports.numbers import number, with_error
from gadus.reports.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    fan,
    legend,
    panels,
    short,
    styled,
    with_unit,
    year_axis,
)

MARKERS = "osD^vP*X"
SHARES = ("collapse", "recovery", "green_share", "below_share", "below_ever")


def base_summary(evaluation: xr.DataTree) -> xr.Dataset:
    summary = evaluation["summary"].to_dataset()
    return summary.isel(scenario=0, drop=True) if "scenario" in summary.prob3.dims else summary


def stock_label(evaluation: xr.DataTree) -> str:
    """The stock that Blim refers to, which in an age-structured model is the spawning stock."""
    return evaluation.attrs.get("stock_label", evaluation["fans"]["biomass"].attrs["long_name"])


def built_in_name(evaluation: xr.DataTree, usual: str) -> str:
    """The name of a built-in rule in these results. It differs if the study's rules took the usual one."""
    return json.loads(evaluation.attrs.get("built_in", "{}")).get(usual, usual)


def _looks(evaluation: xr.DataTree) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each rule, the same in every figure. The advised rule is blue."""
    names = sorted(
        dict.fromkeys(base_summary(evaluation)["name"].values),
        key=lambda n: n != evaluation.attrs["advice_rule"],
    )
    return {
        name: (COLOURS[i % len(COLOURS)], MARKERS[(i + i // 8) % len(MARKERS)])
        for i, name in enumerate(names)
    }


def _reference_lines(evaluation: xr.DataTree, ax: Axes) -> None:
    ax.axhline(evaluation["fans"].attrs["bmsy"], color=GREEN, linestyle="--", linewidth=1, label="Bmsy")
    ax.axhline(evaluation["fans"].attrs["blim"], color=RED, linestyle=":", linewidth=1.3, label="Blim")


@styled
def advised_fans(evaluation: xr.DataTree, axes: list[Axes] | None = None) -> list[Axes]:
    axes, fans = axes or panels(2), evaluation["fans"].to_dataset()
    advised = fans.sel(variant=evaluation.attrs["advice_variant"])
    for ax, name, label in zip(axes, ("biomass", "catch"), (stock_label(evaluation), "Catch"), strict=True):
        fan(ax, fans.year, advised[name], label=short(evaluation.attrs["advice_rule"]))
        ax.set_ylabel(with_unit(label, evaluation.attrs["unit"]))
        year_axis(ax)
    _reference_lines(evaluation, axes[0])
    axes[1].axhline(
        evaluation.attrs["last_catch"], color=GREY, linestyle="--", linewidth=1, label="Last catch"
    )
    for ax in axes:
        ax.set_ylim(0, 1.06 * ax.dataLim.y1 or None)
        legend(ax)
    return axes


@styled
def paths_by_rule(evaluation: xr.DataTree, axes: list[Axes] | None = None) -> list[Axes]:
    axes, fans, looks = axes or panels(2), evaluation["fans"].to_dataset(), _looks(evaluation)
    names = base_summary(evaluation)["name"].sel(variant=fans.variant).values
    firsts = dict(zip(names[::-1], fans.variant.values[::-1], strict=True))
    for name in [name for name in looks if name in firsts][:12]:
        at, (colour, marker) = fans.sel(variant=firsts[name]), looks[name]
        look: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markevery": 0.2,
            "label": short(firsts[name]),
        }
        axes[0].plot(at.year, at.catch.sel(quantile=0.5), **look)
        axes[1].plot(at.year, at.p_below, **look)
    axes[0].set_ylabel(with_unit("Median catch", evaluation.attrs["unit"]))
    axes[1].set_ylabel("P(stock below Blim)")
    axes[1].axhline(evaluation.attrs["risk_limit"], color=INK, linestyle=":", linewidth=1)
    risk_axis(axes[1], "y")
    for ax in axes:
        year_axis(ax)
        legend(ax)
    return axes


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


@styled
def frontier(evaluation: xr.DataTree, axes: list[Axes] | None = None) -> list[Axes]:
    axes, summary, unit = axes or panels(2), base_summary(evaluation), evaluation.attrs["unit"]
    catch, best = summary["mean"].sel(metric="mean_catch").values, on_frontier(summary)
    for ax, x in zip(
        axes, (summary.prob3.values, summary["mean"].sel(metric="catch_change").values), strict=True
    ):
        for i, (name, (colour, marker)) in enumerate(_looks(evaluation).items()):
            own = summary["name"].values == name
            faces = [colour if on else "white" for on in best[own]]
            ax.scatter(x[own], catch[own], 45, faces, marker=marker, edgecolors=colour, zorder=3 + (i == 0))
            ax.plot([], [], marker, color=colour, label=short(name) if i < 12 else None)
        ax.set_ylabel(with_unit("Mean yearly catch", unit))
        legend(ax)
    axes[0].axvline(evaluation.attrs["risk_limit"], color=INK, linestyle=":", linewidth=1)
    axes[0].set_xlabel("Risk (Prob3)")
    risk_axis(axes[0], "x")
    axes[1].set_xlabel(with_unit("Mean yearly change in catch", unit))
    return axes


@styled
def variance_split(evaluation: xr.DataTree, ax: Axes | None = None) -> Axes:
    ax = ax or panels()[0]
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
    left = np.zeros(share.sizes["metric"])
    sources = {
        "parameters": ("Parameters", BLUE),
        "process": ("Process noise", SKY),
        "assessment": ("Assessment", ORANGE),
    }
    for source, (label, colour) in sources.items():
        ax.barh(
            [labels[m] for m in share.metric.values],
            share.sel(source=source),
            left=left,
            color=colour,
            label=label,
        )
        left = left + share.sel(source=source).values
    ax.invert_yaxis()
    ax.set(xlim=(0, 1), xlabel="Share of the variance")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)
    return ax


def rules_tables(evaluation: xr.DataTree) -> list[Table]:
    """The main metrics of every rule, in every scenario."""
    summary, unit = evaluation["summary"].to_dataset(), evaluation.attrs["unit"]
    metrics = {
        "first_tac": with_unit("First TAC", unit),
        "mean_catch": with_unit("Mean catch", unit),
        "catch_change": with_unit("Yearly change", unit),
        "years_closed": "Years closed",
        "collapse": "Collapse",
        "recovery": "Reaches Bmsy",
        "pv_profit": with_unit("Present profit", evaluation.attrs.get("money_unit", "")),
    }
    pairs = {"Prob3": (summary.prob3, summary.prob3_error, True)}
    for name in (name for name in metrics if name in summary.metric):
        at = summary.sel(metric=name, drop=True)
        pairs[metrics[name]] = at["mean"], at["error"], name in SHARES
    keys = (
        summary.prob3.to_series()
        .index.to_frame(index=False)
        .rename(columns={"variant": "Rule", "scenario": "Scenario"})
    )
    frame, shown = keys.copy(), keys.copy()
    for title, (mean, error, share) in pairs.items():
        means, errors = (values.transpose(*summary.prob3.dims).values.ravel() for values in (mean, error))
        frame[title], frame[f"{title}, Monte Carlo error"] = means, errors
        shown[title] = [with_error(*pair, share=share) for pair in zip(means, errors, strict=True)]
    caption = (
        "Means over the draws and the horizon, ± their Monte Carlo error. Every rule meets the same "
        "draws and noise."
    )
    if "Scenario" not in shown:
        return [Table("rules", frame, caption, shown=shown.head(60))]
    base = shown["Scenario"] == summary["scenario"].values[0]
    return [
        Table("rules", frame[base], caption, shown=shown[base].drop(columns="Scenario").head(60)),
        Table("scenarios", frame, "The same in every scenario", shown=shown.head(200), folded=True),
    ]


def metrics_table(evaluation: xr.DataTree) -> Table:
    summary = evaluation["summary"].to_dataset()
    titles = {
        "mean": "Mean",
        "error": "Monte Carlo error",
        "sd": "Sd",
        "low": "5th percentile",
        "tail": "Mean of lowest 5%",
    }
    order = [dim for dim in ("scenario", "variant", "metric") if dim in summary["mean"].dims]
    stats = summary[list(titles)].assign_coords(
        metric=summary["label"].values.reshape(-1, summary.sizes["metric"])[0]
    )
    frame = pd.DataFrame(
        {title: stats[name].transpose(*order).to_series() for name, title in titles.items()}
    ).reset_index()
    frame = frame.rename(columns={"scenario": "Scenario", "variant": "Rule", "metric": "Metric"})
    shown = frame.copy()
    # `metric` is the last of the dimensions, so its labels repeat down the table.
    dates = np.resize([name.endswith("_year") for name in summary["metric"].values], len(shown))
    for title in ("Mean", "5th percentile", "Mean of lowest 5%"):
        shown[title] = pd.Series(
            [round(v) if date and np.isfinite(v) else v for v, date in zip(shown[title], dates, strict=True)],
            dtype=object,
        )
    return Table(
        "metrics",
        frame,
        "Every metric, with its spread and its lower tail",
        folded=True,
        shown=shown.head(200),
    )


def rules_section(evaluation: xr.DataTree) -> Section:
    facts = evaluation.attrs
    blocks: list[Block] = [
        Figure(
            "advised-rule",
            partial(advised_fans, evaluation),
            "Stock and catch if the advised rule is followed each year, with errors in the estimate "
            "of the stock.",
            "Fan charts of future stock and catch under the advised rule.",
            panels=2,
        ),
        Explorer("rule"),
        Figure(
            "rules-over-time",
            partial(paths_by_rule, evaluation),
            "Median catch and yearly risk under each rule. The dotted line is the risk limit, judged "
            f"from {facts['risk_from']} on. "
            "Of a rule with a list of values, the first is shown.",
            "Lines of median catch and of risk by year, one for each rule.",
            panels=2,
        ),
        Figure(
            "frontier",
            partial(frontier, evaluation),
            "Yield against risk and against swings in catch: up and to the left is better. Filled "
            "marks are the "
            "frontier. For each hollow mark, some other rule is as good on all three counts.",
            "Scatter plots of each rule's mean catch against its risk and its yearly change in catch.",
            panels=2,
        ),
        *rules_tables(evaluation),
    ]
    for rule, values in json.loads(facts.get("tuned", "{}")).items():
        found = ", ".join(f"{name} = {number(value)}" for name, value in values.items())
        blocks.append(f"The rule '{rule}' was tuned, under other noise than this, to {found}.")
    return Section("Rules compared", [*blocks, metrics_table(evaluation)])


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
        ),
        Figure(
            "variance",
            partial(variance_split, evaluation),
            caption,
            "Stacked bars of three sources of variance for each metric.",
        ),
    ]
