"""Past management against the optimal rule, and replays of history."""

from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.rules import built_in_name
from gadus.reports.common.status import History
from gadus.reports.intervals import interval_frames, levels
from gadus.reports.numbers import percent, with_interval
from gadus.reports.style import (
    GREEN,
    INK,
    ORANGE,
    band,
    fan,
    legend,
    short,
    with_unit,
    year_axis,
)


def against_optimum(policy: xr.DataTree, catch: xr.DataArray, axes: list[Axes]) -> None:
    past = policy["past"].to_dataset()
    years = past[past["optimal_harvest"].dims[-1]]
    band(axes[0], years, past["optimal_harvest"], label="Optimal at that year's stock")
    axes[0].plot(catch.year, catch, ".-", color=INK, linewidth=1, label="Catch")
    axes[0].set_ylabel(with_unit("Harvest", policy.attrs["unit"]))
    band(axes[1], years, past["stock_over_target"], label="Stock")
    axes[1].axhline(1, color=GREEN, linestyle="--", linewidth=1, label="Target")
    axes[1].set_ylabel("Stock over its target")
    for ax in axes:
        ax.set_ylim(bottom=0)
        year_axis(ax)
        legend(ax)


def _benchmarks(replay: xr.Dataset) -> tuple[str, str]:
    """The labels of the actual history and of the rule with perfect information."""
    return replay.attrs["actual"], replay.attrs["perfect"]


def replayed(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    replay = evaluation["replay"].to_dataset()
    years, advised = replay.past_year, evaluation.attrs["advice_variant"]
    shown = advised if advised in replay.variant else built_in_name(evaluation, "bayes")
    actual, perfect = _benchmarks(replay)
    income = replay.income.attrs
    labels = (
        with_unit(evaluation.attrs.get("estimate_of", "stock").capitalize(), evaluation.attrs["unit"]),
        with_unit(income["long_name"], income["units"]),
    )
    for ax, name, label in zip(axes, ("biomass", "income"), labels, strict=True):
        median = replay[name].sel(quantile=0.5)
        fan(ax, years, replay[name].sel(variant=shown), label=short(shown))
        ax.plot(years, median.sel(variant=perfect), "--", color=ORANGE, label="Perfect information")
        ax.plot(years, median.sel(variant=actual), ".-", color=INK, linewidth=1, label="Actual")
        ax.set(ylabel=label, ylim=min(0, ax.get_ylim()[0]))
        year_axis(ax)
        legend(ax)


def _scores(past: xr.Dataset) -> Table:
    rows = []
    for name in ("eta", "phi", "moratorium_due"):
        values = past[name].dropna("draw")
        if values.size:
            found = levels(values.quantile([0.05, 0.5, 0.95], method="nearest"))
            text = (
                "{median:.0f} ({low:.0f} to {high:.0f})".format(**found)
                if name == "moratorium_due"
                else with_interval(found)
            )
            rows.append((past[name].attrs["long_name"], *found.values(), values.size / past[name].size, text))
    frame = pd.DataFrame(rows, columns=["Score", "Median", "5%", "95%", "Share of draws", "Value"])
    shown = frame[["Score", "Value"]].assign(
        **{"Draws that have one": [percent(s) for s in frame["Share of draws"]]}
    )
    caption = (
        "Both scores would be 1 under optimal management. η below 1 is a stock kept too small; φ "
        "above 1 "
        "is too much taken."
    )
    return Table("past-scores", frame.drop(columns="Value"), caption, shown=shown)


def _forgone(replay: xr.Dataset) -> Table:
    rules = replay.drop_sel(variant=_benchmarks(replay)[0])
    sums = rules["forgone"], rules["forgone_discounted"]
    columns = {with_unit(one.attrs["long_name"], one.attrs["units"]): one for one in sums}
    frame, shown = interval_frames(rules["variant"], "Rule", columns)
    caption = (
        "What each rule would have earned beyond what was earned. The larger or smaller stock left at "
        "the end is not counted."
    )
    return Table("forgone", frame, caption, shown=shown)


def past_section(stages: Stages, history: History | None) -> Section:
    blocks: list[Block] = []
    if history is not None and "past" in stages["policy"].children:
        caption = (
            "What was caught beside what the optimal rule would have taken from the same stock, "
            "and that "
            "stock against its target."
        )
        draw = partial(against_optimum, stages["policy"], history[1])
        blocks += [
            Figure(
                "past", draw, caption, "Actual and optimal harvest, and stock over target, by year.", panels=2
            ),
            _scores(stages["policy"]["past"].to_dataset()),
        ]
    if "evaluation" in stages and "replay" in stages["evaluation"].children:
        caption = (
            "A replay: the rule runs forward on the stocks that it would itself have left, through "
            "the good and bad "
            "years that really came. It was made with today's knowledge, so this is hindsight."
        )
        figure = Figure(
            "replay",
            partial(replayed, stages["evaluation"]),
            caption,
            "Replayed and actual stock and income by year.",
            panels=2,
        )
        blocks += [figure, _forgone(stages["evaluation"]["replay"].to_dataset())]
    return Section("Past management", blocks)
