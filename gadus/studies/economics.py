"""The demand and cost parts of any kind of study.

A kind lists `DemandPart` and a subclass of `CostPart` that has its `latent_stock`. It passes the stock's
table to `read_parts`: the years and catches, and any prices, costs or covariates that came with them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.parameters import Prior, Priors
from gadus.core.progress import Progress, silent
from gadus.data.errors import Caveat
from gadus.data.headers import understand
from gadus.data.read import Table
from gadus.data.tables.series import naming
from gadus.estimation.common.parts import drawn, for_one_stock
from gadus.estimation.common.supplied import SuppliedPart
from gadus.estimation.economics.cost import Cost, cost_rows, fit_cost
from gadus.estimation.economics.demand import Demand, fit_demand
from gadus.estimation.economics.evidence import EconomicEvidence
from gadus.estimation.economics.rows import Rows
from gadus.estimation.economics.settings import EconomicsSettings
from gadus.estimation.economics.supplied import supplied_draws, supplied_result
from gadus.models.economics import log_mean
from gadus.pipeline.kind import Inputs
from gadus.studies.economic_tables import EconomicTable
from gadus.studies.parts import StudyPart, given_parameters
from gadus.studies.sources import DataSettings

_FOR_A_FIT = ("scale", "deflator", "covariates", "instruments", "cost_per_effort", "trend", "drift_sd")
RECENT_YEARS = 3
"""The share of the catch that is landed in future is its mean over so many last years."""


def mean_stocks(biomass: xr.DataArray) -> xr.DataArray:
    """Each year's mean stock, from the stocks on 1 January. The last year has only its first day."""
    return log_mean(biomass, biomass.shift(year=-1).fillna(biomass))


class EconomicPart(StudyPart):
    """What demand and cost have in common."""

    topic: ClassVar[str]
    """Either "demand" or "cost"."""
    role: ClassVar[str] = ""
    """In a study of several stocks, the table that holds this part. `name` is then `<role>_<topic>`."""
    fits_given_parameters: ClassVar[bool] = True
    """Whether the stock's table updates a form whose parameters are all given. If not, `fit = true` does."""

    def __init__(self, study: Any, tables: Any, progress: Progress = silent) -> None:
        super().__init__(study, tables, progress)
        if self.role:
            self.settings = getattr(getattr(study, self.role), self.topic)
            self.run["seed"] += sum(self.role.encode())  # or else the stocks' draws would be correlated

    @property
    def share(self) -> float:
        """The fleet's share of the stock's catch."""
        return getattr(getattr(self.study, self.role or "policy"), "share", 1.0)

    @property
    def stock_files(self) -> DataSettings | None:
        """Where the stock's yearly table was read from, with the user's answers on it."""
        files = getattr(getattr(self.study, self.role) if self.role else self.study, "data", None)
        return files if isinstance(files, DataSettings) else None

    @property
    def key(self) -> str:
        """The part's table, as a study file names it."""
        return f"{self.role}.{self.topic}" if self.role else self.topic

    @property
    def sampling(self) -> Any:
        return self.study.fit.model_copy(update=dict(zip(("chains", "draws"), self.shape, strict=True)))

    def rows(self, table: pd.DataFrame, stock: Table | None) -> Rows:
        raise NotImplementedError

    def data(self) -> Demand | Cost:
        """The rows with the priors of their model."""
        raise NotImplementedError

    def evidence(self, form: int) -> EconomicEvidence:
        return EconomicEvidence(self.data(), self.sampling)

    def supplied(self) -> SuppliedPart:
        draws = self.tables[self.draws_key].rename(columns=lambda name: name.removeprefix(f"{self.role}_"))
        return supplied_draws(self.topic, draws, self.settings, self.default_priors())

    def default_priors(self) -> Priors:
        """Those that depend on the rows alone."""
        return {}

    def sample(self) -> xr.DataTree:
        """The fit, with its names as in a study of one stock."""
        raise NotImplementedError

    def read(self, stock: Table | None) -> Inputs:
        settings: EconomicsSettings = self.settings
        # The share is among the tables because it bears on the fit, though [policy] otherwise does not.
        shared = {f"{self.name}_share": self.share} if self.share < 1 else {}
        has_column = stock is not None and settings.observed in stock.columns
        with self._named():
            if settings.fit is False or (settings.file is None and not (has_column and self._wants_a_fit())):
                if self.is_supplied:
                    return Inputs(shared)
                self._check_given(stock)
                unused = (
                    f"The {settings.observed} column is not used, as [{self.key}] gives every parameter. "
                    "With `fit = true` the data update its priors."
                )
                return Inputs(shared, (Caveat(unused),) * (has_column and settings.fit is None))
            table = EconomicTable(self.topic, settings, stock, self.share, self.study.unit, self.stock_files)
            frame, account = table.read(lambda frame: self.rows(frame, stock))
        rows = account.rows
        summed = {} if table.records is None else {f"{self.name}_records": table.records}
        span = f", {rows.time.min():.0f}–{rows.time.max():.0f}" if rows.dated else ""
        money = f", in {rows.money}" if rows.money else ""
        fitted = f"[{self.topic}] is fitted to {len(rows.observed)} rows of {settings.observed}{span}{money}."
        remarks = tuple(map(self._with_key, (*table.remarks, *[fitted] * (not self.is_supplied))))
        return Inputs(
            shared | summed | {self.name: frame},
            remarks,
            money=account.unit.currency,
            accounts={self.name: account},
        )

    def fit(self) -> xr.DataTree:
        with self._named():
            tree = self._with_landings(self.sample())
        rows: Any = tree[f"{self.topic}_rows"]
        rows.attrs["share"] = self.share
        if (records := self.tables.get(f"{self.name}_records")) is not None:
            counts = records.reindex(rows["time"].values, fill_value=1).to_numpy()
            about = {"long_name": "rows of the file in this sum", "units": "1"}
            rows["records"] = xr.Variable(rows["time"].dims, counts, about)
        return self._for_its_stock(tree)

    def take(self) -> xr.DataTree:
        with self._named():
            tree = supplied_result(self.supplied(), self.data() if self.has_data else None, self.shape)
        return self._for_its_stock(self._with_landings(tree))

    def _for_its_stock(self, tree: xr.DataTree) -> xr.DataTree:
        if not self.role:
            return tree
        title = getattr(self.study, self.role).name or f"the {self.role}"
        return for_one_stock(tree, self.topic, self.role, title)

    def draw(self) -> xr.DataTree:
        given = given_parameters(self.key, self.settings, prefix=f"{self.name}_")
        return self._with_landings(drawn(given, self.shape, self.study.seed), self.name)

    def _with_landings(self, tree: xr.DataTree, prefix: str = "demand") -> xr.DataTree:
        if (landed := self.tables.get(f"{self.name}_landed")) is not None:
            about = {"long_name": "Share of the catch that is landed", "units": "1"}
            posterior = tree["posterior"].to_dataset()
            draws = SAMPLES, np.full(self.shape, landed), about
            tree["posterior"] = posterior.assign({f"{prefix}_landed": draws})
        return tree

    def _asked_of_a_fit(self) -> list[str]:
        stated = {key: getattr(self.settings, key, None) for key in _FOR_A_FIT}
        return [key for key, value in stated.items() if value not in (None, []) and value is not False]

    def _wants_a_fit(self) -> bool:
        form = self.settings.forms[0]
        return (
            self.fits_given_parameters
            or bool(self.settings.fit or self.settings.observation_sd or self._asked_of_a_fit())
            or not set(form.parameters) <= {*form.defaults, *self.settings.given}
        )

    def _check_given(self, stock: Table | None) -> None:
        if self.settings.fit is not False and (asked := self._asked_of_a_fit()):
            raise InputError(
                f"[{self.topic}] {asked[0]} is for a fit, but the data have no {self.settings.observed} "
                "column."
            )
        try:
            given_parameters(self.topic, self.settings, prefix="")
        except InputError as error:
            columns, role = list(stock.columns) if stock else [], self.settings.observed
            hints = ["Or give cost_per_effort, to fit the effort column."] * (
                self.topic == "cost" and "effort" in columns
            )
            likely = [name for name in columns if name != role and understand(name).about == role]
            hints += [f"If '{name}' is the {role}, set {naming({role: name})}." for name in likely[:1]]
            raise InputError(" ".join([str(error), *hints])) from None

    def _with_key(self, text: str) -> str:
        shared = text.replace("[policy] share", f"[{self.role or 'policy'}] share")
        return type(text)(shared.replace(f"[{self.topic}", f"[{self.key}"))

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Make errors name this stock's table."""
        try:
            yield
        except InputError as error:
            raise InputError(self._with_key(str(error))) from None


class DemandPart(EconomicPart):
    name = topic = "demand"

    def read(self, stock: Table | None) -> Inputs:
        inputs = super().read(stock)
        if stock is None or not stock.landed:
            return inputs
        shares = pd.Series(stock.landed).where(stock.frame["catch"] > 0).dropna()
        landed = float(shares.iloc[-RECENT_YEARS:].mean())
        remark = (
            f"[{self.key}]: only landings are sold. They are {landed:.0%} of the catch, as in its last years."
        )
        tables = {**inputs.tables, f"{self.name}_landed": landed}
        return replace(inputs, tables=tables, remarks=(*inputs.remarks, remark))

    def rows(self, table: pd.DataFrame, stock: Table | None) -> Rows:
        return Demand.read(table, self.settings).rows

    def sample(self) -> xr.DataTree:
        return fit_demand(self.tables[self.name], self.settings, self.sampling, **self.run)

    def data(self) -> Demand:
        return Demand.read(self.tables[self.name], self.settings)

    def default_priors(self) -> Priors:
        return Demand.read(self.tables[self.name], self.settings).priors if self.has_data else {}


class CostPart(EconomicPart):
    """A subclass has `latent_stock`, and lists in `needs` the parts that it reads."""

    name = topic = "cost"

    def latent_stock(self) -> xr.DataArray:
        """The mean stock that cost depends on, over (chain, draw, year), or over year if it is known.

        It should reach the year after the last catch.
        """
        raise NotImplementedError

    def years(self, stock: Table) -> Iterable[int]:
        """The years that `latent_stock` will have, as far as they are known before any fit."""
        years = stock.frame["year"][stock.frame["catch"].notna()]
        return range(years.min(), years.max() + 2)

    def rows(self, table: pd.DataFrame, stock: Table | None) -> Rows:
        if stock is None:
            raise InputError("[cost] is fitted on the stock's biomass, so it needs the stock's data.")
        return cost_rows(table, self.settings, list(self.years(stock)))

    def sample(self) -> xr.DataTree:
        return fit_cost(self.tables[self.name], self._stock(), self.settings, self.sampling, **self.run)

    def data(self) -> Cost:
        return Cost.read(self.tables[self.name], self._stock(), self.settings)

    def _stock(self) -> xr.DataArray:
        stock = self.latent_stock()
        if "draw" in stock.dims:
            return stock
        return stock.expand_dims(dict(zip(("chain", "draw"), self.shape, strict=True)))


def unused_columns(owner: Any, stock: Table, role: str = "") -> tuple[str, ...]:
    """Remarks on prices and costs that no part reads. `owner` has the tables `demand` and `cost`."""
    return tuple(
        Caveat(
            f"The {column} column is not used, so the advice takes no account of it. A "
            f"[{f'{role}.' * bool(role)}{name}] table in the study, even empty, fits it."
        )
        for name, column in (("demand", "price"), ("cost", "cost"))
        if column in stock.columns and getattr(owner, name) is None
    )


def has_priors(owner: Any) -> bool:
    """Whether demand or cost is uncertain, so that one draw would not do."""
    return any(
        (part.fit is not False and part.file is not None)
        or part.posterior is not None
        or any(isinstance(value, Prior) for value in part.given.values())
        for part in (owner.demand, owner.cost)
        if part is not None
    )
