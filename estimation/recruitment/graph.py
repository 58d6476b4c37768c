"""The stock-recruitment model, cohort by cohort.

    ln R_c = ln f(S_c, J_c) + ε_c          ε is AR(1), with stationary sd σ and autocorrelation ρ
    ln Ŝ_c ~ N(ln S_c, ssb_sd)             ln S is a random walk; J likewise

A cohort c is named by its spawning year. Ŝ and Ĵ are what was observed. The true S and J are sampled as their
distances from these, in units of the error, so an error of 0 needs no other model. All the built-in forms
share one graph, and the data choose among them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gadus.core.errors import InputError
from gadus.core.forms import Form, Value
from gadus.core.parameters import Prior, Priors
from gadus.core.types import Array
from gadus.estimation.common.priors import ParameterPrior, chosen, correlation_data
from gadus.estimation.common.statistics import normal_log_density
from gadus.estimation.recruitment.settings import RecruitmentSettings
from gadus.estimation.sampling.model import Model, Tensors, term_data
from gadus.models.recruitment import RECRUITMENT, immature_lag

FEWEST = 5
STEP = Prior.lognormal(0.2, 0.5)
"""The prior on the sd of a year's change in ln S or ln J."""


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The cohorts whose spawners and recruits are both known. J is 1 where no form asks for it."""

    year: Any
    S: Array
    J: Array
    R: Array
    lag: int
    left_out: tuple[int, ...] = ()
    """Years with recruits that could not be paired with a stock."""
    immature: Array | None = None
    """The immature stock, if the table has it for all these cohorts, whether or not a form asks for it."""

    def __len__(self) -> int:
        return len(self.year)

    def has_immature(self, form: Form) -> bool:
        """Whether the immature stock is known, and enters this form."""
        return bool(np.ptp(self.J)) and (form.name not in RECRUITMENT.names or "xi" in form.parameters)

    def first(self, count: int) -> Self:
        return type(self)(self.year[:count], self.S[:count], self.J[:count], self.R[:count], self.lag)


def uses_immature(form: Form, table: pd.DataFrame) -> bool:
    return "xi" in form.parameters or (form.name not in RECRUITMENT.names and "immature" in table)


def cohorts_of(table: pd.DataFrame, settings: RecruitmentSettings) -> Cohorts:
    """Pair each year's recruits with the stock that spawned them. Raises all that is wrong with the input."""
    table = table.set_index("year") if "year" in table else table
    with_immature, lag = any(uses_immature(form, table) for form in settings.forms), settings.lag
    if lag is None:
        raise InputError(
            "[recruitment] needs lag: the age at which the recruits are counted, such as lag = 3. "
            "Give 0 if each row already pairs a spawning stock with its own offspring."
        )
    for column in ("ssb", "recruits", *["immature"] * with_immature):
        if column not in table:
            raise InputError(f"[recruitment]: the data have no `{column}` column, which this form needs.")
    if settings.correlation is not None:
        raise InputError("[recruitment]: correlation is for parameters that are drawn without data.")
    if settings.sd == 0:
        raise InputError("[recruitment]: with sd = 0 no curve can pass through the data. Leave sd out.")
    recruits = table["recruits"].dropna().sort_index()
    if settings.cohorts is not None:
        recruits = recruits.loc[settings.cohorts[0] + lag : settings.cohorts[1] + lag]
    counted = recruits.index.to_numpy(dtype=int)
    S = table["ssb"].reindex(counted - lag).to_numpy(dtype=float)
    immature = table.reindex(index=counted - immature_lag(lag), columns=["immature"])["immature"].to_numpy(
        float
    )
    J = immature if with_immature else np.ones_like(S)
    R = recruits.to_numpy(dtype=float)
    used = (S > 0) & (J > 0) & (R > 0)
    if used.sum() < FEWEST:
        spawned = table["ssb"].dropna().index
        span = f"runs from {spawned.min()} to {spawned.max()}" if len(spawned) else "is empty"
        raise InputError(
            f"[recruitment]: too little spawning history. Recruits counted at age {lag} were spawned {lag} "
            f"years earlier, and `ssb` {span}, which pairs only {used.sum()} of {len(R)} years of recruits; "
            f"{FEWEST} are needed. Add earlier years, or check lag and cohorts."
        )
    seen = immature[used] if (immature[used] > 0).all() and np.ptp(immature[used]) else None
    return Cohorts(counted[used] - lag, S[used], J[used], R[used], lag, tuple(counted[~used].tolist()), seen)


def priors_for(form: Form, cohorts: Cohorts, settings: RecruitmentSettings) -> dict[str, float | Prior]:
    typical = float(np.exp(np.log(cohorts.R / cohorts.S).mean()))
    # Beyond the stocks seen a hockey stick's corner has no effect on the likelihood, so it is kept near them.
    defaults: dict[str, float | Prior] = {
        "alpha": Prior.lognormal(2 * typical, 1.5),
        "kappa": Prior.lognormal(float(np.median(cohorts.S)), 0.7 if form.name == "hockey-stick" else 1.5),
        "xi": Prior(mean=0, sd=1 / cohorts.J.mean()),
    }
    defaults |= form.defaults
    if missing := [name for name in form.parameters if name not in {**defaults, **settings.given}]:
        raise InputError(f"[recruitment]: give a value or a prior for {' and '.join(missing)}.")
    own = {name: defaults.get(name, 0.0) for name in form.parameters}
    return chosen(
        "recruitment", settings, own | {"sd": Prior.lognormal(0.5, 0.7), "rho": Prior(low=-0.5, high=0.8)}
    )


def parameter_priors(priors: Priors) -> dict[str, ParameterPrior]:
    rho = {"recruitment_rho": ParameterPrior.correlation(priors["recruitment_rho"])}
    return {name: ParameterPrior.of(prior) for name, prior in priors.items()} | rho


def memory_of(cohorts: Cohorts, rho: Value) -> Value:
    """The share of the deviation before it that each cohort keeps. The last axis is the cohorts."""
    _, gap, linked = links(cohorts).values()
    return linked * rho**gap


def innovations(
    deviation: Value, before: Value, gap: Value, linked: Value, rho: Value
) -> tuple[Value, Value]:
    """What is new in a deviation, given the one `gap` years before it if `linked`, and its sd over σ."""
    memory = linked * rho**gap
    return deviation - memory * before, np.sqrt(1 - memory**2)


def innovations_of(cohorts: Cohorts, deviation: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """The same for all cohorts, over (cohort, draw), with the sd itself."""
    before, gap, linked = links(cohorts).values()
    new, scale = innovations(
        deviation, deviation[before], gap[:, None], linked[:, None], values["recruitment_rho"]
    )
    return new, scale * values["recruitment_sd"]


def build(data: Tensors, *, own: Form | None) -> None:
    """Parameters are one vector and the two stocks one matrix, since each operation costs compile time."""
    import pymc as pm

    forms, names = _forms_and_names(own)

    def linked(z: Value) -> tuple[Value, Value]:
        u = data["mean"] + data["sd"] * z
        return u, data["log"] * np.exp(data["log"] * u) + (1 - data["log"]) * u

    def curve(S: Value, J: Value, theta: Value) -> Value:
        values = {name: theta[k] for k, name in enumerate(names)}
        return np.log(sum(data["form"][k] * form(S, J, values=values) for k, form in enumerate(forms)))

    # Through `shear`, alpha rises with density dependence, so that the sampler's variable sets the recruits
    # of a typical stock. The data tell those far better. The potential keeps the prior on alpha itself.
    sampled, typical = pm.Normal("_z", dims="term"), data["typical"]
    u, theta = linked(sampled)
    z = sampled - data["shear"] * (curve(typical[0], typical[1], theta) - u[0] - np.log(typical[0]))
    pm.Potential("_shear", 0.5 * (sampled**2 - z**2).sum())
    u, theta = linked(z)
    values = {name: pm.Deterministic(f"recruitment_{name}", theta[k]) for k, name in enumerate(names)}
    rho = pm.Deterministic("recruitment_rho", np.tanh(u[-3]))

    errors = pm.math.concatenate([np.zeros(1), pm.Normal("_errors", dims="error")])
    log_stock = data["log_stock"] + data["error_sd"] * errors[data["slot"]]
    steps = (log_stock[:, 1:] - log_stock[:, :-1]) / data["root_gap"]
    pm.Potential("_walk", normal_log_density(steps, theta[-2:, None]).sum())
    S, J = (
        pm.Deterministic(f"recruitment_{name}", np.exp(log_stock[k]), dims="cohort")
        for k, name in enumerate(("ssb", "immature"))
    )
    deviation = data["log_recruits"] - curve(S, J, theta)
    new, scale = innovations(deviation, deviation[data["before"]], data["gap"], data["linked"], rho)
    pm.Normal("log_recruits", data["log_recruits"] - new, values["sd"] * scale, observed=data["log_recruits"])


def _forms_and_names(own: Form | None) -> tuple[list[Form], list[str]]:
    forms = [own] if own else [RECRUITMENT.get(name) for name in RECRUITMENT.names]
    return forms, [*dict.fromkeys(name for form in forms for name in form.parameters), "sd"]


def links(cohorts: Cohorts) -> dict[str, Any]:
    count = np.arange(len(cohorts))
    gap = np.diff(cohorts.year, prepend=cohorts.year[0] - 1)
    return {"before": np.maximum(count - 1, 0), "gap": gap, "linked": 1.0 * (count > 0)}


def model_of(form: Form, cohorts: Cohorts, settings: RecruitmentSettings, priors: dict[str, Any]) -> Model:
    own = None if form.name in RECRUITMENT.names else form
    forms, names = _forms_and_names(own)
    with_immature = cohorts.has_immature(form)
    terms = [term_data(priors.get(f"recruitment_{name}", 0.0)) for name in names]
    terms += [
        np.append(correlation_data(priors["recruitment_rho"]), 0),
        term_data(STEP),
        term_data(STEP if with_immature else 1.0),
    ]
    error_sd = np.array([[settings.ssb_sd], [settings.immature_sd * with_immature]], dtype=float) * np.ones(
        len(cohorts)
    )
    # A stock without error adds nothing to sample: it reads the 0 in slot 0.
    slot = np.where(error_sd > 0, np.cumsum(error_sd > 0).reshape(error_sd.shape), 0)
    data = links(cohorts) | dict(zip(("mean", "sd", "log"), np.transpose(terms), strict=True))
    data |= {
        "shear": np.eye(len(terms))[0] / terms[0][1] if not own and terms[0][1] else np.zeros(len(terms)),
        "typical": [np.median(cohorts.S), np.median(cohorts.J)],
        "form": [float(other.name == form.name) for other in forms],
        "log_recruits": np.log(cohorts.R),
        "log_stock": np.log([cohorts.S, cohorts.J]),
        "error_sd": error_sd,
        "slot": slot,
        "root_gap": np.sqrt(np.diff(cohorts.year)),
    }
    coords = {
        "cohort": cohorts.year,
        "term": [*names, "rho", "ssb_step", "immature_step"],
        "error": np.arange(slot.max()),
    }
    return Model(build, data, coords, {"own": own})
