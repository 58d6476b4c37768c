"""The results behind the page's slider and its choice of rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gadus.reports.common.rules import base_summary, stock_label
from gadus.reports.intervals import LEVELS
from gadus.reports.numbers import amount, percent
from gadus.reports.style import GREEN, RED, with_unit


def _choice(label: str, stock: xr.DataArray, figures: list[tuple[str, str, str]]) -> dict[str, Any]:
    rounded = {
        name: [float(f"{x:.4g}") for x in np.nan_to_num(stock.sel(quantile=q).values)]
        for name, q in LEVELS.items()
    }
    return {"label": label, "figures": figures, **rounded}


def _main_figures(prob3: Any, catch: Any, green: xr.DataArray, unit: str) -> list[tuple[str, str, str]]:
    return [
        ("prob3", "Risk of a stock below Blim (Prob3)", percent(float(prob3))),
        ("catch", "Mean yearly catch", amount(float(catch), unit)),
        ("green", f"Chance of B ≥ Bmsy and F ≤ Fmsy in {int(green.year[-1])}", percent(float(green[-1]))),
    ]


def explorer_data(evaluation: xr.DataTree, words: Mapping[str, str]) -> dict[str, Any]:
    """`words` states each rule, by its name."""
    unit = evaluation.attrs["unit"]
    fans, tradeoff = evaluation["fans"].to_dataset(), evaluation["tradeoff"].to_dataset()
    summary = base_summary(evaluation)
    tacs, rules = [], []
    for level in tradeoff["level"].values:
        at = tradeoff.sel(level=level)
        figures = _main_figures(at.prob3, at.long_run_catch, at.p_green, unit)
        figures.append(
            ("stock", f"{stock_label(evaluation)} after one year", amount(float(at.next_biomass), unit))
        )
        tacs.append(_choice(amount(level, unit), at.stock, figures))
    names = fans["variant"].values.tolist()
    for name in names:
        at, means = fans.sel(variant=name), summary["mean"].sel(variant=name)
        figures = [
            ("tac", f"TAC in {int(at.year[0])}", amount(float(means.sel(metric="first_tac")), unit)),
            *_main_figures(summary.prob3.sel(variant=name), means.sel(metric="mean_catch"), at.p_green, unit),
            ("change", "Mean yearly change in catch", amount(float(means.sel(metric="catch_change")), unit)),
        ]
        rules.append(
            _choice(name, at.biomass, figures) | {"words": words[summary["name"].sel(variant=name).item()]}
        )
    highest = max(max(choice["high"]) for choice in (*tacs, *rules))
    ticks = MaxNLocator(5).tick_values(0, max(highest, fans.attrs["bmsy"]))
    advised = evaluation.attrs["advice_variant"]
    return {
        "years": fans["year"].values.tolist(),
        "axis": with_unit(stock_label(evaluation), unit) + ": median and 90%",
        "ticks": [(tick, f"{tick:,.10g}") for tick in ticks],
        "levels": [("Bmsy", fans.attrs["bmsy"], GREEN), ("Blim", fans.attrs["blim"], RED)],
        "tac": {
            "choices": tacs,
            "first": int(np.abs(tradeoff["level"].values - evaluation.attrs["advice_tac"]).argmin()),
        },
        "rule": {"choices": rules, "first": names.index(advised) if advised in names else 0},
    }
