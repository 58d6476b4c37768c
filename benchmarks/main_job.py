"""The CPU time and disk of `gadus advise`, against an earlier commit in the same run. Linux only.

    python benchmarks/main_job.py [--against COMMIT] [--repeats N] [--northern-cod]

Each version is laid out as its wheel is, in a temporary folder, and has its own empty caches. Its first run
therefore compiles, and its later runs do not. The versions take turns, and use the same libraries.
"""

import argparse
import compileall
import io
import json
import os
import shutil
import statistics
import subprocess
import tarfile
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import xarray as xr
from timing import SHARED, process

ROOT = Path(__file__).resolve().parents[1]
ALBACORE = SHARED / "production" / "polacheck_albacore.csv"


@dataclass(frozen=True)
class Version:
    home: Path

    @classmethod
    def installed(cls, source: Path, home: Path) -> "Version":
        folders = tomllib.loads((source / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
        for package, folder in folders.items():
            place = home / "packages" / package.replace(".", "/")
            shutil.copytree(source / folder, place, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(home / "packages", quiet=1)  # as pip does
        return cls(home)

    @property
    def results(self) -> Path:
        return self.home / "results"

    def advise(self, study: str | Path) -> float:
        """User and system seconds of a run into an empty folder, with those of its threads and children."""
        shutil.rmtree(self.results, ignore_errors=True)
        places = {
            "PYTHONPATH": str(self.home / "packages"),
            "GADUS_CACHE": str(self.home / "cache"),
            "NUMBA_CACHE_DIR": str(self.home / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.home / 'pytensor'}",
        }
        with mock.patch.dict(os.environ, places):
            return process("-m", "gadus", "advise", study, "--out", self.results, cwd=self.home)[1]

    def megabytes(self) -> float:
        return sum(path.stat().st_size for path in self.results.rglob("*") if path.is_file()) / 1e6

    def variables(self) -> dict[str, dict[str, int]]:
        """The sizes of every stored variable and coordinate, by its file, group and name."""
        found = {}
        for path in self.results.glob("*.nc"):
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                for node in tree.subtree:
                    for name, variable in node.to_dataset(inherit=False).variables.items():
                        found[f"{path.name}{node.path.rstrip('/')}/{name}"] = dict(variable.sizes)
        return found

    def figures(self) -> dict[str, float]:
        with xr.open_dataset(self.results / "fit.nc", group="sample_stats", engine="h5netcdf") as sampler:
            about = sampler.attrs
        return {
            "Disk, MB": self.megabytes(),
            "Largest R-hat": about["rhat"],
            "Smallest effective sample": about["ess"],
            "Divergences": about["divergences"],
            "Variables": len(self.variables()),
            "Pictures in the report": (self.results / "report.html").read_text().count("<img "),
            "TAC": json.loads((self.results / "summary.json").read_bytes())["advice"]["tac"],
        }


def extracted(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def show_variables(old: Version, new: Version) -> None:
    before, now = old.variables(), new.variables()
    missing = sorted(before.keys() - now.keys())
    print(f"\n{len(before) - len(missing)} of the {len(before)} earlier variables are present.")
    for name in missing:
        print(f"Missing: {name}")
    for name in sorted(before.keys() & now.keys()):
        if any(now[name].get(dim, 0) < size for dim, size in before[name].items()):
            print(f"Smaller, or over other dimensions: {name} was {before[name]}, and is {now[name]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="0ae49a6", metavar="COMMIT")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each version with warm caches")
    parser.add_argument("--northern-cod", action="store_true", help="also measure that example's disk")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        old = Version.installed(extracted(options.against, scratch / "source"), scratch / "old")
        new = Version.installed(ROOT, scratch / "new")

        def row(measure: str, before: float, now: float) -> None:
            ratio = f"{now / before:.3f}" if before else ""
            print(f"| {measure} | {before:.5g} | {now:.5g} | {ratio} |", flush=True)

        print(f"| Albacore | {options.against} | Now | Ratio |\n|---|---|---|---|")
        row("CPU seconds, cold caches", old.advise(ALBACORE), new.advise(ALBACORE))
        turns = [(old.advise(ALBACORE), new.advise(ALBACORE)) for _ in range(options.repeats)]
        row("CPU seconds, warm caches", *map(statistics.median, zip(*turns, strict=True)))
        before, now = old.figures(), new.figures()
        for measure in before:
            row(measure, before[measure], now[measure])
        print("\nWarm ratios, turn by turn:", ", ".join(f"{now / before:.3f}" for before, now in turns))
        show_variables(old, new)
        if options.northern_cod:
            for version in (old, new):
                version.advise("northern-cod")
            row("Northern cod's disk, MB", old.megabytes(), new.megabytes())


if __name__ == "__main__":
    main()
