"""Set gadus up in .venv, if that is still to do, and run it. It needs Python 3.11 or later, and nothing else.

python3 run.py advise northern-cod     any gadus command
python3 run.py test                    the main tests; further arguments go to pytest
python3 run.py test --all              also the tests marked `slow`, as does naming a file of tests
python3 run.py manual                  build the manual into build/manual
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(extras: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed{extras}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing gadus and its libraries in .venv. This takes a few minutes, once.", file=sys.stderr)
    if not any(VENV.glob("installed*")) or not PYTHON.exists():
        venv.create(VENV, with_pip=True, clear=True, symlinks=os.name != "nt")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    if subprocess.run([*install, f".{extras}"], cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        sys.exit("The installation failed: see pip's message above.")
    stamp.write_text(wanted)


def pytest(given: list[str]) -> list[str]:
    whole = "--all" in given or any((ROOT / word.partition("::")[0]).is_file() for word in given)
    selection = [] if whole else ["-m", "not slow"]
    workers = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
    return ["-m", "pytest", *workers, *selection, *(word for word in given if word != "--all")]


def sphinx(given: list[str]) -> list[str]:
    return ["-m", "sphinx", "--fail-on-warning", "--nitpicky", "--fresh-env", *given, "docs", "build/manual"]


TOOLS = {"test": ("[test]", pytest), "manual": ("[docs]", sphinx)}
"""For each command that is not gadus's own, the extra that it needs and Python's arguments."""


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gadus needs Python 3.11 or later.")
    if arguments and arguments[0] in TOOLS:
        extras, tool = TOOLS[arguments[0]]
        os.chdir(ROOT)
        arguments = tool(arguments[1:])
    else:
        extras, arguments = "", ["-m", "gadus", *arguments]
    set_up(extras)
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), *arguments])
    return subprocess.run([PYTHON, *arguments], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
