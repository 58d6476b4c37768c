"""A report's figures and tables as files, for those who write their own documents."""

import os
from pathlib import Path

from gadus.core.errors import unknown
from gadus.pipeline.storage import claimed, read_stages, write_file
from gadus.result import Result, report_of

FORMATS = ("svg", "png")
WORKBOOK = "tables.xlsx"
WRITTEN = ".written"
"""Lists the files of the last export, so that a figure that the report no longer has is removed."""


def export(
    folder: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None, format: str | None = None
) -> Path:
    """Write each figure of a report as a file, and all its tables as one Excel workbook.

    Parameters
    ----------
    folder : str or path
        The `out` of an earlier run.
    out : str or path, optional
        A new or empty folder, or that of an earlier export. By default it is `export`, inside `folder`.
    format : {"svg", "png"}, optional
        The figures' format. By default both are written. A PNG has 300 dots to the inch.

    Returns
    -------
    pathlib.Path
        The folder with the figures and tables.xlsx. The workbook also has the figures' captions.

    Examples
    --------
    >>> import gadus
    >>> study = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}
    >>> _ = gadus.fit(study, out="fitted", progress=False)
    >>> sorted(path.name for path in gadus.export("fitted", format="svg").glob("[a-z]*"))
    ['production.svg', 'tables.xlsx']
    """
    from gadus.reports.blocks import Figure, blocks_of
    from gadus.reports.drawing import figure_files

    if format is not None and format.lower() not in FORMATS:
        raise unknown("format", format, FORMATS)
    opening, sections = report_of(Result(read_stages(Path(folder))))
    with claimed(Path(folder) / "export" if out is None else Path(out), holding="figure export") as place:
        files = {WORKBOOK: opening.workbook(sections)}
        for figure in blocks_of(sections, Figure):
            drawn = figure_files(figure, opening.doubt, [format.lower()] if format else list(FORMATS))
            files |= {f"{figure.name}.{ending}": content for ending, content in drawn.items()}
        earlier = (place / WRITTEN).read_text(encoding="utf-8").split() if (place / WRITTEN).exists() else []
        for name, content in files.items():
            write_file(place / name, content)
        for path in place.iterdir():
            if path.name in earlier and path.name not in files:
                path.unlink()
        write_file(place / WRITTEN, "\n".join(files))
    return place
