"""Reproduce the papers: their published figures beside ours."""

import os
from contextlib import ExitStack
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import pandas as pd

from gadus.api import one_error
from gadus.core.errors import InputError, unknown
from gadus.data.formats.export import csv_text
from gadus.papers.scorecard import COLUMNS, records
from gadus.pipeline.folders import Folder
from gadus.pipeline.provenance import fingerprint
from gadus.pipeline.storage import claimed
from gadus.terminal import progress_bars

PAPERS = {
    "northern-cod": "gadus.papers.northern_cod",
    "three-fisheries": "gadus.papers.three_fisheries",
    "recursive-rule": "gadus.papers.recursive_rule",
    "iceland": "gadus.papers.iceland",
    "barents": "gadus.papers.barents",
}
"""For each paper, the module whose `reproduce` gives its `Comparison`."""


def reproduce(
    name: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    data_folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compute the figures that a paper published, and set them beside the published ones.

    Parameters
    ----------
    name : str, optional
        "northern-cod", "three-fisheries", "recursive-rule", "iceland" or "barents". By default, all five.
    out : str or path, optional
        A folder in which to write comparison.csv, scorecard.csv and report.html.
    seed : int
        The seed of the fits and the simulations.
    data_folder : str or path, optional
        The folder with the stocks' histories, as docs/papers.md lists them. Without it, the parts that need
        a history are left out.
    progress : bool
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        The columns are `quantity`, `published`, `ours`, `difference`, `paper`, `note`, `item` (the paper's
        table or figure), `tolerance` and `agrees`. The last two are empty where a number is not a test. In
        its `attrs`, `scorecard` has a dict for each table and figure, `notices` lists what was left out, and
        `converged` says whether every fit converged.

    Examples
    --------
    >>> import gadus
    >>> table = gadus.reproduce("three-fisheries", progress=False)
    >>> table.attrs["notices"]
    ['three-fisheries: The scores of past management need the histories: give --data DIR.']
    """
    if name is not None and name not in PAPERS:
        raise unknown("paper", name, PAPERS)
    data = Path(data_folder) if data_folder else None
    if data is not None and not data.is_dir():
        raise InputError(f"{data}: no such folder.")
    with one_error(), progress_bars(progress) as bars, ExitStack() as stack:
        folder = Folder(stack.enter_context(claimed(Path(out), holding="reproduction"))) if out else None
        papers = {
            paper: import_module(PAPERS[paper]).reproduce(data=data, seed=seed, progress=bars)
            for paper in ([name] if name else PAPERS)
        }
        rows = [
            asdict(row) | {"paper": paper, "agrees": row.agrees}
            for paper, comparison in papers.items()
            for row in comparison.rows
        ]
        columns = ["quantity", "published", "ours", "paper", "note", "item", "tolerance", "agrees"]
        table = pd.DataFrame(rows, columns=columns).astype({"tolerance": float})
        scorecard = [record for paper, comparison in papers.items() for record in records(paper, comparison)]
        table.insert(3, "difference", table["ours"] - table["published"])
        table.attrs = {
            "scorecard": scorecard,
            "notices": [
                f"{paper}: {notice}" for paper, comparison in papers.items() for notice in comparison.notices
            ],
            "converged": all(comparison.converged for comparison in papers.values()),
        }
        if folder:
            from gadus.papers.page import page

            scored = pd.DataFrame(scorecard, columns=COLUMNS)
            tables = {"comparison.csv": csv_text(table), "scorecard.csv": csv_text(scored)}
            bars("Writing the report", 0)
            folder.add(tables | {"report.html": page(papers, table, scored)})
            folder.publish(fingerprint(tables))
    return table
