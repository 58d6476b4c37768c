"""Several runs side by side."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from gadus.bridging import Bridge, SavedRun, bridge
from gadus.core.errors import InputError
from gadus.core.stock_draws import has_history
from gadus.data.formats.export import csv_text
from gadus.pipeline.folders import Folder
from gadus.pipeline.labels import labels
from gadus.pipeline.provenance import fingerprint
from gadus.pipeline.storage import claimed, read_stages
from gadus.policy.sweeps import candidate_names
from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.numbers import number, percent, with_interval
from gadus.terminal import progress_bars

_LEVELS = ["median", "low", "high"]
_WORDS = {
    "verdict": "Verdict",
    "converged": "Converged",
    "unit": "Unit",
    "status_year": "Year of the status",
    "msy": "MSY",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
    "p_green": "Chance of B ≥ Bmsy and F ≤ Fmsy",
    "advice_year": "Year of the advice",
    "advice_tac": "Advised TAC",
    "advice_risk": "Risk of a stock below Blim (Prob3)",
}


def compare(
    *folders: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    explain: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Compare the status, advice and parameters of saved runs, and say why the advice changed.

    Parameters
    ----------
    *folders : str or path
        Two or more folders of results, the oldest first.
    out : str or path, optional
        A folder in which to write runs.csv, change.csv and report.html, and to keep the runs of the steps.
    explain : bool
        Whether to split the change in the TAC, between two runs that both have advice, into the parts due to
        new data and to changed settings. If both changed, this runs the study again for each step between.
    progress : bool
        Whether to show progress bars for those runs.

    Returns
    -------
    pandas.DataFrame
        A row for each `run` and `quantity`, with its `median`, and its 90% interval from `low` to `high`.
        Each row also has the run's `unit` and `verdict`, and whether it `converged`.
        `attrs["change"]` lists the steps from the old advice to the new, as in change.csv. For a stock
        by age, `attrs["inputs"]` splits the same change among the inputs of the forecast.
        `attrs["notices"]` says what could not be split up.

    Examples
    --------
    >>> import gadus
    >>> start = {"start": {"year": 2025, "biomass": 400, "catch": 60}}
    >>> for name, r in {"slow": 0.2, "fast": 0.4}.items():
    ...     _ = gadus.fit(start, growth={"r": r, "K": 1000}, out=name, progress=False)
    >>> gadus.compare("slow", "fast").query("quantity == 'msy'")["median"].round().tolist()
    [50.0, 100.0]
    """
    paths = list(dict.fromkeys(map(Path, folders)))
    if len(paths) < 2:
        raise InputError("give at least two folders of results to compare.")
    stages = [read_stages(path) for path in paths]
    runs = [SavedRun(*one) for one in zip(labels(paths), paths, stages, strict=True)]
    table, found = _table(runs), Bridge()
    with TemporaryDirectory() if out is None else claimed(Path(out), holding="comparison") as place:
        folder = Path(place)
        if explain and len(runs) == 2 and all("advice" in run.summary for run in runs):
            with progress_bars(progress) as bars:
                found = bridge(runs[0], runs[1], folder / "steps", bars)
        if out is not None:
            _publish(Folder(folder), table, runs, found)
    table.attrs = {"change": found.steps, "inputs": found.inputs, "notices": found.notices}
    return table


def _publish(folder: Folder, table: pd.DataFrame, runs: Sequence[SavedRun], found: Bridge) -> None:
    folder.add({"runs.csv": csv_text(table), "report.html": _page(table, runs, found)})
    if found.steps:
        folder.add({"change.csv": csv_text(pd.DataFrame(found.steps))})
    keys = [list(run.stages.values())[-1].attrs["key"] for run in runs]
    folder.publish(fingerprint(keys), outdated=[] if found.steps else ["change.csv"])


def _table(runs: Sequence[SavedRun]) -> pd.DataFrame:
    rows = []
    for run, summary in ((one.name, one.summary) for one in runs):
        status, advice = dict(summary.get("status", {})), summary.get("advice", {})
        quantities = {"status_year" if key == "year" else key: value for key, value in status.items()}
        quantities |= {f"advice_{key}": advice[key] for key in ("year", "tac", "risk") if advice}
        for name, value in summary["parameters"].items():
            if quantities.get(name) != value:  # MSY is both a parameter and a part of the status
                quantities[next(free for free in candidate_names(name) if free not in quantities)] = value
        for quantity, value in quantities.items():
            levels = value if isinstance(value, dict) else {"median": value}
            rows.append(
                {
                    "run": run,
                    "converged": summary["converged"],
                    "unit": summary["unit"],
                    "quantity": quantity,
                    **levels,
                    "verdict": summary["verdict"],
                }
            )
    return pd.DataFrame(rows, columns=["run", "converged", "unit", "quantity", *_LEVELS, "verdict"])


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """The table of `compare` as rounded text, with a column for each run."""
    columns = {}
    for run, rows in table.groupby("run", sort=False):
        cells = {
            "verdict": rows["verdict"].iloc[0],
            "converged": "yes" if rows["converged"].all() else "NO",
            "unit": rows["unit"].iloc[0] or "not stated",
        }
        for row in rows.to_dict("records"):
            quantity, median = row["quantity"], row["median"]
            if pd.notna(row["low"]):
                cells[quantity] = with_interval(row)
            elif quantity.endswith("year"):
                cells[quantity] = f"{median:.0f}"
            else:
                cells[quantity] = (
                    percent(median) if quantity in ("advice_risk", "p_green") else number(median)
                )
        columns[run] = cells
    return pd.DataFrame(columns).fillna("–").reset_index(names=" ")


def _page(table: pd.DataFrame, runs: Sequence[SavedRun], found: Bridge) -> str:
    from gadus.reports.bridging import change_card, change_section
    from gadus.reports.common.parameters import parameter_words
    from gadus.reports.page import Opening, render
    from gadus.reports.runs import histories

    fits, words = {run.name: run.stages["fit"] for run in runs}, dict[str, str]()
    for run in runs:
        words |= parameter_words(run.stages["fit"], run.summary["parameters"])
    words |= _WORDS
    caption = "Medians, with 90% intervals."
    blocks: list[Block] = [
        Table("runs", table, caption, shown=side_by_side(table), words={" ": words, "quantity": words})
    ]
    drawn = {run.name: run.stages for run in runs if has_history(run.stages["fit"])}
    if drawn:
        caption = "Each run's history, with its 90% band. Where the bands part, the runs' choices matter."
        blocks.insert(
            0,
            Figure(
                "histories",
                partial(histories, drawn),
                caption,
                "Stock and fishing by year, for each run.",
                panels=2,
            ),
        )
    doubts = [
        f"The fit of '{run}' did not converge. Do not rely on its numbers."
        for run in table["run"][~table["converged"]].unique()
    ]
    doubts += [
        f"The fit of '{run}' is rejected. Its estimates are not the stock's status."
        for run in table["run"][table["converged"] & (table["verdict"] == "reject")].unique()
    ]
    sections, cards = [Section("Status and advice", blocks)], []
    if found.steps:
        sections.insert(0, change_section(found.steps, found.inputs, found.settings, list(fits.values())))
        cards.append(change_card(found.steps, found.inputs, runs[-1].summary["unit"]))
    opening = Opening("Runs compared", cards=cards, warnings=[*doubts, *found.notices])
    return render(opening, sections, to_csv=csv_text)
