import shutil
import signal
import subprocess
import sys

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import gadus
from gadus.pipeline.migration import FORMAT
from gadus.pipeline.precision import rounded
from gadus.pipeline.stages import prepare, run
from gadus.pipeline.storage import claimed

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def contents(folder):
    return {path.name: path.is_dir() or path.read_bytes() for path in folder.glob("[!.]*")}


def reused(study, out, until="evaluation", **changes):
    told = []
    run(prepare(study, changes, until=until), until=until, out=out, source=study, tell=told.append)
    return [remark.split()[1].removesuffix(".nc,") for remark in told if remark.startswith("Reusing")]


@pytest.mark.slow
def test_a_stage_is_reused_only_while_its_inputs_stand(cod_study, tmp_path):
    out = tmp_path / "out"
    assert reused(cod_study(), out, "fit") == []
    assert reused(cod_study(), out) == ["fit", "reference"]
    assert reused(cod_study(), out) == ["fit", "reference", "policy", "evaluation"]
    assert reused(cod_study(evaluation={"years": 6}), out) == ["fit", "reference", "policy"]
    assert reused(cod_study(policy={"discount": 0.1}), out, "policy") == ["fit", "reference"]
    assert [path.parts[-3] for path in out.rglob("evaluation.nc")] == ["earlier"]
    assert "advice" not in gadus.load(out).summary
    assert reused(cod_study(), out, "fit", seed=1) == []
    table = tmp_path / "cod.csv"
    table.write_text(table.read_text().replace("1991,242,171", "1991,242,172"))
    assert reused(cod_study(), out, "fit", seed=1) == []


def test_a_users_function_is_never_taken_as_unchanged(tmp_path):
    study = {"growth": {"form": lambda x, r, K: r * x * (1 - x / K), "r": 0.3, "K": 100}}
    assert reused(study, tmp_path, "fit") == reused(study, tmp_path, "fit") == []


def test_other_files_are_never_overwritten(cod_study, tmp_path):
    study = cod_study()
    before = contents(tmp_path)
    for out, message in ((tmp_path, "did not write"), (study, "is a file")):
        with pytest.raises(gadus.InputError, match=message):
            gadus.fit(study, out=out)
    assert contents(tmp_path) == before


def test_a_study_run_in_its_own_folder_keeps_its_comments(tmp_path):
    gadus.fit("iceland-cod", out=tmp_path)
    text = (tmp_path / "study.toml").read_text(encoding="utf-8") + "\n# my remark\n"
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    gadus.fit(tmp_path / "study.toml", out=tmp_path)
    assert (tmp_path / "study.toml").read_text(encoding="utf-8") == text


def test_two_runs_do_not_share_a_folder(command, tmp_path):
    with claimed(tmp_path):
        done = command("fit", "iceland-cod", "--out", tmp_path)
    assert (done.returncode, contents(tmp_path)) == (2, {})
    assert "another run" in done.stderr


STOPPED = """
import os, sys
from gadus import cli, terminal
moment, sign = sys.argv.pop(1), int(sys.argv.pop(1))
def stop_at(log, task, done):
    if task.startswith(moment):
        os.kill(os.getpid(), sign)
terminal._Log.__call__ = stop_at
if moment.endswith(".nc"):
    sync = os.fsync
    name = lambda fd: os.readlink(f"/proc/self/fd/{fd}")
    os.fsync = lambda fd: os.kill(os.getpid(), sign) if moment in name(fd) else sync(fd)
cli.main()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and /proc")
def test_a_stop_at_each_stage_loses_nothing_and_resumes(cod_study, command, tmp_path):
    out = tmp_path / "out"
    gadus.evaluate(cod_study(), out=out, progress=False)
    earlier, study = contents(out), cod_study(seed=5)
    stops = [
        ("Fitting growth", signal.SIGINT, []),
        ("Fitting growth", signal.SIGKILL, []),
        ("Solving", signal.SIGKILL, []),
        ("policy.nc", signal.SIGKILL, ["fit"]),
        ("Simulating", signal.SIGKILL, ["fit"]),
        ("Writing the report", signal.SIGKILL, ["fit", "policy"]),
    ]
    for moment, sign, finished in stops:
        call = [sys.executable, "-c", STOPPED, moment, str(int(sign)), "advise", study, "--out", out]
        done = subprocess.run(call, capture_output=True, text=True, check=False)
        assert done.returncode == (130 if sign == signal.SIGINT else -sign), done.stderr
        assert "Traceback" not in done.stderr
        assert [
            stage for stage in ("fit", "policy", "evaluation") if f"Reusing {stage}" in done.stderr
        ] == finished
        assert contents(out) == earlier
    assert reused(study, out) == ["fit", "reference", "policy", "evaluation"]
    assert gadus.load(out).summary == gadus.evaluate(study, progress=False).summary


@pytest.mark.slow
@posix
def test_a_full_disk_leaves_earlier_results_whole(cod_study, command, tmp_path):
    import resource

    out = tmp_path / "out"
    gadus.fit(cod_study(), out=out, progress=False)
    earlier = contents(out)
    done = command(
        "fit",
        cod_study(seed=5),
        "--out",
        out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)),
    )
    assert done.returncode == 1
    assert "fit.nc" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert contents(out) == earlier
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize("damage", ["cut short", "one byte", "text"])
def test_a_damaged_result_is_named_and_made_again(tmp_path, damage):
    harvest = gadus.solve("iceland-cod", out=tmp_path, progress=False).policy["harvest"].values
    whole = (tmp_path / "policy.nc").read_bytes()
    with h5py.File(tmp_path / "policy.nc") as file:
        chunk = file["harvest"].id.get_chunk_info(0)
    at = chunk.byte_offset + chunk.size // 2
    damaged = {
        "cut short": whole[:-5000],
        "one byte": whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :],
        "text": b"hello",
    }
    (tmp_path / "policy.nc").write_bytes(damaged[damage])
    with pytest.raises(gadus.InputError, match=r"policy\.nc: is damaged"):
        gadus.load(tmp_path)
    assert reused("iceland-cod", tmp_path, "policy") == ["fit", "reference"]
    assert (gadus.load(tmp_path).policy["harvest"] == harvest).all()


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    gadus.fit("iceland-cod", out=tmp_path)
    with h5netcdf.File(tmp_path / "fit.nc", "a") as file:
        file.attrs["format"] = FORMAT + 1
    before = contents(tmp_path)
    for use in (gadus.load, lambda out: gadus.fit("iceland-cod", out=out)):
        with pytest.raises(gadus.InputError, match=rf"has format {FORMAT + 1}.*Upgrade"):
            use(tmp_path)
    assert contents(tmp_path) == before


def test_files_of_two_runs_are_not_read_as_one(tmp_path):
    for name in ("iceland-cod", "norway-cod"):
        gadus.solve(name, out=tmp_path / name, progress=False)
    shutil.copy(tmp_path / "norway-cod" / "policy.nc", tmp_path / "iceland-cod")
    with pytest.raises(gadus.InputError, match="does not follow from"):
        gadus.load(tmp_path / "iceland-cod")


def test_rounding_keeps_the_order_and_special_values():
    values = np.sort(np.random.default_rng(0).lognormal(0, 100, 200_000))
    assert np.abs(rounded(values) / values - 1).max() <= 2.0**-16
    assert (np.diff(rounded(values)) >= 0).all()
    special = np.array([[0, np.nan, np.inf], [-np.inf, -3, 2025]]).T
    np.testing.assert_array_equal(rounded(special), special)


@pytest.mark.slow
def test_large_cubes_are_stored_small_and_a_resumed_run_equals_a_fresh_one(cod_study, tmp_path):
    study, out = cod_study(policy={"draws": 400, "nodes": 150}), tmp_path / "out"
    fresh = gadus.evaluate(study)
    assert reused(study, out, "policy") == []
    assert reused(study, out) == ["fit", "reference", "policy"]
    stored = gadus.load(out)
    assert stored.summary == fresh.summary
    xr.testing.assert_equal(stored.evaluation, fresh.evaluation)
    xr.testing.assert_equal(xr.load_dataset(out / "policy.nc"), fresh.policy.to_dataset())
    assert (out / "policy.nc").stat().st_size < fresh.policy.nbytes / 2
