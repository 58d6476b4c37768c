"""Compiled models, kept on disk as object code, so that a later process needs neither PyMC nor a compiler.

A file's name is a hash of all that the code depends on: the builder's source and that of the gadus modules
it imports, the model's shape, the libraries' versions and the processor. It is a zip archive, whose
checksums catch damage. If a file cannot be read or written, the model is compiled again.
"""

import hashlib
import json
import os
import re
import sys
import tempfile
import threading
import zipfile
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from filelock import FileLock

from gadus.core.folders import cache_root
from gadus.core.progress import Progress, silent
from gadus.core.source import hash_with_imports
from gadus.estimation.sampling.cached.program import Program
from gadus.estimation.sampling.model import Model, identity
from gadus.estimation.sampling.run import COMPILING

KEPT = 200
"""The cache holds this many models, and drops those used longest ago."""


def cache_folder() -> Path:
    return cache_root() / "models"


_programs: dict[str, Program] = {}
_one_thread = threading.Lock()


def program(model: Model, progress: Progress = silent) -> Program:
    """The compiled form of `model`: from memory, else from disk, else compiled now."""
    own: list[Any] = []
    key = _key(model, own)
    with _one_thread:
        if key not in _programs:
            _programs[key] = _compile(model, progress) if own else _through_disk(model, key, progress)
            _own_functions.extend(own)
        return _programs[key]


_own_functions: list[Any] = []
"""A user's function is identified by its address, so it must not be freed while its code is in use."""


def _compile(model: Model, progress: Progress) -> Program:
    progress(COMPILING, 0)
    from gadus.estimation.sampling.cached.compiler import compile_model

    compiled = compile_model(model)
    if compiled.code is not None:
        # Run inside Numba, the same code can give other last digits. So it is loaded here in the same way as
        # from the cache, and the first run gets the same draws as later runs.
        with suppress(LookupError):
            compiled = Program.from_code(compiled.code, **_about(compiled))
    progress(COMPILING, 1)
    return compiled


def _through_disk(model: Model, key: str, progress: Progress) -> Program:
    path = cache_folder() / f"{key}.zip"
    if found := _load(path):
        return found
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # other processes wait for this one's result
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=600))
        if found := _load(path):
            return found
        compiled = _compile(model, progress)
        with suppress(OSError):
            _save(compiled, path)
        return compiled


def _load(path: Path) -> Program | None:
    try:
        with zipfile.ZipFile(path) as archive:
            found = Program.from_code(archive.read("model.o"), **json.loads(archive.read("about.json")))
    except Exception:  # a damaged file raises errors of many kinds, and each means: compile again
        return None
    with suppress(OSError):
        os.utime(path)
    return found


def _about(compiled: Program) -> dict[str, Any]:
    return {name: getattr(compiled, name) for name in ("free", "recorded", "prefix", "needs")}


def _save(compiled: Program, path: Path) -> None:
    if compiled.code is None:
        return
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        with zipfile.ZipFile(Path(scratch) / path.name, "w") as archive:
            archive.writestr("model.o", compiled.code)
            archive.writestr("about.json", json.dumps(_about(compiled)))
        os.replace(Path(scratch) / path.name, path)
    ours = [file for file in path.parent.glob("*.zip") if re.fullmatch(r"[0-9a-f]{32}", file.stem)]
    for old in sorted(ours, key=lambda file: file.stat().st_mtime)[:-KEPT]:
        old.unlink()
        old.with_suffix(".lock").unlink(missing_ok=True)


def _key(model: Model, own: list[Any]) -> str:
    """The hash that names a model's code. Functions that only this process knows are added to `own`."""
    return hashlib.sha256(repr([identity(model, own), _platform()]).encode()).hexdigest()[:32]


@cache
def _platform() -> list[str]:
    libraries = [version(name) for name in ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")]
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):
        processor.append(llvm.get_host_cpu_features().flatten())
    return [sys.version, *libraries, *processor, hash_with_imports(__name__)]
