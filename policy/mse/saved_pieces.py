"""Run pieces of a long simulation, and keep each as it ends, so that a stopped run carries on."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import xarray as xr

from gadus.core.progress import Progress, silent
from gadus.policy.compute import parallel

Piece = TypeVar("Piece")


def run_saved(
    work: Callable[[Piece], xr.Dataset],
    pieces: Mapping[str, Piece],
    folder: Path | None,
    *,
    task: str,
    progress: Progress = silent,
) -> dict[str, xr.Dataset]:
    """The result of each piece, by its name. A name must stand for the same work whenever `folder` is used.

    Only this process writes, so a cluster's workers need no shared disk.
    """
    done = {
        name: found for name in pieces if folder and (found := _read(folder / f"{name}.json")) is not None
    }
    left = [name for name in pieces if name not in done]
    progress(task, len(done) / max(len(pieces), 1))
    for name, result in zip(left, parallel.each(work, [pieces[name] for name in left]), strict=True):
        done[name] = result
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.json").write_text(json.dumps(result.to_dict()), encoding="utf-8")
        progress(task, len(done) / len(pieces))
    return {name: done[name] for name in pieces}


def _read(path: Path) -> xr.Dataset | None:
    """None if the piece is absent, or was cut short as it was written."""
    try:
        return xr.Dataset.from_dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, KeyError, TypeError):
        return None
