"""The contents of `summary.json`."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import USE_OF_THE_DATA, Check, read_checks, verdict_of
from gadus.core.reference import assumptions_of, draws_in_use, points_of
from gadus.core.stock_draws import INSTANTANEOUS, status_by_year
from gadus.estimation.common.parts import form_draws
from gadus.pipeline.kind import kind_of
from gadus.pipeline.migration import FORMAT
from gadus.policy.economic_yield import LABELS as ECONOMIC_POINTS
from gadus.policy.sweeps import without_sweeps
from gadus.reports.numbers import amount


def interval(draws: Any) -> dict[str, float | None]:
    """The median and the central 90% of the draws that have a value."""
    values = np.ravel(np.asarray(draws, dtype=float))
    values = values[np.isfinite(values)]
    levels = np.quantile(values, [0.5, 0.05, 0.95]).tolist() if values.size else [None] * 3
    return dict(zip(("median", "low", "high"), levels, strict=True))


def _parameters(fit: xr.DataTree) -> dict[str, Any]:
    """Every scalar, and each element of a vector that has a prior of its own, as `name[label]`.

    A parameter that has a prior for each pooled form is given for each, as `name[form]`.
    """
    found, priors = dict[str, Any](), json.loads(fit.attrs.get("priors", "{}"))
    for name, draws in fit["posterior"].data_vars.items() if "posterior" in fit.children else ():
        if draws.ndim == 2 and any(key.startswith(f"{name}[") for key in priors):
            forms = form_draws(fit, "recruitment" if str(name).startswith("recruitment_") else "growth")
            each = ((f"{name}[{form}]", own) for form, own in forms.items())
            found |= {key: interval(draws.values[own]) for key, own in each if key in priors}
        elif draws.dims == ("chain", "draw") and draws.dtype.kind == "f":
            found[str(name)] = interval(draws)
        elif draws.ndim == 3:
            labels = (f"{name}[{label}]" for label in draws[draws.dims[-1]].values)
            found |= {key: interval(draws[..., i]) for i, key in enumerate(labels) if key in priors}
    return found


def _status(stages: Mapping[str, xr.DataTree]) -> dict[str, Any]:
    """Against the reference points in use."""
    if (draws := draws_in_use(stages)) is None:
        return {}
    if not draws.sizes["year"]:
        return {"msy": draws["msy"]}
    last = status_by_year(draws).isel(year=-1)
    status = {"year": last["year"], "msy": draws["msy"]} | {str(name): last[name] for name in last.data_vars}
    sizes = {"ssb": "ssb", "fbar": "fishing"}
    if draws.attrs["fishing_measure"] != INSTANTANEOUS:
        sizes = {"biomass": "ssb", "harvest_rate": "fishing"}
    return status | {key: draws[name].sel(year=last["year"]) for key, name in sizes.items()}


def _reference(reference: xr.DataTree) -> dict[str, Any]:
    if not (points := points_of(reference)):
        return {}
    forecast = {key: x for key, x in asdict(assumptions_of(reference)).items() if x not in (None, "")}
    return {
        "reference_points": {name: point.value for name, point in points.items()},
        "reference_basis": {name: point.basis for name, point in points.items() if point.basis},
        "own_reference_points": {name: point.own for name, point in points.items() if point.agreed},
        "forecast": forecast,
    }


def _with_effects(checks: list[Check], evaluation: xr.DataTree) -> list[Check]:
    """Each finding that has another case says what the TAC would be in it."""
    facts = evaluation.attrs
    tacs, tac = json.loads(facts.get("tac_if", "{}")), facts["advice_tac"]

    def with_effect(check: Check) -> Check:
        if (other := tacs.get(check.name)) is None or not check.case:
            return check
        change = f" ({other / tac - 1:+.0%})".replace("-", "−") if tac > 0 else ""
        effect = f"be {amount(other, facts['unit'])}{change}"
        effect = "be the same" if math.isclose(other, tac, rel_tol=0.005) else effect
        factor = max(other, 0.01 * tac) / tac if tac > 0 else 1.0 + (other > 0)
        return replace(check, finding=f"{check.finding} {check.case}, the TAC would {effect}.", factor=factor)

    return [with_effect(check) for check in checks]


def _notes(stages: Mapping[str, xr.DataTree]) -> list[str]:
    """The warnings on the fit and the solver that decide no verdict, and do not bear on the advice."""
    return [
        check.finding
        for name in ("fit", "policy")
        for check in (read_checks(without_sweeps(stages[name])) if name in stages else ())
        if (check.status, check.verdict) == ("warn", "accept") and check.name != USE_OF_THE_DATA
    ]


def _unchecked(fit: xr.DataTree, *, fitted: bool) -> list[Check]:
    """What the verdict must allow for, though no stored check says so."""
    not_fitted = "Nothing was fitted: the parameters are taken as the study gives them."
    if not (finding := fit.attrs.get("caution") if fitted else not_fitted):
        return []
    return [Check("Verdict", "warn", finding, verdict="caution" if fit.attrs["converged"] else "reject")]


def _advice(evaluation: xr.DataTree) -> dict[str, Any]:
    facts = evaluation.attrs
    risk, draws = float(facts["advice_risk"]), facts["distinct_draws"]
    advice = {
        "year": int(facts["advice_year"]),
        "tac": float(facts["advice_tac"]),
        "rule": facts["advice_rule"],
        "risk": risk,
        "risk_error": math.sqrt(risk * (1 - risk) / draws),
        "risk_limit": float(facts["risk_limit"]),
        "risk_from": int(facts["risk_from"]),
        "last_catch": float(facts["last_catch"]),
    }
    advice |= {key: float(facts[key]) for key in ("capped_tac", "interim_catch", "last_tac") if key in facts}
    option = evaluation["options"].to_dataset().sel(option=facts["advice_option"])
    advice |= {"f": float(option["option_f"])} if "option_f" in option else {}
    further = {
        "p_overfishing": float,
        "p_below_blim": float,
        **kind_of(facts["model"]).reporting.advice_keys,
        "refits": bool,
        "held_by": str,
        "fallback": str,
    }
    advice |= {key: kind(facts[f"advice_{key}"]) for key, kind in further.items() if f"advice_{key}" in facts}
    if "refitting" in facts and "scenario" in (prob3 := evaluation["summary"]["prob3"]).dims:
        risks = prob3.sel(variant=facts["advice_variant"]).to_series()
        advice["risk_by_scenario"] = risks.dropna().to_dict()
    if "rivals" in evaluation.children:
        advice["over_best_simple_rule"] = float(evaluation["rivals"].attrs["ratio"])
    if "cases" in evaluation.children:
        advice["tac_by_case"] = evaluation["cases"]["case_tac"].to_series().to_dict()
    if "optimum_tac" in facts:
        keys = ("tac", "risk", "p_overfishing", "p_below_blim")
        advice["optimum"] = {key: float(facts[f"optimum_{key}"]) for key in keys}
        advice["cost_of_caution"] = float(facts["optimum_cost"])
    return advice


def _quota_price(evaluation: xr.DataTree) -> dict[str, Any]:
    """In the advice year. A closed fishery has no quota to price."""
    fans, facts = evaluation["fans"].to_dataset(), evaluation.attrs
    if "quota_price" not in fans:
        return {}
    levels = fans["quota_price"].sel(variant=facts["advice_variant"], quantile=[0.5, 0.05, 0.95]).isel(year=0)
    found = levels.values.tolist() if facts["advice_tac"] > 0 else [None] * 3
    return {"quota_price": dict(zip(("median", "low", "high"), found, strict=True))}


def _uncertainty(evaluation: xr.DataTree) -> dict[str, Any]:
    groups = {name: node.to_dataset(inherit=False) for name, node in evaluation.children.items()}
    if "ignoring" not in groups:
        return {}
    naive = groups["ignoring"].isel(tuned_to=0)
    found: dict[str, Any] = {
        "unit": naive["gain"].attrs["units"],
        "cost_of_ignoring": 0 - float(naive["gain"]),
        "cost_of_ignoring_error": float(naive["gain_error"]),
        "information": groups["information"]["gain"].to_series().to_dict(),
    }
    if "shares" in groups:
        shares = groups["shares"]["part_share"]
        found["shares"] = {one["outcome"].item(): one.to_series().to_dict() for one in shares}
    if "choices" in groups:
        found["tac_by_choice"] = groups["choices"]["choice_tac"].to_series().dropna().to_dict()
    return {"uncertainty": found}


def rules_in_words(evaluation: xr.DataTree) -> dict[str, str]:
    return kind_of(evaluation.attrs["model"]).reporting.rules(without_sweeps(evaluation)).in_words()


def summarise(stages: Mapping[str, xr.DataTree]) -> dict[str, Any]:
    fit = stages["fit"]
    checks = [check for tree in stages.values() for check in read_checks(without_sweeps(tree))]
    notes = _notes(stages)
    checks = _with_effects(checks, stages["evaluation"]) if "evaluation" in stages else checks
    fitted = any(name.endswith("sample_stats") for name in fit.children)
    verdict, reasons = verdict_of([*checks, *_unchecked(fit, fitted=fitted)])
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": fit.attrs["name"],
        "unit": fit.attrs["unit"],
        "verdict": verdict,
        "verdict_reasons": reasons,
        "converged": bool(fit.attrs["converged"]),
        "fitted": fitted,
        "warnings": [
            check.finding for status in ("fail", "warn") for check in checks if check.status == status
        ],
        "notes": [check.finding for check in checks if check.finding.startswith(tuple(notes))],
        "checks": {
            status: sum(check.status == status for check in checks) for status in ("pass", "warn", "fail")
        },
        "parameters": _parameters(fit),
    }
    economic = {name: fit["posterior"][name] for name in ECONOMIC_POINTS if name in summary["parameters"]}
    if "mey_profit" in economic:
        summary["money_unit"] = economic["mey_profit"].attrs.get("units", "")
    if "share" in fit.attrs:
        summary["share"] = float(fit.attrs["share"])
    if status := _status(stages) | economic:
        summary["status"] = {key: int(v) if key == "year" else interval(v) for key, v in status.items()}
        if "b_over_bmsy" in status and "f_over_fmsy" in status:
            green = (np.asarray(status["b_over_bmsy"]) >= 1) & (np.asarray(status["f_over_fmsy"]) <= 1)
            summary["status"]["p_green"] = float(np.mean(green))
    if "evaluation" in stages:
        unswept = without_sweeps(stages["evaluation"])
        summary["status"] |= _quota_price(unswept)
        summary["advice"] = _advice(stages["evaluation"])
        summary["advice"]["rule_in_words"] = rules_in_words(stages["evaluation"])[summary["advice"]["rule"]]
        summary |= _uncertainty(unswept)
    summary |= _reference(stages["reference"])
    return summary | {"seed": int(fit.attrs["seed"]), "versions": json.loads(fit.attrs["versions"])}
