"""Judge the Barents test bed on history, also on years that it was not estimated from.

    python benchmarks/barents_history.py [--data DIR]

The first table is the one that `gadus reproduce barents --data DIR` shows. The last line is a control for the
runs under fixed catches: the assessment's own model, with all its real weights and mortalities.
"""

import argparse
from pathlib import Path

import numpy as np
from calibrate_barents import DATA, FIRST, calibrate
from scipy.optimize import brentq

from gadus.papers.barents_history import hindcasts, past_of, scores
from gadus.papers.barents_tables import Cod, read_barents
from gadus.pipeline import stages as pipeline
from gadus.policy.two_stock.hindcast import CLOSE
from gadus.policy.two_stock.settings import TestBed
from gadus.studies.two_stock.managing import setting_of

SPLIT = 2005
"""The paper's last year of data."""


def shortfall(scale: float, catch: float, mass: np.ndarray, F: np.ndarray, M: np.ndarray) -> float:
    Z = scale * F + M
    return catch - mass @ (scale * F / Z * -np.expm1(-Z))


def control(cod: Cod, years: list[int]) -> float:
    """The share of years in which the assessment, run forward without its survival noise, is near itself."""
    numbers, ratios = cod.numbers.loc[years[0]].values, []
    for year in years[:-1]:
        F, M, weight = (table.loc[year].values for table in (cod.fishing, cod.mortality, cod.catch_weight))
        left = numbers * np.exp(-M - F * brentq(shortfall, 0, 50, (cod.catch[year], numbers * weight, F, M)))
        numbers = np.r_[cod.numbers.loc[year + 1].iloc[0], left[:-2], left[-2:].sum()]
        ratios.append(numbers @ cod.weight.loc[year + 1] / cod.biomass.loc[year + 1].sum())
    return float(np.mean(np.abs(np.log(ratios)) <= np.log(CLOSE)))


def main(data: Path) -> None:
    barents, job = read_barents(data), pipeline.prepare("barents", {}, until="fit")
    setting = setting_of(job.study, pipeline.run(job, until="fit").fit)
    cases = {
        "All years": (job.study.testbed, past_of(barents)),
        f"From {FIRST}": (job.study.testbed, past_of(barents, FIRST)),
        f"After {SPLIT}, estimated up to then": (
            TestBed(**calibrate(barents, SPLIT)),
            past_of(barents, SPLIT),
        ),
    }
    for name, (bed, past) in cases.items():
        print(
            name,
            scores(hindcasts(setting, bed, past, seed=0, ceiling=job.study.evaluation.max_f))
            .round(2)
            .to_string(),
            "",
            sep="\n",
        )
    print(f"Control, all years: {control(barents.cod, past_of(barents).year.values.tolist()):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    main(parser.parse_args().data)
