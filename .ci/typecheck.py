"""Run mypy on the source as it is installed.

In the checkout, `mypy -p gadus` sees only `gadus/` and passes whatever the other folders hold. So the
folders are copied to where the wheel puts them. With --prove, mypy must also find an error planted in each.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def mypy(tree: Path) -> subprocess.CompletedProcess[str]:
    settings = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
    command = [sys.executable, "-m", "mypy", *settings, "-p", "gadus"]
    return subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False)


def main() -> int:
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    places = [package.replace(".", "/") for package in folders]
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch)
        for place, folder in zip(places, folders.values(), strict=True):
            shutil.copytree(ROOT / folder, tree / place, ignore=shutil.ignore_patterns("__pycache__"))
        result = mypy(tree)
        print(result.stdout + result.stderr, end="")
        if result.returncode or "--prove" not in sys.argv:
            return result.returncode
        for place in places:
            (tree / place / "planted.py").write_text('number: int = "text"\n')
        found = mypy(tree).stdout
        missed = [place for place in places if f"{place}/planted.py" not in found]
        print(f"mypy missed an error planted in {missed}" if missed else "mypy found every planted error")
        return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
