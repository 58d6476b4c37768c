"""The sections on a stock that gadus assessed: its estimates by year and age, and their diagnostics."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import FAN, SAMPLES
from gadus.reports.age_structured.diagnostics import diagnostic_blocks, quantity_labels
from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.outline import DIAGNOSTICS
from gadus.reports.intervals import interval_frames
from gadus.reports.style import BLUE, with_unit, year_axis


def fishing_at_age(fit: xr.DataTree, axes: list[Axes]) -> None:
    at_age = fit["at_age"].to_dataset()
    F = at_age["fishing"].sel(quantile=0.5, year=slice(at_age.attrs["last_catch"]))
    mesh = axes[0].pcolormesh(F.year, F.age, F.T, cmap="cividis", vmin=0, rasterized=True)
    axes[0].figure.colorbar(mesh, ax=axes[0], label="Median F (1/year)")
    axes[0].set_ylabel("Age")
    axes[0].locator_params(axis="y", integer=True)
    year_axis(axes[0])
    last = at_age.isel(year=-1)
    low, _, median, _, high = (last["numbers"] * last["stock_weight"]).values
    axes[1].errorbar(last.age, median, [median - low, high - median], fmt="o", color=BLUE)
    axes[1].set(
        xlabel="Age", ylabel=with_unit(f"Biomass on 1 January {int(last.year)}", fit.attrs["unit"]), ylim=0
    )
    axes[1].locator_params(axis="x", integer=True)


def yearly_table(fit: xr.DataTree) -> Table:
    posterior, history = fit["posterior"].to_dataset(), fit["history"].to_dataset()
    columns = {label: posterior[name].quantile(FAN, SAMPLES) for name, label in quantity_labels(fit).items()}
    exact, shown = interval_frames(posterior["year"], "Year", columns)
    shown["Year"] = shown["Year"].astype(str)
    for name in filter(history.__contains__, ("catch", "landings")):
        title = with_unit(name.capitalize(), fit.attrs["unit"])
        exact[title] = shown[title] = history[name].sel(year=posterior["year"]).values
    caption = "The assessment by year: medians and 90% intervals. F in a year with no catch is a forecast"
    return Table("assessment-summary", exact, caption, folded=True, shown=shown)


def at_age_table(fit: xr.DataTree, name: str, title: str) -> Table:
    frame = (
        fit["at_age"][name].sel(quantile=0.5).to_pandas().add_prefix("Age ").rename_axis("Year").reset_index()
    )
    return Table(f"{name}-at-age", frame, title, folded=True, shown=frame.astype({"Year": str}))


def assessment_sections(stages: Stages) -> list[Section]:
    fit = stages["fit"]
    if "at_age" not in fit.children:
        return []
    caption = "Who was fished, and when; and the ages that make up today's stock, with 90% intervals."
    alt = "Fishing mortality by year and age, and the last year's biomass by age."
    blocks: list[Block] = [
        Figure("fishing-at-age", partial(fishing_at_age, fit), caption, alt, 2),
        yearly_table(fit),
        at_age_table(fit, "numbers", "Median numbers at age, on 1 January"),
        at_age_table(fit, "fishing", "Median F at age"),
    ]
    return [Section("The assessment by year and age", blocks), Section(DIAGNOSTICS, diagnostic_blocks(fit))]
