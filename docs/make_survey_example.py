"""Simulate the table of the example `simulated-survey`, which the first tutorial uses.

python docs/make_survey_example.py
"""

import numpy as np
import pandas as pd

from gadus.data import bundled

R, K, PROCESS_SD, CATCHABILITY = 0.2, 100_000, 0.08, 0.004
YEARS, FIRST_SURVEY = np.arange(1985, 2025), 1988
FISHING = {1985: 0.03, 2003: 0.38, 2008: 0.36, 2015: 0.14, 2024: 0.15}
"""The harvest rate rises to nearly twice Fmsy, which is R under Fox growth, and is then cut."""


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    rates = np.interp(YEARS, list(FISHING), list(FISHING.values())) * rng.lognormal(0, 0.1, len(YEARS))
    biomass = [0.95 * K]
    for rate in rates[:-1]:
        x = biomass[-1]
        biomass.append((x + R * x * np.log(K / x) - rate * x) * rng.lognormal(0, PROCESS_SD))
    cv = rng.uniform(0.12, 0.22, len(YEARS)).round(2)
    index = CATCHABILITY * np.array(biomass) * rng.lognormal(0, np.sqrt(np.log1p(cv**2)))
    table = pd.DataFrame({"Catch (t)": (rates * biomass).round().astype(int)}, pd.Index(YEARS, name="Year"))
    survey = pd.DataFrame({"Survey index": index.round(1), "Survey CV": cv}, table.index)
    return table.join(survey.loc[FIRST_SURVEY:]).assign(biomass=biomass)


if __name__ == "__main__":
    table = simulate(np.random.default_rng(1))
    table.drop(columns="biomass").to_csv(bundled.FOLDER / "simulated-survey" / "simulated-survey.csv")
    print(f"MSY {R * K / np.e:.0f}; B/Bmsy in {YEARS[-1]} {table['biomass'].iloc[-1] / (K / np.e):.2f}")
