"""For any fitted part: how its chains mixed, and its posterior over its prior."""

import textwrap
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from gadus.reports.blocks import Block, Figure
from gadus.reports.common.parameters import parameter_words
from gadus.reports.numbers import capital
from gadus.reports.style import BLUE, COLOURS, GREY, legend

MOST_ROWS, MOST_CHAINS = 10, 8
HEIGHT = 0.8
"""Of a row's tallest curve, as a share of the row."""


def _name_rows(ax: Axes, fit: xr.DataTree, part: str, names: list[str]) -> None:
    stored = [f"{part}_{name}" if f"{part}_{name}" in fit["posterior"] else name for name in names]
    words = parameter_words(fit, stored)
    # An element of a vector has its short name, so that there is room for its label.
    words |= {
        name: capital(name.replace("_", " ").replace("[", " (").replace("]", ")"))
        for name in stored
        if "[" in name
    }
    labels = [textwrap.fill(words[name], 30, max_lines=2, placeholder="…") for name in stored]
    ax.set_yticks(HEIGHT / 2 - np.arange(len(names)), labels, fontsize=7, linespacing=0.95)
    ax.set_ylim(0.8 - len(names), 1)
    ax.tick_params(axis="y", length=0)
    ax.grid(visible=False)


def ranks(fit: xr.DataTree, part: str, ax: Axes) -> None:
    counts = fit[f"{part}_ranks"].to_dataset()["count"][:, :MOST_CHAINS]
    counts = counts[np.sort(np.argsort(-counts.values.std(axis=(1, 2)), kind="stable")[:MOST_ROWS])]
    rows, chains, bins = counts.shape
    base, shares = -np.arange(rows), counts.values / counts.values.mean()
    heights = np.minimum(shares * HEIGHT / 2, 0.95)
    for chain in range(chains):
        x = chain + np.repeat(np.linspace(-0.45, 0.45, bins + 1), 2)[1:-1]
        x = np.concatenate([x[:1], x, x[-1:]])
        tops = base[:, None] + np.pad(np.repeat(heights[:, chain], 2, axis=1), ((0, 0), (1, 1)))
        shapes = [np.column_stack([x, top]) for top in tops]
        ax.add_collection(PolyCollection(shapes, color=COLOURS[chain % len(COLOURS)], alpha=0.7, linewidth=0))
    ax.hlines(base + HEIGHT / 2, -0.5, chains - 0.5, color=GREY, linewidth=0.6)
    ax.set_xticks(range(chains), [str(chain + 1) for chain in range(chains)])
    ax.set_xlabel("Chain")
    _name_rows(ax, fit, part, counts[counts.dims[0]].values.tolist())


def over_prior(fit: xr.DataTree, part: str, ax: Axes) -> None:
    moved = fit[f"{part}_influence"].to_dataset()
    dim = f"{part}_parameter"
    moved = moved.isel({dim: np.sort(np.argsort(-moved["sd_ratio"].values, kind="stable")[:MOST_ROWS])})
    z = np.linspace(-3, 3, 25)
    for row, (ends, density) in enumerate(zip(moved["ends"].values, moved["density"].values, strict=True)):
        curves = (
            (z, np.exp(-(z**2) / 2), GREY, "Prior"),
            (np.linspace(ends[0], ends[1], len(density)), density, BLUE, "Posterior"),
        )
        for x, y, colour, label in curves:
            top = HEIGHT * y / y.max() - row
            ax.fill_between(
                x, -row, top, color=colour, alpha=0.5, linewidth=0.6, label=None if row else label
            )
    ax.set_xlabel("Prior sds from the prior's median")
    _name_rows(ax, fit, part, moved[dim].values.tolist())
    legend(ax)


def draw_figures(fit: xr.DataTree) -> list[Block]:
    blocks: list[Block] = []
    for part in (name.removesuffix("_ranks") for name in fit.children if name.endswith("_ranks")):
        title, slug = part.replace("_", " "), part.replace("_", "-")
        if f"{part}_form" in fit["posterior"] and np.ptp(fit["posterior"].dataset[f"{part}_form"].values):
            title = f"most heavily weighted {title}"
        many = fit[f"{part}_ranks"].sizes[f"{part}_ranked"] > MOST_ROWS
        caption = (
            f"The {title} fit: the ranks of each chain's draws among all the draws. Chains that agree are "
            "level with the line. A slope or a hump means that they do not."
        ) + f" These are the {MOST_ROWS} least level." * many
        blocks.append(
            Figure(f"{slug}-ranks", partial(ranks, fit, part), caption, f"Ranks by chain in the {title} fit")
        )
        # A growth fit that has draws from its prior has a figure of its own.
        if fit[f"{part}_influence"].sizes[f"{part}_parameter"] and not (
            part == "growth" and "prior" in fit.children
        ):
            caption = (
                f"The {title} fit: each posterior over its prior, drawn to the same height. Where they are "
                "alike, the data said little. A posterior in its prior's tail means that they conflict."
            ) + f" These are the {MOST_ROWS} that the data narrowed least." * many
            alt = f"Posteriors over priors in the {title} fit"
            blocks.append(Figure(f"{slug}-prior-posterior", partial(over_prior, fit, part), caption, alt))
    return blocks
