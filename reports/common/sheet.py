"""The advice sheet: what follows the cards on the first two printed pages.

It is drawn from the stock draws, so it is the same for every kind of study. A kind's subclass of `Sheet` adds
what is its own. A rejected fit has none of this on its sheet, which shows the data.
"""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import SAMPLES
from gadus.core.reference import assumptions_of, draws_in_use
from gadus.core.stock_draws import GROUP, HARVEST_RATE, advised_stock, draws_of, has_history, status_by_year
from gadus.reports.blocks import SHEET, Block, Figure, Section, Stages, Table
from gadus.reports.common.catch_options import options_table
from gadus.reports.common.inputs import input_blocks
from gadus.reports.common.money import money_paragraph
from gadus.reports.common.reference_points import Row, reference_points, reference_table
from gadus.reports.common.rule_figures import advised_figure
from gadus.reports.common.status import kobe_figure
from gadus.reports.common.uncertainty import worth_finding_out
from gadus.reports.numbers import amount, capital, listed, number
from gadus.reports.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    as_list,
    band,
    legend,
    short,
    with_unit,
    year_axis,
)

REJECTED = "Estimates of the rejected fit"
BANDS = "Bands hold the central 50% and 90%."
STANDARD_GRAPHS = ("catch", "recruits", "fishing", "ssb")
_LINES = {
    "catch": {"MSY": (GREEN, "--")},
    "ssb": {
        "Blim": (RED, ":"),
        "Bpa, Btrigger": (ORANGE, "-."),
        "Bpa": (ORANGE, ":"),
        "Btrigger": (ORANGE, "-."),
        "Bmsy": (GREEN, "--"),
    },
    "fishing": {"Fmsy": (GREEN, "--"), "Fp05": (RED, ":"), "Fpa": (ORANGE, "-."), "Flim": (RED, "-.")},
}
"""The reference points that are drawn on each graph, with their colours and styles."""


@dataclass(frozen=True)
class Sheet:
    stages: Stages

    @property
    def fit(self) -> xr.DataTree:
        return self.stages["fit"]

    @property
    def evaluation(self) -> xr.DataTree | None:
        return self.stages.get("evaluation")

    def points(self) -> list[Row]:
        """The reference points of the first stock."""
        return reference_points(self.stages)

    def reference_table(self) -> Table:
        return reference_table(self.points())

    def options_table(self) -> Table:
        return options_table(self.stages["evaluation"], advised_stock(self.fit))

    def tacs(self) -> list[float]:
        """The advice for each stock."""
        return [self.stages["evaluation"].attrs["advice_tac"]]

    def mark(self, ax: Axes, quantity: str, stock: int) -> None:
        """Add to one of the graphs, such as the data that were fitted."""

    def further(self) -> list[Block]:
        """What follows the standard graphs."""
        return []

    def earners(self) -> str:
        """Whose profit the evaluation counts, if not that of one fishery."""
        return ""

    def graph(self, quantity: str, ax: Axes, stock: int = 0) -> None:
        """One variable of the stock draws by year, with its reference points."""
        draws = draws_of(self.fit, stock) if stock else draws_in_use(self.stages)
        assert draws is not None
        values, label = draws[quantity].dropna("year", how="all"), draws[quantity].attrs["long_name"]
        levels = {
            point.name: float(xr.DataArray(point.value).median()) for point in self.points() if not stock
        }
        if quantity == "fishing" and draws.attrs["fishing_measure"] == HARVEST_RATE and not stock:
            # An index gives this ratio much more precisely than the harvest rate itself.
            values, label, levels = status_by_year(draws)["f_over_fmsy"], "F/Fmsy", {"Fmsy": 1.0}
        if quantity == "catch":
            _bars(ax, values)
        else:
            given = (values.isel(year=0) == values.isel(year=0).max()).all() and values["draw"].size > 1
            band(ax, values["year"], values, label="As given" if given else "Median")
        self.mark(ax, quantity, stock)
        if quantity == "catch" and self.evaluation is not None:
            year, tac = self.evaluation.attrs["advice_year"], self.tacs()[stock]
            ax.bar(year, tac, color=BLUE)
            ax.plot(year, tac, "v", color=BLUE, markersize=6, clip_on=False, label="Advice")
        top = ax.dataLim.y1
        if quantity == "catch" and not stock:
            low, high = np.quantile(draws["msy"], [0.05, 0.95])
            ax.axhspan(low, high, color=GREEN, alpha=0.12, linewidth=0, zorder=0)
        elif quantity != "catch":  # a wide band must not flatten the median
            top = min(top, 4 * float(values.median(SAMPLES).max()))
        for name, (colour, style) in _LINES.get(quantity, {}).items():
            if levels.get(name, np.inf) < 10 * top:  # one far above would flatten the history
                ax.axhline(
                    levels[name], color=colour, linestyle=style, linewidth=1.3, label=name.split(",")[0]
                )
                top = max(top, levels[name])
        if "name" in draws.coords:
            label = f"{capital(short(draws['name'].item(), 14))}: {label}"
        unit = self.fit.attrs["unit"] if quantity in ("catch", "ssb") else ""
        ax.set(ylabel=with_unit(label, unit), ylim=(0, 1.05 * top or None))
        year_axis(ax)
        legend(ax, columns=4)

    def graphs(self, quantities: Sequence[str], axes: Any, stock: int = 0) -> None:
        for quantity, ax in zip(quantities, as_list(axes), strict=True):
            self.graph(quantity, ax, stock)

    def figure(self, name: str, quantities: Sequence[str], caption: str, stock: int = 0) -> Figure:
        alt = capital(listed([self.fit[GROUP][one].attrs["long_name"].lower() for one in quantities]))
        draw = partial(self.graphs, quantities, stock=stock)
        return Figure(name, draw, caption, f"{alt}, shown by year.", len(quantities))

    def standard_graphs(self) -> list[Block]:
        """Four panels. Without recruits, the fourth is the Kobe plot."""
        if "recruits" in self.fit[GROUP]:
            caption = f"Catch against MSY, recruits, fishing mortality and the spawning stock. {BANDS}"
            return [self.figure("standard-graphs", STANDARD_GRAPHS, caption)]
        fishing = "Fishing pressure: the catch over the stock, against that at MSY. Above 1 is overfishing."
        return [
            self.figure("catch", ["catch"], "Catches, against MSY with its 90% interval."),
            self.figure("biomass", ["ssb"], f"The stock at the start of each year. {BANDS}"),
            self.figure("fishing", ["fishing"], fishing),
            kobe_figure(self.stages),
        ]

    def blocks(self) -> list[Block]:
        if GROUP not in self.fit.children:
            return []
        blocks = self.standard_graphs() if has_history(self.fit) else []
        if self.evaluation is None:
            return [*blocks, *self.further(), self.reference_table()]
        return [
            *(blocks or [advised_figure(self.evaluation, advised_stock(self.fit))]),
            *self.further(),
            self.reference_table(),
            *forecast_assumptions(self.stages),
            self.options_table(),
            *money_paragraph(self.stages, self.earners()),
            *worth_finding_out(self.evaluation),
        ]

    def section(self) -> Section:
        return Section(SHEET, self.blocks())


def forecast_assumptions(stages: Stages) -> list[Block]:
    """A paragraph, unless the forecast is only the next year of the fitted model."""
    assumed, facts, sentences = assumptions_of(stages["reference"]), stages["evaluation"].attrs, []
    if assumed.rho is not None:
        sentences.append(f"Today's stock is divided by {1 + assumed.rho:.2f}, for the retrospective pattern.")
    if assumed.stock_sd is not None:
        sentences.append(f"The peels add a log error of {assumed.stock_sd:.2f} to today's stock.")
    if assumed.removals is not None:
        sentences.append(f"Fishing removes {assumed.removals:.2f} times each catch, as it has in the fit.")
    if assumed.interim_catch is not None:
        at = "" if assumed.interim_f is None else f", at F = {number(assumed.interim_f)}"
        basis = f" ({assumed.interim_basis})" * bool(assumed.interim_basis)
        catch = amount(assumed.interim_catch, facts["unit"])
        sentences.append(f"The catch in {facts['advice_year'] - 1} is {catch}{at}{basis}.")
    if assumed.recruitment_years:
        sentences.append(
            "Recruits that are not yet estimated are resampled from {}–{}".format(*assumed.recruitment_years)
            + f" (geometric mean {number(assumed.recruits)}) until {facts['advice_year'] + 2}."
        )
        stock = tomllib.loads(facts["study"])["stock"]
        if "at_age" in stages["fit"].children and not {"selectivity", "weight", "maturity"} & set(stock):
            sentences.append(
                f"Weights, maturity and selectivity are means of the last {stock['average_years']} years."
            )
    return [f"The forecast. {' '.join(sentences)}"] if sentences else []


def _bars(ax: Axes, catch: xr.DataArray) -> None:
    """Catches, with the 90% interval of each that was estimated."""
    low, median, high = catch.quantile([0.05, 0.5, 0.95], SAMPLES).values
    years, unsure = catch["year"].values, high > low
    ax.bar(years, median, color=GREY, alpha=0.6, label="Catch")
    if unsure.any():
        ax.vlines(years[unsure], low[unsure], high[unsure], color=ORANGE, linewidth=1.2, label="Estimated")


def sheet_sections(stages: Stages, summary: Mapping[str, Any], blocks: Sequence[Block]) -> list[Section]:
    """The sheet, and a section for any of its `blocks` that must not be on it."""
    if summary["verdict"] != "reject":
        return [Section(SHEET, blocks)]
    data = [one for one in input_blocks(stages["fit"]) if isinstance(one, Figure)]
    text = (
        "The fit is rejected, so this sheet has no estimates of the stock, reference points or catch "
        f"options. They are kept in the section '{REJECTED}', to show what went wrong."
    )
    return [Section(SHEET, [*data, text]), Section(REJECTED, blocks)]
