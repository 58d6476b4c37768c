"""What to call several runs or stocks in pages that are passed on, which hold none of the user's paths."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from gadus.terminal import tell


def labels(paths: Sequence[Path]) -> list[str]:
    """Each one's own name. Those that share a name are told apart, and the terminal says which is which."""
    names = [path.resolve().name if path.is_dir() else path.stem for path in paths]
    found = list(names)
    for name in dict.fromkeys(names):
        places = [i for i, other in enumerate(names) if other == name]
        if len(places) > 1:
            for i, mark in zip(places, _marks([paths[i] for i in places]), strict=True):
                found[i] = f"{name} ({mark})"
                tell(f"{paths[i]} is called '{found[i]}'.")
    return unique(found)


def unique(names: Sequence[str]) -> list[str]:
    """The names, with a number after each that has come before."""
    found: dict[str, None] = {}
    for name in names:
        numbered = (name if number == 1 else f"{name} ({number})" for number in count(1))
        found[next(one for one in numbered if one not in found)] = None
    return list(found)


def _marks(paths: Sequence[Path]) -> list[str]:
    """The nearest folders that differ, if they were given from the working folder down; or else numbers."""
    if not any(path.anchor or ".." in path.parts for path in paths):
        for parts in zip(*(reversed(path.parts) for path in paths), strict=False):
            if len(set(parts)) == len(paths):
                return list(parts)
    return [str(number) for number in range(1, len(paths) + 1)]
