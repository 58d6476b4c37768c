"""Past management against the optimal rule, and replays of history.

η = Σ x / Σ x*        below 1, the stock was kept too small
φ = Σ h / Σ h(x)      above 1, the catch was too large for the stock of its year
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from gadus.core.draws import FAN
from gadus.core.reference import Assumptions
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.mse.evaluation import shown
from gadus.policy.mse.loop import steps
from gadus.policy.mse.metrics import MONEY, STOCK
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.rule_set import RuleSet
from gadus.policy.mse.settings import EvaluationSettings
from gadus.policy.rules.rule import CLOSED, MONITORED, OPTIMUM, PERFECT, STATUS_QUO, Variants, free_name
from gadus.policy.rules.tables import DrawTable

ACTUAL = "actual"
Settings = TypeVar("Settings", bound=EvaluationSettings)


def past_scores(biomass: xr.DataArray, catch: xr.DataArray, rules: xr.Dataset) -> xr.Dataset:
    """Score the stock and the catch by year against `rules`, a cube over (draw, biomass)."""
    biomass = biomass.transpose("year", "draw")
    optimal = biomass.copy(data=DrawTable(rules.biomass.values, rules.harvest.values)(biomass.values)).T
    due, total = biomass < rules.moratorium, optimal.sum("year")
    described = {
        "optimal_harvest": (optimal, "Optimal harvest at the year's stock", STOCK),
        "stock_over_target": (
            biomass.T / rules.target_biomass.where(rules.target_biomass > 0),
            "Stock over its target",
            "1",
        ),
        "eta": (
            biomass.mean("year") / rules.target_biomass.where(rules.target_biomass > 0),
            "η: mean stock over its target",
            "1",
        ),
        "phi": (
            catch.sum("year") / total.where(total > 0),
            "φ: total catch over the optimal total",
            "1",
        ),
        "moratorium_due": (
            due.year.where(due).fillna(np.inf).min("year").where(due.any("year")),
            "First year in which a moratorium was optimal",
            "year",
        ),
    }
    scores = {
        name: v.drop_attrs().assign_attrs(long_name=text, units=unit)
        for name, (v, text, unit) in described.items()
    }
    return xr.Dataset(scores).drop_vars(
        [name for name in rules.coords if name not in rules.dims], errors="ignore"
    )


def worth_replaying(rule_set: RuleSet) -> list[Variants]:
    left_out = [rule_set.names[name] for name in (CLOSED, STATUS_QUO, OPTIMUM)]
    return [
        rule for rule in shown(rule_set.all) if rule.name not in left_out and not rule.needs & {*MONITORED}
    ]


def as_it_was(settings: Settings, years: int) -> Settings:
    """The conditions of a replay over so many years: growth, prices and costs have no further shocks."""
    usual = dict.fromkeys(("productivity", "price_factor", "cost_factor"), 1.0)
    calm = settings.model_copy(update={"years": years, "price_sd": 0.0, "cost_sd": 0.0} | usual)
    return calm.on(replace(settings.basis, forecast=Assumptions()))


@parallel.here()
def replay_group(
    model_of: Callable[..., OperatingModel],
    rules: Sequence[Variants],
    optimal: DrawTable | None,
    actual: Mapping[str, Array],
) -> xr.Dataset:
    """Quantiles of the replayed paths beside what happened, and of the income that was forgone.

    `model_of` takes the options of `OperatingModel`. `actual` has the stock, the catch and the incomes by
    (year, draw). `optimal` adds each draw's own rule, applied to its true stock.
    """
    model, taken = model_of(), [rule.name for rule in rules]
    names = {"actual": free_name(ACTUAL, taken), "perfect": free_name(PERFECT, taken)}
    fleet = model.fleets.each[0]
    income = "yield" if fleet.demand is None else "profit" if fleet.cost else "revenue"
    runs = [(model, rule) for rule in rules]
    runs += [(model_of(perfect=True), Variants(names["perfect"], optimal))] if optimal is not None else []
    years = [[record for record, _ in steps(one, rule, one.start(len(rule)))] for one, rule in runs]

    for record in (record for records in years for record in records if income not in record):
        record[income] = model.fleets.accounts(record)[income]

    def joined(name: str) -> tuple[tuple[str, ...], Array]:
        replayed = (np.array([record[name] for record in records]) for records in years)
        return ("year", "rule", "draw"), np.concatenate([actual[name][:, None], *replayed], axis=1)

    labels = [names["actual"], *(label for _, rule in runs for label in rule.labels)]
    paths = xr.Dataset(
        {"biomass": joined("biomass"), "catch": joined("catch"), "income": joined(income)},
        {"year": model.years, "rule": labels},
    ).transpose("rule", "draw", "year")
    summed = _accounts(paths, income, model.valuation.discount)
    return summed.rename(rule="variant", year="past_year").assign_attrs(names)


def _accounts(paths: xr.Dataset, income: str, discount: float) -> xr.Dataset:
    """The first path along `rule` is the actual one."""
    unit = STOCK if income == "yield" else MONEY
    catch, biomass, earned = (paths[name] for name in ("catch", "biomass", "income"))
    weights = np.exp(-discount * (paths.year - paths.year[0]))
    extra = earned - earned.isel(rule=0, drop=True)
    described = {
        "biomass": (biomass, "Stock at the start of the year", STOCK),
        "catch": (catch, "Catch", STOCK),
        "income": (earned, income.capitalize(), unit),
        "forgone": (extra.sum("year"), f"{income.capitalize()} forgone, summed over the years", unit),
        "forgone_discounted": (
            (extra * weights).sum("year"),
            f"{income.capitalize()} forgone, discounted to the first year",
            unit,
        ),
    }
    return xr.Dataset(
        {
            name: values.quantile(FAN, "draw", skipna=False).assign_attrs(long_name=text, units=units)
            for name, (values, text, units) in described.items()
        }
    )
