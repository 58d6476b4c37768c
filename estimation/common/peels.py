"""Refits without the last years of data, and the retrospective pattern that they show."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.estimation.common.checks import listed, listed_figures
from gadus.estimation.common.statistics import mohn_rho
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.sampler import Sampling, sample

PEEL_DRAWS = 200
"""Draws in each chain. Only a peel's medians are used, so it needs fewer draws than the full fit."""
ATTEMPTS = (
    Sampling(chains=2, draws=PEEL_DRAWS, tune=120, attempts=1),
    Sampling(chains=2, draws=4 * PEEL_DRAWS, target_accept=0.97, attempts=1),
)
SETTLED_RHAT = 1.05
MOHN_RANGE = -0.15, 0.20
LARGEST_MOHN = 0.6
"""A fit is rejected if Mohn's rho of the stock's size is above this."""


def refit(model: Model, *, part: str, seed: int, cores: int | None) -> tuple[xr.Dataset, bool]:
    """The posterior of a model on peeled data, and whether it converged well enough for its medians."""
    for sampling in ATTEMPTS:
        run = sample(model, sampling, part=part, seed=seed, cores=cores)
        rhat, divergent = run["sample_stats"].attrs["rhat"], float(run["sample_stats"]["diverging"].mean())
        if settled := bool(rhat <= SETTLED_RHAT and divergent < 0.05):
            break
    return run["posterior"].to_dataset().thin(draw=sampling.draws // PEEL_DRAWS), settled


def retrospective(
    runs: Sequence[xr.Dataset], settled: Sequence[bool], names: Mapping[str, str]
) -> xr.Dataset:
    """Medians over (peel, year), and Mohn's rho.

    `runs` has draws by year: of the full fit, and then of each peel, which ends a year before the last.
    `settled` is for the peels alone. `names` has the variables to compare, with their long names.
    """
    medians = [run[list(names)].median(("chain", "draw")) for run in runs]
    group = xr.concat(medians, pd.Index(range(len(runs)), name="peel"), join="outer")
    ends = np.arange(1, len(runs))
    rho = [mohn_rho(group[name].values[ends, -1 - ends], group[name].values[0, -1 - ends]) for name in names]
    for name, long_name in names.items():
        group[name].attrs["long_name"] = f"median {long_name}"
    about = {"long_name": f"whether the peel's R-hat was {SETTLED_RHAT} or less"}
    return group.assign(
        mohn_rho=("quantity", rho, {"long_name": "Mohn's rho"}),
        settled=("peel", [1, *map(int, settled)], about),
    ).assign_coords(quantity=list(names))


def retrospective_checks(
    group: xr.Dataset, judged: Mapping[str, str], size: tuple[str, str] = ("b_over_bmsy", "B/Bmsy")
) -> Iterator[Check]:
    """`judged` has the variables whose rho must lie in MOHN_RANGE, with their long names.

    `size` is the variable whose rho can reject the fit, and its long name.
    """
    every = group["mohn_rho"].to_series().dropna()
    rho, (low, high) = {name: every[key] for key, name in judged.items() if key in every}, MOHN_RANGE
    finding = (
        f"Mohn's rho over {group.sizes['peel'] - 1} peels is: {listed_figures(rho)}; {low} to {high} is fine."
    )
    remedy = "Estimates shift one way as years are added. Look for missing catch or a drift in catchability."
    fine = all(low <= value <= high for value in rho.values())
    yield Check("Retrospective", "pass" if fine else "fail", finding, remedy)
    if (shift := every.get(size[0], 0.0)) > LARGEST_MOHN:
        finding = (
            f"Each new year has shown {size[1]} to be far lower than it had seemed: "
            f"Mohn's rho is {shift:.2f}."
        )
        yield Check("Retrospective status", "fail", finding, remedy, "reject")
    if len(unsettled := group["peel"].values[group["settled"].values == 0]):
        finding = f"Peel {listed(unsettled)} did not converge, so Mohn's rho and MASE are unsure."
        remedy = "Tighten the priors that the shorter series leave vague."
        yield Check("Convergence of peels", "warn", finding, remedy)
