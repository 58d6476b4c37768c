"""The summaries of many stocks, as one cube."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gadus.batch_jobs import Stocks
from gadus.pipeline import provenance
from gadus.pipeline.kind import Inputs, Job
from gadus.pipeline.migration import FORMAT
from gadus.policy.sweeps import candidate_names
from gadus.reports.no_paths import without_paths

LEVELS = ["median", "low", "high"]
MOST_PARAMETERS = 60
"""With more, those of single surveys and ages are kept only in each stock's summary."""
_UNITS = {
    **dict.fromkeys(("tac", "prey_tac", "capped_tac", "last_catch", "msy", "bmsy", "K"), "each stock's unit"),
    **dict.fromkeys(("mey", "bmey", "open_access_biomass"), "each stock's unit"),
    **dict.fromkeys(("mey_profit", "rent_forgone"), "each stock's money_unit"),
    **dict.fromkeys(("status_year", "advice_year", "risk_from"), "year"),
    "r": "1/year",
}

Outcome = dict[str, Any]
"""A stock's `summary` and the `key` of its inputs, or else the `reason` why it has none."""


def batch_cube(outcomes: Mapping[str, Outcome], stocks: Stocks) -> xr.Dataset:
    outcomes = {name: without_paths(outcomes[name]) for name in stocks.jobs}
    read = {name: job for name, job in stocks.jobs.items() if isinstance(job, Job)}
    job = Job(stocks.study, Inputs({name: one.inputs.tables for name, one in read.items()}))
    summaries = [outcome.get("summary", {}) for outcome in outcomes.values()]

    def column(*keys: str, missing: Any = np.nan) -> list[Any]:
        found: list[Any] = summaries
        for key in keys:
            found = [(item or {}).get(key) for item in found]
        return [missing if item is None else item for item in found]

    single = {
        "verdict": (column("verdict", missing=""), "Accept, caution or reject"),
        "verdict_reasons": (
            ["\n".join(lines) for lines in column("verdict_reasons", missing=[])],
            "Reasons for the verdict, one a line",
        ),
        "model": ([read[name].study.model if name in read else "" for name in outcomes], "Kind of study"),
        "converged": (column("converged", missing=False), "The fit converged"),
        "failed": ([not summary for summary in summaries], "No advice could be given"),
        "reason": ([outcome.get("reason", "") for outcome in outcomes.values()], "Why not"),
        "warnings": (["\n".join(lines) for lines in column("warnings", missing=[])], "Warnings, one a line"),
        "unit": (column("unit", missing=""), "Unit of biomass and catch"),
        "status_year": (column("status", "year"), "Year of the status"),
        "p_green": (column("status", "p_green"), "Probability of B ≥ Bmsy and F ≤ Fmsy"),
        "advice_year": (column("advice", "year"), "Year of the advice"),
        "tac": (column("advice", "tac"), "Advised TAC"),
        "rule": (column("advice", "rule", missing=""), "Rule or fallback that gives the advice"),
        "p_overfishing": (column("advice", "p_overfishing"), "Probability of F > Fmsy in the advice year"),
        "p_below_blim": (column("advice", "p_below_blim"), "Probability of B < Blim after the advice year"),
        "capped_tac": (
            column("advice", "capped_tac"),
            "TAC of the Bayes rule held to the risk limit, if that binds",
        ),
        "last_catch": (column("advice", "last_catch"), "Last catch"),
        "risk": (column("advice", "risk"), "Prob3 of the advised rule"),
        "risk_from": (column("advice", "risk_from"), "First year in which risk is judged"),
    }
    if any("prey_tac" in summary.get("advice", {}) for summary in summaries):
        single["prey_tac"] = column("advice", "prey_tac"), "Advised TAC of the prey"
    if any(money := column("money_unit", missing="")):
        single["money_unit"] = money, "Unit of profit"
    variables: dict[str, Any] = {
        name: ("stock", values, {"long_name": text}) for name, (values, text) in single.items()
    }
    intervals = {name: "parameters" for summary in summaries for name in summary.get("parameters", {})}
    if len(intervals) > MOST_PARAMETERS:
        intervals = {name: group for name, group in intervals.items() if "[" not in name}
    for name, group in (intervals | dict.fromkeys(("msy", "b_over_bmsy", "f_over_fmsy"), "status")).items():
        values = np.array([column(group, name, level) for level in LEVELS], dtype=float).T
        # A user's growth form can have a parameter with the name of one of the results.
        taken = {*variables, "stock", "statistic"}
        variables[next(free for free in candidate_names(name.replace("/", "-")) if free not in taken)] = (
            ("stock", "statistic"),
            values,
            {"long_name": f"{name}: median, 5th and 95th percentile"},
        )
    for name, variable in variables.items():
        variable[2]["units"] = _UNITS.get(name, "1")
    attrs = {
        "format": FORMAT,
        "seed": job.study.seed,
        "study": without_paths(provenance.study_record(job, {}, "evaluation")),
        "skipped": json.dumps(stocks.skipped),
        "data_hash": provenance.data_hash(job),
        "versions": json.dumps(provenance.versions()),
    }
    return xr.Dataset(variables, {"stock": list(outcomes), "statistic": LEVELS}, attrs)


def tally(cube: xr.Dataset) -> str:
    converged, failed = int(cube.converged.sum()), int(cube.failed.sum())
    total, skipped = cube.sizes["stock"], len(json.loads(cube.attrs["skipped"]))
    accept, caution, reject = (int((cube.verdict == name).sum()) for name in ("accept", "caution", "reject"))
    return (
        f"Verdicts: {accept} accept, {caution} caution, {reject} reject. "
        f"Of {total} stocks, {converged} converged, {total - converged - failed} did not, and {failed} "
        "could not be run." + f" Folders skipped: {skipped}." * bool(skipped)
    )
