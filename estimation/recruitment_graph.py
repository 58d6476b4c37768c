"""The stock-recruitment model, cohort by cohort.

    ln R_c = ln f(S_c, J_c) + ε_c          ε is AR(1), with stationary sd σ and autocorrelation ρ
    ln Ŝ_c ~ N(ln S_c, ssb_sd)             ln S is a random walk; J likewise

A cohort c is named by its spawning year. Ŝ and Ĵ are what was observed. The true S and J are sampled as their
distances from these, in units of the error, so an error of 0 needs no other model. All the built-in forms
share one graph, and the data choose among them.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gadus.estimation.cohort_parts import Array, bounded_data, bounded_term, chosen, normal_log_density
from gadus.estimation.model import Model, Tensors, term, term_data
from gadus.estimation.recruitment_settings import RecruitmentSettings
from gadus.models.errors import InputError
from gadus.models.forms import Form, Value
from gadus.models.parameters import Prior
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

    def __len__(self) -> int:
        return len(self.year)

    def first(self, count: int) -> Self:
        return type(self)(self.year[:count], self.S[:count], self.J[:count], self.R[:count], self.lag)


def uses_immature(form: Form, table: pd.DataFrame) -> bool:
    return "xi" in form.parameters or (form.name not in RECRUITMENT.names and "immature" in table)


def cohorts_of(table: pd.DataFrame, settings: RecruitmentSettings) -> Cohorts:
    """Pair each year's recruits with the stock that spawned them. Raises all that is wrong with the input."""
    table = table.set_index("year") if "year" in table else table
    eaten, lag = any(uses_immature(form, table) for form in settings.forms), settings.lag
    if lag is None:
        raise InputError(
            "[recruitment] needs lag: the age at which the recruits are counted, such as lag = 3. "
            "Give 0 if each row already pairs a spawning stock with its own offspring."
        )
    for column in ("ssb", "recruits", *["immature"] * eaten):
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
    J = table["immature"].reindex(counted - immature_lag(lag)).to_numpy(float) if eaten else np.ones_like(S)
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
    return Cohorts(counted[used] - lag, S[used], J[used], R[used], lag, tuple(counted[~used].tolist()))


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


def innovations(
    deviation: Value, before: Value, gap: Value, linked: Value, rho: Value
) -> tuple[Value, Value]:
    """What is new in a deviation, given the one `gap` years before it if `linked`, and its sd over σ."""
    memory = linked * rho**gap
    return deviation - memory * before, np.sqrt(1 - memory**2)


def _latent(name: str, data: Tensors) -> Value:
    import pymc as pm

    errors = pm.math.concatenate([np.zeros(1), pm.Normal(f"_{name}_error", dims=f"{name}_error")])
    log = np.log(data[name]) + data[f"{name}_sd"] * errors[data[f"{name}_slot"]]
    step = term(f"_{name}_step", data) * np.sqrt(data["gap"][1:])
    pm.Potential(f"_{name}_walk", normal_log_density(log[1:] - log[:-1], step).sum())
    return pm.Deterministic(f"recruitment_{name}", np.exp(log), dims="cohort")


def build(data: Tensors, *, own: Form | None) -> None:
    import pymc as pm

    forms = [own] if own else [RECRUITMENT.get(name) for name in RECRUITMENT.names]
    names = dict.fromkeys(name for form in forms for name in form.parameters)
    values = {name: term(f"recruitment_{name}", data) for name in names}
    S, J = _latent("ssb", data), _latent("immature", data)
    expected = np.log(sum(data["form"][k] * form(S, J, values=values) for k, form in enumerate(forms)))
    deviation, rho = data["log_recruits"] - expected, bounded_term("recruitment_rho", data)
    new, scale = innovations(deviation, deviation[data["before"]], data["gap"], data["linked"], rho)
    sd = term("recruitment_sd", data) * scale
    pm.Normal("log_recruits", data["log_recruits"] - new, sd, observed=data["log_recruits"])


def links(cohorts: Cohorts) -> dict[str, Any]:
    count = np.arange(len(cohorts))
    gap = np.diff(cohorts.year, prepend=cohorts.year[0] - 1)
    return {"before": np.maximum(count - 1, 0), "gap": gap, "linked": 1.0 * (count > 0)}


def model_of(form: Form, cohorts: Cohorts, settings: RecruitmentSettings, priors: dict[str, Any]) -> Model:
    known = form.name in RECRUITMENT.names
    unused = {f"recruitment_{n}": 0.0 for f in RECRUITMENT.names for n in RECRUITMENT.get(f).parameters}
    data: dict[str, Any] = {name: term_data(prior) for name, prior in (unused | priors).items()}
    data |= links(cohorts) | {
        "recruitment_rho": bounded_data(priors["recruitment_rho"]),
        "form": [float(name == form.name) for name in RECRUITMENT.names] if known else [1.0],
        "log_recruits": np.log(cohorts.R),
        "ssb": cohorts.S,
        "immature": cohorts.J,
        "_ssb_step": term_data(STEP),
        "_immature_step": term_data(STEP if np.ptp(cohorts.J) else 1.0),
    }
    coords, eaten = (
        {"cohort": cohorts.year},
        bool(np.ptp(cohorts.J)) and (not known or "xi" in form.parameters),
    )
    for name, sd in (("ssb", settings.ssb_sd), ("immature", settings.immature_sd * eaten)):
        # A series without error adds nothing to sample: all its cohorts read the 0 in slot 0.
        data |= {f"{name}_sd": sd, f"{name}_slot": np.arange(1, len(cohorts) + 1) * (sd > 0)}
        coords[f"{name}_error"] = np.arange(len(cohorts) * (sd > 0))
    return Model(build, data, coords, {"own": None if known else form})
