"""ICES's rule for a production model, at the reference points in use."""

from typing import Any

import numpy as np

from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.rule_set import overfishing_limit_sd
from gadus.policy.reference.in_use import production_trigger
from gadus.policy.rules.forms import ICES_PERCENTILE


def ices_values(model: OperatingModel) -> dict[str, Any]:
    """The parameters of `rules.forms.ices`."""
    fmsy, bmsy, blim = (float(np.median(model.reference[name])) for name in ("fmsy", "bmsy", "blim"))
    agreed = model.settings.basis.agreed
    return {
        "fmsy": fmsy,
        "trigger": agreed.get("btrigger") or production_trigger(agreed, bmsy),
        "limit": blim,
        "percentile": ICES_PERCENTILE,
        "sd": max(model.settings.assessment_sd, overfishing_limit_sd(model)),
        "plain_closure": 1.0,
    }
