"""The Barents test bed, judged on the history of cod and capelin."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gadus.papers.barents_tables import Barents
from gadus.papers.comparison import Claim, Item
from gadus.policy.two_stock.dynamics import Setting
from gadus.policy.two_stock.hindcast import Driver, hindcast
from gadus.policy.two_stock.settings import TestBed
from gadus.reports.blocks import Section, Table
from gadus.reports.two_stock.sections import hindcast_figure

AIM = 0.9
"""The share of years in which the simulated cod should agree with the assessment."""
RECRUITS = ("prey_recruits", "predator_recruits")
YEAR_CLASSES = (*RECRUITS, "predator_survival")
IN_NUMBERS = (*YEAR_CLASSES, "predator_catch_weight")
EVERYTHING = (*IN_NUMBERS, "predator_mortality")
UNDER_TONNES = "Real catches in tonnes; real recruits"
UNDER_CATCHES = "Real catches in numbers; real recruits and survival noise"
UNDER_F = "Real F; random recruits"
RUNS: dict[str, tuple[Driver, tuple[str, ...]]] = {
    UNDER_TONNES: ("catches", RECRUITS),
    "Real catches in tonnes; real recruits and survival noise": ("catches", YEAR_CLASSES),
    UNDER_CATCHES: ("catches", IN_NUMBERS),
    "The same, with the real cannibalism": ("catches", EVERYTHING),
    "Real F; real recruits": ("fishing mortality", RECRUITS),
    UNDER_F: ("fishing mortality", ()),
}
"""What drives each run, and what else it is told of the past."""


def past_of(barents: Barents, first: int | None = None) -> xr.Dataset:
    """What a hindcast can use. By default it covers all years with a capelin survey and a cod catch."""
    cod, capelin, herring = barents
    years = pd.Index(capelin.biomass.index.intersection(cod.catch.index), name="year")
    by_year = {
        "prey_biomass": capelin.biomass.sum(axis=1),
        "prey_catch": capelin.catch,
        "prey_recruits": capelin.biomass.iloc[:, 0],
        "predator_biomass": cod.biomass.sum(axis=1),
        "predator_catch": cod.catch,
        "predator_recruits": cod.numbers.iloc[:, 0],
        "covariate": herring.reindex(years).fillna(1.0),
    }
    by_age = {
        "predator_at_age": cod.biomass,
        "predator_weight": cod.weight,
        "predator_fishing": cod.fishing,
        "predator_survival": cod.survival,
        "predator_catch_weight": cod.catch_weight,
        "predator_mortality": cod.mortality,
    }
    past = xr.Dataset({name: ("year", x.loc[years].values) for name, x in by_year.items()}, {"year": years})
    past = past.assign({name: (("year", "age"), x.loc[years].values) for name, x in by_age.items()})
    past["prey_at_age"] = ("year", "prey_age"), capelin.biomass.loc[years].values
    return past.sel(year=slice(first, None))


def hindcasts(
    setting: Setting, bed: TestBed, past: xr.Dataset, *, seed: int, ceiling: float
) -> dict[str, xr.Dataset]:
    return {
        name: hindcast(
            setting, bed, past.drop_vars({*EVERYTHING} - {*told}), driver, seed=seed, ceiling=ceiling
        )
        for name, (driver, told) in RUNS.items()
    }


def scores(runs: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    titles = {
        "predator_close": "Cod within 1.5",
        "predator_covered": "Cod in the 90% band",
        "prey_close": "Capelin within 1.5",
        "prey_covered": "Capelin in the 90% band",
    }
    table = pd.DataFrame({name: run.attrs for name, run in runs.items()}).T
    return table[list(titles)].astype(float).rename(columns=titles).rename_axis("Run")


def history_item(runs: Mapping[str, xr.Dataset]) -> Item:
    """Not an item of the paper, but the weight that our Tables 4.4 to 4.7 can bear rests on it."""
    claims, why = [], ""
    if runs:
        close, covered = runs[UNDER_TONNES].predator_close, runs[UNDER_F].predator_covered
        claims = [
            Claim(f"Under real catches, cod is within a factor of 1.5 in {AIM:.0%} of years", close >= AIM),
            Claim(f"Under real F, the 90% band holds cod in {AIM:.0%} of years", covered >= AIM),
        ]
        why = (
            f"Under the real catches and recruits, cod is within a factor of 1.5 in {close:.0%} of years, "
            "since errors grow under fixed catches. Under the real F and random recruits, the 90% band "
            f"holds it in {covered:.0%}. A match needs {AIM:.0%} in both."
        )
    return Item("Our test bed", "Judged on history", ["history"], claims, why, needs_data=True)


def history_section(runs: Mapping[str, xr.Dataset], names: Mapping[Any, Any]) -> Section:
    """`names` are the attributes that give the stocks' names and their unit."""
    table, years = scores(runs), runs[UNDER_F].past_year.values
    caption = (
        f"The share of the years {years[1]}–{years[-1]} in which the median of the test bed is within a "
        "factor of 1.5 of the real stock, and in which its 90% band holds that stock. The real cod is that "
        "of our assessment at age. Under fixed catches an error grows from year to year, since a stock "
        "that is too large is then fished too lightly. The test bed was estimated from most of these "
        "years, so this is not a forecast."
    )
    figures = [
        hindcast_figure(xr.DataTree.from_dict({"/": xr.Dataset(attrs=names), "hindcast": runs[name]}), name)
        for name in (UNDER_TONNES, UNDER_CATCHES, UNDER_F)
    ]
    judged = Table("history", table.reset_index(), caption, percent=list(table.columns))
    return Section("The test bed against history", [judged, *figures])
