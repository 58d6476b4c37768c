"""An assessment's data and settings, as the arrays that its equations read.

Every term of the density is a row: a residual with a normal distribution. The rows are, in order, the first
year's states, the steps in ln F, the recruits, the survival noise, the catches and the surveys. A row may be
correlated with the one before it, which covers correlation across ages and the recruits' autocorrelation.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gadus.core.forms import Form
from gadus.core.parameters import Prior
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.observations import catch_rows, is_fished, measured, summed
from gadus.estimation.age_structured.assessment.priors import (
    DEFAULTS,
    WIDE,
    WITHIN_SUM,
    Defaults,
    Given,
    Parameters,
    groups_of,
    unbounded,
)
from gadus.estimation.age_structured.assessment.settings import AssessmentSettings, SurveySettings
from gadus.models.recruitment import RECRUITMENT, immature_lag

BIOLOGY = ("natural_mortality", "f_before_spawning", "m_before_spawning", "stock_weight")
FIRST_F = 0.3


@dataclass(frozen=True)
class Curve:
    """The recruitment curve inside the fit."""

    form: Form
    priors: Mapping[str, Given]
    """Of the form's parameters, `sd` and `rho`."""
    typical: tuple[float, float] = (1.0, 1.0)
    """A usual spawning and immature stock."""


@dataclass(frozen=True, eq=False)
class Problem:
    tables: xr.Dataset
    """By year and age. The years run to the last observation."""
    observations: pd.DataFrame
    """The rows of `observations`, with their parameters' places."""
    parameters: Parameters
    fishing_group: NDArray[np.int64]
    step_sd: NDArray[np.int64]
    """For each group of ages that share an F, the place of the sd of its steps."""
    first_states: Array
    """A rough guess at ln N and ln F, side by side, by year."""
    lag: int
    curve: Curve | None

    @property
    def form(self) -> Form:
        return self.curve.form if self.curve else RECRUITMENT.get("ricker")

    @property
    def ages(self) -> int:
        return self.tables.sizes["age"]

    @property
    def within_sum(self) -> NDArray[np.bool_]:
        """For each state, whether the first year's catch has its age only in a sum with younger ages."""
        oldest = self.tables["plus_age"].values[0] if "plus_age" in self.tables else np.inf
        return np.append(self.tables.age.values > oldest, np.zeros(len(self.step_sd), dtype=bool))

    @property
    def first_sd(self) -> Array:
        return np.where(self.within_sum, WITHIN_SUM, WIDE)

    def slot(self, name: str) -> int:
        return self.parameters.slots[name][""]

    def keeping(self, kept: Any) -> Self:
        """With only these observations. The states of years without any are then a projection."""
        return replace(self, observations=self.observations[kept])

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Each row's `year` from 0, the places `sd` and `rho`, a `known` sd, and the power `gap` of rho."""
        years, states = self.first_states.shape
        later, groups, seen = np.arange(1, years), len(self.step_sd), self.observations
        fishing_rho = np.where(np.arange(groups) > 0, self.slot("fishing_rho"), 0)
        recruits = ("recruitment_sd", "recruitment_rho") if self.curve else ("recruits_sd", None)
        follows = (seen["fleet"] == seen["fleet"].shift()) & (seen["year"] == seen["year"].shift())
        blocks: list[dict[str, Any]] = [
            {"year": np.zeros(states), "known": self.first_sd},
            {
                "year": np.repeat(later, groups),
                "sd": np.tile(self.step_sd, years - 1),
                "rho": np.tile(fishing_rho, years - 1),
            },
            {
                "year": later,
                "sd": self.slot(recruits[0]),
                "rho": (later > 1) * (self.slot(recruits[1]) if recruits[1] else 0),
            },
            {"year": np.repeat(later, self.ages - 1), "sd": self.slot("survival_sd")},
            {
                "year": seen["year"] - int(self.tables.year[0]),
                "sd": seen["sd_slot"],
                "known": seen["se"],
                "rho": seen["rho_slot"] * follows,
                "gap": seen["age"].diff().where(follows, 1),
            },
        ]
        usual = {"sd": 0, "known": 0.0, "rho": 0, "gap": 1}
        rows = pd.concat([pd.DataFrame(usual | block) for block in blocks], ignore_index=True)
        return rows.astype(dict.fromkeys(("year", "sd", "rho", "gap"), np.int64))

    @cached_property
    def data(self) -> dict[str, Any]:
        tables, seen, parameters = self.tables, self.observations, self.parameters
        years = np.arange(tables.sizes["year"])
        form = self.form
        shear = np.zeros(len(parameters.priors))
        if self.curve and form.name in RECRUITMENT.names and isinstance(self.curve.priors["alpha"], Prior):
            shear[self.slot("recruitment_alpha")] = 1
        return {
            **{name: tables[name].values for name in BIOLOGY},
            **parameters.arrays(),
            **_kinds_of_row(self.rows),
            "spawning_weight": (tables["stock_weight"] * tables["maturity"]).values,
            "immature_weight": (tables["immature_weight"] * (1 - tables["maturity"])).values,
            "plus_group": float(tables.attrs["plus_group"]),
            "fishing_group": self.fishing_group,
            "is_fished": is_fished(tables),
            "first_states": self.first_states[0],
            "within_sum": 1.0 * self.within_sum,
            "walks": float(self.curve is None),
            "parent_year": np.maximum(years[1:] - self.lag, 0),
            "immature_year": np.maximum(years[1:] - immature_lag(self.lag), 0),
            "form_slot": np.array([self.slot(f"recruitment_{name}") for name in form.parameters]),
            "typical": np.array(self.curve.typical if self.curve else (1.0, 1.0)),
            "shear": shear,
            "mortality_slot": np.int64(self.slot("natural_mortality_scale")),
            "observed": np.log(seen["value"].to_numpy()),
            "q_slot": seen["q_slot"].to_numpy(),
            **measured(seen, tables),
        }

    @cached_property
    def observation_data(self) -> dict[str, Any]:
        """`data`, with the columns of the observations' `rows`."""
        own = self.rows[-len(self.observations) :]
        return self.data | {name: own[name].to_numpy() for name in ("sd", "known", "rho", "gap")}


def _kinds_of_row(rows: pd.DataFrame) -> dict[str, Any]:
    """Rows of one kind have the same sd and correlation, which then need working out only once."""
    linked = rows["rho"] > 0
    before = rows[["sd", "known"]].shift().where(linked, rows[["sd", "known"]]).add_prefix("last_")
    table = rows.drop(columns="year").join(before)
    kinds, kind, counts = np.unique(table.to_numpy(float), axis=0, return_inverse=True, return_counts=True)
    found = {f"kind_{name}": kinds[:, j] for j, name in enumerate(table.columns)}
    found |= {
        name: found[name].astype(np.int64) for name in ("kind_sd", "kind_last_sd", "kind_rho", "kind_gap")
    }
    return found | {"row_kind": kind.ravel(), "kind_count": counts.astype(float)}


def rough_numbers(tables: xr.Dataset) -> tuple[Array, Array]:
    """N and F by Pope's cohort analysis, with an F of `FIRST_F` at the oldest age and in the last year."""
    catch = tables["catch"].where(tables["catch"] > 0)
    if "plus_age" in tables:
        # Where the oldest ages were recorded as one sum, split it by the mean catch at age of other years.
        usual = catch.where(tables["plus_age"] == tables.age[-1]).mean("year")
        inside = tables["plus_age"] <= tables.age
        shared_out = catch.where(inside).sum("age") * usual / usual.where(inside).sum("age")
        catch = catch.where(
            ~inside | (tables["plus_age"] == tables.age[-1]), shared_out.where(shared_out > 0)
        )
    filled = np.nan_to_num(
        np.exp(pd.DataFrame(np.log(catch.values)).interpolate(limit_direction="both").to_numpy())
    )
    M = tables["natural_mortality"].values
    numbers = filled * (FIRST_F + M) / (FIRST_F * -np.expm1(-FIRST_F - M))
    older = (np.arange(M.shape[1]) < M.shape[1] - 2) | (filled[0] == 0)
    for y in reversed(range(len(numbers))):
        for a in reversed(np.flatnonzero(older[:-1])):
            later = numbers[min(y + 1, len(numbers) - 1), a + 1]
            numbers[y, a] = later * np.exp(M[y, a]) + filled[y, a] * np.exp(M[y, a] / 2)
    numbers = np.maximum(numbers, 1e-3 * filled[filled > 0].min())
    return numbers, -np.log1p(-np.clip(filled * np.exp(M / 2) / numbers, 1e-6, 0.7))


def chosen_defaults(settings: AssessmentSettings, priors: str) -> Defaults:
    given = {key: value for key, value in settings if value is not None and key in asdict(DEFAULTS[priors])}
    return replace(DEFAULTS[priors], **given)


def problem_of(
    tables: xr.Dataset,
    surveys: pd.DataFrame,
    settings: AssessmentSettings,
    by_survey: Mapping[str, SurveySettings],
    *,
    priors: str,
    lag: int,
    curve: Curve | None = None,
) -> Problem:
    """Without a `curve`, the recruits are a random walk."""
    chosen, parameters, ages = chosen_defaults(settings, priors), Parameters(), tables.age.values
    fished = ages[(tables["catch"] > 0).any("year").values]
    shared = groups_of(fished, settings.fishing_groups, fished[:-1].tolist(), "[assessment] fishing_groups")
    group = shared[np.minimum(np.searchsorted(fished, ages), len(fished) - 1)]
    firsts = fished[np.unique(shared, return_index=True)[1]]
    by_sd = groups_of(firsts, settings.fishing_sd_groups, [0], "[assessment] fishing_sd_groups")[shared]
    step_sd = parameters.add_by_age("fishing_sd", unbounded(chosen.fishing_sd), fished, by_sd)
    parameters.add("fishing_rho", unbounded(chosen.fishing_rho, correlation=True))
    parameters.add("survival_sd", unbounded(chosen.survival_sd))
    parameters.add("natural_mortality_scale", unbounded(settings.natural_mortality_scale))
    if curve is None:
        parameters.add("recruits_sd", unbounded(chosen.recruits_sd))
    # A random walk has no curve. It gets a dummy Ricker curve, so that both models share compiled code.
    unused = {"alpha": 1.0, "kappa": 1e100}
    for name, given in (curve.priors if curve else unused).items():
        positive = name in ("alpha", "kappa", "sd") and (isinstance(given, Prior) or given > 0)
        parameters.add(f"recruitment_{name}", unbounded(given, correlation=name == "rho", positive=positive))

    numbers, F = rough_numbers(tables)
    catches = catch_rows(tables).assign(q_slot=0, rho_slot=0)
    by_error = groups_of(fished, settings.catch_sd_groups, [0], "[assessment] catch_sd_groups")
    sd_slot = parameters.add_by_age("catch_sd", unbounded(chosen.catch_sd), fished, by_error)
    fleets = [
        catches.assign(sd_slot=sd_slot[np.searchsorted(fished, catches["age"])] * (catches["age"] >= 0))
    ]
    for name, rows in surveys.groupby("fleet", sort=False):
        own, rows = by_survey.get(name, SurveySettings()), rows.sort_values(["year", "age"])
        fleets.append(_survey(name, rows, own, chosen, parameters, numbers, tables))
    fleets.sort(key=lambda rows: rows["age"].iloc[0] < 0)
    log_f = np.stack(
        [np.log(F[:, np.isin(ages, fished[shared == g])]).mean(axis=1) for g in np.unique(shared)]
    )
    return Problem(
        tables,
        pd.concat(fleets, ignore_index=True),
        parameters,
        group,
        step_sd[np.searchsorted(fished, firsts)],
        np.hstack([np.log(numbers), log_f.T]),
        lag,
        curve,
    )


def _survey(
    name: str,
    rows: pd.DataFrame,
    own: SurveySettings,
    chosen: Defaults,
    parameters: Parameters,
    rough: Array,
    tables: xr.Dataset,
) -> pd.DataFrame:
    """The survey's rows, with the places of its parameters."""
    ages, position = np.unique(rows["age"], return_inverse=True)
    sums = summed(rows.replace({"measures": {"ssb": "biomass"}}), tables)
    expected = (rough[sums["sum_year"]] * (sums["sum_alive"] + sums["sum_selected"])).sum(axis=1)
    ratio, key = np.log(rows["value"].to_numpy() / expected), f'[surveys."{name}"]'
    by_q = groups_of(ages, own.catchability_groups, ages[:-1].tolist(), f"{key} catchability_groups")
    q_slot = np.zeros(len(ages), dtype=np.int64)
    for group in range(by_q.max() + 1):
        inside = by_q == group
        vague = Prior.lognormal(float(np.exp(ratio[inside[position]].mean())), WIDE)
        prior = unbounded(own.catchability or vague)
        if own.catchability is None:
            prior = replace(prior, text=f"log-normal, log sd {WIDE:g} around a first guess")
        q_slot[inside] = parameters.add_by_age("catchability", prior, ages[inside], 0 * by_q[inside], name)
    by_sd = groups_of(ages, own.sd_groups, [0], f"{key} sd_groups")
    on_top = Prior.lognormal(0.15, 0.8) if (rows["se"] > 0).all() else chosen.survey_sd
    sd_slot = parameters.add_by_age("survey_sd", unbounded(own.sd or on_top), ages, by_sd, name)
    rho = chosen.survey_rho if own.rho is None else own.rho
    correlated = len(ages) > 1 and rho != 0
    rho_slot = parameters.add("survey_rho", unbounded(rho, correlation=True), name) if correlated else 0
    return rows.assign(q_slot=q_slot[position], sd_slot=sd_slot[position], rho_slot=rho_slot)
