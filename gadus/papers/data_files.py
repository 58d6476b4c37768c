"""Whether the folder given as `--data` holds what a part needs. docs/papers.md lists the files."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from gadus.core.errors import InputError


def lowestoft_files(folder: str) -> list[str]:
    return [f"{folder}/{name}.dat" for name in ("cn", "cw", "sw", "mo", "nm", "pf", "pm", "survey")]


def lacking(data: Path | None, files: Iterable[str]) -> str:
    """What the user must do before these files can be read, or nothing."""
    if data is None:
        return "give --data DIR."
    absent = [name for name in files if not (data / name).is_file()]
    more = f", and {len(absent) - 1} more that docs/papers.md lists" if len(absent) > 1 else ""
    return f"{data} lacks {absent[0]}{more}." if absent else ""


def read_columns(path: Path, columns: list[str], separator: str = ",") -> pd.DataFrame:
    """These columns of numbers, from a file that must have them."""
    try:
        table = pd.read_csv(path, sep=separator)
        if absent := [name for name in columns if name not in table]:
            raise ValueError(f"there is no column {absent[0]!r}")
        return table[columns].apply(pd.to_numeric)
    except ValueError as error:
        raise InputError(f"{path}: {error}. docs/papers.md describes the file.") from None
