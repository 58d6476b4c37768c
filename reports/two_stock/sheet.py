"""What two stocks add to the advice sheet: the prey's graphs, TAC and risk, and the test bed's points."""

import tomllib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES
from gadus.core.reference import points_of
from gadus.core.stock_draws import GROUP, has_history
from gadus.reports.blocks import Block, Figure, Stages, Table
from gadus.reports.common.reference_points import Row, reference_table
from gadus.reports.common.sheet import BANDS, Sheet
from gadus.reports.numbers import amount, percent
from gadus.reports.style import INK, with_unit
from gadus.reports.two_stock import figures
from gadus.reports.two_stock.figures import name_of


def prey_figure(evaluation: xr.DataTree) -> Figure:
    caption = f"The stock and catch of {name_of(evaluation, 'prey')} if the advice is followed. {BANDS}"
    alt = "Fan charts of the prey's future stock and catch under the advised strategy."
    return Figure("advised-prey", partial(figures.advised_prey, evaluation), caption, alt, 2)


def _tacs(stages: Stages) -> Table:
    evaluation, given = stages["evaluation"], stages["fit"]["constant_data"].to_dataset()
    facts, unit = evaluation.attrs, evaluation.attrs["unit"]
    risks = [f"{percent(facts['advice_risk'])} chance of a stock below Blim in the worst year", ""]
    if "advice_prey_risk" in facts:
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


class TwoStockSheet(Sheet):
    @property
    def _in_test_bed(self) -> bool:
        return self.evaluation is not None and self.evaluation.attrs["world"] == "test bed"

    def points(self) -> list[Row]:
        return [
            point
            for point in super().points()
            if not (point.name in ("Blim", "Btrigger") and self._in_test_bed)
        ]

    def reference_table(self) -> Table:
        points, caption = self.points(), f"Reference points of {name_of(self.fit, 'predator')}."
        if not self._in_test_bed:
            return reference_table(points, caption)
        evaluation, unit = self.stages["evaluation"], self.fit.attrs["unit"]
        levels, agreed = (
            evaluation["fans"].attrs,
            tomllib.loads(evaluation.attrs["study"]).get("reference_points", {}),
        )
        stated = isinstance(agreed.get("blim"), int | float)
        basis = "agreed" if stated else points_of(self.stages["reference"])["blim"].basis
        points = [point._replace(name=f"{point.name}, biomass model") for point in points]
        points += [
            Row("Bmsy, test bed", levels["bmsy"], unit, "The spawning stock that gives the largest catch"),
            Row("Blim, test bed", levels["blim"], unit, f"Its safe limit: {basis}"),
            Row("Fmsy, test bed", evaluation.attrs["fmsy"], "a year", "F at the most selected age"),
        ]
        caption += (
            " The status, MEY and the optimal rules come from a biomass model of both stocks. Risks and "
            "catch options come from the test bed, an operating model with ages that the rules do not know."
        )
        return reference_table(points, caption)

    def options_table(self) -> Table:
        table = super().options_table()
        whose = " All figures are the test bed's, against its own Bmsy and Fmsy." * self._in_test_bed
        return replace(table, caption=table.caption + whose)

    def tacs(self) -> list[float]:
        return [*super().tacs(), self.stages["evaluation"].attrs["advice_prey_tac"]]

    def mark(self, ax: Axes, quantity: str, stock: int) -> None:
        """The observations. An index is scaled to its stock."""
        if quantity != "ssb":
            return
        biomass = self.fit[GROUP].to_dataset()["ssb"].isel(stock=stock).median(SAMPLES)
        seen = self.fit["observed_data"].to_dataset().to_dataframe()
        for number, (series, rows) in enumerate(seen[seen.role == biomass["stock"].item()].groupby("series")):
            fitted = np.interp(rows.time, biomass.year, biomass)
            scale = 1 if series == "biomass" else np.exp(np.log(fitted / rows.observed).mean())
            label = "_" if number else "Data"
            ax.plot(rows.time, rows.observed * scale, "o^sv"[number % 4], color=INK, ms=2.5, label=label)

    def further(self) -> list[Block]:
        if has_history(self.fit):
            caption = f"Catch and stock of {name_of(self.fit, 'prey')}. Any index is scaled to its stock."
            return [self.figure("prey-history", ["catch", "ssb"], caption, 1)]
        return [] if self.evaluation is None else [prey_figure(self.evaluation)]

    def earners(self) -> str:
        return "all the study's fisheries"

    def blocks(self) -> list[Block]:
        return super().blocks() if self.evaluation is None else [_tacs(self.stages), *super().blocks()]
