"""Catch options for the advice year, and the Kobe strategy matrix."""

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Explorer, Section, Table
from gadus.reports.common.rules import stock_label
from gadus.reports.style import with_unit


def options_table(evaluation: xr.DataTree) -> Table:
    options, facts = evaluation["options"].to_dataset(), evaluation.attrs
    year, unit = int(facts["advice_year"]), facts["unit"]
    advised = facts.get("advice_option", f"Rule: {facts['advice_rule']}")  # earlier releases did not store it
    columns = {
        "option_tac": with_unit(f"TAC {year}", unit),
        "tac_change": "Against last catch",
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
    columns = {name: title for name, title in columns.items() if name in options}
    basis = [f"{name} (advised)" if name == advised else name for name in options["option"].values]
    frame = pd.DataFrame({"Basis": basis} | {title: options[name].values for name, title in columns.items()})
    # Results that were saved without the chance of overfishing have the other Prob3.
    kept = "p_overfishing" in options
    later = "that catch is taken every year" if kept else "the advised rule takes over in the year after"
    caption = f"Each row is one TAC for {year}. Stock and fishing are medians. Prob3 is the risk if {later}."
    caption += " A rule, which cuts the catch when the stock falls, is safer than that." * kept
    if facts.get("world") == "test bed":
        caption += (
            " All figures are the test bed's, against its own Bmsy and Fmsy, and not the biomass model's."
        )
    titles = ("tac_change", "p_overfishing", "next_p_below", "prob3", "prob3_error")
    shares = [columns[name] for name in titles if name in columns]
    shown = frame.rename(columns={"Prob3": "Prob3 if kept up"}) if kept else None
    return Table("catch-options", frame, caption, percent=[*shares, "Prob3 if kept up"], shown=shown)


def strategy_matrix(evaluation: xr.DataTree) -> Table:
    green = evaluation["tradeoff"]["p_green"].transpose("level", "year")
    title, years = with_unit("Yearly catch", evaluation.attrs["unit"]), [str(y) for y in green.year.values]
    frame = pd.DataFrame(green.values, columns=years)
    frame.insert(0, title, green.level.values)
    some = [years[i] for i in np.unique(np.rint(np.linspace(0, 1, 12) ** 1.6 * (len(years) - 1)).astype(int))]
    error = 0.5 / np.sqrt(evaluation.attrs.get("distinct_draws", evaluation.sizes["draw"]))
    caption = (
        "Kobe strategy matrix: the chance that B ≥ Bmsy and F ≤ Fmsy in each year, if one "
        "catch is taken every "
        f"year. The Monte Carlo error is at most {error * 100:.1f} points. The CSV has every year and catch."
    )
    return Table("kobe-matrix", frame, caption, percent=years, shown=frame[[title, *some]][::2], shaded=True)


def options_section(evaluation: xr.DataTree) -> Section:
    return Section("Catch options", [options_table(evaluation), Explorer("tac"), strategy_matrix(evaluation)])
