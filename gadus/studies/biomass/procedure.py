"""A biomass study's data and assessment for the closed loop, and its fit as another study's true stock."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from gadus.core.draws import flat
from gadus.estimation.growth.history import History
from gadus.estimation.growth.life_history import mortality_at
from gadus.estimation.growth.priors import PROPORTIONAL
from gadus.pipeline.kind import Job
from gadus.policy.mse.draws import thinned
from gadus.policy.mse.observation import Observations
from gadus.studies.biomass.growth import GrowthPart, growth_settings
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.procedure import is_monitored, with_other_stocks

if TYPE_CHECKING:
    from gadus.policy.biomass.fishery import Fishery
    from gadus.policy.mse.procedure import Procedure, TrueStock


def observations(job: Job[BiomassStudy]) -> Observations | None:
    if "stock" not in job.inputs.tables:
        return None
    history = History.read(job.inputs.tables["stock"], growth_settings(job.study, job.inputs.tables))
    seen = history.observations
    indices = seen.pivot(index="year", columns="series", values="value") if len(seen) else pd.DataFrame()
    return Observations(
        history.catch, indices[history.series], dict(zip(seen["series"], seen["timing"], strict=True))
    )


def true_stock_of(job: Job[BiomassStudy], fit: xr.DataTree, fishery: "Fishery") -> "TrueStock":
    from gadus.policy.biomass.system import BiomassSystem
    from gadus.policy.mse.procedure import TrueStock

    posterior, study = fit["posterior"].to_dataset(), job.study
    past = flat(posterior[["biomass", *(name for name in PROPORTIONAL if name in posterior)]])
    past = thinned(past, study.policy.draws).rename(biomass="abundance")
    settings = study.evaluation.on(job.basis)
    return TrueStock(BiomassSystem.in_advice_year(fishery, settings, study.seed), settings, past)


def procedure_of(job: Job[BiomassStudy], fit: xr.DataTree, fishery: "Fishery") -> "Procedure | None":
    from gadus.estimation.growth.fit import problems
    from gadus.estimation.growth.particle_filter import GrowthFilter
    from gadus.policy.mse.procedure import Procedure

    study = job.study
    if not is_monitored(study) or (real := observations(job)) is None:
        return None

    def estimator(settings: Any) -> GrowthFilter:
        each, posterior = (
            problems(*GrowthPart(study, job.inputs.tables).inputs),
            fit["posterior"].to_dataset(),
        )
        return GrowthFilter(each, posterior, real.design, settings.overfishing_limit, study.seed)

    procedure = Procedure(real, true_stock_of(job, fit, fishery), estimator)
    mortality = (
        mortality_at(study.growth.longevity) if study.growth.longevity else study.growth.natural_mortality
    )
    return with_other_stocks(job, procedure, job.basis.forecast.interim_catch, natural_mortality=mortality)
