"""What a source of a stock by age provides. `sources.SOURCES` lists the sources.

A source is the first part of a study (`studies.parts.StudyPart`). It gives the other parts two tables, which
both end a year after the last catch:

    ages      `study.TABLES` over (year, age), with the attribute `plus_group`
    history   `ssb`, `immature`, `fishable`, `recruits`, `catch` and `fishing`, by year

A new source writes `suits` and `read`. If it estimates the stock, it extends `Estimated` and also writes
`fit` and `estimates`. Every other method has a default. A source that has draws by year and age needs only
`suits` and `draws`: see `supplied.SuppliedDraws`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import flat_values
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.estimation.common.acceptance import (
    precision_check,
    sizes_seen_check,
    survey_checks,
)
from gadus.pipeline.kind import Inputs, Job
from gadus.policy.age_structured.fishery import StockByAge
from gadus.policy.mse.observation import Observations
from gadus.policy.reference.settings import Forecast
from gadus.studies.age_structured.stock import stock_of
from gadus.studies.age_structured.study import AgeData, AgeStructuredStudy, StartSettings
from gadus.studies.parts import StudyPart

Points = Mapping[str, Array]
"""The reference points and the status, by draw."""
_ASSESSED = "is for a stock that gadus assesses: give [data] with surveys, and no numbers."


class Source(StudyPart):
    """A stock with one value for each year and age. `tables` has what has been read or estimated so far."""

    name = "stock"
    study: AgeStructuredStudy
    estimated: ClassVar[bool] = False
    """Whether the stock's history is a set of draws."""
    assessed: ClassVar[bool] = False
    """Whether it is gadus's assessment at age, which can be refitted in a simulation."""
    has_history: ClassVar[bool] = True
    takes: ClassVar[tuple[str, ...]] = ()
    """Those of the keys in `check_keys` that this source uses."""

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        """Whether the study asks for this source. It opens no file."""
        raise NotImplementedError

    @property
    def data(self) -> AgeData:
        return self.study.data or AgeData()

    def check_keys(self) -> None:
        """Raise for a key that is needed and missing, or that is meant for another source."""
        study = self.study
        special = {
            "[assessment]": (study.assessment, _ASSESSED),
            "[surveys]": (study.surveys, _ASSESSED),
            '[fit] priors = "sam"': (study.fit.priors == "sam", _ASSESSED),
            "[life_history]": (study.life_history, "is for a summary table, given as [data] file."),
        }
        for key, (given, cause) in special.items():
            if given and key not in self.takes:
                raise InputError(f"{key} {cause}")

    def idle_keys(self) -> Iterator[tuple[str, str, str]]:
        """The table and name of each key that would have no effect, and what it needs."""
        if not self.assessed:
            yield "forecast", "rho_adjust", "an assessment from catch at age"
        if not self.has_history:
            yield "forecast", "recruitment_years", "a [data] table"

    def read(self, stock: Any = None) -> Inputs:
        """`ages`, `history` and any tables of its own. It raises all that can be found without sampling."""
        raise NotImplementedError

    def defaults(self) -> dict[str, dict[str, Any]]:
        """The keys that follow from this source and its data, by the study's table."""
        return {}

    @property
    def present(self) -> bool:
        return self.estimated

    @property
    def fits_recruitment(self) -> bool:
        """Whether `fit` also gives the stock-recruitment curve."""
        return False

    def indices(self) -> pd.DataFrame:
        """The series that show the stock's trend, as they were read: a column for each, by year."""
        return self.tables["history"][["ssb"]]

    def catches(self) -> "pd.Series[float]":
        """The catch in weight, as it was read."""
        return self.tables["history"]["catch"]

    def observations(self) -> Observations | None:
        """The catches, and the surveys that go on in a simulation."""
        return Observations(self.tables["history"]["catch"].iloc[:-1], pd.DataFrame())

    def past(self, name: str, draws: Callable[[], xr.Dataset]) -> xr.DataArray:
        """The "exploitable" or "fishable" stock by year. `draws` gives this source's posterior.

        The exploitable stock is weighted by the selectivity that the simulations use.
        """
        if name == "fishable":
            return self.tables["history"]["fishable"].dropna().to_xarray()
        ages = self.tables["ages"]
        exposed = ages["numbers"] * stock_of(self.study, self.tables).selectivity
        return (exposed * ages["weight"]).where(exposed != 0, 0).sum("age", skipna=False).dropna("year")

    def values(self, fit: xr.DataTree, stock: StockByAge) -> dict[str, Array]:
        """What the fishery needs by draw, and the posterior has only by year."""
        return {}

    def interim_year(self) -> Forecast:
        """The interim year that the data imply, for a study that states none."""
        return Forecast()

    def agreed_points(self) -> Mapping[str, float]:
        """The reference points that the data state."""
        return {}

    def own_checks(self, size: Array) -> Iterable[Check]:
        """`size` is the last spawning stock over Bmsy. By default it is set against the `indices`."""
        indices = [index.dropna() for _, index in self.indices().items()]
        return survey_checks(size, indices, int(self.tables["history"].index[-2]), absolute=True)

    def checks(self, fit: xr.DataTree, points: Points) -> Iterator[Check]:
        """Whether the status can be believed. It includes `own_checks`."""
        size, fishing = points["b_over_bmsy"], points["f_over_fmsy"]
        ssb = self.tables["history"]["ssb"].dropna()
        absolute = [size * points["bmsy"], fishing * points["fmsy"]] if self.estimated else []
        yield precision_check(size, fishing, absolute)
        yield from self.own_checks(size)
        yield replace(sizes_seen_check(points["bmsy"], ssb.min(), ssb.max(), "recruitment"), verdict="accept")


class Estimated(Source):
    """A stock whose history is a set of draws.

    `fit` gives a part's result (`estimation.common.parts`). Its posterior has `ssb`, `fbar`, `recruits`,
    `immature`, `fishable` and `exploitable` by year, `start_numbers` and `selectivity` by age, and any other
    `values` of an `AgeStructuredFishery`. `estimates` gives `ages` and `history` at the medians.
    """

    estimated = True

    @property
    def has_data(self) -> bool:
        return True

    def refuse_start(self, keys: Iterable[str], cause: str) -> None:
        """For the keys of `[start]` whose values the draws give."""
        for key in keys:
            if getattr(self.study.start, key) != getattr(StartSettings(), key):
                raise InputError(f"[start] {key} {cause}")

    def sampling(self, **usual: Any) -> dict[str, Any]:
        """Those of these defaults for `[fit]` that the study does not replace."""
        return {key: value for key, value in usual.items() if key not in self.study.fit.model_fields_set}

    def past(self, name: str, draws: Callable[[], xr.Dataset]) -> xr.DataArray:
        return draws()[name]

    def values(self, fit: xr.DataTree, stock: StockByAge) -> dict[str, Array]:
        posterior, start = fit["posterior"].to_dataset(), stock.start
        years = range(start.year - len(start.ssb), start.year)
        past = posterior[["ssb", "immature"]].reindex(year=years, method="nearest")
        values = {f"past_{name}": np.ascontiguousarray(flat_values(x).T) for name, x in past.items()}
        if "kappa" not in self.study.recruitment.given:
            values["largest_ssb"] = flat_values(posterior["ssb"]).max(axis=1)
        return values


def source_of(job: Job[AgeStructuredStudy]) -> Source:
    """The job's source, with its tables as they were read."""
    return job.study.source(job.study, job.inputs.tables)
