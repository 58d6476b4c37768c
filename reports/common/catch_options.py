"""Catch options for the advice year, and the Kobe strategy matrix."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Explorer, Section, Table
from gadus.reports.common.rules import built_in_name, standard_rules, stock_label
from gadus.reports.numbers import capital, listed, number, percent, stated
from gadus.reports.style import with_unit

MOST_ON_THE_SHEET = 14
TITLE = "More catch options"
KEPT_UP = "Prob3 if kept up"
NOT_TAKEN = "P(cannot be taken)"
NEGLIGIBLE = 0.005
"""A row of the strategy matrix whose chances are all below this is left off the page."""
_RULE = "Rule: "
_STANDARD = {
    "closed": "no catch",
    "status-quo": "the last catch",
    "ices": "ICES's rule",
    "optimum": "the pure optimum",
}
"""The built-in rules whose first TACs are on the advice sheet."""


def _advised(evaluation: xr.DataTree) -> str:
    return evaluation.attrs["advice_option"]


def _titles(evaluation: xr.DataTree) -> dict[str, str]:
    year, unit = int(evaluation.attrs["advice_year"]), evaluation.attrs["unit"]
    titles = {
        "option_tac": with_unit(f"TAC {year}", unit),
        "tac_change": "Against last TAC" if "last_tac" in evaluation.attrs else "Against last catch",
        "landings": with_unit("Landings", unit),
        "discards": with_unit("Discards", unit),
        "option_f": f"F {year}",
        "f_over_fmsy": f"F/Fmsy {year}",
        "p_overfishing": f"P(F > Fmsy) {year}",
        "next_biomass": with_unit(f"{stock_label(evaluation)} {year + 1}", unit),
        "next_b_over_bmsy": f"B/Bmsy {year + 1}",
        "next_p_below": f"P(B < Blim) {year + 1}",
        "prob3": "Prob3",
        "prob3_error": "± Monte Carlo",
    }
    return {name: title for name, title in titles.items() if name in evaluation["options"]}


def _split(evaluation: xr.DataTree) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """The rows for the advice sheet, and the rest. Options with equal TACs share a row, in words by label."""
    tacs, advised = evaluation["options"]["option_tac"].to_series(), _advised(evaluation)
    standard = {_RULE + name: words for name, words in standard_rules(evaluation, _STANDARD).items()}
    if "interim_catch" in evaluation.attrs:
        year = evaluation.attrs["advice_year"] - 1
        standard[_RULE + built_in_name(evaluation, "status-quo")] = f"the catch assumed for {year}"
    standard = {advised: "the advice"} | {
        label: words for label, words in standard.items() if label != advised
    }
    standard |= {label: label.replace(" -", " −") for label in tacs.index if not label.startswith(_RULE)}
    others = {label: f"rule '{label.removeprefix(_RULE)}'" for label in tacs.index if label not in standard}

    def rows(words: Mapping[str, str]) -> list[dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        for label in filter(tacs.__contains__, words):
            found.setdefault(f"{tacs[label]:.5g}", {})[label] = words[label]
        return list(found.values())

    def in_order(some: list[dict[str, str]]) -> list[dict[str, str]]:
        return sorted(some, key=lambda row: (advised not in row, tacs[next(iter(row))]))

    # If there are too many for the sheet, the plain changes in the catch leave it first.
    first = sorted(rows(standard), key=lambda row: all(label.endswith("%") for label in row))
    further = {label: words for row in first[MOST_ON_THE_SHEET:] for label, words in row.items()} | others
    return in_order(first[:MOST_ON_THE_SHEET]), in_order(rows(further))


def _frames(evaluation: xr.DataTree, rows: list[dict[str, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every option with exact numbers, and these rows for the page."""
    options, titles, advised = evaluation["options"].to_dataset(), _titles(evaluation), _advised(evaluation)
    labels = options["option"].values
    basis = [f"{label} (advised)" if label == advised else label for label in labels]
    frame = pd.DataFrame({"Basis": basis} | {title: options[name].values for name, title in titles.items()})
    frame.index = pd.Index(labels)
    shown = frame.loc[[next(iter(row)) for row in rows]].drop(columns=titles["prob3_error"])
    shown["Basis"] = [capital("; ".join(row.values())) for row in rows]
    for title in (titles[name] for name in ("option_f", "f_over_fmsy", "next_b_over_bmsy") if name in titles):
        shown[title] = [number(value, decimals=2 if value >= 0.1 else 3) for value in shown[title]]
    if "p_not_taken" in options:  # the F of such a catch is only the fleet's limit
        frame[NOT_TAKEN] = options["p_not_taken"].values
        too_large = frame[NOT_TAKEN].loc[shown.index] > 0.5
        shown.loc[too_large, "Basis"] += " (cannot be taken)"
        shown.loc[too_large, [titles["option_f"], titles["f_over_fmsy"]]] = "–"
    kept_up = "afterwards" not in options.attrs
    return frame.reset_index(drop=True), shown.rename(columns={"Prob3": KEPT_UP} if kept_up else {})


def _shares(evaluation: xr.DataTree) -> list[str]:
    titles, names = (
        _titles(evaluation),
        ("tac_change", "p_overfishing", "next_p_below", "prob3", "prob3_error"),
    )
    return [*(titles[name] for name in names if name in titles), KEPT_UP, NOT_TAKEN]


def options_table(evaluation: xr.DataTree, stock: str = "") -> Table:
    """`stock` names the one that they are for, if the study has several."""
    facts, (rows, further) = evaluation.attrs, _split(evaluation)
    frame, shown = _frames(evaluation, rows)
    later = evaluation["options"].attrs.get("afterwards", "that catch is taken every year")
    of = f" of {stock}" if stock else ""
    since = f" from {facts['risk_from']} on," if facts["risk_from"] > facts["advice_year"] else ""
    caption = (
        f"Catch options{of} for {facts['advice_year']}. Stock and fishing are medians. Prob3 is the chance "
        f"of a stock below Blim in the worst year{since} if {later} (Monte Carlo error at most "
        f"{percent(frame['± Monte Carlo'].max())})."
    )
    if KEPT_UP in shown:
        caption += " That is not the risk of a rule, whose catch follows the stock."
    if NOT_TAKEN in frame and (frame[NOT_TAKEN] > 0.5).any():
        caption += (
            " Where a catch cannot be taken in most draws, its row is for the most that the fleet can take."
        )
    left_out = f"Further options are in the section '{TITLE}'." * bool(further)
    return Table(
        "catch-options", frame, caption, _shares(evaluation), shown=shown, left_out=left_out, advised=0
    )


def _further_options(evaluation: xr.DataTree) -> list[Block]:
    if not (rows := _split(evaluation)[1]):
        return []
    shown = _frames(evaluation, rows)[1]
    caption = "The catch options that are not on the advice sheet. Each rule's row is for its first TAC."
    return [Table("further-catch-options", shown.reset_index(drop=True), caption, _shares(evaluation))]


def strategy_matrix(evaluation: xr.DataTree) -> Table:
    green = evaluation["tradeoff"]["p_green"].transpose("level", "year")
    title, years = with_unit("Yearly catch", evaluation.attrs["unit"]), [str(y) for y in green.year.values]
    frame = pd.DataFrame(green.values, columns=years)
    frame.insert(0, title, green.level.values)
    some = [years[i] for i in np.unique(np.rint(np.linspace(0, 1, 12) ** 1.6 * (len(years) - 1)).astype(int))]
    error = 0.5 / np.sqrt(evaluation.attrs["distinct_draws"])
    caption = (
        "Kobe strategy matrix: the chance that B ≥ Bmsy and F ≤ Fmsy in each year, if one catch is taken "
        f"every year. The Monte Carlo error is at most {error * 100:.1f} points."
    )
    possible = frame[years].to_numpy() >= NEGLIGIBLE
    rows = frame[: np.flatnonzero(possible.any(axis=1)).max(initial=0) + 1]
    first = years[int(possible.any(axis=0).argmax())] if possible.any() else years[-1]
    unlikely = [f"before {first}"] * (first != years[0])
    unlikely += [f"at catches above {stated(rows[title].iloc[-1])}"] * (len(rows) < len(frame))
    left_out = f"The chance is under {percent(NEGLIGIBLE)} {listed(unlikely)}. " * bool(unlikely)
    columns = [title, *dict.fromkeys([first, *(year for year in some if year > first)])]
    return Table(
        "kobe-matrix",
        frame,
        caption,
        percent=years,
        shown=rows[columns].assign(**{title: rows[title].map(stated)})[:: 2 if len(rows) > 12 else 1],
        shaded=True,
        left_out=f"{left_out}Some years and catches are shown; the CSV has them all.",
    )


def options_section(evaluation: xr.DataTree) -> Section:
    return Section(TITLE, [*_further_options(evaluation), Explorer("tac"), strategy_matrix(evaluation)])
