import ast
import graphlib
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import gadus
from gadus.data import bundled
from gadus.pipeline.stages import prepare

ROOT = Path(__file__).parents[1]
FOLDERS = ("core", "models", "data", "estimation", "policy", "reports", "gadus")
MAY_IMPORT = {
    "core": set(),
    "models": {"core"},
    "data": {"core"},
    "estimation": {"core", "models", "data"},
    "policy": {"core", "models"},
    "reports": {"core", "models"},
}
KINDS = ("biomass", "age_structured", "two_stock")


def _statements(node):
    """Imports that can run, in functions too."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from _statements(child)


@pytest.fixture(scope="module")
def imports():
    """For each module of gadus, the modules that it imports. Ours are named without `gadus.`."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("gadus."): path
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in _statements(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name.removeprefix("gadus.") for alias in node.names}
                continue
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}".removeprefix("gadus.")
                found[name].add(inner if inner in paths else node.module.removeprefix("gadus."))
    return found


def pairs(imports, *, ours=True):
    return [(user, used) for user, names in imports.items() for used in names if (used in imports) == ours]


def within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_folder_imports_only_what_it_may(imports, folder):
    found = [pair for pair in pairs(imports) if within(pair[0], folder)]
    assert found
    assert [pair for pair in found if not within(pair[1], folder, *MAY_IMPORT[folder])] == []


def test_there_is_no_import_cycle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_kind_itself_imports_its_packages(imports, kind):
    """The papers use every kind, batches and starters know their inputs, and a predator has ages."""
    own = [f"{folder}.{kind}" for folder in ("estimation", "policy", "reports", "studies")]
    others = ["policy.two_stock.testbed", "starters"] if kind == "age_structured" else ["batch_jobs"]
    found = [pair for pair in pairs(imports) if within(pair[1], *own)]
    assert found
    assert [pair for pair in found if not within(pair[0], *own, "papers", *others)] == []


def test_shared_estimation_knows_no_fitted_part(imports):
    shared = "estimation.common", "estimation.sampling"
    found = [pair for pair in pairs(imports) if within(pair[0], *shared) and within(pair[1], "estimation")]
    assert found
    assert [pair for pair in found if not within(pair[1], *shared)] == []


def test_only_the_command_line_imports_the_papers(imports):
    users = {user for user, used in pairs(imports) if within(used, "papers") and not within(user, "papers")}
    assert users == {"cli"}


def test_only_estimation_imports_pymc(imports):
    users = {user for user, used in pairs(imports, ours=False) if within(used, "pymc", "pytensor", "nutpie")}
    assert {user.partition(".")[0] for user in users} == {"estimation"}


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
    "export": ["folder", "out", "format"],
    "check": ["source", "options"],
    "init": ["files", "out"],
    "examples": ["name", "out"],
    "reproduce": ["name", "out", "seed", "data_folder", "progress"],
    "batch": ["source", "out", "workers", "scheduler", "full", "progress", "study"],
    "compare": ["folders", "out", "explain", "progress"],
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
        "reference",
        "policy",
        "evaluation",
        "draws",
        "group",
        "inference",
        "leave_future_out",
        "summary",
        "converged",
        "figures",
        "tables",
        "plot",
        "table",
        "html",
    }
    assert issubclass(gadus.InputError, ValueError)
