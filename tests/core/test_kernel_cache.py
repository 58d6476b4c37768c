"""Compiled code is cached on disk, and a cache that is damaged or read-only only costs a compilation."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from gadus.core import kernel_cache

ROOT = Path(__file__).parents[2]
KERNEL = """
from gadus.policy.compute.compiled import kernel

@kernel
def square(x):
    return x * x

print(square(3.0), "loaded" if square.stats.cache_hits else "compiled")
"""
PYTENSOR = """
import pytensor.tensor as pt
from gadus.estimation.sampling.graph import compiler_settings, numba_function

x = pt.dscalar()
with compiler_settings():
    print(numba_function([x], [x * x])(3.0)[0])
"""


def change_the_code(content):
    """One changed bit in the middle, which leaves the pickle valid."""
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def run(script, folder, **variables):
    if not (path := folder / "script.py").exists():
        path.write_text(script)
    done = subprocess.run(
        [sys.executable, path], env=os.environ | variables, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_damaged_kernel_is_compiled_and_cached_again(tmp_path):
    def square():
        return run(KERNEL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert square() == "9.0 compiled"
    for suffix, damage in (("nbc", change_the_code), ("nbc", lambda x: x[:200]), ("nbi", lambda x: b"")):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert square() == "9.0 compiled"
    assert square() == "9.0 loaded"


def test_a_damaged_file_of_pytensor_is_compiled_again(tmp_path):
    flags = f"base_compiledir={tmp_path / 'cache'}"
    assert run(PYTENSOR, tmp_path, PYTENSOR_FLAGS=flags) == "9.0"
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:200])
    assert run(PYTENSOR, tmp_path, PYTENSOR_FLAGS=flags) == "9.0"


def test_every_truncation_and_changed_byte_is_found(tmp_path):
    path, new = tmp_path / "f.nbi", b"\x80\x04K\x01." + b"\x80\x04C\x04code."
    path.write_bytes(new)
    assert kernel_cache.remove_damaged(tmp_path)
    checked = path.read_bytes()
    assert checked.startswith(new) and checked != new
    cut = [checked[:n] for n in range(len(checked)) if n != len(new)]
    changed = [checked[:n] + bytes([checked[n] ^ 1]) + checked[n + 1 :] for n in range(len(checked))]
    for damaged in cut + changed:
        path.write_bytes(damaged)
        assert kernel_cache.remove_damaged(tmp_path)
        assert not path.exists()


def test_each_version_of_the_source_has_a_folder_and_old_ones_go(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cache" / "another-program").mkdir(parents=True)
    (tmp_path / "formulas").mkdir()
    folders = []
    for version in range(kernel_cache.VERSIONS_KEPT + 2):
        (tmp_path / "formulas" / "__init__.py").write_text(f"version = {version}")
        folders.append(kernel_cache.kernel_folder.__wrapped__("formulas"))
        os.utime(folders[-1], (version, version))
    assert set((tmp_path / "cache").iterdir()) == {*folders[2:], tmp_path / "cache" / "another-program"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's permissions")
def test_the_main_job_runs_with_a_read_only_install_and_home(cod_study, tmp_path):
    # Root can write anywhere, unless it gives up that capability.
    limited = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * (os.geteuid() == 0)
    if limited and not (shutil.which("setpriv") and subprocess.call([*limited, "true"]) == 0):
        pytest.skip("root cannot give up its right to write")
    locked, scratch = tmp_path / "locked", tmp_path / "scratch"
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    for package, folder in folders.items():
        target = locked / "install" / package.replace(".", "/")
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    (locked / "home").mkdir()
    scratch.mkdir()
    variables = {"HOME": locked / "home", "PYTHONPATH": locked / "install", "TMPDIR": scratch}
    variables |= {"PATH": os.environ["PATH"]}
    before = set(locked.rglob("*"))
    script = "import gadus.cli; print(gadus.cli.__file__); gadus.cli.main()"
    call = [*limited, sys.executable, "-c", script, "advise", cod_study(), "--out", "out"]
    subprocess.run(["chmod", "-R", "a-w", locked], check=True)
    try:
        done = subprocess.run(call, env=variables, cwd=tmp_path, capture_output=True, text=True, check=False)
    finally:
        subprocess.run(["chmod", "-R", "u+w", locked], check=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(locked))
    assert (tmp_path / "out" / "report.html").exists()
    assert set(locked.rglob("*")) == before
    assert list(scratch.glob("gadus-*")) == []
