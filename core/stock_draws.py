"""The stock draws: what a fit of any kind says about the stock, in one dataset.

| Variable | Over | Holds |
|---|---|---|
| `ssb` | chain, draw, year | The stock that Bmsy and Blim refer to. In a biomass model it is the biomass |
| `exploitable` | chain, draw, year | The stock that the fleet fishes, at the start of the year |
| `fishing`, `catch` | chain, draw, year | The fishing mortality and the catch during the year |
| `recruits` | chain, draw, year | Only in a model that has year classes |
| `numbers` | chain, draw, age | In such a model, the numbers at the start of the last year |
| `msy`, `bmsy`, `fmsy` | chain, draw | `fmsy` is in the same measure as `fishing` |

The last year is today's. A value that the fit does not give is NaN: that year's catch, and by age also its
stock, unless a survey has seen it. Today's state is then in `numbers`. A study with no data and no starting
state has no years. Several stocks add a first dimension `stock`, with the coordinate `name`. The status and
the advice are for the first of them.

The attribute `fishing_measure` is one of `MEASURES`, `stock_label` is what `ssb` is called, and `status_year`
is the last year with a catch. The draws are those of the posterior, in the same order.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError

GROUP = "stock_draws"
"""The group of a fit that holds them."""
HARVEST_RATE, INSTANTANEOUS = MEASURES = "harvest rate", "instantaneous"
"""The year's catch over the stock at its start, or the F of Baranov's equation."""
POINTS = ("msy", "bmsy", "fmsy")
_VARIABLES = {
    "ssb": ("Spawning stock", "{stock}", ["year"]),
    "exploitable": ("Exploitable stock", "{stock}", ["year"]),
    "fishing": ("Fishing mortality", "1/year", ["year"]),
    "catch": ("Catch", "{stock}", ["year"]),
    "recruits": ("Recruits", "as in the data", ["year"]),
    "numbers": ("Numbers at the start of the last year", "as in the data", ["age"]),
    "msy": ("MSY", "{stock}", []),
    "bmsy": ("Bmsy", "{stock}", []),
    "fmsy": ("Fmsy", "1/year", []),
}
"""The long name of each, its units, and its dimensions after the draws."""
_OPTIONAL = ("recruits", "numbers")


def stock_draws(
    values: Mapping[str, xr.DataArray], *, measure: str, status_year: int | None, labels: Mapping[str, str]
) -> xr.Dataset:
    """The checked dataset. It has the years of `ssb`. A series that has no draws is the same in all.

    `labels` replace the variables' usual long names.
    """
    arrays = {}
    for name, array in values.items():
        long_name, units, further = _VARIABLES[name]
        like = values["ssb" if "year" in further else "msy"]
        dims = [*["stock"] * ("stock" in like.dims), *SAMPLES, *further]
        array = array.reindex_like(like).broadcast_like(like).transpose(*dims)
        about = {"long_name": labels.get(name, long_name), "units": units}
        arrays[name] = (dims, np.array(array.values, dtype=float), about)
    attrs: dict[str, str | int] = {"fishing_measure": measure, "stock_label": arrays["ssb"][2]["long_name"]}
    if status_year is not None:
        attrs["status_year"] = status_year
    draws = xr.Dataset(arrays, {**values["ssb"].coords, **values.get("numbers", values["ssb"]).coords}, attrs)
    check_stock_draws(draws)
    return draws


def biomass_draws(
    biomass: xr.DataArray, catch: xr.DataArray, msy: xr.DataArray, bmsy: xr.DataArray
) -> xr.Dataset:
    """The stock draws of a model without ages, in which the whole biomass spawns and is fished."""
    years = biomass["year"].values
    yearly = {"ssb": biomass, "exploitable": biomass, "fishing": catch / biomass, "catch": catch}
    return stock_draws(
        yearly | {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy},
        measure=HARVEST_RATE,
        status_year=int(years[-2]) if len(years) > 1 else None,
        labels={"ssb": "Biomass", "fishing": "Harvest rate"},
    )


def check_stock_draws(draws: xr.Dataset) -> None:
    """Raise unless the dataset follows the definition above."""

    def require(holds: object, what: str) -> None:
        if not holds:
            raise InputError(f"the stock draws must have {what}.")

    samples = ("stock",) * ("stock" in draws.dims) + SAMPLES
    for name in (name for name in _VARIABLES if name in draws or name not in _OPTIONAL):
        dims = (*samples, *_VARIABLES[name][2])
        require(name in draws and draws[name].dims == dims, f"`{name}` over ({', '.join(dims)})")
        require(name in POINTS or not (draws[name] < 0).any(), f"no negative `{name}`")
    require(draws.attrs.get("fishing_measure") in MEASURES, f"a `fishing_measure` among {MEASURES}")
    require(draws.attrs.get("stock_label"), "a `stock_label`")
    require("stock" not in draws.dims or "name" in draws.coords, "a `name` for each stock")
    if len(years := draws["year"].values):
        require((np.diff(years) > 0).all(), "their years in order")
        require(draws.attrs.get("status_year") in years[-2:], "a `status_year` among the last two years")


def draws_of(fit: xr.DataTree, stock: int = 0) -> xr.Dataset | None:
    """One stock's draws. A fit of recruitment alone has none."""
    if GROUP not in fit.children:
        return None
    return fit[GROUP].to_dataset().isel(stock=stock, missing_dims="ignore")


def advised_stock(fit: xr.DataTree) -> str:
    """The name of the stock that the advice is for, if the fit has several."""
    return str(fit[GROUP].coords["name"].values[0]) if "name" in fit[GROUP].coords else ""


def has_history(fit: xr.DataTree) -> bool:
    """Whether the draws cover more than today and the year before."""
    return GROUP in fit.children and fit[GROUP].sizes["year"] > 2


def status_by_year(draws: xr.Dataset) -> xr.Dataset:
    """`b_over_bmsy` and `f_over_fmsy` of one stock, by draw, up to the status year."""
    past = draws.sel(year=slice(draws.attrs["status_year"]))
    fishing = past["fishing"] / past["fmsy"]
    if draws.attrs["fishing_measure"] == HARVEST_RATE and (past["fmsy"] == past["msy"] / past["bmsy"]).all():
        fishing = (
            past["fishing"] * past["bmsy"] / past["msy"]
        )  # as stored summaries have it, to the last digit
    return xr.Dataset({"b_over_bmsy": past["ssb"] / past["bmsy"], "f_over_fmsy": fishing})
