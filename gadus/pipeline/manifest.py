"""The hidden file in a folder of results that says which files gadus wrote there, and from what."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePath
from typing import Self

from gadus.pipeline.migration import migrate_manifest

MANIFEST = ".gadus"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stays_inside(name: str) -> bool:
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass
class Manifest:
    holds: str = ""
    """The kind of results, such as "study" or "batch"."""
    of: str = ""
    """A fingerprint of what they are the results of."""
    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file as it was written, by its path in the folder."""
    study: str = ""
    """A run's study.toml as gadus made it, since the user may edit that file."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        """One that is absent or damaged vouches for no file."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            found = migrate_manifest((folder / MANIFEST).read_text(encoding="utf-8"), folder)
            files = {name: known for name, known in found["files"].items() if _stays_inside(name)}
            return cls(str(found["holds"]), str(found["of"]), files, str(found["study"]))
        return cls()

    @property
    def text(self) -> str:
        return json.dumps(asdict(self), indent=1) + "\n"
