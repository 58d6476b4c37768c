"""Result files, each written completely or not at all, and the claim on the folder that they go to."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import FileLock, Timeout

from gadus.core.errors import InputError
from gadus.pipeline.kind import STAGES
from gadus.pipeline.manifest import MANIFEST, Manifest
from gadus.pipeline.migration import migrate_result, with_reference

EARLIER = "earlier"
"""The folder, inside one of results, for what is set aside."""
EXPORT = "figure export"
"""What a folder of exported figures holds."""
RUN_FILES = re.compile(
    r"(fit|reference|policy|evaluation)\.nc|summary\.json|study\.toml|report\.html|data-\d+\.(csv|nc)"
)
"""The names of the files that a run writes."""
IN_MEMORY = 500_000_000
"""Results under this many bytes are built in memory first, since HDF5 handles a full disk badly."""
FILTERS: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
"""Every reader of netCDF-4 has these. A higher level of compression saves little, and takes longer."""
CHUNK = 65_536
"""The most numbers that are compressed together."""


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    with _replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def json_text(content: Any) -> str:
    """JSON has no NaN or infinity, so they become null."""
    content = json.loads(json.dumps(content), parse_constant=lambda name: None)
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_tree(path: Path, tree: xr.DataTree) -> None:
    """Write compressed netCDF, with a checksum on each array so that damage is detected on reading."""
    encoding = {
        node.path: {
            str(name): FILTERS | {"chunksizes": _chunk_shape(variable.shape)}
            for name, variable in node.data_vars.items()
            if variable.size > 100 and variable.dtype.kind in "fi"
        }
        for node in tree.subtree
    }
    if tree.nbytes < IN_MEMORY and not tree.chunksizes.get("/"):
        buffer = io.BytesIO()
        _to_netcdf(tree, buffer, encoding)
        write_file(path, buffer.getvalue())
        return
    lazy = {name: variable for name, variable in tree.data_vars.items() if variable.chunks}
    eager = tree.copy()
    eager.dataset = tree.to_dataset().drop_vars(lazy)
    encoding["/"] = {name: settings for name, settings in encoding["/"].items() if name not in lazy}
    with _replacing(path) as partial:
        _to_netcdf(eager, partial, encoding)
        _append_by_chunk(partial, lazy)


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole rows, since neighbours along the last dimensions are alike and so compress best together."""
    lengths, room = [], CHUNK
    for length in reversed(shape):
        lengths.append(math.ceil(length / math.ceil(length / room)))
        room //= lengths[-1]
    return tuple(reversed(lengths))


def _to_netcdf(tree: xr.DataTree, target: Any, encoding: Any) -> None:
    # While a Dask client is open, xarray would ask the cluster for a lock on what only this process writes.
    # Given the scheduler's name in place of its function, Dask would import all of `distributed`.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler=dask.get) if dask else nullcontext():
        tree.to_netcdf(target, engine="h5netcdf", encoding=encoding)


def _append_by_chunk(path: Path, variables: Mapping[Any, xr.DataArray]) -> None:
    """Fetch Dask arrays a chunk at a time. Only this process writes, so workers need no shared disk."""
    import h5netcdf
    from dask.array.core import slices_from_chunks

    with h5netcdf.File(path, "a") as file:
        for name, given in variables.items():
            variable = xr.conventions.encode_cf_variable(given.variable)  # netCDF has no booleans
            chunks = _chunk_shape(variable.data.chunksize)
            stored = file.create_variable(name, variable.dims, variable.dtype, chunks=chunks, **FILTERS)
            stored.attrs.update(variable.attrs)
            for region in slices_from_chunks(variable.chunks):
                stored[region] = variable.data[region].compute()


def read_tree(path: Path) -> xr.DataTree:
    """A result in memory, in today's format. One above `IN_MEMORY` keeps its root's variables on disk."""
    try:
        tree = xr.open_datatree(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        if tree.nbytes < IN_MEMORY:
            with tree:
                tree.load()
    except Exception as error:  # HDF5 reports damage through errors of many kinds
        raise InputError(f"{path}: is damaged or is not netCDF ({error}). Run the study again.") from error
    return migrate_result(tree, path)


def read_stages(folder: Path) -> dict[str, xr.DataTree]:
    """The stages in a folder. They must come from one run."""
    stages: dict[str, xr.DataTree] = {}
    parent = ""
    for stage in STAGES:
        if (path := folder / f"{stage}.nc").is_file():
            stages[stage] = read_tree(path)
            if stages[stage].attrs.get("parent") != parent:
                raise InputError(f"{path}: does not follow from the files beside it. Run the study again.")
            parent = stages[stage].attrs["key"]
    if not stages:
        raise InputError(f"{folder}: " + ("holds no fit.nc." if folder.is_dir() else "no such folder."))
    return with_reference(stages)


def _contents(folder: Path) -> str | None:
    """What kind of results a folder holds: "" if it is new or empty, and None if it holds other files."""
    if not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir()):
        return ""
    return Manifest.read(folder).holds or ("study" if _is_copied_run(folder) else None)


def _is_copied_run(folder: Path) -> bool:
    """A copy may lack the hidden manifest. It has a fit and a summary, and nothing that a run would not."""
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")} - {EARLIER, "export"}
    try:
        ours = "gadus" in json.loads((folder / "summary.json").read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return ours and "fit.nc" in names and all(map(RUN_FILES.fullmatch, names))


@contextmanager
def claimed(folder: Path, *, holding: str | None = "study") -> Iterator[Path]:
    """Lock a folder that is new, empty, or holds the same kind of results. `None` takes any folder."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder for the results.")
    if holding and (found := _contents(folder)) not in ("", holding):
        what = f"the results of a {found}" if found else "files that gadus did not write"
        raise InputError(f"{folder}: holds {what}. Give a new or empty folder.")
    lock = FileLock(folder / f"{MANIFEST}.lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing here. Wait, or give another folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}).") from None
    try:
        if holding and (manifest := Manifest.read(folder)).holds != holding:
            write_file(folder / MANIFEST, replace(manifest, holds=holding).text)
        yield folder
    finally:
        lock.release()
