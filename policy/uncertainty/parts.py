"""The parts of a model that could become known, each as a few numbers that mean the same in every form."""

from collections.abc import Mapping

import numpy as np

from gadus.core.types import Array
from gadus.policy.mse.operating_model import OperatingModel, System

PARTS = ("stock", "growth", "recruitment", "demand", "cost")
Parts = Mapping[str, Array]
"""Each part's numbers, over (draw, number)."""


def parts_of(system: System, model: OperatingModel) -> dict[str, Array]:
    """Of the draws of one of the system's models. A part that the study lacks has no numbers."""
    found, each = system.biology(model) | _market(model), np.ones(len(model.draws))
    return {
        name: np.array([each * x for x in found.get(name, ())]).reshape(-1, len(each)).T for name in PARTS
    }


def log_size(x: Array) -> Array:
    """The logarithm, and finite where x is 0 or less."""
    return np.log(np.maximum(x, 1e-3 * np.median(np.abs(x)) + 1e-300))


def _market(model: OperatingModel) -> dict[str, list[Array]]:
    """Prices and costs near the usual catch and stock. The stock is on each draw's own scale, so that its
    cost tells nothing of that scale."""
    dynamics, found = model.dynamics, dict[str, list[Array]](demand=[], cost=[])
    for fleet in model.fleets.managed if model.fleets.reported else ():
        name = fleet.stock or ""
        recent, today = dynamics.recent[name], model.today.recent[name]
        stock = today.size * np.exp(recent.log_scale - today.log_scale) + np.zeros(len(model.draws))
        catch = np.full_like(stock, 0.2 * today.size if fleet.prefix else model.today.msy)
        if fleet.demand:
            found["demand"] += [log_size(fleet.demand(fleet.landed * h)) for h in (catch, catch / 2)]
        if fleet.cost:
            points = (catch, stock), (catch / 2, stock), (catch, 2 * stock)
            found["cost"] += [log_size(fleet.cost(fleet.share * h, x)) for h, x in points]
    return found
