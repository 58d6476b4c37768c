"""The report's section on the recursive TAC rule that past management appears to have followed."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.blocks import Figure, Section
from gadus.reports.parts.common import influence_table
from gadus.reports.parts.economics import caution, group, interval, is_fitted, predictive, quantile_band
from gadus.reports.style import BLUE, GREY, INK, ORANGE, legend, with_unit


def reaction(fit: xr.DataTree, ax: Axes) -> None:
    rows, curve = group(fit, "recursive_rows"), group(fit, "recursive_curve")
    quantile_band(ax, curve["recursive_stock"], curve["curve"], label="Fitted rule")
    ax.plot(rows["stock"], rows["ratio"], "o", color=INK, markersize=3, label="Observed")
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set(xlabel=with_unit("Biomass", fit.attrs.get("unit", "")), ylabel="Next TAC over this year's")
    ax.locator_params(axis="x", nbins=5)
    legend(ax)


def tacs(fit: xr.DataTree, ax: Axes) -> None:
    predictive(ax, group(fit, "recursive_rows"))
    ax.set_ylabel(with_unit("TAC", fit.attrs.get("unit", "")))


def stability(fit: xr.DataTree, ax: Axes) -> None:
    modulus, stable = (
        group(fit, "posterior")[f"recursive_{name}"].values.ravel() for name in ("modulus", "stable")
    )
    low, high = np.quantile(modulus, [0.005, 0.98])
    width = max(high - low, 0.1) / 40
    bins = 1 + width * np.arange(
        np.floor(min(low - 1, -width) / width), np.ceil(max(high - 1, width) / width) + 1
    )
    parts = [modulus[stable == 1], modulus[stable == 0]]
    weights = [np.full(len(part), 100 / len(modulus)) for part in parts]
    ax.hist(
        parts,
        bins.tolist(),
        weights=weights,
        stacked=True,
        color=[BLUE, ORANGE],
        label=["Settles", "Does not settle"],
    )
    ax.set(xlabel="Yearly growth of a small swing (modulus)", ylabel="Share of draws (%)")
    legend(ax)


def sections(fit: xr.DataTree) -> list[Section]:
    """The section, if the rule was fitted."""
    if not is_fitted(fit, "recursive"):
        return []
    posterior, unit = group(fit, "posterior"), fit.attrs.get("unit", "")
    text = (
        "Suppose that each TAC was the last one, changed in proportion to the stock's distance from a "
        "target: "
        f"h' = h + γ (1 − x/x*) h. Then managers acted on a target{f', in {unit},' if unit else ''} of "
        f"{interval(posterior['recursive_target'])}, which as a fraction of K is "
        f"{interval(posterior['recursive_target'] / posterior['recursive_K'])}. γ is "
        f"{interval(posterior['recursive_gamma'])}; below zero, it steers towards the target."
    )
    verdict = (
        f"The probability that this rule is stable is {float(posterior['recursive_stable'].mean()):.0%}. "
        "An unstable "
        "rule overshoots by more each time, even without noise. This fit describes the past, and does not "
        "enter "
        "the advice."
    )
    figures = [
        Figure(
            "recursive-reaction",
            partial(reaction, fit),
            "How the TAC changed at each stock size. The rule crosses 1 at the target.",
            "Change in the TAC against the stock",
        ),
        Figure(
            "recursive-fit",
            partial(tacs, fit),
            "Each TAC with the central 50% and 90% of what the rule predicts from the year before.",
            "Observed and predicted TACs",
        ),
        Figure(
            "recursive-stability",
            partial(stability, fit),
            "Swings around the target die out where the modulus is below 1 and the target is below K.",
            "Posterior of the modulus of the rule's eigenvalues",
        ),
    ]
    blocks = [*caution(fit), text, verdict, *figures, influence_table(fit, "recursive")]
    return [Section("The rule behind past TACs", blocks)]
