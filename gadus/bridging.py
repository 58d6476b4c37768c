"""Why the advice changed between two runs: a bridging analysis.

The old run is turned into the new one a step at a time: first its data, then the settings of the fit, the
forecast, the reference points and the rule. The study is run again after each step, and the change in the TAC
is that step's part. The parts add up to the whole change. They depend on the order of the steps.

A run made by another version of gadus adds a step. If a step cannot be run, its cause is joined to the next.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import xarray as xr

from gadus.core.errors import InputError
from gadus.core.progress import Progress
from gadus.data.errors import DataError
from gadus.pipeline import provenance
from gadus.pipeline.kind import Job, kind_of
from gadus.pipeline.run_folder import RunFolder
from gadus.pipeline.saved_study import SETTINGS, SavedStudy, changed_settings, joined
from gadus.pipeline.stages import prepare, run
from gadus.pipeline.storage import claimed
from gadus.pipeline.summary import summarise
from gadus.reports.numbers import capital, listed

CAUSES = {
    "version": "another version of gadus or its libraries",
    "data": "new data",
    "fit": "changed settings of the fit",
    "forecast": "changed assumptions of the forecast",
    "reference_points": "changed reference points",
    "rule": "changed settings of the rule",
}


@dataclass(frozen=True)
class SavedRun:
    name: str
    folder: Path
    stages: Mapping[str, xr.DataTree]

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summarise(self.stages)

    @cached_property
    def study(self) -> SavedStudy:
        return SavedStudy.read(self.folder, self.stages["evaluation"])

    @property
    def data_hash(self) -> str:
        return self.stages["fit"].attrs["data_hash"]

    @property
    def code(self) -> tuple[Any, ...]:
        return self.stages["fit"].attrs["code"], json.loads(self.stages["fit"].attrs["versions"])


@dataclass
class Bridge:
    """The steps from one run to another, and what the reader must know of them."""

    steps: list[dict[str, Any]] = field(default_factory=list)
    """The first is the old run. Each other has its `causes`, and its `change` in the TAC."""
    notices: list[str] = field(default_factory=list)
    settings: list[tuple[tuple[str, ...], Any, Any]] = field(default_factory=list)
    inputs: dict[str, float] = field(default_factory=dict)
    """For a stock by age, the same change split among the inputs of the forecast."""

    def add(self, causes: list[str], summary: Mapping[str, Any], label: str = "") -> None:
        advice, status = summary["advice"], summary["status"]
        step: dict[str, Any] = {
            "step": label or capital(listed([CAUSES[cause] for cause in dict.fromkeys(causes)]))
        }
        step |= {"causes": " ".join(dict.fromkeys(causes)), "year": advice["year"]}
        for tac, change in {"tac": "change", "prey_tac": "prey_change"}.items():
            if tac in advice:
                before = self.steps[-1].get(tac) if self.steps else None
                step |= {tac: advice[tac], change: None if before is None else advice[tac] - before}
        step |= {"verdict": summary["verdict"], "converged": summary["converged"]}
        step |= {"rule": advice["rule"], "held_by": advice.get("held_by", "")}
        self.steps.append(
            step | {key: status[key]["median"] for key in ("b_over_bmsy", "f_over_fmsy", "msy")}
        )


Parts = Mapping[str, SavedRun]
"""The run that gives the "data", and each part of the settings."""


def _parts(data: SavedRun, settings: SavedRun) -> dict[str, SavedRun]:
    return {"data": data} | dict.fromkeys(SETTINGS, settings)


def _job(parts: Parts, progress: Progress) -> Job:
    try:
        tables = joined({name: one.study for name, one in parts.items()}) | {
            "name": parts["data"].summary["name"]
        }
        return prepare(tables, {}, until="evaluation", progress=progress)
    except DataError as error:
        raise InputError(str(error)) from None


def _reads(data: SavedRun, settings: SavedRun, progress: Progress) -> str:
    """The hash of one run's files as they are now, read under another's settings. Empty if they cannot be."""
    try:
        return provenance.data_hash(_job(_parts(data, settings), progress))
    except InputError:
        return ""


def _differences(old: SavedRun, new: SavedRun, progress: Progress) -> list[str]:
    # Settings decide which columns are read, so the same files can give two hashes.
    same_files = old.data_hash == new.data_hash or (
        _reads(new, old, progress) == old.data_hash and _reads(new, new, progress) == new.data_hash
    )
    differs = {
        "version": old.code != new.code,
        "data": not same_files or old.study.stated_data != new.study.stated_data,
    } | {name: old.study.settings[name] != new.study.settings[name] for name in SETTINGS}
    return [cause for cause in CAUSES if differs[cause]]


def _run_again(parts: Parts, folder: Path, progress: Progress) -> Mapping[str, Any]:
    data = parts["data"]
    if provenance.data_hash(_job(_parts(data, data), progress)) != data.data_hash:
        raise InputError(f"the data files of '{data.name}' no longer hold what that run read.")
    job = _job(parts, progress)
    if data.study.settings["fit"] == parts["fit"].study.settings["fit"]:
        with claimed(folder):
            RunFolder(folder).offer(data.folder / "fit.nc")
    return run(job, until="evaluation", out=folder).summary


def _in_step(progress: Progress, number: int, task: str, done: float) -> None:
    progress(f"Step {number}: {task}", done)


def bridge(old: SavedRun, new: SavedRun, folder: Path, progress: Progress) -> Bridge:
    """The runs of the steps are kept in `folder`, and are used again if their inputs are unchanged."""
    units = [one.summary["unit"] for one in (old, new)]
    if all(units) and units[0] != units[1]:
        return Bridge(
            notices=[f"The runs are in {listed(units)}, so the change in the advice is not split up."]
        )
    found, causes = Bridge(settings=changed_settings(old.study, new.study)), _differences(old, new, progress)
    found.inputs = kind_of(new.stages["fit"].attrs["model"]).reporting.change_by_input(old.stages, new.stages)
    found.add([], old.summary, f"The advice of '{old.name}'")
    today = provenance.code_hash(), provenance.versions()
    parts = _parts(old if "data" in causes else new, old)
    route = [("version", parts)] * (old.code != today)
    for cause in ("data", *SETTINGS):
        parts = parts | {cause: new}
        route += [(cause, parts)] * (cause in causes)
    route += [("version", parts)] * (new.code != today)
    if len(causes) < 2:  # nothing needs to be run
        route = [(cause, parts) for cause in causes]
    waiting: list[str] = []
    for number, (cause, parts) in enumerate(route[:-1], start=1):
        waiting.append(cause)
        named = partial(_in_step, progress, number)
        try:
            found.add(waiting, _run_again(parts, folder / f"{number}-{cause}", named))
            waiting = []
        except InputError as error:
            reason = " ".join(str(error).removeprefix("the study: ").split())
            found.notices.append(f"The part due to {CAUSES[cause]} cannot be told from the next: {reason}")
    last = [*waiting, *(cause for cause, _ in route[-1:])]
    found.add(last, new.summary, "" if last else "No change in the data or the settings")
    found.notices += [
        f"'{one.name}' {caveat}"
        for one in (old, new)
        if (caveat := one.stages["evaluation"].attrs.get("stated_caveat")) and {*SETTINGS} & set(causes)
    ]
    return found
