"""Management procedures across operating models: their trade-offs, the pooled results, and surveys' worth."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.common.rule_figures import risk_axis
from gadus.reports.common.rules import built_in_name, is_share
from gadus.reports.numbers import percent, with_error
from gadus.reports.style import COLOURS, INK, MARKERS, legend, short, with_unit

MOST_RULES, MOST_SCENARIOS = 14, 7
"""In the figure. The tables have all."""


def _titles(evaluation: xr.DataTree) -> dict[str, str]:
    unit = evaluation.attrs["unit"]
    return {
        "prob3": "Risk (Prob3)",
        "mean_catch": with_unit("Mean catch", unit),
        "catch_change": with_unit("Yearly change in catch", unit),
        "green_share": "Years in the Kobe green",
    }


def _statistic(summary: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A mean and its Monte Carlo error."""
    if name == "prob3":
        return summary["prob3"], summary["prob3_error"]
    at = summary.sel(metric=name, drop=True)
    return at["mean"], at["error"]


def _table(name: str, summary: xr.Dataset, titles: dict[str, str], keys: pd.DataFrame, caption: str) -> Table:
    frame, shown = keys.copy(), keys.copy()
    for metric, title in titles.items():
        means, errors = (values.values.ravel() for values in _statistic(summary, metric))
        frame[title], frame[f"{title}, Monte Carlo error"] = means, errors
        shown[title] = [with_error(*pair, share=is_share(metric)) for pair in zip(means, errors, strict=True)]
    return Table(name, frame, caption, shown=shown)


def _advice_table(evaluation: xr.DataTree) -> Table:
    facts, summary = evaluation.attrs, evaluation["summary"].to_dataset()
    refitting, others = (json.loads(facts.get(key, "[]")) for key in ("refitting", "other_models"))
    names = summary["scenario"].values
    keys = {
        "Scenario": names,
        "Operating model": ["Another" if name in others else "This study's" for name in names],
        "Assessment": ["Refitted" if name in refitting else "Shortcut" for name in names],
    }
    if "risk_from" in summary and np.ptp(summary["risk_from"].values):
        keys["Risk judged from"] = summary["risk_from"].values.astype(str)
    titles = _titles(evaluation) | ({"overfishing_share": "Years of overfishing"} if refitting else {})
    caption = (
        f"The advised rule, '{facts['advice_rule']}', in each scenario, ± the Monte Carlo error. Each "
        "operating model is judged by its own Blim, Bmsy and Fmsy."
    )
    advised = summary.sel(variant=facts["advice_variant"])
    return _table("advice-by-scenario", advised, titles, pd.DataFrame(keys), caption)


def _pooled_table(evaluation: xr.DataTree) -> Table:
    pooled = evaluation["pooled"].to_dataset()
    weights = ", ".join(f"{name} {percent(w)}" for name, w in pooled["model_weight"].to_series().items())
    keys = pd.DataFrame({"Rule": pooled["variant"].values})
    caption = f"The operating models pooled: {weights}. Risk is judged from {pooled.attrs['risk_from']} on."
    return _table("pooled", pooled, _titles(evaluation), keys, caption)


def _survey_table(evaluation: xr.DataTree) -> Table:
    value = evaluation["survey_value"].to_dataset().rename(change="mean", change_error="error")
    titles = _titles(evaluation) | {
        "below_share": "Years below Blim",
        "steady_income": with_unit("Yearly worth", value["income_unit"].attrs["units"]),
    }
    titles = {name: title for name, title in titles.items() if name in value["metric"]}
    moved = (value["mean"].fillna(0) != 0).any(["survey_scenario", "metric"])
    value = value.isel(variant=(moved | (value["variant"] == evaluation.attrs["advice_variant"])).values)
    keys = pd.MultiIndex.from_product([value["survey_scenario"].values, value["variant"].values])
    caption = (
        "What a change in the surveys is worth: the change in each mean, in the same draws and noise. The "
        "yearly worth is the certain income that is as good as the change in the objective. Rules that no "
        "survey moves are left out."
    )
    return _table(
        "survey-value", value, titles, keys.to_frame(index=False, name=["Scenario", "Rule"]), caption
    )


def trade_offs(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    summary = evaluation["summary"].to_dataset()
    fishing = summary["variant"].values != built_in_name(evaluation, "closed")
    summary = summary.isel(variant=np.flatnonzero(fishing)[:MOST_RULES])
    parts = {name: summary.sel(scenario=name) for name in summary["scenario"].values[:MOST_SCENARIOS]}
    looks = [(COLOURS[i % len(COLOURS)], MARKERS[i]) for i in range(len(parts))]
    named = [(short(name), part, *look) for (name, part), look in zip(parts.items(), looks, strict=True)]
    if "pooled" in evaluation.children:
        named.append(("Pooled", evaluation["pooled"].to_dataset().sel(variant=summary["variant"]), INK, "|"))
    rows = np.arange(summary.sizes["variant"])
    for ax, (metric, title) in zip(axes, _titles(evaluation).items(), strict=True):
        for label, part, colour, marker in named:
            size = 14 if marker == "|" else 6
            ax.plot(_statistic(part, metric)[0], rows, marker, color=colour, markersize=size, label=label)
        ax.set(xlabel=title, ylim=(len(rows) - 0.5, -0.5))
        ax.set_yticks(rows, [short(name) for name in summary["variant"].values])
    axes[0].axvline(evaluation.attrs["risk_limit"], color=INK, linestyle=":", linewidth=1)
    risk_axis(axes[0], "x")
    axes[-1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax in axes[:2]:
        legend(ax)


def _about_refits(evaluation: xr.DataTree) -> str:
    facts = evaluation.attrs
    uses = (
        "The risk of the advice and the rules compared use"
        if facts["advice_refits"]
        else "Some scenarios use"
    )
    return (
        f"{uses} refits: each simulated year adds a catch and surveys to the real data, and the assessment "
        "is updated. The shortcut puts an assumed error on the true stock in its place. The first TAC is the "
        "same under both. The catch options, the regret, the replay and the sources of variance use the "
        "shortcut."
    )


def procedures_section(evaluation: xr.DataTree) -> Section:
    blocks: list[Block] = [_about_refits(evaluation)] if "refitting" in evaluation.attrs else []
    summary, groups = evaluation["summary"], evaluation.children
    if "scenario" in summary["prob3"].dims and (blocks or {"pooled", "survey_value"} & {*groups}):
        caption = "Risk, catch, stability and status of each rule that fishes, in each scenario."
        if summary.sizes["variant"] - 1 > MOST_RULES or summary.sizes["scenario"] > MOST_SCENARIOS:
            caption += f" At most {MOST_RULES} rules and {MOST_SCENARIOS} scenarios are drawn."
        alt = "Four dot plots, with a row for each rule and a mark for each scenario."
        blocks += [
            _advice_table(evaluation),
            Figure("trade-offs", partial(trade_offs, evaluation), caption, alt, panels=4),
        ]
    blocks += [_pooled_table(evaluation)] if "pooled" in groups else []
    blocks += [_survey_table(evaluation)] if "survey_value" in groups else []
    return Section("Refits and other operating models", blocks)
