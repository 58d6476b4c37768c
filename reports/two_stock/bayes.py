"""The Bayes rule of two stocks, and its regret."""

import json
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.models.two_stock import ROLES
from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.common.rules import built_in_name
from gadus.reports.numbers import amount
from gadus.reports.style import BLUE, GREEN, INK, ORANGE, legend, short, stock_axis, with_unit
from gadus.reports.two_stock.figures import name_of


def bayes_rules(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    rules, unit = evaluation["bayes_rules"].to_dataset(), evaluation.attrs["unit"]
    for ax, (role, other) in zip(axes, (ROLES, ROLES[::-1]), strict=True):
        tacs, name = rules[f"{role}_tacs"], name_of(evaluation, role)
        x = tacs[f"{role}_estimate"]
        for level, colour in zip(rules["other_stock"].values, (ORANGE, BLUE, GREEN), strict=True):
            bayes, plug_in = tacs.sel(other_stock=level)
            ax.plot(x, bayes, color=colour, label=f"{short(name_of(evaluation, other), 10)} × {level:g}")
            ax.plot(x, plug_in, "--", color=colour, linewidth=1)
        ax.axvline(tacs.attrs["today"], color=INK, linewidth=0.8, linestyle=":")
        ax.set(xlim=0, ylim=0, ylabel=with_unit(f"TAC for {name}", unit))
        stock_axis(ax, f"Estimate of {name}", unit)
        legend(ax)


def _lookup(evaluation: xr.DataTree) -> Table:
    rules, unit, frames = evaluation["bayes_rules"].to_dataset(), evaluation.attrs["unit"], []
    for role in ROLES:
        tacs = rules[f"{role}_tacs"].isel(strategy=0)
        columns = {"Stock": name_of(evaluation, role), with_unit("Estimate", unit): tacs[f"{role}_estimate"]}
        for level in rules["other_stock"].values:
            columns[f"TAC, other stock at {level:g} × today's"] = tacs.sel(other_stock=level)
        frames.append(pd.DataFrame(columns))
    frame, shown = pd.concat(frames, ignore_index=True), pd.concat([one[::4] for one in frames])
    caption, left_out = "The Bayes rule, as a table to look TACs up in", "Every fourth row is shown."
    return Table(
        "bayes-rule", frame, caption, folded=True, shown=shown, left_out=f"{left_out} The CSV has all."
    )


def bayes_blocks(evaluation: xr.DataTree) -> list[Block]:
    if "bayes_rules" not in evaluation.children:
        return []
    rules, today = evaluation["bayes_rules"].to_dataset().isel(strategy=0).sel(other_stock=1), []
    for role in reversed(ROLES):
        tacs = rules[f"{role}_tacs"]
        tac = float(tacs.sel({f"{role}_estimate": tacs.attrs["today"]}))
        today.append(f"{amount(tac, evaluation.attrs['unit'])} for {name_of(evaluation, role)}")
    text = (
        f"'{built_in_name(evaluation, 'bayes')}' is the one pair of rules of the two estimates that does "
        "best across all draws of the two-stock biomass model, with process noise and assessment error. At "
        f"today's estimates it gives {' and '.join(today)}. It has no limit on overfishing, or on the risk "
        "to the prey."
    )
    caption = (
        "Each stock's TAC under the Bayes rule, with the other stock at multiples of today's. Dashes are "
        f"'{json.loads(evaluation.attrs['first_solved'])[1]}', which takes the best estimate and the "
        "yearly estimates as true. The dotted line is today's estimate."
    )
    alt = "The TAC of each stock against its estimate."
    return [
        text,
        Figure("bayes-rules", partial(bayes_rules, evaluation), caption, alt, 2),
        _lookup(evaluation),
    ]


def regret_blocks(evaluation: xr.DataTree) -> list[Block]:
    if "regret" not in evaluation.children:
        return []
    table = evaluation["regret"]
    text = (
        "Regret is measured for both fisheries together, in the two-stock biomass model, on the "
        f"{table.attrs['draws']} draws whose own optimal rules were solved in annual steps. Each income "
        "includes the value of the stocks that are left after the last year."
    )
    if table.attrs["objective"] == "yield":
        text += " The steady income is a total catch, of which each stock gives half."
    return [text]
