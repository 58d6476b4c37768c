"""What uncertainty costs, where it comes from, and what is worth finding out."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gadus.reports.blocks import Block, Figure, Stages, Table
from gadus.reports.common.parameters import parameter_words
from gadus.reports.common.variance import share_bars
from gadus.reports.numbers import capital, number, percent, with_error
from gadus.reports.style import BLUE, COLOURS, GREY, INK, ORANGE, as_list, legend, short, with_unit

_OUTCOMES = {"tac": "Optimal TAC", "mean_catch": "Mean catch", "pv_profit": "Present profit"}
_PARTS = {"stock": "Today's stock"}
_SUMS = ("remainder", "everything")
_LEARNT = {"yearly assessment": "An exact stock estimate in every later year"}


def _own(evaluation: xr.DataTree, name: str) -> xr.Dataset:
    return evaluation.children[name].to_dataset(inherit=False)


def _yearly(values: xr.Dataset, gain: float) -> str:
    return (
        f"{with_error(gain, float(values['gain_error']))} {values['gain'].attrs['units']}".strip() + " a year"
    )


def _regret(evaluation: xr.DataTree) -> Table:
    regret = evaluation["regret"].to_dataset()
    titles = {
        "policy": "Rule",
        "income": with_unit("Steady income", regret["income"].attrs["units"]),
        "gain": "Against Bayes",
        "gain_error": "Against Bayes, Monte Carlo error",
        "regret": "Regret",
        "regret_error": "Regret, Monte Carlo error",
        "prob3": "Prob3",
    }
    frame = pd.DataFrame({title: regret[name].values for name, title in titles.items()})
    caption = (
        "Each rule's value, as the steady yearly income that is worth the same, on draws and noise that it "
        "was not tuned on. Regret is the loss against perfect information: a bound that no manager can "
        "reach, since it knows each draw's parameters and true stock. The plug-in rule ignores assessment "
        "error as well as the uncertainty in the parameters. ± is the Monte Carlo error."
    )
    shown = frame.drop(columns=[titles["gain_error"], titles["regret_error"]])
    for name in ("gain", "regret"):
        shown[titles[name]] = list(map(with_error, regret[name].values, regret[f"{name}_error"].values))
    return Table("regret", frame, caption, percent=["Prob3"], shown=shown)


def _ignoring(evaluation: xr.DataTree) -> str:
    naive, full = (evaluation["ignoring"].to_dataset().isel(tuned_to=k) for k in range(2))
    cost = 0 - float(naive["gain"])
    if cost > 2 * naive["gain_error"]:
        text = f"loses {_yearly(naive, cost)}, of an income of {number(float(full['income']))}"
    else:
        text = f"loses nothing that the simulations can measure ({_yearly(naive, cost)})"
    return (
        f"The cost of ignoring uncertainty. If the pure optimum is tuned to the best estimate of the "
        f"parameters, and not to their posterior, it {text}. Its first TAC is then "
        f"{number(float(naive['tuned_tac']))} in place of {number(float(full['tuned_tac']))}, and its Prob3 "
        f"{percent(float(naive['prob3']))} in place of {percent(float(full['prob3']))}."
    )


def _with_and_without(values: xr.Dataset, axes: list[Axes]) -> None:
    rows, panels = np.arange(values.sizes["variant"]), ("prob3", "catch_mean", "profit_mean")
    for ax, name in zip(as_list(axes), filter(values.__contains__, panels), strict=True):
        for basis, colour, shift in (("best estimate", ORANGE, -0.17), ("posterior", BLUE, 0.17)):
            one = values.sel(basis=basis)
            ax.plot(
                one[name], rows + shift, "o", color=colour, markersize=4, label=capital(basis), clip_on=False
            )
            if name == "profit_mean":
                ax.hlines(rows + shift, one["profit_low"], one["profit_high"], color=colour, linewidth=1.2)
        ax.set_yticks(rows, [short(label, 18) for label in values["variant"].values])
        ax.invert_yaxis()
        title, unit = values[name].attrs["long_name"].removesuffix(", mean"), values[name].attrs["units"]
        ax.set_xlabel(title if name == "prob3" else with_unit(title, unit))
        ax.locator_params(axis="x", nbins=4)
        if name == "prob3":
            ax.set_xlim(0, max(1.05 * float(values[name].max()), 0.05))
            ax.xaxis.set_major_formatter(PercentFormatter(1))
        legend(ax)


def _best_estimate(evaluation: xr.DataTree) -> list[Block]:
    values = _own(evaluation, "best_estimate")
    titles = {name: with_unit(x.attrs["long_name"], x.attrs["units"]) for name, x in values.items()}
    titles |= {"prob3": "Prob3", "variant": "Rule", "basis": "Parameters"}
    frame = values.to_dataframe(["variant", "basis"]).reset_index().rename(columns=titles)
    money = "profit_mean" in values
    caption = (
        "Each rule if the parameters were known to be at their best estimate, and over their posterior. Both "
        "have process noise and assessment error." + " Lines hold 90% of the simulations." * money
    )
    alt = "Risk and mean catch of each rule, with and without uncertainty in the parameters."
    return [
        Figure("best-estimate", partial(_with_and_without, values), caption, alt, 2 + money),
        Table("best-estimate", frame, "The same in figures", percent=["Prob3"], folded=True),
    ]


def _share_bars(shares: pd.DataFrame, ax: Axes) -> None:
    colours, shown = pd.Series([*COLOURS[: len(shares) - 1], GREY], shares.index), shares.any(axis=1)
    share_bars(shares[shown], colours[shown].tolist(), ax, height=0.6)


def _shares(stages: Stages) -> list[Block]:
    group = _own(stages["evaluation"], "shares")
    by_part, single = (
        pd.DataFrame(group[name].values.T, group[dim].values, group["outcome"].values).rename(
            columns=_OUTCOMES
        )
        for name, dim in (("part_share", "part"), ("parameter_share", "parameter"))
    )
    if not by_part.iloc[:-1].to_numpy().any():
        return []
    by_part.index = pd.Index([_PARTS.get(name, capital(name)) for name in by_part.index])
    outcomes = list(by_part.columns)
    caption = (
        "Which part of the model makes each result uncertain, as Shapley effects. The optimal TAC is that of "
        "each draw's own rule at its own stock. The other results are those of the advised rule. The "
        "remainder is process noise, assessment error, and what a regression on the parts cannot predict."
    )
    alt = "Stacked bars of each part's share of the variance."
    blocks: list[Block] = [
        Figure("shares", partial(_share_bars, by_part), caption, alt),
        Table(
            "shares", by_part.reset_index(names="Part"), "The shares by part", percent=outcomes, folded=True
        ),
    ]
    if len(single):
        single = single.loc[single.max(axis=1).sort_values(ascending=False).index]
        caption = (
            "The share of the variance that one parameter explains. Those of correlated parameters overlap."
        )
        words = {"Parameter": parameter_words(stages["fit"], single.index)}
        frame = single.reset_index(names="Parameter")
        blocks.append(Table("parameter-shares", frame, caption, percent=outcomes, folded=True, words=words))
    return blocks


def _information_bars(values: xr.Dataset, ax: Axes) -> None:
    names = values["group"].values.tolist()
    colours = [GREY if name in _SUMS else BLUE for name in names]
    bars: dict[str, Any] = {"color": colours, "height": 0.6, "xerr": 2 * values["gain_error"], "ecolor": INK}
    ax.barh(list(map(capital, names)), values["gain"], **bars)
    ax.invert_yaxis()
    ax.set_xlabel(with_unit("Gain in steady yearly income", values["gain"].attrs["units"]))
    ax.locator_params(axis="x", nbins=5)


def _information(evaluation: xr.DataTree) -> list[Block]:
    values = _own(evaluation, "information")
    titles = {"group": "Known", "gain": "Gain", "gain_error": "Monte Carlo error"}
    frame = pd.DataFrame({title: values[name].values for name, title in titles.items()})
    caption = (
        "Value of information: what the pure optimum would gain from knowing one thing exactly, ± two Monte "
        "Carlo errors. The gains for single things are lower bounds. Everything includes the true stock in "
        "each year to come. The remainder is what the single things leave of that. It is negative where "
        "their gains overlap."
    )
    alt = "Bars of the gain from knowing each part of the model."
    return [
        Figure("information", partial(_information_bars, values), caption, alt),
        Table("information", frame, "The value of information, in figures", folded=True),
    ]


def _choices(evaluation: xr.DataTree) -> Table:
    group = _own(evaluation, "choices")
    tac = group["choice_tac"].values
    columns = {
        "Choice": list(map(capital, group["choice"].values)),
        with_unit("TAC", evaluation.attrs["unit"]): tac,
        "Change": tac / tac[0] - 1 if tac[0] > 0 else np.nan,
        "From": group["choice_method"].values,
    }
    caption = (
        "Which choices matter: the precautionary rule's TAC with other years, another form or wider priors. "
        "These are approximate. To rely on one, run the study with that choice."
    )
    return Table("choices", pd.DataFrame(columns), caption, percent=["Change"])


def worth_finding_out(evaluation: xr.DataTree) -> list[Block]:
    """A sentence for the sheet, if any knowledge has a clear value."""
    if "information" not in evaluation.children:
        return []
    values = _own(evaluation, "information").drop_sel(group=list(_SUMS), errors="ignore")
    clear = values.isel(
        group=(values["gain"] > 2 * values["gain_error"] + 1e-4 * abs(values["income"])).values
    )
    if not clear.sizes["group"]:
        return []
    best = clear.isel(group=int(clear["gain"].values.argmax()))
    learnt = _LEARNT.get(name := best["group"].item(), f"Knowing {name} exactly")
    return [
        f"Worth finding out. {learnt} has the highest value: it would add "
        f"{_yearly(best, float(best['gain']))} to the pure optimum."
    ]


def uncertainty_blocks(stages: Stages) -> list[Block]:
    evaluation, blocks = stages["evaluation"], list[Block]()
    if "ignoring" in evaluation.children:
        blocks += [_ignoring(evaluation), *_best_estimate(evaluation)]
    if "choices" in evaluation.children:
        blocks.append(_choices(evaluation))
    if "shares" in evaluation.children:
        blocks += _shares(stages)
    if "information" in evaluation.children:
        blocks += _information(evaluation)
    return [*blocks, _regret(evaluation)] if "regret" in evaluation.children else blocks
