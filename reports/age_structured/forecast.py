"""The section on the short-term forecast: its totals, and its numbers and F at age."""

import xarray as xr

from gadus.core.stock_draws import GROUP
from gadus.reports.blocks import Section, Stages, Table
from gadus.reports.intervals import interval_frames
from gadus.reports.style import with_unit

TITLE = "The forecast"


def _at_age(values: xr.DataArray, name: str, caption: str) -> Table:
    frame = values.dropna("forecast_year").to_pandas().add_prefix("Age ").rename_axis("Year").reset_index()
    return Table(name, frame, caption, shown=frame.astype({"Year": str}))


def forecast_section(stages: Stages) -> Section:
    if "evaluation" not in stages or "forecast" not in stages["evaluation"].children:
        return Section(TITLE)
    forecast, draws, unit = (
        stages["evaluation"]["forecast"].to_dataset(),
        stages["fit"][GROUP],
        stages["fit"].attrs["unit"],
    )
    columns = {
        with_unit("Spawning stock", unit): forecast["ssb"],
        with_unit("Catch", unit): forecast["catch"],
    }
    columns |= {draws["fishing"].attrs["long_name"]: forecast["fishing"], "Recruits": forecast["recruits"]}
    exact, shown = interval_frames(forecast["forecast_year"], "Year", columns)
    caption = "The forecast if the advice is followed: medians and 90% intervals."
    return Section(
        TITLE,
        [
            Table("forecast", exact, caption, shown=shown.astype({"Year": str})),
            _at_age(forecast["numbers"], "forecast-numbers-at-age", "Median numbers at age, on 1 January."),
            _at_age(forecast["fishing_at_age"], "forecast-fishing-at-age", "Median F at age."),
        ],
    )
