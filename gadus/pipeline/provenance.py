"""What a result was made from: fingerprints of its inputs, and the study with its defaults filled in."""

import hashlib
import json
import os
import sys
import uuid
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from gadus.core.source import hash_of_packages
from gadus.data.draws import netcdf_bytes
from gadus.data.formats.export import csv_text
from gadus.pipeline.kind import STAGES, Job, Stage, Study
from gadus.pipeline.migration import FORMAT, STUDY_HEADING
from gadus.pipeline.saved_study import flat, paths_in, stated_data
from gadus.pipeline.study_file import is_draws, plain

LIBRARIES = ("gadus", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "xarray")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES} | {"python": sys.version.split()[0]}


@cache
def code_hash() -> str:
    """Of the code that computes results, so that a stage from before a correction is not reused."""
    return hash_of_packages(
        ("gadus", "gadus.core", "gadus.data", "gadus.estimation", "gadus.models", "gadus.policy")
    )


def _contents(value: Any) -> Any:
    if isinstance(value, xr.Dataset) and "draw" in value.dims:  # too many numbers to write out as text
        arrays = {
            str(name): hashlib.sha256(x.values.tobytes()).hexdigest() for name, x in value.variables.items()
        }
        return _contents(value.to_dict(data=False)) | arrays
    if isinstance(value, xr.DataArray | xr.Dataset):
        return _contents(value.to_dict())
    if isinstance(value, Mapping):
        return {str(key): _contents(item) for key, item in value.items()}
    if hasattr(value, "to_csv"):
        return value.to_csv()
    if hasattr(value, "__dataclass_fields__"):
        return _contents({name: getattr(value, name) for name in value.__dataclass_fields__})
    return value.tolist() if isinstance(value, np.ndarray) else value


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def data_hash(job: Job[Study]) -> str:
    return fingerprint(_contents(job.inputs.tables))


def identity(job: Job[Study]) -> str:
    """Equal for two runs of one stock, from the same data and by the same code, whatever their settings."""
    stated = stated_data(flat(plain(job.study, _label)))
    data = [data_hash(one) for one in (job, *job.operating_models.values())]
    read = job.inputs.unit, job.inputs.money
    return fingerprint([job.study.name, data, sorted(stated.items()), read, code_hash(), versions()])


def _bearing_on(study: Study, stage: Stage, tables: Mapping[str, Any]) -> dict[str, Any]:
    reached = STAGES[: STAGES.index(stage) + 1]
    return {name: table for name, table in tables.items() if study.later.get(name, "fit") in reached}


def stage_key(job: Job[Study], stage: Stage, parent: str, data: str = "") -> str:
    """Equal for two runs only if the stage would come out the same. `data` is its `data_hash`, if known."""

    def stand_in(value: Any) -> str:
        # Data count by their contents. What a user's function does cannot be known, so it never matches.
        return uuid.uuid4().hex if callable(value) else "data"

    tables = _bearing_on(job.study, stage, plain(job.study, stand_in))
    read = job.inputs.unit, job.inputs.money, job.inputs.caveats
    models = job.operating_models.values() if stage == "evaluation" else ()
    others = [
        (stage_key(other, "reference", ""), plain(other.study.evaluation, stand_in)) for other in models
    ]
    return fingerprint(
        [stage, parent, tables, data or data_hash(job), read, *others, code_hash(), versions()]
    )


def _label(value: Any) -> str:
    if callable(value):
        return f"Python function {getattr(value, '__name__', 'without a name')}"
    return value.name if isinstance(value, Path) else "Dataset" if is_draws(value) else "DataFrame"


def _resolved(tables: dict[str, Any], stages: Mapping[str, xr.DataTree]) -> str:
    for tree in stages.values():
        for name, filled in json.loads(tree.attrs.get("resolved", "{}")).items():
            tables[name] = {**tables.get(name, {}), **filled} | {
                key: value for key, value in tables.get(name, {}).items() if key == "form"
            }
    return tomli_w.dumps({"format": FORMAT} | _without_empty(tables))


def _without_empty(value: Any, depth: int = 0) -> Any:
    if isinstance(value, list):
        return [_without_empty(item, depth) for item in value]
    if isinstance(value, dict) and depth < 2:
        return {
            k: _without_empty(v, depth + 1)
            for k, v in value.items()
            if v not in ("", [], {}) or (v == {} and not depth)
        }
    return value


def study_record(job: Job[Study], stages: Mapping[str, xr.DataTree], stage: Stage) -> str:
    """The resolved tables that bear on a stage, with files by their names alone."""
    return _resolved(_bearing_on(job.study, stage, plain(job.study, _label)), stages)


def stated_record(job: Job[Study]) -> str:
    """The keys that the user gave, as JSON, with files by their names alone."""
    return json.dumps(plain(job.stated, _label, defaults=False))


def study_files(job: Job[Study], stages: Mapping[str, xr.DataTree], folder: Path) -> dict[str, str | bytes]:
    """A `study.toml` that runs the same job from `folder`, and a file for each DataFrame or Dataset in it."""
    files: dict[str, str | bytes] = {}
    taken = {path.resolve() for path in paths_in(job.study)}

    def saved(suffix: str, content: str | bytes) -> str:
        names = (f"data-{i}.{suffix}" for i in count(1))
        name = next(one for one in names if one not in files and (folder / one).resolve() not in taken)
        files[name] = content
        return name

    def stand_in(value: Any) -> str:
        if is_draws(value):
            return saved("nc", netcdf_bytes(value))
        if hasattr(value, "columns"):
            return saved("csv", csv_text(value))
        if not isinstance(value, Path):
            return _label(value)
        near = (
            os.path.commonpath([value.resolve(), folder.resolve()])
            if value.drive == folder.resolve().drive
            else ""
        )
        nearby = len(Path(near).parts) > 1
        return Path(os.path.relpath(value.resolve(), folder.resolve()) if nearby else value).as_posix()

    text = _resolved(plain(job.study, stand_in), stages)
    return files | {"study.toml": STUDY_HEADING + text}
