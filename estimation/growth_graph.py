"""The state-space growth model, as a PyMC graph.

With u_t = ln x_t, the log biomass at the start of year t, and covariates y:

    u_(t+1) = u_t + ln s_t + ε_t          s_t = 1 + (g(x_t) − h_t)/x_t + Σ b (y_t − level)
    ε_t = ρ ε_(t−1) + N(0, σ² (1 − ρ²))   so that σ is the stationary sd
    ln I = ln q + (1 − τ) u_t + τ u_(t+1) + N(0, se² + sd²)

for an index I taken a fraction τ into year t. Absolute biomass is an index with q = 1, and a prior on
depletion is an observation with q = 1/K. A catch that the stock could not have borne, s ≤ 0, is ruled out
by a steep penalty.

Every parameter, catches included, is one entry of the vector θ, which is read through `slot` arrays. So
the number of indices, the priors and what is fixed are all data, and each form is compiled once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gadus.estimation.beliefs import log_density
from gadus.estimation.model import Tensors
from gadus.models.forms import Form, Value
from gadus.models.growth import interaction

FLOOR = 0.003
SHORTFALL_SD = 0.02
VECTORS = {"observation_sd": "series", "catchability": "series", "catch": "year", "covariate_b": "covariate"}
"""The parameters that are not scalars, and their dimensions."""


def multiplier(form: Form, x: Value, h: Value, effect: Value, values: Mapping[Any, Value]) -> Value:
    """s: next year's stock over this year's, before noise. `effect` is Σ b (y − level)."""
    return 1 + (form(x, values=values) - h) / x + effect


def soft_log(s: Value) -> Value:
    """ln s, bent within a few FLOOR of 0 so that it stays finite and smooth below."""
    return float(np.log(FLOOR)) + np.arcsinh(s / (2 * FLOOR))


def build(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    theta, log_K = _parameters(data, form)
    values = {name: pm.Deterministic(name, theta[i]) for i, name in enumerate(scalars(form))}
    vectors = {
        name: pm.Deterministic(name, theta[data[f"{name}_slot"]], dims=dim) for name, dim in VECTORS.items()
    }
    effect = interaction(1, data["covariates"], vectors["covariate_b"]).sum(axis=1)
    path = _Path(data, form, theta, values, vectors["catch"], effect)
    u, log_jacobian = path.states(
        data["reference"] + data["follows_K"] * log_K, pm.Flat("_states", dims="year")
    )
    pm.Deterministic("biomass", np.exp(u), dims="year")
    s = path.multiplier(u)
    errors = path.residuals(u, u + soft_log(s))
    pm.Potential("_transitions_and_observations", 0.5 * (np.log(path.w) - path.w * errors**2).sum())
    pm.Potential("_catches_were_there", -0.5 * ((s * (s < 0) / SHORTFALL_SD) ** 2).sum())
    pm.Potential("_jacobian", log_jacobian)


def scalars(form: Form) -> list[str]:
    """The first entries of θ."""
    return [*form.parameters, "process_sd", "process_rho"]


def _parameters(data: Tensors, form: Form) -> tuple[Any, Any]:
    """θ and ln K. The sampler's variables are centred and scaled, and catchabilities move against K."""
    import pymc as pm
    import pytensor.tensor as pt

    step = data["spread"] * pm.Flat("_parameters", dims="free")[data["source"]]
    place = form.parameters.index("K")
    v = data["centre"] + step - data["against_K"] * step[place]
    pm.Potential("_priors", log_density(v, data).sum())
    theta = pt.switch(data["is_log"], pt.exp(v * data["is_log"]), pt.switch(data["is_tanh"], pt.tanh(v), v))
    return theta, v[place]


class _Path:
    """The residuals of a path: first its transitions, then its observations."""

    def __init__(
        self, data: Tensors, form: Form, theta: Any, values: dict[str, Any], catch: Any, effect: Any
    ) -> None:
        import pytensor.tensor as pt

        self.data, self.form, self.values, self.catch, self.effect = data, form, values, catch, effect
        self.concatenate = pt.concatenate
        self.rho = values["process_rho"] * data["has_previous"]
        self.target = data["observed"] - data["q_power"] * pt.log(theta[data["q_slot"]])
        process = values["process_sd"] ** 2 * (1 - self.rho**2)
        self.w = 1 / pt.concatenate([process, data["known_variance"] + theta[data["sd_slot"]] ** 2])

    def multiplier(self, u: Any) -> Any:
        return multiplier(self.form, np.exp(u), self.catch, self.effect, self.values)

    def residuals(self, u: Any, predicted: Any) -> Any:
        data = self.data
        deviations = u[1:] - predicted[:-1]
        seen = (1 - data["timing"]) * u[data["before"]] + data["timing"] * u[data["after"]]
        return self.concatenate([deviations - self.rho * deviations[data["previous"]], seen - self.target])

    def states(self, reference: Any, z: Any) -> tuple[Any, Any]:
        """The path that z stands for, and the log Jacobian of that map."""
        import pytensor.tensor as pt

        from gadus.estimation.laplace import Shift

        data, nudge = self.data, 0.01
        predicted, nudged = (u + _damped_log(self.multiplier(u)) for u in (reference, reference + nudge))
        slope = ((nudged - predicted) / nudge)[:-1]
        transitions = pt.stack([self.rho * slope[data["previous"]], -slope - self.rho, data["ones"]])
        J = pt.concatenate([transitions, data["observation_slopes"]], axis=1)
        delta, diagonal = Shift()(data["place"], J, self.w, self.residuals(reference, predicted), z)
        return reference + delta, -pt.log(diagonal).sum()


def _damped_log(s: Value) -> Value:
    """ln s with a wider bend, for the approximation alone: it must not chase a crash that the path avoids."""
    return float(np.log(0.03)) + np.arcsinh(s / 0.06)
