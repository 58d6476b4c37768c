"""What the files of an assessment state beside their numbers: the ages of mean F, and the unit."""

import re
from pathlib import Path
from typing import Any

from gadus.data.formats.text import decode

CONFIGURATION = "model.cfg"
"""SAM's file of settings."""
_LOWESTOFT = (".dat", ".txt")


def f_ages_in(folder: Path) -> tuple[int, int] | None:
    """The `fbarRange` of the folder's configuration."""
    if not (path := folder / CONFIGURATION).is_file():
        return None
    found = re.search(r"^\$fbarRange\s+(\d+)\s+(\d+)", re.sub("#.*", "", decode(path.read_bytes())), re.M)
    return (int(found[1]), int(found[2])) if found else None


def unit_of(catch: Any, weight: Any) -> str:
    """Tonnes, if the titles of these two Lowestoft files say thousands of fish and kilograms."""
    files = [path for path in (catch, weight) if isinstance(path, Path) and path.suffix.lower() in _LOWESTOFT]
    titles = [decode(path.read_bytes()).lower().partition("\n")[0] for path in files]
    known = len(titles) == 2 and "thousand" in titles[0] and re.search(r"\b(kg|kilograms?)\b", titles[1])
    return "t" if known else ""
