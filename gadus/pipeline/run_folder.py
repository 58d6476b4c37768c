"""The folder of one run: its stages, which are reused while their inputs stand, and the files beside them."""

import shutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.folders import Folder, Notify
from gadus.pipeline.kind import STAGES, Stage
from gadus.pipeline.manifest import Manifest
from gadus.pipeline.migration import NewerFormat
from gadus.pipeline.saved_study import two_folders_down
from gadus.pipeline.storage import EXPORT, RUN_FILES, read_tree, write_tree
from gadus.terminal import tell

STUDY, ORIGINAL_STUDY = "study.toml", "study.original.toml"


class RunFolder:
    """Write to it only inside `claimed`."""

    def __init__(self, path: Path, notify: Notify = tell) -> None:
        self.path, self._folder = path, Folder(path, notify)
        self._found = [f"{stage}.nc" for stage in STAGES if self._folder.has(f"{stage}.nc")]
        self._reused: set[str] = set()
        self._damaged: set[str] = set()
        self._beside = [one.name for one in path.iterdir() if RUN_FILES.fullmatch(one.name)]

    def saved(self, stage: Stage, key: str) -> xr.DataTree | None:
        """The stage, if one that was made from the same inputs is here."""
        name = f"{stage}.nc"
        for place, taken in ((self.path, self._reused), (self._folder.pending, self._folder.waiting)):
            if not (place / name).is_file():
                continue
            try:
                tree = read_tree(place / name)
            except NewerFormat:
                raise
            except InputError:
                if place == self.path:
                    self._damaged.add(name)
                continue
            if tree.attrs.get("key") == key:
                taken.add(name)
                return tree
            tree.close()
        return None

    def offer(self, path: Path) -> None:
        """Another run's stage, to be used if it was made from the same inputs and none is here."""
        if not self._folder.has(path.name) and not (self._folder.pending / path.name).exists():
            self._folder.pending.mkdir(exist_ok=True)
            shutil.copyfile(path, self._folder.pending / path.name)

    def unfinished(self, key: str) -> Path:
        """Where the stage with this key keeps its finished pieces, until the run is published."""
        return self._folder.pending / key[:16]

    def keep(self, stage: Stage, tree: xr.DataTree) -> None:
        """A stage goes straight into place only if that disturbs no earlier results."""
        wait = bool(self._folder.waiting or self._replaced or self._exports())
        self._folder.keep(f"{stage}.nc", partial(write_tree, tree=tree), wait=wait)

    @property
    def _replaced(self) -> set[str]:
        return set(self._found) - self._reused

    def _exports(self) -> dict[str, str]:
        """The folders of exported figures, with the key of the run that each is of, if it is known."""
        inside = {one.name: Manifest.read(one) for one in self.path.iterdir() if one.is_dir()}
        return {
            name: found.of
            for name, found in inside.items()
            if found.holds == EXPORT or (name == "export" and not found.holds)
        }

    def publish(
        self, texts: Mapping[str, str | bytes], *, of: str, key: str, inputs: Collection[Path]
    ) -> None:
        """Put the run in place. It is `of` these data, and `key` is that of its last stage.

        The earlier run is set aside unless this one only repeats it, in full, with other settings. Files
        that are among the `inputs` are never moved or replaced.
        """
        folder, replaced = self._folder, self._replaced
        needed = {name for name in (*self._beside, STUDY) if (self.path / name).resolve() in inputs}
        folder.add({name: text for name, text in texts.items() if name not in needed})
        stale = [name for name, source in self._exports().items() if source != key]
        whole = (
            (of != folder.manifest.of and (replaced or not self._reused))
            or replaced - folder.waiting
            or not all(map(folder.is_own, replaced - self._damaged))
            or (stale and folder.waiting - set(texts))
        )
        for name in sorted(self._damaged & folder.waiting):
            folder.notify(f"{self.path / name} was damaged, so that stage ran again.")
        earlier = [*self._beside, *stale] if whole and set(self._beside) - needed else []
        self._swap(earlier, needed, of=of, study=str(texts[STUDY]))

    def retire(self) -> None:
        """Set the run aside, with none to take its place."""
        if self._found:
            self._swap([*self._beside, *self._exports()], set(), of="", study="")

    def _swap(self, earlier: list[str], needed: set[str], *, of: str, study: str) -> None:
        folder = self._folder
        rewritten = self._study_for(earlier, in_use=STUDY in needed) if earlier else {}
        was = replace(folder.manifest, study=rewritten.get(STUDY, b"").decode(errors="replace"))
        folder.manifest.of, folder.manifest.study = of, study
        folder.swap(was, earlier, outdated=set(earlier) - self._reused - needed, rewritten=rewritten)
        folder.clear()

    def _study_for(self, earlier: list[str], *, in_use: bool) -> dict[str, bytes]:
        """The earlier run's study with its paths right for its new folder, and any other of that name."""
        path = self.path / STUDY
        found = path.read_bytes() if path.is_file() else b""
        study = self._folder.manifest.study.encode() or found
        files = {STUDY: two_folders_down(study, self.path, earlier)} if study else {}
        if found not in (b"", files.get(STUDY)) and not (in_use or self._folder.is_own(STUDY)):
            files[ORIGINAL_STUDY] = found
        return files
