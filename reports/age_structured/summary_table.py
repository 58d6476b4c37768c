"""The section on a stock that was fitted to a summary table."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import series_title
from gadus.reports.age_structured.assessment import yearly_table
from gadus.reports.blocks import Block, Figure, Section, Stages
from gadus.reports.parts.common import influence_table
from gadus.reports.style import INK, fan, legend, with_unit, year_axis

MOST_COLUMNS = 7
_TITLES = {"ssb": "Spawning stock", "immature": "Immature stock", "biomass": "Total stock"}


def _columns(fit: xr.DataTree) -> list[str]:
    return sorted(
        fit["table_fit"].dataset["column"].values.tolist(), key=lambda name: name.startswith("index")
    )[:MOST_COLUMNS]


def table_fit(fit: xr.DataTree, axes: list[Axes]) -> None:
    group, names = fit["table_fit"].to_dataset(), _columns(fit)
    for ax, name in zip(axes, names, strict=False):
        fan(ax, group.year, group["predicted"].sel(column=name), label="Model")
        ax.plot(group.year, group["observed"].sel(column=name), ".", color=INK, label="Table")
        label = with_unit(_TITLES[name], fit.attrs["unit"]) if name in _TITLES else series_title(name)
        ax.set(ylabel="Recruits" if name == "recruits" else label, ylim=0)
        legend(ax)
    fan(axes[-1], group.year, group["deviation"])
    axes[-1].axhline(0, color=INK, linewidth=0.8)
    axes[-1].set_ylabel("Log deviation of all ages")
    for ax in axes:
        year_axis(ax)


def summary_sections(stages: Stages) -> list[Section]:
    fit = stages["fit"]
    if "table_fit" not in fit.children:
        return []
    text = (
        "Each year class in the table is followed as it grows, matures and is fished. Natural mortality, "
        "growth, maturity and selectivity are inferred from how the spawning stock follows the recruits and "
        "the catches. So F and the reference points are this model's, and not those of the table's source."
    )
    caption = (
        "Each column of the table, with the model's 50% and 90% predictive bands. The last panel is the "
        "yearly change that year classes and catches do not explain."
    ) + f" The first {MOST_COLUMNS} columns are drawn." * (fit["table_fit"].sizes["column"] > MOST_COLUMNS)
    alt = "The table's series beside the model's, and the yearly deviations."
    figure = Figure("table-fit", partial(table_fit, fit), caption, alt, len(_columns(fit)) + 1)
    blocks: list[Block] = [text, figure, yearly_table(fit), influence_table(fit, "growth")]
    return [Section("Year classes", blocks)]
