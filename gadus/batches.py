"""Advice for many stocks.

Each stock is a job of its own, with the study's seed, so its numbers do not depend on the other stocks or on
the worker that ran it. Its outcome is saved as soon as it is known, with a fingerprint of its inputs.
"""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from gadus.api import one_error
from gadus.batch_cube import Outcome, batch_cube, tally
from gadus.cluster import using
from gadus.core.errors import InputError
from gadus.data.ages.folder import holds_assessment
from gadus.data.errors import DataError
from gadus.data.formats.export import csv_text
from gadus.data.read import Table, read_stocks
from gadus.pipeline import provenance
from gadus.pipeline.kind import Inputs, Job, Study
from gadus.pipeline.stages import job_of, prepare, run
from gadus.pipeline.storage import claimed, json_text, write_file, write_tree
from gadus.pipeline.study_file import default_name, load_study
from gadus.policy.compute import parallel
from gadus.studies.biomass.fitting import complete, inputs_of
from gadus.studies.biomass.kind import check
from gadus.studies.biomass.study import BiomassStudy
from gadus.studies.two_stock.pairs import pair_studies
from gadus.studies.two_stock.study import TwoStockStudy
from gadus.terminal import progress_bars

QUICK_DEFAULTS: dict[str, dict[str, dict[str, Any]]] = {
    "biomass": {
        "fit": {"peels": 0},
        "policy": {"draws": 1000},
        "bayes": {"information": False},
        "evaluation": {"paths": False},
    },
    "age-structured": {"policy": {"draws": 1}, "evaluation": {"paths": False}},
    "two-stock": {"fit": {"peels": 0}, "policy": {"draws": 8}, "evaluation": {"paths": False}},
}
"""The defaults of a batch that keeps only summaries, by model."""


@dataclass(frozen=True)
class _Task:
    job: Job
    key: str
    folder: Path | None
    """For the stock's full results."""


def batch(
    source: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    full: bool = False,
    progress: bool = True,
    **study: Any,
) -> xr.Dataset:
    """Advise on each of many stocks: those in one table, pairs of stocks, or one in each folder.

    Parameters
    ----------
    source : DataFrame, str, path, dict or list
        As for `advise`, with a column that names the stock. Or a list of folders, or a folder of folders,
        each with one stock's Lowestoft files or its study.toml. A two-stock study may list `pairs`.
    out : str or path, optional
        A folder in which to write batch.nc, batch.csv and index.html. A stock whose results are already
        there, from the same inputs, is not run again.
    workers : int, optional
        The number of local processes. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask cluster on which to run the stocks.
    full : bool
        Whether to keep each stock's results and report in `out`, and not only its summary. If not, the
        defaults are quicker ones: no peels, no value of information, and 1,000 draws for the rules.
    progress : bool
        Whether to show progress.
    **study
        Keys and tables of the study, as for `advise`. They apply to every stock.

    Returns
    -------
    xarray.Dataset
        Verdict, status, parameters and advice over the dimension `stock`. A stock that could not be run is
        marked by `failed`, and has a `reason`.

    Examples
    --------
    >>> import gadus
    >>> stocks = gadus.batch("stocks.csv", out="advice", workers=4)  # doctest: +SKIP
    >>> stocks[["verdict", "tac"]].to_dataframe()  # doctest: +SKIP
    """
    with one_error(), progress_bars(progress) as bars, ExitStack() as stack:
        folders = _folders(source)
        jobs, shared = _by_folder(folders, study, full) if folders else _by_table(source, study, full)
        stack.enter_context(using(workers=workers, scheduler=scheduler))
        folder = stack.enter_context(claimed(Path(out), holding="batch")) / "stocks" if out else None
        outcomes: dict[str, Outcome] = {}
        tasks: dict[str, _Task] = {}
        for name, job in jobs.items():
            if isinstance(job, str):
                outcomes[name] = {"reason": job}
                continue
            kept = folder.resolve() / slug(name) if folder and full else None
            task = _Task(job, provenance.stage_key(job, "evaluation", ""), kept)
            if saved := _saved(folder, name, task):
                outcomes[name] = saved
            else:
                tasks[name] = task
        for done, (name, outcome) in enumerate(_outcomes(tasks), start=1):
            outcomes[name] = outcome
            if folder and "summary" in outcome:
                folder.mkdir(exist_ok=True)
                write_file(folder / f"{slug(name)}.json", json_text(outcome))
            bars(f"Advising on {len(tasks)} of {len(jobs)} stocks", done / len(tasks))
        cube = batch_cube({name: outcomes[name] for name in jobs}, shared)
        if folder:
            _publish(cube, folder.parent, full=full)
    return cube


def _folders(source: Any) -> list[Path]:
    """The stocks' own inputs: those in a list, the one folder of a stock, or the folders inside a folder."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("a batch needs at least one folder.")
        return list(dict.fromkeys(map(Path, source)))
    if not isinstance(source, str | os.PathLike) or not (path := Path(source).expanduser()).is_dir():
        return []
    if holds_assessment(path):
        return [path]
    inside = sorted(one for one in path.iterdir() if holds_assessment(one) or (one / "study.toml").is_file())
    return [] if (path / "study.toml").is_file() else inside


def batch_name(source: Any) -> str:
    """What to call a batch's folder of results."""
    if isinstance(source, list | tuple):
        return "batch"
    return Path(source).resolve().name if _folders(source) else default_name(source)


def _quick(study: Any) -> Any:
    for table, keys in QUICK_DEFAULTS.get(study.model, {}).items():
        own = getattr(study, table)
        unset = {key: value for key, value in keys.items() if key not in own.model_fields_set}
        study = study.model_copy(update={table: own.model_copy(update=unset)})
    return study


def _or_reason(make: Callable[..., Job], *arguments: Any, **keywords: Any) -> Job | str:
    try:
        return make(*arguments, **keywords)
    except (InputError, DataError) as error:
        return str(error)


def _by_table(source: Any, changes: Mapping[str, Any], full: bool) -> tuple[dict[str, Job | str], Job]:
    """Each stock's job or what is wrong with it, and what they all have in common."""
    study = load_study(source, changes)
    if isinstance(study, TwoStockStudy):
        return _by_pair(study if full else _quick(study))
    if not isinstance(study, BiomassStudy) or study.data is None:
        raise InputError(
            "a batch needs [data] with a stock column and the biomass model, pairs of stocks with the "
            "two-stock model, or a folder for each stock."
        )
    tables = read_stocks(study.data.sources, study.data)
    study = study if full else _quick(study)
    jobs = {name: _or_reason(_job, study, name, table) for name, table in tables.items()}
    read = Inputs({name: table.columns for name, table in tables.items() if isinstance(table, Table)})
    return jobs, Job(study, read)


def _by_pair(study: TwoStockStudy) -> tuple[dict[str, Job | str], Job]:
    jobs = {name: _or_reason(job_of, pair, "evaluation") for name, pair in pair_studies(study).items()}
    return jobs, Job(
        study, Inputs({name: job.inputs.tables for name, job in jobs.items() if isinstance(job, Job)})
    )


def _by_folder(
    folders: list[Path], changes: Mapping[str, Any], full: bool
) -> tuple[dict[str, Job | str], Job]:
    names = [path.resolve().name if path.is_dir() else path.stem for path in folders]
    jobs: dict[str, Job | str] = {}
    for name, path in zip(names, folders, strict=True):
        job = _or_reason(prepare, path, changes, until="evaluation")
        quick = job if full or isinstance(job, str) else replace(job, study=_quick(job.study))
        jobs[name if names.count(name) == 1 else path.as_posix()] = quick
    read = {name: job for name, job in jobs.items() if isinstance(job, Job)}
    seed = next((job.study.seed for job in read.values()), 0)
    return jobs, Job(Study(seed=seed), Inputs({name: job.inputs.tables for name, job in read.items()}))


def slug(name: str) -> str:
    """A name that is safe in a path, and unique even where letter case does not count."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "stock"
    return f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _job(study: BiomassStudy, name: str, table: Table | DataError) -> Job:
    if isinstance(table, DataError):
        raise table
    assert study.data is not None
    study = study.model_copy(update={"name": name, "data": study.data.model_copy(update={"stock": name})})
    inputs = inputs_of(study, table)
    job = Job(complete(study, inputs), replace(inputs, unit=inputs.unit or study.unit), stated=study)
    check(job, "evaluation")
    return job


def _saved(folder: Path | None, name: str, task: _Task) -> Outcome | None:
    try:
        outcome = json.loads((folder / f"{slug(name)}.json").read_bytes()) if folder else {}
        whole = task.folder is None or (task.folder / "report.html").exists()
        return outcome if outcome["key"] == task.key and outcome["summary"] and whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _advise(task: _Task) -> Outcome:
    try:
        with parallel.workers(cores=1):
            return {
                "key": task.key,
                "summary": run(task.job, until="evaluation", out=task.folder, report=True).summary,
            }
    except Exception as error:  # one stock must not stop the rest
        return {"reason": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"}


def _outcomes(tasks: Mapping[str, _Task]) -> Iterator[tuple[str, Outcome]]:
    """If the model is not compiled yet, one worker does that while the others wait for its file."""
    if parallel.cluster() is not None and tasks:
        return _on_cluster(tasks)
    if parallel.cores() == 1 or len(tasks) < 2:
        return ((name, _advise(task)) for name, task in tasks.items())
    return _in_processes(tasks, parallel.cores())


def _on_cluster(tasks: Mapping[str, _Task]) -> Iterator[tuple[str, Outcome]]:
    import distributed

    names = dict(zip(parallel.submit(_advise, list(tasks.values())), tasks, strict=True))
    for future in distributed.as_completed(names):
        try:
            yield names[future], future.result()
        except distributed.KilledWorker:
            yield names[future], {"reason": "every worker that ran it died."}


def _in_processes(tasks: Mapping[str, _Task], count: int) -> Iterator[tuple[str, Outcome]]:
    """If a worker dies, its pool stops. The stocks that were running then run alone, to find the cause."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    # loky replaces a worker whose heap has grown, which loses no work, so the user need not be warned.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    left = dict(tasks)
    pool = ProcessPoolExecutor(
        min(count, len(left)), env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    )
    try:
        names = {pool.submit(_advise, task): name for name, task in left.items()}
        for future in as_completed(names):
            if not isinstance(future.exception(), BrokenProcessPool):
                del left[names[future]]
                yield names[future], future.result()
    finally:
        pool.shutdown(kill_workers=True)
    if len(tasks) == 1:
        yield from ((name, {"reason": "the process that ran it died."}) for name in left)
        return
    for name in list(left)[: count + 1]:
        yield from _in_processes({name: left.pop(name)}, 1)
    if left:
        yield from _in_processes(left, count)


def _publish(cube: xr.Dataset, folder: Path, *, full: bool) -> None:
    from gadus.reports.batch import batch_page, batch_table

    links = {
        name: f"stocks/{slug(name)}/report.html" for name in cube.stock.values[~cube.failed.values] if full
    }
    write_tree(folder / "batch.nc", xr.DataTree(cube))
    write_file(folder / "batch.csv", csv_text(batch_table(cube)))
    write_file(folder / "index.html", batch_page(cube, tally(cube), links=links, to_csv=csv_text))
