"""The public functions. Each does what the command of the same name does."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gadus.core.errors import InputError
from gadus.core.progress import silent
from gadus.data.ages.folder import holds_assessment
from gadus.data.errors import DataError
from gadus.data.tables.absolute import questions
from gadus.pipeline.kind import Job, Stage, kind_of
from gadus.pipeline.stages import prepare, run
from gadus.pipeline.storage import read_stages
from gadus.result import Result, with_job, write_report
from gadus.studies.parts import part_model
from gadus.terminal import progress_bars

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@contextmanager
def one_error() -> Iterator[None]:
    """Users catch InputError alone, though the readers have an error of their own."""
    try:
        yield
    except DataError as error:
        raise InputError(str(error)) from None


def _run(
    source: Any,
    until: Stage,
    out: PathLike | None,
    data_folder: PathLike | None,
    progress: bool,
    study: dict[str, Any],
    *,
    report: bool = False,
) -> Result:
    with one_error(), progress_bars(progress) as bars:
        job = prepare(
            source, study, until=until, data=Path(data_folder) if data_folder else None, progress=bars
        )
        result = run(job, until=until, out=Path(out) if out else None, report=report, source=source)
    return with_job(result, partial(replace, replace(job, progress=silent)))


def advise(
    source: Any,
    *,
    out: PathLike | None = None,
    data_folder: PathLike | None = None,
    progress: bool = True,
    **study: Any,
) -> Result:
    """Fit a stock, solve its optimal rules, test the rules, and advise a TAC.

    Parameters
    ----------
    source
        A DataFrame, a data file, a folder of Lowestoft files, a study file, an example's name, a dict of a
        study's tables, or draws by year and age as a Dataset or a netCDF file.
    out
        A folder for the results and the report. Stages saved there are reused if their inputs are unchanged.
    data_folder
        The folder of real histories that some examples can use.
    progress
        Whether to show progress bars.
    **study
        Keys and tables of the study, merged into those of `source`. `posterior` takes draws of growth,
        recruitment, demand, cost or a stock by age, from PyMC or any other program, in place of a fit.

    Returns
    -------
    Result
        With `fit`, `policy`, `evaluation` and `summary`.

    Examples
    --------
    >>> result = gadus.advise("northern-cod", out="advice", seed=1, policy={"discount": 0.03})
    >>> verdict, tac = result.summary["verdict"], result.summary["advice"]["tac"]
    """
    return _run(source, "evaluation", out, data_folder, progress, study, report=True)


def fit(
    source: Any,
    *,
    out: PathLike | None = None,
    data_folder: PathLike | None = None,
    progress: bool = True,
    **study: Any,
) -> Result:
    """Fit the study's models, and go no further.

    Parameters
    ----------
    source, out, data_folder, progress, **study
        As for `advise`.

    Returns
    -------
    Result
        With `fit` and `summary`.

    Examples
    --------
    >>> K = gadus.fit("northern-cod").fit["posterior"]["K"]
    """
    return _run(source, "fit", out, data_folder, progress, study)


def solve(
    source: Any,
    *,
    out: PathLike | None = None,
    data_folder: PathLike | None = None,
    progress: bool = True,
    **study: Any,
) -> Result:
    """Fit, and solve the optimal feedback rule of each draw.

    Parameters
    ----------
    source, out, data_folder, progress, **study
        As for `advise`.

    Returns
    -------
    Result
        With `fit`, `policy` and `summary`.

    Examples
    --------
    >>> harvest = gadus.solve("northern-cod").policy["harvest"]
    """
    return _run(source, "policy", out, data_folder, progress, study)


def evaluate(
    source: Any,
    *,
    out: PathLike | None = None,
    data_folder: PathLike | None = None,
    progress: bool = True,
    **study: Any,
) -> Result:
    """As `advise`, without writing the report.

    Parameters
    ----------
    source, out, data_folder, progress, **study
        As for `advise`.

    Returns
    -------
    Result
        With `fit`, `policy`, `evaluation` and `summary`.

    Examples
    --------
    >>> rule = {"name": "steady", "form": "constant-rate", "rate": [0.1, 0.2]}
    >>> catch = gadus.evaluate("northern-cod", rules=[rule]).evaluation["mean_catch"]
    """
    return _run(source, "evaluation", out, data_folder, progress, study)


def load(folder: PathLike) -> Result:
    """Open saved results.

    Parameters
    ----------
    folder
        The `out` of an earlier run, by this or any earlier release.

    Returns
    -------
    Result
        With the stages that were saved.

    Examples
    --------
    >>> status = gadus.load("advice").summary["status"]
    """
    return with_job(Result(read_stages(Path(folder))), partial(_saved_job, Path(folder).resolve()))


def _saved_job(folder: Path) -> Job[Any]:
    with one_error():
        return prepare(folder / "study.toml", {}, until="fit")


def report(folder: PathLike) -> Path:
    """Write a report from saved results.

    Parameters
    ----------
    folder
        The `out` of an earlier run.

    Returns
    -------
    pathlib.Path
        The folder's `report.html`.

    Examples
    --------
    >>> page = gadus.report("advice")
    """
    return write_report(load(folder), Path(folder))


def check(source: Any, **options: Any) -> "pd.DataFrame":
    """Read a yearly table, or a folder of tables at age, and show how it is understood.

    Parameters
    ----------
    source
        A file, a DataFrame, a dict of files by role, or a folder of Lowestoft files.
    **options
        The keys of a study's `[data]` table.

    Returns
    -------
    pandas.DataFrame
        With `remarks` and `unit` in its `attrs`.

    Examples
    --------
    >>> table = gadus.check("stock.csv", unit="kt")
    """
    from gadus.pipeline.study_file import load_study

    with one_error():
        if isinstance(source, str | os.PathLike) and (
            Path(source).is_dir() or holds_assessment(Path(source))
        ):
            inputs = prepare({"data": {"folder": source} | options}, {}, until="fit").inputs
            inputs.tables["as_read"].attrs = {"remarks": list(inputs.remarks), "unit": inputs.unit}
            return inputs.tables["as_read"]
        files = source if isinstance(source, dict) else {"file": source}
        study: Any = load_study({"data": files | options})
        table = study.data.read()
    table.frame.attrs = {"remarks": [*table.remarks, *questions(table), *table.stops()], "unit": table.unit}
    return table.frame


def pymc_model(
    source: Any, *, part: str | None = None, data_folder: PathLike | None = None, **study: Any
) -> Any:
    """The PyMC model of one part of a study, to inspect, extend or sample yourself.

    Parameters
    ----------
    source, data_folder, **study
        As for `advise`.
    part
        A part that the study fits, such as "growth", "assessment", "demand" or "recruitment". By default
        it is the first: the stock's own model.

    Returns
    -------
    pymc.Model
        Draws of growth, recruitment, demand or cost can be passed to `advise` as `posterior`.

    Examples
    --------
    >>> model = gadus.pymc_model("northern-cod")
    >>> prior = pymc.sample_prior_predictive(model=pymc.do(model, {"process_sd": 0.05}))
    """
    with one_error():
        job = prepare(source, study, until="fit", data=Path(data_folder) if data_folder else None)
        return part_model(kind_of(job.study.model).fitting.parts(job.study), job, part)
