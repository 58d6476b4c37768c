import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gadus
from gadus import batches
from gadus.batch_jobs import stocks_of
from gadus.core.errors import InputError
from gadus.data import read
from gadus.papers.point import published
from gadus.pipeline.provenance import stage_key
from gadus.pipeline.stages import prepare

pytestmark = pytest.mark.slow

CASES = Path(__file__).parents[1] / "cases" / "defaults"
NAMES = ["Cod/2", "Cod 2", "../=Þorskur <b>", "Arctic"]


@pytest.fixture(scope="module")
def stocks():
    """Four made-up stocks from the two published histories, and one that cannot be read."""
    northern, arctic = (
        published("northern-cod", "northern-cod.csv"),
        published("northeast-arctic-cod", "northeast-arctic-cod.csv"),
    )
    tables = dict(zip(NAMES, (northern, northern[:-8], arctic[3:], arctic), strict=True)) | {
        "broken": northern.assign(catch=-5)
    }
    return pd.concat(tables, names=["stock"])[["biomass", "catch"]].reset_index()


@pytest.fixture(scope="module")
def local(stocks, brief, tmp_path_factory):
    out = tmp_path_factory.mktemp("batch")
    return gadus.batch(stocks, out=out, workers=2, progress=False, **brief), out


def test_each_stock_gets_its_own_advice_and_a_failure_stops_nothing(local, stocks, brief):
    cube, out = local
    assert cube.converged.to_series().to_dict() == dict.fromkeys(NAMES, True) | {"broken": False}
    assert "catch" in cube.reason.sel(stock="broken").item()
    alone = gadus.evaluate(stocks, data={"stock": "Arctic"}, progress=False, **brief).summary
    assert cube.tac.sel(stock="Arctic") == alone["advice"]["tac"]
    assert cube.K.sel(stock="Arctic", statistic="low") == alone["parameters"]["K"]["low"]
    xr.testing.assert_equal(xr.load_dataset(out / "batch.nc"), cube)
    assert len(list((out / "stocks").iterdir())) == 4
    assert "Þorskur &lt;b&gt;" in (out / "index.html").read_text(encoding="utf-8")


def test_a_rerun_does_only_what_is_missing(local, stocks, brief, monkeypatch):
    cube, out = local
    (out / "stocks" / f"{batches.slug('Cod 2')}.json").write_text("{damaged")
    ran, advise = [], batches._advise
    monkeypatch.setattr(batches, "_advise", lambda task: ran.append(task.job.study.name) or advise(task))
    xr.testing.assert_identical(gadus.batch(stocks, out=out, workers=1, progress=False, **brief), cube)
    assert ran == ["Cod 2"]


def test_full_results_from_the_command_line(stocks, cod_study, command, tmp_path):
    stocks[stocks["stock"].isin(["Arctic", "broken"])].to_csv(tmp_path / "cod.csv", index=False)
    done = command("batch", cod_study(), "--out", tmp_path / "all", "--full")
    assert done.returncode == 0, done.stderr
    assert "Of 2 stocks, 1 converged, 0 did not, and 1 could not be run" in done.stdout
    own = f"stocks/{batches.slug('Arctic')}"
    assert f'href="{own}/report.html"' in (tmp_path / "all" / "index.html").read_text(encoding="utf-8")
    tac = xr.load_dataset(tmp_path / "all" / "batch.nc").tac.sel(stock="Arctic")
    assert gadus.load(tmp_path / "all" / own).summary["advice"]["tac"] == tac


def test_a_stock_that_kills_its_process_stops_no_other(monkeypatch):
    def advise(task):
        return os._exit(1) if task == "fatal" else {"summary": task}

    monkeypatch.setattr(batches, "_advise", advise)
    outcomes = dict(batches._in_processes({name: name for name in ("a", "fatal", "b", "c")}, 2))
    assert outcomes == {name: {"summary": name} for name in "abc"} | {
        "fatal": {"reason": "the process that ran it died."}
    }


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(silence_logs=50, **options) as started, started.get_client() as client:
        yield client


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cluster, local, stocks, brief):
    processes, killed = cluster.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [
                worker
                for worker, keys in cluster.processing().items()
                if any("give_to" in str(key) for key in keys)
            ]:
                os.kill(processes[busy[0]], signal.SIGKILL)
                killed.append(busy[0])
                return
            time.sleep(0.02)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    cube = gadus.batch(stocks, scheduler=cluster.scheduler.address, progress=False, **brief)
    killer.join()
    assert len(killed) == 1
    xr.testing.assert_identical(cube, local[0])


def test_a_rule_grid_on_a_cluster_is_chunked_and_the_same(cluster, tmp_path, brief):
    study = brief | {
        "growth": {"r": {"median": 0.4, "cv": 0.2}, "K": 100, "process_sd": 0.1},
        "start": {"year": 2000, "biomass": 50, "catch": 8},
        "rules": [{"name": "grid", "form": "constant-rate", "rate": np.linspace(0, 0.3, 4)}],
    }
    here = gadus.evaluate(study, progress=False).evaluation
    with gadus.using(scheduler=cluster.scheduler.address):
        spread = gadus.evaluate(study, out=tmp_path, progress=False).evaluation
        assert len(spread["catch"].chunks[0]) > 1
    assert gadus.load(tmp_path).evaluation.equals(here)


def test_two_stock_draws_on_a_cluster_are_chunked_and_the_same(cluster, tmp_path):
    study = {"policy": {"nodes": 17, "draws": 9, "discount": [0.05, 0.1]}, "progress": False}
    here = gadus.solve("barents", **study).policy
    with gadus.using(scheduler=cluster.scheduler.address):
        spread = gadus.solve("barents", out=tmp_path, **study).policy
        assert spread["value"].chunksizes["draw"] == spread["loses_prey"].chunksizes["draw"] == (4, 4, 1)
    saved = gadus.load(tmp_path).policy
    assert saved.equals(here)
    assert saved.to_dataset().dtypes == here.to_dataset().dtypes


@pytest.mark.parametrize(
    ("source", "study"),
    [
        ("barents", {"policy": {"nodes": 257, "draws": 4000}}),
        ("northern-cod", {"rules": [{"name": "grid", "form": "constant-catch", "catch": list(range(2000))}]}),
    ],
)
def test_a_cube_too_large_for_one_machine_is_allowed_on_a_cluster(cluster, source, study):
    with pytest.raises(InputError, match="run on a cluster"):
        prepare(source, study, until="evaluation")
    with gadus.using(scheduler=cluster.scheduler.address):
        assert prepare(source, study, until="evaluation").study.name


@pytest.mark.parametrize(
    ("case", "model"), [("summary-stock.csv", "age-structured"), ("survey-low.csv", "biomass")]
)
def test_one_file_gets_the_same_advice_from_advise_and_from_a_batch(case, model):
    alone = gadus.evaluate(CASES / case, progress=False)
    stock, summary = gadus.batch(CASES / case, progress=False).isel(stock=0), alone.summary
    assert stock.model.item() == alone.fit.attrs["model"] == model
    assert (stock.verdict.item(), stock.tac.item()) == (summary["verdict"], summary["advice"]["tac"])
    others = [text for text in summary["warnings"] if not text.startswith("The choice of model")]
    assert stock.warnings.item().splitlines() == others  # only a full batch tries other choices


def test_a_table_is_parsed_once_and_each_job_is_that_of_advise(stocks, tmp_path, monkeypatch):
    stocks.to_csv(path := tmp_path / "stocks.csv", index=False)
    loaded, load = [], read.load
    monkeypatch.setattr(read, "load", lambda *given: loaded.append(given) or load(*given))
    jobs = stocks_of(path, {}, None).jobs
    assert len(loaded) == 1
    for name in NAMES:
        alone = prepare(path, {"data": {"stock": name}}, until="evaluation")
        assert stage_key(jobs[name], "evaluation", "") == stage_key(alone, "evaluation", "")


def test_skipped_folders_are_listed(tmp_path, command):
    for name in ("cod", "hake", ".git"):
        (tmp_path / name).mkdir()
    study = "[start]\nyear = 2025\nbiomass = 400\ncatch = 60\n[growth]\nr = 0.4\nK = 1000\n"
    (tmp_path / "cod" / "study.toml").write_text(study)
    for _ in range(2):
        done = command("batch", ".", "--out", "results/all", cwd=tmp_path)
        assert done.stderr.count("Skipped") == 1 and "folder hake. It has no study.toml" in done.stderr
    page = (tmp_path / "results" / "all" / "index.html").read_text(encoding="utf-8")
    assert ">hake</td>" in page and "It has no study.toml" in page


def test_a_file_of_summary_tables_is_parsed_once(tmp_path, monkeypatch):
    table = pd.read_csv(CASES / "summary-stock.csv")
    pd.concat([table.assign(stock=name) for name in ("cod", "hake")]).to_csv(
        tmp_path / "all.csv", index=False
    )
    loaded, load = [], read.load
    monkeypatch.setattr(read, "load", lambda *given: loaded.append(given) or load(*given))
    jobs = stocks_of(tmp_path / "all.csv", {}, None).jobs
    assert [job.study.model for job in jobs.values()] == ["age-structured"] * 2 and len(loaded) == 1
