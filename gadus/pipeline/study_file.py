"""Turn what the user hands over into a checked study, and a study back into plain tables."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from gadus.core.errors import InputError, unknown
from gadus.data import bundled
from gadus.data.ages.folder import holds_assessment
from gadus.data.formats.text import decode
from gadus.pipeline.kind import Study, kind_of
from gadus.pipeline.migration import FORMAT, STUDY_HEADING, migrate_study, move_to_new_tables
from gadus.pipeline.supplied import hand_out_draws
from gadus.policy.mse.settings import Scenario

MAX_BYTES = 5_000_000


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that INPUT stands for: itself, a folder's `study.toml`, or an example's.

    A folder of tables at age that has no study file stands for itself.
    """
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if (path / "study.toml").is_file():
        return path / "study.toml"
    examples = bundled.studies()
    if str(source) in examples and not holds_assessment(path):
        return examples[str(source)]
    if path.is_dir() and not holds_assessment(path):
        raise InputError(
            f"{source}: is a folder with no study.toml, and no Lowestoft files by their usual names, such as "
            "cn.dat, cw.dat and survey.dat. Give a study file or a data file."
        )
    if path.is_dir():
        return path
    if path.suffix or path.name != str(source):
        raise InputError(f"{source}: no such file.")
    raise InputError(f"{source}: no such file, and {unknown('example', str(source), examples)}")


def default_name(source: Any) -> str:
    """What to call a run, and its folder, after its input."""
    if not isinstance(source, str | os.PathLike):
        return "stock"
    path = locate(source)
    if path.is_dir():
        return path.resolve().name
    return path.resolve().parent.name if path.name == "study.toml" else path.stem


def _read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The tables in today's format, and remarks on what that changed."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 10**6} MB for a study file.")
    text = decode(path.read_bytes())
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hints = {
            r"\\": "Write a path with / or in 'single quotes'.",
            "[“”‘’]": 'Use straight quotes (").',
            "\xa0": "Replace its no-break space with a plain one.",
            "^```": "Remove that line.",
            r"=\s*\d+,\d": "Write decimals with a point.",
        }
        hint = next((f" {hint}" for sign, hint in hints.items() if re.search(sign, line)), "")
        shown = f": {line[:100]}" if line else ""
        raise InputError(f"{path}: is not valid TOML. {error}{shown}.{hint}") from None
    return migrate_study(tables, str(path), of_a_run=text.startswith(STUDY_HEADING.strip()))


def is_draws(value: Any) -> bool:
    """Whether it is a Dataset, a DataTree or an InferenceData. These are mappings, but not tables of keys."""
    return isinstance(value, Mapping) and type(value).__module__.startswith(("xarray", "arviz"))


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_draws(value)


def _has_draws_by_age(given: Mapping[str, Any], folder: Path) -> bool:
    """Draws beside a yearly table are those of its growth model, whatever dimensions they have."""
    draws, data = given.get("posterior"), given.get("data")
    if "model" in given or (isinstance(data, Mapping) and {"file", "catch"} & set(data)):
        return False
    if isinstance(draws, str | os.PathLike) and Path(draws).suffix.lower() == ".nc":
        draws = folder / Path(draws).expanduser()
    elif not is_draws(draws):
        return False
    from gadus.data.ages.draws import as_dataset

    found = as_dataset(draws)
    return "age" in found.dims or "numbers" in found


def load_study(source: Any, changes: Mapping[str, Any] | None = None) -> Study:
    """The study for a study file, a data file, an example's name, a DataFrame, draws or a mapping of tables.

    `changes` holds further keys and tables. A table is merged key by key with the study's own.
    """
    place, folder, remarks = "the study", Path.cwd(), list[str]()
    if is_draws(source):
        given = {"posterior": source}
    elif isinstance(source, Mapping):
        given, remarks = migrate_study({"format": FORMAT, **source}, place)
    elif not isinstance(source, str | os.PathLike):
        given = {"data": {"file": source}}
    elif (path := locate(source)).suffix.lower() == ".toml" and path.is_file():
        place, folder, (given, remarks) = str(source), path.resolve().parent, _read_toml(path)
    elif path.suffix.lower() == ".nc":
        given = {"posterior": path}
    else:
        given = {"data": {"folder" if holds_assessment(path) else "file": path}}
    for key, value in (changes or {}).items():
        own: Any = given.get(key)
        given[key] = {**own, **value} if _is_table(own) and _is_table(value) else value
    remarks += hand_out_draws(given, folder)
    at_age = isinstance(given.get("data"), Mapping) and {"folder", "surveys"} & set(given["data"])
    at_age = at_age or {"stock", "life_history"} & set(given)
    try:
        usual = "age-structured" if at_age or _has_draws_by_age(given, folder) else "biomass"
        study = kind_of(str(given.get("model", usual))).study.model_validate(given)
    except ValidationError as error:
        faults = [*_faults(error), *_moved_keys(given)]
        raise InputError("\n".join(f"{place}: {fault}" for fault in faults)) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    study._remarks = tuple(remarks)
    return _with_paths(study, lambda path: folder / path.expanduser())


def _moved_keys(given: Mapping[str, Any]) -> list[str]:
    """What to write in place of keys that earlier releases had."""
    return move_to_new_tables({key: dict(one) for key, one in given.items() if _is_table(one)})


def _faults(error: ValidationError) -> list[str]:
    """One line for each key at fault."""
    faults: dict[str, str] = {}
    for fault in error.errors():
        # Pydantic also names the member of a union that it tried, which means nothing to a user.
        keys = [k for k in fault["loc"] if not re.fullmatch(r".*[\[(].*|int|str|float|bool|Prior", str(k))]
        where = [str(key) if isinstance(key, str) else f"number {key + 1}" for key in keys]
        if len(keys) > 1 or (keys and isinstance(fault["input"], Mapping)):
            where[0] = f"[[{keys[0]}]]" if len(keys) > 1 and isinstance(keys[1], int) else f"[{keys[0]}]"
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "is needed."
        elif fault["type"] in ("model_type", "dict_type"):
            message = f"should be a table of keys; got {fault['input']!r:.60}."
        elif fault["type"] == "list_type" and isinstance(fault["input"], Mapping):
            message = f"should be a list of tables: write [[{keys[-1]}]]."
        elif fault["type"] != "value_error":
            message = f"{message.removeprefix('Input ')}; got {fault['input']!r:.60}."
        faults.setdefault(" ".join(where), message)
    return [f"{where}: {message}" if where else message for where, message in faults.items()]


def _with_paths(value: Any, change: Callable[[Path], Path]) -> Any:
    if isinstance(value, Path):
        return change(value)
    if isinstance(value, BaseModel):
        # Not getattr: a user's parameter may have the name of one of the class's own attributes.
        fields = {name: _with_paths(item, change) for name, item in value if name in value.model_fields_set}
        return value.model_copy(update=fields)
    if isinstance(value, dict):
        return {key: _with_paths(item, change) for key, item in value.items()}
    return type(value)(_with_paths(item, change) for item in value) if type(value) in (list, tuple) else value


def plain(value: Any, other: Callable[[Any], Any], *, defaults: bool = True) -> Any:
    """A study as TOML can hold it. `other` is given each file, DataFrame, Dataset and function."""
    inner = partial(plain, other=other, defaults=defaults)
    if isinstance(value, BaseModel):
        aliases = {name: field.alias or name for name, field in type(value).model_fields.items()}
        # A scenario changes only the keys that it names, so its defaults must not be written out.
        keys = value.model_fields_set if isinstance(value, Scenario) or not defaults else dict(value)
        return inner({aliases.get(name, name): item for name, item in value if name in keys})
    if _is_table(value):
        return {str(key): inner(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    return value if isinstance(value, bool | int | float | str) else other(value)
