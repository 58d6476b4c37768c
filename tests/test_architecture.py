import ast
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import gadus
from gadus.data import bundled
from gadus.pipeline import prepare

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "models": set(),
    "data": set(),
    "estimation": {"models", "data"},
    "policy": {"models"},
    "reports": {"models"},
}


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_folder_imports_only_what_it_may(folder):
    ours = [(path, name) for path, name in imported(folder) if name.split(".")[0] == "gadus"]
    assert ours
    assert [(p.name, n) for p, n in ours if [*n.split("."), ""][1] not in {folder, *MAY_IMPORT[folder]}] == []


def test_only_estimation_imports_pymc():
    users = {
        folder
        for folder in (*MAY_IMPORT, "gadus")
        for _, name in imported(folder)
        if name.split(".")[0] in ("pymc", "pytensor")
    }
    assert users == {"estimation"}


def test_every_package_is_in_the_wheel():
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in setuptools["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setuptools["packages"])


def test_the_light_commands_import_nothing_heavy():
    script = (
        "import sys\nfrom gadus.cli import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    for arguments in (["--help"], ["check", bundled.FOLDER / "northern-cod" / "northern-cod.csv"]):
        done = subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
        )
        assert not {"numpy", "pandas", "xarray", "numba", "pymc", "matplotlib"} & set(done.stderr.split())


@pytest.mark.parametrize("example", bundled.studies())
def test_every_example_is_in_order(example):
    assert prepare(example, {}, until="evaluation").study.name
    assert len(gadus.examples()[example]) > 20


RUN = ["source", "out", "data_folder", "progress", "study"]
PUBLIC = {
    "advise": RUN,
    "fit": RUN,
    "solve": RUN,
    "evaluate": RUN,
    "load": ["folder"],
    "report": ["folder"],
    "check": ["source", "options"],
    "init": ["files", "out"],
    "examples": ["name", "out"],
    "reproduce": ["name", "out", "seed", "data_folder", "progress"],
    "batch": ["source", "out", "workers", "scheduler", "full", "progress", "study"],
    "compare": ["folders", "out"],
    "pymc_model": ["source", "part", "data_folder", "study"],
    "using": ["workers", "scheduler"],
}


def test_the_public_surface():
    """Every name here is a promise to users. Add to the list with care, and take nothing off it."""
    assert sorted(gadus.__all__) == sorted([*PUBLIC, "InputError", "Result"])
    assert {name: list(inspect.signature(getattr(gadus, name)).parameters) for name in PUBLIC} == PUBLIC
    members = {name for name in vars(gadus.Result) if not name.startswith("_")}
    assert members == {
        "fit",
        "policy",
        "evaluation",
        "summary",
        "converged",
        "figures",
        "tables",
        "plot",
        "table",
        "html",
    }
    assert issubclass(gadus.InputError, ValueError)
