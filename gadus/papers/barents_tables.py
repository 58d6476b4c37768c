"""The history of the Barents Sea: our assessment of its cod, the capelin survey, and the young herring."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.estimation.two_stock.testbed import Predator
from gadus.papers.data_files import lowestoft_files, read_columns
from gadus.pipeline import stages as pipeline
from gadus.studies.age_structured.assessed import specification_of

COD = "at-age/nea-cod"
SURVEY = "barents/capelin-herring/bifrost_cap.dat"
CAPELIN = "barents/capelin-herring/sag2021_cap.27.1-2.csv"
HERRING = "barents/capelin-herring/her-noss_long_2014.csv"
FILES = [*lowestoft_files(COD), SURVEY, CAPELIN, HERRING]
MATURE_CM = 14
FISHING_GROUPS = list(range(3, 12))
"""Ages 11 and older share one F. With the default groups, old cod seem to escape the fishery, and the
spawning stock of 2019 is 1.8 times that of the ICES assessment of 2021. With these it is within 6%."""


@dataclass(frozen=True, eq=False)
class Cod(Predator):
    """By year and age: millions of fish, kg, and yearly rates. The catch is in kt, by year."""

    catch: pd.Series
    survival_sd: float

    @property
    def survival(self) -> pd.DataFrame:
        """Next year's numbers over those that F and M leave, by next year's age: the survival noise."""
        left = self.numbers * np.exp(-self.fishing - self.mortality)
        expected = left.shift(1, axis=1)
        expected.iloc[:, -1] += left.iloc[:, -1]
        return self.numbers.shift(-1) / expected


class Capelin(NamedTuple):
    """In kt. An autumn survey, by ages 1, 2 and older, counts as the start of the next year."""

    biomass: pd.DataFrame
    maturing: pd.DataFrame
    spawners: pd.Series
    catch: pd.Series


class Barents(NamedTuple):
    cod: Cod
    capelin: Capelin
    herring: pd.Series
    """Over its mean: the herring that met the capelin larvae which are first surveyed at each year's end."""


def read_barents(data: Path) -> Barents:
    if missing := [name for name in (COD, SURVEY, CAPELIN, HERRING) if not (data / name).exists()]:
        raise InputError(f"{data} lacks {', '.join(missing)}, which the Barents history needs.")
    capelin, herring = _capelin(data), _young_herring(data / HERRING)
    return Barents(_assess_cod(data / COD), capelin, herring)


def _assess_cod(folder: Path) -> Cod:
    """gadus's assessment at age, at its likeliest values, which take seconds and need no seed."""
    study = {"model": "age-structured", "data": {"folder": str(folder)}}
    job = pipeline.prepare(study, {"assessment": {"fishing_groups": FISHING_GROUPS}}, until="fit")
    specification = specification_of(job.study, job.inputs.tables)
    mode, tables = specification.mode(), specification.tables
    if not mode.settled:
        raise InputError(f"{folder}: the assessment did not settle on its likeliest values.")
    tables = tables.assign(
        numbers=(("year", "age"), mode.at.stock.numbers / 1e3), fishing=(("year", "age"), mode.at.stock.F)
    )
    names = ("numbers", "fishing", "natural_mortality", "stock_weight", "weight", "maturity")
    numbers, fishing, mortality, weight, catch_weight, maturity = (
        tables[name].to_series().unstack() for name in names
    )
    catch = (tables["catch"] * tables["weight"]).sum("age").to_series().loc[: tables.attrs["last_catch"]]
    survival_sd = float(mode.at.theta[mode.problem.slot("survival_sd")])
    return Cod(numbers, fishing, mortality, weight, catch_weight, maturity, catch / 1e3, survival_sd)


def _capelin(data: Path) -> Capelin:
    rows = read_columns(data / SURVEY, [*"12345", "meanweight(g)", "meanlength(cm)", "year"], r"\s+")
    numbers = rows[["1", "2"]].assign(older=rows[["3", "4", "5"]].sum(axis=1))
    biomass = numbers.mul(rows["meanweight(g)"], axis=0)
    maturing = biomass.mul(rows["meanlength(cm)"] > MATURE_CM, axis=0)
    years = rows["year"] + 1
    surveyed = biomass.groupby(years).sum().drop(1973)  # the first survey missed a third of the stock
    ices = read_columns(data / CAPELIN, ["Year", "SSB", "catches"]).set_index("Year")
    return Capelin(
        surveyed, maturing.groupby(years).sum().loc[surveyed.index], ices["SSB"] / 1e3, ices["catches"] / 1e3
    )


def _young_herring(path: Path) -> pd.Series:
    table = read_columns(path, ["Year", "Recruitment"]).set_index("Year")
    recruits = table["Recruitment"].reindex(np.arange(1950, 2018))
    index = ((recruits.shift(2) + recruits.shift(3)) / 2).loc[1973:].dropna()
    return index / index.mean()
