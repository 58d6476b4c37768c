"""Ussif on the recursive TAC rule: its rebuilding example, its three estimates and its replay."""

from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus import api
from gadus.core.progress import Progress
from gadus.models.growth import GROWTH
from gadus.models.recursive import modulus
from gadus.papers.comparison import Claim, Comparison, Item, Row
from gadus.papers.figures import Curve, level, line_figure
from gadus.papers.point import point_fishery, published, run_forward
from gadus.policy.rules.rule import Rule
from gadus.reports.blocks import Block, Figure, Section, Table

CITATION = (
    "Ussif (2000). Modeling the dynamics of regulated resource systems: a fishery example. Norwegian School "
    "of Economics."
)
REPLAY_TARGET = 5684 / 2
EXPERIMENTS: dict[str, tuple[dict[str, Any], dict[str, float]]] = {
    "all free": ({}, {"r": 0.4883, "K": 3700, "gamma": -0.262, "target": 2539.6}),
    "r fixed": ({"growth": {"r": 0.35}}, {"K": 5684.3, "gamma": -0.3892, "target": 2297}),
    "target K/2": ({"recursive": {"target_depletion": 0.5}}, {"r": 0.4237, "K": 4489, "gamma": -0.3222}),
}
_UNSTABLE = "Not in the paper. Above 1, swings grow, and the stock never settles at the target."


def _path(r: float, K: float, start: tuple[int, float], years: int, **rule: Any) -> tuple[xr.Dataset, float]:
    """The rule's path in a logistic stock, and the modulus of its eigenvalues at the target."""
    variants = Rule.model_validate({"name": "recursive", "form": "recursive", **rule}).variants()
    path = run_forward(
        point_fishery({"growth": {"r": r, "K": K}}), variants, year=start[0], biomass=start[1], years=years
    )
    return path, float(modulus(GROWTH.get("logistic"), {"r": r, "K": K}, rule["gamma"], rule["target"]))


def _estimates(
    history: pd.DataFrame, seed: int, progress: Progress
) -> tuple[list[Row], list[Claim], list[str]]:
    """Table 2's rows, whether our intervals hold its values, and the fits that did not converge."""
    rows, claims, notices = [], [], []
    for done, (name, (tables, printed)) in enumerate(EXPERIMENTS.items()):
        progress("Fitting the recursive rule", done / len(EXPERIMENTS))
        study: dict[str, Any] = {"recursive": {}, "fit": {"peels": 0}, "seed": seed} | tables
        result = api.fit(history[["biomass", "catch"]], progress=False, **study)
        posterior, doubt = result.fit["posterior"], "" if result.converged else " Not converged."
        notices += [] if result.converged else [f"The fit '{name}' did not converge."]
        for parameter, value in printed.items():
            low, median, high = posterior[f"recursive_{parameter}"].quantile([0.025, 0.5, 0.975]).values
            claims.append(
                Claim(f"The published {parameter} ({name}) lies in our 95% interval.", low <= value <= high)
            )
            inside = "holds" if claims[-1].holds else "misses"
            note = (
                f"Posterior median. The 95% interval, {low:.4g} to {high:.4g}, {inside} the published value."
            )
            rows.append(Row(f"{name}: {parameter}", value, median, note + doubt, "Table 2"))
        stable = float(posterior["recursive_stable"].mean())
        rows.append(
            Row(f"{name}: probability that the rule is stable", nan, stable, "Not in the paper." + doubt)
        )
    return rows, claims, notices


def _tacs(history: pd.DataFrame) -> tuple[Item, list[Block]]:
    """Table 1, and what the paper reads from it."""
    titles = {"biomass": "Stock", "advised_tac": "Advised TAC", "agreed_tac": "Agreed TAC", "catch": "Catch"}
    claims = []
    for high, low in (("agreed_tac", "advised_tac"), ("catch", "agreed_tac")):
        excess = (history[high] - history[low]).dropna()
        above, below = (excess > 0).sum(), (excess < 0).sum()
        text = f"{titles[high]} tends to exceed the {low.replace('_tac', ' TAC')}"
        text += (
            f": it is above in {above} years and below in {below}, and {excess.mean():+.0f} kt on average."
        )
        claims.append(Claim(text, above > below and excess.mean() > 0))
    lines = [Curve(titles[name], history.index, history[name], ".-") for name in list(titles)[1:]]
    caption = (
        "Table 1: advice, TAC and catch of Northeast Arctic cod, from Nakken (1998) as the paper prints it."
    )
    frame = history[list(titles)].rename(columns=titles).rename_axis("Year").reset_index()
    bounds = "Table 1, in kt. The advice for 1982, 1983, 1986 and 1987 was an upper bound."
    blocks: list[Block] = [
        line_figure("tacs", lines, "Year", "TAC or catch (kt)", caption),
        Table("history", frame, bounds, folded=True),
    ]
    return Item("Table 1", "Stock, advice, TAC and catch, 1978–99", ["tacs", "history"], claims), blocks


def _figures(rebuilt: xr.Dataset, replayed: xr.Dataset, history: pd.DataFrame) -> list[Figure]:
    x = rebuilt.biomass.sortby(rebuilt.biomass)
    growth = Curve("Growth", x, GROWTH.get("logistic")(x, values={"r": 0.35, "K": 6000}), "--")
    stock, catch = (
        [
            Curve("Recursive rule", replayed.year, replayed[name]),
            Curve("Actual", history.index, history[name], ".-"),
        ]
        for name in ("biomass", "catch")
    )
    return [
        line_figure(
            "rebuilding-rule",
            [Curve("TAC", rebuilt.biomass, rebuilt.tac, ".-"), growth],
            "Stock (kt)",
            "TAC or growth (kt a year)",
            "Figure 1: the fishery is closed below 1000 kt, and then the rule steers it to the target. The "
            "first stock and the first catch are inferred.",
        ),
        line_figure(
            "rebuilding-stock",
            [Curve("Stock", rebuilt.year, rebuilt.biomass), level("Target", rebuilt.year, 4000)],
            "Years from the start",
            "Stock (kt)",
            "Figure 2: the same over time. The stock overshoots, and falls back as the TAC creeps up.",
        ),
        line_figure(
            "replay-biomass",
            [*stock, level("Target", replayed.year, REPLAY_TARGET)],
            "Year",
            "Stock (kt)",
            "Figure 3: Northeast Arctic cod under the rule from 1978, with a first TAC of 300 kt.",
        ),
        line_figure("replay-catch", catch, "Year", "Catch (kt)", "Figure 4: the catches of that replay."),
    ]


def reproduce(*, data: Path | None, seed: int, progress: Progress) -> Comparison:
    history = published("northeast-arctic-cod", "northeast-arctic-cod.csv")
    rows, inside, notices = _estimates(history, seed, progress)
    rebuilt, settling = _path(
        0.35, 6000, (0, 500), 200, gamma=-0.05, target=4000, moratorium=1000, restart=200
    )
    first = (1978, history["biomass"].iloc[0])
    replayed, swinging = _path(
        0.35, 5684, first, len(history), gamma=-0.22, target=REPLAY_TARGET, restart=0, first_tac=300
    )
    start = (
        "The first stock (500) and the restart catch (200) are inferred. The paper's text drops "
        "the sign of gamma."
    )
    rows += [
        Row("rebuilding example: final stock", 4000, float(rebuilt.biomass[-1]), start, "Figure 2", 40),
        Row("rebuilding example: modulus", nan, settling, "Not in the paper. Below 1, swings die out."),
        Row("replay from 1978: modulus", nan, swinging, _UNSTABLE),
    ]
    rebuilds = [
        Claim("The rule rebuilds the stock to the target.", bool(replayed.biomass.max() >= REPLAY_TARGET)),
        Claim("The stock settles there.", swinging < 1),
    ]
    unstable = (
        f"The paper misses that this target is unstable: a swing about it grows by {swinging - 1:.0%} a year."
    )
    smoother = bool(np.abs(np.diff(replayed.catch)).mean() < history["catch"].diff().abs().mean())
    table_1, history_blocks = _tacs(history)
    items = [
        table_1,
        Item("Table 2", "Three estimates of growth and the rule", claims=inside),
        Item("Figure 1", "The rebuilding example: TAC and growth", ["rebuilding-rule"]),
        Item("Figure 2", "The rebuilding example: the stock", ["rebuilding-stock"]),
        Item("Figure 3", "The replay from 1978: the stock", ["replay-biomass"], rebuilds, unstable),
        Item(
            "Figure 4",
            "The replay from 1978: the catch",
            ["replay-catch"],
            [Claim("The rule's catch changes less from year to year than the actual one.", smoother)],
        ),
    ]
    sections = [
        Section("The history", history_blocks),
        Section("Rebuilding, and the replay", _figures(rebuilt, replayed, history)),
    ]
    return Comparison("The recursive TAC rule", rows, sections, notices, not notices, items, CITATION)
