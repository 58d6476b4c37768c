"""The section that compares the rules: each in words, and its metrics."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Explorer, Section, Table
from gadus.reports.common.rule_figures import advised_figure, comparison_figures
from gadus.reports.common.rules import is_share, metric_words
from gadus.reports.numbers import capital, number, percent, with_error
from gadus.reports.style import with_unit

STATISTICS = {
    "mean": "Mean",
    "error": "Monte Carlo error",
    "sd": "Sd",
    "low": "5th percentile",
    "tail": "Mean of lowest 5%",
}


def _row_of_advice(evaluation: xr.DataTree, rules: "pd.Series[str]") -> int:
    return int((rules == evaluation.attrs["advice_variant"]).to_numpy().argmax())


def words_table(evaluation: xr.DataTree, rules: Mapping[str, str]) -> Table:
    advised = evaluation.attrs["advice_rule"]
    frame = pd.DataFrame(list(rules.items()), columns=["Rule", "In words"])
    shown = frame.assign(Rule=[name + " (advised)" * (name == advised) for name in rules])
    caption = "The harvest control rules. Each sets the TAC from that year's estimates."
    return Table("rules-in-words", frame, caption, shown=shown, advised=list(rules).index(advised))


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
        "pv_profit": with_unit("Present profit", evaluation.attrs["money_unit"]),
        "pv_surplus": "With consumers' surplus",
    }
    pairs = {"Prob3": (summary.prob3, summary.prob3_error, True)}
    for name in (name for name in metrics if name in summary.metric):
        at = summary.sel(metric=name, drop=True)
        pairs[metrics[name]] = at["mean"], at["error"], is_share(name)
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
    shares = [
        name
        for title, (*_, share) in pairs.items()
        if share
        for name in (title, f"{title}, Monte Carlo error")
    ]
    caption = (
        "Means over the draws and the horizon, ± their Monte Carlo error. Every rule meets the same "
        "draws and noise. Prob3 is the chance of a stock below Blim in the worst year."
    )
    if "Scenario" not in shown:
        return [
            Table(
                "rules", frame, caption, shares, shown=shown, advised=_row_of_advice(evaluation, keys["Rule"])
            )
        ]
    base = shown["Scenario"] == summary["scenario"].values[0]
    first = shown[base].drop(columns="Scenario")
    return [
        Table(
            "rules",
            frame[base],
            caption,
            shares,
            shown=first,
            advised=_row_of_advice(evaluation, first["Rule"]),
        ),
        Table(
            "scenarios",
            frame,
            "The same in each other scenario",
            shares,
            shown=shown[~base],
            folded=True,
            by="Scenario",
        ),
    ]


def _statistic(metric: str, statistic: str, value: float, largest: float) -> str:
    """A metric is a share, a year, an amount, or whether something happened. `largest` is of its means."""
    if not np.isfinite(value):
        return "–"
    if is_share(metric):
        return percent(value) if metric.endswith("_share") or statistic in ("mean", "error") else "–"
    if metric.endswith("_year") and statistic in ("mean", "low", "tail"):
        return f"{value:.0f}"
    if abs(value) < 1e-6 * largest:
        return "0"
    return number(value, 2 if statistic == "error" else 3)


def metrics_table(evaluation: xr.DataTree) -> Table:
    summary, words = evaluation["summary"].to_dataset(), metric_words(evaluation)
    order = [dim for dim in ("scenario", "variant", "metric") if dim in summary["mean"].dims]
    columns = {title: summary[name].transpose(*order).to_series() for name, title in STATISTICS.items()}
    frame = pd.DataFrame(columns).reset_index()
    frame = frame.rename(columns={"scenario": "Scenario", "variant": "Rule", "metric": "Metric"})
    largest = frame["Mean"].abs().groupby(frame["Metric"]).transform("max")
    shown = frame.assign(
        **{
            title: list(map(_statistic, frame["Metric"], [name] * len(frame), frame[title], largest))
            for name, title in STATISTICS.items()
        }
    )
    frame["Metric"] = shown["Metric"] = frame["Metric"].map(words)
    caption = "Every metric of every rule, with its spread and its lower tail"
    advised = _row_of_advice(evaluation, frame["Rule"])
    return Table("metrics", frame, caption, folded=True, shown=shown, by="Rule", advised=advised)


def rivals_table(evaluation: xr.DataTree) -> list[Table]:
    if "rivals" not in evaluation.children:
        return []
    rivals = evaluation.children["rivals"].to_dataset(inherit=False)
    titles = {"income": "Steady income", "gain": "Against the advice", "gain_error": "Monte Carlo error"}
    titles |= {"prob3": "Prob3", "rival_tac": "First TAC", "rival_most": "Constant catch", "rival_f": "F"}
    titles |= {"rival_closure": "Closed below", "rival_full": "Full F from"}
    frame = pd.DataFrame({"Rule": [capital(name) for name in rivals["rival"].values]})
    for name, title in titles.items():
        unit = rivals[name].attrs["units"] if name in ("income", "rival_tac") else ""
        frame[with_unit(title, unit)] = rivals[name].values
    caption = (
        "The advice beside the best simple rules within the same limits on overfishing, risk and rises, on "
        f"fresh noise. Over a closed fishery, the advice gains {rivals.attrs['ratio']:.1%} of what the best "
        f"of them, the {rivals.attrs['best']}, gains."
    )
    return [Table("simple-rules", frame, caption, ["Prob3"], advised=0)]


def rules_section(evaluation: xr.DataTree, rules: Mapping[str, str], stock: str) -> Section:
    blocks: list[Block] = [
        words_table(evaluation, rules),
        *rules_tables(evaluation),
        *rivals_table(evaluation),
        advised_figure(evaluation, stock),
        *comparison_figures(evaluation),
        Explorer("rule"),
        metrics_table(evaluation),
    ]
    return Section("Harvest control rules compared", blocks)
