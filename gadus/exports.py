"""A report's figures and tables as files, for those who write their own documents."""

import os
from pathlib import Path

from gadus.core.errors import unknown
from gadus.pipeline.folders import Folder
from gadus.pipeline.storage import EXPORT, claimed, read_stages
from gadus.result import Result, report_of

FORMATS = ("svg", "png")
WORKBOOK = "tables.xlsx"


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
        Files of another run, and files that you have edited, are set aside in its folder `earlier`.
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
    stages = read_stages(Path(folder))
    opening, sections = report_of(Result(stages))
    with claimed(Path(folder) / "export" if out is None else Path(out), holding=EXPORT) as path:
        files, current = {WORKBOOK: opening.workbook(sections)}, {WORKBOOK}
        for figure in blocks_of(sections, Figure):
            drawn = figure_files(figure, opening.doubt, [format.lower()] if format else list(FORMATS))
            files |= {f"{figure.name}.{ending}": content for ending, content in drawn.items()}
            current |= {f"{figure.name}.{ending}" for ending in FORMATS}
        place = Folder(path)
        place.add(files)
        place.publish(list(stages.values())[-1].attrs["key"], outdated=set(place.recorded) - current)
    return path
