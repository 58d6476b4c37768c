"""The command line. Each command imports what it needs when it runs, so that the light ones start at once."""

import atexit
import errno
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from gadus.core.errors import GadusWarning, InputError
from gadus.data.errors import DataError
from gadus.terminal import progress_bars, show_cards, show_summary, show_table, tell

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="From a fish stock's data to harvest advice with honest uncertainty.\n\n"
    "Start with: gadus advise northern-cod. Exit codes: 0 done, 2 bad input, 3 the fit did not converge.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="A study file, a data file, a folder of Lowestoft files, a netCDF file of draws by age, "
        "or an example's name.",
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where results go. By default, in results/.")]
Seed = Annotated[int | None, typer.Option(min=0, help="The same seed gives the same numbers.")]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="Histories that the examples can use.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many cores to use. By default, all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="Data files, which are joined on year; or a folder of Lowestoft files."
    ),
]


def _version(asked: bool) -> None:
    if asked:
        import gadus

        print(f"gadus {gadus.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _folder(out: Path | None, source: str) -> Path:
    from gadus.pipeline.study_file import default_name

    return out or Path("results") / default_name(source)


def _seeded(seed: int | None) -> dict[str, Any]:
    return {} if seed is None else {"seed": seed}


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """One run makes many objects and frees few, so Python's frequent searches for garbage find little."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _stage_command(name: str, until: Any, text: str) -> None:
    @app.command(name, help=text)
    @_fewer_collections()
    def command(
        source: Input,
        out: Out = None,
        seed: Seed = None,
        data: Data = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
    ) -> None:
        folder = _folder(out, source)
        from gadus.cluster import using
        from gadus.pipeline.stages import prepare, run
        from gadus.result import cards_of

        with using(workers=workers, scheduler=scheduler), progress_bars() as progress:
            job = prepare(source, _seeded(seed), until=until, data=data, progress=progress)
            for remark in job.inputs.remarks:
                tell(remark)
            result = run(job, until=until, out=folder, report=name == "advise", source=source, tell=tell)
        page = [f"Open {folder / 'report.html'}"] if name == "advise" else []
        show_summary(result.summary, cards_of(result), [f"Results are in {folder}", *page])
        raise typer.Exit(0 if result.converged else NOT_CONVERGED)


_stage_command("advise", "evaluation", "The main job: fit, solve, evaluate and report.")
_stage_command("fit", "fit", "Fit the models, and write fit.nc.")
_stage_command("solve", "policy", "Solve each draw's optimal rule, and write policy.nc.")
_stage_command("evaluate", "evaluation", "Test the TAC rules, and write evaluation.nc.")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Write report.html from the saved results."""
    from gadus import api
    from gadus.result import cards_of, write_report

    result = api.load(folder)
    show_summary(result.summary, cards_of(result), [f"Open {write_report(result, folder)}"])
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the files go. By default, in DIR/export.")
    ] = None,
    format: Annotated[str | None, typer.Option(metavar="svg|png", help="By default, both.")] = None,
) -> None:
    """Write the report's figures as files, and its tables as one Excel workbook."""
    from gadus import exports

    print(f"The figures and {exports.WORKBOOK} are in {exports.export(folder, out=out, format=format)}")


@app.command()
def check(files: Files) -> None:
    """Show a table as it is understood: tidy CSV on stdout, remarks on stderr."""
    from gadus.data.ages.folder import holds_assessment

    if files[0].suffix.lower() in (".toml", ".nc") or files[0].is_dir() or holds_assessment(files[0]):
        from gadus.starters import check_study

        if len(files) > 1:
            raise InputError(f"{files[0]}: is a whole study, so check it on its own.")
        text, remarks = check_study(files[0])
    else:
        from gadus.data.describe import describe

        text, remarks = describe(files)
    sys.stdout.write(text)
    for remark in remarks:
        tell(remark)


@app.command()
def init(
    files: Files,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, named after the data, here.")
    ] = None,
) -> None:
    """Write a commented study file for this data."""
    from gadus import starters

    path = starters.init(*files, out=out)
    print(f"Wrote {path}. Edit it, then run: gadus advise {path}")


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy out.")] = None, out: Out = None
) -> None:
    """List the bundled studies, or copy one out."""
    from gadus import starters

    if name is None:
        for example, description in starters.examples().items():
            print(f"{example:22}{description}")
    else:
        starters.examples(name, out=out or Path(name))
        print(f"Copied. Edit it, then run: gadus advise {(out or Path(name)) / 'study.toml'}")


@app.command()
def reproduce(
    name: Annotated[str | None, typer.Argument(help="One paper. By default, all five.")] = None,
    out: Out = None,
    seed: Seed = None,
    data: Data = None,
    numbers: Annotated[bool, typer.Option("--numbers", help="Also print every number compared.")] = False,
) -> None:
    """Set published figures beside ours, and score each paper."""
    from shutil import get_terminal_size

    from gadus.papers import reproduce as papers
    from gadus.papers.page import rounded
    from gadus.papers.scorecard import as_text

    folder = out or Path("results") / (f"reproduce-{name}" if name else "reproduce")
    table = papers.reproduce(name, out=folder, seed=seed or 0, data_folder=data)
    for notice in table.attrs["notices"]:
        tell(notice)
    if numbers:
        notes = {note: k for k, note in enumerate(table["note"][table["note"] != ""].unique(), start=1)}
        print("Notes\n" + "".join(f"{k:3}. {note}\n" for note, k in notes.items()))
        show_table(rounded(table).assign(note=[notes.get(note, "") for note in table["note"]]))
    print(f"\nOpen {folder / 'report.html'}. Every number is also in comparison.csv.\n")
    print(as_text(table.attrs["scorecard"], max(get_terminal_size((110, 24)).columns, 40)))
    raise typer.Exit(0 if table.attrs["converged"] else NOT_CONVERGED)


@app.command()
def batch(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...",
            help="A table of one or more stocks, or a study that names one; or folders, one for each stock.",
        ),
    ],
    out: Out = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    full: Annotated[bool, typer.Option("--full", help="Also keep each stock's results and report.")] = False,
) -> None:
    """Advise on many stocks. A rerun does only what is missing."""
    from gadus import batches
    from gadus.batch_jobs import batch_name

    source = sources[0] if len(sources) == 1 else sources
    folder, changes = out or Path("results") / batch_name(source), _seeded(seed)
    cube = batches.batch(source, out=folder, workers=workers, scheduler=scheduler, full=full, **changes)
    for stock, reason in zip(cube.stock.values, cube.reason.values, strict=True):
        if reason:
            tell(f"{stock}: {reason}")
    print(f"{batches.tally(cube)}\nOpen {folder / 'index.html'}")
    raise typer.Exit(
        BAD_INPUT if cube.failed.all() else 0 if (cube.converged | cube.failed).all() else NOT_CONVERGED
    )


@app.command()
def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders of results, the oldest first.")
    ],
    out: Out = None,
    explain: Annotated[
        bool, typer.Option(help="Split the change in the TAC between two runs. It may run the study again.")
    ] = True,
) -> None:
    """Set several runs side by side, and say why the advice changed."""
    from gadus import runs
    from gadus.reports.bridging import change_card

    folder = out or Path("results") / "compare"
    table = runs.compare(*folders, out=folder, explain=explain)
    show_table(runs.side_by_side(table))
    if steps := table.attrs["change"]:
        print()
        show_cards([change_card(steps, table.attrs["inputs"], table["unit"].iloc[-1])])
    for notice in table.attrs["notices"]:
        tell(notice)
    print(f"\nOpen {folder / 'report.html'}")


def _show_our_warnings_plainly() -> None:
    """Print gadus's own warnings without the file name and line of source that Python adds."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, GadusWarning):
            tell(f"Warning: {message}")
        else:
            usual(message, category, *place, **more)

    warnings.showwarning = show


def main() -> None:
    _show_our_warnings_plainly()
    atexit.register(gc.freeze)  # spares a last search of all the libraries' objects for garbage
    # The work is spread over draws and chains, so extra threads for small matrices only slow it down.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", **({} if stream.isatty() else {"encoding": "utf-8"}))
    try:
        app(prog_name="gadus")
    except (InputError, DataError) as error:
        tell(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        hint = (
            " Earlier results are untouched. Make room, and run the same command to resume." if full else ""
        )
        tell(f"Error: {error.filename or 'a file'}: {error.strerror or error}.{hint}")
        sys.exit(1 if full else BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            tell("Interrupted. The finished stages are saved: run the same command to resume.")
        raise
