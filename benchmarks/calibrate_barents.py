"""Estimate the Barents test bed from the real data, and print it as the `[testbed]` tables of a study.

    python benchmarks/calibrate_barents.py [--data DIR]

Every relation is fitted on its own, by least squares, to the quantities that it links. Nothing is tuned to a
simulation or to the paper's results. Cod come from gadus's assessment of the ICES data of 2020, capelin from
the Institute of Marine Research's autumn survey and ICES's spawning stocks, and herring from ICES's recruits.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit
from scipy.stats import truncnorm

from gadus.models.age_structured import next_condition
from gadus.models.forage import (
    cannibalism,
    caught_condition,
    feeding,
    food_supply,
    mature_share,
    predation_survival,
    suppression,
)
from gadus.models.recruitment import RECRUITMENT, hockey_stick
from gadus.papers.barents_tables import Barents, Capelin, Cod, read_barents

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FIRST, LAST = 1984, 2019
"""Years in which the cod's weights and maturity were surveyed, and its cannibalism was seen in stomachs."""
WINTER_FISHERY = 1988
"""From this year on, only maturing capelin were fished."""
START = 2018
"""The example's advice year."""
OLDEST_WEIGHED = 11
"""The weights of older cod are not measured in most years."""
COD_RECRUITMENT = "hockey-stick"
"""The form with the lowest AIC on all cohorts since 1946, with AR(1) errors."""
FIRST_RECRUITS = 1974
"""The first year with a capelin survey. From 1984 on, the cod's recruitment would seem too steady."""
HERRING_MEAN = 650.0
"""Assumed: the data give young herring as an index, whose mean is set between the paper's 500 and 800 kt."""


def fitted(formula: Any, table: pd.DataFrame, start: list[float]) -> tuple[Any, Any, pd.Series]:
    """Least squares of the first column on a formula of the rest: estimates, errors and residuals."""
    table = table.dropna()
    observed, *inputs = table.to_numpy().T
    best, covariance = curve_fit(lambda _, *p: formula(*inputs, *p), None, observed, start, maxfev=20_000)
    return best, np.sqrt(np.diag(covariance)), pd.Series(observed - formula(*inputs, *best), table.index)


def slope(estimate: float, error: float) -> dict[str, float]:
    """An effect that cannot be negative: the median and CV of its estimate's normal, cut off at 0."""
    prior = truncnorm(-estimate / error, np.inf, estimate, error)
    return {"median": prior.median(), "cv": prior.std() / prior.mean()}


def shares(amounts: pd.Series) -> list[float]:
    return (amounts / amounts.sum()).tolist()


def condition_after(now: Any, food: Any, crowd: Any, level: float, carry: float, *effects: float) -> Any:
    return next_condition(now, feeding(food, crowd, *effects), level, carry, 1)


def cod_growth(cod: Cod, years: slice, drivers: pd.DataFrame) -> dict[str, Any]:
    """How weights follow food and density, and how catch weights and maturity follow weights."""
    weight, catch_weight, maturity = (
        table.loc[years, :OLDEST_WEIGHED] for table in (cod.weight, cod.catch_weight, cod.maturity)
    )
    condition = weight / weight.mean()
    cohorts = pd.DataFrame({"next": condition.shift(-1).shift(-1, axis=1).stack(), "now": condition.stack()})
    table = cohorts.join(drivers[["food", "crowd"]].rename_axis("year"))
    (level, carry, *effects), errors, misses = fitted(condition_after, table, [0, 0.5, 0, 0])
    by_year = misses.groupby(level=0).mean()
    clustered = np.sqrt(len(misses) / len(by_year)) * by_year.std() / misses.std()

    table = pd.DataFrame({"caught": (catch_weight / catch_weight.mean()).stack(), "now": condition.stack()})
    (share,), _, _ = fitted(caught_condition, table, [1])
    usual = 0 * maturity + maturity.mean()
    table = pd.DataFrame({"mature": maturity.stack(), "now": condition.stack(), "usual": usual.stack()})
    (power,), _, _ = fitted(mature_share, table, [1])
    return {
        "condition_level": level,
        "condition_carry": carry,
        "condition_food": slope(effects[0], errors[2] * clustered),
        "condition_crowding": slope(effects[1], errors[3] * clustered),
        "condition_sd": by_year.std(),
        "catch_condition": share,
        "maturity_condition": power,
    }


def cod_recruitment(cod: Cod, years: slice, form: str) -> dict[str, Any]:
    """`alpha` carries the error of the mean level of recruitment, which allows for its autocorrelation."""
    spawning = (cod.biomass * cod.maturity).sum(axis=1)
    immature = cod.biomass.sum(axis=1) - spawning
    table = pd.DataFrame({"R": np.log(cod.numbers[3]), "S": spawning.shift(3), "J": immature.shift(2)})
    curve = RECRUITMENT.get(form)
    start = [2, 300, 0][: len(curve.parameters)]
    best, _, misses = fitted(lambda *given: np.log(curve.function(*given)), table.loc[years], start)
    sd, rho = misses.std(ddof=len(best)), misses.autocorr()
    alpha = {"median": best[0], "cv": sd * np.sqrt((1 + rho) / (1 - rho) / len(misses))}
    return {
        "form": form,
        **dict(zip(curve.parameters, best, strict=True)),
        "alpha": alpha,
        "sd": sd,
        "rho": rho,
    }


def predator_table(cod: Cod, years: slice, drivers: pd.DataFrame, form: str) -> dict[str, Any]:
    base = cod.mortality.min().min()
    eaten, fishing = (cod.mortality - base).loc[years], cod.fishing.loc[years].mean()
    table = pd.DataFrame({"M": eaten[3]}).join(drivers[["crowd", "food"]])
    (level, relief), errors, _ = fitted(cannibalism, table, [0.1, 0.1])
    return {
        "first_age": 3,
        "composition": shares(cod.biomass.loc[years].mean()),
        "start_composition": shares(cod.biomass.loc[START]),
        "weight": cod.weight.loc[years].mean().tolist(),
        "catch_weight": cod.catch_weight.loc[years].mean().tolist(),
        "maturity": cod.maturity.loc[years].mean().tolist(),
        "selectivity": (fishing / fishing.max()).tolist(),
        "mortality": base,
        "survival_sd": cod.survival_sd,
        "mean_biomass": cod.biomass.loc[years].sum(axis=1).mean(),
        "cannibalism": (level * eaten.mean() / eaten[3].mean()).round(4).tolist(),
        "cannibalism_relief": slope(relief, errors[1]),
        **cod_growth(cod, years, drivers),
        "recruitment": cod_recruitment(cod, slice(FIRST_RECRUITS, years.stop), form),
    }


def log_gain(
    old: Any, crowd: Any, z: Any, young: float, older: float, predation: float, effect: float
) -> Any:
    return np.log(predation_survival(crowd, np.where(old, older, young), predation) * suppression(z, effect))


def prey_table(capelin: Capelin, years: slice, drivers: pd.DataFrame) -> dict[str, Any]:
    survey, spawners = capelin.biomass.loc[: years.stop], capelin.spawners
    maturity = capelin.maturing.loc[years].sum() / survey.loc[years].sum()

    left = np.log((spawners + capelin.catch) / (survey @ maturity)).loc[WINTER_FISHERY:]
    table = pd.DataFrame({"left": left, "crowd": drivers["crowd"]})
    (winter, eaten), errors, _ = fitted(lambda c, s, p: np.log(predation_survival(c, s, p)), table, [0.5, 0])

    immature, later = survey * (1 - maturity), survey.shift(-1)
    gains = [later["2"] / immature["1"], later["older"] / (immature["2"] + immature["older"])]
    parts = [pd.DataFrame({"gain": np.log(gain), "old": old}) for old, gain in enumerate(gains)]
    table = pd.concat([part.loc[WINTER_FISHERY:].join(drivers[["crowd", "herring"]]) for part in parts])
    (young, older, eaten_young, crowded_out), gain_errors, misses = fitted(log_gain, table, [2, 1, 0, 0])

    # Recruitment shows no trend in the spawning stock. So, as ICES does for such stocks, it is taken to fall
    # only below the smallest one that gave a year class above the median.
    recruits, parents = survey["1"].shift(-1), spawners.shift(1)
    kappa = parents[recruits.reindex(parents.index) > recruits.median()].min()
    table = pd.DataFrame({"R": np.log(recruits), "S": parents, "herring": drivers["herring"]})
    (alpha, effect), recruit_errors, recruit_misses = fitted(
        lambda S, z, a, e: np.log(hockey_stick(S, 0, a, kappa) * suppression(z, e)), table, [5, 0.3]
    )
    return {
        "composition": shares(survey.loc[years].sum()),
        "start_composition": shares(capelin.biomass.loc[START]),
        "maturity": maturity.tolist(),
        "mean_biomass": survey.loc[years].sum(axis=1).mean(),
        "winter_survival": winter,
        "winter_predation": slope(eaten, errors[1]),
        "gain": [young, older, older],
        "gain_sd": misses.groupby(level=0).mean().std(),
        "predation": slope(eaten_young, gain_errors[2]),
        "gain_suppression": slope(crowded_out, gain_errors[3]),
        "recruitment_suppression": slope(effect, recruit_errors[1]),
        "recruitment": {
            "form": "hockey-stick",
            "alpha": alpha,
            "kappa": kappa,
            "sd": recruit_misses.std(),
            "rho": recruit_misses.autocorr(),
        },
    }


def calibrate(barents: Barents, last: int = LAST, form: str = COD_RECRUITMENT) -> dict[str, dict[str, Any]]:
    """The test bed from the years up to `last`, with this form of the cod's recruitment."""
    (cod, capelin, herring), years = barents, slice(FIRST, last)
    totals = cod.biomass.sum(axis=1), capelin.biomass.sum(axis=1)
    crowd, plenty = (total / total.loc[years].mean() for total in totals)
    food = food_supply(plenty, plenty.shift(-1), crowd)
    drivers = pd.DataFrame({"crowd": crowd, "food": food, "herring": herring})
    return {
        "predator": predator_table(cod, years, drivers, form),
        "prey": prey_table(capelin, years, drivers),
        "covariate": {"mean": HERRING_MEAN, "cv": herring.std(), "rho": herring.autocorr()},
    }


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str) else f"{float(f'{value:.3g}'):g}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    for name, table in calibrate(read_barents(parser.parse_args().data)).items():
        print(
            f"[testbed.{name}]", *(f"{key} = {as_toml(value)}" for key, value in table.items()), "", sep="\n"
        )
