"""Result files, and the folder that holds one run's.

A file is either written completely or not at all. If a run would replace earlier results, its finished stages
wait in `.pending`. An interruption then leaves the old results unchanged, and the run can resume.
"""

import io
import json
import math
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import FileLock, Timeout

from gadus.core.errors import InputError
from gadus.pipeline.kind import STAGES, Stage

FORMAT = 1
RULES_BY_AGE_FORMAT = 2
"""Of an age-structured policy.nc alone, in which `biomass` is the grid of its feedback rules."""
MARKER_FILE = ".gadus"
"""This file shows that gadus wrote a folder, and names the kind of results in it."""
IN_MEMORY = 500_000_000
"""Results under this many bytes are built in memory first, since HDF5 handles a full disk badly."""
FILTERS: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
"""Every reader of netCDF-4 has these. A higher level of compression saves little, and takes longer."""
CHUNK = 65_536
"""The most numbers that are compressed together."""


class NewerFormat(InputError):
    """A result from a later release, which must be neither read nor replaced."""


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


def _check_format(path: Path, found: Any, newest: int = FORMAT) -> None:
    if not isinstance(found, Integral):
        raise InputError(f"{path}: is not a gadus result.")
    if int(found) > newest:
        raise NewerFormat(f"{path}: has format {found}, and this gadus reads up to {newest}. Upgrade gadus.")


def read_tree(path: Path) -> xr.DataTree:
    """A result in memory. One that is larger than `IN_MEMORY` keeps its root's variables on disk."""
    try:
        tree = xr.open_datatree(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        if tree.nbytes < IN_MEMORY:
            with tree:
                tree.load()
    except Exception as error:  # HDF5 reports damage through errors of many kinds
        raise InputError(f"{path}: is damaged or is not netCDF ({error}). Run the study again.") from error
    by_age = tree.attrs.get("model") == "age-structured" and "harvest" in tree.data_vars
    _check_format(path, tree.attrs.get("format"), RULES_BY_AGE_FORMAT if by_age else FORMAT)
    return tree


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
    return stages


def _contents(folder: Path) -> str | None:
    """What kind of results a folder holds: "" if it is new or empty, and None if it holds other files."""
    if not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir()):
        return ""
    try:
        if (folder / MARKER_FILE).exists():
            return (folder / MARKER_FILE).read_text(encoding="utf-8")
        # A copy of the folder may lack the hidden marker file.
        return "study" if "gadus" in json.loads((folder / "summary.json").read_bytes())["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def claimed(folder: Path, *, holding: str | None = "study") -> Iterator[Path]:
    """Lock a folder that is new, empty, or holds the same kind of results. `None` takes any folder."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder for the results.")
    if holding and (found := _contents(folder)) not in ("", holding):
        what = f"the results of a {found}" if found else "files that gadus did not write"
        raise InputError(f"{folder}: holds {what}. Give a new or empty folder.")
    lock = FileLock(folder / f"{MARKER_FILE}.lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing here. Wait, or give another folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror}).") from None
    try:
        if holding:
            write_file(folder / MARKER_FILE, holding)
        yield folder
    finally:
        lock.release()


class Folder:
    """Where one run keeps its stages. Use it inside `claimed`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._pending = path / ".pending"
        self._ready: list[str] = []
        self._replaces = False
        self.remarks: list[str] = []

    def saved(self, stage: Stage, key: str) -> xr.DataTree | None:
        """The stage, if one that was made from the same inputs is here."""
        for path in (self.path / f"{stage}.nc", self._pending / f"{stage}.nc"):
            if not path.is_file():
                continue
            try:
                tree = read_tree(path)
            except NewerFormat:
                raise
            except InputError:
                self.remarks.append(f"{path} was damaged, so that stage ran again.")
                continue
            if tree.attrs.get("key") == key:
                self._ready += [path.name] * (path.parent == self._pending)
                return tree
            tree.close()
            self._replaces |= path.parent == self.path
        return None

    def unfinished(self, key: str) -> Path:
        """Where the stage with this key keeps its finished pieces, until the run is published."""
        return self._pending / key[:16]

    def keep(self, stage: Stage, tree: xr.DataTree) -> None:
        name = f"{stage}.nc"
        if self._replaces:
            self._pending.mkdir(exist_ok=True)
            self._ready.append(name)
        write_tree((self._pending if self._replaces else self.path) / name, tree)

    def publish(self, texts: Mapping[str, str], *, outdated: list[str]) -> None:
        """Put the run's files in place. `outdated` files are set aside, not deleted."""
        self._pending.mkdir(exist_ok=True)
        for name, text in texts.items():
            write_file(self._pending / name, text)
        for name in outdated:
            if (path := self.path / name).exists():
                path.replace(path.with_stem(f"{path.stem}.outdated"))
                self.remarks.append(
                    f"{path} is from other inputs; it is now {path.stem}.outdated{path.suffix}."
                )
        for name in [*self._ready, *texts]:
            (self._pending / name).replace(self.path / name)
        shutil.rmtree(self._pending)
