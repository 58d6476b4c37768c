"""What the figures and tables of rules read from an evaluation."""

import json
from collections.abc import Mapping

import xarray as xr

from gadus.reports.numbers import capital

SHARES = (
    "prob3",
    "collapse",
    "collapsed_at_end",
    "recovery",
    "goal",
    "below_ever",
)
"""The metrics that are chances, beside those whose names end in `_share`."""


def is_share(metric: str) -> bool:
    return metric in SHARES or metric.endswith("_share")


def base_summary(evaluation: xr.DataTree) -> xr.Dataset:
    summary = evaluation["summary"].to_dataset()
    return summary.isel(scenario=0, drop=True) if "scenario" in summary.prob3.dims else summary


def stock_label(evaluation: xr.DataTree) -> str:
    """The stock that Blim refers to, which in an age-structured model is the spawning stock."""
    label = evaluation.attrs.get("stock_label", evaluation["fans"]["biomass"].attrs["long_name"])
    return capital(label.removeprefix("Predator "))


def built_in_name(evaluation: xr.DataTree, usual: str) -> str:
    """The name of a built-in rule in these results. It differs if the study's rules took the usual one."""
    return json.loads(evaluation.attrs["built_in"]).get(usual, usual)


def standard_rules(evaluation: xr.DataTree, words: Mapping[str, str]) -> dict[str, str]:
    """`words`, by each built-in rule's name in these results. An evaluation may have no pure optimum."""
    known = [usual for usual in words if usual != "optimum" or "optimum_tac" in evaluation.attrs]
    return {built_in_name(evaluation, usual): words[usual] for usual in known}


def metric_words(evaluation: xr.DataTree) -> dict[str, str]:
    summary = evaluation["summary"].to_dataset()
    labels = summary["label"].values.reshape(-1, summary.sizes["metric"])[0]
    return dict(zip(summary["metric"].values.tolist(), labels.tolist(), strict=True))
