"""Advice for many stocks.

Each stock is a job of its own, with the study's seed, so its numbers do not depend on the other stocks or on
the worker that ran it. Its outcome is saved as soon as it is known, with a fingerprint of its inputs.
"""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gadus.api import one_error
from gadus.batch_cube import Outcome, batch_cube, tally
from gadus.batch_jobs import Stocks, stocks_of
from gadus.cluster import using
from gadus.core.errors import InputError
from gadus.data.formats.export import csv_text
from gadus.pipeline import provenance
from gadus.pipeline.folders import Folder
from gadus.pipeline.kind import Job
from gadus.pipeline.manifest import Manifest
from gadus.pipeline.run_folder import RunFolder
from gadus.pipeline.stages import run
from gadus.pipeline.storage import claimed, json_text, write_file, write_tree
from gadus.policy.compute import parallel
from gadus.policy.mse.settings import BayesSettings
from gadus.terminal import progress_bars, tell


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
        As for `advise`, with a column that names the stocks if there are several. Or a list of folders, or a
        folder of folders, each with one stock's Lowestoft files or its study.toml. A two-stock study may
        list `pairs`.
    out : str or path, optional
        A folder in which to write batch.nc, batch.csv and index.html. A stock whose results are already
        there, from the same inputs, is not run again.
    workers : int, optional
        The number of local processes. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask cluster on which to run the stocks.
    full : bool
        Whether to keep each stock's results and report in `out`, and not only its summary. Either way,
        a stock gets the model, the verdict and the TAC that `advise` gives it.
    progress : bool
        Whether to show progress.
    **study
        Keys and tables of the study, as for `advise`. They apply to every stock.

    Returns
    -------
    xarray.Dataset
        Verdict, status, parameters and advice over the dimension `stock`. A stock that could not be run is
        marked by `failed`, and has a `reason`. `attrs["skipped"]` has, as JSON, the folders that were not
        taken for stocks, and why.

    Examples
    --------
    >>> import gadus
    >>> stocks = gadus.batch("stocks.csv", out="advice", workers=4)  # doctest: +SKIP
    >>> stocks[["verdict", "tac"]].to_dataframe()  # doctest: +SKIP
    """
    with one_error(), progress_bars(progress) as bars, ExitStack() as stack:
        stocks = stocks_of(source, study, Path(out) if out else None)
        for name, reason in stocks.skipped.items():
            tell(f"Skipped the folder {name}. {reason}")
        stack.enter_context(using(workers=workers, scheduler=scheduler))
        folder = Folder(stack.enter_context(claimed(Path(out), holding="batch"))) if out else None
        outcomes: dict[str, Outcome] = {}
        tasks: dict[str, _Task] = {}
        for name, job in stocks.jobs.items():
            if isinstance(job, str):
                outcomes[name] = {"reason": job}
                continue
            job = job if full else _for_its_summary(job)
            kept = folder.path.resolve() / "stocks" / slug(name) if folder and full else None
            task = _Task(job, provenance.stage_key(job, "evaluation", ""), kept)
            if folder and (saved := _saved(folder, name, task)):
                outcomes[name] = saved
            else:
                tasks[name] = task
        for done, (name, outcome) in enumerate(_outcomes(tasks), start=1):
            outcomes[name] = outcome
            for notice in outcome.pop("notices", ()):
                tell(notice)
            if folder and "summary" in outcome:
                folder.keep(_file_of(name), partial(write_file, content=json_text(outcome)))
            bars(f"Advising on {len(tasks)} of {len(stocks.jobs)} stocks", done / len(tasks))
        cube = batch_cube(outcomes, stocks)
        if folder:
            _publish(cube, folder, stocks, full=full)
    return cube


def _for_its_summary(job: Job) -> Job:
    """Without the analysis of uncertainty, which changes no verdict and no TAC."""
    if not isinstance(bayes := job.study.bayes, BayesSettings):
        return job
    changes = {"bayes": bayes.model_copy(update={"information": False})}
    return replace(job, study=job.study.model_copy(update=changes))


def slug(name: str) -> str:
    """A name that is safe in a path, and unique even where letter case does not count."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "stock"
    return f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _file_of(name: str) -> str:
    return f"stocks/{slug(name)}.json"


def _saved(folder: Folder, name: str, task: _Task) -> Outcome | None:
    """The stock's outcome from the same inputs: in place and unedited, or left by an interrupted batch."""
    file = _file_of(name)
    if task.folder is not None and not (
        (task.folder / "report.html").exists()
        and Manifest.read(task.folder).of == provenance.identity(task.job)
    ):
        return None
    for place in [folder.path] * folder.is_own(file) + [folder.pending]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            outcome = json.loads((place / file).read_bytes())
            if outcome["key"] == task.key and outcome["summary"]:
                folder.waiting |= {file} if place == folder.pending else set()
                return outcome
    return None


def _advise(task: _Task) -> Outcome:
    notices: list[str] = []
    try:
        with parallel.workers(cores=1):
            result = run(task.job, until="evaluation", out=task.folder, report=True, notify=notices.append)
            return {"key": task.key, "summary": result.summary, "notices": notices}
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


def _publish(cube: xr.Dataset, folder: Folder, stocks: Stocks, *, full: bool) -> None:
    from gadus.reports.batch import batch_page, batch_table

    advised = cube.stock.values[~cube.failed.values]
    links = {name: f"stocks/{slug(name)}/report.html" for name in advised if full}
    page = batch_page(cube, tally(cube), links=links, to_csv=csv_text)
    folder.keep("batch.nc", partial(write_tree, tree=xr.DataTree(cube)), wait=True)
    folder.add({"batch.csv": csv_text(batch_table(cube)), "index.html": page})
    data = {name: provenance.identity(job) for name, job in stocks.jobs.items() if isinstance(job, Job)}
    _retire_runs(folder.path / "stocks", {slug(name): one for name, one in data.items()})
    folder.publish(provenance.fingerprint(data), reused=set(map(_file_of, advised)))


def _retire_runs(folder: Path, current: Mapping[str, str]) -> None:
    """Set aside the full results that an earlier batch has left, of stocks or data that this one lacks."""
    for place in (fit.parent for fit in sorted(folder.glob("*/fit.nc"))):
        if (found := Manifest.read(place)).holds == "study" and found.of != current.get(place.name):
            with claimed(place):
                RunFolder(place).retire()
