"""Compiled models, kept on disk as object code, so that a later process needs neither PyMC nor a compiler.

A file's name is a hash of all that the code depends on: the builder's source and that of the gadus modules
it imports, the model's shape, the libraries' versions and the processor. It is a zip archive, whose
checksums catch damage. A file that cannot be read or written costs a compilation and nothing else.
"""

import hashlib
import inspect
import json
import os
import re
import sys
import tempfile
import threading
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import llvmlite.binding as llvm
from filelock import FileLock
from platformdirs import user_cache_path

import gadus.models
from gadus.estimation.model import Model
from gadus.models.forms import Form
from gadus.models.progress import Progress, silent

FOLDERS = {"models": Path(gadus.models.__file__).parent, "estimation": Path(__file__).parent}
KEPT = 200
"""The cache holds this many models, and drops those used longest ago."""
ENTRIES = "_density", "_record"
Dims = dict[str, list[str]]


@dataclass(frozen=True)
class Program:
    """A compiled model: its variables with their dims, in the order that its two C functions use."""

    free: Dims
    recorded: Dims
    prefix: str
    """What the functions' symbols start with."""
    needs: list[str]
    """The symbols that the process must supply."""
    code: bytes | None
    """Object code, if it can run in another process."""
    addresses: list[int]
    """Of the ENTRIES."""
    owner: Any
    """Whatever keeps the code in memory."""

    @classmethod
    def from_numba(cls, free: Dims, recorded: Dims, library: Any, prefix: str, *, portable: bool) -> Self:
        addresses = [library.get_pointer_to_function(prefix + entry) for entry in ENTRIES]
        module = library._final_module
        outside = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
        needs = [name for name in outside if not name.startswith("llvm.")]
        code = library._get_compiled_object() if portable and not library.has_dynamic_globals else None
        return cls(free, recorded, prefix, needs, code, addresses, library)

    @classmethod
    def from_code(cls, code: bytes, *, free: Dims, recorded: Dims, prefix: str, needs: list[str]) -> Self:
        _start_numba()
        # An engine of its own, since Numba's symbols are unique only within the process that made them.
        machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        if missing := [name for name in needs if not llvm.address_of_symbol(name)]:
            raise LookupError(f"compiled code needs {missing}")  # LLVM would abort the process
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        addresses = [engine.get_function_address(prefix + entry) for entry in ENTRIES]
        if not all(addresses):
            raise LookupError("compiled code lacks its entries")
        return cls(free, recorded, prefix, needs, code, addresses, engine)


@cache
def _start_numba() -> None:
    """Register the memory allocator and the helpers that Numba's code calls."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)


def cache_folder() -> Path:
    return Path(os.environ.get("GADUS_CACHE") or user_cache_path("gadus")) / "models"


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
"""Users' functions are known by their address, so those that were compiled must stay alive."""


def _compile(model: Model, progress: Progress) -> Program:
    task = "Compiling the model (first use only)"
    progress(task, 0)
    from gadus.estimation.compiler import compile_model

    compiled = compile_model(model)
    if compiled.code is not None:
        # In Numba's own engine, the same code can differ in its last digits. Loading it as a later process
        # does gives the first run the same draws as every run after it.
        with suppress(LookupError):
            compiled = Program.from_code(compiled.code, **_about(compiled))
    progress(task, 1)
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
    except Exception:  # damage shows as any of a dozen errors, and all have the same cure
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
    arrays = [(name, array.dtype.name, array.ndim) for name, array in model.arrays.items()]
    parts = [
        _describe(model.build, own),
        _describe(model.shape, own),
        arrays,
        list(model.coords),
        _platform(),
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _describe(value: Any, own: list[Any]) -> Any:
    if isinstance(value, Form):
        return [value.name, _describe(value.function, own)]
    if isinstance(value, Mapping):
        return [(key, _describe(item, own)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item, own) for item in value]
    if not inspect.isfunction(value):
        return repr(value)
    if (value.__module__ or "").startswith("gadus.") and value.__closure__ is None:
        return [value.__module__, value.__qualname__, _source_hash(Path(value.__code__.co_filename))]
    own.append(value)
    reads = inspect.getclosurevars(value)
    return [id(value), repr(reads.nonlocals), repr(reads.globals)]


@cache
def _source_hash(first: Path) -> str:
    """A hash of one source file and of every gadus module that it imports, however indirectly."""
    sources, waiting = {}, [first]
    while waiting:
        if (path := waiting.pop()) not in sources and path.is_file():
            sources[path] = text = path.read_text(encoding="utf-8")
            imports = re.findall(r"from gadus\.(models|estimation)(?:\.(\w+) import| import ([\w, ]+))", text)
            for folder, module, modules in imports:
                waiting += [FOLDERS[folder] / f"{name}.py" for name in re.findall(r"\w+", module or modules)]
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()


@cache
def _platform() -> list[str]:
    libraries = [version(name) for name in ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")]
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):
        processor.append(llvm.get_host_cpu_features().flatten())
    return [sys.version, *libraries, *processor, _source_hash(Path(__file__))]
