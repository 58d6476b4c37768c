"""The stocks of a batch, each as the job that `advise` would make of it."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gadus.core.errors import InputError
from gadus.data.ages.folder import holds_assessment
from gadus.data.errors import DataError
from gadus.pipeline.kind import Job, Study
from gadus.pipeline.labels import labels, unique
from gadus.pipeline.saved_study import paths_in
from gadus.pipeline.stages import job_of, prepare
from gadus.pipeline.study_file import default_name, load_study, locate
from gadus.reports.no_paths import without_paths
from gadus.studies.sources import DataSettings, reading_once, stock_names
from gadus.studies.two_stock.pairs import pair_studies
from gadus.studies.two_stock.study import TwoStockStudy

NO_STOCK = "It has no study.toml, and no Lowestoft files by their usual names."
INSIDE_A_STOCK = "The folder that it is in has a study.toml or Lowestoft files of its own, which were used."


@dataclass(frozen=True)
class Stocks:
    jobs: dict[str, Job | str]
    """Each stock's job, or what is wrong with it."""
    study: Study
    """What they have in common."""
    skipped: dict[str, str] = field(default_factory=dict)
    """The folders that were not run, and why."""


def stocks_of(source: Any, changes: Mapping[str, Any], out: Path | None) -> Stocks:
    """`out` is the batch's own folder, which may lie among the stocks'."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("a batch needs at least one folder.")
        return _by_folder(list({Path(one).resolve(): Path(one) for one in source}.values()), changes, {})
    folder, inside = _folder(source), list[Path]()
    if folder is not None:
        own = [out.resolve(), *out.resolve().parents] if out else []
        inside = [one for one in sorted(folder.iterdir()) if one.is_dir() and not one.name.startswith(".")]
        inside = [one for one in inside if one.resolve() not in own or _holds_a_stock(one)]
    stocks = list(filter(_holds_a_stock, inside))
    if folder is not None and stocks and not _holds_a_stock(folder):
        return _by_folder(stocks, changes, {one.name: NO_STOCK for one in inside if one not in stocks})
    study = load_study(source, changes)
    used = {place for path in paths_in(study) for place in (path.resolve(), path.resolve().parent)}
    skipped = {one.name: INSIDE_A_STOCK for one in stocks if one.resolve() not in used}
    with reading_once():
        jobs = _by_pair(study) if isinstance(study, TwoStockStudy) else _by_table(source, changes, study)
    models = {job.study.model for job in jobs.values() if isinstance(job, Job)}
    if len(models) == 1 and study.model not in models:
        study = load_study(source, {**changes, "model": models.pop()})
    return Stocks(dict(zip(unique(without_paths(list(jobs))), jobs.values(), strict=True)), study, skipped)


def batch_name(source: Any) -> str:
    """What to call a batch's folder of results."""
    if isinstance(source, list | tuple):
        return "batch"
    return folder.resolve().name if (folder := _folder(source)) else default_name(source)


def _folder(source: Any) -> Path | None:
    is_folder = isinstance(source, str | os.PathLike) and Path(source).expanduser().is_dir()
    return Path(source).expanduser() if is_folder else None


def _holds_a_stock(folder: Path) -> bool:
    with suppress(OSError):  # one that cannot be read is taken, so that its fault is reported
        return (folder / "study.toml").is_file() or holds_assessment(folder)
    return True


def _or_reason(make: Callable[..., Job], source: Any, *arguments: Any, **keywords: Any) -> Job | str:
    try:
        return make(source, *arguments, **keywords)
    except (InputError, DataError, OSError) as error:
        reason = without_paths(str(error))
    if isinstance(source, str | os.PathLike) and len(Path(source).parts) > 1:
        return reason.replace(os.fspath(source), Path(source).name)
    return reason


def _by_folder(folders: list[Path], changes: Mapping[str, Any], skipped: dict[str, str]) -> Stocks:
    jobs = {
        name: _or_reason(prepare, path, changes, until="evaluation")
        for name, path in zip(labels(folders), folders, strict=True)
    }
    seed = next((job.study.seed for job in jobs.values() if isinstance(job, Job)), 0)
    return Stocks(jobs, Study(seed=seed), skipped)


def _by_pair(study: TwoStockStudy) -> dict[str, Job | str]:
    return {name: _or_reason(job_of, pair, "evaluation") for name, pair in pair_studies(study).items()}


def _by_table(source: Any, changes: Mapping[str, Any], study: Study) -> dict[str, Job | str]:
    """The stocks that a column of the yearly table names, or else the study's one stock."""
    data: Any = getattr(study, "data", None)
    files = data.sources if isinstance(data, DataSettings) else {"file": getattr(data, "file", None)}
    names, fault = [], None
    try:
        names = stock_names(files, data) if all(file is not None for file in files.values()) else []
    except DataError as error:
        fault = str(error)
    if not names:
        try:
            job = prepare(source, changes, until="evaluation")
        except (InputError, DataError) as error:
            hint = f"\nAs a table of several stocks: {fault}" if fault and fault not in str(error) else ""
            raise InputError(f"{error}{hint}") from None
        return {job.study.name: job}
    if isinstance(source, str | os.PathLike) and locate(source).suffix.lower() != ".toml":
        source = {"data": {"file": locate(source)}}  # or a workbook would be searched for tables at age again
    own = ({**changes, "name": name, "data": {**changes.get("data", {}), "stock": name}} for name in names)
    return {keys["name"]: _or_reason(prepare, source, keys, until="evaluation") for keys in own}
