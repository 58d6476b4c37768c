"""The model as rows of residuals, which `mode` and `fast` both work on. For arrays and tensors alike.

A row's residual r is what the states give, less an offset that the parameters give. With s its sd and ρ its
correlation with the row before, its innovation is standard normal:

    e_i = a r_i − b r_{i−1}        a = 1 / (s_i √(1 − ρ²))        b = ρ / (s_{i−1} √(1 − ρ²))
"""

import numpy as np

from gadus.core.forms import Form, Value
from gadus.estimation.age_structured.assessment.equations import (
    Data,
    Stock,
    first_deviations,
    joined,
    log_curve,
    log_expected,
    log_survivors,
    stock_of,
)


def _linked(v: Value, data: Data) -> Value:
    log, tanh = data["is_log"], data["is_tanh"]
    return log * np.exp(log * v) + tanh * np.tanh(v) + (1 - log - tanh) * v


def form_values(form: Form, theta: Value, data: Data) -> dict[str, Value]:
    own = theta[data["form_slot"]]
    return {name: own[k] for k, name in enumerate(form.parameters)}


def parameters(u: Value, form: Form, data: Data) -> tuple[Value, Value]:
    """The parameters on their unbounded scales, and on their own.

    u differs from the first in one entry: in place of ln alpha it has the log of the recruits that a typical
    stock gives, which the data tell far better. The Jacobian of that change is 1.
    """
    typical = form(data["typical"][0], data["typical"][1], values=form_values(form, _linked(u, data), data))
    v = u - data["shear"] * (np.log(typical) - (data["shear"] * u).sum())
    return v, _linked(v, data)


def prior_residuals(v: Value, data: Data) -> Value:
    return (v - data["prior_mean"]) * data["prior_root"]


def weights(theta: Value, data: Data) -> tuple[Value, Value]:
    """a and b, for each kind of row."""
    rho = theta[data["kind_rho"]] ** data["kind_gap"]
    own, last = (
        (theta[data[f"kind_{which}sd"]] ** 2 + data[f"kind_{which}known"] ** 2) * (1 - rho**2)
        for which in ("", "last_")
    )
    return 1 / np.sqrt(own), rho / np.sqrt(last)


def from_states(states: Value, mortality_scale: Value, data: Data) -> tuple[Value, Stock]:
    """Each row before its offset. `states` is ln N and then ln F, by year."""
    ages = data["fishing_group"].shape[0]
    log_n, log_f = states[:, :ages], states[:, ages:]
    stock = stock_of(log_n, log_f, mortality_scale, data)
    parts = [
        first_deviations(states[0], data),
        (log_f[1:] - log_f[:-1]).ravel(),
        log_n[1:, 0] - data["walks"] * log_n[:-1, 0],
        (log_n[1:, 1:] - log_survivors(stock, data)).ravel(),
        data["observed"] - log_expected(stock, data),
    ]
    return joined(parts), stock


def recruit_offsets(form: Form, ssb: Value, immature: Value, theta: Value, data: Data) -> Value:
    return (1 - data["walks"]) * log_curve(form, ssb, immature, form_values(form, theta, data), data)


def first_recruit_row(years: int, states: int, ages: int) -> int:
    return states + (years - 1) * (states - ages)
