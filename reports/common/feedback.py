"""The optimal feedback rule, and the rule behind the advice."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.status import History, trail
from gadus.reports.intervals import interval_frames
from gadus.reports.numbers import amount, number, rate
from gadus.reports.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    fan,
    legend,
    stock_axis,
    with_unit,
)

MOST_RATES = 4


def _stock_name(policy: xr.DataTree) -> str:
    """What the optimal rules are functions of."""
    return policy["biomass"].attrs.get("long_name", "Stock")


def optimal_rule(policy: xr.DataTree, growth: xr.DataArray, history: History | None, ax: Axes) -> None:
    """The phase diagram: the optimal harvest and the growth curve, with the history on them.

    `growth` is the catch that holds the stock steady, with the coordinate `stock`.
    """
    brief, unit = policy["summary"].to_dataset(), policy.attrs["unit"]
    right = float(growth.stock.where(growth > 0).max())
    ax.plot(growth.stock, growth, color=GREY, linestyle="--", linewidth=1.2, label="Steady catch")
    top = 2 * float(growth.max())
    for i, discount in enumerate(brief.discount.values[:MOST_RATES]):
        harvest, label = brief.harvest.sel(discount=discount), f"Discount {rate(discount)}"
        if i == 0:
            fan(ax, brief.stock, harvest, label=label)
        else:
            ax.plot(brief.stock, harvest.sel(quantile=0.5), color=COLOURS[i], label=label)
    if history is not None:
        biomass, catch = history
        trail(ax, biomass, catch, label="Catch")
        right, top = max(right, 1.03 * float(biomass.max())), max(top, 1.1 * float(catch.max()))
    ax.set(xlim=(0, right), ylim=(0, top), ylabel=with_unit("Harvest in a year", unit))
    stock_axis(ax, _stock_name(policy), unit)
    legend(ax)


def moratorium_chance(policy: xr.DataTree, ax: Axes) -> None:
    chance = policy["summary"]["p_moratorium"]
    for discount in chance.discount.values[:MOST_RATES]:
        ax.plot(chance.stock, chance.sel(discount=discount), label=f"Discount {rate(discount)}")
    right = 1.3 * float(chance.stock.where((chance > 0.005).any("discount"), 0).max())
    ax.set(xlim=(0, right), ylim=(0, 1.03), ylabel="P(a moratorium is optimal)")
    stock_axis(ax, _stock_name(policy), policy.attrs["unit"])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)


def advice_rule(evaluation: xr.DataTree, ax: Axes) -> None:
    rules, unit = evaluation["rules"], evaluation.attrs["unit"]
    looks = {
        "precautionary": ("Precautionary", BLUE, "-"),
        "optimum": ("Pure optimum", RED, "-"),
        "bayes": ("Bayes", SKY, "--"),
        "straight_line": ("Straight line", INK, ":"),
        "plug_in": ("Plug-in", ORANGE, "--"),
        "ices": ("ICES", GREEN, "-."),
        "capped": ("Bayes, capped", PURPLE, "-"),
    }
    for name, (label, colour, dashes) in looks.items():
        if name in rules.data_vars:
            ax.plot(rules["estimate"], rules[name], color=colour, linestyle=dashes, label=label)
    today = evaluation.attrs["estimate"], evaluation.attrs["advice_tac"]
    ax.plot(*today, "o", color=INK, markersize=7, clip_on=False, zorder=5, label="Advice")
    top = 1.15 * max(float(rules["straight_line"].max()), float(rules["ices"].max()), today[1])
    ax.set(xlim=0, ylim=(0, top or None), ylabel=with_unit("TAC", unit))
    stock_axis(ax, f"Estimate of the {evaluation.attrs.get('estimate_of', 'stock')}", unit)
    legend(ax)


def _objective(policy: xr.DataTree) -> str:
    facts = policy.attrs
    steps = "in annual steps" if facts["time"] == "annual" else "in continuous time"
    utility = (
        f", smoothed by a concave utility (σ = {facts['sigma']:g}) that favours steady catches"
        if facts["sigma"]
        else ""
    )
    text = f"The objective is discounted {facts['objective'].replace('-', ' ')}{utility}, {steps}."
    return text + (" No price enters it." if facts["objective"] == "yield" else "")


def feedback_section(stages: Stages, growth: xr.DataArray, history: History | None) -> Section:
    policy = stages["policy"]
    brief, unit = policy["summary"].to_dataset(), policy.attrs["unit"]
    caption = (
        "The optimal harvest at each stock size, if the parameters were known. The band "
        "spans the posterior's "
        "draws, and is not advice. Where a rule crosses the steady catch, the stock settles."
    ) + f" The first {MOST_RATES} discount rates are drawn." * (brief.sizes["discount"] > MOST_RATES)
    blocks: list[Block] = [
        _objective(policy),
        Figure(
            "feedback-rule",
            partial(optimal_rule, policy, growth, history),
            caption,
            "Optimal harvest against stock size, with past catches.",
        ),
    ]
    if "evaluation" in stages:
        caption = (
            "Rules that a manager can follow. The Bayes rule does best across all draws, allowing "
            "for error in "
            "the estimate: the pure optimum with no limit, and the precautionary rule under all the limits. "
            "The bound on rises is not drawn. The plug-in rule is the optimum at the posterior medians."
        )
        blocks.append(
            Figure(
                "bayes-rule",
                partial(advice_rule, stages["evaluation"]),
                caption,
                "TAC against the estimate of the stock, for each rule.",
            )
        )
    if float(brief.p_moratorium.max()) > 0.05:
        caption = "The share of draws in which it is best not to fish at all, by stock size."
        blocks.append(
            Figure(
                "moratorium",
                partial(moratorium_chance, policy),
                caption,
                "Probability of an optimal moratorium against stock size.",
            )
        )
    titles = {
        "target_biomass": "Target stock",
        "target_harvest": "Harvest there",
        "moratorium": "Moratorium below",
    }
    columns = {with_unit(title, unit): brief[name] for name, title in titles.items()}
    frame, shown = interval_frames(brief["discount"], "Discount", columns)
    blocks.append(Table("targets", frame, "Where the optimal rules lead.", percent=["Discount"], shown=shown))
    return Section(
        "The feedback rule", blocks + (_lookup(stages["evaluation"]) if "evaluation" in stages else [])
    )


def _lookup(evaluation: xr.DataTree) -> list[Block]:
    rules, line, unit = (
        evaluation["rules"],
        evaluation["regret"].sel(policy="straight line"),
        evaluation.attrs["unit"],
    )
    a, b = rules.attrs["line_a"], rules.attrs["line_b"]
    text = "The best straight line keeps the fishery closed."
    if b > 0:
        difference = float(line["gain"])
        threshold = -a / b if abs(a / b) > 1e-6 * evaluation.attrs["estimate"] else 0.0
        text = (
            f"As a straight line, the Bayes rule is TAC = {number(b)} × (estimate − "
            f"{amount(threshold, unit)}), or 0 if that "
            f"is negative. Against the full rule it {'loses' if difference <= 0 else 'gains'} "
            f"{number(abs(difference), 2)} "
            f"± {number(float(line['gain_error']), 1)} of a steady yearly income of "
            f"{number(float(line['income']))}."
        )
    titles = {
        "estimate": "Estimate",
        "bayes": "Bayes TAC",
        "straight_line": "Straight line",
        "plug_in": "Plug-in",
        "ices": "ICES",
        "capped": "Bayes, capped",
        "optimum": "Pure optimum",
        "precautionary": "Precautionary, before the bound on rises",
    }
    titles = {name: title for name, title in titles.items() if name in rules.variables}
    frame = pd.DataFrame({with_unit(title, unit): rules[name].values for name, title in titles.items()})
    shown = frame[
        (np.arange(len(frame)) % 4 == 0) | (rules["estimate"].values == evaluation.attrs["estimate"])
    ]
    caption = "The rules as a table to look the TAC up in"
    left_out = "Every fourth row is shown, and today's. The CSV has them all."
    return [text, Table("bayes-rule", frame, caption, folded=True, shown=shown, left_out=left_out)]
