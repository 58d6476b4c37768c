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

from gadus.estimation.two_stock.testbed import (
    drivers_of,
    fitted,
    growth_keys,
    recruitment_keys,
    schedule_keys,
    shares,
    slope,
)
from gadus.models.forage import cannibalism, predation_survival, suppression
from gadus.models.recruitment import hockey_stick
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


def predator_table(cod: Cod, years: slice, drivers: pd.DataFrame, form: str) -> dict[str, Any]:
    """ICES's natural mortality of this cod is a constant plus the cannibalism that stomachs show."""
    base = cod.mortality.min().min()
    eaten = (cod.mortality - base).loc[years]
    table = pd.DataFrame({"M": eaten[3]}).join(drivers[["crowd", "food"]])
    (level, relief), errors, _ = fitted(cannibalism, table, [0.1, 0.1])
    return {
        **schedule_keys(cod, years, START),
        "mortality": base,
        "survival_sd": cod.survival_sd,
        "cannibalism": (level * eaten.mean() / eaten[3].mean()).round(4).tolist(),
        "cannibalism_relief": slope(relief, errors[1]),
        **growth_keys(cod, years, drivers, OLDEST_WEIGHED),
        "recruitment": recruitment_keys(cod, slice(FIRST_RECRUITS, years.stop), form),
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
    drivers = drivers_of(cod.biomass.sum(axis=1), capelin.biomass.sum(axis=1), years).assign(herring=herring)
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
