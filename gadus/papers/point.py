"""A paper's point estimates as a fishery, and its history as that fishery's past."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.noise import Noise
from gadus.data import bundled
from gadus.pipeline.kind import Inputs, Job
from gadus.pipeline.study_file import load_study
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Variants
from gadus.studies.biomass import fitting
from gadus.studies.biomass.managing import fishery_of

EXACT = {"assessment_sd": 0.0, "assessment_rho": 0.0}


def published(example: str, file: str) -> pd.DataFrame:
    return pd.read_csv(bundled.FOLDER / example / file, index_col="year")


def point_fishery(source: Any, **tables: Any) -> Fishery:
    """The fishery of a study that has no data."""
    study: Any = load_study(source, tables)
    return fishery_of(study, fitting.fit(Job(study, Inputs())))


def with_history(fishery: Fishery, history: pd.DataFrame) -> Fishery:
    """With these years' `biomass` and `catch` as its past. Simulations start from the last row."""
    draws = fishery.draws.drop_dims("year", errors="ignore").assign(
        biomass=(("draw", "year"), history["biomass"].to_numpy(float)[None]),
        catch=("year", history["catch"].to_numpy(float)),
    )
    return replace(fishery, draws=draws.assign_coords(year=history.index.to_numpy()))


def run_forward(fishery: Fishery, rule: Variants, *, year: int, biomass: float, years: int) -> xr.Dataset:
    """A rule's path from this stock, without noise or error."""
    start = pd.DataFrame({"biomass": biomass, "catch": 0.0}, index=np.array([year - 1, year]))
    model = model_of(
        with_history(fishery, start), BiomassEvaluation.model_validate(EXACT | {"years": years}), Noise(0)
    )
    return simulate(model, [rule]).isel(rule=0, draw=0)
