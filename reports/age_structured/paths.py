"""Futures of a stock by age: optimal paths, and the simulated paths of all its species."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.rules import base_summary
from gadus.reports.numbers import number
from gadus.reports.style import (
    COLOURS,
    GREY,
    MARKERS,
    as_list,
    fan,
    legend,
    short,
    with_unit,
    year_axis,
)

PATHS = {"catch": "Catch", "ssb": "Spawning stock"}
SAMPLE_PATHS = "Bands hold 50% and 90%. Grey lines are single simulations, which swing more than the median."


def optimal_paths(policy: xr.DataTree, axes: list[Axes]) -> None:
    """Each objective's path at the medians, and the spread over draws of the main one."""
    central, spread = policy["central"].to_dataset(), policy["summary"].to_dataset()
    objectives, unit = central.objective.values.tolist(), policy.attrs.get("unit", "")
    main = "profit" if "profit" in objectives else objectives[0]
    for k, (name, label) in enumerate(PATHS.items()):
        for objective, colour, marker in zip(objectives, COLOURS, MARKERS, strict=False):
            look = {"color": colour, "marker": marker, "markevery": 0.17, "label": objective}
            axes[k].plot(central.year, central[name].sel(objective=objective), **look)
        colour = COLOURS[objectives.index(main)]
        fan(
            axes[2 + k],
            spread.year,
            spread[name].sel(objective=main),
            colour=colour,
            label=f"{main}, over the draws",
        )
        for ax in (axes[k], axes[2 + k]):
            ax.set(ylabel=with_unit(label, unit), ylim=(0, 1.06 * ax.dataLim.y1))
            year_axis(ax)
            legend(ax)


def paths_table(policy: xr.DataTree) -> Table:
    central, unit = policy["central"].to_dataset(), policy.attrs.get("unit", "")
    last = central.isel(year=-1)
    columns = {
        "Objective": central.objective,
        "Years closed": (central.catch <= 1e-6 * central.catch.max()).sum("year"),
        "Long-run F": last.fishing,
        with_unit("Long-run catch", unit): last.catch,
        with_unit("Long-run spawning stock", unit): last.ssb,
    }
    if "pv_profit" in central:
        columns[with_unit("Present profit", central.pv_profit.attrs["units"])] = central.pv_profit
    columns["Converged"] = ["yes" if done else "no" for done in central.converged.values]
    return Table("optimal-paths", pd.DataFrame(columns), "The optimal paths at the median parameters.")


def paths_section(stages: Stages) -> Section:
    policy = stages["policy"]
    caption = (
        "The best yearly fishing if the model were known and had no noise. It is for comparison, and is not "
        "advice. Where a path has a σ, a higher one gives more weight to years of low income. The first two "
        "panels are at the median parameters, and the last two show each draw's own best path."
    )
    alt = "Optimal catch and spawning stock by year, under each objective."
    blocks: list[Block] = [
        Figure("optimal-paths", partial(optimal_paths, policy), caption, alt, 4),
        paths_table(policy),
    ]
    if "evaluation" in stages and (earned := stages["evaluation"].attrs.get("pv_profit_without_noise")):
        best = float(policy["central"]["pv_profit"].sel(objective="profit"))
        blocks.append(
            f"At the median parameters and without noise, the present value of profit is {number(best)} on "
            f"the optimal path and {number(earned)} under the advised rule. So the rule costs "
            f"{number(best - earned)}. Means over simulations with noise cannot be compared with these."
        )
    return Section("Optimal paths", blocks)


def future_labels(evaluation: xr.DataTree, species: Mapping[str, str]) -> dict[str, str]:
    """The label of each path that was simulated, by its name."""
    unit, fans = evaluation.attrs.get("unit", ""), evaluation["fans"]
    labels = {f"{part}_catch": with_unit(f"Catch of {short(name)}", unit) for part, name in species.items()}
    labels |= {
        "fishing": "Fishing mortality (1/year)",
        "profit": with_unit("Profit", fans["profit"].attrs["units"] if "profit" in fans else ""),
    }
    labels["fishable"] = with_unit("Fishable stock", unit)
    return {name: label for name, label in labels.items() if name in fans}


def future_fans(evaluation: xr.DataTree, labels: Mapping[str, str], axes: Any) -> None:
    fans, axes = evaluation["fans"].to_dataset(), as_list(axes)
    advised = fans.sel(variant=evaluation.attrs["advice_variant"])
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        ax.plot(fans.year, evaluation["samples"][name].T, color=GREY, linewidth=0.6)
        fan(ax, fans.year, advised[name])
        ax.set(ylabel=label, ylim=(min(0.0, 1.06 * ax.dataLim.y0), max(1.06 * ax.dataLim.y1, 1e-9)))
        year_axis(ax)


def future_section(evaluation: xr.DataTree, species: Mapping[str, str]) -> Section:
    caption = f"The future under the advised rule. {SAMPLE_PATHS}"
    # The figure of the advised rule has the stock and its catch, and the advice sheet the other species.
    labels = future_labels(evaluation, {})
    labels = {name: labels[name] for name in ("fishing", "profit" if "profit" in labels else "fishable")}
    alt = "Fan charts of future fishing and its results, with sample paths."
    figure = Figure("futures", partial(future_fans, evaluation, labels), caption, alt, len(labels))
    summary, unit = base_summary(evaluation), evaluation.attrs.get("unit", "")
    titles = {"biomass": "Spawning stock", "catch": "Catch", "change": "Yearly change"}
    titles |= {f"{part}_catch": f"Catch of {name}" for part, name in species.items()}
    frame = pd.DataFrame(
        {"Rule": summary.variant}
        | {
            with_unit(title, unit): summary["mean"].sel(metric=f"long_run_{name}")
            for name, title in titles.items()
        }
    )
    table = Table("long-run", frame, "Means over the last years of the horizon.")
    return Section("Simulated futures", [figure, table])
