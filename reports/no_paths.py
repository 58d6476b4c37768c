"""Keep the folders of the user's machine out of what is passed on. A file is known by its name alone."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import pandas as pd

Value = TypeVar("Value")

_START = re.compile(
    r"(?<![\w./\\%~)\]<])(?:(?<!:)|(?=/[^/]))"  # not inside a word, a ratio, a relative path or a web address
    r"(?:file://)?(?P<root>~[\w.-]*/|[A-Za-z]:[\\/]+|\\\\+(?=\w)|/(?P<top>[^\s/]+)/)"
)
_FOLDER = re.compile(r"(?!\s)(?:(?![:;,.]\s|['\"]\W|\.\w+\s|\s[(\[]?[/\\])[^/\\\n])*[/\\]+")
"""A folder's name may have spaces. It does not run past the end of a clause, a quotation or a file's name."""
_USUAL_TOPS = {"home", "Users", "Volumes", "mnt", "media", "tmp"}
"""Results may have been made on another machine."""


def _end_of_folders(text: str, start: int, at: int) -> int:
    """Folders that exist are passed first, since their names can hold any character."""
    while (slash := text.find("/", at)) >= 0 and os.path.isdir(os.path.expanduser(text[start:slash])):
        at = slash + 1
    while folder := _FOLDER.match(text, at):
        at = folder.end()
    return at


def _text(text: str) -> str:
    if "/" not in text and "\\" not in text:
        return text
    home = os.path.expanduser("~")
    if len(home) > 1:  # its name is the user's
        text = re.sub(rf"(?<![\w/]){re.escape(home)}(?![\w-]|\.\w)", "~", text)
    kept, at = "", 0
    while found := _START.search(text, at):
        top = found["top"]
        is_path = top is None or top in _USUAL_TOPS or os.path.isdir(f"/{top}")
        kept += text[at : found.start() if is_path else found.end()]
        at = _end_of_folders(text, found.start("root"), found.end()) if is_path else found.end()
    return kept + text[at:]


def without_paths(value: Value) -> Value:
    """Text with each absolute path cut to its last name, or anything that holds text with all of it so."""
    return _cut(value)


def _cut(value: Any) -> Any:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, pd.DataFrame):
        value = value.copy()
        for j, (_, column) in enumerate(value.items()):
            if column.dtype.kind == "O" and any(_text(cell) != cell for cell in column if type(cell) is str):
                value.isetitem(j, column.map(_cut).to_numpy())
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{one.name: _cut(getattr(value, one.name)) for one in fields(value)})
    if isinstance(value, Mapping):
        return {_cut(key): _cut(item) for key, item in value.items()}
    return type(value)(map(_cut, value)) if type(value) in (list, tuple) else value
