"""The stock-recruitment model of `graph` as a plain PyMC model. A test holds the two densities equal.

The true stocks are random around the observed ones. Their random walk is written as an observation, so prior
draws ignore it, and simulate recruits from stocks like those that were seen.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gadus.core.forms import Form, Value
from gadus.core.types import Array
from gadus.estimation.common.plain import observe, parameter
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.recruitment.graph import STEP, Cohorts, memory_of, parameter_priors, priors_for
from gadus.estimation.recruitment.settings import RecruitmentSettings


def plain_model(form: Form, cohorts: Cohorts, settings: RecruitmentSettings) -> pm.Model:
    priors = parameter_priors(priors_for(form, cohorts, settings))
    with pm.Model(coords={"cohort": cohorts.year, "step": cohorts.year[1:]}) as model:
        pm.Data("recruitment_form", [one.name for one in settings.forms].index(form.name))
        values = {name: parameter(name, prior) for name, prior in priors.items()}
        S = _true_stock("ssb", cohorts.S, settings.ssb_sd, cohorts)
        J = cohorts.J
        if cohorts.has_immature(form):
            J = _true_stock("immature", cohorts.J, settings.immature_sd, cohorts)
        mean = pt.log(form(S, J, values=values, prefix="recruitment_"))
        memory = memory_of(cohorts, values["recruitment_rho"])
        sd = values["recruitment_sd"] * pt.sqrt(1 - memory**2)
        observe("log_recruits", mean, sd, memory, np.log(cohorts.R), "cohort")
    return model


def _true_stock(name: str, seen: Array, error: float, cohorts: Cohorts) -> Value:
    if not error:
        return pm.Data(f"recruitment_{name}", seen, dims="cohort")
    stock = pm.LogNormal(f"recruitment_{name}", np.log(seen), error, dims="cohort")
    sd = parameter(f"{name}_step_sd", ParameterPrior.of(STEP))
    steps = pt.diff(pt.log(stock)) / np.sqrt(np.diff(cohorts.year))
    pm.Normal(f"{name}_walk", steps, sd, observed=np.zeros(len(cohorts) - 1), dims="step")
    return stock
