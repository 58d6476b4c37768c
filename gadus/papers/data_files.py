"""Whether the folder given as `--data` holds what a part needs. docs/papers.md lists the files."""

from collections.abc import Iterable
from pathlib import Path


def lacking(data: Path | None, files: Iterable[str]) -> str:
    """What the user must do before these files can be read, or nothing."""
    if data is None:
        return "give --data DIR."
    absent = [name for name in files if not (data / name).is_file()]
    more = f", and {len(absent) - 1} more that docs/papers.md lists" if len(absent) > 1 else ""
    return f"{data} lacks {absent[0]}{more}." if absent else ""
