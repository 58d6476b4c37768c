"""The test bed of a study: as its tables give it, or built from the predator's assessment at age."""

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.data import units
from gadus.pipeline.kind import TEST_BED, Job, kind_of
from gadus.policy.two_stock.settings import PredatorByAge, TestBed, Variation
from gadus.studies.two_stock.study import TwoStockStudy

SAME_MEASURE = 1.3
"""The factor by which the predator's own series may differ from the assessment's total biomass."""
_TABLES = ("numbers", "fishing", "natural_mortality", "stock_weight", "weight", "maturity")


def check_assessment(job: Job[TwoStockStudy]) -> None:
    """Raises all that can be found before the fits."""
    from gadus.estimation.two_stock.testbed import FEWEST_YEARS

    if (other := job.operating_models.get(TEST_BED)) is None:
        return
    if "ages" not in other.inputs.tables:
        raise InputError(f"{TEST_BED} must be a study of the predator by age, with data.")
    if "history" not in job.inputs.tables:
        raise InputError(
            f"{TEST_BED} needs the histories of both stocks, in [prey.data] and [predator.data]."
        )
    ours, theirs = (
        job.inputs.tables["history"].catch["predator"],
        other.inputs.tables["history"]["catch"].dropna(),
    )
    if len(ours.index.intersection(theirs.index)) < FEWEST_YEARS or theirs.index[-1] < ours.index[-1]:
        raise InputError(
            f"{TEST_BED}: its catches are of {theirs.index[0]}–{theirs.index[-1]}. They must cover at least "
            f"{FEWEST_YEARS} of this study's years, and reach its last, {ours.index[-1]}."
        )
    if not 1 / 2 < (ratio := (_factor(job) * theirs / ours).median()) < 2:
        raise InputError(f"{TEST_BED}: its catches are {ratio:.3g} times the predator's. State both units.")


def _factor(job: Job[TwoStockStudy]) -> float:
    return units.factor(job.operating_models[TEST_BED].inputs.unit, job.inputs.unit) or 1.0


def bed_of(job: Job[TwoStockStudy], fit: xr.DataTree, covariate: Variation) -> TestBed | None:
    """`covariate` is how the third stock of the fit varies."""
    bed = job.study.testbed
    if bed is None or bed.prey is None:
        bed = bed and bed.model_copy(update={"covariate": covariate})
    if bed is None or bed.assessment is None:
        return bed
    from gadus.estimation.two_stock.testbed import Predator, predator_keys

    other, theirs = job.operating_models[TEST_BED], job.fits[TEST_BED]
    ages = kind_of(other.study.model).fitting.at_age(other, theirs)
    assert ages is not None
    ages = ages.assign(numbers=ages["numbers"] * _factor(job)).sel(age=slice(1, None))
    numbers, fishing, mortality, weight, caught, maturity = (
        ages[name].transpose("year", "age").to_series().unstack().ffill() for name in _TABLES
    )
    weight, caught = weight.clip(lower=1e-9), caught.clip(lower=1e-9)  # 0 marks an age that was not sampled
    predator = Predator(numbers, fishing, mortality, weight, caught, maturity)
    prey, own = (
        fit["posterior"][f"{role}_biomass"].median(SAMPLES).to_series() for role in ("prey", "predator")
    )
    years = slice(max(prey.index[0], numbers.index[0]), prey.index[-2])
    total = predator.biomass.sum(axis=1)
    if abs(np.log(ratio := (own / total).loc[years].median())) > np.log(SAME_MEASURE):
        raise InputError(
            f"{TEST_BED}: the predator's biomass in this study is {ratio:.2g} times that assessment's total "
            "biomass. The rules are tested on the total, so give that series in [predator.data]."
        )
    keys = predator_keys(predator, prey, years, int(prey.index[-1]))
    if "survival_sd" in theirs["posterior"]:
        keys["survival_sd"] = float(theirs["posterior"]["survival_sd"].median())
    return bed.model_copy(update={"predator": PredatorByAge.model_validate(keys)})
