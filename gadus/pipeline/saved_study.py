"""The study behind a saved run, in parts that can be joined with those of another run.

The data are the files and the keys that say how to read them, `[start]` and the units. The settings of the
fit are all else that bears on fit.nc, with the seed. `[forecast]` and `[reference_points]` are a part each,
and the rest are the settings of the rule.
"""

import json
import os
import posixpath
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomli_w
import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Study, kind_of
from gadus.pipeline.migration import STUDY_HEADING, migrate_study
from gadus.pipeline.study_file import load_study, plain

Key = tuple[str, ...]
Keys = dict[Key, Any]
"""A study with each value under the names of its tables and its key. An empty table is a value."""

_LABELS = ("format", "name", "note")
SETTINGS = ("fit", "forecast", "reference_points", "rule")
"""The parts beside the data."""
_FILES = {"data", "optional_data", "posterior", "file"}
_STATED_DATA = {"start", "length_ratio", "unit", "money_unit"}


def paths_in(study: Study) -> set[Path]:
    """The files and folders that a study names."""
    found: list[Any] = []
    plain(study, found.append)
    return {one for one in found if isinstance(one, Path)}


def two_folders_down(study: bytes, folder: Path, moved: Collection[str]) -> bytes:
    """A study file of `folder`, with its paths right for two folders below. The `moved` files go along."""
    try:
        tables = tomllib.loads(study.decode("utf-8-sig"))
    except ValueError:
        return study
    named = None
    with suppress(InputError):  # a study with a Python function cannot be loaded
        named = paths_in(load_study(migrate_study(tables, str(folder))[0]))

    def changed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: changed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [changed(item) for item in value]
        if not isinstance(value, str) or value in moved or os.path.isabs(os.path.expanduser(value)):
            return value
        if named is None:
            is_path = value.startswith("../") and os.path.exists(folder / value)
        else:
            is_path = bool(value) and Path.cwd() / value in named
        return posixpath.join("../..", value) if is_path else value

    if (new := changed(tables)) == tables:
        return study
    return (STUDY_HEADING + tomli_w.dumps(new)).encode()


def flat(tables: Mapping[str, Any], within: Key = ()) -> Keys:
    keys: Keys = {}
    for name, value in tables.items():
        key = (*within, name)
        keys |= flat(value, key) if isinstance(value, Mapping) and value else {key: value}
    return keys


def nested(keys: Keys) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for (*names, last), value in keys.items():
        table = tables
        for name in names:
            table = table.setdefault(name, {})
        table.setdefault(last, {} if value == {} else value)
    return tables


def _is_stated_data(key: Key) -> bool:
    """`unit` is also a coefficient of cost, and `start` a key of crowding."""
    return (
        key[0] in _STATED_DATA or "start" in key[:-1] or (key[0] == "evaluation" and key[-1] in _STATED_DATA)
    )


def stated_data(keys: Keys) -> Keys:
    """The data that stand in the study itself, which the hash of the data does not cover."""
    return {key: value for key, value in keys.items() if _is_stated_data(key)}


def _is_data(key: Key) -> bool:
    return bool(_FILES.intersection(key)) or _is_stated_data(key)


def _own_table(key: Key) -> Key | None:
    """The table of a part, such as `[demand]`, that names this file. Having that part is a setting."""
    return key[:-1] if key[-1] == "file" and not _FILES.intersection(key[:-1]) else None


@dataclass(frozen=True)
class SavedStudy:
    data: Keys
    settings: Mapping[str, Keys]
    """By part. These and the data hold only what the user stated."""
    used: Keys
    """Every key as the run used it, with defaults filled in and files by their names alone."""

    @classmethod
    def read(cls, folder: Path, evaluation: xr.DataTree) -> Self:
        facts = evaluation.attrs
        used, places = flat(tomllib.loads(facts["study"])), Keys()
        with suppress(InputError):  # a study that cannot be loaded cannot be run again either
            places = flat(plain(load_study(folder / "study.toml"), str))
        data, settings = Keys(), {name: Keys() for name in SETTINGS}
        fit, later = settings["fit"], kind_of(facts["model"]).study.later
        for key, value in flat(json.loads(facts["stated"])).items():
            names_files = _FILES.intersection(key) or key == ("scenarios",)
            if key[0] not in _LABELS:
                name = "fit" if key[0] not in later else key[0] if key[0] in SETTINGS else "rule"
                part = data if _is_data(key) else settings[name]
                part[key] = places.get(key, value) if names_files else value
            if table := _own_table(key):
                fit[table] = {}
        fit |= {("model",): facts["model"], ("seed",): int(facts["seed"])}
        return cls(data, settings, used)

    @property
    def stated_data(self) -> Keys:
        return stated_data(self.used)


def joined(parts: Mapping[str, SavedStudy]) -> dict[str, Any]:
    """The tables of a study that takes its "data", and each part of its `SETTINGS`, from these runs."""
    tables = {key[:length] for key in parts["fit"].settings["fit"] for length in range(len(key) + 1)}
    files = {key: value for key, value in parts["data"].data.items() if (_own_table(key) or ()) in tables}
    return nested(files | {key: x for name in SETTINGS for key, x in parts[name].settings[name].items()})


def changed_settings(old: SavedStudy, new: SavedStudy) -> list[tuple[Key, Any, Any]]:
    """Each setting whose value differs, with None where a run lacks it.

    A default is listed too if it is a choice, such as the form of growth. The others are scaled to the data.
    """
    choices = {key: value for key, value in new.used.items() if isinstance(value, str) and key in old.used}
    choices = {key: value for key, value in choices.items() if not (_is_data(key) or key[0] in _LABELS)}
    stated = {
        key: x for one in (old, new) for part in one.settings.values() for key, x in part.items()
    } | choices
    return [
        (key, before, after) for key in stated if (before := _value(old, key)) != (after := _value(new, key))
    ]


def _value(study: SavedStudy, key: Key) -> Any:
    """A table that has keys is given as an empty one, since its keys are listed on their own."""
    return study.used.get(key, {} if any(one[: len(key)] == key for one in study.used) else None)
