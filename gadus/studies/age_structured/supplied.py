"""A stock whose numbers, F and biology are draws by year and age from another program.

Nothing is sampled for the stock. Each draw keeps its own last numbers, selectivity, M, weights, maturity and
survival noise. The other parts are paired with `[fit]` chains × draws, so the supplied draws are repeated or
thinned evenly to that number. `supplied_draw` in the posterior tells which one each is.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, checks_dataset
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.data.ages.checks import check_counts, check_not_shares
from gadus.data.ages.draws import as_dataset, first_cell, read_draws_by_age
from gadus.data.ages.keys import answers_for
from gadus.data.errors import Caveat
from gadus.estimation.common.parts import given_part
from gadus.estimation.sampling.convergence import Convergence
from gadus.pipeline.kind import Inputs
from gadus.policy.age_structured.fishery import ESTIMATED_WEIGHTS
from gadus.policy.mse.draws import evenly_spaced
from gadus.studies.age_structured import draw_checks
from gadus.studies.age_structured.source import Estimated
from gadus.studies.age_structured.stock import BEFORE_SPAWNING, SCHEDULE
from gadus.studies.age_structured.study import AgeData, AgeStructuredStudy
from gadus.studies.age_structured.table_checks import check_biology, check_range, remark_on_grams
from gadus.studies.age_structured.tables import (
    by_age,
    check_agreement,
    f_ages_of,
    history_of,
    immature_weight,
    keeps_its_own,
    reference_f,
)

FEWEST_DRAWS, SHORTEST_CHAIN = 100, 20
_READING_KEYS = ("unit", "scale", "checked")
_LABELS = {
    "natural_mortality_scale": ("Recent natural mortality over its median", "1"),
    "spawning_weight": ("Spawning stock per fish", "{stock} / number"),
    "immature_weight": ("Immature stock per fish", "{stock} / number"),
    "catch_weight": ("Weight in the catch", "{stock} / number"),
    "supplied_draw": ("Place among the supplied draws, from 0, with the chains end to end", "1"),
}


class SuppliedDraws(Estimated):
    """The study's `posterior`. A source that makes such draws itself replaces `suits` and `draws`."""

    @staticmethod
    def suits(study: AgeStructuredStudy) -> bool:
        return study.posterior is not None

    def draws(self) -> xr.Dataset:
        """Variables with the names of the `[data]` tables, over `year`, `age` and `draw`, and any `chain`."""
        return as_dataset(self.study.posterior)

    def check_keys(self) -> None:
        idle = self.data.given(key for key in AgeData.model_fields if key not in _READING_KEYS)
        if idle and self.study.posterior is not None:
            raise InputError(
                f"[data] {idle[0]} has no effect beside `posterior`, which takes the place of the tables. "
                f"[data] may have only {', '.join(_READING_KEYS)}."
            )
        super().check_keys()

    def read(self, stock: Any = None) -> Inputs:
        study, remarks = self.study, list[str]()
        self.refuse_start(("numbers", "ssb", "immature", "sd", "young_ages"), "is given by the draws.")
        name = study.posterior.name if isinstance(study.posterior, Path) else "the draws"
        given = read_draws_by_age(self.draws(), name)
        for key, x in given.items():
            check_range(str(key), x, name)
        if (none := given["numbers"].isel(age=[0]) == 0).any():
            cell = first_cell(given["numbers"].isel(age=[0]), none)
            raise InputError(f"{name}: numbers is {cell}; recruits must be above 0.")
        draws = self._usable(_end_to_end(given), name)
        if (length := given.sizes["draw"]) < SHORTEST_CHAIN:
            raise InputError(f"{name}: a chain needs {SHORTEST_CHAIN} draws, and these have {length}.")
        draws.attrs = given.attrs | {"chains": given.sizes.get("chain", 0)}
        if "stock_weight" not in draws:
            draws["stock_weight"] = draws["weight"]
            remarks.append(Caveat("The draws have no stock_weight, so the catch weights stand in for it."))
        ages = self._checked(draws, name, remarks)
        ages = ages.assign({key: ages[key] * self.data.scale for key in ("numbers", "catch")})
        draws = draws.drop_vars("catch", errors="ignore").assign(numbers=draws["numbers"] * self.data.scale)
        count, used = draws.sizes["draw"], study.fit.chains * study.fit.draws
        low, high = f_ages_of(study.stock, ages)
        summary = (
            f"Read {count:,} draws of {', '.join(map(str, given))} for {int(ages.year[0])}–"
            f"{int(ages.year[-2])} at ages {int(ages.age[0])}–{int(ages.age[-1])}; the last is "
            f"{'' if ages.attrs['plus_group'] else 'not '}a plus group. Mean F is over ages {low}-{high}."
        )
        if count != used:
            summary += (
                f" They are {'thinned' if count > used else 'repeated'} to the {used:,} draws of [fit]."
            )
        history = history_of(ages, study.stock.model_copy(update={"f_ages": (low, high)}))
        for key, total in _totals(draws, study, (low, high)).drop_vars("exploitable").items():
            history["fishing" if key == "fbar" else key] = total.median("draw").to_series()
        history.loc[history.index[-1], "fishing"] = np.nan
        as_read = ages.to_dataframe(["year", "age"]).reset_index()
        return Inputs(
            {"draws": draws, "ages": ages, "history": history, "as_read": as_read}, (summary, *remarks)
        )

    def _usable(self, draws: xr.Dataset, name: str) -> xr.Dataset:
        """Without `draw` for biology that is the same in all. It raises for what cannot be simulated."""
        different = len(np.unique(draws["numbers"].isel(year=-2).values, axis=0))
        if different < FEWEST_DRAWS:
            raise InputError(
                f"{name}: has {different} different draws of the last numbers, and {FEWEST_DRAWS} are needed "
                "to tell a risk of 5%. Give a single estimate as [data] numbers, and its error as [start] sd."
            )
        for key in _by_draw(draws, (*SCHEDULE, "natural_mortality", *BEFORE_SPAWNING)):
            first = draws[key].isel(draw=0, drop=True)
            if not (abs(draws[key] - first) > 0).any():
                draws = draws.assign({key: first})
        before = [key for key in BEFORE_SPAWNING if key in draws and (draws[key] > 0).any()]
        if varying := _by_draw(draws, BEFORE_SPAWNING):
            raise InputError(f"{name}: {varying[0]} differs between draws. Give one value for all draws.")
        if (varying := _by_draw(draws, SCHEDULE)) and (before or self.study.weight):
            raise InputError(
                f"{name}: {varying[0]} differs between draws, which gadus cannot simulate together with "
                f"{before[0] if before else '[weight]'}. Give one {varying[0]} for all draws."
            )
        if self.study.stock.ages not in (None, ages := (int(draws.age[0]), int(draws.age[-1]))):
            raise InputError(f"[stock] ages must be {list(ages)}, the ages of {name}.")
        return draws.assign({key: draws.get(key, 0.0) for key in BEFORE_SPAWNING})

    def _checked(self, draws: xr.Dataset, name: str, remarks: list[str]) -> xr.Dataset:
        """The medians by year and age. It raises if they, or the draws, do not follow the model."""
        stock, data = self.study.stock, self.data
        answers = answers_for(data, {str(key): f"{name}, {key}" for key in draws}, {})
        expected = draw_checks.caught(draws)
        both = draws.assign(expected=expected, catch=draws.get("catch", expected))
        middle = both.map(lambda x: x.median("draw", skipna=False) if "draw" in x.dims else x)
        ages = xr.broadcast(middle)[0].transpose("year", "age").copy(deep=True)
        ages["catch"][-1] = np.nan
        check_biology({key: ages[key] for key in (*SCHEDULE, "natural_mortality")}, answers, stock)
        recent = (ages["fishing"] > 0) & (ages.year >= ages.year[-1] - stock.average_years)
        for key, counts in (("weight", recent), ("stock_weight", ages["maturity"] > 0)):
            if (empty := counts & (ages[key] == 0) & (ages[key] > 0).any("year")).any():
                answers[key].doubt(f"it is {first_cell(ages[key], empty)}, so those fish count for nothing.")
        remarks += remark_on_grams(ages["weight"], answers["weight"], data, data.unit or self.study.unit)
        check_not_shares(ages["numbers"].to_pandas(), answers["numbers"], "Give the numbers themselves.")
        for key in ("numbers", "fishing"):
            check_counts(ages[key].to_pandas(), answers[key])
        left = (ages["numbers"] * np.exp(-ages["fishing"] - ages["natural_mortality"])).shift(year=1)
        check_agreement(ages["numbers"], left.shift(age=1), answers["numbers"], "last year's survivors")
        plus = stock.plus_group
        if plus is None:
            plus = bool(draws.attrs["plus_group"]) or keeps_its_own(ages["numbers"], left, remarks)
        draw_checks.check_survival(draws, plus, answers)
        draw_checks.check_joint(draws, answers["fishing"])
        if "catch" in draws:
            check_agreement(ages["catch"], ages["expected"], answers["catch"], "what the numbers and F give")
            draw_checks.check_catch(draws, answers["catch"])
        return ages.drop_vars("expected").drop_attrs().assign_attrs(plus_group=int(plus))

    def defaults(self) -> dict[str, dict[str, Any]]:
        return super().defaults() | {"stock": {"f_ages": f_ages_of(self.study.stock, self.tables["ages"])}}

    def fit(self) -> xr.DataTree:
        from gadus.estimation.age_structured.assessment.fit import LABELS

        draws, (chains, length) = self.tables["draws"], self.shape
        totals = _totals(draws, self.study, f_ages_of(self.study.stock, self.tables["ages"]))
        chosen = evenly_spaced(draws.sizes["draw"], chains * length).reshape(chains, length)
        found = totals.merge(self._today()).rename(draw="supplied")
        posterior = found.isel(supplied=xr.DataArray(chosen, dims=SAMPLES)).transpose(*SAMPLES, ...)
        posterior = posterior.assign(supplied_draw=(SAMPLES, chosen), chain=range(chains), draw=range(length))
        if "survival_sd" in posterior:
            start, projected = posterior["start_numbers"], np.isnan(draws["numbers"].values[0, -1])
            z = Noise(self.study.seed, "fit").rng("process", "survival").normal(size=start.shape)
            posterior["start_numbers"] = start * np.exp(
                posterior["survival_sd"] * start.copy(data=z * projected)
            )
        result = given_part(posterior, {}, LABELS | _LABELS)
        converged, checks = _convergence(totals, draws.attrs)
        result["checks"] = checks_dataset(checks)
        result.attrs |= {"converged": int(converged), "f_ages": list(self.study.stock.f_ages or ())}
        return result

    def _today(self) -> xr.Dataset:
        """What each draw's simulation starts from: its last numbers, and its means of the last years."""
        draws, ages, stock = self.tables["draws"], self.tables["ages"], self.study.stock
        plus, years = bool(ages.attrs["plus_group"]), draws.year[-1 - stock.average_years : -1]
        start = draws["numbers"].fillna(draw_checks.survivors(draws, plus)).isel(year=-1, drop=True)
        today = {"start_numbers": start, "selectivity": _selectivity(draws, self.study, stock.f_ages)}
        if (noise := np.sqrt((draw_checks.deviations(draws, plus) ** 2).mean(["year", "age"]))).max() > 1e-3:
            today["survival_sd"] = noise
        recent = draws[[*SCHEDULE, "natural_mortality", "fishing"]].sel(year=years).mean("year")
        for key in (*SCHEDULE, "natural_mortality"):
            if (stated := getattr(stock, key)) is not None:
                recent[key] = "age", by_age("stock", key, stated, ages.age.values)
        if _by_draw(recent, ["natural_mortality"]):
            usual = ages["natural_mortality"].sel(year=years).mean("year")
            today["natural_mortality_scale"] = recent["natural_mortality"] / usual
        if _by_draw(recent, SCHEDULE):
            weight = np.maximum(recent["weight"], 1e-9 * recent["weight"].max())
            weights = recent["stock_weight"] * recent["maturity"], _immature(recent, self.study), weight
            today |= {key: x.broadcast_like(start) for key, x in zip(ESTIMATED_WEIGHTS, weights, strict=True)}
        return xr.Dataset(today)

    def model(self) -> Any:
        raise InputError('supplied draws have no model here. Name a part, such as part="recruitment".')


def _end_to_end(draws: xr.Dataset) -> xr.Dataset:
    if "chain" not in draws.dims:
        return draws
    return draws.stack(sample=SAMPLES, create_index=False).rename(sample="draw").transpose("draw", ...)


def _by_draw(draws: xr.Dataset, keys: Any) -> list[str]:
    return [key for key in keys if key in draws and "draw" in draws[key].dims]


def _mean_f(fishing: xr.DataArray, f_ages: Any) -> xr.DataArray:
    arguments = {"selectivity": None, "ages": fishing.age.values, "f_ages": f_ages}
    return xr.apply_ufunc(reference_f, fishing, input_core_dims=[["age"]], kwargs=arguments)


def _selectivity(draws: xr.Dataset, study: AgeStructuredStudy, f_ages: Any) -> xr.DataArray:
    """The study's own, or each draw's mean F at age in the last years with fishing, over its mean F."""
    F, stock = draws["fishing"], study.stock
    F = F.sel(year=(F > 0).any(["draw", "age"])).tail(year=stock.average_years).mean("year")
    if stock.selectivity is not None:
        F = xr.zeros_like(F) + by_age("stock", "selectivity", stock.selectivity, F.age.values)
    if not ((level := _mean_f(F, f_ages)) > 0).all():
        raise InputError("in some draws no age of [stock] f_ages is fished. Give [stock] selectivity.")
    return F / level


def _immature(biology: xr.Dataset, study: AgeStructuredStudy) -> xr.DataArray:
    """What one fish adds to the immature stock."""
    weight = immature_weight(biology, study.stock, biology.age.values)
    return (1 - biology["maturity"]) * (xr.zeros_like(biology.age) + weight)


def _totals(draws: xr.Dataset, study: AgeStructuredStudy, f_ages: Any) -> xr.Dataset:
    """By draw and year. The year after the last F is there if all its numbers are, and has last year's F."""
    N, selectivity = draws["numbers"].dropna("year"), _selectivity(draws, study, f_ages)
    draws = draws.fillna(draws.shift(year=1)).sel(year=N.year)
    of_f, of_m = (draws[key] for key in BEFORE_SPAWNING)
    lost = of_f * draws["fishing"] + of_m * draws["natural_mortality"]
    per_fish = {
        "ssb": draws["stock_weight"] * draws["maturity"] * np.exp(-lost),
        "immature": _immature(draws, study),
        "fishable": draws["weight"] * (draws.age >= (study.stock.fishable_age or 0)),
        "exploitable": draws["weight"] * selectivity,
    }
    totals = xr.Dataset({name: (N * weight).sum("age") for name, weight in per_fish.items()})
    return totals.assign(recruits=N.isel(age=0, drop=True), fbar=_mean_f(draws["fishing"], f_ages))


def _convergence(totals: xr.Dataset, facts: Mapping[Any, Any]) -> tuple[bool, list[Check]]:
    """Whether the chains, if there are any, agree on the spawning stock and F; and the checks that say so."""
    count, chains = totals.sizes["draw"], facts["chains"]
    finding = (
        f"The stock's {count:,} draws were supplied. gadus has not checked their fit to the data, their "
        "priors or their retrospective pattern. "
    )
    finding += (
        "Of their convergence, it has checked only the chains of the spawning stock and of mean F."
        if chains
        else "They have no chains, so their convergence is not gadus's finding."
    )
    remedy = "Check these where the draws were made."
    supplied = Check("Supplied draws", "warn", finding, remedy, "caution")
    if not chains:
        return True, [supplied]
    judged = {key: totals[key].values.reshape(chains, count // chains, -1) for key in ("ssb", "fbar")}
    found = Convergence.of(judged, facts.get("divergences", 0), count)
    checks = found.checks("supplied")[: 3 if "divergences" in facts else 2]
    return found.converged, [
        supplied,
        *(replace(one, remedy="Sample the draws for longer.") for one in checks),
    ]
