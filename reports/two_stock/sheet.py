"""The advice sheet of two stocks: each one's graphs, TAC and risk, and the model behind each figure."""

from functools import partial

import pandas as pd
import xarray as xr

from gadus.reports.blocks import SHEET, Block, Figure, Section, Stages, Table
from gadus.reports.common.reference_points import Point, biomass_points, blim_basis, reference_table
from gadus.reports.common.rule_figures import advised_figure
from gadus.reports.numbers import amount, percent
from gadus.reports.style import with_unit
from gadus.reports.two_stock import figures
from gadus.reports.two_stock.figures import name_of

BANDS = "Bands hold the central 50% and 90%."


def prey_figure(evaluation: xr.DataTree) -> Figure:
    caption = f"The stock and catch of {name_of(evaluation, 'prey')} if the advice is followed. {BANDS}"
    alt = "Fan charts of the prey's future stock and catch under the advised strategy."
    return Figure("advised-prey", partial(figures.advised_prey, evaluation), caption, alt, 2)


def _histories(fit: xr.DataTree) -> list[Block]:
    caption = (
        f"Both stocks at the start of each year, and their catches. Any index is scaled to its stock. {BANDS}"
    )
    alt = "Fitted and observed biomass of both stocks by year, with catches as bars."
    fishing = "Fishing pressure: each year's catch over the stock."
    return [
        Figure("histories", partial(figures.histories, fit), caption, alt, 2),
        Figure("fishing", partial(figures.harvest_rates, fit), fishing, "Both harvest rates by year.", 2),
    ]


def _tacs(stages: Stages) -> Table:
    evaluation, given = stages["evaluation"], stages["fit"]["constant_data"].to_dataset()
    facts, unit = evaluation.attrs, evaluation.attrs["unit"]
    risks = [f"{percent(facts['advice_risk'])} chance of a stock below Blim in the worst year", ""]
    if "advice_prey_risk" in facts:  # earlier releases did not store it
        level = amount(facts["advice_prey_collapse"], unit)
        risks[1] = (
            f"Below {level}, which counts as a collapse, in {percent(facts['advice_prey_risk'])} of years"
        )
    roles = "predator", "prey"
    columns = {
        "Stock": [f"{name_of(evaluation, role)} ({role})" for role in roles],
        with_unit("Last catch", unit): [float(given[f"{role}_catch"][-1]) for role in roles],
        with_unit(f"TAC {facts['advice_year']}", unit): [facts["advice_tac"], facts["advice_prey_tac"]],
        "Risk if the rule is followed": risks,
    }
    return Table("tacs", pd.DataFrame(columns), "The advice for both stocks.")


def _points(stages: Stages) -> list[Point]:
    fit, evaluation = stages["fit"], stages.get("evaluation")
    by_age, unit = evaluation is not None and evaluation.attrs["world"] == "test bed", fit.attrs["unit"]
    points = biomass_points(stages, blim=not by_age)
    if evaluation is not None and by_age:
        levels = evaluation["fans"].attrs
        points = [point._replace(name=f"{point.name}, biomass model") for point in points]
        points += [
            Point("Bmsy, test bed", levels["bmsy"], unit, "The spawning stock that gives the largest catch"),
            Point("Blim, test bed", levels["blim"], unit, f"Its safe limit: {blim_basis(evaluation)}"),
        ]
        if "fmsy" in evaluation.attrs:  # earlier releases did not store it
            points.append(
                Point("Fmsy, test bed", evaluation.attrs["fmsy"], "a year", "F at the most selected age")
            )
    return points


def sheet_section(stages: Stages) -> Section:
    fit, evaluation, blocks = stages["fit"], stages.get("evaluation"), list[Block]()
    if evaluation is not None:
        blocks.append(_tacs(stages))
    if "observed_data" in fit.children:
        blocks += _histories(fit)
    elif evaluation is not None:
        blocks += [advised_figure(evaluation), prey_figure(evaluation)]
    caption = f"Reference points of {name_of(fit, 'predator')}."
    if evaluation is not None and evaluation.attrs["world"] == "test bed":
        caption += (
            " The status, MEY and the optimal rules come from a biomass model of both stocks. Risks and "
            "catch options come from the test bed, an operating model with ages that the rules do not know."
        )
    return Section(SHEET, [*blocks, reference_table(_points(stages), caption)])
