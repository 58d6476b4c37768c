"""The contents of `summary.json`."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.kind import kind_of
from gadus.models.checks import read_checks
from gadus.storage import FORMAT


def interval(draws: Any) -> dict[str, float | None]:
    """The median and the central 90% of the draws that have a value."""
    values = np.ravel(np.asarray(draws, dtype=float))
    values = values[np.isfinite(values)]
    levels = np.quantile(values, [0.5, 0.05, 0.95]).tolist() if values.size else [None] * 3
    return dict(zip(("median", "low", "high"), levels, strict=True))


def _parameters(fit: xr.DataTree) -> dict[str, Any]:
    """Every scalar, and each element of a vector that has a prior of its own, as `name[label]`."""
    found, priors = {}, json.loads(fit.attrs.get("priors", "{}"))
    for name, draws in fit["posterior"].data_vars.items() if "posterior" in fit.children else ():
        if draws.dims == ("chain", "draw") and draws.dtype.kind == "f":
            found[str(name)] = interval(draws)
        elif draws.ndim == 3:
            labels = (f"{name}[{label}]" for label in draws[draws.dims[-1]].values)
            found |= {key: interval(draws[..., i]) for i, key in enumerate(labels) if key in priors}
    return found


def summarise(stages: Mapping[str, xr.DataTree]) -> dict[str, Any]:
    fit = stages["fit"]
    checks = [check for tree in stages.values() for check in read_checks(tree)]
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": fit.attrs["name"],
        "unit": fit.attrs["unit"],
        "converged": bool(fit.attrs["converged"]),
        "fitted": any(name.endswith("sample_stats") for name in fit.children),
        "warnings": [
            check.finding for status in ("fail", "warn") for check in checks if check.status == status
        ],
        "checks": {
            status: sum(check.status == status for check in checks) for status in ("pass", "warn", "fail")
        },
        "parameters": _parameters(fit),
    }
    if status := kind_of(fit.attrs["model"]).status(fit):
        summary["status"] = {key: int(v) if key == "year" else interval(v) for key, v in status.items()}
        if "b_over_bmsy" in status and "f_over_fmsy" in status:
            green = (np.asarray(status["b_over_bmsy"]) >= 1) & (np.asarray(status["f_over_fmsy"]) <= 1)
            summary["status"]["p_green"] = float(np.mean(green))
    if "evaluation" in stages:
        facts = stages["evaluation"].attrs
        risk, draws = float(facts["advice_risk"]), stages["evaluation"].sizes["draw"]
        summary["advice"] = {
            "year": int(facts["advice_year"]),
            "tac": float(facts["advice_tac"]),
            "rule": facts["advice_rule"],
            "risk": risk,
            "risk_error": math.sqrt(risk * (1 - risk) / draws),
            "risk_limit": float(facts["risk_limit"]),
            "risk_from": int(facts["risk_from"]),
            "last_catch": float(facts["last_catch"]),
        }
        further = {"capped_tac": "capped_tac", "prey_tac": "advice_prey_tac"}
        summary["advice"] |= {key: float(facts[name]) for key, name in further.items() if name in facts}
    return summary | {"seed": int(fit.attrs["seed"]), "versions": json.loads(fit.attrs["versions"])}
