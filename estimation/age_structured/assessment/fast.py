"""The model of `plain`, in variables that NUTS samples quickly. A test holds the two densities equal.

The parameters are the mode plus standard normal variables, scaled by the information there. The states are
a shift from the mode, which `whitening` explains. Years, ages, surveys, groups and priors are all data, so
one compilation serves every stock that has the same recruitment form.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gadus.core.forms import Form, Value
from gadus.estimation.age_structured.assessment import rows
from gadus.estimation.age_structured.assessment.mode import Mode, free_parameters
from gadus.estimation.sampling.model import Model, Tensors


def build(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    from gadus.estimation.age_structured.assessment.equations import joined
    from gadus.estimation.age_structured.assessment.whitening import Score, Shift

    u = data["centre"] + (data["root"] * pm.Flat("_parameters", dims="free")).sum(axis=1)
    v, theta = rows.parameters(u, form, data)
    pm.Deterministic("parameters", theta, dims="parameter")
    scale, log_q, (a, b) = theta[data["mortality_slot"]], v[data["q_slot"]], rows.weights(theta, data)

    def offsets(ssb: Value, immature: Value) -> Value:
        recruits = rows.recruit_offsets(form, ssb, immature, theta, data)
        return joined([data["before_recruits"], recruits, data["after_recruits"], log_q])

    linear = data["base"] + data["by_mortality"] * scale - offsets(data["ssb"], data["immature"])
    jacobian = (data[name] for name in ("row_kind", "starts", "columns", "own", "last"))
    shift, log_jacobian, *_ = Shift()(*jacobian, a, b, linear, pm.Flat("_states", dims=("year", "state")))
    states = pm.Deterministic("states", data["mode"] + shift, dims=("year", "state"))
    r, stock = rows.from_states(states, scale, data)
    score, _ = Score()(data["row_kind"], a, b, r - offsets(stock.ssb, stock.immature))
    pm.Potential("_rows", (score + log_jacobian).sum() + (data["kind_count"] * np.log(a)).sum())
    pm.Potential("_priors", -0.5 * (rows.prior_residuals(v, data) ** 2).sum())


def _slopes(mode: Mode) -> dict[str, Any]:
    """The Jacobian as `whitening` stores it. Complex numbers carry the two slopes through one sum."""
    J, linked = mode.at.jacobian, 1j * (mode.problem.rows["rho"].to_numpy() > 0)
    both = sparse.csr_array(J + sparse.diags_array(linked[1:], offsets=-1) @ J)
    both.eliminate_zeros()
    both.sort_indices()
    return {"starts": both.indptr, "columns": both.indices, "own": both.data.real, "last": both.data.imag}


def fast_model(mode: Mode) -> Model:
    at, problem, free = mode.at, mode.problem, free_parameters(mode.problem)
    (years, states), ages = at.states.shape, problem.ages
    root = np.zeros((len(at.u), len(free)))
    root[free] = np.linalg.cholesky(np.linalg.inv(mode.information))
    data = problem.data | _slopes(mode)
    data |= {
        "centre": at.u,
        "root": root,
        "mode": at.states,
        "base": at.base - at.by_mortality * at.scale,
        "by_mortality": at.by_mortality,
        "ssb": at.stock.ssb,
        "immature": at.stock.immature,
        "before_recruits": np.zeros(at.first_recruit),
        "after_recruits": np.zeros((years - 1) * (ages - 1)),
    }
    coords = {
        "free": free,
        "parameter": np.arange(len(at.u)),
        "year": problem.tables.year.values,
        "state": np.arange(states),
    }
    return Model(build, data, coords, {"form": problem.form}, low_rank=False)
