"""Put results into a folder without losing what is there.

gadus replaces or deletes only a file that it wrote and that is unchanged since. Any other file in the way is
set aside in `earlier/<time>/`. So are, all together, the results of other inputs.

New files that would replace old ones wait in `.pending` until the last is written. An interruption then
leaves the old results unchanged, and the work can resume.
"""

import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from gadus.pipeline.manifest import MANIFEST, Manifest, digest
from gadus.pipeline.storage import EARLIER, write_file
from gadus.terminal import tell

Notify = Callable[[str], None]


class Folder:
    """A folder of results. Write to it only inside `claimed`."""

    def __init__(self, path: Path, notify: Notify = tell) -> None:
        self.path, self.pending, self.notify = path, path / ".pending", notify
        self.manifest = Manifest.read(path)
        self.recorded = list(self.manifest.files)
        """The files that gadus had written here before this run."""
        self.waiting: set[str] = set()
        """The files in `pending` that `publish` puts in place."""

    def has(self, name: str) -> bool:
        return os.path.lexists(self.path / name)

    def is_own(self, name: str) -> bool:
        """Whether gadus wrote this file, and it is unchanged since."""
        known, path = self.manifest.files.get(name), self.path / name
        return bool(known) and path.is_file() and digest(path) == known

    def keep(self, name: str, write: Callable[[Path], None], *, wait: bool = False) -> None:
        """Save a finished file. It waits for `publish` if it is told to, or if its name is taken."""
        wait = wait or self.has(name)
        path = (self.pending if wait else self.path) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
        if wait:
            self.waiting.add(name)
        else:
            self.manifest.files[name] = digest(path)
            write_file(self.path / MANIFEST, self.manifest.text)

    def add(self, files: Mapping[str, str | bytes]) -> None:
        """Have these files wait for `publish`."""
        self.pending.mkdir(exist_ok=True)
        for name, content in files.items():
            write_file(self.pending / name, content)
            self.waiting.add(name)

    def publish(self, of: str, *, outdated: Collection[str] = (), reused: Collection[str] = ()) -> None:
        """Put the waiting files in place as the results `of` these inputs, and remove the `outdated` ones.

        Results of other inputs are set aside. Those of their files that are `reused` also stay.
        """
        was, self.manifest.of = replace(self.manifest), of
        going = {*self.recorded, *self.waiting, *outdated} - {*reused}
        if of != was.of and any(map(self.has, going | self.waiting)):
            self.swap(was, {*self.recorded, *self.waiting, *outdated}, outdated=going)
        else:
            self.swap(was, outdated=outdated)
        self.clear()

    def clear(self) -> None:
        """Drop what interrupted runs have left."""
        shutil.rmtree(self.pending, ignore_errors=True)

    def swap(
        self,
        was: Manifest,
        earlier: Iterable[str] = (),
        *,
        outdated: Iterable[str] = (),
        rewritten: Mapping[str, bytes] = {},
    ) -> None:
        """Put the waiting files in place, and remove the `outdated` ones.

        The `earlier` results are first set aside together, with `was` as their manifest. There, `rewritten`
        files take the place of those of the same names.
        """
        new = {name: digest(self.pending / name) for name in self.waiting}
        leaving = {name for name in (*new, *outdated) if self.has(name)}
        results = set(filter(self.has, earlier))
        foreign = {name for name in leaving - results if not self._can_go(name, new.get(name))}
        kept = {name: known for name, known in self.manifest.files.items() if name not in leaving}
        self.manifest.files = {name: known for name, known in kept.items() if self.has(name)} | new
        self.pending.mkdir(exist_ok=True)
        write_file(self.pending / MANIFEST, self.manifest.text)
        if results:
            place = self._set_aside(results | foreign, leaving, was, rewritten)
            self.notify(f"The earlier results in {self.path} are now in {place}")
        elif foreign:
            place = self._set_aside(foreign, leaving, Manifest(), {})
            for name in sorted(foreign):
                self.notify(f"{self.path / name} may hold changes of yours. It is kept as {place / name}")
        for name in leaving - set(new):
            (self.path / name).unlink(missing_ok=True)
        for name in (*sorted(new), MANIFEST):
            (self.path / name).parent.mkdir(exist_ok=True)
            (self.pending / name).replace(self.path / name)
        self.waiting.clear()
        with suppress(OSError):  # an interrupted run may have stages there
            self.pending.rmdir()

    def _can_go(self, name: str, replacement: str | None) -> bool:
        path = self.path / name
        return path.is_file() and digest(path) in (self.manifest.files.get(name), replacement)

    def _set_aside(
        self, names: set[str], leaving: set[str], was: Manifest, rewritten: Mapping[str, bytes]
    ) -> Path:
        """The files are all in their new folder before any of them leaves the old one."""
        draft = self.pending / EARLIER
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        folders = {name for name in names if (self.path / name).is_dir()}
        for name in names - folders - set(rewritten):
            (draft / name).parent.mkdir(exist_ok=True)
            _duplicate(self.path / name, draft / name, link=name in leaving)
        files = {name: known for name, known in was.files.items() if name in names}
        for name, content in rewritten.items():
            write_file(draft / name, content)
            if name in files:
                files[name] = digest(draft / name)
        if was.holds:
            write_file(draft / MANIFEST, replace(was, files=files).text)
        (self.path / EARLIER).mkdir(exist_ok=True)
        place = draft.rename(_new_place(self.path / EARLIER))
        for name in folders:
            (place / name).parent.mkdir(exist_ok=True)
            (self.path / name).rename(place / name)
        return place


def _duplicate(path: Path, copy: Path, *, link: bool) -> None:
    """A link takes no room or time. It suits only a file whose first name is about to go."""
    if link and not path.is_symlink():
        with suppress(OSError):  # not every file system has links
            return os.link(path, copy)
    shutil.copy2(path, copy, follow_symlinks=path.exists())
    return None


def _new_place(parent: Path) -> Path:
    stamp = datetime.now().strftime("%Y-%m-%d-%H%M%S")
    places = (parent / (stamp if number == 1 else f"{stamp}-{number}") for number in count(1))
    return next(place for place in places if not os.path.lexists(place))
