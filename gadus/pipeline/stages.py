"""Run a study's stages in order, reusing those whose inputs are unchanged."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from gadus import terminal
from gadus.core.checks import USE_OF_THE_DATA, Check, checks_dataset, is_rejected, read_checks
from gadus.core.errors import InputError
from gadus.core.progress import Progress, silent
from gadus.pipeline import provenance
from gadus.pipeline.folders import Notify
from gadus.pipeline.kind import STAGES, TEST_BED, Job, Stage, Study, kind_of
from gadus.pipeline.migration import FORMAT
from gadus.pipeline.pairing import unlabel_draws
from gadus.pipeline.precision import add_stock_draws, round_large_cubes
from gadus.pipeline.run_folder import RunFolder
from gadus.pipeline.saved_study import paths_in
from gadus.pipeline.storage import claimed, json_text
from gadus.pipeline.study_file import default_name, load_study, locate
from gadus.policy.economic_checks import advice_checks, bearing_checks, money_checks, yield_checks
from gadus.policy.sweeps import without_sweeps
from gadus.reports.common.headline import NOT_CONVERGED
from gadus.result import Result
from gadus.studies.idle_keys import check_keys_are_used

AS_IN_FORMULA = "as in its formula"


def prepare(
    source: Any,
    changes: Mapping[str, Any],
    *,
    until: Stage,
    data: Path | None = None,
    progress: Progress = silent,
) -> Job[Any]:
    """Read and check everything, so that bad input fails before any work. The source decides the kind."""
    study = _loaded(source, changes)
    if data is not None and not data.is_dir():
        raise InputError(f"{data}: no such folder.")
    try:
        return job_of(study, until, source=source, data=data, progress=progress)
    except InputError as error:
        named = isinstance(source, str | os.PathLike) and not str(error).startswith(Path(source).name)
        raise InputError(f"{source}: {error}" if named else str(error)) from None


def _loaded(source: Any, changes: Mapping[str, Any]) -> Study:
    study = load_study(source, changes)
    with suppress(InputError):  # the study then stays as it is, and reports any fault of its own
        if model := kind_of(study.model).fitting.hands_over(study):
            return load_study(source, {**changes, "model": model})
    return study


def _other_studies(study: Study) -> dict[str, Path]:
    paths = {one.name: getattr(one, "operating_model", None) for one in getattr(study, "scenarios", ())}
    paths[TEST_BED] = getattr(getattr(study, "testbed", None), "assessment", None)
    return {name: path for name, path in paths.items() if isinstance(path, Path)}


def _operating_models(study: Study, progress: Progress) -> dict[str, Job[Study]]:
    """Only their fits are used, so their own scenarios are left out."""
    jobs = {}
    for name, path in _other_studies(study).items():
        try:
            jobs[name] = job_of(_loaded(path, {"scenarios": []}), "fit", source=path, progress=progress)
        except InputError as error:
            place = name if name == TEST_BED else f"[[scenarios]] '{name}' operating_model"
            raise InputError(f"{place}: {error}") from None
    return jobs


def _stages_of(other: Job[Study], source: Path, unfinished: Path | None) -> dict[str, xr.DataTree]:
    """Another study's fit and reference stage. The fit is the one in its results, if that is still good."""
    key = provenance.stage_key(other, "fit", "")
    if source.is_dir() and (saved := RunFolder(source).saved("fit", key)) is not None:
        return {"fit": saved, "reference": kind_of(other.study.model).fitting.reference(other, saved)}
    if unfinished is not None:
        (unfinished / key[:16]).mkdir(parents=True, exist_ok=True)
    folder = None if unfinished is None else RunFolder(unfinished / key[:16])
    return _stages(other, "fit", folder, lambda remark: None)


def _ready(
    job: Job[Study], stages: Mapping[str, xr.DataTree], stage: Stage, unfinished: Path | None
) -> Job[Study]:
    job = replace(job, reference=stages.get("reference"))
    if stage != "evaluation":
        return job
    sources, others, fits = _other_studies(job.study), {}, {}
    for name, other in job.operating_models.items():
        found = _stages_of(other, sources[name], unfinished)
        others[name], fits[name] = replace(other, reference=found["reference"]), found["fit"]
    return replace(job, operating_models=others, fits=fits, unfinished=unfinished)


def _name_of(source: Any) -> str:
    """A study.toml is named after its folder, and the home folder after its user."""
    if isinstance(source, str | os.PathLike):
        home = Path(os.path.expanduser("~")).resolve()
        if locate(source).resolve() in (home, home / "study.toml"):
            return "stock"
    return default_name(source)


def job_of(
    study: Study, until: Stage, *, source: Any = None, data: Path | None = None, progress: Progress = silent
) -> Job[Study]:
    """A loaded study with its data. `source` names it, if neither it nor its data do."""
    kind = kind_of(study.model)
    inputs = kind.fitting.read(study, data)
    check_keys_are_used(study, inputs)
    inputs = replace(inputs, remarks=(*study._remarks, *inputs.remarks))
    study = study.model_copy(update={"name": study.name or inputs.name or _name_of(source)})
    inputs, others = replace(inputs, unit=inputs.unit or study.unit), _operating_models(study, progress)
    job = Job(kind.fitting.complete(study, inputs), inputs, progress, others, stated=study)
    kind.check(job, until)
    return job


def run(
    job: Job[Study],
    *,
    until: Stage,
    out: Path | None = None,
    report: bool = False,
    source: Any = None,
    tell: Callable[[str], None] = lambda remark: None,
    notify: Notify = terminal.tell,
) -> Result:
    """Run the job as far as `until`. With `out`, save each stage there, and reuse those that are
    still good. `notify` hears where earlier results and edited files are set aside.
    """
    if out is None:
        return Result(_stages(job, until, None, tell))
    with claimed(out):
        folder = RunFolder(out, notify)
        stages = _stages(job, until, folder, tell)
        result = Result(stages)
        texts = provenance.study_files(job, stages, out) | {"summary.json": json_text(result.summary)}
        if report or (out / "report.html").exists():
            texts["report.html"] = result.html(progress=job.progress)
        inputs = paths_in(job.study) | ({locate(source)} if isinstance(source, str | os.PathLike) else set())
        folder.publish(
            texts,
            of=provenance.identity(job),
            key=list(stages.values())[-1].attrs["key"],
            inputs={path.resolve() for path in inputs},
        )
    return result


def _stages(
    job: Job[Study], until: Stage, folder: RunFolder | None, tell: Callable[[str], None]
) -> dict[str, xr.DataTree]:
    kind, parent, data = kind_of(job.study.model), "", provenance.data_hash(job)
    work: dict[Stage, Any] = {"fit": kind.fitting.fit, "reference": kind.fitting.reference}
    work |= {"policy": _solve, "evaluation": _evaluate}
    last = STAGES.index("reference" if until == "fit" else until)  # the status needs the points in use
    stages: dict[str, xr.DataTree] = {}
    for stage in STAGES:
        key, wanted = provenance.stage_key(job, stage, parent, data), STAGES.index(stage) <= last
        tree = folder.saved(stage, key) if folder else None
        if tree is None and not wanted:
            break
        if tree is None:
            ready = _ready(job, stages, stage, folder.unfinished(key) if folder else None)
            stages[stage] = tree = work[stage](ready, *stages.values())
            _check_economics(stages, stage)
            if stage == "fit":
                add_stock_draws(tree, kind.fitting.stock_draws(tree))
                _add_caveats(job, tree)
            _check_other_fits(ready.fits, tree)
            if stage in ("policy", "evaluation"):
                round_large_cubes(tree)
            unlabel_draws(tree)
            _stamp(job, stages, stage, key=key, parent=parent, data=data)
            if folder:
                folder.keep(stage, tree)
        elif wanted:
            tell(f"Reusing {stage}.nc, as its inputs are unchanged.")
        stages[stage], parent = tree, key
    return stages


def _solve(job: Job[Study], fit: xr.DataTree, reference: xr.DataTree) -> xr.DataTree:
    return kind_of(job.study.model).managing().solve(job, fit)


def _evaluate(job: Job[Study], fit: xr.DataTree, reference: xr.DataTree, policy: xr.DataTree) -> xr.DataTree:
    from gadus.policy.advice import advise

    study, problem = job.study, kind_of(job.study.model).managing().problem(job, fit, policy)
    return advise(
        problem,
        study.rules,
        scenarios=study.scenarios,
        doubts=[*read_checks(fit), *read_checks(reference)],
        unfinished=job.unfinished,
        seed=study.seed,
        progress=job.progress,
    )


def _check_economics(stages: Mapping[str, xr.DataTree], stage: Stage) -> None:
    fit, tree, checks = stages["fit"], stages[stage], []
    if stage == "fit":
        checks = [*money_checks(fit), *yield_checks(fit)]
    elif stage == "evaluation":
        checks = [*advice_checks(fit, without_sweeps(tree)), *bearing_checks(fit, stages["policy"], tree)]
    if checks:
        tree["checks"] = checks_dataset([*read_checks(without_sweeps(tree)), *checks])


def _add_caveats(job: Job[Study], fit: xr.DataTree) -> None:
    if checks := [Check(USE_OF_THE_DATA, "warn", caveat) for caveat in job.inputs.caveats]:
        fit["checks"] = checks_dataset([*read_checks(fit), *checks])


def _check_other_fits(fits: Mapping[str, xr.DataTree], evaluation: xr.DataTree) -> None:
    finding = (
        "The fit of the operating model '{}' did not converge, or is rejected. Do not rely on its results."
    )
    remedy = "Run that study alone, and read its checks."
    checks = [
        Check(f"Fit of {name}", "fail", finding.format(name), remedy, "caution")
        for name, fit in fits.items()
        if not fit.attrs["converged"] or is_rejected(fit)
    ]
    if checks:
        evaluation["checks"] = checks_dataset([*read_checks(without_sweeps(evaluation)), *checks])


def _money_unit(name: str) -> str | None:
    """The unit of a parameter of demand or cost that is plain money, or money for a unit of catch."""
    if name.endswith(("demand_price", "demand_ceiling", "demand_floor", "cost_unit")):
        return "{money} / {stock}"
    return "{money}" if name.endswith("cost_fixed") else None


def _fleets_share(job: Job[Study]) -> float | None:
    """Of the catch of the stock that the advice is for, if the profit is not that of all its fleets."""
    return job.inputs.tables.get("demand_share", job.inputs.tables.get("predator_demand_share"))


def _stamp(
    job: Job[Study], stages: Mapping[str, xr.DataTree], stage: Stage, *, key: str, parent: str, data: str
) -> None:
    tree, unit = stages[stage], job.inputs.unit
    converged = min(int(one.attrs.get("converged", 1)) for one in stages.values())
    tree.attrs |= {
        "format": FORMAT,
        "model": job.study.model,
        "name": job.study.name,
        "note": job.study.note,
        "converged": converged,
        "money_unit": job.money_unit,
        "money_stated": int(bool(job.inputs.money or job.study.money_unit)),
        "seed": job.study.seed,
        "study": provenance.study_record(job, stages, stage),
        "remarks": json.dumps(job.inputs.remarks),
        "data_hash": data,
        "versions": json.dumps(provenance.versions()),
        "code": provenance.code_hash(),
        "key": key,
        "parent": parent,
    }
    if stage == "evaluation" and job.stated is not None:
        tree.attrs["stated"] = provenance.stated_record(job)
    if stage == "fit" and (share := _fleets_share(job)):
        tree.attrs["share"] = share
    if stage == "fit" and job.inputs.as_read:
        tree.attrs["inputs"] = json.dumps([table.record(name) for name, table in job.inputs.as_read.items()])
    names = {"stock": unit or "data units", "money": job.money_unit}
    for node in tree.subtree:
        node.attrs["unit"] = unit
        if not converged:
            node.attrs["warning"] = NOT_CONVERGED
        for name, variable in node.variables.items():
            if (unit_of := _money_unit(str(name))) and variable.attrs.get(
                "units", AS_IN_FORMULA
            ) == AS_IN_FORMULA:
                variable.attrs["units"] = unit_of
            variable.attrs.setdefault("long_name", str(name).replace("_", " "))
            if "units" in variable.attrs:
                variable.attrs["units"] = re.sub(
                    r"\{(stock|money)\}", lambda m: names[m[1]], variable.attrs["units"]
                )
